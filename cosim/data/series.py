"""The forms in which a scenario can give a time series."""

import numbers
import sys
from typing import Any, NoReturn

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import HOUR_S, Array, Clock
from cosim.base.errors import InputError
from cosim.base.schema import key
from cosim.data.readers.data_types import Ints
from cosim.data.readers.file_options import File
from cosim.data.readers.interval_series import step_means
from cosim.data.synthetic import SyntheticPrices, SyntheticWeather

HourlyValues = tuple[float, ...] | None

# For each month, the period of a working day's peak hours. The day's other hours from 08:00 belong
# to the next period.
_PEAK_PERIOD = np.array([1, 1, 2, 4, 4, 3, 1, 3, 3, 4, 2, 1])
_HOLIDAYS = (101, 106, 501, 815, 1012, 1101, 1206, 1208, 1225)  # 100 * month + day


@attrs.frozen
class Signal:
    """A result column of another component or of the controller, read while the plant runs.

    During `prepare`, a key that was given a signal still holds this object and has no values.

    >>> cosim.Signal("room.air_c").signal
    'room.air_c'
    """

    signal: str = key('The name of the result column, such as "room.air_c".')


@attrs.frozen
class PendingSignal(Signal):
    """The placeholder for a signal until the run starts. Using its values raises an error."""

    key_name: str = ""
    key_bounds: tuple[tuple[str, float], ...] = ()

    def _raise_error(self, *_: Any, **__: Any) -> NoReturn:
        raise InputError(
            f"{self.key_name}: cannot take the signal '{self.signal}', because the key's values "
            "are needed before the run, when a signal has none; give a time series instead"
        )

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # copy and pickle look for such attributes
            raise AttributeError(name)
        self._raise_error()

    __array__ = __getitem__ = __iter__ = __len__ = __bool__ = __float__ = _raise_error
    __add__ = __sub__ = __mul__ = __truediv__ = __pow__ = __neg__ = __abs__ = _raise_error
    __radd__ = __rsub__ = __rmul__ = __rtruediv__ = __rpow__ = _raise_error
    __lt__ = __le__ = __gt__ = __ge__ = _raise_error


@attrs.frozen(kw_only=True)
class _WeekPattern:
    """Hourly values for every day, or separately for weekdays and weekends."""

    daily: HourlyValues = key("The 24 values of every day, by local clock hour.", default=None)
    weekday: HourlyValues = key("The 24 hourly values for Monday to Friday.", default=None)
    weekend: HourlyValues = key("The 24 hourly values for Saturday and Sunday.", default=None)

    def __attrs_post_init__(self) -> None:
        for name in ("daily", "weekday", "weekend"):
            if (hours := getattr(self, name)) is not None and len(hours) != 24:
                raise InputError(f"{name}: needs 24 values, one per clock hour, not {len(hours)}")

    def fill(self, table: Array) -> None:
        """Write the given values into `table`, indexed by month, weekday or weekend, and hour."""
        for row, own in enumerate((self.weekday, self.weekend)):
            hours = self.daily if own is None else own
            if hours is not None:
                table[:, row] = hours


@attrs.frozen(kw_only=True)
class Season(_WeekPattern):
    """Hourly values that replace the usual daily pattern in some months."""

    months: tuple[int, ...] = key("The months of the season, 1 to 12.", ge=1, le=12)

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.daily is self.weekday is self.weekend is None:
            raise InputError("the season gives no hours; add daily, weekday or weekend")


@attrs.frozen(kw_only=True)
class Daily(_WeekPattern):
    """A time series that depends on the local clock hour, the type of day and the month.

    >>> office_kw = cosim.Daily(weekday=(2,) * 8 + (9,) * 10 + (2,) * 6, weekend=(2,) * 24)
    >>> office = scenario.replace({"site.demand_kw": office_kw})
    """

    seasons: tuple[Season, ...] = key(
        "Groups of months that have their own hourly values.", default=()
    )

    def values(self, clock: Clock, name: str) -> Array:
        """Return one value per time step. `name` is the scenario key, which is not needed here."""
        table = np.full((13, 2, 24), np.nan)
        self.fill(table)
        months = [month for season in self.seasons for month in season.months]
        for season in self.seasons:
            for month in season.months:
                if months.count(month) > 1:
                    raise InputError(f"month {month} is in two seasons; list it once")
                season.fill(table[month : month + 1])
        times = clock.times
        values = table[times.month, (times.day_of_week >= 5).astype(int), times.hour]
        if np.isnan(values).any():
            day = clock.time(int(np.isnan(values).argmax()))
            raise InputError(
                f"the pattern has no hours for {day:%A %Y-%m-%d}; add daily, weekday or weekend"
            )
        return np.asarray(values)


def spanish_periods(times: pd.DatetimeIndex) -> Ints:
    """Return the time-of-use period of each time, in the six-period calendar of mainland Spain.

    The calendar is that of the access tariffs 3.0TD and 6.1TD to 6.4TD (CNMC Circular 3/2020, art.
    7).

    Args:
        times: Times with a time zone, such as `clock.times`.

    Returns:
        The period of each time, from 1 (P1, the most expensive) to 6.

    >>> clock = cosim.Clock("2026-01-14T07:00", "2026-01-14T10:00", "1h", "Europe/Madrid")
    >>> cosim.spanish_periods(clock.times).tolist()
    [6, 2, 1]
    """
    local = times.tz_convert("Europe/Madrid")
    month, hour = local.month.to_numpy(), local.hour.to_numpy()
    peak = (hour >= 9) & (hour < 14) | (hour >= 18) & (hour < 22)
    holiday = np.isin(100 * month + local.day.to_numpy(), _HOLIDAYS)
    off_peak = (hour < 8) | (local.day_of_week.to_numpy() >= 5) | holiday
    return np.where(off_peak, 6, _PEAK_PERIOD[month - 1] + ~peak)


@attrs.frozen
class SixPeriods:
    """A time series with one value for each time-of-use period of mainland Spain."""

    six_periods: tuple[float, ...] = key("The six values of the periods P1 to P6.")

    def __attrs_post_init__(self) -> None:
        if (count := len(self.six_periods)) != 6:
            raise InputError(f"six_periods: needs 6 values, P1 to P6, not {count}")

    def values(self, clock: Clock, name: str) -> Array:
        """Return the value in each time step."""
        hours_s = np.arange(clock.start_s // HOUR_S * HOUR_S, clock.edges_s[-1], HOUR_S)
        periods = spanish_periods(pd.to_datetime(hours_s, unit="s", utc=True))
        return step_means(hours_s, np.array(self.six_periods, float)[periods - 1], clock.edges_s)


@attrs.frozen(eq=False)
class PandasSeries:
    """A copy of a pandas series with a DatetimeIndex, so that later edits do not reach the run."""

    series: "pd.Series[float]"


# The tables that a time-series key accepts. All but File and Signal have a `values` method.
SERIES_FORMS: tuple[type, ...] = (
    File,
    Daily,
    SixPeriods,
    SyntheticPrices,
    SyntheticWeather,
    Signal,
)


def as_array(values: Any) -> Array:
    """Return a list of numbers as a read-only array, copying it unless it is one already."""
    frozen = isinstance(values, np.ndarray) and not values.flags.writeable and values.flags.owndata
    if frozen and values.dtype == np.float64 and values.ndim == 1:
        return np.asarray(values)
    if isinstance(values, pd.Series):
        if not pd.api.types.is_integer_dtype(values.index):
            raise InputError("the series' index holds no times; convert it with pd.to_datetime")
        values = values.to_numpy()
    if not isinstance(values, list | tuple | np.ndarray) or getattr(values, "ndim", 1) != 1:
        raise InputError(
            f"must be a number, a list or a pandas Series, not {type(values).__name__}"
        )
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiu":
        for position, value in enumerate(values, 1):
            if isinstance(value, bool) or not isinstance(value, numbers.Real):
                raise InputError(f"value {position} of the list is {value!r}, not a number")
            if isinstance(value, int) and abs(value) > sys.float_info.max:
                raise InputError(f"value {position} of the list has too many digits; correct it")
    return read_only(np.array(values, dtype=np.float64))


def read_only(values: np.ndarray[Any, Any]) -> np.ndarray[Any, Any]:
    """Return an array that cannot be written to, so that a run cannot change its inputs.

    Args:
        values: The array. It is copied only if it is not contiguous in memory.

    Returns:
        A contiguous, read-only array with the same values.

    >>> cosim.read_only(np.zeros(3)).flags.writeable
    False
    """
    values = np.ascontiguousarray(values)
    values.flags.writeable = False
    return values


class HashableArray:
    """A wrapper that lets an array be the key of a cache.

    The hash is the sum of the values, which is faster than hashing their bytes.
    """

    def __init__(self, values: Array) -> None:
        self.values = read_only(values)

    def __hash__(self) -> int:
        return hash(float(self.values.sum()))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HashableArray) and np.array_equal(self.values, other.values)
