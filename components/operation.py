"""Operating logic that storages, generators and converters share: curves and unit commitment.

A machine is on in a time step if its power is not zero. Its state has `run_h`, the hours since its
last start. With `StartLimits` it also has `off_h` and `starts_today`.
"""

import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim import Array, Context, InputError, Offer, Record, RunError, Tick, hold, read_only
from cosim.engine.validation import validated_for_window, with_each_array

Points = tuple[Array, ...] | Array

# A machine that must stay on runs at least at this share of its rating: zero would count as off.
SMALLEST_MIN_LOAD = 1e-3
_TIME_TOLERANCE_H = 1e-9


def per_step(description: Any, context: Context) -> Any:
    """Return a validated description with a read-only array, or a signal, in each series field."""
    steps = context.clock.steps
    try:
        # Compiled code can index only a tuple of equal types, so all arrays become read-only.
        return with_each_array(validated_for_window(description, range(steps), steps), read_only)
    except RunError as error:
        raise InputError(f"its description is wrong: {error}") from None


def day_ends(context: Context) -> NDArray[np.bool_]:
    """Return whether each time step ends at a local midnight."""
    clock = context.clock
    ends = np.zeros(clock.steps, bool)
    ends[[day.stop - 1 for day in clock.days]] = True
    ends[-1] = clock.time(clock.steps).date() != clock.time(clock.steps - 1).date()
    return read_only(ends)


def operating_range_kw(most_kw: float, least_kw: float) -> tuple[float, float]:
    """Return a machine's maximum and minimum power, or zeros if it cannot reach its minimum."""
    if hold(Offer(0.0, most_kw, 0.0, least_kw), most_kw) == 0.0:
        return 0.0, 0.0
    return most_kw, min(least_kw, most_kw)


def interpolate(xs: Points, ys: Points, index: int, x: float) -> float:
    """Return y at x on a piecewise linear curve, whose points are `xs[k][index]`, `ys[k][index]`.

    Outside the curve, the result is the y of the nearest end.
    """
    if x <= xs[0][index]:
        return float(ys[0][index])
    for point in range(1, len(xs)):
        low, high = xs[point - 1][index], xs[point][index]
        if x < high:
            first, last = ys[point - 1][index], ys[point][index]
            return float(first + (last - first) * (x - low) / (high - low))
    return float(ys[len(ys) - 1][index])


@attrs.frozen(eq=False)
class StartLimits:
    """The rules that can forbid a start."""

    min_down_h: float
    max_starts_per_day: float
    ends_day: NDArray[np.bool_]

    @classmethod
    def of(
        cls, min_down_h: float, max_starts_per_day: float | None, context: Context
    ) -> "StartLimits | None":
        """Return the limits, or None if the machine may start at any time."""
        if not min_down_h and max_starts_per_day is None:
            return None
        most_starts = math.inf if max_starts_per_day is None else float(max_starts_per_day)
        return cls(min_down_h, most_starts, context.cached(day_ends))


def is_allowed_to_run(limits: StartLimits | None, state: Any) -> bool:
    """Return whether the machine is on, or may start in this time step."""
    if limits is None:
        return True
    has_rested = state.off_h >= limits.min_down_h - _TIME_TOLERANCE_H
    has_start_left = state.starts_today + 1.0 <= limits.max_starts_per_day
    return bool(state.run_h > 0.0 or (has_rested and has_start_left))


def must_run(state: Any, min_run_h: float) -> bool:
    """Return whether the machine is on, and has not yet served its minimum up time."""
    return bool(0.0 < state.run_h < min_run_h - _TIME_TOLERANCE_H)


def least_running_kw(least_kw: float, most_kw: float) -> float:
    """Return the lowest power of a machine that must stay on, in kW."""
    return least_kw if least_kw > 0.0 else SMALLEST_MIN_LOAD * most_kw


def count_step(limits: StartLimits | None, state: Any, power_kw: float, tick: Tick) -> None:
    """Add one time step to the machine's up time, down time and starts."""
    is_on = power_kw != 0.0
    if limits is not None:
        if is_on and state.run_h == 0.0:
            state.starts_today += 1.0
        if limits.ends_day[tick.index]:
            state.starts_today = 0.0
        state.off_h = 0.0 if is_on else state.off_h + tick.hours
    state.run_h = state.run_h + tick.hours if is_on else 0.0


def starts_of(record: Record) -> Array:
    """Return 1 for each time step in which the machine started, and 0 for the others."""
    run_h = record.columns["run_h"]
    return np.asarray((run_h > 0.0) & (run_h < 1.5 * record.clock.hours), np.float64)
