"""Find the table in a grid of cells: its header and data rows, between any titles and notes."""

import itertools
import re
from collections import Counter
from functools import cached_property

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import InputError
from cosim.data.readers import checks, numbers, units
from cosim.data.readers.cell_grid import CellGrid, Row, cell_kind
from cosim.data.readers.text import normalise_text

_SAMPLE_ROWS = 300
_STATISTIC = re.compile(
    r"avg|smp|tot|min|max|std|wvc|t?m[nx]|counter|analog|status|", re.IGNORECASE
)
_SUMMARY = re.compile(r"(sub ?)?tota(l|is)|sum|soma|media|mean|average|promedio|max|min")
TIME_NAME = re.compile(
    r"\b(time|timestamp|date|datetime|fecha|fechahora|data|dia|day|hora|horas|hour|instante|tiempo"
    r"|start|inicio|epoch|unix|ts|mtu|observation period)\b"
)


@attrs.frozen(slots=False)
class DataTable:
    """Named columns of cells, with the line of each row and the text around the table."""

    names: list[str]
    columns: list[list[str]]
    lines: list[int]
    titles: list[str]
    delimiter: str = ""

    @cached_property
    def plain_names(self) -> list[str]:
        """The names in lower case and without accents, for comparing."""
        return [normalise_text(name) for name in self.names]

    def find_all(self, pattern: str) -> list[int]:
        """Return the positions of the columns whose plain name matches `pattern`."""
        return [n for n, name in enumerate(self.plain_names) if re.fullmatch(pattern, name)]

    def find(self, pattern: str) -> int | None:
        """Return the first position of `find_all`, or None."""
        return min(self.find_all(pattern), default=None)

    def positions(self, kind: str) -> list[int]:
        """Return the positions of the columns of one `cell_kind`."""
        return [n for n, found in enumerate(self.kinds) if found == kind]

    @cached_property
    def kinds(self) -> list[str]:
        """The most common `cell_kind` in each column, or "" if the column is blank."""
        kinds = []
        for column in self.columns:
            filled = [cell for cell in column if cell]
            counts = Counter(map(cell_kind, filled[:: len(filled) // 50 + 1]))
            del counts[""]
            best = max(counts, key=lambda kind: (counts[kind], kind != "text"), default="")
            kinds.append(best or next(filter(None, map(cell_kind, dict.fromkeys(filled))), ""))
        return kinds

    @cached_property
    def _decimal_hint(self) -> str | None:
        """The decimal mark that the table as a whole suggests, if any."""
        columns = [self.columns[n] for n in self.positions("number")]
        sample = (cell for one in columns for cell in one[:: len(one) // 200 + 1])
        marks = numbers.proven_decimal_marks(sample)
        if marks:
            return marks.pop() if len(marks) == 1 else None
        # Without proof, trust only the usual pairs: semicolons with commas, commas with points.
        usual = {";": ",", ",": "."}.get(self.delimiter)
        return usual if usual and any(usual in "".join(one) for one in columns) else None

    def numbers(self, column: int, mark: str | None) -> tuple[Array, str, str]:
        """Return a column's values, the unit that its header or cells state, and a warning or "".

        A few cells that hold text, such as "ERROR", become gaps and give the warning.
        """
        cells, warning = self.columns[column], ""
        kinds = {cell: cell_kind(cell) for cell in set(cells)}
        invalid = np.array([kinds[cell] not in ("", "number") for cell in cells])
        if invalid.any():
            cause = f"{cells[invalid.argmax()][:40]!r} is not a number"
            warning = checks.skip_rows(invalid, self.lines, cause, "correct the cell")
            cells = [cell if kinds[cell] == "number" else "" for cell in cells]
        values, typed = numbers.read(cells, self.lines, mark, self._decimal_hint)
        stated = units.in_header(self.names[column])
        if typed and stated and typed not in (stated, "EUR"):
            raise InputError(f"the header says {stated}, but the cells say {typed}; correct one")
        return values, stated or typed, warning


def period_columns(names: list[str]) -> dict[int, int]:
    """Return the period of each column, if the header has one per hour or quarter-hour.

    Periods count from 1. The result is empty for any other header.
    """
    periods = {}
    for position, name in enumerate(names):
        name = normalise_text(name)
        if quarter := re.fullmatch(r"h(\d\d?) ?q([1-4])", name):
            periods[position] = 4 * int(quarter[1]) + int(quarter[2]) - 4
        elif hour := re.fullmatch(
            r"(?:h|he|hora|hour|q|periodo)? ?(\d{1,3})(?::00){0,2} ?h?(?: ?- ?\d\d?(?::00)? ?h?)?"
            r"(?: ?[(\[].*[)\]])?",
            name,
        ):
            periods[position] = int(hour[1])
    labels = list(periods.values())
    if len(labels) < 23 or labels[0] > 1 or labels != sorted(labels) or labels[-1] > 100:
        return {}
    return {position: period + 1 - labels[0] for position, period in periods.items()}


def find_table(grid: CellGrid) -> DataTable:
    """Return the table in a grid, without its titles, comments, totals and notes."""
    rows = [row for row in grid.rows if not row[1][0].startswith("#") or _is_header(row)]
    rows = [row for n, row in enumerate(rows) if n > 100 or not _is_statistics(rows, n)]
    kinds = [[cell_kind(cell) for cell in cells] for _, cells in rows[:_SAMPLE_ROWS]]
    typical_row = _first_typical_row(rows, kinds)
    shape = kinds[typical_row]
    header = _find_header(rows, kinds, typical_row)
    if header is None:
        first, leading = typical_row, shape.index("date") + 1 if "date" in shape else 1
        while first and kinds[first - 1][:leading] == shape[:leading]:
            first -= 1
        top, names = first, [""] * max(map(len, kinds[first:]))
    else:
        first = header + 1
        top, names = _column_names(rows, header, shape)
        if {"height", "altura"} & set(map(normalise_text, rows[first][1])):  # a second header row
            pairs = itertools.zip_longest(rows[header][1], rows[first][1], fillvalue="")
            names = [f"{name} {height}".strip() for name, height in pairs]
            first += 1
    body = _data_rows(rows[first:], [] if header is None else rows[header][1], shape)
    _check_widths(body, names, grid.delimiter)
    width = max(len(names), len(shape))
    names += [""] * (width - len(names))
    columns = [[cells[n] if n < len(cells) else "" for _, cells in body] for n in range(width)]
    above = [cells for line, cells in grid.rows[:_SAMPLE_ROWS] if line < rows[top][0]]
    below = [cells for line, cells in grid.rows[-_SAMPLE_ROWS:] if line > body[-1][0]]
    titles = [*grid.notes, *_title_lines(above + below)]
    names = [name or f"column {n}" for n, name in enumerate(names, 1)]
    return DataTable(names, columns, [line for line, _ in body], titles, grid.delimiter)


def _title_lines(rows: list[list[str]]) -> list[str]:
    """Return the rows as lines of text.

    A row of site fields above a row of their values gives one "name: value" line per field.
    """
    for n, (names, values) in enumerate(itertools.pairwise(rows)):
        about_site = {"latitude", "longitude"} <= set(map(normalise_text, names))
        if about_site and "number" not in map(cell_kind, names):
            pairs = [[f"{name}: {value}"] for name, value in zip(names, values, strict=False)]
            return _title_lines(rows[:n] + pairs + rows[n + 2 :])
    return [" ".join(filter(None, cells)) for cells in rows]


def _is_statistics(rows: list[Row], position: int) -> bool:
    """Return whether a row beside the units only names statistics, such as "Avg" or "Counter"."""
    cells, around = rows[position][1], rows[max(position - 1, 0) : position + 2]
    is_like = not cells[0] and all(map(_STATISTIC.fullmatch, cells))
    return position > 1 and is_like and any(_is_units(other) for _, other in around)


def _is_units(cells: list[str]) -> bool:
    """Return whether a row holds the units of the columns."""
    if cells[0] == "TS" and "RN" in cells:  # a Campbell logger's time stamp and record number
        return True
    names_times = any(TIME_NAME.fullmatch(normalise_text(cell)) for cell in cells)
    return any(map(units.parse, cells)) and not names_times


def _is_header(row: Row) -> bool:
    """Return whether a line that starts with # is a header or data, and not a comment."""
    first, *others = row[1]
    names_times = others and len(first) <= 20 and TIME_NAME.match(normalise_text(first[1:]))
    return first == "#" or numbers.is_blank(first) or bool(names_times)


def _first_typical_row(rows: list[Row], kinds: list[list[str]]) -> int:
    """Return the first row that has the most common layout among the rows with numbers."""
    shapes: dict[tuple[int, ...], list[int]] = {}
    for position, row in enumerate(kinds):
        if "number" in row:
            first = next(n for n, kind in enumerate(row) if kind)
            key = (row.index("date"),) if "date" in row else (first, row[first] == "number")
            shapes.setdefault(key, []).append(position)
    if not shapes:
        start = f" (it begins {' '.join(rows[0][1])[:60]!r})" if rows else ""
        raise InputError(
            f"the file holds no rows of numbers{start}; a table needs times and values, "
            "separated by commas, semicolons or tabs"
        )
    # A row with a date counts as much as four without.
    candidates = shapes[max(shapes, key=lambda key: len(shapes[key]) * (4 if len(key) == 1 else 1))]
    # Details above the table may begin like data: "01/06/2024;Contract;4711".
    outlines = [tuple(kind == "text" for kind in kinds[n]) for n in candidates]
    return candidates[outlines.index(Counter(reversed(outlines)).most_common(1)[0][0])]


def _find_header(rows: list[Row], kinds: list[list[str]], typical_row: int) -> int | None:
    """Return the nearest row above the data that names its numeric columns, if any."""
    shape = kinds[typical_row]
    numbered: list[int] = []  # headers that hold numbers, as in "Date;2023;2024"
    for position in range(typical_row - 1, -1, -1):
        row, cells = kinds[position], rows[position][1]
        if "date" in row:
            continue
        if period_columns(cells) and ("text" in row or "date" in shape):
            return position
        names = list(zip(shape, cells, strict=False))
        if "text" not in row or not any(kind == "number" and cell for kind, cell in names):
            continue
        if "number" not in row:
            return max(numbered, default=position)
        date_name = next((cell for kind, cell in names if kind == "date"), "")
        if TIME_NAME.search(normalise_text(date_name)):
            numbered.append(position)
    return max(numbered, default=None)


def _column_names(rows: list[Row], header: int, shape: list[str]) -> tuple[int, list[str]]:
    """Return the header's first row, and the names joined with any row of units or groups."""
    names = list(rows[header][1])
    if not header:
        return header, names
    above = rows[header - 1][1] + [""] * len(names)
    values = [n for n, kind in enumerate(shape[: len(names)]) if kind == "number" and names[n]]
    if _is_units(names) and values and all(above[n] for n in values):
        top, upper = _column_names(rows, header - 1, shape)
        stated = [name.strip("()[]-") for name in names]
        pairs = itertools.zip_longest(upper, stated, fillvalue="")
        return top, [f"{name} ({unit})" if name and unit else name or unit for name, unit in pairs]
    # The names of the time columns may be one row higher, beside a title over the values.
    for position, name in enumerate(names):
        if not name and TIME_NAME.fullmatch(normalise_text(above[position])):
            names[position] = above[position]
    counts = Counter(map(normalise_text, filter(None, names)))
    group = ""
    for position, name in enumerate(names):
        group = above[position] or group
        if counts[normalise_text(name)] > 1:
            names[position] = f"{group} {name}".strip()
    return header, names


def _data_rows(rows: list[Row], header: list[str], shape: list[str]) -> list[Row]:
    """Return the data rows, without totals, notes and repeated headers. Invalid rows are kept."""
    dated = "date" in shape
    lead = shape.index("date" if dated else "number")

    def is_data(cells: list[str]) -> bool:
        return lead < len(cells) and cell_kind(cells[lead]) == shape[lead]

    def is_summary(cells: list[str]) -> bool:
        named = _SUMMARY.match(normalise_text(next(filter(None, cells), "")))
        return bool(named) and not (dated and is_data(cells))

    backwards = range(len(rows))[::-1][:_SAMPLE_ROWS]
    last = next((n for n in backwards if is_data(rows[n][1]) and not is_summary(rows[n][1])), -1)
    body = []
    for position, (line, cells) in enumerate(rows):
        cell = cells[lead] if lead < len(cells) else ""
        if position <= last and cell[:1].isdigit() and (dated or not lead):
            body.append((line, cells))
            continue
        if cells == header or is_summary(cells):
            continue
        found = [cell_kind(cell) for cell in cells]
        if position <= last:
            keep = "number" in found or is_data(cells) or (not dated and len(shape) == 1)
            if not keep and found.count("text") > 1 and cell:
                raise InputError(f"line {line}: a second table begins; keep one table per file")
        elif dated:
            # If a date cell is merged over a day, the last day's later rows have no date.
            merged = not cell and found.count("number") + found.count("time") > 1
            keep = merged or ("number" in found and (cell[:1].isdigit() or "date" in found))
        else:
            keep = bool(cell) and numbers.is_blank(cell)
        if keep:
            body.append((line, cells))
    if not body:
        raise InputError("the file holds no rows of data below its header; export it again")
    return body


def _check_widths(body: list[Row], names: list[str], delimiter: str) -> None:
    """Check that no row is wider than the header, as a stray separator would shift its values."""
    named = max((n for n, name in enumerate(names, 1) if name), default=0)
    for line, cells in body:
        if delimiter == "," and not named:
            broken = len(cells) != len(body[0][1])
        elif delimiter == "," and len(cells) > len(names):
            split = all(cell.lstrip("-").isdigit() for cell in cells[named - 2 : named])
            broken = split or any(cells[named:])
        else:
            broken = bool(delimiter and named) and any(cells[len(names) :])
        if broken:
            raise InputError(
                f"line {line}: the row has {len(cells)} cells, but the table has {len(names)} "
                "columns; if numbers have decimal commas, save the file with semicolons"
            )
