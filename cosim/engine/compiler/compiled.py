"""The compiled engine: the same loop and the same methods, as machine code."""

from typing import Any

import numpy as np

from cosim.engine.compiler.blueprint import Blueprint
from cosim.engine.compiler.sources import Obstacle

_CASTS = {"float": float, "int": int, "bool": bool}
_entries: dict[str, Any] = {}  # by digest: a compiled function, or the obstacle's message


class CompiledEngine:
    name = "compiled"

    def __init__(self, entry: Any, blueprint: Blueprint) -> None:
        self.entry, packer = entry, blueprint.packer
        self._floats = np.array(packer.floats, np.float64)
        self._ints = np.array(packer.ints, np.int64)
        self._others = list(packer.others)
        homes: dict[str, Any] = {
            "float": self._floats,
            "int": self._ints,
            "bool": self._ints,
            "array": self._others,
        }
        self._places = [
            (k, name, homes[kind], index, _CASTS.get(kind))
            for k, places in enumerate(blueprint.places)
            for name, kind, index in places
        ]

    def __call__(self, arguments: tuple[Any, ...], states: list[Any]) -> int:
        for k, name, home, index, cast in self._places:
            value = getattr(states[k], name)
            if cast in (int, bool) and value != cast(value):
                raise TypeError(f"state.{name} started as a {cast.__name__}, but is now {value}")
            home[index] = value
        fault = self.entry(*arguments, self._floats, self._ints, *self._others)
        for k, name, home, index, cast in self._places:
            if cast is not None:
                setattr(states[k], name, cast(home[index]))
        return int(fault)


def is_known(blueprint: Blueprint) -> bool:
    """Whether this process has already tried to compile it."""
    return blueprint.digest in _entries


def engine_of(blueprint: Blueprint, idle: tuple[Any, ...], states: list[Any]) -> CompiledEngine:
    """The engine, tried on the arguments of a run of no steps."""
    from cosim.engine.compiler import jit

    def attempt(entry: Any) -> None:
        CompiledEngine(entry, blueprint)(idle, states)

    if isinstance(known := _entries.get(blueprint.digest), str):
        raise Obstacle(known)
    try:
        entry = _entries[blueprint.digest] = jit.prove(blueprint, known, attempt)
    except Obstacle as obstacle:
        if known is None:
            _entries[blueprint.digest] = str(obstacle)
        raise
    return CompiledEngine(entry, blueprint)
