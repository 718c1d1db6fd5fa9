"""A series of values over intervals of time, and how it is fitted to the time steps of a run.

A typical meteorological year (TMY), or one measured year, can be reused for each simulated year.
"""

import datetime as dt

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import DAY_S, HOUR_S, Array, Clock
from cosim.base.errors import InputError
from cosim.data.readers import spacing, zones
from cosim.data.readers.data_types import UNDATED, Data, Flags, Ints
from cosim.data.readers.file_options import File
from cosim.data.readers.timestamps import month_days

# The values of these keys depend on the day of the week.
_WEEKLY_KEYS = ("demand_kw", "offtake_kg_h")


@attrs.frozen
class IntervalSeries:
    """A series of values in order of time, each with its file and line. NaN is a blank cell.

    Attributes:
        source: The options with which the series is read.
        zone: The time zone in which messages give times.
        warnings: The list to which `warn` adds.
    """

    start_s: Ints
    end_s: Ints
    values: Array
    files: NDArray[np.object_]
    lines: Ints
    source: File
    zone: dt.tzinfo
    warnings: list[str]

    def take(self, rows: Ints | Flags) -> "IntervalSeries":
        """Return a series with only the given rows."""
        names = ("start_s", "end_s", "values", "files", "lines")
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in names})

    def known(self) -> "IntervalSeries":
        """Return the series without its blank cells."""
        return self.take(~np.isnan(self.values))

    def where(self, row: int | np.intp) -> str:
        """Return the file and line of a row, for a message. Row -1 stands for the whole series."""
        if row < 0:
            return self.source.file
        return f"{self.files[row]}, line {self.lines[row]}" if self.lines[row] else self.files[row]

    def when(self, *moments_s: int) -> str:
        """Return one time, or the period between two times, for a message."""
        return " to ".join(zones.format_time(moment_s, self.zone) for moment_s in moments_s)

    def warn(self, message: str, row: int | np.intp = -1) -> None:
        """Warn the user about the series, or about one of its rows."""
        self.warnings.append(f"{self.where(row)}: {message}")

    def covering(self, moments_s: Ints) -> Ints:
        """Return the row whose interval contains each time, or -1 where there is none."""
        rows = np.searchsorted(self.start_s, moments_s, side="right") - 1
        return np.where(moments_s < np.append(self.end_s, 0)[rows], rows, -1)

    def split_edges(self, edges_s: Ints) -> Ints:
        """Return the step edges together with every interval edge that lies between them."""
        borders_s = np.concatenate([self.start_s, self.end_s])
        return np.union1d(edges_s, borders_s.clip(edges_s[0], edges_s[-1]))

    def extended_to(self, first_s: int, last_s: int) -> "IntervalSeries":
        """Extend a series of instants by up to half an interval, to cover a period."""
        start_s, end_s = self.start_s, self.end_s
        half_s = (end_s - start_s) // 2
        near = np.flatnonzero((end_s + half_s >= first_s) & (start_s - half_s <= last_s))
        head = [row for row in near[:1] if 0 < start_s[row] - first_s <= half_s[row]]
        tail = [row for row in near[-1:] if 0 < last_s - end_s[row] <= half_s[row]]
        held = self.take(np.concatenate([head, np.arange(len(start_s)), tail]).astype(np.int64))
        if head:
            held.start_s[0], held.end_s[0] = first_s, start_s[head[0]]
        if tail:
            held.start_s[-1], held.end_s[-1] = end_s[tail[0]], last_s
        return held.take(np.argsort(held.start_s, kind="stable"))

    def resample(self, edges_s: Ints, *, gaps: bool = False) -> Array:
        """Return the mean in each time step, after filling gaps as the `fill` option says.

        If `gaps` is true, a step that the series does not cover completely is NaN. Otherwise it is
        an error.
        """
        known = self.known()
        cuts_s = known.split_edges(edges_s)
        values = np.append(known.values, np.nan)[known.covering(cuts_s[:-1])]
        missing = np.isnan(values)
        if missing.any() and not missing.all():
            values[missing] = known._fill_values(cuts_s)[missing]
            if (filled := missing & ~np.isnan(values)).any():
                self.warn(
                    f"{np.diff(cuts_s)[filled].sum() / HOUR_S:g} h without a value, first at "
                    f"{self.when(cuts_s[filled.argmax()])}, filled with {self.source.fill}"
                )
        if not gaps and np.isnan(values).any():
            raise InputError(self._gap_message(cuts_s, np.isnan(values)))
        if missing.all():
            self.warnings.append(self._gap_message(cuts_s, missing))
        return step_means(cuts_s[:-1], values, edges_s)

    def _fill_values(self, cuts_s: Ints) -> Array:
        """Return the value that `fill` gives to each segment between `cuts_s`, or else NaN."""
        fill = self.source.fill
        if fill == "previous":
            before = np.searchsorted(self.start_s, cuts_s[:-1], side="right") - 1
            return np.append(self.values, np.nan)[before]
        if fill == "linear":
            middles_s, wanted_s = (self.start_s + self.end_s) / 2, (cuts_s[:-1] + cuts_s[1:]) / 2
            return np.asarray(np.interp(wanted_s, middles_s, self.values, np.nan, np.nan))
        return np.full(len(cuts_s) - 1, np.nan if fill is None else fill, dtype=np.float64)

    def _gap_message(self, cuts_s: Ints, missing: Flags) -> str:
        """Return the error message for the first gap, with the options that could close it."""
        if not len((known := self.known()).values):
            return f"{self.source.file}: the column holds no values; check the file and the column"
        first = int(missing.argmax())
        last = first + int(np.append(missing[first:], False).argmin())
        start_s, length_s = cuts_s[[first]], int(cuts_s[last] - cuts_s[first])
        early_s, late_s = zones.utc_candidates(zones.to_local_s(start_s, self.zone), self.zone)
        remedy = 'add the values, or set fill to a number, "previous" or "linear"'
        covered = f"the data covers {self.when(known.start_s[0], known.end_s[-1])}"
        if missing.all():
            reuse = "" if self.source.typical_year else ", or set typical_year = true"
            remedy = f"{covered}; change start and end{reuse}"
        elif self.source.fill is not None:
            remedy = f'fill = "{self.source.fill}" has no neighbouring value; set fill to a number'
        elif not self.start_s[0] <= start_s[0] < self.end_s[-1]:
            check = ", check timezone and label" if length_s < DAY_S else ""
            remedy = f"{covered}; shorten the run{check}, add data, or set typical_year or fill"
        elif length_s == HOUR_S and early_s != late_s:  # The repeated autumn hour is missing.
            advice = zones.timezone_advice(self.zone, lambda zone: "Europe" in str(zone), limit=1)
            remedy += f"; or, unless the times have offsets, {advice}"
        total_h = np.diff(cuts_s)[missing].sum() / HOUR_S
        total = f" ({total_h:g} h are missing in all)" if missing[last:].any() else ""
        place, start = self.where(self.covering(start_s)[0]), self.when(start_s[0])
        length = "the run" if missing.all() else spacing.format_duration(length_s)
        return f"{place}: there is no value for {length} from {start}{total}; {remedy}"


def step_means(start_s: Ints, values: Array, edges_s: Ints) -> Array:
    """Return the time-weighted mean in each step, of values that hold until the next one starts."""
    cuts_s = np.union1d(start_s.clip(edges_s[0], edges_s[-1]), edges_s)
    values = values[np.searchsorted(start_s, cuts_s[:-1], side="right") - 1]
    firsts = np.searchsorted(cuts_s, edges_s)
    shares = np.diff(cuts_s) / np.repeat(np.diff(edges_s), np.diff(firsts))
    means = np.add.reduceat(values * shares, firsts[:-1])
    # Rounding must not move a mean outside the range of its values, or it could break a bound.
    lowest, highest = (pick.reduceat(values, firsts[:-1]) for pick in (np.minimum, np.maximum))
    return np.asarray(np.clip(means, lowest, highest))


def expand_counts(counts: Ints) -> tuple[Ints, Ints]:
    """Split row i into `counts[i]` parts, and return each part's row and its number from 0."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def repeat_year(series: IntervalSeries, data: Data, key: str, clock: Clock) -> IntervalSeries:
    """Return a typical year repeated over the years of the run. Other series are unchanged."""
    if not series.source.typical_year or not len(series.start_s):
        return series
    is_short = series.end_s[-1] - series.start_s[0] < 7 * DAY_S
    series, keep = _one_year(series), series.source.keep
    first, last = (clock.edges_s[[0, -1]] + [-DAY_S, DAY_S]).astype("datetime64[s]")
    year_limits = np.array([first.astype("datetime64[Y]"), last.astype("datetime64[Y]") + 1])
    days = np.arange(*year_limits.astype("datetime64[D]").astype(np.int64))
    if keep == "weekdays" or (keep is None and key in _WEEKLY_KEYS):
        if not (data.typical or data.title == UNDATED or is_short):
            return _by_weekday(series, days, clock)
        series.warn(
            "the file holds no whole week of a real year, so its weekdays cannot be kept; date the "
            'rows in their own year, or set keep = "dates"'
        )
    return _by_date(series, days, series.source.year)


def _one_year(series: IntervalSeries) -> IntervalSeries:
    """Return the year that the `year` option selects, or the whole series if it is one year."""
    file, year = series.source.file, series.source.year
    middle_s = (series.start_s + series.end_s) // 2
    years = middle_s.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64) + 1970
    is_one_year = series.end_s[-1] - series.start_s[0] <= 367 * DAY_S
    if is_one_year and (year is None or year in years):
        return series
    if year is None or year not in years:
        cause = f"has no year {year}" if year else "holds more than one year"
        remedy = f"add year = {np.bincount(years).argmax()}, or another, to choose the typical year"
        raise InputError(f"{file}: the file {cause} ({years[0]} to {years[-1]}); {remedy}")
    # A file in local time lacks the last hour of its UTC year. The previous year's last day has it.
    from_s = np.datetime64(str(year), "s").astype(np.int64) - DAY_S
    return series.take((series.start_s >= from_s) & (years <= year))


def _by_date(series: IntervalSeries, days: Ints, year: int | None) -> IntervalSeries:
    """Match on UTC month, day and time. If a date occurs twice, the first is used."""
    own = np.arange(series.start_s[0] // DAY_S, (series.end_s[-1] - 1) // DAY_S + 1)
    if year is not None and own[0] < np.datetime64(str(year), "D").astype(np.int64) == own[1]:
        own = np.roll(own, -1)  # The previous year's last day is used only for that hour.
    noon_s = own * DAY_S + DAY_S // 2
    own = own[(np.array(month_days(own)) != "02-29") | (series.covering(noon_s) >= 0)]
    wanted, given = np.array(month_days(days)), np.array(month_days(own))
    if "02-29" not in given:
        wanted[wanted == "02-29"] = "02-28"
    source, target = np.nonzero(given[:, None] == wanted)
    moved = _move_segments(series, own[source] * DAY_S, days[target] * DAY_S, DAY_S)
    return moved.take(np.unique(moved.start_s, return_index=True)[1])


def _by_weekday(series: IntervalSeries, days: Ints, clock: Clock) -> IntervalSeries:
    """Give each local day the nearest whole day of the same weekday, by local clock hour."""
    from_s, to_s = zones.to_local_s(np.array([series.start_s[0], series.end_s[-1]]), clock.zone)
    # Whole days are preferred.
    own = np.roll(np.arange(from_s // DAY_S, (to_s - 1) // DAY_S + 1), 1)
    day_of = dict(zip(month_days(own), own, strict=True))
    day_of.setdefault("02-29", day_of.get("02-28", 0))
    same_date = np.array([day_of.get(date, 0) for date in month_days(days)])
    like = same_date + (days - same_date + 3) % 7 - 3
    like += 7 * (like * DAY_S < from_s) - 7 * ((like + 1) * DAY_S > to_s)

    first_s, last_s = zones.midnights(np.array([days[0], days[-1] + 1]), clock.zone)
    hours_s = np.arange(first_s, last_s, HOUR_S)
    local_s = zones.to_local_s(hours_s, clock.zone)
    day = local_s // DAY_S - days[0]
    like_s = like[day] * DAY_S + local_s % DAY_S
    early_s, late_s = zones.utc_candidates(like_s, clock.zone)
    source_s = np.where(hours_s == zones.utc_candidates(local_s, clock.zone)[0], early_s, late_s)
    skipped = source_s == zones.MISSING
    source_s[skipped] = zones.utc_candidates(like_s[skipped] - HOUR_S, clock.zone)[0]
    found = same_date[day] != 0
    return _move_segments(series, source_s[found], hours_s[found], HOUR_S)


def _move_segments(
    series: IntervalSeries, from_s: Ints, to_s: Ints, length_s: int
) -> IntervalSeries:
    """Move the segments of `length_s` that start at `from_s`, so that they start at `to_s`."""
    firsts = np.searchsorted(np.maximum.accumulate(series.end_s), from_s, side="right")
    counts = np.maximum(np.searchsorted(series.start_s, from_s + length_s) - firsts, 0)
    stretch, number = expand_counts(counts)
    series, from_s, to_s = series.take(firsts[stretch] + number), from_s[stretch], to_s[stretch]
    start_s, end_s = ((s - from_s).clip(0, length_s) + to_s for s in (series.start_s, series.end_s))
    return attrs.evolve(series, start_s=start_s, end_s=end_s)
