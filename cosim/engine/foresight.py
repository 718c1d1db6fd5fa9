"""Works out an outlook from the components' descriptions, their forecasts and the schedule."""

import copy
import functools
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.engine.run import Run
from cosim.model.component import Model, bus_of, opex_eur_per_mwh
from cosim.model.descriptions import DESCRIBED_AS, Connection, Flexible, Profile, Reservoir
from cosim.model.forecast import foresee
from cosim.model.orders import Calls
from cosim.model.outlook import Author, Jobs, Outlook
from cosim.model.step import MAIN, Role, Tick, hold
from cosim.scenario.parts import explain
from cosim.scenario.plant import Plant

_TOKEN_EUR_MWH = 0.01  # on imports where there is no market, so that plans still avoid them
_SERIES = ("charge_kw", "discharge_kw", "offtake_kw", "offtake_eur_kwh")


def look_ahead(plant: Plant, run: Run, span: range, error_share: float) -> Outlook:
    """`error_share` is how much of the forecasts' error is still there."""
    steps, nothing, terms = slice(span.start, span.stop), np.zeros(len(span)), plant.terms
    outlook = Outlook(
        span=span,
        clock=plant.clock,
        hours=plant.clock.hours,
        names=tuple(part.name for part in plant.members),
        grid=plant.grid,
        past_kw=lambda number: _Member(plant, run, number, span, error_share).past_kw(),
        authors=tuple(
            Author(plant.owner(k), functools.partial(part.model.extend_plan, run.states[k]))
            for k, part in enumerate(plant.parts)
            if type(part.model).extend_plan is not Model.extend_plan
        ),
        has_market=terms is not None,
        generators=sum(part.model.role is Role.GENERATOR for part in plant.members),
        import_limit_kw=nothing,
        export_limit_kw=nothing,
        import_fee_eur_mwh=terms.import_fee_eur_mwh[steps] if terms else nothing + _TOKEN_EUR_MWH,
        export_fee_eur_mwh=terms.export_fee_eur_mwh[steps] if terms else nothing,
        opex_eur_mwh={
            k: eur for k, part in enumerate(plant.members) if (eur := opex_eur_per_mwh(part.model))
        },
    )
    if terms and terms.expected_calls:
        outlook.calls = Calls(*(values[steps] for values in terms.expected_calls))
    for number in range(len(plant.members)):
        try:
            _Member(plant, run, number, span, error_share).join(outlook)
        except Exception as error:
            cause = explain(error)
            raise RunError(f"{plant.owner(number)} failed to describe itself: {cause}") from error
    return outlook


@attrs.frozen
class _Member:
    plant: Plant
    run: Run
    number: int
    span: range
    error_share: float

    def join(self, outlook: Outlook) -> None:
        number, span = self.number, self.span
        model = self.plant.members[number].model
        now = model.describe(self.run.states[number])
        if now is not None and not isinstance(now, DESCRIBED_AS[model.role]):
            kinds = " or ".join(kind.__name__ for kind in DESCRIBED_AS[model.role])
            raise RunError(f"a {model.role.value} is a {kinds} or None, not {type(now).__name__}")
        online = self._online(span)
        if isinstance(now, Profile):
            power_kw = self._foreseen(now.power_kw)
            if model.role is Role.GENERATOR:
                outlook.generation_kw[number] = power_kw * online
            else:
                outlook.demand_kw[number] = power_kw * online
        elif isinstance(now, Connection):
            outlook.import_limit_kw = np.where(online, self._cut(now.import_limit_kw), 0.0)
            outlook.export_limit_kw = np.where(online, self._cut(now.export_limit_kw), 0.0)
        elif now is None and model.role is Role.GRID:
            raise RunError("a grid point must return a Connection")
        elif now is None:
            name = self.plant.members[number].name
            note = f"'{name}' does not describe itself, so it was planned at its natural power"
            if note not in self.run.notes:
                self.run.notes.append(note)
            outlook.natural_kw[number] = self._natural_kw() * online
        else:
            later: Any = now
            if span.start > self.run.index:
                later = model.describe(self._follow(range(self.run.index, span.start))[0])
            if isinstance(now, Flexible):
                outlook.jobs[number] = self._jobs(now, later.owed_kwh)
            else:
                series = {name: self._cut(getattr(later, name)) for name in _SERIES}
                series["charge_kw"] = series["charge_kw"] * online
                series["discharge_kw"] = series["discharge_kw"] * online
                outlook.reservoirs[number] = attrs.evolve(later, **series)

    def past_kw(self) -> Array:
        run, between = self.run, range(self.run.index, self.span.start)
        if self.number == len(self.plant.members):  # the grid point of a plant that has none
            return np.zeros(self.span.start)
        planned_kw = run.schedule_kw[self.number, between.start : between.stop]
        if np.isnan(planned_kw).any():
            natural_kw = attrs.evolve(self, span=between)._natural_kw() * self._online(between)
            planned_kw = np.where(np.isnan(planned_kw), natural_kw, planned_kw)
        return np.concatenate([run.row(self.number, "power"), planned_kw])

    def _cut(self, values: Any) -> Array:
        if np.ndim(values) == 0:
            return np.full(len(self.span), float(values))
        if len(values) != self.plant.clock.steps:
            raise RunError(f"an array of {len(values)} values, for {self.plant.clock.steps} steps")
        return np.asarray(values[self.span.start : self.span.stop])

    def _online(self, span: range) -> NDArray[np.bool_]:
        part, online = self.plant.members[self.number], np.ones(len(span), bool)
        for outage in part.outages:
            if outage not in part.surprises or outage.start <= self.run.index:
                online[max(outage.start - span.start, 0) : max(outage.stop - span.start, 0)] = False
        return online

    def _foreseen(self, truth_kw: Array) -> Array:
        forecast = self.plant.members[self.number].model.forecast_kw
        true_kw = self._cut(truth_kw)
        if forecast is None:
            return true_kw
        truth_kw = np.broadcast_to(truth_kw, self.plant.clock.steps)
        seen_kw = foresee(truth_kw, forecast, self.span, self.run.index, self.plant.clock)
        return true_kw + self.error_share * (seen_kw - true_kw)

    def _natural_kw(self) -> Array:
        run, part = self.run, self.plant.members[self.number]
        natural_kw = np.zeros(self.plant.clock.steps)
        ahead = range(run.index, self.span.stop)
        natural_kw[ahead.start : ahead.stop] = self._follow(ahead)[1]
        if part.model.forecast_kw is None:
            return self._cut(natural_kw)
        natural_kw[: run.index] = run.row(self.number, "natural")
        sign = 1.0 if part.model.role is Role.GENERATOR else -1.0
        return sign * self._foreseen(sign * natural_kw)

    def _follow(self, span: range) -> tuple[Any, list[float]]:
        """A copy of the state after following the schedule, and the natural power on the way."""
        model, hours = self.plant.members[self.number].model, self.plant.clock.hours
        state = copy.deepcopy(self.run.states[self.number])
        scheduled_kw = self.run.schedule_kw[self.number, span.start : span.stop]
        planned_kw = (scheduled_kw + self._expected_call_kw(span)).tolist()
        natural_kw = []
        for index, power_kw, online in zip(span, planned_kw, self._online(span), strict=True):
            tick = Tick(index, hours)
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

    def _jobs(self, load: Flexible, owed_kwh: Array) -> Jobs:
        clock = self.plant.clock
        first, stop = np.searchsorted(load.step, [self.span.start, self.span.stop])
        limit_kw = load.limit_kw[first:]
        if self.plant.members[self.number].outages:
            limit_kw = limit_kw * self._online(range(clock.steps))[load.step[first:]]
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
