"""Read PVGIS hourly series and typical meteorological years, as CSV or JSON. Times are in UTC."""

import re
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import cell_grid, preamble
from cosim.data.readers.data_types import Column, Data
from cosim.data.readers.document import Document
from cosim.data.readers.publisher import declared
from cosim.data.readers.table import read_table
from cosim.data.readers.table_layout import DataTable, find_table
from cosim.data.readers.text import normalise_text

# The satellite scans Iberia about ten minutes past the hour; older files do not say so.
USUAL_OFFSET_S = 600

_NO_SERIES = "the PVGIS report has no hourly series; download 'Hourly data' or 'TMY'"


def read(document: Document) -> Data | None:
    """Return the series in a PVGIS file, or None for another format."""
    if {"inputs", "outputs"} <= document.json.keys():
        return _build(document, *_from_json(document.json))
    if re.search(r'\btime(\(utc\))?\W.{0,200}?[ "]\d{8}:\d{4}\b', document.head):
        return _build(document, *_from_csv(document))
    if document.head.startswith("latitude (decimal degrees)"):
        raise InputError(_NO_SERIES)
    return None


def _from_csv(document: Document) -> tuple[DataTable, list[str]]:
    """Return the table and the lines above it, which have their own separators and numbers."""
    if not document.text:
        return document.table, document.table.titles
    lines = document.text.splitlines()
    header = next(n for n, line in enumerate(lines) if re.match(r"(?i)\W*time\b", line))
    above = [re.sub(r':[\s;,"]+', ": ", line) for line in lines[:header]]
    return find_table(cell_grid.split_text("\n" * header + "\n".join(lines[header:]))), above


def _from_json(content: dict[str, Any]) -> tuple[DataTable, list[str]]:
    """Return the table, and the settings written like the lines above the CSV's table."""
    inputs, outputs = content["inputs"], content["outputs"]
    if not (rows := outputs.get("hourly") or outputs.get("tmy_hourly")):
        raise InputError(_NO_SERIES)
    fixed = inputs.get("mounting_system", {}).get("fixed", {})
    settings = {
        **inputs["location"],
        "slope": fixed.get("slope", {}).get("value"),
        "azimuth": 0 if fixed else None,
        "nominal power": (inputs.get("pv_module") or {}).get("peak_power"),
    }
    table = find_table(cell_grid.CellGrid(list(cell_grid.record_rows(rows))))
    return table, [f"{name}: {value}" for name, value in settings.items()]


def _build(document: Document, table: DataTable, above: list[str]) -> Data:
    time = table.find(r"time(\(utc\))?") or 0
    typical = "utc" in table.plain_names[time]
    # The minutes of the timestamp give the time of the satellite's scan.
    offset_s = 60 * int(table.columns[time][0][-2:])
    if typical:
        offset_h = preamble.number("time offset", above)
        offset_s = USUAL_OFFSET_S if offset_h is None else round(offset_h * HOUR_S)
    table.columns[time] = [f"{cell[:-2]}00" for cell in table.columns[time]]
    options = attrs.evolve(document.options, label="start", step="1h")
    hourly = attrs.evolve(document, options=options)
    data = read_table(hourly, declared()["pvgis"], attrs.evolve(table, titles=[]))
    columns = {normalise_text(column.name): column for column in data.columns}
    slope, azimuth = preamble.number("slope", above), preamble.number("azimuth", above)
    horizontal = slope == 0 and azimuth is not None  # A tracker shows "-" for one angle or both.
    _derive(columns, horizontal, preamble.number("nominal power(?: of the pv system)?", above))
    if means := document.options.label == "start":
        columns.pop("gb(n)", None)  # It was computed for the sun's position at the instant.
    return Data(
        "PVGIS typical year" if typical else data.title,
        list(columns.values()),
        data.zone,
        preamble.site(above),
        tilted=not typical and not horizontal,
        typical=typical,
        sun_offset_s=None if means else offset_s,
    )


def _derive(columns: dict[str, Column], horizontal: bool, peak_kw: float | None) -> None:
    """Add the total in-plane irradiance G(i) and, for a horizontal plane, the direct normal one."""
    if "p" in columns:
        columns["p"] = attrs.evolve(columns["p"], rated_kw=peak_kw, sunlit=True)
    parts = [columns[name] for name in ("gb(i)", "gd(i)", "gr(i)") if name in columns]
    if len(parts) == 3 and "g(i)" not in columns:
        total = np.sum([part.values for part in parts], axis=0)
        columns["g(i)"] = attrs.evolve(parts[0], name="G(i)", values=total)
    if "g(i)" in columns:
        aliases = ("ghi",) if horizontal else ()
        columns["g(i)"] = attrs.evolve(columns["g(i)"], preferred=True, aliases=aliases)
    if horizontal and len(parts) == 3 and "h sun" in columns:
        columns["gd(i)"] = attrs.evolve(parts[1], aliases=("dhi",))
        # Near the horizon the division would turn rounding errors into impossible irradiance.
        sine = np.sin(np.radians(np.maximum(columns["h sun"].values, 1.0)))
        normal = np.minimum(parts[0].values / sine, 1361.0)
        columns["gb(n)"] = attrs.evolve(parts[0], name="Gb(n)", values=normal, aliases=("dni",))
