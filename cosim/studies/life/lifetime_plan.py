"""Decide which later years have to be simulated, and under which conditions."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.model.controller import overrides
from cosim.model.summary import Summary
from cosim.money.economics.annual_totals import MIN_PRICE_FACTOR, SummaryTable
from cosim.money.economics.degradation import (
    ageing_components,
    remaining_output,
    renewed_after_years,
)
from cosim.money.economics.finance import YearFactors, by_year, replacements
from cosim.money.economics.settings import Economics
from cosim.money.market.contracts import PAY_AS_PRODUCED
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.studies.life.price_response import compares_prices, dispatch_depends_on_prices

ByYear = tuple[float, ...]  # years 0 to N


class PricePaths(NamedTuple):
    """The factors on prices in each year, in today's money.

    Attributes:
        market: The factor on all market prices.
        spread: The factor on the daily spread of energy prices.
        components: The factor on a component's own price, by component and cash item.
    """

    market: ByYear
    spread: ByYear
    components: Mapping[tuple[str, str], ByYear]


class LifetimePlan(NamedTuple):
    """The conditions of the later years. With the same plan, a plant has the same later years.

    Attributes:
        years: The life of the project.
        span_years: The number of project years that one run of the simulation period covers.
        is_simulated: Whether each year continues from the state in which the year before ended.
            If not, every year starts with a new plant, and is scaled to a year.
        output: For each generator that degrades, its output as a share of that in year 1.
        prices: The price paths, or None if the years run at the scenario's own prices.
        replacements: The replacements in each year of components that do not renew themselves.
        inflation: The inflation factor, if the dispatch depends on a contract whose real price
            changes with time.
    """

    years: int
    span_years: int
    is_simulated: bool
    output: Mapping[str, ByYear]
    prices: PricePaths | None
    replacements: Mapping[str, ByYear]
    inflation: ByYear | None

    @property
    def laps(self) -> int:
        """The number of times that the simulation period runs in a simulated life."""
        return math.ceil(self.years / self.span_years)


def plan_lifetime(scenario: Scenario, summary: Summary) -> LifetimePlan | None:
    """Return the plan of the later years, or None if every year is the same as this summary."""
    economics, clock, plant = scenario.economics, scenario.time, scenario.plant
    if economics is None:
        return None
    parts: Mapping[str, SummaryTable] = summary["components"]
    output = {}
    for name, part in parts.items():
        if part["role"] == "generator" and (left := remaining_output(part, economics)) is not None:
            output[name] = tuple(left.tolist())
    prices = _price_paths(plant, economics, parts)
    has_spread = prices is not None and any(factor != 1 for factor in prices.spread[1:])

    is_whole_years = summary["steps"] == clock.steps and clock.anniversaries[-1:] == (clock.steps,)
    if is_whole_years and economics.life != "repeated":
        span_years, inflation = len(clock.anniversaries), _contract_inflation(plant, economics)
        years_differ = span_years > 1 or inflation or has_spread
        if (
            economics.life
            or years_differ
            or ageing_components(parts, economics)
            or (prices and dispatch_depends_on_prices(plant))
        ):
            return LifetimePlan(
                years=economics.years,
                span_years=span_years,
                is_simulated=True,
                output=output,
                prices=prices,
                replacements=_scheduled_replacements(parts, economics),
                inflation=inflation,
            )
    if not (output or has_spread):
        return None
    return LifetimePlan(
        years=economics.years,
        span_years=1,
        is_simulated=False,
        output=output,
        prices=prices if has_spread else None,
        replacements={},
        inflation=_contract_inflation(plant, economics) if has_spread else None,
    )


def _price_paths(
    plant: Plant, economics: Economics, parts: Mapping[str, SummaryTable]
) -> PricePaths | None:
    """Return the price paths, or None if all of their factors are 1."""
    market = economics.price_path if plant.terms or plant.bill else (1.0,)
    spread = economics.spread_path if plant.terms else (1.0,)
    own = {
        (name, item): path
        for name, part in parts.items()
        for item, path in part.get("price_paths", {}).items()
    }
    paths = (market, spread, *own.values())
    if all(factor == 1 for path in paths for factor in path[: economics.years]):
        return None

    def factors(path: Sequence[float], least: float = MIN_PRICE_FACTOR) -> ByYear:
        return tuple(np.maximum(by_year(path, economics.years), least).tolist())

    components = {item: factors(path) for item, path in own.items()}
    return PricePaths(factors(market), factors(spread, least=0.0), components)


def _scheduled_replacements(
    parts: Mapping[str, SummaryTable], economics: Economics
) -> dict[str, ByYear]:
    """Return the replacements by year of the components whose state restarts when replaced.

    A component that counts its own life renews itself. A storage without ageing keeps its energy.
    """
    scheduled = {}
    for name, part in parts.items():
        life_years = renewed_after_years(part)
        if "life_used" in part or "faded_kwh" in part or life_years == math.inf:
            continue
        if part["role"] == "generator" or part.get("life_years"):
            scheduled[name] = tuple(replacements(life_years, economics.years)[0].tolist())
    return scheduled


def _contract_inflation(plant: Plant, economics: Economics) -> ByYear | None:
    """Return the inflation factors, if dispatch depends on a contract that changes with time."""
    if plant.terms is None or not plant.terms.contracts or not compares_prices(plant):
        return None
    for running in plant.terms.contracts:
        contract = running.contract
        ends = (contract.years or economics.years) < economics.years
        drifts = contract.indexation_rate or economics.inflation_rate
        shares_upside = contract.upside_share and not overrides(plant.controller.model, "bid")
        if (contract.kind == PAY_AS_PRODUCED and (ends or drifts)) or (shares_upside and ends):
            return tuple(YearFactors.of(economics).inflation.tolist())
    return None
