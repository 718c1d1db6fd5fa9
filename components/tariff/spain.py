"""Spain's access tariffs: their periods, their limits and their bundled prices."""

import functools
import tomllib
from importlib import resources
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim import Clock, spanish_periods

Name = Literal["2.0TD", "3.0TD", "6.1TD", "3.0TDVE", "6.1TDVE"]

ELECTRICITY_TAX_RATE = 0.0511269632
HOUSEHOLD_KW = 15.0  # 2.0TD ends here, and 3.0TD starts
SMALL_METER_KW = 50.0
MOST_COMPENSATED_KW = 100.0  # RD 244/2019
EXCESS_RULE_SINCE = (2025, 4)  # CNMC Circular 1/2025


class Access(NamedTuple):
    energy_periods: int
    power_periods: int
    excess_as: Name | None  # whose excess prices; None: the contracted power is a limit
    least_tax_eur_mwh: float = 1.0
    low_voltage: bool = True


ACCESS: dict[Name, Access] = {
    "2.0TD": Access(3, 2, None),
    "3.0TD": Access(6, 6, "3.0TD"),
    "6.1TD": Access(6, 6, "6.1TD", least_tax_eur_mwh=0.5, low_voltage=False),
    "3.0TDVE": Access(6, 6, "3.0TD"),
    "6.1TDVE": Access(6, 6, "6.1TD", low_voltage=False),
}


def periods(access: Access, clock: Clock) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Each step's period for energy and for power, from 0."""
    six = spanish_periods(clock.times) - 1
    if access.energy_periods == 6:
        return six, six
    hour = clock.times.tz_convert("Europe/Madrid").hour.to_numpy()
    peak = (hour >= 10) & (hour < 14) | (hour >= 18) & (hour < 22)
    off_peak = six == 5  # nights, weekends and holidays are the same in both calendars
    return np.select([off_peak, peak], [2, 0], 1), off_peak.astype(np.int64)


def years(name: Name) -> list[int]:
    return sorted(map(int, _tables()[name]))


def prices(name: Name, year: int, key: str) -> list[float]:
    """One of the bundled prices for each period, in a year that has any."""
    if key.startswith("excess"):
        name, year = ACCESS[name].excess_as or name, max(year, EXCESS_RULE_SINCE[0])
    return list(_tables()[name][str(year)][key])


@functools.cache
def _tables() -> dict[str, Any]:
    return tomllib.loads((resources.files(__package__) / "prices.toml").read_text("utf-8"))
