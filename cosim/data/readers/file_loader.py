"""Load the data files of a scenario: parse each once, and resample it to the time steps."""

import copy
import functools
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import Array, Clock
from cosim.base.errors import InputError
from cosim.base.plugins import Registry
from cosim.data.readers import checks, event_table, locate, plausibility, units, zones
from cosim.data.readers.assembly import assemble
from cosim.data.readers.conventions import FileConventions
from cosim.data.readers.data_types import Column, Data, Ints
from cosim.data.readers.dataset import ColumnParts, Dataset
from cosim.data.readers.document import Document
from cosim.data.readers.file_options import File
from cosim.data.readers.interval_series import IntervalSeries, repeat_year
from cosim.data.readers.name_hints import height_m
from cosim.data.readers.spacing import intervals
from cosim.data.readers.weather import Weather, build_weather, follow_sun


class FileLoader:
    """The reader and cache of one scenario's data files.

    Every call appends its warnings and conventions again, even for a cached file, so that the
    caller can tell which of them belong to it.
    """

    def __init__(self, folder: Path, clock: Clock, registry: Registry) -> None:
        self.folder, self.clock, self.registry = Path(folder), clock, registry
        self.hashes: dict[str, str] = {}
        self.warnings: list[str] = []
        self.conventions: list[FileConventions] = []
        self._contents: dict[str, bytes] = {}  # for workers that cannot read this disk
        self._datasets: dict[File, Dataset] = {}
        self._documents: dict[File, Document] = {}

    def series(self, source: File, key: str, *, gaps: bool = False) -> Array:
        """Return one value per time step, in the unit that the name of `key` ends in.

        If `gaps` is true, a step without data is NaN. Otherwise it is an error.
        """
        data, unit = self._dataset(source), units.unit_of(key)
        parts = data.choose(source.column, unit)
        series = self._checked_series(data.first, parts, key, source)
        if key.startswith("day_ahead") and "intraday" in data.first.title:
            series.warn(f"the file holds {data.first.title}, not day-ahead prices; check its name")
        if data.first.site and (parts.head.sunlit or unit == "W/m2"):
            series = follow_sun(series, self.clock.edges_s, data.first.site)
        values = series.resample(self.clock.edges_s, gaps=gaps)
        if key in plausibility.NIGHT_DRAW and (values < 0).any():
            step = int(np.nanargmin(values))
            raise InputError(
                f"{source.file}: {values[step]:g} at {self.clock.label(step)} must be at least 0, "
                "and is too low for consumption at night; set scale = -1 if output is written as "
                "negative, empty the cells that mean no data, or give the consumption as a load"
            )
        return values

    def from_pandas(self, given: "pd.Series[Any]", key: str, *, gaps: bool = False) -> Array:
        """Like `series`, for a pandas series. Times without a zone are in the scenario's zone."""
        source, clock = File("the pandas series"), self.clock
        with checks.prefix_errors(source.file):
            parts = ColumnParts({source.file: _as_column(given, clock)})
        series = assemble(parts, "", source, clock.zone, self.warnings)
        # The remedies in these messages are file options, which a pandas series does not have.
        for line in plausibility.value_warnings(series, key, None):
            self.warnings.append(f"{line.split('; ')[0]}; check its unit and times")
        series = plausibility.without_night_draw(series, key, clock)
        try:
            return series.resample(clock.edges_s, gaps=gaps)
        except InputError as error:
            cause = str(error).split("; ")[0]
            raise InputError(f"{cause}; give a value for every step of the run") from None

    def resolution_s(self, source: File) -> Ints:
        """Return the length of the file's interval at the start of each step, or 0 in a gap."""
        data = self._dataset(source)
        name = source.column or (data.fitting("EUR/MWh") or data.fitting(""))[0]
        parts = data.choose(name, "EUR/MWh")
        series = assemble(parts, "", attrs.evolve(source, unit=None), self.clock.zone, []).known()
        series.values[:] = series.end_s - series.start_s
        series = repeat_year(series, data.first, "", self.clock)
        rows = series.covering(self.clock.edges_s[:-1])
        return np.append(series.values, 0)[rows].astype(np.int64)

    def height_m(self, source: File) -> float | None:
        """Return the measurement height of a wind speed, if its column or format states one."""
        column = self._dataset(source).choose(source.column, "m/s").head
        return column.height_m or height_m(column.name)

    def weather(self, source: File) -> Weather:
        """Return the site and its irradiance, temperature and wind over the simulation period."""
        data = self._dataset(source)
        read_column = functools.partial(self._checked_series, data.first)
        return build_weather(data, source, self.clock, read_column)

    def records(
        self, file: str, *, times: Sequence[str], numbers: Mapping[str, str], **options: Any
    ) -> pd.DataFrame:
        """Return a table of events, indexed by line number.

        `times` names the columns of timestamps. `numbers` maps a column to a name that ends in the
        unit wanted. `options` are those of a `File`: sheet, timezone, unit, date_order and decimal.
        """
        source = File(file, **options)
        if source not in self._documents:
            self._documents[source] = Document(file, self._bytes(file), source, self.clock.zone)
        document = self._documents[source]
        document.warnings = self.warnings
        with checks.prefix_errors(file):
            frame, records = event_table.read(document, self.clock, times, numbers)
        self.conventions += records
        return frame

    def path(self, file: str) -> Path:
        """Return the path of a file, and record its hash."""
        return locate.path_with_content(self._bytes(file), locate.resolve(self.folder, file))

    def first_time_s(self, source: File) -> int:
        """Return when a file's data begins. A typical year has nothing before the run."""
        columns = [c for parts in self._dataset(source).columns.values() for c in parts.values()]
        starts_s = [int(column.start_s.min()) for column in columns if len(column.start_s)]
        return self.clock.start_s if source.typical_year else min(starts_s)

    def on_clock(self, clock: Clock) -> "FileLoader":
        """Return a loader for another period, which shares the files that are already read."""
        other = copy.copy(self)
        other.clock, other.warnings = clock, []
        return other

    def _bytes(self, file: str) -> bytes:
        if file not in self._contents:
            self._contents[file] = locate.read(self.folder, file)
            self.hashes[file] = locate.digest(self._contents[file])
        return self._contents[file]

    def _dataset(self, source: File) -> Dataset:
        if (source.year or source.keep) and not source.typical_year:
            raise InputError(f"{source.file}: year and keep need typical_year = true; add it")
        options = attrs.evolve(source, column=None, unit=None, scale=1.0, fill=None)
        if options not in self._datasets:
            readers, clock = self.registry.all("readers"), self.clock
            self._datasets[options] = Dataset(self.folder, options, readers, clock.zone, clock)
        data = self._datasets[options]
        if data.first.typical and not source.typical_year:
            raise InputError(f"{source.file}: the file is a typical year; add typical_year = true")
        self.hashes[source.file] = data.digest
        self.warnings += data.warnings
        return data

    def _checked_series(
        self, data: Data, parts: ColumnParts, key: str, source: File
    ) -> IntervalSeries:
        """Return a column as a checked series in the key's unit, over the years of the run."""
        series = assemble(parts, units.unit_of(key), source, self.clock.zone, self.warnings)
        self.conventions += plausibility.checked_conventions(series, data, parts, key)
        self.warnings += plausibility.value_warnings(series, key, data.site)
        series = repeat_year(series, data, key, self.clock)
        series = plausibility.without_night_draw(series, key, self.clock)
        if parts.head.label == "instant":
            return series.extended_to(*self.clock.edges_s[[0, -1]])
        return series


def _as_column(series: "pd.Series[Any]", clock: Clock) -> Column:
    """Return a pandas series as a column, with the intervals that its index implies."""
    index, zone = series.index, clock.zone
    if not isinstance(index, pd.DatetimeIndex) or index.hasnans or index.empty:
        raise InputError("every value needs a time; index the series with pd.to_datetime")
    try:
        values = series.to_numpy(dtype=np.float64, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError("some values are not numbers; use pd.to_numeric") from None
    times_s = zones.epoch_seconds(index)
    if index.tz is None:
        times_s = zones.localize(times_s, zone)[0]
    real = times_s != zones.MISSING
    if len(skipped := index[~real & ~np.isnan(values)]):
        raise InputError(f"{skipped[0]} does not exist in {zone}; use tz_localize on the index")
    step_s = clock.step_s if real.sum() == 1 else None
    if isinstance(index.freq, pd.offsets.Hour | pd.offsets.Minute | pd.offsets.Day):
        step_s = abs(index.freq.nanos) // 10**9
    try:
        start_s, length_s, _ = intervals(times_s[real], index.tz or zone, step_s)
    except InputError as error:
        remedy = "resample it, or set the freq of its index"
        raise InputError(str(error).replace("set step", remedy)) from None
    return Column(str(series.name), start_s, length_s, values[real])
