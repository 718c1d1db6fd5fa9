"""Join the parts of a column into one sorted series, in the key's unit and without duplicates."""

import datetime as dt

import attrs
import numpy as np

from cosim.base.clock import HOUR_S, Array
from cosim.base.errors import InputError
from cosim.data.readers import checks, name_hints, running_totals, spacing, units
from cosim.data.readers.data_types import SHARE_BEFORE, Column
from cosim.data.readers.dataset import ColumnParts
from cosim.data.readers.file_options import File
from cosim.data.readers.interval_series import IntervalSeries

_AMOUNT_WORDS = {"power": ("kWh", "energy", "power"), "mass flow": ("kg", "mass", "flow")}


def assemble(
    parts: ColumnParts, unit: str, source: File, zone: dt.tzinfo, warnings: list[str]
) -> IntervalSeries:
    """Convert each part of a column to `unit` and join the parts into one series."""
    total = running_totals.is_running_total(list(parts.values()), unit, source, warnings)
    arrays = []
    for file, column in parts.items():
        if total:
            # A reading is an instant. A length of one hour keeps its number from kWh to kW.
            read_at_s = column.start_s + SHARE_BEFORE[column.label] * column.length_s
            column = attrs.evolve(column, start_s=read_at_s, length_s=HOUR_S)
        if column.warning:
            warnings.append(f"{file}, {column.warning} (column {column.name!r})")
        with checks.prefix_errors(file):
            values = convert(column, unit, source, warnings) * source.scale
        end_s = column.start_s + (1 if total else column.length_s)
        files = np.full(len(values), file, dtype=object)
        arrays.append((column.start_s, end_s, values, files, column.lines))
    start_s, end_s, values, files, lines = map(np.concatenate, zip(*arrays, strict=True))
    series = IntervalSeries(start_s, end_s, values, files, lines, source, zone, warnings)
    series = _without_duplicates(series.take(np.argsort(start_s, kind="stable")))
    return running_totals.rates_between_readings(series.known()) if total else series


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
