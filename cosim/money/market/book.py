"""The positions, commitments and trades of a bidding controller."""

from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError, suggest
from cosim.model.orders import Orders, has_block_products
from cosim.money.account import DAY_AHEAD, INTRADAY, RENTAL, RESERVE, LedgerEntry
from cosim.money.market.terms import GateClosure, Terms

_ORDER_TOLERANCE = 1e-6  # a share of an order, which allows for a solver's rounding


@attrs.define(eq=False)
class TradeBook:
    """The trades so far and the commitments that they add up to, for each step of the run."""

    position_kw: Array  # sold less bought, over all auctions
    reserve_up_kw: Array
    reserve_down_kw: Array
    rented_kwh: Array
    called_kw: Array  # activated reserve, upward less downward
    entries: list[LedgerEntry] = attrs.Factory(list)

    @classmethod
    def empty(cls, steps: int) -> "TradeBook":
        return cls(**{f.name: np.zeros(steps) for f in attrs.fields(cls)[:-1]}, entries=[])

    def place(self, terms: Terms, closure: GateClosure, orders: Orders) -> None:
        """Fill the orders at the true prices of this gate closure.

        Raises:
            RunError: An order breaks a rule of the auction.
        """
        if not isinstance(orders, Orders):
            raise RunError(f"bid must return cosim.Orders or None, not {type(orders).__name__}")
        sell_kw = _per_step("sell_kw", orders.sell_kw, closure)
        up_kw = _per_step("reserve_up_kw", orders.reserve_up_kw, closure)
        down_kw = _per_step("reserve_down_kw", orders.reserve_down_kw, closure)
        is_day_ahead = closure.auction is terms.day_ahead
        if np.count_nonzero(sell_kw):
            self._trade(DAY_AHEAD if is_day_ahead else INTRADAY, closure, sell_kw)
        if np.count_nonzero(up_kw) or np.count_nonzero(down_kw):
            self._reserve(terms, closure, up_kw, down_kw)
        for name, share in orders.rental_shares.items():
            offers = {offer.name: offer for offer in terms.rentals if is_day_ahead}
            if name not in offers:
                raise RunError(f"this gate has no rental offer '{name}'; {suggest(name, offers)}")
            if not 0 <= share <= 1:
                raise RunError(f"the share of rental '{name}' must be 0 to 1, not {share}")
            rented_kwh = share * offers[name].capacity_kwh[closure.steps]
            self.rented_kwh[closure.steps] += rented_kwh
            price = offers[name].price_eur_mwh_h[closure.steps]
            self._enter(RENTAL, name, closure, rented_kwh, price, "MWh h")

    def _trade(self, product: str, closure: GateClosure, sell_kw: Array) -> None:
        price, block = closure.price_eur_mwh, closure.block
        if np.count_nonzero(unpriced := np.isnan(price)):
            _reject(closure, unpriced & (sell_kw != 0), "has no price, so sell_kw must be 0")
            price = np.nan_to_num(price)
        if has_block_products(block):
            uneven_kw = np.abs(sell_kw - sell_kw[np.searchsorted(block, block)])
            cause = "shares a gate.block with another step, so both need the same sell_kw"
            _reject(closure, uneven_kw > _ORDER_TOLERANCE * np.abs(sell_kw).max(), cause)
        self.position_kw[closure.steps] += sell_kw
        self._enter(product, closure.auction.name, closure, sell_kw, price, "MWh")

    def _reserve(self, terms: Terms, closure: GateClosure, up_kw: Array, down_kw: Array) -> None:
        offer, calls, steps = terms.reserve, terms.activation, closure.steps
        if offer is None or closure.auction is not terms.day_ahead:
            raise RunError("this gate buys no reserve; bid it only where gate.reserve is not None")
        for reserve_kw in (up_kw, down_kw):
            small = (reserve_kw != 0) & (reserve_kw < offer.min_bid_kw * (1 - _ORDER_TOLERANCE))
            _reject(closure, small, f"has reserve below {offer.min_bid_kw:g} kW that is not 0")
            large = reserve_kw > offer.max_band_kw * (1 + _ORDER_TOLERANCE)
            _reject(closure, large, f"has reserve above {offer.max_band_kw:g} kW")
        both = (up_kw > 0) & (down_kw > 0) & offer.one_direction
        _reject(closure, both, "has both upward and downward reserve, but one_direction is true")
        self.reserve_up_kw[steps], self.reserve_down_kw[steps] = up_kw, down_kw
        self._enter(RESERVE, "reserve_up", closure, up_kw, offer.up_eur_mw_h[steps], "MW h")
        self._enter(RESERVE, "reserve_down", closure, down_kw, offer.down_eur_mw_h[steps], "MW h")
        if calls is not None:
            self.called_kw[steps] = (
                up_kw * calls.up_share[steps] - down_kw * calls.down_share[steps]
            )

    def _enter(
        self, product: str, name: str, closure: GateClosure, amount: Array, price: Array, unit: str
    ) -> None:
        first = closure.span.start
        self.entries.append(
            LedgerEntry(product, name, first, amount, price, unit, closure.closes_s)
        )


def _per_step(name: str, given: Any, closure: GateClosure) -> Array:
    """Return an order as one checked value per step."""
    if type(given) is float and given == 0.0:  # Most gates have no order for reserve.
        return np.zeros(len(closure.span))
    values, steps = np.array(given, dtype=np.float64), len(closure.span)
    if values.shape not in ((), (steps,)):
        raise RunError(f"{name} has {values.size} values, but gate.span has {steps} steps")
    if np.count_nonzero(np.isfinite(values)) < values.size:
        raise RunError(f"{name} holds a NaN or an infinite value")
    return values if values.ndim else np.full(steps, values)


def _reject(closure: GateClosure, violated: Any, cause: str) -> None:
    if np.count_nonzero(violated):
        raise RunError(
            f"the step at {closure.clock.label(closure.span[violated.argmax()])} {cause}"
        )
