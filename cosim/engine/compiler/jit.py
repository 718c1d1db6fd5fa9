"""Hands a blueprint to numba, which compiles it or loads it from disk."""

import sys
import types
import warnings
from typing import Any

import numba

from cosim.engine.compiler.blueprint import Blueprint
from cosim.engine.compiler.clones import Clones
from cosim.engine.compiler.linked import OWN, linked
from cosim.engine.compiler.obstacles import explain_refusal, refuse_differences
from cosim.engine.compiler.packing import block_of
from cosim.engine.compiler.sources import Obstacle
from cosim.engine.compiler.stored import Store
from cosim.engine.compiler.structs import Struct, finder, local, struct_type
from cosim.engine.compiler.toolchain import changed
from cosim.engine.compiler.tuples import (
    INLINED,
    bus_maker,
    make_offer,
    make_plain_tick,
    make_timed_tick,
)
from cosim.engine.loop import BUS_FUNCTIONS, CONSTANTS, FUNCTIONS
from cosim.model.step import Offer


def prove(blueprint: Blueprint) -> Any:
    """The loop, compiled or loaded, and tried on a stretch of no steps."""
    try:
        entry = _build(blueprint)
    except Exception as error:
        raise Obstacle(changed(error)) from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            entry(0, 0, block_of(blueprint.packed))
        if entry.store.unsaved:
            refuse_differences(entry.clones.jitted.values())
    except Exception as error:
        raise Obstacle(explain_refusal(error, blueprint)) from error
    entry.store.save()
    return entry


def _build(blueprint: Blueprint) -> Any:
    name = f"cosim_loop_{blueprint.digest}"
    module = sys.modules[name] = types.ModuleType(name)
    scope = vars(module)
    exec(compile(blueprint.text, f"<{name}>", "exec"), scope)
    own = dict.fromkeys(blueprint.shared.outer, {**OWN, "forceinline": True})
    clones = Clones(name, INLINED, own, {Offer: make_offer})
    for label, value in (CONSTANTS | FUNCTIONS).items():
        scope[label] = clones.of(value, blueprint.shared)
    if (library := blueprint.library) is not None:
        scope |= {label: linked(BUS_FUNCTIONS[label], library) for label in blueprint.calls}
    for group in blueprint.groups:
        number = group.numbers[0]
        sources, (model, state) = blueprint.sources[number], blueprint.layouts[number]
        for label, method in sources.roots.items():
            scope[f"{label}_{group.label}"] = clones.of(method, sources)
        methods = {label: clones.of(m, sources).py_func for label, m in sources.methods.items()}
        struct = struct_type(model, f"{group.label}_{blueprint.digest}", methods, INLINED)
        scope[f"model_{group.label}"] = finder(struct, 1)
        scope[f"state_{group.label}"] = finder(Struct(state), 1 + len(blueprint.layouts))
    scope["local"] = local
    scope["work_in"] = finder(Struct(blueprint.work_layout), 0)
    scope["make_tick"] = make_timed_tick if blueprint.timed else make_plain_tick
    scope["Bus"], scope["WholeBus"] = map(bus_maker, blueprint.names or (None, None))
    entry = numba.njit(scope["loop"], no_cfunc_wrapper=True)
    lasting = all(sources.lasting for sources in blueprint.sources)
    entry.clones, entry.store = clones, Store(entry, blueprint.folder if lasting else None)
    return entry
