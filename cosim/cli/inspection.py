"""Print how a data file is read, for `cosim inspect`."""

import contextlib
import itertools
import re
import sys
from pathlib import Path

import attrs
import numpy as np

from cosim.base.clock import DAY_S, find_zone
from cosim.base.errors import InputError
from cosim.cli.terminal import print_table
from cosim.data.readers import locate, name_hints, plausibility, spacing, units, weather
from cosim.data.readers.assembly import assemble
from cosim.data.readers.conventions import ASSUMED
from cosim.data.readers.data_types import UNDATED, Data
from cosim.data.readers.dataset import Dataset, Readers
from cosim.data.readers.document import Document
from cosim.data.readers.file_options import File, scenario_line
from cosim.data.readers.interval_series import IntervalSeries
from cosim.data.readers.text import normalise_text

_HEADERS = ("Column", "Unit", "Step", "Values", "Gaps", "Lowest", "Mean", "Highest")
_ZONE = find_zone("Europe/Madrid")  # used in place of the scenario's zone
_BY_UNIT, _PRICE = "", r"pre[cz]|price|tarif"
# The key that a column is most likely meant for, found by words in its name or by its unit alone.
# The first match is taken. A column that matches by words does not need to state a unit.
_KEY_GUESSES = (
    ("day_ahead_eur_mwh", _BY_UNIT),
    ("speed_m_s", r"(ws|spd|speed|anem|v[ie]+nto)\D*([2-9]\d|[12]\d\d)(?!\d)"),  # on a mast
    ("irradiance_w_m2", _BY_UNIT),
    ("demand_kw", r"consum|demand|load|carga"),
    ("speed_m_s", r"\b(v[ie]+nto|wind ?speed|w?spd|ws)(\b|\d)"),
    ("available_kw", r"produc|genera|yield|output|e grid|electricity|\bpv\b|wind"),
    ("demand_kw", _BY_UNIT),
    ("speed_m_s", _BY_UNIT),
    ("air_temperature_c", _BY_UNIT),
    ("profile_pu", _BY_UNIT),
    ("up_eur_mw_h", _BY_UNIT),
    ("offtake_kg_h", _BY_UNIT),
    ("price_eur_kg", _BY_UNIT),
    ("day_ahead_eur_mwh", _PRICE),
)
_CHARGING_LOG_COLUMNS = {
    "arrival": r"arriv|llegada|entrada|chegada|plug ?in|\bconnect",
    "departure": r"depart|salida|saida|partida|plug ?out|unplug|disconnect",
}


def show_file(source: File, readers: Readers) -> str:
    """Print a file's format, columns and gaps, and return a line that uses it in a scenario."""
    with contextlib.suppress(InputError):  # Reading the file as a series will report the error.
        if line := _show_charging_log(source):
            return line
    data = Dataset(Path(), source, readers, _ZONE, None)
    all_series, rows = {}, []
    for name, parts in data.columns.items():
        try:
            all_series[name] = assemble(parts, "", File(source.file), _ZONE, []).known()
            rows.append((name, parts.head.unit or "?", *_statistics(all_series[name])))
        except InputError as error:
            data.warnings.append(str(error))
    filled = [name for name, series in all_series.items() if len(series.values)]
    name, key = _suggest_column_and_key(data, source, filled)
    if name not in all_series:
        raise InputError(*data.warnings)
    series = attrs.evolve(all_series[name], source=source, warnings=data.warnings)
    record = plausibility.checked_conventions(series, data.first, data.columns[name], key)[0]
    line = _suggest_line(data, series, name, key)

    print("Format: ", data.first.title + (f", {data.count} files" if data.count > 1 else ""))
    if site := data.first.site:
        place = "latitude {:g}, longitude {:g}, {:g} m".format(*attrs.astuple(site))
        print("Site:   ", place + (", irradiance on a tilted plane" if data.first.tilted else ""))
    if data.first.title == UNDATED:
        print("Times:   none: the values must fill the run exactly, or a typical year")
    else:
        is_default = record["timezone_basis"] == ASSUMED and record["timezone"] == str(_ZONE)
        zone_name = "the scenario's" if is_default else record["timezone"]
        _show_period_and_gaps(series, data.first.typical)
        print(f"Zone:    {zone_name} ({record['timezone_basis']})")
        print(f"Label:   {record['label']} ({record['label_basis']})")
    print_table(_HEADERS, rows, text_columns=3)
    print()
    for note in dict.fromkeys(data.notes):
        print(f"Note: {note}")
    for warning in dict.fromkeys(data.warnings):
        print(f"warning: {warning}", file=sys.stderr)
    return line


def _suggest_line(data: Dataset, series: IntervalSeries, name: str, key: str) -> str:
    """Return the scenario line for a column, and add the warnings that a run would give."""
    source, parts, unit = series.source, data.columns[name], units.unit_of(key)
    options = _given_options(source) | _typical_year_options(data.first, series)
    file = {"file": options["file"]}
    is_short_table = data.first.title == UNDATED and len(series.values) < 500
    stated = [column.unit for column in data.first.columns]
    if is_short_table and all(any(units.conversion(u, v) for u in stated) for v in ("m/s", "kW")):
        return scenario_line("power_curve", file)
    whole = source.column is None and weather.is_weather(data)
    rivals = data.fitting(unit) if data.first.free_columns and source.column is None else []
    if len(rivals) > 1 and not whole:
        data.notes.append(
            f"several columns could be meant; replace COLUMN with one of "
            f"{', '.join(map(repr, rivals))}, or check one with --column"
        )
        return scenario_line(key, file | {"column": "COLUMN"} | options)
    try:
        series = assemble(parts, unit, source, _ZONE, series.warnings)
        series.warnings.extend(plausibility.value_warnings(series, key, data.first.site))
    except InputError as error:
        series.warnings.append(str(error))
        if isinstance(error, units.UnitNeeded):
            options.setdefault("unit", "UNIT")
    if not parts.head.unit and "unit" not in options:
        data.notes.append(
            f"{name!r} states no unit, so {unit} is assumed; set unit if that is wrong"
        )
    if key == "speed_m_s" and (height := parts.head.height_m or name_hints.height_m(name)):
        data.notes.append(f"for a wind farm, also set measured_height_m = {height:g}")
    if len(data.columns) > 1 and not whole:
        options = file | {"column": name} | options
    return scenario_line("weather" if whole else key, options)


def _given_options(source: File) -> dict[str, object]:
    """Return the options that differ from their defaults."""
    given = attrs.asdict(source, filter=lambda field, value: value != field.default)
    return given | {"file": source.file.replace("\\", "/")}


def _statistics(series: IntervalSeries) -> tuple[str, ...]:
    """Return the cells of a column's row, from its step on."""
    if not len(values := series.values):
        return ("", "0", "", "", "", "")
    length_s = series.end_s - series.start_s
    steps = [spacing.format_duration(int(one)) for one in dict.fromkeys(length_s)]
    gaps = (series.start_s[1:] > series.end_s[:-1]).sum()
    statistics = (values.min(), np.average(values, weights=length_s), values.max())
    return ", ".join(steps[:3]), str(len(values)), str(gaps), *(f"{x + 0:.6g}" for x in statistics)


def _show_period_and_gaps(series: IntervalSeries, typical: bool) -> None:
    periods = {"Period:": (series.start_s[0], series.end_s[-1])} if len(series.values) else {}
    for number, row in enumerate(np.flatnonzero(series.start_s[1:] > series.end_s[:-1])[:5], 1):
        periods[f"Gap {number}:"] = (series.end_s[row], series.start_s[row + 1])
    for name, limits_s in periods.items():
        text = series.when(*limits_s)
        print(f"{name:<8}", re.sub(r"\d{4}-", "", text) if typical else text)


def _suggest_column_and_key(data: Dataset, source: File, names: list[str]) -> tuple[str, str]:
    """Return the column to suggest out of `names`, and the key that it is most likely for."""
    if source.column is not None:
        names = [data.choose(source.column, "").head.name]
    preferred = [name for name in names if data.columns[name].head.preferred]
    spanish = data.matching("ES")
    names = sorted(preferred or names or data.columns, key=lambda name: name not in spanish)
    for (key, words), name in itertools.product(_KEY_GUESSES, names):
        column, title = data.columns[name].head, data.first.title
        unit, wanted = source.unit or column.unit, units.unit_of(key)
        fits = units.conversion(unit, wanted) if unit else words
        is_other_share = unit == "%" and not name_hints.may_hold(name, "share")
        if fits and re.search(words, normalise_text(name)) and not is_other_share:
            if wanted == "kW" and column.rated_kw and "wind" not in title:
                return name, "profile_pu"
            return name, "price_eur_mwh" if "intraday" in title else key
    key = "day_ahead_eur_mwh" if re.search(_PRICE, normalise_text(source.file)) else "demand_kw"
    fitting = data.fitting(units.unit_of(key))
    return next((name for name in names if name in fitting), names[0]), key


def _typical_year_options(data: Data, series: IntervalSeries) -> dict[str, object]:
    """Return the `typical_year` options for weather, which is seldom of the simulated year."""
    if not len(series.values) or not (data.site or data.typical or data.title.startswith("PVsyst")):
        return {}
    days = (series.end_s[-1] - series.start_s[0]) / DAY_S
    if days > 367:
        last_whole = np.datetime64(int(series.end_s[-1]) - 364 * DAY_S, "s")
        return {"typical_year": True, "year": int(str(last_whole)[:4])}
    return {"typical_year": True} if days >= 365 or data.typical else {}


def _show_charging_log(source: File) -> str | None:
    """Like `show_file` for a log of charging sessions. Return None if the file is not one."""
    (name, content), *others = locate.find(Path(), source.file, []).items()
    document = Document(name, content, source, _ZONE)
    if others or not all(re.search(w, document.head) for w in _CHARGING_LOG_COLUMNS.values()):
        return None
    table, options = document.table, _given_options(attrs.evolve(source, column=None))
    for role, words in _CHARGING_LOG_COLUMNS.items():
        found = [n for n in table.positions("date") if re.search(words, table.plain_names[n])]
        if not found:
            return None
        options[role] = table.names[found[0]]
    energies = (name for name in table.names if units.conversion(units.in_header(name), "kWh"))
    options["energy"] = source.column or next(energies, "COLUMN")
    print(f"Format:  charging log, {len(table.lines)} rows\nColumns: {', '.join(table.names)}\n")
    return scenario_line("log", options)
