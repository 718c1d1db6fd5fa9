"""Spain's six time-of-use periods for network charges, as a form of time series."""

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import HOUR_S, Array, Clock
from cosim.base.errors import InputError
from cosim.base.schema import key
from cosim.data.readers.data_types import Ints
from cosim.data.readers.interval_series import step_means

# For each month, the period of a working day's peak hours. The day's other hours from 08:00 belong
# to the next period.
_PEAK_PERIOD = np.array([1, 1, 2, 4, 4, 3, 1, 3, 3, 4, 2, 1])
_HOLIDAYS = (101, 106, 501, 815, 1012, 1101, 1206, 1208, 1225)  # 100 * month + day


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
