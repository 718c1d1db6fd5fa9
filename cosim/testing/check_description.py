"""The checks that a component does what it tells planners: in `describe`, and in its curve."""

import itertools
import math
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.engine.buses.phases import CURVE_TOLERANCE
from cosim.engine.loop import OFFER_TOLERANCE_KW
from cosim.engine.validation import validated_for_window
from cosim.model import descriptions
from cosim.model.buses import Link, Trader
from cosim.model.descriptions import Conversion, Curve, Dispatchable, Flexible, Reservoir, Trade
from cosim.model.step import Role, Tick
from cosim.scenario.converter_curves import (
    breakpoint_inputs_kw,
    feasible_input_kw,
    sample_conversion,
)
from cosim.testing.counterexamples import CheckFailed, UnusableCase
from cosim.testing.driver import (
    ComponentDriver,
    check_state_unchanged,
    exceeds,
    fingerprint,
    value_in_step,
)

_UNLIMITED_KW = 1e100
_BETWEEN = (0.1, 0.5, 0.9)  # where linearity is tested, as shares of the way between two corners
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
    offer, index = driver.offer, driver.index
    if isinstance(description, descriptions.Profile):
        natural_kw = offer.natural_kw if role is Role.GENERATOR else -offer.natural_kw
        _agree("the natural power", natural_kw, value_in_step(description.power_kw, index))
    elif isinstance(description, descriptions.Connection):
        _agree(
            "the import limit", offer.highest_kw, value_in_step(description.import_limit_kw, index)
        )
        _agree(
            "the export limit", -offer.lowest_kw, value_in_step(description.export_limit_kw, index)
        )
    elif isinstance(description, Reservoir):
        _reservoir(driver, description)
    elif isinstance(description, Flexible):
        _flexible(driver, description)
    elif isinstance(description, Dispatchable):
        most_kw = value_in_step(description.most_kw, index) * _may_run(description)
        _agree("the most that it can give", offer.highest_kw, most_kw)
        if offer.highest_kw > 0 and not description.dumps:
            least_kw = value_in_step(description.least_kw, index)
            _agree("the least that it can give", offer.min_inject_kw, least_kw)
    elif isinstance(description, Conversion):
        _conversion(driver, driver.model.describe(driver.state))
    elif isinstance(description, Trade):
        _trade(driver, description)


def _trade(driver: ComponentDriver, trade: Trade) -> None:
    assert isinstance(driver.model, Trader)
    prices = driver.model.prices_eur_mwh(driver.state, driver.tick)
    for verb, most_kw, price, limit_kw, described_price in (
        ("buy", driver.offer.highest_kw, prices[0], trade.buy_limit_kw, trade.buy_eur_mwh),
        ("sell", -driver.offer.lowest_kw, prices[1], trade.sell_limit_kw, trade.sell_eur_mwh),
    ):
        _agree(f"the most to {verb}", most_kw, value_in_step(limit_kw, driver.index))
        if most_kw > 0:
            described_eur_mwh = value_in_step(described_price, driver.index)
            _agree(f"the price to {verb}", price, described_eur_mwh, unit="EUR/MWh")


def _agree(what: str, found: float, *ends: float, unit: str = "kW") -> None:
    """Check that `found` equals the one described value, or lies between several."""
    if found in ends:  # Infinite limits can only be compared like this.
        return
    outside = exceeds(found, max(ends)) or exceeds(min(ends), found)
    if outside or math.isinf(min(ends)) or np.isnan(ends).any():
        expected = " to ".join(dict.fromkeys(f"{end + 0.0:.9g}" for end in sorted(ends)))
        raise CheckFailed(
            f"{what} is {found + 0.0:.9g} {unit}, but by its description {expected} {unit}", _REMEDY
        )


def _reservoir(driver: ComponentDriver, store: Reservoir) -> None:
    offer, index, hours = driver.offer, driver.index, driver.tick.hours
    if store.charge_curve or store.discharge_curve:  # The curves set limits and minimum loads.
        store = validated_for_window(store, range(driver.clock.steps), driver.clock.steps)
    inflow_kw = value_in_step(store.inflow_kw, index) - value_in_step(store.draw_kw, index)
    left_kwh = store.level_kwh * store.retained(hours) + inflow_kw * hours
    top_kwh = value_in_step(store.ceiling_kwh, index)
    absorbed_kw, stored_kw = _points_kw(store.charge_curve, store.charge_efficiency)
    taken_kw, injected_kw = _points_kw(store.discharge_curve, store.discharge_efficiency)
    offtake_kwh = value_in_step(store.offtake_kw, index) * hours
    # An offer may use the stored energy before this step's offtake, or after it.
    stored_options_kwh = (left_kwh, left_kwh - offtake_kwh)
    headrooms_kw = [(top_kwh - level_kwh) / hours for level_kwh in stored_options_kwh]
    spares_kw = [_spare_kwh(driver, store, level_kwh) / hours for level_kwh in stored_options_kwh]
    charges_kw = np.interp(headrooms_kw, stored_kw, absorbed_kw).tolist()
    discharges_kw = np.interp(spares_kw, taken_kw, injected_kw).tolist()
    charges_kw = np.clip(charges_kw, 0.0, value_in_step(store.charge_kw, index)).tolist()
    discharges_kw = np.clip(discharges_kw, 0.0, value_in_step(store.discharge_kw, index)).tolist()
    _one_way("absorb", -offer.lowest_kw, offer.min_absorb_kw, charges_kw, store.min_charge_kw)
    _one_way("inject", offer.highest_kw, offer.min_inject_kw, discharges_kw, store.min_discharge_kw)
    if bool(offer.grid_charging) != bool(store.grid_charging):
        raise CheckFailed("the offer and the description differ in grid_charging", _REMEDY)
    power_kw, after = driver.power_kw, driver.model.describe(driver.state)
    gain_kw = np.interp(-power_kw, absorbed_kw, stored_kw)
    gain_kw -= np.interp(power_kw, injected_kw, taken_kw)
    level_kwh = max(left_kwh + float(gain_kw) * hours - offtake_kwh, 0.0)
    if store.can_spill:
        level_kwh = min(level_kwh, top_kwh)
    # If the capacity fades in this step, the energy above the new capacity may be lost.
    ends_kwh = (level_kwh, min(level_kwh, after.max_kwh))
    _agree(f"its stored energy after {power_kw:g} kW", after.level_kwh, *ends_kwh, unit="kWh")


def _points_kw(curve: Curve | None, efficiency: float) -> tuple[list[float], list[float]]:
    """Return the inputs and outputs of charging or discharging, from zero to full load."""
    curve = curve or Curve((_UNLIMITED_KW,), (_UNLIMITED_KW * efficiency,))
    drawn_kw, delivered_kw, _ = _curve_rows_kw(curve, "forward", 0)
    return [0.0, *drawn_kw], [0.0, *delivered_kw]


def _one_way(
    verb: str, most_kw: float, least_kw: float, ends_kw: list[float], described_least_kw: float
) -> None:
    """Check an offer's maximum and minimum power in one direction against the description."""
    if min(ends_kw) < described_least_kw:  # Less than the minimum load may be offered as zero.
        ends_kw = [*ends_kw, 0.0]
    _agree(f"the most that it can {verb}", most_kw, *ends_kw)
    if most_kw > 0:
        _agree(f"the least that it can {verb}", least_kw, described_least_kw)


def _spare_kwh(driver: ComponentDriver, store: Reservoir, level_kwh: float) -> float:
    """Return the stored energy above all minimums that the daily limit allows to be discharged."""
    held_soc = store.backup_soc
    # The storage may also keep the energy that a later target or withdrawal needs.
    if np.any(store.floor_soc) or np.any(store.draw_kw):
        floors = np.broadcast_to(store.floor_soc, driver.clock.steps)
        ready_soc = attrs.evolve(store, floor_soc=floors).ready_soc(driver.tick.hours)
        held_soc = max(held_soc, ready_soc[driver.index])
    spare_kwh = level_kwh - max(store.min_kwh, held_soc * store.full_kwh)
    if store.daily_draw_kwh is None:
        return float(spare_kwh)
    return float(min(spare_kwh, store.daily_draw_kwh - store.drawn_today_kwh))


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


def _conversion(driver: ComponentDriver, described: Conversion) -> None:
    """Compare the next step's curves with those that planners would sample from the converter."""
    assert isinstance(driver.model, Link)
    tick = driver.tick_at(driver.index + 1)
    real = sample_conversion(driver.model, driver.state, [tick])
    for way in ("forward", "backward"):
        curve = getattr(described, way) if _may_run(described) else None
        found_kw = _curve_rows_kw(getattr(real, way), way, 0)
        expected_kw = _curve_rows_kw(curve, way, tick.index)
        least_kw, most_kw = found_kw[0, [0, -1]]
        _agree(f"the most that it can run {way}s", most_kw, expected_kw[0, -1])
        if not most_kw:
            continue
        _agree(f"the least that it can run {way}s", least_kw, expected_kw[0, 0])
        for kw in filter(None, np.linspace(least_kw, most_kw, 7)):
            for row, name in enumerate(("output", "by-product"), start=1):
                made_kw = (np.interp(kw, rows[0], rows[row]) for rows in (found_kw, expected_kw))
                _agree(f"its {name} at {kw:g} kW {way}s", *made_kw)


def _curve_rows_kw(curve: Curve | None, way: str, index: int) -> Array:
    """Return a curve's points in one time step, in three rows: from_bus, to_bus and by-product."""
    if curve is None:
        return np.zeros((3, 1))
    rows = (
        [curve.drawn_kw, curve.delivered_kw]
        if way == "forward"
        else [curve.delivered_kw, curve.drawn_kw]
    )
    rows.append(curve.by_product_kw or (0.0,) * len(curve.drawn_kw))
    return np.array([[value_in_step(kw, index) for kw in row] for row in rows])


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
        _check_curve(link, state, tick, [feasible_input_kw(offer, sign, kw) for kw in corners_kw])
    check_state_unchanged(before, state, "convert or by_product_kw")


def _check_curve(link: Link, state: Any, tick: Tick, inputs_kw: list[float]) -> None:
    """Check the curve of one direction, which has its corners at these inputs."""
    corners_kw = np.array([_outputs_kw(link, state, tick, kw) for kw in inputs_kw])
    for place, (low_kw, high_kw) in enumerate(itertools.pairwise(inputs_kw)):
        first_kw, last_kw = corners_kw[place : place + 2]
        if exceeds(abs(first_kw[0]), abs(last_kw[0])):
            raise CheckFailed(
                f"its output falls from {first_kw[0]:g} to {last_kw[0]:g} kW as its input goes "
                f"from {low_kw:g} to {high_kw:g} kW",
                _CURVE_REMEDY,
            )
        for share in _BETWEEN:
            input_kw = low_kw + share * (high_kw - low_kw)
            made_kw = _outputs_kw(link, state, tick, input_kw)
            line_kw = first_kw + share * (last_kw - first_kw)
            for row, name in enumerate(("output", "by-product")):
                if abs(made_kw[row] - line_kw[row]) > CURVE_TOLERANCE * np.abs(corners_kw).max():
                    raise CheckFailed(
                        f"at an input of {input_kw:g} kW its {name} is {made_kw[row]:g} kW, where "
                        f"the line between its corners gives {line_kw[row]:g} kW",
                        _CURVE_REMEDY,
                    )


def _outputs_kw(link: Link, state: Any, tick: Tick, input_kw: float) -> tuple[float, float]:
    """Return the output and the by-product for an input, after checking their signs."""
    if not input_kw:
        return 0.0, 0.0
    output_kw, made_kw = (
        link.convert(state, input_kw, tick),
        link.by_product_kw(state, input_kw, tick),
    )
    given = f"an input of {input_kw:g} kW gives"
    if not math.isfinite(output_kw) or exceeds(0.0, math.copysign(1.0, input_kw) * output_kw):
        raise CheckFailed(f"{given} an output of {output_kw:g} kW", _CURVE_REMEDY)
    if not 0.0 <= made_kw < math.inf:
        remedy = "return a finite by-product that is zero or positive"
        raise CheckFailed(f"{given} a by-product of {made_kw:g} kW", remedy)
    if made_kw and link.ports().by_product_bus is None:
        remedy = "name its bus: return Ports(..., by_product_bus=...) from ports"
        raise CheckFailed(f"its by-product of {made_kw:g} kW goes nowhere", remedy)
    return output_kw, made_kw
