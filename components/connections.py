"""The plant's connections to the outside: the public grid, and exchanges on any bus."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cosim import (
    Array,
    Component,
    Connection,
    Context,
    InputError,
    Offer,
    Record,
    Role,
    Series,
    Signal,
    Tick,
    Trade,
    Trader,
    derived,
    key,
    read_only,
)

from .key_checks import reject_keys


@attrs.frozen(kw_only=True)
class Grid(Component):
    """The grid connection, which balances the main bus within its limits. Imports are positive.

    Its power in kW is limited to::

        -export_limit_kw <= power <= import_limit_kw
    """

    role = Role.GRID
    import_limit_kw: Series = key(
        "Maximum power that the plant may import, in kW.", default=math.inf, ge=0, size=True
    )
    export_limit_kw: Series = key(
        "Maximum power that the plant may export, in kW.", default=math.inf, ge=0, size=True
    )

    def offer(self, state: Any, tick: Tick) -> Offer:
        index = tick.index
        return Offer(-float(self.export_limit_kw[index]), float(self.import_limit_kw[index]))

    def describe(self, state: Any) -> Connection:
        return Connection(self.import_limit_kw, self.export_limit_kw)

    def summary(self, record: Record) -> Mapping[str, Any]:
        limit_kw = float(self.export_limit_kw.max())
        import_kw = max(0.0, float(record.power_kw.max()))
        export_kw = max(0.0, -float(record.power_kw.min()))
        return {
            "peak_import_kw": import_kw,
            "peak_export_kw": export_kw,
            "export_limit_kw": limit_kw if limit_kw < math.inf else None,
            "warnings": self._size_warnings(max(import_kw, export_kw)),
        }

    def _size_warnings(self, peak_kw: float) -> list[str]:
        """Warn if more power flowed than the size on which the costs per kW were computed."""
        size_kw = self.rating()[0] or 0.0
        per_kw = self.costs and (self.costs.capex_eur_per_kw or self.costs.opex_eur_per_kw_year)
        if not per_kw or (size_kw and peak_kw <= size_kw * (1 + 1e-9)):
            return []
        return [
            f"its costs per kW apply to a size of {size_kw:g} kW, its only finite limit, though "
            f"{peak_kw:g} kW flowed; give both import_limit_kw and export_limit_kw"
        ]

    def rating(self) -> tuple[float | None, None]:
        return _largest_finite_kw(self.import_limit_kw, self.export_limit_kw), None


@attrs.frozen(kw_only=True)
class Exchange(Trader):
    """A supplier or buyer of energy on one bus, such as a gas main or a district heating network.

    Buying is positive power. In a time step of h hours, with powers in kW::

        cash in EUR = (sold sell_eur_mwh - bought buy_eur_mwh) h / 1000
    """

    buy_eur_mwh: Series | None = key(
        "Price paid for energy bought, in EUR/MWh. Without it, nothing can be bought.", default=None
    )
    sell_eur_mwh: Series | None = key(
        "Price received for energy sold, in EUR/MWh. Without it, nothing can be sold.", default=None
    )
    buy_limit_kw: Series | None = key(
        "Maximum power that can be bought, in kW. Default: unlimited.",
        default=None,
        ge=0,
        size=True,
    )
    sell_limit_kw: Series | None = key(
        "Maximum power that can be sold, in kW. Default: unlimited.", default=None, ge=0, size=True
    )
    price_path: tuple[float, ...] = key(
        "Factors on both prices by project year, 0 to 10. The last factor applies to all later "
        "years.",
        default=(1.0,),
        ge=0,
        le=10,
    )
    carrier: str = derived()
    trade: Trade[Array] = derived()

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        limits = {"buy_limit_kw": 50, "sell_limit_kw": 20}
        return [{"buy_eur_mwh": 80, "sell_eur_mwh": 30, **limits}]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        if self.buy_eur_mwh is None and self.sell_eur_mwh is None:
            raise InputError("give buy_eur_mwh, sell_eur_mwh or both")
        steps, terms = context.clock.steps, {}
        for side in ("buy", "sell"):
            price, limit = getattr(self, f"{side}_eur_mwh"), getattr(self, f"{side}_limit_kw")
            if price is None:
                reject_keys(self, [f"{side}_limit_kw"], f"no {side}_eur_mwh")
                price = limit = np.zeros(steps)
            if self.price_paths() and isinstance(price, Signal):
                raise InputError(f"price_path: cannot scale {side}_eur_mwh, which is a signal")
            terms[f"{side}_eur_mwh"] = price
            terms[f"{side}_limit_kw"] = np.full(steps, math.inf) if limit is None else limit
        return {"carrier": context.buses.get(self.bus, ""), "trade": Trade(**terms)}

    def offer(self, state: Any, tick: Tick) -> Offer:
        trade, index = self.trade, tick.index
        return Offer(-float(trade.sell_limit_kw[index]), float(trade.buy_limit_kw[index]))

    def prices_eur_mwh(self, state: Any, tick: Tick) -> tuple[float, float]:
        trade, index = self.trade, tick.index
        return float(trade.buy_eur_mwh[index]), float(trade.sell_eur_mwh[index])

    def describe(self, state: Any) -> Trade:
        return self.trade

    def cash(self, record: Record) -> Mapping[str, Array]:
        bought_eur, sold_eur = self._worth_eur(record)
        return {self.carrier: sold_eur - bought_eur}

    def price_paths(self) -> Mapping[str, Sequence[float]]:
        changes = any(factor != 1 for factor in self.price_path)
        return {self.carrier: self.price_path} if changes else {}

    def with_price_factor(self, name: str, factor: Array) -> Mapping[str, Any]:
        buy, sell = self.trade.buy_eur_mwh * factor, self.trade.sell_eur_mwh * factor
        prices = {"buy_eur_mwh": read_only(buy), "sell_eur_mwh": read_only(sell)}
        return {"trade": attrs.evolve(self.trade, **prices)}

    def summary(self, record: Record) -> Mapping[str, Any]:
        bought_eur, sold_eur = self._worth_eur(record)
        return {"bought_eur": float(bought_eur.sum()), "sold_eur": float(sold_eur.sum())}

    def _worth_eur(self, record: Record) -> tuple[Array, Array]:
        energy_mwh = record.power_kw * (record.clock.hours / 1000)
        bought_eur = np.maximum(energy_mwh, 0.0) * self.trade.buy_eur_mwh[record.span]
        return bought_eur, np.maximum(-energy_mwh, 0.0) * self.trade.sell_eur_mwh[record.span]

    def rating(self) -> tuple[float | None, None]:
        return _largest_finite_kw(self.buy_limit_kw, self.sell_limit_kw), None


def _largest_finite_kw(*limits_kw: Array | None) -> float | None:
    """Return the larger of the finite limits, to which costs per kW apply."""
    highest_kw = (float(kw.max()) for kw in limits_kw if kw is not None)
    return max((kw for kw in highest_kw if kw < math.inf), default=None)
