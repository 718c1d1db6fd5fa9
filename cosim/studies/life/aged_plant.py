"""The plant in a later project year: its output, its prices, its contracts and its states."""

import functools
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array, Clock
from cosim.base.errors import RunError
from cosim.base.schema import derived, key_values
from cosim.data.series import read_only
from cosim.model.bill import Bill
from cosim.model.component import Component
from cosim.model.controller import plans_ahead
from cosim.model.descriptions import Dispatchable, Profile
from cosim.model.step import Offer, Tick
from cosim.money.market.contracts import project_year_steps
from cosim.money.market.repricing import repriced
from cosim.money.market.terms import Terms
from cosim.results.totals import RunTotals
from cosim.scenario.parts import Part, describe_exception
from cosim.scenario.plant import Plant
from cosim.studies.life.lifetime_plan import INFLATION, MARKET, SPREAD, Conditions, Factors


def plant_under(conditions: Conditions, plant: Plant) -> Plant:
    """Return the plant under these conditions."""
    parts, prices = {part.name: part for part in plant.members}, dict(conditions.prices)
    for name, factors in conditions.output:
        parts[name] = _derated(parts[name], _by_step(factors, plant.clock))
    for price, factors in prices.items():
        if isinstance(price, tuple):
            name, item = price
            parts[name] = _at_own_prices(parts[name], item, factors, plant.clock)
    terms = plant.terms and _market_under(conditions._replace(output=()), plant.terms)
    bill = plant.bill
    if bill is not None and MARKET in prices:
        bill = _bill_under(prices[MARKET], bill)
    return attrs.evolve(plant, members=tuple(parts.values()), terms=terms, bill=bill)


def _by_step(factors: Factors, clock: Clock) -> Array:
    if len(factors) == 1:
        return read_only(np.full(clock.steps, factors[0]))
    return read_only(np.repeat(factors, [len(steps) for steps in project_year_steps(clock)]))


# The designs of a search share these objects, and with them all that is cached for each.
@functools.lru_cache(maxsize=32)
def _market_under(conditions: Conditions, terms: Terms) -> Terms:
    prices, names = dict(conditions.prices), (MARKET, SPREAD, INFLATION)
    level, spread, inflation = (_by_step(prices.get(name, (1.0,)), terms.clock) for name in names)
    if MARKET in prices or SPREAD in prices:
        terms = repriced(terms, level, spread)
    if conditions.contract_year > 1 or INFLATION in prices:
        contracts = [running.contract for running in terms.contracts]
        later = terms.with_contracts(contracts, conditions.contract_year).contracts
        real = tuple(running._replace(raised=running.raised / inflation) for running in later)
        terms = attrs.evolve(terms, contracts=real)
    return terms


@functools.lru_cache(maxsize=32)
def _bill_under(factors: Factors, bill: Bill) -> Bill:
    """Return a bill whose agreed energy prices are scaled like the market prices."""
    prices = {
        name: eur_mwh * _by_step(factors, bill.clock)
        for name in ("agreed_import_eur_mwh", "agreed_export_eur_mwh")
        if (eur_mwh := getattr(bill, name)) is not None
    }
    return attrs.evolve(bill, **prices) if prices else bill


@functools.lru_cache(maxsize=32)
def _at_own_prices(
    part: Part[Component], item: str, factors: Factors, clock: Clock
) -> Part[Component]:
    return part.with_fields(part.model.with_price_factor(item, _by_step(factors, clock)))


def _derated(part: Part[Component], share: Array) -> Part[Component]:
    """Return a generator that gives only `share` of its output in each time step."""
    model = part.model
    fields = model.with_output_share(share)
    if fields is None:
        declared = attrs.fields(type(model))
        fields = {field.name: getattr(model, field.name) for field in declared}
        fields |= {"output_left": share}
        derated = _derated_class(type(model))(**key_values(part.spec))  # type: ignore[arg-type]
        part = attrs.evolve(part, model=derated)
    if isinstance(model.forecast_kw, np.ndarray):
        fields = {**fields, "forecast_kw": model.forecast_kw * share}
    return part.with_fields(fields)


@functools.cache
def _derated_class(cls: Any) -> Any:
    """Return a subclass of a generator that offers and describes `output_left` of its output."""
    offer_when_new = cls.offer

    def offer(self: Any, state: Any, tick: Tick) -> Offer:
        lowest_kw, highest_kw, natural_kw, least_kw, absorb_kw, soc, free = offer_when_new(
            self, state, tick
        )
        left = float(self.output_left[tick.index])
        # The output is never scaled below the generator's minimum load.
        floor_kw = min(least_kw, highest_kw)
        highest_kw = max(highest_kw * left, floor_kw)
        natural_kw = max(natural_kw * left, min(natural_kw, floor_kw))
        return Offer(lowest_kw, highest_kw, natural_kw, least_kw, absorb_kw, soc, free)

    def describe(self: Any, state: Any) -> Any:
        found = cls.describe(self, state)
        if isinstance(found, Dispatchable):
            floor_kw = np.minimum(found.least_kw, found.most_kw)
            return attrs.evolve(
                found, most_kw=np.maximum(found.most_kw * self.output_left, floor_kw)
            )
        return Profile(found.power_kw * self.output_left) if isinstance(found, Profile) else found

    methods = {"offer": offer, "describe": describe, "__module__": cls.__module__}
    fields = {"output_left": derived()}
    return attrs.make_class(cls.__name__, fields, (cls,), methods, frozen=True, kw_only=True)


def carried_states(lap: RunTotals, renewed: set[str]) -> tuple[list[Any], list[str]]:
    """Return the starting states of the next run, and the components that must restart instead."""
    plant, run, states, stuck = lap.plant, lap.run, [], []
    for number, part in enumerate(plant.members):
        state = None
        if part.name not in renewed:
            try:
                state = part.model.state_for_next_span(lap.members[number].record)
            except Exception as error:
                cause = describe_exception(error)
                raise RunError(f"{part.owner} failed to carry its state on: {cause}") from error
            if state is None:
                stuck.append(part.name)
        states.append(part.model.start() if state is None else state)
    # Plans and bids refer to the time steps of one run, so they restart. A rule keeps its state.
    controller = plant.controller.model
    states.append(controller.start())
    if not plans_ahead(controller):
        for name in run.shape.slots[-1].recorded:
            setattr(states[-1], name, getattr(run.states[-1], name))
    return states, stuck
