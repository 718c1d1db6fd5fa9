"""The specification of a plant's compiled loop, and the digest that identifies its machine code."""

import functools
from pathlib import Path
from typing import Any

from cosim.engine.buffers import StepBuffers
from cosim.engine.compiler.fingerprint import CodeFingerprint, CompileError
from cosim.engine.compiler.packing import MemoryBlock
from cosim.engine.compiler.toolchain import code_folder, digest_of
from cosim.engine.loop import BUS_FUNCTIONS, FUNCTIONS, groups_of, source_of
from cosim.engine.run import Run
from cosim.engine.shape import names_on_buses
from cosim.scenario.plant import Plant
from cosim.scenario.ticks import TICK_CALENDAR_FIELDS

_fingerprints: dict[tuple[type, tuple[str, ...]], CodeFingerprint] = {}
engine_fingerprint = functools.cache(CodeFingerprint)  # cosim's own functions are never rebound.


class LoopSpec:
    """All that is needed to compile one plant's step loop. Creating it does not import numba.

    The packed memory block holds the step buffers, then the models, and then their states.
    """

    def __init__(self, plant: Plant, run: Run) -> None:
        self.plant, parts = plant, plant.parts
        kinds = [(type(p.model), s.methods) for p, s in zip(parts, run.shape.slots, strict=True)]
        self.sources = list(map(_fingerprint, kinds, parts))
        # The calendar and the names are left out unless a method uses them. They then cost no
        # time, and plants that differ only in them share their machine code.
        timed = any(not s.attributes.isdisjoint(TICK_CALENDAR_FIELDS) for s in self.sources)
        uses_names = "number" in self.sources[-1].attributes
        self.names = names_on_buses(plant, run.shape) if uses_names else (None, None)
        self.work = StepBuffers(plant, run, timed=timed)
        self.block = block = MemoryBlock(1 + 2 * len(parts))
        self.work_layout = block.add(self.work)
        models = [block.add(p.model, source) for p, source in zip(parts, self.sources, strict=True)]
        states = [block.add_state(state, k, parts[k].owner) for k, state in enumerate(run.states)]
        self.layouts = list(zip(models, states, strict=True))
        self.groups = groups_of(run.shape, zip(kinds, self.layouts, strict=True))
        self.text = source_of(run.shape, self.groups, compiled=True)
        # The functions for several buses that the loop calls. They are compiled separately.
        available = BUS_FUNCTIONS if run.shape.networked else ()
        self.bus_functions = [f for f in available if f" {f.__name__}(" in self.text]
        own = FUNCTIONS, available
        code = [source.digest for source in (*map(engine_fingerprint, own), *self.sources)]
        by_group = [(group.numbers, self.layouts[group.numbers[0]]) for group in self.groups]
        self.digest = digest_of(self.text, self.work_layout, self.names, *by_group, *code)


def bus_folder(function: Any) -> Path:
    """Return the folder in which the machine code of one function for several buses is cached."""
    digest = engine_fingerprint(BUS_FUNCTIONS).digest
    return code_folder("buses", digest_of(digest, function.__name__))


def _fingerprint(kind: tuple[type, tuple[str, ...]], part: Any) -> CodeFingerprint:
    """Return the fingerprint of some methods of a part's class."""
    if kind not in _fingerprints or not _fingerprints[kind].current():
        try:
            _fingerprints[kind] = CodeFingerprint([], *kind)
        except CompileError as error:
            raise CompileError(f"{part.owner} cannot be compiled: {error}") from None
    return _fingerprints[kind]
