"""A component whose own equations, in `extend_plan`, decide its power.

Its power is free within the range that it can offer::

    0 <= given[t] <= highest[t],   0 <= taken[t] <= -lowest[t] - demand[t]
    given[t] = 0  or  taken[t] = 0
    given[t] = 0  or  given[t] >= min_inject[t]         and the same for taken

A load's demand is its `Offer.natural_kw`. That demand stays among the bus's loads, so any shortfall
counts as unserved load. `taken` is the power that the load draws in addition.
"""

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import OfferRange
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.problem import CURTAIL_TIE_BREAK_EUR_MWH, CYCLE_TIE_BREAK_EUR_MWH
from cosim.planning.program import Alternative, is_zero


class FreePowerModel:
    """The power that one component injects, and the power that it absorbs beyond its demand."""

    def __init__(self, program: DispatchProgram, offers: OfferRange, natural_kw: Array) -> None:
        self._offers, self._natural_kw = offers, natural_kw
        self.demand_kw = np.maximum(-natural_kw, 0.0) * offers.is_load
        most_taken_kw = np.maximum(-offers.lowest_kw - self.demand_kw, 0.0)
        least_taken_kw = np.maximum(offers.min_absorb_kw - self.demand_kw, 0.0)
        self.not_giving = _flow(program, offers.min_inject_kw, offers.highest_kw, natural_kw)
        self.not_taking = _flow(
            program, least_taken_kw, most_taken_kw, -natural_kw - self.demand_kw
        )
        if offers.highest_kw.any() and most_taken_kw.any():
            program.add_disjunction(self.not_giving, self.not_taking)

    def set_points_kw(self, power_kw: Array, tolerance_kw: float) -> Array:
        """Return the planned set-points, with NaN to keep a `natural_kw` that is uncertain."""
        follows = self._offers.is_uncertain & (np.abs(power_kw - self._natural_kw) <= tolerance_kw)
        return np.where(follows, np.nan, power_kw)


def _flow(
    program: DispatchProgram, least_kw: Array, most_kw: Array, natural_kw: Array
) -> Alternative:
    """Add the power in one direction, and return the alternative that it is zero.

    Ties go to the plan that is nearer to `natural_kw`.
    """
    tie_break = np.where(natural_kw > 0, -CURTAIL_TIE_BREAK_EUR_MWH, CYCLE_TIE_BREAK_EUR_MWH)
    idle = is_zero(program.per_step(most_kw, cost=tie_break), most_kw)
    program.add_minimum_load(idle, least_kw)
    return idle
