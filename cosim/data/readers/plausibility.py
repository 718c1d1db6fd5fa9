"""Checks of a series that can be read, but whose values or options suggest a mistake."""

import datetime as dt
from collections.abc import Iterator

import attrs
import numpy as np

from cosim.base.clock import DAY_S, HOUR_S, Array, Clock
from cosim.data.readers import units, zones
from cosim.data.readers.assembly import only_rises
from cosim.data.readers.conventions import UTC_OFFSETS, FileConventions, describe
from cosim.data.readers.data_types import Data, Ints, Site
from cosim.data.readers.dataset import ColumnParts
from cosim.data.readers.interval_series import IntervalSeries

# Values outside these ranges do not occur in Iberia. The market caps prices.
_RANGES = {
    "EUR/MWh": (-1000.0, 10_000.0, "check the unit and the decimal mark"),
    "W/m2": (-20.0, 1600.0, "check the unit"),
    "°C": (-60.0, 65.0, 'if it is in kelvin or Fahrenheit, set unit = "K" or "F"'),
    "m/s": (0.0, 60.0, 'if it is in km/h, set unit = "km/h"'),
    "pu": (-0.1, 1.5, 'if it is a percentage, set unit = "%"'),
}
# Values that never exceed this number are probably in the other unit. In .xls, 50 % is 0.5.
_TOO_SMALL = {"EUR/MWh": (0.999, "EUR/kWh"), "W/m2": (2, "kW/m2"), "pu": (0.01, "pu")}
_NO_DATA_CODES = (-999.0, -999.9, -9999.0, -99999.0, 99999.0, 999999.0)
# How far below zero night-time consumption or a sensor's offset can take each key: an amount in
# the key's unit, plus a share of the file's highest value. The last entry is the unit of energy.
NIGHT_DRAW = {
    "available_kw": (0.0, 0.02, "kWh"),
    "profile_pu": (0.02, 0.0, "kWh/kWp"),
    **dict.fromkeys(("irradiance_w_m2", "ghi_w_m2", "dni_w_m2", "dhi_w_m2"), (20.0, 0.0, "Wh/m2")),
}


def checked_conventions(
    series: IntervalSeries, data: Data, parts: ColumnParts, key: str
) -> list[FileConventions]:
    """Return how a column is read for `key`, and warn of options that had no effect.

    There are several records only if the files of a pattern differ.
    """
    source, head, wanted = series.source, parts.head, units.unit_of(key)
    if source.timezone and data.zone not in (UTC_OFFSETS, str(zones.find(source.timezone))):
        series.warn(f"timezone has no effect, as the times are in {data.zone}; remove timezone")
        source = attrs.evolve(source, timezone=None)
    if source.label not in (None, head.label):
        series.warn(
            f'label = "{source.label}" has no effect, because the file fixes the intervals of its '
            "values; remove label"
        )
    named = units.in_header(source.file.rpartition("/")[2].rpartition(".")[0])
    is_assumed = not source.unit and not all(part.unit for part in parts.values())
    if is_assumed and (change := units.conversion(named, wanted)) and change.factor != 1:
        series.warn(
            f"the file states no unit, so {wanted} is assumed, but its file name says {named}; "
            f'set unit = "{named}" or "{wanted}"'
        )
    ways = dict.fromkeys((part.unit, part.label, part.bases) for part in parts.values())
    return [describe(source, head.name, key, data.zone, *way) for way in ways]


def value_warnings(series: IntervalSeries, key: str, site: Site | None) -> Iterator[str]:
    """Yield warnings about values that are out of range, look like codes or have a wrong unit."""
    series, source = series.known(), series.source
    values, unit = series.values, units.unit_of(key)
    if not len(values):
        return

    def at(row: int | np.intp) -> str:
        return f"{series.where(row)}: {values[row]:g} {unit} at {series.when(series.start_s[row])}"

    peak = np.abs(values).argmax()
    low, high, remedy = _RANGES.get(unit, (-np.inf, np.inf, ""))
    if (marked := np.isin(values, _NO_DATA_CODES)).any():
        yield f"{at(marked.argmax())} looks like a code for no data; if so, empty the cell"
    elif (outside := (values < low) | (values > high)).any():
        yield f"{at(outside.argmax())} is not plausible; {remedy}"
    ceiling, likely = _TOO_SMALL.get(unit, (0, ""))
    if source.unit is None and 0 < abs(values[peak]) <= ceiling:
        yield (
            f"{at(peak)} is the highest value, so these look like {likely}; "
            f'set unit = "{likely}", or state their unit if they are right'
        )
    if source.unit is None and unit == "m/s" and len(values) >= 168 and values.mean() > 14:
        yield f"{source.file}: a mean wind of {values.mean():.1f} m/s looks like km/h; set unit"
    if unit == "kW" and source.running_total is None:
        long_rise = len(values) >= 200 and (np.diff(values) >= 0).all() and len(set(values)) > 100
        if long_rise or only_rises(values):
            yield (
                f"{at(0)} starts values that only rise, like a meter's running total; "
                'if so, set running_total = true, and unit to "kWh" or the like'
            )
    if unit == "W/m2" or key == "profile_pu":
        hours = hours_after_solar_noon((series.start_s + series.end_s) // 2, site, series.zone)
        lit = values > max(0.05 * abs(values[peak]), 10 if unit == "W/m2" else 0.02)
        lit &= (np.abs(hours) > 9.5) & (series.end_s - series.start_s <= HOUR_S)
        if lit.any() and (site is None or abs(site.latitude_deg) < 58):
            yield f"{at(lit.argmax())} is sunlight at night; check timezone and the column"


def without_night_draw(series: IntervalSeries, key: str, clock: Clock) -> IntervalSeries:
    """Set small negative values to zero: a plant's own use at night, or a sensor's offset."""
    least, share, unit = NIGHT_DRAW.get(key, (0.0, 0.0, ""))
    peak = np.nanmax(series.values, initial=0.0)
    small = (series.values < 0) & (series.values >= -least - share * peak)
    first_s, last_s = clock.edges_s[[0, -1]]
    hours = (series.end_s.clip(first_s, last_s) - series.start_s.clip(first_s, last_s)) / HOUR_S
    if amount := -(series.values * hours)[small].sum():
        series.warn(
            "values a little below zero, as at night, are taken as zero: "
            f"{amount:.3g} {unit} in {hours[small].sum():g} h"
        )
    return attrs.evolve(series, values=np.where(small, 0.0, series.values))


def hours_after_solar_noon(times_s: Ints, site: Site | None, zone: dt.tzinfo = dt.UTC) -> Array:
    """Return roughly how many hours after solar noon each time lies."""
    if site is None:  # Iberian clocks run about an hour ahead of the sun
        solar_s = zones.to_local_s(times_s, zone) - float(HOUR_S)
    else:
        solar_s = times_s + site.longitude_deg / 360 * DAY_S
    return np.asarray(solar_s % DAY_S / HOUR_S - 12)


def check_solar_noon(series: IntervalSeries, site: Site) -> None:
    """Warn if weeks of horizontal irradiance are not centred on solar noon."""
    days = (series.end_s - series.start_s).sum() / DAY_S
    if days >= 28 and series.values.sum() > 0:
        hours = hours_after_solar_noon((series.start_s + series.end_s) // 2, site)
        shift_h = np.average(hours, weights=series.values)
        # The equation of time moves solar noon by up to 16 minutes, but cancels out over a year.
        if abs(shift_h) > (0.35 if days >= 360 else 0.75):
            series.warn(
                f"the sunshine centres {abs(shift_h):.1f} h {'after' if shift_h > 0 else 'before'} "
                f"solar noon at longitude {site.longitude_deg:g}; check timezone and the site, or "
                'set label to "start" or "end" if the values are means over the interval after or '
                "before their timestamp"
            )
