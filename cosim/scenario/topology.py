"""The buses of a plant, which component is on which, and the checks of those connections."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Clock
from cosim.base.errors import Problems, suggest
from cosim.data.structure import format_input_value
from cosim.model.buses import Link
from cosim.model.component import Component, bus_of
from cosim.model.descriptions import Curve
from cosim.model.step import MAIN, Role
from cosim.money.account import MARKET_CASH
from cosim.scenario.converter_curves import sample_conversion
from cosim.scenario.parts import Part
from cosim.scenario.ticks import tick_class

ELECTRICITY = "electricity"
_MAX_ITERATIONS = 5000
BUS_ROLES = (Role.GENERATOR, Role.LOAD, Role.STORAGE, Role.EXCHANGE)


class ConverterBuses(NamedTuple):
    """The numbers of the buses that a converter connects."""

    from_bus: int
    to_bus: int
    by_product_bus: int | None


@attrs.frozen(eq=False)
class BusTopology:
    """The buses of a plant. Bus 0 is `main`, and the others follow in the order of the file.

    Attributes:
        names: The name of each bus.
        carriers: The energy carrier of each bus.
        bus_of: For each component, the bus at which its power is measured; None if it is portless.
        ends: The buses of each converter, by the converter's number.
    """

    names: tuple[str, ...]
    carriers: tuple[str, ...]
    bus_of: tuple[int | None, ...]
    ends: Mapping[int, ConverterBuses]

    @classmethod
    def of(cls, buses: Mapping[str, str], members: Sequence[Part[Component]]) -> "BusTopology":
        """Return the topology of these numbered components."""
        numbers: dict[str | None, int] = {name: number for number, name in enumerate(buses)}
        ends = {}
        for k, part in enumerate(members):
            if isinstance(part.model, Link):
                ports = part.model.ports()
                by_product = numbers.get(ports.by_product_bus)
                ends[k] = ConverterBuses(numbers[ports.from_bus], numbers[ports.to_bus], by_product)
        places = tuple(numbers.get(_metering_bus(part.model)) for part in members)
        return cls(tuple(buses), tuple(buses.values()), places, ends)


def _metering_bus(model: Component) -> str | None:
    """Return the bus at which a component's power is measured, or None if it is portless."""
    if isinstance(model, Link):
        return model.ports().from_bus
    return None if model.role is Role.PORTLESS else bus_of(model)


def read_buses(given: Any, problems: Problems) -> dict[str, str]:
    """Return the carrier of each bus in the `[buses]` table, with `main` first."""
    buses = {MAIN: ELECTRICITY}
    if not isinstance(given, Mapping | None):
        shown = format_input_value(given)
        problems.append(f'buses: must be a table such as heat = "heat", not {shown}')
        return buses
    for name, carrier in (given or {}).items():
        if not isinstance(name, str) or not name.strip():
            problems.append(f"buses: {format_input_value(name)} cannot be a name; rename it")
            continue
        # A bus with a wrong carrier is kept, so that its components give no further errors.
        where, buses[name] = f"buses.{name}", str(carrier)
        if not isinstance(carrier, str) or not carrier.strip():
            shown = format_input_value(carrier)
            problems.append(f'{where}: must be a carrier such as "heat", not {shown}')
        elif name == MAIN and carrier != ELECTRICITY:
            problems.append(f'{where}: is always "{ELECTRICITY}"; give {carrier} another bus')
        elif carrier in (*MARKET_CASH, "total"):
            problems.append(f"{where}: '{carrier}' names a kind of cash flow; rename the carrier")
    return buses


def check_bus_names(buses: Mapping[str, str], parts: Mapping[str, Part[Component]]) -> list[str]:
    """Return an error message for each bus that does not exist or that a component cannot use."""
    problems = []
    for name, part in parts.items():
        model, named = part.model, {"bus": bus_of(part.model)}
        if model.role not in BUS_ROLES and named["bus"] != MAIN:
            problems.append(
                f"components.{name}.bus: the grid connection, the market and the tariff are always "
                "on main, and a converter or a portless component has no `bus`; remove this key"
            )
            named = {}
        if isinstance(model, Link):
            ports = model.ports()
            named = {"from_bus": ports.from_bus, "to_bus": ports.to_bus}
            if ports.by_product_bus is not None:
                named["by_product.bus"] = ports.by_product_bus
            if len(set(named.values())) < len(named):
                keys = " and ".join(named)
                problems.append(f"components.{name}: {keys} must name different buses")
        problems += [
            f"components.{name}.{key}: there is no bus '{bus}'; {suggest(bus, buses)} "
            "(a new bus goes under [buses])"
            for key, bus in named.items()
            if bus not in buses
        ]
    return problems


def check_loads_supplied(
    buses: Mapping[str, str], parts: Mapping[str, Part[Component]], clock: Clock
) -> list[str]:
    """Return an error message for each load on a bus that nothing can supply."""
    loads = {n: bus_of(part.model) for n, part in parts.items() if part.model.role is Role.LOAD}
    if set(loads.values()) <= {MAIN}:
        return []
    supplied = {MAIN} | {bus_of(p.model) for p in parts.values() if _supplies(p.model, clock)}
    flows = [flow for part in parts.values() for flow in _flows(part.model)]
    if any(bus not in buses for bus in (*supplied, *(bus for flow in flows for bus in flow))):
        return []  # A misspelt bus has its own message, and may be the one that is meant here.
    while more := {sink for source, sink in flows if source in supplied} - supplied:
        supplied |= more
    return [
        f"components.{name}.bus: nothing can reach this load on '{bus}'; add a generator or an "
        "exchange there, or a converter from a bus that has one"
        for name, bus in loads.items()
        if bus in buses and bus not in supplied
    ]


def _supplies(model: Component, clock: Clock) -> bool:
    """Return whether the component can be a source of energy on its own bus."""
    if model.role not in (Role.STORAGE, Role.EXCHANGE):
        return model.role is Role.GENERATOR
    try:
        state = model.start()
        if model.role is Role.STORAGE:
            if np.any(getattr(model.describe(state), "inflow_kw", 0.0)):
                return True
            return model.offer(state, tick_class(clock)(0, clock.hours)).highest_kw > 0
        return bool(np.any(model.describe(state).buy_limit_kw))
    except Exception:  # It depends on a signal, or the run will report the error with its name.
        return True


def _flows(model: Component) -> list[tuple[str, str]]:
    """Return each pair of buses (source, sink) between which a converter can move energy."""
    if not isinstance(model, Link):
        return []
    ports = model.ports()
    flows = [(ports.from_bus, ports.to_bus)]
    if ports.reversible:
        flows.append((ports.to_bus, ports.from_bus))
    if ports.by_product_bus is not None:
        flows += [(source, ports.by_product_bus) for source, _ in flows]
    return flows


def check_energy_gaining_loops(parts: Mapping[str, Part[Component]], clock: Clock) -> list[str]:
    """Return an error message if converters in a loop could create energy.

    Give a kWh on every bus a value of 1. Raise a bus's value whenever a converter, at its best
    efficiency, can turn a kWh from it into more value on other buses. The values converge if, and
    only if, no loop gains energy.
    """
    flows = [flow for part in parts.values() for flow in _flows(part.model)]
    # A flow into a bus that no flow leaves is not part of a loop. Drop those until none is left.
    for _ in range(len(flows)):
        sources = {source for source, _ in flows}
        flows = [(source, sink) for source, sink in flows if sink in sources]
    if not flows:
        return []
    directions = [
        (name, source, efficiencies)
        for name, part in parts.items()
        for source, efficiencies in _best_efficiencies(part.model, clock)
    ]
    value = {bus: 1.0 for _, source, efficiencies in directions for bus in (source, *efficiencies)}
    for _ in range(_MAX_ITERATIONS):
        gaining = []
        for name, source, efficiencies in directions:
            output_value = sum(value[bus] * efficiency for bus, efficiency in efficiencies.items())
            if output_value > value[source] * (1 + 1e-9):
                value[source] = output_value
                gaining.append(name)
        if not gaining:
            return []
        if max(value.values()) > 1e100:
            break
    names = [n for n in dict.fromkeys(gaining) if set(flows) & set(_flows(parts[n].model))]
    return [
        f"components.{names[0]}.efficiency: a loop through {' and '.join(names)} gains energy, as "
        "its efficiencies multiply to more than 1; lower one of the efficiencies, or open the loop"
    ]


def _best_efficiencies(model: Component, clock: Clock) -> list[tuple[str, dict[str, float]]]:
    """Return, for each direction of a converter, its input bus and best efficiency to each bus."""
    if not isinstance(model, Link):
        return []
    try:
        state = model.start()
        conversion = model.describe(state)
        if conversion is None:
            steps = range(0, clock.steps, math.ceil(clock.steps / 500))
            ticks = [tick_class(clock)(index, clock.hours) for index in steps]
            conversion = sample_conversion(model, state, ticks)
        ports, found = model.ports(), []
        for curve, source, sink in (
            (conversion.forward, ports.from_bus, ports.to_bus),
            (conversion.backward, ports.to_bus, ports.from_bus),
        ):
            if curve is not None:
                outputs = {sink: _highest_efficiency(curve, curve.delivered_kw)}
                if ports.by_product_bus is not None:
                    outputs[ports.by_product_bus] = _highest_efficiency(curve, curve.by_product_kw)
                found.append((source, outputs))
        return found
    except Exception:  # It depends on a signal, or the run will report the error with its name.
        return []


def _highest_efficiency(curve: Curve, made_kw: tuple[Any, ...]) -> float:
    """Return the highest ratio of output to input over all breakpoints and time steps."""
    breakpoints = zip(curve.drawn_kw, made_kw, strict=False)
    ratios = (np.max(made / np.maximum(drawn, 1e-300)) for drawn, made in breakpoints)
    return float(max(ratios, default=0.0))
