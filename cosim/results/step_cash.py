"""Compute the cash of each time step during a run, as the amount that it adds to the total."""

import copy
import functools
from collections.abc import Callable

import numpy as np

from cosim.base.clock import Array
from cosim.engine.run import Run
from cosim.model.component import Component, opex_eur_per_hour, opex_eur_per_mwh
from cosim.money.bill.accounts import meter_readings
from cosim.money.bill.settlement import charges_beyond_market, first_needed_step, settle
from cosim.money.market.contracts import FLOOR, contract_planning_terms
from cosim.money.market.terms import Terms
from cosim.results import component_accounts as accounts
from cosim.results.totals import compute_totals
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario

StepCash = Callable[[int], float]  # maps a step index to that step's cash in EUR


def step_cash_sources(scenario: Scenario, plant: Plant, run: Run) -> list[StepCash]:
    """Return one function per source of cash (components, market, tariff).

    Each function maps a step index to EUR, and reads as little of the run as it can. The cash of
    a time step is the sum of all of them.
    """

    def until(steps: int) -> Run:
        earlier = copy.copy(run)
        earlier.index = steps
        return earlier

    def total_eur(steps: int) -> float:
        return float(compute_totals(scenario, plant, until(steps)).summary["cash_eur"]["total"])

    def component_eur(number: int, steps: int) -> float:
        with accounts.blaming(plant.members[number], "cash"):
            _, model, record, *_ = accounts.component_operation(plant, until(steps), number)
            paid = accounts.cash_by_name(model, record, accounts.investments_of(model, {}))
        return float(sum(eur.sum() for eur in paid.values()))

    # With bids, a floor contract or `contracted_kw = "best"`, a step's cash depends on other steps.
    contracts = plant.terms.contracts if plant.terms else ()
    has_floor = any(running.contract.kind == FLOOR for running in contracts)
    contracted = plant.bill.contracted if plant.bill else None
    if run.book is not None or has_floor or (contracted is not None and contracted.is_best):
        return [_step_difference(total_eur)]
    paying = (k for k, part in enumerate(plant.members) if _has_own_cash(part.model))
    sources = [_step_difference(functools.partial(component_eur, number)) for number in paying]
    if plant.terms is not None:
        sources.append(_market_step_cash(plant.terms, _imports_kw(plant, run)))
    if plant.bill is not None:
        sources.append(functools.partial(_bill_eur, plant, run))
    return sources


def _has_own_cash(model: Component) -> bool:
    """Return whether the component has variable O&M or its own `cash` method."""
    has_opex = bool(opex_eur_per_mwh(model) or opex_eur_per_hour(model))
    return has_opex or type(model).cash is not Component.cash


def _step_difference(total_eur: Callable[[int], float]) -> StepCash:
    """Return the cash of each step, given the total cash after any number of steps."""
    remembered = functools.lru_cache(maxsize=2)(lambda steps: total_eur(steps) if steps else 0.0)
    return lambda index: -remembered(index) + remembered(index + 1)


def _imports_kw(plant: Plant, run: Run) -> Array:
    """Return the power at the grid connection, which is zero off-grid. Imports are positive."""
    if plant.grid == len(plant.members):
        return np.zeros(plant.clock.steps)
    return np.asarray(run.table[run.rows[plant.grid, "power"]])


def _market_step_cash(terms: Terms, imports_kw: Array) -> StepCash:
    """Return the market's cash of each step, for a plant that places no bids."""
    price, hours = terms.day_ahead.price_eur_mwh, terms.clock.hours
    premium, contracts_eur = contract_planning_terms(terms.contracts, slice(None), hours, price)
    # A memoryview gives single numbers much faster than an array does.
    fixed_eur, import_kw = contracts_eur.data, imports_kw.data
    import_eur_kw = ((price + terms.import_fee_eur_mwh) * hours / 1000).data
    export_eur_kw = ((price + premium - terms.export_fee_eur_mwh) * hours / 1000).data

    def cash_eur(index: int) -> float:
        flow_kw: float = import_kw[index]
        eur_kw = import_eur_kw if flow_kw > 0.0 else export_eur_kw
        return fixed_eur[index] - flow_kw * eur_kw[index]

    return cash_eur


def _bill_eur(plant: Plant, run: Run, index: int) -> float:
    """Return what the step adds to its month's bill, without the energy that the market prices."""
    bill, clock = plant.bill, plant.clock
    assert bill is not None
    first = first_needed_step(bill, index)
    contracted_kw = np.array(bill.contracted.kw, float) if bill.contracted else None

    def month_eur(stop: int) -> float:
        if stop == first:
            return 0.0
        meter = meter_readings(clock, plant.terms, _imports_kw(plant, run)[:stop]).since(first)
        lines = charges_beyond_market(bill, meter, settle(bill, meter, contracted_kw))
        return float(sum(eur.sum() for eur in lines.values()))

    return month_eur(index) - month_eur(index + 1)
