"""EnergyPlus weather files. Hours 1 to 24 end their interval, in local standard time."""

import io
import re

import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import stamps, zones
from cosim.data.readers.data import Column, Data, Site
from cosim.data.readers.document import Document
from cosim.data.readers.formats.pvgis import USUAL_OFFSET_S
from cosim.data.readers.table import TYPICAL_YEAR

# pvlib's name: the unit, and the format's code for a missing value.
_COLUMNS = {
    "ghi": ("W/m2", 9999),
    "dni": ("W/m2", 9999),
    "dhi": ("W/m2", 9999),
    "temp_air": ("°C", 99.9),
    "wind_speed": ("m/s", 999),
}
_FIRST_LINE = 9
_WIND_HEIGHT_M = 10.0  # a weather station's standard mast


def read(document: Document) -> Data | None:
    if not re.match(r"location,.*design conditions,", document.head):
        return None
    from pvlib.iotools import read_epw

    frame, meta = read_epw(io.StringIO(document.text, newline=None))
    lines = np.arange(len(frame)) + _FIRST_LINE
    years, months, days, hours = (
        frame[name].to_numpy(int) for name in ("year", "month", "day", "hour")
    )
    if frame.index.has_duplicates:
        line = lines[frame.index.duplicated().argmax()]
        raise InputError(f"line {line}: repeats an hour; use a file with one row per hour")
    leap = bool(((months == 2) & (days == 29)).any())
    typical = len(set(years)) > 1 or (years[0] % 4 == 0 and not leap and len(frame) == 8760)
    if typical:
        years = np.full(len(frame), 2004 if leap else TYPICAL_YEAR)
    dates = np.array([stamps.day_number(*date) for date in zip(years, months, days, strict=True)])
    own, offset_s = zones.fixed(meta["TZ"] * HOUR_S), None
    if (meta["city"], meta["data_type"]) == ("unknown", "ECMWF/ERA"):
        document.note("an export of PVGIS, whose rows are UTC whatever zone it declares")
        stated = re.search(r"Time Offset \(h\): *(-?[\d.]+)", document.text[:3000])
        own = "UTC"
        offset_s = round(float(stated[1]) * HOUR_S) % HOUR_S if stated else USUAL_OFFSET_S
    zone = document.zone(own)
    start_s = zones.localize(dates * DAY_S + (hours - 1) * HOUR_S, zone)[0]
    if zones.MISSING in start_s or zones.MISSING in dates:
        raise InputError(f"has hours that do not exist in {zone}; remove timezone")
    columns = []
    for name, (unit, missing) in _COLUMNS.items():
        values = frame[name].to_numpy(float)
        values = np.where(values >= missing, np.nan, values)
        height_m = _WIND_HEIGHT_M if unit == "m/s" else None
        columns.append(Column(name, start_s, HOUR_S, values, unit, lines, height_m=height_m))
    site = Site(meta["latitude"], meta["longitude"], meta["altitude"])
    return Data("EPW weather", columns, str(zone), site, typical=typical, sun_offset_s=offset_s)
