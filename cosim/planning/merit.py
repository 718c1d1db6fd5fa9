"""The bus's merit order: in each step, what one more kW costs and where it comes from."""

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.planning.task import CURTAIL_EUR_MWH, POSITION_SHARE, TRADE_EUR_MWH, Plan, Task

# The sources. The first three raise the grid's flow from the largest export to the largest import.
_GENERATION, _SHED = 3, 4


@attrs.frozen(eq=False)
class Side:
    """[step, segment]: how much a storage can exchange at what price, best first."""

    size_kw: Array
    eur_mwh: Array

    def within(self, limit_kw: Array) -> "Side":
        before_kw = np.cumsum(self.size_kw, axis=1) - self.size_kw
        size_kw = np.minimum(np.maximum(limit_kw[:, None] - before_kw, 0.0), self.size_kw)
        return Side(size_kw, self.eur_mwh)


class MeritOrder:
    """For a bus that must serve `demand_kw`, and on which storage adds at most `reach_kw`."""

    def __init__(self, task: Task, generation_kw: Array, demand_kw: Array, reach_kw: Array) -> None:
        outlook, held = task.outlook, task.held
        self._generation_kw = generation_kw
        self._position_kw = held.position_kw if held else np.zeros(len(demand_kw))
        self._priced = ~np.isnan(task.price_eur_mwh)
        export_kw, import_kw = outlook.export_limit_kw, outlook.import_limit_kw
        if held:
            export_kw, import_kw = export_kw - held.reserve_up_kw, import_kw - held.reserve_down_kw
        # Limits are cut to what the plant can reach, since they may be infinite.
        most_kw = generation_kw + np.abs(demand_kw) + reach_kw
        self._low_kw = low_kw = -np.minimum(export_kw, most_kw)
        high_kw = np.minimum(import_kw, most_kw)
        self._connected = low_kw <= high_kw  # Reserve may have been sold beyond the limits.
        held_kw, unserved = -self._position_kw, task.unserved_eur_mwh
        edges_kw = np.array([low_kw, np.minimum(held_kw, 0), np.maximum(held_kw, 0), high_kw])
        edges_kw = np.minimum(np.maximum(edges_kw, low_kw), high_kw)
        middle_kw = (edges_kw[1:] + edges_kw[:-1]) / 2
        change = np.where(self._priced, TRADE_EUR_MWH if held else 0.0, POSITION_SHARE * unserved)
        size_kw, eur_mwh = np.empty((2, 5, len(demand_kw)))
        size_kw[:3] = edges_kw[1:] - edges_kw[:-1]
        size_kw[_GENERATION], size_kw[_SHED] = generation_kw, np.maximum(demand_kw, 0.0)
        eur_mwh[:3] = np.where(self._priced, task.price_eur_mwh, 0.0)
        eur_mwh[:3] += np.where(
            middle_kw > 0, outlook.import_fee_eur_mwh, -outlook.export_fee_eur_mwh
        )
        eur_mwh[:3] += np.where(middle_kw > held_kw, change, -change)
        eur_mwh[_GENERATION], eur_mwh[_SHED] = -CURTAIL_EUR_MWH, task.shed_eur_mwh
        self._source = np.argsort(_rank(size_kw, eur_mwh).T, axis=1, kind="stable")
        steps = np.arange(len(demand_kw))[:, None]
        self._size_kw, self._eur_mwh = size_kw[self._source, steps], eur_mwh[self._source, steps]
        self._need_kw = demand_kw - low_kw

    @property
    def balanced(self) -> bool:
        """Whether every step has a balance with the storage idle."""
        most_kw = self._size_kw.sum(axis=1) * (1 + 1e-12)
        return bool((self._connected & (self._need_kw >= 0) & (self._need_kw <= most_kw)).all())

    def charging(self, limit_kw: Array, grid_charging: bool) -> Side:
        allowed = self._source != _SHED
        if not grid_charging:
            # Being paid to import does not help a storage that may only take own generation.
            allowed &= self._eur_mwh >= -CURTAIL_EUR_MWH
            limit_kw = np.minimum(limit_kw, self._generation_kw)
        free_kw = self._size_kw - _taken_kw(self._size_kw, self._need_kw)
        return Side(free_kw * allowed, self._eur_mwh).within(limit_kw)

    def discharging(self, limit_kw: Array) -> Side:
        taken_kw = _taken_kw(self._size_kw, self._need_kw)
        return Side(taken_kw[:, ::-1], self._eur_mwh[:, ::-1]).within(limit_kw)

    def plan(self, power_kw: dict[int, Array], net_kw: Array, own_kw: Array | float) -> Plan:
        """The rest of the bus when storage injects `net_kw`, and takes `own_kw` of generation."""
        is_generation = self._source == _GENERATION
        size_kw = self._size_kw - is_generation * np.reshape(own_kw, (-1, 1))
        need_kw = self._need_kw - net_kw - own_kw
        taken_kw = _taken_kw(size_kw, need_kw)
        export_kw = -self._low_kw - (taken_kw * (self._source < _GENERATION)).sum(axis=1)
        return Plan(
            power_kw=power_kw,
            curtailed_kw=(size_kw - taken_kw)[is_generation],
            export_kw=export_kw,
            beyond_kw=-taken_kw[self._source == _SHED],
            sell_kw=np.where(self._priced, export_kw - self._position_kw, 0.0),
        )


def _rank(size_kw: Array, eur_mwh: Array) -> Array:
    """The prices; but an import that is cheaper than an export still comes only after it."""
    if not (eur_mwh[2] < eur_mwh[0]).any():
        return eur_mwh
    grid_eur_mwh = np.where(size_kw[:_GENERATION] > 0, eur_mwh[:_GENERATION], -np.inf)
    return np.vstack([np.maximum.accumulate(grid_eur_mwh), eur_mwh[_GENERATION:]])


def _taken_kw(size_kw: Array, need_kw: Array) -> Array:
    return Side(size_kw, size_kw).within(need_kw).size_kw
