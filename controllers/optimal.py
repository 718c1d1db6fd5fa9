"""Dispatch at the optimum."""

import bisect
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from cosim import (
    DAY_S,
    Array,
    Bus,
    Clock,
    Context,
    Controller,
    InputError,
    Problems,
    Tick,
    View,
    derived,
    duration_s,
    key,
)
from cosim.planning.solve import best_plan
from cosim.planning.task import Task

from .solving import Solving, expected_prices


@attrs.frozen(kw_only=True)
class Optimal(Solving):
    """Maximises cash less fees and wear over each window, with free curtailment."""

    horizon: str = key('"all", or how far it looks, such as "2d" or "36h"', default="all")
    replan: str | None = key("how often it plans; default: the horizon", default=None)
    end_soc: Literal["free", "initial"] = key("the level at a window's end", default="free")
    perfect_foresight: bool = key(
        "false: unpublished prices are taken to repeat the last published day", default=True
    )
    windows: Mapping[int, range] = derived()  # by first step
    steps: int = derived()
    members: int = derived()

    @attrs.define
    class State:
        initial_kwh: Array  # by number on the bus
        step_eur: Array
        planned_eur: float = 0.0  # the cash that the plans expected, up to now
        gap_eur: float = 0.0  # the most that better plans for those windows could have added

    def prepare(self, context: Context) -> Mapping[str, Any]:
        problems, lengths_s = Problems(), []
        for name, text in (("horizon", self.horizon), ("replan", self.replan or self.horizon)):
            with problems.at(name):
                lengths_s.append(None if text == "all" else duration_s(text))
                if (lengths_s[-1] or 0) % context.clock.step_s:
                    raise InputError(f'"{text}" is not a whole number of steps')
            problems.raise_any()
        horizon_s, replan_s = lengths_s
        if horizon_s is not None and (replan_s is None or replan_s > horizon_s):
            raise InputError(f'replan: must not be longer than the horizon, "{self.horizon}"')
        windows = context.cached(_windows, horizon_s, replan_s)
        return {"windows": windows, "steps": context.clock.steps, "members": len(context.roles)}

    def start(self) -> State:
        return self.State(np.zeros(self.members), np.zeros(self.steps))

    def wakes(self, view: View) -> Iterable[int]:
        return self.windows

    def plan(self, state: State, view: View) -> None:
        span = self.windows[view.index]
        outlook, prices = view.outlook(span), expected_prices(view, span)
        if view.index == 0:
            for number, store in outlook.reservoirs.items():
                state.initial_kwh[number] = store.level_kwh
        cyclic = outlook.reservoirs if self.end_soc == "initial" else ()
        task = Task(
            outlook=outlook,
            price_eur_mwh=prices,
            end_kwh={number: state.initial_kwh[number] for number in cyclic},
            gap=self.gap,
            time_limit_s=self.time_limit_s,
        )
        plan = best_plan(task)
        plan.schedule(view, task)
        state.gap_eur += plan.gap_eur
        state.step_eur[span.start : span.stop] = plan.cash_eur(outlook, prices)

    def decide(self, state: State, bus: Bus, tick: Tick) -> None:
        Controller.decide(self, state, bus, tick)
        state.planned_eur += state.step_eur[tick.index]


def _windows(context: Context, horizon_s: int | None, replan_s: int | None) -> dict[int, range]:
    clock, windows, start = context.clock, {}, 0
    midnights = [day.start for day in clock.days] + [clock.steps]
    while start < clock.steps:
        following = _after(clock, midnights, start, replan_s)
        windows[start] = range(start, max(_after(clock, midnights, start, horizon_s), following))
        start = following
    return windows


def _after(clock: Clock, midnights: list[int], start: int, length_s: int | None) -> int:
    """Whole days end at a local midnight, however many hours they have."""
    if length_s is None:
        return clock.steps
    if length_s % DAY_S:
        return min(start + length_s // clock.step_s, clock.steps)
    day = bisect.bisect_right(midnights, start) - 1
    return midnights[min(day + length_s // DAY_S, len(midnights) - 1)]
