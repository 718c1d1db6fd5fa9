"""A market at the prices of a later project year.

With the year's factors `level` from `price_path` and `spread` from `spread_path`::

    energy price = level * (daily mean + spread * (price - daily mean))
    other price  = level * price

The energy prices are those of the auctions and of imbalances, and their forecasts. The other prices
are fees, and the prices of reserve capacity, activation and rentals. Contracts keep their prices.
"""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import DAY_S, Array
from cosim.data.series import read_only
from cosim.money.market.terms import Auction, Draw, Terms


def repriced(terms: Terms, level: Array, spread: Array) -> Terms:
    """Return a market with other prices. `level` and `spread` have a factor for each time step."""
    days = terms.clock.days
    day_numbers = np.repeat(np.arange(len(days)), [len(day) for day in days])

    def scaled(prices: Array) -> Array:
        return read_only(prices * level)

    def stretched(prices: Array, about: Array) -> Array:
        if (spread == 1).all():
            return scaled(prices)
        mean = _means(about, day_numbers)
        return scaled(mean + spread * (prices - mean))

    def with_scaled(offer: Any, *names: str) -> Any:
        """Return the offer with these prices scaled. An offer that is None stays None."""
        return offer and attrs.evolve(offer, **{n: scaled(getattr(offer, n)) for n in names})

    def repriced_auction(auction: Auction) -> Auction:
        price, forecast, draw = auction.price_eur_mwh, auction.forecast, auction.draw
        if isinstance(forecast, np.ndarray):
            forecast = stretched(forecast, forecast)
        if draw is not None:
            low, high = stretched(draw.min_eur_mwh, price), stretched(draw.max_eur_mwh, price)
            draw = Draw(low, high, draw.seed)
        price = stretched(price, price)
        return attrs.evolve(auction, price_eur_mwh=price, forecast=forecast, draw=draw)

    # Forecasters learn from the prices before the run, so those move as its first step does.
    earlier = {name: prices * level[0] for name, prices in terms.earlier_prices.items()}
    for name in earlier.keys() & {auction.name for auction in terms.auctions}:
        before = np.arange(-len(earlier[name]), 0) // (DAY_S // terms.clock.step_s)
        mean = _means(earlier[name], before - before.min(initial=0))
        earlier[name] = mean + spread[0] * (earlier[name] - mean)

    return attrs.evolve(
        terms,
        day_ahead=repriced_auction(terms.day_ahead),
        intraday=tuple(map(repriced_auction, terms.intraday)),
        short_eur_mwh=stretched(terms.short_eur_mwh, terms.short_eur_mwh),
        long_eur_mwh=stretched(terms.long_eur_mwh, terms.long_eur_mwh),
        import_fee_eur_mwh=scaled(terms.import_fee_eur_mwh),
        export_fee_eur_mwh=scaled(terms.export_fee_eur_mwh),
        earlier_prices=earlier,
        reserve=with_scaled(terms.reserve, "up_eur_mw_h", "down_eur_mw_h"),
        activation=with_scaled(terms.activation, "up_eur_mwh", "down_eur_mwh"),
        rentals=tuple(with_scaled(offer, "price_eur_mwh_h") for offer in terms.rentals),
    )


def _means(prices: Array, day_numbers: NDArray[np.int64]) -> Array:
    """Return, for each time step, the mean price of its day. NaN means not traded."""
    is_traded = ~np.isnan(prices)
    sums = np.bincount(day_numbers, np.where(is_traded, prices, 0.0))
    return np.asarray(sums / np.maximum(np.bincount(day_numbers, is_traded), 1.0))[day_numbers]
