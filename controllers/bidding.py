"""Bidding into the day-ahead, reserve, rental and intraday markets."""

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
    shift,
)
from cosim.planning.ends import warn_of_missed_ends
from cosim.planning.solve import best_plan
from cosim.planning.task import Task, scheduled_export_kw

from .solving import Solving

Product = Literal["day_ahead", "intraday", "reserve", "rental"]
_DUST = 1e-10  # of the largest flow: a smaller trade is rounding


@attrs.frozen(kw_only=True)
class MultiMarket(Solving):
    """Decides each day at the day-ahead gate, then trades the changes at each intraday gate.

    A price taker that knows the prices of the auction it is in, and of no later one.
    """

    products: tuple[Product, ...] = key("default: all that the market offers", default=None)
    members: int = derived()
    steps: int = derived()

    @attrs.define
    class State:
        # For the days that are open: [day's place, number on the bus], and each day's last step.
        end_kwh: Array
        day_stops: Array
        duration_h: Array
        call_share: Array  # [number on the bus, up or down, step]: its share of a band
        missed: Array  # by number on the bus: 1 once it has missed its end level
        gap_eur: float = 0.0  # the most that better plans at those gates could have added

    def prepare(self, context: Context) -> Mapping[str, Any]:
        products = context.products if self.products is None else self.products
        if context.products and (absent := [p for p in products if p not in context.products]):
            raise InputError(
                f"products: the market offers no {' or '.join(absent)}; add that to the market, "
                "or use multi_market without it"
            )
        roles = set(context.roles.values())
        if context.products and "day_ahead" not in products and roles & {Role.GENERATOR, Role.LOAD}:
            raise InputError('products: a plant with generators or loads needs "day_ahead"')
        if context.products and Role.GRID not in roles:
            raise InputError("a plant that bids needs a grid point; add one")
        return {"products": products, "members": len(context.roles), "steps": context.clock.steps}

    def start(self) -> State:
        open_days = 12  # A gate closes at most nine days ahead.
        ends_kwh, stops = np.zeros((open_days, self.members)), np.zeros(open_days)
        shares = np.zeros((self.members, 2, self.steps))
        return self.State(ends_kwh, stops, np.zeros(1), shares, np.zeros(self.members))

    def decide(self, state: State, bus: Bus, tick: Tick) -> None:
        follow_schedule(bus, tick)
        rest_kw = bus.called_kw
        if rest_kw != 0.0:
            for i in bus.storages:
                own_kw = bus.called_kw * state.call_share[i, int(bus.called_kw < 0.0), tick.index]
                # A trade made to offset the call may not fit the storage without that call.
                held_back_kw = bus.schedule_kw[i, tick.index] - bus.setpoints_kw[i]
                if held_back_kw * bus.called_kw < 0.0:
                    own_kw, rest_kw = own_kw + held_back_kw, rest_kw + held_back_kw
                rest_kw -= own_kw - shift(bus, range(i, i + 1), own_kw)
            answer_call(bus, rest_kw)
        keep_to_connection(bus, tick)

    def bid(self, state: State, view: View, gate: Gate) -> Orders | None:
        first = gate.product == "day_ahead"
        traded = gate.product in self.products
        if not first and (not traded or np.isnan(gate.price_eur_mwh).all()):
            return None
        outlook = self._outlook(view, gate.span)
        place = int((state.day_stops if first else state.day_stops != gate.day.stop).argmin())
        if first:
            state.day_stops[place] = gate.day.stop
            state.duration_h[0] = gate.reserve.duration_h if gate.reserve else 0.0
            for number, store in outlook.all_reservoirs.items():
                state.end_kwh[place, number] = store.level_kwh
        task = Task(
            outlook=outlook,
            price_eur_mwh=gate.price_eur_mwh if traded else np.full(len(gate.span), np.nan),
            end_kwh={number: state.end_kwh[place, number] for number in outlook.all_reservoirs},
            day_ahead_eur_mwh=gate.price_eur_mwh if first else view.day_ahead_eur_mwh(gate.span),
            block=gate.block,
            reserve=gate.reserve if "reserve" in self.products else None,
            rentals=gate.rentals if "rental" in self.products else (),
            duration_h=state.duration_h[0],
            gap=self.gap,
            time_limit_s=self.time_limit_s,
        )
        if not first:
            task = _with_commitments(task, view, gate)
        plan = best_plan(task)
        for number, band_kw in plan.bands_kw.items():
            share = band_kw / np.maximum(sum(plan.bands_kw.values()), 1e-300)
            state.call_share[number, :, gate.span.start : gate.span.stop] = share
        plan.schedule(view, task)
        state.gap_eur += plan.gap_eur
        if first:
            warn_of_missed_ends(view, task, plan, state.missed)
        if (task.reserve or task.rentals) and len(outlook.all_reservoirs) > len(outlook.reservoirs):
            view.note("only the storages on the main bus were offered as reserve or for rent")
        flows_kw = np.abs([plan.export_kw, *plan.power_kw.values()])
        largest_kw = np.fmax.reduce(flows_kw, None, initial=1.0)  # It skips NaN.
        return Orders(
            sell_kw=np.where(np.abs(plan.sell_kw) > _DUST * largest_kw, plan.sell_kw, 0.0),
            reserve_up_kw=plan.reserve_up_kw,
            reserve_down_kw=plan.reserve_down_kw,
            rental_shares=plan.rental_shares,
        )


def _with_commitments(task: Task, view: View, gate: Gate) -> Task:
    """What this gate cannot trade of the expected imbalance is left as it is, not fought."""
    held, block = view.commitments(gate.span), gate.block
    if not task.in_blocks and not np.count_nonzero(np.isnan(gate.price_eur_mwh)):
        return attrs.evolve(task, held=held)
    priced = ~np.isnan(np.bincount(block, gate.price_eur_mwh))[block]
    long_kw = scheduled_export_kw(view, task.outlook) - held.position_kw
    ripple_kw = long_kw - (np.bincount(block, long_kw) / np.bincount(block))[block]
    held = held._replace(position_kw=held.position_kw + np.where(priced, 0.0, long_kw))
    return attrs.evolve(task, held=held, ripple_kw=np.where(priced, ripple_kw, 0.0))


@attrs.frozen(kw_only=True)
class ReserveBidding(MultiMarket):
    """`multi_market` limited to day-ahead energy and reserve."""

    products: tuple[Product, ...] = derived()

    def prepare(self, context: Context) -> Mapping[str, Any]:
        offered = tuple(name for name in context.products if name in ("day_ahead", "reserve"))
        if offered == ("day_ahead",):
            context.warn("the market has no reserve, so reserve_bidding trades day-ahead only")
        return MultiMarket.prepare(self, attrs.evolve(context, products=offered))
