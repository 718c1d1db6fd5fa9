"""The checks that a model takes the time of day from the clock, and counts time in hours.

They look for three kinds of error:

- A daily pattern that follows the step's index. It does not move when the simulation starts later.
- An amount that lacks `tick.hours`. It does not converge as the time step shrinks.
- A timer, ramp or lag that ignores `tick.hours`. Its error shrinks with the time step, but it
  changes by the same amount in a step of 5 minutes as in a step of 1.
"""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.buses import Link, Trader
from cosim.model.component import Component
from cosim.model.step import Role
from cosim.scenario.columns import recorded_fields
from cosim.studies.simulation import run
from cosim.testing.cases import NAME, NATURAL, ComponentCase, leaves, power_for, with_each_series
from cosim.testing.counterexamples import CheckFailed, failing_with_example
from cosim.testing.driver import ComponentDriver
from cosim.testing.random_plants import STEPS_PER_HOUR
from cosim.testing.strategies import HOURS

Probe = dict[str, list[float]]  # by quantity: its value in each hour
Trace = Mapping[str, Array]  # by name: the value before the first time step, and after each one

_REMEDY = (
    "multiply a rate by tick.hours, compound a loss as (1 - share_per_hour) ** tick.hours, and "
    "count time in hours; list a state that is meant to count steps in the class's step_counters"
)
_LATER_START_H = 5
# The units of amounts that add up or persist over time. A power may depend on the time step.
_AMOUNTS = ("_kwh", "_mwh", "_kg", "_l", "_m3", "_c", "_eur")
# These metrics count an offer again in each time step in which it is not used.
_OFFER_METRICS = ("denied_kwh", "unserved_kwh", "available_kwh", "curtailed_kwh")
_SERIES_TOLERANCE = 0.01
_TOTAL_TOLERANCE = 0.2  # A single number may differ by chance.
_PERSISTING_SHARE = 0.75  # A difference persists if this share of it is left at a finer step.
_STEADY_STEPS = 30  # A running sum moves one way for this many steps, and a peak value does not.
_TRACED_H = 24
# Timers and lags become visible after the power is switched.
_SWITCHES = [(-1.0, 1), (0.0, 1), (1.0, 1), (0.0, 1), (NATURAL, 2)]
_TRACED_STEPS = ("5min", "1min")
_COUNTER_WORDS = {"step", "steps", "tick", "ticks", "index"}
_OFFER = ("lowest_kw", "highest_kw", "natural_kw")
# Changes within this share are equal. A correct one is five times as large in the coarse run.
_EQUAL_SHARE = 0.1
_LAG_STEPS = 5
_MIN_CHANGES = 3  # in a row; one or two may be a switch that passes through the model


def check_time_of_day(case: ComponentCase) -> None:
    """Check the daily patterns of a component's offer, step, prices, conversion and cash."""
    constant = attrs.evolve(case, keys=with_each_series(case.keys, max), requests=case.requests[:1])
    compare_starts(lambda hour: _probe(attrs.evolve(constant, start_hour=hour)))


def compare_starts(probe: Callable[[int], Probe]) -> None:
    """Raise `CheckFailed` for a daily pattern that is the same after a later start.

    `probe` takes the hour at which the simulation starts. It calls the model in every hour from its
    initial state, with constant inputs.
    """
    daily = {name: values for name, values in probe(0).items() if _is_daily(values)}
    later = probe(_LATER_START_H) if daily else {}
    for name, values in daily.items():
        if _equal(values, later.get(name, np.inf)):
            raise CheckFailed(
                f"{name} follows a daily pattern that begins with the simulation: after a start "
                f"{_LATER_START_H} h after midnight, the pattern is {_LATER_START_H} h late",
                "take the time of day from tick.hour or from the clock's times, and not from the "
                "step's index, since a simulation can start at any hour",
            )


def _is_daily(values: list[float]) -> bool:
    """Return whether hourly values repeat after 24 hours, and after no shorter period."""
    daily, *shorter = (_equal(values[hours:], values[:-hours]) for hours in (24, 12, 8))
    return daily and not any(shorter)


def _equal(one: Any, other: Any) -> bool:
    return np.allclose(one, other, rtol=1e-9, atol=1e-12, equal_nan=True)


def _probe(case: ComponentCase) -> Probe:
    scenario, per_hour = case.scenario(), STEPS_PER_HOUR[case.step]
    driver = ComponentDriver(scenario)
    model = driver.model
    found: Probe = {}
    for index in range(0, HOURS * per_hour, per_hour):
        state, tick = copy.deepcopy(driver.state), driver.tick_at(index)
        offer = model.offer(state, tick)
        values = {f"its offer's {name}": value for name, value in offer._asdict().items()}
        if isinstance(model, Trader):
            prices = model.prices_eur_mwh(state, tick)
            values |= dict(zip(("its buying price", "its selling price"), prices, strict=True))
        elif isinstance(model, Link) and offer.lowest_kw < 0.0:
            values["its output"] = model.convert(state, -offer.lowest_kw, tick)
        model.step(state, power_for(offer, case.requests[0][0]), tick)
        values |= {f"state.{name}": getattr(state, name) for name in recorded_fields(state)}
        for name, value in values.items():
            found.setdefault(name, []).append(float(value))
    if type(model).cash is not Component.cash:
        cash_eur = run(scenario, "python").timeseries.get(f"{NAME}.cash_eur")
        if cash_eur is not None:
            found["its cash"] = cash_eur.tolist()[::per_hour]
    return found


class _Quantity(NamedTuple):
    """A result of a run that must not depend on the length of the time step."""

    values: Array  # at the end of each hour; a metric of the summary is one value
    sums: Array | None = None  # the sum of a state's values within each hour
    may_shrink: bool = False  # Only growth with a shorter time step is an error.


def check_time_step(case: ComponentCase) -> None:
    """Check that energy, cash and the state depend on the elapsed time, and not on the steps."""
    _check_convergence(_with_fixed_powers(case))
    if case.cls.role.steps:
        switched = _with_fixed_powers(attrs.evolve(case, requests=[*_SWITCHES, *case.requests]))
        with failing_with_example(attrs.evolve(switched, step="1min")):
            compare_traces(case.cls, lambda step: _trace(attrs.evolve(switched, step=step)))


def _with_fixed_powers(case: ComponentCase) -> ComponentCase:
    """Return the case with each partial request replaced by the power that it gives in hours."""
    hourly = attrs.evolve(case, step="1h")
    power_kw = run(hourly.scenario(), "python").column(f"{NAME}.power_kw")
    # At another step length, a share of the offer would be another power. A full request is not.
    partial = (np.abs(hourly.in_each_step()[0]) < 1) & case.takes_requests
    return attrs.evolve(case, hourly_kw=np.where(partial, power_kw, np.nan))


def _check_convergence(case: ComponentCase) -> None:
    """Check that results at steps of 60 and 15 minutes differ little, or agree at finer steps.

    Every model that is integrated in steps differs a little between step lengths. If `tick.hours`
    is missing, the difference is as large again at 5 and at 1 minute, and always has the same
    direction. This distinguishes the error from a thermostat whose cycles drift apart.
    """
    runs = (_observe(attrs.evolve(case, step=step)) for step in STEPS_PER_HOUR)
    suspects = {name: [quantity] for name, quantity in next(runs).items()}
    for finer in runs:
        suspects = {name: [*seen, finer[name]] for name, seen in suspects.items() if name in finer}
        suspects = {name: seen for name, seen in suspects.items() if _still_differs(seen)}
        if not suspects:
            return
    name, seen = next(iter(suspects.items()))
    hour = int(np.abs(seen[0].values - seen[1].values).argmax())
    when = f" after {hour + 1} h" if len(seen[0].values) > 1 else ""
    steps = zip(seen, STEPS_PER_HOUR, strict=True)
    values = ", ".join(f"{each.values[hour]:g} at {step}" for each, step in steps)
    raise CheckFailed(f"{name}{when} depends on the step: {values}", _REMEDY)


def _still_differs(seen: list[_Quantity]) -> bool:
    """Return whether a quantity differs between the two finest step lengths so far."""
    rows = np.array([each.values for each in seen])
    first_gap, (before, last) = _gap(rows[0], rows[1]), seen[-2:]
    if len(seen) == 2:
        return first_gap > (_SERIES_TOLERANCE if len(last.values) > 1 else _TOTAL_TOLERANCE)
    if _gap(rows[-2], rows[-1]) <= _PERSISTING_SHARE * first_gap or not _one_way(rows):
        return False
    if last.may_shrink and np.abs(rows[-1]).max() <= np.abs(rows[-2]).max():
        return False
    # A state may hold one step's amount, such as the fuel just burnt. Its sums must then agree.
    return before.sums is None or last.sums is None or _gap(before.sums, last.sums) > first_gap / 4


def _observe(case: ComponentCase) -> dict[str, _Quantity]:
    """Run a case, and return the quantities that must not depend on the time step, by label."""
    scenario, per_hour = case.scenario(), STEPS_PER_HOUR[case.step]
    result, ends = run(scenario, "python"), slice(per_hour - 1, None, per_hour)
    flows_kw = {}
    if case.cls.role.steps:
        power_kw = result.column(f"{NAME}.power_kw")
        flows_kw = {"injected": np.maximum(power_kw, 0.0), "absorbed": np.maximum(-power_kw, 0.0)}
    if case.cls.role is Role.CONVERTER:
        for name in ("output", "by_product"):
            flows_kw[f"of its {name}"] = np.abs(result.column(f"{NAME}.{name}_kw"))
    seen = {f"the kWh {n}": _Quantity(kw.cumsum()[ends] / per_hour) for n, kw in flows_kw.items()}
    start = scenario.parts[NAME].model.start()
    for field in recorded_fields(start):
        if field.endswith(("_w", "_kw", "_mw")) or _counts_steps(case.cls, field):
            continue
        column = result.column(f"{NAME}.{field}")
        if field.endswith(_AMOUNTS):
            seen[f"state.{field}"] = _Quantity(column[ends], column.reshape(-1, per_hour).sum(1))
        elif case.step != "1min" or _moves_steadily(column):  # Only the finest step can tell.
            change = column[ends] - getattr(start, field)
            seen[f"the change in state.{field}"] = _Quantity(change, may_shrink=True)
    metrics = {**result.summary["components"][NAME], "cash_eur": result.summary["cash_eur"]}
    for name, value in leaves(metrics):
        metric = name.split(".")[0]
        is_amount = metric.endswith(_AMOUNTS) and metric not in _OFFER_METRICS
        is_rate = metric.removesuffix("_h").endswith((*_AMOUNTS, "_kw", "_per"))  # as `sold_kg_h`
        is_time = metric.endswith(("_h", "hours")) and not is_rate
        if (is_amount or is_time) and isinstance(value, float | int):
            seen[f"the summary's {name}"] = _Quantity(np.array([value]), may_shrink=is_time)
    return seen


def _moves_steadily(column: Array) -> bool:
    """Return whether a state is a running sum, and neither a peak value nor a count."""
    if not (column % 1).any():  # It may count events. `compare_traces` finds a count of steps.
        return False
    signs = np.sign(np.diff(column))
    return bool(np.abs(np.convolve(signs, np.ones(_STEADY_STEPS))).max() == _STEADY_STEPS)


def _one_way(rows: Array) -> bool:
    changes, rounding = np.diff(rows, axis=0), 1e-9 * np.abs(rows).max()
    return bool((changes >= -rounding).all() or (changes <= rounding).all())


def _gap(one: Array, other: Array) -> float:
    size = max(np.abs(one).max(), np.abs(other).max())
    return float(np.abs(one - other).max() / size) if size > 1e-5 else 0.0


def _trace(case: ComponentCase) -> Trace:
    """Return the power, the offer and the state, before the first time step and after each."""
    driver = ComponentDriver(case.scenario())
    states, flows_kw = [_numbers_of(driver.state, driver.clock.steps)], [[np.nan] * 4]
    requests = np.transpose(case.in_each_step())[: _TRACED_H * STEPS_PER_HOUR[case.step]]
    for share, power_kw in requests.tolist():
        driver.move(share, power_kw)
        flows_kw.append([driver.power_kw, *driver.offer[:3]])
        states.append(_numbers_of(driver.state, driver.clock.steps))
    trace = dict(zip(("power_kw", *_OFFER), np.transpose(flows_kw), strict=True))
    return trace | {name: np.array([state[name] for state in states], float) for name in states[0]}


def _numbers_of(state: Any, steps: int) -> dict[str, float]:
    """Return a state's numbers, with both ends of each short array, such as a tank's layers."""
    numbers = {}
    for name, value in attrs.asdict(state, recurse=False).items():
        if isinstance(value, float | int | np.number | np.bool_):
            numbers[f"state.{name}"] = float(value)
        elif isinstance(value, np.ndarray) and value.dtype.kind == "f" and 0 < value.size < steps:
            numbers |= {f"state.{name}[{place}]": value.flat[place] for place in (0, -1)}
    return numbers


def _counts_steps(cls: type, field: str) -> bool:
    """Return whether a state may count time steps: by `step_counters`, or else by its name."""
    field = field.rpartition(".")[2]
    declared = getattr(cls, "step_counters", None)
    if declared is not None:
        return field in declared
    return bool(_COUNTER_WORDS & set(field.split("_")))


def compare_traces(cls: type, trace: Callable[[str], Trace]) -> None:
    """Check that no state changes by a fixed amount per time step, whatever the step's length.

    `trace` runs the model with a given length of time step.

    Requests and time series change on the hour, so the runs are compared from each hour's start.
    """
    coarse, fine = (_hours(trace(step), STEPS_PER_HOUR[step]) for step in _TRACED_STEPS)
    # States come first, since they point to the cause better than the power does.
    for name in sorted(coarse, key=lambda name: name == "power_kw"):
        if name in _OFFER or name not in fine:
            continue
        _check_lag(coarse, fine, name)
        for hour, place in _equal_changes(coarse, fine, name):
            one, other = ({n: rows[hour] for n, rows in run.items()} for run in (coarse, fine))
            if _moves_by_step(one, other, name, place, _counts_steps(cls, name)):
                values = ", ".join(f"{value:.8g}" for value in other[name][place : place + 4])
                raise CheckFailed(
                    f"{name} depends on the step: in hour {hour + 1} it goes {values} in steps of "
                    "1min, and moves as far with each step of 5min",
                    _REMEDY,
                )


def _check_lag(coarse: Trace, fine: Trace, name: str) -> None:
    """Check that a first-order lag does not close the same share of its gap in steps of any size.

    Unlike equal changes, this also shows when the two runs start from different values.
    """
    shares = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for values in (coarse[name], fine[name]):
            changes = np.diff(values[:, 2 : 4 + _LAG_STEPS])
            changes[np.abs(changes) < 1e-9 * np.abs(values[:, -1:])] = np.nan
            shares.append(1 - changes[:, 1:] / changes[:, :-1])
        share = shares[0][:, :1]
        steady = (np.abs(np.hstack(shares) / share - 1) < 0.01) & (share > 1e-3) & (share < 0.7)
        if "power_kw" in coarse:
            power_kw = np.hstack([run["power_kw"][:, 2 : 4 + _LAG_STEPS] for run in (coarse, fine)])
            steady &= _same(power_kw[:, :1], power_kw).all(axis=1, keepdims=True)
    for hour in np.flatnonzero(steady.all(axis=1))[:1]:
        raise CheckFailed(
            f"{name} depends on the step: in hour {hour + 1} it settles by {share[hour, 0]:.1%} "
            "with each step, whether of 1min or of 5min",
            _REMEDY,
        )


def _hours(trace: Trace, per_hour: int) -> dict[str, Array]:
    """Return each value at an hour's start and after its first twelve steps, as [hour, step]."""
    window = STEPS_PER_HOUR[_TRACED_STEPS[0]] + 1
    view = np.lib.stride_tricks.sliding_window_view
    return {name: view(values, window)[::per_hour] for name, values in trace.items()}


def _equal_changes(coarse: Trace, fine: Trace, name: str) -> list[list[int]]:
    """Return the hours and steps at which both runs change equally twice, at the same power."""
    with np.errstate(invalid="ignore"):
        one, other = np.diff(coarse[name]), np.diff(fine[name])
        same = _same(one, other) & (np.abs(one) > 1e-12 * np.abs(coarse[name][:, 1:]) + 1e-14)
        if "power_kw" in coarse:
            same &= _same(coarse["power_kw"][:, 1:], fine["power_kw"][:, 1:])
            # A model that switches in every time step may correctly count its switches.
            turns = np.diff(np.sign(np.diff(fine["power_kw"][:, 1:])))
            same[(np.abs(turns) == 2).sum(axis=1) > _MIN_CHANGES] = False
    return list(np.argwhere(same[:, :-1] & same[:, 1:]).tolist())


def _same(one: Array, other: Array) -> NDArray[np.bool_]:
    return np.asarray(np.abs(one - other) <= _EQUAL_SHARE * np.abs(one))


def _moves_by_step(one: Trace, other: Trace, name: str, place: int, is_counter: bool) -> bool:
    """Return whether the equal changes that begin at `place` show an error in the model."""
    changes, others = (np.diff(run[name])[place : place + _MIN_CHANGES] for run in (one, other))
    regular = len(changes) == _MIN_CHANGES and _same(changes, others).all() and _regular(changes)
    if regular and not is_counter:
        return True
    # A counter is wrong only if it stops, or switches the offer, after a fixed number of steps.
    if changes[0] != changes[1] or not np.array_equal(one[name][1:], other[name][1:]):
        return False
    stops = regular and one[name][-1] == one[name][-2]
    return bool(stops) or any(_one_late_jump(one.get(n), other.get(n)) for n in _OFFER)


def _regular(changes: Array) -> bool:
    """Return whether changes are constant or in a constant ratio, which noise is not."""
    first, second = changes[1] / changes[0], changes[2] / changes[1]
    return bool(0.3 < first < 1.5 and abs(second - first) < _EQUAL_SHARE)


def _one_late_jump(one: Array | None, other: Array | None) -> bool:
    """Return whether an offer changes once, after the same number of steps (2+) in both runs."""
    if one is None or other is None:
        return False
    places = [np.flatnonzero(values[2:] != values[1:-1]).tolist() for values in (one, other)]
    return places[0] == places[1] and len(places[0]) == 1 and places[0][0] >= 1
