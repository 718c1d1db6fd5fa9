"""The mutable state of a simulation."""

import contextlib
import copy
from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.data.series import read_only
from cosim.engine.shape import rows_of, shape_of
from cosim.model.controller import overrides
from cosim.money.market.book import TradeBook
from cosim.scenario.plant import Plant
from cosim.scenario.signals import PRICE_ROW, bind_signals

ON_PLAN = -1  # in place of the step in which a component left its plan


class IssuedForecast(NamedTuple):
    """The forecasts that planners were given for one series."""

    latest: Array  # the last forecast that was made for each step; NaN where there was none
    truth: Array | None  # None if the truth is the component's recorded natural power
    unit: str


class Run:
    """Everything that changes during a simulation. A deep copy of it is a snapshot.

    `carried` holds states from an earlier run, which replace the models' initial states.
    """

    def __init__(self, plant: Plant, carried: list[Any] | None) -> None:
        steps, count, controller = plant.clock.steps, plant.grid + 1, plant.controller.model
        self.index = 0  # the next time step
        self.woken = -1  # the last time step whose events have run
        self.wakes: list[int] | None = None  # the steps at which the controller plans, once known
        self.steered = False  # whether the caller gave the set-points of any time step
        self.carried = carried and [copy.copy(state) for state in carried]
        self.states = carried or [part.model.start() for part in plant.parts]
        self.shape = shape_of(plant, self.states)
        self.rows = rows_of(self.shape)
        self.table = np.empty((len(self.rows) + self.shape.signals, steps))  # [row, step]
        self.notes: list[str] = []
        self.warnings: list[str] = []
        # By component:
        self.outages = np.zeros(len(plant.members), np.int64)  # how many outages it is in now
        self.denied_kwh = np.zeros(count)  # energy that the controller requested and did not get
        self.overridden_kwh = np.zeros(count)  # energy by which set-points overrode `natural_kw`
        self.departure_step = np.full(count, ON_PLAN)  # the step in which it first left its plan
        self.refused_plan = np.zeros(count, bool)  # whether its own offer caused that departure
        # The planned powers, as [component, step]. NaN means no plan, which takes no memory.
        no_plan_kw = np.broadcast_to(np.nan, (count + 1, steps))
        self.schedule_kw: Array = no_plan_kw.copy() if self.shape.plans_ahead else no_plan_kw
        self.import_ceiling_kw = np.full(steps, np.inf)  # Charging must not import more than this.
        self.book = TradeBook.empty(steps) if overrides(controller, "bid") else None
        self.forecasts: dict[str, IssuedForecast] = {}  # by the name of the series
        # By model: the cash in each time step that its `extend_plan` added to the plans.
        self.planned_payments_eur: dict[str, Array] = {}
        # By time-of-use period: the contracted power, once a plan has chosen the "best".
        contract = plant.bill.contracted if plant.bill else None
        self.contracted_kw = np.full(contract.periods if contract else 0, np.nan)
        # Under forecasts: the "best" contracted powers that plans assume, and when they expire.
        self.estimated_contract: tuple[Array, int] | None = None

    @classmethod
    def start(cls, plant: Plant, carried: list[Any] | None = None) -> "Run":
        """Return a run at its first time step, with the signals of that step."""
        run = cls(plant, carried)
        run.signals[:] = 0.0
        run.refresh_signals(plant)
        return run

    def note(self, text: str) -> None:
        """Add a line to the notes of the summary, unless it is already there."""
        if text not in self.notes:
            self.notes.append(text)

    @property
    def signals(self) -> Array:
        """The values of the signals as their readers see them, as [signal, step]."""
        return self.table[len(self.rows) :]

    def bind(self, plant: Plant) -> Plant:
        """Return the plant with each key that takes a signal bound to this run's row for it."""
        if not plant.feeds:
            return plant
        rows = zip(plant.feeds, self.signals, strict=True)
        series = {(feed.reader, feed.awaited): read_only(row) for feed, row in rows}

        def bound(number: int, part: Any) -> Any:
            model = bind_signals(part.model, lambda awaited: series[number, awaited])
            return attrs.evolve(part, model=model)

        *members, controller = (bound(k, p) if p.signals else p for k, p in enumerate(plant.parts))
        return attrs.evolve(plant, members=tuple(members), controller=controller)

    def refresh_signals(self, plant: Plant) -> None:
        """Write the current states, which a plan may have changed, into the next step's signals."""
        if self.index < plant.clock.steps:
            for feed, row in zip(plant.feeds, self.signals, strict=True):
                if feed.row.startswith("."):
                    row[self.index] = getattr(self.states[feed.source], feed.row[1:])
                elif feed.row == PRICE_ROW and plant.terms is not None:
                    row[self.index] = plant.terms.day_ahead.price_eur_mwh[self.index]

    def free_resources(self, plant: Plant) -> None:
        """Let every component release its external resources after a failure.

        Errors are suppressed here, so that they do not hide the original failure.
        """
        for part, state in zip(plant.members, self.states, strict=False):
            with contextlib.suppress(Exception):
                part.model.free_resources(state)

    def record_planned_payments(self, name: str, span: range, cash_eur: Array) -> None:
        """Record the cash that a model's `extend_plan` added, for comparison with its real cash."""
        planned_eur = self.planned_payments_eur.setdefault(name, np.zeros(self.table.shape[1]))
        planned_eur[span.start : span.stop] = cash_eur

    def hold_signals(self, stop: int) -> None:
        """Hold every signal at its current value until the step `stop`, as planners assume."""
        self.signals[:, self.index + 1 : stop] = self.signals[:, self.index : self.index + 1]

    def row(self, number: int, quantity: str) -> Array:
        """Return the values recorded so far of one quantity of a model.

        `quantity` is one of those in `ModelShape.quantities`, such as "power" or ".energy_kwh".
        """
        return self.table[self.rows[number, quantity], : self.index]
