"""Which columns of a table tell the time."""

import re

import attrs

from cosim.base.errors import InputError
from cosim.data.readers import stamps, zones
from cosim.data.readers.layout import TIME_NAME, Table, hour_labels
from cosim.data.readers.text import plain

_END = re.compile(r"\b(end|ending|fin|final|fim|hasta|ate|to|until)\b")
_HOUR = r"(hora|horas|hour|hr|h|he|time)\b.*"
_PERIOD = r"(periodo?|interval[oe]?|cuarto de hora|qh|mtu)( ?\(.*\))?"
_CALENDAR = ("year|ano|anio|yyyy", "month|mes|mm", "day|dia|dd")


@attrs.frozen
class TimeColumns:
    """The cells that date each row, and the columns that they came from."""

    dates: list[str]
    used: set[int]
    zone: str | None = None  # stated in the file
    hours: list[str] | None = None  # clock times or period numbers
    parts: list[str] | None = None  # minutes, or quarters of the hour
    quarters: bool = False
    any_length: bool = False  # numbered periods that are not said to be hours
    ends: list[str] | None = None
    marks_end: bool = False
    wide: dict[int, int] = attrs.Factory(dict)  # the period of each column, if a row is a day


def find(table: Table) -> TimeColumns | None:
    """None if the table has no dates at all."""
    dated = {n: table.columns[n] for n, kind in enumerate(table.kinds) if kind == "date"}
    used = set(dated)
    calendar = [n for pattern in _CALENDAR if (n := table.find(pattern)) is not None]
    if not dated and len(calendar) == 3:
        parts = zip(*(table.columns[n] for n in calendar), strict=True)
        dated = {calendar[2]: ["-".join(_whole(cell) for cell in row) for row in parts]}
    dated = dated or _numeric_dates(table)
    if not dated:
        return None
    used |= {*dated, *calendar}
    names = {n: plain(name) for n, name in enumerate(table.names)}
    main = max(dated, key=lambda n: _merit(table.names[n], dated[n]))
    dates = dated[main]
    zone = zones.named_in(table.names[main])
    if zone is None and "local" not in names[main]:
        zone = _zone_in_titles(table.titles)
    found = TimeColumns(dates, used, zone, marks_end=bool(_END.search(names[main])))
    sample = [stamps.parse(cell) for cell in dates[:200]]
    if any(stamp and stamp.time and stamp.time.seconds for stamp in sample):
        ends = [n for n in dated if n != main and _END.search(names[n]) and not found.marks_end]
        extra = {n for n in names if re.fullmatch(f"{_HOUR}|{_PERIOD}", names[n])}
        alike = [
            n for n in ends if zones.named_in(table.names[n]) == zones.named_in(table.names[main])
        ]
        return attrs.evolve(found, ends=dated[alike[0]] if alike else None, used=used | extra)
    if wide := hour_labels(table.names):
        return attrs.evolve(found, wide=wide)
    return _with_hours(table, found)


def _with_hours(table: Table, found: TimeColumns) -> TimeColumns:
    free = [n for n in range(len(table.names)) if n not in found.used and table.kinds[n]]
    names = {n: plain(table.names[n]) for n in free}
    candidates = [n for n in free if table.kinds[n] == "time"]
    for pattern in (_HOUR, _PERIOD):
        candidates += [n for n in free if re.fullmatch(pattern, names[n])]
    if not candidates and len(set(found.dates)) < len(found.dates) / 2:
        # Without a header: whole numbers that count through each day.
        candidates = [
            n
            for n in free[:1]
            if all(cell.isdigit() and len(cell) < 4 for cell in table.columns[n])
        ]
    if not candidates:
        return found
    hour = min(candidates, key=lambda n: bool(_END.search(names[n])))
    quarter = table.find(r"(cuarto|quarto|quarter|q|qh)( de hora| horario)?")
    part = quarter if quarter not in (None, hour) else table.find("min|minutos?|minutes?")
    dates = list(found.dates)
    for row in range(1, len(dates)):
        dates[row] = dates[row] or dates[row - 1]  # a merged cell
    return attrs.evolve(
        found,
        dates=dates,
        used=found.used | set(candidates) | ({part} if part is not None else set()),
        zone=zones.named_in(table.names[hour]) or found.zone,
        hours=[_whole(cell) for cell in table.columns[hour]],
        parts=None if part is None else [_whole(cell) for cell in table.columns[part]],
        quarters=part is not None and part == quarter,
        any_length=not re.fullmatch(_HOUR, names[hour]),
        marks_end=bool(_END.search(names[hour])),
    )


def _whole(cell: str) -> str:
    return re.sub(r"^(\d+)[.,]0+$", r"\1", cell)


def _merit(name: str, cells: list[str]) -> tuple[bool, ...]:
    """Prefer a column that changes, marks starts, and needs no guess of the zone."""
    sample = [stamp for cell in cells[:200] if (stamp := stamps.parse(cell))]
    return (
        len(set(cells)) > 1,
        any(stamp.time and stamp.time.seconds for stamp in sample),
        not _END.search(plain(name)),
        not re.search(r"updat|creat|publi|actualiz|emisi|export", plain(name)),
        any(stamp.time and stamp.time.offset_s != zones.MISSING for stamp in sample),
        zones.named_in(name) == "UTC",
    )


def _numeric_dates(table: Table) -> dict[int, list[str]]:
    for position, name in enumerate(table.names):
        named = TIME_NAME.search(plain(name))
        if table.kinds[position] == "number" and (named or (not position and table.kinds[1:])):
            dates = stamps.from_numbers(table.columns[position])
            # Unnamed, a column of values near 45,000 would pass for spreadsheet days.
            if dates and (named or dates == sorted(dates)):
                return {position: dates}
    return {}


def _zone_in_titles(titles: list[str]) -> str | None:
    about_times = (
        r"time ?zone|zona horaria|[hf]uso horario|\b(times?|horas?|hours) (are )?(in|en|em) "
    )
    stated = (zones.named_in(title) for title in titles if re.search(about_times, plain(title)))
    return next(filter(None, stated), None)


def counters(table: Table) -> set[int]:
    """The columns that only number the rows."""
    found = set()
    for position, cells in enumerate(table.columns):
        name = plain(table.names[position])
        named = re.fullmatch(r"column 1|#|n|no|id|index|row|fila|step|t|unnamed: 0", name)
        counts = cells[0] in ("0", "1") and all(
            cell == str(n) for n, cell in enumerate(cells, int(cells[0]))
        )
        if counts and (named or TIME_NAME.search(name)) and table.kinds.count("number") > 1:
            found.add(position)
    return found


def refuse_hidden_times(table: Table) -> None:
    """A table without dates is read in order, which is safe only if no column tries to be one."""
    numbering = counters(table)
    filled = [n for n, kind in enumerate(table.kinds) if kind and n not in numbering]
    for position in filled:
        name, cell = plain(table.names[position]), table.columns[position][0]
        timelike = TIME_NAME.search(name) or re.fullmatch("|".join(_CALENDAR), name)
        digits = table.kinds[position] != "number" and re.search(r"\d", cell)
        if len(filled) > 1 and (timelike or digits):
            raise InputError(
                f"line {table.lines[0]}: {cell[:40]!r} in column {table.names[position]!r} is no "
                "full date; write times as 2024-06-03 14:00, or keep only the column of values"
            )
