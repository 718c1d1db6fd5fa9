"""Compute the totals of a finished or unfinished run, and build its `Result` from them.

The economics, the later project years and a sizing search need only the totals: the sums of energy
and cash, without the time series.
"""

import functools
import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any, NamedTuple, cast

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.version import VERSION
from cosim.engine.run import Run
from cosim.model.appearance import Appearance
from cosim.model.component import Record
from cosim.model.metrics import plugin_metrics
from cosim.model.step import Role
from cosim.model.summary import (
    Assumptions,
    BusSummary,
    ComponentSummary,
    ControllerSummary,
    Parameters,
    RunSummary,
    Summary,
)
from cosim.money.account import MARKET_CASH, Account, LedgerEntry, OperatedComponent, Operation
from cosim.money.bill.accounts import account_bill
from cosim.money.market.accounts import account
from cosim.results import component_accounts as components
from cosim.results.baseline import NothingBuilt, run_with_nothing_built
from cosim.results.diagnostics import run_notes, run_warnings
from cosim.results.foresight import forecast_errors, foresight_of
from cosim.results.recording import FORMAT
from cosim.results.result import Result
from cosim.results.survival import SURVIVED_COLUMN
from cosim.scenario.parts import to_json_value
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.scenario.topology import ELECTRICITY

_NO_POWER = {"injected_kwh": 0.0, "absorbed_kwh": 0.0}


class RunTotals(NamedTuple):
    """The sums of energy and cash over the steps so far. The arrays belong to the run."""

    plant: Plant
    run: Run
    summary: Summary
    members: list[OperatedComponent]
    accounts: dict[str, Account]  # in file order
    decided: dict[str, Array]  # the controller's columns
    survived_h: Array | None = None  # by time step, if grid outages were tried

    def record(self, name: str) -> Record:
        """Return the record of the component that has this name."""
        return next(member.record for member in self.members if member.name == name)


def compute_totals(scenario: Scenario, plant: Plant, run: Run) -> RunTotals:
    """Return the metrics and the cash of every component, without building the time series."""
    clock, wiring = plant.clock, plant.wiring
    members, accounts = [], {}
    for number, part in enumerate(plant.members):
        members.append(components.component_operation(plant, run, number))
        accounts[part.name] = components.component_account(plant, run, number, members[-1])
    warnings = [*scenario.provenance.warnings, *run_warnings(plant, run, members, accounts)]
    notes = [*run.notes, *run_notes(plant, run)]
    operation = _operation(plant, run, members)
    if plant.market is not None and plant.terms is not None:
        traded = account(plant.terms, run.book, operation)
        metrics = _NO_POWER | traded.metrics
        metrics |= components.type_and_size(plant.market, metrics)
        accounts[plant.market.name] = traded._replace(metrics=metrics)
    as_built = _without_contracted_limit(scenario, plant, run)
    if as_built is not plant:  # The contracted power does not lower the size that was paid for.
        connection = accounts[as_built.members[-1].name].metrics
        connection |= components.type_and_size(as_built.members[-1], connection)
    nothing_built = run_with_nothing_built(scenario, as_built, run)
    if nothing_built is not None:
        notes += nothing_built.notes
        if plant.tariff is not None:
            accounts[plant.tariff.name] = _tariff_account(plant, run, operation, nothing_built)
    for name, found in accounts.items():
        warnings += [f"{name}: {line}" for line in found.warnings]
        notes += [f"{name}: {line}" for line in found.notes]
    accounts = {name: accounts[name] for name in scenario.parts}
    cash_eur = dict.fromkeys(MARKET_CASH, 0.0)
    for found in accounts.values():
        for name, eur in found.cash_eur.items():
            cash_eur[name] = cash_eur.get(name, 0.0) + eur
    decided = components.recorded_columns(run, len(members))
    final_states = {
        name: to_json_value(values[-1]) for name, values in decided.items() if name != "denied_kw"
    }
    controller: ControllerSummary = {
        "type": plant.controller.type,
        "denied_kwh": float(decided["denied_kw"].sum()) * clock.hours,
        "foresight": foresight_of(plant, run),
    }
    # Economics reads the parameters of the grid connection, and no others.
    grid_parameters = {p.name: json.loads(p.assumptions_json) for p in plant.members[plant.grid :]}
    summary: Summary = {
        "time": {
            "start": clock.time(0).isoformat(),
            "end": clock.time(run.index).isoformat(),
            "step": clock.step,
            "timezone": clock.timezone,
        },
        "steps": run.index,
        "hours": run.index * clock.hours,
        "buses": {n: {"carrier": c} for n, c in zip(wiring.names, wiring.carriers, strict=True)},
        "components": {name: cast(ComponentSummary, a.metrics) for name, a in accounts.items()},
        "controller": cast(ControllerSummary, {**controller, **final_states}),
        "cash_eur": {**cash_eur, "total": math.fsum(cash_eur.values()) + 0.0},
        "warnings": warnings,
        "notes": notes,
        "assumptions": {"components": grid_parameters},
    }
    if nothing_built is not None:
        summary["nothing_built"] = nothing_built.summary
    if run.forecasts:
        summary["forecasts"] = forecast_errors(plant, run)
    return RunTotals(plant, run, summary, members, accounts, decided)


def _operation(plant: Plant, run: Run, members: list[OperatedComponent]) -> Operation:
    """Return what the market and the tariff settle: the powers on the main and electric buses."""
    wiring = plant.wiring
    placed = [(m, bus) for m, bus in zip(members, wiring.bus_of, strict=True) if bus is not None]
    on_main = tuple(member for member, bus in placed if bus == 0)
    electric = tuple(member for member, bus in placed if wiring.carriers[bus] == ELECTRICITY)
    return Operation(plant.clock, run.index, on_main, electric)


def _without_contracted_limit(scenario: Scenario, plant: Plant, run: Run) -> Plant:
    """Return the plant with its grid connection as given, which a contracted power may limit."""
    if plant.bill is None:
        return plant
    *others, limited = scenario.plant.members
    given = scenario.parts[limited.name]
    if given is limited:
        return plant
    bound = run.bind(attrs.evolve(scenario.plant, members=(*others, given))).members[-1]
    return attrs.evolve(plant, members=(*plant.members[:-1], bound))


def _tariff_account(
    plant: Plant, run: Run, operation: Operation, nothing_built: NothingBuilt
) -> Account:
    """Return the tariff's account, which holds the bill and the bill with nothing built."""
    assert plant.bill is not None and plant.tariff is not None
    (grid,), bare_kw = operation.of(Role.GRID), nothing_built.import_kw
    billed = account_bill(plant.bill, plant.terms, operation, bare_kw, run.contracted_kw)
    metrics: dict[str, Any] = _NO_POWER | billed.metrics
    with components.blaming(plant.tariff, "summary"):
        record = attrs.evolve(grid.record, state=None)
        warnings, notes = components.add_own_metrics(metrics, plant.tariff, record)
    contract, unserved_kwh = plant.bill.contracted, nothing_built.summary["unserved_kwh"]
    if contract and contract.is_limit and unserved_kwh.get(ELECTRICITY, 0.0) > 1e-6:
        warnings.append(
            f"with nothing built {unserved_kwh[ELECTRICITY]:,.4g} kWh of load are unserved and not "
            "billed, so the savings are understated; if that site has a higher contracted power, "
            "give it as baseline_contracted_kw"
        )
    warnings, notes = billed.warnings + warnings, billed.notes + notes
    return billed._replace(metrics=metrics, warnings=warnings, notes=notes)


def build_result(scenario: Scenario, totals: RunTotals, engine: str, reason: str) -> Result:
    """Return the result of a run from its totals. `reason` says why that engine was chosen."""
    plant, steps = totals.plant, totals.run.index
    clock = plant.clock
    if steps < clock.steps:
        clock = attrs.evolve(clock, end=clock.time(steps))
    columns: dict[str, Array] = {}
    entries: list[LedgerEntry] = []
    for name, found in totals.accounts.items():
        own_columns, own_entries = found.by_step()
        columns |= {f"{name}.{column}": values for column, values in own_columns.items()}
        entries += own_entries
    columns |= {f"controller.{name}": values for name, values in totals.decided.items()}
    if totals.survived_h is not None:
        columns[SURVIVED_COLUMN] = totals.survived_h
    buses = _bus_balances(totals)
    summary: RunSummary = {
        "format": FORMAT,
        "name": scenario.name,
        "engine": engine,
        "engine_reason": reason,
        "balance_error_kwh": max(bus["balance_error_kwh"] for bus in buses.values()),
        **totals.summary,
        "buses": buses,
        "synthetic": list(scenario.provenance.synthetic),
        "inputs": dict(scenario.provenance.hashes),
        "input_conventions": [record.copy() for record in scenario.provenance.conventions],
        "versions": dict(versions()),
        "assumptions": assumptions_of(scenario),
        "metrics": plugin_metrics(scenario.registry),
        "appearance": _appearances(scenario),
    }
    return Result(summary, clock, columns, entries)


def _bus_balances(totals: RunTotals) -> dict[str, BusSummary]:
    """Return each bus's carrier, and the rounding error that is left in its energy balance."""
    plant, wiring = totals.plant, totals.plant.wiring
    net_kw = {bus: np.zeros(totals.run.index) for bus in wiring.names}
    for number, member in enumerate(totals.members):
        for bus, power_kw in components.ports_kw(plant, number, member.record).items():
            net_kw[bus] += power_kw
    return {
        bus: {"carrier": carrier, "balance_error_kwh": float(np.abs(kw).sum()) * plant.clock.hours}
        for (bus, kw), carrier in zip(net_kw.items(), wiring.carriers, strict=True)
    }


def _appearances(scenario: Scenario) -> dict[str, Parameters]:
    """Return the declared appearances, so that a saved result can be drawn without its plug-ins."""
    appearances = {}
    for name, part in scenario.parts.items():
        if isinstance(appearance := part.model.appearance, Appearance):
            appearances[name] = to_json_value(attrs.asdict(appearance))
    return appearances


def assumptions_of(scenario: Scenario) -> Assumptions:
    """Return the parameters of every component and of the controller."""
    return {
        "components": {n: json.loads(p.assumptions_json) for n, p in scenario.parts.items()},
        "controller": json.loads(scenario.controller_part.assumptions_json),
    }


@functools.cache
def versions() -> Mapping[str, str]:
    """Return the versions of cosim, Python and the libraries that can affect a result."""
    found = {"cosim": VERSION, "python": platform.python_version()}
    for name in ("numpy", "numba", "highspy", "pvlib"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found
