"""The tariff's part of a result: its bill, and the bill of the same loads with nothing built."""

import calendar
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cosim.base.clock import Array, Clock
from cosim.data.series import HashableArray
from cosim.model.bill import Bill
from cosim.model.step import Role
from cosim.money.account import Account, Operation, StepDetails, cash_entry, energy_value_eur
from cosim.money.bill.contracted_power import QUARTER_H, has_small_meter, optimal_contracted_kw
from cosim.money.bill.meter import MeterReadings
from cosim.money.bill.settlement import billed_kw, by_month, charges_beyond_market, settle
from cosim.money.market.accounts import imports_by_user
from cosim.money.market.terms import Terms

BILL = "bill"  # the bill's key in the summary's `cash_eur`
# Long time steps get only a note if power charges make up less than this share of the savings.
_MINOR_SHARE = 0.05


def meter_readings(clock: Clock, terms: Terms | None, net_kw: Array) -> MeterReadings:
    """Return the readings of a net import from the start of the run, at the actual prices."""
    steps = len(net_kw)
    if terms is None:
        return MeterReadings(clock, 0, net_kw, *np.zeros((3, steps)))
    prices = (terms.day_ahead.price_eur_mwh, terms.import_fee_eur_mwh, terms.export_fee_eur_mwh)
    return MeterReadings(clock, 0, net_kw, *(values[:steps] for values in prices))


class _SettledBill:
    """The bill of one series of meter readings.

    Attributes:
        contracted_kw: The contracted powers that apply, if the tariff has any.
        lines: The lines of the bill for each time step.
    """

    def __init__(
        self, bill: Bill, meter: MeterReadings, given: Sequence[float] | str | None, known_kw: Array
    ) -> None:
        """Settle the bill. If the powers are "best", `known_kw` decides the kind of meter."""
        self.bill, self.meter = bill, meter
        self.contracted_kw: Array | None = None
        if bill.contracted is not None and isinstance(given, str):
            small = has_small_meter(bill.contracted, known_kw)
            self.contracted_kw = optimal_contracted_kw(bill.contracted, meter, small_meter=small)
        elif given is not None:
            self.contracted_kw = np.array(given, np.float64)
        self.lines = settle(bill, meter, self.contracted_kw)
        self._months = by_month(meter, self.lines)
        self._first_days = [bill.clock.time(start) for start in meter.starts]

    def statement(self) -> dict[str, Any]:
        """Return every line in the order of a printed bill, in total and by month."""
        bill, meter, months, kw = self.bill, self.meter, self._months, self.contracted_kw
        zeros = np.zeros(len(meter.starts))
        names = ["commodity", "energy", *bill.energy_eur_mwh, "power", "excess", "peak"]
        names += [*bill.peak_eur_kw, *bill.daily_eur, "credit", "tax", "fixed", "vat"]
        names += ["virtual_battery"] if bill.virtual_battery else []
        columns = {f"{n}_eur": months.get(n, zeros) for n in (*names, "total", "lost_credit")}
        others = {"peak_import_kw": np.maximum.reduceat(meter.net_kw, meter.starts).clip(0.0)}
        if bill.virtual_battery:
            balance_eur = np.cumsum(months["lost_credit"] - months["virtual_battery"]).clip(0.0)
            others["credit_balance_eur"] = balance_eur
            # Only the balance that is left when the simulation ends never pays a bill.
            columns["lost_credit_eur"] = np.append(zeros[1:], balance_eur[-1])
        table = np.array([*columns.values(), *others.values()]) + 0.0
        headers = ("month", *columns, *others)
        labels = [f"{day.year}-{day.month:02}" for day in self._first_days]
        rows = zip(labels, *table.tolist(), strict=True)
        statement = {
            **dict(zip(columns, table.sum(axis=1).tolist(), strict=False)),
            "contracted_kw": None if kw is None else kw.tolist(),
            "by_month": [dict(zip(headers, row, strict=True)) for row in rows],
        }
        if bill.time_of_use:
            import_kw, _ = billed_kw(bill, meter)
            statement["import_by_period_kwh"] = {
                name: float((import_kw * share[meter.span]).sum()) * bill.clock.hours
                for name, share in bill.time_of_use.items()
            }
        return statement

    def regulated_eur(self) -> float:
        """Return the part of the bill that does not move with energy prices."""
        months = self._months
        at_market_eur = (months["commodity"] - months.get("credit", 0.0)) * self.bill.gross
        return float((months["total"] - at_market_eur + months.get("virtual_battery", 0.0)).sum())

    def part_month_eur(self) -> float:
        """Return by how much the monthly charges of part months exceed their share of whole months.

        Let s be the simulated share of a month. A demand charge is due in full. The excess charge
        of a large meter is sqrt(s) of a whole month's, and that of a small meter is s. A project
        year pays s of each.
        """
        bill, kw = self.bill, self.contracted_kw
        month_days = [calendar.monthrange(day.year, day.month)[1] for day in self._first_days]
        shares = np.add.reduceat(self.meter.days, self.meter.starts) / month_days
        shares[shares >= 1 - 1e-9] = 1.0
        extra_eur = sum(float(self._months[name] @ (1 - shares)) for name in bill.peak_eur_kw)
        if bill.contracted and kw is not None and not has_small_meter(bill.contracted, kw):
            extra_eur += float(self._months["excess"] @ (1 - np.sqrt(shares)))
        return extra_eur * bill.gross


def account_bill(
    bill: Bill,
    terms: Terms | None,
    operation: Operation,
    baseline_import_kw: Array,
    planned_kw: Array,
) -> Account:
    """Compute the bill of the run and the bill with nothing built. Return the tariff's account.

    Args:
        bill: The tariff's charges.
        terms: The market, if the plant has one.
        operation: What the plant did.
        baseline_import_kw: The import in each time step with nothing built (the baseline).
        planned_kw: The contracted powers that a planner chose for "best", else NaN.
    """
    hours, contract = bill.clock.hours, bill.contracted
    meter = meter_readings(bill.clock, terms, operation.total(Role.GRID))
    # A plan was made for one kind of meter. Without a plan, the peak import decides the kind.
    known_kw = meter.net_kw if np.isnan(planned_kw).any() else planned_kw
    own = _SettledBill(bill, meter, contract.kw if contract else None, known_kw)
    unbuilt, served_eur = settle_baseline(bill, terms, HashableArray(baseline_import_kw))
    metrics, baseline = own.statement(), unbuilt.statement()
    added_eur = charges_beyond_market(bill, meter, own.lines)
    paid_eur = {name: 0.0 - float(eur.sum()) for name, eur in added_eur.items()}
    metrics |= {
        "baseline_eur": baseline["total_eur"],
        "savings_eur": baseline["total_eur"] - metrics["total_eur"],
        "baseline": baseline,
        "regulated_eur": own.regulated_eur(),
        "baseline_regulated_eur": unbuilt.regulated_eur(),
        "part_month_eur": own.part_month_eur(),
        "baseline_part_month_eur": unbuilt.part_month_eur(),
        "served_eur": served_eur,
        "cash_eur": paid_eur,
    }
    if bill.agreed_export_eur_mwh is not None and not bill.compensated:
        export_kw, eur_mwh = billed_kw(bill, meter)[1], bill.agreed_export_eur_mwh[meter.span]
        metrics["export_revenue_eur"] = energy_value_eur(export_kw, eur_mwh, hours)
    if bill.agreed_import_eur_mwh is not None:
        import_kw, eur_mwh = np.maximum(meter.net_kw, 0.0), bill.agreed_import_eur_mwh[meter.span]
        metrics |= imports_by_user(operation, import_kw, eur_mwh)
    warnings = list(_compensation_warnings(bill, terms, operation)) if bill.compensated else []
    notes = list(_notes(bill, terms, meter, metrics["lost_credit_eur"]))
    power_saving_eur = sum(baseline[name] - metrics[name] for name in ("power_eur", "excess_eur"))
    if hours > QUARTER_H and abs(power_saving_eur) < _MINOR_SHARE * metrics["savings_eur"]:
        notes += _time_step_warnings(bill)
    else:
        warnings += _time_step_warnings(bill)

    def by_step() -> StepDetails:
        zeros = np.zeros(len(meter.net_kw))
        columns = {"power_kw": zeros, "cash_eur": zeros - sum(added_eur.values())}
        columns["baseline_import_kw"] = baseline_import_kw
        if contract is not None and own.contracted_kw is not None:
            columns["contracted_kw"] = own.contracted_kw[contract.period[meter.span]]
        return columns, [cash_entry(BILL, name, -eur, hours) for name, eur in added_eur.items()]

    cash_eur = {BILL: sum(paid_eur.values())} if paid_eur else {}
    return Account(metrics, cash_eur, warnings, notes, by_step)


@functools.lru_cache(maxsize=8)
def settle_baseline(
    bill: Bill, terms: Terms | None, flow: HashableArray
) -> tuple[_SettledBill, float]:
    """Return the site's bill with nothing built, and the part of it that is charged per kWh.

    The result is cached, because most designs of a sizing search have the same such bill.
    """
    meter, contract = meter_readings(bill.clock, terms, flow.values), bill.contracted
    given = None
    if contract is not None:
        given = contract.kw if contract.baseline_kw is None else contract.baseline_kw
    eur_mwh = bill.import_eur_mwh(meter.span, meter.day_ahead_eur_mwh, meter.import_fee_eur_mwh)
    per_kwh_eur = energy_value_eur(meter.net_kw, eur_mwh, bill.clock.hours)
    return _SettledBill(bill, meter, given, meter.net_kw), per_kwh_eur


def _notes(
    bill: Bill, terms: Terms | None, meter: MeterReadings, lost_credit_eur: float
) -> Iterator[str]:
    """Yield the assumptions behind the bill that a reader could miss."""
    if terms is None and bill.agreed_import_eur_mwh is None:
        yield "the plant has no market, so the cost of the energy itself is missing from the bill"
    elif terms is None and bill.agreed_export_eur_mwh is None and meter.net_kw.min() < -1e-6:
        yield "exports earn nothing, since there is no surplus_eur_kwh and no market"
    elif terms is not None and bill.agreed_import_eur_mwh is not None:
        yield "imports are billed at the tariff's prices, in place of the market's"
    if bill.peak_eur_kw and bill.clock.hours > QUARTER_H:
        yield (
            f"the demand charge is on the peak of steps of {bill.clock.step}; "
            "a meter that averages over each quarter-hour would record a higher one"
        )
    if bill.ratchet_share:
        yield (
            "the demand ratchet knows no peak from before the simulation period, "
            "so the first eleven months may be understated"
        )
    if bill.virtual_battery and lost_credit_eur >= 0.005:
        yield (
            f"{lost_credit_eur:,.2f} EUR are left in the virtual battery at the end, and count as "
            "lost; if later bills would use them, simulate a year that starts in spring"
        )


def _compensation_warnings(bill: Bill, terms: Terms | None, operation: Operation) -> Iterator[str]:
    """Warn where the plant may not be allowed to have its surplus credited."""
    generators = [found for found in operation.electric if found.model.role is Role.GENERATOR]
    plant_kw = sum(
        g.model.rating()[0] or g.record.columns["available_kw"].max() for g in generators
    )
    if plant_kw > bill.most_compensated_kw:
        yield (
            f"surplus: compensation is open only to plants of up to "
            f"{bill.most_compensated_kw:g} kW, and this one has {plant_kw:g} kW; unless its "
            'inverters are smaller, sell the surplus on a market, with surplus = "sold"'
        )
    if terms and any(schedule.contract.export_share for schedule in terms.contracts):
        yield (
            "surplus: the export is credited on the bill, so a pay_as_produced contract cannot "
            'buy it as well; use surplus = "sold", or remove the contract'
        )


def _time_step_warnings(bill: Bill) -> Iterator[str]:
    """Warn where the time step differs from the quarter-hour over which meters average power."""
    clock = bill.clock
    steps = "hourly steps" if clock.hours == 1 else f"steps of {clock.step}"
    advice = 'since the meter averages each quarter-hour; use step = "15min"'
    if bill.contracted is not None and not bill.contracted.is_limit and clock.hours != QUARTER_H:
        effect = "understate" if clock.hours > QUARTER_H else "overstate"
        yield f"{steps} {effect} excess charges, {advice} with quarter-hourly demand"
    if bill.peak_eur_kw and clock.hours < QUARTER_H:
        yield f"{steps} overstate the peak on which the demand charge falls, {advice}"
