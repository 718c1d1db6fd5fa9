"""Find the warnings and notes about what happened in a run."""

import graphlib
from collections.abc import Mapping, Sequence

import numpy as np

from cosim.base.schema import out_of_bounds
from cosim.engine.run import Run
from cosim.model.controller import overrides
from cosim.model.step import Role
from cosim.money.account import Account, OperatedComponent
from cosim.results.plan_departures import departure_warnings, plans_converters
from cosim.scenario.plant import Plant, shed_weights

_ENERGY_TOLERANCE_KWH = 1e-6
_POWER_TOLERANCE_KW = 1e-6
_UNSERVED_TOLERANCE = 1e-6  # as a share of the demand; less is a solver's rounding


def run_warnings(
    plant: Plant, run: Run, members: Sequence[OperatedComponent], accounts: Mapping[str, Account]
) -> list[str]:
    """Return the warnings about the plant as a whole. A component's account holds its own."""
    lines = run.warnings + [
        f"{part.name}: the controller moved it from its natural power (the natural_kw of its "
        f"offer), by {kwh:,.4g} kWh in all; "
        "if it must draw that power, give its class `insists_on_charge = True`, or make it a load"
        for part, kwh in zip(plant.members, run.overridden_kwh.tolist(), strict=False)
        if kwh > _ENERGY_TOLERANCE_KWH
    ]
    for feed, row in zip(plant.feeds, run.signals, strict=True):
        values, bounds = row[: run.index], dict(feed.awaited.key_bounds)
        for index in sorted({int(values.argmin()), int(values.argmax())}):
            if error := out_of_bounds(values[index], bounds):
                lines.append(
                    f"{plant.parts[feed.reader].name}: {feed.awaited.key_name} {error}, as the "
                    f"signal '{feed.awaited.signal}' was at {plant.clock.label(index)}"
                )
                break
    lines += _loops(plant, run) if plans_converters(plant, run) else _shed_out_of_order(plant, run)
    return lines + departure_warnings(plant, run, members, accounts) + _unserved(plant, accounts)


def _loops(plant: Plant, run: Run) -> list[str]:
    """Warn if a plan ran converters so that power returned to its bus within one time step.

    Such a loop only turns energy into losses. A plan does that only where it pays, so the result
    then includes income that a real plant may not be able, or allowed, to earn.
    """
    numbers = list(plant.wiring.ends)
    if len(numbers) < 2:
        return []
    is_planned = np.abs(run.schedule_kw[numbers, : run.index]) > _POWER_TOLERANCE_KW
    directions = -np.sign([run.row(number, "power") for number in numbers]) * is_planned
    patterns, first_steps, counts = np.unique(
        directions, axis=1, return_index=True, return_counts=True
    )
    loops = [_converters_in_a_loop(plant, pattern.tolist()) for pattern in patterns.T]
    if not any(has_loop := [bool(loop) for loop in loops]):
        return []
    names = " and ".join(f"'{plant.members[k].name}'" for k in sorted(set().union(*loops)))
    return [
        f"the plan sends power round a loop through {names} in {counts[has_loop].sum():,} of the "
        f"time steps, first at {plant.clock.label(int(first_steps[has_loop].min()))}. The plan "
        "gains by turning energy into losses, as at a negative price or to avoid a start. If the "
        "real plant cannot do that, use one reversible converter, or give these converters an O&M "
        "cost"
    ]


def _converters_in_a_loop(plant: Plant, directions: list[float]) -> set[int]:
    """Return the converters of one loop, if there is one. A direction of 1 is forwards."""
    joined, sources = {}, graphlib.TopologicalSorter[int | None]()
    for (number, ends), direction in zip(plant.wiring.ends.items(), directions, strict=True):
        if direction:
            source, sink = (plant.wiring.bus_of[number], ends.to_bus)[:: int(direction)]
            joined[number] = {source, sink}
            sources.add(sink, source)
    try:
        sources.prepare()
    except graphlib.CycleError as cycle:
        return {number for number, buses in joined.items() if buses <= set(cycle.args[1])}
    return set()


def _shed_out_of_order(plant: Plant, run: Run) -> list[str]:
    """Warn where a load was shed while a less important load on another bus was served.

    The rule serves the nearest load first, and compares `shed_order` only within one bus.
    """
    weights, bus = shed_weights(plant.members), plant.wiring.bus_of
    loads = [k for k, part in enumerate(plant.members) if part.model.role is Role.LOAD]
    lines = []
    for number, weight in weights.items():
        online = plant.members[number].online(run.index)
        cut_kw = (run.row(number, "power") - run.row(number, "natural")) * online
        lesser = [k for k in loads if bus[k] != bus[number] and weights.get(k, 1.0) < weight]
        served = [
            k for k in lesser if (run.row(k, "power")[cut_kw > _ENERGY_TOLERANCE_KWH] < 0).any()
        ]
        if served:
            lines.append(
                f"{plant.members[number].name}: it was cut while '{plant.members[served[0]].name}' "
                "was served; a rule keeps shed_order only within each bus. Use the controller "
                "optimal to keep it across buses"
            )
    return lines


def run_notes(plant: Plant, run: Run) -> list[str]:
    """Return a note if the controller set only the main bus, and a default rule set the others."""
    if not plant.wiring.ends or plans_converters(plant, run):
        return []
    if overrides(plant.controller.model, "decide_buses"):
        return []
    return [
        f"{plant.controller.type} steers the main bus alone; the converters and the other buses "
        "followed the rule of self_consumption"
    ]


def _unserved(plant: Plant, accounts: Mapping[str, Account]) -> list[str]:
    """Return a warning for each bus on which demand was left unserved."""
    loads_by_bus: dict[int | None, list[str]] = {}
    for part, bus in zip(plant.members, plant.wiring.bus_of, strict=True):
        if part.model.role is Role.LOAD:
            loads_by_bus.setdefault(bus, []).append(part.name)
    lines = []
    for bus, names in loads_by_bus.items():
        unserved_kwh = {name: accounts[name].metrics["unserved_kwh"] for name in names}
        total_kwh = sum(unserved_kwh.values())
        demand_kwh = total_kwh + sum(accounts[name].metrics["absorbed_kwh"] for name in names)
        if total_kwh > _ENERGY_TOLERANCE_KWH + _UNSERVED_TOLERANCE * demand_kwh:
            short = ", ".join(name for name in names if unserved_kwh[name] > _ENERGY_TOLERANCE_KWH)
            lines.append(
                f"{short}: {total_kwh:,.6g} kWh of the demand on the bus "
                f"'{plant.wiring.names[bus or 0]}' is unserved ({100 * total_kwh / demand_kwh:.3g} "
                "%); the column unserved_kw shows when"
            )
    return lines
