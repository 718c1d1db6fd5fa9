"""Photovoltaics."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim import (
    Array,
    Context,
    File,
    InputError,
    Record,
    Series,
    SyntheticWeather,
    derived,
    key,
    read_only,
)

from ..choices import one_of, refuse, require
from ..generator import Source
from . import solar
from .solar import Tracker

_MODULE = {"derate": 0.83, "temperature_coefficient_per_c": -0.004, "noct_c": 45.0}
_PLANE = ("tilt_deg", "azimuth_deg", "tracker", "albedo")
_ALBEDO = 0.2


@attrs.frozen(kw_only=True)
class PV(Source):
    """A PV array, from its output per kW, the irradiance on it, or the weather.

    P = peak G / 1000 derate (1 + gamma (Tc - 25)), with Tc = Ta + (NOCT - 20) G / 800
    """

    peak_kw: float = key("DC power at standard conditions", ge=0, size=True)
    profile_pu: Series | None = key("output per kW of peak, after losses", default=None, ge=0, le=2)
    irradiance_w_m2: Series | None = key("on the array's plane", default=None, ge=0, le=2000)
    weather: File | SyntheticWeather | None = key("on the horizontal, with a site", default=None)
    air_temperature_c: Series | None = key(
        "with irradiance_w_m2, or in place of the weather's", default=None, ge=-90, le=70
    )
    tilt_deg: float | None = key("with weather; 0 is flat", default=None, ge=0, le=90)
    azimuth_deg: float | None = key(
        "90 is east, 180 south; default: towards the equator", default=None, ge=0, le=360
    )
    tracker: Tracker | None = key("single-axis, in place of tilt and azimuth", default=None)
    albedo: float | None = key(f"of the ground; default: {_ALBEDO}", default=None, ge=0, le=1)
    derate: float | None = key(
        f"share left after all losses but heat; default: {_MODULE['derate']}",
        default=None,
        gt=0,
        le=1,
    )
    temperature_coefficient_per_c: float | None = key(
        f"gamma, as a fraction; default: {_MODULE['temperature_coefficient_per_c']}",
        default=None,
        ge=-0.02,
        le=0,
    )
    noct_c: float | None = key(
        f"nominal operating cell temperature; default: {_MODULE['noct_c']:g}",
        default=None,
        ge=20,
        le=80,
    )
    inverter_kw: float | None = key("AC limit; default: none", default=None, ge=0)
    degradation_per_year: float = key("share of output lost each year", default=0.0, ge=0, le=0.1)
    available_kw: Series = derived()
    unclipped_kw: Series = derived()

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        site = {"synthetic": "weather", "seed": 1, "latitude_deg": 39.5, "longitude_deg": -0.4}
        return [
            {"peak_kw": 100, "profile_pu": 0.6, "inverter_kw": 50, "degradation_per_year": 0.005},
            {"peak_kw": 100, "irradiance_w_m2": 800, "air_temperature_c": 20, **_MODULE},
            {"peak_kw": 100, "weather": site, "tilt_deg": 30},
            {"peak_kw": 100, "weather": site, "tracker": {"max_angle_deg": 55}},
        ]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        chosen = one_of(self, "profile_pu", "irradiance_w_m2", "weather")
        if chosen == "profile_pu":
            refuse(self, ("air_temperature_c", *_MODULE, *_PLANE), chosen)
        power_kw = self.peak_kw * (
            self._output_pu(context) if self.profile_pu is None else self.profile_pu
        )
        if self.degradation_per_year:
            power_kw *= context.cached(_left, self.degradation_per_year)
        limited = power_kw if self.inverter_kw is None else np.minimum(power_kw, self.inverter_kw)
        return {"available_kw": limited, "unclipped_kw": power_kw}

    def _output_pu(self, context: Context) -> Array:
        sun_w_m2, air_c = self.irradiance_w_m2, self.air_temperature_c
        if self.weather is None:
            refuse(self, _PLANE, "irradiance_w_m2, which is already on the array's plane")
        else:
            if one_of(self, "tilt_deg", "tracker") == "tracker":
                refuse(self, ["azimuth_deg"], "tracker")
            plane = (getattr(self, name) for name in _PLANE)
            sun_w_m2 = context.cached(_on_plane_w_m2, self.weather, *plane)
            air_c = context.cached(_air_c, self.weather) if air_c is None else air_c
        if air_c is None and self.temperature_coefficient_per_c != 0.0:
            source = "irradiance_w_m2" if self.weather is None else "weather that has none"
            require(self, ["air_temperature_c"], source)
        module = (v if (own := getattr(self, n)) is None else own for n, v in _MODULE.items())
        return context.cached(_output_pu, sun_w_m2, 25.0 if air_c is None else air_c, *module)

    def summary(self, record: Record) -> Mapping[str, Any]:
        clipped_kwh = 0.0
        if self.inverter_kw is not None:
            clipped_kw = (self.unclipped_kw - self.available_kw)[record.span]
            clipped_kwh = record.energy_kwh(clipped_kw * record.online)
        return {"clipped_kwh": clipped_kwh, "degradation_per_year": self.degradation_per_year}


def _sky(context: Context, source: File | SyntheticWeather) -> solar.Sky:
    if isinstance(source, SyntheticWeather):
        context.synthetic(source.synthetic_label)
        return solar.sky_of(source.weather(context.clock))
    try:
        return solar.sky_of(context.weather(source))
    except InputError as error:
        raise InputError(*(f"weather: {line}" for line in error.args)) from None


def _air_c(context: Context, source: File | SyntheticWeather) -> Array | None:
    weather = context.cached(_sky, source).weather
    air_c = weather.air_temperature_c
    return None if air_c is None else read_only(weather.to_steps(air_c))


def _on_plane_w_m2(
    context: Context,
    source: File | SyntheticWeather,
    tilt_deg: float,
    azimuth_deg: float | None,
    tracker: Tracker | None,
    albedo: float | None,
) -> Array:
    sky = context.cached(_sky, source)
    latitude_deg = sky.weather.latitude_deg
    equator_deg = 180.0 if latitude_deg >= 0 else 0.0
    if azimuth_deg is None:
        azimuth_deg = equator_deg
    elif tilt_deg and abs(latitude_deg) > 23.5 and 135 < abs(azimuth_deg - equator_deg) < 225:
        context.warn(
            f"azimuth_deg = {azimuth_deg:g} turns a PV array away from the sun; "
            "0 is north and 180 south, unlike in PVGIS"
        )
    tilt, azimuth = solar.tracked(sky, tracker) if tracker else (tilt_deg, azimuth_deg)
    sun_w_m2 = solar.on_plane_w_m2(sky, tilt, azimuth, _ALBEDO if albedo is None else albedo)
    return read_only(sky.weather.light_to_steps(sun_w_m2))


def _output_pu(context: Context, *arguments: Any) -> Array:
    return read_only(solar.output_pu(*arguments))


def _left(context: Context, degradation_per_year: float) -> Array:
    """The share of output that is left: it falls on each anniversary of the run's start."""
    times = context.clock.times.tz_localize(None)
    years = np.zeros(len(times))
    for number in range(1, times[-1].year - times[0].year + 1):
        years += times >= times[0] + pd.DateOffset(years=number)
    return read_only((1 - degradation_per_year) ** years)
