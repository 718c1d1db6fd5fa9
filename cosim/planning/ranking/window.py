"""Plan a window by price ranking, or with the optimiser if ranking leaves load unserved."""

import attrs
import numpy as np

from cosim.base.arrays import any_positive
from cosim.base.clock import Array
from cosim.engine.view import RunView
from cosim.model.outlook import Outlook
from cosim.model.view import View
from cosim.planning.problem import (
    DispatchProblem,
    DispatchSolution,
    can_sink,
    reduce_in_reverse_order,
)
from cosim.planning.ranking.main_bus import main_bus
from cosim.planning.ranking.sequential import plan_in_turn
from cosim.planning.solve import solve_dispatch

_UNSERVED_TOLERANCE_SHARE = 1e-10  # as a share of the energy demanded


def schedule_by_rank(view: View, outlook: Outlook, price_eur_mwh: Array) -> None:
    """Plan and schedule a window that starts at the current step.

    Components that are planned one by one can block each other, and that must not cause unserved
    load. A plan with unserved load therefore goes to the optimiser. The optimiser stops after a
    short search, and the demand of other buses is only an estimate. If load may still be unserved,
    the plan is compared with self-consumption in a trial simulation.

    Ranking cannot model a storage's inflow, withdrawal, varying upper bound or part-load curve. The
    optimiser plans a window that has one of these.
    """
    problem = DispatchProblem(outlook=main_bus(outlook), price_eur_mwh=price_eur_mwh)
    may_be_short = _may_starve_other_buses(outlook)
    can_rank = all(store.is_basic for store in outlook.reservoirs.values())
    plan = plan_in_turn(problem) if can_rank else solve_dispatch(problem)
    if can_rank and not _is_exact(problem.outlook) and _unserved_kwh(outlook, plan) > 0:
        optimised = solve_dispatch(attrs.evolve(problem, serve_most=True))
        ranked_kwh = _unserved_kwh(outlook, plan)
        if _unserved_kwh(outlook, optimised) <= ranked_kwh + _tolerance_kwh(outlook):
            plan = optimised
        may_be_short = may_be_short or _unserved_kwh(outlook, plan) > 0
    steps = slice(outlook.span.start, outlook.span.stop)
    if outlook.import_ceiling_kw is not None:
        # Ranking cannot compare an excess or demand charge with energy prices, so it avoids them.
        ceiling_kw = outlook.import_ceiling_kw(_needed_import_kw(outlook, plan))
        view.import_ceiling_kw[steps] = ceiling_kw
        if (-plan.export_kw > ceiling_kw + 1e-6).any():
            limit_kw = np.minimum(outlook.import_limit_kw, ceiling_kw)
            limited = attrs.evolve(outlook, import_limit_kw=limit_kw, import_ceiling_kw=None)
            schedule_by_rank(view, limited, price_eur_mwh)
            return
    rows = view.schedule_kw[:, steps]
    rows[:] = np.nan
    plan.schedule(view, problem)
    for number in outlook.converters:
        rows[number] = np.nan
    if may_be_short and not outlook.shed_weight and isinstance(view, RunView):
        _prefer_self_consumption(view, outlook, rows)


def _needed_import_kw(outlook: Outlook, plan: DispatchSolution) -> Array:
    """Return the import with idle storages, or the planned one if that prevents unserved load."""
    idle_kw = outlook.total_kw({k: plan.power_kw[k] for k in outlook.reservoirs}) - plan.export_kw
    is_short = (idle_kw - plan.beyond_kw > outlook.import_limit_kw + 1e-6).any()
    return -plan.export_kw if is_short else idle_kw


def _may_starve_other_buses(outlook: Outlook) -> bool:
    others = outlook.other_buses.values()
    loaded = any(bus.demand_kw or bus.jobs or bus.natural_kw for bus in others)
    return loaded and bool(np.isfinite(outlook.import_limit_kw).any())


def _prefer_self_consumption(view: RunView, outlook: Outlook, rows: Array) -> None:
    """Replace the schedule with self-consumption if that leaves less load unserved."""
    tolerance_kwh = _tolerance_kwh(outlook)
    planned = view.simulate_ahead(outlook.span.stop, by_rule=False)
    if planned is None or planned.unserved_kwh <= tolerance_kwh:
        return
    plans_kw = [(jobs.plan_kw, jobs.plan_kw.copy()) for jobs in outlook.jobs.values()]
    for plan_kw, _ in plans_kw:
        plan_kw[:] = np.nan
    ruled = view.simulate_ahead(outlook.span.stop, by_rule=True)
    if ruled is not None and ruled.unserved_kwh < planned.unserved_kwh - tolerance_kwh:
        rows[: outlook.grid], rows[outlook.grid :] = ruled.power_kw, np.nan
        return
    for plan_kw, kept_kw in plans_kw:
        plan_kw[:] = kept_kw


def _unserved_kwh(outlook: Outlook, plan: DispatchSolution) -> float:
    """Return the weighted unserved energy that backup generators and exchanges cannot supply."""
    standby_kw = [unit.most_kw for unit in outlook.dispatchables.values()]
    standby_kw += [trade.buy_limit_kw for trade in outlook.trades.values()]
    shed_kw = np.maximum(-plan.beyond_kw - sum(standby_kw), 0.0)
    short_kwh = float(shed_kw.sum()) * outlook.hours
    for number, left_kw in reduce_in_reverse_order(outlook.demand_kw, shed_kw).items():
        cut_kwh = float((outlook.demand_kw[number] - left_kw).sum()) * outlook.hours
        short_kwh += (outlook.shed_weight.get(number, 1.0) - 1.0) * cut_kwh
    for number, jobs in outlook.jobs.items():
        given_kwh = np.bincount(jobs.job, plan.job_kw[number], len(jobs.most_kwh)) * outlook.hours
        due = jobs.least_kwh >= jobs.most_kwh  # The other jobs go on into a later window.
        lacking_kwh = float(np.maximum(jobs.most_kwh - given_kwh, 0.0)[due].sum())
        short_kwh += outlook.shed_weight.get(number, 1.0) * lacking_kwh
    return short_kwh if short_kwh > _tolerance_kwh(outlook) else 0.0


def _tolerance_kwh(outlook: Outlook) -> float:
    asked_kwh = float(outlook.total_kw(outlook.demand_kw).sum()) * outlook.hours
    asked_kwh += sum(float(jobs.most_kwh.sum()) for jobs in outlook.jobs.values())
    return _UNSERVED_TOLERANCE_SHARE * max(asked_kwh, 1.0)


def _is_exact(outlook: Outlook) -> bool:
    """Return whether ranking is certain to serve as much load as any plan can."""
    for store in outlook.reservoirs.values():
        if can_sink(store) or store.daily_draw_kwh is not None or any_positive(store.offtake_kw):
            return False
    return len(outlook.reservoirs) <= 1 and not (outlook.jobs or outlook.floors)
