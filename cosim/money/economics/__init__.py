"""What a simulated span means over a project's life. It needs only the summary."""

import math
from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import InputError
from cosim.base.schema import table_of
from cosim.data.structure import show, structure
from cosim.money.economics import figures
from cosim.money.economics.cash import COSTS, project
from cosim.money.economics.debt import Loan, loan_of
from cosim.money.economics.doubts import doubts, notes
from cosim.money.economics.finance import net_of
from cosim.money.economics.settings import Debt, Economics
from cosim.money.economics.year import Years


@runtime_checkable
class Summarised(Protocol):
    summary: dict[str, Any]


def appraise(
    result: Summarised | Mapping[str, Any],
    economics: Economics | Mapping[str, Any] | None = None,
    **changes: Any,
) -> dict[str, Any]:
    """The economics of a result or its summary, as in `summary["economics"]`.

    The settings are `economics`, or else the result's own, with `changes` made to their keys.
    Nothing is simulated again.

    >>> result = cosim.run(cosim.Scenario(
    ...     time=cosim.Clock("2025-01-01", "2025-01-02", "1h", "UTC"),
    ...     components={"plant": {"type": "generator", "available_kw": 10},
    ...                 "grid": {"type": "grid"},
    ...                 "market": {"type": "market", "day_ahead_eur_mwh": 50}},
    ...     controller={"type": "export_first"}))
    >>> round(cosim.appraise(result, years=10, discount_rate=0)["npv_eur"])
    43800
    """
    summary = result.summary if isinstance(result, Summarised) else result
    if not isinstance(summary, Mapping) or "cash_eur" not in summary:
        raise InputError(f"appraise needs the result of a run or its summary, not {show(result)}")
    if economics is None:
        economics = summary.get("economics", {}).get("assumptions", {})
    if changes or not isinstance(economics, Economics):
        table = table_of(economics) if isinstance(economics, Economics) else economics
        economics = structure(Economics, {**table, **changes}, "economics")
    return _appraise(summary, economics)


def with_economics(
    summary: Mapping[str, Any], economics: Economics, brief: bool = False
) -> dict[str, Any]:
    """A summary with these economics, and their remarks, in place of any that it had.

    With `brief`, they are only the headline figures and the remarks.
    """
    old, new = summary.get("economics", {}), _appraise(summary, economics, brief)
    remarks = {
        kind: [line for line in summary[kind] if line not in old.get(kind, ())] + new[kind]
        for kind in ("warnings", "notes")
    }
    return {**summary, **remarks, "economics": new}


def _appraise(
    summary: Mapping[str, Any], economics: Economics, brief: bool = False
) -> dict[str, Any]:
    years = Years(summary, economics.years, economics.life != "repeated")
    life = project(years, economics)
    discount = life.timeline.discount
    cash_eur = np.array(list(life.columns.values()))
    present_eur = dict(zip(life.columns, (cash_eur @ discount + 0.0).tolist(), strict=True))
    net_eur = net_of(cash_eur)
    totals = {"net_eur": net_eur, "discounted_eur": net_eur * discount}
    totals["cumulative_eur"] = net_eur.cumsum()
    totals["cumulative_discounted_eur"] = totals["discounted_eur"].cumsum()
    npv_eur = float(totals["cumulative_discounted_eur"][-1]) + 0.0
    npc_eur = 0.0 - sum([present_eur[name] for name in COSTS])
    irr, rates = figures.irr(net_eur, life.columns["salvage_eur"])
    capacity_factor, full_load_hours = figures.at_connection(years)
    found: dict[str, figures.Figure] = {
        "capex_eur": 0.0 - present_eur["capex_eur"],
        "npv_eur": npv_eur,
        "irr": irr,
        "payback_years": figures.payback(totals["cumulative_eur"]),
        "discounted_payback_years": figures.payback(totals["cumulative_discounted_eur"]),
        "npc_eur": npc_eur,
        **figures.unit_costs(years, life, npc_eur),
        "delivered_mwh_year": float(life.delivered_kwh[1]) / 1000,
        "unserved_share": figures.unserved_share(years),
        "capacity_factor": capacity_factor,
        "full_load_hours": full_load_hours,
        "renewable_share": figures.renewable_share(years),
        "co2_avoided_t": figures.co2_avoided_t(years, life, economics),
    }
    loan = loan_of(life, economics, net_eur) if economics.debt else None
    if loan is not None:
        found |= figures.of_the_loan(loan, life)
    headline = {name: None if isinstance(value, str) else value for name, value in found.items()}
    remarks = {"warnings": doubts(years, life, economics, npv_eur, loan), "notes": notes(years)}
    if brief:
        return {**headline, "span_scale": years.scale, **remarks}
    return {
        **headline,
        "reasons": {name: value for name, value in found.items() if isinstance(value, str)},
        "irr_candidates": rates,
        "life": "simulated" if years.life else "repeated",
        "span_scale": years.scale,
        "present_eur": present_eur,
        "cash_flow": _cash_flow(life.columns | totals, loan),
        **remarks,
        "assumptions": _assumptions(economics),
    }


def _cash_flow(columns: Mapping[str, Array], loan: Loan | None) -> list[dict[str, Any]]:
    """One row for each year."""
    if loan is not None:
        columns = {**columns, **loan.columns}
    names, years = ("year", *columns), (np.array(list(columns.values())).T + 0.0).tolist()
    rows = [dict(zip(names, (n, *values), strict=True)) for n, values in enumerate(years)]
    if loan is not None:
        for row, cover in zip(rows, loan.cover.tolist(), strict=True):
            row["dscr"] = None if math.isnan(cover) else cover
    return rows


def _assumptions(settings: Economics | Debt) -> dict[str, Any]:
    table = table_of(settings)
    for name, value in table.items():
        if isinstance(value, tuple):
            table[name] = list(value)
        elif isinstance(value, Debt):
            table[name] = _assumptions(value)
    return table
