"""The conventions of a publisher's tables, which their cells do not show."""

import functools
import re
import tomllib
from collections.abc import Mapping
from importlib import resources

import attrs

from cosim.data.readers.file_options import DateOrder, Label
from cosim.data.readers.text import normalise_text


@attrs.frozen
class KnownColumn:
    """A column whose meaning the publisher fixes.

    Attributes:
        unit: The unit, unless the file states one for this column.
        alias: Another name, which may refer to groups in the column's pattern. The `weather` key
            finds its columns by these names.
        preferred: Whether to take this column when several are suitable.
        height_m: The measurement height of a wind speed.
    """

    unit: str = ""
    alias: str = ""
    preferred: bool = False
    height_m: float | None = None


@attrs.frozen
class Publisher:
    """A publisher's table format. Patterns are matched against `normalise_text` of the file.

    Attributes:
        title: The name of the format.
        source: Where the conventions below are documented, or what they were inferred from.
        mark: A pattern that the start of the file must contain.
        needs: Patterns of columns that the file must also have.
        header: The names of the columns, for a format without a header row.
        cells: For such a format, the patterns that the first cells of each row must match.
        sheet: The sheet or JSON list that holds the data.
        zone: The time zone of timestamps without an offset. It can also be "winter time" (the
            scenario's zone without daylight saving time), "solar time" (the whole hours of the
            site's longitude) or "Spanish time" (Madrid's, except in a scenario on the Canaries).
        label: What a timestamp marks.
        likely_ends: Whether to take times that run from just past midnight to midnight as ends.
        dates_are_days: Whether a row dated at midnight in a daily file is about that day,
            whatever `label` says.
        date_order: The order of day and month.
        groups: A pattern of the columns that name each row's series. None: detect them.
        ignored: A pattern of the numeric columns that hold no data.
        columns: What is known of the columns, by the pattern of their names.
        needs_unit: Whether a column of unknown unit requires the `unit` option.
        misprints: The units that the publisher states wrongly, each with the unit that is meant.
        estimates: A pattern of the column that marks estimated readings.
        states: Whether a row is written each time a value changes, and energy is cumulative.
        free_columns: Whether the user of the publisher's tool chooses the columns.
    """

    title: str
    source: str
    mark: str = ""
    needs: tuple[str, ...] = ()
    header: tuple[str, ...] = ()
    cells: tuple[str, ...] = ()
    sheet: str | None = None
    zone: str | None = None
    label: Label | None = None
    likely_ends: bool = False
    dates_are_days: bool = True
    date_order: DateOrder | None = None
    groups: str | None = None
    ignored: str = ""
    columns: Mapping[str, KnownColumn] = attrs.Factory(dict)
    needs_unit: bool = False
    misprints: Mapping[str, str] = attrs.Factory(dict)
    estimates: str = ""
    states: bool = False
    free_columns: bool = False

    def column(self, name: str) -> KnownColumn:
        """Return what is known of the column with this name."""
        for pattern, known in self.columns.items():
            if match := re.fullmatch(pattern, normalise_text(name)):
                return attrs.evolve(known, alias=match.expand(known.alias))
        return KnownColumn()


ANY_TABLE = Publisher("table", source="", free_columns=True)


@functools.cache
def declared() -> dict[str, Publisher]:
    """Return the entries of formats/publishers.toml by name, in order."""
    text = resources.files(__package__).joinpath("formats/publishers.toml").read_text("utf-8")
    entries = tomllib.loads(text)
    publishers = {}
    for name, entry in entries.items():
        fields = entries.get(entry.pop("like", ""), {}) | entry
        columns = {key: KnownColumn(**known) for key, known in fields.pop("columns", {}).items()}
        publishers[name] = Publisher(**fields, columns=columns)
    return publishers
