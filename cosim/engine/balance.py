"""The balance phase: energy is conserved and no limit is broken, whatever a controller requests.

This module holds the rules by which the powers on one bus are reduced until the bus balances. A
plant with one bus calls `balance_single_bus`. On a plant with several buses, `buses.balance`
applies the same rules to each bus in turn, and adds the converters between them.

Components are numbered by role, so a bus's generators, loads and storages are adjacent ranges.
`sign` is 1 for a surplus and -1 for a shortage.
"""

import math
from collections.abc import Sequence
from typing import Any

from cosim.base.clock import Array
from cosim.engine.run import ON_PLAN
from cosim.model.step import Offer, hold

IMBALANCE_TOLERANCE = 1e-13  # as a share of the power that flows in the time step
NO_COMPONENT = -1
# A solver's rounding, which a storage adds up over many time steps, stays below these two.
_PLAN_TOLERANCE_KW = 1e-3
_PLAN_TOLERANCE_SHARE = 1e-3  # of the planned power


def balance_single_bus(
    offers: Sequence[Offer],
    power_kw: Array,
    requested_kw: Array,
    generators: range,
    storages: range,
) -> float:
    """Reduce `power_kw` until the net flow is within the grid limits, and return the import.

    The last offer is that of the grid connection. `requested_kw` is working space.
    """
    count = len(offers) - 1
    for i in range(count):
        requested_kw[i] = power_kw[i]
    grid = offers[count]
    while True:
        for i in range(count):
            power_kw[i] = requested_kw[i]
        limit_charging(offers, power_kw, storages, generation_kw(power_kw, generators))
        export_kw = gross_kw = 0.0
        for i in range(count):
            export_kw += power_kw[i]
            gross_kw += abs(power_kw[i])
        grid_kw = min(max(0.0 - export_kw, grid.lowest_kw), grid.highest_kw)
        sign = 1.0 if export_kw > 0.0 else -1.0
        tolerance_kw = IMBALANCE_TOLERANCE * gross_kw
        excess_kw = abs(export_kw + grid_kw)
        if excess_kw <= tolerance_kw:
            return grid_kw + 0.0
        range_kw = grid.highest_kw - grid.lowest_kw + tolerance_kw
        excess_kw = cut_bus(offers, power_kw, generators, storages, sign, excess_kw, range_kw)
        stopped = NO_COMPONENT
        if abs(excess_kw) > tolerance_kw:
            stopped = component_to_stop(
                offers, power_kw, requested_kw, generators, storages, sign, excess_kw
            )
        if stopped == NO_COMPONENT:
            return min(max(grid_kw - sign * excess_kw, grid.lowest_kw), grid.highest_kw) + 0.0
        # That component stays off, and the others start again from their requests.
        requested_kw[stopped] = 0.0


def cut_bus(
    offers: Sequence[Offer],
    power_kw: Array,
    generators: range,
    storages: range,
    sign: float,
    excess_kw: float,
    trade_range_kw: float,
) -> float:
    """Reduce the powers on a bus to remove a surplus or shortage, and return the kW that remain.

    Storages are reduced first. A surplus then cuts generators, and a shortage cuts loads. The
    result is negative if a component had to stop, and so was reduced by more than was needed.
    """
    excess_kw = cut(offers, power_kw, storages, sign, excess_kw, trade_range_kw)
    if sign > 0.0:
        excess_kw = cut(offers, power_kw, generators, sign, excess_kw, trade_range_kw)
    generators_and_loads = range(generators.start, storages.start)
    return cut(offers, power_kw, generators_and_loads, sign, excess_kw, trade_range_kw)


def cut(
    offers: Sequence[Offer],
    power_kw: Array,
    components: range,
    sign: float,
    excess_kw: float,
    trade_range_kw: float,
) -> float:
    """Reduce these components' power by `excess_kw`, last first, and return the kW that remain.

    A component that would fall below its minimum load stops, if the grid connection and the
    exchanges can make up for that within `trade_range_kw`. Otherwise it goes to its minimum load.
    """
    i = components.stop
    while i > components.start and excess_kw > 0.0:
        i -= 1
        size_kw = sign * power_kw[i]
        if size_kw <= 0.0:
            continue
        kept_kw = abs(hold(offers[i], sign * max(size_kw - excess_kw, 0.0)))
        if kept_kw == 0.0 and size_kw - excess_kw > trade_range_kw:
            minimum_kw = offers[i].min_inject_kw if sign > 0.0 else offers[i].min_absorb_kw
            kept_kw = min(minimum_kw, size_kw)
        power_kw[i] = sign * kept_kw + 0.0
        excess_kw -= size_kw - kept_kw
    return excess_kw


def component_to_stop(
    offers: Sequence[Offer],
    power_kw: Array,
    requested_kw: Array,
    generators: range,
    storages: range,
    sign: float,
    excess_kw: float,
) -> int:
    """Return the component that must stay off after `cut_bus` left `excess_kw`, or `NO_COMPONENT`.

    If minimum loads leave an excess, this is the last component that still adds to it. If the cut
    went too far, it is a generator that has stopped, since a storage may have charged from it.
    """
    stopped = NO_COMPONENT
    if excess_kw > 0.0:
        for i in range(generators.start, storages.stop):
            if sign * power_kw[i] > 0.0:
                stopped = i
    else:
        for i in generators:
            if power_kw[i] == 0.0 and requested_kw[i] > 0.0 and offers[i].min_inject_kw > 0.0:
                stopped = i
    return stopped


def generation_kw(power_kw: Array, generators: range) -> float:
    """Return the power that these generators inject."""
    total_kw = 0.0
    for i in generators:
        total_kw += max(power_kw[i], 0.0)
    return total_kw


def restricted_charging_kw(offers: Sequence[Offer], power_kw: Array, storages: range) -> float:
    """Return the charging power of the storages that may not charge from the grid."""
    total_kw = 0.0
    for i in storages:
        if power_kw[i] < 0.0 and not offers[i].grid_charging:
            total_kw -= power_kw[i]
    return total_kw


def lacks_own_generation(
    offers: Sequence[Offer], power_kw: Array, generators: range, storages: range
) -> bool:
    """Return whether storages that may not charge from the grid take more than is generated."""
    charging_kw = restricted_charging_kw(offers, power_kw, storages)
    return charging_kw > 0.0 and charging_kw > generation_kw(power_kw, generators)


def limit_charging(
    offers: Sequence[Offer], power_kw: Array, storages: range, available_kw: float
) -> None:
    """Share `available_kw` among the storages that may not charge from the grid, in their order."""
    for i in storages:
        if not offers[i].grid_charging and power_kw[i] < 0.0:
            power_kw[i] = hold(offers[i], max(power_kw[i], -max(available_kw, 0.0)))
            available_kw += power_kw[i]


def count_denied(work: Any, offers: Sequence[Offer], asked_kw: Array, power_kw: Array) -> float:
    """Record the energy that the controller requested and did not get.

    Return the electric power that was denied in this time step, in kW.

    Also record the energy by which a set-point overrode the power that a storage would have without
    a controller (`Offer.natural_kw`).
    """
    total_kw = 0.0
    for number in range(len(offers) - 1):
        offer, wanted_kw = offers[number], asked_kw[number]
        if wanted_kw == offer.natural_kw:
            continue
        if work.can_be_overridden[number] and offer.natural_kw != 0.0:
            chosen_kw = power_kw[number] if math.isnan(wanted_kw) else hold(offer, wanted_kw)
            work.overridden_kwh[number] += abs(chosen_kw - offer.natural_kw) * work.hours
        if power_kw[number] == wanted_kw or math.isnan(wanted_kw):
            continue
        if abs(wanted_kw) >= 1e300:  # An infinite set-point requests the whole offer.
            wanted_kw = hold(offer, wanted_kw)
        missed_kw = abs(power_kw[number] - wanted_kw)
        work.denied_kwh[number] += missed_kw * work.hours
        if work.is_electric[number]:
            total_kw += missed_kw
    return total_kw


def record_departures(work: Any, offers: Sequence[Offer], power_kw: Array, index: int) -> None:
    """Note the time step of each first departure, and whether the component's offer caused it.

    A component that has followed its plan so far is in the state that the planner expected. If its
    offer then excludes the planned power, the component's description was wrong, whatever the
    forecasts were.
    """
    for number in range(len(offers)):
        planned_kw = work.planned_kw[number, index]
        difference_kw = abs(power_kw[number] - planned_kw)  # NaN where there is no plan
        if difference_kw > _PLAN_TOLERANCE_KW and work.departure_step[number] == ON_PLAN:
            tolerance_kw = _PLAN_TOLERANCE_KW + _PLAN_TOLERANCE_SHARE * abs(planned_kw)
            if difference_kw > tolerance_kw:
                offered_kw = hold(offers[number], planned_kw)
                work.departure_step[number] = index
                work.refused_plan[number] = abs(offered_kw - planned_kw) > tolerance_kw
