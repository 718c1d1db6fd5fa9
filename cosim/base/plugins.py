"""The plug-in hooks and the registry. Built-in types register in the same way as a user's types.

There is one hook for each `PluginKind`, such as `cosim_components`. It takes no arguments, and
returns a dict by the names that a scenario uses.
"""

import functools
import hashlib
import traceback
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, Literal, get_args

import pluggy

from cosim.base.errors import InputError, Problems, suggest
from cosim.base.local_plugins import PluginFolder

PluginKind = Literal[
    "components", "controllers", "forecasters", "readers", "sizing_methods", "figures", "metrics"
]

hookimpl = pluggy.HookimplMarker("cosim")
_HOOKS = [f"cosim_{kind}" for kind in get_args(PluginKind)]


@pluggy.HookspecMarker("cosim")
def _hook() -> Any:
    """The specification that all hooks share."""


class Registry:
    """Everything that the installed plug-ins and a scenario's local plug-in files provide."""

    def __init__(self, folders: Iterable[PluginFolder] = ()) -> None:
        self.folders = tuple(folders)
        self.hashes: dict[str, str] = {}
        for folder in self.folders:
            for _, file, code, _ in folder.sources:
                if file:
                    name = Path(folder.path, file).as_posix() if file in self.hashes else file
                    self.hashes[name] = hashlib.sha256(code).hexdigest()
        self._manager = pluggy.PluginManager("cosim")
        self._manager.add_hookspecs(type("Hooks", (), dict.fromkeys(_HOOKS, _hook)))
        self._found: dict[str, dict[str, Any]] = {}
        problems = Problems()
        for point in _entry_points():
            self._register(f"{point.name} ({point.value})", point.load, problems)
        for folder in self.folders:
            for source in folder.sources[: folder.listed]:
                name = str(Path(folder.path, source.file))
                self._register(name, functools.partial(folder.load, source), problems)
        problems.raise_any()

    def __reduce__(self) -> tuple[Any, ...]:
        # The pickle includes the source code, so a worker needs no copy of a local file.
        return _registry, (self.folders,)

    def _register(self, name: str, load: Any, problems: Problems) -> None:
        """Import and register one plug-in. If that fails, add the reason to `problems`."""
        try:
            plugin = load()
        except (Exception, SystemExit) as error:
            remedy = ""
            if isinstance(error, ModuleNotFoundError) and Path(name).is_file():
                remedy = "; install that module, or put it in the same folder as this file"
            elif isinstance(error, SystemExit):
                remedy = '; put what a script does under `if __name__ == "__main__":`'
            problems.append(f"plug-in {name} fails to import: {_describe_error(error)}{remedy}")
            return
        if self._manager.is_registered(plugin):
            return
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()
        except (pluggy.PluginValidationError, ValueError) as error:
            problems.append(f"plug-in {name}: {error}; the hooks are {', '.join(_HOOKS)}")
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            return
        if not self._manager.get_hookcallers(plugin):
            problems.append(
                f"plug-in {name} registers nothing; add a function such as cosim_components(), "
                "marked @cosim.hookimpl, that returns {name: class}"
            )

    def all(self, kind: PluginKind) -> Mapping[str, Any]:
        """Return everything that is registered for one hook, by name."""
        if kind not in self._found:
            found: dict[str, Any] = {}
            owners: dict[str, str] = {}
            problems = Problems()
            for hook in getattr(self._manager.hook, f"cosim_{kind}").get_hookimpls():
                try:
                    offered = {**hook.function()}
                except (Exception, SystemExit) as error:
                    problems.append(
                        f"plug-in {hook.plugin_name}: cosim_{kind}() must return a dict by name, "
                        f"but failed: {_describe_error(error)}"
                    )
                    continue
                for name, item in offered.items():
                    if owners.setdefault(name, hook.plugin_name) != hook.plugin_name:
                        problems.append(
                            f"plug-ins {owners[name]} and {hook.plugin_name} both register the "
                            f"name '{name}'; change the name in one plug-in, or remove one plug-in"
                        )
                    found[name] = item
            problems.raise_any()
            self._found[kind] = found
        return self._found[kind]

    def find(self, kind: PluginKind, name: str) -> Any:
        """Return one registered item, or raise an error that suggests a similar name."""
        known = self.all(kind)
        if not isinstance(name, str) or name not in known:
            noun = kind.removesuffix("s").replace("_", " ")
            raise InputError(f"unknown {noun} {name!r}; {suggest(str(name), known)}")
        return known[name]


def registry(files: Iterable[Path] = ()) -> Registry:
    """Return the registry of the installed plug-ins and these local files. This runs the files."""
    by_folder: dict[Path, list[Path]] = {}
    for file in dict.fromkeys(files):
        by_folder.setdefault(file.parent, []).append(file)
    return _registry(tuple(map(PluginFolder.read, by_folder.values())))


@functools.lru_cache(maxsize=32)
def _registry(folders: tuple[PluginFolder, ...]) -> Registry:
    return Registry(folders)


@functools.cache
def _entry_points() -> list[metadata.EntryPoint]:
    points = metadata.entry_points(group="cosim")
    return sorted(points, key=lambda point: (not point.value.startswith("cosim."), point.value))


def _describe_error(error: BaseException) -> str:
    """Return an exception as one line, with the file and line of the plug-in that raised it."""
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename).parent != Path(__file__).parent and frame.filename[0] != "<"
    ]
    where = f" ({frames[-1].filename}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{where}"
