"""Plans a window without a solver, where the plant has at most one simple reservoir."""

import math
from typing import Any

import numpy as np

from cosim.base.arrays import any_positive
from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir
from cosim.model.outlook import Outlook
from cosim.planning import kernel, merit, one_storage
from cosim.planning.daily import daily_quota
from cosim.planning.hot import HotKernel
from cosim.planning.one_storage import ROUNDING
from cosim.planning.supply import plan_of, settled, supply_of, table_of
from cosim.planning.task import Plan, Task, discharge_eur_mwh, highest_kwh

_MOST_POINTS = 20_000_000  # in all functions together: 480 MB


def solve_exactly(task: Task) -> Plan | None:
    """The optimum, or None where the task needs the general model. It knows no authors."""
    outlook = task.outlook
    if not _is_simple(task):
        return None
    demand_kw = outlook.total_kw(outlook.demand_kw)
    bus = supply_of(task, outlook.total_kw(outlook.generation_kw), demand_kw)
    if not outlook.reservoirs:
        plan, balanced = settled(bus)
        return _with_opex(plan, outlook) if balanced else None
    [(number, store)] = outlook.reservoirs.items()
    if (found := _planned(task, bus, number)) is None:
        return None
    if number in outlook.floors and found.beyond_kw.min() < -ROUNDING * demand_kw.max():
        return None  # A floor is a bound here, but must give way to a load.
    if not _keeps_quota(outlook, store, found.power_kw[number]):
        return None
    return _with_opex(found, outlook)


def _is_simple(task: Task) -> bool:
    outlook = task.outlook
    if (
        len(outlook.reservoirs) > 1
        or outlook.other_buses
        or outlook.trades
        or outlook.dispatchables
        or outlook.jobs
        or outlook.natural_kw
        or task.reserve
        or task.rentals
        or task.in_blocks
    ):
        return False
    for number, store in outlook.reservoirs.items():
        if store.has_minimum or any_positive(store.offtake_kw):
            return False
        guarded = number in outlook.floors or store.daily_draw_kwh is not None
        if guarded and task.held and any(map(np.count_nonzero, task.held[1:])):
            return False
        if not store.grid_charging:
            return len({outlook.opex_eur_mwh.get(k, 0.0) for k in outlook.generation_kw}) <= 1
    return True


def _planned(task: Task, bus: merit.Supply, number: int) -> Plan | None:
    outlook, steps = task.outlook, len(task.outlook.span)
    store, floors = outlook.reservoirs[number], outlook.floors.get(number)
    floor_kwh = floors.held_kwh if floors else np.zeros(steps)
    lots = steps * one_storage.WAYS * 2 * bus.order.shape[1]
    # Memory that is never touched costs nothing, so ask for the most that could be of use.
    points = min(steps * (lots + 100), _MOST_POINTS)
    rows, edges = np.empty((merit.PLAN_ROWS, steps)), np.empty((one_storage.EDGE_ROWS, steps + 1))
    status = _kernel(
        steps,
        bus,
        _storage(task, number),
        bool(store.grid_charging),
        table_of(store.charge_kw, store.discharge_kw, floor_kwh),
        rows,
        edges,
        np.zeros((3, lots)),
        np.empty((3, max(steps + 1, 1000)), np.int64),
        np.empty((3, min(points, 100_000))),
        np.empty((3, points)),
    )
    if status != kernel.SOLVED:
        return None
    plan = plan_of(rows)
    plan.power_kw[number] = rows[merit.NET]
    plan.end_kwh[number] = edges.item(one_storage.LEVEL, steps)
    return plan


def _storage(task: Task, number: int) -> tuple[float, ...]:
    """The fields of a `one_storage.Storage`."""
    outlook = task.outlook
    store = outlook.reservoirs[number]
    top_kwh = highest_kwh(store)
    sinks = store.self_discharge_per_hour > 0 or store.level_kwh < store.min_kwh
    if (end_kwh := task.end_range_kwh(number)) is None:
        end = (0.0, math.inf, 0.0, task.left_eur_mwh(number))
    else:
        end = (*end_kwh, task.end_level_eur_mwh(store), 0.0)
    numbers = (
        store.level_kwh,
        0.0 if sinks else store.min_kwh,
        top_kwh,
        store.min_kwh,
        store.max_kwh,
        store.charge_efficiency,
        store.discharge_efficiency,
        store.retained(outlook.hours),
        discharge_eur_mwh(outlook, number),
        outlook.hours,
        task.duration_h,
        *end,
        ROUNDING * top_kwh * task.unserved_eur_mwh / 100,
    )
    return tuple(map(float, numbers))


def _keeps_quota(outlook: Outlook, store: Reservoir, power_kw: Array) -> bool:
    if store.daily_draw_kwh is None:
        return True
    day, quota_kwh = daily_quota(outlook, store)
    given_kwh = np.bincount(day, np.maximum(power_kw, 0.0)) * outlook.hours
    drawn_kwh = given_kwh / store.discharge_efficiency
    return bool((drawn_kwh <= quota_kwh + 100 * ROUNDING * store.max_kwh).all())


def _with_opex(plan: Plan, outlook: Outlook) -> Plan:
    if opex := outlook.opex_eur_mwh:
        power_kw = plan.power_kw | plan.generated_kw(outlook) | {outlook.grid: -plan.export_kw}
        for k in opex.keys() & power_kw.keys():
            plan.side_eur -= np.maximum(power_kw[k], 0.0) * opex[k] * outlook.hours / 1000
    return plan


class _Kernel(HotKernel):
    """With a small store of points, Python gives up early where functions have many corners."""

    _PYTHON_S_PER_STEP = 7e-5

    def __init__(self) -> None:
        super().__init__(one_storage.solve)

    def _cramped(self, steps: int, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        return *arguments[:-1], arguments[-1][:, : 30_000 + 4 * steps]

    def _gave_up(self, answer: Any) -> bool:
        return bool(answer == kernel.TOO_LARGE)


_kernel = _Kernel()
