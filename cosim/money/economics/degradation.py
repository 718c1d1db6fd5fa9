"""The loss of generator output with age, and which components age at all.

A generator with the yearly degradation rate d has this share of its first output in year y::

    output(y) = (1 - d) ** ((y - 1) mod renewal_years)

A run simulates that loss. Only `appraise`, and a run under outside set-points, have to estimate it.
"""

import math
from collections.abc import Mapping

import numpy as np

from cosim.base.clock import Array
from cosim.money.economics.annual_totals import AnnualTotals, SummaryTable, is_built
from cosim.money.economics.settings import Economics

# A component that has one of these metrics changes from year to year.
AGEING_METRICS = ("degradation_per_year", "life_years", "life_used")


def ageing_components(parts: Mapping[str, SummaryTable], economics: Economics) -> list[str]:
    """Return the components that are no longer the same after a year."""

    def ages(part: SummaryTable) -> bool:
        degrades = part["role"] == "generator" and degradation_rate(part, economics) != 0
        return degrades or any(map(part.get, AGEING_METRICS))

    return [name for name, part in parts.items() if ages(part) and is_built(part)]


def degradation_rate(generator: SummaryTable, economics: Economics) -> float:
    """Return the generator's own degradation rate, even if that is 0, or else the project's."""
    own_rate: float | None = generator.get("degradation_per_year")
    return economics.degradation_per_year if own_rate is None else own_rate


def remaining_output(generator: SummaryTable, economics: Economics) -> Array | None:
    """Return the share of its first output in years 0 to N, or None if it does not degrade."""
    rate = degradation_rate(generator, economics)
    if not rate:
        return None
    age_years = np.arange(-1.0, economics.years).clip(0) % renewed_after_years(generator)
    return np.asarray((1 - rate) ** age_years)


def renewed_after_years(part: SummaryTable) -> float:
    """Return the years until all of a component is replaced. A partial repair renews nothing."""
    lives = [
        item["life_years"] if item["life_years"] and item["replacement_share"] >= 1 else math.inf
        for item in part["investments"]
    ]
    return float(max(lives, default=math.inf))


def mean_output_in_period(generator: SummaryTable, period_years: float) -> float:
    """Return a generator's mean output share in a period, within which it applies its own rate."""
    rate = generator.get("degradation_per_year")
    if not rate or period_years <= 1:
        return 1.0
    weights = np.clip(period_years - np.arange(math.ceil(period_years)), 0.0, 1.0)
    return float((1 - rate) ** np.arange(len(weights)) @ weights / weights.sum())


def unsimulated_output(years: AnnualTotals, economics: Economics) -> dict[str, Array]:
    """Return each generator's output as a share of the simulated output, where the two differ."""
    output = {}
    for name in years.named("generator", None):
        wanted = remaining_output(years.parts[name], economics)
        simulated = years.zeros + mean_output_in_period(years.parts[name], 1 / years.scale)
        if years.yearly is not None:
            recorded = years.of(name, "output_share")
            simulated = np.where(recorded > 0, recorded, 1.0)
        shares = (1.0 if wanted is None else wanted) / simulated
        if np.abs(shares - 1).max() > 1e-12:
            output[name] = shares
    return output
