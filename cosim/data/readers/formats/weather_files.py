"""Read the weather files of Open-Meteo and renewables.ninja, and the formats EPW and TMY3.

pvlib parses EPW and TMY3. Their hours 1 to 24 end their interval, in standard time.
"""

import io
import itertools
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import cell_grid, checks, preamble, timestamps, zones
from cosim.data.readers.conventions import FILE, Bases
from cosim.data.readers.data_types import Column, Data, Ints, Site
from cosim.data.readers.document import Document
from cosim.data.readers.formats.pvgis import USUAL_OFFSET_S
from cosim.data.readers.plausibility import hours_after_solar_noon
from cosim.data.readers.publisher import declared
from cosim.data.readers.table import read_table
from cosim.data.readers.table_layout import find_table
from cosim.data.readers.text import normalise_text

_PLACE = ("latitude", "longitude", "elevation", "utc_offset_seconds")
_NINJA_MARK = r"^\W*(renewables\.ninja|time\W+local time\W+electricity)"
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


def read_open_meteo(document: Document) -> Data | None:
    """Return the weather in an Open-Meteo file, or None for another format."""
    if "utc offset seconds" not in document.head:
        return None
    cells, place = _meteo_json(document.json) if document.json else _meteo_csv(document.grid)
    *position, offset_s = (float(str(place[name]).replace(",", ".")) for name in _PLACE)
    site, zone = Site(*position), zones.fixed(offset_s / HOUR_S)
    publisher = attrs.evolve(declared()["open_meteo"], label=document.options.label or "start")
    table = find_table(attrs.evolve(cells, notes=[f"time zone: {zone}"]))
    data = read_table(document, publisher, table)
    # An instantaneous column keeps its alias only if the file has no column of means.
    means = [one.aliases for one in data.columns if "instant" not in one.name]
    rivals = [one for one in data.columns if "instant" in one.name and one.aliases in means]
    columns = [attrs.evolve(one, aliases=()) if one in rivals else one for one in data.columns]
    if document.options.label in (None, "start"):
        columns = [_shift_radiation(column, site) for column in columns]
    return attrs.evolve(data, columns=columns, site=site)


def _meteo_json(content: dict[str, Any]) -> tuple[cell_grid.CellGrid, dict[str, Any]]:
    block = "minutely_15" if "minutely_15" in content else "hourly"
    if block not in content:
        raise InputError("the file has no hourly values; ask Open-Meteo for hourly variables")
    stated = content[f"{block}_units"]
    columns = {f"{name} ({stated[name]})": values for name, values in content[block].items()}
    return cell_grid.from_columns(columns), content


def _meteo_csv(cells: cell_grid.CellGrid) -> tuple[cell_grid.CellGrid, dict[str, Any]]:
    top = next(n for n, (_, row) in enumerate(cells.rows) if "latitude" in map(normalise_text, row))
    rows = cells.rows[top:]
    names = [normalise_text(name).replace(" ", "_") for name in rows[0][1]]
    if "location_id" in names:
        raise InputError("the file holds several places; ask Open-Meteo for one")
    # Blocks of current, hourly and daily values follow each other: take the longest.
    firsts = [n for n, (_, row) in enumerate(rows) if normalise_text(row[0]) == "time"]
    block = max((rows[a:b] for a, b in itertools.pairwise([*firsts, len(rows)])), key=len)
    return attrs.evolve(cells, rows=block), dict(zip(names, rows[1][1], strict=False))


def _shift_radiation(column: Column, site: Site) -> Column:
    """Shift radiation back by one interval, as each value is the mean before its timestamp."""
    if column.unit != "W/m2" or not re.search("radiation|irradiance", normalise_text(column.name)):
        return column
    if "instant" in normalise_text(column.name):
        return column.sampled()
    # The shift leaves the last interval without a value. In the middle of the night it is zero.
    last = column.start_s.argmax()
    after_s = column.start_s[[last]]
    hours = hours_after_solar_noon(after_s + column.length_s[last] // 2, site)
    column = attrs.evolve(column, label="end")
    start_s = column.start_s - column.length_s
    if column.values[last] != 0 or abs(hours[0]) < 8:
        return attrs.evolve(column, start_s=start_s)
    longer = column.take(np.append(np.arange(len(start_s)), last))
    return attrs.evolve(longer, start_s=np.append(start_s, after_s))


def read_ninja(document: Document) -> Data | None:
    """Return the series in a renewables.ninja file, or None for another format."""
    head = document.head
    if not re.search(_NINJA_MARK, head):
        return None
    data = read_table(document, declared()["ninja"])
    settings = [head.replace('"', "")]  # A comment holds the settings as JSON.
    columns = []
    for column in data.columns:
        name = normalise_text(column.name)
        stated = re.search(rf"\b{re.escape(name)} in ([^,;\"# ]+(?: c\b)?)", head)
        unit = column.unit or (stated[1] if stated else "")
        rated_kw = preamble.number("capacity", settings) if name == "electricity" else None
        height_m = preamble.number("height", settings) if name == "wind speed" else None
        columns.append(attrs.evolve(column, unit=unit, rated_kw=rated_kw, height_m=height_m))
    title = f"renewables.ninja {'wind' if re.search('turbine|ninja wind', head) else 'series'}"
    return attrs.evolve(data, title=title, columns=columns, site=preamble.site(settings))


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
    data = _station_data(document, "EPW weather", frame, meta, local_s, line=9)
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
    return _station_data(document, "TMY3 weather", frame, meta, local_s, line=rows[2][0])


def _station_data(
    document: Document, title: str, frame: Any, meta: Any, local_s: Ints, line: int
) -> Data:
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
