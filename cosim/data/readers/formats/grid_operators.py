"""Read the files of Red Eléctrica's ESIOS and of the ENTSO-E Transparency Platform."""

import datetime as dt
import re
from xml.etree import ElementTree

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import epoch_s
from cosim.base.errors import InputError
from cosim.data.readers import checks, units
from cosim.data.readers.cell_grid import to_cell
from cosim.data.readers.conventions import FILE, Bases
from cosim.data.readers.data_types import Column, Data
from cosim.data.readers.document import Document
from cosim.data.readers.publisher import declared
from cosim.data.readers.table import read_table
from cosim.data.readers.table_layout import DataTable
from cosim.data.readers.text import normalise_text

_ESIOS_HEADER = ("geoid", "geoname", "datetime")
_ESIOS_UNITS = {"potencia": "MW", "energia": "MWh"}
_ENTSOE_AREAS = {"10YES-REE------0": "ES", "10YPT-REN------W": "PT", "10YFR-RTE------C": "FR"}


def read_esios(document: Document) -> Data | None:
    """Return the series in an ESIOS indicator file, or None for another format."""
    if not document.json and all(name in document.head for name in _ESIOS_HEADER):
        table = document.table
        cells = dict(zip(table.plain_names, table.columns, strict=True))
        names, regions, lines, magnitude = cells["name"], cells["geoname"], table.lines, ""
        times, values = cells["datetime"], cells["value"]
    elif isinstance(indicator := document.json.get("indicator"), dict):
        if not (rows := indicator["values"]):
            raise InputError("the file holds no values; ask ESIOS for another period")
        names, lines = [indicator.get("name", "")] * len(rows), [0] * len(rows)
        regions = [row.get("geo_name") or "" for row in rows]
        times, values = [row["datetime"] for row in rows], [to_cell(row["value"]) for row in rows]
        magnitude = " ".join(one["name"] for one in indicator.get("magnitud") or ())
    else:
        return None
    # A region names a series, unless the file holds several indicators for it.
    by_region = len(set(zip(names, regions, strict=True))) == len(set(regions))
    keys = [(by_region and region) or name for name, region in zip(names, regions, strict=True)]
    table = DataTable(["datetime", "series", "value"], [times, keys, values], lines, [], ",")
    data = read_table(document, declared()["esios"], table)
    subjects = dict(zip(keys, names, strict=True))
    document.notes += sorted(set(names))[:5]
    columns = [
        attrs.evolve(one, unit=_esios_unit(magnitude, subjects.get(one.name, "")))
        for one in data.columns
    ]
    return attrs.evolve(data, columns=columns)


def _esios_unit(magnitude: str, name: str) -> str:
    """Return the unit of an indicator. ESIOS seldom states it, and MW must not be taken for kW."""
    magnitude, name = normalise_text(magnitude), normalise_text(name)
    if stated := units.in_header(magnitude):
        return stated
    if not re.search(r"precio|price|termino de facturacion|pvpc", f"{magnitude} {name}"):
        return _ESIOS_UNITS.get(magnitude, "not stated (ESIOS uses MW and MWh)")
    # The reserve component of the energy price, and activated reserve energy, are priced per MWh.
    per_energy = re.search(r"component|termino|desglose|breakdown|pvpc|energ", name)
    return "EUR/MW" if re.search(r"band|reserv", name) and not per_energy else "EUR/MWh"


def read_entsoe(document: Document) -> Data | None:
    """Return the prices in an ENTSO-E file, or None for another format."""
    if document.head.startswith("<") and "urn:iec62325" in document.head:
        return _entsoe_xml(document.text)
    if not re.search(r"\bmtu \((cet|utc|wet|eet)", document.head):
        return None
    table = document.table
    currency = table.find("currency")
    if currency is not None and (others := set(table.columns[currency]) - {"EUR", ""}):
        raise InputError(f"the prices are in {min(others)}; convert them to EUR")
    labels = {name: table.find(name) for name in ("area", "sequence")}
    groups = [name for name, n in labels.items() if n is not None and len({*table.columns[n]}) > 1]
    zone = "Europe/Helsinki" if "mtu (eet" in document.head else None
    publisher = attrs.evolve(declared()["entsoe"], zone=zone, groups="|".join(groups))
    data = read_table(document, publisher)
    columns = []
    for column in data.columns:
        # Exports with several areas name each column "BZN|ES ...".
        area = re.findall(r"BZN\|(\S+)", column.name)
        header = column.aliases[0] if column.aliases else column.name
        preferred = header.lower().startswith("day-ahead")
        if not np.isnan(column.values).all() or column.problem:
            aliases = (*column.aliases, *area)
            columns.append(attrs.evolve(column, aliases=aliases, preferred=preferred))
    return attrs.evolve(data, columns=columns)


def _entsoe_xml(text: str) -> Data:
    """Return one price column for each bidding zone, market and sequence in the XML."""
    if re.search("<!(DOCTYPE|ENTITY)", text):
        raise checks.damaged_file_error("the file declares XML entities, unlike ENTSO-E's files")
    with checks.unreadable_if_failing("the file is broken XML"):
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    if (kind := root.findtext("{*}type")) != "A44":
        # If ENTSO-E rejects a request, it sends a reason in place of a type.
        reason = root.findtext(".//{*}Reason/{*}text", f"it is of type {kind}")
        raise InputError(f"the XML holds no prices ({reason}); export the data as CSV")
    parts: dict[tuple[str, str, str], list[tuple[int, int, float]]] = {}
    count = 0
    for series in root.iterfind("{*}TimeSeries"):
        code = series.findtext("{*}in_Domain.mRID", "")
        name = area = _ENTSOE_AREAS.get(code, code)
        if series.findtext("{*}contract_MarketAgreement.type") == "A07":
            name += " intraday"
        if order := series.findtext(
            "{*}classificationSequence_AttributeInstanceComponent.position"
        ):
            name += f" sequence {order}"
        currency = series.findtext("{*}currency_Unit.name", "?")
        energy = series.findtext("{*}price_Measure_Unit.name", "?").replace("MWH", "MWh")
        for period in series.iterfind("{*}Period"):
            points = _points(period, series.findtext("{*}curveType") == "A03", count)
            count += len(points)
            parts.setdefault((name.strip(), area, f"{currency}/{energy}"), []).extend(points)
    columns, bases = [], Bases(FILE, FILE, FILE)
    for (name, area, unit), points in parts.items():
        start_s, length_s, prices = zip(*points, strict=True)
        column = Column(name, start_s, length_s, prices, unit, aliases=(area,), bases=bases)
        columns.append(attrs.evolve(column, preferred="intraday" not in name))
    has_day_ahead = any(column.preferred for column in columns)
    return Data("ENTSO-E prices" if has_day_ahead else "ENTSO-E intraday prices", columns)


def _points(period: ElementTree.Element, held: bool, count: int) -> list[tuple[int, int, float]]:
    """Return the start, length and price of each position in a period.

    A `held` curve (type A03) omits prices that repeat the previous one.
    """
    limits = (period.findtext(f".//{{*}}{name}", "") for name in ("start", "end"))
    first_s, last_s = (epoch_s(limit.strip(), dt.UTC) for limit in limits)
    resolution = period.findtext("{*}resolution", "").strip()
    if not (match := re.fullmatch(r"PT([1-9]\d*)([MH])", resolution)):
        raise InputError(f"the resolution is {resolution!r}; ask for hours or quarter-hours")
    size_s = int(match[1]) * (60 if match[2] == "M" else 3600)
    slots = (last_s - first_s) // size_s
    checks.check_size(count + slots, checks.MAX_ROWS, "periods")
    prices = np.full(slots, np.nan)
    for point in period.iterfind("{*}Point"):
        slot = int(point.findtext("{*}position", "")) - 1
        if not 0 <= slot < slots or not np.isnan(prices[slot]):
            raise checks.damaged_file_error(f"position {slot + 1} repeats or is outside its period")
        prices[slot] = float(point.findtext("{*}price.amount", ""))
    filled = pd.Series(prices).ffill() if held else prices
    return [(first_s + slot * size_s, size_s, price) for slot, price in enumerate(filled)]
