"""One storage's powers over a window, from the bus's merit order."""

import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.outlook import Outlook
from cosim.planning.daily import daily_quota
from cosim.planning.hot import HotKernel
from cosim.planning.program import Index
from cosim.planning.ranking import kernel
from cosim.planning.supply import Side
from cosim.planning.task import CYCLE_EUR_MWH, KEEP_EUR_MWH

_ROUNDING = 1e-11  # of the capacity
_rank = HotKernel(kernel.rank)


def storage_kw(outlook: Outlook, number: int, buy: Side, sell: Side) -> Array:
    """The power in each step: the dearest sale takes the cheapest energy that can reach it."""
    store, lots = outlook.reservoirs[number], _Lots(outlook, number, buy, sell)
    gain_kwh, cut_kwh = lots.rank()
    if store.min_kwh > 0 and np.count_nonzero(cut_kwh > lots.dust_kwh):
        # The level had sunk below its floor, so each sale must first make that up.
        lots.sell_only_in(gain_kwh - cut_kwh < -lots.dust_kwh)
        gain_kwh, _ = lots.rank()
    if store.daily_draw_kwh is not None:
        lots.keep_dearest(np.maximum(-gain_kwh, 0.0), *daily_quota(outlook, store))
        gain_kwh, _ = lots.rank()
    gain_kwh[np.abs(gain_kwh) < lots.dust_kwh] = 0.0
    at_bus = np.where(gain_kwh > 0, 1 / store.charge_efficiency, store.discharge_efficiency)
    return gain_kwh * at_bus / -outlook.hours


class _Lots:
    """[step, lot] from the most discharging to the most charging, in kWh of level."""

    def __init__(self, outlook: Outlook, number: int, buy: Side, sell: Side) -> None:
        self._store = store = outlook.reservoirs[number]
        self._hours, steps = outlook.hours, len(outlook.span)
        self._top_kwh = float(max(store.max_kwh, store.level_kwh))
        self.dust_kwh = _ROUNDING * self._top_kwh
        self._keep_kwh, self._floor_kwh = np.full(steps, float(store.min_kwh)), np.zeros(steps)
        if floors := outlook.floors.get(number):
            self._keep_kwh, self._floor_kwh = floors.guarded_kwh, floors.held_kwh
        into, out = store.charge_efficiency, store.discharge_efficiency
        wear_eur_mwh = store.wear_eur_kwh * 1000 + outlook.opex_eur_mwh.get(number, 0.0)
        sizes_kwh = sell.size_kw[:, ::-1] * (self._hours / out), buy.size_kw * (self._hours * into)
        earned_eur_mwh = sell.eur_mwh[:, ::-1] - (wear_eur_mwh + CYCLE_EUR_MWH)
        prices = earned_eur_mwh * out, (buy.eur_mwh + CYCLE_EUR_MWH) / into
        self._size_kwh, self._eur_mwh = np.concatenate(sizes_kwh, 1), np.concatenate(prices, 1)
        self._sales_kwh = self._size_kwh[:, : sell.size_kw.shape[1]]  # a view

    def rank(self) -> tuple[Array, Array]:
        """The change of level in each step, and the ranked discharge that could not be given."""
        store, hours, steps = self._store, self._hours, len(self._size_kwh)
        gain_kwh, cut_kwh = -self._sales_kwh.sum(axis=1), np.empty(steps)
        end_eur_mwh = KEEP_EUR_MWH / store.charge_efficiency
        _rank(
            steps,
            *(float(store.level_kwh), self._top_kwh, store.retained(hours), end_eur_mwh),
            *(self._size_kwh.ravel(), self._eur_mwh.ravel()),
            *(store.offtake_kw * hours, store.offtake_eur_kwh * 1000.0),
            *(self._keep_kwh, self._floor_kwh),
            *(tuple(np.empty((3, self._size_kwh.size + steps))), gain_kwh, cut_kwh),
        )
        return gain_kwh, cut_kwh

    def sell_only_in(self, steps: NDArray[np.bool_]) -> None:
        """And end those steps at or above the floor."""
        self._sales_kwh[~steps] = 0.0
        self._floor_kwh = np.maximum(self._floor_kwh, self._keep_kwh * steps)

    def keep_dearest(self, drawn_kwh: Array, day: Index, quota_kwh: Array) -> None:
        """Leave, of the sales that were made, the dearest that fit each day's quota."""
        sales_kwh = self._sales_kwh[:, ::-1]  # in the order in which they are made
        eur_mwh = self._eur_mwh[:, : sales_kwh.shape[1]][:, ::-1]
        sales_kwh[:] = Side(sales_kwh, eur_mwh).within(drawn_kwh).size_kw
        for today, left_kwh in enumerate(quota_kwh):
            steps, lots = np.nonzero((day == today)[:, None] & (sales_kwh > 0))
            dearest = np.argsort(-eur_mwh[steps, lots], kind="stable")
            places = steps[dearest], lots[dearest]
            before_kwh = np.cumsum(sales_kwh[places]) - sales_kwh[places]
            sales_kwh[places] = np.clip(left_kwh - before_kwh, 0.0, sales_kwh[places])
