"""Read workbooks, lists of JSON records and Parquet files as rows of cells."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from cosim.base.errors import InputError, suggest
from cosim.data.readers import cell_grid, checks, preamble, units
from cosim.data.readers.cell_grid import CellGrid, Row, StoredNumber, to_cell
from cosim.data.readers.table_layout import cell_kind
from cosim.data.readers.text import normalise_text

_METADATA = re.compile(rf"{preamble.UNIT_LABEL}|{preamble.CURRENCY_LABEL}|time ?zone")


class Sheet(NamedTuple):
    """A sheet of a workbook, or a list of records in JSON."""

    title: str
    visible: bool
    rows: Iterable[Row]  # read only when they are needed
    notes: list[str]  # what the file states about the sheet, outside its cells


def read_workbook(data: bytes, name: str | None) -> CellGrid:
    """Return the cells of the sheet `name`, or of the only sheet that holds data."""
    try:
        is_zip = data.startswith(cell_grid.ZIP_MARK)
        members = zipfile.ZipFile(io.BytesIO(data)).infolist() if is_zip else []
        sizes = {member.filename: member.file_size for member in members}
        checks.check_size(sum(sizes.values()), checks.MAX_TOTAL_BYTES, "bytes unpacked")
        sheets = _xlsx(data) if "[Content_Types].xml" in sizes else _xls_or_ods(data)
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles
            return _choose_sheet(list(sheets), name)
    except (InputError, KeyboardInterrupt):
        raise
    except BaseException as error:  # The libraries raise any error, even a Rust panic.
        raise InputError(
            f"the file is a damaged or locked workbook ({error}); save it as xlsx"
        ) from None


def read_json(content: Any, name: str | None) -> CellGrid:
    """Return the cells of the list of records called `name`, or of the only one with data."""
    sheets = list(_record_lists(content, "", []))
    if not sheets:
        raise InputError("the JSON has no list of records; download the data as CSV")
    titles = [sheet.title for sheet in sheets]
    for position, sheet in enumerate(sheets):
        if titles.count(sheet.title) > 1:
            sheets[position] = sheet._replace(title=f"{sheet.title} #{position + 1}")
    return _choose_sheet(sheets, name)


def _record_lists(content: Any, title: str, notes: list[str]) -> Iterator[Sheet]:
    """Yield each innermost list of records, with the metadata of the objects around it."""
    if isinstance(content, dict):
        notes = [*_metadata(content), *notes]
        for key, value in content.items():
            yield from _record_lists(value, str(content.get("title") or key), notes)
    elif isinstance(content, list) and content:
        inner = [found for value in content for found in _record_lists(value, title, notes)]
        if not inner and all(isinstance(value, dict) for value in content):
            inner = [Sheet(title, visible=True, rows=cell_grid.record_rows(content), notes=notes)]
        yield from inner


def _metadata(fields: dict[str, Any]) -> Iterator[str]:
    """Yield the fields that give a unit, a currency or a time zone, as "name: value" lines."""
    for name, value in fields.items():
        if isinstance(value, str) and _METADATA.fullmatch(normalise_text(name)):
            yield f"{name}: {value}"
        elif isinstance(value, dict) and _METADATA.fullmatch(normalise_text(name)):
            yield from (f"{column}: [{unit}]" for column, unit in value.items())
        elif isinstance(value, dict) and not any(isinstance(one, list) for one in value.values()):
            yield from _metadata(value)


def _choose_sheet(sheets: list[Sheet], name: str | None) -> CellGrid:
    """Return the sheet `name`, or else the only visible sheet that holds data."""
    found = [sheet for sheet in sheets if sheet.visible]
    if name is not None:
        found = [sheet for sheet in sheets if normalise_text(sheet.title) == normalise_text(name)]
        if not found:
            remedy = suggest(name, [sheet.title for sheet in sheets])
            raise InputError(f"there is no sheet {name!r}; {remedy}")
    # The title of a sheet may state the unit.
    grids = {one.title: CellGrid(list(one.rows), notes=[one.title, *one.notes]) for one in found}
    scores = {title: _sheet_score(grid.rows) for title, grid in grids.items()}
    best = [title for title, score in scores.items() if score == max(scores.values())]
    if len(best) > 1:
        raise InputError(
            f"there are several sheets; set sheet to one of {', '.join(map(repr, best))}"
        )
    return grids[best[0]] if best else CellGrid([])


def _xlsx(data: bytes) -> Iterator[Sheet]:
    """Read the sheets with openpyxl, which also gives the number format of each cell."""
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs declare a wrong size
        rows = _rows(sheet.iter_rows(), _displayed_value)
        yield Sheet(sheet.title, sheet.sheet_state == "visible", rows, [])


def _xls_or_ods(data: bytes) -> Iterator[Sheet]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for about in book.sheets_metadata:
        sheet = book.get_sheet_by_name(about.name)
        checks.check_size(sheet.total_height * sheet.total_width, checks.MAX_CELLS, "cells")
        rows = _rows(sheet.to_python(skip_empty_area=False), to_cell)
        yield Sheet(about.name, about.visible == SheetVisibleEnum.Visible, rows, [])


def _rows(rows: Iterable[Any], text_of: Callable[[Any], str]) -> Iterator[Row]:
    count = 0
    for line, row in enumerate(rows, 1):
        count += len(row) + 1
        checks.check_size(count, checks.MAX_CELLS, "cells")
        if any(cells := [text_of(cell) for cell in row]):
            yield line, cells


def _sheet_score(rows: list[Row]) -> int:
    """Return 2 for a sheet of dated or many numbers, 1 for a few numbers, and 0 for notes."""
    kinds = [{cell_kind(cell) for cell in cells} for _, cells in rows[:100]]
    if sum({"date", "number"} <= row for row in kinds) > 1:
        return 2
    numeric = sum("number" in row for row in kinds)
    return 2 if numeric >= 20 else int(numeric > 1)


def _displayed_value(cell: Any) -> str:
    """Return a cell with the per cent sign or the unit that its number format shows."""
    if type(cell.value) in (int, float) and cell.number_format not in (None, "General"):
        if "%" in cell.number_format:
            return StoredNumber(f"{cell.value * 100!r}%")
        shown = "".join(re.findall(r'"([^"]*)"', cell.number_format.partition(";")[0])).strip()
        if units.is_convertible(shown) and shown.lower() != "k":  # "k" means thousands
            return StoredNumber(f"{cell.value!r} {shown}")
    return to_cell(cell.value)


def read_parquet(data: bytes) -> CellGrid:
    """Return the cells of a Parquet file."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        shape = file.metadata
        checks.check_size(shape.num_rows, checks.MAX_ROWS, "rows")
        checks.check_size(shape.num_rows * shape.num_columns, checks.MAX_CELLS, "cells")
        unpacked = sum(shape.row_group(n).total_byte_size for n in range(shape.num_row_groups))
        checks.check_size(unpacked, checks.MAX_TOTAL_BYTES, "bytes unpacked")
        columns = file.read().to_pydict().items()
        grid = cell_grid.from_columns({"index" if "__index" in k else k: v for k, v in columns})
        for field in file.schema_arrow:
            about = {key.decode(): value.decode() for key, value in (field.metadata or {}).items()}
            grid.notes.extend(f"{field.name}: {note}" for note in _metadata(about))
        return grid
    except InputError:
        raise
    except (pyarrow.ArrowException, OSError, ValueError, OverflowError) as error:
        raise InputError(f"the Parquet file cannot be read ({error}); write it again") from None
