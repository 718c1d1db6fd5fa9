"""What a simulated span means over a project's life. It needs only the summary."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable

import numpy as np

from cosim.base.errors import InputError
from cosim.base.schema import table_of
from cosim.data.structure import show, structure
from cosim.money.economics import figures
from cosim.money.economics.cash import COSTS, project
from cosim.money.economics.settings import Economics
from cosim.money.economics.year import Year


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
    """
    summary = result.summary if isinstance(result, Summarised) else result
    if not isinstance(summary, Mapping) or "cash_eur" not in summary:
        raise InputError(f"appraise needs the result of a run or its summary, not {show(result)}")
    if economics is None:
        economics = summary.get("economics", {}).get("assumptions", {})
    if changes or not isinstance(economics, Economics):
        table = table_of(economics) if isinstance(economics, Economics) else economics
        economics = structure(Economics, {**table, **changes}, "economics")
    return _appraise(Year.of(summary), economics)


def with_economics(summary: Mapping[str, Any], economics: Economics) -> dict[str, Any]:
    """A summary with these economics, and their remarks, in place of any that it had."""
    old, new = summary.get("economics", {}), appraise(summary, economics)
    remarks = {
        kind: [line for line in summary[kind] if line not in old.get(kind, ())] + new[kind]
        for kind in ("warnings", "notes")
    }
    return {**summary, **remarks, "economics": new}


def _appraise(year: Year, economics: Economics) -> dict[str, Any]:
    life = project(year, economics)
    discount = life.timeline.discount
    cash_eur = np.array(list(life.columns.values()))
    present_eur = dict(zip(life.columns, (cash_eur @ discount + 0.0).tolist(), strict=True))
    net_eur = cash_eur.sum(axis=0)
    totals = {"net_eur": net_eur, "discounted_eur": net_eur * discount}
    totals["cumulative_eur"] = net_eur.cumsum()
    totals["cumulative_discounted_eur"] = totals["discounted_eur"].cumsum()
    npc_eur = 0.0 - sum(present_eur[name] for name in COSTS)
    irr, rates = figures.irr(net_eur, life.columns["salvage_eur"])
    present_kwh = life.delivered_kwh * discount
    capacity_factor, full_load_hours = figures.at_connection(year)
    found: dict[str, figures.Figure] = {
        "capex_eur": 0.0 - present_eur["capex_eur"],
        "npv_eur": float(totals["cumulative_discounted_eur"][-1]) + 0.0,
        "irr": irr,
        "payback_years": figures.payback(totals["cumulative_eur"]),
        "discounted_payback_years": figures.payback(totals["cumulative_discounted_eur"]),
        "npc_eur": npc_eur,
        "lcoe_eur_mwh": figures.per_mwh(npc_eur, float(present_kwh @ life.timeline.inflation)),
        "lcoe_nominal_eur_mwh": figures.per_mwh(npc_eur, float(present_kwh.sum())),
        "hydrogen_eur_kg": figures.hydrogen_eur_kg(year, life, npc_eur),
        "delivered_mwh_year": float(life.delivered_kwh[1]) / 1000,
        "unserved_share": figures.unserved_share(year),
        "capacity_factor": capacity_factor,
        "full_load_hours": full_load_hours,
        "renewable_share": figures.renewable_share(year),
        "co2_avoided_t": figures.co2_avoided_t(year, life, economics),
    }
    names = ("year", *life.columns, *totals)
    rows = (np.vstack([cash_eur, *totals.values()]).T + 0.0).tolist()
    settings = table_of(economics).items()
    return {
        **{name: None if isinstance(value, str) else value for name, value in found.items()},
        "reasons": {name: value for name, value in found.items() if isinstance(value, str)},
        "irr_candidates": rates,
        "span_scale": year.scale,
        "present_eur": present_eur,
        "cash_flow": [dict(zip(names, (n, *row), strict=True)) for n, row in enumerate(rows)],
        "warnings": figures.doubts(year, life, economics),
        "notes": figures.notes(year),
        "assumptions": {name: list(v) if isinstance(v, tuple) else v for name, v in settings},
    }
