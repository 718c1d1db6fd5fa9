"""How a plant was operated: all that settlement needs to know of a run."""

from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array, Clock
from cosim.model.component import Component, Record
from cosim.model.step import Role


class Member(NamedTuple):
    name: str
    model: Component
    record: Record
    planned_kw: Array  # NaN where there was no plan
    states: dict[str, Array]  # by the field's name, as at each step's end
    first: Any = None  # its state before the first step, where that is not its `start()`


@attrs.frozen(eq=False)
class Operation:
    """The first `steps` of the clock, on the bus that the grid point meters."""

    clock: Clock
    steps: int
    members: tuple[Member, ...]
    other_loads: tuple[Member, ...] = ()  # those of electricity on the other buses

    def of(self, role: Role) -> list[Member]:
        return [member for member in self.members if member.model.role is role]

    def total(self, role: Role, column: str = "power_kw") -> Array:
        found = [member.record.columns[column] for member in self.of(role)]
        return sum(found[1:], found[0] + 0.0) if found else np.zeros(self.steps)
