"""The jobs of a flexible load, as planners see them.

A job is an amount of energy that must be delivered within a period, such as the stay of one car.
"""

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array, Clock
from cosim.model.descriptions import Flexible
from cosim.model.outlook import Jobs

_FIELDS_BY_ENTRY = ("job", "step", "limit_kw", "plan_kw")


def window_jobs(
    load: Flexible, owed_kwh: Array, limit_kw: Array, span: range, hours: float
) -> Jobs:
    """Return the jobs within a planning window.

    Args:
        load: The load's description.
        owed_kwh: The energy that each job still needs at the start of the window.
        limit_kw: The load's `limit_kw`, with known outages applied.
        span: The time steps of the window.
        hours: The length of a time step.
    """
    first, stop = np.searchsorted(load.step, [span.start, span.stop])
    present, job = np.unique(load.job[first:stop], return_inverse=True)

    def later_total(power_kw: Array) -> Array:
        return np.asarray(np.bincount(load.job[stop:], power_kw, len(owed_kwh))[present])

    # Energy that a later window has already planned is not delivered in this one.
    settled_kw = later_total(np.nan_to_num(load.plan_kw[stop:]))
    most_kwh = np.maximum(owed_kwh[present] - settled_kw * hours, 0.0)
    # The window delivers its share of the energy. If it postponed as much as possible, the next
    # window would have too much to deliver.
    later_kw = later_total(limit_kw[stop:] * np.isnan(load.plan_kw[stop:]))
    within_kw = np.bincount(job, limit_kw[first:stop], len(present))
    return Jobs(
        least_kwh=most_kwh * (1 - later_kw / np.maximum(within_kw + later_kw, 1e-300)),
        most_kwh=most_kwh,
        job=job,
        step=load.step[first:stop] - span.start,
        limit_kw=limit_kw[first:stop],
        plan_kw=load.plan_kw[first:stop],
    )


class Arrivals:
    """When the jobs of a load arrive, and their demand if each is spread evenly over its stay.

    Under realistic forecasts a job is unknown until it arrives. `load` is the description before
    the first step.
    """

    def __init__(self, load: Flexible, clock: Clock) -> None:
        self._load, jobs = load, len(load.owed_kwh)
        self._unsaved_plans: list[tuple[Array, NDArray[np.int64], Array, Array]] = []
        self.first_step = np.full(jobs, clock.steps)
        np.minimum.at(self.first_step, load.job, load.step)
        possible_kwh = np.bincount(load.job, load.limit_kw, jobs) * clock.hours
        share = np.minimum(load.owed_kwh / np.maximum(possible_kwh, 1e-300), 1.0)
        self._even_kw = load.limit_kw * share[load.job]
        self.demand_kw: Array = np.bincount(load.step, self._even_kw, clock.steps).astype(float)

    def arrived_demand_kw(self, stop: int, span: range) -> Array:
        """Return the part of `demand_kw` in `span` from the jobs that arrive before step `stop`."""
        load = self._load
        entries = slice(*np.searchsorted(load.step, [span.start, span.stop]))
        power_kw = self._even_kw[entries] * (self.first_step[load.job[entries]] < stop)
        return np.bincount(load.step[entries] - span.start, power_kw, len(span)).astype(float)

    def only_arrived(self, load: Flexible, index: int, stop: int) -> Flexible:
        """Return the load from step `index` on, with only the jobs that arrive before step `stop`.

        Its `plan_kw` is a copy, which `save_plans` writes back into the load's state.
        """
        now = np.searchsorted(load.step, index)
        entries = now + np.flatnonzero(self.first_step[load.job[now:]] < stop)
        kept = {name: getattr(load, name)[entries] for name in _FIELDS_BY_ENTRY}
        self._unsaved_plans.append((load.plan_kw, entries, kept["plan_kw"], load.plan_kw[entries]))
        return attrs.evolve(load, **kept)

    def save_plans(self) -> None:
        """Write what planners changed in their copies of the arrived jobs into the load's state."""
        for plan_kw, entries, copied_kw, original_kw in self._unsaved_plans:
            changed = ~np.isclose(copied_kw, original_kw, rtol=0, atol=0, equal_nan=True)
            plan_kw[entries[changed]] = copied_kw[changed]
        self._unsaved_plans.clear()

    def join_schedule(self, index: int, plan_kw: Array, schedule_kw: Array) -> None:
        """Add the jobs that arrive in step `index` to a plan that was made without them.

        Args:
            index: The next time step.
            plan_kw: The load's plan for each job and step, which is changed.
            schedule_kw: The load's row of the schedule, which is changed.
        """
        load = self._load
        first = np.searchsorted(load.step, index)
        entries = first + np.flatnonzero(self.first_step[load.job[first:]] == index)
        entries = entries[np.isnan(plan_kw[entries]) & ~np.isnan(schedule_kw[load.step[entries]])]
        plan_kw[entries] = self._even_kw[entries]
        np.subtract.at(schedule_kw, load.step[entries], self._even_kw[entries])
