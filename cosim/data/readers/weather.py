"""Read a weather file for a PV model, and distribute sunlight within its intervals."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import DAY_S, HOUR_S, Array, Clock
from cosim.base.errors import InputError
from cosim.data.readers import plausibility
from cosim.data.readers.data_types import Ints, Site
from cosim.data.readers.dataset import ColumnParts, Dataset
from cosim.data.readers.file_options import File
from cosim.data.readers.interval_series import IntervalSeries, expand_counts, step_means

_NAMES = {
    "ghi_w_m2": ("ghi", "global horizontal irradiance", "irradiancia global horizontal"),
    "dni_w_m2": ("dni", "direct normal irradiance"),
    "dhi_w_m2": ("dhi", "diffuse horizontal irradiance"),
    "air_temperature_c": ("air temperature", "temp air", "temperature", "temperatura", "temp"),
    "wind_m_s": ("wind speed", "wind", "viento", "vento"),
}
_SLICE_S = 300
_SUNSET_ZENITH_DEG = 90.83  # includes refraction and the radius of the sun


@attrs.frozen(eq=False)
class Weather:
    """The weather over the simulation period, at the resolution of its file.

    An array is None if the file lacks that quantity.

    Attributes:
        latitude_deg: Latitude of the site in degrees; north is positive.
        longitude_deg: Longitude of the site in degrees; east is positive.
        altitude_m: Altitude of the site above sea level, in m.
        ghi_w_m2: Global horizontal irradiance (GHI), in W/m2.
        dni_w_m2: Direct normal irradiance (DNI), in W/m2.
        dhi_w_m2: Diffuse horizontal irradiance (DHI), in W/m2.
        air_temperature_c: Air temperature, in °C.
        wind_m_s: Wind speed, in m/s.
        sun_times: The UTC time at which to compute the sun's position for each value.
    """

    latitude_deg: float
    longitude_deg: float
    altitude_m: float
    ghi_w_m2: Array
    dni_w_m2: Array | None
    dhi_w_m2: Array | None
    air_temperature_c: Array | None
    wind_m_s: Array | None
    sun_times: pd.DatetimeIndex
    _borders_s: Ints  # edges of whole intervals; the outer two may lie outside the run
    _edges_s: Ints

    def to_steps(self, values: Array) -> Array:
        """Resample values from the weather's intervals to the time steps.

        Args:
            values: One value for each of `sun_times`, in any unit.

        Returns:
            The time-weighted mean in each time step.
        """
        return step_means(self._borders_s[:-1], np.asarray(values, np.float64), self._edges_s)

    def light_to_steps(self, values: Array) -> Array:
        """Resample irradiance or PV power to the time steps, using the height of the sun.

        Args:
            values: One value for each of `sun_times`, in any unit.

        Returns:
            The mean in each time step. The energy of each interval is kept.
        """
        site, borders_s = Site(self.latitude_deg, self.longitude_deg), self._borders_s
        _, start_s, _, values = _slice_intervals(
            borders_s[:-1], borders_s[1:], values, self._edges_s, site
        )
        return step_means(start_s, values, self._edges_s)


def is_weather(dataset: Dataset) -> bool:
    """Return whether the files state a site and hold horizontal irradiance."""
    return bool(dataset.first.site and not dataset.first.tilted and _irradiance(dataset))


def _irradiance(dataset: Dataset) -> ColumnParts | None:
    """Return the global horizontal irradiance, computed as DHI + DNI * cos(zenith) if absent."""
    if ghi := _find_column(dataset, "ghi_w_m2"):
        return ghi
    site = dataset.first.site
    dni, dhi = _find_column(dataset, "dni_w_m2"), _find_column(dataset, "dhi_w_m2")
    if not (site and dni and dhi) or len(dni) != len(dhi) or dni.head.unit != dhi.head.unit:
        return None
    summed = ColumnParts()
    for direct, (file, diffuse) in zip(dni.values(), dhi.items(), strict=True):
        zenith = _zenith_deg(direct.start_s + direct.length_s / 2, site)
        values = diffuse.values + direct.values * np.cos(np.radians(zenith)).clip(0)
        summed[file] = attrs.evolve(diffuse, values=values)
    return summed


def _find_column(dataset: Dataset, key: str) -> ColumnParts | None:
    found = (dataset.columns[name] for alias in _NAMES[key] for name in dataset.matching(alias))
    return next((parts for parts in found if parts.has_values), None)


def build_weather(
    dataset: Dataset,
    source: File,
    clock: Clock,
    read_column: Callable[[ColumnParts, str, File], IntervalSeries],
) -> Weather:
    """Return the weather over the simulation period. `read_column` turns a column into a series."""
    site, ghi = dataset.first.site, _irradiance(dataset)
    instead = "give irradiance_w_m2 and air_temperature_c instead of weather and its angles"
    if dataset.first.tilted:
        raise InputError(
            f"{source.file}: the irradiance is already on a tilted or tracking plane; {instead} "
            '(columns "G(i)" and "T2m"), or download the file with a slope of 0'
        )
    if source.column is not None:
        ghi = dataset.choose(source.column, "W/m2")
    if ghi is None:
        raise InputError(
            f"{source.file}: the file has no global horizontal irradiance; set column to it "
            f"({', '.join(map(repr, dataset.columns))}), or {instead}"
        )
    if site is None or abs(site.latitude_deg) > 90 or abs(site.longitude_deg) > 180:
        raise InputError(
            f"{source.file}: the file does not say where it was recorded; put lines such as "
            f"'Latitude: 37.2' and 'Longitude: -3.6' above the header, or {instead}"
        )
    series = read_column(ghi, "ghi_w_m2", source)
    plausibility.check_solar_noon(series.known(), site)
    borders_s, whole_s = _interval_edges(series.known(), clock)
    if np.diff(borders_s).max() > HOUR_S:
        raise InputError(
            f"{source.file}: the intervals are too long to compute the sun's position; use hourly "
            "weather"
        )
    arrays: dict[str, Any] = dict.fromkeys(_NAMES) | {"ghi_w_m2": series.resample(borders_s)}
    for key in _NAMES:
        if arrays[key] is None and (parts := _find_column(dataset, key)):
            # `unit` describes the named column, and `scale` all irradiance.
            scale = source.scale if key.endswith("w_m2") else 1.0
            own = attrs.evolve(source, unit=None, label=None, scale=scale)
            arrays[key] = read_column(parts, key, own).resample(borders_s)
    arrays |= attrs.asdict(site)
    sun_times = pd.to_datetime((whole_s[:-1] + whole_s[1:]) // 2, unit="s", utc=True)
    return Weather(**arrays, sun_times=sun_times, borders_s=whole_s, edges_s=clock.edges_s)


def _interval_edges(series: IntervalSeries, clock: Clock) -> tuple[Ints, Ints]:
    """Return the edges of the file's intervals, both cut to the simulation period and whole.

    In a gap of the file, the edges are those of the time steps.
    """
    in_gaps = clock.edges_s[series.covering(clock.edges_s) < 0]
    borders_s = series.split_edges(np.union1d(clock.edges_s[[0, -1]], in_gaps))
    whole_s = borders_s.copy()
    first, last = series.covering(borders_s[[0, -2]])
    if first >= 0:
        whole_s[0] = series.start_s[first]
    if last >= 0:
        whole_s[-1] = series.end_s[last]
    return borders_s, whole_s


def follow_sun(series: IntervalSeries, edges_s: Ints, site: Site) -> IntervalSeries:
    """Return the series with each interval that spans several time steps split into slices."""
    rows, start_s, end_s, values = _slice_intervals(
        series.start_s, series.end_s, np.nan_to_num(series.values), edges_s, site
    )
    series = series.take(rows)
    values = np.where(np.isnan(series.values), np.nan, values)
    return attrs.evolve(series, start_s=start_s, end_s=end_s, values=values)


def _slice_intervals(
    start_s: Ints, end_s: Ints, values: Array, edges_s: Ints, site: Site
) -> tuple[Ints, Ints, Ints, Array]:
    """Split the intervals that a step edge cuts into slices of five minutes.

    Return the original row, the start, the end and the value of every slice.
    """
    length_s = end_s - start_s
    cut = np.searchsorted(edges_s, end_s) > np.searchsorted(edges_s, start_s, side="right")
    counts = np.where(cut & (length_s <= HOUR_S), np.maximum(length_s // _SLICE_S, 1), 1)
    rows, number = expand_counts(counts)
    if len(rows) == len(values):
        return rows, start_s, end_s, values
    firsts = np.cumsum(counts) - counts
    from_s, to_s = (
        start_s[rows] + length_s[rows] * n // counts[rows] for n in (number, number + 1)
    )
    middle_s, slice_middle_s = (start_s + end_s) / 2, (from_s + to_s) / 2
    slope, brightest = _slope_per_s(middle_s, length_s, values)
    sloped = values[rows] + slope[rows] * (slice_middle_s - middle_s[rows])

    # At dawn and dusk the light belongs to the minutes in which the sun is up.
    lit = sloped * (_zenith_deg(slice_middle_s, site) < _SUNSET_ZENITH_DEG)
    lit_mean = np.add.reduceat(lit * (to_s - from_s), firsts) / length_s
    lit *= np.divide(values, lit_mean, out=np.zeros(len(values)), where=lit_mean > 0)[rows]
    # Light beyond what the sun can give in those minutes is twilight, or has a wrong timestamp.
    fits = (lit_mean > 0) & (np.maximum.reduceat(lit, firsts) <= brightest)
    return rows, from_s, to_s, np.where(fits[rows], lit, sloped)


def _slope_per_s(middle_s: Array, length_s: Ints, values: Array) -> tuple[Array, Array]:
    """Return each interval's slope, and the highest value of it and its two neighbours.

    The slope is limited so that no slice goes beyond the neighbouring values.
    """
    around = np.pad(values, 1, "reflect", reflect_type="odd")
    around[[0, -1]] = around[[0, -1]].clip(0.0)
    around_s = np.concatenate([middle_s[:1] - length_s[0], middle_s, middle_s[-1:] + length_s[-1]])
    rise_in, rise_out = values - around[:-2], around[2:] - values
    slope = (rise_in + rise_out) / (around_s[2:] - around_s[:-2])
    steepest = 2 * np.minimum(abs(rise_in), abs(rise_out)) / length_s * (rise_in * rise_out > 0)
    return slope.clip(-steepest, steepest), np.max([around[:-2], values, around[2:]], axis=0)


def _zenith_deg(times_s: Array, site: Site) -> Array:
    """Return the solar zenith angle at Unix times, by pvlib's Spencer (1971) formulas."""
    from pvlib import solarposition

    day_of_year = times_s / DAY_S % 365.2425 + 1
    solar_s = times_s + 60 * solarposition.equation_of_time_spencer71(day_of_year)
    hour_angle_deg = solar_s % DAY_S / DAY_S * 360 - 180 + site.longitude_deg
    zenith = solarposition.solar_zenith_analytical(
        np.radians(site.latitude_deg),
        np.radians(hour_angle_deg),
        solarposition.declination_spencer71(day_of_year),
    )
    return np.asarray(np.degrees(zenith))
