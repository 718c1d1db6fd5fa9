"""The clock, input files and cache that a component or controller can use in `prepare`."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, cast

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import Array, Clock
from cosim.base.errors import InputError
from cosim.base.schema import KeySpec, out_of_bounds
from cosim.data.readers.conventions import FileConventions
from cosim.data.readers.file_loader import FileLoader
from cosim.data.readers.file_options import File
from cosim.data.series import PandasSeries, PendingSignal, Signal, read_only
from cosim.model.bill import Bill
from cosim.model.step import MAIN, Role

T = TypeVar("T")
_CACHE_ENTRIES = 128


@attrs.define
class Provenance:
    """The origin of a component's inputs, and the warnings that reading them produced."""

    warnings: list[str] = attrs.Factory(list)
    hashes: dict[str, str] = attrs.Factory(dict)
    synthetic: list[str] = attrs.Factory(list)
    signals: list[PendingSignal] = attrs.Factory(list)
    conventions: list[FileConventions] = attrs.Factory(list)

    def add(self, other: "Provenance") -> None:
        """Merge another provenance into this one, without repeating entries."""
        self.warnings += [line for line in other.warnings if line not in self.warnings]
        self.synthetic += [line for line in other.synthetic if line not in self.synthetic]
        self.signals += [signal for signal in other.signals if signal not in self.signals]
        for record in other.conventions:
            if record not in self.conventions:
                self.conventions.append(record)
        self.hashes.update(other.hashes)


@attrs.define
class Context:
    """The argument of `prepare`, which gives access to the clock, the input files and a cache.

    Attributes:
        clock: The clock of the simulation.
        roles: For a controller: the role of each component, by name, in the order of `Bus.offers`.
        products: For a controller: the products that the market trades, out of "day_ahead",
            "intraday", "reserve" and "rental".
        buses: The energy carrier of each bus, by the name of the bus.
        bill: For a controller: the terms of the tariff, or None if there is no tariff.
        realistic: For a controller: whether the scenario sets `forecasts = "realistic"`.

    >>> def prepare(self, context: cosim.Context):
    ...     return {"is_night": context.clock.times.hour < 6}
    """

    clock: Clock
    _files: FileLoader
    _cache: dict[Hashable, tuple[Any, Provenance, tuple[Any, ...]]] = attrs.Factory(dict)
    roles: Mapping[str, Role] = attrs.Factory(dict)
    products: tuple[str, ...] = ()
    provenance: Provenance = attrs.Factory(Provenance)
    buses: Mapping[str, str] = attrs.Factory(lambda: {MAIN: "electricity"})
    bill: Bill | None = None
    realistic: bool = False

    def branch(self, **changes: Any) -> "Context":
        """Return a context with the same files and cache, and an empty provenance of its own."""
        return attrs.evolve(self, provenance=Provenance(), **changes)

    def warn(self, message: str) -> None:
        """Warn the user, on standard error and in the summary, of input that looks wrong.

        Args:
            message: A text that says what is wrong, where, and what to do.
        """
        self.provenance.add(Provenance(warnings=[message]))

    def synthetic(self, description: str) -> None:
        """Label the result as based on synthetic data.

        Args:
            description: A short text that says which data is synthetic.
        """
        self.provenance.add(Provenance(synthetic=[description]))

    def cached(self, function: Callable[..., T], *arguments: Any) -> T:
        """Return `function(context, *arguments)`, computed once for all variants of a scenario.

        Leave sizes out of the arguments, so that a sizing study does the slow work only once.

        Args:
            function: A module-level function whose first argument is a context.
            *arguments: The function's other arguments, which also identify the cached value.
        """
        label = (function, *map(_cache_key, arguments))
        entry = self._cache.pop(label, None)
        # An id has no meaning after the cache has been pickled, so compare the arguments too.
        if entry is None or label[1:] != tuple(map(_cache_key, entry[2])):
            inner = self.branch()
            entry = (function(inner, *arguments), inner.provenance, arguments)
        self._cache[label] = entry
        if len(self._cache) > _CACHE_ENTRIES:
            del self._cache[next(iter(self._cache))]
        self.provenance.add(entry[1])
        return cast(T, entry[0])

    def series(self, value: Any, key: KeySpec) -> Array:
        """Return any form of series as one value per step, checked against the key's bounds."""
        if isinstance(value, Signal):
            awaited = PendingSignal(value.signal, key.name, tuple(key.bounds.items()))
            self.provenance.add(Provenance(signals=[awaited]))
            return cast(Array, awaited)
        if isinstance(value, float | int):
            if 0 < abs(value) < 1:
                _warn_if_price_is_per_kwh(self, key.name, value)
            return self.cached(_constant_series, float(value))
        return self.cached(_resolve_series, value, key.name, key.gaps, tuple(key.bounds.items()))

    def path(self, file: str) -> Path:
        """Return the path of an input file, and record the file's hash in the summary.

        Args:
            file: The file's name as the scenario gives it.

        Raises:
            InputError: If the file does not exist.
        """
        return self._read(file, lambda: self._files.path(file))

    def weather(self, source: File) -> Any:
        """Return the horizontal irradiance, the air temperature and the site of a weather file.

        Args:
            source: The weather file and the options for reading it.

        Raises:
            InputError: If the file cannot be read as weather data for the simulation period.
        """
        return self._read(source.file, lambda: self._files.weather(source))

    def records(
        self, file: str, *, times: Sequence[str], numbers: Mapping[str, str], **options: Any
    ) -> pd.DataFrame:
        """Read a table of events, such as charging sessions.

        Args:
            file: The file's name as the scenario gives it.
            times: The names of the columns that hold times.
            numbers: For each numeric column, a new name that ends in the wanted unit.
            **options: Options for reading the file, as in `File`.

        Returns:
            The events, indexed by their row in the file.

        Raises:
            InputError: If a column is missing or a value cannot be read.
        """
        return self._read(
            file, lambda: self._files.records(file, times=times, numbers=numbers, **options)
        )

    def resolution_s(self, values: Array) -> Any:
        """Return the time resolution of the data behind a series.

        Args:
            values: A series parameter of the component.

        Returns:
            For each time step, the length of the file's interval in seconds. If the series does not
            come from a file, the length of the time step as one number.
        """
        source = self._source(values)
        return self._files.resolution_s(source) if source else self.clock.step_s

    def height_m(self, values: Array) -> float | None:
        """Return the measurement height of a wind speed series, in m, or None if no file states it.

        Args:
            values: A series parameter of the component.
        """
        source = self._source(values)
        return self._files.height_m(source) if source else None

    def forecaster_class(self, name: str) -> Any:
        """Return the forecaster that is registered under this name."""
        return self._files.registry.find("forecasters", name)

    def steps_before(self, source: File | PandasSeries) -> int:
        """Return how many whole time steps before the run the data of a series begins."""
        if isinstance(source, File):
            first_s = float(self._files.first_time_s(source))
        else:
            first = source.series.index.min()
            first_s = (first if first.tz else first.replace(tzinfo=self.clock.zone)).timestamp()
        return max(int(self.clock.start_s - first_s) // self.clock.step_s, 0)

    def before(self, steps: int) -> "Context":
        """Return a context whose clock covers this many time steps before the run."""
        return self.cached(_earlier_context, steps)

    def _source(self, values: Array) -> File | None:
        for made, _, arguments in self._cache.values():
            if made is values and isinstance(arguments[0], File):
                return arguments[0]
        return None

    def _read(self, file: str | None, read: Callable[[], T]) -> T:
        files = self._files
        warnings_before, conventions_before = len(files.warnings), len(files.conventions)
        value = read()
        hashes = {name: digest for name, digest in files.hashes.items() if name == file}
        warnings = files.warnings[warnings_before:]
        conventions = files.conventions[conventions_before:]
        self.provenance.add(Provenance(warnings, hashes, conventions=conventions))
        return value


def _cache_key(argument: Any) -> tuple[Any, Any]:
    try:
        hash(argument)
    except TypeError:
        return ("id", id(argument))
    return (type(argument).__name__, argument)  # The type of a function cannot be pickled.


def _earlier_context(context: Context, steps: int) -> Context:
    clock = context.clock
    earlier = attrs.evolve(clock, start=clock.time(-steps), end=clock.time(0))
    return Context(earlier, context._files.on_clock(earlier), buses=context.buses)


def _constant_series(context: Context, value: float) -> Array:
    return read_only(np.full(context.clock.steps, value))


def _warn_if_price_is_per_kwh(context: Context, name: str, peak: float) -> None:
    # Fees on exports really are below 1 EUR/MWh.
    if name.endswith("_eur_mwh") and name != "export_fee_eur_mwh" and 0 < abs(peak) < 1:
        context.warn(
            f"{name} is never beyond {peak:g} EUR/MWh, which looks like EUR/kWh; "
            f"if so, multiply by 1000: {peak:g} EUR/kWh is {1000 * peak:g} EUR/MWh"
        )


def _resolve_series(
    context: Context, value: Any, name: str, gaps: bool, limits: tuple[tuple[str, float], ...]
) -> Array:
    clock, files = context.clock, context._files
    source = ""
    if isinstance(value, File):
        source = f"{value.file}: "
        values = context._read(value.file, lambda: files.series(value, name, gaps=gaps))
    elif isinstance(value, PandasSeries):
        values = context._read(None, lambda: files.from_pandas(value.series, name, gaps=gaps))
    elif isinstance(value, np.ndarray):
        values = value
    else:
        values = value.values(clock, name)
        if label := getattr(value, "synthetic_label", None):
            context.synthetic(label)
    if len(values) != clock.steps:
        daily = "; for hours of the day write { daily = [...] }" if len(values) == 24 else ""
        raise InputError(f"has {len(values)} values, but the run has {clock.steps} steps{daily}")
    # Only a limit may be infinite, and only a key that allows gaps may be NaN.
    is_gap = np.isnan(values) & gaps
    is_unlimited = (values == math.inf) & name.endswith("limit_kw")
    invalid = ~np.isfinite(values) & ~is_gap & ~is_unlimited
    if invalid.any():
        index = int(invalid.argmax())
        raise InputError(
            f"{source}the value at {clock.label(index)} is {values[index]}; "
            "every time step needs a finite number, so correct the series"
        )
    if limits and not np.isnan(values).all():
        for index in sorted({int(np.nanargmin(values)), int(np.nanargmax(values))}):
            if error := out_of_bounds(values[index], dict(limits)):
                raise InputError(f"{source}the value at {clock.label(index)} {error}")
    checked_by_reader = isinstance(value, File | PandasSeries)
    if name.endswith("_eur_mwh") and not checked_by_reader:
        _warn_if_price_is_per_kwh(context, name, values[np.abs(np.nan_to_num(values)).argmax()])
    return read_only(values)
