"""Compute the metrics and the cash of each component from what a run recorded."""

import contextlib
import functools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.base.schema import key_values
from cosim.engine.run import Run
from cosim.engine.validation import validated_for_window
from cosim.model.component import ROLES_WITH_RUNNING_HOURS, Component, Record
from cosim.model.described_cash import unmet_offtake_kwh
from cosim.model.descriptions import Reservoir
from cosim.model.step import Role
from cosim.money.account import (
    MARKET_CASH,
    OPEX,
    Account,
    OperatedComponent,
    StepDetails,
    cash_entry,
)
from cosim.scenario.columns import columns_of, derive_column
from cosim.scenario.parts import Part, describe_exception, to_json_value
from cosim.scenario.plant import Plant

_UNMET_SHARE_TOLERANCE = 1e-6  # a share of the offtake that was asked for


@contextlib.contextmanager
def blaming(part: Part[Component], method: str) -> Iterator[None]:
    """Report any exception as a failure of this component in one of its methods."""
    try:
        yield
    except Exception as error:
        cause = describe_exception(error)
        raise RunError(f"{part.owner} failed in its {method}: {cause}") from error


def recorded_columns(run: Run, number: int, online: Any = None) -> dict[str, Array]:
    """Return the columns of a component or of the controller, by name.

    `online` says in which time steps the component was available. None means all of them.
    """
    slot = run.shape.slots[number]
    natural_kw = run.row(number, "natural") if (number, "natural") in run.rows else None
    return {
        name: derive_column(formula, run.row(number, row), natural_kw, online)
        for name, (row, formula) in columns_of(slot.role, slot.recorded).items()
    }


def component_operation(plant: Plant, run: Run, number: int) -> OperatedComponent:
    """Return the record, the schedule and the states of one component."""
    part, steps = plant.members[number], run.index
    online = part.online(steps)
    columns = recorded_columns(run, number, online if part.outages else None)
    power_kw, state = columns["power_kw"], run.states[number]
    record = Record(plant.clock, slice(0, steps), power_kw, online, columns, state)
    states = {name: run.row(number, f".{name}") for name in run.shape.slots[number].recorded}
    planned_kw, first = run.schedule_kw[number, :steps], run.carried and run.carried[number]
    return OperatedComponent(part.name, part.model, record, planned_kw, states, first)


def component_account(plant: Plant, run: Run, number: int, member: OperatedComponent) -> Account:
    """Return the metrics, the cash, the warnings and the notes of one component."""
    part, model, record = plant.members[number], member.model, member.record
    metrics, place = _energy_metrics(part, run, number, record), _bus_metrics(plant, number, record)
    metrics |= place
    with blaming(part, "summary"):
        warnings, notes = add_own_metrics(metrics, part, record)
        if len(plant.wiring.names) > 1:  # On one bus, a plug-in may use these names as it likes.
            metrics |= {name: place[name] for name in ("bus", "carrier")}
        _add_declarations(metrics, model)
        by_hour = any(i["life_hours"] or i["opex_eur_per_hour"] for i in metrics["investments"])
        role, has_cash = model.role, type(model).cash is not Component.cash
        if role is Role.CONVERTER or (role is Role.GENERATOR and (by_hour or has_cash)):
            running_h = float(model.running_steps(record).sum()) * record.clock.hours
            metrics.setdefault("running_hours", running_h)
        paid = cash_by_name(model, record, metrics["investments"])
    if model.role is Role.STORAGE:
        warnings += _unmet_offtake(metrics, member)
    if paid_eur := {name: float(values.sum()) for name, values in paid.items()}:
        metrics["cash_eur"] = paid_eur
    return Account(metrics, paid_eur, warnings, notes, functools.partial(_by_step, member, paid))


def add_own_metrics(
    metrics: dict[str, Any], part: Part[Component], record: Record
) -> tuple[list[str], list[str]]:
    """Add a component's `summary`, type and size to its metrics. Return its warnings and notes."""
    for name, value in dict(part.model.summary(record)).items():
        if isinstance(value, float) and math.isnan(value):
            raise RunError(f"{name} is NaN; return None for a metric that is undefined")
        metrics[name] = to_json_value(value)
    metrics |= type_and_size(part, metrics)
    # A component may use the name "notes" for a metric, which is then not a list.
    notes = metrics.pop("notes") if isinstance(metrics.get("notes"), list) else []
    return list(metrics.pop("warnings", ())), notes


def _add_declarations(metrics: dict[str, Any], model: Component) -> None:
    """Add what a class declares about its cash, hydrogen and prices, which economics reads."""
    if model.cash_kinds:
        if not set(model.cash_kinds.values()) <= {"fuel", "cost", "income"}:
            raise RunError("each value of cash_kinds must be 'fuel', 'cost' or 'income'")
        metrics["cash_kinds"] = dict(model.cash_kinds)
    if model.hydrogen_metric is None:
        metrics["hydrogen_made_kg"] = 0.0
    elif model.hydrogen_metric != Component.hydrogen_metric:
        if model.hydrogen_metric not in metrics:
            raise RunError(
                f"hydrogen_metric names '{model.hydrogen_metric}', which its summary lacks; return "
                "that metric from `summary`"
            )
        metrics["hydrogen_made_kg"] = metrics[model.hydrogen_metric]
    if paths := model.price_paths():
        metrics["price_paths"] = {name: list(map(float, path)) for name, path in paths.items()}


def _energy_metrics(part: Part[Component], run: Run, number: int, record: Record) -> dict[str, Any]:
    """Return the energy metrics, in kWh, that every component of this role has."""
    role, columns = part.model.role, record.columns
    injected_kwh, absorbed_kwh = _injected_and_absorbed_kwh(record, record.power_kw)
    metrics = {"injected_kwh": injected_kwh, "absorbed_kwh": absorbed_kwh}
    if role is Role.GENERATOR:
        metrics["available_kwh"] = record.energy_kwh(columns["available_kw"])
        metrics["curtailed_kwh"] = record.energy_kwh(columns["curtailed_kw"])
        if part.outages:
            metrics["outage_kwh"] = record.energy_kwh(run.row(number, "natural")[~record.online])
    elif role is Role.LOAD:
        metrics["unserved_kwh"] = record.energy_kwh(columns["unserved_kw"])
    elif role is Role.GRID:
        metrics |= {"import_kwh": injected_kwh, "export_kwh": absorbed_kwh}
    metrics["denied_kwh"] = float(run.denied_kwh[number])
    return metrics


def _injected_and_absorbed_kwh(record: Record, power_kw: Array) -> tuple[float, float]:
    """Return the energy of the positive part of a power, and that of its negative part."""
    injected_kwh = record.energy_kwh(np.maximum(power_kw, 0.0))
    return injected_kwh, injected_kwh - record.energy_kwh(power_kw)


def ports_kw(plant: Plant, number: int, record: Record) -> dict[str, Array]:
    """Return the power that a component injects into each of its buses, by the name of the bus."""
    names, bus, columns = plant.wiring.names, plant.wiring.bus_of[number], record.columns
    powers_kw = {} if bus is None else {names[bus]: record.power_kw}
    if (ends := plant.wiring.ends.get(number)) is not None:
        powers_kw[names[ends.to_bus]] = columns["output_kw"]
        if ends.by_product_bus is not None:
            powers_kw[names[ends.by_product_bus]] = columns["by_product_kw"] - columns["vented_kw"]
    return powers_kw


def _bus_metrics(plant: Plant, number: int, record: Record) -> dict[str, Any]:
    """Return a component's bus and carrier. For a converter, add the energy at each port."""
    wiring, bus = plant.wiring, plant.wiring.bus_of[number]
    if bus is None:
        return {"bus": None, "carrier": None}
    metrics: dict[str, Any] = {"bus": wiring.names[bus], "carrier": wiring.carriers[bus]}
    if number not in wiring.ends:
        return metrics
    took_kwh, gave_kwh = {}, {}
    for name, power_kw in ports_kw(plant, number, record).items():
        gave_kwh[name], took_kwh[name] = _injected_and_absorbed_kwh(record, power_kw)
    running = record.power_kw != 0
    from_bus, to_bus, *by_product_bus = gave_kwh
    return metrics | {
        "to_bus": to_bus,
        "by_product_bus": next(iter(by_product_bus), None),
        "input_kwh": took_kwh[from_bus],
        "output_kwh": gave_kwh[to_bus],
        "vented_kwh": record.energy_kwh(record.columns["vented_kw"]),
        "starts": int(np.count_nonzero(np.diff(running, prepend=False) & running)),
        "took_kwh": took_kwh,
        "gave_kwh": gave_kwh,
    }


def _unmet_offtake(metrics: dict[str, Any], member: OperatedComponent) -> list[str]:
    """Add `unmet_offtake_kwh` to the metrics of a storage that has an offtake, and warn of any.

    An offtake is energy that is sold straight from the storage, such as hydrogen from a tank.
    """
    model, record = member.model, member.record
    try:
        store = model.describe(model.start() if member.first is None else member.first)
        if not isinstance(store, Reservoir) or not np.count_nonzero(store.offtake_kw):
            return []
        store = validated_for_window(store, range(record.clock.steps), record.clock.steps)
    except Exception:
        return []  # A rule needs no description, and an optimiser has reported the error.
    if not (asked_kwh := record.energy_kwh(store.offtake_kw[record.span])):
        return []
    unmet_kwh = float(unmet_offtake_kwh(store, record).sum())
    is_short = unmet_kwh / asked_kwh > _UNMET_SHARE_TOLERANCE
    # The storage may already report its unmet offtake, in a unit of its own.
    if not any(name.startswith("unmet_") for name in metrics.keys() - {"unmet_draw_kwh"}):
        metrics["unmet_offtake_kwh"] = unmet_kwh if is_short else 0.0
    warning = (
        f"{100 * unmet_kwh / asked_kwh:.3g} % of the offtake was not met; the sale is lost, and no "
        "penalty is counted. A rule charges a storage only from a surplus, and an optimiser only "
        "where that pays"
    )
    return [warning] if is_short else []


def _by_step(member: OperatedComponent, paid: Mapping[str, Array]) -> StepDetails:
    """Return the columns and the ledger entries of a component."""
    columns, hours = dict(member.record.columns), member.record.clock.hours
    if paid:
        columns["cash_eur"] = sum(paid.values(), np.zeros(len(member.record.power_kw)))
    return columns, [cash_entry(name, member.name, eur, hours) for name, eur in paid.items()]


def cash_by_name(
    model: Component, record: Record, assets: list[dict[str, Any]]
) -> dict[str, Array]:
    """Return the component's own cash and its variable O&M, in EUR for each time step."""
    power_kw, steps = record.power_kw, len(record.power_kw)
    paid = {name: np.asarray(eur, np.float64) for name, eur in model.cash(record).items()}
    for name, eur in paid.items():
        if name in (*MARKET_CASH, "total"):
            raise RunError(
                f"the cash name '{name}' is reserved for the market; choose another name"
            )
        if eur.shape != (steps,) or not np.isfinite(eur).all():
            raise RunError(f"cash '{name}' must hold one finite value for each of {steps} steps")
    opex_eur_h = sum(item["opex_eur_per_hour"] for item in assets)
    if opex_eur_h and model.role in ROLES_WITH_RUNNING_HOURS:
        running_h = model.running_steps(record) * record.clock.hours
        paid[OPEX] = paid.get(OPEX, 0.0) - running_h * opex_eur_h
    if opex_eur_mwh := sum(item["opex_eur_per_mwh"] for item in assets):
        given_kw = np.maximum(power_kw, 0.0)  # For a converter, this is its reverse output.
        if model.role is Role.CONVERTER:
            given_kw += np.maximum(record.columns["output_kw"], 0.0)
        paid[OPEX] = paid.get(OPEX, 0.0) - given_kw * (record.clock.hours * opex_eur_mwh / 1000)
    return paid


def type_and_size(part: Part[Component], metrics: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries of a component's summary that give its type, size and investments."""
    size_kw, size_kwh = part.model.rating()
    return {
        "type": part.type,
        "role": part.model.role.value,
        "size_kw": to_json_value(size_kw),
        "size_kwh": to_json_value(size_kwh),
        "investments": investments_of(part.model, metrics),
    }


def investments_of(model: Component, metrics: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Return the component's investments as tables, given its metrics."""
    return [key_values(item) for item in model.investments(metrics)]
