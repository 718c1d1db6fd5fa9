"""A bill as the planners see it in one planning window.

The charges per kWh are added to the import and export fees, so that every planner knows them. All
other charges become terms of the dispatch problem. Those terms only steer the dispatch: the cash
that a plan expects comes from settling its power flow.
"""

from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.bill import Bill
from cosim.model.expression import Expression
from cosim.model.plan_model import PlanModel
from cosim.model.power_charges import Netting, SeparableBill
from cosim.money.bill.contracted_power import has_small_meter, optimal_contracted_kw
from cosim.money.bill.meter import Ints, MeterReadings, clock_hours
from cosim.money.bill.planned_netting import HourlyNetting
from cosim.money.bill.planned_power import PlannedContract, demand_charge_eur
from cosim.money.bill.power_cells import demand_cells, excess_cells
from cosim.money.bill.settlement import (
    BillLines,
    billed_kw,
    charges_beyond_market,
    first_needed_step,
    is_netted,
    settle,
    settle_months,
    surplus_eur_mwh,
)

# The value of 1 EUR that is left in a virtual battery for bills after the window. It is below 1 so
# that the plan uses the balance as early as settlement does.
_KEPT_CREDIT_VALUE = 0.99
_RARE_SHARE = 0.02


@attrs.define(eq=False, slots=False, kw_only=True)
class PlannedBill:
    """The bill in one planning window. Each expression has one entry for each of its months.

    Attributes:
        bill: The tariff's charges.
        past: The readings of the whole run before the window.
        ahead: The window's expected prices, and what the site would import without control.
        import_limit_kw: The import limit in each step of the window.
        can_export: Whether the connection allows exports in any step of the window.
        chosen_kw: The run's "best" contracted powers. They are NaN until a plan of the whole run
            has chosen them.
        cost_eur: After `extend`, the part of the bill that the fees do not include.
        total_eur: After `extend`, the whole bill, with the first month's steps before the window.
        regulated_eur: After `extend`, the part of the bill that market prices do not move.
    """

    bill: Bill
    past: MeterReadings
    ahead: MeterReadings
    import_limit_kw: Array
    chosen_kw: Array
    can_export: bool = True
    cost_eur: Expression | None = None
    total_eur: Expression | None = None
    regulated_eur: Expression | None = None
    _contract: PlannedContract | None = None
    _netting: HourlyNetting | None = None
    _settled: dict[bytes, tuple[MeterReadings, BillLines]] = attrs.Factory(dict)

    @cached_property
    def fees_eur_mwh(self) -> tuple[Array, Array]:
        """The amounts that the bill adds to the market's import fee and export fee."""
        price = self.ahead.day_ahead_eur_mwh
        on_imports = self._import_eur_mwh - (price + self.ahead.import_fee_eur_mwh)
        on_exports = price - self.ahead.export_fee_eur_mwh - self._export_eur_mwh
        return on_imports, on_exports

    @property
    def undecided(self) -> bool:
        """Whether the "best" contracted powers have yet to be chosen."""
        contract = self.bill.contracted
        return contract is not None and contract.is_best and bool(np.isnan(self.chosen_kw).any())

    @property
    def is_netted(self) -> bool:
        """Whether hourly netting can change the energy that is billed."""
        return is_netted(self.bill) and (self.bill.compensated or self.can_export)

    @property
    def is_linear(self) -> bool:
        """Whether the fees per kWh include every charge that the dispatch can change."""
        bill, contract = self.bill, self.bill.contracted
        if contract is not None and (contract.is_best or not contract.is_limit):
            return False
        if bill.peak_eur_kw or bill.compensated or self.is_netted:
            return False
        return not self._minimum_tax_may_apply()

    @property
    def understated_eur(self) -> float:
        """A bound on how much more the last solution costs than the optimum, on this bill."""
        excess_eur = self.bill.gross * self._contract.understated_eur if self._contract else 0.0
        return excess_eur + (self._netting.understated_eur if self._netting else 0.0)

    def cash_eur(self, export_kw: Array, day_ahead_eur_mwh: Array) -> Array:
        """Return what each step of a plan earns beyond the market's price and all fees."""
        meter, lines = self._settle(export_kw, day_ahead_eur_mwh)
        billed_eur = sum(charges_beyond_market(self.bill, meter, lines).values(), 0 * meter.net_kw)
        fee_eur_mwh = np.where(export_kw > 0, self.fees_eur_mwh[1], -self.fees_eur_mwh[0])
        fees_eur = export_kw * fee_eur_mwh * (meter.clock.hours / 1000)
        return np.asarray(fees_eur - billed_eur[-len(export_kw) :])

    def _settle(
        self, export_kw: Array, day_ahead_eur_mwh: Array
    ) -> tuple[MeterReadings, BillLines]:
        """Return the readings and the bill up to the end of a plan. The last result is reused."""
        key = export_kw.tobytes() + day_ahead_eur_mwh.tobytes()
        if key not in self._settled:
            ahead = attrs.evolve(self.ahead, net_kw=-export_kw, day_ahead_eur_mwh=day_ahead_eur_mwh)
            meter = self.past.since(first_needed_step(self.bill, ahead.first)).followed_by(ahead)
            lines = settle(self.bill, meter, self._contract_kw(meter))
            self._settled = {key: (meter, lines)}
        return self._settled[key]

    def extend(self, model: PlanModel) -> None:
        """Add the charges on power, and those that depend on the sums of an hour or a month."""
        bill, ahead, price = self.bill, self.ahead, self.ahead.day_ahead_eur_mwh
        import_kw, export_kw = model.import_kw, model.export_kw
        netting_eur = self._zero
        if self.is_netted:
            self._netting = HourlyNetting(model, bill, ahead)
            import_kw, export_kw = self._netting.import_kw, self._netting.export_kw
            netting_eur = self._monthly_eur(import_kw - model.import_kw, self._import_eur_mwh)
            netting_eur -= self._monthly_eur(export_kw - model.export_kw, self._export_eur_mwh)

        commodity_eur_mwh = bill.commodity_eur_mwh(price, ahead.import_fee_eur_mwh, ahead.span)
        commodity_eur = self._monthly_eur(import_kw, commodity_eur_mwh) + self._before("commodity")
        tolls_eur = self._monthly_eur(import_kw, bill.tolls_eur_mwh[ahead.span])
        tolls_eur += self._before(*bill.energy_eur_mwh)
        standing_eur = self._power_charges_eur(model)
        standing_eur += self._daily_eur(model, sum(bill.daily_eur.values()))
        credit_eur = lost_eur = self._zero
        if bill.compensated:
            surplus_eur = self._monthly_eur(export_kw, surplus_eur_mwh(bill, ahead))
            surplus_eur += self._before("credit", "lost_credit")
            lost_eur = model.variables(len(surplus_eur))
            model.require("the cap on compensation", lost_eur >= surplus_eur - commodity_eur)
            credit_eur = surplus_eur - lost_eur

        base_eur = commodity_eur + tolls_eur + standing_eur - credit_eur
        vat_only_eur = self._minimum_tax_top_up_eur(model, import_kw, base_eur)
        vat_only_eur += self._daily_eur(model, bill.fixed_eur_day)
        others_eur = (1 + bill.vat_rate) * vat_only_eur
        self.regulated_eur = bill.gross * (standing_eur + tolls_eur) + others_eur
        self.total_eur = bill.gross * base_eur + others_eur
        self.cost_eur = bill.gross * (standing_eur + lost_eur) + others_eur + netting_eur
        if bill.virtual_battery:
            used_eur = self._virtual_battery_eur(model, self.total_eur, lost_eur)
            self.total_eur -= used_eur
            self.cost_eur -= used_eur
        model.penalise(self.cost_eur)

    def separable(self) -> SeparableBill | None:
        """Return the bill in the form of the dynamic-programming solver, or None if it has none."""
        bill, contract, ahead = self.bill, self.bill.contracted, self.ahead
        if bill.virtual_battery:
            return None
        is_whole_run = len(ahead.net_kw) == bill.clock.steps
        if contract and contract.is_best and (self.undecided or is_whole_run or contract.is_limit):
            return None
        charges = None
        if contract and not contract.is_limit:
            if bill.peak_eur_kw:
                return None
            charges = excess_cells(bill, self._given_kw, self._month_so_far, ahead)
        elif bill.peak_eur_kw and (charges := demand_cells(bill, self.past, ahead)) is None:
            return None
        bought_eur_mwh, sold_eur_mwh = self._import_eur_mwh, self._export_eur_mwh
        if self._is_capped.any():
            # Above the cap, exports earn nothing, and the credit pays for the energy of imports.
            price, weight = ahead.day_ahead_eur_mwh, bill.gross * self._is_capped[self._month]
            commodity_eur_mwh = bill.commodity_eur_mwh(price, ahead.import_fee_eur_mwh, ahead.span)
            bought_eur_mwh = bought_eur_mwh - weight * commodity_eur_mwh
            sold_eur_mwh = sold_eur_mwh - weight * surplus_eur_mwh(bill, ahead)
        netting = None
        if self.is_netted:
            if bill.compensated:  # Every step of an hour is billed at the hour's mean power.
                bought_eur_mwh = ahead.hourly_mean(bought_eur_mwh)
                sold_eur_mwh = ahead.hourly_mean(sold_eur_mwh)
            hour = clock_hours(ahead.clock, ahead.span)
            firsts = np.flatnonzero(np.diff(hour, prepend=-1))
            netting = Netting(hour, np.minimum.reduceat(bought_eur_mwh - sold_eur_mwh, firsts))
            if (netting.spread_eur_mwh < 0).mean() > _RARE_SHARE:
                return None  # The solver would chase a premium that netting cancels.
        fees_eur_mwh = bought_eur_mwh - self._import_eur_mwh, self._export_eur_mwh - sold_eur_mwh
        return SeparableBill(charges, netting, *fees_eur_mwh, self._omitted_eur)

    @cached_property
    def _is_capped(self) -> NDArray[np.bool_]:
        """For each month of the window, whether its credit has already reached the cap."""
        if not self.bill.compensated:
            return np.zeros(len(self.ahead.starts), bool)
        return self._before("lost_credit") > 0

    def _omitted_eur(self, export_kw: Array) -> float:
        """Return the cost that `separable` omits: the cap on the credit, and the minimum tax."""
        bill = self.bill
        if not (bill.compensated or bill.tax_rate):
            return 0.0
        meter, lines = self._settle(export_kw, self.ahead.day_ahead_eur_mwh)
        month = meter.month - self.ahead.month[0]  # A ratchet also needs the months before.
        eur = np.zeros(len(month))
        if bill.compensated:
            is_capped = self._is_capped[np.maximum(month, 0)]
            unused_eur = lines["commodity"] - lines["credit"]
            eur += bill.gross * np.where(is_capped, unused_eur, lines["lost_credit"])
        if bill.tax_rate:
            base_eur = lines["total"] - sum(
                lines.get(name, 0.0) for name in ("tax", "fixed", "vat")
            )
            eur += (1 + bill.vat_rate) * (lines["tax"] - bill.tax_rate * base_eur)
        return max(float(eur @ (month >= 0)), 0.0)

    @property
    def _given_kw(self) -> Array:
        """The contracted powers, as given or as chosen by an earlier plan."""
        contract = self.bill.contracted
        assert contract is not None
        return self.chosen_kw if contract.is_best else np.array(contract.kw, np.float64)

    @cached_property
    def _import_eur_mwh(self) -> Array:
        ahead = self.ahead
        return self.bill.import_eur_mwh(
            ahead.span, ahead.day_ahead_eur_mwh, ahead.import_fee_eur_mwh
        )

    @cached_property
    def _export_eur_mwh(self) -> Array:
        ahead = self.ahead
        return self.bill.export_eur_mwh(
            ahead.day_ahead_eur_mwh, ahead.export_fee_eur_mwh, ahead.span
        )

    @cached_property
    def _month(self) -> Ints:
        """The month of each time step, counted from 0 in the window."""
        return np.asarray(self.ahead.month - self.ahead.month[0])

    @property
    def _zero(self) -> Expression:
        return Expression.of(np.zeros(len(self.ahead.starts)))

    def _monthly_eur(self, power_kw: Expression, eur_mwh: Array | float) -> Expression:
        """Return the value of a power at a price, summed over each month."""
        return (power_kw * (eur_mwh * self.bill.clock.hours / 1000)).sum(by=self._month)

    def _power_charges_eur(self, model: PlanModel) -> Expression:
        """Return the charges for contracted power, excess power and demand."""
        bill, eur = self.bill, self._zero
        if bill.contracted is not None:
            self._contract = PlannedContract(bill, model, self.past, self.ahead, self.chosen_kw)
            eur += self._contract.eur()
        for name in bill.peak_eur_kw:
            eur += demand_charge_eur(model, bill, name, self.past, self.ahead)
        return eur

    def _daily_eur(self, model: PlanModel, eur_day: float) -> Expression:
        """Return a charge per day. It is a fixed variable, since linear sizing drops constants."""
        if not eur_day:
            return self._zero
        days = np.bincount(self._month, self.ahead.days)
        days[0] += self._month_so_far.days.sum()
        return eur_day * model.variables(len(days), days, days)

    def _minimum_tax_top_up_eur(
        self, model: PlanModel, import_kw: Expression, base_eur: Expression
    ) -> Expression:
        """Return the amount by which the minimum tax per MWh exceeds the tax on the base."""
        if not self._minimum_tax_may_apply():
            return self._zero
        minimum_eur = self._monthly_eur(import_kw, self.bill.least_tax_eur_mwh)
        minimum_eur += self._minimum_tax_before_eur
        top_up_eur = model.variables(len(minimum_eur))
        model.require("the minimum tax", top_up_eur >= minimum_eur - self.bill.tax_rate * base_eur)
        return top_up_eur

    def _minimum_tax_may_apply(self) -> bool:
        """Return False if even the worst import leaves the tax above its minimum."""
        bill, ahead = self.bill, self.ahead
        if not (bill.tax_rate and bill.least_tax_eur_mwh):
            return False
        if bill.compensated:
            return True
        short_eur_mwh = bill.least_tax_eur_mwh - bill.tax_rate * self._import_eur_mwh / bill.gross
        cheap_kw = np.where(short_eur_mwh > 0, self.import_limit_kw, 0.0)
        short_eur = np.bincount(self._month, cheap_kw * short_eur_mwh * bill.clock.hours / 1000)
        base_eur = self._before("commodity", *bill.energy_eur_mwh)
        contract = bill.contracted
        if contract is not None and not contract.is_best:
            power_eur = (contract.eur_kw_day @ np.array(contract.kw))[ahead.month] * ahead.days
            base_eur = base_eur + np.bincount(self._month, power_eur)
        return bool((short_eur + self._minimum_tax_before_eur > bill.tax_rate * base_eur).any())

    def _virtual_battery_eur(
        self, model: PlanModel, due_eur: Expression, kept_eur: Expression
    ) -> Expression:
        """Return what the virtual battery pays of each month's bill, from the months before."""
        months, clock = len(due_eur), self.bill.clock
        opening_eur = self._opening_balance_eur()
        used_eur = model.variables(months)
        left_eur = model.variables(months)  # the balance after paying, before the month's credit
        model.require("the virtual battery", used_eur <= due_eur)
        model.require("the virtual battery", used_eur[:1] + left_eur[:1] == opening_eur)
        if months > 1:
            balance_eur = left_eur[:-1] + kept_eur[:-1]
            model.require("the virtual battery", used_eur[1:] + left_eur[1:] == balance_eur)
        if self.ahead.span.stop < clock.steps:
            model.penalise(left_eur[-1:] * -_KEPT_CREDIT_VALUE)
        if self.ahead.month[-1] < len(clock.months) - 1:
            model.penalise(kept_eur[-1:] * -_KEPT_CREDIT_VALUE)
        return used_eur

    def _opening_balance_eur(self) -> float:
        """Return the virtual battery's balance at the start of the window's first month."""
        earlier_months = self.ahead.month[0]
        if not earlier_months:
            return 0.0
        lines = settle_months(self.bill, self.past, self._contract_kw(self.past))
        balance_eur = (lines["lost_credit"] - lines["virtual_battery"])[:earlier_months].sum()
        return max(float(balance_eur), 0.0)

    @cached_property
    def _month_so_far(self) -> MeterReadings:
        return self.past.since(self.bill.clock.months[self.ahead.month[0]].start)

    @cached_property
    def _lines_so_far(self) -> BillLines:
        """The first month's lines before the window. Only those on energy are read."""
        meter = self._month_so_far
        return settle_months(self.bill, meter, None) if len(meter.net_kw) else {}

    def _before(self, *names: str) -> Array:
        """Return the sum of these lines before the window, for each month of the window."""
        eur = np.zeros(len(self.ahead.starts))
        eur[0] = sum(self._lines_so_far[name][0] for name in names if name in self._lines_so_far)
        return eur

    @cached_property
    def _minimum_tax_before_eur(self) -> Array:
        """The minimum tax on the imports before the window, for each month of the window."""
        eur, meter = np.zeros(len(self.ahead.starts)), self._month_so_far
        if len(meter.net_kw):
            import_kw, _ = billed_kw(self.bill, meter)
            eur[0] = self.bill.least_tax_eur_mwh * import_kw.sum() * meter.clock.hours / 1000
        return eur

    def _contract_kw(self, meter: MeterReadings) -> Array | None:
        """Return the contracted powers with which these readings would be settled."""
        contract = self.bill.contracted
        if contract is None:
            return None
        is_whole_run = len(meter.net_kw) == meter.clock.steps
        if contract.is_best and (self.undecided or is_whole_run):
            known_kw = meter.net_kw if self.undecided else self.chosen_kw
            small_meter = has_small_meter(contract, known_kw)
            return optimal_contracted_kw(contract, meter, small_meter=small_meter)
        return self._given_kw
