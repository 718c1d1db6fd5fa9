"""Bundled power curves, wind shear, air density and wake losses."""

import math
from typing import Literal

import numpy as np

from cosim import Array

Turbine = Literal["G58-0.85", "G80-2.0", "G87-2.0", "G90-2.0"]
PowerCurve = tuple[tuple[float, float], ...]  # (m/s, kW)
STANDARD_KG_M3 = 1.225


def _curve(cut_out_m_s: float, *rising_kw: float) -> PowerCurve:
    """Build a curve from the powers at 1, 2, 3, ... m/s. The last power applies up to cut-out."""
    return (*enumerate(rising_kw, 1), (cut_out_m_s, rising_kw[-1]))


# fmt: off
CURVES: dict[Turbine, PowerCurve] = {
    "G58-0.85": _curve(21, 0, 0, 9.7, 31.2, 78.4, 148.2, 242.7, 368.8, 525.3, 695, 796.6, 835.9,
                       846.8, 849.3, 849.9, 850),
    "G80-2.0": _curve(25, 0, 0, 0, 66.3, 152, 280, 457, 690, 978, 1296, 1598, 1818, 1935, 1980,
                      1995, 1999, 2000),
    "G87-2.0": _curve(25, 0, 0, 0, 78.6, 181.2, 335.4, 549.8, 831.5, 1174.8, 1528.3, 1794.7,
                      1931.1, 1981, 1995.3, 1998.9, 1999.8, 2000),
    "G90-2.0": _curve(21, 0, 0, 21.3, 84.9, 197.3, 363.8, 594.9, 900.8, 1274.4, 1633, 1863, 1960.4,
                      1990.4, 1997.9, 1999.6, 1999.9, 2000),
}
# fmt: on


def air_density_kg_m3(temperature_c: Array, altitude_m: float) -> Array:
    """Return the density of dry air, an ideal gas whose pressure falls exponentially with height.

    With the temperature T in °C, and the altitude h in m::

        density = 1.225 * 288.15 / (T + 273.15) * exp(-h / 8435)
    """
    return STANDARD_KG_M3 * 288.15 / (temperature_c + 273.15) * math.exp(-altitude_m / 8435)


def power_kw(curve: PowerCurve, speed_m_s: Array, density_kg_m3: Array | float) -> Array:
    """Return one turbine's power, with its curve corrected for air density.

    Thin air raises the speed at which rated power is reached. The cut-out speed does not change::

        P = curve(v * (density / 1.225)^(1/3))

    This is the normalisation of IEC 61400-12-1, as the wind-profile library's documentation gives
    it.
    """
    speeds_m_s, powers_kw = np.array(curve, float).T
    corrected_m_s = speed_m_s * (density_kg_m3 / STANDARD_KG_M3) ** (1 / 3)
    running = speed_m_s <= speeds_m_s[-1]
    return np.where(running, np.interp(corrected_m_s, speeds_m_s, powers_kw, left=0.0), 0.0)


def rows_kw(
    curve: PowerCurve, speed_m_s: Array, density_kg_m3: Array | float, rows: int, wake_loss: float
) -> Array:
    """Return the mean power per turbine. Each running row slows the wind by `wake_loss`."""
    total_kw = np.zeros(len(speed_m_s))
    for _ in range(rows):
        row_kw = power_kw(curve, speed_m_s, density_kg_m3)
        total_kw += row_kw
        speed_m_s = np.where(row_kw > 0, speed_m_s * (1 - wake_loss), speed_m_s)
    return total_kw / rows
