"""The rule that a storage with `grid_charging = false` charges only from the plant's generators.

For each bus, with one variable `lent` for each route of converters from another bus::

    charge[t] + reserve_down[t] - borrowed[t] + sum(lent[t] to other buses) <= generation[t]
    borrowed[t] <= sum(route_efficiency lent[t] from other buses)
    borrowed[t] <= output of the converters into this bus
    borrowed[t] <= charge[t] + reserve_down[t]
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cosim.planning.bus import BusModel
from cosim.planning.converter import ConverterDirection
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.program import Term, is_zero, negated


def charge_from_own_power(
    program: DispatchProgram, buses: Mapping[str, BusModel], ways: Sequence[ConverterDirection]
) -> None:
    """Add the constraints of this module for every bus that needs them.

    Generation on another bus counts only once, after the losses of the route, and only as far as
    converters really deliver power.
    """
    needs: dict[str, list[Term]] = {name: [] for name in buses}
    for sink, bus in buses.items():
        intake = [t for s in bus.stores.values() if not s.reservoir.grid_charging for t in s.intake]
        needs[sink] += intake
        if not (intake and bus.converted):
            continue
        lent: list[Term] = []
        for route in _routes_to(sink, ways, {sink}):
            if (source := buses[route[0].source]).members.generator_numbers:
                share = program.per_step()
                needs[route[0].source].append((share, 1))
                lent.append((share, np.prod([way.curve.full_efficiency for way in route], axis=0)))
                # Nothing arrives while a converter of the route is reversed.
                for opposite in filter(None, (way.opposite for way in route)):
                    program.add_disjunction(is_zero(share, source.out_kw), opposite.idle)
        borrowed = program.per_step()
        needs[sink].append((borrowed, -1))
        # Borrowed generation is for this bus's storages, and cannot be passed to a third bus.
        for limit in (lent, bus.converted, intake):
            program.at_most([(borrowed, 1), *negated(*limit)], 0.0)
    for name, bus in buses.items():
        if needs[name]:
            generators = bus.members.generator_numbers
            given_kw = {k: kw for k, kw in bus.given_kw.items() if k in generators}
            fixed_kw = bus.generation.total_kw + bus.members.total_kw(given_kw)
            steered = [term for number in generators for term in program.injected[number]]
            program.at_most([*needs[name], (bus.generation.cut, 1), *negated(*steered)], fixed_kw)


def _routes_to(
    sink: str, ways: Sequence[ConverterDirection], passed: set[str]
) -> Iterator[list[ConverterDirection]]:
    for way in ways:
        if way.sink == sink and way.source not in passed:
            yield [way]
            for route in _routes_to(way.source, ways, passed | {way.source}):
                yield [*route, way]
