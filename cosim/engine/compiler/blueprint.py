"""The compiled engine: the same loop and the same methods, as machine code kept on disk."""

import functools
import hashlib
import sys
from pathlib import Path
from typing import Any

import numpy as np

from cosim.base.store import cache_folder
from cosim.engine.compiler.packing import Packer
from cosim.engine.compiler.sources import Obstacle, Sources
from cosim.engine.loop import ARGUMENTS, GLOBALS, source_of
from cosim.engine.run import Plant, Run

__all__ = ["Blueprint", "Obstacle"]

_CASTS = {"float": float, "int": int, "bool": bool}
_sources: dict[type | None, Sources] = {}
_entries: dict[str, Any] = {}  # by digest: a compiled function, or the obstacle's message


class Blueprint:
    """What there is to compile for a plant. Making one does not import numba."""

    def __init__(self, plant: Plant, run: Run) -> None:
        self.plant, self.packer = plant, Packer()
        self.shared = _sources_of(None)
        self.sources = []
        self.places = []
        lines, stores = [f"{name} = borrow({name})" for name in ARGUMENTS.split(", ")[3:]], []
        lines.append("asked_kw = setpoints_kw")
        for k, (part, state) in enumerate(zip(plant.parts, run.states, strict=True)):
            try:
                self.sources.append(_sources_of(type(part.model)))
            except Obstacle as obstacle:
                raise Obstacle(f"{plant.owner(k)} cannot be compiled: {obstacle}") from None
            model = self.packer.model(part.model, self.sources[k], k)
            text, places = self.packer.state(state, plant.owner(k))
            lines += [f"m{k} = {model}", f"s{k} = {text}"]
            self.places.append(places)
            for name, kind, index in places:
                if kind != "array":
                    stores.append(
                        f"{'floats' if kind == 'float' else 'ints'}[{index}] = s{k}.{name}"
                    )
        others = "".join(f", x{number}" for number in range(len(self.packer.others)))
        self.text = source_of(
            run.shape, f"floats, ints{others}", "\n".join(lines), "\n".join(stores)
        )
        digests = tuple(sources.digest for sources in (self.shared, *self.sources))
        self.digest = _digest(self.text, tuple(self.packer.structs), digests)

    @property
    def folder(self) -> Path:
        return cache_folder() / "loops" / self.digest

    @property
    def known(self) -> bool:
        """Whether this process has already tried it."""
        return self.digest in _entries

    @property
    def on_disk(self) -> bool:
        return (self.folder / "compiled").exists()

    def engine(self, idle: tuple[Any, ...], states: list[Any]) -> "CompiledEngine":
        """The engine, tried on the arguments of a run of no steps."""
        from cosim.engine.compiler import jit

        if isinstance(known := _entries.get(self.digest), str):
            raise Obstacle(known)
        try:
            engine = jit.prove(self, known, lambda entry: CompiledEngine(entry, self), idle, states)
        except Obstacle as obstacle:
            if known is None:
                _entries[self.digest] = str(obstacle)
            raise
        _entries[self.digest] = engine.entry
        return engine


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


def _sources_of(cls: Any) -> Sources:
    known = _sources.get(cls)
    if known is None or not known.current():
        if cls is None:
            known = Sources([GLOBALS["balance"], GLOBALS["hold"]])
        else:
            known = Sources([], cls, ["decide"] if hasattr(cls, "decide") else ["offer", "step"])
        _sources[cls] = known
    return known


@functools.lru_cache(maxsize=256)
def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr((parts, _toolchain())).encode()).hexdigest()[:24]


@functools.cache
def _toolchain() -> str:
    ours = b"".join(
        Path(__file__).with_name(n).read_bytes() for n in ("jit.py", "structs.py", "obstacles.py")
    )
    layouts = [GLOBALS[name]._fields for name in ("Offer", "Tick", "Bus")]
    return f"{sys.version} {np.__version__} {layouts} {hashlib.sha256(ours).hexdigest()}"
