"""Find the warnings and notes about what happened in a run."""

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
    buses, flows = len(plant.wiring.names), []
    for number, ends in plant.wiring.ends.items():
        is_planned = np.abs(run.schedule_kw[number, : run.index]) > _POWER_TOLERANCE_KW
        power_kw, from_bus = run.row(number, "power") * is_planned, ends.from_bus
        flows.append((plant.members[number].name, from_bus, ends.to_bus, power_kw < 0))
        flows.append((plant.members[number].name, ends.to_bus, from_bus, power_kw > 0))
    reaches = np.zeros((buses, buses, run.index), bool)  # by source, sink and time step
    for _, source, sink, when in flows:
        reaches[source, sink] |= when
    for via in range(buses):  # Warshall's algorithm adds the paths through other buses.
        reaches |= reaches[:, [via]] & reaches[[via]]
    names = [f"'{name}'" for name, source, sink, when in flows if reaches[sink, source, when].any()]
    if not names:
        return []
    steps = np.flatnonzero(reaches.trace())
    return [
        f"the plan sends power round a loop through {' and '.join(dict.fromkeys(names))} in "
        f"{len(steps):,} of the time steps, first at {plant.clock.label(steps[0])}. The plan gains "
        "by turning energy into losses, as at a negative price or to avoid a start. If the real "
        "plant cannot do that, use one reversible converter, or give these converters an O&M cost"
    ]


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
        is_cut = cut_kw > _POWER_TOLERANCE_KW
        lesser = [k for k in loads if bus[k] != bus[number] and weights.get(k, 1.0) < weight]
        served = [k for k in lesser if (run.row(k, "power")[is_cut] < 0).any()]
        if served:
            lines.append(
                f"{plant.members[number].name}: it was cut while '{plant.members[served[0]].name}' "
                "was served; a rule keeps shed_order only within each bus. Use the controller "
                "optimal to keep it across buses"
            )
    return lines


def run_notes(plant: Plant, run: Run) -> list[str]:
    """Return a note if the controller set only the main bus, and a default rule set the others."""
    sets_all_buses = overrides(plant.controller.model, "decide_buses")
    if not plant.wiring.ends or sets_all_buses or plans_converters(plant, run):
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
