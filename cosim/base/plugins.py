"""The one door for components, controllers, readers and sizing methods, built-in or not."""

import functools
import hashlib
import sys
import traceback
import types
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

import pluggy

from cosim.base.errors import InputError, Problems, suggest

Kind = Literal["components", "controllers", "readers", "sizing_methods", "figures"]

hookimpl = pluggy.HookimplMarker("cosim")
_hookspec = pluggy.HookspecMarker("cosim")


class _Hooks:
    @_hookspec
    def cosim_components(self) -> Any:
        """Component classes by the name that a scenario gives as `type`."""

    @_hookspec
    def cosim_controllers(self) -> Any:
        """Controller classes by the name that a scenario gives as `type`."""

    @_hookspec
    def cosim_readers(self) -> Any:
        """Readers of data files by the name of their format."""

    @_hookspec
    def cosim_sizing_methods(self) -> Any:
        """Search methods by the name that `[sizing]` gives as `method`."""

    @_hookspec
    def cosim_figures(self) -> Any:
        """Functions of a result, by the name that `[sizing]` and `[sweep]` can ask for."""


class Registry:
    """The installed plug-ins, plus local files given as (path, source)."""

    def __init__(self, sources: Iterable[tuple[str, bytes]] = ()) -> None:
        self.sources = tuple(sources)
        self.hashes = {Path(p).name: hashlib.sha256(code).hexdigest() for p, code in self.sources}
        self._manager = pluggy.PluginManager("cosim")
        self._manager.add_hookspecs(_Hooks)
        self._found: dict[str, dict[str, Any]] = {}
        problems = Problems()
        for point in _entry_points():
            self._register(f"{point.name} ({point.value})", point.load, problems)
        for path, source in self.sources:
            self._register(path, functools.partial(_import_source, path, source), problems)
        problems.raise_any()

    def __reduce__(self) -> tuple[Any, ...]:
        # The source travels along, so a worker needs no copy of a local file.
        return _registry, (self.sources,)

    def _register(self, name: str, load: Any, problems: Problems) -> None:
        try:
            plugin = load()
        except Exception as error:
            remedy = ""
            if isinstance(error, ModuleNotFoundError) and Path(name).is_file():
                # A local file travels to workers alone, so its folder is not on the path.
                remedy = "; install that, or join a plug-in's files by `cosim new-plugin`"
            problems.append(f"plug-in {name} fails to import: {_explain(error)}{remedy}")
            return
        if self._manager.is_registered(plugin):
            return
        try:
            self._manager.register(plugin, name)
            self._manager.check_pending()
        except (pluggy.PluginValidationError, ValueError) as error:
            hooks = ", ".join(hook for hook in vars(_Hooks) if hook.startswith("cosim_"))
            problems.append(f"plug-in {name}: {error}; the hooks are {hooks}")
            if self._manager.is_registered(plugin):
                self._manager.unregister(plugin)
            return
        if not self._manager.get_hookcallers(plugin):
            problems.append(
                f"plug-in {name} registers nothing; add a function such as cosim_components(), "
                "marked @cosim.hookimpl, that returns {name: class}"
            )

    def all(self, kind: Kind) -> Mapping[str, Any]:
        """Everything of one kind, by name."""
        if kind not in self._found:
            found: dict[str, Any] = {}
            owners: dict[str, str] = {}
            problems = Problems()
            for hook in getattr(self._manager.hook, f"cosim_{kind}").get_hookimpls():
                try:
                    offered = {**hook.function()}
                except Exception as error:
                    problems.append(
                        f"plug-in {hook.plugin_name}: cosim_{kind}() must return a dict by name, "
                        f"but failed: {_explain(error)}"
                    )
                    continue
                for name, item in offered.items():
                    if owners.setdefault(name, hook.plugin_name) != hook.plugin_name:
                        problems.append(
                            f"plug-ins {owners[name]} and {hook.plugin_name} both claim the name "
                            f"'{name}'; rename it in one, or remove one"
                        )
                    found[name] = item
            problems.raise_any()
            self._found[kind] = found
        return self._found[kind]

    def find(self, kind: Kind, name: str) -> Any:
        known = self.all(kind)
        if not isinstance(name, str) or name not in known:
            noun = kind.removesuffix("s").replace("_", " ")
            raise InputError(f"unknown {noun} {name!r}; {suggest(str(name), known)}")
        return known[name]


def registry(files: Iterable[Path] = ()) -> Registry:
    """The installed plug-ins together with these local files, which run as code."""
    sources = []
    for file in files:
        try:
            sources.append((str(file), file.read_bytes()))
        except OSError as error:
            raise InputError(f"cannot read the plug-in {file}: {error.strerror}") from None
    return _registry(tuple(sources))


@functools.lru_cache(maxsize=32)
def _registry(sources: tuple[tuple[str, bytes], ...]) -> Registry:
    return Registry(sources)


@functools.cache
def _entry_points() -> list[metadata.EntryPoint]:
    points = metadata.entry_points(group="cosim")
    return sorted(points, key=lambda point: (not point.value.startswith("cosim."), point.value))


def _import_source(path: str, source: bytes) -> types.ModuleType:
    # Named by content: an edited file is a new module, and no user's module is shadowed.
    name = f"cosim_local_{hashlib.sha256(source).hexdigest()[:16]}"
    if name not in sys.modules:
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = path
        try:
            exec(compile(source, path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    return sys.modules[name]


def _explain(error: Exception) -> str:
    frame = traceback.extract_tb(error.__traceback__)[-1]
    ours = frame.filename == __file__ or frame.filename.startswith("<")
    where = "" if ours else f" ({frame.filename}, line {frame.lineno})"
    return f"{type(error).__name__}: {error}{where}"
