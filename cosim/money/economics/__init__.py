"""The financial appraisal of a run over the project's life. It needs only the run's summary."""

import copy
import math
from collections.abc import Mapping
from typing import Any, NamedTuple, Protocol, TypeVar, cast

import attr
import numpy as np

from cosim.base.errors import InputError, without_numbers
from cosim.base.schema import key_values
from cosim.data.structure import format_input_value, structure
from cosim.model.summary import Appraisal, BaseCaseSummary, EconomicsSummary, RunSummary, Summary
from cosim.money.account import DAY_AHEAD, FEES
from cosim.money.economics.cash_flow import CashFlow, Columns, Project
from cosim.money.economics.debt import Loan
from cosim.money.economics.finance import irr, payback_years
from cosim.money.economics.indicators import Metrics, check_emission_factors, plant_metrics
from cosim.money.economics.project_warnings import project_notes, project_warnings
from cosim.money.economics.result_warnings import simulation_warnings, unsimulated_spread
from cosim.money.economics.settings import BaseCase, Economics

S = TypeVar("S", bound=Summary)


class HasSummary(Protocol):
    """An object with the summary of a run, such as a `Result`."""

    @property
    def summary(self) -> RunSummary:
        """The summary."""


def appraise(
    result: HasSummary | Mapping[str, Any],
    economics: Economics | Mapping[str, Any] | None = None,
    **changes: Any,
) -> EconomicsSummary:
    """Compute the economics of a result again, with other settings and without simulating.

    Where the settings ask for something that was not simulated, such as more years or another
    degradation rate, the effect is approximated and the returned `warnings` say so.

    Args:
        result: A result, also one from `load_result`, or its summary.
        economics: The settings, as `Economics` or as its table. The default is the result's own.
        **changes: New values for keys of those settings. `base_case=None` appraises the whole
            plant.

    Returns:
        The metrics and the cash table, in the form of `summary["economics"]`.

    Raises:
        InputError: A setting is invalid, or it asks for a base case or a `spread_path` that was
            not simulated.

    >>> result = cosim.run(cosim.Scenario(
    ...     time=cosim.Clock("2025-01-01", "2025-01-02", "1h", "UTC"),
    ...     components={"plant": {"type": "generator", "available_kw": 10},
    ...                 "grid": {"type": "grid"},
    ...                 "market": {"type": "market", "day_ahead_eur_mwh": 50}},
    ...     controller={"type": "export_first"}))
    >>> round(cosim.appraise(result, years=10, discount_rate=0)["npv_eur"])
    43800
    """
    summary: Any = getattr(result, "summary", result)
    if not isinstance(summary, Mapping) or "cash_eur" not in summary:
        raise InputError(
            f"appraise needs the result of a run or its summary, not {format_input_value(result)}"
        )
    summary = _upgraded(summary)
    if economics is None:
        economics = summary["economics"]["assumptions"] if "economics" in summary else {}
    if changes or not isinstance(economics, Economics):
        table = key_values(economics) if isinstance(economics, Economics) else economics
        economics = structure(Economics, {**table, **changes}, "economics")
    base = None
    if economics.base_case is not None:
        base = appraise_base_case(_simulated_base_case(summary, economics.base_case), economics)
    project = _project(_without_economics(summary), economics, base)
    if any(unsimulated_spread(side) for _, side in project.sides):
        raise InputError(
            "economics.spread_path: the years of this result were not simulated at these spreads, "
            "and their effect cannot be approximated; run the scenario again with these settings"
        )
    return _economics_summary(project, base)


def _upgraded(summary: Any) -> Any:
    """Return the summary with the meaning that its keys have in this version."""
    if summary.get("versions", {}).get("cosim") == "0.1.0":
        summary = copy.deepcopy(summary)  # A degradation of 0 meant no rate of its own.
        for part in summary["components"].values():
            part["degradation_per_year"] = part.get("degradation_per_year") or None
    return summary


class AppraisedBaseCase(NamedTuple):
    """A base case with its appraisal. A search computes this once, for all of its designs."""

    summary: BaseCaseSummary
    cash: CashFlow
    appraisal: Appraisal
    warnings: list[str]


def appraise_base_case(summary: BaseCaseSummary, economics: Economics) -> AppraisedBaseCase:
    """Return a simulated base case with its appraisal.

    The project's `economics` apply, except for the keys that `economics.base_case.set` changes.
    """
    assert economics.base_case is not None
    table = key_values(economics) | {"base_case": None, "debt": None}
    for path, value in economics.base_case.changes.items():
        head, *keys = path.split(".", 2)
        if head != "economics":
            continue
        if len(keys) > 1:  # An entry in a table of emission factors.
            entries = table.get(keys[0])
            value = {**(entries if isinstance(entries, dict) else {}), keys[1]: value}
        table[keys[0]] = value
    table = {name: value for name, value in table.items() if value is not None}
    own_economics = structure(Economics, table, "economics.base_case.set", None, economics)
    summary = _without_economics(summary)
    cash = CashFlow(summary, own_economics)
    warnings = [*summary["warnings"], *(f"economics: {w}" for w in simulation_warnings(cash))]
    return AppraisedBaseCase(
        summary, cash, _appraisal(Project(cash), plant_metrics(cash)), warnings
    )


def _simulated_base_case(summary: Summary, wanted: BaseCase) -> BaseCaseSummary:
    """Return the summary of the base case, after checking that it is the one that is wanted."""
    base = summary.get("base_case")
    if base is not None:
        simulated, asked = BaseCase(**base["settings"]).changes, wanted.changes
        # Tables and series are saved in an abridged form, so only plain values can be compared.
        plain = [path for path, value in asked.items() if isinstance(value, str | float | int)]
        if simulated.keys() == asked.keys() and all(simulated[p] == asked[p] for p in plain):
            return base
    raise InputError(
        "economics.base_case: this base case was not simulated with the result, and appraise "
        "simulates nothing; add the base case to the scenario, and run the scenario again"
    )


def with_economics(summary: S, economics: Economics, base: AppraisedBaseCase | None) -> S:
    """Return a copy of a summary with these economics in place of any that it had."""
    summary = _without_economics(summary)
    appraisal = _economics_summary(_project(summary, economics, base), base)
    if base is not None:
        summary["base_case"] = base.summary
    summary["economics"] = appraisal
    summary["warnings"] += appraisal["warnings"]
    summary["notes"] += appraisal["notes"]
    return summary


def _without_economics(summary: S) -> S:
    """Return a copy of a summary without its appraisal and the appraisal's warnings and notes."""
    stripped = cast(S, {k: v for k, v in summary.items() if k not in ("economics", "base_case")})
    earlier = cast(Mapping[str, Any], summary.get("economics", {}))
    stripped["warnings"] = [w for w in summary["warnings"] if w not in earlier.get("warnings", ())]
    stripped["notes"] = [note for note in summary["notes"] if note not in earlier.get("notes", ())]
    return stripped


def _project(summary: Summary, economics: Economics, base: AppraisedBaseCase | None) -> Project:
    if base is None:
        return Project(CashFlow(summary, economics))
    # Both sides are credited with the same savings, so that these cancel in the difference.
    return Project(CashFlow(summary, economics, base.cash.columns["savings_eur"]), base.cash)


def _economics_summary(project: Project, base: AppraisedBaseCase | None) -> EconomicsSummary:
    whole, economics = project.whole, project.whole.economics
    check_emission_factors(whole.years, economics)
    metrics = plant_metrics(whole)
    loan = Loan(project, economics.debt) if economics.debt else None
    summary = cast(EconomicsSummary, _appraisal(project, metrics, loan))
    lines = dict.fromkeys(project_warnings(project, summary["npv_eur"], loan))
    summary["warnings"] = [f"economics: {line}" for line in lines]
    summary["notes"] = [f"economics: {line}" for line in project_notes(project)]
    # Unlike `attrs.asdict`, this function turns tuples into lists, as a saved summary has them.
    summary["assumptions"] = attr.asdict(economics, filter=lambda _, v: type(v) is not BaseCase)
    if base is not None:
        known = set(map(without_numbers, whole.years.summary["warnings"] + summary["warnings"]))
        of_base_only = [line for line in base.warnings if without_numbers(line) not in known]
        summary["warnings"] += [f"base case: {line}" for line in of_base_only]
        summary["assumptions"]["base_case"] = base.summary["settings"]
        summary["whole_plant"] = _appraisal(Project(whole), metrics)
        summary["base_case"] = base.appraisal
    return summary


def _appraisal(project: Project, of_plant: Metrics, loan: Loan | None = None) -> Appraisal:
    """Return the cash table of a project, with all metrics."""
    columns, years, discount = project.columns, project.whole.years, project.whole.discount
    totals = {"net_eur": project.net_eur, "discounted_eur": project.net_eur * discount}
    totals["cumulative_eur"] = project.net_eur.cumsum()
    totals["cumulative_discounted_eur"] = totals["discounted_eur"].cumsum()
    project_irr, irr_candidates = irr(project.net_eur, columns["salvage_eur"])
    metrics: Metrics = {
        "capex_eur": 0.0 - float(columns["capex_eur"][0]),
        "npv_eur": float(totals["cumulative_discounted_eur"][-1]) + 0.0,
        "irr": project_irr,
        "payback_years": payback_years(totals["cumulative_eur"]),
        "discounted_payback_years": payback_years(totals["cumulative_discounted_eur"]),
        **of_plant,
        **(loan.metrics() if loan else {}),
    }
    reasons = {name: value for name, value in metrics.items() if isinstance(value, str)}
    present_eur = np.array(list(columns.values())) @ discount + 0.0
    return {
        **cast(Appraisal, metrics | dict.fromkeys(reasons)),
        "reasons": reasons,
        "irr_candidates": irr_candidates,
        "life": "simulated" if years.life else "repeated",
        "span_scale": years.scale,
        "present_eur": dict(zip(columns, present_eur.tolist(), strict=True)),
        "cash_flow": _cash_flow_rows(columns | totals | (loan.columns if loan else {})),
        "sales_by_product_eur": _sales_by_product_eur(project),
    }


def _cash_flow_rows(columns: Columns) -> list[dict[str, Any]]:
    """Return the cash table with one row for each year. A DSCR that is NaN becomes None."""
    names, years = ("year", *columns), (np.array(list(columns.values())).T + 0.0).tolist()
    rows = [dict(zip(names, (year, *values), strict=True)) for year, values in enumerate(years)]
    return [r | {"dscr": None} if "dscr" in r and math.isnan(r["dscr"]) else r for r in rows]


def _sales_by_product_eur(project: Project) -> dict[str, list[float]]:
    sales_eur: Columns = {}
    for sign, side in project.sides:
        for name, eur in side.years.products_eur.items():
            if name not in (DAY_AHEAD, FEES) and eur.any():
                sales_eur[name] = sales_eur.get(name, 0.0) + sign * eur * side.prices
    return {name: eur[1:].tolist() for name, eur in sales_eur.items()}
