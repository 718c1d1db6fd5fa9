"""The input of a reader: one file, the user's options, and decoded views of its content."""

import datetime as dt
import json
import re
from functools import cached_property
from typing import Any

import attrs

from cosim.base.clock import Clock, duration_s
from cosim.base.errors import InputError
from cosim.data.readers import cell_grid, checks, zones
from cosim.data.readers.file_options import File
from cosim.data.readers.table_layout import DataTable, find_table
from cosim.data.readers.text import decode, normalise_text

_HEAD_CHARACTERS = 3000


@attrs.define(slots=False)
class Document:
    """A data file that is passed to a reader.

    Attributes:
        name: The file's name, for messages.
        data: The file's bytes.
        options: The options that the scenario gives for the file.
        clock: The clock of the run, or None if there is no scenario, as in `cosim inspect`.

    >>> def is_mine(document: cosim.Document):
    ...     return document.text.startswith("LOGGER")
    """

    name: str
    data: bytes = attrs.field(repr=False)
    options: File
    default_zone: dt.tzinfo
    clock: Clock | None = None
    alone: bool = True  # False if the file is one of several that are read together
    warnings: list[str] = attrs.Factory(list)
    notes: list[str] = attrs.Factory(list)

    def warn(self, message: str) -> None:
        """Warn the user about something in the file that looks wrong.

        Args:
            message: The warning. The file's name is put before it.
        """
        self.warnings.append(f"{self.name}: {message}")

    def note(self, message: str) -> None:
        """Record a choice that was made in reading the file, for `cosim inspect` to show.

        Args:
            message: The choice, as a sentence.
        """
        self.notes.append(message)

    @cached_property
    def text(self) -> str:
        """The decoded content. It is empty for a workbook or another binary file."""
        if self.data.startswith(cell_grid.BINARY_MARKS):
            return ""
        try:
            return decode(self.data, self.name)
        except InputError:
            return ""

    @cached_property
    def head(self) -> str:
        """The start of the content, in lower case and without accents, to recognise a format by."""
        if self.data.startswith(cell_grid.TABLE_MARKS):
            return normalise_text(" ".join(";".join(cells) for _, cells in self.grid.rows[:40]))
        return normalise_text(self.text[:_HEAD_CHARACTERS])

    @cached_property
    def _json(self) -> Any:
        if not re.match(r"\s*(\[\s*)*\{", self.text):
            return None
        with checks.unreadable_if_failing("the file is broken JSON"):
            return json.loads(self.text)

    @property
    def json(self) -> dict[str, Any]:
        """The content if it is a JSON object, and otherwise an empty dict."""
        return self._json if isinstance(self._json, dict) else {}

    @cached_property
    def grid(self) -> cell_grid.CellGrid:
        """The cells of delimited text, a workbook's sheet, JSON records or a Parquet file."""
        if self.data.startswith((cell_grid.ZIP_MARK, cell_grid.XLS_MARK)):
            return cell_grid.read_workbook(self.data, self.options.sheet)
        if self._json is not None:
            return cell_grid.read_json(self._json, self.options.sheet)
        if self.options.sheet is not None:
            raise InputError("the file is not a workbook, so it has no sheets; remove sheet")
        if self.data.startswith(cell_grid.PARQUET_MARK):
            return cell_grid.read_parquet(self.data)
        if not self.data.strip():
            raise InputError("the file is empty; export or download it again")
        if not self.text:
            raise InputError("the file is not text, a workbook, a zip or Parquet; save it as CSV")
        if self.text.lstrip().startswith("<"):
            raise InputError("the file is a web page or unknown XML; download the data as CSV")
        return cell_grid.split_text(self.text)

    @cached_property
    def table(self) -> DataTable:
        """The header and data rows of the grid, without titles and notes."""
        return find_table(self.grid)

    @cached_property
    def step_s(self) -> int | None:
        """The length of an interval in seconds, if the `step` option gives it."""
        return None if self.options.step is None else duration_s(self.options.step)

    def zone(self, own: str | None = None) -> dt.tzinfo:
        """Return the time zone for timestamps that have no UTC offset.

        Args:
            own: The zone that the file or its format states, such as "Europe/Madrid" or "UTC+1".

        Returns:
            The zone of the `timezone` option, or else `own`, or else the scenario's zone. An option
            that contradicts `own` gives a warning.

        Raises:
            InputError: If the name of a zone is unknown.
        """
        if self.options.timezone is None:
            return self.default_zone if own is None else zones.find(own)
        chosen = zones.find(self.options.timezone)
        if own is not None and not zones.same_offsets(chosen, zones.find(own)):
            self.warn(
                f"the times are in {own}, but timezone says {chosen}, which shifts the times; "
                "remove timezone unless the file is wrong (times are converted to the scenario's "
                "anyway)"
            )
        return chosen
