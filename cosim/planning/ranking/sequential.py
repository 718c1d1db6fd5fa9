"""Plan the components of one bus one after another: the flexible loads, then the storages."""

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import Outlook
from cosim.planning.bus_supply import SupplyCurve, plan_of, purchases, settled, supply_of
from cosim.planning.cycle_limit import daily_quota
from cosim.planning.lazy_jit import LazyKernel
from cosim.planning.merit_order import NET, OWN, PLAN_ROWS, BusSupply
from cosim.planning.problem import (
    DispatchProblem,
    DispatchSolution,
    discharge_cost_eur_mwh,
    max_stored_kwh,
    usable_power_kw,
)
from cosim.planning.program import Index
from cosim.planning.ranking import ranking_kernel as kernel
from cosim.planning.ranking.flexible_load import jobs_kw

_ENERGY_TOLERANCE_SHARE = 1e-11  # as a share of the capacity
_take_turn = LazyKernel(kernel.take)


def plan_in_turn(problem: DispatchProblem) -> DispatchSolution:
    """Return a plan that gives each component the best prices that the earlier ones have left."""
    outlook, power_kw, job_kw = problem.outlook, {}, {}
    # These two will also include the components that have been planned so far.
    generation_kw = outlook.total_kw(outlook.generation_kw)
    demand_kw = outlook.total_kw(outlook.demand_kw)
    for number, natural_kw in outlook.natural_kw.items():
        generated_kw = np.maximum(natural_kw, 0.0) * (number < outlook.generators)
        generation_kw += generated_kw
        demand_kw += generated_kw - natural_kw
    for number, jobs in outlook.jobs.items():
        most_kw = jobs.per_step_kw(jobs.limit_kw, len(demand_kw))
        direct = purchases(supply_of(problem, generation_kw, demand_kw), most_kw)
        # Storage supplies what generation and the grid cannot, after it has served the demand.
        stores = outlook.reservoirs.items()
        stored_kw = outlook.total_kw({k: usable_power_kw(s, outlook.hours)[1] for k, s in stores})
        stored_kw -= np.clip(demand_kw - (generation_kw + outlook.import_limit_kw), 0.0, stored_kw)
        supply = SupplyCurve(
            np.column_stack([direct.size_kw, stored_kw]),
            np.column_stack([direct.eur_mwh, problem.shed_eur_mwh]),
        )
        job_kw[number] = jobs_kw(jobs, supply, direct.size_kw.sum(axis=1), outlook.hours)
        power_kw[number] = -jobs.per_step_kw(job_kw[number], len(demand_kw))
        demand_kw = demand_kw - power_kw[number]
    rows = None
    for number in outlook.reservoirs:
        if rows is not None:
            generation_kw = np.maximum(generation_kw - rows[OWN], 0.0)
            demand_kw = demand_kw - rows[NET] - rows[OWN]
        rows = with_storage(supply_of(problem, generation_kw, demand_kw), outlook, number)
        power_kw[number] = rows[NET]
    if rows is None:
        plan, _ = settled(supply_of(problem, generation_kw, demand_kw))
    else:
        plan = plan_of(rows)
    plan.power_kw, plan.job_kw = power_kw, job_kw
    return plan


def with_storage(bus: BusSupply, outlook: Outlook, number: int) -> Array:
    """Plan one storage, and return the table of the bus's powers.

    The best-paid sale gets the cheapest energy that can be stored before it.
    """
    store, steps, hours = outlook.reservoirs[number], len(outlook.span), outlook.hours
    top_kwh, series = max_stored_kwh(store), np.zeros((kernel.SERIES_ROWS, steps))
    series[kernel.CHARGE], series[kernel.DISCHARGE] = usable_power_kw(store, hours)
    if np.count_nonzero(store.offtake_kw):
        series[kernel.OFFTAKE] = store.offtake_kw * hours
        series[kernel.OFFTAKE_PRICE] = store.offtake_eur_kwh * 1000.0
    series[kernel.KEEP] = store.min_kwh
    if floors := outlook.floors.get(number):
        series[kernel.KEEP], series[kernel.FLOOR] = floors.guarded_kwh, floors.held_kwh
    tolerance_kwh = _ENERGY_TOLERANCE_SHARE * top_kwh
    wear_eur_mwh = discharge_cost_eur_mwh(outlook, number)
    numbers: tuple[float, ...] = (store.level_kwh, top_kwh, tolerance_kwh, store.retained(hours))
    numbers += (store.charge_efficiency, store.discharge_efficiency, wear_eur_mwh, hours)
    width = bus.order.shape[1]
    lots, work_buffer = np.zeros((2, steps * 2 * width)), np.empty((3, steps * (2 * width + 1)))
    plan = np.empty((PLAN_ROWS, steps))
    sales = lots.reshape(2, steps, -1)[:, :, width - 1 :: -1]  # [row, step, lot], best first

    def rank(again: bool) -> None:
        given = tuple(map(float, numbers)), bool(store.grid_charging), again
        _take_turn(steps, bus, *given, series, lots, work_buffer, plan)

    rank(again=False)
    if store.min_kwh > 0 and np.count_nonzero(series[kernel.CUT] > tolerance_kwh):
        # The stored energy sank below its minimum, so it must be refilled before each sale.
        sells = series[kernel.GAIN] - series[kernel.CUT] < -tolerance_kwh
        sales[kernel.SIZE, ~sells] = 0.0
        series[kernel.FLOOR] = np.maximum(series[kernel.FLOOR], series[kernel.KEEP] * sells)
        rank(again=True)
    if store.daily_draw_kwh is not None:
        _keep_best_sales(sales, np.maximum(-series[kernel.GAIN], 0.0), *daily_quota(outlook, store))
        rank(again=True)
    return plan


def _keep_best_sales(sales: Array, drawn_kwh: Array, day: Index, quota_kwh: Array) -> None:
    """Keep only the best-paid sales, up to each day's discharge limit."""
    sales_kwh, eur_mwh = sales
    sales_kwh[:] = SupplyCurve(sales_kwh, eur_mwh).within(drawn_kwh).size_kw
    for today, left_kwh in enumerate(quota_kwh):
        steps, lots = np.nonzero((day == today)[:, None] & (sales_kwh > 0))
        best_first = np.argsort(-eur_mwh[steps, lots], kind="stable")
        places = steps[best_first], lots[best_first]
        before_kwh = np.cumsum(sales_kwh[places]) - sales_kwh[places]
        sales_kwh[places] = np.clip(left_kwh - before_kwh, 0.0, sales_kwh[places])
