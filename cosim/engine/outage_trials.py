"""Simulate a grid outage that starts at each time step of a finished run.

Each trial starts from the states that the run had at its first step. It ends when a critical load
is short of power, or after the longest duration that was asked for.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.engine.compiler.compiled import CompiledEngine
from cosim.engine.engine_selection import EngineName, Workload, select_engine
from cosim.engine.run import Run
from cosim.engine.scheduler import Scheduler
from cosim.engine.stepper import advance
from cosim.model.context import Provenance
from cosim.model.controller import Controller
from cosim.model.step import Role
from cosim.scenario.columns import UNSERVED, columns_of
from cosim.scenario.parts import describe_exception
from cosim.scenario.plant import Plant

Integers = NDArray[np.int64]
SetStates = Callable[[None, None, int, Array], None]

_SHORTAGE_TOLERANCE = 1e-7  # a share of the demand, or of 1 kW if the demand is smaller


class StateNotCopied(Exception):
    """The error for a component whose state cannot be copied, so that no trial can start."""


class Trials(NamedTuple):
    """The arrays that the loop over all trials reads and writes."""

    table: Array  # of the run in which the trials take place, as [row, step]
    outages: Integers  # of the same run, by component
    offline: NDArray[np.bool_]  # [step, component]
    state_rows: Integers  # the rows of `table` that record the states
    first_states: Array  # [state, step]: the values with which a trial starts at that step
    scratch: Array  # space for one value of each state
    loads: Integers  # for each critical load: its number, its row, and its demand's row or -1
    longest_steps: int
    may_skip: bool  # whether equal recorded states mean that two trials go on alike
    survived_steps: Integers  # the answer, by first step


def trial_loop(run_steps: Any, set_states: Any) -> Callable[[Any, Any, Trials], None]:
    """Return the loop over all trials, which both engines run.

    A trial often reaches the same states as the trial before it, for example when the storage is
    full. From there on both trials are equal, so the later trial skips to the step at which the
    earlier trial stopped. `memory` and `slots` say where the compiled engine keeps the states.
    """

    def loop(memory: Any, slots: Any, trials: Trials) -> None:
        table, rows, steps = trials.table, trials.state_rows, len(trials.survived_steps)
        earlier, reached = trials.scratch, 0
        for start in range(steps):
            set_states(memory, slots, start, trials.first_states[:, start])
            index, stop = start, min(start + trials.longest_steps, steps)
            while index < stop:
                for number in range(len(trials.outages)):
                    trials.outages[number] = trials.offline[index, number]
                for k in range(len(rows)):
                    earlier[k] = table[rows[k], index]
                run_steps(index, index + 1, memory)
                is_short = False
                for number, row, demand_row in trials.loads:
                    demand_kw = -table[demand_row, index] if demand_row >= 0 else 0.0
                    if table[row, index] + demand_kw > _SHORTAGE_TOLERANCE * max(demand_kw, 1.0):
                        is_short = is_short or not trials.outages[number]
                if is_short:
                    break
                skips = trials.may_skip and index + 1 < reached
                for k in range(len(rows)):
                    skips = skips and earlier[k] == table[rows[k], index]
                index += 1
                if skips:
                    index = reached
                    for k in range(len(rows)):
                        earlier[k] = table[rows[k], index - 1]
                    set_states(memory, slots, index, earlier)
            trials.survived_steps[start], reached = index - start, index

    return loop


def survived_steps(
    plant: Plant, run: Run, first: list[Any], rule: Controller, longest: int, asked: EngineName
) -> Integers:
    """Return for how many steps all critical load is served if the grid fails at each step.

    The count stops at `longest` steps, and at the end of the run.

    Args:
        plant: The plant of the run, with its signals not yet bound.
        run: The finished run.
        first: A copy of the states with which the run started.
        rule: The controller that runs the plant during an outage.
        longest: The number of time steps of the longest outage.
        asked: The engine that the user asked for.

    Raises:
        StateNotCopied: If the state of a component cannot be copied.
        RunError: If a component fails during a trial.
    """
    islanded = _islanded(plant, rule)
    # A signal may come from the controller's state, which stays as it was when the grid failed.
    trial = Run.start(islanded, [*first[:-1], first[-1] if plant.feeds else rule.start()])
    islanded = trial.bind(islanded)
    engine, _ = select_engine(asked, islanded, trial, Workload(longest))
    fields = [(k, name) for k, slot in enumerate(run.shape.slots[:-1]) for name in slot.recorded]
    field_count = sum(len(attrs.fields(type(state))) for state in first[:-1])
    is_recorded = len(fields) == field_count and not plant.feeds
    first_states = np.empty((len(fields), run.index))
    for values, (k, name) in zip(first_states, fields, strict=True):
        values[0], values[1:] = getattr(first[k], name), run.row(k, f".{name}")[:-1]
    trials = Trials(
        table=trial.table,
        outages=trial.outages,
        offline=~np.column_stack([part.online(run.index) for part in islanded.members]),
        state_rows=np.array([trial.rows[k, f".{name}"] for k, name in fields], np.int64),
        first_states=first_states,
        scratch=np.empty(len(fields)),
        loads=np.array([_shortage_rows(trial, k) for k in plant.critical_loads], np.int64),
        longest_steps=longest,
        may_skip=is_recorded,
        survived_steps=np.zeros(run.index, np.int64),
    )

    def run_steps(index: int, stop: int, _memory: None) -> None:
        trial.index = index
        advance(engine, islanded, trial, stop)

    if not is_recorded:
        trial_loop(run_steps, _state_replayer(plant, first, trial, asked))(None, None, trials)
    elif isinstance(engine, CompiledEngine):
        engine.wrap_loop(trial_loop, fields, trials)
        advance(engine, islanded, trial, run.index)
    else:
        trial_loop(run_steps, _state_writer(trial, fields))(None, None, trials)
    return trials.survived_steps


def _islanded(plant: Plant, rule: Controller) -> Plant:
    """Return the plant under the controller `rule`, without the grid and the non-critical loads."""
    members = list(plant.members)
    for number, part in enumerate(members):
        if part.model.role is Role.GRID or part.model.shed_order is not None:
            members[number] = attrs.evolve(part, outages=(range(plant.clock.steps),))
    controller = attrs.evolve(plant.controller, spec=rule, model=rule, provenance=Provenance())
    return attrs.evolve(plant, members=tuple(members), controller=controller)


def _shortage_rows(trial: Run, number: int) -> tuple[int, int, int]:
    """Return a load's entry of `Trials.loads`. A flexible load records its own unserved power."""
    row, formula = columns_of(Role.LOAD, trial.shape.slots[number].recorded)["unserved_kw"]
    demand_row = trial.rows[number, "natural"] if formula == UNSERVED else -1
    return number, trial.rows[number, row], demand_row


def _state_writer(trial: Run, fields: list[tuple[int, str]]) -> SetStates:
    """Return a function that writes recorded values into the states of the Python engine."""
    kinds = [type(getattr(trial.states[k], name)) for k, name in fields]

    def set_states(_memory: None, _slots: None, _index: int, values: Array) -> None:
        for (k, name), kind, value in zip(fields, kinds, values.tolist(), strict=True):
            setattr(trial.states[k], name, kind(value) if value % 1 == 0 else value)

    return set_states


def _state_replayer(plant: Plant, first: list[Any], trial: Run, asked: EngineName) -> SetStates:
    """Return a function that repeats the run up to a step, and copies its states and signals.

    The table does not record arrays and other objects in a state, nor a signal before its step.
    """
    replay = Run.start(plant, first)
    plant = replay.bind(plant)
    engine, scheduler = select_engine(asked, plant, replay)[0], Scheduler(plant, replay)

    def set_states(_memory: None, _slots: None, index: int, _values: Array) -> None:
        scheduler.advance(engine, index)
        count = len(replay.states) if plant.feeds else len(plant.members)
        try:
            trial.states[:count] = copy.deepcopy(replay.states[:count])
        except Exception as error:
            raise StateNotCopied(describe_exception(error)) from error
        trial.signals[:, index] = replay.signals[:, index]

    return set_states
