"""Optimise a window by dynamic programming (DP), for one bus with at most one simple storage."""

import math
from typing import NamedTuple

import numpy as np

from cosim.base.arrays import any_positive
from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir
from cosim.model.outlook import Outlook
from cosim.planning import merit_order, piecewise_dp, storage_kernel
from cosim.planning.bus_supply import plan_of, settled, supply_of, table_of
from cosim.planning.cycle_limit import daily_quota
from cosim.planning.dp_runner import DpKernel, max_segments
from cosim.planning.merit_order import BusSupply
from cosim.planning.problem import (
    DispatchProblem,
    DispatchSolution,
    discharge_cost_eur_mwh,
    max_stored_kwh,
)
from cosim.planning.storage_kernel import ENERGY_TOLERANCE_SHARE

kernel = DpKernel(storage_kernel.solve)
_ARCS = np.array([[0, 0], [0, 0], [0, 1]])  # There is one state, with an arc for each mode.


class DpSolution(NamedTuple):
    """A plan. Its cost and shadow prices are known only if imports carry a surcharge."""

    plan: DispatchSolution
    cost_eur: float  # the objective, apart from a constant
    stored_eur_mwh: Array  # the dual value of stored energy in each step


def solve_exactly(problem: DispatchProblem) -> DispatchSolution | None:
    """Return the optimum without the terms that plug-ins add, or None if DP does not apply."""
    if not is_simple(problem):
        return None
    solver = StorageDp(problem)
    found = solver.solve(solver.bus)
    return None if found is None else solver.checked(found.plan)


def is_simple(problem: DispatchProblem) -> bool:
    """Return whether dynamic programming can solve the problem, without the plug-ins' terms."""
    outlook = problem.outlook
    if (
        len(outlook.reservoirs) > 1
        or outlook.other_buses
        or outlook.trades
        or outlook.dispatchables
        or outlook.jobs
        or outlook.natural_kw
        or problem.reserve
        or (problem.held and outlook.reserve_from_schedule)
        or problem.rentals
        or problem.in_blocks
    ):
        return False
    for number, store in outlook.reservoirs.items():
        if store.has_minimum or not store.is_basic or any_positive(store.offtake_kw):
            return False
        guarded = number in outlook.floors or store.daily_draw_kwh is not None
        if guarded and problem.held and any(map(np.count_nonzero, problem.held[1:])):
            return False
        if not store.grid_charging:
            return len({outlook.opex_eur_mwh.get(k, 0.0) for k in outlook.generation_kw}) <= 1
    return True


class StorageDp:
    """The solver of one simple problem. It can be run again with other surcharges on imports."""

    def __init__(self, problem: DispatchProblem) -> None:
        self._outlook = outlook = problem.outlook
        self._demand_kw = outlook.total_kw(outlook.demand_kw)
        self.bus = supply_of(problem, outlook.total_kw(outlook.generation_kw), self._demand_kw)
        for number, store in outlook.reservoirs.items():
            floors = outlook.floors.get(number)
            target_kwh = floors.held_kwh if floors else np.zeros(len(outlook.span))
            self._limits = table_of(store.charge_kw, store.discharge_kw, target_kwh)
            self._parameters = _parameters(problem, number)
            self._settings = _settings(problem, number)

    def solve(self, bus: BusSupply) -> DpSolution | None:
        """Return the best plan for this supply, or None if there is no feasible one."""
        outlook, steps = self._outlook, len(self._outlook.span)
        if not outlook.reservoirs:
            plan, balanced = settled(bus)
            return DpSolution(plan, 0.0, np.zeros(steps)) if balanced else None
        [(number, store)] = outlook.reservoirs.items()
        lots = steps * storage_kernel.MODES * 2 * bus.order.shape[1]
        rows = np.empty((merit_order.PLAN_ROWS, steps))
        path = np.zeros((storage_kernel.KERNEL_PATH_ROWS, steps + 1))
        status = kernel.run(
            steps,
            bus,
            self._parameters,
            self._settings,
            bool(store.grid_charging),
            self._limits,
            _ARCS,
            rows,
            path,
            np.zeros((storage_kernel.LOT_ROWS, lots)),
        )
        if status != piecewise_dp.SOLVED:
            return None
        plan = plan_of(rows)
        plan.power_kw[number] = rows[merit_order.NET]
        plan.end_kwh[number] = path.item(piecewise_dp.STORED, steps)
        plan.gap_eur = path.item(piecewise_dp.TOTALS, piecewise_dp.GAP) / 1000
        cost_eur = path.item(piecewise_dp.TOTALS, piecewise_dp.BOUND) / 1000 + plan.gap_eur
        return DpSolution(plan, cost_eur, path[storage_kernel.MARGINAL, :steps])

    def solve_with_surcharge(
        self, threshold_kw: Array, eur_mwh: Array, width_kw: Array, tiers: Array
    ) -> DpSolution | None:
        """Return the best plan with a surcharge on imports, as `merit_order` defines it."""
        table, sources = self.bus.table, self.bus.order.shape[1] + len(tiers)
        table[merit_order.THRESHOLD], table[merit_order.SURCHARGE] = threshold_kw, eur_mwh
        table[merit_order.SURCHARGE_WIDTH] = width_kw
        order = np.empty((merit_order.ORDER_ROWS, sources))
        return self.solve(self.bus._replace(surcharge_edges=tiers, order=order))

    def lower_fees(self, import_eur_mwh: Array, export_eur_mwh: Array) -> None:
        """Lower the fees of all later solves by these amounts."""
        self.bus.table[merit_order.IMPORT_FEE] -= import_eur_mwh
        self.bus.table[merit_order.EXPORT_FEE] -= export_eur_mwh

    def checked(self, plan: DispatchSolution) -> DispatchSolution | None:
        """Return the plan with its O&M costs, or None if it breaks an omitted constraint."""
        outlook = self._outlook
        for number, store in outlook.reservoirs.items():
            # The DP treats a state-of-charge target as a bound, but serving a load has priority
            # over the target.
            if number in outlook.floors and self._sheds_load(plan):
                return None
            if not _keeps_quota(outlook, store, plan.power_kw[number]):
                return None
        return _with_opex(plan, outlook)

    def _sheds_load(self, plan: DispatchSolution) -> bool:
        return bool(plan.beyond_kw.min() < -ENERGY_TOLERANCE_SHARE * self._demand_kw.max())


def _parameters(problem: DispatchProblem, number: int) -> tuple[float, ...]:
    outlook, store = problem.outlook, problem.outlook.reservoirs[number]
    sinks = store.self_discharge_per_hour > 0 or store.level_kwh < store.min_kwh
    parameters = storage_kernel.StorageParameters(
        initial=store.level_kwh,
        bottom=0.0 if sinks else store.min_kwh,
        top=max_stored_kwh(store),
        min_kwh=store.min_kwh,
        max_kwh=store.max_kwh,
        charge_efficiency=store.charge_efficiency,
        discharge_efficiency=store.discharge_efficiency,
        wear=discharge_cost_eur_mwh(outlook, number),
        hours=outlook.hours,
        duration_h=problem.duration_h,
        end_value=0.0 if number in problem.end_kwh else problem.left_eur_mwh(number),
    )
    return tuple(map(float, parameters))


def _settings(problem: DispatchProblem, number: int) -> tuple[float, ...]:
    outlook, store = problem.outlook, problem.outlook.reservoirs[number]
    end_low_kwh, end_high_kwh = problem.end_range_kwh(number) or (0.0, math.inf)
    tolerance_kwh = ENERGY_TOLERANCE_SHARE * max_stored_kwh(store)
    settings = piecewise_dp.Settings(
        kept=store.retained(outlook.hours),
        end_low=end_low_kwh,
        end_high=end_high_kwh,
        end_penalty=problem.end_target_penalty_eur_mwh(store),
        energy_tolerance=tolerance_kwh,
        cost_tolerance=tolerance_kwh * problem.unserved_eur_mwh / 100,
        max_segments=max_segments(len(outlook.span)),
    )
    return tuple(map(float, settings))


def _keeps_quota(outlook: Outlook, store: Reservoir, power_kw: Array) -> bool:
    if store.daily_draw_kwh is None:
        return True
    day, quota_kwh = daily_quota(outlook, store)
    given_kwh = np.bincount(day, np.maximum(power_kw, 0.0)) * outlook.hours
    drawn_kwh = given_kwh / store.discharge_efficiency
    return bool((drawn_kwh <= quota_kwh + 100 * ENERGY_TOLERANCE_SHARE * store.max_kwh).all())


def _with_opex(plan: DispatchSolution, outlook: Outlook) -> DispatchSolution:
    if opex := outlook.opex_eur_mwh:
        power_kw = plan.power_kw | plan.generated_kw(outlook) | {outlook.grid: -plan.export_kw}
        for k in opex.keys() & power_kw.keys():
            plan.side_eur -= np.maximum(power_kw[k], 0.0) * opex[k] * outlook.hours / 1000
    return plan
