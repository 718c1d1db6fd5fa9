"""The reader for any table of times and values, on which most named formats are built."""

import re
from collections import Counter

import attrs
import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import checks, name_hints, preamble, time_columns, timestamps, units, zones
from cosim.data.readers.conventions import ASSUMED, FILE, PUBLISHER, UTC_OFFSETS, Bases, Basis
from cosim.data.readers.data_types import UNDATED, Column, Data
from cosim.data.readers.document import Document
from cosim.data.readers.publisher import ANY_TABLE, Publisher, declared
from cosim.data.readers.spacing import format_duration
from cosim.data.readers.table_layout import TIME_NAME, DataTable
from cosim.data.readers.text import normalise_text
from cosim.data.readers.time_columns import TimeColumns
from cosim.data.readers.timeline import RowIntervals, RowTimes

_CHECKED_ROWS = 50
_MAX_SERIES = 200  # A column with more distinct texts than this does not name series or units.


def read_declared_table(document: Document) -> Data | None:
    """Read the file as that of the first publisher that it matches, or return None."""
    for publisher in declared().values():
        if not publisher.mark or not re.search(publisher.mark, document.head):
            continue
        if publisher.sheet and not document.options.sheet:
            options = attrs.evolve(document.options, sheet=publisher.sheet)
            document = attrs.evolve(document, options=options)
        if _matches(table := document.table, publisher):
            names = [*publisher.header, *table.names[len(publisher.header) :]]
            if publisher.header:
                table = attrs.evolve(table, names=names[: len(table.names)])
            return read_table(document, publisher, table)
    return None


def _matches(table: DataTable, publisher: Publisher) -> bool:
    """Return whether the table has the columns that the publisher's entry requires."""
    if publisher.header and (table.names[0] != "column 1" or publisher.cells[len(table.names) :]):
        return False
    for pattern, cells in zip(publisher.cells, table.columns, strict=False):
        sample = [normalise_text(cell) for cell in cells[:_CHECKED_ROWS]]
        # A spreadsheet may add ".0" to whole numbers, and a few rows may be invalid.
        matching = sum(bool(re.fullmatch(rf"(?:{pattern})(?:[.,]0+)?", cell)) for cell in sample)
        if matching < 0.8 * len(sample):
            return False
    return all(map(table.find_all, publisher.needs))


def read_table(
    document: Document, publisher: Publisher = ANY_TABLE, table: DataTable | None = None
) -> Data:
    """Return one column for each numeric column, and for each series that the rows interleave."""
    table, options = table or document.table, document.options
    times = time_columns.find(table, options.time_column)
    if times is None:
        return _read_undated(document, table)
    proven = timestamps.proven_order(times.dates + (times.ends or []))
    times.order = options.date_order or proven or times.order or publisher.date_order
    times.zone, zone_basis = _own_zone(document, publisher, table, times)
    zone = document.zone(times.zone)
    if times.wide:
        table, times = _wide_to_long(table, times)
    groups = _group_columns(table, times, publisher)
    values = _value_columns(document, publisher, table, times.used | set(groups))
    if not values:
        raise InputError("the table has no column of numbers; check the separator and the header")
    filled = np.any([~np.isnan(one.column.values) | bool(one.column.problem) for one in values], 0)
    stamps = list(map(timestamps.parse, times.dates))
    if (invalid := np.array([stamp is None for stamp in stamps])).any():
        cell = times.dates[invalid.argmax()]
        cause = f"{cell[:40]!r} is not a date" if cell else "the date is missing"
        document.warn(checks.skip_rows(invalid, table.lines, cause, "write it as 2024-06-03 14:00"))
    parsed = {row: stamp for row, stamp in enumerate(stamps) if stamp}
    series: dict[str, list[int]] = {}
    for row in parsed:
        series.setdefault(" ".join(table.columns[n][row] for n in groups).strip(), []).append(row)
    columns, typical, shown_zone = [], False, str(zone)
    for key, rows in series.items():
        if len(rows) == 1 < len(series) and publisher.states:
            continue  # a sensor that never changed
        lines, dates = [table.lines[row] for row in rows], [parsed[row] for row in rows]
        cells = RowTimes(document, publisher, times.take(rows), dates, lines, filled[rows], zone)
        timeline = cells.timeline()
        typical |= timeline.typical
        if timeline.has_offsets:
            shown_zone, zone_basis = UTC_OFFSETS, FILE
        for one in values:
            column = _attach_times(one.take(rows), timeline, zone_basis)
            if key:
                name = key if len(values) == 1 else f"{key} {column.name}"
                aliases = (column.name, key, *column.aliases)
                column = attrs.evolve(column, name=name, aliases=aliases)
            columns.append(column)
    _warn_of_estimates(document, publisher, table)
    if publisher.source:
        document.note(f"Source of the conventions: {publisher.source}")
    data = Data(publisher.title, columns, shown_zone, preamble.site(table.titles), typical=typical)
    return attrs.evolve(data, date_order=proven, free_columns=publisher.free_columns)


def _own_zone(
    document: Document, publisher: Publisher, table: DataTable, times: TimeColumns
) -> tuple[str | None, Basis]:
    """Return the time zone that the file or its publisher gives, and which of the two gave it."""
    if times.zone:
        return times.zone, FILE
    if publisher.zone not in ("winter time", "solar time", "Spanish time", None):
        return publisher.zone, PUBLISHER
    if document.options.timezone:
        return None, ASSUMED
    if "true solar time" in normalise_text(" ".join(table.titles)):
        raise InputError("the file is in true solar time; download it in universal time")
    if publisher.zone == "Spanish time":
        on_canary_islands = str(document.default_zone) == "Atlantic/Canary"
        return "Atlantic/Canary" if on_canary_islands else "Europe/Madrid", PUBLISHER
    if publisher.zone == "solar time" and (site := preamble.site(table.titles)):
        return zones.fixed(round(site.longitude_deg / 15)), PUBLISHER
    winter_time = str(zones.seasonal_offsets(document.default_zone)[0])
    return winter_time if publisher.zone else None, ASSUMED


def _warn_of_estimates(document: Document, publisher: Publisher, table: DataTable) -> None:
    if publisher.estimates and (status := table.find(publisher.estimates)) is not None:
        cells = zip(table.lines, table.columns[status], strict=True)
        if estimated := [line for line, cell in cells if cell.upper().startswith("E")]:
            document.warn(
                f"{len(estimated)} of {len(table.lines)} readings are the distributor's estimates, "
                f"the first on line {estimated[0]}"
            )


def _attach_times(column: Column, timeline: RowIntervals, zone_basis: Basis) -> Column:
    """Return the column with the intervals of its rows, without the rows that have none."""
    real = timeline.start_s != zones.MISSING
    return attrs.evolve(
        column.take(real),
        start_s=timeline.start_s[real],
        length_s=timeline.length_s[real],
        label=timeline.label,
        bases=attrs.evolve(column.bases, timezone=zone_basis, label=timeline.label_basis),
    )


def _group_columns(table: DataTable, times: TimeColumns, publisher: Publisher) -> list[int]:
    """Return the columns of labels, such as regions or meters, that explain why times repeat."""
    if publisher.groups is not None:
        return table.find_all(publisher.groups)
    moments = list(zip(times.dates, times.hours or times.dates, strict=True))
    distinct = len(set(moments))
    meter = table.find("cups|cpe|cil|idema")
    texts = [n for n, kind in enumerate(table.kinds) if kind == "text" or n == meter]
    identifiers = [n for n in range(len(table.names)) if _is_identifier(table, n)]
    for position in (*texts, *identifiers):
        cells = table.columns[position]
        if position in times.used or not 1 < len(set(cells)) <= _MAX_SERIES:
            continue
        explains_repeats = len(set(zip(moments, cells, strict=True))) > 1.4 * distinct
        if position == meter or (distinct > 1 and explains_repeats):
            return [position]
    return []


def _wide_to_long(table: DataTable, times: TimeColumns) -> tuple[DataTable, TimeColumns]:
    """Turn a table with one row per day and one column per hour into one row per hour."""
    labels = [n for n in table.positions("text") if n not in times.wide]
    usual = 24 if max(times.wide.values()) <= 25 else 96
    rows, hours, cells = [], [], []
    for row, date in enumerate(times.dates):
        for position, period in times.wide.items():
            cell = table.columns[position][row]
            # The extra columns for the 25-hour day often hold zeros on the other days.
            padding = period > usual and not cell.strip("0.,") and not _may_have_25_hours(date)
            rows.append(row)
            hours.append(str(period))
            cells.append("" if padding else cell)
    stated = set(map(units.in_header, table.names)) - {""}
    names = [f"value ({stated.pop()})" if len(stated) == 1 else "value"]
    names += [table.names[n] for n in labels]
    columns = [cells] + [[table.columns[n][row] for row in rows] for n in labels]
    lines = [table.lines[row] for row in rows]
    stacked = attrs.evolve(table, names=names, columns=columns, lines=lines)
    return stacked, attrs.evolve(times.take(rows), used=set(), hours=hours)


def _may_have_25_hours(cell: str) -> bool:
    """Return whether a date can be the last Sunday of October."""
    stamp = timestamps.parse(cell)
    days = [day for day in (stamp.days if stamp else ()) if day != zones.MISSING]
    # Day 0 was a Thursday.
    return any(day % 7 == 3 and "10-25" <= str(np.datetime64(day, "D"))[5:] < "11" for day in days)


def _read_undated(document: Document, table: DataTable) -> Data:
    """Read values without times, which must exactly fill the run or a typical year."""
    time_columns.check_no_partial_times(table)
    count, clock, step_s = len(table.lines), document.clock, document.step_s
    days = next((days for days in (365, 366) if count in (24 * days, 96 * days)), 0)  # of a year
    if not document.alone:
        raise InputError("a file without times cannot be joined with others; add a time column")
    if document.options.typical_year or clock is None:
        if clock and not days:
            raise InputError(
                f"the file has {count} values and no times; a typical year needs 8760 or 35040"
            )
        new_year = timestamps.day_number(timestamps.STAND_IN_YEARS[days or 365], 1, 1)
        zone = document.zone()
        first_s = int(zones.midnights(np.array([new_year]), zone)[0])
        step_s = days * DAY_S // count or HOUR_S
    else:
        zone, first_s, period_s = clock.zone, clock.start_s, clock.steps * clock.step_s
        step_s = step_s or (period_s // count if period_s == days * DAY_S else clock.step_s)
        if count * step_s != period_s:
            raise InputError(
                f"the file has {count} values and no times, but the run has {period_s / step_s:g} "
                f"steps of {format_duration(step_s)}; add a time column, set step to the length "
                "of one value, or set typical_year = true for a year from 1 January"
            )
        if days and f"{clock.time(0):%m-%d %H:%M}" != "01-01 00:00":
            document.warn(
                "the file has a year of values and no times, so the first is taken as "
                f"{clock.label(0)}; if the values start on 1 January, set typical_year = true"
            )
        counters = (table.plain_names[n] for n in time_columns.row_number_columns(table))
        if clock.time(0).hour and any(map(TIME_NAME.search, counters)):
            raise InputError("the hours have no date, and the run starts after midnight; add dates")
    start_s = first_s + step_s * np.arange(count)
    rows = list(range(count))
    timeline = RowIntervals(start_s, np.full(count, step_s), label_basis=ASSUMED)
    values = _value_columns(document, ANY_TABLE, table, set())
    columns = [_attach_times(one.take(rows), timeline, ASSUMED) for one in values]
    return Data(UNDATED, columns, str(zone), preamble.site(table.titles), free_columns=True)


class ValueColumn:
    """The numbers of one column, which have no times yet.

    The unit comes from the first of these that gives one: the header, the cells, a legend, the
    publisher, a column of units, and `title_unit`.
    """

    def __init__(
        self, document: Document, publisher: Publisher, table: DataTable, n: int, title_unit: str
    ) -> None:
        name, problem, warning = table.names[n], "", ""
        known, legend = publisher.column(name), preamble.legend(name, table.titles)
        try:
            values, own_unit, warning = table.numbers(n, document.options.decimal)
        except InputError as error:
            values, own_unit = np.full(len(table.lines), np.nan), units.in_header(name)
            problem = str(error)
        general_code = preamble.no_data([title for title in table.titles if "-999" in title])
        values[values == (preamble.no_data([legend]) or general_code)] = np.nan
        own_unit = own_unit or preamble.unit(legend)
        default_unit = title_unit or ("not stated" if publisher.needs_unit else "")
        unit = own_unit or known.unit or default_unit
        if not own_unit and (not unit or "EUR" in unit):
            first_row = map("{0}: {1[0]}".format, table.names, table.columns)
            unit = preamble.foreign_currency([*table.titles, *first_row]) or unit
        self.column = Column(
            name,
            start_s=np.zeros(len(values)),
            length_s=1,
            values=values,
            unit=publisher.misprints.get(unit, unit),
            lines=table.lines,
            aliases=(known.alias,) if known.alias else (),
            preferred=known.preferred,
            problem=problem,
            height_m=name_hints.height_m(legend) or known.height_m,
            total=publisher.states,
            bases=Bases(unit=FILE if own_unit or (title_unit and not known.unit) else PUBLISHER),
            warning=warning,
        )
        self.row_units = [] if own_unit or known.unit else _row_units(table, n)

    def take(self, rows: list[int]) -> Column:
        """Return the given rows, in the unit that they state."""
        column = self.column.take(np.array(rows, dtype=np.int64))
        stated = Counter(self.row_units[row] for row in rows if self.row_units)
        if not stated or not stated.most_common(1)[0][0]:
            return column
        unit, *others = filter(None, stated)
        if others:
            problem = f"the rows are in both {unit} and {others[0]}; keep the rows of one unit"
            column = attrs.evolve(column, problem=column.problem or problem)
        return attrs.evolve(column, unit=unit, bases=Bases(unit=FILE))


def _value_columns(
    document: Document, publisher: Publisher, table: DataTable, used: set[int]
) -> list[ValueColumn]:
    """Return the numeric columns and the named blank ones, except those at the `used` positions."""
    used = {*used, *time_columns.row_number_columns(table), *table.find_all(publisher.ignored)}
    blank = [n for n in table.positions("") if not table.names[n].startswith("column ")]
    positions = sorted({*table.positions("number"), *blank} - used)
    positions = [n for n in positions if not _is_identifier(table, n)] or positions
    # Titles that describe single columns say nothing about the other columns.
    described = sum(bool(preamble.legend(table.names[n], table.titles)) for n in positions)
    title_unit = preamble.general_unit(table.titles) if described <= 1 else ""
    return [ValueColumn(document, publisher, table, position, title_unit) for position in positions]


def _is_identifier(table: DataTable, position: int) -> bool:
    """Return whether a numeric column identifies a meter or a region, as "Contador" can."""
    if not name_hints.may_be_identifier(table.names[position]):
        return False
    if re.search(r"\bid\b", table.plain_names[position]):
        return True
    # A word such as "Contador" can also head a meter's readings, which keep changing.
    distinct = set(table.columns[position]) - {""}
    return all(map(str.isdigit, distinct)) and len(distinct) <= max(len(table.lines) / 10, 1)


def _row_units(table: DataTable, position: int) -> list[str]:
    """Return the unit of each row, from the nearest column of text that states units."""

    def distance(other: int) -> tuple[bool, int, bool]:
        is_named_after_it = table.plain_names[other].startswith(table.plain_names[position])
        return not is_named_after_it, abs(other - position), other < position

    for other in sorted(table.positions("text"), key=distance):
        cells = table.columns[other]
        if len(distinct := set(cells)) > _MAX_SERIES:
            continue
        if other in table.find_all(preamble.UNIT_LABEL):
            stated = {cell: preamble.unit(f"unit: {cell}") for cell in distinct}
            stated[""] = next(filter(None, map(stated.get, cells)), "")  # It may be written once.
        else:  # Series names such as "Consumo (Wh)". A single letter is more likely a flag.
            stated = {cell: preamble.general_unit([cell] * (len(cell) > 1)) for cell in distinct}
        if any(stated.values()):
            return [stated[cell] for cell in cells]
    return []
