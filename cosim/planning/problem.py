"""The input of the optimiser (`DispatchProblem`) and its output (`DispatchSolution`)."""

import functools
import time
from collections.abc import Mapping

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.arrays import any_positive, max_magnitude
from cosim.base.clock import Array
from cosim.model.controller import GRID_ROW, UNBALANCED_ROW
from cosim.model.descriptions import Reservoir
from cosim.model.orders import RentalOffer, ReserveOffer, has_block_products
from cosim.model.outlook import Outlook
from cosim.model.view import Commitments, View

# Tie-breaks are tiny costs that choose between plans with the same cash. Each is smaller than the
# next. The chosen plan curtails least, cycles least, ends with most energy stored and trades least.
HOLDING_TIE_BREAK_EUR_MWH = 2e-6  # per step, on stored energy that an offtaker would take
IMPORT_TIE_BREAK_EUR_MWH = 2e-6  # prevents importing and exporting at once when there are no fees
VENT_TIE_BREAK_EUR_MWH = 4e-6
CURTAIL_TIE_BREAK_EUR_MWH = 1e-5
CONVERT_TIE_BREAK_EUR_MWH = 2e-5  # prevents a converter from running only to waste energy
CYCLE_TIE_BREAK_EUR_MWH = 5e-5
STORED_TIE_BREAK_EUR_MWH = 3e-4
TRADE_TIE_BREAK_EUR_MWH = 1e-3

# A requirement that may be impossible has a slack variable, so that no problem is infeasible. Its
# penalty is this share of the penalty on unserved load. The lowest penalty is accepted first.
JOB_PENALTY_SHARE = 0.9
MIN_SOC_PENALTY_SHARE = 0.7
COMMITMENT_PENALTY_SHARE = 0.6
MUST_RUN_PENALTY_SHARE = 0.5
POSITION_PENALTY_SHARE = 0.45
END_SOC_PENALTY_SHARE = 0.3
# This is high enough to refill a backup reserve at once, and low enough to use it in an outage.
BACKUP_PENALTY_SHARE_PER_HOUR = 0.02
# A power below this share of the plan's largest flow (or of 1 kW) is a rounding error.
NEGLIGIBLE_FLOW_SHARE = 1e-10
_MAX_CONVERSION_GAIN = 10.0


@attrs.define(eq=False, kw_only=True)
class DispatchProblem:
    """One planning window to optimise. Each array has one value per time step of the window.

    Attributes:
        outlook: The plant as it is expected to be during the window.
        price_eur_mwh: The price at which energy is traded. NaN means that a step cannot be traded.
        end_kwh: The stored energy required at the end, by component number. Other storages are
            free.
        end_eur_mwh: The value of the energy that a storage with a free end could still deliver.
        held: The position, reserve capacity and rentals sold at earlier gate closures.
        block: The product of each step. Steps with the same number trade the same power.
        ripple_kw: With `held`, the expected imbalance that a block product cannot remove.
        reserve: The reserve capacity auction to bid in, if any.
        rentals: The storage rentals on offer.
        duration_h: How long the storage must be able to sustain a full activation of its reserve.
        gap: The relative optimality gap at which the solver may stop. None selects the default.
        time_limit_s: The longest time that the solver may take.
        created_s: The moment from which that time counts, by `time.monotonic`.
        sizing: Whether the model's bounds must be linear in the sizes of the components.
        serve_most: Whether serving load, flexible load included, has priority over any amount of
            cash.
        day_ahead_eur_mwh: The day-ahead price, if `price_eur_mwh` belongs to another auction.
        least_penalty_eur_mwh: A lower limit on `penalty_eur_mwh`, for costs that are not prices.
        penalty_eur_mwh: The base of all penalties. It is far above any price of energy.
        unserved_eur_mwh: The penalty on unserved load, which is the highest penalty.
    """

    outlook: Outlook
    price_eur_mwh: Array
    end_kwh: Mapping[int, float] = attrs.Factory(dict)
    end_eur_mwh: Mapping[int, float] = attrs.Factory(dict)
    held: Commitments | None = None
    block: NDArray[np.int64] | None = None
    ripple_kw: Array | None = None
    reserve: ReserveOffer | None = None
    rentals: tuple[RentalOffer, ...] = ()
    duration_h: float = 0.0
    gap: float | None = None
    time_limit_s: float = np.inf
    created_s: float = attrs.Factory(time.monotonic)
    sizing: bool = False
    serve_most: bool = False
    day_ahead_eur_mwh: Array | None = None
    least_penalty_eur_mwh: float = 0.0
    penalty_eur_mwh: float = attrs.field(init=False)
    unserved_eur_mwh: float = attrs.field(init=False)

    def __attrs_post_init__(self) -> None:
        margin = 10_000 if self._slack_may_earn_much() else 100
        self.penalty_eur_mwh = max(
            self._highest_price_eur_mwh() * margin, self.least_penalty_eur_mwh
        )
        self.unserved_eur_mwh = self.penalty_eur_mwh * self._conversion_gain()

    def _highest_price_eur_mwh(self) -> float:
        outlook = self.outlook
        prices = [self.price_eur_mwh, outlook.import_fee_eur_mwh, outlook.export_fee_eur_mwh]
        for bus in outlook.buses.values():
            for store in bus.reservoirs.values():
                if any_positive(store.offtake_kw):
                    prices.append(store.offtake_eur_kwh * 1000)
            for trade in bus.trades.values():
                prices += [trade.buy_eur_mwh, trade.sell_eur_mwh]
            for unit in bus.dispatchables.values():
                prices.append(unit.cost_eur_mwh)
        flat_eur_mwh = map(abs, (*outlook.opex_eur_mwh.values(), *self.end_eur_mwh.values()))
        return max(100.0, max_magnitude(prices), *flat_eur_mwh)

    def _slack_may_earn_much(self) -> bool:
        """Return whether a penalised shortfall of 1 kWh could earn much more than an energy price.

        Such a shortfall can free reserve capacity or rented capacity, or save a machine's start.
        """
        if self.held or self.reserve or self.rentals or self.serve_most:
            return True
        starts = any(wired.conversion.start_cost_eur for wired in self.outlook.converters.values())
        return starts or any(bus.dispatchables for bus in self.outlook.buses.values())

    def _conversion_gain(self) -> float:
        """Return the largest factor by which converters multiply energy on its way to a load."""
        gain = 1.0
        for wired in self.outlook.converters.values():
            efficiency = wired.conversion.forward.full_efficiency
            if (efficiency := efficiency[efficiency > 0]).size:
                gain *= max(efficiency.max(), 1 / efficiency.min())
        return min(float(gain), _MAX_CONVERSION_GAIN)

    @property
    def time_left_s(self) -> float:
        """The part of the time limit that is left. It is negative once the limit has passed."""
        return self.created_s + self.time_limit_s - time.monotonic()

    @property
    def expected_eur_mwh(self) -> Array:
        """The expected day-ahead price in each step, or 0 where it is not known."""
        known = self.price_eur_mwh if self.day_ahead_eur_mwh is None else self.day_ahead_eur_mwh
        return np.where(np.isnan(known), 0.0, known)

    @property
    def shed_eur_mwh(self) -> Array:
        """The penalty on unserved load in each step.

        It falls slightly with time, so that load is shed as late as possible. By then the forecast
        may prove wrong, or a backup generator may start.
        """
        return self.unserved_eur_mwh + _falling_eur_mwh(len(self.price_eur_mwh))

    @property
    def has_many_directions(self) -> bool:
        """Whether the direction of the reserve capacity must be chosen more often than hourly."""
        return self.reserve is not None and self.reserve.one_direction and self.outlook.hours < 1

    @property
    def in_blocks(self) -> bool:
        """Whether any traded product lasts for more than one time step."""
        return self.block is not None and has_block_products(self.block)

    def end_range_kwh(self, number: int) -> tuple[float, float] | None:
        """Return the range in which a storage must end the window, or None if its end is free.

        A storage cannot discharge below its minimum state of charge. A target below that minimum is
        therefore met by any stored energy between the two. A storage cannot refuse an inflow, so
        with one the target is only a minimum.
        """
        if (end_kwh := self.end_kwh.get(number)) is None:
            return None
        store = self.outlook.all_reservoirs[number]
        if any_positive(store.inflow_kw):
            return end_kwh, max_stored_kwh(store)
        if floors := self.outlook.floors.get(number):
            return end_kwh, max(end_kwh, float(floors.guarded_kwh[-1]))
        return end_kwh, max(end_kwh, store.min_kwh)

    def left_eur_mwh(self, number: int) -> float:
        """Return the value of the energy left in a storage whose end is free."""
        store = self.outlook.all_reservoirs[number]
        worth_eur_mwh = self.end_eur_mwh.get(number, 0.0) * store.discharge_efficiency
        return worth_eur_mwh + STORED_TIE_BREAK_EUR_MWH / store.charge_efficiency

    def end_target_penalty_eur_mwh(self, reservoir: Reservoir) -> float:
        """Return the penalty on stored energy by which a storage misses its end target."""
        return END_SOC_PENALTY_SHARE * self.penalty_eur_mwh * reservoir.discharge_efficiency


@attrs.define(eq=False, kw_only=True)
class DispatchSolution:
    """The plan for one window. Dicts are keyed by component number, and arrays by time step.

    Attributes:
        power_kw: The power of each steered component at its bus. Injection is positive.
        curtailed_kw: The total curtailment of the main bus's generators that are not in `power_kw`.
        export_kw: The net export at the grid connection.
        beyond_kw: The power that cannot be balanced: positive if spilled, negative if unserved.
        sell_kw: The power to sell in this auction. A purchase is negative.
        job_kw: The power of each flexible load, for each of its jobs and steps.
        end_kwh: The energy in each storage at the end of the window.
        gap_eur: The most cash that a better plan could add.
        side_eur: The cash of each step from outside the power market.
        payments_eur: The part of `side_eur` that each model's `extend_plan` added, by its name.
        reserve_up_kw: The upward reserve capacity to bid.
        reserve_down_kw: The downward reserve capacity to bid.
        reserve_by_storage_kw: If several storages share the reserve, the part of each as [up or
            down, step].
        rental_shares: The share of each rental offer that is accepted, 0 to 1.
    """

    power_kw: dict[int, Array]
    curtailed_kw: Array
    export_kw: Array
    beyond_kw: Array
    sell_kw: Array
    job_kw: dict[int, Array] = attrs.Factory(dict)
    end_kwh: dict[int, float] = attrs.Factory(dict)
    gap_eur: float = 0.0
    side_eur: Array | float = 0.0
    payments_eur: dict[str, Array] = attrs.Factory(dict)
    reserve_up_kw: Array | float = 0.0
    reserve_down_kw: Array | float = 0.0
    reserve_by_storage_kw: dict[int, Array] = attrs.Factory(dict)
    rental_shares: dict[str, float] = attrs.Factory(dict)

    def schedule(self, view: View, problem: DispatchProblem) -> None:
        """Write the plan into the schedule that the step loop follows."""
        outlook = problem.outlook
        rows = view.schedule_kw[:, outlook.span.start : outlook.span.stop]
        for number, power_kw in self.power_kw.items():
            rows[number] = power_kw
        for name, cash_eur in self.payments_eur.items():
            view._run.record_planned_payments(name, outlook.span, cash_eur)
        for bus in outlook.buses.values():
            for number, jobs in bus.jobs.items():
                jobs.plan_kw[:] = self.job_kw.get(number, jobs.plan_kw)
        # A generator without a set-point gives all its power, even if that exceeds the forecast.
        earned_eur_mwh = problem.price_eur_mwh - outlook.export_fee_eur_mwh
        for number, given_kw in self.generated_kw(outlook).items():
            planned = earned_eur_mwh < outlook.opex_eur_mwh.get(number, 0.0)
            if given_kw is not outlook.generation_kw[number]:
                planned |= given_kw < outlook.generation_kw[number] * (1 - 1e-9)
            rows[number] = np.where(planned, given_kw, np.nan)
        rows[GRID_ROW], rows[UNBALANCED_ROW] = -self.export_kw, self.beyond_kw
        if outlook.shed_weight:
            self._shed_to_charge(rows, outlook)

    def _shed_to_charge(self, rows: Array, outlook: Outlook) -> None:
        """Give loads a set-point in the steps in which the plan sheds them to charge a storage.

        Without a set-point, the balance phase would reduce the charging before any load.
        """
        charging = (rows[list(outlook.reservoirs)] < 0).any(axis=0)
        shed_kw = np.maximum(-self.beyond_kw, 0.0) * charging
        natural_kw = {k: -kw for k, kw in outlook.natural_kw.items() if (kw <= 0).all()}
        asked_kw = dict(sorted((outlook.demand_kw | natural_kw).items()))
        for number, left_kw in reduce_in_reverse_order(asked_kw, shed_kw).items():
            if number not in self.power_kw:
                cut = left_kw < asked_kw[number] * (1 - 1e-9)
                rows[number] = np.where(cut, -left_kw, np.nan)
                rows[UNBALANCED_ROW] += asked_kw[number] - left_kw

    def generated_kw(self, outlook: Outlook) -> dict[int, Array]:
        """Return the power of each generator on the main bus. The most expensive is cut first."""
        given_kw = outlook.generation_kw
        if any_positive(self.curtailed_kw):
            if opex := outlook.opex_eur_mwh:
                given_kw = {k: given_kw[k] for k in sorted(given_kw, key=lambda k: opex.get(k, 0))}
            given_kw = reduce_in_reverse_order(given_kw, self.curtailed_kw)
        return {k: self.power_kw.get(k, kw) for k, kw in given_kw.items()}


@functools.lru_cache(maxsize=256)
def _falling_eur_mwh(steps: int) -> Array:
    return np.linspace(TRADE_TIE_BREAK_EUR_MWH, 0.0, steps)


def reduce_in_reverse_order(powers_kw: dict[int, Array], cut_kw: Array) -> dict[int, Array]:
    """Return the powers after reducing their sum by `cut_kw`, starting with the last one."""
    left_kw = {}
    for number, power_kw in reversed(powers_kw.items()):
        over_kw = power_kw - cut_kw
        left_kw[number] = np.maximum(over_kw, 0.0)
        cut_kw = left_kw[number] - over_kw
    return left_kw


def shed_tiers_kw(outlook: Outlook, demand_kw: dict[int, Array]) -> dict[float, Array]:
    """Return the total demand at each shedding weight above 1, from the highest weight down."""
    weights = {k: outlook.shed_weight[k] for k in demand_kw if k in outlook.shed_weight}
    return {
        weight: outlook.total_kw({k: demand_kw[k] for k in weights if weights[k] == weight})
        for weight in sorted(set(weights.values()), reverse=True)
    }


def max_stored_kwh(store: Reservoir) -> float:
    """Return the most energy that a plan may store. A storage that starts overfull may stay so."""
    return max(store.max_kwh, store.level_kwh)


def can_sink(store: Reservoir[Array]) -> bool:
    """Return whether the stored energy can be below its minimum without any discharging."""
    if store.min_kwh <= 0:
        return False
    falls = store.self_discharge_per_hour > 0 or store.ceiling_soc is not None
    is_drained = any_positive(store.offtake_kw) or any_positive(store.draw_kw)
    return falls or is_drained or store.level_kwh < store.min_kwh * (1 - 1e-9)


def discharge_cost_eur_mwh(outlook: Outlook, number: int) -> float:
    """Return the wear and O&M cost of discharging a storage on the main bus."""
    return outlook.reservoirs[number].wear_eur_kwh * 1000 + outlook.opex_eur_mwh.get(number, 0.0)


def usable_power_kw(store: Reservoir[Array], hours: float) -> tuple[Array, Array]:
    """Return the highest charging and discharging powers that a storage can sustain for `hours`.

    The energy capacity is taken into account, because a power limit may be a huge number that means
    no limit.
    """
    full_kw = max_stored_kwh(store) / hours
    absorbable_kw = full_kw + store.offtake_kw + store.draw_kw
    charge_kw = np.minimum(store.charge_kw, absorbable_kw / store.charge_efficiency)
    return charge_kw, np.minimum(store.discharge_kw, full_kw + store.inflow_kw)
