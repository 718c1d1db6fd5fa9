"""A plant's buses, converters and routes as flat arrays, with the powers of the current step."""

import collections
import itertools
from typing import Any

import numpy as np

from cosim.engine.buses.routes import Edge, Routes, find_routes, first_places, integers
from cosim.model.buses import Link, Ports
from cosim.model.component import bus_of, opex_eur_per_hour, opex_eur_per_mwh
from cosim.model.step import Offer, Role
from cosim.scenario.converter_curves import breakpoint_inputs_kw
from cosim.scenario.plant import Plant
from cosim.scenario.topology import BUS_ROLES

GENERATORS, LOADS, STORAGES, EXCHANGES = range(4)  # in the order of BUS_ROLES
NO_BUS = -1
OFFER_DTYPE = np.dtype(list(Offer.__annotations__.items()), align=True)


def blank_offers(count: int) -> Any:
    """Return an array of `count` offers of no power."""
    return np.array([Offer(0.0, 0.0)], OFFER_DTYPE).repeat(count)


def needs_network(plant: Plant) -> bool:
    """Return whether a plant needs the balance for several buses, and not that for a single bus."""
    return len(plant.wiring.names) > 1 or any(
        part.model.role is Role.EXCHANGE or part.model.reports_power for part in plant.members
    )


class Network(Routes):
    """The data on which the dispatch rule and the balance phase work in a plant with several buses.

    A trader is the grid connection or an exchange. A converter's input and output are both negative
    when it runs backwards. The Python engine replaces the arrays by lists.

    Args:
        plant: The plant.
        insists: For each component, whether it absorbs at least its natural power.
    """

    def __init__(self, plant: Plant, insists: list[bool]) -> None:
        wiring, count = plant.wiring, plant.grid + 1
        models = [part.model for part in plant.members]
        counts = collections.Counter((bus_of(model), model.role) for model in models)
        sizes = [counts[bus, role] for bus in wiring.names for role in BUS_ROLES]
        storages = [k for k in plant.file_order if models[k].role is Role.STORAGE]
        traders = [plant.grid, *(k for k in plant.file_order if models[k].role is Role.EXCHANGE)]
        buses = [NO_BUS if bus is None else bus for bus in wiring.bus_of[: plant.grid]] + [0]
        self.buses = len(wiring.names)
        self.grid = plant.grid  # the number of the grid connection, also in an off-grid plant
        self.first_converter, self.stop_converter = sum(sizes), sum(sizes) + len(wiring.ends)
        # Where the components of each bus and role begin:
        self.first_component = integers(itertools.accumulate(sizes, initial=0))
        self.storages, self.traders = integers(storages), integers(traders)  # in file order
        # Whether the grid's set-point is an import limit, and not a target flow:
        self.shaves_peaks = plant.controller.model.grid_setpoint_is_limit
        self.changed = False  # whether a transfer has changed a bus outside its route
        self.gross_kw = 0.0  # the sum of this step's flows, against which rounding is judged
        self.tolerance_kw = 0.0  # A smaller surplus or shortage is rounding.
        # What `decide` sees: the main bus's components, the rest of the plant, and the grid.
        self.main_offers = blank_offers(sum(sizes[:EXCHANGES]) + 2)
        self.main_setpoints_kw = np.zeros(len(self.main_offers))
        # By bus:
        self.net_kw = np.zeros(self.buses)  # the power injected, less the power absorbed
        self.spare_kw = np.zeros(self.buses)  # generation not yet assigned to a storage
        # By component:
        self.offers = blank_offers(count)
        self.bus_of, self.insists = integers(buses), np.array(insists)
        self.sheddable = np.array([model.shed_order is not None for model in models], bool)
        self.planned_kw = np.zeros(count)  # NaN where there is no plan
        self.asked_kw = np.zeros(count)  # the set-point; NaN if the controller left it to the rule
        self.power_kw = np.zeros(count)
        self.requested_kw = np.zeros(count)  # where each iteration of the balance starts from
        self.low_kw, self.high_kw = np.zeros((2, count))  # the range in which the rule may move it
        self.above_reserve_kw = np.zeros(count)  # the discharge that spares its backup reserve
        self.reported = np.zeros(count, bool)  # whether it has reported its real, final power
        self.buy_eur_mwh, self.sell_eur_mwh = np.zeros((2, count))
        self.output_kw, self.by_product_kw, self.vented_kw = np.zeros((3, count))
        self.heat_led_input_kw = np.zeros(count)  # needed for a by-product with no other source
        self.opex_eur_mwh, self.opex_eur_h = np.zeros((2, count))  # on its output, and while on
        for k in (*wiring.ends, *traders):
            if k < len(models):  # An off-grid plant has no model for its grid connection.
                self.opex_eur_mwh[k] = opex_eur_per_mwh(models[k])
                self.opex_eur_h[k] = opex_eur_per_hour(models[k])
        routes = find_routes(
            self.buses,
            self._add_converters(plant),
            tuple((k, buses[k]) for k in storages),
            tuple((k, buses[k]) for k in traders),
        )
        vars(self).update(vars(routes))  # Plants with the same wiring share these arrays.
        self.hop_goal_kw = np.zeros(len(self.hop_sign))
        self.option_eur_mwh, self.option_limit_kw = np.zeros((2, len(self.option_route)))

    def _add_converters(self, plant: Plant) -> tuple[Edge, ...]:
        """Create the arrays of the converters' buses and curves, and return the converters."""
        self.to_bus, self.by_product_bus = np.full((2, plant.grid + 1), NO_BUS)
        points: list[list[tuple[float, float]]] = [[] for _ in self.to_bus]
        edges = []
        for k, (from_bus, to_bus, by_product_bus) in plant.wiring.ends.items():
            converter = plant.members[k].model
            assert isinstance(converter, Link)
            ports = converter.ports()
            self.to_bus[k], points[k] = to_bus, _curve_points(ports)
            self.by_product_bus[k] = NO_BUS if by_product_bus is None else by_product_bus
            edges.append(Edge(k, from_bus, to_bus, ports.reversible, by_product_bus is not None))
        # By point of a converter's curve, from full load backwards to full load forwards:
        self.first_point = first_places(points)
        all_points = np.array([*itertools.chain(*points)], float).reshape(-1, 2)
        self.point_sign, self.point_corner_kw = all_points.T.copy()
        self.point_input_kw, self.point_output_kw = np.zeros((2, len(all_points)))
        self.point_by_product_kw = np.zeros(len(all_points))
        return tuple(edges)


def _curve_points(ports: Ports) -> list[tuple[float, float]]:
    """Return the direction and the input in kW of each point of a converter's curve."""
    backward_kw = breakpoint_inputs_kw(ports, -1.0) if ports.reversible else []
    backward = [(-1.0, kw) for kw in reversed(backward_kw)]
    forward = [(1.0, kw) for kw in breakpoint_inputs_kw(ports, 1.0)]
    return [*backward, (0.0, 0.0), *forward]
