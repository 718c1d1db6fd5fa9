"""Cache the machine code of step loops and solver kernels on disk.

numba's own cache loads whatever it finds, so one damaged block crashes the process. Here each file
starts with a checksum of its content, and the code is compiled again if that does not match. This
also covers a file that another process is still writing.
"""

import contextlib
import hashlib
import os
import pickle
import shutil
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from cosim.engine.compiler.fingerprint import content_of

_KEPT_FOLDERS = 300
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class MachineCodeCache:
    """A replacement for the cache of a numba function.

    Args:
        folder: The folder for the machine code. With None, nothing is cached.
        plain: Whether the code is only arithmetic. It then loads without numba's libraries, which
            are slow to import.
    """

    def __init__(self, folder: Path | None, plain: bool) -> None:
        self.cache_path, self._plain = folder, plain
        self.unsaved: list[tuple[Any, Any]] = []  # Argument types, and the code compiled for them.

    @classmethod
    def attach(cls, function: Any, folder: Path | None, plain: bool = False) -> Any:
        """Replace the cache of a numba function by `function.store`, and return the function."""
        if not hasattr(function._cache, "load_overload"):
            raise TypeError("this version of numba has a cache interface that cosim does not know")
        function._cache = function.store = cls(folder, plain)
        return function

    def load_overload(self, arguments: Any, context: Any) -> Any:
        """Return the cached code, or None if there is none. numba calls this before it compiles."""
        if self._plain:
            rtsys.initialize(context)
        else:
            context.refresh()
        with contextlib.suppress(Exception):  # Code that cannot be loaded is compiled again.
            file = self._file(arguments, context)
            content = file.read_bytes()
            checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if checksum == _checksum(file, payload):
                kept_for, parts = pickle.loads(payload)
                return CompileResult._rebuild(context, *parts) if kept_for == arguments else None
        return None

    def save_overload(self, arguments: Any, result: Any) -> None:
        """Hold newly compiled code until `save`, since the caller may still reject it."""
        self.unsaved.append((arguments, result))

    def save(self) -> None:
        """Write the compiled code to disk. If that fails, the next process compiles it again."""
        while self.unsaved:
            arguments, result = self.unsaved.pop()
            if result.library.has_dynamic_globals:  # Its addresses are valid only in this process.
                continue
            with contextlib.suppress(Exception):
                file = self._file(arguments, result.target_context)
                payload = dumps((arguments, result._reduce()))
                _write(file, _checksum(file, payload) + payload)

    def _file(self, arguments: Any, context: Any) -> Path:
        if self.cache_path is None:
            raise FileNotFoundError("this code is not cached")
        kinds = [_describe_type(kind) for kind in normalize_signature(arguments)[0]]
        options = numba.config.BOUNDSCHECK, repr(numba.config.OPT)
        tools = numba.__version__, llvmlite.__version__, context.codegen().magic_tuple(), options
        name = hashlib.sha256(repr((kinds, tools)).encode()).hexdigest()[:24]
        return self.cache_path / f"{name}.code"


def _describe_type(kind: Any) -> Any:
    """Describe a numba type. Its own name omits the fields of a named tuple or an enumeration."""
    items = list(map(_describe_type, kind)) if isinstance(kind, numba.types.BaseTuple) else []
    if isinstance(kind, numba.types.BaseNamedTuple | numba.types.EnumMember):
        return content_of(kind.instance_class), items
    return str(kind), items


def _checksum(file: Path, payload: bytes) -> bytes:
    return hashlib.sha256(f"{file.parent.name}/{file.name}".encode() + payload).digest()


def _write(file: Path, content: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content)
    folders = sorted(file.parent.parent.glob("?" * len(file.parent.name)), key=os.path.getmtime)
    for old in folders[:-_KEPT_FOLDERS]:
        shutil.rmtree(old, ignore_errors=True)
