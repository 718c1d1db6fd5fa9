"""Split delimited text, or columns of values, into rows of text cells."""

import csv
import datetime as dt
import re
import unicodedata
from collections.abc import Iterator
from typing import Any

import attrs

from cosim.base.errors import InputError
from cosim.data.readers import checks

ZIP_MARK, PARQUET_MARK, XLS_MARK = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
TABLE_MARKS = (ZIP_MARK, PARQUET_MARK, XLS_MARK)
BINARY_MARKS = (*TABLE_MARKS, b"%PDF", b"\x1f\x8b")

Row = tuple[int, list[str]]


class StoredNumber(str):
    """A cell that the file stored as a number, so that its point is certainly a decimal point."""

    __slots__ = ()


@attrs.frozen
class CellGrid:
    """The rows of a file that are not empty, each with its line number."""

    rows: list[Row]
    delimiter: str = ""
    notes: list[str] = attrs.Factory(list)  # what the file states outside its cells, such as a unit


def to_cell(value: object) -> str:
    """Return a value from a workbook, Parquet or JSON as a text cell."""
    if isinstance(value, dt.datetime) and value.year <= 1900:  # a time of 24:00 or more
        value = value - dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, str | bool | dict | list):
        return clean_cell(str(value))
    whole = isinstance(value, float) and value.is_integer()  # xls stores hour 7 as 7.0
    return "" if value is None else StoredNumber(f"{value:.0f}" if whole else value)


def from_columns(columns: dict[str, Any]) -> CellGrid:
    """Return a grid of named columns. The first row of values counts as line 1."""
    cells = [[to_cell(value) for value in column] for column in columns.values()]
    return CellGrid([(0, list(columns)), *enumerate(map(list, zip(*cells, strict=True)), 1)])


def record_rows(records: list[dict[str, Any]]) -> Iterator[Row]:
    """Yield a header with the fields of JSON records, and then one row per record."""
    records = [dict(_flattened(record, "")) for record in records]
    names = dict.fromkeys(name for record in records for name in record)
    checks.check_size(len(names) * len(records), checks.MAX_CELLS, "cells")
    yield from from_columns({name: [record.get(name) for record in records] for name in names}).rows


def _flattened(record: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Yield the fields of a record. A nested field is named "outer inner"."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name} ")
        else:
            yield prefix + name, value


def clean_cell(cell: str) -> str:
    """Return a cell without surrounding spaces, invisible characters or typographic signs."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
        cell = re.sub("[\u200b\u200e\u200f\ufeff]", "", cell)
    return cell.strip()


def split_text(text: str) -> CellGrid:
    """Split text into cells at the delimiter that it declares or that its lines show."""
    checks.check_size(max(text.count("\n"), text.count("\r")), checks.MAX_ROWS, "lines")
    lines = re.split(r"\r\n|\r|\n", text.rstrip("\x1a"))
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _detect_delimiter(lines)
    checks.check_size(text.count(delimiter or "\n"), checks.MAX_CELLS, "cells")
    rows = []
    line = 1
    try:
        reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)
        for raw in reader:
            if reader.line_num > line + 20:
                raise csv.Error(f"the quote on line {line} is never closed")
            if any(cells := list(map(clean_cell, raw))):
                rows.append((line, cells))
            line = reader.line_num + 1
    except (csv.Error, ValueError, TypeError) as error:
        raise InputError(
            f"the file is not a table ({error}); check its quotes, or save it as CSV"
        ) from None
    return CellGrid(rows, delimiter)


def _detect_delimiter(lines: list[str]) -> str:
    """Return the delimiter of the lines, or "" if they hold a single column."""
    filled = [line for line in lines[:300] if line.strip() and not line.startswith("#")]
    # Titles and notes may contain commas, so only lines with data are counted.
    sample = [re.sub(r'"-?(\d?)[^"]*"', r"\1quoted", line[:2000]).strip(" ") for line in filled]
    data = [line for line in sample if re.search(r"(^|[\t;,]) *-?\d", line)] or sample
    for delimiter in "\t;":
        if 2 * sum(delimiter in line.rstrip("\t") for line in data) > len(data):
            return delimiter
    if 2 * sum("," in line for line in data) <= len(data):
        return next((mark for mark in "\t;" if any(mark in line for line in data)), "")
    if not all(re.fullmatch(r"-?[\d. ]+(,\d+)?", line) for line in data):
        return ","
    # A line such as "1,5" is two columns if the header has two, and otherwise a decimal comma.
    above = sample[: sample.index(data[0])]
    if above:
        return "," if re.search(r",\S", above[-1]) or above[-1].count(",") == 1 else ""
    wholes = [line.partition(",")[0] for line in data]
    if len(data) > 3 and any(wholes == [str(n + k) for n in range(len(data))] for k in (0, 1)):
        raise InputError(
            f"{data[1]!r} may be one number or two; add a first line that names each column"
        )
    return ""
