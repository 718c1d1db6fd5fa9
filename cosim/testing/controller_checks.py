"""The checks that apply only to controllers."""

import contextlib
import copy
import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.engine.python_engine import PythonEngine
from cosim.engine.run import Run
from cosim.engine.scheduler import Scheduler
from cosim.model.controller import Bus
from cosim.model.step import Tick, hold
from cosim.money.market.terms import Terms
from cosim.scenario.columns import recorded_fields
from cosim.scenario.plant import Plant
from cosim.testing.cases import ControllerCase, with_each_series
from cosim.testing.check_time import Probe, Trace, compare_starts, compare_traces
from cosim.testing.counterexamples import CheckFailed, UnusableCase
from cosim.testing.driver import exceeds
from cosim.testing.random_plants import STEPS_PER_HOUR, KeyTable, time_table
from cosim.testing.strategies import HOURS

Decide = Callable[[Any, Bus, Tick], None]  # a controller's bound `decide` or `decide_buses`
_TRACED_H = 12


def _watched_run(plant: Plant, stop: int, watch: Callable[[Decide, Any, Bus, Tick], None]) -> Run:
    """Run a plant, and call `watch` with each decision method and its arguments in its place."""
    run = Run.start(plant)
    plant = run.bind(plant)

    def watched(method: str) -> Callable[..., None]:
        return lambda controller, *arguments: watch(getattr(controller, method), *arguments)

    stand_ins = {method: watched(method) for method in ("decide", "decide_buses")}
    Scheduler(plant, run).advance(PythonEngine(plant, run, **stand_ins), stop)
    return run


def _asked_kw(plant: Plant, stop: int) -> tuple[Array, Array, Run]:
    """Return the requested set-points in kW, the nearest feasible ones, and the plant's run.

    Both arrays are [step, component]. A component without a set-point counts as 0.
    """
    numbers = {part.name: number for number, part in enumerate(plant.members[: plant.grid])}
    asked_kw, held_kw = np.zeros((2, stop, plant.grid))

    def record(decide: Decide, state: Any, bus: Bus, tick: Tick) -> None:
        decide(state, bus, tick)
        for name, offer, kw in zip(bus.names, bus.offers, bus.setpoints_kw.tolist(), strict=False):
            if name in numbers and not math.isnan(kw):
                place = tick.index, numbers[name]
                asked_kw[place], held_kw[place] = kw, hold(offer, kw)

    return asked_kw, held_kw, _watched_run(plant, stop, record)


def limits(case: ControllerCase) -> None:
    """Check that every set-point lies within its offer, and respects the minimum load."""
    plant = case.scenario().plant
    asked_kw, held_kw, _ = _asked_kw(plant, plant.clock.steps)
    for index, number in np.argwhere(asked_kw != held_kw).tolist():
        asked, held = asked_kw[index, number], held_kw[index, number]
        # An infinite set-point is a valid request for the whole offer.
        if math.isfinite(asked) and (exceeds(asked, held) or exceeds(held, asked)):
            raise CheckFailed(
                f"at {plant.clock.label(index)} it asks '{plant.members[number].name}' for "
                f"{asked:g} kW, of which the offer allows {held:g} kW",
                "keep each set-point within bus.offers[i], and either at 0 or above the minimum "
                "load; cosim.shift does that",
            )


def time_of_day(case: ControllerCase) -> None:
    """Check the set-points that a rule chooses when the offers are the same in every hour."""

    def probe(start_hour: int) -> Probe:
        keys, tables = with_each_series([case.keys, case.plant], max)
        tables["time"] = time_table(HOURS, "1h", start_hour)
        plant = attrs.evolve(case, keys=keys, plant=tables).scenario().plant
        found: Probe = {}

        def try_every_hour(decide: Decide, state: Any, bus: Bus, tick: Tick) -> None:
            initial_kw = bus.setpoints_kw.copy()
            for index in range(HOURS):
                decide(copy.deepcopy(state), bus, plant.tick(index))
                for name, power_kw in zip(bus.names, bus.setpoints_kw, strict=False):
                    label = f"in {decide.__name__}, the set-point of '{name}'"
                    found.setdefault(label, []).append(power_kw)
                bus.setpoints_kw[:] = initial_kw

        _watched_run(plant, 1, try_every_hour)
        return found

    compare_starts(probe)


def step_length(case: ControllerCase) -> None:
    """Check that the controller's state depends on elapsed time, and not on the count of steps."""

    def trace(step: str) -> Trace:
        per_hour = STEPS_PER_HOUR[step]
        plant = with_each_series(case.plant, lambda hourly: np.repeat(hourly, per_hour))
        scenario = attrs.evolve(case, plant=plant | {"time": time_table(HOURS, step)}).scenario()
        *_, run = _asked_kw(scenario.plant, _TRACED_H * per_hour)
        start, last = scenario.controller_part.model.start(), len(scenario.plant.members)
        return {
            f"state.{name}": np.append(float(getattr(start, name)), run.row(last, f".{name}"))
            for name in recorded_fields(start)
        }

    compare_traces(case.cls, trace)


def no_foresight(case: ControllerCase) -> None:
    """Check that changing the future after some moment changes no decision before it.

    First only the later prices change. Then, under realistic forecasts, the later generation and
    demand change too.
    """
    if getattr(case.scenario().controller_part.model, "perfect_foresight", False):
        raise UnusableCase("its perfect_foresight is true")
    _compare_futures(case, realistic=False)
    case = attrs.evolve(case, plant=case.plant | {"forecasts": "realistic"})
    # One plan of the whole period is not possible on realistic forecasts.
    for keys in (case.keys, case.keys | {"horizon": "1d", "replan": "12h"}):
        with contextlib.suppress(UnusableCase):
            _compare_futures(attrs.evolve(case, keys=keys), realistic=True)
            break


def _compare_futures(case: ControllerCase, *, realistic: bool) -> None:
    plant = case.scenario().plant
    assert plant.terms is not None
    clock = plant.clock
    moment = case.hour * clock.steps // HOURS
    now_s = int(clock.edges_s[moment])
    market = _with_other_prices(case.plant["components"]["market"], plant.terms, moment)
    components = case.plant["components"] | {"market": market}
    if realistic:
        later = np.arange(clock.steps) > moment
        components = {name: _with_other_power(table, later) for name, table in components.items()}
    tables = case.plant | {"components": components}
    plants = plant, attrs.evolve(case, plant=tables).scenario().plant
    (one_kw, _, one), (other_kw, _, other) = (_asked_kw(p, moment + 1) for p in plants)
    found = None
    if (apart := ~np.isclose(one_kw, other_kw, rtol=1e-9, atol=1e-9)).any():
        index, number = np.argwhere(apart)[0]
        found = (
            f"its set-point for '{plant.members[number].name}' at {clock.label(index)} goes from "
            f"{one_kw[index, number]:g} to {other_kw[index, number]:g} kW"
        )
    elif _orders(one, now_s) != _orders(other, now_s):
        found = "its earlier orders change"
    if found:
        changed = "sun, demand and prices" if realistic else "prices published"
        raise CheckFailed(
            f"when only {changed} after {clock.label(moment)} change, {found}",
            "take prices and powers only from the bus, the view and the gate; or declare that it "
            "knows the future, with perfect_foresight = True",
        )


def _with_other_power(table: Any, later: Any) -> Any:
    """Return a generator's or load's table with another power in the later steps."""
    for name in ("available_kw", "demand_kw") if isinstance(table, dict) else ():
        if name in table and not isinstance(table[name], dict):
            power_kw = np.broadcast_to(table[name], len(later))
            return table | {name: np.where(later, power_kw.max() - 0.75 * power_kw, power_kw)}
    return table


def _orders(run: Run, now_s: int) -> list[Any]:
    entries = [e for e in run.book.entries if (e.closes_s or 0) <= now_s] if run.book else []
    return [(e.name, e.first, np.round(e.amount, 6).tolist()) for e in entries]


def _with_other_prices(market: KeyTable, terms: Terms, moment: int) -> KeyTable:
    """Return the market's table with high and low prices swapped, if published after `moment`."""
    market, clock = copy.deepcopy(market), terms.clock
    hidden: dict[str, Any] = {}
    for session in terms.sessions():
        late = hidden.setdefault(session.auction.name, np.zeros(clock.steps, bool))
        late[session.span.start : session.span.stop] = session.closes_s > clock.edges_s[moment]
    # Expensive steps become cheap, and a constant price starts to vary.
    swing = np.resize(np.repeat([0.0, 300.0], clock.steps // 16), clock.steps)

    def turn(table: KeyTable, name: str, late: Any) -> None:
        prices = np.broadcast_to(table[name], clock.steps)
        table[name] = np.where(late, prices.max() - prices + swing, prices)

    day_ahead = hidden[terms.day_ahead.name]
    turn(market, "day_ahead_eur_mwh", day_ahead)
    for auction in market.get("intraday", ()):
        turn(auction, "price_eur_mwh", hidden[auction["name"]])
    for name in ("up_eur_mw_h", "down_eur_mw_h") if "reserve" in market else ():
        turn(market["reserve"], name, day_ahead)
    for rental in market.get("rentals", ()):
        turn(rental, "price_eur_mwh_h", day_ahead)
    return market
