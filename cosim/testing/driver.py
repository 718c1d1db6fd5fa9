"""Step one component without the engine, and check its offer, bounds and energy in each step."""

import contextlib
import copy
import math
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from cosim.base.schema import keys_of
from cosim.engine.loop import OFFER_TOLERANCE_KW
from cosim.engine.stepper import OFFER_EXAMPLES
from cosim.model.component import Component
from cosim.model.descriptions import Dispatchable, Flexible, Profile, Reservoir
from cosim.model.step import Offer, Role, Tick
from cosim.scenario.columns import recorded_fields
from cosim.scenario.parts import describe_exception
from cosim.scenario.scenario import Scenario
from cosim.scenario.ticks import tick_class
from cosim.studies.simulation import run
from cosim.testing.cases import NAME, ComponentCase, power_for, shares
from cosim.testing.counterexamples import CheckFailed, UnusableCase
from cosim.testing.random_plants import STEPS_PER_HOUR

StepCheck = Callable[["ComponentDriver"], None]

_COUNTS = st.sampled_from([1, 2, 5, 20])  # of time steps, in one rule of the state machine
_UNLIMITED = (Role.GRID, Role.EXCHANGE)  # These roles may offer an infinite power.
TOLERANCE = 1e-6  # relative, or absolute for values below 1
_ZERO_REMEDY = (
    "make it run and offer nothing at size zero, since sizing tries that size. Mark every key that "
    "scales it with size=True"
)
_ENERGY_REMEDIES = {
    Role.LOAD: (
        "a load absorbs, so its powers are negative: Offer(-5, 0, -5). If it really injects, make "
        "it a storage or a generator"
    ),
    Role.STORAGE: (
        "charge by power * efficiency, discharge by power / efficiency, both times tick.hours, "
        "and offer no more than is left. A storage that can be blocked while it holds energy must "
        "report its soc. A storage with an inflow must describe that inflow, or waive this check"
    ),
}


def exceeds(value: float, limit: float) -> bool:
    """Return whether a value is above a limit by more than rounding."""
    return value > limit + TOLERANCE * max(1.0, abs(limit))


def value_in_step(values: Any, index: int) -> float:
    """Return the value of a description's field in one time step, be it a number or an array."""
    return float(values if np.ndim(values) == 0 else values[index])


def fingerprint(value: Any) -> Any:
    """Return a copy of a value's content that can be compared later, to detect a change."""
    if isinstance(value, float | int | str | bytes | np.generic | None):
        return repr(value)
    if isinstance(value, np.ndarray):
        return value.shape, value.tobytes()
    if attrs.has(type(value)):
        return {f.name: fingerprint(getattr(value, f.name)) for f in attrs.fields(type(value))}
    if isinstance(value, Mapping):
        return {name: fingerprint(item) for name, item in value.items()}
    if isinstance(value, list | tuple | set):
        return [fingerprint(item) for item in value]
    return id(value)


def changed_field(before: Mapping[str, Any], value: Any) -> str | None:
    """Return the first field of an attrs instance that differs from its earlier fingerprint."""
    return next((name for name, now in fingerprint(value).items() if now != before[name]), None)


class ComponentDriver:
    """A component that is stepped by hand, with checks after each time step.

    `offer`, `power_kw`, `tick` and `described` belong to the last time step, and `state` is the
    state after it. While the checks run, `index` is still that of the last time step.
    """

    def __init__(self, scenario: Scenario, step_checks: Collection[StepCheck] = ()) -> None:
        self.model: Component = scenario.parts[NAME].model
        self.clock, self._step_checks = scenario.time, step_checks
        self.state = self.model.start()
        self.index = 0
        self.could_give_kwh = math.inf

    def tick_at(self, index: int) -> Tick:
        """Return the `Tick` of a time step, or that of the last one if the period ends before."""
        return tick_class(self.clock)(min(index, self.clock.steps - 1), self.clock.hours)

    def move(self, share: float, power_kw: float = math.nan) -> None:
        """Run and check one time step, requesting a share of the offer or a power in kW."""
        self.tick = self.tick_at(self.index)
        try:
            self._step(share, power_kw)
            for step_check in self._step_checks:
                step_check(self)
        except CheckFailed as failure:
            when = f"in step {self.index} ({self.clock.label(self.index)})"
            raise CheckFailed(f"{when} {failure.finding}", failure.remedy) from None
        self.index += 1

    def _step(self, share: float, power_kw: float) -> None:
        before = fingerprint(self.state) if check_offer in self._step_checks else None
        self.offer: Offer = self.model.offer(self.state, self.tick)
        if not isinstance(self.offer, Offer):
            raise CheckFailed(f"offer returns {self.offer!r}", "return a cosim.Offer")
        if before is not None:
            check_state_unchanged(before, self.state, "offer")
        self.described: Any = self.model.describe(self.state) if self._step_checks else None
        if isinstance(self.described, Flexible):  # The step changes it in place.
            self.described = attrs.evolve(
                self.described, owed_kwh=np.array(self.described.owed_kwh)
            )
        self.asked_kw = self.power_kw = power_for(self.offer, share, power_kw)
        returned: Any = self.model.step(self.state, self.asked_kw, self.tick)
        is_number = isinstance(returned, numbers.Real) and not isinstance(returned, bool)
        self.reported_kw = float(returned) if is_number else self.asked_kw
        if self.model.reports_power:
            if not is_number or not math.isfinite(returned):
                remedy = "with reports_power, return the power that it reached, on every path"
                raise CheckFailed(f"step returns {returned!r}", remedy)
            self.power_kw = self.reported_kw


def check_steps(step_check: StepCheck, case: ComponentCase) -> None:
    """Run a case, and apply `step_check` after every time step."""
    driver = ComponentDriver(case.scenario(), [step_check])
    for share in case.in_each_step()[0].tolist():
        driver.move(share)


def check_state_unchanged(before: Mapping[str, Any], state: Any, method: str) -> None:
    """Check that a method has left the state as its earlier fingerprint shows it."""
    if name := changed_field(before, state):
        remedy = f"change the state only in step, since {method} may be called any number of times"
        raise CheckFailed(f"{method} changes state.{name}", remedy)


def check_offer(driver: ComponentDriver) -> None:
    """Check that the offer is valid, and that `step` reports a power only as it should."""
    model, offer = driver.model, driver.offer
    if finding := _offer_error(offer, model.role):
        example = OFFER_EXAMPLES.get(model.role, "a portless model must offer no power")
        raise CheckFailed(
            finding,
            "keep lowest_kw <= 0 <= highest_kw, natural_kw between them, and every number finite. "
            "A minimum load is a positive min_inject_kw or min_absorb_kw. If a key is out of its "
            f"range, give it bounds; {example}",
        )
    asked_kw, reported_kw = driver.asked_kw, driver.reported_kw
    if reported_kw != asked_kw and not model.reports_power:
        raise CheckFailed(
            f"step returns {reported_kw:g} for {asked_kw:g} kW, which the plant ignores",
            "if that is the power that it reached, set reports_power = True; else return None",
        )
    # A model that responds slowly can run in the opposite direction to its request, unless it has
    # only one direction or has just started.
    one_way = model.role is not Role.STORAGE and offer.lowest_kw * offer.highest_kw == 0.0
    mirrored = math.isclose(reported_kw, -asked_kw, rel_tol=0.5) and abs(reported_kw) > TOLERANCE
    if mirrored and (one_way or driver.index == 0):
        raise CheckFailed(
            f"asked for {asked_kw:g} kW, it reports {reported_kw:g} kW",
            "report the power with the sign that it was asked with: positive injects",
        )


def _offer_error(offer: Offer, role: Role) -> str | None:
    unlimited = ("lowest_kw", "highest_kw") if role in _UNLIMITED else ()
    for name, value in offer._asdict().items():
        if math.isnan(value) or (math.isinf(value) and name not in unlimited):
            return f"the offer's {name} is {value}"
    offered = f"it offers {offer.lowest_kw:g} to {offer.highest_kw:g} kW"
    low_kw, high_kw = offer.lowest_kw - OFFER_TOLERANCE_KW, offer.highest_kw + OFFER_TOLERANCE_KW
    if not low_kw <= 0.0 <= high_kw:
        return f"{offered}, which does not include 0"
    if not low_kw <= offer.natural_kw <= high_kw:
        return f"{offered}, but its natural power is {offer.natural_kw:g} kW"
    if min(offer.min_inject_kw, offer.min_absorb_kw) < 0:
        return "a minimum load is negative"
    return None


def check_bounds(driver: ComponentDriver) -> None:
    """Check that the state is finite, and that the stored energy stays within its limits."""
    for name in recorded_fields(driver.state):
        if not math.isfinite(value := getattr(driver.state, name)):
            raise CheckFailed(f"state.{name} becomes {value}", "keep every state finite")
    if exceeds(driver.offer.soc, 1.0) or exceeds(0.0, driver.offer.soc):
        remedy = "only a storage needs soc; leave it at 0, or give it as a share from 0 to 1"
        if driver.model.role is Role.STORAGE:
            remedy = "report soc from 0 to 1, and offer no more than the storage can take or give"
        raise CheckFailed(f"its soc is {driver.offer.soc:g}", remedy)
    before, after = driver.described, driver.model.describe(driver.state)
    if isinstance(before, Reservoir) and isinstance(after, Reservoir):
        finding = f"{driver.power_kw:g} kW takes its stored energy to {after.level_kwh:g} kWh"
        remedy = "offer no more than the free capacity and the stored energy, divided by tick.hours"
        if exceeds(after.level_kwh, max(before.max_kwh, before.level_kwh)):
            raise CheckFailed(f"{finding}, above max_kwh = {before.max_kwh:g}", remedy)
        drawn = driver.power_kw > TOLERANCE and not value_in_step(before.offtake_kw, driver.index)
        least_kwh = min(before.min_kwh, after.min_kwh) if drawn else 0.0
        if exceeds(least_kwh, after.level_kwh):
            raise CheckFailed(f"{finding}, below {least_kwh:g}", remedy)


def check_energy(driver: ComponentDriver) -> None:
    """Check that no energy is created.

    A generator may give no more than its source. A load or a storage may give back no more than it
    held at any earlier time, plus what it has absorbed since.
    """
    if driver.model.role is Role.GENERATOR:
        _keep_to_source(driver)
        return
    driver.could_give_kwh = min(driver.could_give_kwh, _most_held_kwh(driver))
    if isinstance(driver.described, Reservoir):
        inflow_kw = value_in_step(driver.described.inflow_kw, driver.index)
        driver.could_give_kwh += inflow_kw * driver.tick.hours
    given_kwh = driver.power_kw * driver.tick.hours
    if exceeds(given_kwh, driver.could_give_kwh):
        raise CheckFailed(
            f"it gives {given_kwh:g} kWh, but what it held and has absorbed since leaves only "
            f"{driver.could_give_kwh:g} kWh",
            _ENERGY_REMEDIES[driver.model.role],
        )
    driver.could_give_kwh -= given_kwh


def _most_held_kwh(driver: ComponentDriver) -> float:
    """Return an upper bound on the energy that the component could still deliver."""
    offer, capacity_kwh = driver.offer, driver.model.rating()[1]
    if driver.model.role is Role.LOAD:
        return math.inf if driver.index else 0.0
    if isinstance(driver.described, Reservoir):
        return driver.described.level_kwh
    most_kwh = math.inf if capacity_kwh is None else capacity_kwh
    if offer.highest_kw > TOLERANCE and power_for(offer, 1.0):
        return most_kwh
    # It can give nothing now, so it holds only what its state of charge shows.
    return offer.highest_kw * driver.tick.hours + (offer.soc * most_kwh if offer.soc > 0 else 0.0)


def _keep_to_source(driver: ComponentDriver) -> None:
    limits_kw = [] if (rated_kw := driver.model.rating()[0]) is None else [rated_kw]
    if isinstance(driver.described, Profile):
        limits_kw.append(value_in_step(driver.described.power_kw, driver.index))
    elif isinstance(driver.described, Dispatchable):
        limits_kw.append(value_in_step(driver.described.most_kw, driver.index))
    if not limits_kw:
        raise UnusableCase("the generator has no rating and no description to compare it with")
    most_kw = max(driver.offer.highest_kw, driver.power_kw)
    if exceeds(most_kw, max(limits_kw)):
        raise CheckFailed(
            f"it offers or gives {most_kw:g} kW, but neither its rating nor its profile is "
            f"above {max(limits_kw):g} kW",
            "offer no more than the source gives",
        )


def check_zero_size(case: ComponentCase) -> None:
    """Check that the component offers nothing at size zero, and runs with any one size at zero."""
    sizes = {name: key.default for name, key in keys_of(case.cls).items() if key.size}
    if not sizes:
        raise UnusableCase("no key is marked as a size, with key(..., size=True)")
    given = [name for name, default in sizes.items() if case.keys.get(name, default) is not None]
    # Sizing also takes the sizes to zero one at a time.
    for names in (given, *([name] for name in given if len(given) > 1)):
        zero = attrs.evolve(case, keys=case.keys | dict.fromkeys(names, 0))
        try:
            if names is given:
                check_steps(_check_idle, zero)
            with contextlib.suppress(UnusableCase):
                run(zero.scenario(), "python")
        except UnusableCase:
            raise
        except Exception as error:
            finding = error.finding if isinstance(error, CheckFailed) else describe_exception(error)
            raise CheckFailed(f"with {' = '.join(names)} = 0, {finding}", _ZERO_REMEDY) from None


def _check_idle(driver: ComponentDriver) -> None:
    lowest_kw, highest_kw = driver.offer[:2]
    if exceeds(max(highest_kw, -lowest_kw), 0.0):
        raise CheckFailed(f"it offers {lowest_kw + 0.0:g} to {highest_kw:g} kW", _ZERO_REMEDY)


class Machine(RuleBasedStateMachine):
    """A hypothesis state machine that makes arbitrary requests of a component.

    A subclass's invariants can read the prepared component as `model`, and its state as `state`.
    """

    def begin(self, case: ComponentCase, step_checks: Collection[StepCheck]) -> None:
        """Prepare the component of a case. `step_checks` run after each time step."""
        self._driver = ComponentDriver(case.scenario(), step_checks)
        self.model, self.state = self._driver.model, self._driver.state

    @rule(share=shares, count=_COUNTS)
    def ask(self, share: float, count: int) -> None:
        """Request a share of the offer for `count` time steps. NaN is the natural power."""
        for _ in self._ahead(count):
            self._driver.move(share)

    @rule()
    def resume(self) -> None:
        """Continue from a copy of the state, as a resumed snapshot does."""
        self.state = self._driver.state = copy.deepcopy(self.state)

    @rule(share=shares, count=_COUNTS)
    def look_ahead(self, share: float, count: int) -> None:
        """Step a copy of the state, as a planner does, and check that the original is unchanged."""
        model, now = self.model, self._driver.tick_at(self._driver.index)
        before, other = model.offer(self.state, now), copy.deepcopy(self.state)
        offers = {"a copy of the state": model.offer(other, now)}
        for tick in map(self._driver.tick_at, self._ahead(count)):
            model.step(other, power_for(model.offer(other, tick), share), tick)
        offers["after a copy has stepped, the state"] = model.offer(self.state, now)
        for whose, offer in offers.items():
            if offer != before:
                raise CheckFailed(
                    f"{whose} gives {offer} in place of {before}",
                    "keep all that changes in State, and nothing in self, a class or a module, "
                    "since planners and snapshots step copies of the state",
                )

    def _ahead(self, count: int) -> range:
        return range(self._driver.index, self._driver.clock.steps)[:count]


def check_copies(step_checks: Collection[StepCheck], case: ComponentCase) -> None:
    """Run the machine's rules: look ahead and continue from a copy before each request."""
    machine = Machine()
    machine.begin(case, step_checks)
    for share, hours in case.requests:
        count = hours * STEPS_PER_HOUR[case.step]
        machine.look_ahead(share, count)
        machine.resume()
        machine.ask(share, count)
