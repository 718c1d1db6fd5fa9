"""One series from the pieces of a column: in the key's unit, in order, without repeats."""

import datetime as dt

import attrs
import numpy as np

from cosim.base.clock import DAY_S, HOUR_S, Array, Clock
from cosim.base.errors import InputError
from cosim.data.readers import names, spacing, units, zones
from cosim.data.readers.data import Column, Ints
from cosim.data.readers.dataset import Pieces, placed
from cosim.data.readers.source import File

_AMOUNTS = {"power": ("kWh", "energy", "power"), "mass flow": ("kg", "mass", "flow")}


@attrs.frozen
class Track:
    """Values over intervals, each with its place in a file. NaN is a blank cell."""

    start_s: Ints
    end_s: Ints
    values: Array
    origins: Ints  # positions in `files`
    lines: Ints
    files: tuple[str, ...]

    def take(self, rows: Ints) -> "Track":
        times = (self.start_s[rows], self.end_s[rows])
        return Track(*times, self.values[rows], self.origins[rows], self.lines[rows], self.files)

    def known(self) -> "Track":
        return self.take(np.flatnonzero(~np.isnan(self.values)))

    def where(self, row: int) -> str:
        line = self.lines[row]
        return self.files[int(self.origins[row])] + (f", line {line}" if line else "")

    def covering(self, moments_s: Ints) -> Ints:
        """The row that holds at each moment, or -1."""
        if not len(self.start_s):
            return np.full(len(moments_s), -1)
        rows = np.searchsorted(self.start_s, moments_s, side="right") - 1
        return np.where((rows >= 0) & (moments_s < self.end_s[rows]), rows, -1)


def assemble(
    pieces: Pieces, unit: str, source: File, zone: dt.tzinfo, warnings: list[str]
) -> Track:
    """Convert each piece to `unit`, join them, and refuse values that contradict each other."""
    converted = []
    doubts: dict[str, str] = {}
    for name, column in pieces:
        if column.problem:
            raise placed(name, InputError(f"{column.problem} (column {column.name!r})"))
        try:
            converted.append(_convert(column, unit, source, doubts) * source.scale)
        except InputError as error:
            raise InputError(f"{name}: column {column.name!r}: {error}") from None
    warnings += [f"{source.file}: {doubt}" for doubt in doubts.values()]
    columns = [column for _, column in pieces]
    start_s = np.concatenate([column.start_s for column in columns])
    track = Track(
        start_s,
        start_s + np.concatenate([column.length_s for column in columns]),
        np.concatenate(converted),
        np.repeat(np.arange(len(columns)), [len(values) for values in converted]),
        np.concatenate([column.lines for column in columns]),
        tuple(name for name, _ in pieces),
    )
    return _distinct(track, zone)


def needs_unit(column: Column, wanted: str) -> bool:
    """Whether the values could be a rate or an amount per interval, and the two differ."""
    target = units.parse(wanted)
    if column.unit or target is None or (column.length_s == HOUR_S).all():
        return False
    return names.may_be_amount(column.name, target.kind)


def _convert(column: Column, wanted: str, source: File, doubts: dict[str, str]) -> Array:
    target = units.parse(wanted)
    given = source.unit or column.unit
    hourly = bool((column.length_s == HOUR_S).all())
    if target is None or target.kind == target.symbol:
        if source.unit and units.parse(source.unit) != target:
            raise InputError("this key has no unit to convert to; remove unit, and use scale")
        return column.values
    if not given:
        if needs_unit(column, wanted):
            amount, what, rate = _AMOUNTS[target.kind]
            step = spacing.describe(int(column.length_s[column.length_s != HOUR_S].min()))
            raise InputError(
                f"states no unit, and over {step} {amount} and {wanted} differ; "
                f'set unit = "{amount}" for {what} per interval, or "{wanted}" for {rate}'
            )
        return column.values
    if wanted == "pu" and column.rated_kw and (to_kw := units.conversion(given, "kW")):
        change = to_kw._replace(factor=to_kw.factor / column.rated_kw)
    else:
        change = units.require(given, wanted, hourly=hourly)
    if source.unit and units.conversion(column.unit, wanted, hourly=hourly) not in (None, change):
        doubts["unit"] = (
            f"the file says {column.unit}, but unit says {given}, which is used; check it"
        )
    if change.factor != 1 and np.isclose(source.scale, change.factor):
        doubts["scale"] = (
            f"{given} is already converted to {wanted}, and scale = {source.scale:g} does it "
            "again; remove scale unless you mean that"
        )
    values = column.values * change.factor + change.offset
    return values * (HOUR_S / column.length_s) if change.per_hour else values


def _distinct(track: Track, zone: dt.tzinfo) -> Track:
    rows = np.flatnonzero(~np.isnan(track.values))
    rows = rows[np.argsort(track.start_s[rows], kind="stable")]
    again = (np.diff(track.start_s[rows]) == 0) & (np.diff(track.end_s[rows]) == 0)
    again &= np.isclose(track.values[rows[1:]], track.values[rows[:-1]], rtol=1e-9, atol=0)
    rows = np.delete(rows, np.flatnonzero(again) + 1)
    known = track.take(rows)
    if (clash := known.start_s[1:] < known.end_s[:-1]).any():
        row = int(clash.argmax())
        raise InputError(
            f"{known.where(row + 1)}: {zones.label(known.start_s[row + 1], zone)} has the value "
            f"{known.values[row + 1]:g}, but {known.where(row)} gives {known.values[row]:g} for "
            "the same time; remove one, or set timezone if the clocks changed then"
        )
    # Blank rows stay where nothing else covers them, so that a gap can be traced to its line.
    blank = np.flatnonzero(np.isnan(track.values))
    rows = np.append(rows, blank[known.covering(track.start_s[blank]) < 0])
    return track.take(rows[np.argsort(track.start_s[rows], kind="stable")])


def to_run_ends(track: Track, edges_s: Ints) -> Track:
    """Instants that stop up to half an interval short of the run's ends hold until there."""
    start_s, end_s = track.start_s, track.end_s
    half_s = (end_s - start_s) // 2
    near = np.flatnonzero((end_s + half_s >= edges_s[0]) & (start_s - half_s <= edges_s[-1]))
    head = [row for row in near[:1] if 0 < start_s[row] - edges_s[0] <= half_s[row]]
    tail = [row for row in near[-1:] if 0 < edges_s[-1] - end_s[row] <= half_s[row]]
    held = track.take(np.concatenate([head, np.arange(len(start_s)), tail]).astype(np.int64))
    if head:
        held.start_s[0], held.end_s[0] = edges_s[0], start_s[head[0]]
    if tail:
        held.start_s[-1], held.end_s[-1] = end_s[tail[0]], edges_s[-1]
    return held.take(np.argsort(held.start_s, kind="stable"))


def as_typical_year(track: Track, source: File, clock: Clock) -> Track:
    """The track's year repeated over the run, matched on UTC month, day and time."""
    track = _by_utc_day(_one_year(track, source))
    dates = (track.start_s // DAY_S).astype("datetime64[D]")
    months = dates.astype("datetime64[M]")
    month, day = months.astype(np.int64) % 12, (dates - months).astype(np.int64)
    within_s = day * DAY_S + track.start_s % DAY_S
    # A year that runs a little over keeps its first reading of a day.
    rows = np.unique(month * 31 * DAY_S + within_s, return_index=True)[1]
    leap_day = (month[rows] == 1) & (day[rows] == 28)
    stand_ins = rows[:0] if leap_day.any() else rows[(month[rows] == 1) & (day[rows] == 27)]
    taken, starts = [], []
    first, last = clock.edges_s[[0, -1]].astype("datetime64[s]").astype("datetime64[Y]")
    for year in np.arange(first, last + 1):
        firsts = year.astype("datetime64[M]") + np.arange(12)
        firsts_s = firsts.astype("datetime64[s]").astype(np.int64)
        leap = firsts_s[2] - firsts_s[1] == 29 * DAY_S
        for some, shift_s in ((rows, 0), (stand_ins, DAY_S)) if leap else ((rows[~leap_day], 0),):
            taken.append(some)
            starts.append(firsts_s[month[some]] + within_s[some] + shift_s)
    track, start_s = track.take(np.concatenate(taken)), np.concatenate(starts)
    track = attrs.evolve(track, start_s=start_s, end_s=start_s + track.end_s - track.start_s)
    return track.take(np.argsort(start_s))


def _one_year(track: Track, source: File) -> Track:
    if not len(track.start_s):
        return track
    middle_s = (track.start_s + track.end_s) // 2
    years = middle_s.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64) + 1970
    span = f"{years[0]} to {years[-1]}"
    if source.year is not None and source.year not in years:
        raise InputError(f"{source.file}: has no year {source.year}; choose one from {span}")
    if track.end_s[-1] - track.start_s[0] <= 367 * DAY_S:
        return track
    if source.year is None:
        raise InputError(
            f"{source.file}: holds more than one year ({span}); "
            f"add year = {np.bincount(years).argmax()}, or another, to choose the typical one"
        )
    # A file on local time ends an hour short of its last UTC year: the day before lends it.
    new_year_s = np.datetime64(str(source.year), "s").astype(np.int64)
    own = np.flatnonzero(years == source.year)
    before = np.flatnonzero((track.start_s >= new_year_s - DAY_S) & (track.start_s < new_year_s))
    return track.take(np.concatenate([own, before]))


def _by_utc_day(track: Track) -> Track:
    """The same track with no interval across UTC midnight."""
    first, last = track.start_s // DAY_S, (track.end_s - 1) // DAY_S
    counts = last - first + 1
    rows = np.repeat(np.arange(len(first)), counts)
    days = first[rows] + np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    track = track.take(rows)
    start_s = np.maximum(track.start_s, days * DAY_S)
    return attrs.evolve(track, start_s=start_s, end_s=np.minimum(track.end_s, (days + 1) * DAY_S))
