"""Read delimited text, workbooks, lists of JSON records and Parquet files as rows of text cells."""

import csv
import datetime as dt
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import attrs

from cosim.base.errors import InputError, suggest
from cosim.data.readers import checks, numbers, preamble, timestamps, units
from cosim.data.readers.numbers import StoredNumber
from cosim.data.readers.text import normalise_text

ZIP_MARK, PARQUET_MARK, XLS_MARK = b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0"
TABLE_MARKS = (ZIP_MARK, PARQUET_MARK, XLS_MARK)
BINARY_MARKS = (*TABLE_MARKS, b"%PDF", b"\x1f\x8b")

Row = tuple[int, list[str]]
_METADATA = re.compile(rf"{preamble.UNIT_LABEL}|{preamble.CURRENCY_LABEL}|time ?zone")


@attrs.frozen
class CellGrid:
    """The rows of a file that are not empty, each with its line number."""

    rows: list[Row]
    delimiter: str = ""
    notes: list[str] = attrs.Factory(list)  # what the file states outside its cells, such as a unit


def cell_kind(cell: str) -> str:
    """Return "number", "date", "time" or "text", or "" for a blank cell."""
    if numbers.is_blank(cell):
        return ""
    if numbers.is_number(cell):
        return "number"
    if timestamps.parse(cell):
        return "date"
    return "time" if timestamps.parse_time(cell) else "text"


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
    clean = str.strip if text.isascii() else clean_cell  # The first is much faster.
    rows = []
    line = 1
    with checks.unreadable_if_failing("the file is not a table", "save it as CSV"):
        reader = csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)
        for raw in reader:
            if reader.line_num > line + 20:
                raise InputError(f"the quote on line {line} is never closed; close or remove it")
            if any(cells := list(map(clean, raw))):
                rows.append((line, cells))
            line = reader.line_num + 1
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


class Sheet(NamedTuple):
    """A sheet of a workbook, or a list of records in JSON."""

    title: str
    visible: bool
    rows: Iterable[Row]  # read only when they are needed
    notes: list[str]  # what the file states about the sheet, outside its cells


def read_workbook(data: bytes, name: str | None) -> CellGrid:
    """Return the cells of the sheet `name`, or of the only sheet that holds data."""
    with checks.unreadable_if_failing(
        "the file is a damaged or locked workbook", "save it as xlsx"
    ):
        is_zip = data.startswith(ZIP_MARK)
        members = zipfile.ZipFile(io.BytesIO(data)).infolist() if is_zip else []
        sizes = {member.filename: member.file_size for member in members}
        checks.check_size(sum(sizes.values()), checks.MAX_TOTAL_BYTES, "bytes unpacked")
        sheets = _xlsx(data) if "[Content_Types].xml" in sizes else _xls_or_ods(data)
        with warnings.catch_warnings(action="ignore"):  # openpyxl warns about styles
            return _choose_sheet(list(sheets), name)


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
            inner = [Sheet(title, visible=True, rows=record_rows(content), notes=notes)]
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

    with checks.unreadable_if_failing("the Parquet file cannot be read", "write it again"):
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        shape = file.metadata
        checks.check_size(shape.num_rows, checks.MAX_ROWS, "rows")
        checks.check_size(shape.num_rows * shape.num_columns, checks.MAX_CELLS, "cells")
        unpacked = sum(shape.row_group(n).total_byte_size for n in range(shape.num_row_groups))
        checks.check_size(unpacked, checks.MAX_TOTAL_BYTES, "bytes unpacked")
        columns = file.read().to_pydict().items()
        grid = from_columns({"index" if "__index" in k else k: v for k, v in columns})
        for field in file.schema_arrow:
            about = {key.decode(): value.decode() for key, value in (field.metadata or {}).items()}
            grid.notes.extend(f"{field.name}: {note}" for note in _metadata(about))
        return grid
