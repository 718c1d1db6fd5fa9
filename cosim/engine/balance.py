"""The balance phase: whatever a controller asks, energy is conserved and no limit is broken."""

import math
from collections.abc import Sequence
from typing import Any

from cosim.base.clock import Array
from cosim.model.step import Offer, hold

ROUNDING = 1e-14  # of the power that flows


def balance(
    offers: Sequence[Offer], power_kw: Array, held_kw: Array, generators: range, storages: range
) -> float:
    """Cut `power_kw` until the grid can take the rest, and return that. `held_kw` is scratch."""
    count = len(offers) - 1
    for i in range(count):
        held_kw[i] = power_kw[i]
    grid = offers[count]
    room_kw = grid.highest_kw - grid.lowest_kw
    while True:
        export_kw = gross_kw = 0.0
        for i in range(count):
            power_kw[i] = held_kw[i]
        _keep_to_own_generation(offers, power_kw, generators, storages)
        for i in range(count):
            export_kw += power_kw[i]
            gross_kw += abs(power_kw[i])
        grid_kw = min(max(0.0 - export_kw, grid.lowest_kw), grid.highest_kw)
        sign = 1.0 if export_kw > 0.0 else -1.0
        rounding_kw = ROUNDING * gross_kw
        rest_kw = abs(export_kw + grid_kw)
        if rest_kw <= rounding_kw:
            return grid_kw + 0.0
        rest_kw = _cut(offers, power_kw, storages, sign, rest_kw, room_kw)
        if sign > 0.0:
            rest_kw = _cut(offers, power_kw, generators, sign, rest_kw, room_kw)
        rest_kw = _cut(offers, power_kw, range(storages.start), sign, rest_kw, room_kw)
        # Minimum levels can leave a rest, or stop the generator that a storage was charging from.
        stuck = -1
        if rest_kw > rounding_kw:
            stuck = count - 1
            while stuck > 0 and sign * power_kw[stuck] <= 0.0:
                stuck -= 1
        elif rest_kw < -rounding_kw:
            for i in generators:
                if power_kw[i] == 0.0 and held_kw[i] > 0.0 and offers[i].min_inject_kw > 0.0:
                    stuck = i
        if stuck < 0:
            return min(max(grid_kw - sign * rest_kw, grid.lowest_kw), grid.highest_kw) + 0.0
        held_kw[stuck] = 0.0  # It stays off, and the others get a new try.


def lacks_own_generation(
    offers: Sequence[Offer], power_kw: Array, generators: range, storages: range
) -> bool:
    """Whether storages that may not charge from the grid take more than is generated."""
    taken_kw = 0.0
    for i in storages:
        if power_kw[i] < 0.0 and not offers[i].grid_charging:
            taken_kw -= power_kw[i]
    if taken_kw > 0.0:
        for i in generators:
            taken_kw -= max(power_kw[i], 0.0)
    return taken_kw > 0.0


def _keep_to_own_generation(
    offers: Sequence[Offer], power_kw: Array, generators: range, storages: range
) -> None:
    spare_kw = 0.0
    for i in generators:
        spare_kw += max(power_kw[i], 0.0)
    for i in storages:
        if not offers[i].grid_charging and power_kw[i] < 0.0:
            power_kw[i] = hold(offers[i], max(power_kw[i], -max(spare_kw, 0.0)))
            spare_kw += power_kw[i]


def _cut(
    offers: Sequence[Offer],
    power_kw: Array,
    members: range,
    sign: float,
    excess_kw: float,
    room_kw: float,
) -> float:
    """Take `excess_kw` off flows in direction `sign`, last listed first; return the rest."""
    i = members.stop
    while i > members.start and excess_kw > 0.0:
        i -= 1
        size_kw = sign * power_kw[i]
        if size_kw <= 0.0:
            continue
        kept_kw = abs(hold(offers[i], sign * max(size_kw - excess_kw, 0.0)))
        if kept_kw == 0.0 and size_kw - excess_kw > room_kw:
            # Stopping it would overshoot the grid's other limit, so it goes to its minimum.
            least_kw = offers[i].min_inject_kw if sign > 0.0 else offers[i].min_absorb_kw
            kept_kw = min(least_kw, size_kw)
        power_kw[i] = sign * kept_kw + 0.0
        excess_kw -= size_kw - kept_kw
    return excess_kw


def deny(work: Any, offers: Sequence[Offer], asked_kw: Array, power_kw: Array) -> float:
    """Count what was asked for and not given; returns the electric part of it in kW.

    Also count where a storage is kept from its natural power.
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
        if abs(wanted_kw) >= 1e300:  # An infinite set-point asks for all there is.
            wanted_kw = hold(offer, wanted_kw)
        missed_kw = abs(power_kw[number] - wanted_kw)
        work.denied_kwh[number] += missed_kw * work.hours
        if work.is_electric[number]:
            total_kw += missed_kw
    return total_kw
