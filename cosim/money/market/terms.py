"""The prices, rules and timetable of a market. Controllers see them through gates and views."""

import bisect
import datetime as dt
import re
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Literal, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import HOUR_S, Array, Clock
from cosim.base.errors import InputError
from cosim.data.forecast import Forecast
from cosim.model.orders import Calls, Gate, RentalOffer, ReserveOffer
from cosim.money.account import DAY_AHEAD, INTRADAY, RENTAL, RESERVE
from cosim.money.market.contracts import Contract, ContractSchedule


class DayTime(NamedTuple):
    """A time on the local clock, relative to the delivery day.

    Attributes:
        days: The days after the delivery day. The day before it is -1.
        minutes: The minutes after local midnight.

    >>> cosim.DayTime.parse("closes", "D-1 15:00")
    DayTime(days=-1, minutes=900)
    """

    days: int
    minutes: int

    @classmethod
    def parse(cls, key: str, text: str) -> "DayTime":
        """Return the time that a text such as "D-1 15:00" or "12:00" states.

        Args:
            key: The scenario key to name in an error message.
            text: The time.

        Raises:
            InputError: The text is not such a time.
        """
        found = re.fullmatch(r"\s*(?:D\s*(-\s*\d)?\s+)?([01]?\d|2[0-3]):([0-5]\d)\s*", text, re.I)
        if not found:
            raise InputError(
                f'{key}: "{text}" is not a time; write "D-1 15:00", "D 10:00" or "12:00"'
            )
        return cls(int((found[1] or "0").replace(" ", "")), int(found[2]) * 60 + int(found[3]))

    def on(self, delivery: dt.date, zone: dt.tzinfo) -> int:
        """Return this time for one delivery day, in seconds since 1970 UTC.

        When the clocks change, a repeated hour means its first occurrence, and a skipped hour
        means one hour later.

        Args:
            delivery: The delivery day.
            zone: The local time zone.
        """
        time = dt.time(*divmod(self.minutes, 60))
        date = delivery + dt.timedelta(days=self.days)
        return int(dt.datetime.combine(date, time, zone).timestamp())


def first_step_from(moment_s: int, clock: Clock) -> int:
    """Return the first step that starts at or after a Unix time."""
    return -((clock.start_s - moment_s) // clock.step_s)


@attrs.frozen(eq=False)
class Draw:
    """Random prices for the rounds of a continuous market. Their mean is the auction's price.

    Attributes:
        min_eur_mwh: The lowest price of each step, in EUR/MWh.
        max_eur_mwh: The highest price of each step, in EUR/MWh.
        seed: The seed of the random numbers.

    >>> wide = cosim.Draw(np.full(24, 30.0), np.full(24, 90.0), seed=1)
    """

    min_eur_mwh: Array
    max_eur_mwh: Array
    seed: int


@attrs.frozen(eq=False, kw_only=True)
class Auction:
    """An auction that closes once a day, or in hourly rounds if it has a `lead_s`.

    Attributes:
        name: The auction's name in the ledger.
        closes: The gate closure, or that of the first round.
        delivery_from: The first delivery time. The auction trades the rest of that day.
        price_eur_mwh: The clearing price of each step, in EUR/MWh. NaN means not traded.
        block_s: The length of the product that covers each step, in seconds.
        forecast: What bidders see instead of the price: a series, "persistence" or a forecaster.
        forecast_error_share: The share of the power forecasts' error that remains at the gate.
        lead_s: The time from each round's gate closure to its first delivery, in seconds.
        draw: The bounds of random prices for each round, if any.

    >>> noon = cosim.Auction(
    ...     name="day_ahead", closes=cosim.DayTime(-1, 720), delivery_from=cosim.DayTime(0, 0),
    ...     price_eur_mwh=np.full(24, 50.0), block_s=3600)
    """

    name: str
    closes: DayTime
    delivery_from: DayTime
    price_eur_mwh: Array
    block_s: NDArray[np.int64] | int
    forecast: Forecast = None
    forecast_error_share: float = 1.0
    lead_s: int | None = None
    draw: Draw | None = None


@attrs.frozen(eq=False)
class Activation:
    """The activation of reserve capacity, and the prices of the activated energy.

    Attributes:
        up_share: The share of the upward capacity that is activated in each step, 0 to 1.
        down_share: The share of the downward capacity that is activated in each step, 0 to 1.
        up_eur_mwh: The price that the plant receives for upward energy, in EUR/MWh.
        down_eur_mwh: The price that the plant pays for downward energy, in EUR/MWh.

    >>> a_tenth = np.full(24, 0.1)
    >>> activation = cosim.Activation(a_tenth, a_tenth, np.full(24, 90.0), np.full(24, 20.0))
    """

    up_share: Array
    down_share: Array
    up_eur_mwh: Array
    down_eur_mwh: Array


@attrs.define(eq=False, slots=False)
class GateClosure:
    """One gate closure of an auction.

    Attributes:
        auction: The auction.
        clock: The clock of the simulation.
        closes_s: The time of the gate closure, as Unix time.
        day: The time steps of the delivery day.
        span: The steps of that day that are traded.
    """

    auction: Auction
    clock: Clock
    closes_s: int
    day: range
    span: range

    @property
    def index(self) -> int:
        """The time step before which the gate closes."""
        return max((self.closes_s - self.clock.start_s) // self.clock.step_s, 0)

    @property
    def steps(self) -> slice:
        """The steps of `span`, as a slice."""
        return slice(self.span.start, self.span.stop)

    @cached_property
    def block(self) -> NDArray[np.int64]:
        """The product number of each step, counted from 0."""
        clock, length_s = self.clock, self.auction.block_s
        length_s = length_s[self.steps] if isinstance(length_s, np.ndarray) else length_s
        if not np.count_nonzero(length_s > clock.step_s):
            return np.arange(len(self.span))
        # Products are counted from the local hour, which in some zones is not a whole UTC hour.
        offset = clock.time(self.span.start).utcoffset() or dt.timedelta()
        starts = (clock.edges_s[self.steps] + int(offset.total_seconds()) % HOUR_S) % length_s == 0
        starts[0] = True
        return np.asarray(starts.cumsum() - 1)

    @cached_property
    def price_eur_mwh(self) -> Array:
        """The true clearing price of each step, which may be drawn at random."""
        mean, draw = self.auction.price_eur_mwh[self.steps], self.auction.draw
        if draw is None:
            return mean
        # numpy would split these numbers into the same 32-bit words, but more slowly than it draws.
        seed, day_s = int(draw.seed), self.clock.edges_s.item(self.day.stop)
        words = [seed >> bit for bit in range(0, seed.bit_length() or 1, 32)]
        entropy = np.array([word % 2**32 for word in (*words, self.closes_s, day_s)], np.uint32)
        chances = np.random.Generator(np.random.PCG64(entropy)).random((2, len(mean)))
        side, share = chances.take(self.block, axis=1)
        low, high = draw.min_eur_mwh[self.steps], draw.max_eur_mwh[self.steps]
        # A price is uniform below or above the mean. The odds of each side preserve the mean.
        bound = np.where(side * (high - low) < high - mean, low, high)
        return np.asarray(mean + share * (bound - mean))


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Terms:
    """The description of a market. Arrays hold one value per step of the simulation period.

    Attributes:
        clock: The clock of the simulation.
        day_ahead: The day-ahead auction.
        forecast_replaces: Which day-ahead prices a given forecast replaces in plans.
        import_fee_eur_mwh: The fee on metered imports, in EUR/MWh.
        export_fee_eur_mwh: The fee on metered exports, in EUR/MWh.
        short_eur_mwh: The imbalance price paid for energy sold but not delivered, in EUR/MWh.
        long_eur_mwh: The imbalance price received for energy above the position, in EUR/MWh.
        intraday: The intraday auctions.
        reserve: The prices and rules for reserve capacity, if any is bought.
        activation: The activation of that reserve, if any.
        rentals: The offers to rent storage capacity.

    >>> class NoIntraday(cosim.components.Market):
    ...     def describe(self, state) -> cosim.Terms:
    ...         return attrs.evolve(super().describe(state), intraday=())
    """

    clock: Clock
    day_ahead: Auction
    forecast_replaces: Literal["all", "unpublished"]
    import_fee_eur_mwh: Array
    export_fee_eur_mwh: Array
    short_eur_mwh: Array
    long_eur_mwh: Array
    intraday: tuple[Auction, ...]
    reserve: ReserveOffer | None
    activation: Activation | None
    rentals: tuple[RentalOffer, ...]
    contracts: tuple[ContractSchedule, ...] = ()
    # The prices before the first step, by the auction's name or "reserve_up" and "reserve_down".
    earlier_prices: Mapping[str, Array] = attrs.Factory(dict)

    def with_contracts(self, contracts: Iterable[Contract], first_year: int = 1) -> "Terms":
        """Return a copy of these terms with other contracts.

        Args:
            contracts: The contracts.
            first_year: The project year in which the clock starts, counted from 1.
        """
        schedules = [ContractSchedule.of(each, self.clock, first_year) for each in contracts]
        return attrs.evolve(self, contracts=tuple(schedules))

    def mean_calls(self, stop: int) -> Calls | None:
        """Return, for every step, the mean activation at its hour of the day before step `stop`."""
        activation = self.activation
        if activation is None:
            return None
        hour, up, down = self._hour_of_day, activation.up_share, activation.down_share
        values = [up, down, up * activation.up_eur_mwh, down * activation.down_eur_mwh]
        counts = np.maximum(np.bincount(hour[:stop], minlength=24), 1)
        return Calls(*((np.bincount(hour[:stop], v[:stop], 24) / counts)[hour] for v in values))

    @cached_property
    def _hour_of_day(self) -> NDArray[np.int64]:
        return self.clock.times.hour.to_numpy(np.int64)

    @property
    def auctions(self) -> tuple[Auction, ...]:
        """The day-ahead auction, and then the intraday auctions."""
        return (self.day_ahead, *self.intraday)

    @property
    def products(self) -> tuple[str, ...]:
        """The products on offer, out of "day_ahead", "intraday", "reserve" and "rental"."""
        offered = {INTRADAY: self.intraday, RESERVE: self.reserve, RENTAL: self.rentals}
        return (DAY_AHEAD, *(name for name, offer in offered.items() if offer))

    def sessions(self) -> list[GateClosure]:
        """Return all gate closures in order of time, then of delivery day, then as listed."""
        clock, closures = self.clock, []
        for day in clock.days:
            date, end_s = clock.time(day.start).date(), int(clock.edges_s[day.stop])
            for auction in self.auctions:
                opens_s, lead_s = auction.closes.on(date, clock.zone), auction.lead_s
                rounds = [(opens_s, auction.delivery_from.on(date, clock.zone))]
                if lead_s is not None:
                    rounds = [(s, s + lead_s) for s in range(opens_s, end_s - lead_s, HOUR_S)]
                for closes_s, delivery_s in rounds:
                    if span := range(max(first_step_from(delivery_s, clock), day.start), day.stop):
                        closures.append(GateClosure(auction, clock, closes_s, day, span))
        return sorted(closures, key=lambda closure: closure.closes_s)

    @cached_property
    def published_s(self) -> list[int]:
        """The publication time of each day's day-ahead prices, in seconds since 1970 UTC."""
        clock = self.clock
        dates = (clock.time(day.start).date() for day in clock.days)
        return [self.day_ahead.closes.on(date, clock.zone) for date in dates]

    def published_steps(self, now_s: int) -> int:
        """Return how many steps, from the first, have a published day-ahead price at this time."""
        days = bisect.bisect_right(self.published_s, now_s)
        return self.clock.days[days - 1].stop if days else 0

    def prices_eur_mwh(self, session: GateClosure) -> Array:
        """Return a copy of the true clearing prices of a gate closure."""
        return session.price_eur_mwh.copy()

    def gate(self, session: GateClosure) -> Gate:
        """Return what a bidder sees at a gate closure, with the true prices."""
        steps, is_day_ahead = session.steps, session.auction is self.day_ahead
        reserve, rentals = None, []
        if is_day_ahead:
            for offer in self.rentals:
                profile = (offer.capacity_kwh[steps].copy(), offer.price_eur_mwh_h[steps].copy())
                rentals.append(RentalOffer(offer.name, *profile))
            if (whole := self.reserve) is not None:
                up, down = whole.up_eur_mw_h[steps].copy(), whole.down_eur_mw_h[steps].copy()
                reserve = attrs.evolve(whole, up_eur_mw_h=up, down_eur_mw_h=down)
        return Gate(
            name=session.auction.name,
            product=DAY_AHEAD if is_day_ahead else INTRADAY,
            closes=dt.datetime.fromtimestamp(session.closes_s, self.clock.zone),
            day=session.day,
            span=session.span,
            price_eur_mwh=self.prices_eur_mwh(session),
            block=session.block.copy(),
            reserve=reserve,
            rentals=tuple(rentals),
        )
