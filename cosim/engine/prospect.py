"""What lies ahead of one member: its outages, its forecast, and where its schedule leads."""

import copy
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.data.forecast import foresee
from cosim.engine.run import Run
from cosim.model.component import Component, bus_of
from cosim.model.descriptions import Flexible, Reservoir
from cosim.model.outlook import Jobs
from cosim.model.step import MAIN, Role, hold
from cosim.scenario.plant import Plant


@attrs.frozen
class Prospect:
    """`error_share` is how much of the forecasts' error is still there."""

    plant: Plant
    run: Run
    number: int
    span: range
    error_share: float

    @property
    def model(self) -> Component:
        return self.plant.members[self.number].model

    def state_at_start(self) -> Any:
        """As the schedule leaves it when the span starts. It must not be changed."""
        if self.span.start == self.run.index:
            return self.run.states[self.number]
        return self._follow(range(self.run.index, self.span.start))[0]

    def past_kw(self) -> Array:
        """Its power in every step before the span: as metered, then as scheduled."""
        run, between = self.run, range(self.run.index, self.span.start)
        if self.number == len(self.plant.members):  # the grid point of a plant that has none
            return np.zeros(self.span.start)
        planned_kw = run.schedule_kw[self.number, between.start : between.stop]
        if np.isnan(planned_kw).any():
            natural_kw = attrs.evolve(self, span=between).natural_kw() * self.online(between)
            planned_kw = np.where(np.isnan(planned_kw), natural_kw, planned_kw)
        return np.concatenate([run.row(self.number, "power"), planned_kw])

    def online(self, span: range) -> NDArray[np.bool_]:
        part, online = self.plant.members[self.number], np.ones(len(span), bool)
        for outage in part.outages:
            if outage not in part.surprises or outage.start <= self.run.index:
                online[max(outage.start - span.start, 0) : max(outage.stop - span.start, 0)] = False
        return online

    def foreseen(self, truth_kw: Array) -> Array:
        """The span's values of a power, as its forecast has them."""
        forecast = self.model.forecast_kw
        if not isinstance(truth_kw, np.ndarray) or not truth_kw.ndim:
            truth_kw = np.broadcast_to(truth_kw, self.plant.clock.steps)
        true_kw = truth_kw[self.span.start : self.span.stop]
        if forecast is None:
            return true_kw
        seen_kw = foresee(truth_kw, forecast, self.span, self.run.index, self.plant.clock)
        return true_kw + self.error_share * (seen_kw - true_kw)

    def natural_kw(self) -> Array:
        run = self.run
        natural_kw = np.zeros(self.plant.clock.steps)
        ahead = range(run.index, self.span.stop)
        natural_kw[ahead.start : ahead.stop] = self._follow(ahead)[1]
        if not np.isfinite(natural_kw).all():
            raise RunError(
                f"its natural power is not finite in step {np.isfinite(natural_kw).argmin()}"
            )
        if self.model.forecast_kw is None:
            return natural_kw[self.span.start : self.span.stop]
        natural_kw[: run.index] = run.row(self.number, "natural")
        sign = 1.0 if self.model.role is Role.GENERATOR else -1.0
        return sign * self.foreseen(sign * natural_kw)

    def _follow(self, span: range) -> tuple[Any, list[float]]:
        """A copy of the state after following the schedule, and the natural power on the way."""
        model = self.model
        state = copy.deepcopy(self.run.states[self.number])
        scheduled_kw = self.run.schedule_kw[self.number, span.start : span.stop]
        planned_kw = (scheduled_kw + self._expected_call_kw(span)).tolist()
        natural_kw, make_tick, hours = [], self.plant.tick_class, self.plant.clock.hours
        for index, power_kw, online in zip(span, planned_kw, self.online(span), strict=True):
            tick = make_tick(index, hours)
            offer = model.offer(state, tick)
            natural_kw.append(offer.natural_kw)
            power_kw = offer.natural_kw if math.isnan(power_kw) else power_kw
            model.step(state, hold(offer, power_kw) if online else 0.0, tick)
        return state, natural_kw

    def _expected_call_kw(self, span: range) -> Array | float:
        """Its part of the calls on the reserve that is sold, taken to go by the storages' power."""
        plant, book, steps = self.plant, self.run.book, slice(span.start, span.stop)
        if book is None or plant.terms is None or (calls := plant.terms.expected_calls) is None:
            return 0.0
        able_kw = {}
        for number, part in enumerate(plant.members):
            store = part.model.describe(self.run.states[number])
            if (
                isinstance(store, Reservoir)
                and not store.has_minimum
                and bus_of(part.model) == MAIN
            ):
                able_kw[number] = float(np.max(store.charge_kw) + np.max(store.discharge_kw))
        if not able_kw.get(self.number):
            return 0.0
        up_kw = book.reserve_up_kw[steps] * calls.up_share[steps]
        down_kw = book.reserve_down_kw[steps] * calls.down_share[steps]
        return (up_kw - down_kw) * (able_kw[self.number] / sum(able_kw.values()))

    def jobs(self, load: Flexible, owed_kwh: Array) -> Jobs:
        clock = self.plant.clock
        first, stop = np.searchsorted(load.step, [self.span.start, self.span.stop])
        limit_kw = load.limit_kw[first:]
        if self.plant.members[self.number].outages:
            limit_kw = limit_kw * self.online(range(clock.steps))[load.step[first:]]
        present, job = np.unique(load.job[first:stop], return_inverse=True)
        # What a later window has already planned is not this one's to give, or to leave.
        planned_kw, open_kw = load.plan_kw[stop:], limit_kw[stop - first :]
        settled_kw, later_kw = (
            np.bincount(load.job[stop:], kw, len(owed_kwh))[present]
            for kw in (np.nan_to_num(planned_kw), open_kw * np.isnan(planned_kw))
        )
        most_kwh = np.maximum(owed_kwh[present] - settled_kw * clock.hours, 0.0)
        # Leaving all that could wait would let the next window inherit a rush.
        within_kw = np.bincount(job, limit_kw[: stop - first], len(present))
        return Jobs(
            least_kwh=most_kwh * (1 - later_kw / np.maximum(within_kw + later_kw, 1e-300)),
            most_kwh=most_kwh,
            job=job,
            step=load.step[first:stop] - self.span.start,
            limit_kw=limit_kw[: stop - first],
            plan_kw=load.plan_kw[first:stop],
        )
