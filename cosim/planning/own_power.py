"""That a storage with `grid_charging = false` takes only what the plant's generators give."""

from collections.abc import Iterable, Mapping

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import Wired
from cosim.planning.bus import BusModel
from cosim.planning.program import Program, Term, negated


def charge_from_own_power(
    program: Program, buses: Mapping[str, BusModel], converters: Iterable[Wired]
) -> None:
    """Another bus's generation counts once, after the best route's losses, and if it arrives."""
    needs: dict[str, list[Term]] = {name: list(bus.own_intake) for name, bus in buses.items()}
    for sink, bus in buses.items():
        if not bus.own_intake or not bus.converted:
            continue
        steps, lent = len(bus.balance), []
        for source, efficiency in _best_routes(sink, list(converters), len(buses)).items():
            if buses[source].members.generator_numbers:
                share = program.variables(steps)
                needs[source].append((share, 1))
                lent.append((share, efficiency))
        borrowed = program.variables(steps)
        needs[sink].append((borrowed, -1))
        program.at_most([(borrowed, 1), *negated(*lent)], 0.0)
        program.at_most([(borrowed, 1), *negated(*bus.converted)], 0.0)
        # What it borrows is for its own storages, and cannot be lent on.
        program.at_most([(borrowed, 1), *negated(*bus.own_intake)], 0.0)
    for name, terms in needs.items():
        if terms:
            generated, fixed_kw = buses[name].generated()
            program.at_most([*terms, *negated(*generated)], fixed_kw)


def _best_routes(sink: str, converters: list[Wired], most_links: int) -> dict[str, Array]:
    """For each other bus from which `sink` can be reached, the best efficiency at full load."""
    best: dict[str, Array] = {sink: np.ones(1)}
    for _ in range(most_links - 1):
        for wired in converters:
            for source, target, curve in wired.ways:
                if target in best and source != sink:
                    through = best[target] * curve.full_efficiency
                    best[source] = np.maximum(best.get(source, 0.0), through)
    del best[sink]
    return best
