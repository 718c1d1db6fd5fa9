"""Bidding into the day-ahead, reserve, rental and intraday markets."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from cosim import (
    Array,
    Bus,
    Context,
    Gate,
    InputError,
    Orders,
    Role,
    Tick,
    View,
    answer_call,
    derived,
    follow_schedule,
    keep_to_connection,
    key,
    optimise,
    shift,
)

from .optimising import OptimisingController

Product = Literal["day_ahead", "intraday", "reserve", "rental"]


@attrs.frozen(kw_only=True)
class MultiMarket(OptimisingController):
    """A bidder that plans each day at day-ahead gate closure, and trades changes intraday.

    It is a price taker. Without forecasts it knows the prices of the auction that it bids in, and
    of no later one.
    """

    products: tuple[Product, ...] = key(
        "Products to trade. By default, all that the market offers.", default=None
    )
    members: int = derived()
    steps: int = derived()

    @attrs.define
    class State:
        """The state of the bidder."""

        end_kwh: Array  # by [component, a day's last step]: the stored energy to end that day with
        call_share: Array  # by [component, up or down, step]: a storage's share of the reserve
        gap_eur: float = 0.0  # the most that better plans at the same gates could have added

    def prepare(self, context: Context) -> Mapping[str, Any]:
        products = context.products if self.products is None else self.products
        absent = [product for product in products if product not in context.products]
        if context.products and absent:
            raise InputError(
                f"products: the market offers no {' or '.join(absent)}; add that to the market, "
                "or use multi_market without it"
            )
        roles = set(context.roles.values())
        if context.products and "day_ahead" not in products and roles & {Role.GENERATOR, Role.LOAD}:
            raise InputError('products: a plant with generators or loads needs "day_ahead"')
        if context.products and Role.GRID not in roles:
            raise InputError("a plant that bids needs a grid connection; add one")
        return {"products": products, "members": len(context.roles), "steps": context.clock.steps}

    def start(self) -> State:
        end_kwh = np.full((self.members, self.steps), np.nan)
        return self.State(end_kwh, np.zeros((self.members, 2, self.steps)))

    def decide(self, state: State, bus: Bus, tick: Tick) -> None:
        follow_schedule(bus, tick)
        rest_kw = bus.called_kw
        if rest_kw != 0.0:
            for i in bus.storages:
                own_kw = bus.called_kw * state.call_share[i, int(bus.called_kw < 0.0), tick.index]
                # A trade opposite to the reserve activation may be within the storage's limits only
                # when the two are added up.
                held_back_kw = bus.schedule_kw[i, tick.index] - bus.setpoints_kw[i]
                if held_back_kw * bus.called_kw < 0.0:
                    own_kw, rest_kw = own_kw + held_back_kw, rest_kw + held_back_kw
                rest_kw -= own_kw - shift(bus, range(i, i + 1), own_kw)
            answer_call(bus, rest_kw)
        keep_to_connection(bus, tick)

    def bid(self, state: State, view: View, gate: Gate) -> Orders | None:
        """Return the orders of the best plan for this gate closure, and make it the schedule.

        Each storage ends a day with the energy that it starts with, as the day-ahead plan expects.
        """
        span, is_day_ahead = gate.span, gate.product == "day_ahead"
        if is_day_ahead:
            reserve = gate.reserve if "reserve" in self.products else None
            rentals = gate.rentals if "rental" in self.products else ()
            gate = attrs.evolve(gate, reserve=reserve, rentals=rentals)
        elif gate.product not in self.products or all(map(math.isnan, gate.price_eur_mwh)):
            return None
        targets_kwh = zip(view.names, state.end_kwh[:, gate.day[-1]].tolist(), strict=False)
        plan = optimise(
            view,
            span,
            price_eur_mwh=None if gate.product in self.products else np.nan,
            end_soc="initial" if is_day_ahead else "free",
            end_kwh={name: kwh for name, kwh in targets_kwh if not math.isnan(kwh)},
            gate=gate,
            gap=self.gap,
            time_limit_s=self.time_limit_s,
        )
        plan.follow()
        if is_day_ahead:
            for name, stored_kwh in plan.start_kwh.items():
                state.end_kwh[view.names.index(name), gate.day[-1]] = stored_kwh
        reserves_kw = plan.reserve_kw
        for name, reserve_kw in reserves_kw.items():
            share = reserve_kw / np.maximum(sum(reserves_kw.values()), 1e-300)
            state.call_share[view.names.index(name), :, span.start : span.stop] = share
        state.gap_eur += plan.gap_eur
        return plan.orders


@attrs.frozen(kw_only=True)
class ReserveBidding(MultiMarket):
    """The `multi_market` bidder, limited to day-ahead energy and reserve capacity."""

    products: tuple[Product, ...] = derived()

    def prepare(self, context: Context) -> Mapping[str, Any]:
        offered = tuple(name for name in context.products if name in ("day_ahead", "reserve"))
        if offered == ("day_ahead",):
            context.warn("the market has no reserve, so reserve_bidding trades day-ahead only")
        return MultiMarket.prepare(self, attrs.evolve(context, products=offered))
