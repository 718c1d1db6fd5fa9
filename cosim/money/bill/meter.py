"""The meter readings that a bill is computed from, and running totals within each month."""

import itertools
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import HOUR_S, Array, Clock

Ints = NDArray[np.int64]


@attrs.frozen(eq=False, slots=False)
class MeterReadings:
    """The power at the grid connection and the market's prices, for each time step from `first`.

    Without a market, the prices and fees are zero.
    """

    clock: Clock
    first: int
    net_kw: Array  # importing is positive
    day_ahead_eur_mwh: Array
    import_fee_eur_mwh: Array
    export_fee_eur_mwh: Array

    @cached_property
    def span(self) -> slice:
        """The time steps of the run that the readings cover."""
        return slice(self.first, self.first + len(self.net_kw))

    @cached_property
    def month(self) -> Ints:
        """The index in `clock.months` of each time step."""
        return self.clock.month_numbers[self.span]

    @cached_property
    def starts(self) -> Ints:
        """The index in the arrays at which each month starts."""
        return self.month.searchsorted(np.arange(self.month[0], self.month[-1] + 1))

    @property
    def days(self) -> Array:
        """The length of each time step, as a share of its local day."""
        return self.clock.day_shares[self.span]

    def since(self, first: int) -> "MeterReadings":
        """Return the readings from time step `first` of the run onwards."""
        later = (values[first - self.first :] for values in self._arrays)
        return MeterReadings(self.clock, first, *later)

    def followed_by(self, later: "MeterReadings") -> "MeterReadings":
        """Return these readings joined with the readings of the next time steps."""
        pairs = zip(self._arrays, later._arrays, strict=True)
        return MeterReadings(self.clock, self.first, *map(np.concatenate, pairs))

    @property
    def _arrays(self) -> tuple[Array, ...]:
        return self.net_kw, self.day_ahead_eur_mwh, self.import_fee_eur_mwh, self.export_fee_eur_mwh

    def month_so_far(self, values: Array) -> Array:
        """Return the running sum of `values`, which restarts with each month."""
        return accumulate_by_group(np.add, values, self.starts)

    def increments(self, so_far: Array) -> Array:
        """Return what each time step adds to a value that restarts with each month."""
        return increments_by_group(so_far, self.starts)

    def hourly_mean(self, values: Array) -> Array:
        """Return, for each time step, the mean of `values` over its clock hour."""
        hour = clock_hours(self.clock, self.span)
        return np.asarray((np.bincount(hour, values) / np.bincount(hour))[hour])


def clock_hours(clock: Clock, span: slice) -> Ints:
    """Return the local clock hour of each time step, numbered from 0."""
    first = clock.time(span.start)
    seconds = np.arange(span.stop - span.start) * clock.step_s
    return np.asarray((seconds + 60 * first.minute + first.second) // HOUR_S)


def accumulate_by_group(operation: np.ufunc, values: Array, starts: Ints) -> Array:
    """Return the running sum or maximum within each group. A group begins at each of `starts`."""
    so_far = np.empty(len(values))
    for start, stop in itertools.pairwise([*starts.tolist(), len(values)]):
        operation.accumulate(values[start:stop], out=so_far[start:stop])
    return so_far


def increments_by_group(so_far: Array, starts: Ints) -> Array:
    """Return the increase of a running value at each position; it restarts from 0 in each group."""
    added = so_far.copy()
    added[1:] -= so_far[:-1]
    added[starts] = so_far[starts]
    return added
