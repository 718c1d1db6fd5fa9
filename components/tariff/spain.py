"""Spain's access tariffs: their time-of-use calendars, limits and bundled prices."""

import functools
import tomllib
from importlib import resources
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim import Context, InputError, spanish_periods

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

    @property
    def least_tax_eur_mwh(self) -> float:
        """The minimum electricity tax. Any supply at high voltage counts as an industrial use."""
        return 1.0 if self.low_voltage else 0.5


ACCESS: dict[Name, Access] = {
    "2.0TD": Access(3, 2, None),
    "3.0TD": Access(6, 6, "3.0TD"),
    "6.1TD": Access(6, 6, "6.1TD", low_voltage=False),
    "3.0TDVE": Access(6, 6, "3.0TD"),
    "6.1TDVE": Access(6, 6, "6.1TD", low_voltage=False),
}


class _RegionalPeriods(NamedTuple):
    """A region's working days from 08:00, by CNMC Circular 3/2020, art. 7."""

    seasons: dict[tuple[int, int], tuple[int, ...]]  # the months of each (peak, other) period
    peak_hours: tuple[int, ...]


_ISLAND_PEAK_HOURS = (*range(10, 15), *range(18, 22))
_CITY_PEAK_HOURS = (*range(10, 15), *range(19, 23))
_CALENDARS = {
    "balearic_islands": _RegionalPeriods(
        {(1, 2): (6, 7, 8, 9), (2, 3): (5, 10), (3, 4): (1, 2, 12), (4, 5): (3, 4, 11)},
        _ISLAND_PEAK_HOURS,
    ),
    "canary_islands": _RegionalPeriods(
        {(1, 3): (7, 8, 9, 10), (2, 3): (11, 12), (2, 4): (1, 2, 3), (4, 5): (4, 5, 6)},
        _ISLAND_PEAK_HOURS,
    ),
    "ceuta": _RegionalPeriods(
        {(1, 4): (1, 2, 8, 9), (2, 3): (7, 10), (2, 4): (3, 11, 12), (3, 5): (4, 5, 6)},
        _CITY_PEAK_HOURS,
    ),
    "melilla": _RegionalPeriods(
        {(1, 2): (1, 7, 8, 9), (2, 3): (2, 12), (3, 4): (6, 10, 11), (4, 5): (3, 4, 5)},
        _CITY_PEAK_HOURS,
    ),
}


def periods(
    context: Context, access: Access, region: Region
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Return each time step's period for energy and its period for power, counted from 0."""
    # The Canary Islands are one hour behind the peninsula all year.
    lag = pd.Timedelta(hours=1 if region == "canary_islands" else 0)
    times = (context.clock.times - lag).tz_convert("Europe/Madrid")
    six = spanish_periods(times)
    off_peak = six == 6  # Nights, weekends and holidays are the same in every calendar.
    if access.energy_periods == 3:
        hour = times.hour - (1 if region in ("ceuta", "melilla") else 0)
        peak = np.isin(hour, (*range(10, 14), *range(18, 22)))
        return np.select([off_peak, peak], [2, 0], 1), off_peak.astype(np.int64)
    if region in _CALENDARS:
        calendar = _CALENDARS[region]
        peak = np.isin(times.hour, calendar.peak_hours)
        for (peak_period, other_period), months in calendar.seasons.items():
            in_season = np.isin(times.month, months) & ~off_peak
            six = np.where(in_season, np.where(peak, peak_period, other_period), six)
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
