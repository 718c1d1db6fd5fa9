"""The options with which a scenario reads a data file."""

import json
from collections.abc import Mapping
from typing import Literal, get_args

import attrs

from cosim.base.errors import InputError
from cosim.base.schema import key

DateOrder = Literal["day_first", "month_first"]
Decimal = Literal[".", ","]
Label = Literal["start", "middle", "end", "instant"]
# The share of an interval that lies before its timestamp, for each label.
SHARE_BEFORE = {"start": 0.0, "middle": 0.5, "instant": 0.5, "end": 1.0}
Fill = Literal["previous", "linear"]
Keep = Literal["dates", "weekdays"]
_WORDS = {"fill": Fill, "date_order": DateOrder, "decimal": Decimal, "label": Label, "keep": Keep}


@attrs.frozen
class File:
    """A time series from a file, a folder, a zip or a pattern such as "omie/marginalpdbc_2024*".

    >>> demand_kw = cosim.File("meter.csv", column="consumo", unit="kWh")
    """

    file: str = key("The file, folder, zip or pattern, relative to the scenario.")
    column: str | None = key(
        "The column to read. It is not needed if only one column is suitable.", default=None
    )
    unit: str | None = key('The unit of the values, such as "kWh" or "EUR/kWh".', default=None)
    timezone: str | None = key(
        "Time zone of timestamps without a UTC offset. Default: the file's, or the scenario's.",
        default=None,
    )
    scale: float = key("A factor by which every value is multiplied.", default=1.0)
    sheet: str | None = key("The sheet of a workbook, or the list in a JSON file.", default=None)
    fill: float | Fill | None = key(
        "The value or method that fills gaps. By default a gap is an error.", default=None
    )
    typical_year: bool = key(
        "Whether to reuse the file's year for each simulated year.", default=False
    )
    year: int | None = key(
        "The year that `typical_year` takes from a file of several years.",
        default=None,
        ge=1900,
        le=2200,
    )
    date_order: DateOrder | None = key(
        "The order of day and month in dates such as 03/06/2024.", default=None
    )
    decimal: Decimal | None = key("The decimal mark, for numbers such as 1.250.", default=None)
    label: Label | None = key(
        "What a timestamp marks: the start, middle or end of its interval, or an instant.",
        default=None,
    )
    step: str | None = key(
        'The length of an interval, such as "1h", if the file does not show it.', default=None
    )
    time_column: str | None = key(
        "The column of timestamps, if the file has several.", default=None
    )
    running_total: bool | None = key(
        "Whether the values are cumulative meter readings.", default=None
    )
    keep: Keep | None = key(
        "What `typical_year` keeps aligned. Default: weekdays for a load, and otherwise dates.",
        default=None,
    )

    def __attrs_post_init__(self) -> None:
        for name, choices in _WORDS.items():
            if isinstance(value := getattr(self, name), str) and value not in get_args(choices):
                allowed = " or ".join(f'"{choice}"' for choice in get_args(choices))
                raise InputError(f"{name}: must be {allowed}, not {value!r}")


def scenario_line(name: str, options: Mapping[str, object]) -> str:
    """Return the TOML line that sets the key `name` to a table of these options."""
    pairs = (f"{k} = {json.dumps(value, ensure_ascii=False)}" for k, value in options.items())
    return f"{name} = {{ {', '.join(pairs)} }}"
