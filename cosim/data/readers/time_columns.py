"""Find the columns of a table that give the date and time of each row."""

import re
from typing import Any

import attrs
import numpy as np

from cosim.base.errors import InputError, suggest
from cosim.data.readers import preamble, timestamps, zones
from cosim.data.readers.file_options import DateOrder, Label
from cosim.data.readers.table_layout import TIME_NAME, DataTable, period_columns
from cosim.data.readers.text import normalise_text, split_camel_case

_END = re.compile(r"\b(end|ending|stop|fin|final|fim|hasta|ate|to|until|last(?= day)|ultimo)\b")
_HOUR = r"(hora|horas|horamin|hour|hr|time)\b[^%]*|he?\b(?! sun).*"
_PERIOD = r"(periodo?|interval[oe]?|cuarto de hora|qh|mtu)( ?\(.*\))?"
_YEAR, _MONTH, _DAY = "year|yr|ano|anio|yyyy", "month|mo|mes|mm", "day|dy|dia|dd"
_CALENDAR = (_YEAR, _MONTH, _DAY, "doy|day of year|julian day|dia juliano")


@attrs.define
class TimeColumns:
    """The cells that date each row, and what their headers state about them."""

    dates: list[str]
    used: set[int]
    zone: str | None = None
    label: Label | None = None
    order: DateOrder | None = None
    hours: list[str] | None = None  # clock times or period numbers
    any_length: bool = False  # true for numbered periods that are not called hours
    ends: list[str] | None = None  # times, or the last days of whole days
    wide: dict[int, int] = attrs.Factory(dict)  # the period of each column, if a row is a day

    def take(self, rows: list[int]) -> "TimeColumns":
        """Return the cells of the given rows only."""
        columns = {"dates": self.dates, "hours": self.hours, "ends": self.ends}
        taken: dict[str, Any] = {k: [v[row] for row in rows] for k, v in columns.items() if v}
        return attrs.evolve(self, **taken)


def find(table: DataTable, wanted: str | None) -> TimeColumns | None:
    """Return the time columns, or None if there are no dates. `wanted` is the user's choice."""
    dated = {n: table.columns[n] for n in table.positions("date")}
    calendar = list(map(table.find, _CALENDAR))
    if not dated and None in calendar[:3]:
        dated = _numeric_dates(table)
    if not (dated := dated or _split_dates(table)):
        return None
    names, main = table.plain_names, _main_date_column(table, dated, wanted)
    zone, end_columns = zones.named_in(table.names[main]), _end_columns(table)
    ends = [n for n in dated if n in end_columns and zones.named_in(table.names[n]) == zone]
    ends = [] if main in end_columns else ends
    found = TimeColumns(dated[main], {*dated, *(n for n in calendar if n is not None)})
    found.zone = zone if zone or "local" in names[main] else preamble.zone(table.titles)
    found.label = "end" if _ends_intervals(table, main, dated) else preamble.label(table.titles)
    found.order = timestamps.order_in(names[main])
    if _has_times(dated[main]):
        found.used.update(table.find_all(f"{_HOUR}|{_PERIOD}"))
        found.ends = dated[ends[0]] if ends else None
    elif wide := period_columns(table.names):
        found.wide = wide
    elif candidates := _hour_columns(table, found):
        _add_hours(table, found, candidates)
    else:
        found.ends = next((dated[n] for n in ends if re.search("last|ultimo", names[n])), None)
    return found


def _has_times(cells: list[str]) -> bool:
    return any(one and one.time and one.time.seconds for one in map(timestamps.parse, cells[:200]))


def _end_columns(table: DataTable) -> list[int]:
    """Return the columns whose name, such as "Hasta" or "deliveryEnd", says that they hold ends."""
    names = (normalise_text(split_camel_case(name)) for name in table.names)
    return [n for n, name in enumerate(names) if _END.search(name)]


def _ends_intervals(table: DataTable, main: int, dated: dict[int, list[str]]) -> bool:
    """Return whether column `main` holds ends, by its name or as the next row's start."""
    if main in _end_columns(table):
        return True
    # A column in another time zone can also be one row ahead.
    if any(zones.named_in(table.names[n]) or "local" in table.names[n].lower() for n in dated):
        return False
    ends = dated[main][:200]
    return len(set(ends)) > 2 and any(ends[:-1] == starts[1:200] for starts in dated.values())


def _main_date_column(table: DataTable, dated: dict[int, list[str]], wanted: str | None) -> int:
    """Return the position of the date column that says when the values apply."""
    if wanted is not None:
        if chosen := [n for n in dated if table.plain_names[n] == normalise_text(wanted)]:
            return chosen[0]
        remedy = suggest(wanted, [table.names[n] for n in dated])
        raise InputError(f"there is no column of dates named {wanted!r}; {remedy}")
    merits = {n: _date_column_rank(table, n, cells) for n, cells in dated.items()}
    best = [n for n in dated if merits[n] == max(merits.values())]
    # A column of local times only repeats another column.
    rivals = [n for n in best if "local" not in table.plain_names[n]]
    if any(_differ(dated[rivals[0]], dated[n]) for n in rivals[1:]):
        raise InputError(
            "the file has several columns of dates; set time_column to the one for which the "
            f"values apply: {', '.join(repr(table.names[n]) for n in rivals)}"
        )
    return best[0]


def _date_column_rank(table: DataTable, position: int, cells: list[str]) -> tuple[bool, ...]:
    """Rank a date column: prefer delivery times, interval starts and a stated time zone."""
    name, zone = table.plain_names[position], zones.named_in(table.names[position])
    first = timestamps.parse(cells[0])
    return (
        bool(re.search(r"deliver|entrega", name)),
        len(set(cells)) > 1,
        _has_times(cells),
        position not in _end_columns(table),
        not re.search(r"updat|creat|publi|actualiz|emisi|export|trad[ei]|negocia", name),
        bool(first and first.time and first.time.offset_s != zones.MISSING),
        zone == "UTC",
        bool(zone),
        "timestamp" in name,
    )


def _differ(cells: list[str], others: list[str]) -> bool:
    """Return whether two date columns give different instants for some row."""
    pairs = zip(map(timestamps.parse, cells[:200]), map(timestamps.parse, others), strict=False)
    return any(a and b and not a.moments_s() & b.moments_s() for a, b in pairs)


def _hour_columns(table: DataTable, found: TimeColumns) -> list[int]:
    """Return the columns that may hold the hour or period of each row, the most likely first."""
    free = [n for n, kind in enumerate(table.kinds) if kind and n not in found.used]
    named = [*table.positions("time"), *table.find_all(_HOUR), *table.find_all(_PERIOD)]
    candidates = [n for n in named if n in free]
    if candidates or len(set(found.dates)) >= len(found.dates) / 2:
        return sorted(candidates, key=lambda n: n in _end_columns(table))
    # Without a header: whole numbers that count through each day.
    return [n for n in free[:1] if all(c.isdigit() and len(c) < 4 for c in table.columns[n])]


def _add_hours(table: DataTable, found: TimeColumns, candidates: list[int]) -> None:
    """Add the first of the candidates to `found`, joined with any column of quarters or minutes."""
    hour = candidates[0]
    hours = _without_decimals(table, hour)
    found.used.update(candidates)
    quarter = table.find(r"(cuarto|quarto|quarter|q|qh)( de hora| horario)?")
    minute = table.find("min|minutos?|minutes?")
    for part, form in ((quarter, "H{}Q{}"), (minute, "{}:{:0>2}")):
        if part is not None and part != hour:
            hours = list(map(form.format, hours, _without_decimals(table, part)))
            found.used.add(part)
            break
    if all(map(str.isdigit, hours)) and max(map(int, hours)) > 300:  # 1430 is a time
        hours = [cell.zfill(4)[:2] + ":" + cell.zfill(4)[2:] for cell in hours]
    found.hours, found.dates = hours, list(found.dates)
    for row in range(1, len(hours)):
        found.dates[row] = found.dates[row] or found.dates[row - 1]  # a merged cell
    found.zone = zones.named_in(table.names[hour]) or found.zone
    found.label = "end" if hour in _end_columns(table) else preamble.label(table.titles)
    found.any_length = hour not in table.find_all(_HOUR)


def _without_decimals(table: DataTable, position: int) -> list[str]:
    return [re.sub(r"^(\d+)[.,]0+$", r"\1", cell) for cell in table.columns[position]]


def _split_dates(table: DataTable) -> dict[int, list[str]]:
    """Build dates from month and day columns, or from a day of the year. The year is optional."""
    year, month, day, day_of_year = map(table.find, _CALENDAR)
    no_years = [str(timestamps.NO_YEAR)] * len(table.lines)
    years = no_years if year is None else _without_decimals(table, year)
    if month is not None and day is not None:
        months, days = _without_decimals(table, month), _without_decimals(table, day)
        return {day: list(map("{}-{}-{}".format, years, months, days))}
    if day_of_year is None and table.find(_HOUR) is not None:
        day_of_year = day
    if day_of_year is None:
        return {}
    days = _without_decimals(table, day_of_year)
    if not all(re.fullmatch(r"\d{4} \d{1,3}", pair) for pair in map("{} {}".format, years, days)):
        return {}
    if year is None and "366" not in days:
        years = [str(timestamps.NO_YEAR - 1)] * len(days)
    dates = np.array(years, dtype="datetime64[D]") + np.array(days, dtype=np.int64) - 1
    return {day_of_year: [str(date) for date in dates]}


def _numeric_dates(table: DataTable) -> dict[int, list[str]]:
    """Return the numeric columns that hold timestamps, converted to text."""
    found: dict[int, list[str]] = {}
    for position in table.positions("number"):
        named = TIME_NAME.search(table.plain_names[position])
        if named or (not position and table.kinds[1:]):
            dates = timestamps.from_numbers(table.columns[position])
            # Values near 45,000 look like spreadsheet days, so more is needed than their size.
            if dates and ((named and not found) or dates == sorted(dates)):
                found[position] = dates
    return found


def row_number_columns(table: DataTable) -> set[int]:
    """Return the positions of the columns that only number the rows."""
    found = set()
    for position, (name, cells) in enumerate(zip(table.plain_names, table.columns, strict=True)):
        named = re.fullmatch(r"column 1|#|n|no|id|index|row|fila|step|t|unnamed: 0", name)
        first = 0 if cells[0] == "0" else 1
        counts = all(cell == str(n) for n, cell in enumerate(cells, first))
        if counts and (named or TIME_NAME.search(name)) and table.kinds.count("number") > 1:
            found.add(position)
    return found


def check_no_partial_times(table: DataTable) -> None:
    """Check that a table without dates has no column that looks like an incomplete time.

    Such a table is read in row order, which would ignore that column.
    """
    numbering = row_number_columns(table)
    filled = [n for n, kind in enumerate(table.kinds) if kind and n not in numbering]
    for position in filled:
        name, cell = table.plain_names[position], table.columns[position][0]
        timelike = TIME_NAME.search(name) or re.fullmatch(f"{_YEAR}|{_MONTH}|{_DAY}", name)
        digits = table.kinds[position] != "number" and re.search(r"\d", cell)
        if len(filled) > 1 and (timelike or digits):
            raise InputError(
                f"line {table.lines[0]}: {cell[:40]!r} in column {table.names[position]!r} is "
                "not a full date; write times as 2024-06-03 14:00, or keep only the values"
            )
