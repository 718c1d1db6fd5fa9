"""Find every route between a plant's buses, once before the run.

A route leads from one bus to another, and passes no bus twice. Each of its hops goes through one
converter, in either direction. A hop against a running converter carries power by turning that
converter down. Routes are sorted by length, and the first ones lead from each bus to itself.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.base.errors import InputError

MAX_ROUTES = 20_000
_Placed = Sequence[tuple[int, int]]  # the number and the bus of each of some components


class Edge(NamedTuple):
    """A converter between two buses."""

    number: int
    from_bus: int
    to_bus: int
    reversible: bool
    has_by_product: bool


class _Hop(NamedTuple):
    edge: Edge
    sign: float  # 1 from the converter's `from_bus` to its `to_bus`, and -1 the other way


class _Route(NamedTuple):
    buses: tuple[int, ...]
    hops: tuple[_Hop, ...]

    @property
    def turn_downs(self) -> int:
        """The number of hops that can only turn a converter down."""
        return sum(sign < 0 and not edge.reversible for edge, sign in self.hops)

    @property
    def distance(self) -> tuple[int, int]:
        """A sort key: routes with fewer hops come first, then those that turn converters down."""
        return len(self.hops), -self.turn_downs


class Routes:
    """The routes of a plant as flat arrays.

    A trade option is a trader together with a route that starts or ends at its bus.

    Args:
        buses: The number of buses.
        edges: The converters.
        storages: The number and the bus of each storage, in file order.
        traders: The number and the bus of the grid connection and of each exchange.

    Raises:
        InputError: If there are more than `MAX_ROUTES` routes.
    """

    def __init__(
        self, buses: int, edges: Sequence[Edge], storages: _Placed, traders: _Placed
    ) -> None:
        routes = _all_routes(buses, edges)
        routes.sort(key=lambda route: (route.distance, [hop.edge.number for hop in route.hops]))
        # Power can return to its bus only if there are several routes between two buses.
        self.has_loops = len(routes) > len({(r.buses[0], r.buses[-1]) for r in routes})
        # By route:
        self.route_from = integers(route.buses[0] for route in routes)
        self.route_to = integers(route.buses[-1] for route in routes)
        self.first_hop = first_places([route.hops for route in routes])
        self.by_product_routes = integers(k for k, r in enumerate(routes) if _ends_in_by_product(r))
        # The routes' numbers, grouped by the bus at their end:
        ending = [np.flatnonzero(self.route_to == bus).tolist() for bus in range(buses)]
        self.routes_to = integers(itertools.chain(*ending))
        self.first_route_to = first_places(ending)
        # By bus: whether converters can carry power from it to the main bus.
        feeding_main = {routes[k].buses[0] for k in ending[0] if not routes[k].turn_downs}
        self.feeds_main = np.array([bus in feeding_main for bus in range(buses)])
        # By pair of a storage and a route from its bus: the nearest first, and then in file order.
        pairs = [(n, k) for n, bus in storages for k, r in enumerate(routes) if r.buses[0] == bus]
        pairs.sort(key=lambda pair: routes[pair[1]].distance)
        self.discharge_storage, self.discharge_route = _columns(pairs, 2)
        # By hop:
        hops = [hop for route in routes for hop in route.hops]
        self.hop_converter = integers(hop.edge.number for hop in hops)
        self.hop_sign = np.array([hop.sign for hop in hops], float)
        # By trade option, grouped by the bus that is served: all for buying, then for selling.
        options = _trade_options(buses, routes, traders)
        self.first_trade_option = first_places(options)
        by_field = _columns(list(itertools.chain(*options)), 3)
        self.option_trader, self.option_route, self.option_credits_by_product = by_field


find_routes = functools.lru_cache(maxsize=64)(Routes)


def _all_routes(buses: int, edges: Sequence[Edge]) -> list[_Route]:
    """Return every route, found by extending the shorter ones hop by hop."""
    leaving: list[list[tuple[_Hop, int]]] = [[] for _ in range(buses)]
    for edge in edges:
        leaving[edge.from_bus].append((_Hop(edge, 1.0), edge.to_bus))
        leaving[edge.to_bus].append((_Hop(edge, -1.0), edge.from_bus))
    routes = [_Route((bus,), ()) for bus in range(buses)]
    for route in routes:  # The list grows while it is read.
        if len(routes) > MAX_ROUTES:
            raise InputError(
                f"buses: the converters join the buses by more than {MAX_ROUTES:,} routes; "
                "merge parallel converters, or merge buses that need not be separate"
            )
        for hop, next_bus in leaving[route.buses[-1]]:
            if next_bus not in route.buses:
                routes.append(_Route((*route.buses, next_bus), (*route.hops, hop)))
    return routes


def _trade_options(buses: int, routes: Sequence[_Route], traders: _Placed) -> list[list[Any]]:
    """Return each bus's ways to buy, followed by each bus's ways to sell.

    A route that makes a by-product is listed twice: with the by-product's value for as much as can
    be used of it, and without that value for any further amount.
    """
    options: list[list[tuple[int, int, bool]]] = [[] for _ in range(2 * buses)]
    for number, route in enumerate(routes):
        start, end = route.buses[0], route.buses[-1]
        has_by_product = any(hop.edge.has_by_product for hop in route.hops)
        variants = (True, False) if has_by_product else (False,)
        for (trader, bus), credited in itertools.product(traders, variants):
            if bus == start:
                options[end].append((trader, number, credited))
            if bus == end:
                options[buses + start].append((trader, number, credited))
    return options


def _ends_in_by_product(route: _Route) -> bool:
    """Return whether a route's last hop runs forwards through a converter with a by-product."""
    return bool(route.hops) and route.hops[-1].edge.has_by_product and route.hops[-1].sign > 0


def _columns(rows: Sequence[tuple[int, ...]], count: int) -> Any:
    return np.array(rows, np.int64).reshape(-1, count).T.copy()


def integers(values: Iterable[int]) -> Any:
    """Return the values as an array of 64-bit integers, also if there are none."""
    return np.fromiter(values, np.int64)


def first_places(lists: Sequence[Sequence[Any]]) -> Any:
    """Return where each list begins when all are joined, and where the last one ends."""
    return integers(itertools.accumulate(map(len, lists), initial=0))
