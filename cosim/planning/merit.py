"""The bus's merit order: in each step, what one more kW costs and where it comes from."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.outlook import Outlook
from cosim.planning.task import (
    CURTAIL_EUR_MWH,
    POSITION_SHARE,
    TRADE_EUR_MWH,
    Plan,
    Task,
    shed_tiers_kw,
)

# The sources: three that raise the grid's flow from the largest export to the largest import, then
# generation at each of its costs, then shedding at each of its weights. A year has thousands of
# small windows, so what counts is the number of numpy calls; `count_nonzero` is the quick `any`.
_GRID = 3


class Side(NamedTuple):
    """[step, segment]: how much a storage can exchange at what price, best first."""

    size_kw: Array
    eur_mwh: Array

    def within(self, limit_kw: Array) -> "Side":
        return Side(_taken_kw(self.size_kw, limit_kw), self.eur_mwh)


class MeritOrder:
    """For a bus that must serve `demand_kw`, and on which storage adds at most `reach_kw`.

    Where an export earns more than an import costs, no one order holds. `way` then keeps the meter
    to exporting or to importing in those steps, which `two_way` marks.
    """

    def __init__(
        self,
        task: Task,
        generation_kw: Array,
        demand_kw: Array,
        reach_kw: Array,
        way: Literal["export", "import"] | None = None,
    ) -> None:
        outlook, held, steps = task.outlook, task.held, len(demand_kw)
        self._generation_kw = generation_kw
        self._position_kw = held.position_kw if held else np.zeros(steps)
        self._priced = ~np.isnan(task.price_eur_mwh)
        export_kw, import_kw = outlook.export_limit_kw, outlook.import_limit_kw
        if held:
            export_kw, import_kw = export_kw - held.reserve_up_kw, import_kw - held.reserve_down_kw
        # Limits are cut to what the plant can reach, since they may be infinite.
        most_kw = np.abs(demand_kw) + reach_kw
        low_kw = -np.minimum(export_kw, generation_kw + most_kw)
        high_kw = np.minimum(import_kw, most_kw)
        self._connected = low_kw <= high_kw  # Reserve may have been sold beyond the limits.
        self.two_way = outlook.import_fee_eur_mwh + outlook.export_fee_eur_mwh < 0
        if np.count_nonzero(self.two_way):
            self.two_way &= (low_kw < 0) & (high_kw > 0)
            low_kw = np.where(self.two_way & (way == "import"), 0.0, low_kw)
            high_kw = np.where(self.two_way & (way == "export"), 0.0, high_kw)
        generation = _by_cost(outlook, generation_kw)
        self._generation_eur_mwh = min(generation) - CURTAIL_EUR_MWH
        self._shed = _GRID + len(generation)
        shedding = _by_weight(outlook, np.maximum(demand_kw, 0.0))
        size_kw, eur_mwh = np.empty((2, self._shed + len(shedding), steps))
        size_kw[:_GRID], eur_mwh[:_GRID] = self._grid(task, low_kw, high_kw)
        for source, (cost_eur_mwh, power_kw) in enumerate(generation.items(), _GRID):
            size_kw[source], eur_mwh[source] = power_kw, cost_eur_mwh - CURTAIL_EUR_MWH
        for source, (weight, power_kw) in enumerate(shedding.items(), self._shed):
            size_kw[source], eur_mwh[source] = power_kw, weight * task.shed_eur_mwh
        self._source = _rank(size_kw, eur_mwh).T.argsort(axis=1, kind="stable")
        places = self._source * steps + np.arange(steps)[:, None]
        self._size_kw, self._eur_mwh = size_kw.take(places), eur_mwh.take(places)
        self._low_kw, self._need_kw = low_kw, demand_kw - low_kw
        self._idle_kw = _taken_kw(self._size_kw, self._need_kw)  # what is taken with no storage

    def _grid(self, task: Task, low_kw: Array, high_kw: Array) -> tuple[Array, Array]:
        """Its three sources, which part at no flow and at the position held."""
        outlook, held_kw = task.outlook, -self._position_kw
        edges_kw = np.array([low_kw, np.minimum(held_kw, 0), np.maximum(held_kw, 0), high_kw])
        edges_kw = np.minimum(np.maximum(edges_kw, low_kw), high_kw)
        middle_kw = (edges_kw[1:] + edges_kw[:-1]) / 2
        eur_mwh = np.where(middle_kw > 0, outlook.import_fee_eur_mwh, -outlook.export_fee_eur_mwh)
        eur_mwh += task.known_eur_mwh
        if outlook.grid in outlook.opex_eur_mwh:
            eur_mwh += (middle_kw > 0) * outlook.opex_eur_mwh[outlook.grid]
        change: Array | float = TRADE_EUR_MWH if task.held else 0.0
        unpriced = np.count_nonzero(self._priced) < len(self._priced)
        if unpriced:
            change = np.where(self._priced, change, POSITION_SHARE * task.unserved_eur_mwh)
        if task.held or unpriced:
            eur_mwh += np.where(middle_kw > held_kw, change, -change)
        return edges_kw[1:] - edges_kw[:-1], eur_mwh

    @property
    def balanced(self) -> bool:
        """Whether every step has a balance with the storage idle."""
        most_kw = self._size_kw.sum(axis=1) * (1 + 1e-12)
        fits = self._connected & (self._need_kw >= 0) & (self._need_kw <= most_kw)
        return bool(np.count_nonzero(fits) == len(fits))

    def charging(self, limit_kw: Array, grid_charging: bool) -> Side:
        allowed = self._source < self._size_kw.shape[1] - 1  # It may outrank all but one weight.
        if not grid_charging:
            # Being paid to import does not help a storage that may only take own generation.
            allowed &= self._eur_mwh >= self._generation_eur_mwh
            limit_kw = np.minimum(limit_kw, self._generation_kw)
        return Side(_taken_kw((self._size_kw - self._idle_kw) * allowed, limit_kw), self._eur_mwh)

    def discharging(self, limit_kw: Array) -> Side:
        return Side(_taken_kw(self._idle_kw[:, ::-1], limit_kw), self._eur_mwh[:, ::-1])

    def cost(self, net_kw: Array | float, own_kw: Array | float) -> Array:
        """Of the rest of the bus as `plan` has it, in kW times EUR/MWh; infinite with no balance.

        It is counted from no flow at the grid point.
        """
        taken_kw = self._taken(net_kw, own_kw)
        grid_kw = self._size_kw * (self._source < _GRID)
        exported_kw = _taken_kw(grid_kw, -self._low_kw)
        missing_kw = np.abs(self._need_kw - net_kw - taken_kw.sum(axis=1))
        cost = ((taken_kw - exported_kw) * self._eur_mwh).sum(axis=1)
        return np.where(missing_kw <= 1e-9 * self._size_kw.sum(axis=1), cost, np.inf)

    def plan(self, power_kw: dict[int, Array], net_kw: Array, own_kw: Array | float) -> Plan:
        """The rest of the bus when storage injects `net_kw`, and takes `own_kw` of generation."""
        taken_kw = self._taken(net_kw, own_kw)
        export_kw = -self._low_kw - (taken_kw * (self._source < _GRID)).sum(axis=1)
        return Plan(
            power_kw=power_kw,
            curtailed_kw=((self._size_kw - taken_kw) * self._is_generation).sum(axis=1),
            export_kw=export_kw,
            beyond_kw=-(taken_kw * (self._source >= self._shed)).sum(axis=1),
            sell_kw=np.where(self._priced, export_kw - self._position_kw, 0.0),
        )

    @property
    def _is_generation(self) -> NDArray[np.bool_]:
        return (self._source >= _GRID) & (self._source < self._shed)

    def _taken(self, net_kw: Array | float, own_kw: Array | float) -> Array:
        if not np.count_nonzero(own_kw):
            return _taken_kw(self._size_kw, self._need_kw - net_kw)
        first_kw = _taken_kw(self._size_kw * self._is_generation, np.atleast_1d(own_kw))
        return first_kw + _taken_kw(self._size_kw - first_kw, self._need_kw - net_kw - own_kw)


def one_way_orders(
    task: Task, generation_kw: Array, demand_kw: Array, reach_kw: Array
) -> list[MeritOrder]:
    """The one merit order; or, if the meter has to choose, one for each of its ways."""
    exporting = MeritOrder(task, generation_kw, demand_kw, reach_kw, "export")
    if not np.count_nonzero(exporting.two_way):
        return [exporting]
    return [exporting, MeritOrder(task, generation_kw, demand_kw, reach_kw, "import")]


def cheapest_plan(
    orders: list[MeritOrder], power_kw: dict[int, Array], net_kw: Array, own_kw: Array | float
) -> Plan:
    """`MeritOrder.plan`, in each step by the one of `one_way_orders` that costs less."""
    plan = orders[0].plan(power_kw, net_kw, own_kw)
    if len(orders) > 1:
        other = orders[1].plan(power_kw, net_kw, own_kw)
        better = orders[1].cost(net_kw, own_kw) < orders[0].cost(net_kw, own_kw)
        for name in ("curtailed_kw", "export_kw", "beyond_kw", "sell_kw"):
            setattr(plan, name, np.where(better, getattr(other, name), getattr(plan, name)))
    return plan


def _by_cost(outlook: Outlook, generation_kw: Array) -> dict[float, Array]:
    """The generation at each cost in EUR/MWh. What it lacks of the outlook's was the cheapest."""
    if not outlook.opex_eur_mwh:
        return {0.0: generation_kw}
    costs = {k: outlook.opex_eur_mwh.get(k, 0.0) for k in outlook.generation_kw}
    tiers, left_kw = {}, generation_kw
    cheapest, *others = sorted(set(costs.values())) or [0.0]
    for cost in reversed(others):
        powers_kw = {k: kw for k, kw in outlook.generation_kw.items() if costs[k] == cost}
        tiers[cost] = np.minimum(outlook.total_kw(powers_kw), left_kw)
        left_kw = left_kw - tiers[cost]
    return {cheapest: left_kw, **tiers}


def _by_weight(outlook: Outlook, demand_kw: Array) -> dict[float, Array]:
    """The demand at each weight. What it lacks of the outlook's, or adds, is the lightest."""
    if not outlook.shed_weight:
        return {1.0: demand_kw}
    tiers, left_kw = {}, demand_kw
    for weight, tier_kw in shed_tiers_kw(outlook, outlook.demand_kw).items():
        tiers[weight] = np.minimum(tier_kw, left_kw)
        left_kw = left_kw - tiers[weight]
    return {1.0: left_kw, **tiers}


def _rank(size_kw: Array, eur_mwh: Array) -> Array:
    """The prices; but an import that is cheaper than an export still comes only after it."""
    if not np.count_nonzero(eur_mwh[2] < eur_mwh[0]):
        return eur_mwh
    grid_eur_mwh = np.where(size_kw[:_GRID] > 0, eur_mwh[:_GRID], -np.inf)
    return np.vstack([np.maximum.accumulate(grid_eur_mwh), eur_mwh[_GRID:]])


def _taken_kw(size_kw: Array, need_kw: Array) -> Array:
    """[step, segment]: what a need takes of each, first to last."""
    before_kw: Array = size_kw.cumsum(axis=1) - size_kw
    return np.minimum(np.maximum(need_kw[:, None] - before_kw, 0.0), size_kw)
