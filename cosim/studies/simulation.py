"""Running a scenario: in one call, or a step at a time."""

import copy
import datetime as dt
import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import attrs

from cosim.base.code import Stamp
from cosim.base.errors import InputError, RunError, suggest
from cosim.base.progress import Progress
from cosim.engine.choice import EngineName, choose
from cosim.engine.python import PythonEngine
from cosim.engine.run import Run
from cosim.engine.scheduler import Scheduler
from cosim.engine.view import RunView
from cosim.model.controller import Bus
from cosim.model.step import Offer, Tick
from cosim.model.view import View
from cosim.money.economics import with_economics
from cosim.results.recording import Ledger
from cosim.results.result import Result
from cosim.results.summary import summarise
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.studies.life.course import course_of
from cosim.studies.life.years import Lap, Life


def run(
    scenario: Scenario, engine: EngineName = "auto", *, progress: Progress | None = None
) -> Result:
    """Simulate the whole span, and the later years of a simulated life.

    `progress` is called with the steps done and their total, which grows if later years follow.
    """
    simulation = Simulation(scenario, engine)
    simulation.advance(progress=progress)
    return simulation.result(progress=progress)


@attrs.frozen(eq=False)
class Snapshot:
    """A simulation at one step. It can be pickled, and resumed any number of times."""

    _stamp: Stamp  # first, so that it is unpickled before the rest
    _scenario: Scenario
    _engine: EngineName
    _run: Run

    def resume(self) -> "Simulation":
        simulation = object.__new__(Simulation)
        plant = self._scenario.plant
        simulation._begin(self._scenario, self._engine, plant, copy.deepcopy(self._run))
        return simulation


class Simulation:
    """A run that its caller advances, with the scenario's controller or its own set-points."""

    def __init__(self, scenario: Scenario, engine: EngineName = "auto") -> None:
        if not isinstance(scenario, Scenario):
            raise InputError(f"a Scenario is needed, not {scenario!r}; read one with cosim.load")
        plant = scenario.plant
        self._begin(scenario, engine, plant, Run.start(plant))

    def _begin(self, scenario: Scenario, engine: EngineName, plant: Plant, run: Run) -> None:
        plant = run.bind(plant)
        self.scenario, self._asked, self._plant, self._run = scenario, engine, plant, run
        self._scheduler = Scheduler(plant, run)
        self._engine, self._reason = choose(engine, plant, run)
        self._setpoints_kw: dict[int, float] = {}
        self._failed = False
        self._life: dict[str, Any] | None = None

    @property
    def index(self) -> int:
        """The number of the next step."""
        return self._run.index

    @property
    def time(self) -> dt.datetime:
        """When the next step starts."""
        return self._plant.clock.time(self.index)

    @property
    def done(self) -> bool:
        return self.index == self._plant.clock.steps

    @property
    def view(self) -> View:
        """States, forecasts and published prices, as a controller would see them now."""
        return RunView(self._plant, self._run)

    def offers(self) -> dict[str, Offer]:
        """What each component can do in the next step."""
        self._check_open()
        self._scheduler.wake()
        offers, tick = {}, self._plant.tick(self.index)
        for k, part in enumerate(self._plant.members):
            offer = part.model.offer(self._run.states[k], tick)
            off = Offer(0.0, 0.0, soc=offer.soc, grid_charging=offer.grid_charging)
            offers[part.name] = off if self._run.outages[k] else offer
        return offers

    def step(self, setpoints_kw: Mapping[str, float] | None = None) -> dict[str, float]:
        """Run one step and return each component's power.

        Without set-points the controller decides; with them, the others keep their natural power.
        """
        self._check_open()
        engine = self._engine
        if setpoints_kw is not None:
            self._setpoints_kw = dict(map(self._setpoint, setpoints_kw.items()))
            engine, self._run.steered = self._outside, True
        self._advance(engine, self.index + 1, None)
        members = enumerate(self._plant.members)
        return {part.name: float(self._run.row(k, "power")[-1]) for k, part in members}

    def advance(self, steps: int | None = None, *, progress: Progress | None = None) -> None:
        """Let the controller run this many steps, or to the end."""
        end = self._plant.clock.steps
        self._advance(
            self._engine, end if steps is None else min(self.index + steps, end), progress
        )

    def snapshot(self) -> Snapshot:
        return Snapshot(Stamp("snapshot"), self.scenario, self._asked, copy.deepcopy(self._run))

    def result(self, *, progress: Progress | None = None) -> Result:
        """The result of the steps so far. At the end, a simulated life runs its other years."""
        if not self.index:
            raise RunError("no step has run yet")
        scenario, run = self.scenario, self._run
        outcome = summarise(scenario, self._plant, run, self._engine.name, self._reason)
        summary, clock, columns, entries = outcome
        if self.done and not run.steered and (course := course_of(scenario, summary)):
            if self._life is None:
                first = Lap(self._plant, run, outcome)
                self._life = Life(scenario, course, self._asked, first, progress).simulate()
            warnings = summary["warnings"] + self._life["warnings"]
            summary = {**summary, "warnings": warnings, "life": self._life}
        if scenario.economics is not None:
            summary = with_economics(summary, scenario.economics)
        return Result(summary, clock, columns, Ledger(entries, clock))

    def _advance(self, engine: Any, stop: int, progress: Progress | None) -> None:
        if self._failed:
            raise RunError(
                "this simulation stopped within a step; resume a snapshot, or start anew"
            )
        self._failed = True
        try:
            self._scheduler.advance(engine, stop, progress)
        except BaseException:
            self._run.free_resources(self._plant)
            raise
        self._failed = False

    def _check_open(self) -> None:
        if self.done:
            raise RunError(f"the run has ended at {self._plant.clock.label(self.index)}")

    def _setpoint(self, item: tuple[str, float]) -> tuple[int, float]:
        name, power_kw = item
        names = [part.name for part in self._plant.members[: self._plant.grid]]
        if name not in names:
            raise InputError(f"'{name}' takes no set-point; {suggest(str(name), names)}")
        if not isinstance(power_kw, numbers.Real) or math.isnan(power_kw):
            raise InputError(f"the set-point for '{name}' must be a number, not {power_kw!r}")
        return names.index(name), float(power_kw)

    @functools.cached_property
    def _outside(self) -> PythonEngine:
        def decide(controller: Any, state: Any, bus: Bus, tick: Tick) -> None:
            for number, power_kw in self._setpoints_kw.items():
                bus.setpoints_kw[number] = power_kw

        return PythonEngine.steered(self._plant, self._run, decide)
