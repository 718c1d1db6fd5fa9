"""The dispatch rule for several buses, which serves the loads and finds a use for each surplus.

A shortage is served from surpluses, storages, purchases and standby machines, in that order. A
surplus replaces purchases and discharge, then charges storages, and is then sold.

Purchases and sales follow the merit order of the trade options. Each option is priced per MWh at
the bus that it serves. The price counts the trader's price, the losses and the variable O&M of
every converter on the route, and the value of a by-product.
"""

import math

from cosim.engine.buses.flows import (
    components_on,
    draw_from,
    full_load_point,
    headroom_kw,
    hops_of,
    interpolate_curve,
    rated_efficiency,
    route_efficiency,
    routes_to,
    send_to,
    set_power,
    shift_components,
    shortage_kw,
    surplus_kw,
    transfer,
    turns_down,
)
from cosim.engine.buses.network import EXCHANGES, GENERATORS, LOADS, NO_BUS, STORAGES, Network
from cosim.model.step import hold

_MAX_ROUNDS = 10
# As a share of the step's flows. A smaller shortage is a solver's rounding, and starts no machine.
_START_THRESHOLD = 1e-6
_BUYING, _SELLING = 1.0, -1.0  # the sign of the trader's change in power
_NO_OTHER_SOURCE_EUR_MWH = 1e9  # the value of a by-product that nothing else could supply
_NO_OPTION = -1


def serve(network: Network, export_kw: float, import_limit_kw: float, planned: bool) -> None:
    """Apply the rule, starting from the current powers.

    Args:
        network: The plant, whose powers are changed.
        export_kw: If above zero, the export that storages discharge to reach.
        import_limit_kw: If above zero, the import above which storages discharge, and below which
            they charge (peak shaving).
        planned: Whether the powers come from a plan. The grid connection and the exchanges then
            absorb forecast errors first, and storages leave their schedule last.
    """
    shaves_peaks = import_limit_kw > 0.0
    if planned:
        shift_components(network, range(network.grid, network.grid + 1), -network.net_kw[0])
    for round_number in range(_MAX_ROUNDS):
        network.changed = False
        if _is_unbalanced(network, -1.0):
            if _is_unbalanced(network, 1.0):
                share_surpluses(network, planned)
            if planned:
                buy(network)
            discharge(network, save_for_peaks=shaves_peaks)
        if export_kw > 0.0:
            _lower_grid_power(network, -export_kw)
        buy(network)
        if _is_unbalanced(network, -1.0):
            if shaves_peaks:
                discharge(network, save_for_peaks=False)
            _start_standby(network)
            # A by-product is the last resort, so the direct routes get one more round first.
            if round_number > 0 or not network.changed:
                _start_for_by_products(network)
        if _is_unbalanced(network, 1.0):
            _place_surpluses(network, planned)
        if shaves_peaks:
            _lower_grid_power(network, import_limit_kw)
            _charge_from_grid(network, import_limit_kw)
        if not network.changed:
            break


def _is_unbalanced(network: Network, sign: float) -> bool:
    """Return whether any bus has a surplus (`sign` 1) or a shortage (-1)."""
    for bus in range(network.buses):  # noqa: SIM110  (numba takes no generator)
        if sign * network.net_kw[bus] > network.tolerance_kw:
            return True
    return False


def share_surpluses(network: Network, planned: bool) -> None:
    """Carry surpluses to the buses that are short, along the shortest routes first."""
    for route in range(network.buses, len(network.route_from)):
        short_kw = shortage_kw(network, network.route_to[route])
        if short_kw > 0.0:
            spare_kw = surplus_kw(network, network.route_from[route], planned)
            if spare_kw > 0.0:
                transfer(network, route, spare_kw, short_kw, force=False)


def discharge(network: Network, save_for_peaks: bool) -> None:
    """Cover shortages from the nearest storages.

    With `save_for_peaks`, the storages that can reach the main bus keep their energy.
    """
    for place in range(len(network.discharge_route)):
        storage, route = network.discharge_storage[place], network.discharge_route[place]
        if network.power_kw[storage] >= network.high_kw[storage]:
            continue
        source, short_kw = network.route_from[route], shortage_kw(network, network.route_to[route])
        if short_kw > 0.0 and not (save_for_peaks and network.feeds_main[source]):
            draw_from(network, components_on(network, source, STORAGES), route, short_kw)


def _lower_grid_power(network: Network, target_kw: float) -> None:
    """Bring the grid's power down to a target, from surpluses first and then from storages."""
    grid = network.grid
    for place in routes_to(network, 0):
        route = network.routes_to[place]
        spare_kw = surplus_kw(network, network.route_from[route], vent_by_products=False)
        send_to(network, grid, route, spare_kw, target_kw)
    for place in range(len(network.discharge_route)):
        storage, route = network.discharge_storage[place], network.discharge_route[place]
        if network.route_to[route] != 0 or network.power_kw[storage] >= network.high_kw[storage]:
            continue
        wanted_kw = network.power_kw[grid] - max(target_kw, network.low_kw[grid])
        if wanted_kw > network.tolerance_kw:
            storages = components_on(network, network.route_from[route], STORAGES)
            draw_from(network, storages, route, wanted_kw)
            send_to(network, grid, 0, surplus_kw(network, 0, vent_by_products=False), target_kw)


def hold_planned_import(network: Network, ceiling_kw: float) -> None:
    """Correct the import for forecast errors, with any storage that can reach the main bus.

    Storages stop charging above the import ceiling. Under a controller that shaves peaks they also
    discharge to hold the ceiling, and store an export that the plan did not intend.
    """
    grid = network.grid
    if network.shaves_peaks:
        _lower_grid_power(network, ceiling_kw)
        if network.planned_kw[grid] > -network.tolerance_kw:
            _charge_from_grid(network, 0.0)
        return
    for place in range(len(network.discharge_route)):
        storage, route = network.discharge_storage[place], network.discharge_route[place]
        over_kw, high_kw = network.power_kw[grid] - ceiling_kw, network.high_kw[storage]
        if network.route_to[route] == 0 and min(over_kw, -network.power_kw[storage]) > 1e-6:
            network.high_kw[storage] = min(high_kw, 0.0)
            draw_from(network, range(storage, storage + 1), route, over_kw)
            network.high_kw[storage] = high_kw
            send_to(network, grid, 0, surplus_kw(network, 0, vent_by_products=False), ceiling_kw)


def _charge_from_grid(network: Network, import_limit_kw: float) -> None:
    """Charge the storages that can shave peaks, in file order, up to the import limit."""
    grid = network.grid
    for number in network.storages:
        bus = network.bus_of[number]
        for place in routes_to(network, bus):
            route = network.routes_to[place]
            spare_kw = import_limit_kw - network.power_kw[grid]
            from_main = network.route_from[route] == 0
            if from_main and network.feeds_main[bus] and spare_kw > network.tolerance_kw:
                before_kw = network.net_kw[0]
                send_to(network, number, route, spare_kw, -math.inf)
                shift_components(network, range(grid, grid + 1), before_kw - network.net_kw[0])


def _start_standby(network: Network) -> None:
    """Start standby machines for unserved load, even if their minimum load exceeds the shortage.

    The next round deals with the surpluses and shortages that this leaves.
    """
    for route in range(len(network.route_from)):
        short_kw = shortage_kw(network, network.route_to[route])
        if short_kw <= _START_THRESHOLD * network.gross_kw:
            continue
        if route >= network.buses:
            _start_route(network, route, short_kw)
            continue
        for number in components_on(network, network.route_to[route], GENERATORS):
            _raise_generator(network, number)


def _start_route(network: Network, route: int, wanted_kw: float) -> bool:
    """Start a route's converters on any supply at its first bus. Return whether power arrives."""
    source = network.route_from[route]
    spare_kw = surplus_kw(network, source, vent_by_products=False)
    spare_kw += headroom_kw(network, components_on(network, source, GENERATORS), 1.0)
    spare_kw += headroom_kw(network, components_on(network, source, STORAGES), 1.0)
    for trader in network.traders:
        if network.bus_of[trader] == source:
            spare_kw += headroom_kw(network, range(trader, trader + 1), 1.0)
    spare_kw -= shortage_kw(network, source)
    if spare_kw <= network.tolerance_kw:
        return False
    _, given_kw = transfer(network, route, spare_kw, wanted_kw, force=False)
    if given_kw == 0.0:
        _, given_kw = transfer(network, route, spare_kw, wanted_kw, force=True)
    network.changed = network.changed or given_kw > 0.0
    return given_kw > 0.0


def _raise_generator(network: Network, number: int) -> None:
    """Raise a generator by its bus's shortage, and at least to its minimum load."""
    short_kw, offer = shortage_kw(network, network.bus_of[number]), network.offers[number]
    if short_kw > 0.0 and network.power_kw[number] < network.high_kw[number]:
        wanted_kw = max(network.power_kw[number] + short_kw, offer.min_inject_kw)
        set_power(network, number, hold(offer, wanted_kw))


def _start_for_by_products(network: Network) -> None:
    """Run converters for a by-product that has no other source.

    An example is a combined heat and power (CHP) unit that runs to meet the heat demand.
    """
    for route in network.by_product_routes:
        hop = network.first_hop[route + 1] - 1
        number, full_load = network.hop_converter[hop], full_load_point(network, hop)
        short_kw = shortage_kw(network, network.by_product_bus[number])
        most_kw, input_kw = network.point_by_product_kw[full_load], -network.power_kw[number]
        if short_kw <= _START_THRESHOLD * network.gross_kw or most_kw <= 0.0 or input_kw < 0.0:
            continue
        input_kw += short_kw / most_kw * network.point_input_kw[full_load]
        inputs_kw, outputs_kw = network.point_input_kw, network.point_output_kw
        # The main output cannot be vented. Making more than can be used would waste its supply.
        usable_kw = network.output_kw[number] + _room_kw(network, number)
        least_kw = network.offers[number].min_absorb_kw
        if interpolate_curve(network, number, inputs_kw, outputs_kw, least_kw) > usable_kw:
            continue
        # Below the minimum load the curve runs straight to zero, and the start raises the input.
        output_kw = interpolate_curve(network, number, inputs_kw, outputs_kw, input_kw)
        more_kw = min(output_kw, usable_kw) - network.output_kw[number]
        if more_kw > network.tolerance_kw and _start_route(network, route, more_kw):
            # No later round may turn the converter down because its main output is in surplus.
            network.high_kw[number] = network.power_kw[number]
            network.heat_led_input_kw[number] = -network.power_kw[number]


def _room_kw(network: Network, number: int) -> float:
    """Return an upper limit on the further output of a converter that the buses can use."""
    bus = network.to_bus[number]
    room_kw = -surplus_kw(network, bus, vent_by_products=True)
    for route in range(len(network.route_from)):
        target = network.route_to[route]
        efficiency = route_efficiency(network, route) if network.route_from[route] == bus else 0.0
        for hop in hops_of(network, route):
            if network.hop_converter[hop] == number:
                efficiency = 0.0
        if efficiency > 0.0 and target != network.bus_of[number]:
            spare_kw = shortage_kw(network, target)
            for role in (GENERATORS, LOADS, STORAGES, EXCHANGES):
                spare_kw += headroom_kw(network, components_on(network, target, role), -1.0)
            if target == 0:
                spare_kw += headroom_kw(network, range(network.grid, network.grid + 1), -1.0)
            room_kw += spare_kw / efficiency
    return room_kw


def _place_surpluses(network: Network, planned: bool) -> None:
    """Let surpluses replace purchases and discharge, then charge storages, and sell the rest."""
    for place in range(len(network.traders) - 1, -1, -1):
        if network.power_kw[network.traders[place]] > 0.0:
            _offer_surpluses(network, network.traders[place], 0.0, planned)
    if planned:
        sell(network, planned)
    else:
        for place in range(len(network.storages) - 1, -1, -1):
            if network.power_kw[network.storages[place]] > 0.0:
                _offer_surpluses(network, network.storages[place], 0.0, planned)
    for number in network.storages:
        _offer_surpluses(network, number, -math.inf, planned)
    sell(network, planned)


def _offer_surpluses(network: Network, number: int, floor_kw: float, planned: bool) -> None:
    """Offer every bus's surplus to one component, the nearest bus first."""
    for place in routes_to(network, network.bus_of[number]):
        route = network.routes_to[place]
        spare_kw = surplus_kw(network, network.route_from[route], planned)
        if spare_kw > 0.0:
            send_to(network, number, route, spare_kw, floor_kw)


def buy(network: Network) -> None:
    """Cover each bus's shortage from the grid connection and the exchanges, the cheapest first."""
    for bus in range(network.buses):
        if shortage_kw(network, bus) == 0.0:
            continue
        options = _price_options(network, bus, _BUYING)
        while shortage_kw(network, bus) > 0.0:
            option = _pop_cheapest(network, options)
            if option == _NO_OPTION:
                break
            trader = network.option_trader[option]
            wanted_kw = min(-network.net_kw[bus], network.option_limit_kw[option])
            draw_from(network, range(trader, trader + 1), network.option_route[option], wanted_kw)


def sell(network: Network, planned: bool) -> None:
    """Sell each bus's surplus where it earns most. Under a plan, by-products are vented instead."""
    for bus in range(network.buses):
        if surplus_kw(network, bus, planned) == 0.0:
            continue
        options = _price_options(network, bus, _SELLING)
        while surplus_kw(network, bus, planned) > 0.0:
            option = _pop_cheapest(network, options)
            if option == _NO_OPTION:
                break
            trader = network.option_trader[option]
            # A by-product is vented for free, so it is never sold at a negative price.
            vent = planned or network.sell_eur_mwh[trader] < 0.0
            spare_kw = min(surplus_kw(network, bus, vent), network.option_limit_kw[option])
            send_to(network, trader, network.option_route[option], spare_kw, -math.inf)


def _options_of(network: Network, bus: int, direction: float) -> range:
    place = bus if direction == _BUYING else network.buses + bus
    return range(network.first_trade_option[place], network.first_trade_option[place + 1])


def _price_options(network: Network, bus: int, direction: float) -> range:
    """Set the cost and the limit of each of a bus's trade options, and return their numbers."""
    options = _options_of(network, bus, direction)
    for option in options:
        cost_eur_mwh, limit_kw = _cost_eur_mwh(network, option, direction), math.inf
        if network.option_credits_by_product[option] and cost_eur_mwh < math.inf:
            route = network.option_route[option]
            credit_eur_mwh, limit_kw = _by_product_credit(network, route, direction)
            cost_eur_mwh = cost_eur_mwh - credit_eur_mwh if credit_eur_mwh > 0.0 else math.inf
        # The rule exports at any price, but it runs no converter to sell to an exchange at a loss.
        to_exchange = direction == _SELLING and network.option_trader[option] != network.grid
        if to_exchange and network.option_route[option] >= network.buses and cost_eur_mwh > 0.0:
            cost_eur_mwh = math.inf
        network.option_eur_mwh[option] = cost_eur_mwh
        network.option_limit_kw[option] = limit_kw
    return options


def _cost_eur_mwh(network: Network, option: int, direction: float) -> float:
    """Return an option's cost in EUR/MWh at the bus that it serves, or infinity if unavailable.

    The cost of a sale is negative if the sale earns money.
    """
    trader, route = network.option_trader[option], network.option_route[option]
    if headroom_kw(network, range(trader, trader + 1), direction) <= 0.0:
        return math.inf
    cost_eur_mwh = 0.0  # per MWh that has passed the hops so far
    if direction == _BUYING:
        cost_eur_mwh = network.buy_eur_mwh[trader] + network.opex_eur_mwh[trader]
    for hop in hops_of(network, route):
        efficiency = rated_efficiency(network, hop)
        if efficiency <= 0.0:
            return math.inf
        number = network.hop_converter[hop]
        opex_eur_mwh = network.opex_eur_mwh[number]
        if network.opex_eur_h[number] > 0.0 and network.power_kw[number] == 0.0:
            point = full_load_point(network, hop)
            delivered_kw = max(network.point_output_kw[point], -network.point_input_kw[point])
            opex_eur_mwh += 1000.0 * network.opex_eur_h[number] / delivered_kw
        if turns_down(network, hop):  # The O&M on the converter's output is saved.
            cost_eur_mwh = (cost_eur_mwh - opex_eur_mwh) / efficiency
        else:
            cost_eur_mwh = cost_eur_mwh / efficiency + opex_eur_mwh
    if direction == _SELLING:
        return float(cost_eur_mwh - network.sell_eur_mwh[trader]) * route_efficiency(network, route)
    return cost_eur_mwh


def _by_product_credit(network: Network, route: int, direction: float) -> tuple[float, float]:
    """Return the value of a route's by-product in EUR/MWh, and the kW for which that value holds.

    Both are measured at the bus that the route serves. Of several by-products, the most valuable
    one counts.
    """
    credit_eur_mwh = limit_kw = 0.0
    # The kW that enter the next hop, per kW at the bus that is served.
    flow = 1.0 / route_efficiency(network, route) if direction == _BUYING else 1.0
    for hop in hops_of(network, route):
        bus = network.by_product_bus[network.hop_converter[hop]]
        if bus != NO_BUS and not turns_down(network, hop):
            point = full_load_point(network, hop)
            drawn_kw = max(network.point_input_kw[point], -network.point_output_kw[point])
            share = flow * network.point_by_product_kw[point] / drawn_kw
            value_eur_mwh, usable_kw = _value_on_bus(network, bus)
            if share * value_eur_mwh > credit_eur_mwh:
                credit_eur_mwh, limit_kw = share * value_eur_mwh, usable_kw / share
        flow *= rated_efficiency(network, hop)
    return credit_eur_mwh, limit_kw


def _value_on_bus(network: Network, bus: int) -> tuple[float, float]:
    """Return what more power on a bus is worth in EUR/MWh, and for how many kW that holds.

    It is worth the purchase that it avoids, or else what a trader on that bus pays for it.
    """
    short_kw = shortage_kw(network, bus)
    if short_kw > 0.0:
        value_eur_mwh = _NO_OTHER_SOURCE_EUR_MWH
        for option in _options_of(network, bus, _BUYING):
            value_eur_mwh = min(value_eur_mwh, _cost_eur_mwh(network, option, _BUYING))
        return value_eur_mwh, short_kw
    value_eur_mwh = usable_kw = 0.0
    for trader in network.traders:
        if network.bus_of[trader] != bus:
            continue
        price_eur_mwh = network.sell_eur_mwh[trader]
        available_kw = headroom_kw(network, range(trader, trader + 1), _SELLING)
        if network.power_kw[trader] > 0.0:
            price_eur_mwh = network.buy_eur_mwh[trader] + network.opex_eur_mwh[trader]
            available_kw = min(available_kw, network.power_kw[trader])
        available_kw -= max(network.net_kw[bus], 0.0)
        if available_kw > 0.0 and price_eur_mwh > value_eur_mwh:
            value_eur_mwh, usable_kw = price_eur_mwh, available_kw
    return value_eur_mwh, usable_kw


def _pop_cheapest(network: Network, options: range) -> int:
    """Return the cheapest unused option and mark it as used, or `_NO_OPTION` if none is left."""
    cheapest, lowest_eur_mwh = _NO_OPTION, math.inf
    for option in options:
        if network.option_eur_mwh[option] < lowest_eur_mwh:
            cheapest, lowest_eur_mwh = option, network.option_eur_mwh[option]
    if cheapest != _NO_OPTION:
        network.option_eur_mwh[cheapest] = math.inf
    return cheapest
