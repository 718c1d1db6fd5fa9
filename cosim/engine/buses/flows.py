"""Change the power of a component, of a converter, or of all converters on a route.

A route is a chain of converters between two buses, and a hop is one converter of that chain.
"""

from cosim.base.clock import Array
from cosim.engine.buses.network import NO_BUS, Network
from cosim.model.step import MIN_POWER_TOLERANCE, hold

_FLOW_TOLERANCE = 1e-12  # as a share of the power that flows in the time step
_MAX_TRANSFER_ATTEMPTS = 4


def components_on(network: Network, bus: int, role: int) -> range:
    """Return the numbers of the components that have this role on this bus."""
    place = 4 * bus + role
    return range(network.first_component[place], network.first_component[place + 1])


def routes_to(network: Network, bus: int) -> range:
    """Return the places in `network.routes_to` of the routes that end at a bus, shortest first."""
    return range(network.first_route_to[bus], network.first_route_to[bus + 1])


def hops_of(network: Network, route: int) -> range:
    """Return the numbers of a route's hops, from its start to its end."""
    return range(network.first_hop[route], network.first_hop[route + 1])


def interpolate_curve(
    network: Network, number: int, known: Array, wanted: Array, value: float
) -> float:
    """Return a converter's value of the curve `wanted` where its curve `known` has this value."""
    point, last = network.first_point[number] + 1, network.first_point[number + 1] - 1
    while point < last and known[point] < value:
        point += 1
    low, high = known[point - 1], known[point]
    if value <= low:
        return float(wanted[point - 1])
    if value >= high:
        return float(wanted[point])
    # Start from the point that is nearer to zero, so that a small flow keeps its precision.
    near = point if value < 0.0 else point - 1
    slope = (wanted[point] - wanted[point - 1]) / (high - low)
    return float(wanted[near] + (value - known[near]) * slope)


def surplus_kw(network: Network, bus: int, vent_by_products: bool) -> float:
    """Return the power that a bus has left over, optionally without its by-products."""
    left_kw = network.net_kw[bus]
    if vent_by_products and left_kw > 0.0:
        for number in range(network.first_converter, network.stop_converter):
            if network.by_product_bus[number] == bus:
                left_kw -= network.by_product_kw[number]
    return float(left_kw) if left_kw > network.tolerance_kw else 0.0


def shortage_kw(network: Network, bus: int) -> float:
    """Return the power that a bus lacks."""
    return float(-network.net_kw[bus]) if -network.net_kw[bus] > network.tolerance_kw else 0.0


def set_power(network: Network, number: int, power_kw: float) -> None:
    """Set a component's power, and update its bus. For a converter, use `set_input`."""
    network.net_kw[network.bus_of[number]] += power_kw - network.power_kw[number]
    network.power_kw[number] = power_kw


def set_input(network: Network, number: int, input_kw: float) -> None:
    """Set a converter's input, and update every bus that it touches."""
    inputs_kw = network.point_input_kw
    output_kw = interpolate_curve(network, number, inputs_kw, network.point_output_kw, input_kw)
    set_power(network, number, -input_kw)
    network.net_kw[network.to_bus[number]] += output_kw - network.output_kw[number]
    network.output_kw[number] = output_kw
    if network.by_product_bus[number] != NO_BUS:
        made_kw = interpolate_curve(
            network, number, inputs_kw, network.point_by_product_kw, input_kw
        )
        network.net_kw[network.by_product_bus[number]] += made_kw - network.by_product_kw[number]
        network.by_product_kw[number] = made_kw
        network.changed = True


def recompute_net_power(network: Network) -> None:
    """Recompute each bus's net power from the powers of the components."""
    net_kw, gross_kw = network.net_kw, 0.0
    for bus in range(network.buses):
        net_kw[bus] = 0.0
    for number in range(network.grid + 1):
        power_kw = network.power_kw[number]
        network.output_kw[number] = network.by_product_kw[number] = network.vented_kw[number] = 0.0
        if power_kw != 0.0:
            net_kw[network.bus_of[number]] += power_kw
            if network.to_bus[number] != NO_BUS:
                set_input(network, number, -power_kw)
            gross_kw += abs(power_kw) + abs(network.output_kw[number])
    _set_gross_flow(network, gross_kw)


def _set_gross_flow(network: Network, gross_kw: float) -> None:
    network.gross_kw, network.tolerance_kw = gross_kw, _FLOW_TOLERANCE * gross_kw


def headroom_kw(network: Network, components: range, sign: float) -> float:
    """Return how much more these components can inject (`sign` 1) or absorb (-1)."""
    total_kw = 0.0
    limits_kw = network.high_kw if sign > 0.0 else network.low_kw
    for number in components:
        total_kw += max(sign * (limits_kw[number] - network.power_kw[number]), 0.0)
    return total_kw


def shift_components(network: Network, components: range, change_kw: float) -> float:
    """Change these components' total power by `change_kw`, in order. Return the kW left over."""
    for number in components:
        before_kw = network.power_kw[number]
        after_kw = min(max(before_kw + change_kw, network.low_kw[number]), network.high_kw[number])
        if (after_kw - before_kw) * change_kw > 0.0:
            after_kw = hold(network.offers[number], after_kw)
            set_power(network, number, after_kw)
            change_kw -= after_kw - before_kw
    return change_kw


def draw_from(network: Network, components: range, route: int, wanted_kw: float) -> None:
    """Deliver at most `wanted_kw` at a route's end, from these components at its start."""
    spare_kw = headroom_kw(network, components, 1.0)
    if spare_kw > 0.0:
        taken_kw, _ = transfer(network, route, spare_kw, wanted_kw, force=False)
        refused_kw = shift_components(network, components, taken_kw)
        if refused_kw > network.tolerance_kw and route >= network.buses:
            # A minimum load blocked the change, so the route's first bus now lacks power.
            network.changed = True


def send_to(network: Network, number: int, route: int, spare_kw: float, floor_kw: float) -> None:
    """Send at most `spare_kw` to a component at a route's end, down to its power `floor_kw`."""
    available_kw = network.power_kw[number] - max(floor_kw, network.low_kw[number])
    if spare_kw > 0.0 and available_kw > 0.0:
        short_kw = shortage_kw(network, network.route_to[route])
        _, given_kw = transfer(network, route, spare_kw, available_kw + short_kw, force=False)
        if given_kw > short_kw:
            shift_components(network, range(number, number + 1), short_kw - given_kw)


def route_efficiency(network: Network, route: int) -> float:
    """Return the kW that a route delivers per kW that it takes, or 0 if no power can pass."""
    efficiency = 1.0
    for hop in hops_of(network, route):
        efficiency *= rated_efficiency(network, hop)
    return efficiency


def rated_efficiency(network: Network, hop: int) -> float:
    """Return a hop's efficiency at full load, or at the present load if the hop reduces a flow."""
    number, sign = network.hop_converter[hop], network.hop_sign[hop]
    if turns_down(network, hop):
        return hop_efficiency(sign, -network.power_kw[number], network.output_kw[number])
    point = full_load_point(network, hop)
    return hop_efficiency(sign, network.point_input_kw[point], network.point_output_kw[point])


def turns_down(network: Network, hop: int) -> bool:
    """Return whether a hop leads against a running converter, and so reduces its flow."""
    return bool(network.hop_sign[hop] * network.power_kw[network.hop_converter[hop]] > 0.0)


def full_load_point(network: Network, hop: int) -> int:
    """Return the point of a converter's curve at its limit in the direction of a hop."""
    number = network.hop_converter[hop]
    if network.hop_sign[hop] > 0.0:
        return int(network.first_point[number + 1] - 1)
    return int(network.first_point[number])


def hop_efficiency(sign: float, input_kw: float, output_kw: float) -> float:
    """Return a hop's efficiency at one point of its converter's curve, or 0 if nothing flows."""
    if input_kw == 0.0 or output_kw == 0.0:
        return 0.0
    return output_kw / input_kw if sign > 0.0 else input_kw / output_kw


def transfer(
    network: Network, route: int, spare_kw: float, wanted_kw: float, force: bool
) -> tuple[float, float]:
    """Move power along a route, and return the kW taken at its start and given at its end.

    It takes at most `spare_kw` and gives at most `wanted_kw`. With `force`, a converter starts at
    its minimum load even if that gives more than is wanted.
    """
    first, stop = network.first_hop[route], network.first_hop[route + 1]
    if first == stop:
        return min(spare_kw, wanted_kw), min(spare_kw, wanted_kw)
    for _ in range(_MAX_TRANSFER_ATTEMPTS):
        # Go backwards through the hops, to find how much power the end can use.
        taken_kw = given_kw = wanted_kw
        for hop in range(stop - 1, first - 1, -1):
            taken_kw, delivered_kw = _set_hop_target(
                network, hop, taken_kw, at_end=True, force=force
            )
            if delivered_kw <= network.tolerance_kw:
                return 0.0, 0.0
            if hop == stop - 1:
                given_kw = delivered_kw
        if force and taken_kw > spare_kw:
            return 0.0, 0.0
        all_passes = True
        if not force and (taken_kw > spare_kw or stop - first > 1):
            # Go forwards with the power that there is. A minimum load may block a part of that
            # power.
            given_kw = min(taken_kw, spare_kw)
            for hop in range(first, stop):
                arriving_kw = given_kw
                drawn_kw, given_kw = _set_hop_target(
                    network, hop, arriving_kw, at_end=False, force=force
                )
                if hop == first:
                    taken_kw = drawn_kw
                elif drawn_kw < arriving_kw * (1.0 - 1e-9):
                    all_passes = False
        if given_kw <= network.tolerance_kw:
            break
        if network.has_loops and _closes_a_loop(network, route):
            break
        if all_passes:
            for hop in range(first, stop):
                set_input(network, network.hop_converter[hop], network.hop_goal_kw[hop])
            _set_gross_flow(network, network.gross_kw + taken_kw + given_kw)
            return taken_kw, given_kw
        wanted_kw = given_kw
    return 0.0, 0.0


def _set_hop_target(
    network: Network, hop: int, amount_kw: float, at_end: bool, force: bool
) -> tuple[float, float]:
    """Set a hop's target input so that the flow at its start or end changes by `amount_kw`.

    The target stays within the converter's limits and respects its minimum load.

    Returns:
        How many more kW the hop would take at its start, and give at its end.
    """
    number, sign = network.hop_converter[hop], network.hop_sign[hop]
    now_kw, output_kw = -network.power_kw[number], network.output_kw[number]
    end_kw = -network.low_kw[number] if sign > 0.0 else -network.high_kw[number]
    if sign * (end_kw - now_kw) <= 0.0:
        network.hop_goal_kw[hop] = now_kw
        return 0.0, 0.0
    inputs_kw, outputs_kw = network.point_input_kw, network.point_output_kw
    if at_end == (sign > 0.0):
        goal_kw = interpolate_curve(
            network, number, outputs_kw, inputs_kw, output_kw + sign * amount_kw
        )
    else:
        goal_kw = now_kw + sign * amount_kw
    if sign * (goal_kw - end_kw) > 0.0:
        goal_kw = end_kw
    offer = network.offers[number]
    least_kw = offer.min_absorb_kw if goal_kw > 0.0 else offer.min_inject_kw
    if 0.0 < abs(goal_kw) < least_kw * (1.0 - MIN_POWER_TOLERANCE):
        starting = goal_kw * sign > 0.0
        if starting:
            size_kw = min(least_kw, abs(end_kw)) if force else 0.0
        else:
            size_kw = min(least_kw, abs(now_kw))
        goal_kw = size_kw if goal_kw > 0.0 else -size_kw
    network.hop_goal_kw[hop] = goal_kw
    at_input_kw = sign * (goal_kw - now_kw)
    at_output_kw = sign * (
        interpolate_curve(network, number, inputs_kw, outputs_kw, goal_kw) - output_kw
    )
    return (at_input_kw, at_output_kw) if sign > 0.0 else (at_output_kw, at_input_kw)


def _closes_a_loop(network: Network, route: int) -> bool:
    """Return whether the route would start a converter that feeds the bus that supplies it."""
    for hop in hops_of(network, route):
        number, goal_kw = network.hop_converter[hop], network.hop_goal_kw[hop]
        if goal_kw != 0.0 and goal_kw * network.power_kw[number] >= 0.0:
            tail, head = network.bus_of[number], network.to_bus[number]
            if goal_kw < 0.0:
                tail, head = head, tail
            for place in routes_to(network, tail):
                back = network.routes_to[place]
                if network.route_from[back] == head and _would_run(network, back, route):
                    return True
    return False


def _would_run(network: Network, route: int, changed: int) -> bool:
    """Return whether power would flow all along `route` once `changed` has reached its targets."""
    for hop in hops_of(network, route):
        number = network.hop_converter[hop]
        input_kw = -network.power_kw[number]
        for other in hops_of(network, changed):
            if network.hop_converter[other] == number:
                input_kw = network.hop_goal_kw[other]
        if network.hop_sign[hop] * input_kw <= 0.0:
            return False
    return True
