"""A dispatchable generator, such as a diesel set, in the optimisation model.

Variables and constraints::

    min_load[t] on[t] <= made[t] <= rating[t] on[t],   on[t] = 0 or 1
    given[t] = made[t] - dumped[t],   dumped[t] <= min_load[t] on[t] with a dump load, else 0
    cost[t] = h (energy_cost[t] made[t] + running_cost[t] on[t])

Start costs, and limits on starting and stopping, are in `unit_commitment`.
"""

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Dispatchable
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.problem import CURTAIL_TIE_BREAK_EUR_MWH
from cosim.planning.program import Term, is_zero
from cosim.planning.unit_commitment import OnOffVariable, add_unit_commitment, needs_unit_commitment


class DispatchableModel:
    """One generator. `given` is its power at the bus."""

    def __init__(self, program: DispatchProgram, machine: Dispatchable[Array]) -> None:
        most_kw, least_kw = machine.most_kw, machine.least_kw
        # Between plans with equal cash, burning less fuel matters more than curtailing less.
        self.given = made = program.per_step(most_kw, cost=100 * CURTAIL_TIE_BREAK_EUR_MWH)
        program.earnings["costs"].append((made, -machine.cost_eur_mwh))
        # `given`, as the terms that the generator's on/off state bounds
        self.flows: list[Term] = [(made, 1)]
        self.switch: OnOffVariable | None = None
        if machine.dumps:
            # The rows of an on/off state already bound `given`. Bounds that repeat them would take
            # a share of their duals, which weakens the Lagrangian bound.
            is_bounded = machine.running_eur_h.any() and not program.problem.sizing
            spare_kw = most_kw * (machine.cost_eur_mwh >= 0) * is_bounded
            self.given = program.per_step(most_kw + spare_kw, -spare_kw, -CURTAIL_TIE_BREAK_EUR_MWH)
            # Making more than the minimum only to dump it pays only if the energy cost is negative.
            dump_kw = np.where(machine.cost_eur_mwh < 0, most_kw, least_kw)
            dumped = program.per_step(dump_kw)
            self.flows.append((dumped, -1))
            program.equal([(self.given, -1), *self.flows], 0.0)
        committed = needs_unit_commitment(program, machine)
        if not (committed or machine.running_eur_h.any()):
            program.add_minimum_load(is_zero(made, most_kw), least_kw)
            return
        self.switch = switch = OnOffVariable(program, least_kw, most_kw)
        if machine.dumps:
            program.at_most([(dumped, 1), switch.times(-dump_kw)], 0.0)
        program.at_most([(made, 1), switch.times(-most_kw)], 0.0)
        program.at_most([(made, -1), switch.times(least_kw)], 0.0)
        program.earnings["costs"].append(switch.times(-machine.running_eur_h * 1000))
        if committed:
            if switch.lacks_minimum_load() or (machine.dumps and machine.limits_starts):
                switch.require_power_when_on(program, self.given, most_kw)
            add_unit_commitment(program, machine, [switch], direction=0)
