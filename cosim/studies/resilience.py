"""Add to a run the probability that the plant survives a grid outage.

For outages of d time steps in a run of n steps::

    survival = (starts from which all critical load is served for d steps) / (n - d + 1)
"""

from typing import Any, cast

import numpy as np

from cosim.base.errors import errors_in
from cosim.engine.engine_selection import EngineName
from cosim.engine.outage_trials import StateNotCopied, survived_steps
from cosim.model.summary import ResilienceSummary
from cosim.results.survival import is_survived, survival_name
from cosim.results.totals import RunTotals
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario


def with_outage_trials(
    scenario: Scenario,
    totals: RunTotals,
    engine: EngineName,
    plant: Plant | None = None,
    first: list[Any] | None = None,
) -> RunTotals:
    """Return the totals of a finished run with the results of `[resilience]`, if it is given.

    Args:
        scenario: The scenario of the run.
        totals: The totals of the run.
        engine: The engine that the user asked for.
        plant: In a later project year, the aged plant. By default, the scenario's.
        first: In a later project year, a copy of the states with which the run started.
    """
    if scenario.resilience is None:
        return totals
    plant, summary, survived_h = plant or scenario.plant, totals.summary.copy(), None
    first = first or [part.model.start() for part in plant.parts]
    rule = scenario.registry.find("controllers", "self_consumption")()
    longest = round(max(scenario.resilience.hours) / plant.clock.hours)
    try:
        if totals.run.steered:
            raise StateNotCopied(
                "the run took set-points from Simulation.step, which cannot be repeated"
            )
        with errors_in("in a grid outage that [resilience] tried"):
            steps = survived_steps(plant, totals.run, first, rule, longest, engine)
        survived_h = np.asarray(steps * plant.clock.hours, np.float64)
    except StateNotCopied as error:
        warning = f"resilience: no outage could be tried, so survival is unknown: {error}"
        summary["warnings"] = [*summary["warnings"], warning]

    totals = totals._replace(summary=summary, survived_h=survived_h)
    parts = [plant.members[number] for number in plant.file_order]
    critical = [plant.members[number] for number in plant.critical_loads]
    resilience = {
        **survival_shares(scenario, totals, 0, totals.run.index),
        "hours": list(dict.fromkeys(scenario.resilience.hours)),
        "critical_loads": [part.name for part in parts if part in critical],
        "shed_loads": [part.name for part in parts if part.model.shed_order is not None],
    }
    summary["resilience"] = cast(ResilienceSummary, resilience)
    return totals


def survival_shares(
    scenario: Scenario, totals: RunTotals, start: int, stop: int
) -> dict[str, float | None]:
    """Return the share of the outages starting in these steps that are survived, by metric name."""
    shares: dict[str, float | None] = {}
    for hours in scenario.resilience.hours if scenario.resilience else ():
        shares[survival_name(hours)] = None
        if totals.survived_h is not None:
            survived = is_survived(totals.survived_h, hours, scenario.time.hours)[start:stop]
            shares[survival_name(hours)] = float(survived.mean()) if len(survived) else None
    return shares
