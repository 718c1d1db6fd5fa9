"""The checks that a component does what it tells planners: in `describe`, and in its curve."""

import itertools
import math
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.engine.buses.phases import CURVE_TOLERANCE
from cosim.engine.loop import OFFER_TOLERANCE_KW
from cosim.engine.validation import validated_for_window, with_each_array
from cosim.model import descriptions
from cosim.model.buses import Link, Trader
from cosim.model.descriptions import Conversion, Curve, Dispatchable, Flexible, Reservoir, Trade
from cosim.model.step import Role
from cosim.scenario.converter_curves import breakpoint_inputs_kw, feasible_input_kw
from cosim.testing.counterexamples import CheckFailed, UnusableCase
from cosim.testing.driver import ComponentDriver, check_state_unchanged, exceeds, fingerprint

_UNLIMITED_KW = 1e100
_BETWEEN = (0.0, 0.1, 0.5, 0.9, 1.0)  # where a curve is tested, as shares of each of its segments
_REMEDY = "make describe agree with offer and step, since planners rely on the description"
_CURVE_REMEDY = (
    "return the output in kW from convert, and not the efficiency. It must have the sign of the "
    "input, never fall as the input rises, and be linear between the inputs in Ports.corners_kw. "
    "A loss at no load needs a minimum load, which is min_absorb_kw"
)


def check_description(driver: ComponentDriver) -> None:
    """Check the last offer and time step against the description that held before them."""
    role, description = driver.model.role, driver.described
    if description is None:
        raise UnusableCase("describe returns None")
    allowed = descriptions.DESCRIPTION_TYPES[role]
    if not isinstance(description, allowed):
        kinds = " or ".join(kind.__name__ for kind in allowed) or "nothing"
        remedy = f"describe a {role.value} as a {kinds}, or return None"
        raise CheckFailed(f"describe returns a {type(description).__name__}", remedy)
    offer, now = driver.offer, _in_step(description, driver.index, driver.clock.steps)
    match now:
        case descriptions.Profile():
            natural_kw = offer.natural_kw if role is Role.GENERATOR else -offer.natural_kw
            _agree("the natural power", natural_kw, now.power_kw)
        case descriptions.Connection():
            _agree("the import limit", offer.highest_kw, now.import_limit_kw)
            _agree("the export limit", -offer.lowest_kw, now.export_limit_kw)
        case Reservoir():
            _reservoir(driver, now)
        case Flexible():
            _flexible(driver, now)
        case Dispatchable():
            _agree("the most that it can give", offer.highest_kw, now.most_kw * _may_run(now))
            if offer.highest_kw > 0 and not now.dumps:
                _agree("the least that it can give", offer.min_inject_kw, now.least_kw)
        case Conversion():
            _conversion(driver)
        case Trade():
            assert isinstance(driver.model, Trader)
            buy_eur_mwh, sell_eur_mwh = driver.model.prices_eur_mwh(driver.state, driver.tick)
            _agree("the most to buy", offer.highest_kw, now.buy_limit_kw)
            _agree("the most to sell", -offer.lowest_kw, now.sell_limit_kw)
            if offer.highest_kw > 0:
                _agree("the price to buy", buy_eur_mwh, now.buy_eur_mwh, unit="EUR/MWh")
            if offer.lowest_kw < 0:
                _agree("the price to sell", sell_eur_mwh, now.sell_eur_mwh, unit="EUR/MWh")


def _in_step(description: Any, index: int, steps: int) -> Any:
    """Return a description as planners validate it, with one step's number for each time series."""
    validated = validated_for_window(description, range(index, index + 1), steps)
    return with_each_array(validated, lambda values: values.item() if values.size == 1 else values)


def _agree(what: str, found: float, *ends: Any, unit: str = "kW") -> None:
    """Check that `found` equals the one described value, or lies between several."""
    if found in ends:  # Infinite limits can only be compared like this.
        return
    outside = exceeds(found, max(ends)) or exceeds(min(ends), found)
    if outside or math.isinf(min(ends)):
        expected = " to ".join(dict.fromkeys(f"{end + 0.0:.9g}" for end in sorted(ends)))
        raise CheckFailed(
            f"{what} is {found + 0.0:.9g} {unit}, but by its description {expected} {unit}", _REMEDY
        )


def _reservoir(driver: ComponentDriver, store: Any) -> None:
    offer, hours = driver.offer, driver.tick.hours
    left_kwh = store.level_kwh * store.retained(hours) + (store.inflow_kw - store.draw_kw) * hours
    absorbed_kw, stored_kw = _points_kw(store.charge_curve, store.charge_efficiency)
    taken_kw, injected_kw = _points_kw(store.discharge_curve, store.discharge_efficiency)
    # An offer may use the stored energy before this step's offtake, or after it.
    levels_kwh = np.array([left_kwh, left_kwh - store.offtake_kw * hours])
    charges_kw = np.interp((store.ceiling_kwh - levels_kwh) / hours, stored_kw, absorbed_kw)
    discharges_kw = np.interp(_spare_kwh(driver, store, levels_kwh) / hours, taken_kw, injected_kw)
    charges_kw = charges_kw.clip(0.0, store.charge_kw)
    discharges_kw = discharges_kw.clip(0.0, store.discharge_kw)
    _one_way("absorb", -offer.lowest_kw, offer.min_absorb_kw, charges_kw, store.min_charge_kw)
    _one_way("inject", offer.highest_kw, offer.min_inject_kw, discharges_kw, store.min_discharge_kw)
    if bool(offer.grid_charging) != bool(store.grid_charging):
        raise CheckFailed("the offer and the description differ in grid_charging", _REMEDY)
    power_kw, after = driver.power_kw, driver.model.describe(driver.state)
    gain_kw = np.interp(-power_kw, absorbed_kw, stored_kw)
    gain_kw -= np.interp(power_kw, injected_kw, taken_kw)
    level_kwh = max(levels_kwh[1] + gain_kw * hours, 0.0)
    if store.can_spill:
        level_kwh = min(level_kwh, store.ceiling_kwh)
    # If the capacity fades in this step, the energy above the new capacity may be lost.
    ends_kwh = (level_kwh, min(level_kwh, after.max_kwh))
    _agree(f"its stored energy after {power_kw:g} kW", after.level_kwh, *ends_kwh, unit="kWh")


def _points_kw(curve: Curve | None, efficiency: float) -> tuple[Array, Array]:
    """Return the inputs and outputs of charging or discharging, from zero to full load."""
    curve = curve or Curve((_UNLIMITED_KW,), (_UNLIMITED_KW * efficiency,))
    return np.array([0.0, *curve.drawn_kw]), np.array([0.0, *curve.delivered_kw])


def _one_way(verb: str, most_kw: float, least_kw: float, ends_kw: Array, minimum_kw: float) -> None:
    """Check an offer's maximum and minimum power in one direction against the description."""
    if min(ends_kw) < minimum_kw:  # Less than the minimum load may be offered as zero.
        ends_kw = np.append(ends_kw, 0.0)
    _agree(f"the most that it can {verb}", most_kw, *ends_kw)
    if most_kw > 0:
        _agree(f"the least that it can {verb}", least_kw, minimum_kw)


def _spare_kwh(driver: ComponentDriver, store: Reservoir, levels_kwh: Array) -> Array:
    """Return the stored energy above all minimums that the daily limit allows to be discharged."""
    held_soc, steps = store.backup_soc, driver.clock.steps
    # The storage may also keep the energy that a later target or withdrawal needs.
    if np.any(driver.described.floor_soc) or np.any(driver.described.draw_kw):
        whole = validated_for_window(driver.described, range(steps), steps)
        held_soc = max(held_soc, whole.ready_soc(driver.tick.hours)[driver.index])
    spare_kwh = levels_kwh - max(store.min_kwh, held_soc * store.full_kwh)
    if store.daily_draw_kwh is None:
        return spare_kwh
    return np.minimum(spare_kwh, store.daily_draw_kwh - store.drawn_today_kwh)


def _flexible(driver: ComponentDriver, load: Flexible) -> None:
    hours, now = driver.tick.hours, load.step == driver.index
    jobs = load.job[now]
    wanted_kw = np.minimum(load.limit_kw[now], np.maximum(load.owed_kwh[jobs], 0.0) / hours)
    _agree("the most that it can absorb", -driver.offer.lowest_kw, float(wanted_kw.sum()))
    settled_kwh = (load.owed_kwh - driver.model.describe(driver.state).owed_kwh)[jobs]
    # A flexible load may drop the energy that a job, such as one car's stay, lacks at its end.
    leaving = ~np.isin(jobs, load.job[load.step > driver.index])
    served_kwh = -driver.power_kw * hours
    most_kwh = served_kwh + float(load.owed_kwh[jobs][leaving].sum())
    _agree("the fall in owed_kwh", float(settled_kwh.sum()), served_kwh, most_kwh, unit="kWh")


def _may_run(machine: Conversion | Dispatchable) -> bool:
    """Return whether the description lets the machine be on in the next time step."""
    has_rested = machine.off_h is None or not exceeds(machine.min_down_h, machine.off_h)
    most_starts = math.inf if machine.max_starts_per_day is None else machine.max_starts_per_day
    return machine.run_h > 0 or (has_rested and machine.starts_today + 1 <= most_starts)


def _conversion(driver: ComponentDriver) -> None:
    """Check the next step's offer and outputs against the curves that are described for it."""
    tick = driver.tick_at(driver.index + 1)
    offer = driver.model.offer(driver.state, tick)
    now = _in_step(driver.model.describe(driver.state), tick.index, driver.clock.steps)
    for sign, way, curve in ((1.0, "forwards", now.forward), (-1.0, "backwards", now.backward)):
        least_kw, most_kw = (abs(feasible_input_kw(offer, sign, kw)) for kw in (0.0, math.inf))
        if curve is None or not _may_run(now):
            curve = Curve((0.0,), (0.0,))
        inputs_kw, outputs_kw = curve.drawn_kw, curve.delivered_kw
        if sign < 0:  # The input is always the power at from_bus.
            inputs_kw, outputs_kw = outputs_kw, inputs_kw
        _agree(f"the most that it can run {way}", most_kw, inputs_kw[-1])
        if most_kw:
            _agree(f"the least that it can run {way}", least_kw, inputs_kw[0])
            made_kw = curve.by_product_kw or [0.0] * len(inputs_kw)
            points_kw = np.transpose([inputs_kw, outputs_kw, made_kw]) * [sign, sign, 1.0]
            # Rounding must not take an input outside the offer.
            points_kw[[0, -1], 0] = sign * least_kw, sign * most_kw
            _follows(driver, points_kw, "the curve stated by its description", _REMEDY)


def check_conversion(driver: ComponentDriver) -> None:
    """Check that the next step's outputs are finite, rising, and linear between the corners."""
    link, state, tick = driver.model, driver.state, driver.tick_at(driver.index + 1)
    assert isinstance(link, Link)
    before, offer = fingerprint(state), link.offer(state, tick)
    if offer.highest_kw > OFFER_TOLERANCE_KW and not link.ports().reversible:
        raise CheckFailed(
            f"it offers up to {offer.highest_kw:g} kW, which would run it backwards",
            "write an input of 5 kW as Offer(-5, 0); to run backwards, use Ports(reversible=True)",
        )
    for sign in (1.0, -1.0):
        corners_kw = breakpoint_inputs_kw(link.ports(), sign)
        points_kw = [_point_kw(driver, feasible_input_kw(offer, sign, kw)) for kw in corners_kw]
        for (low_kw, first_kw, _), (high_kw, last_kw, _) in itertools.pairwise(points_kw):
            if exceeds(sign * first_kw, sign * last_kw):
                raise CheckFailed(
                    f"its output falls from {first_kw:g} to {last_kw:g} kW as its input goes from "
                    f"{low_kw:g} to {high_kw:g} kW",
                    _CURVE_REMEDY,
                )
        _follows(driver, np.array(points_kw), "the line between its corners", _CURVE_REMEDY)
    check_state_unchanged(before, state, "convert or by_product_kw")


def _follows(driver: ComponentDriver, points_kw: Array, curve_name: str, remedy: str) -> None:
    """Check that a converter follows the lines between points of (input, output, by-product)."""
    tolerance_kw = CURVE_TOLERANCE * np.abs(points_kw[:, 1:]).max()
    # The first point is repeated for a curve that has only one.
    for first_kw, last_kw in itertools.pairwise([points_kw[0], *points_kw]):
        for line_kw in ((1 - share) * first_kw + share * last_kw for share in _BETWEEN):
            found_kw = _point_kw(driver, float(line_kw[0]))
            for place, name in enumerate(("output", "by-product"), start=1):
                if abs(found_kw[place] - line_kw[place]) > tolerance_kw:
                    raise CheckFailed(
                        f"its {name} at an input of {line_kw[0]:g} kW is {found_kw[place]:g} kW, "
                        f"where {curve_name} gives {line_kw[place]:g} kW",
                        remedy,
                    )


def _point_kw(driver: ComponentDriver, input_kw: float) -> tuple[float, float, float]:
    """Return an input with its output and by-product in the next step, whose signs are checked."""
    link, tick = driver.model, driver.tick_at(driver.index + 1)
    assert isinstance(link, Link)
    if not input_kw:
        return 0.0, 0.0, 0.0
    output_kw = link.convert(driver.state, input_kw, tick)
    made_kw = link.by_product_kw(driver.state, input_kw, tick)
    given = f"an input of {input_kw:g} kW gives"
    if not math.isfinite(output_kw) or exceeds(0.0, math.copysign(1.0, input_kw) * output_kw):
        raise CheckFailed(f"{given} an output of {output_kw:g} kW", _CURVE_REMEDY)
    if not 0.0 <= made_kw < math.inf:
        remedy = "return a finite by-product that is zero or positive"
        raise CheckFailed(f"{given} a by-product of {made_kw:g} kW", remedy)
    if made_kw and link.ports().by_product_bus is None:
        remedy = "name its bus: return Ports(..., by_product_bus=...) from ports"
        raise CheckFailed(f"its by-product of {made_kw:g} kW goes nowhere", remedy)
    return input_kw, output_kw, made_kw
