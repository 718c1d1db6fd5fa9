"""A meter's running total, as the rate at which it rose between its readings."""

import re

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import HOUR_S, Array
from cosim.base.errors import InputError
from cosim.data.readers import spacing
from cosim.data.readers.data import SHARE_BEFORE, Column
from cosim.data.readers.text import plain
from cosim.data.readers.track import Track

_NAMED = r"total|cumul|counter|contador|lectura|leitura|reading|index|lifetime"


def only_rises(values: Array) -> bool:
    """Whether values look like a total, whatever their name."""
    rises = np.diff(values[~np.isnan(values)])
    if len(rises) < 23 or (rises < 0).any() or (rises > 0).mean() < 0.25:
        return False
    return bool(np.nanmin(values) > 50 * rises.mean())


def is_total(column: Column) -> bool:
    """Whether amounts, such as kWh, are a total."""
    values = column.values[~np.isnan(column.values)]
    rises = np.diff(values)
    if column.total:
        return bool((rises < 0).sum() <= 0.1 * len(rises))
    if re.search(_NAMED, plain(column.name)) and len(rises) > 1 and (rises >= 0).all():
        return bool(rises.sum() > 0 and (len(rises) >= 23 or values[0] > 10 * rises.mean()))
    return only_rises(values)


def as_readings(column: Column) -> Column:
    """At the times that the file states. Over an hour, an amount converts to the same number."""
    times_s = column.start_s + SHARE_BEFORE[column.label] * column.length_s
    return attrs.evolve(column, start_s=times_s, length_s=HOUR_S)


def rates(readings: Track, warnings: list[str]) -> Track:
    """Per hour, from each reading to the next."""
    readings = readings.known()
    # A zero after which the total goes on is a reading that failed.
    nonzero = pd.Series(readings.values).replace(0, np.nan)
    failed = nonzero.isna() & (nonzero.bfill() >= nonzero.ffill())
    readings = readings.take(np.flatnonzero(~failed))
    before, after = readings.values[:-1], readings.values[1:]
    restarts = after < before / 2
    if (falls := (after < before) & ~restarts).any():
        raise InputError(
            f"{readings.where(int(falls.argmax()) + 1)}: the running total falls; empty the wrong "
            "cell, or set running_total = false if it is none"
        )
    if restarts.any():
        where = readings.where(int(restarts.argmax()) + 1)
        warnings.append(f"{where}: the running total is taken to start again from zero")
    length_s = np.diff(readings.start_s)
    if len(length_s) and length_s.max() > 3 * max(np.median(length_s), HOUR_S):
        warnings.append(
            f"{readings.where(int(length_s.argmax()))}: the running total's next reading comes "
            f"{spacing.describe(int(length_s.max()))} later; the rise is spread evenly"
        )
    values = np.where(restarts, after, after - before) * HOUR_S / length_s
    track = readings.take(np.arange(len(values)))
    return attrs.evolve(track, end_s=readings.start_s[1:], values=values)
