"""The view of a run that its controller gets."""

import bisect
import copy
from typing import Any, NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError, suggest
from cosim.engine.planning_charges import add_bill, add_contracts
from cosim.engine.planning_inputs import OutlookBuilder
from cosim.engine.price_forecast import completed_steps
from cosim.engine.python_engine import PythonEngine
from cosim.engine.run import Run
from cosim.engine.series_forecast import Knowledge
from cosim.engine.stepper import advance
from cosim.model.controller import Bus, back_up, net_kw, shift
from cosim.model.descriptions import Flexible
from cosim.model.outlook import Outlook
from cosim.model.step import Role, Tick
from cosim.model.view import Commitments, View
from cosim.money.market.terms import GateClosure, first_step_from
from cosim.scenario.plant import Plant


class Lookahead(NamedTuple):
    """The outcome of simulating the coming time steps on a copy of the run."""

    power_kw: Array  # by [component, step], without the grid connection
    unserved_kwh: float  # without the demand of a load during its own outage


class RunView(View):
    """The view of a run. At a gate, `closure` decides what is published and what is observed."""

    _plant: Plant
    _run: Run
    _session: GateClosure | None

    def __init__(self, outlooks: OutlookBuilder, closure: GateClosure | None) -> None:
        self._outlooks, plant, run = outlooks, outlooks.plant, outlooks.run
        super().__init__(plant, run, closure)
        self.clock, self.index, self.names = plant.clock, run.index, outlooks.names
        self.schedule_kw, self.import_ceiling_kw = run.schedule_kw, run.import_ceiling_kw

    @property
    def next_wake(self) -> int:
        wakes = self._run.wakes or []
        place = bisect.bisect_right(wakes, self.index)
        return min([*wakes[place : place + 1], self.clock.steps])

    def publications(self) -> list[int]:
        terms, clock = self._plant.terms, self.clock
        if terms is None:
            return []
        steps = (first_step_from(closes_s, clock) for closes_s in terms.published_s)
        return [step for step in steps if step > 0]

    def state(self, name: str) -> Any:
        if name not in self.names:
            raise RunError(f"there is no component '{name}'; {suggest(name, self.names)}")
        number = self.names.index(name)
        state = copy.deepcopy(self._run.states[number])
        if arrivals := self._outlooks.components[number].arrivals:
            load = self._plant.members[number].model.describe(state)
            if isinstance(load, Flexible) and load.owed_kwh.flags.writeable:
                load.owed_kwh[arrivals.first_step >= self._knowledge().arrived_before] = 0.0
        return state

    def day_ahead_eur_mwh(self, span: range) -> Array:
        prices = self._outlooks.prices
        return prices.day_ahead_eur_mwh(span, self._session) if prices else np.zeros(len(span))

    def _knowledge(self) -> Knowledge:
        closure = self._session
        if closure is None:
            return Knowledge(self.index)
        error_share = closure.auction.forecast_error_share
        if self._plant.realistic and error_share != 1:
            error_share = 1.0
            self.note(
                "forecast_error_share was ignored, because it mixes the true future into a "
                "forecast; a realistic forecast improves as its history grows"
            )
        steps = min(completed_steps(self._plant, closure), self.index)
        return Knowledge(steps, at_gate=True, error_share=error_share)

    def outlook(self, span: range, price_eur_mwh: Array | None = None) -> Outlook:
        if not self.index <= span.start < span.stop <= self.clock.steps:
            raise RunError(
                f"an outlook lies within steps {self.index} to {self.clock.steps}, but {span} does "
                "not; ask for a window in that range"
            )
        if self._plant.feeds:
            self._run.hold_signals(span.stop)
            self.note("plans assume that each signal keeps the value it has when the plan is made")
        plant = self._plant
        outlook = self._outlooks.outlook(span, self._knowledge())
        if _has_priorities(outlook, self._outlooks.shed_weight):
            outlook.shed_weight = self._outlooks.shed_weight.copy()
        if plant.terms is not None and plant.terms.reserve is not None:
            outlook.reserve_duration_h = plant.terms.reserve.duration_h
            outlook.reserve_from_schedule = plant.terms.reserve.from_schedule
        has_contracts = plant.terms is not None and plant.terms.contracts
        if plant.bill is None and not has_contracts:
            return outlook
        if price_eur_mwh is None:
            price_eur_mwh = self.expected_eur_mwh(span)
        if plant.bill is not None:
            add_bill(outlook, plant, self._run, price_eur_mwh)
        if plant.terms is not None and has_contracts:
            add_contracts(outlook, plant.terms, price_eur_mwh, bids=self._run.book is not None)
        return outlook

    def simulate_ahead(self, stop: int, *, by_rule: bool) -> Lookahead | None:
        """Simulate the schedule or self-consumption up to step `stop`, on a copy of the run.

        Return None if that would reveal what a planner may not know.
        """
        plant, parts = self._plant, self._plant.members
        hidden = any(part.unplanned_outages or part.model.forecast_kw is not None for part in parts)
        if hidden or plant.realistic or plant.feeds:
            return None
        try:
            trial = copy.deepcopy(self._run)
        except Exception:
            return None  # A model that lives outside Python may not be able to save its state.
        if by_rule:
            trial.schedule_kw[:] = np.nan
        engine = PythonEngine(plant, trial, **({"decide": _consume} if by_rule else {}))
        for index in range(self.index, stop):
            trial.outages[:] = [any(index in span for span in part.outages) for part in parts]
            advance(engine, plant, trial, index + 1)
        power_kw = np.array([trial.row(k, "power")[self.index :] for k in range(plant.grid)])
        unserved_kwh = 0.0
        for k, part in enumerate(parts):
            if part.model.role is not Role.LOAD:
                continue
            if (k, ".unserved_kw") in trial.rows:  # A flexible load keeps its own count.
                unserved_kw = trial.row(k, ".unserved_kw")
            else:
                unserved_kw = np.maximum(trial.row(k, "power") - trial.row(k, "natural"), 0.0)
                unserved_kw *= part.online(stop)
            unserved_kwh += float(unserved_kw[self.index :].sum()) * plant.clock.hours
        return Lookahead(power_kw, unserved_kwh)

    def commitments(self, span: range) -> Commitments:
        book = self._run.book
        if book is None:
            return Commitments(*np.zeros((4, len(span))))
        whole = book.position_kw, book.reserve_up_kw, book.reserve_down_kw, book.rented_kwh
        return Commitments(*(values[span.start : span.stop].copy() for values in whole))

    def note(self, text: str) -> None:
        self._run.note(text)

    def warn(self, text: str) -> None:
        if text not in self._run.warnings:
            self._run.warnings.append(text)

    def warn_once(self, subject: str, details: str) -> None:
        """Add a warning, unless an earlier one begins with the same subject."""
        if not any(line.startswith(subject) for line in self._run.warnings):
            self._run.warnings.append(subject + details)


def _consume(model: Any, state: Any, bus: Bus, tick: Tick) -> None:
    shift(bus, bus.storages, -net_kw(bus))
    back_up(bus)


def _has_priorities(outlook: Outlook, weights: dict[int, float]) -> bool:
    """Return whether the loads that ask for power in a window differ in their shedding weight."""
    if not weights:
        return False
    asking: list[int] = []
    for bus in outlook.buses.values():
        asking += [k for k, kw in (bus.demand_kw | bus.natural_kw).items() if kw.any()]
        asking += bus.jobs
    return len({weights.get(number, 1.0) for number in asking}) > 1
