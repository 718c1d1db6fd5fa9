"""Workbooks and Parquet files as rows of cells."""

import datetime as dt
import io
import warnings
import zipfile
from typing import Any

from cosim.base.errors import InputError, suggest
from cosim.data.readers import limits
from cosim.data.readers.grid import Grid, Row, Typed, clean
from cosim.data.readers.layout import kind_of
from cosim.data.readers.text import plain


def read_sheet(data: bytes, name: str | None) -> Grid:
    """The named sheet, or else the only visible one that holds data."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions
            sheets = _sheets(data, name)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML parsers raise
        raise InputError(f"is no readable xlsx workbook ({error}); save it again") from None
    if len(sheets) > 1:
        scores = {title: _score(rows) for title, rows in sheets.items()}
        best = max(scores.values())
        sheets = {title: rows for title, rows in sheets.items() if scores[title] == best}
    if len(sheets) > 1:
        raise InputError(f"has several sheets; set sheet to one of {', '.join(map(repr, sheets))}")
    return Grid(next(iter(sheets.values()), []))


def _sheets(data: bytes, name: str | None) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        unpacked = sum(member.file_size for member in archive.infolist())
    limits.check(unpacked, limits.TOTAL_BYTES, "bytes unpacked")
    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    if name is None:
        chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    elif not (chosen := [sheet for sheet in book.worksheets if plain(sheet.title) == plain(name)]):
        raise InputError(f"has no sheet {name!r}; {suggest(name, book.sheetnames)}")
    sheets: dict[str, list[Row]] = {}
    count = 0
    for sheet in chosen:
        sheet.reset_dimensions()  # some programs declare a wrong size
        sheets[sheet.title] = []
        for line, row in enumerate(sheet.iter_rows(), 1):
            count += len(row) + 1
            limits.check(count, limits.CELLS, "cells")
            if any(cells := [_shown(cell) for cell in row]):
                sheets[sheet.title].append((line, cells))
    return sheets


def _score(rows: list[Row]) -> int:
    """2 for dated numbers, 1 for numbers, 0 for notes."""
    kinds = [{kind_of(cell) for cell in cells} for _, cells in rows[:100]]
    if sum({"date", "number"} <= row for row in kinds) > 1:
        return 2
    numeric = sum("number" in row for row in kinds)
    return 2 if numeric >= 20 else int(numeric > 1)


def _shown(cell: Any) -> str:
    if type(cell.value) in (int, float) and "%" in (cell.number_format or ""):
        return Typed(f"{cell.value * 100!r}%")
    return _text(cell.value)


def _text(value: Any) -> str:
    if value is None:
        return ""
    if isinstance(value, dt.datetime) and value.year <= 1900:  # a time of 24:00 or more
        value = value - dt.datetime(1899, 12, 31)
    if isinstance(value, dt.timedelta):
        minutes = round(value.total_seconds() / 60)
        return f"{minutes // 60}:{minutes % 60:02}"
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, str | bool):
        return clean(str(value))
    return Typed(value)


def read_parquet(data: bytes) -> Grid:
    import pyarrow
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        shape = file.metadata
        limits.check(shape.num_rows, limits.ROWS, "rows")
        limits.check(shape.num_rows * shape.num_columns, limits.CELLS, "cells")
        unpacked = sum(shape.row_group(n).total_byte_size for n in range(shape.num_row_groups))
        limits.check(unpacked, limits.TOTAL_BYTES, "bytes unpacked")
        table = file.read()
        columns = [[_text(value) for value in column.to_pylist()] for column in table.columns]
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"is no readable Parquet file ({error}); write it again") from None
    names = ["index" if name.startswith("__index") else name for name in table.column_names]
    return Grid([(0, names), *enumerate(map(list, zip(*columns, strict=True)), 1)])
