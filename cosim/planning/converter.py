"""A converter in the optimisation model.

Each direction follows its part-load curve, as `part_load` states. In addition::

    drawn_forward[t] = 0  or  drawn_backward[t] = 0
    vented[t] <= by_product[t]                  the by-product follows a curve like the output
    cost[t] = h running_cost[t] on[t]
"""

from collections.abc import Mapping

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Curve
from cosim.planning.bus import BusModel
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.part_load import CurveModel
from cosim.planning.problem import MUST_RUN_PENALTY_SHARE, VENT_TIE_BREAK_EUR_MWH
from cosim.planning.program import is_zero, negated
from cosim.planning.unit_commitment import add_unit_commitment, needs_unit_commitment


class ConverterDirection(CurveModel):
    """One direction of a converter, from the bus `source` to the bus `sink`."""

    def __init__(
        self, program: DispatchProgram, source: str, sink: str, curve: Curve[Array], switched: bool
    ) -> None:
        super().__init__(program, curve, switched=switched)
        self.source, self.sink = source, sink
        self.opposite: ConverterDirection | None = None


class ConverterModel:
    """A converter. `output` is its power at its `to_bus`, and `delivered` is that at either bus."""

    def __init__(
        self, program: DispatchProgram, number: int, buses: Mapping[str, BusModel]
    ) -> None:
        self._program, wired = program, program.outlook.converters[number]
        conversion = wired.conversion
        committed = needs_unit_commitment(program, conversion)
        switched = committed or bool(conversion.running_eur_h.any())
        self.directions = [ConverterDirection(program, *way, switched) for way in wired.ways]
        for way in self.directions:
            # The bus balance uses the curve's segments, and not their sum, so that the on/off state
            # bounds each segment directly.
            buses[way.source].take(way.made(way.curve.drawn_kw), way.curve.drawn_kw[-1])
            buses[way.sink].give(way.delivered, way.curve.delivered_kw[-1])
            buses[way.sink].converted += way.delivered
        forward = self.directions[0]
        self.delivered = [term for way in self.directions for term in way.delivered]
        self.output = [*forward.delivered, *((way.drawn, -1) for way in self.directions[1:])]
        program.absorbed[number] = [(forward.drawn, 1)]
        for backward in self.directions[1:]:
            program.injected[number] = backward.delivered
            self._run_one_way(forward, backward)
        if wired.by_product_bus is not None:
            self._give_by_product(buses[wired.by_product_bus])
        if conversion.least_input_kw.any():
            penalty_eur_mwh = MUST_RUN_PENALTY_SHARE * program.problem.penalty_eur_mwh
            short = program.slacks(program.steps, penalty_eur_mwh)
            program.at_least([(forward.drawn, 1), (short, 1)], conversion.least_input_kw)
        switches = [way.switch for way in self.directions if way.switch]
        program.earnings["costs"] += [s.times(-conversion.running_eur_h * 1000) for s in switches]
        if committed:
            for way, switch in zip(self.directions, switches, strict=True):
                if switch.lacks_minimum_load():
                    switch.require_power_when_on(program, way.drawn, way.curve.drawn_kw[-1])
            direction = -1 if conversion.runs_backwards else 0
            add_unit_commitment(program, conversion, switches, direction)

    def _run_one_way(self, forward: ConverterDirection, backward: ConverterDirection) -> None:
        forward.opposite, backward.opposite = backward, forward
        self._program.add_disjunction(forward.idle, backward.idle)
        if forward.switch and backward.switch:
            size_kw = forward.switch.size_kw
            self._program.at_most([(forward.switch.on, 1), backward.switch.times(size_kw)], size_kw)

    def _give_by_product(self, bus: BusModel) -> None:
        """Inject the by-product into its bus, except for the part that is vented."""
        made = [term for way in self.directions for term in way.made(way.curve.by_product_kw)]
        if not made:
            return
        most_kw = np.max([kw for way in self.directions for kw in way.curve.by_product_kw], axis=0)
        vented = self._program.per_step(cost=VENT_TIE_BREAK_EUR_MWH)
        self._program.at_most([(vented, 1), *negated(*made)], 0.0)
        bus.give([*made, (vented, -1)], most_kw)
        bus.vents.append(is_zero(vented, most_kw))
