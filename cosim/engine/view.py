"""What a controller may know when it plans or bids: state now, forecasts, published prices."""

import bisect
import copy
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError, suggest
from cosim.model.forecast import foresee
from cosim.model.outlook import Outlook, look_ahead
from cosim.money.market.timetable import first_step_from

if TYPE_CHECKING:
    from cosim.engine.run import Plant, Run
    from cosim.money.market.terms import Session


class Commitments(NamedTuple):
    """What earlier gates left, per step."""

    position_kw: Array  # sold less bought
    reserve_up_kw: Array
    reserve_down_kw: Array
    rented_kwh: Array


class View:
    """Only `schedule_kw` can be written: [number on the bus, step], NaN where unplanned.

    Its last two rows are the grid point's planned power, and what the plan cannot balance: load
    shed is negative, and power spilt positive.
    """

    def __init__(self, plant: "Plant", run: "Run", session: "Session | None" = None) -> None:
        self._plant, self._run, self._session = plant, run, session
        self.clock = plant.clock
        self.index = run.index  # the next step to run
        self.names = tuple(part.name for part in plant.members)
        self.schedule_kw = run.schedule_kw

    @property
    def next_wake(self) -> int:
        """The step before which `plan` next runs, or the run's end."""
        wakes = self._run.wakes or []
        place = bisect.bisect_right(wakes, self.index)
        return min([*wakes[place : place + 1], self.clock.steps])

    def publications(self) -> list[int]:
        """The steps at whose start another day's day-ahead prices have become known."""
        terms, clock = self._plant.terms, self.clock
        if terms is None:
            return []
        dates = (clock.time(day.start).date() for day in clock.days)
        steps = (first_step_from(terms.day_ahead.closes.on(d, clock.zone), clock) for d in dates)
        return [step for step in steps if step > 0]

    def state(self, name: str) -> Any:
        """A copy of a component's state as it is now."""
        if name not in self.names:
            raise RunError(f"there is no component '{name}'; {suggest(name, self.names)}")
        return copy.deepcopy(self._run.states[self.names.index(name)])

    def day_ahead_eur_mwh(self, span: range) -> Array:
        """The prices, or their forecast; NaN where neither is known yet. Zero with no market."""
        terms = self._plant.terms
        if terms is None:
            return np.zeros(len(span))
        truth, forecast = terms.day_ahead.price_eur_mwh, terms.day_ahead.forecast
        if forecast is not None and terms.forecast_replaces == "all":
            return foresee(truth, forecast, span, self.index, self.clock).copy()
        prices = truth[span.start : span.stop].copy()
        if forecast is None and getattr(self._plant.controller.model, "perfect_foresight", False):
            return prices
        now_s = self.clock.start_s + self.index * self.clock.step_s
        known = terms.published_steps(self._session.closes_s if self._session else now_s)
        hidden = range(min(max(known, span.start), span.stop), span.stop)
        unknown = (
            np.nan if forecast is None else foresee(truth, forecast, hidden, known, self.clock)
        )
        prices[hidden.start - span.start :] = unknown
        return prices

    def outlook(self, span: range) -> Outlook:
        """The plant over these steps, from the state that the schedule leads to by their start."""
        if not self.index <= span.start < span.stop <= self.clock.steps:
            raise RunError(
                f"an outlook lies within steps {self.index} to {self.clock.steps}: {span}"
            )
        share = self._session.auction.forecast_error_share if self._session else 1.0
        return look_ahead(self._plant, self._run, span, share)

    def commitments(self, span: range) -> Commitments:
        book = self._run.book
        if book is None:
            return Commitments(*np.zeros((4, len(span))))
        rows = (getattr(book, name)[span.start : span.stop].copy() for name in Commitments._fields)
        return Commitments(*rows)

    def note(self, text: str) -> None:
        """Add a line to the summary's notes, once."""
        if text not in self._run.notes:
            self._run.notes.append(text)
