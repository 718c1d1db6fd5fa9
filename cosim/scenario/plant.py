"""The parts of a scenario, laid out as the engine numbers them."""

from collections.abc import Mapping
from typing import Any

import attrs

from cosim.base.clock import Clock
from cosim.base.errors import InputError
from cosim.model.component import Component
from cosim.model.controller import Controller
from cosim.model.step import Role
from cosim.money.market.terms import Terms
from cosim.scenario.parts import Part


@attrs.frozen(eq=False)
class Plant:
    """What stays fixed in a run. `members` exchange power, and are in the order of the bus."""

    clock: Clock
    members: tuple[Part[Component], ...]
    controller: Part[Controller]
    terms: Terms | None
    grid: int  # the grid point's place on the bus, also where there is none

    @classmethod
    def of(
        cls, clock: Clock, parts: Mapping[str, Part[Component]], controller: Part[Controller]
    ) -> "Plant":
        members = tuple(p for p in by_role(parts) if p.model.role is not Role.MARKET)
        grid = sum(part.model.role is not Role.GRID for part in members)
        terms = market_terms(parts)
        return cls(clock, members, controller, terms, grid)

    @property
    def parts(self) -> tuple[Part[Any], ...]:
        return (*self.members, self.controller)

    def owner(self, number: int) -> str:
        """A model as messages name it."""
        part = self.parts[number]
        kind = "controller" if part is self.controller else f"component '{part.name}'"
        return f"{kind} ({part.type})"


def by_role(parts: Mapping[str, Part[Component]]) -> list[Part[Component]]:
    """The order in which controllers number components: by role, then as in the file."""
    return [part for role in Role for part in parts.values() if part.model.role is role]


def market_terms(parts: Mapping[str, Part[Component]]) -> Terms | None:
    for part in parts.values():
        if part.model.role is Role.MARKET:
            terms = part.model.describe(part.model.start())
            if not isinstance(terms, Terms):
                raise InputError(f"components.{part.name}: a market must subclass the built-in one")
            return terms
    return None
