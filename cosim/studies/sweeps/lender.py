"""A lender's metrics from a Monte Carlo sweep: P50, P90, and the probability of a DSCR below 1.

The debt service coverage ratio (DSCR) is the cash available for debt service, divided by the
interest and principal that are due.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cosim.engine.engine_selection import EngineName
from cosim.model.summary import LenderMetrics
from cosim.money.economics import appraise
from cosim.results.result import Result
from cosim.scenario.parts import to_json_value
from cosim.scenario.scenario import Scenario
from cosim.studies.batch.trials import Trial
from cosim.studies.simulation import run

AGREED_DSCR = "min_dscr_agreed"


def _min_dscr(debt: Mapping[str, Any], result: Result) -> float | None:
    """Return the minimum DSCR under this loan, or None if the loan outlasts the project."""
    if debt["years"] > result.summary["economics"]["assumptions"]["years"]:
        return None
    return appraise(result, debt=debt)["min_dscr"]


def agreed_loan_metrics(scenario: Scenario, engine: EngineName) -> dict[str, Any]:
    """Return the custom metric `min_dscr_agreed` if the scenario sizes its loan by DSCR.

    It is the minimum DSCR of a run, under the loan that is sized on the unchanged scenario. A loan
    that is sized again for each draw would always meet its target DSCR, and show no risk.
    """
    debt = scenario.economics.debt if scenario.economics else None
    if debt is None or debt.dscr is None:
        return {}
    rows = run(scenario, engine).summary["economics"]["cash_flow"][1:]
    paid_eur = [max(-row["interest_eur"] - row["principal_eur"], 0.0) for row in rows]
    agreed = to_json_value(attrs.evolve(debt, dscr=None, max_share=None, payments_eur=(0.0,)))
    return {AGREED_DSCR: functools.partial(_min_dscr, agreed | {"payments_eur": paid_eur})}


def lender_metrics(trials: Sequence[Trial]) -> LenderMetrics:
    """Return the lender's metrics. Here P90 is the value that 90 % of the runs reach or exceed."""
    metrics: LenderMetrics = {}
    for name in ("delivered_mwh_year", "npv_eur"):
        if values := _defined(trials, name):
            p50, p90 = np.quantile(values, [0.5, 0.1]).tolist()
            metrics[name] = {"p50": p50, "p90": p90}
    if dscrs := _defined(trials, AGREED_DSCR) or _defined(trials, "min_dscr"):
        metrics["dscr_below_1_share"] = sum(dscr < 1 - 1e-9 for dscr in dscrs) / len(dscrs)
    return metrics


def _defined(trials: Sequence[Trial], name: str) -> list[float]:
    return [value for trial in trials if not math.isnan(value := trial.figure(name))]
