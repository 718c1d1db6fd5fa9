"""The plant as a planner expects it to be over some coming steps."""

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir


@attrs.frozen(eq=False, kw_only=True)
class Jobs:
    """A flexible load's jobs within a span, renumbered from 0, as are the steps."""

    least_kwh: Array  # per job: the span's share of what it is owed
    most_kwh: Array
    job: NDArray[np.int64]
    step: NDArray[np.int64]
    limit_kw: Array
    plan_kw: Array  # write the plan here

    def per_step_kw(self, power_kw: Array, steps: int) -> Array:
        return np.bincount(self.step, power_kw, steps).astype(np.float64)


@attrs.define(eq=False, kw_only=True)
class Outlook:
    """Arrays hold one value per step of `span`; dicts go by a component's number on the bus.

    Forecasts and known outages are applied.
    """

    span: range
    hours: float
    has_market: bool
    generators: int  # the numbers below this are generators
    import_limit_kw: Array
    export_limit_kw: Array
    import_fee_eur_mwh: Array
    export_fee_eur_mwh: Array
    generation_kw: dict[int, Array] = attrs.Factory(dict)  # may be curtailed
    demand_kw: dict[int, Array] = attrs.Factory(dict)
    natural_kw: dict[int, Array] = attrs.Factory(dict)  # of those that do not describe themselves
    reservoirs: dict[int, Reservoir] = attrs.Factory(dict)
    jobs: dict[int, Jobs] = attrs.Factory(dict)

    def total_kw(self, powers: dict[int, Array]) -> Array:
        return sum(powers.values(), np.zeros(len(self.span)))
