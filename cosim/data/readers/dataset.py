"""Read all the files that one name or pattern stands for, and select a column from them."""

import contextlib
import datetime as dt
from collections import Counter
from collections.abc import Callable, Mapping
from pathlib import Path

import attrs
import numpy as np

from cosim.base.clock import Clock
from cosim.base.errors import InputError, suggest
from cosim.data.readers import checks, locate, name_hints, units
from cosim.data.readers.data_types import Column, Data
from cosim.data.readers.document import Document
from cosim.data.readers.file_options import File
from cosim.data.readers.table import read_table
from cosim.data.readers.text import normalise_text
from cosim.data.readers.timestamps import AmbiguousDates

Readers = Mapping[str, Callable[[Document], Data | None]]

_SYNONYMS = ({"es", "spain", "espana", "espanha"}, {"pt", "portugal"})


class ColumnParts(dict[str, Column]):
    """The parts of one column, by the name of the file that holds each."""

    @property
    def head(self) -> Column:
        """The part from the first file. Its name, unit and label stand for all the parts."""
        return next(iter(self.values()))

    @property
    def has_values(self) -> bool:
        """Whether the column has any cell that is not blank."""
        return any(part.problem or not np.isnan(part.values).all() for part in self.values())


class Dataset:
    """The files behind one name, with their columns of the same name joined.

    A file whose dates could be day first or month first takes the order that the others prove.

    Attributes:
        first: The content of the first file. Its format and site are those of all the files.
    """

    def __init__(
        self, folder: Path, options: File, readers: Readers, zone: dt.tzinfo, clock: Clock | None
    ) -> None:
        warnings: list[str] = []
        self.notes: list[str] = []
        files = locate.find(folder, options.file, warnings)
        self.file, self.count, self.digest = (
            options.file,
            len(files),
            locate.digest(*files.values()),
        )

        def parse(name: str, options: File) -> Data:
            alone = len(files) == 1
            document = Document(
                name, files[name], options, zone, clock, alone, warnings, self.notes
            )
            return read_document(document, readers)

        contents = {}
        for name in files:
            with contextlib.suppress(AmbiguousDates):
                contents[name] = parse(name, options)
        orders = {data.date_order for data in contents.values()} - {None}
        ordered = attrs.evolve(options, date_order=orders.pop() if len(orders) == 1 else None)
        contents |= {name: parse(name, ordered) for name in files if name not in contents}
        self.first = next(iter(contents.values()))
        self.columns = _join(options.file, contents, warnings)
        self.warnings = _merged(warnings)

    def matching(self, name: str) -> list[str]:
        """Return the columns that `name` matches, by the strictest comparison that finds any."""
        wanted = normalise_text(name)
        alike = next((group for group in _SYNONYMS if wanted in group), {wanted})
        bare, unit = {units.without_unit(name), *alike}, units.in_header(name)
        tests: tuple[Callable[[Column], bool], ...] = (
            lambda column: normalise_text(column.name) == wanted,
            lambda column: bool(alike & set(map(normalise_text, (column.name, *column.aliases)))),
            lambda column: units.without_unit(column.name) in bare and unit in ("", column.unit),
            lambda column: normalise_text(column.name).partition(" (")[0] == wanted,
        )
        for test in tests:
            if found := [key for key, parts in self.columns.items() if test(parts.head)]:
                return found
        return []

    def choose(self, name: str | None, unit: str) -> ColumnParts:
        """Return the column called `name`, or else the only column that can be in `unit`."""
        found = self.fitting(unit) if name is None else self.matching(name)
        if len(found) > 1:  # The name may be that of a meter, which has several quantities.
            found = [one for one in self.fitting(unit) if one in found] or found
        if name is not None and not found:
            remedy = suggest(name, self.columns)
            raise InputError(f"{self.file}: there is no column of numbers named {name!r}; {remedy}")
        if len(found) != 1:
            raise InputError(
                f"{self.file}: {'several columns fit' if found else f'no column is in {unit}'}; "
                f"set column to one of {', '.join(map(repr, found or self.columns))}"
            )
        return self.columns[found[0]]

    def fitting(self, unit: str) -> list[str]:
        """Return the names of the columns that could hold values for a key in `unit`."""
        used = [parts.head for parts in self.columns.values() if parts.has_values]
        # A column of flags must not be chosen because the data column is empty.
        if all(name_hints.is_auxiliary(column.name) for column in used):
            used = [parts.head for parts in self.columns.values()]
        wanted = units.parse(unit)
        if len(used) == 1 or wanted is None:
            return [column.name for column in used]
        fits = [column for column in used if _fits(column, unit)]
        unitless = [column for column in used if _may_fit(column, wanted.kind)]
        if preferred := [column for column in fits if column.preferred]:
            fits = preferred
        elif fits and self.first.free_columns:
            # A column without a unit may be the intended one, even if another has a suitable unit.
            fits += [column for column in unitless if name_hints.may_hold(column.name, wanted.kind)]
        return [column.name for column in used if column in (fits or unitless)]


def _fits(column: Column, unit: str) -> bool:
    if unit == "pu" and column.unit == "%":
        return False  # A percentage is more often humidity or cloud cover than output.
    return bool(units.conversion(column.unit, unit) or (unit == "pu" and column.rated_kw))


def _may_fit(column: Column, kind: str) -> bool:
    """Return whether a column could hold this kind of quantity, as no unit rules it out."""
    unitless = not units.parse(column.unit) or (column.unit == "EUR" and "price" in kind)
    return unitless and not name_hints.is_auxiliary(column.name)


def read_document(document: Document, readers: Readers) -> Data:
    """Parse a file with the first reader that recognises it, or else as a plain table."""
    with checks.prefix_errors(document.name):
        # The last reader registered is tried first, so that a plug-in can replace a built-in one.
        for name, reader in reversed(list(readers.items())):
            with checks.unreadable_if_failing(f"the {name} reader failed on this file"):
                data = reader(document)
            if isinstance(data, Data):
                return data
            if data is not None:
                raise InputError(f"the {name} reader must return a cosim.Data or None")
        return read_table(document)


def _join(file: str, contents: dict[str, Data], warnings: list[str]) -> dict[str, ColumnParts]:
    """Join the columns of the same name from all files, which must be of one format and site."""
    (first_name, first), *_ = contents.items()
    columns: dict[str, ColumnParts] = {}
    for name, data in contents.items():
        if (data.title, data.site, data.tilted) != (first.title, first.site, first.tilted):
            other = "another site" if data.title == first.title else data.title
            raise InputError(
                f"{file}: the files mix {first.title} ({first_name}) with {other} ({name}); "
                "narrow the pattern to one kind of file"
            )
        seen: Counter[str] = Counter()
        for column in data.columns:
            spelt = normalise_text(column.name)
            seen[spelt] += 1
            if seen[spelt] > 1:
                second = f"{column.name} #{seen[spelt]}"
                column = attrs.evolve(column, name=second, aliases=(spelt,))
                warnings.append(f"{file}: two columns have the same name; the second is {second!r}")
            # The satellite does not measure wind, and averaging two speeds would lose wind energy.
            if data.sun_offset_s is not None and column.unit != "m/s":
                column = column.sampled(data.sun_offset_s)
            columns.setdefault(normalise_text(column.name), ColumnParts())[name] = column
    if not columns:
        raise InputError(f"{file}: the file holds no values; export it again")
    return {parts.head.name: parts for parts in columns.values()}


def _merged(warnings: list[str]) -> list[str]:
    """Merge warnings that differ only in the file, so that 365 daily files give one warning."""
    by_cause: dict[str, list[str]] = {}
    for warning in dict.fromkeys(warnings):
        by_cause.setdefault(warning.partition(": ")[2], []).append(warning)
    return [
        first + (f" (and {len(others)} more files)" if others else "")
        for first, *others in by_cause.values()
    ]
