"""Plan one storage by keeping a list of energy lots, sorted by price.

A lot is an amount of energy that the storage can buy or sell at one price. The algorithm goes
forward in time. It first assumes that the storage sells all that it can and buys nothing. Each way
to store more energy is a lot: a sale that is given up, or a purchase. When the stored energy would
fall below its minimum, the cheapest lots are taken. When all lots together would overfill the
storage, the most expensive ones are dropped.

The code uses only loops over arrays, so it runs both in Python and under numba. The energies and
prices of lots refer to the energy inside the storage, not at the bus.
"""

from typing import NamedTuple

from cosim.planning import merit_order
from cosim.planning.merit_order import BusSupply
from cosim.planning.piecewise import Flat, Table
from cosim.planning.problem import CYCLE_TIE_BREAK_EUR_MWH, STORED_TIE_BREAK_EUR_MWH

# The rows of `series`. CHARGE and DISCHARGE are power limits, and REACH is the larger one. OFFTAKE
# is the energy that an offtaker draws. The storage must not discharge below the energy KEEP, and
# must reach the energy FLOOR at any price. The kernel writes the change of stored energy into GAIN,
# and the planned discharge that turned out to be impossible into CUT.
CHARGE, DISCHARGE, REACH, OFFTAKE, OFFTAKE_PRICE, KEEP, FLOOR, GAIN, CUT, SERIES_ROWS = range(10)
SIZE, PRICE = range(2)  # the rows of `lots`; each step runs from most discharging to most charging
Lots = tuple[Flat, Flat, Flat]  # the energy, price and step of each listed lot, cheapest first


class RankedStorage(NamedTuple):
    """The parameters of the storage that is being planned."""

    level_kwh: float
    top_kwh: float
    tolerance_kwh: float
    kept: float  # the share of the stored energy that self-discharge leaves after one step
    charge_efficiency: float
    discharge_efficiency: float
    wear_eur_mwh: float
    hours: float


def take(
    bus: BusSupply,
    numbers: tuple[float, ...],
    grid_charging: bool,
    again: bool,
    series: Table,
    lots: Table,
    work_buffer: Table,
    plan: Table,
) -> None:
    """Plan the storage, and write the bus's powers into `plan`.

    `lots` must hold zeros. With `again`, it instead holds the lots of an earlier call, of which the
    caller may have removed some.
    """
    store, gain, offtake = RankedStorage(*numbers), series[GAIN], series[OFFTAKE]
    if not again:
        for step in range(len(gain)):
            series[REACH][step] = max(series[CHARGE][step], series[DISCHARGE][step])
        merit_order.offers(bus, series[REACH], series, grid_charging, lots[SIZE], lots[PRICE])
        _convert_to_stored_energy(store, len(lots[SIZE]) // len(gain), lots[SIZE], lots[PRICE])
    _rank(store, series, lots[SIZE], lots[PRICE], (work_buffer[0], work_buffer[1], work_buffer[2]))
    level = store.level_kwh
    for step in range(len(gain)):
        # Self-discharge, and an offtake that cannot wait, limit what is possible.
        level *= store.kept
        possible = max(gain[step], min(series[KEEP][step] - level, 0.0))
        series[CUT][step] = possible - gain[step]
        gained = gain[step] = min(possible, max(store.top_kwh + offtake[step] - level, 0.0))
        level = max(level + gained - offtake[step], 0.0)
        at_bus = 1 / store.charge_efficiency if gained > 0.0 else store.discharge_efficiency
        net_kw = 0.0 if abs(gained) < store.tolerance_kwh else gained * at_bus / -store.hours
        plan[merit_order.NET][step] = net_kw
        plan[merit_order.OWN][step] = 0.0 if grid_charging else max(-net_kw, 0.0)
    merit_order.settle(bus, series[REACH], plan)


def _convert_to_stored_energy(store: RankedStorage, width: int, size: Flat, price: Flat) -> None:
    """Convert lots from kW at the bus to stored kWh, and put the charging lots last."""
    into, out = store.charge_efficiency, store.discharge_efficiency
    for start in range(0, len(size), width):
        for place in range(width // 2):
            first, last = start + place, start + width - 1 - place
            bought_kw, paid_eur_mwh = size[first], price[first]
            size[first] = size[last] * (store.hours / out)
            price[first] = (price[last] - (store.wear_eur_mwh + CYCLE_TIE_BREAK_EUR_MWH)) * out
            size[last] = bought_kw * (store.hours * into)
            price[last] = (paid_eur_mwh + CYCLE_TIE_BREAK_EUR_MWH) / into


def _rank(store: RankedStorage, series: Table, size: Flat, price: Flat, lots: Lots) -> None:
    """Find the best change of stored energy in each step, and write it into the row GAIN."""
    energies, prices, origins = lots
    gain, offtake, top, kept = series[GAIN], series[OFFTAKE], store.top_kwh, store.kept
    steps, end_price = len(gain), STORED_TIE_BREAK_EUR_MWH / store.charge_efficiency
    width = len(size) // steps
    first = stop = 0
    low = high = store.level_kwh  # the stored energy with none of the listed lots, and with all
    for step in range(steps):
        low, high = kept * low, kept * high
        for i in range(first, stop if kept < 1.0 else first):
            energies[i] *= kept
            prices[i] /= kept
        least = max(min(series[KEEP][step], low - offtake[step]), series[FLOOR][step])
        gain[step] = 0.0
        for sale in range(step * width, step * width + width // 2):
            gain[step] -= size[sale]
        low += gain[step] - offtake[step]
        high += gain[step]
        listed = stop
        for j in range(step * width, (step + 1) * width):
            if size[j] > 0.0:
                stop = _append(lots, listed, stop, size[j], price[j], step)
                high += size[j]
        if offtake[step] > 0.0:
            stop = _append(lots, stop, stop, offtake[step], series[OFFTAKE_PRICE][step], -1)
        for i in range(listed, stop):
            _sort_in(lots, first, i)
        while first < stop and (low < least or (step == steps - 1 and prices[first] < end_price)):
            cheap = step == steps - 1 and prices[first] < end_price
            taken = min(energies[first], (top if cheap else least) - low)
            if taken <= 0.0:
                break
            if origins[first] >= 0.0:
                origin = int(origins[first])
                gain[origin] += taken / max(kept ** float(step - origin), 1e-300)
            low += taken
            energies[first] -= taken
            if energies[first] > 0.0:
                break
            first += 1
        while first < stop and high > top:
            dropped = min(energies[stop - 1], high - top)
            high -= dropped
            energies[stop - 1] -= dropped
            if energies[stop - 1] > 0.0:
                break
            stop -= 1


def _append(lots: Lots, listed: int, stop: int, energy: float, price: float, origin: int) -> int:
    """Add a lot at the index `stop`, and return the new end of the list.

    The lots of one step begin at `listed`, and can only be taken in order. A lot that is cheaper
    than the one before it, as happens at a negative price, is merged with it at their mean price.
    """
    energies, prices, origins = lots
    while stop > listed and prices[stop - 1] > price:
        stop -= 1
        price = (price * energy + prices[stop] * energies[stop]) / (energy + energies[stop])
        energy += energies[stop]
    energies[stop], prices[stop], origins[stop] = energy, price, origin
    return stop + 1


def _sort_in(lots: Lots, first: int, i: int) -> None:
    """Move lot `i` to its place. At equal prices the latest comes first, so charging is late."""
    energies, prices, origins = lots
    energy, price, origin = energies[i], prices[i], origins[i]
    while i > first and prices[i - 1] >= price:
        energies[i], prices[i], origins[i] = energies[i - 1], prices[i - 1], origins[i - 1]
        i -= 1
    energies[i], prices[i], origins[i] = energy, price, origin
