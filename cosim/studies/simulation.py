"""Run a scenario, either in one call or one time step at a time."""

import copy
import datetime as dt
import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import attrs

from cosim.base.code import VersionStamp
from cosim.base.errors import InputError, RunError, errors_in, suggest
from cosim.base.progress import Progress
from cosim.engine.engine_selection import EngineName, select_engine
from cosim.engine.python_engine import PythonEngine
from cosim.engine.run import Run
from cosim.engine.scheduler import Scheduler
from cosim.model.controller import Bus
from cosim.model.step import Offer, Role, Tick
from cosim.model.view import View
from cosim.money.economics import AppraisedBaseCase
from cosim.results.result import Result
from cosim.results.step_cash import StepCash, step_cash_sources
from cosim.scenario.scenario import Scenario, base_case_of, base_case_settings, check_is_scenario
from cosim.studies.appraisal import accept_unserved_load, appraised, as_base_case, result_of

# `float` is listed first because the check against `numbers.Real` is slow.
_NUMBER_TYPES = (float, numbers.Real)


def run(
    scenario: Scenario, engine: EngineName = "auto", *, progress: Progress | None = None
) -> Result:
    """Simulate a scenario and return its result.

    With `[economics]`, this also simulates the later project years and the base case, where needed.

    Args:
        scenario: The scenario to simulate.
        engine: "python", "compiled", or "auto" to take the engine that is expected to finish first.
        progress: A function that is called with the number of time steps done and their total. The
            total grows when later project years follow.

    Returns:
        The result, with its summary, time series and ledger.

    Raises:
        InputError: `scenario` is not a `Scenario`, or the requested engine cannot run it.
        RunError: A component or the controller fails during the run.

    >>> round(cosim.run(scenario).summary["cash_eur"]["total"], 2)
    -0.1
    """
    simulation = Simulation(scenario, engine)
    simulation.advance(progress=progress)
    return simulation.result(progress=progress)


@attrs.frozen(eq=False)
class Snapshot:
    """The saved state of a `Simulation` at one time step.

    A snapshot can be pickled, and resumed any number of times.

    >>> simulation = cosim.Simulation(scenario)
    >>> saved = simulation.snapshot()
    >>> simulation.advance()
    >>> saved.resume().index
    0
    """

    # The stamp comes first, so that the version is checked before the rest is unpickled.
    _stamp: VersionStamp = attrs.field(init=False, default=VersionStamp("snapshot"))
    _scenario: Scenario
    _engine: EngineName
    _run: Run

    def resume(self) -> "Simulation":
        """Start a new simulation from the saved time step.

        Returns:
            A simulation that is independent of the snapshot and of the original simulation.
        """
        return _ResumedSimulation(self._scenario, self._engine, copy.deepcopy(self._run))


class Simulation:
    """A run that the caller advances, under the scenario's controller or with its own set-points.

    Args:
        scenario: The scenario to simulate.
        engine: "python", "compiled", or "auto" to take the engine expected to finish first.

    Attributes:
        scenario: The scenario that is being simulated.

    Raises:
        InputError: `scenario` is not a `Scenario`, or the requested engine cannot run it.

    >>> cosim.Simulation(scenario).step({"battery": -2.0})["grid"]
    6.0
    """

    def __init__(self, scenario: Scenario, engine: EngineName = "auto") -> None:
        check_is_scenario(scenario)
        self._begin(scenario, engine, Run.start(scenario.plant))

    def _begin(self, scenario: Scenario, engine: EngineName, run: Run) -> None:
        plant = run.bind(scenario.plant)
        self.scenario, self._requested_engine, self._plant, self._run = scenario, engine, plant, run
        self._scheduler = Scheduler(plant, run)
        self._engine, self._reason = select_engine(engine, plant, run)
        self._setpoints_kw: dict[int, float] = {}
        self._steps = plant.clock.steps
        self._failed = False
        self._last_result: Result | None = None  # It saves simulating the later years again.

    @property
    def index(self) -> int:
        """The index of the next time step, counted from 0."""
        return self._run.index

    @property
    def time(self) -> dt.datetime:
        """The local time at which the next time step starts."""
        return self._plant.clock.time(self.index)

    @property
    def done(self) -> bool:
        """Whether the last time step has been simulated."""
        return self._run.index == self._steps

    @property
    def view(self) -> View:
        """The states, forecasts and published prices that a controller would see now."""
        return self._scheduler.view()

    @property
    def step_cash_eur(self) -> float:
        """The cash in EUR that the last time step added to `cash_eur.total`; 0 before the first.

        It includes the market, contracts, the bill, and what components earn or spend. A monthly or
        yearly charge, such as a demand charge, is assigned to the time steps that increase it.
        """
        index, total_eur = self._run.index - 1, 0.0
        if index >= 0:
            for step_cash in self._step_cash_sources:
                total_eur += step_cash(index)
        return total_eur

    def offers(self) -> dict[str, Offer]:
        """Return the range of power that each component can deliver in the next time step.

        Returns:
            The offer of each component, by name. A component in an outage offers 0 kW.

        Raises:
            RunError: The simulation has ended.
        """
        self._check_open()
        self._scheduler.wake()
        run, offers = self._run, {}
        tick = self._plant.tick(run.index)
        for part, state, in_outage in zip(
            self._plant.members, run.states, run.outages.data, strict=False
        ):
            offer = part.model.offer(state, tick)
            if in_outage:
                offer = Offer(0.0, 0.0, soc=offer.soc, grid_charging=offer.grid_charging)
            offers[part.name] = offer
        return offers

    def step(self, setpoints_kw: Mapping[str, float] | None = None) -> dict[str, float]:
        """Simulate one time step.

        Args:
            setpoints_kw: Set-points in kW by component name; positive values inject into the bus.
                Components that are not listed keep their natural power, which is
                `Offer.natural_kw`. With None, the scenario's controller decides.

        Returns:
            The power of each component in this time step, in kW.

        Raises:
            InputError: A component takes no set-point, or a set-point is not a number.
            RunError: The simulation has ended, or a model fails.
        """
        self._check_open()
        engine, index = self._engine, self._run.index
        if setpoints_kw is not None:
            self._store_setpoints(setpoints_kw)
            engine, self._run.steered = self._setpoint_engine, True
        self._advance(engine, index + 1, None)
        return {name: row[index] for name, row in self._power_rows}

    def advance(self, steps: int | None = None, *, progress: Progress | None = None) -> None:
        """Simulate several time steps under the scenario's controller.

        Args:
            steps: The number of time steps. With None, run to the end of the simulation period.
            progress: A function that is called with the number of time steps done and their total.

        Raises:
            RunError: A component or the controller fails.
        """
        stop = self._steps if steps is None else min(self.index + steps, self._steps)
        self._advance(self._engine, stop, progress)

    def snapshot(self) -> Snapshot:
        """Save the current state of the simulation.

        Returns:
            A snapshot, from which `resume` starts a new simulation.
        """
        return Snapshot(self.scenario, self._requested_engine, copy.deepcopy(self._run))

    def result(self, *, progress: Progress | None = None) -> Result:
        """Return the result of the time steps simulated so far.

        After the last time step, this also simulates the later project years, where needed.

        Args:
            progress: A function that is called with the number of time steps done and their total,
                while the later project years are simulated.

        Returns:
            The result, with its summary, time series and ledger.

        Raises:
            RunError: No time step has been simulated yet, or a model fails in a later year.
        """
        if not self.index:
            raise RunError("no step has run yet; call step or advance before result")
        scenario, result = self.scenario, self._last_result
        if result is None or result.summary["steps"] != self.index:
            chosen, engine = (self._engine.name, self._reason), self._requested_engine
            result = result_of(scenario, self._plant, self._run, chosen, engine, progress)
            result.summary = appraised(scenario, result.summary, self._base_case())
            self._last_result = result
        limits = scenario.sizing.constraints if scenario.sizing else {}
        return accept_unserved_load(result, limits)

    def _base_case(self) -> AppraisedBaseCase | None:
        """Simulate and appraise the base case over the same time steps, if there is one."""
        if base_case_settings(self.scenario) is None:
            return None
        simulation = Simulation(base_case_of(self.scenario), self._requested_engine)
        with errors_in("in the base case"):
            simulation.advance(self.index)
            return as_base_case(self.scenario, simulation.result().summary)

    def _advance(self, engine: Any, stop: int, progress: Progress | None) -> None:
        if self._failed:
            raise RunError(
                "this simulation stopped within a step, so it cannot continue; resume a snapshot, "
                "or start a new simulation"
            )
        self._failed = True
        self._scheduler.advance(engine, stop, progress)
        self._failed = False

    def _check_open(self) -> None:
        if self._run.index == self._steps:
            raise RunError(f"the run has ended at {self._plant.clock.label(self.index)}")

    def _store_setpoints(self, setpoints_kw: Mapping[str, float]) -> None:
        stored_kw, steerable = self._setpoints_kw, self._steerable
        stored_kw.clear()
        for name, power_kw in setpoints_kw.items():
            if name not in steerable:
                raise InputError(f"'{name}' takes no set-point; {suggest(str(name), steerable)}")
            if not isinstance(power_kw, _NUMBER_TYPES) or math.isnan(power_kw):
                raise InputError(f"the set-point for '{name}' must be a number, not {power_kw!r}")
            stored_kw[steerable[name]] = float(power_kw)

    @functools.cached_property
    def _steerable(self) -> dict[str, int]:
        members = enumerate(self._plant.members[: self._plant.grid])
        return {part.name: k for k, part in members if part.model.role is not Role.PORTLESS}

    @functools.cached_property
    def _power_rows(self) -> list[tuple[str, Any]]:
        table, rows = self._run.table, self._run.rows
        return [(p.name, table[rows[k, "power"]].data) for k, p in enumerate(self._plant.members)]

    @functools.cached_property
    def _step_cash_sources(self) -> list[StepCash]:
        return step_cash_sources(self.scenario, self._plant, self._run)

    @functools.cached_property
    def _setpoint_engine(self) -> PythonEngine:
        """An engine that applies the caller's set-points in place of the controller's."""
        stored_kw = self._setpoints_kw

        def decide(controller: Any, state: Any, bus: Bus, tick: Tick) -> None:
            for number, power_kw in stored_kw.items():
                bus.setpoints_kw[number] = power_kw

        return PythonEngine.steered(self._plant, self._run, decide)


class _ResumedSimulation(Simulation):
    """A simulation that continues an existing run."""

    def __init__(self, scenario: Scenario, engine: EngineName, run: Run) -> None:
        self._begin(scenario, engine, run)
