"""The functions that the step loop calls on a plant with several buses."""

import math

from cosim.engine.balance import NO_COMPONENT
from cosim.engine.buses.balance import balance_buses
from cosim.engine.buses.flows import (
    components_on,
    interpolate_curve,
    recompute_net_power,
    set_power,
)
from cosim.engine.buses.network import GENERATORS, LOADS, NO_BUS, STORAGES, Network
from cosim.engine.buses.rule import buy, discharge, hold_planned_import, serve, share_surpluses
from cosim.model.step import Offer, hold

CURVE_TOLERANCE = 1e-5  # as a share of the converter's largest output


def is_valid_curve(network: Network, number: int) -> bool:
    """Return whether a converter's outputs are finite and rising, with no negative by-product."""
    first, outputs_kw = network.first_point[number], network.point_output_kw
    for point in range(first, network.first_point[number + 1]):
        if not (
            abs(outputs_kw[point]) < math.inf
            and 0.0 <= network.point_by_product_kw[point] < math.inf
        ):
            return False
        if point > first and outputs_kw[point] < outputs_kw[point - 1]:
            return False
    return bool(network.offers[number].highest_kw <= 0.0 or network.point_sign[first] < 0.0)


def is_on_its_curve(network: Network, number: int, output_kw: float) -> bool:
    """Return whether the output that the balance assumed is the one that the converter gives."""
    first, last = network.first_point[number], network.first_point[number + 1] - 1
    range_kw = network.point_output_kw[last] - network.point_output_kw[first]
    return bool(abs(output_kw - network.output_kw[number]) <= CURVE_TOLERANCE * range_kw)


def keep_backup_reserve(network: Network) -> None:
    """Let each storage discharge only as much of its reserve as critical loads or a plan need.

    This applies during a grid outage. A load is critical unless it has a `shed_order`. The other
    loads may still use generation, standby machines, and the stored energy above the reserve. The
    amount is found by a trial of the dispatch rule, in which only the critical loads draw power.
    """
    grid = network.grid
    for number in range(grid + 1):
        offer = network.offers[number]
        network.power_kw[number] = offer.natural_kw
        network.low_kw[number], network.high_kw[number] = offer.lowest_kw, offer.highest_kw
    sheddable_kw = 0.0
    for bus in range(network.buses):
        for number in components_on(network, bus, LOADS):
            if network.sheddable[number]:
                sheddable_kw -= network.power_kw[number]
                network.power_kw[number] = 0.0
    if sheddable_kw <= 0.0:
        return
    for number in network.storages:
        network.power_kw[number] = 0.0
        network.high_kw[number] = min(network.high_kw[number], network.above_reserve_kw[number])
    recompute_net_power(network)
    share_surpluses(network, planned=False)
    discharge(network, save_for_peaks=False)
    buy(network)
    for number in network.storages:
        network.above_reserve_kw[number] = network.high_kw[number]
        network.high_kw[number] = network.offers[number].highest_kw
    discharge(network, save_for_peaks=False)
    for number in network.storages:
        offer = network.offers[number]
        highest_kw = max(network.above_reserve_kw[number], network.power_kw[number])
        highest_kw = max(highest_kw, offer.natural_kw)
        if network.planned_kw[number] > highest_kw:  # False where there is no plan
            highest_kw = min(network.planned_kw[number], offer.highest_kw)
        network.offers[number] = Offer(offer.lowest_kw, highest_kw, *offer[2:])


def dispatch(network: Network, import_ceiling_kw: float) -> None:
    """Give each component a starting power, and then apply the dispatch rule.

    The starting power is the set-point, the planned power, or else `Offer.natural_kw`.
    """
    grid, planned = network.grid, False
    for number in range(network.first_converter, network.stop_converter):
        planned = planned or not math.isnan(network.planned_kw[number])
        network.heat_led_input_kw[number] = 0.0
    for number in range(grid):
        _set_starting_power(network, number, planned)
    offer, target_kw = network.offers[grid], network.asked_kw[grid]
    target_kw = 0.0 if math.isnan(target_kw) else min(target_kw, offer.highest_kw)
    import_limit_kw = target_kw if network.shaves_peaks and not planned else 0.0
    network.power_kw[grid] = 0.0
    network.low_kw[grid], network.high_kw[grid] = offer.lowest_kw, offer.highest_kw
    if 0.0 < target_kw < math.inf and not network.shaves_peaks:
        network.power_kw[grid] = network.low_kw[grid] = target_kw
    recompute_net_power(network)
    serve(network, -target_kw, import_limit_kw, planned)
    if planned:
        hold_planned_import(network, import_ceiling_kw)


def _set_starting_power(network: Network, number: int, planned: bool) -> None:
    """Set a component's power, and the range in which the rule may move it."""
    offer = network.offers[number]
    low_kw, high_kw = offer.lowest_kw, offer.highest_kw
    is_converter = network.to_bus[number] != NO_BUS
    if network.insists[number] and offer.natural_kw < 0.0:
        high_kw = offer.natural_kw
    elif network.insists[number] and offer.natural_kw > 0.0 and is_converter:
        low_kw = offer.natural_kw
    power_kw, fixed = network.asked_kw[number], True
    # A plan without converters may curtail generation on main that the other buses could use.
    if math.isnan(power_kw) and (planned or number not in components_on(network, 0, GENERATORS)):
        power_kw, fixed = network.planned_kw[number], not planned
    if math.isnan(power_kw):
        power_kw, fixed = offer.natural_kw, False
    if power_kw != 0.0 or low_kw > 0.0 or high_kw < 0.0:
        power_kw = hold(offer, min(max(power_kw, low_kw), high_kw))
    network.power_kw[number], network.reported[number] = power_kw, False
    network.low_kw[number] = power_kw if fixed else low_kw
    network.high_kw[number] = power_kw if fixed else high_kw


def prepare_main_bus(network: Network) -> None:
    """Fill the offers that the controller's `decide` sees.

    These are the main bus's components, one combined offer for the rest of the plant, and the grid
    connection.
    """
    offers, setpoints_kw = network.main_offers, network.main_setpoints_kw
    count = components_on(network, 0, STORAGES).stop
    rest_kw = network.net_kw[0] - network.power_kw[network.grid]
    for number in range(count):
        offers[number] = network.offers[number]
        asked = not math.isnan(network.asked_kw[number])
        setpoints_kw[number] = network.power_kw[number] if asked else offers[number].natural_kw
        rest_kw -= network.power_kw[number]
    if abs(rest_kw) <= 1e-12 * network.gross_kw:
        rest_kw = 0.0
    offers[count] = Offer(min(rest_kw, 0.0), max(rest_kw, 0.0), rest_kw)
    setpoints_kw[count] = rest_kw
    offers[count + 1] = network.offers[network.grid]


def apply_main_setpoints(network: Network) -> int:
    """Apply the set-points of `decide`. Return a component set to NaN, or `NO_COMPONENT`."""
    for number in range(components_on(network, 0, STORAGES).stop):
        if math.isnan(network.asked_kw[number]):
            asked_kw, offer = float(network.main_setpoints_kw[number]), network.offers[number]
            if math.isnan(asked_kw):
                return number
            if network.insists[number] and offer.natural_kw < 0.0:
                asked_kw = min(asked_kw, offer.natural_kw)
            network.asked_kw[number] = asked_kw
            set_power(network, number, hold(offer, asked_kw))
    return NO_COMPONENT


def accept_reported_power(network: Network, number: int, reached_kw: float) -> bool:
    """Fix a component at the power that it reached, and balance again. Return False on failure."""
    network.reported[number] = True
    network.low_kw[number] = network.high_kw[number] = reached_kw
    if reached_kw == network.power_kw[number]:
        return True
    if network.to_bus[number] != NO_BUS:
        inputs_kw = network.point_input_kw
        nearest_input_kw = interpolate_curve(network, number, inputs_kw, inputs_kw, -reached_kw)
        if abs(nearest_input_kw + reached_kw) > 1e-6:
            return False
    network.power_kw[number] = reached_kw
    recompute_net_power(network)
    serve(network, export_kw=0.0, import_limit_kw=0.0, planned=True)
    return balance_buses(network)
