"""The cards and tables of a report, as text that the page, a notebook and the terminal show."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.model.metrics import Metric
from cosim.results.report import formatting

Values = Sequence[float | None]


class Card(NamedTuple):
    """One key metric of the first page."""

    key: str  # where the value is in the summary
    label: str
    text: str
    hint: str = ""
    exact: str = ""  # the value with more digits, for the terminal

    @classmethod
    def of(cls, key: str, metric: Metric, value: float | None, hint: str = "") -> "Card":
        """Return the card that shows a value of this metric."""
        text = formatting.metric_text(metric, value)
        return cls(key, metric.label, text, hint, formatting.exact_text(metric, value))


class TextTable(NamedTuple):
    """A table whose first `text_columns` hold text, and whose other columns hold numbers."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    marked: int | None = None  # the row to highlight
    note: str = ""


def metric_row(metric: Metric, values: Values) -> list[str]:
    """Return a metric's heading and then its values, all in one unit with the same decimals."""
    decimals = None if formatting.is_scaled(metric.unit) else metric.decimals
    values = [value and formatting.below_whole(metric, value) for value in values]
    unit, (cells,) = format_block([values], metric.unit, decimals=decimals)
    return [formatting.with_unit(metric.label, unit), *cells]


def from_columns(title: str, columns: Sequence[Sequence[str]], **options: Any) -> TextTable:
    """Return a table from columns that each begin with their heading. Dashes fill a short one."""
    headers, *rows = itertools.zip_longest(*columns, fillvalue="–")
    return TextTable(title, headers, rows, **options)


def format_block(
    rows: Sequence[Values], unit: str, digits: int = 4, decimals: int | None = None
) -> tuple[str, list[list[str]]]:
    """Return one unit for all the values, and the values as text with the same decimals.

    Unless `decimals` is given, the largest value gets `digits` significant digits.
    """
    divisor, unit = formatting.scale(unit, rows)
    numbers = np.array(rows, float) / divisor
    if decimals is None:
        decimals = formatting.decimals_for(formatting.peak(numbers), digits)
    return unit, [[formatting.fixed(value, decimals) for value in row] for row in numbers.tolist()]
