"""The charts of cash: by market, by month and over the project's life."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.clock import Array
from cosim.money.market.settlement import MARKET_CASH
from cosim.results.recording import ledger_pieces
from cosim.results.report import energy, style, wording
from cosim.results.report.history import History
from cosim.results.report.style import HOVER_NUMBER, Figure, NoChart

_ITEM_COLOURS = {
    "capex_eur": "#3e4c59",
    "replacement_eur": "#7b8794",
    "opex_eur": "#e08a1e",
    "salvage_eur": "#b8c2cc",
    "sales_eur": style.GAIN,
    "grant_eur": "#9aa832",
    "contracts_eur": "#17694f",
    "savings_eur": "#7cc4a9",
    "purchases_eur": style.LOSS,
    "fuel_eur": "#8c6d46",
    "other_income_eur": "#35a7c2",
    "revenue_tax_eur": "#8a5fbf",
    "income_tax_eur": "#c2569b",
}


def product_colour(product: str, cash_eur: Mapping[str, Any]) -> str:
    return style.nth(list(dict.fromkeys([*MARKET_CASH, *cash_eur])).index(product))


def net_bars(rows: Sequence[tuple[str, float]], bars: Sequence[tuple[str, Array, str]]) -> Figure:
    """Rows of a name and its net cash, made up of bars of a name, cash by row and a colour."""
    divisor, unit = wording.scale(max(np.abs(eur).max() for _, eur, _ in bars), "€")
    shared = {"y": list(range(len(rows))), "hovertemplate": f"%{{x:{HOVER_NUMBER}}} {unit}"}
    data: list[dict[str, Any]] = [
        shared
        | {"type": "bar", "orientation": "h", "name": style.text(label), "x": eur / divisor}
        | {"marker": {"color": style.tint(colour, 0.25)}}
        for label, eur, colour in bars
    ]
    data.append(
        shared
        | {"type": "scatter", "mode": "markers", "x": [eur / divisor for _, eur in rows]}
        | {"name": "Net", "marker": {"color": style.INK, "symbol": "diamond", "size": 10}}
    )
    yaxis = style.rows_axis([label for label, _ in rows])
    yaxis["ticktext"] = [
        f"{label}<br><b>{wording.quantity(eur, '€')}</b>"
        for label, (_, eur) in zip(yaxis["ticktext"], rows, strict=True)
    ]
    xaxis = style.axis(unit, tickangle=0)
    return style.figure(data, 100 + 50 * len(rows), barmode="relative", xaxis=xaxis, yaxis=yaxis)


def cash(history: History) -> Figure:
    """What each market paid and charged, from the ledger, and the net of both."""
    net_eur = history.summary["cash_eur"]
    sides = pd.DataFrame(0.0, list(net_eur), ["Received", "Paid"])
    for ledger in ledger_pieces(history.recording):
        cash_eur = ledger["cash_eur"]
        split = pd.DataFrame({"Received": cash_eur.clip(lower=0), "Paid": cash_eur.clip(upper=0)})
        sides += split.groupby(ledger["product"]).sum().reindex(list(net_eur), fill_value=0.0)
    if (sides := sides[sides.any(axis=1)]).empty:
        raise NoChart("there is no cash to draw: the plant earns and pays nothing")
    if len(sides) > 1:
        sides.loc["total"] = sides.sum()
    bars = [
        (side, sides[side].to_numpy(), colour)
        for side, colour in (("Received", style.GAIN), ("Paid", style.LOSS))
        if sides[side].any()
    ]
    return net_bars([(wording.title(row), net_eur[row]) for row in sides.index], bars)


def monthly_cash(history: History) -> Figure:
    by = energy.periods(history)
    bars = [
        (wording.title(name), eur, {"color": product_colour(name, history.summary["cash_eur"])})
        for name, eur in history.cash_eur(by.starts).items()
    ]
    if not bars:
        raise NoChart("there is no cash to draw: the plant earns and pays nothing")
    return energy.period_bars(by, "€", bars)


def cash_flow_items(rows: list[dict[str, float]]) -> list[str]:
    """The project's own kinds of cash, which stand before their total, unless always zero."""
    names = list(rows[0])
    return [name for name in names[1 : names.index("net_eur")] if any(row[name] for row in rows)]


def cash_flow(summary: Mapping[str, Any]) -> Figure:
    if "economics" not in summary:
        raise NoChart("there is no cash flow to draw; add [economics] to the scenario")
    rows = summary["economics"]["cash_flow"]
    if not (items := cash_flow_items(rows)):
        raise NoChart("there is no cash flow to draw: the plant costs and earns nothing")
    lines = {"cumulative_eur": "dot", "cumulative_discounted_eur": "solid"}
    columns = {name: np.array([row[name] for row in rows]) for name in (*items, *lines)}
    divisor, unit = wording.scale(max(np.abs(eur).max() for eur in columns.values()), "€")
    data = []
    for name, eur in columns.items():
        trace: dict[str, Any] = {"name": wording.title(name), "x": [row["year"] for row in rows]}
        trace |= {"y": eur / divisor, "hovertemplate": f"%{{y:{HOVER_NUMBER}}} {unit}"}
        if name in lines:
            line = {"color": style.INK, "dash": lines[name], "width": 2}
            data.append(trace | {"type": "scatter", "mode": "lines", "line": line})
        else:
            colour = _ITEM_COLOURS.get(name, style.ACCENT)
            data.append(trace | {"type": "bar", "marker": {"color": colour}})
    xaxis = style.axis("Year", zeroline=False, **({"dtick": 1} if len(rows) < 12 else {}))
    return style.figure(
        data, 420, barmode="relative", hovermode="x unified", xaxis=xaxis, yaxis=style.axis(unit)
    )
