"""A project's years: what is left of its capacity, its income by source, and its debt."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.money.economics.year import Years
from cosim.results.report import facts, money, style, wording
from cosim.results.report.facts import Summary, Table
from cosim.results.report.style import HOVER_NUMBER, Figure, NoChart

_LOAN = {
    "service_cash_eur": "Cash for debt service",
    "interest_eur": "Interest",
    "principal_eur": "Principal",
    "owed_eur": "Owed at the year's end",
    "tax_saved_eur": "Tax saved",
    "equity_eur": "To the equity",
}


def _column(summary: Summary, name: str) -> Array:
    """Of the cash table, for years 1 to N."""
    return np.array([row.get(name, 0.0) for row in summary["economics"]["cash_flow"][1:]], float)


def _years(summary: Summary) -> Years:
    if "economics" not in summary:
        raise NoChart("there are no years to draw; add [economics] to the scenario")
    economics = summary["economics"]
    simulated = economics.get("life") == "simulated"
    return Years(summary, economics["assumptions"]["years"], simulated)


def capacity_shares(summary: Summary) -> dict[str, Array]:
    """For years 1 to N: each ageing generator's output, and each storage's mean health."""
    years = _years(summary)
    return {
        name: years.of(name, figure)[1:]
        for name, part in (years.life["components"] if years.life else {}).items()
        for figure in ("output_share", "final_health", "mean_health")  # The last one holds.
        if figure in part
    }


def energies_kwh(summary: Summary) -> dict[str, Array]:
    """For years 1 to N, where they were simulated: what each component gave and took."""
    years, found = _years(summary), {}
    for name in years.parts if years.life else ():
        for figure in ("injected_kwh", "absorbed_kwh", "curtailed_kwh", "unserved_kwh"):
            if (kwh := years.of(name, figure)[1:]).any():
                found[f"{name}: {figure.removesuffix('_kwh')}"] = kwh
    return found


def income_eur(summary: Summary) -> dict[str, Array]:
    """For years 1 to N, by source. Together they are the cash table's four columns of income."""
    years = _years(summary)
    settings = summary["economics"]["assumptions"]
    path = [*settings["price_path"], *settings["price_path"][-1:] * years.last][: years.last]
    prices = np.array(path) * (1 + settings["inflation_rate"]) ** np.arange(1, years.last + 1)
    products = {
        name: eur[1:] * prices
        for name, eur in years.products_eur.items()
        if name not in ("day_ahead", "fees")
    }
    exports_eur = _column(summary, "sales_eur") - sum(products.values())
    sources = {"energy": exports_eur, **products}
    for name in ("contracts", "savings", "other_income"):
        sources[name] = _column(summary, f"{name}_eur")
    return {name: eur for name, eur in sources.items() if np.abs(eur).max() >= 0.005}


def _trace(name: str, values: Array, unit: str, **more: Any) -> dict[str, Any]:
    trace = {"name": style.text(name), "x": list(range(1, len(values) + 1)), "y": values}
    return trace | {"hovertemplate": f"%{{y:{HOVER_NUMBER}}} {unit}", **more}


def _figure(data: list[dict[str, Any]], unit: str, **more: Any) -> Figure:
    xaxis = style.axis("Year", zeroline=False, **({"dtick": 1} if len(data[0]["x"]) < 12 else {}))
    layout: dict[str, Any] = {"xaxis": xaxis, "yaxis": style.axis(unit), "showlegend": True} | more
    return style.figure(data, barmode="relative", hovermode="x unified", **layout)


def capacity(summary: Summary) -> Figure:
    if not (shares := capacity_shares(summary)):
        raise NoChart("there is no capacity to draw: no year was simulated with a part that ages")
    colours = style.colours(summary["components"])
    data = [
        _trace(name, 100 * share, "%", type="scatter", line={"color": colours[name], "width": 2})
        | {"mode": "lines+markers"}
        for name, share in shares.items()
    ]
    return _figure(data, "% of new")


def income(summary: Summary) -> Figure:
    if not (sources := income_eur(summary)):
        raise NoChart("there is no income to draw")
    divisor, unit = wording.scale(max(np.abs(eur).max() for eur in sources.values()), "€")
    bars = []
    for name, eur in sources.items():
        colour = money.product_colour("day_ahead" if name == "energy" else name, sources)
        bars.append(
            _trace(wording.title(name), eur / divisor, unit, type="bar", marker={"color": colour})
        )
    return _figure(bars, unit)


def debt(summary: Summary) -> Figure:
    if not summary.get("economics", {}).get("debt_eur"):
        raise NoChart("there is no debt to draw; add [economics.debt] to the scenario")
    service_eur = _column(summary, "service_cash_eur")
    paid = {name: -_column(summary, name) for name in ("interest_eur", "principal_eur")}
    divisor, unit = wording.scale(np.abs([service_eur, *paid.values()]).max(), "€")
    data = [
        _trace(_LOAN[name], eur / divisor, unit, type="bar", marker={"color": colour})
        for (name, eur), colour in zip(paid.items(), (style.nth(1), style.ACCENT), strict=True)
    ]
    line = {"type": "scatter", "mode": "lines", "line": {"color": style.GAIN, "width": 2}}
    data.append(_trace(_LOAN["service_cash_eur"], service_eur / divisor, unit, **line))
    dots = {"type": "scatter", "mode": "markers", "marker": {"color": style.INK}, "yaxis": "y2"}
    data.append(_trace("Cover (right)", _column(summary, "dscr"), "", **dots))
    cover = style.axis("Cover", overlaying="y", side="right", rangemode="tozero", showgrid=False)
    cover["tickmode"] = "auto"  # not at the other axis's lines
    return _figure(data, unit, yaxis2=cover)


def _table(title: str, columns: Mapping[str, tuple[Array, str]]) -> Table:
    headers, cells = ["Year"], []
    for label, (values, symbol) in columns.items():
        unit, texts = facts.numbers(values.tolist(), symbol)
        headers.append(facts.headed(label, unit))
        cells.append(texts)
    rows = [[str(year), *row] for year, row in enumerate(zip(*cells, strict=True), 1)]
    return Table(title, headers, rows)


def columns(summary: Summary) -> dict[str, tuple[Array, str]]:
    """All that is known of each year, with its unit."""
    found = {f"{n}: capacity": (share, "%") for n, share in capacity_shares(summary).items()}
    found |= {label: (kwh, "kWh") for label, kwh in energies_kwh(summary).items()}
    found |= {
        f"Income: {n.replace('_', ' ')}": (eur, "€") for n, eur in income_eur(summary).items()
    }
    return found | _loan_columns(summary)


def _loan_columns(summary: Summary) -> dict[str, tuple[Array, str]]:
    if not summary["economics"].get("debt_eur"):
        return {}
    found = {label: (_column(summary, name), "€") for name, label in _LOAN.items()}
    return found | {"Cover": (_column(summary, "dscr"), "")}


def capacity_table(summary: Summary) -> Table:
    found = {
        label: column for label, column in columns(summary).items() if column[1] in ("%", "kWh")
    }
    return _table("The simulated years as a table", found)


def debt_table(summary: Summary) -> Table:
    return _table("The loan as a table", _loan_columns(summary))
