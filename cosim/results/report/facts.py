"""A summary as key figures and tables of text, for the page and the notebook."""

import datetime as dt
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from cosim.base.clock import Clock
from cosim.model.step import Role
from cosim.results.report import money, wording
from cosim.results.report.wording import counted, quantity

Summary = Mapping[str, Any]

_HEADLINE = ("npv_eur", "irr", "payback_years", "lcoe_eur_mwh", "capex_eur")
_IF_THERE = ("hydrogen_eur_kg", "debt_eur", "equity_irr", "min_dscr")
_ENERGIES = {
    "injected_kwh": "Supplied",
    "absorbed_kwh": "Taken",
    "curtailed_kwh": "Curtailed",
    "unserved_kwh": "Unserved",
}
_IN_OTHER_TABLES = {*_ENERGIES, "import_kwh", "export_kwh", "size_kw", "size_kwh"}
_SIZES = {  # for the types that one kW and one kWh do not describe
    "grid": {"import_limit_kw": "import", "export_limit_kw": "export"},
    "hydrogen": {"electrolyser_kw": "electrolyser", "tank_kg": "tank", "fuel_cell_kw": "fuel cell"},
}
_SHOWN_SHARE = 1e-9


class Card(NamedTuple):
    """One key figure. `key` says where it is in the summary."""

    key: str
    label: str
    text: str
    hint: str = ""


class Table(NamedTuple):
    """The first `text_columns` are text, and the others numbers. `marked` is a row to stress."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    marked: int | None = None
    note: str = ""


def span(summary: Summary) -> str:
    clock = Clock(**(summary.get("time") or summary["assumptions"]["time"]))
    edges = [clock.time(0), clock.time(clock.steps)]
    if any(edge.hour or edge.minute for edge in edges):
        texts = [f"{edge.day} {edge:%b %Y %H:%M}" for edge in edges]
    else:
        texts = [f"{day.day} {day:%b %Y}" for day in (edges[0], edges[1] - dt.timedelta(days=1))]
    steps = f"{counted(clock.steps, 'step')} of {clock.step}"
    return f"{' to '.join(dict.fromkeys(texts))}, {clock.timezone}, in {steps}"


def length(summary: Summary) -> str:
    hours = summary["hours"]
    return counted(round(hours / 24), "day") if hours >= 47 else counted(round(hours, 2), "hour")


def total(summary: Summary, role: str, figure: str) -> float:
    parts = summary["components"].values()
    return float(sum(part[figure] for part in parts if part["role"] == role))


def economic_cards(summary: Summary) -> list[Card]:
    if (economics := summary.get("economics")) is None:
        return []
    settings = economics["assumptions"]
    hints = {"npv_eur": f"at a discount rate of {quantity(settings['discount_rate'], '%')}"}
    if total(summary, "load", "absorbed_kwh"):
        counts = "with" if settings["count_savings"] else "without"
        hints["npv_eur"] += f", {counts} the value of the load served"
    if (years := economics["discounted_payback_years"]) is not None:
        hints["payback_years"] = f"{quantity(years, 'years')} when discounted"
    hints["lcoe_eur_mwh"] = "of energy served or exported, purchases included"
    keys = [*_HEADLINE, *(key for key in _IF_THERE if economics.get(key) is not None)]
    return [
        Card(
            f"economics.{key}",
            wording.title(key),
            quantity(economics[key], wording.unit(key)),
            economics["reasons"].get(key) or hints.get(key, ""),
        )
        for key in keys
    ]


def run_cards(summary: Summary) -> list[Card]:
    def energy(label: str, role: str, figure: str, of: tuple[float, str] = (0, "")) -> list[Card]:
        kwh, (whole_kwh, whole) = total(summary, role, figure), of
        if kwh <= _SHOWN_SHARE * whole_kwh:
            return []
        hint = f"{quantity(kwh / whole_kwh, '%')} of {whole}" if whole_kwh else ""
        return [Card(f"{role}.{figure}", label, quantity(kwh, "kWh"), hint)]

    cash_eur, cards = summary["cash_eur"], []
    if any(cash_eur.values()):
        hint = "sales less purchases, before capital and O&M"
        cards.append(Card("cash_eur.total", "Net cash", quantity(cash_eur["total"], "€"), hint))
    available = total(summary, "generator", "available_kwh"), "what was available"
    demand_kwh = total(summary, "load", "absorbed_kwh") + total(summary, "load", "unserved_kwh")
    cards += energy("Generated", "generator", "injected_kwh")
    cards += energy("Curtailed", "generator", "curtailed_kwh", available)
    cards += energy("Load served", "load", "absorbed_kwh")
    cards += energy("Unserved", "load", "unserved_kwh", (demand_kwh, "the demand"))
    cards += energy("Exported", "grid", "export_kwh")
    return cards + energy("Imported", "grid", "import_kwh")


def numbers(values: Sequence[float | None], symbol: str, digits: int = 4) -> tuple[str, list[str]]:
    """A column's unit, and its cells with the same decimals."""
    values = [None if value is None or math.isnan(value) else value for value in values]
    largest = max((abs(value) for value in values if value is not None), default=0.0)
    divisor, symbol = wording.scale(largest, symbol)
    decimals = len(wording.number(largest / divisor, digits).partition(".")[2])
    return symbol, ["–" if v is None else wording.fixed(v / divisor, decimals) for v in values]


def headed(label: str, symbol: str) -> str:
    return f"{label}, {symbol}" if symbol else label


def components(summary: Summary) -> Table:
    parts = {name: part for name, part in summary["components"].items() if Role(part["role"]).steps}
    keys = [key for key in _ENERGIES if any(part.get(key) for part in parts.values())]
    unit, cells = numbers([part.get(key) for part in parts.values() for key in keys], "kWh", 5)
    rows = [
        [name, _kind_and_size(summary, name), *cells[n * len(keys) : (n + 1) * len(keys)]]
        for n, name in enumerate(parts)
    ]
    headers = ["Component", "Type and size", *(headed(_ENERGIES[key], unit) for key in keys)]
    return Table("The plant", headers, rows, 2)


def _kind_and_size(summary: Summary, name: str) -> str:
    part = summary["components"][name]
    given = {**summary["assumptions"]["components"][name], **part}
    keys = _SIZES.get(part["type"], {"size_kw": "", "size_kwh": ""})
    sizes = (
        f"{label} {quantity(given[key], wording.unit(key))}".strip()
        for key, label in keys.items()
        if isinstance(given.get(key), int | float)
    )
    return ", ".join([part["type"], *sizes])


def cash_flow(summary: Summary) -> Table:
    years = summary["economics"]["cash_flow"]
    keys = [*money.cash_flow_items(years), "net_eur", "cumulative_discounted_eur"]
    unit, cells = numbers([year[key] for year in years for key in keys], "€")
    rows = [
        [str(year["year"]), *cells[n * len(keys) : (n + 1) * len(keys)]]
        for n, year in enumerate(years)
    ]
    return Table(f"The cash flow as a table, {unit}", ["Year", *map(wording.title, keys)], rows)


def other_figures(summary: Summary) -> Table:
    """Whatever else the economics and each component report, a plug-in's figures included."""
    owners = [*summary["components"].items(), ("economics", summary.get("economics", {}))]
    rows = [
        [owner, wording.title(key), quantity(value, wording.unit(key))]
        for owner, figures in owners
        for key, value in figures.items()
        if type(value) in (int, float)
        and not (figures.get("role") == "tariff" and key.endswith("_eur"))
        and key not in (*_IN_OTHER_TABLES, *_HEADLINE)
        and (value or key != "denied_kwh")
    ]
    return Table("More figures", ["Of", "Figure", "Value"], rows, 2)


def settings(summary: Summary) -> list[tuple[str, Summary]]:
    """Each table of the scenario, by its name."""
    given = dict(summary["assumptions"])
    tables = [*given.pop("components").items(), *given.items()]
    if "assumptions" in summary.get("economics", {}):
        tables.append(("economics", summary["economics"]["assumptions"]))
    if sizing := summary.get("sizing"):
        keys = ("method", "options", "objective", "direction", "seed", "constraints")
        tables.append(("sizing", {key: sizing[key] for key in keys} | sizing["variables"]))
    if sweep := summary.get("sweep"):
        tables.append(
            ("sweep", {key: sweep[key] for key in ("method", "seed")} | sweep["variables"])
        )
    return tables


def assumptions(summary: Summary) -> list[tuple[str, list[tuple[str, str]]]]:
    return [
        (
            name,
            [
                (key, wording.setting(v, "\n"))
                for key, v in table.items()
                if v not in (None, [], {})
            ],
        )
        for name, table in settings(summary)
    ]
