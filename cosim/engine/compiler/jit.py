"""Hands a blueprint to numba, which compiles it or loads it from disk."""

import contextlib
import os
import shutil
import sys
import types
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

from cosim.engine.compiler.blueprint import Blueprint
from cosim.engine.compiler.obstacles import explain_refusal, refuse_differences
from cosim.engine.compiler.sources import Obstacle, Scope, Sources
from cosim.engine.compiler.structs import borrow, struct_maker
from cosim.engine.loop import GLOBALS, methods_of
from cosim.model.step import Offer

_KEPT_LOOPS = 300
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# Plug-ins get their indices checked, as in Python.
_INLINED = {**_INNER, "forceinline": True, "boundscheck": True}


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


class _Clones:
    """Copies of the models' functions in which every function that they call is compiled too."""

    def __init__(self, module: str, all_sources: list[Sources]) -> None:
        self._module = module
        self._outer = {f: outer for sources in all_sources for f, outer in sources.outer.items()}
        self.plain: dict[Any, Any] = {}
        self.jitted: dict[Any, Any] = {}

    def of(self, value: Any) -> Any:
        if value is Offer:
            return _OFFER
        if isinstance(value, Scope):
            module = types.ModuleType("scope")
            vars(module).update({name: self.of(inner) for name, inner in value.items()})
            return module
        if not isinstance(value, types.FunctionType) or value not in self._outer:
            return value
        if value not in self.jitted:
            code, scope = value.__code__, {"__name__": self._module}
            cells = tuple(types.CellType(None) for _ in code.co_freevars)
            clone = types.FunctionType(code, scope, None, value.__defaults__, cells)
            clone.__kwdefaults__ = value.__kwdefaults__
            # Machine code from several processes is linked by name, so the name must be unique.
            clone.__qualname__ = f"{value.__qualname__}_{len(self.plain)}"
            options = _INNER if value is GLOBALS["balance"] else _INLINED
            self.plain[value], self.jitted[value] = clone, numba.njit(clone, **options)
            scope |= {name: self.of(inner) for name, inner in self._outer[value].items()}
            for name, cell in zip(code.co_freevars, cells, strict=True):
                cell.cell_contents = scope.get(name)
        return self.jitted[value]


def prove(blueprint: Blueprint, entry: Any, attempt: Callable[[Any], None]) -> Any:
    """The loop, compiled or loaded for the arguments with which `attempt` calls it."""
    fresh, stored = entry is None, entry is None and blueprint.on_disk
    if fresh:
        entry = _build(blueprint)
        if not stored:
            # Code left by a process that was cut short has not been checked for differences.
            with contextlib.suppress(OSError):
                entry.recompile()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            attempt(entry)
        if fresh:
            refuse_differences(entry.clones.jitted.values())
    except Exception as error:
        if fresh:
            shutil.rmtree(blueprint.folder, ignore_errors=True)
        if stored and not blueprint.on_disk:  # The stored code was damaged.
            return prove(blueprint, None, attempt)
        raise Obstacle(explain_refusal(error, blueprint)) from error
    if fresh:
        with contextlib.suppress(OSError):
            (blueprint.folder / "compiled").touch()
    return entry


def _build(blueprint: Blueprint) -> Any:
    name = f"cosim_loop_{blueprint.digest}"
    module = sys.modules[name] = types.ModuleType(name)
    scope, file = vars(module), _store(blueprint)
    exec(compile(blueprint.text, str(file or f"<{name}>"), "exec"), scope)
    clones = _Clones(name, [blueprint.shared, *blueprint.sources])
    classes = tuple(type(part.model) for part in blueprint.plant.parts)
    for label, value in (GLOBALS | methods_of(classes)).items():
        scope[label] = clones.of(getattr(value, "py_func", value))
    for number, (names, model, writable) in enumerate(blueprint.packer.structs):
        methods = {} if model is None else blueprint.sources[model].methods
        for method in methods.values():
            clones.of(method)
        plain = {label: clones.plain[method] for label, method in methods.items()}
        label = f"{'state' if writable else 'self'}_{number}_{blueprint.digest}"
        scope[f"struct{number}"] = struct_maker(label, names, writable, plain, _INLINED)
    scope |= {"borrow": borrow, "make": _MAKE}
    try:
        entry = numba.njit(scope["loop"], cache=file is not None, no_cfunc_wrapper=True)
    except RuntimeError:  # The folder cannot be written.
        entry = numba.njit(scope["loop"], no_cfunc_wrapper=True)
    entry.clones = clones
    return entry


def _store(blueprint: Blueprint) -> Path | None:
    """The loop's text as a file, beside which numba keeps its machine code."""
    file = blueprint.folder / "loop.py"
    try:
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            scratch = file.with_name(f"loop.{os.getpid()}.tmp")
            scratch.write_text(blueprint.text, encoding="utf-8")
            os.utime(scratch, (1e9, 1e9))  # numba's stamp, the same whichever process wins
            scratch.replace(file)
            loops = sorted(
                file.parent.parent.glob("?" * len(blueprint.digest)), key=os.path.getmtime
            )
            for old in loops[:-_KEPT_LOOPS]:
                shutil.rmtree(old, ignore_errors=True)
    except OSError:
        return None
    return file
