"""The shape of a plant: its kinds of component and their order, without sizes or prices.

The shape determines the source text of the step loop, and the rows of the table of results.
"""

import functools
import itertools
from typing import Any, NamedTuple

from cosim.engine.buses.network import needs_network
from cosim.model.buses import Link
from cosim.model.component import Component
from cosim.model.controller import overrides, plans_ahead
from cosim.model.step import Role
from cosim.scenario.columns import recorded_fields
from cosim.scenario.plant import Plant
from cosim.scenario.topology import BUS_ROLES

Rows = dict[tuple[int, str], int]  # the table's row, by a model's number and a quantity
_RECORDED_POWERS = {
    Role.GENERATOR: ["power", "natural"],
    Role.LOAD: ["power", "natural"],
    Role.CONVERTER: ["power", "output", "by_product", "vented"],
    None: ["denied"],  # the controller
}


class ModelShape(NamedTuple):
    """The properties of a component or the controller that the step loop depends on."""

    role: Role | None  # None for the controller
    methods: tuple[str, ...]  # the methods that the loop calls
    recorded: tuple[str, ...]  # the fields of its state that are recorded
    reports_power: bool = False
    insists: bool = False  # whether it absorbs at least its natural power

    @property
    def quantities(self) -> list[str]:
        """The recorded quantities, in the order of their rows. A state starts with a dot."""
        powers = _RECORDED_POWERS.get(self.role, ["power"])
        return powers + [f".{name}" for name in self.recorded]


class PlantShape(NamedTuple):
    """The properties of a plant that the step loop depends on. Sizes are not among them."""

    slots: tuple[ModelShape, ...]  # of the components, and then of the controller
    grid: int
    generators: range  # the numbers of the main bus's components with each role
    loads: range
    storages: range
    networked: bool  # whether the loop calls `engine.buses`
    signals: int
    plans_ahead: bool
    keeps_backup_reserve: bool


def shape_of(plant: Plant, states: list[Any]) -> PlantShape:
    """Return the shape of a plant whose models start in these states."""
    keeps_reserve = _keeps_backup_reserve(plant, states)
    networked = needs_network(plant) or keeps_reserve
    slots = list(map(_component_shape, [part.model for part in plant.members], states))
    controller = plant.controller.model
    plans = plans_ahead(controller)
    methods: tuple[str, ...] = ("decide",)
    if overrides(controller, "decide_buses") and not overrides(controller, "decide") and not plans:
        networked, methods = True, ("decide_buses",)
    elif networked:
        methods = ("decide_buses", "decide")
    roles = [slot.role for slot, bus in zip(slots, plant.wiring.bus_of, strict=True) if bus == 0]
    stops = list(itertools.accumulate(map(roles.count, BUS_ROLES)))
    slots.append(ModelShape(None, methods, recorded_fields(states[-1])))
    return PlantShape(
        slots=tuple(slots),
        grid=plant.grid,
        generators=range(stops[0]),
        loads=range(stops[0], stops[1]),
        storages=range(stops[1], stops[2]),
        networked=networked,
        signals=len(plant.feeds),
        plans_ahead=plans,
        keeps_backup_reserve=keeps_reserve,
    )


def _keeps_backup_reserve(plant: Plant, states: list[Any]) -> bool:
    """Return whether critical and other loads can compete for a backup reserve in an outage."""
    if not plant.grid_outages:
        return False
    models = [part.model for part in plant.members]
    loads = [part for part in plant.members if part.model.role is Role.LOAD]
    critical = {p.model.shed_order is None for p in loads if p.online(plant.clock.steps).any()}
    return critical == {True, False} and any(
        getattr(model.describe(state), "backup_soc", 0.0) > 0.0
        for model, state in zip(models, states, strict=False)
        if model.role is Role.STORAGE
    )


def _component_shape(model: Component, state: Any) -> ModelShape:
    methods = [] if model.role is Role.PORTLESS else ["offer"]
    if type(model).step is not Component.step:
        methods.append("step")
    if isinstance(model, Link):
        methods += ["convert", "by_product_kw"] if model.ports().by_product_bus else ["convert"]
    elif model.role is Role.EXCHANGE:
        methods.append("prices_eur_mwh")
    reports = model.reports_power and "step" in methods and model.role is not Role.PORTLESS
    insists = model.insists_on_charge or model.role is Role.CONVERTER
    return ModelShape(model.role, tuple(methods), recorded_fields(state), reports, insists)


def names_on_buses(plant: Plant, shape: PlantShape) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return the component names by number, as `decide` and as `decide_buses` see them."""
    names = tuple(part.name for part in plant.members)
    if not shape.networked:
        return names, names
    return (*names[: shape.storages.stop], "", *names[plant.grid :]), names


@functools.lru_cache(maxsize=256)
def rows_of(shape: PlantShape) -> Rows:
    """Return the table's row for each model and quantity. The signals' rows follow these."""
    rows = [(k, name) for k, slot in enumerate(shape.slots) for name in slot.quantities]
    return {row: number for number, row in enumerate(rows)}
