"""The checks that only components have."""

import contextlib
import json
from collections.abc import Callable

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.schema import keys_of
from cosim.engine.loop import recorded_fields
from cosim.model.step import Role
from cosim.scenario.parts import explain
from cosim.studies.simulation import Simulation, run
from cosim.testing.cases import NAME, Bench
from cosim.testing.drive import Drive, Law, above
from cosim.testing.random_plants import STEPS_PER_HOUR
from cosim.testing.repeatable import leaves
from cosim.testing.search import Broken, Unusable

# What adds up or persists over time; a power or a count of steps rightly depends on the step.
_AMOUNTS = ("_kwh", "_mwh", "_kg", "_l", "_m3", "_c", "_eur")
_NOTICEABLE = 0.01
_NOTICEABLE_IN_A_TOTAL = 0.2  # a single number shows a trend by chance
_STILL_THERE = 0.75


def keeping(law: Law) -> Callable[[Bench], None]:
    def test(bench: Bench) -> None:
        drive = Drive(bench.scenario(), [law])
        for share in bench.shares().tolist():
            drive.move(share)

    return test


def summary(bench: Bench) -> None:
    """The summary can be made and saved, of a whole run and of one that has only begun."""
    simulation = Simulation(bench.scenario(), "python")
    for steps in (5, None):
        simulation.advance(steps)
        json.dumps(simulation.result().summary, allow_nan=False)


def zero_size(bench: Bench) -> None:
    sizes = [name for name, key in keys_of(bench.cls).items() if key.size]
    if not sizes:
        raise Unusable("no key is marked as a size, with key(..., size=True)")
    given = [n for n in sizes if bench.keys.get(n, keys_of(bench.cls)[n].default) is not None]

    def without(names: list[str]) -> Bench:
        return attrs.evolve(bench, keys=bench.keys | dict.fromkeys(names, 0))

    def idle(drive: Drive) -> None:
        offer = drive.offer
        if above(offer.highest_kw, 0.0) or above(-offer.lowest_kw, 0.0):
            raise Broken(
                f"it offers {offer.lowest_kw + 0.0:g} to {offer.highest_kw:g} kW",
                "offer nothing at size zero, or mark the other keys that scale it with size=True",
            )

    names = given
    try:
        keeping(idle)(without(names))
        # Sizing also takes the sizes to zero one at a time.
        for names in (given, *([name] for name in given if len(given) > 1)):
            with contextlib.suppress(Unusable):
                run(without(names).scenario(), "python")
    except Unusable:
        raise
    except Exception as error:
        broken = error if isinstance(error, Broken) else None
        raise Broken(
            f"with {' = '.join(names)} = 0, {broken.finding if broken else explain(error)}",
            broken.remedy if broken else "let it work at size zero: sizing starts there",
        ) from None


def step_length(bench: Bench) -> None:
    """A difference between 60 and 15 minutes must be small, or fade as the step shrinks.

    Any model that is integrated in steps differs a little between them, and so does one that
    switches on whole steps. A forgotten `tick.hours` differs as much again at 5 and at 1 minute,
    and always in one direction, which a thermostat whose cycles drift apart does not.
    """
    hourly = attrs.evolve(bench, step="1h")
    power_kw = run(hourly.scenario(), "python").column(f"{NAME}.power_kw")
    # A share of the offer would be another power at another step; all or nothing would not.
    partial = (np.abs(bench.hourly_shares) < 1) & (bench.cls.role not in (Role.GRID, Role.MARKET))
    hourly_kw = np.where(partial, power_kw, np.nan)
    runs = (_amounts(attrs.evolve(bench, step=step), hourly_kw) for step in STEPS_PER_HOUR)
    seen = [next(runs), next(runs)]
    gaps = {name: _gap(seen[0][name], seen[1][name]) for name in seen[0] if name in seen[1]}
    suspects = [
        name
        for name, gap in gaps.items()
        if gap > (_NOTICEABLE if len(seen[0][name]) > 1 else _NOTICEABLE_IN_A_TOTAL)
    ]
    while suspects and (finer := next(runs, None)) is not None:
        suspects = [
            name
            for name in suspects
            if name in finer
            and _gap(seen[-1][name], finer[name]) > _STILL_THERE * gaps[name]
            and _one_way(np.array([amounts[name] for amounts in (*seen, finer)]))
        ]
        seen.append(finer)
    if suspects:
        name = suspects[0]
        hour = int(np.abs(seen[0][name] - seen[1][name]).argmax())
        when = f" after {hour + 1} h" if len(seen[0][name]) > 1 else ""
        values = (f"{a[name][hour]:g} at {s}" for a, s in zip(seen, STEPS_PER_HOUR, strict=True))
        raise Broken(
            f"{name}{when} depends on the step: {', '.join(values)}",
            "multiply a power by tick.hours to get energy, compound a loss as "
            "(1 - share_per_hour) ** tick.hours, and count time in hours, never in steps",
        )


def _amounts(bench: Bench, hourly_kw: Array) -> dict[str, Array]:
    """Amounts at the end of each hour, and those of the summary."""
    scenario = bench.scenario(hourly_kw)
    result, per_hour = run(scenario, "python"), STEPS_PER_HOUR[bench.step]
    prefix, ends = f"{NAME}.", slice(per_hour - 1, None, per_hour)
    amounts = {}
    if bench.cls.role is not Role.MARKET:
        energy_kwh = result.column(f"{prefix}power_kw") / per_hour
        amounts["the kWh injected"] = np.maximum(energy_kwh, 0.0).cumsum()[ends]
        amounts["the kWh absorbed"] = np.maximum(-energy_kwh, 0.0).cumsum()[ends]
    for name in recorded_fields(scenario.parts[NAME].model.start()):
        if name.endswith(_AMOUNTS):
            amounts[f"state.{name}"] = result.column(prefix + name)[ends]
    figures = {**result.summary["components"][NAME], "cash_eur": result.summary["cash_eur"]}
    for name, value in leaves(figures):
        counts = name.split(".")[0].endswith(_AMOUNTS) and name != "denied_kwh"
        if counts and isinstance(value, float):
            amounts[f"the summary's {name}"] = np.array([value])
    return amounts


def _one_way(rows: Array) -> bool:
    changes, rounding = np.diff(rows, axis=0), 1e-9 * np.abs(rows).max()
    return bool((changes >= -rounding).all() or (changes <= rounding).all())


def _gap(one: Array, other: Array) -> float:
    size = max(np.abs(one).max(), np.abs(other).max())
    return float(np.abs(one - other).max() / size) if size > 1e-5 else 0.0
