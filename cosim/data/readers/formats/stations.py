"""Read EPW and TMY3 weather with pvlib. Hours 1 to 24 end their interval, in standard time."""

import io
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import checks, timestamps, zones
from cosim.data.readers.conventions import FILE, Bases
from cosim.data.readers.data_types import Column, Data, Ints, Site
from cosim.data.readers.document import Document
from cosim.data.readers.formats.pvgis import USUAL_OFFSET_S
from cosim.data.readers.text import normalise_text

# pvlib's name: the unit, EPW's code for a missing value, TMY3's name, and the height in m.
_COLUMNS = {
    "ghi": ("W/m2", 9999, "GHI (W/m^2)", None),
    "dni": ("W/m2", 9999, "DNI (W/m^2)", None),
    "dhi": ("W/m2", 9999, "DHI (W/m^2)", None),
    "temp_air": ("°C", 99.9, "Dry-bulb (C)", None),
    "wind_speed": ("m/s", 999, "Wspd (m/s)", 10.0),
}
_TMY3_MISSING = -9900
_BASES = Bases(timezone=FILE)


def read_epw(document: Document) -> Data | None:
    """Return the weather in an EnergyPlus (EPW) file, or None for another format."""
    if not re.match(r"location,.*design conditions,", document.head):
        return None
    from pvlib import iotools

    frame, meta = iotools.read_epw(io.StringIO(document.text, newline=None))
    offset_s = None
    if (meta["city"], meta["data_type"]) == ("unknown", "ECMWF/ERA"):
        document.note("an export of PVGIS, whose rows are UTC whatever zone it declares")
        stated = re.search(r"Time Offset \(h\): *(-?[\d.]+)", document.text[:3000])
        meta["TZ"] = 0
        offset_s = round(float(stated[1]) * HOUR_S) % HOUR_S if stated else USUAL_OFFSET_S
    local_s = zones.epoch_seconds(pd.DatetimeIndex(frame.index).tz_localize(None))
    data = _build(document, "EPW weather", frame, meta, local_s, line=9)
    return attrs.evolve(data, sun_offset_s=offset_s)


def read_tmy3(document: Document) -> Data | None:
    """Return the weather in a TMY3 file, or None for another format."""
    if not re.search(r"\d\W+date \(mm/dd/yyyy\)\W+time \(hh:mm\)\W.*\bghi \(w", document.head):
        return None
    from pvlib import iotools

    # The station's line, the header and the data, as they were before a spreadsheet saved them.
    rows = [row for row in document.grid.rows if re.match(r"\d|date \(", normalise_text(row[1][0]))]
    text = "\n".join(",".join(cell.replace(",", ".") for cell in cells) for _, cells in rows)
    frame, meta = iotools.read_tmy3(io.StringIO(text))
    # pvlib's own index moves the end of 28 February in a leap year.
    days, hours = frame.iloc[:, 0], frame.iloc[:, 1].str.partition(":")[0].to_numpy(int)
    local_s = zones.epoch_seconds(pd.DatetimeIndex(days)) + (hours - 1) * HOUR_S
    return _build(document, "TMY3 weather", frame, meta, local_s, line=rows[2][0])


def _build(document: Document, title: str, frame: Any, meta: Any, local_s: Ints, line: int) -> Data:
    lines, days = range(line, line + len(frame)), local_s // DAY_S
    cause = "the row repeats an hour; use a file with one row per hour"
    checks.raise_for_first_row(pd.Index(local_s).duplicated(), lines, cause)
    years = days.astype("datetime64[D]").astype("datetime64[Y]")
    typical = len(set(years)) > 1 or (len(frame) == 8760 and np.ptp(days) > 364)
    if typical:
        local_s = timestamps.as_one_year(days) * DAY_S + local_s % DAY_S
    zone = document.zone(zones.fixed(meta["TZ"]))
    start_s = zones.localize(local_s, zone)[0]
    if zones.MISSING in start_s:
        raise InputError(f"the file has hours that do not exist in {zone}; remove timezone")
    columns = []
    for name in frame.filter(_COLUMNS):
        (unit, missing, alias, height_m), values = _COLUMNS[name], frame[name].to_numpy(float)
        values = np.where((values >= missing) | (values == _TMY3_MISSING), np.nan, values)
        column = Column(name, start_s, HOUR_S, values, unit, lines, (alias, alias.split(" (")[0]))
        columns.append(attrs.evolve(column, height_m=height_m, label="end", bases=_BASES))
    site = Site(meta["latitude"], meta["longitude"], meta["altitude"])
    return Data(title, columns, str(zone), site, typical=bool(typical))
