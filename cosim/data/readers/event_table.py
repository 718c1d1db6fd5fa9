"""Read a table of events, such as the sessions of a charging station."""

import datetime as dt
from collections.abc import Mapping, Sequence

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import HOUR_S, Clock
from cosim.base.errors import InputError, suggest
from cosim.data.readers import assembly, checks, conventions, preamble, timestamps, units, zones
from cosim.data.readers.conventions import ASSUMED, FILE, UTC_OFFSETS, Bases, FileConventions
from cosim.data.readers.data_types import Column, Ints
from cosim.data.readers.document import Document
from cosim.data.readers.publisher import ANY_TABLE
from cosim.data.readers.table import ValueColumn
from cosim.data.readers.table_layout import DataTable
from cosim.data.readers.text import normalise_text
from cosim.data.readers.timestamps import DateColumn, ParsedTimestamp


def read(
    document: Document, clock: Clock, times: Sequence[str], numbers: Mapping[str, str]
) -> tuple[pd.DataFrame, list[FileConventions]]:
    """Return the events by line number, and how each column of numbers was read.

    A few rows that lack a time or a number are skipped with a warning.
    """
    table = document.table
    stamps = {name: _timestamps(table.columns[_position(table, name)]) for name in times}
    columns = {name: _numbers(document, name, units.unit_of(key)) for name, key in numbers.items()}
    values = {name: column.values for name, column in columns.items()}
    frame = pd.DataFrame(stamps | values, index=pd.Index(table.lines, name="row"))
    if (skipped := frame.isna().any(axis=1).to_numpy()).any():
        name = frame.iloc[skipped.argmax()].isna().idxmax()
        cause = f"{name!r} is not {'a date and time' if name in times else 'a number'}"
        document.warn(checks.skip_rows(skipped, table.lines, cause, "complete or remove the row"))
    frame = frame[~skipped].copy()
    zone_name, label, bases = "none", "none", Bases(FILE, FILE, FILE)
    if times:
        # All time columns are parsed together, because they share one order of day and month.
        parsed = [stamp for name in stamps for stamp in frame[name]]
        dates = _dates(document, clock, parsed, frame.index.tolist() * len(stamps))
        dates.check_zone_names(dates.local_s)
        header = table.names[_position(table, times[0])]
        stated = zones.named_in(header) or preamble.zone(table.titles)
        zone = document.zone(stated)
        columns_s = _utc_times_s(document, dates, zone, len(stamps))
        for name, times_s in zip(stamps, columns_s, strict=True):
            frame[name] = pd.to_datetime(times_s, unit="s", utc=True).tz_convert(clock.zone)
        zone_name, label = str(zone) if zones.MISSING in dates.offset_s else UTC_OFFSETS, "event"
        bases = Bases(FILE, FILE if stated or zone_name == UTC_OFFSETS else ASSUMED, FILE)
    return frame, [
        conventions.describe(
            document.options, name, key, zone_name, columns[name].unit, label, bases
        )
        for name, key in numbers.items()
    ]


def _position(table: DataTable, name: str) -> int:
    for form in (str, normalise_text, units.without_unit):
        found = [n for n, other in enumerate(table.names) if form(other) == form(name)]
        if len(found) > 1:
            raise InputError(f"several columns are named {name!r}; rename all but one")
        if found:
            return found[0]
    raise InputError(f"there is no column {name!r}; {suggest(name, table.names)}")


def _timestamps(cells: list[str]) -> list[ParsedTimestamp | None]:
    """Parse the cells as dates, also those in Unix time. A cell that is no date gives None."""
    numeric = [cell for cell in cells if cell[:1].isdigit()]
    as_dates = dict(zip(numeric, timestamps.from_numbers(numeric), strict=False))
    return [timestamps.parse(as_dates.get(cell, cell)) for cell in cells]


def _numbers(document: Document, name: str, wanted: str) -> Column:
    """Return a column whose values are in the unit `wanted`. Its `unit` stays the file's own."""
    table, options = document.table, document.options
    title_unit = preamble.general_unit(table.titles)
    if units.parse(title_unit) and not units.conversion(title_unit, wanted):
        title_unit = ""  # That unit describes another column.
    found = ValueColumn(document, ANY_TABLE, table, _position(table, name), title_unit)
    column = attrs.evolve(found.take(list(range(len(table.lines)))), length_s=HOUR_S)
    unit = options.unit or column.unit
    change = units.conversion(unit, wanted)
    # An event has no length, so an energy cannot become a power.
    if unit and units.parse(wanted) and (change is None or change.per_hour):
        raise InputError(
            f"column {name!r} is in {unit}, not {wanted}; choose another column, or set unit"
        )
    source = options if change else attrs.evolve(options, unit=None)
    return attrs.evolve(column, values=assembly.convert(column, wanted, source, document.warnings))


def _dates(
    document: Document, clock: Clock, parsed: list[ParsedTimestamp], lines: list[int]
) -> DateColumn:
    """Return the times. If day and month could be swapped, take the order that fits the run."""
    if not any(stamp.time for stamp in parsed):
        raise InputError("the dates have no times; put each date and its time in one column")
    found = timestamps.date_interpretations(parsed, lines, document.options.date_order)
    if len(found) == 1:
        return found[0]
    first_s, last_s = zones.to_local_s(clock.edges_s[[0, -1]], clock.zone)
    inside = [one for one in found if ((one.local_s >= first_s) & (one.local_s < last_s)).any()]
    if len(inside) != 1:
        raise timestamps.ambiguous_dates_error(found)
    if inside[0].order == "month_first":
        document.warn("dates are read month first, because only then do they fall within the run")
    return inside[0]


def _utc_times_s(document: Document, dates: DateColumn, zone: dt.tzinfo, columns: int) -> Ints:
    """Return the times as Unix time in seconds, with one row for each of the file's columns."""
    early_s, late_s = zones.utc_candidates(dates.local_s, zone)
    marked = dates.offset_s != zones.MISSING
    early_s[marked] = late_s[marked] = dates.local_s[marked] - dates.offset_s[marked]

    def count_skipped(other: dt.tzinfo) -> int:
        return int(sum(zones.localize(dates.local_s[~marked], other)[0] == zones.MISSING))

    if (skipped := early_s == zones.MISSING).any():
        advice = zones.timezone_advice(zone, count_skipped, limit=1)
        line = dates.lines[skipped.argmax()]
        raise InputError(f"line {line}: the clocks of {zone} skip that time; {advice}")
    if (twice := early_s != late_s).any():
        row = twice.argmax()
        document.warn(
            f"line {dates.lines[row]}: the clocks show {zones.format_time(early_s[row], zone)[:16]}"
            " twice, and the earliest reading that keeps the row's times in order is used; write a "
            "UTC offset after the time"
        )
    early_s, late_s = early_s.reshape(columns, -1), late_s.reshape(columns, -1)
    for n in range(1, columns):
        early_s[n] = np.where(early_s[n] < early_s[n - 1], late_s[n], early_s[n])
    return early_s
