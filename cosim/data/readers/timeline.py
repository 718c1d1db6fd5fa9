"""Turns a table's dates and hours into intervals of UTC time."""

import datetime as dt
import re
from collections.abc import Sequence

import attrs
import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import periods, spacing, stamps, zones
from cosim.data.readers.data import Flags, Ints
from cosim.data.readers.document import Document
from cosim.data.readers.source import DateOrder
from cosim.data.readers.stamps import Stamp, Stamps
from cosim.data.readers.time_columns import TimeColumns
from cosim.data.readers.zones import MISSING

_ASK_LABEL = 'set label = "end" if a time closes its interval, or label = "start" if it opens it'


@attrs.frozen
class Timeline:
    """An interval for each row. A blank row at a time that does not exist starts at MISSING."""

    start_s: Ints
    length_s: Ints
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    proven_order: DateOrder | None = None

    def spans(self) -> tuple[Ints, Ints]:
        start_s, first = np.unique(self.start_s, return_index=True)
        real = start_s != MISSING
        return start_s[real], (start_s + self.length_s[first])[real]

    def breaks(self) -> int:
        """How many gaps, overlaps and repeats it has."""
        start_s, end_s = self.spans()
        repeats = int((self.start_s != MISSING).sum()) - len(start_s)
        return int((start_s[1:] != end_s[:-1]).sum()) + repeats

    def seconds_within(self, first_s: int, last_s: int) -> int:
        start_s, end_s = self.spans()
        return int((end_s.clip(first_s, last_s) - start_s.clip(first_s, last_s)).sum())


@attrs.frozen
class Rows:
    """The rows to be dated. `filled` marks those that hold a value."""

    document: Document
    columns: TimeColumns
    lines: Sequence[int]
    filled: Flags
    zone: dt.tzinfo
    label: str | None
    likely_ends: bool = False  # the format is known to label ends

    def timeline(self) -> Timeline:
        parsed = stamps.parse_all(self.columns.dates, self.lines)
        numbered = None
        if self.columns.hours is not None:
            parsed, numbered = self._hours(parsed, self.columns.hours)
        found = stamps.readings(parsed, self.lines, self.document.options.date_order)
        built, errors = [], []
        for one in found:
            try:
                built.append(
                    self._numbered(one, *numbered) if numbered else self._clocked(one, parsed)
                )
            except InputError as error:
                errors.append(error)
        if len(found) == 1 and built:
            return attrs.evolve(built[0], proven_order=found[0].order)
        if not built:
            raise errors[0]
        if errors:  # a fault under one reading is no proof of the other
            raise stamps.ask_order(found, self.lines)
        return self._choose(found, built)

    def _choose(self, found: list[Stamps], built: list[Timeline]) -> Timeline:
        """Day or month first: the evenly spaced reading, then the one that covers the run."""
        fits = [one.breaks() == 0 for one in built]
        reason, clock = "only so are they evenly spaced", self.document.clock
        by_spacing = fits[0] != fits[1]
        if (
            not by_spacing
            and clock
            and self.document.alone
            and not self.document.options.typical_year
        ):
            span_s = int(clock.edges_s[-1]) - clock.start_s
            covered = [one.seconds_within(clock.start_s, clock.start_s + span_s) for one in built]
            fits = [s == span_s if span_s in covered else s > 0 for s in covered]
            reason = "only so do they cover the run"
        if fits[0] == fits[1]:
            raise stamps.ask_order(found, self.lines)
        order, chosen = found[fits[1]].order, built[fits[1]]
        remark = f"dates are read {str(order).replace('_', ' ')}: {reason}"
        if order == "month_first" and not by_spacing:
            remark += '; if that is right, set date_order = "month_first"'
            return attrs.evolve(chosen, warnings=(*chosen.warnings, remark))
        return attrs.evolve(chosen, notes=(*chosen.notes, remark))

    def _hours(
        self, dates: list[Stamp], cells: list[str]
    ) -> tuple[list[Stamp], tuple[Ints, bool] | None]:
        """The dates with their clock times, or else period numbers and whether they began at 0."""
        parts = self.columns.parts
        if parts and not self.columns.quarters:
            cells = [f"{hour}:{minute:0>2}" for hour, minute in zip(cells, parts, strict=True)]
        counts = [_period(cell) for cell in cells]
        # "01:00" to "25:00" counts hours, whatever it looks like.
        if any(cell.startswith("25:00") for cell in cells) and all(":00" in c for c in cells):
            counts = [_period(cell.partition(":")[0]) for cell in cells]
        if 2 * counts.count(None) < len(counts):
            if None in counts:
                raise self._bad_hour(cells, counts.index(None))
            return dates, self._from_one(np.array(counts, dtype=np.int64))
        timed = []
        for row, (date, cell) in enumerate(zip(dates, cells, strict=True)):
            cell = re.sub(r"^(\d\d?)h? ?- ?(\d\d?) ?h?$", r"\1:00-\2:00", cell)
            start, *end = re.split(r" ?[-\u2013] ?| a ", cell, maxsplit=1)
            if (time := stamps.parse_time(start)) is None:
                raise self._bad_hour(cells, row)
            timed.append(Stamp(date.days, time, end[0] if end else ""))
        return timed, None

    def _bad_hour(self, cells: list[str], row: int) -> InputError:
        return InputError(
            f"line {self.lines[row]}: {cells[row][:40]!r} is not an hour; write 1 to 25, or 14:00"
        )

    def _from_one(self, counts: Ints) -> tuple[Ints, bool]:
        lowest, highest = int(counts.min()), int(counts.max())
        if lowest > 1 and highest < 24 and self.label in (None, "middle"):
            raise InputError(
                f"its hours run from {lowest} to {highest}, so they may count from 0 or from 1; "
                'set label = "start" if hour 0 begins at midnight, or "end" if hour 1 does'
            )
        from_zero = lowest == 0 or (self.label == "start" and highest < 24)
        counts = counts + from_zero
        if self.columns.quarters and (parts := self.columns.parts):
            if wrong := [n for n, part in enumerate(parts) if part not in ("1", "2", "3", "4")]:
                raise InputError(
                    f"line {self.lines[wrong[0]]}: the quarter must be 1 to 4; mend it"
                )
            counts = 4 * counts - 4 + np.array(parts, dtype=np.int64)
        return counts, from_zero

    def _numbered(self, dates: Stamps, counts: Ints, from_zero: bool) -> Timeline:
        quarters = self.columns.quarters or "Q" in (self.columns.hours or [""])[0].upper()
        step_s = self.document.step_s or (900 if quarters else None)
        if not step_s and self.columns.any_length and counts.max() < 23:
            raise InputError(
                f"its periods end at {counts.max()}, so their length is unknown; "
                'set step, such as "1h" or "15min"'
            )
        length_s = np.full(len(counts), step_s) if step_s else periods.lengths(dates.days, counts)
        start_s = periods.starts(
            dates.days, counts, length_s, self.zone, self.lines, self.filled, by_clock=from_zero
        )
        if self.label == "instant":  # hour 7 is 07:00, whether hours count from 0 or from 1
            return Timeline(_around(start_s, length_s, 0 if from_zero else length_s), length_s)
        return Timeline(start_s, length_s, (f"period {int(not from_zero)} begins at midnight",))

    def _clocked(self, dates: Stamps, parsed: list[Stamp]) -> Timeline:
        wall_s, closes_day = _close_days(dates)
        if self.columns.ends or all(stamp.end for stamp in parsed):
            start_s, warnings = self._instants(wall_s, dates.offset_s, parsed)
            return Timeline(start_s, self._lengths(dates, parsed, start_s), warnings=warnings)
        label = self.label or ("end" if closes_day else self._guess_label(wall_s, dates))
        if label != "end":
            return self._spaced(wall_s, dates, parsed, 0, ends=False)
        # At a clock change, meters differ: 02:00 to 03:00 may end at "03:00" or at the new "02:00".
        step_s = int(np.diff(np.unique(wall_s)).min(initial=HOUR_S))
        built, errors = [], []
        for shift_s in (0, step_s):
            try:
                built.append(self._spaced(wall_s, dates, parsed, shift_s, ends=True))
            except InputError as error:
                errors.append(error)
        if not built:
            raise errors[0]
        return attrs.evolve(min(built, key=Timeline.breaks), notes=("a time ends its interval",))

    def _guess_label(self, wall_s: Ints, dates: Stamps) -> str:
        moments = np.unique(wall_s)
        if len(moments) < 3 or moments[-1] % DAY_S or (dates.offset_s != MISSING).any():
            return "start"
        step_s = int(moments[1] - moments[0])
        if moments[0] % DAY_S != step_s:
            return "start"
        if self.likely_ends:
            return "end"
        raise InputError(
            f"its times run from {spacing.describe(step_s)} past midnight to midnight, as if "
            f"each marked the end of an interval; {_ASK_LABEL}"
        )

    def _spaced(
        self, wall_s: Ints, dates: Stamps, parsed: list[Stamp], shift_s: int, *, ends: bool
    ) -> Timeline:
        times_s, warnings = self._instants(wall_s - shift_s, dates.offset_s, parsed)
        real = np.flatnonzero(times_s != MISSING)
        if not len(real):
            raise InputError("has no row with both a time and a value; export it again")
        step_s = self.document.step_s
        if not step_s and len(real) == 1 and parsed[0].time is None:
            step_s = DAY_S
        length_s = np.full(len(times_s), HOUR_S)
        times_s[real], length_s[real] = spacing.intervals(
            times_s[real] + shift_s,
            self.zone,
            step_s,
            lambda row: f"line {self.lines[real[row]]}",
            ends=ends,
        )
        centred = self.label in ("middle", "instant")
        if centred:
            times_s = _around(times_s, length_s)
        doubts = spacing.doubts(times_s[real], length_s[real], self.zone, centred=centred)
        return Timeline(times_s, length_s, warnings=(*warnings, *doubts))

    def _instants(
        self, wall_s: Ints, offset_s: Ints, parsed: list[Stamp]
    ) -> tuple[Ints, tuple[str, ...]]:
        naive = np.flatnonzero(offset_s == MISSING)
        times_s = wall_s - np.where(offset_s == MISSING, 0, offset_s)
        self._check_offsets(times_s, offset_s, parsed)
        times_s[naive], doubtful = zones.localize(wall_s[naive], self.zone)
        if (skipped := (times_s == MISSING) & self.filled).any():
            row = int(skipped.argmax())
            raise InputError(
                f"line {self.lines[row]}: {zones.label(wall_s[row], dt.UTC)[:16]} does not exist "
                f"in {self.zone}, where the clocks skip that hour; {zones.NO_CLOCK_CHANGES}"
            )
        if doubtful is None:
            return times_s, ()
        row = naive[doubtful]
        return times_s, (
            f"line {self.lines[row]}: the rows are not in time order, so the repeated hour at "
            f"{zones.label(times_s[row], self.zone)} may be swapped with the one before; "
            "sort the rows, or write offsets",
        )

    def _check_offsets(self, times_s: Ints, offset_s: Ints, parsed: list[Stamp]) -> None:
        marked = offset_s != MISSING
        # In "02:00-03:00" the end of an interval looks like an offset.
        if len(np.unique(offset_s[marked & (offset_s < 0)])) > 2:
            raise InputError(
                "its times seem to have ever-changing UTC offsets; write an interval as "
                "00:00 - 01:00, with spaces"
            )
        named = np.array([bool(stamp.time and stamp.time.season) for stamp in parsed])
        # "CET" in July may be a true UTC+1, or loose talk for summer time.
        months = times_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
        for row in np.flatnonzero(named & (months >= 4) & (months <= 9)).tolist():
            if re.search(r"[cw]et\b", self.columns.dates[row], re.IGNORECASE):
                raise InputError(
                    f"line {self.lines[row]}: a summer date is marked as winter time; write "
                    "offsets such as +02:00, or remove the marks and set timezone"
                )
        stated = self.columns.zone or self.document.options.timezone or named.any()
        if marked.any() and not marked.all() and not stated:
            raise InputError(
                f"line {self.lines[int(marked.argmin())]}: this time has no UTC offset, though "
                "others have; add it, or set timezone"
            )

    def _lengths(self, dates: Stamps, parsed: list[Stamp], start_s: Ints) -> Ints:
        cells = self.columns.ends or [stamp.end for stamp in parsed]
        times = [stamps.parse_time(cell) for cell in cells]
        if all(times):
            end_s = np.array([time.seconds for time in times if time])
            length_s = (end_s - dates.seconds + HOUR_S - 1) % DAY_S - HOUR_S + 1
        else:
            ends = stamps.readings(stamps.parse_all(cells, self.lines), self.lines, dates.order)[0]
            length_s = ends.wall_s - dates.wall_s
        length_s = length_s + (length_s % 60 == 59)  # 00:00 - 00:59:59
        length_s = length_s + 60 * (length_s % 300 == 240)  # 00:00 - 00:59
        # The clock's readings differ from elapsed time where it changes inside an interval.
        real_s = np.where(start_s == MISSING, 0, start_s)
        later_s = real_s + np.where(length_s > HOUR_S, length_s, HOUR_S)
        change_s = zones.wall_of(later_s, self.zone) - zones.wall_of(real_s, self.zone)
        change_s -= later_s - real_s
        on_clock = zones.wall_of(real_s, self.zone) == dates.wall_s
        length_s = length_s - change_s * (on_clock & ((length_s <= 0) | (length_s > HOUR_S)))
        if (length_s <= 0).any():
            line = self.lines[int((length_s <= 0).argmax())]
            raise InputError(f"line {line}: the interval does not end after it starts; mend it")
        return np.asarray(length_s, dtype=np.int64)


def _around(times_s: Ints, length_s: Ints, later_s: Ints | int = 0) -> Ints:
    """The starts of the intervals that have these times at their middle."""
    return np.where(times_s == MISSING, MISSING, times_s + later_s - length_s // 2)


def _period(cell: str) -> int | None:
    if match := re.fullmatch(r"[hH]?([0-9]{1,3}) ?h?", cell):
        return int(match[1])
    match = re.fullmatch(r"H([0-9][0-9]?)Q([1-4])", cell.upper())
    return 4 * int(match[1]) + int(match[2]) - 4 if match else None


def _close_days(dates: Stamps) -> tuple[Ints, bool]:
    """Clock readings, and whether days end on 24:00, or on a 00:00 under the same date."""
    wall_s = dates.wall_s
    if (dates.seconds == DAY_S).any() and dates.seconds.all():
        return wall_s, True
    moved_s = wall_s + DAY_S * (dates.seconds == 0)
    forward = (np.diff(moved_s) > -HOUR_S).all() and dates.seconds[0] and len(wall_s) > 3
    return (
        (moved_s, True) if forward and (np.diff(wall_s) < -20 * HOUR_S).any() else (wall_s, False)
    )
