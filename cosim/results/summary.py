"""Reduces a run, finished or not, to its summary, columns and ledger entries."""

import functools
import json
import math
import platform
from collections.abc import Mapping
from importlib import metadata
from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array, Clock
from cosim.base.errors import RunError
from cosim.base.schema import table_of
from cosim.engine.run import Run
from cosim.model.component import Component, Record
from cosim.model.step import Role
from cosim.money.bill.accounts import account_bill
from cosim.money.market.accounts import account
from cosim.money.market.book import Entry
from cosim.money.market.operation import Member, Operation
from cosim.money.market.settlement import MARKET_CASH, OPEX, cash_eur, side_entry
from cosim.results.baseline import bare_import_kw
from cosim.results.buses import both_ways_kwh, bus_figures, place_figures
from cosim.results.offtake import add_offtake
from cosim.results.recording import FORMAT
from cosim.results.remarks import notes_of, unseen_cash, warnings_of
from cosim.scenario.columns import columns_of, derive
from cosim.scenario.parts import Part, explain, plain
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.scenario.wiring import ELECTRICITY


class Outcome(NamedTuple):
    summary: dict[str, Any]
    clock: Clock
    columns: dict[str, Array]
    entries: list[Entry]


class _Share(NamedTuple):
    """One component's part of the outcome."""

    figures: dict[str, Any]
    columns: dict[str, Array]
    entries: list[Entry]


def summarise(scenario: Scenario, plant: Plant, run: Run, engine: str, reason: str) -> Outcome:
    clock, last = plant.clock, len(plant.members)
    if run.index < clock.steps:
        clock = attrs.evolve(clock, end=clock.time(run.index))
    members, wiring = [_operated(plant, run, k) for k in range(last)], plant.wiring
    operation = _operation(plant, run, members)
    shares = {m.name: _member(plant, run, k, m) for k, m in enumerate(members)}
    warnings = [*scenario.provenance.warnings, *run.warnings, *warnings_of(plant, run)]
    warnings += unseen_cash(plant, run, {name: share.figures for name, share in shares.items()})
    notes = [*run.notes, *notes_of(plant, run)]
    for part in plant.members:
        warnings += [f"{part.name}: {w}" for w in shares[part.name].figures.pop("warnings", ())]
        if isinstance(shares[part.name].figures.get("notes"), list):  # else a figure of its own
            notes += [f"{part.name}: {n}" for n in shares[part.name].figures.pop("notes")]
    for part in scenario.parts.values():
        if part.model.role is Role.MARKET and plant.terms is not None:
            figures, series, trades, alerts = account(plant.terms, run.book, operation)
            figures = {"injected_kwh": 0.0, "absorbed_kwh": 0.0, **figures}
            shares[part.name] = _Share(figures | _identity(part, figures), series, trades)
            warnings += [f"{part.name}: {line}" for line in alerts]
    if plant.tariff is not None:
        shares[plant.tariff.name], alerts, remarks = _billed(scenario, run, operation, shares)
        warnings += [f"{plant.tariff.name}: {line}" for line in alerts]
        notes += [f"{plant.tariff.name}: {line}" for line in remarks]
    shares = {name: shares[name] for name in scenario.parts}
    entries = [entry for share in shares.values() for entry in share.entries]
    columns = {f"{n}.{c}": v for n, share in shares.items() for c, v in share.columns.items()}
    decided = _columns(run, last, None)
    columns |= {f"controller.{name}": values for name, values in decided.items()}
    cash = dict.fromkeys(MARKET_CASH, 0.0)
    for entry in entries:
        cash[entry.product] = cash.get(entry.product, 0.0) + float(
            cash_eur(entry, clock.hours).sum()
        )
    buses = bus_figures(wiring, members, run.index, clock.hours)
    summary = {
        "format": FORMAT,
        "name": scenario.name,
        "time": {
            "start": clock.time(0).isoformat(),
            "end": clock.time(run.index).isoformat(),
            "step": clock.step,
            "timezone": clock.timezone,
        },
        "steps": run.index,
        "hours": run.index * clock.hours,
        "engine": engine,
        "engine_reason": reason,
        "balance_error_kwh": max(bus["balance_error_kwh"] for bus in buses.values()),
        "buses": buses,
        "components": {name: share.figures for name, share in shares.items()},
        "controller": {
            "type": plant.controller.type,
            "denied_kwh": float(decided["denied_kw"].sum()) * clock.hours,
            **{n: plain(values[-1]) for n, values in decided.items() if n != "denied_kw"},
        },
        "cash_eur": {**cash, "total": math.fsum(cash.values()) + 0.0},
        "warnings": warnings,
        "notes": notes,
        "synthetic": list(scenario.provenance.synthetic),
        "inputs": dict(scenario.provenance.hashes),
        "versions": dict(versions()),
        "assumptions": {
            "components": {n: json.loads(p.assumptions_json) for n, p in scenario.parts.items()},
            "controller": json.loads(plant.controller.assumptions_json),
        },
    }
    return Outcome(summary, clock, columns, entries)


@functools.cache
def versions() -> Mapping[str, str]:
    found = {"cosim": metadata.version("cosim-energy"), "python": platform.python_version()}
    for name in ("numpy", "numba", "highspy", "pvlib"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found


def _columns(run: Run, number: int, online: Any) -> dict[str, Array]:
    slot = run.shape.slots[number]
    natural_kw = run.row(number, "natural") if (number, "natural") in run.rows else None
    return {
        name: derive(formula, run.row(number, row), natural_kw, online)
        for name, (row, formula) in columns_of(slot.role, slot.recorded).items()
    }


def _operation(plant: Plant, run: Run, members: list[Member]) -> Operation:
    wiring = plant.wiring
    placed = [(m, bus) for m, bus in zip(members, wiring.bus_of, strict=True) if bus is not None]
    on_main = tuple(member for member, bus in placed if bus == 0)
    electric = tuple(member for member, bus in placed if wiring.carriers[bus] == ELECTRICITY)
    return Operation(plant.clock, run.index, on_main, electric)


def _operated(plant: Plant, run: Run, number: int) -> Member:
    part, power_kw = plant.members[number], run.row(number, "power")
    online = part.online(run.index)
    columns = _columns(run, number, online if part.outages else None)
    record = Record(plant.clock, slice(0, run.index), power_kw, online, columns, run.states[number])
    states = {name: run.row(number, f".{name}") for name in run.shape.slots[number].recorded}
    planned_kw, first = run.schedule_kw[number, : run.index], run.carried and run.carried[number]
    return Member(part.name, part.model, record, planned_kw, states, first)


def _member(plant: Plant, run: Run, number: int, member: Member) -> _Share:
    part, hours, record = plant.members[number], plant.clock.hours, member.record
    power_kw, columns = record.power_kw, dict(record.columns)
    injected_kwh, absorbed_kwh = both_ways_kwh(record, power_kw)
    figures: dict[str, Any] = {"injected_kwh": injected_kwh, "absorbed_kwh": absorbed_kwh}
    if part.model.role is Role.GENERATOR:
        figures["available_kwh"] = record.energy_kwh(columns["available_kw"])
        figures["curtailed_kwh"] = record.energy_kwh(columns["curtailed_kw"])
        if part.outages:
            figures["outage_kwh"] = record.energy_kwh(run.row(number, "natural")[~record.online])
    elif part.model.role is Role.LOAD:
        figures["unserved_kwh"] = record.energy_kwh(columns["unserved_kw"])
    elif part.model.role is Role.GRID:
        figures |= {"import_kwh": injected_kwh, "export_kwh": absorbed_kwh}
    figures["denied_kwh"] = float(run.denied_kwh[number])
    figures |= (place := place_figures(plant.wiring, number, member))
    try:
        figures |= {name: _figure(name, v) for name, v in part.model.summary(record).items()}
        if len(plant.wiring.names) > 1:  # On one bus, a plug-in may use these names as it likes.
            figures |= {name: place[name] for name in ("bus", "carrier")}
        figures |= _identity(part, figures)
        paid = _paid(part.model, record, figures)
    except Exception as error:
        raise RunError(f"{plant.owner(number)} failed in its summary: {explain(error)}") from error
    if part.model.role is Role.STORAGE:
        add_offtake(figures, part.model, member.first, record)
    if paid:
        columns["cash_eur"] = sum(paid.values(), np.zeros(run.index))
        figures["cash_eur"] = {name: float(values.sum()) for name, values in paid.items()}
    entries = [side_entry(name, part.name, values, hours) for name, values in paid.items()]
    return _Share(figures, columns, entries)


def _paid(model: Component, record: Record, figures: Mapping[str, Any]) -> dict[str, Array]:
    """A component's own cash and its costs per MWh, by name."""
    power_kw = record.power_kw
    paid = {name: _cash(name, v, len(power_kw)) for name, v in model.cash(record).items()}
    if eur_mwh := sum(item.opex_eur_per_mwh for item in model.investments(figures)):
        given_kw = np.maximum(power_kw, 0.0)  # A converter gives here when it runs backwards.
        if model.role is Role.CONVERTER:
            given_kw += np.maximum(record.columns["output_kw"], 0.0)
        paid[OPEX] = paid.get(OPEX, 0.0) - given_kw * (record.clock.hours * eur_mwh / 1000)
    return paid


def member_cash_eur(plant: Plant, run: Run, number: int) -> float:
    """All that one member has earned so far, without the rest of the summary."""
    try:
        paid = _paid(plant.members[number].model, _operated(plant, run, number).record, {})
    except Exception as error:
        raise RunError(f"{plant.owner(number)} failed in its cash: {explain(error)}") from error
    return float(sum(values.sum() for values in paid.values()))


def _billed(
    scenario: Scenario, run: Run, operation: Operation, shares: Mapping[str, _Share]
) -> tuple[_Share, list[str], list[str]]:
    """The tariff's share, warnings and notes."""
    plant, (grid,) = run.bind(scenario.plant), operation.of(Role.GRID)
    assert plant.bill is not None and plant.tariff is not None
    # A contract may lower the limit, but the connection that was bought stays as large.
    as_bought = attrs.evolve(plant, members=(*plant.members[:-1], scenario.parts[grid.name]))
    connection = shares[grid.name].figures
    connection |= _identity(run.bind(as_bought).members[-1], connection)
    bare_kw, lacking = bare_import_kw(plant, run)
    billed = account_bill(plant.bill, plant.terms, operation, bare_kw, run.contracted_kw)
    figures = {"injected_kwh": 0.0, "absorbed_kwh": 0.0, **billed.figures}
    try:
        own = plant.tariff.model.summary(attrs.evolve(grid.record, state=None))
        figures |= {name: _figure(name, value) for name, value in own.items()}
    except Exception as error:
        raise RunError(f"{plant.tariff.owner} failed in its summary: {explain(error)}") from error
    notes = [*billed.notes, *lacking, *figures.pop("notes", ())]
    warnings = [*billed.warnings, *figures.pop("warnings", ())]
    share = _Share(figures | _identity(plant.tariff, figures), billed.columns, billed.entries)
    return share, warnings, notes


def _identity(part: Part[Component], figures: Mapping[str, Any]) -> dict[str, Any]:
    size_kw, size_kwh = part.model.rating()
    return {
        "type": part.type,
        "role": part.model.role.value,
        "size_kw": plain(size_kw),
        "size_kwh": plain(size_kwh),
        "investments": [table_of(item) for item in part.model.investments(figures)],
    }


def _figure(name: str, value: Any) -> Any:
    if type(value) is float and math.isfinite(value):
        return value
    if isinstance(value, float) and math.isnan(value):
        raise RunError(f"{name} is NaN; return None for a figure that is undefined")
    return plain(value)


def _cash(name: str, given: Any, steps: int) -> Array:
    values = np.asarray(given, dtype=np.float64)
    if name in (*MARKET_CASH, "total"):
        raise RunError(f"cash '{name}' is a name of the market's; choose another")
    if values.shape != (steps,) or not np.isfinite(values).all():
        raise RunError(f"cash '{name}' must hold one finite value for each of {steps} steps")
    return values
