"""How a component describes itself to planners. Arrays hold one value per step of the run."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.step import Role


@attrs.frozen(eq=False)
class Profile:
    """What a generator can give, or a load asks for; never negative."""

    power_kw: Array


@attrs.frozen(kw_only=True, eq=False)
class Reservoir:
    """A store of energy, with power measured at the bus. `Any` fields take a number or an array.

    level' = level (1 - self_discharge_per_hour)^h + charge_efficiency charge h
             - discharge h / discharge_efficiency - offtake h
    """

    level_kwh: float
    max_kwh: float
    charge_kw: Any
    discharge_kw: Any
    min_kwh: float = 0.0  # it cannot discharge below this, but may start or leak below it
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_hour: float = 0.0
    grid_charging: bool = True
    min_charge_kw: float = 0.0  # a machine runs at least this hard, or not at all
    min_discharge_kw: float = 0.0
    wear_eur_kwh: float = 0.0  # per kWh discharged to the bus
    offtake_kw: Any = 0.0  # drawn from the level for as long as there is any
    offtake_eur_kwh: Any = 0.0
    rentable: bool = True  # False: its level is not electricity that a tenant could use

    @property
    def has_minimum(self) -> bool:
        """Such a machine cannot follow a small call, so it gives no reserve."""
        return bool(self.min_charge_kw or self.min_discharge_kw)

    def retained(self, hours: float) -> float:
        return retained(self.self_discharge_per_hour, hours)


def retained(self_discharge_per_hour: float, hours: float) -> float:
    """The share of a level that is left after the leak; compounded, so any step length agrees."""
    return float((1.0 - self_discharge_per_hour) ** hours)


@attrs.frozen(kw_only=True, eq=False)
class Flexible:
    """A load made of jobs, such as cars, each of which needs energy at some time in its stay.

    `job`, `step`, `limit_kw` and `plan_kw` have one entry per job and step of its stay, sorted by
    step. `plan_kw` is an array of the component's state, NaN at first: the plan is written into it,
    so that `step` can share the load's power among the jobs as the planner meant.
    """

    owed_kwh: Array  # per job
    job: NDArray[np.int64]
    step: NDArray[np.int64]
    limit_kw: Array
    plan_kw: Array


@attrs.frozen(eq=False)
class Connection:
    """The limits of the grid point."""

    import_limit_kw: Array
    export_limit_kw: Array


DESCRIBED_AS = {
    Role.GENERATOR: (Profile,),
    Role.LOAD: (Profile, Flexible),
    Role.STORAGE: (Reservoir,),
    Role.GRID: (Connection,),
}
