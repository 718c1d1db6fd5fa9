"""Find the columns of a table that hold data, and the unit that the file states for each."""

import re
from collections import Counter
from typing import NamedTuple

import attrs
import numpy as np

from cosim.base.errors import InputError
from cosim.data.readers import name_hints, preamble, time_columns, units
from cosim.data.readers.conventions import FILE, PUBLISHER, Bases
from cosim.data.readers.data_types import Column
from cosim.data.readers.document import Document
from cosim.data.readers.publisher import Publisher
from cosim.data.readers.table_layout import DataTable

MAX_SERIES = 200  # A column with more distinct texts than this does not name series or units.


class ValueColumn(NamedTuple):
    """A column of numbers that has no times yet."""

    column: Column
    row_units: list[str]  # the unit that another column gives each row; empty if there is none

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


def find(
    document: Document, publisher: Publisher, table: DataTable, used: set[int]
) -> list[ValueColumn]:
    """Return the numeric columns and the named blank ones, except those at the `used` positions."""
    used = {*used, *time_columns.row_number_columns(table), *table.find_all(publisher.ignored)}
    blank = [n for n in table.positions("") if not table.names[n].startswith("column ")]
    positions = sorted({*table.positions("number"), *blank} - used)
    positions = [n for n in positions if not is_identifier(table, n)] or positions
    # Titles that describe single columns say nothing about the other columns.
    described = sum(bool(preamble.legend(table.names[n], table.titles)) for n in positions)
    title_unit = preamble.general_unit(table.titles) if described <= 1 else ""
    return [read(document, publisher, table, position, title_unit) for position in positions]


def is_identifier(table: DataTable, position: int) -> bool:
    """Return whether a numeric column identifies a meter or a region, as "Contador" can."""
    if not name_hints.may_be_identifier(table.names[position]):
        return False
    if re.search(r"\bid\b", table.plain_names[position]):
        return True
    # A word such as "Contador" can also head a meter's readings, which keep changing.
    distinct = set(table.columns[position]) - {""}
    return all(map(str.isdigit, distinct)) and len(distinct) <= max(len(table.lines) / 10, 1)


def read(
    document: Document, publisher: Publisher, table: DataTable, position: int, title_unit: str
) -> ValueColumn:
    """Return the numbers of one column, with its unit.

    The unit comes from the first of these that gives one: the header, the cells, a legend, a
    column of units, the publisher, and `title_unit`.
    """
    name, problem, warning = table.names[position], "", ""
    known, legend = publisher.column(name), preamble.legend(name, table.titles)
    try:
        values, own_unit, warning = table.numbers(position, document.options.decimal)
    except InputError as error:
        values, own_unit = np.full(len(table.lines), np.nan), units.in_header(name)
        problem = str(error)
    general_code = preamble.no_data([title for title in table.titles if "-999" in title])
    values[values == (preamble.no_data([legend]) or general_code)] = np.nan
    own_unit = own_unit or preamble.unit(legend)
    unit = own_unit or known.unit or title_unit or ("not stated" if publisher.needs_unit else "")
    if not own_unit and (not unit or "EUR" in unit):
        first_row = map("{0}: {1[0]}".format, table.names, table.columns)
        unit = preamble.foreign_currency([*table.titles, *first_row]) or unit
    column = Column(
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
    return ValueColumn(column, [] if own_unit or known.unit else _row_units(table, position))


def _row_units(table: DataTable, position: int) -> list[str]:
    """Return the unit of each row, from the nearest column of text that states units."""

    def distance(other: int) -> tuple[bool, int, bool]:
        is_named_after_it = table.plain_names[other].startswith(table.plain_names[position])
        return not is_named_after_it, abs(other - position), other < position

    for other in sorted(table.positions("text"), key=distance):
        cells = table.columns[other]
        if len(distinct := set(cells)) > MAX_SERIES:
            continue
        if other in table.find_all(preamble.UNIT_LABEL):
            stated = {cell: preamble.unit(f"unit: {cell}") for cell in distinct}
            stated[""] = next(filter(None, map(stated.get, cells)), "")  # It may be written once.
        else:  # Series names such as "Consumo (Wh)". A single letter is more likely a flag.
            stated = {cell: preamble.general_unit([cell] * (len(cell) > 1)) for cell in distinct}
        if any(stated.values()):
            return [stated[cell] for cell in cells]
    return []
