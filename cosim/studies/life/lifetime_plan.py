"""Decide which later years have to be simulated, and under which conditions."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.engine.buses.network import needs_network
from cosim.model.component import Component
from cosim.model.controller import overrides, plans_ahead
from cosim.model.step import Role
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
from cosim.scenario.signals import PRICE_ROW

ByYear = tuple[float, ...]  # years 0 to N
Factors = tuple[float, ...]  # one for each year of the simulation period
# A price is one of these three, or a component's own price: its name and its cash item.
Price = str | tuple[str, str]
MARKET = "market"  # all market prices
SPREAD = "spread"  # the daily spread of energy prices
INFLATION = "inflation"  # It lowers the real prices of contracts.


class Conditions(NamedTuple):
    """How one run of the simulation period differs from the scenario. By default it does not.

    Attributes:
        output: The factors on the output of each generator, with its name.
        prices: The factors on each price.
        contract_year: The project year in which the run starts, as far as contracts are concerned.
    """

    output: tuple[tuple[str, Factors], ...] = ()
    prices: tuple[tuple[Price, Factors], ...] = ()
    contract_year: int = 1


class LifetimePlan(NamedTuple):
    """The conditions of the later years. With the same plan, a plant has the same later years.

    Attributes:
        years: The life of the project.
        output: For each generator that degrades, its output as a share of that in year 1.
        prices: The factor on each price, in today's money. It is empty if the years run at the
            scenario's own prices. It has the inflation only if the dispatch depends on a contract
            whose real price changes with time.
        replacements: The replacements in each year of components that do not renew themselves.
        span_years: The number of project years that one run of the simulation period covers.
        is_simulated: Whether each year continues from the state in which the year before ended.
            If not, every year starts with a new plant, and is scaled to a year.
    """

    years: int
    output: Mapping[str, ByYear]
    prices: Mapping[Price, ByYear]
    replacements: Mapping[str, ByYear]
    span_years: int = 1
    is_simulated: bool = False

    def conditions(self, year: int, applied: Mapping[str, Array | float]) -> Conditions:
        """Return the conditions of the run that starts with this project year.

        `applied` is the degradation that each generator applies by itself within the run.
        """
        years = np.minimum(np.arange(year, year + self.span_years), self.years)
        output = {name: np.take(path, years) / applied[name] for name, path in self.output.items()}
        prices = {price: np.take(path, years) for price, path in self.prices.items()}
        return Conditions(_changes(output), _changes(prices), year if INFLATION in prices else 1)


def _changes(factors: Mapping[Any, Array]) -> tuple[tuple[Any, Factors], ...]:
    """Return the items whose factors are not all 1."""
    return tuple((key, tuple(f.tolist())) for key, f in factors.items() if abs(f - 1).max() > 1e-12)


def plan_lifetime(scenario: Scenario, summary: Summary) -> LifetimePlan | None:
    """Return the plan of the later years, or None if every year is the same as this summary."""
    economics, clock, plant = scenario.economics, scenario.time, scenario.plant
    if economics is None:
        return None
    parts: Mapping[str, SummaryTable] = summary["components"]
    years, output = economics.years, {}
    for name, part in parts.items():
        if part["role"] == "generator" and (left := remaining_output(part, economics)) is not None:
            output[name] = tuple(left.tolist())
    prices = _price_paths(plant, economics, parts)
    has_spread = any(factor != 1 for factor in prices.get(SPREAD, ())[1:])
    if _dispatch_depends_on_inflation(plant, economics):
        prices[INFLATION] = tuple(YearFactors.of(economics).inflation.tolist())

    is_whole_years = summary["steps"] == clock.steps and clock.anniversaries[-1:] == (clock.steps,)
    if is_whole_years and economics.life != "repeated":
        span_years = len(clock.anniversaries)
        prices_matter = INFLATION in prices or (prices and dispatch_depends_on_prices(plant))
        years_differ = span_years > 1 or has_spread or ageing_components(parts, economics)
        if economics.life or years_differ or prices_matter:
            renewed = _scheduled_replacements(parts, economics)
            return LifetimePlan(years, output, prices, renewed, span_years, is_simulated=True)
    if not (output or has_spread):
        return None
    return LifetimePlan(years, output, prices if has_spread else {}, replacements={})


def _price_paths(
    plant: Plant, economics: Economics, parts: Mapping[str, SummaryTable]
) -> dict[Price, ByYear]:
    """Return the price paths, or an empty dict if all of their factors are 1."""
    paths: dict[Price, Sequence[float]] = {
        MARKET: economics.price_path if plant.terms or plant.bill else (1.0,),
        SPREAD: economics.spread_path if plant.terms else (1.0,),
    }
    for name, part in parts.items():
        paths |= {(name, item): path for item, path in part.get("price_paths", {}).items()}
    if all(factor == 1 for path in paths.values() for factor in path[: economics.years]):
        return {}
    factors = {}
    for price, path in paths.items():
        least = 0.0 if price == SPREAD else MIN_PRICE_FACTOR
        factors[price] = tuple(np.maximum(by_year(path, economics.years), least).tolist())
    return factors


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


def _dispatch_depends_on_inflation(plant: Plant, economics: Economics) -> bool:
    """Return whether the dispatch depends on a contract whose real price changes with time."""
    if plant.terms is None or not plant.terms.contracts or not _compares_prices(plant):
        return False
    for running in plant.terms.contracts:
        contract = running.contract
        ends = (contract.years or economics.years) < economics.years
        drifts = contract.indexation_rate or economics.inflation_rate
        shares_upside = contract.upside_share and not overrides(plant.controller.model, "bid")
        if (contract.kind == PAY_AS_PRODUCED and (ends or drifts)) or (shares_upside and ends):
            return True
    return False


def _compares_prices(plant: Plant) -> bool:
    """Return whether a plan, or the balancing rule for several buses, compares prices."""
    return plans_ahead(plant.controller.model) or needs_network(plant)


def dispatch_depends_on_prices(plant: Plant) -> bool:
    """Return whether the plant may be run differently when a price path applies.

    Scaling all market prices by one factor changes no decision of a built-in controller, unless the
    plant also has a price that stays fixed, such as a fuel cost, a toll or a PPA.
    """
    controller = plant.controller.model
    # A plug-in may compare a price with any threshold.
    is_built_in = type(controller).__module__.startswith("cosim.controllers.")
    if not is_built_in or any(feed.row == PRICE_ROW for feed in plant.feeds):
        return True
    if not _compares_prices(plant):
        return False
    if plant.bill is not None or _holds_a_price(controller):
        return True
    if plant.terms and any(running.contract.export_share for running in plant.terms.contracts):
        return True
    return any(_has_own_prices(part.model) for part in plant.members)


def _has_own_prices(model: Component) -> bool:
    cls = type(model)
    if model.role is Role.EXCHANGE or cls.extend_plan is not Component.extend_plan:
        return True
    items = model.investments({})
    if any(item.opex_eur_per_mwh or item.opex_eur_per_hour or item.life_hours for item in items):
        return True
    try:
        return _holds_a_price(model.describe(model.start()))
    except Exception:  # Its description depends on a signal, so it is unknown before a run.
        return True


def _holds_a_price(table: Any) -> bool:
    """Return whether a controller or a description has a field in EUR that is not zero."""
    if not attrs.has(type(table)):
        return False
    fields = attrs.fields_dict(type(table))
    return any(np.any(getattr(table, name)) for name in fields if "_eur" in name)
