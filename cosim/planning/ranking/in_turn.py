"""Plans the members of one bus in turn: each flexible load, then each storage."""

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import Jobs
from cosim.planning.merit import MeritOrder, Side, cheapest_plan, one_way_orders
from cosim.planning.ranking.jobs import jobs_kw
from cosim.planning.ranking.storage import storage_kw
from cosim.planning.task import Plan, Task, reach_kw


class Ranking:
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
        if order is None or np.count_nonzero(order.two_way):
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
