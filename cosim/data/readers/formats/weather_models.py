"""Read the files of Open-Meteo and renewables.ninja, which serve data from weather models."""

import itertools
import re
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import cell_grid, plausibility, table_layout, zones
from cosim.data.readers.data_types import Column, Data, Site
from cosim.data.readers.document import Document
from cosim.data.readers.publisher import declared
from cosim.data.readers.table import read_table
from cosim.data.readers.text import normalise_text

_PLACE = ("latitude", "longitude", "elevation", "utc_offset_seconds")
_NINJA_MARK = r"^\W*(renewables\.ninja|time\W+local time\W+electricity)"


def read_open_meteo(document: Document) -> Data | None:
    """Return the weather in an Open-Meteo file, or None for another format."""
    if "utc offset seconds" not in document.head:
        return None
    cells, place = _meteo_json(document.json) if document.json else _meteo_csv(document.grid)
    *position, offset_s = (float(str(place[name]).replace(",", ".")) for name in _PLACE)
    site, zone = Site(*position), zones.fixed(offset_s / HOUR_S)
    publisher = attrs.evolve(declared()["open_meteo"], label=document.options.label or "start")
    table = table_layout.find_table(attrs.evolve(cells, notes=[f"time zone: {zone}"]))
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
    hours = plausibility.hours_after_solar_noon(after_s + column.length_s[last] // 2, site)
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

    def parameter(name: str) -> float | None:
        match = re.search(rf'"{name}"+: ?"*(-?\d+(\.\d+)?)', head)
        return float(match[1]) if match else None

    columns = []
    for column in data.columns:
        name = normalise_text(column.name)
        stated = re.search(rf"\b{re.escape(name)} in ([^,;\"# ]+(?: c\b)?)", head)
        unit = column.unit or (stated[1] if stated else "")
        rated_kw = parameter("capacity") if name == "electricity" else None
        height_m = parameter("height") if name == "wind speed" else None
        columns.append(attrs.evolve(column, unit=unit, rated_kw=rated_kw, height_m=height_m))
    latitude, longitude = parameter("lat"), parameter("lon")
    site = None if latitude is None or longitude is None else Site(latitude, longitude)
    title = f"renewables.ninja {'wind' if re.search('turbine|ninja wind', head) else 'series'}"
    return attrs.evolve(data, title=title, columns=columns, site=site)
