"""A series of values over intervals of time, and its resampling to the time steps."""

import datetime as dt

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import DAY_S, HOUR_S, Array
from cosim.base.errors import InputError
from cosim.data.readers import spacing, zones
from cosim.data.readers.data_types import Flags, Ints
from cosim.data.readers.file_options import File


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
        if missing.all():
            message = known._no_overlap_message(edges_s)
            if not gaps:
                raise InputError(f"{self.source.file}: {message}")
            self.warn(message)
        elif missing.any():
            values[missing] = known._fill_values(cuts_s)[missing]
            if (filled := missing & ~np.isnan(values)).any():
                self.warn(
                    f"{np.diff(cuts_s)[filled].sum() / HOUR_S:g} h without a value, first at "
                    f"{self.when(cuts_s[filled.argmax()])}, filled with {self.source.fill}"
                )
            if not gaps and np.isnan(values).any():
                raise InputError(self._gap_message(cuts_s, np.isnan(values)))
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

    def _no_overlap_message(self, edges_s: Ints) -> str:
        if not len(self.values):
            return "the column holds no values; check the file and the column"
        reuse = ", or set typical_year = true to reuse another year"
        remedy = "" if self.source.typical_year else reuse
        return (
            f"the file has no value for the run, {self.when(edges_s[0], edges_s[-1])}; it covers "
            f"{self.when(self.start_s[0], self.end_s[-1])}; change start and end{remedy}"
        )

    def _gap_message(self, cuts_s: Ints, missing: Flags) -> str:
        """Return the error message for the first gap, with the options that could close it."""
        first = int(missing.argmax())
        last = first + int(np.append(missing[first:], False).argmin())
        start_s, length_s = cuts_s[[first]], int(cuts_s[last] - cuts_s[first])
        early_s, late_s = zones.utc_candidates(zones.to_local_s(start_s, self.zone), self.zone)
        remedy = 'add the values, or set fill to a number, "previous" or "linear"'
        if self.source.fill is not None:
            remedy = f'fill = "{self.source.fill}" has no neighbouring value; set fill to a number'
        elif not self.start_s[0] <= start_s[0] < self.end_s[-1]:
            check = ", check timezone and label" if length_s < DAY_S else ""
            remedy = (
                f"the data covers {self.when(self.start_s[0], self.end_s[-1])}; shorten the "
                f"run{check}, add data, or set typical_year or fill"
            )
        elif length_s == HOUR_S and early_s != late_s:  # The repeated autumn hour is missing.
            advice = zones.timezone_advice(self.zone, lambda zone: "Europe" in str(zone), limit=1)
            remedy += f"; or, unless the times have offsets, {advice}"
        total_h = np.diff(cuts_s)[missing].sum() / HOUR_S
        total = f" ({total_h:g} h are missing in all)" if missing[last:].any() else ""
        return (
            f"{self.where(self.covering(start_s)[0])}: there is no value for "
            f"{spacing.format_duration(length_s)} from {self.when(start_s[0])}{total}; {remedy}"
        )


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
