"""Convert a table's dates and hours to intervals of UTC time."""

import datetime as dt
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import checks, spacing, timestamps, zones
from cosim.data.readers.conventions import ASSUMED, FILE, PUBLISHER, Basis
from cosim.data.readers.data_types import Flags, Ints
from cosim.data.readers.document import Document
from cosim.data.readers.file_options import Label
from cosim.data.readers.publisher import Publisher
from cosim.data.readers.time_columns import TimeColumns
from cosim.data.readers.timestamps import DateColumn, ParsedTimestamp
from cosim.data.readers.zones import MISSING, ImpossibleLocalTime

_PERIOD_NUMBER = re.compile(r"h?([0-9]{1,3})(?: ?h|q([1-4]))?", re.IGNORECASE)


@attrs.define
class RowIntervals:
    """The interval of each row. A row that is to be left out starts at MISSING."""

    start_s: Ints
    length_s: Ints
    label: Label = "start"
    warnings: list[str] = attrs.Factory(list)
    typical: bool = False
    label_basis: Basis = FILE
    has_offsets: bool = False  # whether every timestamp has a UTC offset

    def distinct_intervals(self) -> tuple[Ints, Ints]:
        """Return the starts and ends of the distinct intervals, in order."""
        start_s, first = np.unique(self.start_s, return_index=True)
        real = start_s != MISSING
        return start_s[real], (start_s + self.length_s[first])[real]

    def break_times_s(self) -> Ints:
        """Return the times of the gaps, overlaps and repeated intervals."""
        start_s, end_s = self.distinct_intervals()
        repeated = pd.Index(self.start_s).duplicated() & (self.start_s != MISSING)
        return np.append(end_s[:-1][start_s[1:] != end_s[:-1]], self.start_s[repeated])

    def seconds_within(self, first_s: int, last_s: int) -> int:
        """Return how many seconds between two times the intervals cover."""
        start_s, end_s = self.distinct_intervals()
        return int((end_s.clip(first_s, last_s) - start_s.clip(first_s, last_s)).sum())


@attrs.frozen
class RowTimes:
    """The time cells of one series, ready to convert. `filled` marks the rows that hold a value."""

    document: Document
    publisher: Publisher
    times: TimeColumns
    parsed: list[ParsedTimestamp]  # the cells of `times.dates`
    lines: list[int]
    filled: Flags
    zone: dt.tzinfo

    @property
    def label(self) -> Label | None:
        """What a timestamp marks, if the scenario or the file says so."""
        return self.document.options.label or self.times.label

    def timeline(self) -> RowIntervals:
        """Return the interval of each row, and warn if another time zone seems more likely."""

        def count_breaks(zone: dt.tzinfo) -> int:
            return len(attrs.evolve(self, zone=zone)._timeline().break_times_s())

        try:
            found = self._timeline()
        except ImpossibleLocalTime as error:
            advice = zones.timezone_advice(self.zone, count_breaks)
            raise InputError(f"{error}; {advice or 'correct the row'}") from None
        is_stated = self.times.zone or found.has_offsets or found.typical
        breaks_s = found.break_times_s()
        before, after = (zones.is_summer_time(breaks_s + hours * HOUR_S) for hours in (-3, 3))
        suspect = not is_stated and (before != after).any()  # a break near a clock change
        if suspect and (advice := zones.timezone_advice(self.zone, count_breaks, len(breaks_s))):
            self.document.warn(f"the rows do not follow the clock changes of {self.zone}; {advice}")
        for warning in found.warnings:
            self.document.warn(warning)
        return found

    def _timeline(self) -> RowIntervals:
        parsed, hours, label = self.parsed, self.times.hours, self.label or self.publisher.label
        if hours and label == "end" and all(map(str.isdigit, hours)) and min(map(int, hours)) == 0:
            hours = [f"{hour}:00" for hour in hours]  # Hour 0 ends at midnight, so it is a time.
        numbers = _period_numbers(hours, self.lines) if hours else None
        if hours and numbers is None:
            parsed = timestamps.with_times(parsed, hours, self.lines)
        found = timestamps.date_interpretations(parsed, self.lines, self.times.order)
        expected = self.document.options.typical_year and not self.document.options.year

        def read(dates: DateColumn) -> RowIntervals:
            typical = timestamps.is_typical(dates.days, expected) and not self.times.ends
            if typical:
                dates = attrs.evolve(dates, days=timestamps.as_one_year(dates.days))
            if numbers is None:
                one = self._clocked(dates, typical)
            else:
                one = self._numbered(dates.days, *numbers)
            return attrs.evolve(one, typical=typical, has_offsets=MISSING not in dates.offset_s)

        built = _successful_attempts(read, found)
        if len(built) < len(found):  # An error in one order does not prove the other.
            raise timestamps.ambiguous_dates_error(found)
        return built[0] if len(built) == 1 else self._choose(found, built)

    def _choose(self, found: list[DateColumn], built: list[RowIntervals]) -> RowIntervals:
        """Choose the order of day and month that is evenly spaced, or else that covers the run."""
        fits = [not len(one.break_times_s()) for one in built]
        document, clock = self.document, self.document.clock
        by_run = fits[0] == fits[1] and document.alone and not document.options.typical_year
        if by_run and clock:
            first_s, last_s = clock.edges_s[[0, -1]]
            covered_s = [one.seconds_within(first_s, last_s) for one in built]
            needed_s = last_s - first_s if last_s - first_s in covered_s else 1
            fits = [bool(seconds >= needed_s) for seconds in covered_s]
        if fits[0] == fits[1]:
            raise timestamps.ambiguous_dates_error(found)
        chosen, order = (built[0], "day first") if fits[0] else (built[1], "month first")
        reason = "cover the run" if by_run else "are evenly spaced"
        message = f"dates are read {order}, because only then they {reason}"
        document.note(message)
        if by_run and fits[1]:
            chosen.warnings.append(f'{message}; if that is right, set date_order = "month_first"')
        return chosen

    def _numbered(self, days: Ints, hours: Ints, quarters: Ints) -> RowIntervals:
        """Return the intervals of rows that have a date and a period number."""
        label, lowest, highest = self.label or self.publisher.label, hours.min(), hours.max()
        if lowest > 1 and highest < 24 and label in (None, "middle"):
            raise InputError(
                f"the hours run from {lowest} to {highest}, so they may count from 0 or from 1; "
                'set label = "start" if hour 0 begins at midnight, or "end" if hour 1 does'
            )
        # `first` is the file's own number for the period that begins at midnight.
        first = 0 if lowest == 0 or (label == "start" and highest < 24) else 1
        periods, step_s = hours + 1 - first, self.document.step_s
        if quarters.any():
            periods, step_s = 4 * (hours - first) + quarters, step_s or 900
        if not step_s and self.times.any_length and periods.max() < 23:
            raise InputError(
                f"the periods end at {periods.max()}, so their length is unknown; "
                'set step, such as "1h" or "15min"'
            )
        length_s = np.full(len(days), step_s or _period_lengths_s(days, periods))
        start_s = self._period_starts_s(days, periods, length_s, by_clock=not first)
        if self.label == "instant":  # hour 7 is 07:00, whether hours count from 0 or from 1
            start_s += np.where(start_s == MISSING, 0, first * length_s - length_s // 2)
            return RowIntervals(start_s, length_s, "instant")
        # Hours 1 to 24 can only be ends. Hours 0 to 23 are usually starts.
        basis: Basis = FILE if first and periods.max() >= 24 else ASSUMED
        label = "end" if first else "start"
        basis = PUBLISHER if label == self.publisher.label else basis
        return RowIntervals(start_s, length_s, label, label_basis=basis)

    def _period_starts_s(self, days: Ints, periods: Ints, length_s: Ints, by_clock: bool) -> Ints:
        """Return the UTC start of each period, or MISSING for a blank period beyond the day's end.

        Periods are numbered from 1 and count elapsed time, unless their numbers on the day of a
        clock change show that they are local clock hours. `by_clock` is what to assume if that day
        is incomplete.
        """
        zone = self.zone
        first_s, last_s = zones.midnights(days, zone), zones.midnights(days + 1, zone)
        start_s = first_s + (periods - 1) * length_s
        for day in np.unique(days[last_s - first_s != DAY_S]):
            rows = np.flatnonzero(days == day)
            size_s, used = int(length_s[rows[0]]), np.sort(periods[(days == day) & self.filled])
            slots_s = np.arange(first_s[rows[0]], last_s[rows[0]], size_s)
            if np.array_equal(used, np.arange(len(slots_s)) + 1):
                continue
            local_s = day * DAY_S + (periods[rows] - 1) * size_s
            # Numbers that are clock hours name an interval by either its start or its end.
            by_start = np.sort(zones.to_local_s(slots_s, zone) - day * DAY_S) // size_s + 1
            by_end = np.sort(zones.to_local_s(slots_s + size_s, zone) - day * DAY_S) // size_s
            if np.array_equal(used, by_end) and not np.array_equal(used, by_start):
                end_s = zones.localize(local_s + size_s, zone)[0]
                start_s[rows] = np.where(end_s == MISSING, MISSING, end_s - size_s)
            elif by_clock or np.array_equal(used, by_start):
                start_s[rows] = zones.localize(local_s, zone)[0]
        outside = (start_s < first_s) | (start_s >= last_s)
        if (wrong := outside & self.filled).any():
            row = wrong.argmax()
            date, hours = days[row].astype("datetime64[D]"), (last_s - first_s)[row] // HOUR_S
            raise ImpossibleLocalTime(
                f"line {self.lines[row]}: {date} has {hours} hours in {zone}, so it cannot contain "
                f"this period of {spacing.format_duration(int(length_s[row]))}"
            )
        return np.where(outside, MISSING, start_s)

    def _clocked(self, dates: DateColumn, typical: bool) -> RowIntervals:
        """Return the intervals of rows that have a clock time."""
        self._check_offsets(dates)
        local_s, closes_day = _resolve_closing_midnights(dates)
        # The clocks of the stand-in year change up to a week from those of the real year.
        dates.check_zone_names(local_s, margin_s=7 * DAY_S if typical else 1)
        if self.times.ends or all(stamp.end for stamp in dates.stamps):
            start_s, warnings = self._instants(dates, local_s)
            return RowIntervals(start_s, self._lengths(dates, start_s), warnings=warnings)
        moments = np.unique(local_s)
        own_label, basis = self._own_label(dates, moments, closes_day=closes_day)
        label = self.label or own_label
        shifts_s = [0]
        if label == "end":
            # At a clock change meters differ: 02:00 to 03:00 may end at 03:00 or at the new 02:00.
            shifts_s.append(int(np.diff(moments).min(initial=HOUR_S)))
        built = _successful_attempts(partial(self._spaced, dates, local_s, label), shifts_s)
        found = min(built, key=lambda one: len(one.break_times_s()))
        found.label_basis = basis
        if basis != ASSUMED and own_label != label:
            found.warnings.append(
                f'the times mark the {own_label} ({basis}), but label says "{label}", which shifts '
                "the values; remove label unless the file is wrong"
            )
        if self.label is None and self.publisher.label == "end" and dates.stamps[0].time is None:
            found.label = "end"  # A daily meter reading is the total at the end of its day.
        return found

    def _own_label(self, dates: DateColumn, moments: Ints, closes_day: bool) -> tuple[Label, Basis]:
        """Return the label that applies if the scenario gives none, and its basis."""
        if self.times.label or closes_day:
            return self.times.label or "end", FILE
        label = self.publisher.label
        step_s = int(moments[1] - moments[0]) if len(moments) > 1 else DAY_S
        are_days = self.publisher.dates_are_days and not dates.seconds.any()
        if label and not are_days and (label != "middle" or (moments % step_s).any()):
            return label, PUBLISHER
        like_ends = len(moments) > 2 and moments[0] % DAY_S == step_s and not moments[-1] % DAY_S
        if self.label or not like_ends or (dates.offset_s != MISSING).any():
            return "start", ASSUMED
        if self.publisher.likely_ends:
            return "end", ASSUMED
        raise InputError(
            f"the times run from {spacing.format_duration(step_s)} past midnight to midnight, as "
            'if each marked the end of an interval; set label = "end" if so, or else "start"'
        )

    def _spaced(self, dates: DateColumn, local_s: Ints, label: Label, shift_s: int) -> RowIntervals:
        """Return intervals from the spacing of the times.

        The UTC offset of each row is the one that applied `shift_s` seconds before its time.
        """
        start_s, warnings = self._instants(dates, local_s - shift_s)
        if self.publisher.states:  # of several changes within a second, the last one holds
            start_s[pd.Index(start_s).duplicated("last")] = MISSING
        real = np.flatnonzero(start_s != MISSING)
        if not len(real):
            raise InputError("no row has both a time and a value; export the file again")
        one_day = len(real) == 1 and dates.stamps[0].time is None
        step_s = self.document.step_s or (DAY_S if one_day else None)
        length_s = np.full(len(start_s), HOUR_S)
        start_s[real], length_s[real], spacing_warnings = spacing.intervals(
            start_s[real] + shift_s, self.zone, step_s, label, states=self.publisher.states
        )
        return RowIntervals(start_s, length_s, label, warnings + spacing_warnings)

    def _instants(self, dates: DateColumn, local_s: Ints) -> tuple[Ints, list[str]]:
        """Return the Unix time of each row, and any warnings."""
        naive = dates.offset_s == MISSING
        times_s = local_s - np.where(naive, 0, dates.offset_s)
        times_s[naive], uncertain = zones.localize(local_s[naive], self.zone)

        def at(rows: Flags) -> str:
            row = rows.argmax()
            return f"line {self.lines[row]}: {zones.format_time(local_s[row], dt.UTC)[:16]}"

        if (skipped := (times_s == MISSING) & self.filled).any():
            raise ImpossibleLocalTime(f"{at(skipped)} is skipped by the clocks of {self.zone}")
        again = pd.Index(times_s).duplicated() & naive & self.filled
        unstated = not (self.times.zone or self.document.options.timezone)
        if unstated and again.any() and zones.repeated_in_iberia(local_s[again], self.zone):
            raise ImpossibleLocalTime(f"{at(again)} comes twice, which it does not in {self.zone}")
        warnings = []
        is_unused = self.document.options.timezone and not naive.any()
        if is_unused and (differs := zones.to_local_s(times_s, self.zone) != local_s).any():
            warnings.append(
                f"{at(differs)} has a UTC offset that contradicts timezone, and the offsets are "
                "used; remove timezone, or the offsets if they are wrong"
            )
        if uncertain is not None:
            warnings.append(
                f"{at(naive.cumsum() > uncertain)} comes twice, and the rows are not in time "
                "order, so the two may be swapped; sort the rows, or write offsets"
            )
        return times_s, warnings

    def _check_offsets(self, dates: DateColumn) -> None:
        """Check that the UTC offsets in the file are complete and unambiguous."""
        marked = dates.offset_s != MISSING
        # In "02:00-03:00" the end of an interval looks like an offset.
        if len(np.unique(dates.offset_s[marked & (dates.offset_s < 0)])) > 2:
            raise InputError(
                "the times seem to have many different UTC offsets; write an interval as "
                "00:00 - 01:00, with spaces"
            )
        named = (stamp.time and stamp.time.summer is not None for stamp in dates.stamps)
        stated = self.times.zone or self.document.options.timezone or any(named)
        if marked.any() and not stated:
            cause = "this time has no UTC offset, though others have; add it, or set timezone"
            checks.raise_for_first_row(~marked, self.lines, cause)

    def _lengths(self, dates: DateColumn, start_s: Ints) -> Ints:
        """Return the lengths of intervals whose ends the file gives."""
        cells = self.times.ends or [stamp.end for stamp in dates.stamps]
        if all(re.fullmatch(r"PT[1-9]\d?[HMS]", cell) for cell in cells):
            return np.array([pd.Timedelta(cell).total_seconds() for cell in cells], dtype=np.int64)
        times = [timestamps.parse_time(cell) for cell in cells]
        if all(times):
            end_s = np.array([time.seconds for time in times if time])
            length_s = (end_s - dates.seconds + HOUR_S - 1) % DAY_S - HOUR_S + 1
        else:
            cause = "is not a date; write it as 2024-06-03 14:00"
            stamps = timestamps.all_parsed(
                [*map(timestamps.parse, cells)], cells, self.lines, cause
            )
            ends = timestamps.date_interpretations(stamps, self.lines, dates.order)[0]
            last_days = bool(self.times.ends) and not (dates.seconds.any() or ends.seconds.any())
            length_s = ends.local_s - dates.local_s + DAY_S * last_days
        length_s = length_s + (length_s % 60 == 59)  # 00:00 - 00:59:59
        length_s = length_s + 60 * (length_s % 300 == 240)  # 00:00 - 00:59
        # If the clocks change within an interval, its length differs from what they show.
        real_s = np.where(start_s == MISSING, 0, start_s)
        later_s = real_s + np.maximum(length_s, HOUR_S)
        change_s = zones.to_local_s(later_s, self.zone) - zones.to_local_s(real_s, self.zone)
        change_s -= later_s - real_s
        on_clock = zones.to_local_s(real_s, self.zone) == dates.local_s
        length_s = length_s - change_s * (on_clock & ((length_s <= 0) | (length_s > HOUR_S)))
        cause = "the interval ends before it starts; correct the row"
        checks.raise_for_first_row(length_s <= 0, self.lines, cause)
        return np.asarray(length_s, dtype=np.int64)


def _period_numbers(cells: list[str], lines: list[int]) -> Ints | None:
    """Return the hours and the quarters in cells such as "7" or "H7Q2", as two rows.

    A cell without a quarter has quarter 0. The result is None if the cells are clock times.
    """
    # If there is an hour 25, cells such as "01:00" and "00-01" are period numbers, not times.
    if any(re.match(r"25:00|24 ?- ?25", cell) for cell in cells):
        cells = [re.sub(r"(:00)+$| ?- ?\d\d?$", "", cell) for cell in cells]
    matches = [_PERIOD_NUMBER.fullmatch(timestamps.strip_repeat_mark(cell)) for cell in cells]
    if 2 * matches.count(None) >= len(cells):
        return None
    parsed = timestamps.all_parsed(matches, cells, lines, timestamps.NOT_AN_HOUR)
    return np.array([one.groups("0") for one in parsed], dtype=np.int64).T


def _period_lengths_s(days: Ints, periods: Ints) -> Ints:
    """Return the length of each period, judged from the highest number in its day."""
    highest = pd.Series(periods).groupby(days).max()
    fine_s = 1800 if highest.max() in (46, 48, 50) else 900
    # Markets move to finer periods and never back, so a short last day is an incomplete one.
    length_s = np.minimum.accumulate(np.where(highest > 25, fine_s, HOUR_S))
    return np.asarray(length_s[np.searchsorted(highest.index, days)])


def _successful_attempts(
    read: Callable[[Any], RowIntervals], ways: list[Any]
) -> list[RowIntervals]:
    """Return `read(way)` for each way that works, or raise the first error if none does."""
    built, errors = [], []
    for way in ways:
        try:
            built.append(read(way))
        except InputError as error:
            errors.append(error)
    if not built:
        raise errors[0]
    return built


def _resolve_closing_midnights(dates: DateColumn) -> tuple[Ints, bool]:
    """Return the local times, and whether each day ends with 24:00 or 00:00 under its own date."""
    local_s = dates.local_s
    if (dates.seconds == DAY_S).any() and dates.seconds.all():
        return local_s, True
    moved_s = local_s + DAY_S * (dates.seconds == 0)
    forward = (np.diff(moved_s) > -HOUR_S).all() and dates.seconds[0] and len(local_s) > 3
    if forward and (np.diff(local_s) < -20 * HOUR_S).any():
        return moved_s, True
    return local_s, False
