"""Unit commitment: the on/off state of a machine, its starts, and its up and down times.

With U the minimum run time and D the minimum down time, in steps::

    on[t] = 0  or  on[t] = 1
    start[t] >= on[t] - on[t-1]
    start[t-U+1] + ... + start[t] <= on[t]      starts before an outage are left out
    start[t-D+1] + ... + start[t] <= 1 - on[t-D]
    sum over a day of start[t] <= max_starts_per_day
    power[t] >= 0.001 rating[t] on[t]           a machine at zero power counts as off
    cost[t] = start_cost start[t]

A run that began before the window must go on, with a penalty for stopping early. In the program,
`on` and `start` are multiplied by the machine's size, so that all variables are of similar size.
"""

import math

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Committable
from cosim.planning.cycle_limit import daily_limit
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.problem import MUST_RUN_PENALTY_SHARE
from cosim.planning.program import Index, Term, at_least, is_zero
from cosim.planning.structure import CommitmentStructure

_DURATION_TOLERANCE_H = 1e-9
_SMALLEST_LOAD_SHARE = 1e-3


class OnOffVariable:
    """The state of a machine in each step: `on` is 0 if it is off, and `size_kw` if it is on."""

    def __init__(self, program: DispatchProgram, least_kw: Array, most_kw: Array) -> None:
        self.size_kw = float(most_kw.max()) or 1.0
        self.able = most_kw > 0
        self.least_share = least_kw / self.size_kw
        self.on = program.per_step(self.size_kw * self.able)
        # The LP relaxation sets `on` to the load share, so a value near the minimum load means on.
        rounding_threshold = min(max(float(self.least_share.max()) * 0.7, 0.02), 0.5)
        is_off, is_on = is_zero(self.on, self.size_kw), at_least(self.on, self.size_kw)
        self.family = program.add_disjunction(is_off, is_on, rounding_threshold)

    def times(self, value: Array | float) -> Term:
        """Return the term that is `value` while the machine is on, and 0 while it is off."""
        return self.on, value / self.size_kw

    def require_power_when_on(self, program: DispatchProgram, power: Index, most_kw: Array) -> None:
        """Keep a plan from avoiding a start by staying on at zero power."""
        program.at_most([(power, -1), self.times(_SMALLEST_LOAD_SHARE * most_kw)], 0.0)

    def lacks_minimum_load(self) -> bool:
        """Return whether the machine could be on at zero power in some step."""
        return bool((self.least_share[self.able] <= 0).any())


def needs_unit_commitment(program: DispatchProgram, machine: Committable) -> bool:
    """Return whether a machine's state in one step constrains the next. Sizing ignores that."""
    lasting = machine.min_run_h > program.hours + _DURATION_TOLERANCE_H
    counts_starts = machine.start_cost_eur > 0 or machine.limits_starts
    return not program.problem.sizing and (lasting or counts_starts)


def add_unit_commitment(
    program: DispatchProgram, machine: Committable, switches: list[OnOffVariable], direction: int
) -> None:
    """Add a machine's up time, down time, daily limit and start costs.

    `switches` has one on/off variable for each direction of the machine. If the machine is on at
    the start of the window, it runs in the one with the index `direction`.
    """
    hours, was_on, first_row = program.hours, machine.run_h > 0, program.shape[0]
    running, size_kw = switches[direction], switches[0].size_kw
    up_steps, down_steps = _steps(machine.min_run_h, hours), _steps(machine.min_down_h, hours)
    owed_steps = _owed_steps(machine, hours)
    early_stop_cost = np.where(running.able, np.inf, 0.0)
    starts = [_starts(program, [switch], was_on and switch is running) for switch in switches]
    if up_steps > 1:
        for switch, started in zip(switches, starts, strict=True):
            _stay_on(program, switch, started, up_steps)
        # An outage ends the run that began before the window.
        if count := was_on * int(np.logical_and.accumulate(running.able[:owed_steps]).sum()):
            early_stop_cost[:count] = _finish_run(program, running, switches, count)
    paid = starts[0] if len(switches) == 1 else _starts(program, switches, was_on)
    if machine.min_down_h > 0:  # The machine stays off after each stop.
        upper_kw = np.full(program.steps, size_kw)
        upper_kw[: down_steps if was_on else owed_steps] = 0.0
        rows = program.rows(program.steps, [], -np.inf, upper_kw)
        for back in range(min(down_steps, program.steps)):
            program.enter(rows[back:], paid[: program.steps - back], 1)
        for switch in switches:
            earlier = switch.on[: max(program.steps - down_steps, 0)]
            program.enter(rows[down_steps:], earlier, size_kw / switch.size_kw)
    if len(switches) == 1:
        structure = CommitmentStructure(
            family=running.family,
            starts=paid,
            size_kw=size_kw,
            up_steps=max(up_steps, 1),
            down_steps=max(down_steps, 1),
            was_on=was_on,
            owed_steps=owed_steps,
            early_stop_cost=early_stop_cost,
            rows=program.rows_since(first_row),
        )
        program.machines.append(structure)
    if machine.max_starts_per_day is not None:
        day, left = daily_limit(program.outlook, machine.max_starts_per_day, machine.starts_today)
        days = program.rows(len(left), [], -np.inf, np.floor(left) * size_kw)
        program.enter(days[day], paid, 1)
    program.earnings["costs"].append((paid, -machine.start_cost_eur * 1000 / hours / size_kw))


def _steps(duration_h: float, hours: float) -> int:
    """Return the number of time steps that cover a duration, or 0 if it is not positive."""
    return max(math.ceil(duration_h / hours - _DURATION_TOLERANCE_H), 0)


def _owed_steps(machine: Committable, hours: float) -> int:
    """Return for how many steps a machine must stay on, or off, from the start of the window."""
    if machine.run_h > 0:
        return _steps(machine.min_run_h - machine.run_h, hours)
    return 0 if machine.off_h is None else _steps(machine.min_down_h - machine.off_h, hours)


def _starts(program: DispatchProgram, switches: list[OnOffVariable], was_on: bool) -> Index:
    """Add variables that are at least each change from off to on, in the first switch's scale."""
    size_kw = switches[0].size_kw
    starts, lowest_kw = program.per_step(size_kw), np.zeros(program.steps)
    lowest_kw[0] = -size_kw * was_on
    rows = program.at_least([(starts, 1), *(s.times(-size_kw) for s in switches)], lowest_kw)
    for switch in switches:
        program.enter(rows[1:], switch.on[:-1], size_kw / switch.size_kw)
    return starts


def _stay_on(program: DispatchProgram, switch: OnOffVariable, starts: Index, up_steps: int) -> None:
    """Keep the machine on for its minimum run time after each start, unless an outage stops it."""
    rows = program.rows(program.steps, [(switch.on, -1)], -np.inf, 0.0)
    steps = np.arange(program.steps)
    since_outage = steps - np.maximum.accumulate(np.where(switch.able, -1, steps))
    for back in range(min(up_steps, program.steps)):
        bound = steps[since_outage > back]
        program.enter(rows[bound], starts[bound - back], 1)


def _finish_run(
    program: DispatchProgram, switch: OnOffVariable, all_ways: list[OnOffVariable], count: int
) -> Array:
    """Continue a run for `count` more steps, or for as long as the buses can take its power.

    Returns the penalty on being off in each of those steps.
    """
    penalty = MUST_RUN_PENALTY_SHARE * program.problem.penalty_eur_mwh * switch.least_share[:count]
    stopped = program.slacks(count, penalty, switch.size_kw)
    program.at_least([(switch.on[:count], 1), (stopped, 1)], switch.size_kw)
    program.at_most([(stopped[:-1], 1), (stopped[1:], -1)], 0.0)
    for other in all_ways:
        if other is not switch:  # The machine reverses only after standing still for a step.
            rows = program.rows(count, [(other.on[:count], 1)], -np.inf, 0.0)
            program.enter(rows[1:], stopped[:-1], -other.size_kw / switch.size_kw)
    return penalty
