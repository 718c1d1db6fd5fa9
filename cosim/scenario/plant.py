"""The `Plant`: a scenario's prepared components, in the order in which the engine numbers them."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array, Clock
from cosim.base.errors import InputError
from cosim.model.bill import Bill
from cosim.model.component import Component, bus_of
from cosim.model.controller import Controller
from cosim.model.step import Role, Tick
from cosim.money.market.terms import Terms
from cosim.scenario.parts import Part, describe_exception
from cosim.scenario.signals import SignalRoute, signal_routes_of
from cosim.scenario.ticks import tick_class
from cosim.scenario.topology import BUS_ROLES, BusTopology

# One kWh of a load counts as this many kWh of the load that is shed just before it. The ratio is
# larger than any storage's losses, so a planner sheds the load of lower priority and stores the
# energy.
_WEIGHT_RATIO = 10.0
_MAX_WEIGHT = 1000.0  # With larger weights, prices would be smaller than the solver's tolerance.

_ROLE_ORDER = (*BUS_ROLES, Role.CONVERTER, Role.PORTLESS, Role.GRID, Role.MARKET, Role.TARIFF)


@attrs.frozen(eq=False)
class Plant:
    """Everything about a plant that stays the same during a run.

    Attributes:
        clock: The simulation period and its time steps.
        members: The components that take part in the time steps, which are all but the market and
            the tariff. A component's number is its position here; see `in_engine_order`.
        controller: The controller.
        terms: The market's prices, products and contracts, if there is a market.
        grid: The number of the grid connection, which is the last component. Without one, this is
            `len(members)`.
        wiring: The bus of each component.
        file_order: The numbers of the components, in the order of the scenario file.
        tariff: The tariff component, if there is one.
        bill: The charges that the tariff describes.
        feeds: The signals that parts read from each other.
        market: The market component, if there is one.
        realistic: Whether planners see forecasts in place of every uncertain series.
        earlier_kw: The power before the first step, of the components that have a forecaster.
    """

    clock: Clock
    members: tuple[Part[Component], ...]
    controller: Part[Controller]
    terms: Terms | None
    grid: int
    wiring: BusTopology
    file_order: tuple[int, ...]
    tariff: Part[Component] | None = None
    bill: Bill | None = None
    feeds: tuple[SignalRoute, ...] = ()
    market: Part[Component] | None = None
    realistic: bool = False
    earlier_kw: Mapping[str, Array] = attrs.Factory(dict)

    @classmethod
    def of(
        cls,
        clock: Clock,
        buses: Mapping[str, str],
        parts: Mapping[str, Part[Component]],
        controller: Part[Controller],
    ) -> "Plant":
        """Number the prepared components, and connect their buses and signals."""
        terms, bill = terms_and_bill(parts)
        ordered = in_engine_order(buses, parts)
        members = tuple(
            apply_contracted_limit(part, bill) for part in ordered if part.model.role.steps
        )
        numbers = {part.name: number for number, part in enumerate(members)}
        return cls(
            clock=clock,
            members=members,
            controller=controller,
            terms=terms,
            grid=sum(part.model.role is not Role.GRID for part in members),
            wiring=BusTopology.of(buses, members),
            file_order=tuple(numbers[name] for name in parts if name in numbers),
            tariff=_first_with_role(parts, Role.TARIFF),
            bill=bill,
            market=_first_with_role(parts, Role.MARKET),
            feeds=signal_routes_of((*members, controller), {**parts, controller.name: controller}),
        )

    @property
    def import_eur_mwh(self) -> Array:
        """The marginal cost of imports in each time step, with fees, tolls and taxes."""
        price = fee = np.zeros(self.clock.steps)
        if self.terms is not None:
            price, fee = self.terms.day_ahead.price_eur_mwh, self.terms.import_fee_eur_mwh
        return self.bill.import_eur_mwh(slice(None), price, fee) if self.bill else price + fee

    @property
    def export_eur_mwh(self) -> Array:
        """The marginal revenue of exports in each time step, after fees."""
        price = fee = np.zeros(self.clock.steps)
        if self.terms is not None:
            price, fee = self.terms.day_ahead.price_eur_mwh, self.terms.export_fee_eur_mwh
        return self.bill.export_eur_mwh(price, fee) if self.bill else price - fee

    @property
    def grid_outages(self) -> tuple[range, ...]:
        """The time steps of each outage of the grid connection."""
        return self.members[-1].outages if self.grid < len(self.members) else ()

    @property
    def critical_loads(self) -> list[int]:
        """The numbers of the loads that have no `shed_order`."""
        models = enumerate(part.model for part in self.members)
        return [k for k, model in models if model.role is Role.LOAD and model.shed_order is None]

    @property
    def tick_class(self) -> type[Tick]:
        """The `Tick` subclass that knows this plant's local time and grid outages."""
        return tick_class(self.clock, self.grid_outages)

    def tick(self, index: int) -> Tick:
        """Return the `Tick` of time step `index`."""
        return self.tick_class(index, self.clock.hours)

    @property
    def parts(self) -> tuple[Part[Any], ...]:
        """The numbered components, followed by the controller."""
        return (*self.members, self.controller)

    def owner(self, number: int) -> str:
        """Return the name that messages use for the part with this number."""
        return self.parts[number].owner


def in_engine_order(
    buses: Mapping[str, str], parts: Mapping[str, Part[Component]]
) -> list[Part[Component]]:
    """Sort the components in the order in which the engine numbers them.

    Generators, loads, storages and exchanges come first, bus by bus. The other roles follow.
    Within a role the order is that of the file, except that the loads to be shed first come last.
    """

    def rank(part: Part[Component]) -> tuple[int, int, float]:
        role = part.model.role
        bus = list(buses).index(bus_of(part.model)) if role in BUS_ROLES else len(buses)
        return bus, _ROLE_ORDER.index(role), -_shed_rank(part.model)

    return sorted(parts.values(), key=rank)


def _first_with_role(parts: Mapping[str, Part[Component]], role: Role) -> Part[Component] | None:
    return next((part for part in parts.values() if part.model.role is role), None)


def terms_and_bill(parts: Mapping[str, Part[Component]]) -> tuple[Terms | None, Bill | None]:
    """Return the descriptions of the market and of the tariff, or None for one that is absent."""

    def described(role: Role, cls: type) -> Any:
        if (part := _first_with_role(parts, role)) is None:
            return None
        where = f"components.{part.name}"
        try:
            description = part.model.describe(part.model.start())
        except Exception as error:
            raise InputError(f"{where}: `describe` failed: {describe_exception(error)}") from error
        if not isinstance(description, cls):
            raise InputError(
                f"{where}: a {role.value}'s `describe` must return a cosim.{cls.__name__}; "
                f"subclass cosim.components.{role.value.title()} to inherit one that does"
            )
        return description

    return described(Role.MARKET, Terms), described(Role.TARIFF, Bill)


def apply_contracted_limit(part: Part[Component], bill: Bill | None) -> Part[Component]:
    """Return the component as it runs: a contracted power may cap the grid's import."""
    contract = bill.contracted if bill else None
    if part.model.role is not Role.GRID or contract is None or not contract.is_limit:
        return part
    if not isinstance(limit_kw := getattr(part.model, "import_limit_kw", None), float | np.ndarray):
        raise InputError(
            f"components.{part.name}.import_limit_kw: must be a number or a series and not a "
            "signal, since the contracted power of the tariff lowers it"
        )
    return part.with_fields({"import_limit_kw": np.minimum(limit_kw, contract.limit_kw())})


def _shed_rank(model: Component) -> float:
    """Return a load's `shed_order`. A load without one is shed last."""
    return math.inf if model.shed_order is None else model.shed_order


def shed_weights(members: Sequence[Part[Component]]) -> dict[int, float]:
    """Return the factor on the planners' penalty for unserved load, by component number.

    The loads that are shed first have a factor of 1, and are left out.
    """
    loads = {k: part.model for k, part in enumerate(members) if part.model.role is Role.LOAD}
    later = sorted({_shed_rank(model) for model in loads.values()})[1:]
    ratio = min(_WEIGHT_RATIO, _MAX_WEIGHT ** (1 / max(len(later), 1)))
    weights = {rank: ratio**position for position, rank in enumerate(later, 1)}
    return {k: weights[_shed_rank(m)] for k, m in loads.items() if _shed_rank(m) in weights}
