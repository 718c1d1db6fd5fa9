"""What a controller may know when it plans or bids: state now, forecasts, published prices."""

import abc
from typing import Any, NamedTuple

import numpy as np

from cosim.base.clock import Array, Clock
from cosim.model.outlook import Outlook


class Commitments(NamedTuple):
    """What earlier gates left, per step."""

    position_kw: Array  # sold less bought
    reserve_up_kw: Array
    reserve_down_kw: Array
    rented_kwh: Array


class View(abc.ABC):
    """What `plan` and `bid` may know: the state now, forecasts and published prices.

    Only `schedule_kw` can be written: [number on the bus, step], NaN where unplanned. Its last two
    rows are the grid point's planned power, and what the plan cannot balance: load shed is
    negative, and power spilt positive.

    >>> cosim.Simulation(scenario).view.day_ahead_eur_mwh(range(2)).tolist()
    [50.0, 50.0]
    """

    clock: Clock
    index: int  # the next step to run
    names: tuple[str, ...]  # of the components, by number
    schedule_kw: Array

    def __init__(self, plant: Any, run: Any, session: Any = None) -> None:
        """Only the engine makes one, from things of its own."""
        self._plant, self._run, self._session = plant, run, session

    @property
    @abc.abstractmethod
    def next_wake(self) -> int:
        """The step before which `plan` next runs, or the run's end."""

    @abc.abstractmethod
    def publications(self) -> list[int]:
        """The steps at whose start another day's day-ahead prices have become known."""

    @abc.abstractmethod
    def state(self, name: str) -> Any:
        """A copy of a component's state as it is now."""

    @abc.abstractmethod
    def day_ahead_eur_mwh(self, span: range) -> Array:
        """The prices, or their forecast; NaN where neither is known yet. Zero with no market."""

    def expected_eur_mwh(self, span: range) -> Array:
        """The day-ahead prices, where those not yet published repeat the last day that is."""
        per_day = round(24 / self.clock.hours)
        first = max(min(span.start, self.index) - 2 * per_day, 0)  # Today's may be unknown too.
        prices = self.day_ahead_eur_mwh(range(first, span.stop))
        hidden = np.isnan(prices)
        if hidden[known := int(hidden.argmax())]:
            day = prices[max(known - per_day, 0) : known]
            if len(day) < per_day:
                # In a run's first hours, a time of day may have no known price: it gets the mean.
                day = np.pad(day, (per_day - len(day), 0), "mean")
            prices[known:] = day[np.arange(len(prices) - known) % per_day]
        return prices[span.start - first :]

    @abc.abstractmethod
    def outlook(self, span: range) -> Outlook:
        """The plant over these steps, from the state that the schedule leads to by their start."""

    @abc.abstractmethod
    def commitments(self, span: range) -> Commitments:
        """What earlier gates have left for these steps."""

    @abc.abstractmethod
    def note(self, text: str) -> None:
        """Add a line to the summary's notes, once."""

    @abc.abstractmethod
    def warn(self, text: str) -> None:
        """Add a line to the summary's warnings, once."""
