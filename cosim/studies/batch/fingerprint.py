"""Hashes of values and of whole studies. They depend on content only, so all processes agree."""

import functools
import hashlib
import os
import sys
import time
import types
import uuid
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import cloudpickle
import numpy as np

from cosim.base import local_plugins
from cosim.base.code import IMPORT_TIME_S, imports_in, is_library, module_paths
from cosim.scenario.scenario import Scenario

_CODE_SUFFIXES = (".py", ".so", ".pyd", ".dll", ".dylib")
_THIS_PROCESS = uuid.uuid4().hex


def digest(value: Any, without: tuple[type, ...] = ()) -> str:
    """Return a hash of a value's content, ignoring any object whose type is in `without`."""
    return hashlib.sha256(b"\0".join(_pieces(value, without)) + b"\0").hexdigest()[:32]


def _pieces(value: Any, without: tuple[type, ...]) -> Iterator[bytes]:
    """Yield the bytes that represent a value's content.

    Containers are not pickled, because their pickle depends on which of their items are shared.
    """
    if value is None or isinstance(value, without):
        yield b"None"
    elif isinstance(value, (str, int, float)):
        yield repr(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype == float:  # Pickling is much slower.
        yield b"%a" % (value.shape,) + value.tobytes()
    elif attrs.has(type(value)):
        yield type(value).__qualname__.encode()
        yield from _pieces(attrs.astuple(value, recurse=False), without)
    elif isinstance(value, (list, tuple, Mapping)):
        yield b"%d items" % len(value)
        for item in value.items() if isinstance(value, Mapping) else value:
            yield from _pieces(item, without)
    else:
        try:
            yield cloudpickle.dumps(value)
        except Exception:
            yield uuid.uuid4().bytes  # The content is unknown, so it must never match.


def inputs_digest(scenarios: list[Scenario], functions: Mapping[str, Any]) -> str:
    """Hash the parameter values, the data files and the plug-in code of a study.

    Args:
        scenarios: The study's scenario, followed by sample variants of it.
        functions: The user's own metrics, by name.
    """
    parts: list[Any] = [p for s in scenarios for p in (*s.parts.values(), s.controller_part)]
    models = [part.model for part in dict.fromkeys(parts)]
    classes = [cls for model in models for cls in type(model).__mro__[:-1]]
    # Imported code is identified by its files. Code from a script or notebook is also pickled.
    code = list(dict.fromkeys([*classes, *functions.values()]))
    tables = [(list(s.parts), s.time, s.buses, s.economics, s.provenance.hashes) for s in scenarios]
    return digest((tables, models, list(functions), code, _module_digests(code)))


def _module_digests(code: Iterable[Any]) -> list[tuple[str, str]]:
    """Return a hash of each top-level module on which these classes and functions depend.

    Their own packages, and any other code that the user can edit, are identified by the content of
    all their files. An installed library is identified by the time of its installation.
    """
    own = {_top_level_module(item) for item in code}
    digests: dict[str, str] = {}
    waiting = list(own)
    while waiting:
        name = waiting.pop()
        if name in digests or name == "cosim" or name in sys.stdlib_module_names - {"__main__"}:
            continue
        places = module_paths(name)
        if name in local_plugins.folders:
            contents = [source.code for source in local_plugins.folders[name].sources]
        elif name in own or not is_library(name):
            contents = [content for place in places for content in _contents(place)]
            if not contents:
                waiting += _used_in_notebook(name)
        else:
            contents = [_installation_time(place) for place in places]
        digests[name] = digest(contents)
        waiting += [imported for content in contents for imported in _imported(content)]
    return sorted(digests.items())


def _top_level_module(item: Any) -> str:
    if isinstance(item, functools.partial):
        return _top_level_module(item.func)
    is_module = isinstance(item, types.ModuleType)
    return str(item.__name__ if is_module else getattr(item, "__module__", "")).partition(".")[0]


def _contents(place: Path) -> Iterator[bytes]:
    """Yield the content of each source file and binary of a module or package."""
    for file in sorted(place.rglob("*")) if place.is_dir() else [place]:
        if file.suffix in _CODE_SUFFIXES and file.is_file() and os.access(file, os.R_OK):
            yield file.read_bytes()
            if IMPORT_TIME_S < file.stat().st_mtime <= time.time():
                yield _THIS_PROCESS.encode()  # It may still run the code from before the edit.


def _installation_time(place: Path) -> bytes:
    file = place / "__init__.py" if (place / "__init__.py").exists() else place
    return b"%d" % file.stat().st_mtime_ns if file.exists() else b""


@functools.lru_cache(maxsize=256)
def _imported(source: bytes) -> set[str]:
    """Return the top-level modules that a file imports by absolute name, if it is Python code."""
    return {name.partition(".")[0] for dots, name in imports_in(source) if not dots}


def _used_in_notebook(name: str) -> Iterator[str]:
    """Yield the user's modules that a notebook's variables come from.

    A notebook has no source file in which to find its imports.
    """
    for value in list(getattr(sys.modules.get(name), "__dict__", {}).values()):
        is_code = isinstance(value, types.ModuleType | types.FunctionType | type)
        if is_code and not is_library(_top_level_module(value)):
            yield _top_level_module(value)
