"""What there is to compile for a plant, and the digest under which its machine code is kept."""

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
from cosim.engine.run import Run
from cosim.scenario.plant import Plant

_sources: dict[type | None, Sources] = {}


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
    def on_disk(self) -> bool:
        return (self.folder / "compiled").exists()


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
