"""The CSV files of renewables.ninja: comment lines, then `time` in UTC."""

import re

import attrs

from cosim.data.readers.data import Data, Site
from cosim.data.readers.document import Document
from cosim.data.readers.table import read_table
from cosim.data.readers.text import plain

_UNITS = {
    "electricity": "kW",
    "irradiance direct": "kW/m2",
    "irradiance diffuse": "kW/m2",
    "temperature": "°C",
    "wind speed": "m/s",
}
_ALIASES = {
    **dict.fromkeys(("irradiance surface", "radiation surface", "swgdn"), ("ghi",)),
    "t2m": ("air temperature",),
}


def read(document: Document) -> Data | None:
    head = document.head
    if not re.match(r"\W*renewables\.ninja", head) and not re.match(
        r"\W*time\W+local time\W+electricity", head
    ):
        return None
    data = read_table(document, "renewables.ninja series", zone="UTC", label="start")

    def parameter(name: str) -> float | None:
        match = re.search(rf'"{name}"+: ?"*(-?\d+(\.\d+)?)', head)
        return float(match[1]) if match else None

    columns = []
    for column in data.columns:
        name = plain(column.name)
        stated = re.search(rf"\b{re.escape(name)} in ([^,;\"# ]+(?: c\b)?)", head)
        unit = _UNITS.get(name) or (stated[1] if stated else "")
        rated_kw = parameter("capacity") if name == "electricity" else None
        height_m = parameter("height") if name == "wind speed" else None
        aliases = _ALIASES.get(name, ())
        columns.append(
            attrs.evolve(column, unit=unit, rated_kw=rated_kw, aliases=aliases, height_m=height_m)
        )
    latitude, longitude = parameter("lat"), parameter("lon")
    site = None if latitude is None or longitude is None else Site(latitude, longitude)
    return attrs.evolve(data, columns=columns, site=site)
