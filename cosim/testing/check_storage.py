"""The checks that a storage really stores energy.

Each trial runs the storage twice, with requests that differ during one test period. Comparing the
two runs removes the effect of self-discharge, inflows and offtakes. Unusual keys can make a correct
storage useless, so most findings count only if the cases as a whole confirm them.
"""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import attrs

from cosim.base.schema import keys_of
from cosim.model.descriptions import Reservoir
from cosim.model.step import Offer
from cosim.scenario.columns import recorded_fields
from cosim.scenario.scenario import Scenario
from cosim.testing.cases import NAME, ComponentCase, Request, power_for
from cosim.testing.counterexamples import CheckFailed
from cosim.testing.driver import TOLERANCE, ComponentDriver, exceeds

Search = Callable[[Callable[[ComponentCase], None]], None]  # It runs a test on many cases.

_MIN_ROUND_TRIP_EFFICIENCY = 0.05  # in the best of the cases
# States with these names also show the stored energy, besides `Offer.soc` and the description.
_STORED_ENERGY_NAMES = re.compile(r"soc|energy_kwh|(stored|level)(_\w+)?")
_CAPACITY_UNITS = ("_kwh", "_mwh", "_kg", "_l", "_m3")
_FIRST_H = 6  # before the test period, in which the storage is emptied or filled
_SIGNS = "a positive power injects, and lowers the stored energy: energy -= power_kw * tick.hours"
_DESCRIBED = "its described stored energy"


class _Outcome(NamedTuple):
    moved_kwh: float  # absorbed or injected during the test period
    indicators: dict[str, float]  # every indicator of its stored energy, after the test period
    numbers: list[float]  # the state, after the test period
    offer: Offer  # after the test period
    given_kwh: float  # injected after the test period
    gives: bool  # whether it could inject at any time
    emptied: bool


def _run_trial(scenario: Scenario, first: float, request: Request, drain: bool) -> _Outcome:
    """Run a trial: request the share `first` of the offer, and then `request`.

    With `drain`, a full discharge follows.
    """
    driver = ComponentDriver(scenario)
    per_hour = round(1 / driver.clock.hours)

    def ask(share: float, steps: int) -> float:
        energy_kwh = 0.0
        for _ in range(steps):
            driver.move(share)
            energy_kwh += driver.power_kw * driver.tick.hours
        return energy_kwh

    first_kwh = ask(first, _FIRST_H * per_hour)
    moved_kwh = abs(ask(request[0], request[1] * per_hour))
    offer = driver.model.offer(driver.state, driver.tick_at(driver.index))
    described = driver.model.describe(driver.state)
    state = {name: float(getattr(driver.state, name)) for name in recorded_fields(driver.state)}
    indicators = {
        f"state.{n}": value for n, value in state.items() if _STORED_ENERGY_NAMES.fullmatch(n)
    }
    indicators["its soc"] = offer.soc
    if isinstance(described, Reservoir):
        indicators[_DESCRIBED] = described.level_kwh
    given_kwh = 0.0
    if drain:
        ask(0.0, 1)  # The storage must keep its energy while it is idle, too.
        given_kwh = ask(1.0, driver.clock.steps - driver.index)
    gives = max(first_kwh, given_kwh, power_for(offer, 1.0)) > TOLERANCE
    emptied = driver.power_kw <= TOLERANCE
    return _Outcome(moved_kwh, indicators, list(state.values()), offer, given_kwh, gives, emptied)


def _example_text(case: ComponentCase, first: float, request: Request) -> str:
    return str(attrs.evolve(case, step="15min", requests=[(first, _FIRST_H), request]))


def check_direction(search: Search) -> None:
    """Check that charging raises the stored energy and discharging lowers it, in most cases."""
    verdicts: dict[str, list[CheckFailed | None]] = {}  # by direction and indicator; None is right

    def judge(case: ComponentCase) -> None:
        scenario = attrs.evolve(case, step="15min").scenario()
        for share, verb in ((-1.0, "absorbing"), (1.0, "injecting")):
            busy = _run_trial(scenario, -share, (share, 2), drain=False)
            idle = _run_trial(scenario, -share, (0.0, 2), drain=False)
            if busy.moved_kwh <= TOLERANCE:
                continue
            for name, value in busy.indicators.items():
                rest, found = idle.indicators[name], verdicts.setdefault(verb + name, [])
                if exceeds(share * rest, share * value):
                    found.append(None)
                elif exceeds(share * value, share * rest):
                    finding = (
                        f"{name} moves the wrong way: it is {value:g} after {verb} "
                        f"{busy.moved_kwh:g} kWh, and {rest:g} after resting as long"
                    )
                    found.append(
                        CheckFailed(finding, _SIGNS, _example_text(case, -share, (share, 2)))
                    )

    search(judge)
    for found in verdicts.values():
        if found.count(None) < len(found) / 2:
            raise next(filter(None, found))


def check_retention(search: Search) -> None:
    """Check that absorbed energy comes back or fills the storage, in at least one case."""
    verdicts: list[CheckFailed | None] = []  # None is a trial in which the storage kept its energy

    def judge(case: ComponentCase) -> None:
        scenario = attrs.evolve(case, step="15min").scenario()
        for hours in (2, 24):
            busy = _run_trial(scenario, 1.0, (-1.0, hours), drain=True)
            idle = _run_trial(scenario, 1.0, (0.0, hours), drain=True)
            if busy.moved_kwh <= TOLERANCE:
                continue
            if _keeps(busy, idle):
                verdicts.append(None)
            elif how := _loss(busy, idle, _capacity_kwh(case, scenario)):
                finding = f"it loses what it absorbs: it takes {busy.moved_kwh:g} kWh, but {how}"
                remedy = f"add what it absorbs to its stored energy, and offer that back; {_SIGNS}"
                verdicts.append(
                    CheckFailed(finding, remedy, _example_text(case, 1.0, (-1.0, hours)))
                )
        _check_overflow(busy, scenario, case)  # after the longer test period

    search(judge)
    if verdicts and all(verdicts):
        raise next(filter(None, verdicts))


def _keeps(busy: _Outcome, idle: _Outcome) -> bool:
    """Return whether a trial shows that the storage keeps what it absorbs."""
    is_fuller = any(exceeds(value, idle.indicators[n]) for n, value in busy.indicators.items())
    if not busy.gives:  # It never discharges, as a water heater does not, so it can only fill.
        return is_fuller or exceeds(busy.offer.lowest_kw, idle.offer.lowest_kw)
    if _DESCRIBED in busy.indicators:  # A description states its losses, and has its own check.
        return True
    returns = busy.given_kwh - idle.given_kwh >= _MIN_ROUND_TRIP_EFFICIENCY * busy.moved_kwh
    return returns or (is_fuller and not busy.emptied)


def _loss(busy: _Outcome, idle: _Outcome, most_kwh: float | None) -> str | None:
    """Return how a storage that did not keep its energy lost it, or None if that is not certain.

    A storage without an energy capacity may absorb without limit.
    """
    if busy.gives and busy.emptied:
        return f"can then give {busy.given_kwh - idle.given_kwh + 0.0:g} kWh more than without that"
    if busy.gives or most_kwh is None:
        return None
    grows = any(map(exceeds, busy.numbers, idle.numbers))
    has_more_headroom = exceeds(idle.offer.lowest_kw, busy.offer.lowest_kw)
    if has_more_headroom or not grows or busy.moved_kwh > 2 * most_kwh:
        return "is no fuller for it, and has nothing to give"
    return None


def _check_overflow(full: _Outcome, scenario: Scenario, case: ComponentCase) -> None:
    """Check that a full storage does not go on absorbing energy that it then loses."""
    still_takes = exceeds(min(full.offer.natural_kw, 0.0), full.offer.lowest_kw)
    holds = (full.emptied and full.given_kwh > TOLERANCE) or full.offer.soc > 0.9
    if not (still_takes and holds):
        return
    half = _run_trial(scenario, 1.0, (-0.5, 24), drain=True)
    extra_kwh = full.moved_kwh - half.moved_kwh
    alike = half.indicators == full.indicators and half.offer == full.offer
    if alike and half.given_kwh == full.given_kwh and exceeds(extra_kwh, full.given_kwh):
        raise CheckFailed(
            f"it loses what it absorbs: it ends the same after "
            f"{full.moved_kwh:g} kWh as after {half.moved_kwh:g} kWh",
            "add what it absorbs to its stored energy, and limit lowest_kw by the free "
            "capacity, divided by tick.hours",
            _example_text(case, 1.0, (-1.0, 24)),
        )


def _capacity_kwh(case: ComponentCase, scenario: Scenario) -> float | None:
    """Return the storage's capacity in kWh: infinity if in another unit, None if it has none."""
    if (capacity_kwh := scenario.parts[NAME].model.rating()[1]) is not None:
        return capacity_kwh or None
    sizes = [name for name, key in keys_of(case.cls).items() if key.size]
    return math.inf if any(name.endswith(_CAPACITY_UNITS) for name in sizes) else None
