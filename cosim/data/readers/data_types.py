"""What a reader returns: columns of values over intervals of UTC time."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.data.readers.conventions import Bases
from cosim.data.readers.file_options import DateOrder, Label

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
UNDATED = "values without times"  # the title of a table whose rows have no dates


def _ints(values: Any) -> Ints:
    return np.asarray(values, dtype=np.int64)


def _floats(values: Any) -> Array:
    return np.asarray(values, dtype=np.float64)


@attrs.frozen(eq=False)
class Column:
    """The values of one quantity in a data file. Rows may be in any order.

    Attributes:
        name: The name by which the `column` option selects it.
        start_s: The start of each value's interval, as Unix time (seconds since 1970 UTC).
        length_s: The length of the intervals in seconds: one number, or one per value.
        values: The values. NaN is a gap.
        unit: The unit of the values, such as "kWh". Empty if it is unknown.
        lines: The line of each value in the file, for messages. 0 means unknown.
        aliases: Other names by which the column can be selected.
        preferred: Whether to take this column when several are suitable and the scenario names
            none.
        rated_kw: The rated power of the plant that produced a power, in kW. It lets the power be
            converted to per unit.
        problem: Why the column cannot be used. It is raised only if the column is selected.
        height_m: The measurement height of a wind speed in m, if the name does not give it.
        label: What the file's timestamps marked: the "start", "middle" or "end" of the interval,
            or an "instant" in its middle.
        total: Whether values in a unit of amount, such as kWh, are a cumulative meter reading.
        sunlit: Whether the quantity varies with sunlight although it is not irradiance, as PV power
            does.

    >>> cosim.Column("power", [0, 3600], 3600, [500, 1500], unit="W").length_s.tolist()
    [3600, 3600]
    """

    name: str
    start_s: Ints = attrs.field(converter=_ints)
    length_s: Ints = attrs.field(converter=_ints)
    values: Array = attrs.field(converter=_floats)
    unit: str = ""
    lines: Ints = attrs.field(default=0, converter=_ints)
    aliases: tuple[str, ...] = ()
    preferred: bool = False
    rated_kw: float | None = None
    problem: str = ""
    height_m: float | None = None
    label: Label = "start"
    total: bool = False
    sunlit: bool = False
    # These two are set by the built-in readers.
    bases: Bases = attrs.field(default=Bases(), kw_only=True)
    warning: str = attrs.field(default="", kw_only=True)  # given only if the column is selected

    def __attrs_post_init__(self) -> None:
        if self.values.ndim != 1 or self.start_s.shape != self.values.shape:
            raise ValueError(f"column {self.name!r} needs one entry of start_s for each value")
        for name in ("length_s", "lines"):
            if (given := getattr(self, name)).shape != self.values.shape:
                object.__setattr__(self, name, np.full(self.values.shape, given))
        if (self.length_s <= 0).any():
            raise ValueError(f"column {self.name!r} has an interval whose length_s is not positive")

    def take(self, rows: Ints | Flags) -> "Column":
        """Return a column with only the given rows."""
        names = ("start_s", "length_s", "values", "lines")
        return attrs.evolve(self, **{name: getattr(self, name)[rows] for name in names})

    def sampled(self, offset_s: int = 0) -> "Column":
        """Return the column with each value as an instant in the middle of its interval.

        Args:
            offset_s: Seconds from the start of each present interval to the instant of its value.

        Returns:
            A column whose intervals are centred on those instants.
        """
        start_s = self.start_s + offset_s - self.length_s // 2
        return attrs.evolve(self, start_s=start_s, label="instant")


@attrs.frozen
class Site:
    """The place where weather was recorded.

    Attributes:
        latitude_deg: Latitude in degrees; north is positive.
        longitude_deg: Longitude in degrees; east is positive.
        altitude_m: Altitude above sea level, in m.

    >>> lisbon = cosim.Site(38.7, -9.1, altitude_m=80)
    """

    latitude_deg: float
    longitude_deg: float
    altitude_m: float = 0.0


@attrs.frozen(eq=False)
class Data:
    """The content of one data file, as a reader returns it.

    Attributes:
        title: The name of the format. Files that are read together must have the same title.
        columns: The quantities in the file.
        zone: The time zone in which the file's timestamps were read. It is only reported.
        site: The place where weather was recorded, if the file states it.
        tilted: Whether irradiance is on the plane of the array, and not horizontal.
        typical: Whether the file is a typical year, whose dates belong to no real year.
        sun_offset_s: If set, the values are instants, this many seconds after each interval's
            start.
        date_order: The order of day and month, if the file's own dates prove it.
        free_columns: Whether the file's author chose the columns, so that no format defines them.

    >>> data = cosim.Data("logger", [cosim.Column("power", [0], 3600, [500], unit="W")])
    """

    title: str
    columns: list[Column]
    zone: str = "UTC"
    site: Site | None = None
    tilted: bool = False
    typical: bool = False
    sun_offset_s: int | None = None
    date_order: DateOrder | None = None
    free_columns: bool = False
