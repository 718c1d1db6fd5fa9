"""The compiled engine: the same loop and the same methods, as machine code."""

from typing import Any

import numpy as np

from cosim.engine.compiler.blueprint import Blueprint
from cosim.engine.compiler.packing import Place, array_slots
from cosim.engine.compiler.sources import Obstacle
from cosim.engine.run import Run

_CASTS = {"float": float, "int": int, "bool": bool}
_entries: dict[str, Any] = {}  # by digest: a compiled function, or the obstacle's message


class CompiledEngine:
    """Compiled code holds states in the packed block, so each call copies them in and out."""

    name = "compiled"

    def __init__(self, entry: Any, blueprint: Blueprint, run: Run) -> None:
        self.work, self._entry, self._run = blueprint.work, entry, run
        self._memory, self._kept = blueprint.packer.memory(), blueprint.packer.kept
        views = {"float": self._memory.view(np.float64).data, "int": self._memory.data}
        self._numbers: list[tuple[int, str, Any, int, type]] = []
        self._arrays: dict[tuple[int, Place], Any] = {}  # to the array that is packed there
        for k, places in enumerate(blueprint.places):
            for place in places:
                if (kind := place.layout.kind) in _CASTS:
                    view = views.get(kind, views["int"])
                    self._numbers.append((k, place.name, view, place.slot, _CASTS[kind]))
                else:
                    self._arrays[k, place] = getattr(run.states[k], place.name)

    def __call__(self, first: int, stop: int) -> int:
        states = self._run.states
        for k, name, view, slot, cast in self._numbers:
            value = getattr(states[k], name)
            view[slot] = number = cast(value)
            if cast is not float and number != value:
                raise TypeError(f"state.{name} started as a {cast.__name__}, but is now {value}")
        for (k, place), packed in self._arrays.items():
            if getattr(states[k], place.name) is not packed:
                self._repack(k, place, getattr(states[k], place.name))
        fault = self._entry(first, stop, self._memory)
        for k, name, view, slot, cast in self._numbers:
            setattr(states[k], name, cast(view[slot]))
        return int(fault)

    def _repack(self, k: int, place: Place, array: Any) -> None:
        """A plan has put another array into a state."""
        if not isinstance(array, np.ndarray) or array_slots(array)[0] != place.layout:
            raise TypeError(f"state.{place.name} is no longer the kind of array that it started as")
        self._memory[place.slot : place.slot + place.layout.slots] = array_slots(array)[1]
        self._arrays[k, place] = array


def is_known(blueprint: Blueprint) -> bool:
    """Whether this process has already tried to compile it."""
    return blueprint.digest in _entries


def engine_of(blueprint: Blueprint, run: Run) -> CompiledEngine:
    """The engine, compiled here or loaded from disk."""
    from cosim.engine.compiler import jit

    if isinstance(known := _entries.get(blueprint.digest), str):
        raise Obstacle(known)
    try:
        entry = _entries[blueprint.digest] = known or jit.prove(blueprint)
    except Obstacle as obstacle:
        _entries[blueprint.digest] = str(obstacle)
        raise
    return CompiledEngine(entry, blueprint, run)
