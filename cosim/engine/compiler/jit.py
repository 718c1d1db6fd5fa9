"""Pass a plant's step loop to numba, which compiles it or loads it from disk."""

import functools
import typing
import warnings
from typing import Any

import numba
import numpy as np
from llvmlite import binding

from cosim.base.code import source_hash
from cosim.engine.compiler.diagnostics import check_same_meaning_as_python, explain_compile_error
from cosim.engine.compiler.disk_cache import MachineCodeCache
from cosim.engine.compiler.fingerprint import CompileError
from cosim.engine.compiler.function_copies import NO_WRAPPERS, PLUGIN_OPTIONS, FunctionCopies
from cosim.engine.compiler.loop_spec import LoopSpec, bus_folder, engine_fingerprint
from cosim.engine.compiler.structs import Struct, local, make_struct_getter, struct_type
from cosim.engine.compiler.toolchain import code_folder, digest_of
from cosim.engine.compiler.tuples import bus_maker, make_plain_tick, make_timed_tick
from cosim.engine.loop import BUS_FUNCTIONS, CONSTANTS, FUNCTIONS

# The engine's own functions check their indices and divisors, so numba need not check them.
_ENGINE_OPTIONS = {**NO_WRAPPERS, "error_model": "numpy"}
# A truth value is passed as an integer, because numba's external functions cannot return a bool.
_C_TYPES = {int: numba.int64, bool: numba.int64, float: numba.float64, type(None): numba.none}


def compile_loop(spec: LoopSpec, memory: Any) -> Any:
    """Return the compiled loop, after testing it with a call that runs no time steps."""
    inlined = {**_ENGINE_OPTIONS, "forceinline": True}
    own = dict.fromkeys(engine_fingerprint(FUNCTIONS).outer, inlined)
    copies = FunctionCopies(spec.digest, PLUGIN_OPTIONS, own)
    scope = _names_used_by_the_loop(spec, copies)
    exec(compile(spec.text, f"<{copies.module}>", "exec"), scope)
    is_portable = all(sources.is_portable for sources in spec.sources)
    folder = code_folder("loops", spec.digest) if is_portable else None
    entry = MachineCodeCache.attach(numba.njit(scope["loop"], no_cfunc_wrapper=True), folder)
    try:
        with warnings.catch_warnings(action="ignore"):
            entry(0, 0, memory)
        if entry.store.unsaved:
            check_same_meaning_as_python(copies.jitted.values())
    except Exception as error:
        raise CompileError(explain_compile_error(error, spec)) from error
    entry.store.save()
    return entry


def _names_used_by_the_loop(spec: LoopSpec, copies: FunctionCopies) -> dict[str, Any]:
    scope, work = {"__name__": copies.module, "local": local}, Struct(spec.work_layout)
    for label, value in (CONSTANTS | {f.__name__: f for f in FUNCTIONS}).items():
        scope[label] = copies.of(value, engine_fingerprint(FUNCTIONS))
    for function in spec.bus_functions:
        scope[function.__name__] = _bus_function(function, work.fields["network"])
    for group in spec.groups:
        number = group.numbers[0]
        sources, (model, state) = spec.sources[number], spec.layouts[number]
        for label, method in sources.roots.items():
            scope[f"{label}_{group.label}"] = copies.of(method, sources)
        methods = {label: copies.of(m, sources).py_func for label, m in sources.methods.items()}
        struct = struct_type(model, f"{group.label}_{spec.digest}", methods)
        scope[f"numbers_{group.label}"] = np.array(group.numbers)
        scope[f"model_{group.label}"] = make_struct_getter(struct, 1)
        scope[f"state_{group.label}"] = make_struct_getter(Struct(state), 1 + len(spec.layouts))
    scope["work_in"] = make_struct_getter(work, 0)
    scope["make_tick"] = make_plain_tick if spec.work.moments is None else make_timed_tick
    scope["Bus"], scope["WholeBus"] = map(bus_maker, spec.names)
    return scope


@functools.cache
def _bus_function(function: Any, network: Struct) -> Any:
    """Return what a step loop calls in place of a function whose first argument is the network.

    These functions take much longer to compile than a step loop, and depend on no component. They
    are therefore cached on disk separately. A step loop calls them as it would call a C library:
    through a symbol that is bound when the loop is loaded.
    """
    _, *others, returned = map(_C_TYPES.get, typing.get_type_hints(function).values())
    signature, folder = (
        numba.core.typing.signature(returned, network, *others),
        bus_folder(function),
    )
    entry = _bus_copies().of(function, engine_fingerprint(BUS_FUNCTIONS))
    MachineCodeCache.attach(entry, folder).compile(signature)
    entry.store.save()
    compiled, symbol = entry.overloads[signature.args], f"cosim_{folder.name}"
    address = compiled.library.get_pointer_to_function(compiled.fndesc.llvm_cfunc_wrapper_name)
    binding.add_symbol(symbol, address)
    return numba.types.ExternalFunction(symbol, signature)


@functools.cache
def _bus_copies() -> FunctionCopies:
    # These functions allocate no memory, so numba's reference counting is switched off.
    options = {**_ENGINE_OPTIONS, "_nrt": False}
    entries = dict.fromkeys(BUS_FUNCTIONS, {**options, "no_cfunc_wrapper": False})
    return FunctionCopies(digest_of(engine_fingerprint(BUS_FUNCTIONS).digest), options, entries)


@functools.cache
def compile_outer_loop(entry: Any, make_outer: Any) -> Any:
    """Return a compiled loop that calls the step loop `entry` many times."""
    entry.disable_compile()  # numba would compile the step loop again for constant arguments.
    outer = make_outer(entry, numba.njit(_set_states, forceinline=True, _nrt=False))
    outer.__module__ = entry.py_func.__module__  # Machine code is linked by its unique name.
    # The outer loop allocates no memory, so numba's reference counting is switched off.
    compiled, folder = numba.njit(outer, no_cfunc_wrapper=True, _nrt=False), entry.store.cache_path
    return MachineCodeCache.attach(compiled, folder and folder / source_hash()[:24])


def _set_states(memory: Any, slots: Any, _index: int, values: Any) -> None:
    """Write values into the memory block. `slots` has each one's slot, and 1 if it is a float."""
    floats = memory.view(np.float64)
    for k in range(len(values)):
        if slots[k, 1]:
            floats[slots[k, 0]] = values[k]
        else:
            memory[slots[k, 0]] = int(values[k])
