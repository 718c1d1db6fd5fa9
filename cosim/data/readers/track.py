"""A series of values over intervals of UTC time."""

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.data.readers.data import Ints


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


def numbered(counts: Ints) -> tuple[Ints, Ints]:
    """For rows that are each cut into so many parts: each part's row, and its number from 0."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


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
