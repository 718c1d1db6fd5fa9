"""OMIE's prices: day-ahead and intraday files, daily reports, and the continuous market.

Periods count elapsed time from midnight in Madrid, for Portugal too.
"""

import datetime as dt
import itertools
import re

import numpy as np

from cosim.base.clock import HOUR_S, Array
from cosim.base.errors import InputError
from cosim.data.readers import numbers, stamps, units
from cosim.data.readers.data import Column, Data, Ints
from cosim.data.readers.document import Document
from cosim.data.readers.grid import Row
from cosim.data.readers.layout import hour_labels
from cosim.data.readers.text import plain
from cosim.data.readers.zones import MISSING

ZONE = "Europe/Madrid"
DAY_AHEAD = "OMIE day-ahead prices"
_DAY_AHEAD_QUARTERS = dt.date(2025, 10, 1)
_INTRADAY_QUARTERS = dt.date(2025, 3, 19)
_CONTINUOUS = [
    (f"{area}{suffix}", f"{word}{area}")
    for suffix, word in ((" max", "Máximo"), (" min", "Mínimo"), ("", "Medio"))
    for area in ("ES", "PT", "MO")
]


def read(document: Document) -> Data | None:
    # `head` would do, but costs more than reading one of these files.
    start = (document.text[:200].lower() or document.head).lstrip('" \t\r\n;')
    if match := re.match(r"marginalp([di])bc(pt)?\b", start):
        return _marginal(document, intraday=match[1] == "i")
    if re.search(r"medioes\W+mediopt", document.head):
        return _continuous(document)
    if re.match(r"om(ie|el) - mercado de electricidad", start):
        return _report(document)
    if re.match(r"\d{4};\d\d?;\d\d?;\d+;", start) and "marginalp" in document.name.lower():
        raise InputError("lacks OMIE's first line, such as MARGINALPDBC; download it again")
    return None


def _marginal(document: Document, *, intraday: bool) -> Data:
    rows = document.grid.rows[1:]
    # A download that broke off could end in the middle of a price.
    if not rows or rows[-1][1][0] != "*":
        raise InputError("does not end with OMIE's '*', so it is cut short; download it again")
    # Files may have been joined into one.
    marks = ("*", document.grid.rows[0][1][0])
    if intraday and (not document.alone or sum(cells[0] == "*" for _, cells in rows) > 1):
        rows = _without_eves(document, rows)
    rows = [row for row in rows if row[1][0] not in marks]
    switch = _INTRADAY_QUARTERS if intraday else _DAY_AHEAD_QUARTERS
    start_s, length_s = _intervals(document, rows, switch, whole=not intraday)
    portugal, spain = _prices(rows, 2).T
    lines = [line for line, _ in rows]
    columns = [
        Column(name, start_s, length_s, values, "EUR/MWh", lines)
        for name, values in (("ES", spain), ("PT", portugal))
    ]
    if not intraday:
        return Data(DAY_AHEAD, columns, ZONE)
    if not rows:
        document.note("a file without rows is an auction that did not take place")
    auction = re.search(r"marginalpibc(?:pt)?_\d{8}(\d\d)\.\d+$", document.name.lower())
    which = f" {int(auction[1])}" if auction else ""
    return Data(f"OMIE prices of intraday auction{which}", columns, ZONE)


def _without_eves(document: Document, rows: list[Row]) -> list[Row]:
    """A regional auction also traded the last hours of the day before, for the second time."""
    days = [list(day) for _, day in itertools.groupby(rows, key=lambda row: row[1][:3])]
    kept = []
    for day, following in itertools.pairwise(days):
        if day[0][1][3:4] in (["20"], ["21"], ["22"], ["23"]) and following[0][1][0] != "*":
            document.note("each day has its own auction's prices, not the next one's last hours")
        else:
            kept += day
    return kept


def _continuous(document: Document) -> Data:
    rows = document.grid.rows
    header = next(n for n, (_, cells) in enumerate(rows) if "medioes" in map(plain, cells))
    names = [plain(cell) for cell in rows[header][1]]
    if [name for name in names[4:] if name] != [plain(alias) for _, alias in _CONTINUOUS]:
        raise InputError(
            f"line {rows[header][0]}: these are not the columns of OMIE's precios_pibcic; "
            "download that file again"
        )
    rows = [row for row in rows[header + 1 :] if row[1][0] != "*"]
    switch = dt.date.max if names[3] == "hora" else _INTRADAY_QUARTERS
    start_s, length_s = _intervals(document, rows, switch, whole=False)
    figures = _prices(rows, 9).reshape(-1, 3, 3)
    # Zero is a price, but a maximum, minimum and mean all of zero mean that nothing was traded.
    prices = np.where(figures.any(axis=1, keepdims=True), figures, np.nan).reshape(-1, 9)
    lines = [line for line, _ in rows]
    columns = [
        Column(name, start_s, length_s, values, "EUR/MWh", lines, (alias, f"{name} mean"))
        for (name, alias), values in zip(_CONTINUOUS, prices.T, strict=True)
    ]
    return Data("OMIE prices of the continuous intraday market", columns, ZONE)


def _prices(rows: list[Row], count: int) -> Array:
    prices = []
    for line, cells in rows:
        try:
            if len(cells) < 4 + count or any(cells[4 + count :]):
                raise ValueError
            prices.append([_price(cell) for cell in cells[4 : 4 + count]])
        except ValueError:
            raise InputError(
                f"line {line}: expected year, month, day, period and {count} prices, not "
                f"{';'.join(cells)[:80]!r}; download the file again"
            ) from None
    return np.array(prices, dtype=np.float64).reshape(-1, count)


def _price(cell: str) -> float:
    if not cell:
        return np.nan
    if cell.strip("-0123456789.,"):
        raise ValueError
    return float(cell.replace(".", "").replace(",", ".") if "," in cell else cell)


def _intervals(
    document: Document, rows: list[Row], quarters_from: dt.date, *, whole: bool
) -> tuple[Ints, Ints]:
    days: dict[tuple[str, ...], list[int]] = {}
    for position, (_, cells) in enumerate(rows):
        days.setdefault(tuple(cells[:3]), []).append(position)
    start_s, length_s = np.zeros((2, len(rows)), dtype=np.int64)
    for fields, members in days.items():
        line = rows[members[0]][0]
        try:
            day = dt.date(*map(int, fields))
            if not 1998 <= day.year < 2200:
                raise ValueError
            periods = [int(rows[position][1][3]) for position in members]
        except (ValueError, TypeError, IndexError):
            raise InputError(
                f"line {line} or one below it does not start with year, month, day and period; "
                "download the file again"
            ) from None
        # An auction may cover part of a day, so the count of rows does not give their length.
        size_s = 900 if day >= quarters_from else HOUR_S
        start_s[members] = _starts(document, day, periods, size_s, line, whole=whole)
        length_s[members] = size_s
    return start_s, length_s


def _starts(
    document: Document, day: dt.date, periods: list[int], size_s: int, line: int, *, whole: bool
) -> list[int]:
    zone = document.zone(ZONE)
    first_s, last_s = (
        int(dt.datetime.combine(date, dt.time(), zone).timestamp())
        for date in (day, day + dt.timedelta(1))
    )
    count = (last_s - first_s) // size_s
    looks_hourly = size_s < HOUR_S and 23 <= max(periods) <= 25
    if min(periods) < 1 or max(periods) > count or looks_hourly or (whole and max(periods) < count):
        raise InputError(
            f"line {line}: {day} has {count} periods of {size_s // 60} minutes, but the file has "
            f"periods {min(periods)} to {max(periods)}; download it again"
        )
    return [first_s + (period - 1) * size_s for period in periods]


def _report(document: Document) -> Data:
    (line, first), *rows = document.grid.rows
    subject = first[4] if len(first) > 4 else ""
    intraday = re.match(r"precio del mercado intradiario\D*(\d)", plain(subject))
    if not plain(subject).startswith("precio del mercado diario") and not intraday:
        raise InputError(
            f"is OMIE's report {subject!r}, not the market's prices; download "
            "'Precio del mercado diario' or the marginalpdbc file"
        )
    stamp = stamps.parse(first[3])
    if stamp is None or stamp.days[0] == MISSING:
        raise InputError(f"line {line}: {first[3]!r} is not the day of delivery; download it again")
    day = dt.date(1970, 1, 1) + dt.timedelta(stamp.days[0])
    periods = hour_labels(rows[0][1]) if rows else {}
    if not periods:
        raise InputError(
            "does not list the periods of one whole day; use the marginalpdbc or marginalpibc file"
        )
    size_s = 900 if len(periods) > 25 else HOUR_S
    start_s = _starts(document, day, list(periods.values()), size_s, rows[0][0], whole=True)
    columns = []
    for line, (name, *cells) in rows[1:]:
        if not plain(name).startswith("precio marginal"):
            continue
        if len(cells) < max(periods):
            raise InputError(f"line {line}: has fewer prices than periods; download it again")
        values, _ = numbers.read([cells[n - 1] for n in periods], [line] * len(periods), ",")
        unit = units.in_header(name) or units.in_header(subject) or "unknown"
        # Before July 2007 there was one price, the Spanish.
        area = "PT" if "portugu" in plain(name) else "ES"
        columns.append(Column(area, start_s, size_s, values, unit, line, (name,)))
    return Data(
        f"OMIE prices of intraday auction {intraday[1]}" if intraday else DAY_AHEAD, columns, ZONE
    )
