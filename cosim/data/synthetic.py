"""Seeded synthetic prices, weather and wind, for studies that run without data files."""

import datetime as dt
import itertools
import math
from collections.abc import Callable
from typing import Literal

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import HOUR_S, Array, Clock, epoch_s
from cosim.base.errors import InputError
from cosim.base.schema import key
from cosim.data.readers.data_types import Ints
from cosim.data.readers.interval_series import step_means
from cosim.data.readers.weather import Weather

# Spain's day-ahead prices of 2024, in EUR/MWh: mean, standard deviation, and mean by month.
_MEAN_EUR_MWH, _STD_EUR_MWH = 63.0, 46.0
_MONTHLY_MEANS_EUR_MWH = np.array([74, 40, 20, 14, 30, 56, 72, 91, 73, 69, 104, 111])
_MAX_RELATIVE_STD = 1.2  # With a larger std / mean, over a third of the prices would be zero.


def random_stream(seed: int, stream: str, year: int) -> np.random.Generator:
    """Return a random generator that is independent of those for other quantities and years.

    Args:
        seed: The seed that the user gave in a scenario key.
        stream: A name for the random quantity, such as "faults".
        year: The calendar year for which the numbers are drawn.

    Returns:
        A numpy generator. The same three arguments always give the same numbers.

    >>> draws = [cosim.random_stream(1, "faults", year).random() for year in (2024, 2024, 2025)]
    >>> draws[0] == draws[1] != draws[2]
    True
    """
    return np.random.default_rng([seed, year, *stream.encode()])


def _whole_years(clock: Clock, make: Callable[[pd.DatetimeIndex], Array]) -> tuple[Ints, Array]:
    """Generate hourly values with `make` for each local calendar year that overlaps the run.

    Whole years are generated so that an hour has the same value in every run that contains it.

    Returns:
        The start of each hour, as Unix time in seconds, and the values.
    """
    years = range(clock.time(0).year, clock.time(clock.steps - 1).year + 2)
    new_years_s = [epoch_s(dt.date(year, 1, 1), clock.zone) for year in years]
    hours_s = [np.arange(first, last, HOUR_S) for first, last in itertools.pairwise(new_years_s)]
    times = [pd.to_datetime(year, unit="s", utc=True).tz_convert(clock.zone) for year in hours_s]
    return np.concatenate(hours_s), np.concatenate(list(map(make, times)), axis=-1)


def _autocorrelated_noise(random: np.random.Generator, count: int, correlation: float) -> Array:
    """Return standard normal values, each with the given correlation to the previous one."""
    weights = correlation ** np.arange(math.ceil(math.log(1e-3, correlation)))
    shocks = random.standard_normal(count + len(weights) - 1)
    return np.convolve(shocks, weights / np.linalg.norm(weights), "valid")


def _daily_noise(random: np.random.Generator, hours: int, correlation: float) -> Array:
    """Return autocorrelated noise with one value per day, interpolated to hours."""
    days = _autocorrelated_noise(random, hours // 24 + 2, correlation)
    return np.asarray(np.interp(np.arange(hours) / 24 + 0.5, np.arange(len(days)), days))


def _bisect(rising: Callable[[float], float], target: float, low: float, high: float) -> float:
    """Return the argument between `low` and `high` at which a rising function reaches `target`."""
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if rising(middle) < target else (low, middle)
    return low


def _seasonal_cycle(times: pd.DatetimeIndex, peak_day: int) -> Array:
    """Return a cosine that is 1 on day `peak_day` of the year, and -1 half a year later."""
    return np.asarray(np.cos(2 * np.pi * (times.day_of_year.to_numpy() - peak_day) / 365.25))


@attrs.frozen(kw_only=True)
class SyntheticPrices:
    """Synthetic hourly market prices with a midday dip, seasons and day-to-day variation."""

    synthetic: Literal["prices"] = key("The kind of synthetic data.")
    seed: int = key("Random seed. The same seed gives the same prices.", ge=0)
    mean_eur_mwh: float = key(
        "Mean price of each calendar year, in EUR/MWh.", default=_MEAN_EUR_MWH, gt=0
    )
    spread_eur_mwh: float | None = key(
        "Standard deviation of a year's hourly prices, in EUR/MWh. Default: 73 % of the mean.",
        default=None,
        ge=0,
    )
    noise_eur_mwh: float = key(
        "Standard deviation of extra noise added to the prices, in EUR/MWh.", default=0.0, ge=0
    )
    noise_seed: int = key(
        "Random seed of the extra noise. Give each intraday auction a different one.",
        default=0,
        ge=0,
    )

    def __attrs_post_init__(self) -> None:
        if (self.spread_eur_mwh or 0.0) > _MAX_RELATIVE_STD * self.mean_eur_mwh:
            raise InputError(
                f"spread_eur_mwh: can be at most {_MAX_RELATIVE_STD:g} times mean_eur_mwh "
                f"({self.mean_eur_mwh:g}), as prices seldom fall below zero; lower spread_eur_mwh"
            )

    @property
    def synthetic_label(self) -> str:
        """The text that marks a result as based on these synthetic prices."""
        return f"synthetic prices (seed {self.seed}, mean {self.mean_eur_mwh:g} EUR/MWh)"

    def values(self, clock: Clock, name: str) -> Array:
        """Return the price in each time step, in EUR/MWh, for the scenario key `name`."""
        if "eur_mw" not in name:
            raise InputError(
                "synthetic prices are in EUR/MWh, but this key has another unit; give a number or "
                "a file instead"
            )
        return step_means(*_whole_years(clock, self._year), clock.edges_s)

    def _year(self, times: pd.DatetimeIndex) -> Array:
        year = times[0].year
        deviation = _standardised_prices(times, random_stream(self.seed, "prices", year))

        def shape(gain: float) -> Array:
            # Sellers switch off near zero, so only a large surplus gives negative prices.
            wanted = 1 + gain * deviation
            prices = np.maximum(wanted, 0) + 0.03 * np.minimum(wanted + 0.5, 0)
            return np.asarray(prices / prices.mean())

        given = self.spread_eur_mwh
        spread = _STD_EUR_MWH / _MEAN_EUR_MWH if given is None else given / self.mean_eur_mwh
        prices = self.mean_eur_mwh * shape(_bisect(lambda g: float(shape(g).std()), spread, 0, 20))
        random = random_stream(self.seed, f"noise {self.noise_seed}", year)
        return prices + self.noise_eur_mwh * _autocorrelated_noise(random, len(times), 0.7)


def _standardised_prices(times: pd.DatetimeIndex, random: np.random.Generator) -> Array:
    """Return each hour's distance from the mean price of the year, in standard deviations."""
    count, hour, summer = len(times), times.hour.to_numpy(), _seasonal_cycle(times, 182)

    def bump(centre_h: Array | float, width_h: Array | float) -> Array:
        distance_h = (hour - centre_h + 12) % 24 - 12
        return np.asarray(np.exp(-0.5 * (distance_h / width_h) ** 2))

    sun = (38 + 17 * summer) * bump(14 + 0.7 * summer, 2.9 + 0.5 * summer)
    night = (10 - 10 * summer) * bump(3.5, 2.0)
    peaks = 17 * bump(7.7, 1.1) + 32 * bump(20.2 + 1.2 * summer, 1.8 - 0.3 * summer)
    duck = (peaks - sun - night) * np.exp(0.3 * _daily_noise(random, count, 0.4))
    level = np.interp(
        np.arange(count) / count * 12 - 0.5, np.arange(12), _MONTHLY_MEANS_EUR_MWH, period=12
    )
    level += 26 * _daily_noise(random, count, 0.6) - 14 * (times.day_of_week.to_numpy() >= 5)
    deviation = level + duck + 4 * _autocorrelated_noise(random, count, 0.7)
    return np.asarray((deviation - deviation.mean()) / deviation.std())


@attrs.frozen(kw_only=True)
class SyntheticWeather:
    """Synthetic hourly irradiance and air temperature for a dry, temperate site.

    The global horizontal irradiance (GHI) is pvlib's Ineichen clear-sky value, dimmed by random
    clouds that last from hours to days.

    >>> sky = cosim.SyntheticWeather(synthetic="weather", seed=1, latitude_deg=38, longitude_deg=-4)
    >>> sky.synthetic_label
    'synthetic weather (seed 1, latitude 38, longitude -4)'
    """

    synthetic: Literal["weather"] = key("The kind of synthetic data.")
    seed: int = key("Random seed. The same seed gives the same clouds.", ge=0)
    latitude_deg: float = key("Latitude of the site in degrees; north is positive.", ge=-66, le=66)
    longitude_deg: float = key(
        "Longitude of the site in degrees; east is positive.", ge=-180, le=180
    )
    altitude_m: float = key(
        "Altitude of the site above sea level, in m.", default=0.0, ge=-500, le=5000
    )
    clear_sky_share: float = key(
        "Annual irradiation as a share of the clear-sky irradiation, 0.3 to 1.",
        default=0.86,
        ge=0.3,
        le=1,
    )
    mean_temperature_c: float = key(
        "Annual mean air temperature, in °C.", default=17.0, ge=-20, le=35
    )

    @property
    def synthetic_label(self) -> str:
        """The text that marks a result as based on this synthetic weather."""
        site = f"latitude {self.latitude_deg:g}, longitude {self.longitude_deg:g}"
        return f"synthetic weather (seed {self.seed}, {site})"

    def values(self, clock: Clock, name: str) -> Array:
        """Return the air temperature or the GHI in each time step, as the key `name` asks."""
        if not name.endswith(("temperature_c", "ghi_w_m2")):
            raise InputError(
                "synthetic weather gives air temperature and horizontal irradiance only; "
                "for PV put it under the key weather, and for wind use weibull"
            )
        start_s, (ghi_w_m2, air_c) = _whole_years(clock, self._year)
        return step_means(start_s, air_c if name.endswith("_c") else ghi_w_m2, clock.edges_s)

    def weather(self, clock: Clock) -> Weather:
        """Return the hourly weather of the simulation period, as a weather file would give it.

        Args:
            clock: The clock of the run.

        Returns:
            The site, its GHI in W/m2 and its air temperature in °C.
        """
        start_s, years = _whole_years(clock, self._year)
        used = (start_s + HOUR_S > clock.start_s) & (start_s < clock.edges_s[-1])
        ghi_w_m2, air_c = years[0][used], years[1][used]
        borders_s = np.append(start_s[used], start_s[used][-1] + HOUR_S)
        middles = pd.to_datetime(borders_s[:-1] + HOUR_S // 2, unit="s", utc=True)
        site = (self.latitude_deg, self.longitude_deg, self.altitude_m)
        return Weather(*site, ghi_w_m2, None, None, air_c, None, middles, borders_s, clock.edges_s)

    def _year(self, times: pd.DatetimeIndex) -> Array:
        """Return a year in two rows: GHI in W/m2, and air temperature in °C."""
        from pvlib import irradiance, location

        count, random = len(times), random_stream(self.seed, "weather", times[0].year)
        middles = times.tz_convert("UTC") + pd.Timedelta(minutes=30)
        site = location.Location(self.latitude_deg, self.longitude_deg, altitude=self.altitude_m)
        above_air_w_m2 = irradiance.get_extra_radiation(middles.day_of_year.to_numpy())
        sky = site.get_clearsky(middles, dni_extra=above_air_w_m2, linke_turbidity=2.5)
        clear_w_m2 = sky["ghi"].to_numpy()
        summer = _seasonal_cycle(times, 203) * math.copysign(1, self.latitude_deg)
        clouds = (
            _daily_noise(random, count, 0.3)
            + 0.5 * _autocorrelated_noise(random, count, 0.7)
            - 0.3 * summer
        )

        def transmittance(clearness: float) -> Array:
            # Most hours are nearly clear, and a thick overcast still lets some light through.
            return np.asarray(0.15 + 0.85 / (1 + np.exp(3 * (clouds - clearness))))

        wanted = self.clear_sky_share * clear_w_m2.sum()
        share = transmittance(
            _bisect(lambda clearness: float(transmittance(clearness) @ clear_w_m2), wanted, -10, 20)
        )
        solar_hour = middles.hour.to_numpy() + 0.5 + self.longitude_deg / 15
        day = (2 + 3 * share) * np.cos(2 * np.pi * (solar_hour - 15) / 24)
        swing_c = 8 * summer + day + 2.5 * _daily_noise(random, count, 0.7)
        return np.stack([share * clear_w_m2, self.mean_temperature_c + swing_c - swing_c.mean()])


@attrs.frozen(kw_only=True)
class Weibull:
    """Synthetic hourly wind speeds with a Weibull distribution.

    The hours of each calendar year hold the quantiles of the distribution, ordered so that calm
    and windy spells last for days. With p the share of hours that have less wind::

        speed_m_s = scale_m_s * (-ln(1 - p)) ** (1 / shape)

    >>> cosim.Weibull(scale_m_s=7, shape=2, seed=1).values(scenario.time).shape
    (4,)
    """

    scale_m_s: float = key("Weibull scale (c or A) at the measurement height, in m/s.", gt=0, le=30)
    shape: float = key("Weibull shape (k), 1 to 10.", ge=1, le=10)
    seed: int = key("Random seed, which sets the order of the hours.", ge=0)

    @property
    def synthetic_label(self) -> str:
        """The text that marks a result as synthetic. Pass it to `Context.synthetic`."""
        return f"synthetic wind (seed {self.seed}, Weibull {self.scale_m_s:g} m/s, {self.shape:g})"

    def values(self, clock: Clock) -> Array:
        """Return the wind speed in each time step.

        Args:
            clock: The clock of the run.

        Returns:
            One speed per time step, in m/s.
        """
        return step_means(*_whole_years(clock, self._year), clock.edges_s)

    def _year(self, times: pd.DatetimeIndex) -> Array:
        # With independent hours there would be no calm days, which determine the value of storage.
        spells = _autocorrelated_noise(
            random_stream(self.seed, "wind", times[0].year), len(times), 0.95
        )
        below = (spells.argsort().argsort() + 0.5) / len(times)
        return np.asarray(self.scale_m_s * (-np.log1p(-below)) ** (1 / self.shape))
