"""Turn the parts of a column into one series of rates, in the key's unit and without duplicates.

A cumulative meter reading (a running total) becomes the rate between its readings.
"""

import datetime as dt
import re

import attrs
import numpy as np

from cosim.base.clock import HOUR_S, Array
from cosim.base.errors import InputError
from cosim.data.readers import checks, name_hints, spacing, units
from cosim.data.readers.data_types import Column, Flags
from cosim.data.readers.dataset import ColumnParts
from cosim.data.readers.file_options import SHARE_BEFORE, File
from cosim.data.readers.interval_series import IntervalSeries
from cosim.data.readers.text import normalise_text

_AMOUNT_WORDS = {"power": ("kWh", "energy", "power"), "mass flow": ("kg", "mass", "flow")}
_TOTAL_WORDS = r"total|cumul|counter|contador|lectura|leitura|reading|index|lifetime"
_MIN_RISES_PER_FALL = 8


def assemble(
    parts: ColumnParts, unit: str, source: File, zone: dt.tzinfo, warnings: list[str]
) -> IntervalSeries:
    """Convert each part of a column to `unit` and join the parts into one series."""
    total = _is_running_total(parts, unit, source, warnings)
    arrays = []
    unit_warnings: list[str] = []
    for file, column in parts.items():
        if total:
            # A reading is an instant. A length of one hour keeps its number from kWh to kW.
            read_at_s = column.start_s + SHARE_BEFORE[column.label] * column.length_s
            column = attrs.evolve(column, start_s=read_at_s, length_s=HOUR_S)
        if column.warning:
            warnings.append(f"{file}, {column.warning} (column {column.name!r})")
        with checks.prefix_errors(file):
            values = convert(column, unit, source, unit_warnings) * source.scale
        end_s = column.start_s + (1 if total else column.length_s)
        files = np.full(len(values), file, dtype=object)
        arrays.append((column.start_s, end_s, values, files, column.lines))
    warnings += dict.fromkeys(unit_warnings)  # once for all the files of a pattern
    start_s, end_s, values, files, lines = map(np.concatenate, zip(*arrays, strict=True))
    series = IntervalSeries(start_s, end_s, values, files, lines, source, zone, warnings)
    series = _without_duplicates(series.take(np.argsort(start_s, kind="stable")))
    return _rates_between_readings(series.known()) if total else series


def convert(column: Column, wanted: str, source: File, warnings: list[str]) -> Array:
    """Return the column's values in the unit `wanted`."""
    if column.problem:
        raise InputError(f"{column.problem} (column {column.name!r})")
    target, given = units.parse(wanted), source.unit or column.unit
    hourly = bool((column.length_s == HOUR_S).all())
    if target is None or target.kind == target.symbol:
        if source.unit and units.parse(source.unit) != target:
            raise InputError(
                "this key has no unit to convert to; remove unit, and use scale instead"
            )
        return column.values
    if not given:
        # On hourly data a rate (kW) and an amount per interval (kWh) are the same number.
        if hourly or not name_hints.may_be_amount(column.name, target.kind):
            return column.values
        amount, what, rate = _AMOUNT_WORDS[target.kind]
        step = spacing.format_duration(int(column.length_s[column.length_s != HOUR_S].min()))
        raise units.UnitNeeded(
            f"column {column.name!r} states no unit, and over {step} {amount} and {wanted} differ; "
            f'set unit = "{amount}" for {what} per interval, or "{wanted}" for {rate}'
        )
    if wanted == "pu" and column.rated_kw and (to_kw := units.conversion(given, "kW")):
        change = to_kw._replace(factor=to_kw.factor / column.rated_kw)
    else:
        with checks.prefix_errors(f"column {column.name!r}"):
            change = units.require(given, wanted, hourly=hourly)
    if source.unit and units.conversion(column.unit, wanted, hourly=hourly) not in (None, change):
        warnings.append(
            f"{source.file}: the file states {column.unit}, but the unit option says {given}, "
            "which is used"
        )
    if change.factor != 1 and np.isclose(source.scale, change.factor):
        warnings.append(
            f"{source.file}: {given} is already converted to {wanted}, and scale = "
            f"{source.scale:g} converts the values a second time; remove scale unless you mean that"
        )
    values = column.values * change.factor + change.offset
    return values * (HOUR_S / column.length_s) if change.per_hour else values


def _without_duplicates(series: IntervalSeries) -> IntervalSeries:
    """Merge repeated rows, and check that no two values overlap in time.

    If a few intervals have several different values, those become gaps, with a warning.
    """
    rows = np.flatnonzero(~np.isnan(series.values))
    again = (np.diff(series.start_s[rows]) == 0) & (np.diff(series.end_s[rows]) == 0)
    again &= np.isclose(series.values[rows[1:]], series.values[rows[:-1]], rtol=1e-9, atol=0)
    rows = np.delete(rows, np.flatnonzero(again) + 1)
    known = series.take(rows)
    if len(clashes := np.flatnonzero(known.start_s[1:] < known.end_s[:-1])):
        row, involved = clashes[0], np.union1d(clashes, clashes + 1)
        cause = (
            f"{known.when(known.start_s[row + 1])} has the value {known.values[row + 1]:g}, but "
            f"{known.where(row)} gives {known.values[row]:g} for the same time"
        )
        shifted = np.diff(known.start_s)[clashes].any() or np.diff(known.end_s)[clashes].any()
        if shifted or len(involved) > checks.MAX_SKIPPED_SHARE * len(rows):
            raise InputError(f"{known.where(row + 1)}: {cause}; remove one")
        count = f"{len(involved)} of {len(rows):,}"
        known.warn(f"{cause}; {count} rows conflict and are skipped", row + 1)
        series.values[rows[involved]] = np.nan
        return _without_duplicates(series)
    # Blank rows stay where nothing else covers them, so that a gap can be traced to its line.
    blank = np.flatnonzero(np.isnan(series.values) & (known.covering(series.start_s) < 0))
    return series.take(np.union1d(rows, blank))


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


def _is_running_total(parts: ColumnParts, wanted: str, source: File, warnings: list[str]) -> bool:
    """Return whether the parts of a column hold a cumulative meter reading.

    The `running_total` option decides, then the format, and then the values themselves.
    """
    change, stated = units.conversion(source.unit or parts.head.unit, wanted), source.running_total
    if not (change and change.per_hour):
        if stated and wanted:
            cause = 'a running total needs a unit of energy or mass; set unit, such as "kWh"'
            raise InputError(f"{source.file}: {cause}")
        return False
    looks_total = parts.head.total or any(only_rises(c.values, c.name) for c in parts.values())
    if looks_total and stated is False:
        warnings.append(
            f"{source.file}: the values look like a meter's running total, but running_total = "
            "false makes each one the amount of its own interval; remove running_total if the "
            "values are cumulative"
        )
    if looks_total and stated is None and not parts.head.total:
        warnings.append(
            f"{source.file}: the values keep rising, so they are read as a meter's running total; "
            "set running_total = true to confirm this, or false if they are amounts per interval"
        )
    return looks_total if stated is None else stated


def _rates_between_readings(readings: IntervalSeries) -> IntervalSeries:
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
