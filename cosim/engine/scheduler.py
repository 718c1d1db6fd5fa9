"""Advances a run: the calendar's events, and the step loop in between."""

import functools
import operator
from collections.abc import Iterator
from contextlib import contextmanager

from cosim.base.errors import RunError
from cosim.base.progress import Progress
from cosim.engine.calendar import Calendar, Rank
from cosim.engine.run import Run
from cosim.engine.stepper import Engine, advance
from cosim.engine.view import RunView
from cosim.model.controller import overrides
from cosim.money.market.terms import Session
from cosim.scenario.parts import explain
from cosim.scenario.plant import Plant

_CHUNK_STEPS = 20_000  # so that progress shows and Ctrl-C is heard


class Scheduler:
    def __init__(self, plant: Plant, run: Run) -> None:
        self.plant, self.run = plant, run
        self._calendar = Calendar(run.woken + 1)
        add = self._calendar.add
        for number, part in enumerate(plant.members):
            for span in part.outages:
                add(span.start, Rank.OUTAGE_START, number, functools.partial(self._out, number, 1))
                add(span.stop, Rank.OUTAGE_END, number, functools.partial(self._out, number, -1))
        controller = plant.controller.model
        if run.book is not None and plant.terms is not None:
            for place, session in enumerate(plant.terms.sessions()):
                add(session.index, Rank.GATE, place, functools.partial(self._bid, session))
        if overrides(controller, "plan"):
            if run.wakes is None:
                with self._blame("choosing when to plan"):
                    run.wakes = sorted(
                        set(map(operator.index, controller.wakes(RunView(plant, run))))
                    )
            for index in run.wakes:
                add(index, Rank.PLAN, 0, self._plan)

    def wake(self) -> None:
        """Run the events that come before the next step."""
        self._calendar.wake(self.run.index)
        self.run.woken = self.run.index
        if self.plant.feeds:
            self.run.refresh_signals(self.plant)

    def advance(self, engine: Engine, stop: int, progress: Progress | None = None) -> None:
        run = self.run
        while run.index < stop:
            self.wake()
            until = self._calendar.next_before(min(stop, run.index + _CHUNK_STEPS))
            advance(engine, self.plant, run, until)
            if progress is not None:
                progress(run.index, stop)

    def _out(self, number: int, change: int) -> None:
        self.run.outages[number] += change

    def _plan(self) -> None:
        with self._blame("planning"):
            self.plant.controller.model.plan(self.run.states[-1], RunView(self.plant, self.run))

    def _bid(self, session: Session) -> None:
        plant, run = self.plant, self.run
        assert plant.terms is not None and run.book is not None
        day = plant.clock.time(session.day.start).date()
        with self._blame(f"bidding in {session.auction.name} for {day}"):
            view = RunView(plant, run, session)
            orders = plant.controller.model.bid(run.states[-1], view, plant.terms.gate(session))
            if orders is not None:
                run.book.place(plant.terms, session, orders)

    @contextmanager
    def _blame(self, doing: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            who, when = self.plant.owner(-1), self.plant.clock.label(self.run.index)
            raise RunError(f"{who} failed at {when} while {doing}: {explain(error)}") from error
