"""The `wind` component: a wind farm."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cosim import (
    Appearance,
    Array,
    Context,
    InputError,
    Record,
    Series,
    Weibull,
    derived,
    key,
    read_only,
)

from ..key_checks import all_or_none, one_of, require_keys
from ..profiles import CurtailableGenerator, LossStages, cached, left_kwh, loss_metrics
from . import turbines as physics
from .curve_file import PowerCurveFile, read_power_curve
from .turbines import CURVES, PowerCurve, Turbine

_HEIGHT_KEYS = ("measured_height_m", "hub_height_m")
_SHEAR_KEYS = ("shear_exponent", "roughness_m")
_LOWEST_CUT_OUT_M_S = 20.0  # a power curve that ends below this speed may be incomplete


@attrs.frozen(kw_only=True)
class Wind(CurtailableGenerator):
    """A wind farm of identical turbines in rows.

    The measured wind speed v0 (m/s) is taken from its height h0 to the hub height h (m), and the
    turbine's power curve (kW) is read at that speed::

        v = v0 * (h / h0)^shear_exponent      or      v = v0 * ln(h / z0) / ln(h0 / z0)
        P = curve(v * (1 - wake_loss)^r * (density / 1.225)^(1/3)) * (1 - loss_share)

    z0 is the roughness length in m, r the number of running rows upwind, and the air density is in
    kg/m3. Source of the two wind profiles: windpowerlib's `wind_speed` module.
    """

    appearance = Appearance(colour="#35a7c2")
    turbine: Turbine | None = key("Name of a turbine whose power curve is bundled.", default=None)
    power_curve: PowerCurve | PowerCurveFile | None = key(
        "Power curve up to the cut-out speed: a list of [m/s, kW] pairs, or a file.",
        default=None,
        ge=0,
    )
    turbines: int = key("Number of turbines.", default=1, ge=0, size=True)
    rows: int = key(
        "Number of rows behind each other. The turbines are split evenly among them.",
        default=1,
        ge=1,
        le=100,
    )
    wake_loss: float = key(
        "Share of the wind speed that is lost in the wake of each row, 0 to 1.",
        default=0.0,
        ge=0,
        lt=1,
    )
    loss_share: float | None = key(
        "Share of the output lost to downtime, cables and other causes, 0 to 1. Default: no "
        "loss, with a note in the result.",
        default=None,
        ge=0,
        lt=1,
    )
    speed_m_s: Series | None = key(
        "Wind speed in m/s, at `measured_height_m`.", default=None, ge=0, le=75
    )
    weibull: Weibull | None = key(
        "Weibull distribution for synthetic wind speeds, in place of `speed_m_s`.", default=None
    )
    measured_height_m: float | None = key(
        "Height of the wind speeds above the ground, in m. Leave out both heights if the speeds "
        "are at hub height.",
        default=None,
        gt=0,
        le=500,
    )
    hub_height_m: float | None = key(
        "Hub height above the ground, in m.", default=None, gt=0, le=500
    )
    shear_exponent: float | None = key(
        "Wind shear exponent of the power law; about 0.14 on open land.", default=None, ge=0, le=1
    )
    roughness_m: float | None = key(
        "Roughness length in m, for the logarithmic wind profile.", default=None, gt=0, le=5
    )
    air_temperature_c: Series | None = key(
        "Air temperature in °C, for the air density.", default=None, ge=-90, le=70
    )
    hub_altitude_m: float | None = key(
        "Altitude of the hub above sea level in m, for the air density.",
        default=None,
        ge=-500,
        le=6000,
    )
    available_kw: Series = derived()
    rated_kw: float = derived()
    hub_m_s: Series = derived()
    stages_kw: LossStages = derived()  # the mean power of one turbine, after each loss

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        heights = {"measured_height_m": 10, "hub_height_m": 80}
        park = {"turbines": 4, "rows": 2, "wake_loss": 0.1, "roughness_m": 0.03, **heights}
        park["loss_share"] = 0.1
        air = {"air_temperature_c": 20, "hub_altitude_m": 900}
        return [
            {"turbine": "G58-0.85", "speed_m_s": 6, "shear_exponent": 0.14, **heights},
            {"turbine": "G87-2.0", "weibull": {"scale_m_s": 7, "shape": 2, "seed": 1}, **park},
            {"power_curve": [[3, 0], [12, 100], [25, 100]], "speed_m_s": 8, **air},
        ]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        curve = self._curve(context)
        wind = getattr(self, one_of(self, "speed_m_s", "weibull"))
        hub_m_s = context.cached(_hub_m_s, wind, self._height_factor())
        if self.speed_m_s is not None:
            context.cached(_check_height, self.speed_m_s, self.measured_height_m)
        stages_kw = self._stages_kw(context, curve, hub_m_s)
        context.cached(_check_cut_out, curve, hub_m_s)
        *_, each_kw = stages_kw.values()
        return {
            "available_kw": self.turbines * each_kw,
            "rated_kw": float(self.turbines * max(kw for _, kw in curve)),
            "hub_m_s": hub_m_s,
            "stages_kw": stages_kw,
        }

    def _stages_kw(self, context: Context, curve: PowerCurve, hub_m_s: Array) -> LossStages:
        """Return the mean power of one turbine that is left after each cause of loss."""
        density = physics.STANDARD_KG_M3
        kw = cached(context, physics.power_kw, curve, hub_m_s, density)
        stages = {"power curve in free wind": kw}
        if all_or_none(self, "air_temperature_c", "hub_altitude_m"):
            air = (self.air_temperature_c, self.hub_altitude_m)
            density = cached(context, physics.air_density_kg_m3, *air)
            stages["air density"] = kw = cached(context, physics.power_kw, curve, hub_m_s, density)
        if self.wake_loss and self.rows == 1:
            context.warn(
                "wake_loss has no effect on a wind farm of one row; set rows, or remove wake_loss"
            )
        elif self.wake_loss:
            wakes = (self.rows, self.wake_loss)
            stages["wakes"] = kw = cached(context, physics.rows_kw, curve, hub_m_s, density, *wakes)
        if self.loss_share:
            stages["other losses (loss_share)"] = kw * (1 - self.loss_share)
        return stages

    def _curve(self, context: Context) -> PowerCurve:
        """Return the checked power curve, whether it is bundled, listed or in a file."""
        one_of(self, "turbine", "power_curve")
        curve = CURVES[self.turbine] if self.turbine else self.power_curve or ()
        if isinstance(curve, PowerCurveFile):
            curve = context.cached(read_power_curve, curve)
        if len(curve) < 2:
            raise InputError("power_curve: needs two points or more, each [m/s, kW]")
        for number in range(1, len(curve)):
            if curve[number][0] <= curve[number - 1][0]:
                raise InputError(
                    f"power_curve[{number}]: {curve[number][0]:g} m/s comes after "
                    f"{curve[number - 1][0]:g} m/s; write [m/s, kW] pairs with ascending speeds"
                )
        if curve[-1][0] > 75:
            raise InputError(
                f"power_curve: ends at {curve[-1][0]:g} m/s; write the speed first, as [m/s, kW]"
            )
        return curve

    def _height_factor(self) -> float:
        """Return the wind speed at hub height over the measured one."""
        measured_m, hub_m = self.measured_height_m, self.hub_height_m
        given = [name for name in (*_HEIGHT_KEYS, *_SHEAR_KEYS) if getattr(self, name) is not None]
        if given:
            require_keys(self, _HEIGHT_KEYS, given[0])
        if measured_m is None or hub_m is None or (measured_m == hub_m and len(given) == 2):
            return 1.0
        one_of(self, *_SHEAR_KEYS)
        if self.roughness_m is None:
            return math.pow(hub_m / measured_m, self.shear_exponent or 0.0)
        if self.roughness_m >= min(measured_m, hub_m):
            raise InputError("roughness_m: must be below both heights; farmland is about 0.03")
        return math.log(hub_m / self.roughness_m) / math.log(measured_m / self.roughness_m)

    def summary(self, record: Record) -> Mapping[str, Any]:
        metrics = loss_metrics(left_kwh(self.stages_kw, self.turbines, record))
        metrics["mean_hub_speed_m_s"] = float(self.hub_m_s[record.span].mean())
        if self.loss_share is None and self.turbines:
            metrics["notes"] = [
                "the yield is gross of downtime, electrical and other losses, and real farms "
                "deliver less; set loss_share, such as 0.1, or 0 if there are no such losses"
            ]
        return metrics


def _check_height(context: Context, speed_m_s: Array, measured_m: float | None) -> None:
    """Check `measured_height_m` against the height that the data file states, if it states one."""
    stated_m = context.height_m(speed_m_s)
    if stated_m is None:
        return
    if measured_m is None:
        raise InputError(
            f"speed_m_s: the file gives the wind at {stated_m:g} m; add measured_height_m = "
            f"{stated_m:g}, hub_height_m and, unless the two are equal, shear_exponent "
            "(about 0.14 on open land) or roughness_m"
        )
    if abs(measured_m - stated_m) > 0.5:
        context.warn(
            f"speed_m_s: the file gives the wind at {stated_m:g} m, but measured_height_m = "
            f"{measured_m:g} is used; set measured_height_m to {stated_m:g}, unless the file is "
            "wrong"
        )


def _hub_m_s(context: Context, wind: Array | Weibull, factor: float) -> Array:
    if isinstance(wind, Weibull):
        context.synthetic(wind.synthetic_label)
        wind = wind.values(context.clock)
    return read_only(wind * factor)


def _check_cut_out(context: Context, curve: PowerCurve, hub_m_s: Array) -> None:
    """Warn of a power curve that seems to end at rated speed, as many data sheets do.

    The last point is taken as the cut-out speed, so stronger wind would produce nothing.
    """
    (_, before_kw), (last_m_s, last_kw) = curve[-2:]
    if last_m_s >= _LOWEST_CUT_OUT_M_S or not last_kw:
        return
    beyond_h = np.count_nonzero(hub_m_s > last_m_s) * context.clock.hours
    if beyond_h or last_kw > before_kw:
        context.warn(
            f"power_curve: ends at {last_m_s:g} m/s, which is taken as cut-out, so {beyond_h:,g} h "
            f"of stronger wind give nothing; add the real cut-out, such as [25, {last_kw:g}], or "
            f"[{last_m_s + 0.1:g}, 0] if the turbine does stop there"
        )
