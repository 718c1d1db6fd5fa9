"""Everything that changes while a plant runs."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.engine.loop import Shape, Slot, recorded_fields, rows_of
from cosim.model.component import Component
from cosim.model.controller import Controller, overrides
from cosim.money.market.book import Book
from cosim.scenario.parts import Part
from cosim.scenario.plant import Plant


@attrs.define(eq=False)
class Run:
    """Everything that changes; a copy of it is a snapshot."""

    index: int  # the next step
    shape: Shape
    states: list[Any]  # of the members, then the controller
    outages: NDArray[np.int64]  # how many each member is in now
    rows: dict[tuple[int, str], int]
    table: Array  # [row, step]
    denied_kwh: Array
    schedule_kw: Array
    book: Book | None
    contracted_kw: Array  # by period, once a plan has chosen the contract that is "best"; else NaN
    notes: list[str] = attrs.Factory(list)
    warnings: list[str] = attrs.Factory(list)
    wakes: list[int] | None = None  # when the controller plans, once it has said so
    woken: int = -1  # the last step whose events have run

    @classmethod
    def start(cls, plant: Plant) -> "Run":
        states = [part.model.start() for part in plant.parts]
        shape = tuple(map(_slot, plant.parts, states))
        steps, controller = plant.clock.steps, plant.controller.model
        bids = overrides(controller, "bid")
        schedule_kw = np.broadcast_to(np.nan, (plant.grid + 2, steps))
        contract = plant.bill.contracted if plant.bill else None
        return cls(
            index=0,
            shape=shape,
            states=states,
            outages=np.zeros(len(plant.members), np.int64),
            rows=(rows := rows_of(shape)),
            table=np.empty((len(rows), steps)),
            denied_kwh=np.zeros(plant.grid + 1),
            schedule_kw=schedule_kw.copy()
            if bids or overrides(controller, "plan")
            else schedule_kw,
            book=Book.empty(steps) if bids else None,
            contracted_kw=np.full(contract.periods if contract else 0, np.nan),
        )

    def row(self, number: int, quantity: str) -> Array:
        """What is recorded so far of one model's "power", "natural", "denied" or ".state"."""
        return self.table[self.rows[number, quantity], : self.index]


def _slot(part: Part[Any], state: Any) -> Slot:
    if isinstance(part.model, Controller):
        return Slot(None, False, recorded_fields(state))
    steps = type(part.model).step is not Component.step
    return Slot(part.model.role, steps, recorded_fields(state))
