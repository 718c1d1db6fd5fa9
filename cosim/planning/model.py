"""The one model of the plant's operation, for dispatch, bidding and sizing.

Variables are in kW or kWh. Costs are in EUR/MWh, so the objective is EUR times 1000 / step hours.
"""

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import Jobs
from cosim.planning.program import Index, Program, Term, off
from cosim.planning.reservoir import Store
from cosim.planning.task import CURTAIL_EUR_MWH, JOB_SHARE, KEEP_EUR_MWH, Plan, Task
from cosim.planning.trading import Trading


class Model:
    """`earnings` are left for the caller to charge: dispatch maximises their sum."""

    def __init__(self, task: Task) -> None:
        self.task, self.program = task, Program()
        outlook, program = task.outlook, self.program
        steps, self._unserved_eur_mwh = len(outlook.span), task.unserved_eur_mwh
        natural = outlook.natural_kw
        given_kw = outlook.total_kw({k: np.maximum(kw, 0.0) for k, kw in natural.items()})
        taken_kw = outlook.total_kw({k: np.maximum(-kw, 0.0) for k, kw in natural.items()})
        self.generation_kw = outlook.total_kw(outlook.generation_kw)
        self.demand_kw = outlook.total_kw(outlook.demand_kw) + taken_kw
        self.stores = {k: Store(program, task, k) for k in outlook.reservoirs}
        in_kw = sum((store.reach_kw[0] for store in self.stores.values()), self.demand_kw)
        out_kw = sum((s.reach_kw[1] for s in self.stores.values()), self.generation_kw + given_kw)
        for jobs in outlook.jobs.values():
            in_kw = in_kw + jobs.per_step_kw(jobs.limit_kw, steps)
        self.unit_kw = max(float(out_kw.max()), float(in_kw.max()), 1e-6)
        self.exports, self.imports = self._grid(out_kw, in_kw)
        self.curtailed = program.variables(steps, self.generation_kw, cost=CURTAIL_EUR_MWH)
        self.shed = program.variables(steps, self.demand_kw, cost=task.shed_eur_mwh)
        supply: list[Term] = [(self.imports, 1), (self.exports, -1)]
        supply += [(self.curtailed, -1), (self.shed, 1)]
        self._spilt = None
        if given_kw.any():
            self._spilt = program.variables(steps, given_kw, cost=self._unserved_eur_mwh)
            supply.append((self._spilt, -1))
        for store in self.stores.values():
            supply += [(store.discharge, 1), (store.charge, -1)]
            if self.demand_kw.any():  # The balance would cut the charging first.
                program.either(store.charging, off(self.shed, self.demand_kw))
        balance = program.equal(supply, self.demand_kw - self.generation_kw - given_kw)
        self.jobs = {number: self._jobs(jobs, balance) for number, jobs in outlook.jobs.items()}
        own = [t for s in self.stores.values() if not s.reservoir.grid_charging for t in s.intake]
        if own:
            fixed = {k: np.maximum(kw, 0.0) for k, kw in natural.items() if k < outlook.generators}
            program.at_most(
                [*own, (self.curtailed, 1)], self.generation_kw + outlook.total_kw(fixed)
            )
        profile_kw = self.generation_kw + given_kw - self.demand_kw
        net: list[Term] = [(self.exports, 1), (self.imports, -1)]
        self._trading = Trading(program, task, net, profile_kw, self.stores)
        fees = [
            (self.exports, -outlook.export_fee_eur_mwh),
            (self.imports, -outlook.import_fee_eur_mwh),
        ]
        self.earnings: dict[str, list[Term]] = {
            "market": [*self._trading.earnings, *fees],
            "offtake": [term for store in self.stores.values() for term in store.sales],
        }

    def _grid(self, out_kw: Array, in_kw: Array) -> tuple[Index, Index]:
        outlook, program = self.task.outlook, self.program
        export_kw, import_kw = outlook.export_limit_kw, outlook.import_limit_kw
        # A premium above the import fee would pay for flowing both ways at once.
        premium = outlook.import_fee_eur_mwh + outlook.export_fee_eur_mwh < 0
        if premium.any():
            export_kw, import_kw = np.minimum(export_kw, out_kw), np.minimum(import_kw, in_kw)
        exports, imports = (program.variables(len(out_kw), kw) for kw in (export_kw, import_kw))
        if premium.any():
            sides = ((exports, export_kw), (imports, import_kw))
            program.either(*(off(flow[premium], limit[premium]) for flow, limit in sides))
        return exports, imports

    def _jobs(self, jobs: Jobs, balance: Index) -> Index:
        program, hours, count = self.program, self.task.outlook.hours, len(jobs.most_kwh)
        power = program.variables(len(jobs.job), jobs.limit_kw, cost=-KEEP_EUR_MWH)
        short = program.variables(count, cost=JOB_SHARE * self._unserved_eur_mwh / hours)
        needs = program.rows(count, [(short, 1)], jobs.least_kwh, jobs.most_kwh)
        program.enter(needs[jobs.job], power, hours)
        program.enter(balance[jobs.step], power, -1)
        return power

    def plan(self, solution: Array) -> Plan:
        outlook = self.task.outlook
        power_kw = {k: solution[s.discharge] - solution[s.charge] for k, s in self.stores.items()}
        job_kw = {number: solution[columns] for number, columns in self.jobs.items()}
        for number, jobs in outlook.jobs.items():
            power_kw[number] = -jobs.per_step_kw(job_kw[number], len(outlook.span))
        sales = sum(solution[columns] * price for columns, price in self.earnings["offtake"])
        plan = Plan(
            power_kw=power_kw,
            curtailed_kw=solution[self.curtailed],
            export_kw=(export_kw := solution[self.exports] - solution[self.imports]),
            beyond_kw=(0.0 if self._spilt is None else solution[self._spilt]) - solution[self.shed],
            sell_kw=export_kw,
            job_kw=job_kw,
            offtake_eur=sales * outlook.hours / 1000,
        )
        self._trading.fill(plan, solution, self.unit_kw)
        return plan
