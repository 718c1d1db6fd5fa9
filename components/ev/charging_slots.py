"""Map charging sessions to time steps, and share a station's power among flexible cars.

When power is short, cars are served by least laxity first. A car's laxity is its spare time::

    laxity_h = hours until departure - energy still needed (kWh) / charger power (kW)

Source: `least_laxity_first` in ACN-Sim (acnportal/algorithms/sorted_algorithms.py).
"""

import math
from typing import Any

import attrs
import numpy as np

from cosim import HOUR_S, Array, Context, Tick, read_only
from cosim.data.readers.data_types import Ints

from .sessions import Sessions

_ENERGY_TOLERANCE_KWH = 1e-10


@attrs.frozen(kw_only=True, eq=False)
class ChargingSlots:
    """The charging sessions of a run, cut into slots. A slot is one car in one time step.

    Slots are sorted by time step. "Uncontrolled" means that the car follows its charge curve.

    Attributes:
        demand_kw: For each step, the station's uncontrolled demand.
        first_slot: For each step, the index of its first slot. One more entry ends the last step.
        within_kwh: For each car, its uncontrolled energy within the simulation period.
        beyond_kwh: For each car, its uncontrolled energy after the simulation period.
        car: For each slot, the car's number.
        step: For each slot, the time step.
        limit_kw: For each slot, the charger's power times the share of the step that the car stays.
        usual_kwh: For each slot, the car's uncontrolled energy in this step.
        usual_later_kwh: For each slot, the car's uncontrolled energy in all later steps.
        max_later_kwh: For each slot, the most energy that the car could draw in all later steps.
    """

    demand_kw: Array
    first_slot: Ints
    within_kwh: Array
    beyond_kwh: Array
    car: Ints
    step: Ints
    limit_kw: Array
    usual_kwh: Array
    usual_later_kwh: Array
    max_later_kwh: Array


def charging_slots_of(context: Context, sessions: Sessions, charger_kw: float) -> ChargingSlots:
    """Cut each session into one slot for every time step that it overlaps."""
    clock = context.clock
    start_s, end_s = int(clock.edges_s[0]), int(clock.edges_s[-1])
    plug_s, leave_s = sessions.plug_s.clip(start_s, end_s), sessions.leave_s.clip(start_s, end_s)
    first = (plug_s - start_s) // clock.step_s
    stop = -((start_s - leave_s) // clock.step_s)  # rounded up
    counts, cars = stop - first, np.arange(len(first))
    car = np.repeat(cars, counts)
    step = np.arange(len(car)) + np.repeat(first - (np.cumsum(counts) - counts), counts)
    order = np.argsort(step, kind="stable")
    car, step = car[order], step[order]
    from_s = np.maximum(clock.edges_s[step], plug_s[car])
    to_s = np.minimum(clock.edges_s[step + 1], leave_s[car])
    by_end_kwh, so_far_kwh = sessions.drawn_kwh(cars, end_s), sessions.drawn_kwh(car, to_s)
    usual_kwh = so_far_kwh - sessions.drawn_kwh(car, from_s)
    arrays = {
        "demand_kw": np.bincount(step, usual_kwh, clock.steps) / clock.hours,
        "first_slot": np.searchsorted(step, np.arange(clock.steps + 1)),
        "within_kwh": by_end_kwh - sessions.drawn_kwh(cars, start_s),
        "beyond_kwh": sessions.energy_kwh - by_end_kwh,
        "car": car,
        "step": step,
        "limit_kw": charger_kw * (to_s - from_s) / clock.step_s,
        "usual_kwh": usual_kwh,
        "usual_later_kwh": by_end_kwh[car] - so_far_kwh,
        "max_later_kwh": charger_kw * (leave_s[car] - to_s) / HOUR_S,
    }
    return ChargingSlots(**{name: read_only(values) for name, values in arrays.items()})


def slot_demand_kwh(
    jobs: ChargingSlots, state: Any, slot: int, hours: float
) -> tuple[float, float, float]:
    """Return three energies that a slot's car may draw in this step, in kWh.

    They are the energy that cannot wait, the energy that brings the car back to its charge curve,
    and the most that the car can take.
    """
    owed_kwh = float(state.owed_kwh[jobs.car[slot]])
    most_kwh = min(owed_kwh, float(jobs.limit_kw[slot]) * hours)
    urgent_kwh = min(max(owed_kwh - float(jobs.max_later_kwh[slot]), 0.0), most_kwh)
    usual_kwh = min(max(owed_kwh - float(jobs.usual_later_kwh[slot]), 0.0), most_kwh)
    return urgent_kwh, usual_kwh, most_kwh


def allocate_energy(jobs: ChargingSlots, state: Any, energy_kwh: float, tick: Tick) -> float:
    """Share one step's energy among the cars. Return the unserved energy of the cars that leave.

    Each car's target is its planned energy or, without a plan, its charge curve. The energy fills
    four tiers in turn: the urgent part of the target, the rest of the target, urgent energy above
    the target, and all that the car can still take.
    """
    first = jobs.first_slot[tick.index]
    count = jobs.first_slot[tick.index + 1] - first
    if count == 0:
        return 0.0
    tiers_kwh = np.empty((4, count))
    for n in range(count):
        urgent_kwh, aim_kwh, most_kwh = slot_demand_kwh(jobs, state, first + n, tick.hours)
        if not math.isnan(state.plan_kw[first + n]):
            aim_kwh = min(max(state.plan_kw[first + n] * tick.hours, 0.0), most_kwh)
        tiers_kwh[0, n] = min(urgent_kwh, aim_kwh)
        tiers_kwh[1, n] = max(aim_kwh - urgent_kwh, 0.0)
        tiers_kwh[2, n] = max(urgent_kwh - aim_kwh, 0.0)
        tiers_kwh[3, n] = most_kwh - max(urgent_kwh, aim_kwh)
    for tier in range(4):
        if energy_kwh > 0.0:
            energy_kwh = _serve_tier(jobs, state, first, tiers_kwh[tier], energy_kwh)
    lost_kwh = 0.0
    for slot in range(first, first + count):
        if jobs.max_later_kwh[slot] == 0.0:
            if state.owed_kwh[jobs.car[slot]] > 10 * _ENERGY_TOLERANCE_KWH:
                lost_kwh += state.owed_kwh[jobs.car[slot]]
            state.owed_kwh[jobs.car[slot]] = 0.0
    return float(lost_kwh)


def _serve_tier(
    jobs: ChargingSlots, state: Any, first: int, asked_kwh: Array, energy_kwh: float
) -> float:
    """Serve one tier of `allocate_energy`, least spare time first. Return the energy left."""
    total_kwh = 0.0
    for n in range(len(asked_kwh)):  # In Python, numpy's sum is slower for a few cars.
        total_kwh += asked_kwh[n]
    enough = total_kwh <= energy_kwh + _ENERGY_TOLERANCE_KWH
    for turn in range(len(asked_kwh)):
        n = turn if enough else _least_laxity_slot(jobs, state, first, asked_kwh)
        given_kwh = asked_kwh[n] if enough else min(asked_kwh[n], energy_kwh)
        car = jobs.car[first + n]
        state.owed_kwh[car] = max(state.owed_kwh[car] - given_kwh, 0.0)
        energy_kwh -= given_kwh
        asked_kwh[n] = 0.0
        if energy_kwh <= 0.0 and not enough:
            break
    return energy_kwh


def _least_laxity_slot(jobs: ChargingSlots, state: Any, first: int, asked_kwh: Array) -> int:
    """Return the position of the car with the least spare time, of those that still need energy.

    All chargers have the same power, so spare energy gives the same order as spare time.
    """
    best, least_kwh = 0, math.inf
    for n in range(len(asked_kwh)):
        spare_kwh = jobs.max_later_kwh[first + n] - state.owed_kwh[jobs.car[first + n]]
        if asked_kwh[n] > 0.0 and spare_kwh < least_kwh:
            best, least_kwh = n, spare_kwh
    return best
