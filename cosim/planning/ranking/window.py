"""A window's plan by ranking, and the optimiser's where ranking would leave load unserved."""

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.engine.view import RunView
from cosim.model.descriptions import Reservoir
from cosim.model.outlook import Jobs, Outlook
from cosim.model.view import View
from cosim.planning.merit import MeritOrder, Side, cheapest_plan, one_way_orders
from cosim.planning.ranking.jobs import jobs_kw
from cosim.planning.ranking.main_bus import main_bus
from cosim.planning.ranking.storage import storage_kw
from cosim.planning.solve import best_plan
from cosim.planning.task import Plan, Task, cut_in_turn, reach_kw

_ROUNDING = 1e-10  # of the energy asked for


def schedule_by_rank(view: View, outlook: Outlook, price_eur_mwh: Array) -> None:
    """Plan a window that starts now.

    Members that are ranked one by one can get in each other's way, which must shed no load. So a
    plan that is short goes to the optimiser; and since that stops after a brief search, the best
    plan is then held against self-consumption.
    """
    task = Task(outlook=main_bus(outlook), price_eur_mwh=price_eur_mwh)
    rows = view.schedule_kw[:, outlook.span.start : outlook.span.stop]
    rows[:] = np.nan
    plan = _Ranking(task).plan()
    if not _is_exact(task.outlook) and _short_kwh(outlook, plan) > 0:
        optimised = best_plan(attrs.evolve(task, serve_most=True))
        plan = min(optimised, plan, key=lambda p: _short_kwh(outlook, p))
        if (ruled_kw := _rule_if_better(view, outlook, _short_kwh(outlook, plan))) is not None:
            rows[: outlook.grid] = ruled_kw
            return
    plan.schedule(view, task)
    for number in outlook.converters:
        rows[number] = np.nan


def _rule_if_better(view: View, outlook: Outlook, short_kwh: float) -> Array | None:
    """The powers under self-consumption, if they leave less unserved."""
    if not short_kwh or outlook.shed_weight or not isinstance(view, RunView):
        return None
    for jobs in outlook.jobs.values():
        jobs.plan_kw[:] = np.nan
    rule = view.rehearse(outlook.span.stop)
    if rule is None or rule.unserved_kwh >= short_kwh - _dust_kwh(outlook):
        return None
    return rule.power_kw


def _short_kwh(outlook: Outlook, plan: Plan) -> float:
    """What stays unserved, by weight; less what standby generators and exchanges can make up."""
    standby_kw = [unit.most_kw for unit in outlook.dispatchables.values()]
    standby_kw += [trade.buy_limit_kw for trade in outlook.trades.values()]
    shed_kw = np.maximum(-plan.beyond_kw - sum(standby_kw), 0.0)
    short_kwh = float(shed_kw.sum()) * outlook.hours
    for number, left_kw in cut_in_turn(outlook.demand_kw, shed_kw).items():
        cut_kwh = float((outlook.demand_kw[number] - left_kw).sum()) * outlook.hours
        short_kwh += (outlook.shed_weight.get(number, 1.0) - 1.0) * cut_kwh
    for number, jobs in outlook.jobs.items():
        given_kwh = np.bincount(jobs.job, plan.job_kw[number], len(jobs.most_kwh)) * outlook.hours
        due = jobs.least_kwh >= jobs.most_kwh  # The others stay for a later plan.
        lacking_kwh = float(np.maximum(jobs.most_kwh - given_kwh, 0.0)[due].sum())
        short_kwh += outlook.shed_weight.get(number, 1.0) * lacking_kwh
    return short_kwh if short_kwh > _dust_kwh(outlook) else 0.0


def _dust_kwh(outlook: Outlook) -> float:
    asked_kwh = float(outlook.total_kw(outlook.demand_kw).sum()) * outlook.hours
    asked_kwh += sum(float(jobs.most_kwh.sum()) for jobs in outlook.jobs.values())
    return _ROUNDING * max(asked_kwh, 1.0)


def _is_exact(outlook: Outlook) -> bool:
    """Whether no plan can serve more than ranking does."""
    stores = outlook.reservoirs.values()
    return len(stores) <= 1 and all(map(_is_plain, stores)) and not (outlook.jobs or outlook.floors)


def _is_plain(store: Reservoir) -> bool:
    leaks = store.self_discharge_per_hour > 0
    sinks = store.min_kwh > 0 and (leaks or store.level_kwh < store.min_kwh * (1 - 1e-9))
    return not sinks and store.daily_draw_kwh is None and not store.offtake_kw.any()


class _Ranking:
    """`_generation_kw` and `_demand_kw` are what the bus has with the members planned so far."""

    def __init__(self, task: Task) -> None:
        self._task, outlook = task, task.outlook
        self._hours, self._steps = outlook.hours, len(outlook.span)
        self._generation_kw = outlook.total_kw(outlook.generation_kw)
        self._demand_kw = outlook.total_kw(outlook.demand_kw)
        for number, natural_kw in outlook.natural_kw.items():
            generated_kw = np.maximum(natural_kw, 0.0) * (number < outlook.generators)
            self._generation_kw += generated_kw
            self._demand_kw += generated_kw - natural_kw
        self._reach_kw = {k: reach_kw(s, self._hours) for k, s in outlook.reservoirs.items()}

    def plan(self) -> Plan:
        outlook, power_kw, job_kw = self._task.outlook, {}, {}
        for number, jobs in outlook.jobs.items():
            job_kw[number] = self._jobs_kw(jobs)
            power_kw[number] = -jobs.per_step_kw(job_kw[number], self._steps)
            self._demand_kw = self._demand_kw - power_kw[number]
        order, most_kw, net_kw = None, np.zeros(self._steps), np.zeros(self._steps)
        own_kw: Array | float = 0.0
        for number, store in outlook.reservoirs.items():
            if order is not None:
                self._generation_kw = np.maximum(self._generation_kw - own_kw, 0.0)
                self._demand_kw = self._demand_kw - net_kw - own_kw
            charge_kw, discharge_kw = self._reach_kw[number]
            order = self._order(most_kw := np.maximum(charge_kw, discharge_kw))
            buy = order.charging(charge_kw, store.grid_charging)
            sell = order.discharging(discharge_kw)
            power_kw[number] = net_kw = storage_kw(outlook, number, buy, sell)
            own_kw = 0.0 if store.grid_charging else np.maximum(-net_kw, 0.0)
        if order is None or order.two_way.any():
            orders = one_way_orders(self._task, self._generation_kw, self._demand_kw, most_kw)
        else:
            orders = [order]
        plan = cheapest_plan(orders, power_kw, net_kw, own_kw)
        plan.job_kw = job_kw
        return plan

    def _order(self, reach_kw: Array) -> MeritOrder:
        return MeritOrder(self._task, self._generation_kw, self._demand_kw, reach_kw)

    def _jobs_kw(self, jobs: Jobs) -> Array:
        """What generation and the grid cannot give is asked of the storages."""
        most_kw = jobs.per_step_kw(jobs.limit_kw, self._steps)
        direct = self._order(most_kw).charging(most_kw, grid_charging=True)
        supplied_kw = self._generation_kw + self._task.outlook.import_limit_kw
        stored_kw = sum((out_kw for _, out_kw in self._reach_kw.values()), np.zeros(self._steps))
        stored_kw -= np.clip(self._demand_kw - supplied_kw, 0.0, stored_kw)
        supply = Side(
            np.column_stack([direct.size_kw, stored_kw]),
            np.column_stack([direct.eur_mwh, self._task.shed_eur_mwh]),
        )
        return jobs_kw(jobs, supply, direct.size_kw.sum(axis=1), self._hours)
