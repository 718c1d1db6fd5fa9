"""Compare unmet demand between strategies, and with the limit that the user has set.

Leaving demand unmet saves money, so it must not make a strategy rank as the best.
"""

import collections
import re
from collections.abc import Mapping

from cosim.model.step import MAIN
from cosim.model.summary import RunSummary, Summary, metric_value
from cosim.results import topology
from cosim.scenario.study_settings import MetricLimit

_UNSERVED = "unserved_kwh"


def unmet_demand_of(summary: Summary) -> dict[tuple[str, str], float]:
    """Return the unmet demand of a run, by metric name and bus.

    The metrics are `unserved_kwh` and every component metric whose name starts with `unmet_`.
    """
    totals: dict[tuple[str, str], float] = collections.defaultdict(float)
    for owner, part in summary["components"].items():
        for name, value in part.items():
            if (name == _UNSERVED or name.startswith("unmet_")) and isinstance(value, float | int):
                totals[name, topology.bus_of(summary, owner)] += value
    return totals


def accept_unserved_load(summary: RunSummary, limits: Mapping[str, MetricLimit]) -> RunSummary:
    """Turn the warnings of unserved load into notes, if all of it is within the user's limits."""

    def is_within(name: str, value: float | None) -> bool:
        most = limits[name].max if name in limits else None
        return most is not None and value is not None and value <= most * (1 + 1e-6)

    if not any("unserved" in name for name in limits):
        return summary
    share = metric_value(summary.get("economics", {}), "unserved_share")
    over_the_life = is_within("unserved_share", share)
    totals = topology.carrier_totals(summary, [_UNSERVED])
    for name in topology.with_role(summary, "load"):
        total = f"{topology.carrier_of(summary, name)}_{_UNSERVED}".removeprefix("electricity_")
        kwh = summary["components"][name]["unserved_kwh"]
        is_limited = is_within(total, totals[total]) or is_within(f"{name}.{_UNSERVED}", kwh)
        if kwh and not (over_the_life or is_limited):
            return summary
    # A limit in kWh holds only for the simulation period, and not for later years.
    accepted = [
        line
        for line in summary["warnings"]
        if " is unserved" in line
        and (over_the_life or not re.search("later years|from year", line))
    ]
    notes = [f"within your limit: {re.split(', which |; ', line)[0]}" for line in accepted]
    warnings = [line for line in summary["warnings"] if line not in accepted]
    return {**summary, "warnings": warnings, "notes": summary["notes"] + notes}


def tolerated_unmet(least: float) -> float:
    """Return the largest amount of unmet demand that still counts as equal to `least`."""
    return least * 1.001 + 0.01


def eligible_strategies(summaries: Mapping[str, Summary]) -> tuple[list[str], list[str]]:
    """Return the strategies that leave the least demand unmet, and warnings about the others.

    Demands have different units, so they are compared one after another. Unserved load on the main
    bus is compared first.
    """
    unmet = {label: unmet_demand_of(summary) for label, summary in summaries.items()}
    demands = dict.fromkeys(demand for totals in unmet.values() for demand in totals)
    fair, warnings = list(summaries), []
    for name, bus in sorted(demands, key=lambda d: (d[0] != _UNSERVED, d[1] != MAIN)):
        amounts = {label: unmet[label].get((name, bus), 0.0) for label in summaries}
        most = tolerated_unmet(min(amounts[label] for label in fair))
        if unfair := [label for label in summaries if amounts[label] > most]:
            fair = [label for label in fair if label not in unfair]
            what = "load is left unserved" if name == _UNSERVED else f"is left unmet ({name})"
            where = "" if bus == MAIN else f" on the bus '{bus}'"
            warnings.append(
                f"more {what}{where} by {', '.join(unfair)}. Unmet demand has no cost in this "
                "comparison, so that gain is overstated; the best is chosen among the others"
            )
    return fair, warnings
