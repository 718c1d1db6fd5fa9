"""One bus's part of the model: its members, and that it balances in every step."""

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import BusOutlook, Jobs
from cosim.planning.program import Index, Program, Term, off
from cosim.planning.reservoir import Store
from cosim.planning.task import CURTAIL_EUR_MWH, JOB_SHARE, KEEP_EUR_MWH, Task


class Pool:
    """Powers that are given, and the one variable by which they may be cut together."""

    def __init__(
        self, program: Program, steps: int, powers_kw: dict[int, Array], penalty: Array | float
    ) -> None:
        self._program, self.powers_kw = program, powers_kw
        self.total_kw = sum(powers_kw.values(), np.zeros(steps))
        self.cut = program.slacks(steps, penalty, self.total_kw)
        self.parts: dict[int, Index] = {}

    def part(self, number: int) -> Index:
        """What is left of one power. Most plans never ask, and are the smaller for it."""
        if not self.parts:
            program = self._program
            self.parts = {k: program.variables(len(kw), kw) for k, kw in self.powers_kw.items()}
            program.equal([(self.cut, 1), *((c, 1) for c in self.parts.values())], self.total_kw)
        return self.parts[number]


class BusModel:
    """Whatever else is connected enters the rows `balance` with what it injects."""

    def __init__(self, program: Program, task: Task, members: BusOutlook) -> None:
        self._program, self._task, self.members = program, task, members
        steps, natural_kw = len(members.span), members.natural_kw
        given_kw = {k: np.maximum(kw, 0.0) for k, kw in natural_kw.items()}
        taken_kw = {k: np.maximum(-kw, 0.0) for k, kw in natural_kw.items()}
        self.stores = {k: Store(program, task, k) for k in members.reservoirs}
        self.generation = Pool(program, steps, members.generation_kw, 0.0)
        program.charge([(self.generation.cut, CURTAIL_EUR_MWH)])
        self.demand = Pool(program, steps, members.demand_kw | taken_kw, task.shed_eur_mwh)
        self.given = Pool(program, steps, given_kw, task.unserved_eur_mwh) if given_kw else None
        self.profile_kw = self.generation.total_kw + members.total_kw(given_kw)
        self.profile_kw -= self.demand.total_kw
        self.balance = self._balance()
        self.jobs = {number: self._serve(jobs) for number, jobs in members.jobs.items()}
        self._shed_only_when_not_charging()
        # The most that its members can inject, and absorb.
        self.out_kw = self.generation.total_kw + members.total_kw(given_kw)
        self.in_kw = self.demand.total_kw.copy()
        for store in self.stores.values():
            self.in_kw += store.reach_kw[0]
            self.out_kw += store.reach_kw[1]
        for jobs in members.jobs.values():
            self.in_kw += jobs.per_step_kw(jobs.limit_kw, steps)

    def _balance(self) -> Index:
        supply: list[Term] = [(self.generation.cut, -1), (self.demand.cut, 1)]
        if self.given is not None:
            supply.append((self.given.cut, -1))
        for store in self.stores.values():
            supply += [(store.discharge, 1), (store.charge, -1)]
        return self._program.equal(supply, -self.profile_kw)

    def _serve(self, jobs: Jobs) -> Index:
        program, hours, count = self._program, self._task.outlook.hours, len(jobs.most_kwh)
        power = program.variables(len(jobs.job), jobs.limit_kw, cost=-KEEP_EUR_MWH)
        short = program.slacks(count, JOB_SHARE * self._task.unserved_eur_mwh / hours)
        needs = program.rows(count, [(short, 1)], jobs.least_kwh, jobs.most_kwh)
        program.enter(needs[jobs.job], power, hours)
        program.enter(self.balance[jobs.step], power, -1)
        return power

    def _shed_only_when_not_charging(self) -> None:
        """The balance phase would cut the charging first."""
        if self.demand.total_kw.any():
            for store in self.stores.values():
                self._program.either(store.charging, off(self.demand.cut, self.demand.total_kw))

    def charge_from_own_generation(self) -> None:
        """For the storages with `grid_charging = false`."""
        own = [t for s in self.stores.values() if not s.reservoir.grid_charging for t in s.intake]
        if own:
            generators = self._task.outlook.generators
            given_kw = self.given.powers_kw if self.given else {}
            fixed_kw = self.members.total_kw({k: v for k, v in given_kw.items() if k < generators})
            most_kw = self.generation.total_kw + fixed_kw
            self._program.at_most([*own, (self.generation.cut, 1)], most_kw)

    def injected(self, number: int) -> Index | None:
        """What a member gives to the bus; None if it never does."""
        if number in self.stores:
            return self.stores[number].discharge
        for pool in (self.generation, self.given):
            if pool is not None and number in pool.powers_kw:
                return pool.part(number)
        return None

    def absorbed(self, number: int) -> Index | None:
        """What a member that is not made of jobs takes from the bus; None if it never does."""
        if number in self.stores:
            return self.stores[number].charge
        return self.demand.part(number) if number in self.demand.powers_kw else None

    def power_kw(self, solution: Array) -> dict[int, Array]:
        """Of the members that the plan steers one by one; NaN where one is left to itself."""
        power_kw = {k: solution[s.discharge] - solution[s.charge] for k, s in self.stores.items()}
        for number, jobs in self.members.jobs.items():
            power_kw[number] = -jobs.per_step_kw(solution[self.jobs[number]], len(self.balance))
        power_kw |= {number: solution[part] for number, part in self.generation.parts.items()}
        for pool, sign in ((self.demand, -1), (self.given, 1)):
            for number, part in pool.parts.items() if pool else ():
                assert pool is not None
                cut = solution[part] < pool.powers_kw[number] * (1 - 1e-9)
                power_kw[number] = np.where(
                    cut, sign * solution[part], power_kw.get(number, np.nan)
                )
        return power_kw

    def beyond_kw(self, solution: Array) -> Array:
        """Power spilt, less load shed."""
        spilt_kw = 0.0 if self.given is None else solution[self.given.cut]
        return np.asarray(spilt_kw - solution[self.demand.cut])
