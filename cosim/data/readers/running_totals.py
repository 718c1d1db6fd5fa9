"""Convert cumulative meter readings (running totals) to the rate between readings."""

import re

import attrs
import numpy as np

from cosim.base.clock import HOUR_S, Array
from cosim.base.errors import InputError
from cosim.data.readers import checks, units
from cosim.data.readers.data_types import Column, Flags
from cosim.data.readers.file_options import File
from cosim.data.readers.interval_series import IntervalSeries
from cosim.data.readers.text import normalise_text

_TOTAL_WORDS = r"total|cumul|counter|contador|lectura|leitura|reading|index|lifetime"
_MIN_RISES_PER_FALL = 8


def only_rises(values: Array, name: str = "") -> bool:
    """Return whether values look like a running total.

    A running total hardly ever falls. In addition, either the column's name suggests a total, or
    the first value is far above the usual increase.
    """
    values = values[~np.isnan(values)]
    changes = np.diff(values)
    rises = changes[changes > 0]
    if len(changes) < 2 or len(rises) < max(_MIN_RISES_PER_FALL * (changes < 0).sum(), 1):
        return False
    rising_share = len(rises) / len(changes)
    usual_rise = np.median(rises) * rising_share  # A failed reading would distort a mean.
    if re.search(_TOTAL_WORDS, normalise_text(name)):
        return bool(len(values) >= 24 or values[0] > 10 * usual_rise)
    return bool(len(values) >= 24 and rising_share > 0.25 and values[0] > 50 * usual_rise)


def is_running_total(parts: list[Column], wanted: str, source: File, warnings: list[str]) -> bool:
    """Return whether the parts of a column hold a cumulative meter reading.

    The `running_total` option decides, then the format, and then the values themselves.
    """
    change, stated = units.conversion(source.unit or parts[0].unit, wanted), source.running_total
    if not (change and change.per_hour):
        if stated and wanted:
            cause = 'a running total needs a unit of energy or mass; set unit, such as "kWh"'
            raise InputError(f"{source.file}: {cause}")
        return False
    looks_total = parts[0].total or any(only_rises(part.values, part.name) for part in parts)
    if looks_total and stated is False:
        warnings.append(
            f"{source.file}: the values look like a meter's running total, but running_total = "
            "false makes each one the amount of its own interval; remove running_total if the "
            "values are cumulative"
        )
    if looks_total and stated is None and not parts[0].total:
        warnings.append(
            f"{source.file}: the values keep rising, so they are read as a meter's running total; "
            "set running_total = true to confirm this, or false if they are amounts per interval"
        )
    return looks_total if stated is None else stated


def rates_between_readings(readings: IntervalSeries) -> IntervalSeries:
    """Return the rise per hour from each reading to the next, without the failed readings.

    A lasting fall to less than half is a meter that restarts from zero. A smaller lasting fall is
    a correction, and nothing is counted for its interval.
    """
    before, after = readings.values[:-1], readings.values[1:]
    falls = (after < before) & (after >= before / 2)
    if falls.sum() > checks.MAX_SKIPPED_SHARE * len(readings.values):
        raise InputError(
            f"{readings.where(falls.argmax() + 1)}: the running total falls, as it does at "
            f"{falls.sum()} of {len(readings.values)} readings; empty the wrong cells, or set "
            "running_total = false if the values are amounts per interval"
        )
    failed = _failed_readings(readings.values)

    def warn(series: IntervalSeries, found: Flags, message: str) -> None:
        if found.any():
            series.warn(message.format(f"{found.sum()} of {len(failed)} readings"), found.argmax())

    warn(readings, failed, "the reading is a dip or a spike in the running total; {} are skipped")
    readings = readings.take(~failed)
    before, after = readings.values[:-1], readings.values[1:]
    later, hours = readings.take(np.arange(len(after)) + 1), np.diff(readings.start_s) / HOUR_S
    restarts = after < before / 2
    corrections = (after < before) & ~restarts
    warn(later, restarts, "the total starts again from zero ({})")
    warn(later, corrections, "the total falls and stays lower, so its interval counts as zero ({})")
    if len(hours) and hours.max() > 3 * max(np.median(hours), 1):
        spread = f"the total's rise is spread over the {hours.max():.0f} h since its last reading"
        later.warn(spread, hours.argmax())
    values = np.where(restarts, after, np.maximum(after - before, 0)) / hours
    return attrs.evolve(later, start_s=readings.start_s[:-1], end_s=later.start_s, values=values)


def _failed_readings(values: Array) -> Flags:
    """Mark the dips and the single spikes after which the total returns to its trend."""
    failed = np.zeros(len(values), dtype=np.bool_)
    for fall in np.flatnonzero(np.diff(values) < 0) + 1:
        if failed[fall]:
            continue
        high, low = values[fall - 1], values[fall]
        # A meter that has restarted climbs slowly, but after a dip the total jumps back.
        end = fall + 1
        while end < len(values) and values[end] < low + 0.1 * (high - low):
            end += 1
        if end < len(values) and values[end] >= high:
            failed[fall:end] = True
        elif fall > 1 and 0 < values[fall - 2] <= low:
            failed[fall - 1] = True
    return failed
