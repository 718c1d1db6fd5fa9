"""Open-Meteo's weather, as CSV or JSON.

Its times keep one offset from UTC all year, and radiation is the mean of the interval before,
unless its name ends in `_instant`.
"""

import datetime as dt
import re

import attrs
import numpy as np

from cosim.base.clock import HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import plausible, units, zones
from cosim.data.readers.data import Column, Data, Site
from cosim.data.readers.document import Document
from cosim.data.readers.grid import Grid, cell_of
from cosim.data.readers.layout import Table, find_table
from cosim.data.readers.publisher import Publisher
from cosim.data.readers.table import read_table
from cosim.data.readers.text import plain

_ALIASES = {
    "shortwave radiation": "ghi",
    "direct normal irradiance": "dni",
    "diffuse radiation": "dhi",
    "temperature 2m": "air temperature",
    "wind speed 10m": "wind speed",
    "windspeed 10m": "wind speed",
}
_PLACE = ("latitude", "longitude", "elevation", "utc_offset_seconds")


def read(document: Document) -> Data | None:
    if "utc offset seconds" not in document.head:
        return None
    table, place = _from_json(document) if document.json else _from_csv(document)
    latitude, longitude, altitude, offset_s = (
        float(place[name].replace(",", ".")) for name in _PLACE
    )
    site = Site(latitude, longitude, altitude)
    publisher = Publisher("Open-Meteo weather", zone=zones.fixed(offset_s / HOUR_S), label="start")
    data = read_table(document, publisher, table)
    columns = [_named(column, data) for column in data.columns]
    if document.options.label in (None, "start"):
        columns = [_timed(column, site) for column in columns]
    return attrs.evolve(data, columns=columns, site=site)


def _from_json(document: Document) -> tuple[Table, dict[str, str]]:
    content = document.json
    block = next((name for name in ("minutely_15", "hourly") if name in content), None)
    if block is None:
        raise InputError("has no hourly values; ask Open-Meteo for hourly variables")
    stated = content[f"{block}_units"]
    names = [name if name == "time" else f"{name} ({stated[name]})" for name in content[block]]
    columns = [[cell_of(value) for value in values] for values in content[block].values()]
    table = Table(names, columns, [0] * len(columns[0]), [], ",")
    return table, {name: str(content[name]) for name in _PLACE}


def _from_csv(document: Document) -> tuple[Table, dict[str, str]]:
    rows = document.grid.rows
    rows = rows[next(n for n, (_, cells) in enumerate(rows) if "latitude" in map(plain, cells)) :]
    names = [plain(name).replace(" ", "_") for name in rows[0][1]]
    if "location_id" in names:
        raise InputError("holds several places; ask Open-Meteo for one")
    # Blocks of current, hourly and daily values follow each other: take the longest.
    firsts = [n for n, (_, cells) in enumerate(rows) if plain(cells[0]) == "time"]
    block = max((rows[a:b] for a, b in zip(firsts, [*firsts[1:], None], strict=True)), key=len)
    return find_table(Grid(block, document.grid.delimiter)), dict(
        zip(names, rows[1][1], strict=False)
    )


def _named(column: Column, data: Data) -> Column:
    """With the alias that weather is found by; an instant has it only where there is no mean."""
    name = units.without_unit(column.name)
    mean = name.removesuffix(" instant")
    rival = mean != name and any(units.without_unit(one.name) == mean for one in data.columns)
    if mean not in _ALIASES or rival:
        return column
    return attrs.evolve(column, aliases=(_ALIASES[mean],))


def _timed(column: Column, site: Site) -> Column:
    name = units.without_unit(column.name)
    if column.unit != "W/m2" or not re.search("radiation|irradiance", name):
        return column
    if "instant" in name:
        return column.sampled()
    start_s, last = column.start_s - column.length_s, int(column.start_s.argmax())
    # The shift leaves the file's last interval open; deep in the night it is known to be dark.
    after_s = column.start_s[[last]]
    hours = plausible.solar_hours(after_s, after_s + column.length_s[last], site, dt.UTC)
    if column.values[last] != 0 or abs(hours[0]) < 8:
        return attrs.evolve(column, start_s=start_s)
    return attrs.evolve(
        column,
        start_s=np.append(start_s, after_s),
        length_s=np.append(column.length_s, column.length_s[last]),
        values=np.append(column.values, 0.0),
        lines=np.append(column.lines, 0),
    )
