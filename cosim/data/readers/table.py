"""The reader for any table of times and values, and the base of most named formats."""

import re
from collections.abc import Sequence

import attrs
import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import spacing, stamps, time_columns, units, zones
from cosim.data.readers.data import Column, Data, Site
from cosim.data.readers.document import Document
from cosim.data.readers.layout import TIME_NAME, Table
from cosim.data.readers.text import plain
from cosim.data.readers.time_columns import TimeColumns
from cosim.data.readers.timeline import Rows, Timeline

TYPICAL_YEAR = 2001  # any year without 29 February
UNDATED = "values without times"
_MOST_GROUPS = 200


def read_table(
    document: Document,
    title: str = "table",
    *,
    table: Table | None = None,
    zone: str | None = None,
    groups: Sequence[int] | None = None,
    label: str | None = None,
    likely_ends: bool = False,
) -> Data:
    """A column for each column of numbers, and for each series that the rows interleave.

    A format passes what it knows: its `zone`, the columns that tell `groups` of rows apart, and
    what times `label`: "start", "middle", "end" or "instant".
    """
    table = table or document.table
    times = time_columns.find(table)
    if times is None:
        return _undated(document, table)
    times = attrs.evolve(times, zone=times.zone or zone)
    tz = document.zone(times.zone)
    if times.wide:
        table, times = _stack(table, times)
    if groups is None:
        groups = _interleaved(table, times)
    skipped = times.used | time_columns.counters(table) | set(groups)
    values = {n: _values(document, table, n) for n in _numeric(table) if n not in skipped}
    if not values:
        raise InputError("has times, but no column of numbers; check the separator and the header")
    filled = np.any(
        [~np.isnan(column.values) | bool(column.problem) for column in values.values()], 0
    )
    label = document.options.label or label or ("end" if times.marks_end else None)
    columns, order = [], None
    for key, rows in _group(table, groups).items():
        lines = [table.lines[row] for row in rows]
        part = Rows(document, _take(times, rows), lines, filled[rows], tz, label, likely_ends)
        timeline = part.timeline()
        order = timeline.proven_order
        document.notes += timeline.notes
        for warning in timeline.warnings:
            document.warn(warning)
        columns += [_place(one, rows, timeline, key, len(values) == 1) for one in values.values()]
    columns = [attrs.evolve(column, instant=label == "instant") for column in columns]
    first = stamps.parse(times.dates[0])
    offsets = first and first.time and first.time.offset_s != zones.MISSING
    shown = "offsets in the file" if offsets else str(tz)
    if not offsets and not times.zone and not document.options.timezone:
        shown = ""
    free = title == "table"
    return Data(title, columns, shown, site_in(table.titles), date_order=order, free_columns=free)


def _numeric(table: Table) -> list[int]:
    """Columns of numbers, and named ones that are blank, which a user may still ask for."""
    return [
        n
        for n, kind in enumerate(table.kinds)
        if kind == "number" or (not kind and not table.names[n].startswith("column "))
    ]


def _values(document: Document, table: Table, position: int) -> Column:
    """A column still without times."""
    values, unit, problem = np.full(len(table.lines), np.nan), "", ""
    try:
        values, unit = table.numbers(position, document.options.decimal)
    except InputError as error:
        unit, problem = units.in_header(table.names[position]), str(error)
    unit = unit or _unit_in(table.titles)
    start_s = np.zeros(len(values))
    return Column(table.names[position], start_s, 1, values, unit, table.lines, problem=problem)


def _place(column: Column, rows: list[int], timeline: Timeline, key: str, only: bool) -> Column:
    real = timeline.start_s != zones.MISSING
    return attrs.evolve(
        column,
        name=key if key and only else f"{key} {column.name}".strip(),
        aliases=(column.name, key) if key else (),
        start_s=timeline.start_s[real],
        length_s=timeline.length_s[real],
        values=column.values[rows][real],
        lines=column.lines[rows][real],
    )


def _take(times: TimeColumns, rows: list[int]) -> TimeColumns:
    def some(cells: list[str] | None) -> list[str] | None:
        return cells and [cells[row] for row in rows]

    dates = [times.dates[row] for row in rows]
    hours, parts, ends = some(times.hours), some(times.parts), some(times.ends)
    return attrs.evolve(times, dates=dates, hours=hours, parts=parts, ends=ends)


def _group(table: Table, groups: Sequence[int]) -> dict[str, list[int]]:
    found: dict[str, list[int]] = {}
    for row in range(len(table.lines)):
        found.setdefault(" ".join(table.columns[n][row] for n in groups).strip(), []).append(row)
    return found


def _interleaved(table: Table, times: TimeColumns) -> list[int]:
    """The column of labels, such as regions or meters, that explains why times repeat."""
    moments = list(zip(times.dates, *filter(None, (times.hours, times.parts)), strict=True))
    distinct = len(set(moments))
    for position, kind in enumerate(table.kinds):
        cells = table.columns[position]
        if kind != "text" or position in times.used or not 1 < len(set(cells)) <= _MOST_GROUPS:
            continue
        meters = plain(table.names[position]) in ("cups", "cpe")
        if meters or (distinct > 1 and len(set(zip(moments, cells, strict=True))) > 1.4 * distinct):
            return [position]
    return []


def _stack(table: Table, times: TimeColumns) -> tuple[Table, TimeColumns]:
    """A row per day with a column per hour, as a row per hour."""
    labels = [n for n, kind in enumerate(table.kinds) if kind == "text" and n not in times.wide]
    spare = 24 if max(times.wide.values()) <= 25 else 96
    rows, hours, cells = [], [], []
    for row in range(len(table.lines)):
        for position, period in times.wide.items():
            rows.append(row)
            hours.append(str(period))
            cells.append(table.columns[position][row])
    # The columns for the long autumn day are often padded with zeros on the others.
    for n, (row, hour) in enumerate(zip(rows, hours, strict=True)):
        if int(hour) > spare and not cells[n].strip("0.,") and not _may_be_long(times.dates[row]):
            cells[n] = ""
    stated = {units.in_header(name) for name in [*table.names, *table.titles[-2:]]} - {""}
    name = f"value ({stated.pop()})" if len(stated) == 1 else "value"
    base = table.take(rows)
    names = [name, *(table.names[n] for n in labels)]
    stacked = attrs.evolve(base, names=names, columns=[cells, *(base.columns[n] for n in labels)])
    return stacked, TimeColumns([times.dates[row] for row in rows], set(), times.zone, hours)


def _may_be_long(cell: str) -> bool:
    """Whether a date can be the last Sunday of October."""
    stamp = stamps.parse(cell)
    days = [day for day in (stamp.days if stamp else ()) if day != zones.MISSING]
    return any(day % 7 == 3 and "10-25" <= str(np.datetime64(day, "D"))[5:] < "11" for day in days)


def _unit_in(titles: list[str]) -> str:
    """The unit that a title gives for the whole table."""
    for title in map(plain, titles):
        labelled = re.match(r"\W*(?:units?|unidade?|unidades)[:= ]+(.+)", title)
        # "Potencia contratada: 15 kW" states a quantity, not the unit of the table.
        quantity = re.search(r"\d ?(c|€|eur|[kmg]?w)|: ?\d|[)\]] \d", title)
        unit = units.parse(labelled[1] if labelled else "" if quantity else units.in_header(title))
        if unit and unit.kind != unit.symbol:
            return unit.symbol
    return ""


def site_in(titles: list[str]) -> Site | None:
    """The site of lines such as "Latitude: 37.2"."""
    text = plain("\n".join(titles))
    found = [
        re.search(
            rf"\b(?:{names})\b(?: ?\([^)]*\))?[:= ]+(-?\d+(?:[., ]\d+)?)( ?°? ?[wos]\b)?", text
        )
        for names in ("latitude?|lat", "longitude?|lon", "elevation|altitude?")
    ]
    latitude, longitude, altitude = (
        float(re.sub("[, ]", ".", match[1])) * (-1 if match[2] else 1) if match else None
        for match in found
    )
    if latitude is None or longitude is None:
        return None
    return Site(latitude, longitude, altitude or 0.0)


def _undated(document: Document, table: Table) -> Data:
    """Values without times, which must fill the run, or a typical year, exactly."""
    time_columns.refuse_hidden_times(table)
    count, clock, step_s = len(table.lines), document.clock, document.step_s
    year_days = next((days for days in (365, 366) if count in (24 * days, 96 * days)), None)
    numbering = time_columns.counters(table)
    if not document.alone:
        raise InputError("has no times, so it cannot be joined with other files; add a time column")
    if document.options.typical_year or clock is None:
        if year_days is None and clock is not None:
            raise InputError(f"has {count} values and no times; a typical year needs 8760 or 35040")
        new_year = stamps.day_number(2004 if year_days == 366 else TYPICAL_YEAR, 1, 1)
        first_s = int(zones.midnights(np.array([new_year]), document.zone())[0])
        step_s = year_days * DAY_S // count if year_days else HOUR_S
    else:
        first_s, span_s = clock.start_s, clock.steps * clock.step_s
        if step_s is None:
            step_s = span_s // count if year_days and span_s == year_days * DAY_S else clock.step_s
        if count * step_s != span_s:
            raise InputError(
                f"has {count} values and no times, but the run has {span_s / step_s:g} steps of "
                f"{spacing.describe(step_s)}; add a time column, set step to the length of one "
                "value, or set typical_year = true for a year that starts on 1 January"
            )
        if year_days and f"{clock.time(0):%m-%d %H:%M}" != "01-01 00:00":
            document.warn(
                f"has a year of values and no times, so the first is taken as {clock.label(0)}; "
                "if it is 1 January, set typical_year = true"
            )
        hours = any(TIME_NAME.search(plain(table.names[n])) for n in numbering)
        if hours and clock.time(0).hour:
            raise InputError(
                "has hours without a date, and the run does not start at midnight; add dates"
            )
    start_s = first_s + step_s * np.arange(count)
    columns = [
        attrs.evolve(_values(document, table, n), start_s=start_s, length_s=step_s)
        for n in _numeric(table)
        if n not in numbering
    ]
    return Data(UNDATED, columns, "", site_in(table.titles), free_columns=True)
