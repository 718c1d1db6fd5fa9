"""The sums of energy and cash that are kept of each simulated year, by their paths in a summary."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, cast

from cosim.base.errors import without_numbers
from cosim.engine.run import Run
from cosim.model.summary import LifeSummary, Summary
from cosim.money.account import MARKET_CASH
from cosim.money.economics.annual_totals import SUMMED_METRICS, YEAR_END_METRICS
from cosim.results.totals import RunTotals
from cosim.studies.life.lifetime_plan import MARKET, SPREAD, LifetimePlan

SummaryPath = tuple[str, ...]
YearTotals = dict[SummaryPath, float]
_KEPT_METRICS = frozenset((*SUMMED_METRICS, *YEAR_END_METRICS))


def totals_of(summary: Summary) -> YearTotals:
    """Return the numbers of a summary that economics needs for each year."""
    totals: YearTotals = {("cash_eur", name): summary["cash_eur"][name] for name in MARKET_CASH}

    def add(path: SummaryPath, value: object) -> None:
        if isinstance(value, float | int):
            totals[path] = value
        elif isinstance(value, dict):
            for name, inner in value.items():
                add((*path, name), inner)

    for name, part in summary["components"].items():
        for metric in sorted(part.keys() & _KEPT_METRICS):
            add(("components", name, metric), part.get(metric))
    add(("nothing_built",), summary.get("nothing_built"))
    return totals


def component_of(path: SummaryPath) -> str | None:
    """Return the component to which a total belongs, if any."""
    return path[1] if path[0] == "components" else None


def is_year_end(path: SummaryPath) -> bool:
    """Return whether a total is a value at the year's end, rather than a sum over the year."""
    return path[0] == "components" and path[2] in YEAR_END_METRICS


def since(totals: YearTotals, earlier: YearTotals) -> YearTotals:
    """Return each sum minus its earlier value. Year-end values are returned unchanged."""
    return {
        path: value if is_year_end(path) else value - earlier.get(path, 0.0)
        for path, value in totals.items()
    }


def mean_health(lap: RunTotals, start: int, stop: int) -> YearTotals:
    """Return the mean state of health over these time steps, of each component that has one."""
    return {
        ("components", m.name, "mean_health"): float(m.record.columns["health"][start:stop].mean())
        for m in lap.members
        if "final_health" in lap.summary["components"][m.name] and "health" in m.record.columns
    }


def rewound(run: Run, steps: int) -> Run:
    """Return a view of the run after this many time steps, which is enough for a summary."""
    earlier = copy.copy(run)
    earlier.index, earlier.states = steps, [copy.copy(state) for state in run.states]
    for number, state in enumerate(earlier.states):
        for name in run.shape.slots[number].recorded:
            value = float(earlier.row(number, f".{name}")[-1])
            setattr(state, name, type(getattr(state, name))(value) if value % 1 == 0 else value)
    return earlier


def life_summary(
    plan: LifetimePlan,
    first: Summary,
    by_year: Mapping[SummaryPath, list[float]],
    warnings: Sequence[tuple[str, str]],
) -> LifeSummary:
    """Return the totals in the summary's layout, with a list by year in place of each number.

    Args:
        plan: The plan of the later years.
        first: The summary of the scenario's own run.
        by_year: The values of each total.
        warnings: The warnings of the later years, each after a prefix that names its year. Only the
            first of each kind is kept, and none that `first` already has.
    """
    tree: dict[str, Any] = {"years": plan.years, "span_years": plan.span_years, "cash_eur": {}}
    tree["components"] = {name: {} for name in first["components"]}
    for path, values in by_year.items():
        table = tree
        for name in path[:-1]:
            table = table.setdefault(name, {})
        table[path[-1]] = values
    life = cast(LifeSummary, tree)
    for name, shares in plan.output.items():
        life["components"][name]["output_share"] = list(shares[1:])
    if MARKET in plan.prices:
        life["price_factors"] = list(plan.prices[MARKET][1:])
        life["spread_factors"] = list(plan.prices[SPREAD][1:])
    kinds = dict.fromkeys(map(without_numbers, first["warnings"]), "")
    for prefix, line in warnings:
        kinds.setdefault(without_numbers(line), prefix + line)
    life["warnings"] = [line for line in kinds.values() if line]
    return life
