"""Simulate the site with nothing built, against which savings and a tariff's bill are measured.

That site has the same loads, exchanges and grid connection, but no generators and no storage. It
keeps the converters that have no capex, and those without which a load could not be supplied. It
runs under `self_consumption`, so cars charge as they arrive.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array, Clock
from cosim.base.errors import errors_in
from cosim.engine.engine_selection import PlantRunner, Workload
from cosim.engine.run import Run
from cosim.model.bill import Bill
from cosim.model.component import Component
from cosim.model.context import Provenance
from cosim.model.controller import Controller
from cosim.model.step import Role
from cosim.model.summary import NothingBuiltSummary
from cosim.money.account import energy_value_eur
from cosim.money.market.terms import Terms
from cosim.results.component_accounts import component_account, component_operation
from cosim.scenario.parts import Part
from cosim.scenario.plant import Plant, apply_contracted_limit
from cosim.scenario.scenario import Scenario
from cosim.scenario.topology import ELECTRICITY, check_loads_supplied

_KEPT_ROLES = (Role.LOAD, Role.EXCHANGE, Role.CONVERTER, Role.GRID)


class NothingBuilt(NamedTuple):
    """The run of the site with nothing built: the same loads, without generators or storage."""

    import_kw: Array  # negative in a time step with an export
    summary: NothingBuiltSummary
    notes: list[str]


def kept_components(scenario: Scenario) -> list[str] | None:
    """Return the components of the site with nothing built, or None if that is not needed."""
    counts_savings = scenario.economics is not None and scenario.economics.count_savings
    if scenario.plant.tariff is None and not counts_savings:
        return None
    kept = {name: part for name, part in scenario.parts.items() if part.model.role in _KEPT_ROLES}

    def unsupplied_loads(parts: dict[str, Part[Component]]) -> int:
        return len(check_loads_supplied(scenario.buses, parts, scenario.time))

    for name, part in list(kept.items()):
        is_converter = part.model.role is Role.CONVERTER
        if is_converter and any(item.capex_eur for item in part.model.investments({})):
            others = {other: kept[other] for other in kept if other != name}
            if unsupplied_loads(others) == unsupplied_loads(kept):
                kept = others
    return list(kept)


def run_with_nothing_built(scenario: Scenario, plant: Plant, run: Run) -> NothingBuilt | None:
    """Return the run with nothing built over the same time steps, or None if it is not needed.

    `plant` is the plant of `run`, with its signals bound and without a contracted import limit.
    """
    names = kept_components(scenario)
    if names is None:
        return None
    members = {part.name: part for part in plant.members}
    parts = tuple(members[name] for name in names)
    bill, notes = _baseline_bill(plant.bill), []
    has_only_loads = all(part.model.role in (Role.LOAD, Role.GRID) for part in parts)
    found = None
    if has_only_loads and len(scenario.buses) == 1:
        found = _demand_alone(plant, run, parts, bill)
    if found is None:
        readers = [part.name for part in parts if part.signals]
        # Without a record of their source, the signals' values are ordinary time series.
        parts = tuple(attrs.evolve(p, provenance=Provenance()) if p.signals else p for p in parts)
        terms = None if has_only_loads else plant.terms  # With loads alone, no price matters.
        buses = tuple(scenario.buses.items())
        rule = scenario.registry.find("controllers", "self_consumption")
        simulate = _simulate.__wrapped__ if readers else _simulate  # Signals differ in every run.
        found = simulate(plant.clock, run.index, buses, parts, terms, bill, rule)
        if readers:
            notes.append(
                f"with nothing built, the signals that {', '.join(readers)} reads keep the values "
                "that they have in this run"
            )
    import_kw, summary = found[0], found[1].copy()
    bought_kw, steps, hours = np.maximum(import_kw, 0.0), run.index, plant.clock.hours
    if bill is None:  # Otherwise the tariff's `baseline_eur` holds the purchases.
        summary["bought_eur"] = energy_value_eur(bought_kw, plant.import_eur_mwh[:steps], hours)
    if import_kw.min() < 0 and not (bill and bill.compensated):
        sold_kw = bought_kw - import_kw
        summary["sold_eur"] = energy_value_eur(sold_kw, plant.export_eur_mwh[:steps], hours)
    return NothingBuilt(import_kw, summary, notes)


@functools.lru_cache(maxsize=8)
def _baseline_bill(bill: Bill | None) -> Bill | None:
    """Return the bill with the contracted power that the site has with nothing built."""
    contract = bill.contracted if bill else None
    if bill is None or contract is None or contract.baseline_kw is None:
        return bill
    return attrs.evolve(bill, contracted=attrs.evolve(contract, kw=contract.baseline_kw))


def _demand_alone(
    plant: Plant, run: Run, parts: tuple[Part[Component], ...], bill: Bill | None
) -> tuple[Array, NothingBuiltSummary] | None:
    """Return the result without a run, where the grid simply serves loads that have no state."""
    if plant.grid == len(plant.members) or plant.grid_outages:
        return None
    demand_kw = np.zeros(run.index)
    for part in parts:
        number, model = plant.members.index(part), part.model
        has_state = attrs.fields(type(run.states[number]))
        has_cash = type(model).cash is not Component.cash
        if has_state or has_cash or part.signals or model.reports_power:
            return None
        if model.role is Role.LOAD:
            natural_kw = run.row(number, "natural")
            demand_kw -= natural_kw * part.online(run.index) if part.outages else natural_kw
    connection = apply_contracted_limit(plant.members[-1], bill).model
    if (demand_kw > connection.describe(connection.start()).import_limit_kw[: run.index]).any():
        return None
    served_kwh = {ELECTRICITY: float(demand_kw.sum()) * plant.clock.hours}
    return demand_kw, {"served_kwh": served_kwh, "unserved_kwh": {}, "cash_eur": {}}


@functools.lru_cache(maxsize=32)  # Most designs of a search share the site with nothing built.
def _simulate(
    clock: Clock,
    steps: int,
    buses: tuple[tuple[str, str], ...],
    parts: tuple[Part[Component], ...],
    terms: Terms | None,
    bill: Bill | None,
    make_rule: Callable[[], Controller],
) -> tuple[Array, NothingBuiltSummary]:
    rule = make_rule()
    controller = Part("controller", "self_consumption", rule, rule, Provenance(), (), ())
    limited = {part.name: apply_contracted_limit(part, bill) for part in parts}
    plant = attrs.evolve(Plant.of(clock, dict(buses), limited, controller), terms=terms, bill=bill)
    served_kwh = dict.fromkeys(plant.wiring.carriers, 0.0)
    unserved_kwh = served_kwh.copy()
    summary = NothingBuiltSummary(served_kwh=served_kwh, unserved_kwh=unserved_kwh, cash_eur={})
    import_kw = np.zeros(steps)
    if not plant.members:
        return import_kw, summary
    with errors_in("with nothing built"):
        plant, run = PlantRunner("auto", Workload()).run(plant, stop=steps)
        for number, part in enumerate(plant.members):
            account = component_account(plant, run, number, component_operation(plant, run, number))
            if account.cash_eur:
                summary["cash_eur"][part.name] = account.cash_eur
            if part.model.role is Role.GRID:
                import_kw = run.row(number, "power").copy()
            elif part.model.role is Role.LOAD:
                carrier = plant.wiring.carriers[plant.wiring.bus_of[number] or 0]
                served_kwh[carrier] += account.metrics["absorbed_kwh"]
                unserved_kwh[carrier] += account.metrics["unserved_kwh"]

    return import_kw, summary
