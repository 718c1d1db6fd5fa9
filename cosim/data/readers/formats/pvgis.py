"""PVGIS hourly series and typical years, as CSV or JSON. All times are UTC."""

import re
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import grid, stamps, zones
from cosim.data.readers.data import Column, Data, Site
from cosim.data.readers.document import Document
from cosim.data.readers.layout import Table, find_table
from cosim.data.readers.table import TYPICAL_YEAR, site_in
from cosim.data.readers.text import plain

# Its satellite scans Iberia about ten minutes past the hour; older files do not say so.
USUAL_OFFSET_S = 600
_COLUMNS = {
    "p": ("W", ()),
    "g(h)": ("W/m2", ("ghi",)),
    "gb(n)": ("W/m2", ("dni",)),
    "gd(h)": ("W/m2", ("dhi",)),
    **dict.fromkeys(("g(i)", "gb(i)", "gd(i)", "gr(i)", "ir(h)"), ("W/m2", ())),
    "t2m": ("°C", ("air temperature",)),
    "ws10m": ("m/s", ("wind speed",)),
    "h sun": ("deg", ()),
    "wd10m": ("deg", ()),
    "rh": ("%", ()),
    "sp": ("Pa", ()),
}


@attrs.frozen
class _Setting:
    site: Site | None
    horizontal: bool
    peak_kw: float | None
    offset_h: float | None


def read(document: Document) -> Data | None:
    if {"inputs", "outputs"} <= document.json.keys():
        return _build(document, *_from_json(document.json))
    if not re.search(r'\btime(\(utc\))?\W.{0,200}?[ "]\d{8}:\d{4}\b', document.head):
        if document.head.startswith("latitude (decimal degrees)"):
            raise InputError(
                "is a PVGIS report without an hourly series; download 'Hourly data' or 'TMY'"
            )
        return None
    table, titles = _from_csv(document)
    text = plain(" ".join(titles))

    def number(label: str) -> float | None:
        match = re.search(rf"{label}[^:]*: ?(-?\d+(?:[.,]\d+)?)", text)
        return float(match[1].replace(",", ".")) if match else None

    # A tracker shows "-" for one angle or both.
    horizontal = number("slope") == 0 and number("azimuth") is not None
    setting = _Setting(site_in(titles), horizontal, number("nominal power"), number("time offset"))
    return _build(document, table, setting)


def _from_csv(document: Document) -> tuple[Table, list[str]]:
    """The table and the lines above it, which have separators and numbers of their own."""
    if not document.text:
        return document.table, document.table.titles
    lines = document.text.splitlines()
    header = next(n for n, line in enumerate(lines) if re.match(r"(?i)\W*time\b", line))
    titles = [re.sub(r':[\s;,"]+', ": ", line) for line in lines[:header]]
    return find_table(grid.split("\n" * header + "\n".join(lines[header:]))), titles


def _from_json(content: dict[str, Any]) -> tuple[Table, _Setting]:
    inputs, outputs = content["inputs"], content["outputs"]
    if not (rows := outputs.get("hourly") or outputs.get("tmy_hourly")):
        raise InputError(
            "is a PVGIS report without an hourly series; download 'Hourly data' or 'TMY'"
        )
    names = list(rows[0])
    table = Table(
        names,
        [[grid.cell_of(row[name]) for row in rows] for name in names],
        [0] * len(rows),
        [],
        ",",
    )
    place = inputs["location"]
    fixed = inputs.get("mounting_system", {}).get("fixed", {})
    return table, _Setting(
        Site(float(place["latitude"]), float(place["longitude"]), float(place["elevation"])),
        fixed.get("slope", {}).get("value") == 0,
        (inputs.get("pv_module") or {}).get("peak_power"),
        place.get("irradiance_time_offset"),
    )


def _build(document: Document, table: Table, setting: _Setting) -> Data:
    time = table.find(r"time(\(utc\))?") or 0
    typical = "utc" in plain(table.names[time])
    cells = table.columns[time]
    if typical:  # each month comes from another year
        year = 2004 if any(cell[4:8] == "0229" for cell in cells) else TYPICAL_YEAR
        cells = [f"{year}{cell[4:]}" for cell in cells]
    wall_s = stamps.readings(stamps.parse_all(cells, table.lines), table.lines, None)[0].wall_s
    # The minutes say when the satellite looked.
    offset_s = int(wall_s[0] % HOUR_S)
    if typical:
        offset_s = USUAL_OFFSET_S if setting.offset_h is None else round(setting.offset_h * HOUR_S)
    zone = document.zone("UTC")
    start_s = zones.localize(wall_s - wall_s % HOUR_S, zone)[0]
    if zones.MISSING in start_s:
        raise InputError(f"has hours that do not exist in {zone}; remove timezone")
    columns = {}
    for position, name in enumerate(table.names):
        if table.kinds[position] == "number" and plain(name) != "int":
            unit, aliases = _COLUMNS.get(plain(name), ("", ()))
            values, _ = table.numbers(position, document.options.decimal)
            columns[plain(name)] = Column(name, start_s, HOUR_S, values, unit, table.lines, aliases)
    _derive(columns, setting)
    if means := document.options.label == "start":
        columns.pop("gb(n)", None)  # it was worked out for the sun at the instant
    return Data(
        "PVGIS typical year" if typical else "PVGIS hourly series",
        list(columns.values()),
        str(zone),
        setting.site,
        tilted=not typical and not setting.horizontal,
        typical=typical,
        sun_offset_s=None if means else offset_s,
    )


def _derive(columns: dict[str, Column], setting: _Setting) -> None:
    if "p" in columns:
        columns["p"] = attrs.evolve(columns["p"], rated_kw=setting.peak_kw, sunlit=True)
    parts = [columns[name] for name in ("gb(i)", "gd(i)", "gr(i)") if name in columns]
    if len(parts) == 3 and "g(i)" not in columns:
        total = np.sum([part.values for part in parts], axis=0)
        columns["g(i)"] = attrs.evolve(parts[0], name="G(i)", values=total)
    if "g(i)" in columns:
        aliases = ("ghi",) if setting.horizontal else ()
        columns["g(i)"] = attrs.evolve(columns["g(i)"], preferred=True, aliases=aliases)
    if setting.horizontal and len(parts) == 3 and "h sun" in columns:
        columns["gd(i)"] = attrs.evolve(parts[1], aliases=("dhi",))
        # Near the horizon the division would turn rounding into more than the sun gives.
        sine = np.sin(np.radians(np.maximum(columns["h sun"].values, 1.0)))
        normal = np.minimum(parts[0].values / sine, 1361.0)
        columns["gb(n)"] = attrs.evolve(parts[0], name="Gb(n)", values=normal, aliases=("dni",))
