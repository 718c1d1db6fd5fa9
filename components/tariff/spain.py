"""Spain's access tariffs: their time-of-use calendars, limits and bundled prices."""

import functools
import tomllib
from importlib import resources
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from cosim import Context, InputError, spanish_periods
from cosim.data.readers.data_types import Ints

Name = Literal["2.0TD", "3.0TD", "6.1TD", "3.0TDVE", "6.1TDVE"]
Region = Literal["peninsula", "balearic_islands", "canary_islands", "ceuta", "melilla"]

ELECTRICITY_TAX_RATE = 0.0511269632
HOUSEHOLD_KW = 15.0  # 2.0TD ends here, and 3.0TD starts
SMALL_METER_KW = 50.0
MOST_COMPENSATED_KW = 100.0  # RD 244/2019
EXCESS_RULE_SINCE = (2025, 4)  # CNMC Circular 1/2025


class Access(NamedTuple):
    """The structure of one access tariff."""

    energy_periods: int
    power_periods: int
    excess_as: Name | None  # the tariff whose excess prices apply; None if the power is a limit
    low_voltage: bool = True


ACCESS: dict[Name, Access] = {
    "2.0TD": Access(3, 2, None),
    "3.0TD": Access(6, 6, "3.0TD"),
    "6.1TD": Access(6, 6, "6.1TD", low_voltage=False),
    "3.0TDVE": Access(6, 6, "3.0TD"),
    "6.1TDVE": Access(6, 6, "6.1TD", low_voltage=False),
}


# The periods of a working day from 08:00, from January to December (CNMC Circular 3/2020, art. 7).
_PERIOD_IN_PEAK_HOURS = {
    "balearic_islands": (3, 3, 4, 4, 2, 1, 1, 1, 1, 2, 4, 3),
    "canary_islands": (2, 2, 2, 4, 4, 4, 1, 1, 1, 1, 2, 2),
    "ceuta": (1, 1, 2, 3, 3, 3, 2, 1, 1, 2, 2, 2),
    "melilla": (1, 2, 4, 4, 4, 3, 1, 1, 1, 3, 3, 2),
}
_PERIOD_IN_OTHER_HOURS = {
    "balearic_islands": (4, 4, 5, 5, 3, 2, 2, 2, 2, 3, 5, 4),
    "canary_islands": (4, 4, 4, 5, 5, 5, 3, 3, 3, 3, 3, 3),
    "ceuta": (4, 4, 4, 5, 5, 5, 3, 4, 4, 3, 4, 4),
    "melilla": (2, 3, 5, 5, 5, 4, 2, 2, 2, 4, 4, 3),
}


def periods(context: Context, access: Access, region: Region) -> tuple[Ints, Ints]:
    """Return each time step's period for energy and its period for power, counted from 0."""
    # The Canary Islands are one hour behind the peninsula all year.
    lag = pd.Timedelta(hours=1 if region == "canary_islands" else 0)
    times = (context.clock.times - lag).tz_convert("Europe/Madrid")
    six = spanish_periods(times)
    off_peak = six == 6  # Nights, weekends and holidays are the same in every calendar.
    lag_h = 1 if region in ("ceuta", "melilla") else 0
    is_evening = np.isin(times.hour - lag_h, range(18, 22))
    if access.energy_periods == 3:
        peak = is_evening | np.isin(times.hour - lag_h, range(10, 14))
        return np.select([off_peak, peak], [2, 0], 1), off_peak.astype(np.int64)
    if region != "peninsula":
        peak = is_evening | np.isin(times.hour, range(10, 15))
        in_peak = np.take(_PERIOD_IN_PEAK_HOURS[region], times.month - 1)
        in_other = np.take(_PERIOD_IN_OTHER_HOURS[region], times.month - 1)
        six = np.select([off_peak, peak], [six, in_peak], in_other)
    return six - 1, six - 1


def prices(name: Name, year: int, key: str) -> list[float]:
    """Return one of the bundled prices, for each period."""
    known = sorted(map(int, _tables()[name]))
    if year not in known:
        raise InputError(
            f"price_year: there are no prices for {year}; set price_year to a year from "
            f"{known[0]} to {known[-1]}, and override the prices that you know"
        )
    if key.startswith("excess"):
        name, year = ACCESS[name].excess_as or name, max(year, EXCESS_RULE_SINCE[0])
    return list(_tables()[name][str(year)][key])


@functools.cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "prices.toml").read_text("utf-8"))
