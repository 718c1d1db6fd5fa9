"""Plans a window without a solver, where the plant has at most one simple reservoir."""

import itertools
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir
from cosim.model.outlook import Outlook
from cosim.planning import kernel
from cosim.planning.daily import daily_quota
from cosim.planning.hot import HotKernel
from cosim.planning.merit import MeritOrder, cheapest_plan, one_way_orders
from cosim.planning.task import CYCLE_EUR_MWH, Plan, Task, reach_kw

_MOST_POINTS = 20_000_000  # in all functions together: 480 MB
_ROUNDING = 1e-12  # of the capacity


def solve_exactly(task: Task) -> Plan | None:
    """The optimum, or None where the task needs the general model. It knows no authors."""
    outlook = task.outlook
    if not _is_simple(task):
        return None
    stores, nothing = list(outlook.reservoirs.items()), np.zeros(len(outlook.span))
    most_kw = sum((np.maximum(*reach_kw(r, outlook.hours)) for _, r in stores), nothing)
    generation_kw, demand_kw = map(outlook.total_kw, (outlook.generation_kw, outlook.demand_kw))
    orders = one_way_orders(task, generation_kw, demand_kw, most_kw)
    if not all(order.balanced for order in orders):
        return None
    if not stores:
        return _with_opex(cheapest_plan(orders, {}, nothing, 0.0), outlook)
    number, store = stores[0]
    if (levels_kwh := _levels_kwh(task, orders, number)) is None:
        return None
    gain_kw = (levels_kwh[1:] - store.retained(outlook.hours) * levels_kwh[:-1]) / outlook.hours
    charge_kw = np.maximum(gain_kw, 0.0) / store.charge_efficiency
    power_kw = np.maximum(-gain_kw, 0.0) * store.discharge_efficiency - charge_kw
    own_kw = 0.0 if store.grid_charging else charge_kw
    plan = _with_opex(cheapest_plan(orders, {number: power_kw}, power_kw, own_kw), outlook)
    plan.end_kwh = {number: float(levels_kwh[-1])}
    if number in outlook.floors and plan.beyond_kw.min() < -_ROUNDING * demand_kw.max():
        return None  # A floor is a bound here, but must give way to a load.
    return plan if _keeps_quota(outlook, store, gain_kw) else None


def _keeps_quota(outlook: Outlook, store: Reservoir, gain_kw: Array) -> bool:
    if store.daily_draw_kwh is None:
        return True
    day, quota_kwh = daily_quota(outlook, store)
    drawn_kwh = np.bincount(day, np.maximum(-gain_kw, 0.0)) * outlook.hours
    return bool((drawn_kwh <= quota_kwh + 100 * _ROUNDING * store.max_kwh).all())


def _is_simple(task: Task) -> bool:
    outlook, stores = task.outlook, task.outlook.reservoirs.values()
    costs = {outlook.opex_eur_mwh.get(number, 0.0) for number in outlook.generation_kw}
    return not (
        len(stores) > 1
        or outlook.other_buses
        or outlook.trades
        or outlook.dispatchables
        or outlook.jobs
        or outlook.natural_kw
        or task.reserve
        or task.rentals
        or task.in_blocks
        or any(store.has_minimum or np.count_nonzero(store.offtake_kw) for store in stores)
        or (len(costs) > 1 and not all(store.grid_charging for store in stores))
    )


def _with_opex(plan: Plan, outlook: Outlook) -> Plan:
    if opex := outlook.opex_eur_mwh:
        power_kw = plan.power_kw | plan.generated_kw(outlook) | {outlook.grid: -plan.export_kw}
        for k in opex.keys() & power_kw.keys():
            plan.side_eur -= np.maximum(power_kw[k], 0.0) * opex[k] * outlook.hours / 1000
    return plan


def _limits(task: Task, number: int) -> tuple[Array, Array, Array, Array] | None:
    """Charging and discharging limits per step, and the level's bounds per edge."""
    store, floors = task.outlook.reservoirs[number], task.outlook.floors.get(number)
    edges, top_kwh = len(task.outlook.span) + 1, max(store.max_kwh, store.level_kwh)
    sinks = store.self_discharge_per_hour > 0 or store.level_kwh < store.min_kwh
    lowest_kwh = np.full(edges, 0.0 if sinks else store.min_kwh)
    highest_kwh = np.full(edges, top_kwh)
    if floors:
        lowest_kwh[1:] = np.maximum(lowest_kwh[1:], floors.held_kwh)
    if task.held is None or not any(map(np.count_nonzero, task.held[1:])):
        return store.charge_kw, store.discharge_kw, lowest_kwh, highest_kwh
    if floors or store.daily_draw_kwh is not None:
        return None
    _, up_kw, down_kw, rented_kwh = task.held
    own = 1 - rented_kwh / max(store.max_kwh - store.min_kwh, 1e-300)
    charge_kw, discharge_kw = own * store.charge_kw - down_kw, own * store.discharge_kw - up_kw
    needs_generation = not store.grid_charging and np.count_nonzero(down_kw)
    if needs_generation or np.minimum(charge_kw, discharge_kw).min() < -1e-9 * top_kwh:
        return None
    slack_kwh = 10 * _ROUNDING * top_kwh  # An earlier plan may sit exactly on these bounds.
    up_kwh = up_kw * task.duration_h / store.discharge_efficiency
    low_kwh = np.where(up_kw > 0, store.min_kwh + up_kwh - slack_kwh, 0.0)
    high_kwh = (
        top_kwh - rented_kwh - down_kw * task.duration_h * store.charge_efficiency + slack_kwh
    )
    for edge in (slice(None, -1), slice(1, None)):
        np.maximum(lowest_kwh[edge], low_kwh, out=lowest_kwh[edge])
        np.minimum(highest_kwh[edge], high_kwh, out=highest_kwh[edge])
    return charge_kw, discharge_kw, lowest_kwh, highest_kwh


def _choices(
    task: Task, orders: list[MeritOrder], number: int, charge_kw: Array, discharge_kw: Array
) -> tuple[Array, Array, Array]:
    """What each step offers, as the kernel takes it: sizes, slopes and idle costs."""
    outlook = task.outlook
    store, hours, steps = outlook.reservoirs[number], outlook.hours, len(outlook.span)
    wear_eur_mwh = store.wear_eur_kwh * 1000 + outlook.opex_eur_mwh.get(number, 0.0) + CYCLE_EUR_MWH
    sizes, slopes = [], []
    for order in orders:
        buy, sell = order.charging(charge_kw, store.grid_charging), order.discharging(discharge_kw)
        sizes.append(buy.size_kw[:, ::-1] * (store.charge_efficiency * hours))
        sizes.append(sell.size_kw * (hours / store.discharge_efficiency))
        slopes.append((buy.eur_mwh[:, ::-1] + CYCLE_EUR_MWH) / -store.charge_efficiency)
        slopes.append((wear_eur_mwh - sell.eur_mwh) * store.discharge_efficiency)
    idle = np.zeros((steps, len(orders)))
    if len(orders) > 1:
        exporting, importing = (order.cost(0.0, 0.0) * hours for order in orders)
        idle[:, 0] = np.maximum(exporting - importing, 0.0)
        idle[:, 1] = np.where(orders[1].two_way, np.maximum(importing - exporting, 0), kernel.SHUT)
    return np.concatenate(sizes, 1).ravel(), np.concatenate(slopes, 1).ravel(), idle.ravel()


def _levels_kwh(task: Task, orders: list[MeritOrder], number: int) -> Any:
    store, end_kwh = task.outlook.reservoirs[number], task.end_range_kwh(number)
    hours, steps = task.outlook.hours, len(task.outlook.span)
    if (limits := _limits(task, number)) is None:
        return None
    charge_kw, discharge_kw, lowest_kwh, highest_kwh = limits
    if lowest_kwh[-1] > highest_kwh[-1]:
        return None
    size, slope, idle = _choices(task, orders, number, charge_kw, discharge_kw)
    low_kwh, high_kwh = float(lowest_kwh[-1]), float(highest_kwh[-1])
    corners, rates = [low_kwh, high_kwh], [-task.left_eur_mwh(number), 0.0]
    if end_kwh is not None:
        rate = task.end_level_eur_mwh(store)
        corners[1:1] = (min(max(kwh, low_kwh), high_kwh) for kwh in end_kwh)
        rates = [-rate, 0.0, rate, 0.0]
    # Memory that is never touched costs nothing, so ask for the most that could be of use.
    points = min(steps * (len(size) + 100), _MOST_POINTS)
    stored, pieces = np.empty((3, points)), np.empty((3, min(points, 100_000)))
    rises = (rate * (b - a) for a, b, rate in zip(corners, corners[1:], rates, strict=False))
    stored[:, : len(corners)] = corners, [0.0, *itertools.accumulate(rises)], rates
    firsts, marks = np.zeros(steps + 1, np.int64), np.empty((2, 1000), np.int64)
    firsts[1] = len(corners)
    levels_kwh = np.full(steps + 1, float(store.level_kwh))
    close_kwh = _ROUNDING * max(store.max_kwh, store.level_kwh)
    status = _kernel(
        steps,
        (store.retained(hours), float(store.min_kwh), lowest_kwh, highest_kwh),
        (size, slope, idle, tuple(stored), firsts, tuple(pieces), tuple(marks)),
        (levels_kwh, (close_kwh, close_kwh * task.unserved_eur_mwh / 100)),
    )
    return levels_kwh if status == kernel.SOLVED else None


class _Kernel(HotKernel):
    """With a small store of points, Python gives up early where functions have many corners."""

    _PYTHON_S_PER_STEP = 4e-5

    def __init__(self) -> None:
        super().__init__(kernel.solve)

    def _room(self, steps: int) -> int:
        return 30_000 + 4 * steps

    def _gave_up(self, answer: Any) -> bool:
        return bool(answer == kernel.TOO_LARGE)


_kernel = _Kernel()
