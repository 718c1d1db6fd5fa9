"""Select the engine: the requested one, or for `auto` the one expected to finish first."""

import collections
from typing import Any, Literal, get_args

import attrs

from cosim.base.errors import InputError, suggest
from cosim.base.progress import Progress
from cosim.engine.compiler.compiled import CompiledEngine, was_compiled_here
from cosim.engine.compiler.fingerprint import CompileError
from cosim.engine.compiler.loop_spec import LoopSpec, bus_folder
from cosim.engine.compiler.toolchain import code_folder, numba_is_imported
from cosim.engine.python_engine import PythonEngine
from cosim.engine.run import Run
from cosim.engine.scheduler import Scheduler
from cosim.engine.stepper import Engine
from cosim.scenario.plant import Plant

EngineName = Literal["auto", "python", "compiled"]

# Rough run times. Only their ratios matter, and those vary little between machines.
_PYTHON_S_PER_MODEL_STEP = 2e-6  # between that of the rules and that of a planner
_START_NUMBA_S = 0.45
_LOAD_S = 0.03
# These are half of the real times, because every later process also gains from the compiled code.
_COMPILE_S = 0.85
_COMPILE_S_PER_GROUP = 0.125
_PYTHON_BUSES_FACTOR = 5.0
_COMPILE_BUSES_S = 15.0  # The code for several buses is compiled once for all plants.

# By plant shape (see `shape`): the time that the Python engine needs for this process's past and
# announced runs. A shape is compiled once this time reaches the cost of compiling. So a series of
# runs that was not announced takes at most three times as long as with the best choice.
_spent_s: dict[str, float] = collections.defaultdict(float)


@attrs.define
class Workload:
    """The number of runs that a study is known to need. The number may grow during the study."""

    runs: int = 1
    _counted: dict[str, int] = attrs.field(factory=dict, init=False)

    def __reduce__(self) -> tuple[type, tuple[int]]:
        return Workload, (self.runs,)  # Another process has counted nothing yet.

    def newly_announced(self, digest: str) -> int:
        """Return how many runs have not yet counted towards compiling this plant shape."""
        before = self._counted.get(digest, 0)
        self._counted[digest] = max(self.runs, before)
        return self._counted[digest] - before


class PlantRunner:
    """A runner that counts its runs, so that the engine "auto" compiles when that saves time."""

    def __init__(self, asked: EngineName, workload: Workload) -> None:
        self._asked, self._workload = asked, workload
        self.chosen = "", ""  # the name of the last run's engine, and why it was selected

    def run(
        self,
        plant: Plant,
        states: list[Any] | None = None,
        stop: int | None = None,
        progress: Progress | None = None,
    ) -> tuple[Plant, Run]:
        """Simulate a plant, and return the plant with its signals bound, and the run.

        Args:
            plant: The plant to simulate.
            states: The states to start from. By default each model starts from its initial state.
            stop: The time step before which the run stops. By default it runs to the end.
            progress: Called with the number of finished time steps and their total.
        """
        run = Run.start(plant, states)
        plant = run.bind(plant)
        engine, reason = select_engine(self._asked, plant, run, self._workload)
        self.chosen = engine.name, reason
        Scheduler(plant, run).advance(engine, stop or plant.clock.steps, progress)
        return plant, run


def check_engine(asked: EngineName) -> None:
    """Raise `InputError` if `asked` is not the name of an engine."""
    if asked not in get_args(EngineName):
        advice = suggest(str(asked), get_args(EngineName))
        raise InputError(f"engine: {asked!r} is unknown; {advice}")


def select_engine(
    asked: EngineName, plant: Plant, run: Run, workload: Workload | None = None
) -> tuple[Engine, str]:
    """Return the engine for a run, and the reason why it was selected.

    Raises:
        InputError: If the compiled engine is requested and the plant cannot be compiled.
    """
    check_engine(asked)
    if asked == "python":
        return PythonEngine(plant, run), "asked for"

    try:
        spec = LoopSpec(plant, run)
        if asked == "auto" and not _compiling_pays(spec, plant, run, workload or Workload()):
            return PythonEngine(plant, run), "it finishes before the compiled engine could start"
        engine = CompiledEngine(spec, run)
    except CompileError as error:
        if asked == "compiled":
            raise InputError(f"{error}\nCorrect that, or use the auto or python engine.") from None
        return PythonEngine(plant, run), str(error)
    return engine, "asked for" if asked == "compiled" else "it finishes first"


def _compiling_pays(spec: LoopSpec, plant: Plant, run: Run, workload: Workload) -> bool:
    """Return whether compiling or loading the loop is expected to be faster than Python."""
    if was_compiled_here(spec):
        return True
    steps = (plant.clock.steps - run.index) * workload.newly_announced(spec.digest)
    python_s = steps * len(plant.parts) * _PYTHON_S_PER_MODEL_STEP
    _spent_s[spec.digest] += python_s * (_PYTHON_BUSES_FACTOR if run.shape.networked else 1.0)
    compile_s = _COMPILE_S + len(spec.groups) * _COMPILE_S_PER_GROUP
    ready_s = _LOAD_S if code_folder("loops", spec.digest).exists() else compile_s
    if not all(bus_folder(function).exists() for function in spec.bus_functions):
        ready_s += _COMPILE_BUSES_S
    start_s = 0.0 if numba_is_imported() else _START_NUMBA_S
    return _spent_s[spec.digest] >= ready_s + start_s
