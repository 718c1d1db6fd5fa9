"""The weather, the solar position, direct and diffuse irradiance, and the angles of a tracker."""

import attrs
import numpy as np

from cosim import Array, Context, File, SyntheticWeather, key, read_only
from cosim.data.readers.checks import prefix_errors
from cosim.data.readers.weather import Weather

WeatherSource = File | SyntheticWeather


@attrs.frozen(kw_only=True)
class Tracker:
    """A horizontal single-axis tracker with backtracking, so that rows do not shade each other."""

    max_angle_deg: float = key(
        "Largest rotation from the horizontal, in degrees.", default=55.0, gt=0, le=90
    )
    ground_cover: float = key(
        "Ground cover ratio (GCR): a row's width over the row pitch.", default=0.35, gt=0, lt=1
    )
    axis_azimuth_deg: float = key(
        "Azimuth of the axis in degrees; 180 runs from north to south.", default=180.0, ge=0, le=360
    )


@attrs.frozen(eq=False)
class Sky:
    """The solar position and irradiance components, at the weather's own time stamps."""

    weather: Weather
    zenith_deg: Array
    azimuth_deg: Array
    dni_w_m2: Array
    dhi_w_m2: Array
    extraterrestrial_w_m2: Array


def weather_series(context: Context, source: WeatherSource, name: str) -> Array | None:
    """Return the weather's `air_temperature_c` or `wind_m_s`, or None if it has none."""
    weather = context.cached(sky_of, source).weather
    values = getattr(weather, name)
    return None if values is None else read_only(weather.to_steps(values))


def sky_of(context: Context, source: WeatherSource) -> Sky:
    """Return the weather with the solar position, and direct (DNI) and diffuse (DHI) irradiance.

    A missing component follows from the global horizontal irradiance (GHI), all in W/m2::

        GHI = DNI * cos(zenith) + DHI

    If both are missing, the Erbs model (pvlib's `irradiance.erbs`) splits the GHI.
    """
    from pvlib import irradiance, solarposition

    if isinstance(source, SyntheticWeather):
        context.synthetic(source.synthetic_label)
        weather = source.weather(context.clock)
    else:
        with prefix_errors("weather"):
            weather = context.weather(source)
    times, ghi, dni, dhi = weather.sun_times, weather.ghi_w_m2, weather.dni_w_m2, weather.dhi_w_m2
    sun = solarposition.get_solarposition(
        times, weather.latitude_deg, weather.longitude_deg, weather.altitude_m
    )
    zenith_deg, days = sun["apparent_zenith"].to_numpy(), times.day_of_year.to_numpy()
    extraterrestrial_w_m2 = irradiance.get_extra_radiation(days)
    if dni is None and dhi is None:
        dni = irradiance.erbs(ghi, zenith_deg, days)["dni"]
    elif dni is None:
        # Near the horizon cos(zenith) is almost 0, so a small error would give a huge DNI.
        beam = np.nan_to_num(irradiance.dni(ghi, dhi, zenith_deg))
        dni = np.minimum(beam, extraterrestrial_w_m2)
    if dhi is None:
        dhi = np.maximum(ghi - dni * np.cos(np.radians(zenith_deg)).clip(0.0), 0.0)
    return Sky(weather, zenith_deg, sun["azimuth"].to_numpy(), dni, dhi, extraterrestrial_w_m2)


def tracker_angles_deg(sky: Sky, tracker: Tracker) -> tuple[Array, Array]:
    """Return a tracker's tilt and azimuth (pvlib's `tracking.singleaxis`). It is flat at night."""
    from pvlib import tracking

    plane = tracking.singleaxis(
        sky.zenith_deg,
        sky.azimuth_deg,
        axis_azimuth=tracker.axis_azimuth_deg,
        max_angle=tracker.max_angle_deg,
        backtrack=True,
        gcr=tracker.ground_cover,
    )
    return np.nan_to_num(plane["surface_tilt"]), np.nan_to_num(plane["surface_azimuth"])
