"""Turn a run into its result: try grid outages, simulate the later years, and appraise them."""

import copy
import re
from collections.abc import Mapping

from cosim.base.progress import Progress
from cosim.engine.engine_selection import EngineName
from cosim.engine.run import Run
from cosim.model.summary import RunSummary, metric_value
from cosim.money.economics import AppraisedBaseCase, appraise_base_case, with_economics
from cosim.results import topology
from cosim.results.result import Result
from cosim.results.totals import build_result, compute_totals
from cosim.scenario.parts import to_json_value
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.scenario.study_settings import MetricLimit
from cosim.studies.life.later_years import LifetimeRun, repeat_years
from cosim.studies.life.lifetime_plan import dispatch_depends_on_prices, plan_lifetime
from cosim.studies.resilience import with_outage_trials


def result_of(
    scenario: Scenario,
    plant: Plant,
    run: Run,
    chosen: tuple[str, str],
    engine: EngineName,
    progress: Progress | None = None,
) -> Result:
    """Return the result of a run, with the later project years but without the economics.

    Args:
        scenario: The scenario of the run.
        plant: Its plant, with the signals bound to the run.
        run: The run, which need not be finished.
        chosen: The name of the engine that ran it, and why that engine was selected.
        engine: The engine that the user asked for.
        progress: A function that is called while the later years are simulated.
    """
    totals = compute_totals(scenario, plant, run)
    if run.index == plant.clock.steps:
        totals = with_outage_trials(scenario, totals, engine)
    result = build_result(scenario, totals, *chosen)
    summary = result.summary
    plan = None if run.steered else plan_lifetime(scenario, summary)
    if plan is None:
        return result
    if plan.is_simulated:
        years = summary["life"] = LifetimeRun(scenario, plan, totals, engine, progress).simulate()
        for name, shares in years.get("resilience", {}).items():
            summary["resilience"][f"{name}_worst_year"] = min(shares)  # type: ignore[literal-required]
    else:
        years = summary["repeated_years"] = repeat_years(scenario, plan, totals, engine)
    summary["warnings"] = summary["warnings"] + years["warnings"]
    return result


def with_summary(result: Result, summary: RunSummary) -> Result:
    """Return a copy of a result that has another summary and shares the time series."""
    other = copy.copy(result)
    other.summary = summary
    return other


def as_base_case(project: Scenario, summary: RunSummary) -> AppraisedBaseCase:
    """Compute the economics of a run that is the base case of `project`."""
    assert project.economics is not None
    settings = {"without": [], **to_json_value(project.economics.base_case)}
    return appraise_base_case({**summary, "settings": settings}, project.economics)


def appraised(
    scenario: Scenario, summary: RunSummary, base: AppraisedBaseCase | None
) -> RunSummary:
    """Return the summary with its economics, if the scenario has any."""
    if scenario.economics is None:
        return summary
    summary = summary.copy()
    summary["dispatch_depends_on_prices"] = dispatch_depends_on_prices(scenario.plant)
    if base is not None:
        summary["inputs"] = base.summary["inputs"] | summary["inputs"]
        summary["synthetic"] = list(dict.fromkeys(summary["synthetic"] + base.summary["synthetic"]))
    return with_economics(summary, scenario.economics, base)


def merged_warnings(warnings: Mapping[str, list[str]]) -> list[str]:
    """Return each warning of several labelled runs once. Name the runs, unless all have it."""
    merged = []
    for line in dict.fromkeys(line for lines in warnings.values() for line in lines):
        labels = [label for label, lines in warnings.items() if line in lines]
        merged.append(line if len(labels) == len(warnings) else f"with {'; '.join(labels)}: {line}")
    return merged


def accept_unserved_load(result: Result, limits: Mapping[str, MetricLimit]) -> Result:
    """Return a copy in which warnings of unserved load are notes, if it is within the limits."""
    summary = result.summary.copy()
    result = with_summary(result, summary)

    def is_within(name: str, value: float | None) -> bool:
        most = limits[name].max if name in limits else None
        return most is not None and value is not None and value <= most * (1 + 1e-6)

    if not any("unserved" in name for name in limits):
        return result
    share = metric_value(summary.get("economics", {}), "unserved_share")
    over_the_life = is_within("unserved_share", share)
    totals = topology.carrier_totals(summary, ["unserved_kwh"])
    for name in topology.with_role(summary, "load"):
        total = f"{topology.carrier_of(summary, name)}_unserved_kwh".removeprefix("electricity_")
        kwh = summary["components"][name]["unserved_kwh"]
        is_limited = is_within(total, totals[total]) or is_within(f"{name}.unserved_kwh", kwh)
        if kwh and not (over_the_life or is_limited):
            return result
    # A limit in kWh holds only for the simulation period, and not for later years.
    accepted = [
        line
        for line in summary["warnings"]
        if " is unserved" in line
        and (over_the_life or not re.search("later years|from year", line))
    ]
    notes = [f"within your limit: {re.split(', which |; ', line)[0]}" for line in accepted]
    summary["warnings"] = [line for line in summary["warnings"] if line not in accepted]
    summary["notes"] = summary["notes"] + notes
    return result
