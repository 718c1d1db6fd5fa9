"""Sizing by linear programming: the sizes are variables of the dispatch problem."""

import functools
import itertools
import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import InputError, InputWarning
from cosim.model.descriptions import Conversion, Dispatchable, Reservoir
from cosim.model.step import Role
from cosim.money.economics.annual_totals import scale_to_year
from cosim.money.economics.degradation import AGEING_METRICS
from cosim.money.economics.finance import YearFactors, asset_cash_eur, by_year
from cosim.money.market.contracts import FLOOR, Contract, price_factors
from cosim.planning.linear_sizing import best_sizes, first_descriptions
from cosim.scenario.overrides import split_key_path
from cosim.scenario.scenario import Scenario
from cosim.scenario.topology import ELECTRICITY
from cosim.studies.batch.axes import Axis, Design, changes_of, combinations
from cosim.studies.batch.trials import Trial
from cosim.studies.sizing.methods import Genetic
from cosim.studies.sizing.problem import SizingProblem, point_of

_OBJECTIVES = {"npv_eur": "max", "npc_eur": "min", "lcoe_eur_mwh": "min"}
_MAX_DINKELBACH_ITERATIONS = 12
# A PPA is expressed relative to the market's revenue, so that revenue needs a weight above zero.
_MIN_MARKET_SHARE = 1e-3


@attrs.frozen
class Linear:
    """Sizing by one linear program (LP) for each combination of choices.

    Each solution is rounded to the variables' steps and then simulated.
    """

    def search(self, problem: SizingProblem) -> None:
        """Solve for the sizes, and simulate the designs around each solution."""
        settings = problem.settings
        if _OBJECTIVES.get(settings.objective) != settings.direction:
            raise InputError(
                "sizing.objective: linear finds the highest npv_eur, or the lowest npc_eur or "
                "lcoe_eur_mwh; for another objective use mapso or genetic"
            )
        ranges = [axis for axis in problem.variables if not axis.choices and axis.count != 1]
        fixed = [axis for axis in problem.variables if axis not in ranges]
        choices = combinations(fixed, "sizing.variables")
        answers, relaxes = [], False
        for number, choice in enumerate(choices):
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                scenario = problem.scenario.replace(changes_of(fixed, choice))
                optima = _optima(scenario, ranges, settings.objective) if ranges else [{}]
                relaxes = relaxes or _relaxes_unit_commitment(scenario, ranges)
            nearby = (near for sizes in optima for near in _candidates(scenario, ranges, sizes))
            designs = [{**choice, **near} for near in nearby]
            problem.expect(problem.asked + len(designs) * (len(choices) - number))
            scores = problem.try_designs(designs)
            answers.append(designs[scores.index(min(scores))])
        problem.notes += _approximation_notes(problem)
        left_out = ["the constraints"] if settings.constraints else []
        if relaxes:
            left_out.append("minimum loads, starts, running hours or part-load efficiency")
        if left_out:
            problem.notes.append(
                f"the linear program (LP) does not include {', nor '.join(left_out)}, so a genetic "
                "search went on from its solution"
            )
            Genetic().search(problem, [point_of(problem.variables, design) for design in answers])


def _optima(
    scenario: Scenario, ranges: Sequence[Axis], objective: str
) -> list[Mapping[str, float]]:
    """Return the optimal sizes. With a floor contract, solve for revenue above and below it."""
    if scenario.economics is None:
        raise InputError("sizing.method: linear needs an [economics] table; add one")
    if objective != "npv_eur" or (floor := _floor(scenario)) is None:
        return [_solve(scenario, ranges, objective)]
    in_force = price_factors(floor.years, 0.0, scenario.economics.years)[0]
    kept = (1 - share * in_force for share in (floor.upside_share or 0.0, 1.0))
    return [_solve(scenario, ranges, objective, np.maximum(k, _MIN_MARKET_SHARE)) for k in kept]


def _floor(scenario: Scenario) -> Contract | None:
    contracts = scenario.plant.terms.contracts if scenario.plant.terms else ()
    return next((c.contract for c in contracts if c.contract.kind == FLOOR), None)


def _solve(
    scenario: Scenario, ranges: Sequence[Axis], objective: str, kept: Array | float = 1.0
) -> Mapping[str, float]:
    """Return the optimal sizes. `kept` is the owner's share of extra market revenue, by year."""
    economics, clock = scenario.economics, scenario.time
    assert economics is not None
    timeline = YearFactors.of(economics)
    start, end = (clock.time(index).isoformat() for index in (0, clock.steps))
    # The present value of 1 EUR per simulation period, for each project year.
    present = timeline.discount * scale_to_year(start, end, clock.steps * clock.hours)
    market = float(timeline.prices @ present)
    indexed = float((timeline.running * timeline.inflation) @ present)

    def design_eur(design: Scenario) -> float:
        items = [item for part in design.parts.values() for item in part.model.investments({})]
        flows = (asset_cash_eur(item, economics, timeline.inflation).sum(axis=0) for item in items)
        return -float(sum(flow @ timeline.discount for flow in flows))

    bounds = {axis.name: (float(axis.at(0)), float(axis.at(1))) for axis in ranges}
    solve = functools.partial(best_sizes, scenario, bounds, design_eur)
    worth = {"curtailed_eur": -market * economics.curtailment_penalty}
    worth |= {"opex_eur": -indexed, "paid_eur": -indexed}
    worth["regulated_eur"] = market - indexed  # Regulated charges do not follow the price path.
    try:
        if objective == "npv_eur":
            # The revenue tax applies to sales, which are the net market cash plus the purchases.
            rate = by_year(economics.revenue_tax_rate, economics.years)
            tax = float((rate * timeline.prices) @ present)
            after_tax = (1 - rate) * present
            earned = float(after_tax @ (kept * timeline.prices))
            # Regulated charges are part of the market cash in the LP, but a floor excludes them.
            worth["regulated_eur"] = earned + tax - indexed
            worth |= {"market_eur": earned, "bought_eur": -tax, "offtake_eur": indexed}
            premium_eur_mwh = _premium_eur_mwh(scenario, after_tax, timeline.prices)
            return solve(worth, premium_eur_mwh / earned if earned else 0.0).sizes
        worth["bought_eur"] = -market
        found, eur_kwh = solve(worth), math.inf
        # Dinkelbach's method: the lowest LCOE is the price at which the best design breaks even.
        for _ in range(_MAX_DINKELBACH_ITERATIONS if objective == "lcoe_eur_mwh" else 0):
            cost_eur = found.design_eur - sum(w * found.totals[name] for name, w in worth.items())
            if found.totals["delivered_kwh"] < 1e-6:
                found = solve(worth | {"delivered_kwh": 1e3 * indexed})
                continue
            ratio = cost_eur / (found.totals["delivered_kwh"] * indexed)
            if ratio > eur_kwh - 1e-7:
                break
            eur_kwh = ratio
            found = solve(worth | {"delivered_kwh": eur_kwh * indexed})
        return found.sizes
    except InputError as error:
        hint = "; linear takes fractions, so give this variable as choices"
        lines = (line + hint if "whole number" in line else line for line in error.args)
        raise InputError(*(f"sizing.variables: {line}" for line in lines)) from None


def _premium_eur_mwh(scenario: Scenario, present: Array, prices: Array) -> Array | float:
    """Return the present value that PPAs add to 1 MWh exported in every simulation period."""
    if (terms := scenario.plant.terms) is None:
        return 0.0
    premium_eur_mwh: Array | float = 0.0
    for running in terms.contracts:
        if (contract := running.contract).export_share:
            lasts, raised = price_factors(contract.years, contract.indexation_rate, len(prices) - 1)
            price = terms.day_ahead.price_eur_mwh
            fixed, floating = running.legs_eur(slice(None), 1.0, 1000.0, price)
            earned = fixed * float(present @ (lasts * raised))
            premium_eur_mwh += earned + floating * float(present @ (lasts * prices))
    return premium_eur_mwh


def _candidates(
    scenario: Scenario, ranges: Sequence[Axis], sizes: Mapping[str, float]
) -> Iterator[Design]:
    """Yield the solution without each component in turn, and the rounded designs around it.

    The LP does not know that a component of size zero also saves its fixed costs.
    """
    # Rounding one size down can move the best value of another, so look one step further.
    reach = 1 if len(ranges) <= 3 else 0
    around = {}
    for axis in ranges:
        size = min(max(float(f"{round(sizes[axis.name], 6) + 0.0:.9g}"), axis.low), axis.high)
        around[axis.name] = [axis.value(0) if axis.step else size]
        if axis.step and size > axis.low:
            steps = round((size - axis.low) / axis.step, 6)
            stop = min(math.ceil(steps) + reach + 1, axis.count or 1)
            places = range(max(math.floor(steps) - reach, 0), stop)
            nearest_first = sorted(places, key=lambda place: abs(place - steps))
            around[axis.name] = [axis.value(place) for place in nearest_first]
    owners = {axis.name: split_key_path(axis.name, scenario.parts)[1] for axis in ranges}
    for owner in dict.fromkeys(owners.values()):
        yield {a.name: a.at(0) if owners[a.name] == owner else around[a.name][0] for a in ranges}
    for values in itertools.product(*around.values()):
        yield dict(zip(around, values, strict=True))


def _approximation_notes(problem: SizingProblem) -> list[str]:
    """Return a note on how the linear program simplifies this plant, if it does."""
    scenario, best = problem.scenario, problem.best.trial if problem.best else Trial()
    economics, plant, controller = scenario.economics, scenario.plant, scenario.controller
    if economics is None:
        return []
    whole = getattr(controller, "horizon", "") == "all"
    is_exact = whole and getattr(controller, "perfect_foresight", False)
    ages = any(best.figure(f"{name}.{m}") > 0 for name in scenario.parts for m in AGEING_METRICS)
    has_own_path = any(part.model.price_paths() for part in plant.members)
    has_ppa = plant.terms and any(c.contract.export_share for c in plant.terms.contracts)
    trades = any(part.model.role is Role.EXCHANGE for part in plant.members)
    is_electric = not trades and set(scenario.buses.values()) == {ELECTRICITY}
    simplifications = {
        "with each signal held at its first value, which for a power is 0": plant.feeds,
        f"for day-ahead trading with perfect foresight, not {plant.controller.type}": not is_exact,
        "without income tax": np.any(economics.income_tax_rate),
        "without degradation and ageing": economics.degradation_per_year or ages,
        "without spread_path": set(economics.spread_path) != {1},
        "without the components' own price paths": has_own_path,
        "with a meter that may import and export at once under a PPA": has_ppa,
        "with all years above the floor contract, or all below it": _floor(scenario),
        "for an LCOE with the costs of other carriers, and without the kWh sold to exchanges": (
            problem.settings.objective == "lcoe_eur_mwh" and not is_electric
        ),
    }
    made = "; ".join(text for text, applies in simplifications.items() if applies)
    caution = "The results are simulated in full, so other sizes may do better"
    return [f"linear chose the sizes {made}. {caution}"] if made else []


def _relaxes_unit_commitment(scenario: Scenario, ranges: Sequence[Axis]) -> bool:
    """Return whether the LP leaves out an on/off decision that could change the best sizes."""
    if not ranges:
        return False
    # A machine of size zero has no minimum load, so the largest design is the one to look at.
    largest = scenario.replace(changes_of(ranges, {axis.name: axis.at(1) for axis in ranges}))
    assets = [asset for part in largest.plant.members for asset in part.model.investments({})]
    by_running_hour = any(asset.opex_eur_per_hour or asset.life_hours for asset in assets)
    return by_running_hour or any(map(_needs_unit_commitment, first_descriptions(largest)))


def _needs_unit_commitment(machine: Any) -> bool:
    """Return whether a component has on/off decisions, which a linear program makes fractional."""
    match machine:
        case Reservoir():
            return machine.has_minimum
        case Conversion():
            has_minimum = len(machine.forward.drawn_kw) > 2 or np.any(machine.forward.drawn_kw[0])
        case Dispatchable():
            has_minimum = np.any(machine.least_kw)
        case _:
            return False
    counts_starts = machine.start_cost_eur or machine.min_run_h or machine.limits_starts
    return bool(has_minimum or counts_starts or np.any(machine.running_eur_h))
