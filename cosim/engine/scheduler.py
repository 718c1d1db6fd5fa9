"""Advance a run: handle its events, and simulate the time steps in between."""

import functools
import math
import operator
from collections.abc import Callable

import numpy as np
import simpy

from cosim.base.errors import RunError
from cosim.base.progress import Progress
from cosim.engine.flexible_jobs import Arrivals
from cosim.engine.planning_inputs import OutlookBuilder
from cosim.engine.run import Run
from cosim.engine.stepper import Engine, advance
from cosim.engine.view import RunView
from cosim.model.controller import overrides, plans_ahead
from cosim.money.market.terms import GateClosure
from cosim.scenario.parts import describe_exception
from cosim.scenario.plant import Plant

_CHUNK_STEPS = 20_000  # The loop returns this often, so progress is shown and Ctrl-C works.


class Scheduler:
    """The driver of one run. SimPy keeps its calendar of events, whose unit of time is one step."""

    def __init__(self, plant: Plant, run: Run) -> None:
        self.plant, self.run = plant, run
        self._calendar = simpy.Environment(run.woken + 1)
        self._calendar.timeout(math.inf)  # SimPy is slow to find that its calendar is empty.
        self._arrivals: list[Arrivals] = []  # of the flexible loads, under realistic forecasts
        # The events of one step run in this order, so a plan knows of its own step's outages.
        if run.book is not None and plant.terms is not None:
            for closure in plant.terms.sessions():
                self._add_event(closure.index, self._close_gate, closure)
        for number, part in enumerate(plant.members):
            for span in part.outages:
                self._add_event(span.start, self._count_outage, number, 1)
                self._add_event(span.stop, self._count_outage, number, -1)
        if overrides(plant.controller.model, "plan"):
            for index in self._wakes():
                self._add_event(index, self._plan)
        if plant.realistic and plans_ahead(plant.controller.model):
            for load in self._outlooks.components:
                if load.arrivals is not None:
                    self._arrivals.append(load.arrivals)
                    for index in np.unique(load.arrivals.first_step).tolist():
                        self._add_event(index, self._join_arrivals, load.number, load.arrivals)

    def _add_event(self, index: int, action: Callable[..., None], *arguments: object) -> None:
        """Run `action` before step `index`. An event in the past is taken as done."""
        if index >= self._calendar.now:
            event = self._calendar.timeout(index - self._calendar.now)
            event.callbacks.append(lambda _: action(*arguments))

    def _wakes(self) -> list[int]:
        if self.run.wakes is None:
            try:
                wakes = self.plant.controller.model.wakes(self.view())
                self.run.wakes = sorted(set(map(operator.index, wakes)))
            except Exception as error:
                raise self._controller_error(error, "choosing when to plan") from error
        return self.run.wakes

    @functools.cached_property
    def _outlooks(self) -> OutlookBuilder:
        return OutlookBuilder(self.plant, self.run)

    def view(self, closure: GateClosure | None = None) -> RunView:
        """Return what the controller may know now, or at a gate closure."""
        return RunView(self._outlooks, closure)

    def wake(self) -> None:
        """Run every event that is due before the next time step."""
        while True:
            for arrivals in self._arrivals:
                arrivals.save_plans()
            if self._calendar.peek() > self.run.index:
                break
            self._calendar.step()
        self.run.woken = self.run.index
        if self.plant.feeds:
            self.run.refresh_signals(self.plant)

    def advance(self, engine: Engine, stop: int, progress: Progress | None = None) -> None:
        """Run all steps before step `stop`."""
        run = self.run
        try:
            while run.index < stop:
                self.wake()
                until = min(stop, self._calendar.peek(), run.index + _CHUNK_STEPS)
                advance(engine, self.plant, run, int(until))
                if progress is not None:
                    progress(run.index, stop)
        except BaseException:
            run.free_resources(self.plant)
            raise

    def _count_outage(self, number: int, change: int) -> None:
        self.run.outages[number] += change

    def _join_arrivals(self, number: int, arrivals: Arrivals) -> None:
        """Add to the schedule each job of a flexible load that arrives between two plans."""
        load = self._outlooks.components[number].described(self.run.index)
        arrivals.join_schedule(self.run.index, load.plan_kw, self.run.schedule_kw[number])

    def _plan(self) -> None:
        try:
            self.plant.controller.model.plan(self.run.states[-1], self.view())
        except Exception as error:
            raise self._controller_error(error, "planning") from error

    def _close_gate(self, closure: GateClosure) -> None:
        plant, run, prices = self.plant, self.run, self._outlooks.prices
        assert plant.terms is not None and run.book is not None and prices is not None
        try:
            gate = prices.as_forecast(plant.terms.gate(closure), closure)
            orders = plant.controller.model.bid(run.states[-1], self.view(closure), gate)
            if orders is not None:
                run.book.place(plant.terms, closure, orders)
        except Exception as error:
            day = plant.clock.time(closure.day.start).date()
            doing = f"bidding in {closure.auction.name} for {day}"
            raise self._controller_error(error, doing) from error

    def _controller_error(self, error: Exception, doing: str) -> RunError:
        who, when = self.plant.owner(-1), self.plant.clock.label(self.run.index)
        return RunError(f"{who} failed at {when} while {doing}: {describe_exception(error)}")
