"""Runs the step loop between two events, and says who broke it when it stops."""

import functools
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from cosim.base.errors import RunError
from cosim.engine.loop import GLOBALS, Fault, methods_of, source_of
from cosim.engine.run import Run
from cosim.model.step import Offer, Tick
from cosim.scenario.parts import explain
from cosim.scenario.plant import Plant


class Engine(Protocol):
    name: str

    def __call__(self, arguments: tuple[Any, ...], states: list[Any]) -> int:
        """Run the loop on `loop.ARGUMENTS`, leave the states up to date, and return its fault."""


class PythonEngine:
    """Calls the models' methods as they are. `decide` replaces the controller's."""

    name = "python"

    def __init__(self, plant: Plant, run: Run, decide: Callable[..., None] | None = None) -> None:
        self._models = [part.model for part in plant.parts]
        scope = GLOBALS | methods_of(tuple(map(type, self._models))) | {"make": tuple.__new__}
        if decide is not None:
            scope["decide"] = decide
        models = ", ".join(f"m{k}, s{k}" for k in range(len(run.shape)))
        exec(_code(source_of(run.shape, models, "asked_kw = setpoints_kw.data")), scope)
        self._loop: Any = scope["loop"]

    def __call__(self, arguments: tuple[Any, ...], states: list[Any]) -> int:
        first, stop, hours, at, online, setpoints_kw, *vectors, schedule_kw, table = arguments
        models = [item for pair in zip(self._models, states, strict=True) for item in pair]
        # A memoryview yields plain floats, with which Python is twice as fast as with numpy's.
        head = (first, stop, hours, place := [first, 0], online.tolist(), setpoints_kw)
        tail = (*(vector.data for vector in vectors), schedule_kw, [row.data for row in table])
        with np.errstate(divide="raise", invalid="ignore"):
            try:
                return int(self._loop(*head, *tail, *models))
            finally:
                at[:] = place


@functools.lru_cache(maxsize=256)
def _code(source: str) -> Any:
    return compile(source, "<cosim step loop>", "exec")


class Stepper:
    """The loop's working arrays for one run."""

    def __init__(self, plant: Plant, run: Run) -> None:
        self._plant, self._run = plant, run
        self._at = np.zeros(2, np.int64)
        self._work = np.zeros((3, plant.grid + 1))
        nothing = np.zeros(plant.clock.steps)
        self._prices = plant.terms.day_ahead.price_eur_mwh if plant.terms else nothing
        self._called_kw = run.book.called_kw if run.book else nothing

    def arguments(self, stop: int) -> tuple[Any, ...]:
        run = self._run
        head = (run.index, stop, self._plant.clock.hours, self._at, run.outages == 0, *self._work)
        return (*head, run.denied_kwh, self._prices, self._called_kw, run.schedule_kw, run.table)

    def advance(self, engine: Engine, stop: int) -> None:
        try:
            fault = engine(self.arguments(stop), self._run.states)
        except Exception as error:
            cause = explain(error)
            if engine.name != "python":
                cause = f"{type(error).__name__}: {error}; the python engine shows the line"
            raise self._failure(cause) from error
        if fault:
            raise self._failure(self._describe(Fault(fault)))
        self._run.index = stop

    def _failure(self, cause: str) -> RunError:
        index, number = self._at.tolist()
        when = self._plant.clock.label(index)
        return RunError(f"{self._plant.owner(number)} failed at {when}: {cause}")

    def _describe(self, fault: Fault) -> str:
        index, number = self._at.tolist()
        plant, state = self._plant, self._run.states[number]
        if fault is Fault.SETPOINT:
            name = plant.members[int(np.isnan(self._work[0]).argmax())].name
            return f"the set-point for '{name}' is NaN"
        if fault is Fault.STATE:
            fields = self._run.shape[number].recorded
            return f"state.{next(n for n in fields if math.isnan(getattr(state, n)))} is NaN"
        offer = plant.members[number].model.offer(state, Tick(index, plant.clock.hours))
        offer = Offer._make(map(float, offer))
        if broken := [name for name, value in offer._asdict().items() if math.isnan(value)]:
            return f"its offer's {broken[0]} is NaN"
        return (
            f"it offers {offer.lowest_kw:g} to {offer.highest_kw:g} kW, natural "
            f"{offer.natural_kw:g}; an offer is finite, holds both 0 and its natural power, "
            "and has no negative minimum (a load of 5 kW is Offer(-5, 0, -5))"
        )
