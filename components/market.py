"""The power market: day-ahead and intraday auctions, reserve capacity, rentals and contracts."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from cosim import (
    HOUR_S,
    Activation,
    Array,
    Auction,
    Component,
    Context,
    Contract,
    DayTime,
    Draw,
    Forecaster,
    InputError,
    Problems,
    RentalOffer,
    ReserveOffer,
    Role,
    Series,
    Terms,
    derived,
    duration_s,
    key,
)
from cosim.data.readers.checks import prefix_errors

from .key_checks import all_or_none, one_of

# The gate closure and first delivery time of the Iberian intraday auctions.
IBERIAN_AUCTIONS = {
    "IDA1": ("D-1 15:00", "00:00"),
    "IDA2": ("D-1 22:00", "00:00"),
    "IDA3": ("D 10:00", "12:00"),
}
_MIDNIGHT = DayTime(0, 0)
_RESERVED_LEDGER_PREFIXES = (
    "day_ahead",
    "continuous",
    "imbalance_",
    "reserve_",
    "activation_",
    "import_",
    "export_",
)


@attrs.frozen(kw_only=True, slots=False)
class _Traded:
    forecast_eur_mwh: Literal["persistence"] | Forecaster | Series | None = key(
        "Price forecast that planners see instead of the true price, in EUR/MWh.", default=None
    )
    product_minutes: Series | None = key(
        "Length of one traded product, in minutes. By default, the interval of the price file, "
        "or else the time step.",
        default=None,
        gt=0,
        le=60,
    )

    def auction(self, context: Context, price_eur_mwh: Array, **others: Any) -> Auction:
        step_s = context.clock.step_s
        if self.product_minutes is None:
            block_s = np.clip(context.resolution_s(price_eur_mwh), step_s, HOUR_S)
        else:
            block_s = np.maximum(np.rint(self.product_minutes * 60).astype(np.int64), step_s)
            if (HOUR_S % block_s).any() or (block_s % step_s).any():
                raise InputError(
                    "product_minutes: must be a whole number of time steps, and must divide an hour"
                )
        return Auction(
            price_eur_mwh=price_eur_mwh,
            block_s=step_s if np.max(block_s) == step_s else block_s,
            forecast=self.forecast_eur_mwh,
            **others,
        )


@attrs.frozen(kw_only=True)
class _IntradayTrading(_Traded):
    forecast_error_share: float = key(
        "Share of the power forecasts' error that remains at this gate closure, 0 to 1.",
        default=1.0,
        ge=0,
        le=1,
    )

    def auction(self, context: Context, price_eur_mwh: Array, **others: Any) -> Auction:
        starts = [day.start for day in context.clock.days]
        days = np.count_nonzero(np.logical_or.reduceat(~np.isnan(price_eur_mwh), starts))
        if days < 0.7 * len(starts):  # Auctions are sometimes cancelled, but not this often.
            context.warn(
                f"{others['name']} has prices on only {days} of {len(starts)} days, and trades "
                "nothing on the others; check its files"
            )
        share = self.forecast_error_share
        return super().auction(context, price_eur_mwh, forecast_error_share=share, **others)


@attrs.frozen(kw_only=True)
class Intraday(_IntradayTrading):
    """An intraday auction. The names IDA1, IDA2 and IDA3 get their Iberian times by default."""

    name: str = key("Name of the auction in the ledger.")
    closes: str | None = key('Gate closure on the local clock, such as "D-1 15:00".', default=None)
    delivery_from: str | None = key(
        'First delivery time that is traded. By default, "00:00".', default=None
    )
    price_eur_mwh: Series = key(
        "Clearing price, in EUR/MWh. A step without a price is not traded.", gaps=True
    )

    def build(self, context: Context) -> Auction:
        preset = IBERIAN_AUCTIONS.get(self.name, (None, "00:00"))
        closes_text, from_text = self.closes or preset[0], self.delivery_from or preset[1]
        if closes_text is None:
            raise InputError('closes: missing; add it, such as "D-1 15:00"')
        closes = DayTime.parse("closes", closes_text)
        first = DayTime.parse("delivery_from", from_text)
        if first.days:
            raise InputError('delivery_from: must lie on the day of delivery, such as "12:00"')
        if closes > first:
            raise InputError(
                f'closes: "{closes_text}" is after delivery starts at "{from_text}"; '
                "set closes earlier, or set delivery_from later"
            )
        return self.auction(
            context, self.price_eur_mwh, name=self.name, closes=closes, delivery_from=first
        )


@attrs.frozen(kw_only=True)
class Continuous(_IntradayTrading):
    """The continuous intraday market, modelled as hourly rounds."""

    price_eur_mwh: Series = key(
        "Price of every round, or the mean of the random prices, in EUR/MWh.", gaps=True
    )
    min_eur_mwh: Series | None = key("Lowest random price, in EUR/MWh.", default=None, gaps=True)
    max_eur_mwh: Series | None = key("Highest random price, in EUR/MWh.", default=None, gaps=True)
    seed: int | None = key("Seed of the random prices.", default=None, ge=0)
    opens: str = key("Gate closure of the first round, on the local clock.", default="D-1 16:00")
    lead: str = key("Shortest time from a round's gate closure to delivery.", default="1h")

    def build(self, context: Context) -> Auction:
        draw, low, high = None, self.min_eur_mwh, self.max_eur_mwh
        if low is not None and high is not None and self.seed is not None:
            mean = self.price_eur_mwh
            # Published means are rounded to the cent.
            outside = ~np.isnan(mean) & ~((low - 0.011 <= mean) & (mean <= high + 0.011))
            if outside.any():
                when = context.clock.label(int(outside.argmax()))
                raise InputError(
                    f"price_eur_mwh: at {when} the price is not between min_eur_mwh and "
                    "max_eur_mwh; correct one of the three"
                )
            draw = Draw(np.minimum(low, mean), np.maximum(high, mean), self.seed)
            context.synthetic("continuous-market prices, drawn between the given bounds")
        elif low is not None or high is not None or self.seed is not None:
            raise InputError("random prices need all of min_eur_mwh, max_eur_mwh and seed")
        with prefix_errors("lead"):
            lead_s = duration_s(self.lead)
        times = {"closes": DayTime.parse("opens", self.opens), "delivery_from": _MIDNIGHT}
        return self.auction(
            context, self.price_eur_mwh, name="continuous", lead_s=lead_s, draw=draw, **times
        )


@attrs.frozen(kw_only=True)
class Reserve:
    """Reserve capacity for the system operator, such as aFRR, which is an ancillary service."""

    up_eur_mw_h: Series | None = key(
        "Price of upward capacity, in EUR per MW and hour.", default=None, ge=0
    )
    down_eur_mw_h: Series | None = key(
        "Price of downward capacity, in EUR per MW and hour.", default=None, ge=0
    )
    up_eur_mw_quarter: Series | None = key(
        "Price of upward capacity in EUR per MW and quarter-hour, as Red Eléctrica publishes "
        "it. Give this or up_eur_mw_h.",
        default=None,
        ge=0,
    )
    down_eur_mw_quarter: Series | None = key(
        "Price of downward capacity in EUR per MW and quarter-hour. Give this or down_eur_mw_h.",
        default=None,
        ge=0,
    )
    duration_h: float = key("Time for which a full activation must be sustained, in hours.", gt=0)
    min_bid_kw: float = key("Smallest capacity that can be sold, in kW.", default=0.0, ge=0)
    max_band_kw: float | None = key(
        "Largest capacity that is sold in each direction, in kW.", default=None, ge=0
    )
    penalty_factor: float = key(
        "Penalty for undeliverable capacity as a multiple of its price, 1.5 in Spain. That "
        "capacity is also unpaid.",
        default=0.0,
        ge=0,
    )
    one_direction: bool = key(
        "Whether each step may offer capacity in only one direction.", default=False
    )
    from_schedule: bool = key(
        "Whether capacity is measured from the scheduled power, so that stopping a charge counts "
        "as upward reserve, and stopping a discharge as downward reserve.",
        default=False,
    )
    activation_up: Series | None = key(
        "Share of the upward capacity that is activated, 0 to 1.", default=None, ge=0, le=1
    )
    activation_down: Series | None = key(
        "Share of the downward capacity that is activated, 0 to 1.", default=None, ge=0, le=1
    )
    activation_up_eur_mwh: Series | None = key(
        "Price that the plant receives for activated upward energy, in EUR/MWh.", default=None
    )
    activation_down_eur_mwh: Series | None = key(
        "Price that the plant pays for activated downward energy, in EUR/MWh.", default=None
    )

    def __attrs_post_init__(self) -> None:
        if self.max_band_kw is not None and self.min_bid_kw > self.max_band_kw:
            raise InputError(f"min_bid_kw: {self.min_bid_kw:g} is above max_band_kw; lower it")
        for side in ("up", "down"):
            one_of(self, f"{side}_eur_mw_h", f"{side}_eur_mw_quarter")
            all_or_none(self, f"activation_{side}", f"activation_{side}_eur_mwh")

    def offer(self) -> ReserveOffer:
        return ReserveOffer(
            _eur_mw_h(self.up_eur_mw_h, self.up_eur_mw_quarter),
            _eur_mw_h(self.down_eur_mw_h, self.down_eur_mw_quarter),
            self.duration_h,
            self.min_bid_kw,
            self.one_direction,
            math.inf if self.max_band_kw is None else self.max_band_kw,
            self.penalty_factor,
            self.from_schedule,
        )

    def activation(self, nothing: Array) -> Activation | None:
        given = [self.activation_up, self.activation_down]
        given += [self.activation_up_eur_mwh, self.activation_down_eur_mwh]
        if all(values is None for values in given):
            return None
        return Activation(*(nothing if values is None else values for values in given))


def _eur_mw_h(hourly: Series, quarterly: Series) -> Series:
    return 4 * quarterly if hourly is None else hourly


@attrs.frozen(kw_only=True)
class Rental:
    """A third party's offer to rent storage capacity."""

    name: str = key("Name of the offer in the ledger.")
    capacity_kwh: Series = key("Usable storage capacity requested, in kWh.", ge=0)
    price_eur_mwh_h: Series = key("Rent, in EUR per MWh of capacity and hour.", ge=0)


@attrs.frozen(kw_only=True)
class Market(_Traded, Component):
    """The power market, which settles the metered energy and fills a bidder's orders."""

    role = Role.MARKET
    day_ahead_eur_mwh: Series = key("Day-ahead price, in EUR/MWh.")
    import_fee_eur_mwh: Series = key("Fee on metered imports, in EUR/MWh.", default=0.0)
    export_fee_eur_mwh: Series = key(
        "Fee on metered exports, in EUR/MWh. A feed-in premium is a negative fee.", default=0.0
    )
    imbalance_eur_mwh: Series | None = key(
        "Single imbalance price for both directions, in EUR/MWh.", default=None
    )
    imbalance_short_eur_mwh: Series | None = key(
        "Imbalance price paid for a deficit, in EUR/MWh. By default, the day-ahead price.",
        default=None,
    )
    imbalance_long_eur_mwh: Series | None = key(
        "Imbalance price received for a surplus, in EUR/MWh. By default, the day-ahead price.",
        default=None,
    )
    day_ahead_closes: str = key(
        "Day-ahead gate closure on the local clock. The prices are published at this time.",
        default="D-1 12:00",
    )
    forecast_replaces: Literal["all", "unpublished"] = key(
        'Which day-ahead prices a forecast series or "persistence" replaces in plans. A '
        "forecaster replaces only unpublished prices.",
        default="all",
    )
    intraday: tuple[Intraday, ...] = key("Intraday auctions.", default=())
    continuous: Continuous | None = key("Continuous intraday market.", default=None)
    reserve: Reserve | None = key(
        "Reserve capacity (aFRR) that the system operator buys.", default=None
    )
    rentals: tuple[Rental, ...] = key("Offers to rent storage capacity.", default=())
    contracts: tuple[Contract, ...] = key(
        "PPAs, capacity payments and revenue floors, settled on top of the market cash.", default=()
    )
    terms: Terms = derived()

    def prepare(self, context: Context) -> Mapping[str, Any]:
        closes = DayTime.parse("day_ahead_closes", self.day_ahead_closes)
        problems = Problems(self._errors(closes))
        later: dict[str, Any] = {f"intraday[{n}]": item for n, item in enumerate(self.intraday)}
        later |= {"continuous": self.continuous} if self.continuous else {}
        auctions = []
        for where, item in later.items():
            try:
                auctions.append(auction := item.build(context))
                if auction.closes < closes:
                    name = "opens" if item is self.continuous else "closes"
                    raise InputError(f"{name}: must not come before the day-ahead gate closure")
            except InputError as error:
                problems += [f"{where}{'.' if ': ' in e else ': '}{e}" for e in error.args]
        problems.raise_any()
        price, reserve = self.day_ahead_eur_mwh, self.reserve
        both = price if self.imbalance_eur_mwh is None else self.imbalance_eur_mwh
        short, long = self.imbalance_short_eur_mwh, self.imbalance_long_eur_mwh
        times = {"closes": closes, "delivery_from": _MIDNIGHT}
        terms = Terms(
            clock=context.clock,
            day_ahead=self.auction(context, price, name="day_ahead", **times),
            forecast_replaces=self.forecast_replaces,
            import_fee_eur_mwh=self.import_fee_eur_mwh,
            export_fee_eur_mwh=self.export_fee_eur_mwh,
            short_eur_mwh=both if short is None else short,
            long_eur_mwh=both if long is None else long,
            intraday=tuple(auctions),
            reserve=reserve.offer() if reserve else None,
            activation=reserve.activation(np.zeros(len(price))) if reserve else None,
            rentals=tuple(
                RentalOffer(r.name, r.capacity_kwh, r.price_eur_mwh_h) for r in self.rentals
            ),
        )
        return {"terms": terms.with_contracts(self.contracts)}

    def _errors(self, closes: DayTime) -> list[str]:
        errors = []
        if closes > _MIDNIGHT:
            errors.append('day_ahead_closes: is after delivery starts; set a time like "D-1 12:00"')
        if self.outages:
            errors.append("outages: a market cannot have outages; put them on the grid connection")
        two = (self.imbalance_short_eur_mwh, self.imbalance_long_eur_mwh)
        if self.imbalance_eur_mwh is not None and any(price is not None for price in two):
            errors.append("imbalance_eur_mwh: give this one price, or the short and long prices")
        named = [("intraday", a.name) for a in self.intraday]
        named += [("rentals", r.name) for r in self.rentals]
        named += [("contracts", c.name) for c in self.contracts]
        share = sum(contract.export_share for contract in self.contracts)
        if share > 1 + 1e-9:
            errors.append(
                f"contracts: their shares of the export add up to {share:g}, and a contract "
                "without `share` takes the whole export; give each a share, at most 1 in total"
            )
        if sum(contract.kind == "floor" for contract in self.contracts) > 1:
            errors.append("contracts: two floors would both pay for the same shortfall; keep one")
        for where, name in named:
            if name.startswith(_RESERVED_LEDGER_PREFIXES) or [n for _, n in named].count(name) > 1:
                errors.append(f"{where}: the name '{name}' is taken in the ledger; choose another")
        return errors

    def describe(self, state: Any) -> Terms:
        return self.terms
