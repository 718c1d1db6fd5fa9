"""The checks that compare whole runs: repeated, resumed, compiled, or fed with signals."""

import collections
import contextlib
import copy
import functools
import json
import math
import pickle
import random
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import attrs
import numpy as np
import pytest

from cosim.base.errors import InputError
from cosim.base.schema import Series, key
from cosim.engine.compiler.fingerprint import CompileError
from cosim.engine.compiler.loop_spec import LoopSpec
from cosim.engine.run import Run
from cosim.model.component import Component
from cosim.model.step import Role, Tick
from cosim.results.result import Result
from cosim.studies.simulation import Simulation, run
from cosim.testing.cases import NAME, ComponentCase, ControllerCase, leaves
from cosim.testing.counterexamples import CheckFailed, UnusableCase
from cosim.testing.driver import changed_field, fingerprint
from cosim.testing.strategies import KeyPath, replaced

Case = ComponentCase | ControllerCase
_LEAK_REMEDY = (
    "keep everything that changes in State, and nothing in the class, a module or a default "
    "value; create the State's arrays and lists in start"
)
_RANDOM_REMEDY = f"draw random numbers in prepare, from a seed that is a key; {_LEAK_REMEDY}"
_FRAMEWORK_MODULES = ("cosim.model.", "builtins", "typing")  # These hold no data of a model.
_DATA = (int, float, type(None), list, dict, set, collections.deque, np.ndarray)
_RANDOM_GENERATORS = (random.Random, np.random.Generator, np.random.RandomState)


def _difference(
    first: Result, second: Result, tolerance: float = 1e-12, *ignored: str
) -> str | None:
    """Return where two results first differ by more than a relative tolerance, or None.

    The default allows for a planner's kernel, which may switch from Python to compiled code between
    runs. Summary keys that start with a text in `ignored` are not compared.
    """
    tables = first.timeseries, second.timeseries
    if list(tables[0]) != list(tables[1]):
        return f"the columns are {list(tables[0])} and {list(tables[1])}"
    one, other = (table.to_numpy(float) for table in tables)
    size = np.abs(np.nan_to_num(one, posinf=0.0, neginf=0.0)).max(axis=0, initial=1.0)
    apart = ~np.isclose(one, other, rtol=0.0, atol=tolerance * size, equal_nan=True)
    if apart.any():
        row, column = np.argwhere(apart)[0]
        values = f"{one[row, column]:.12g} and {other[row, column]:.12g}"
        return f"{tables[0].columns[column]} at {first.clock.label(row)} is {values}"
    metrics = dict(leaves(second.summary))
    for name, a in leaves(first.summary):
        b: Any = metrics.get(name)
        close = isinstance(a, float) and isinstance(b, float)
        close = close and math.isclose(a, b, rel_tol=tolerance, abs_tol=1e3 * tolerance)
        if a != b and not close and not name.startswith(("engine", *ignored)):
            return f"the summary's {name} is {a!r} and {b!r}"
    return None


class RunsAreIndependent:
    """The check that a run's result is repeatable, and does not depend on any other run.

    One run can leak to another through the data in the model's classes and modules. An earlier
    check may already have changed that data, so it is copied here, before any check runs.
    """

    def __init__(self, cls: Any) -> None:
        self._other: Case | None = None  # the last case that passed
        self._originals: list[tuple[Any, str, Any]] = []
        bases = (*cls.__mro__, *cls.State.__mro__)
        classes = {base for base in bases if not base.__module__.startswith(_FRAMEWORK_MODULES)}
        modules = {sys.modules[c.__module__] for c in classes if c.__module__ in sys.modules}
        for owner in (*classes, *modules):
            for name, value in list(vars(owner).items()):
                if isinstance(value, _DATA + _RANDOM_GENERATORS) and not name.startswith("__"):
                    with contextlib.suppress(Exception):  # It may hold a lock or an open file.
                        self._originals.append((owner, name, copy.deepcopy(value)))

    @contextlib.contextmanager
    def _with_original_data(self) -> Iterator[None]:
        """Run the enclosed code with fresh copies of the data, and then put the data back."""
        with pytest.MonkeyPatch.context() as patch:
            for owner, name, value in self._originals:
                patch.setattr(owner, name, copy.deepcopy(value))
            yield

    def __call__(self, case: Case) -> None:
        """Run a case alone, and then while the previous case runs too."""
        with self._with_original_data():
            scenario = case.scenario()
            alone = run(scenario, "python")
        with self._with_original_data():
            other = Simulation((self._other or case).scenario(), "python")
            other.advance(other.scenario.time.steps // 2)
            disturbed = Simulation(case.scenario(), "python")
            disturbed.advance(scenario.time.steps // 3)
            other.advance()
            disturbed.advance()
            leak = _difference(alone, disturbed.result())
            repeated = _difference(alone, run(scenario, "python"))
        if leak or repeated:
            with self._with_original_data():
                fresh = _difference(alone, run(case.scenario(), "python"))
            if fresh:
                raise CheckFailed(f"in two runs of equal scenarios, {fresh}", _RANDOM_REMEDY)
            how = "in two runs of one scenario" if repeated else "alone and beside another run"
            raise CheckFailed(f"state leaks between runs: {how}, {repeated or leak}", _LEAK_REMEDY)
        self._other = case


def parameters_unchanged(case: Case) -> None:
    """Check that a run changes no field of the model after `prepare` has set it up."""
    scenario = case.scenario()
    part = scenario.parts[NAME] if isinstance(case, ComponentCase) else scenario.controller_part
    before = fingerprint(part.model)
    run(scenario, "python")
    if name := changed_field(before, part.model):
        remedy = "move it into State, since one prepared model serves every run of its scenario"
        raise CheckFailed(f"a run changes self.{name}", remedy)


def through_pickle(value: Any) -> Any:
    """Return a copy that has been pickled and unpickled, as it is for a worker process."""
    try:
        return pickle.loads(pickle.dumps(value))
    except Exception as error:
        raise CheckFailed(
            f"it cannot be pickled: {error}",
            "define the class at the top of a module, and keep lambdas, open files and handles out "
            "of its fields and State, since sizing and sweeps send it to other processes",
        ) from None


def pickles(case: Case) -> None:
    """Check that a run resumed from a pickled snapshot gives the same result."""
    simulation = Simulation(case.scenario(), "python")
    simulation.advance(simulation.scenario.time.steps * 3 // 8)
    snapshot = simulation.snapshot()
    simulation.advance()
    resumed = through_pickle(snapshot).resume()
    resumed.advance()
    if found := _difference(simulation.result(), resumed.result()):
        raise CheckFailed(
            f"in a whole run and one resumed from a pickled snapshot, {found}",
            "keep all that changes in State, in values that survive copying and pickling",
        )


def engines_agree(digests: list[str], case: Case) -> None:
    """Check that a model compiles, and that both engines give the same result.

    Compiling takes seconds, so only cases that can reuse the first case's machine code are
    compared. `digests` collects the identities of the machine code of all cases so far.
    """
    scenario = case.scenario()
    try:
        digests.append(LoopSpec(scenario.plant, Run.start(scenario.plant)).digest)
        if digests[-1] != digests[0]:
            raise UnusableCase("its shape differs from the first")
        simulation = Simulation(scenario, "compiled")
    except (CompileError, InputError) as error:
        raise CheckFailed(
            str(error).partition("\nCorrect that")[0],
            "rewrite that code with numbers, arrays and plain functions; or waive this check, and "
            "the model then runs on the Python engine",
        ) from None
    simulation.advance()
    if found := _difference(run(scenario, "python"), simulation.result(), 1e-9):
        raise CheckFailed(
            f"on the Python and the compiled engine, {found}",
            "compiled code has 64-bit integers and its own random numbers, and it treats global "
            "values as constants; do not rely on any of these",
        )


def check_summary(case: ComponentCase) -> None:
    """Check that the summary of a finished and of an unfinished run can be saved as JSON."""
    simulation = Simulation(case.scenario(), "python")
    for steps in (5, None):
        simulation.advance(steps)
        json.dumps(simulation.result().summary, allow_nan=False)


def check_signals(wanted: Mapping[KeyPath, str], case: ComponentCase) -> None:
    """Check that the component behaves the same when a time series arrives as a signal."""
    model: Any = case.scenario().parts[NAME].model
    keys, senders = case.keys, {}
    for number, (path, signal) in enumerate(wanted.items()):
        column, values = signal.rpartition(".")[2], model
        for name in path:
            values = values[name] if isinstance(name, int) else getattr(values, name)
        senders[f"sender{number}"] = {"type": _player_of(column), "values": values}
        keys = replaced(keys, path, {"signal": f"sender{number}.{column}"})
    try:
        signalled = run(attrs.evolve(case, keys=keys).scenario(**senders), "python")
    except UnusableCase as error:
        raise CheckFailed(
            f"the signal is refused: {error}",
            "read the key only in offer or step, and do not use its values in prepare",
        ) from None
    plain = run(case.scenario(**senders), "python")
    if found := _difference(plain, signalled, 1e-9, "assumptions", "notes", "warnings"):
        raise CheckFailed(
            f"with a series and with the same values as a signal, {found}",
            "read a signal only at tick.index, since its later values do not exist yet",
        )


@functools.cache
def _player_of(column: str) -> Callable[..., Component]:
    """Return a component class that plays a time series back as the state named `column`."""

    @attrs.frozen(kw_only=True)
    class Player(Component):
        role = Role.PORTLESS
        values: Series = key("The state's value at the start of each time step.")
        State = attrs.make_class("State", [column])  # type: ignore[assignment]

        def start(self) -> Any:
            return self.State(float(self.values[0]))

        def step(self, state: Any, power_kw: float, tick: Tick) -> None:
            setattr(state, column, float(self.values[min(tick.index + 1, len(self.values) - 1)]))

    return Player
