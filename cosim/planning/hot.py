"""Runs a planner's kernel as plain Python, until that has cost what loading it compiled would."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from cosim.base.errors import InputWarning
from cosim.engine.compiler.sources import Obstacle
from cosim.engine.compiler.toolchain import Kernel, has_started


class HotKernel:
    """`function` takes numbers, flat arrays, and tuples of them."""

    _PYTHON_S_PER_STEP = 1.5e-5
    _LOAD_S, _START_NUMBA_S = 0.2, 0.8

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._spent_s = function, 0.0
        self._compiled: Kernel | None = Kernel(function)  # None once numba has failed
        self.is_loaded = False

    def __call__(self, steps: int, *groups: tuple[Any, ...]) -> Any:
        arguments = [argument for group in groups for argument in group]
        ready_s = self._LOAD_S + (0.0 if has_started() else self._START_NUMBA_S)
        pays = self.is_loaded or self._spent_s + steps * self._PYTHON_S_PER_STEP > ready_s
        if self._compiled is None or not pays:
            answer = self._in_python(steps, arguments)
            if self._compiled is None or not self._gave_up(answer):
                return answer
        try:
            answer, self.is_loaded = self._compiled(*arguments), True
        except Obstacle as obstacle:
            self._compiled = None
            message = f"{obstacle}; plans are made without it, which takes longer"
            warnings.warn(message, InputWarning, stacklevel=2)
            answer = self._in_python(steps, arguments)
        return answer

    def _room(self, steps: int) -> int | None:
        """How much of the working arrays, which come in tuples, it may use in Python."""
        return None

    def _gave_up(self, answer: Any) -> bool:
        """Whether that room was too small."""
        return False

    def _in_python(self, steps: int, arguments: list[Any]) -> Any:
        start_s, room = time.perf_counter(), self._room(steps)
        answer = self._function(*(_as_view(argument, room) for argument in arguments))
        self._spent_s += time.perf_counter() - start_s
        return answer


def _as_view(argument: Any, room: int | None) -> Any:
    """A memoryview yields plain floats, with which Python is faster than with numpy's."""
    if isinstance(argument, tuple):
        return tuple(item[:room].data if np.ndim(item) else item for item in argument)
    return argument.data if isinstance(argument, np.ndarray) else argument
