"""Check that numba works here, and compile solver kernels. This module imports numba lazily."""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from cosim.base.output_files import cache_folder
from cosim.engine.compiler.fingerprint import CodeFingerprint, CompileError
from cosim.model.controller import Bus
from cosim.model.step import Offer, Tick
from cosim.scenario.ticks import TICK_CALENDAR_FIELDS


def numba_is_imported() -> bool:
    """Return whether this process has already spent the time that importing numba takes."""
    return "numba" in sys.modules


@contextlib.contextmanager
def using_numba() -> Iterator[None]:
    """Raise `CompileError` if numba cannot be used, or if it fails in the enclosed code."""
    problem = "numba cannot be imported"
    try:
        import numba

        problem = f"numba {numba.__version__} does not work as cosim expects"
        if numba.config.DISABLE_JIT:
            raise CompileError("numba is switched off by NUMBA_DISABLE_JIT")
        yield
    except CompileError:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".splitlines()[0][:200]
        raise CompileError(f"{problem} ({cause})") from error


@functools.lru_cache(maxsize=256)
def digest_of(*parts: Any) -> str:
    """Return a hash of these values, and of all else that machine code depends on."""
    return hashlib.sha256(repr(parts).encode() + _toolchain()).hexdigest()[:24]


@functools.cache
def _toolchain() -> bytes:
    source = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))
    fields = Offer._fields, Tick._fields, Bus._fields, TICK_CALENDAR_FIELDS
    return repr((sys.version, np.__version__, fields)).encode() + source


def code_folder(kind: str, digest: str) -> Path:
    """Return the folder for some machine code. It exists once the code has been cached."""
    return cache_folder() / kind / digest


class CompiledKernel:
    """A function of numbers and arrays, compiled with all that it calls and cached on disk.

    The function cannot allocate arrays. A call raises `CompileError` if numba cannot run it.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        with using_numba():
            answer = self._entry(*arguments)
        self._entry.store.save()
        return answer

    @functools.cached_property
    def on_disk(self) -> bool:
        """Whether an earlier process has compiled this function and cached it on disk."""
        return code_folder("solver", digest_of(self._sources.digest)).exists()

    @functools.cached_property
    def _sources(self) -> CodeFingerprint:
        return CodeFingerprint([self._function])

    @functools.cached_property
    def _entry(self) -> Any:
        from cosim.engine.compiler.disk_cache import MachineCodeCache
        from cosim.engine.compiler.function_copies import NO_WRAPPERS, FunctionCopies

        sources, digest = self._sources, digest_of(self._sources.digest)
        uncounted = {"no_cfunc_wrapper": True, "_nrt": False}  # The caller owns every array.
        copies = FunctionCopies(digest, NO_WRAPPERS | uncounted, {self._function: uncounted})
        folder = code_folder("solver", digest) if sources.is_portable else None
        return MachineCodeCache.attach(copies.of(self._function, sources), folder, plain=True)
