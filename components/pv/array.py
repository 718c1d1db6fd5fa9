"""The `pv` component: a photovoltaic array and its inverter."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cosim import (
    Appearance,
    Array,
    Context,
    File,
    Record,
    Series,
    SyntheticWeather,
    derived,
    key,
    read_only,
)

from ..key_checks import one_of, reject_keys, require_keys
from ..profiles import CurtailableGenerator, LossStages, cached, left_kwh, loss_metrics
from . import electrical
from .plane_of_array import ALBEDO, Mounting, stages_w_m2
from .solar import Tracker, weather_series

_AIR_KEYS = ("air_temperature_c", "wind_cooling", "wind_m_s")
_ELECTRICAL_KEYS = ("derate", "temperature_coefficient_per_c", "noct_c", "inverter_efficiency")
_MOUNTING_KEYS = tuple(attrs.fields_dict(Mounting))
_GAMMA_PER_C, _NOCT_C = -0.004, 45.0
_DERATE, _DERATE_FOR_REFLECTION, _DERATE_FOR_INVERTER = 0.83, 0.97, 0.96


@attrs.frozen(kw_only=True)
class PV(CurtailableGenerator):
    """A photovoltaic (PV) array, given by its output per kW, its irradiance or the weather.

    The DC power comes from the PVWatts model, and the cell temperature from the Ross model, which
    uses the nominal operating cell temperature (NOCT)::

        P  = peak_kw * G / 1000 * derate * (1 + gamma * (Tc - 25))
        Tc = Ta + (NOCT - 20) * G / 800

    P is in kW, the plane-of-array irradiance G in W/m2, the temperature coefficient gamma in 1/°C,
    and the cell and air temperatures Tc and Ta in °C. Source: pvlib's documentation of
    `pvsystem.pvwatts_dc` and `temperature.ross`.
    """

    appearance = Appearance(colour="#eeae1b")
    peak_kw: float = key("DC power at standard test conditions, in kW (kWp).", ge=0, size=True)
    profile_pu: Series | None = key(
        "Output per kW of peak power, after all losses.", default=None, ge=0, le=2
    )
    irradiance_w_m2: Series | None = key(
        "Plane-of-array irradiance in W/m2.", default=None, ge=0, le=2000
    )
    weather: File | SyntheticWeather | None = key(
        "Weather file or synthetic weather, with horizontal irradiance and the site's location.",
        default=None,
    )
    air_temperature_c: Series | None = key(
        "Air temperature in °C. Default: that of `weather`.", default=None, ge=-90, le=70
    )
    tilt_deg: float | None = key(
        "Tilt from the horizontal in degrees. Needs `weather`.", default=None, ge=0, le=90
    )
    azimuth_deg: float | None = key(
        "Azimuth in degrees: 90 is east and 180 is south. Default: facing the equator.",
        default=None,
        ge=0,
        le=360,
    )
    tracker: Tracker | None = key(
        "Single-axis tracker, in place of tilt and azimuth.", default=None
    )
    ground_cover: float | None = key(
        "Ground cover ratio (GCR) of fixed rows: a row's sloping width over the row pitch. "
        "Default: one unshaded row.",
        default=None,
        ge=0.01,
        le=1,
    )
    bifaciality: float | None = key(
        "Bifaciality factor: the rear's efficiency over the front's, 0 to 1.",
        default=None,
        ge=0,
        le=1,
    )
    reflection_by_angle: bool | None = key(
        "Whether to model reflection by the angle of incidence (IAM).", default=None
    )
    albedo: float | None = key(
        f"Albedo of the ground, 0 to 1. Default: {ALBEDO}.", default=None, ge=0, le=1
    )
    derate: float | None = key(
        "Share of the output left after the system losses that no other key models. Default: "
        f"{_DERATE}, or more if reflection or the inverter is modelled.",
        default=None,
        gt=0,
        le=1,
    )
    temperature_coefficient_per_c: float | None = key(
        f"Temperature coefficient of power, as a fraction per °C. Default: {_GAMMA_PER_C}.",
        default=None,
        ge=-0.02,
        le=0,
    )
    noct_c: float | None = key(
        f"Nominal operating cell temperature (NOCT) in °C. Default: {_NOCT_C:g}.",
        default=None,
        ge=20,
        le=80,
    )
    wind_cooling: bool | None = key(
        "Whether the wind speed affects the cell temperature.", default=None
    )
    wind_m_s: Series | None = key(
        "Wind speed at 10 m in m/s, for `wind_cooling`. Default: that of `weather`.",
        default=None,
        ge=0,
        le=75,
    )
    inverter_kw: float | None = key(
        "AC limit of the inverter in kW. Default: no limit.", default=None, ge=0
    )
    dc_ac_ratio: float | None = key(
        "DC/AC ratio: `peak_kw` over the inverter's limit, in place of `inverter_kw`.",
        default=None,
        ge=0.5,
        le=5,
    )
    inverter_efficiency: float | None = key(
        "Inverter efficiency at full load; it is lower in weak light. Default: included in "
        "`derate`.",
        default=None,
        ge=0.5,
        le=1,
    )
    degradation_per_year: float | None = key(
        "Share of the output that is lost each year. The default is the rate in [economics].",
        default=None,
        ge=0,
        le=0.1,
    )
    available_kw: Series = derived()
    dc_kw: Series = derived()
    light_w_m2: LossStages = derived()  # The irradiance after each optical gain or loss.
    stages_pu: LossStages = derived()  # The power per kW of peak after each later loss.

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        site = {"synthetic": "weather", "seed": 1, "latitude_deg": 39.5, "longitude_deg": -0.4}
        module = {"derate": 0.83, "temperature_coefficient_per_c": -0.004, "noct_c": 45.0}
        rows = {"ground_cover": 0.4, "bifaciality": 0.7, "reflection_by_angle": True}
        inverter = {"dc_ac_ratio": 1.3, "inverter_efficiency": 0.97}
        return [
            {"peak_kw": 100, "profile_pu": 0.6, "inverter_kw": 50, "degradation_per_year": 0.005},
            {"peak_kw": 100, "irradiance_w_m2": 800, "air_temperature_c": 20, **module},
            {"peak_kw": 100, "weather": site, "tilt_deg": 30},
            {"peak_kw": 100, "weather": site, "tracker": {"max_angle_deg": 55}},
            {"peak_kw": 100, "weather": site, "tilt_deg": 25, **rows, **inverter},
        ]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        self._check_keys()
        light_w_m2 = self._light_w_m2(context)
        if self.profile_pu is None:
            stages_pu = self._stages_pu(context, [*light_w_m2.values()][-1])
        else:
            stages_pu = {"output of the profile": self.profile_pu}
        dc_kw = self.peak_kw * [*stages_pu.values()][-1]
        if self.degradation_per_year:
            dc_kw *= context.cached(_degradation_factor, self.degradation_per_year)
        return {"light_w_m2": light_w_m2, "stages_pu": stages_pu, **self._through_inverter(dc_kw)}

    def _check_keys(self) -> None:
        """Check that exactly one kind of input is given, and only keys that apply to it."""
        chosen = one_of(self, "profile_pu", "irradiance_w_m2", "weather")
        if chosen == "profile_pu":
            reject_keys(self, (*_AIR_KEYS, *_ELECTRICAL_KEYS, *_MOUNTING_KEYS), chosen)
        elif chosen == "irradiance_w_m2":
            reject_keys(self, _MOUNTING_KEYS, f"{chosen}, which is already on the array's plane")
        elif one_of(self, "tilt_deg", "tracker") == "tracker":
            reject_keys(self, ["azimuth_deg"], "tracker")
            reject_keys(self, ["ground_cover"], "tracker, which has its own tracker.ground_cover")
        elif self.bifaciality:
            require_keys(
                self, ["ground_cover"], "bifaciality, as rows shade the ground behind them"
            )
        if self.wind_cooling is None:
            reject_keys(self, ["wind_m_s"], "wind_cooling left out")
        if self.dc_ac_ratio is not None:
            one_of(self, "inverter_kw", "dc_ac_ratio")
        elif self.inverter_efficiency is not None:
            require_keys(self, ["inverter_kw"], "inverter_efficiency, unless dc_ac_ratio is given")

    def _light_w_m2(self, context: Context) -> LossStages:
        if self.irradiance_w_m2 is not None:
            return {"sun on the array": self.irradiance_w_m2}
        if self.weather is None:
            return {}
        mounting = Mounting(**{name: getattr(self, name) for name in _MOUNTING_KEYS})
        return context.cached(stages_w_m2, self.weather, mounting)

    def _stages_pu(self, context: Context, sun_w_m2: Array) -> LossStages:
        """Return the DC power per kW of peak that is left after heat and after the derate."""
        air_c, wind_m_s, source = self.air_temperature_c, self.wind_m_s, "irradiance_w_m2"
        if self.weather is not None:
            source = "weather that has none"
            if air_c is None:
                air_c = context.cached(weather_series, self.weather, "air_temperature_c")
            if wind_m_s is None and self.wind_cooling:
                wind_m_s = context.cached(weather_series, self.weather, "wind_m_s")
        if air_c is None and self.temperature_coefficient_per_c != 0.0:
            require_keys(self, ["air_temperature_c"], source)
        if wind_m_s is None and self.wind_cooling:
            require_keys(self, ["wind_m_s"], f"wind_cooling and {source}")
        air_c, noct_c = 25.0 if air_c is None else air_c, _or_default(self.noct_c, _NOCT_C)
        wind_m_s = wind_m_s if self.wind_cooling else None
        cell_c = cached(context, electrical.cell_c, sun_w_m2, air_c, noct_c, wind_m_s)
        gamma_per_c = _or_default(self.temperature_coefficient_per_c, _GAMMA_PER_C)
        dc_pu = cached(context, electrical.dc_pu, sun_w_m2, cell_c, gamma_per_c)
        return {"heat": dc_pu, "other losses (derate)": self._derate() * dc_pu}

    def _derate(self) -> float:
        """Return the derate. Its default leaves out losses that other keys already model."""
        default = _DERATE
        if self.reflection_by_angle:
            default /= _DERATE_FOR_REFLECTION
        if self.inverter_efficiency is not None:
            default /= _DERATE_FOR_INVERTER
        return _or_default(self.derate, default)

    def _limit_kw(self) -> float | None:
        """Return the inverter's AC limit, or None if there is none."""
        return self.inverter_kw if self.dc_ac_ratio is None else self.peak_kw / self.dc_ac_ratio

    def _through_inverter(self, dc_kw: Array) -> dict[str, Array]:
        """Return the derived fields `dc_kw` and `available_kw` for this DC power."""
        if (limit_kw := self._limit_kw()) is None:
            return {"dc_kw": dc_kw, "available_kw": dc_kw}
        available_kw = electrical.ac_kw(dc_kw, limit_kw, self.inverter_efficiency)
        return {"dc_kw": dc_kw, "available_kw": available_kw}

    def with_output_share(self, share: Array) -> Mapping[str, Any]:
        return self._through_inverter(self.dc_kw * share)

    def summary(self, record: Record) -> Mapping[str, Any]:
        metrics = {"clipped_kwh": 0.0, "degradation_per_year": self.degradation_per_year}
        left = left_kwh(self.light_w_m2, self.peak_kw / 1000, record)
        left |= left_kwh(self.stages_pu, self.peak_kw, record)
        dc_kw = self.dc_kw[record.span]
        dc_kwh = record.energy_kwh(dc_kw)
        if not math.isclose(dc_kwh, [*left.values()][-1]):
            left["ageing"] = dc_kwh
        limit_kw = self._limit_kw()
        if limit_kw is not None:
            taken_kw = electrical.inverter_input_kw(dc_kw, limit_kw, self.inverter_efficiency)
            metrics["inverter_kw"] = limit_kw
            metrics["clipped_kwh"] = record.energy_kwh((dc_kw - taken_kw) * record.online)
            left["clipping"] = record.energy_kwh(taken_kw)
        if self.inverter_efficiency is not None:
            left["inverter"] = record.energy_kwh(self.available_kw[record.span])
        return metrics | loss_metrics(left)


def _or_default(value: float | None, default: float) -> float:
    return default if value is None else value


def _degradation_factor(context: Context, degradation_per_year: float) -> Array:
    """Return the share of the output that is left. It falls on each anniversary of the start."""
    years = np.searchsorted(context.clock.anniversaries, np.arange(context.clock.steps), "right")
    return read_only((1 - degradation_per_year) ** years)
