"""One bus in the optimisation model: its components and its power balance.

In every time step::

    generation - curtailed + discharge + dispatchable + bought + converter output + import
        = demand - unserved + charge + flexible load + sold + converter input + export
    curtailed <= generation,  unserved <= demand
    charge = 0  or  unserved = 0          unless the loads have a shedding order

For each job j of a flexible load, such as the stay of one car::

    power[j, t] <= limit[j, t]
    least[j] <= h sum over t of power[j, t] + shortfall[j] <= most[j]
"""

from collections.abc import Mapping

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import BusOutlook, Jobs, OfferRange
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.dispatchable import DispatchableModel
from cosim.planning.free_power import FreePowerModel
from cosim.planning.problem import (
    CURTAIL_TIE_BREAK_EUR_MWH,
    JOB_PENALTY_SHARE,
    STORED_TIE_BREAK_EUR_MWH,
    reduce_in_reverse_order,
    shed_tiers_kw,
)
from cosim.planning.program import Alternative, Index, Term, is_zero
from cosim.planning.reservoir import StorageModel


class CurtailablePowers:
    """Several fixed power profiles, with one variable per step (`cut`) that reduces their sum."""

    def __init__(
        self, program: DispatchProgram, powers_kw: dict[int, Array], penalty: Array | float
    ) -> None:
        self._program, self.powers_kw = program, powers_kw
        self.total_kw = program.outlook.total_kw(powers_kw)
        self.cut = program.slacks(program.steps, penalty, self.total_kw)
        self.parts: dict[int, Index] = {}

    def part(self, number: int) -> Index:
        """Return variables for one profile's power after curtailment or shedding.

        The variables are added on first use.
        """
        if not self.parts:
            program = self._program
            self.parts = {k: program.per_step(kw) for k, kw in self.powers_kw.items()}
            program.equal([(self.cut, 1), *((c, 1) for c in self.parts.values())], self.total_kw)
        return self.parts[number]

    def left_kw(self, solution: Array) -> dict[int, Array]:
        """Return each profile after the plan's reduction."""
        if self.parts:
            return {number: solution[part] for number, part in self.parts.items()}
        return reduce_in_reverse_order(self.powers_kw, solution[self.cut])


class BusModel:
    """The components and the power balance of one bus.

    Converters join the balance afterwards, then exchanges, and the grid connection joins last.
    `out_kw` and `in_kw` are the most that the components joined so far can inject and absorb.
    """

    def __init__(
        self, program: DispatchProgram, members: BusOutlook, free: Mapping[int, OfferRange]
    ) -> None:
        self._program, self.members, problem = program, members, program.problem
        self.free: dict[int, FreePowerModel] = {}
        self.given_kw, demand_kw = {}, members.demand_kw.copy()
        for number, natural_kw in members.natural_kw.items():
            if number in free:
                self.free[number] = FreePowerModel(program, free[number], natural_kw)
                demand_kw[number] = self.free[number].demand_kw
            else:
                self.given_kw[number] = np.maximum(natural_kw, 0.0)
                demand_kw[number] = np.maximum(-natural_kw, 0.0)
        self.stores = {k: StorageModel(program, k) for k in members.reservoirs}
        self.units = {k: DispatchableModel(program, d) for k, d in members.dispatchables.items()}
        self.generation = CurtailablePowers(program, members.generation_kw, 0.0)
        program.charge([(self.generation.cut, CURTAIL_TIE_BREAK_EUR_MWH)])
        if problem.outlook.shed_weight:
            # The load with the highest number is shed first.
            demand_kw = dict(sorted(demand_kw.items()))
        self.demand = CurtailablePowers(program, demand_kw, problem.shed_eur_mwh)
        self.supplies = [self.generation]
        if self.given_kw:  # Power without a description is spilled only if nothing can absorb it.
            self.supplies += [CurtailablePowers(program, self.given_kw, problem.unserved_eur_mwh)]
        self.fixed_kw = self.generation.total_kw + members.total_kw(self.given_kw)
        self.profile_kw = self.fixed_kw - self.demand.total_kw
        self.out_kw, self.in_kw = self.fixed_kw, self.demand.total_kw
        self.balance = program.equal([(self.demand.cut, 1)], -self.profile_kw)
        self.sources: list[Term] = []  # These terms plus `fixed_kw` are the total injection.
        self.converted: list[Term] = []  # the sources that are outputs of converters
        self.vents: list[Alternative] = []  # for each by-product: none of it is vented
        self.give([(pool.cut, -1) for pool in self.supplies], 0.0)
        for number, store in self.stores.items():
            self.connect(number, store.not_discharging, store.not_charging)
        for number, unit in self.units.items():
            self.give(unit.flows, members.dispatchables[number].most_kw)
            program.injected[number] = [(unit.given, 1)]
        for number, own in self.free.items():
            self.connect(number, own.not_giving, own.not_taking)
        self.jobs = {number: self._serve(number, jobs) for number, jobs in members.jobs.items()}
        if problem.outlook.shed_weight:
            self._shed_in_order()
        elif self.demand.total_kw.any():
            # No load is shed to charge a storage, since the balance phase would undo that.
            not_shedding = is_zero(self.demand.cut, self.demand.total_kw)
            for store in self.stores.values():
                program.add_disjunction(store.not_charging, not_shedding)

    def give(self, terms: list[Term], most_kw: Array | float) -> None:
        """Add an injection of at most `most_kw` to the balance."""
        for columns, value in terms:
            self._program.enter(self.balance, columns, value)
        self.out_kw = self.out_kw + most_kw
        self.sources += terms

    def take(self, terms: list[Term], most_kw: Array | float) -> None:
        """Add a withdrawal of at most `most_kw` to the balance."""
        for columns, value in terms:
            self._program.enter(self.balance, columns, -value)
        self.in_kw = self.in_kw + most_kw

    def connect(self, number: int, not_giving: Alternative, not_taking: Alternative) -> None:
        """Add a component with two flows. Each comes as the alternative that the flow is zero."""
        given = self._program.injected[number] = [(not_giving.columns, 1)]
        taken = self._program.absorbed[number] = [(not_taking.columns, 1)]
        self.give(given, not_giving.reach)
        self.take(taken, not_taking.reach)

    def vent_only_when_not(self, buying: Alternative) -> None:
        """Forbid venting a by-product while the bus buys energy, even at a negative price."""
        for vent in self.vents:
            self._program.add_disjunction(vent, buying)

    def cover_demand_when_off(self, import_limit_kw: Array | float) -> None:
        """Require that other sources meet the remaining demand while a generator is off.

        Every feasible plan meets these rows. Without them, the linear program could keep a
        generator partly on, and pay only that part of its idle fuel.
        """
        program, need_kw = self._program, np.maximum(-self.profile_kw - import_limit_kw, 0.0)
        for unit in self.units.values():
            if (switch := unit.switch) is not None and need_kw.any():
                others = [term for term in self.sources if term is not unit.flows[0]]
                terms = [(columns, np.maximum(value, 0.0)) for columns, value in others]
                first_row = program.shape[0]
                program.at_least([*terms, (self.demand.cut, 1), switch.times(need_kw)], need_kw)
                program.implied_rows[switch.family] = program.rows_since(first_row)

    def _serve(self, number: int, jobs: Jobs) -> Index:
        """Add a flexible load's jobs, such as cars to charge, and return their power variables."""
        program, problem, count = self._program, self._program.problem, len(jobs.most_kwh)
        power = program.variables(len(jobs.job), jobs.limit_kw, cost=-STORED_TIE_BREAK_EUR_MWH)
        share = 1.0 if problem.serve_most else JOB_PENALTY_SHARE
        weight = share * problem.outlook.shed_weight.get(number, 1.0)
        short = program.slacks(count, weight * problem.unserved_eur_mwh / program.hours)
        needs = program.rows(count, [(short, 1)], jobs.least_kwh, jobs.most_kwh)
        program.enter(needs[jobs.job], power, program.hours)
        program.enter(self.balance[jobs.step], power, -1)
        self.in_kw = self.in_kw + jobs.per_step_kw(jobs.limit_kw, program.steps)
        return power

    def _shed_in_order(self) -> None:
        """Add a higher penalty on unserved load beyond the demand of all less important loads."""
        program, problem, lighter_kw = self._program, self._program.problem, self.demand.total_kw
        tiers_kw = shed_tiers_kw(problem.outlook, self.demand.powers_kw)
        for (weight, tier_kw), lighter in zip(tiers_kw.items(), [*tiers_kw, 1.0][1:], strict=False):
            lighter_kw = lighter_kw - tier_kw
            beyond = program.slacks(len(tier_kw), (weight - lighter) * problem.unserved_eur_mwh)
            program.at_most([(self.demand.cut, 1), (beyond, -1)], lighter_kw)

    def cuts_kw(self, solution: Array) -> dict[int, Array]:
        """Return the powers of generators and loads where the plan reduces them, else NaN."""
        power_kw: dict[int, Array] = {}
        for pool in (*self.supplies, self.demand):
            sign = -1 if pool is self.demand else 1
            for number, left_kw in pool.left_kw(solution).items():
                cut_kw = np.where(left_kw < pool.powers_kw[number] * (1 - 1e-9), left_kw, np.nan)
                power_kw[number] = np.fmax(sign * cut_kw, power_kw.get(number, np.nan))
        return power_kw

    def beyond_kw(self, solution: Array) -> Array:
        """Return the surplus power that nothing can absorb, minus the unserved load, in kW."""
        spilt_kw = sum(solution[pool.cut] for pool in self.supplies[1:])
        return np.asarray(spilt_kw - solution[self.demand.cut])
