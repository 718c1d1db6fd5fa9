"""Hands a blueprint to numba, which compiles it or loads it from disk."""

import sys
import types
import warnings
from collections.abc import Callable
from typing import Any

import numba

from cosim.engine.compiler.blueprint import Blueprint
from cosim.engine.compiler.clones import INNER, Clones
from cosim.engine.compiler.obstacles import explain_refusal, refuse_differences
from cosim.engine.compiler.sources import Obstacle
from cosim.engine.compiler.stored import Store
from cosim.engine.compiler.structs import borrow, struct_maker
from cosim.engine.compiler.toolchain import changed
from cosim.engine.loop import GLOBALS
from cosim.model.step import Offer

# Plug-ins get their indices checked, as in Python.
_INLINED = {**INNER, "forceinline": True, "boundscheck": True}


def _offer(
    lowest_kw: float,
    highest_kw: float,
    natural_kw: float = 0.0,
    min_inject_kw: float = 0.0,
    min_absorb_kw: float = 0.0,
    soc: float = 0.0,
    grid_charging: bool = True,
) -> Offer:
    """numba's named tuples have no defaults, and Offer(0, 1) would be a type of its own."""
    return Offer(
        float(lowest_kw),
        float(highest_kw),
        float(natural_kw),
        float(min_inject_kw),
        float(min_absorb_kw),
        float(soc),
        bool(grid_charging),
    )


_OFFER = numba.njit(_offer, **_INLINED)
_MAKE = numba.njit(lambda cls, values: cls(*values), **_INLINED)


def prove(blueprint: Blueprint, entry: Any, attempt: Callable[[Any], None]) -> Any:
    """The loop, compiled or loaded for the arguments with which `attempt` calls it."""
    try:
        entry = _build(blueprint) if entry is None else entry
    except Exception as error:
        raise Obstacle(changed(error)) from error
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            attempt(entry)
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
    clones = Clones(name, _INLINED, {GLOBALS["balance"]: INNER}, {Offer: _OFFER})
    scope |= {label: clones.of(value, blueprint.shared) for label, value in GLOBALS.items()}
    for k, sources in enumerate(blueprint.sources):
        for label, method in sources.roots.items():
            scope[label if label == "decide" else f"{label}{k}"] = clones.of(method, sources)
    for number, (names, model, writable) in enumerate(blueprint.packer.structs):
        plain = {}
        if model is not None:
            sources = blueprint.sources[model]
            plain = {label: clones.of(m, sources).py_func for label, m in sources.methods.items()}
        label = f"{'state' if writable else 'self'}_{number}_{blueprint.digest}"
        scope[f"struct{number}"] = struct_maker(label, names, writable, plain, _INLINED)
    scope |= {"borrow": borrow, "make": _MAKE}
    entry = numba.njit(scope["loop"], no_cfunc_wrapper=True)
    lasting = all(sources.lasting for sources in blueprint.sources)
    entry.clones, entry.store = clones, Store(entry, blueprint.folder if lasting else None)
    return entry
