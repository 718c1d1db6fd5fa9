"""Dispatch by ranking prices, with no solver."""

import bisect
import itertools
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from cosim import Array, Controller, Jobs, Outlook, Reservoir, View, key
from cosim.planning.merit import MeritOrder, Side
from cosim.planning.task import CYCLE_EUR_MWH, Task, reach_kw

from .solving import expected_prices


@attrs.frozen(kw_only=True)
class PriceRanked(Controller):
    """Stores what the connection cannot take, tops up in the cheapest steps, sells in the dearest.

    A cycle runs from one day's first generation to the next day's. It is planned at its start, and
    again when the next day's prices are published.
    """

    perfect_foresight: bool = key("true: it sees prices before they are published", default=False)

    def wakes(self, view: View) -> Iterable[int]:
        starts = _cycle_starts(view, range(view.clock.steps))
        return [0, *starts, *(() if self.perfect_foresight else view.publications())]

    def plan(self, state: Any, view: View) -> None:
        days = view.clock.days
        today = bisect.bisect_right(days, view.index, key=lambda day: day.start) - 1
        seen = range(view.index, days[min(today + 1, len(days) - 1)].stop)
        later = [start for start in _cycle_starts(view, seen) if start > view.index]
        span = range(view.index, max(later[0] if later else seen.stop, view.next_wake))
        outlook = view.outlook(span)
        task = Task(outlook=outlook, price_eur_mwh=expected_prices(view, span))
        generation_kw = outlook.total_kw(outlook.generation_kw)
        demand_kw = outlook.total_kw(outlook.demand_kw) - outlook.total_kw(outlook.natural_kw)
        power_kw, job_kw = {}, {}
        for number, jobs in outlook.jobs.items():
            job_kw[number] = _place(jobs, outlook, task.price_eur_mwh, generation_kw - demand_kw)
            power_kw[number] = -jobs.per_step_kw(job_kw[number], len(span))
            demand_kw = demand_kw - power_kw[number]
        for number, store in outlook.reservoirs.items():
            most_kw = np.maximum(*reach_kw(store, outlook.hours))
            order = MeritOrder(task, generation_kw, demand_kw, most_kw)
            buy = order.charging(store.charge_kw, store.grid_charging)
            sell = order.discharging(store.discharge_kw)
            power_kw[number] = _Cycle(store, outlook.hours, len(span)).match(buy, sell)
            own_kw = 0.0 if store.grid_charging else np.maximum(-power_kw[number], 0.0)
            generation_kw = np.maximum(generation_kw - own_kw, 0.0)
            demand_kw = demand_kw - power_kw[number] - own_kw
        idle_kw = np.zeros(len(span))
        plan = MeritOrder(task, generation_kw, demand_kw, idle_kw).plan(power_kw, idle_kw, 0.0)
        plan.job_kw = job_kw
        plan.schedule(view, task)


def _cycle_starts(view: View, span: range) -> list[int]:
    """Each day's first generation within the span, or its start if it has none."""
    outlook = view.outlook(span)
    generating = outlook.total_kw(outlook.generation_kw) > 0
    days, starts = view.clock.days, []
    first = bisect.bisect_right(days, span.start, key=lambda day: day.start) - 1
    for day in days[first : bisect.bisect_left(days, span.stop, key=lambda day: day.start)]:
        start = max(day.start, span.start)
        starts.append(start + int(generating[start - span.start : day.stop - span.start].argmax()))
    return starts


def _place(jobs: Jobs, outlook: Outlook, price_eur_mwh: Array, surplus_kw: Array) -> Array:
    """First a plan that fits the connection; then each job in turn moves to its cheapest steps."""
    power_kw, room_kw = np.zeros(len(jobs.job)), surplus_kw + outlook.import_limit_kw
    buy_eur_mwh = price_eur_mwh + outlook.import_fee_eur_mwh
    cost = np.where(surplus_kw > 0, price_eur_mwh - outlook.export_fee_eur_mwh, buy_eur_mwh)
    owed_kw = jobs.least_kwh / outlook.hours

    def give(entry: int, change_kw: float) -> None:
        power_kw[entry] += change_kw
        owed_kw[jobs.job[entry]] -= change_kw
        room_kw[jobs.step[entry]] -= change_kw

    def fill(entries: Iterable[int]) -> None:
        for entry in entries:
            most_kw = min(jobs.limit_kw[entry], owed_kw[jobs.job[entry]], room_kw[jobs.step[entry]])
            give(entry, max(most_kw, 0.0))

    leaves = np.zeros(len(owed_kw), np.int64)
    np.maximum.at(leaves, jobs.job, jobs.step)
    fill(np.lexsort((leaves[jobs.job], jobs.step)).tolist())
    ranked = np.lexsort((cost[jobs.step], jobs.job)).tolist()
    for _, group in itertools.groupby(ranked, jobs.job.__getitem__):
        for entry in (entries := list(group)):
            give(entry, -power_kw[entry])
        fill(entries)
    return power_kw


class _Cycle:
    """One storage over one cycle. Energies are kWh of level; step -1 is what it starts with."""

    def __init__(self, store: Reservoir, hours: float, steps: int) -> None:
        self._store, self._hours, self._kept = store, hours, store.retained(hours)
        self._usable_kwh = store.max_kwh - store.min_kwh
        self._dust_kwh = 1e-12 * self._usable_kwh
        self._gain_kwh = [0.0] * steps
        self._held_kwh = [0.0] * steps  # at each step's end, for a sale that is already chosen
        self._unsold_kwh = max(store.level_kwh - store.min_kwh, 0.0)

    def match(self, buy: Side, sell: Side) -> Array:
        """The power in each step: the dearest sale takes the cheapest energy that can reach it."""
        store, hours = self._store, self._hours
        into, out = store.charge_efficiency, store.discharge_efficiency
        costs = (buy.eur_mwh + CYCLE_EUR_MWH) / into
        lots = _lots(buy.size_kw * into * hours, costs) + [
            [CYCLE_EUR_MWH / into, -1, self._unsold_kwh]
        ]
        # Of equal costs the latest comes first, so that the storage stays free for longer.
        lots.sort(key=lambda lot: (lot[0], -lot[1]))
        values = (sell.eur_mwh - store.wear_eur_kwh * 1000 - CYCLE_EUR_MWH) * out
        for value, step, wanted_kwh in sorted(
            _lots(sell.size_kw * hours / out, values), reverse=True
        ):
            lots = [lot for lot in lots if lot[2] > self._dust_kwh]
            for lot in lots:
                if lot[0] >= value or wanted_kwh <= self._dust_kwh:
                    break
                if lot[0] < value * self._kept ** max(step - lot[1], 0):
                    wanted_kwh -= self._move(lot, step, wanted_kwh)
        # What no step pays for is kept for the next cycle: first what is there, then what is free.
        for lot in sorted(lots, key=lambda lot: lot[1] >= 0):
            if lot[0] <= CYCLE_EUR_MWH / into:
                self._move(lot, len(self._held_kwh), lot[2])
        gain_kw: Array = np.array(self._gain_kwh) / hours
        return np.where(gain_kw > 0, -gain_kw / into, -gain_kw * out)

    def _move(self, lot: list[Any], sale: int, most_kwh: float) -> float:
        source, held, gain = lot[1], self._held_kwh, self._gain_kwh
        selling = sale < len(gain)
        if source == sale or (source >= 0 and gain[source] < 0) or (selling and gain[sale] > 0):
            return 0.0
        if source < sale:
            between, sign = range(max(source, 0), sale), 1.0
            room_kwh = self._usable_kwh - max(held[between.start : sale], default=0.0)
        else:
            # Only what is stored by then can be sold before the energy that replaces it.
            between, sign = range(sale, source), -1.0
            room_kwh = min(held[sale:source])
        moved_kwh = min(room_kwh, lot[2], most_kwh)
        if moved_kwh <= self._dust_kwh:
            return 0.0
        for step in between:
            held[step] += sign * moved_kwh
        lot[2] -= moved_kwh
        if source >= 0:
            gain[source] += moved_kwh
        if selling:
            gain[sale] -= moved_kwh
        return float(moved_kwh)


def _lots(size_kwh: Array, eur_mwh: Array) -> list[list[Any]]:
    """[price, step, energy] of every segment that has any."""
    there = size_kwh > 0
    parts = (eur_mwh[there].tolist(), np.nonzero(there)[0].tolist(), size_kwh[there].tolist())
    return [list(lot) for lot in zip(*parts, strict=True)]
