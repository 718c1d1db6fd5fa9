"""The compiled engine, which runs the same loop and methods as the Python engine."""

from typing import Any

import numpy as np

from cosim.engine.compiler.fingerprint import CompileError
from cosim.engine.compiler.loop_spec import LoopSpec
from cosim.engine.compiler.packing import array_slots, is_array
from cosim.engine.compiler.toolchain import using_numba
from cosim.engine.run import Run

_CASTS = {"float": float, "int": int, "bool": bool}
# By digest: the compiled loop, or the message that says why it could not be compiled.
_entries: dict[str, Any] = {}


class CompiledEngine:
    """An engine that runs the step loop, after compiling it or loading it from disk.

    Compiled code keeps the states in the packed memory block, so each call copies them in and out.

    Raises:
        CompileError: If the loop cannot be compiled.
    """

    name = "compiled"

    def __init__(self, spec: LoopSpec, run: Run) -> None:
        self.work, self._run, self._block = spec.work, run, spec.block
        self._memory = memory = np.frombuffer(spec.block.content, np.int64)
        self._entry = _compiled_loop(spec, memory)
        views = {"float": memory.view(np.float64).data, "int": memory.data, "bool": memory.data}
        self._numbers = [
            (k, name, views[layout.kind], slot, _CASTS[layout.kind])
            for k, name, layout, slot in spec.block.state_fields
            if layout.kind in _CASTS
        ]
        self._arrays = [field for field in spec.block.state_fields if field[2].kind not in _CASTS]
        self._packed: dict[int, Any] = {}  # by slot: the array whose address it holds

    def __call__(self, first: int, stop: int) -> None:
        """Run the time steps from `first` up to `stop`."""
        states = self._run.states
        for k, name, view, slot, cast in self._numbers:
            value = getattr(states[k], name)
            view[slot] = number = cast(value)
            if cast is not float and number != value:
                raise TypeError(f"state.{name} started as a {cast.__name__}, but is now {value}")
        for k, name, layout, slot in self._arrays:
            array = getattr(states[k], name)
            if array is not self._packed.get(slot):  # A planning controller may have replaced it.
                if not is_array(array) or array_slots(array)[0] != layout:
                    raise TypeError(f"state.{name} is no longer the kind of array it started as")
                self._memory[slot : slot + layout.slots] = array_slots(array)[1]
                self._packed[slot] = array
        try:
            self._entry(first, stop, self._memory)
        finally:
            for k, name, view, slot, cast in self._numbers:
                setattr(states[k], name, cast(view[slot]))

    def wrap_loop(self, make_outer: Any, fields: list[tuple[int, str]], data: Any) -> None:
        """Make each call of this engine run an outer loop, which is compiled around the step loop.

        Args:
            make_outer: Takes the step loop and a function that sets the states, and returns the
                outer loop, as `trial_loop` in `outage_trials` does.
            fields: The model's number and the field's name, for each state that is set.
            data: The last argument of the outer loop.
        """
        from cosim.engine.compiler import jit

        places = {(k, name): (slot, cast is float) for k, name, _, slot, cast in self._numbers}
        slots = np.array([places[field] for field in fields], np.int64).reshape(-1, 2)
        outer = jit.compile_outer_loop(self._entry, make_outer)

        def entry(_first: int, _stop: int, memory: Any) -> None:
            outer(memory, slots, data)
            outer.store.save()

        self._entry = entry


def was_compiled_here(spec: LoopSpec) -> bool:
    """Return whether this process has already tried to compile this loop."""
    return spec.digest in _entries


def _compiled_loop(spec: LoopSpec, memory: Any) -> Any:
    if not was_compiled_here(spec):
        try:
            with using_numba():
                from cosim.engine.compiler import jit

                _entries[spec.digest] = jit.compile_loop(spec, memory)
        except CompileError as error:
            _entries[spec.digest] = str(error)
    if isinstance(entry := _entries[spec.digest], str):
        raise CompileError(entry)
    return entry
