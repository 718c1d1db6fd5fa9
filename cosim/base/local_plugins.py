"""Load a scenario's local plug-in files, and the files that they import, as a package in memory.

The name of the package is a hash of its content. This has four effects. An edited file becomes a
new module. Two folders can each have a `helpers.py`. No other module of the user's is hidden. A
worker process needs no copy of the files.
"""

import builtins
import functools
import hashlib
import importlib
import sys
import types
import warnings
from collections.abc import Iterator, Sequence
from importlib.abc import Loader
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, NamedTuple

from cosim.base.code import imports_in, is_library
from cosim.base.errors import InputError, InputWarning

PREFIX = "cosim_local_"


class SourceFile(NamedTuple):
    """One Python file in a plug-in folder, with its content."""

    module: str  # The dotted module name, relative to the folder.
    file: str  # The path within the folder. It is empty for a package with no `__init__.py`.
    code: bytes
    is_package: bool = False


class PluginFolder(NamedTuple):
    """The plug-in files of one folder, and the files in that folder which they import.

    The first `listed` items of `sources` are the files that the scenario names.
    """

    path: str
    sources: tuple[SourceFile, ...]
    listed: int

    @classmethod
    def read(cls, files: Sequence[Path]) -> "PluginFolder":
        """Read plug-in files that share a folder, and every file that they import from it."""
        folder = files[0].parent
        sources = [SourceFile(_module_name(file), file.name, _read_source(file)) for file in files]
        for source in sources:  # The loop appends to this list, to follow indirect imports.
            for name in _imported_modules(folder, source):
                if all(name != known.module for known in sources):
                    sources += _find_sources(folder, name)
        return cls(str(folder), tuple(sources), len(files))

    @property
    def package(self) -> str:
        """The name of the package in memory, which depends on the content of all the files."""
        return PREFIX + hashlib.sha256(repr(self.sources).encode()).hexdigest()[:16]

    def load(self, source: SourceFile) -> types.ModuleType:
        """Import one of the files, and return its module."""
        if _importer not in sys.meta_path:
            sys.meta_path.insert(0, _importer)
        package = self.package
        folders[package] = self
        return importlib.import_module(f"{package}.{source.module}")


folders: dict[str, PluginFolder] = {}  # The loaded folders, by package name.


def _module_name(file: Path) -> str:
    return file.name.removesuffix(".py").replace(".", "-")


def _read_source(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the plug-in {file}: {error.strerror}") from None


def _imported_modules(folder: Path, source: SourceFile) -> Iterator[str]:
    """Yield the modules of this folder that a file imports, each package before its modules."""
    within = source.module.split(".") + [""] * source.is_package
    for dots, name in imports_in(source.code):
        parts = [*(within[:-dots] if dots else ()), *name.split(".")]
        if not (beside := _find_sources(folder, parts[0])):
            continue
        if dots or not is_library(parts[0]):
            yield from (".".join(parts[: n + 1]) for n in range(len(parts)))
        elif beside[0].file not in ("", source.file) and parts[0] != "cosim":
            warnings.warn(
                f"{folder / source.file} imports the library {parts[0]}, and not the "
                f"{beside[0].file} in its folder; rename that file so that it can be imported",
                InputWarning,
                stacklevel=2,
            )


def _find_sources(folder: Path, module: str) -> list[SourceFile]:
    """Find a module in Python's order: a package, a file, then a folder with no `__init__.py`."""
    stem = module.replace(".", "/")
    for file, is_package in ((f"{stem}/__init__.py", True), (f"{stem}.py", False)):
        if (folder / file).is_file():
            return [SourceFile(module, file, _read_source(folder / file), is_package=is_package)]
    holds_code = (folder / stem).is_dir() and any((folder / stem).rglob("*.py"))
    return [SourceFile(module, "", b"", is_package=True)] if holds_code else []


class _Importer(Loader):
    """The `importlib` finder and loader for the packages in `folders`."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package not in folders:
            return None
        for source in (SourceFile("", "", b"", is_package=True), *folders[package].sources):
            if source.module == module:
                return ModuleSpec(name, self, loader_state=source, is_package=source.is_package)
        return None

    def exec_module(self, module: Any) -> None:
        package, source = module.__name__.partition(".")[0], module.__spec__.loader_state
        module.__file__ = str(Path(folders[package].path, source.file))
        module.__builtins__ = vars(builtins) | {"__import__": functools.partial(_import, package)}
        exec(compile(source.code, module.__file__, "exec"), vars(module))


_importer = _Importer()


def _import(
    package: str,
    name: str,
    globals: Any = None,
    locals: Any = None,
    fromlist: Sequence[str] = (),
    level: int = 0,
) -> Any:
    """Replace `__import__` in plug-in files, so that they find the other files of their folder."""
    first = name.partition(".")[0]
    is_beside = any(source.module == first for source in folders[package].sources)
    if level or not is_beside or is_library(first):
        return builtins.__import__(name, globals, locals, fromlist, level)
    module = builtins.__import__(f"{package}.{name}", globals, locals, fromlist)
    return module if fromlist else sys.modules[f"{package}.{first}"]
