"""The Python engine, which runs the step loop and the models' methods without compiling them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.engine.buffers import StepBuffers
from cosim.engine.loop import BUS_FUNCTIONS, CONSTANTS, FUNCTIONS, groups_of, source_of
from cosim.engine.run import Run
from cosim.engine.shape import names_on_buses
from cosim.model.controller import Bus
from cosim.model.step import Offer, Tick
from cosim.scenario.plant import Plant
from cosim.scenario.ticks import tick_class

_FOR_CONTROLLERS = ("setpoints_kw", "main_setpoints_kw", "schedule_kw")  # These stay arrays.


class PythonEngine:
    """An engine in plain Python. `stand_ins` replace the controller's methods of those names."""

    name = "python"

    def __init__(self, plant: Plant, run: Run, **stand_ins: Callable[..., None]) -> None:
        self._run, self._models = run, [part.model for part in plant.parts]
        self.work = work = StepBuffers(plant, run)
        work.position, work.table = work.position.tolist(), [row.data for row in work.table]
        work.signals = work.signals.tolist() if plant.feeds else None
        _unbox(work, memoryview)  # The run sees what is written to a memoryview.
        if run.shape.networked:
            _unbox(work.network, np.ndarray.tolist)
        scope = CONSTANTS | {f.__name__: f for f in FUNCTIONS + BUS_FUNCTIONS}
        scope["make"] = tuple.__new__
        scope["Tick"], scope["OnGridTick"] = plant.tick_class, tick_class(plant.clock)
        scope["Bus"], scope["WholeBus"] = map(_named_bus, names_on_buses(plant, run.shape))
        groups = groups_of(run.shape, [type(model) for model in self._models])
        for group in groups:
            scope[f"numbers_{group.label}"] = group.numbers
            for method in group.slot.methods:
                own = getattr(type(self._models[group.numbers[0]]), method)
                scope[f"{method}_{group.label}"] = stand_ins.get(method, own)
        exec(_code(source_of(run.shape, groups, compiled=False)), scope)
        self._loop: Any = scope["loop"]

    @classmethod
    def steered(cls, plant: Plant, run: Run, decide: Callable[..., None]) -> "PythonEngine":
        """Return an engine that ignores any plan, and takes set-points from `decide`.

        On the main bus, a component without a set-point keeps its `Offer.natural_kw`. On the other
        buses, the dispatch rule sets the power of such a component.
        """
        if not run.shape.networked:
            return cls(plant, run, decide=decide)

        def decide_buses(model: Any, state: Any, bus: Bus, tick: Tick) -> None:
            for number in bus.storages:
                bus.setpoints_kw[number] = bus.offers[number].natural_kw
            decide(model, state, bus, tick)

        engine = cls(plant, run, decide_buses=decide_buses, decide=lambda *_: None)
        engine.work.planned_kw = np.broadcast_to(np.nan, run.schedule_kw.shape).data
        return engine

    def __call__(self, first: int, stop: int) -> None:
        """Run the time steps from `first` up to `stop`."""
        with np.errstate(divide="raise", invalid="ignore"):
            self._loop(first, stop, (self.work, self._models, self._run.states))


@functools.lru_cache(maxsize=256)
def _named_bus(names: tuple[str, ...]) -> type:
    return type("Bus", (Bus,), {"__slots__": (), "names": names})


@functools.lru_cache(maxsize=256)
def _code(source: str) -> Any:
    return compile(source, "<cosim step loop>", "exec")


def _unbox(buffers: object, convert: Callable[[Any], Any]) -> None:
    """Convert arrays to lists or memoryviews, whose plain floats are twice as fast in Python."""
    for name, value in vars(buffers).items():
        if name.endswith("offers"):
            setattr(buffers, name, [Offer(0.0, 0.0)] * len(value))
        elif isinstance(value, np.ndarray) and name not in _FOR_CONTROLLERS:
            setattr(buffers, name, convert(value))
