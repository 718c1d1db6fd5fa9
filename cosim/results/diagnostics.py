"""Find the warnings and notes about what happened in a run.

These include where a run departs from its plan, for a reason other than a stated forecast error.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.schema import out_of_bounds
from cosim.engine.run import ON_PLAN, Run
from cosim.model.buses import Trader
from cosim.model.component import Component, Record
from cosim.model.controller import overrides
from cosim.model.described_cash import described_cash
from cosim.model.descriptions import Conversion, Dispatchable, Profile, Reservoir, Trade
from cosim.model.step import Role
from cosim.money.account import OPEX, Account, OperatedComponent
from cosim.scenario.plant import Plant, shed_weights

_ENERGY_TOLERANCE_KWH = 1e-6
_POWER_TOLERANCE_KW = 1e-6
_UNSERVED_TOLERANCE = 1e-6  # as a share of the demand; less is a solver's rounding
_CASH_TOLERANCE = 0.01  # as a share of all planned cash, so that a linearised fuel curve passes
_PROFILE_TOLERANCE = 1e-3  # as a share of the profile's peak
_CHECK_IT = "make `describe` agree with `offer` and `step`; cosim.testing.checks finds the cause"


def run_warnings(
    plant: Plant, run: Run, members: Sequence[OperatedComponent], accounts: Mapping[str, Account]
) -> list[str]:
    """Return the warnings about the plant as a whole. A component's account holds its own."""
    lines = run.warnings + [
        f"{part.name}: the controller moved it from its natural power (the natural_kw of its "
        f"offer), by {kwh:,.4g} kWh in all; "
        "if it must draw that power, give its class `insists_on_charge = True`, or make it a load"
        for part, kwh in zip(plant.members, run.overridden_kwh.tolist(), strict=False)
        if kwh > _ENERGY_TOLERANCE_KWH
    ]
    for feed, row in zip(plant.feeds, run.signals, strict=True):
        values, bounds = row[: run.index], dict(feed.awaited.key_bounds)
        for index in sorted({int(values.argmin()), int(values.argmax())}):
            if error := out_of_bounds(values[index], bounds):
                lines.append(
                    f"{plant.parts[feed.reader].name}: {feed.awaited.key_name} {error}, as the "
                    f"signal '{feed.awaited.signal}' was at {plant.clock.label(index)}"
                )
                break
    lines += _loops(plant, run) if _plans_converters(plant, run) else _shed_out_of_order(plant, run)
    if run.shape.plans_ahead and not run.steered:
        lines += _power_warnings(plant, run, members)
        # Only a plan that sets the grid's power is a plan of the whole plant, and counts its cash.
        if not np.isnan(run.schedule_kw[plant.grid, : run.index]).all():
            for member in members:
                lines += _cash_warnings(run, member, accounts[member.name])
    return lines + _unserved(plant, accounts)


def _loops(plant: Plant, run: Run) -> list[str]:
    """Warn if a plan ran converters so that power returned to its bus within one time step.

    Such a loop only turns energy into losses. A plan does that only where it pays, so the result
    then includes income that a real plant may not be able, or allowed, to earn.
    """
    buses, flows = len(plant.wiring.names), []
    for number, ends in plant.wiring.ends.items():
        is_planned = np.abs(run.schedule_kw[number, : run.index]) > _POWER_TOLERANCE_KW
        power_kw, from_bus = run.row(number, "power") * is_planned, ends.from_bus
        flows.append((plant.members[number].name, from_bus, ends.to_bus, power_kw < 0))
        flows.append((plant.members[number].name, ends.to_bus, from_bus, power_kw > 0))
    reaches = np.zeros((buses, buses, run.index), bool)  # by source, sink and time step
    for _, source, sink, when in flows:
        reaches[source, sink] |= when
    for via in range(buses):  # Warshall's algorithm adds the paths through other buses.
        reaches |= reaches[:, [via]] & reaches[[via]]
    names = [f"'{name}'" for name, source, sink, when in flows if reaches[sink, source, when].any()]
    if not names:
        return []
    steps = np.flatnonzero(reaches.trace())
    return [
        f"the plan sends power round a loop through {' and '.join(dict.fromkeys(names))} in "
        f"{len(steps):,} of the time steps, first at {plant.clock.label(steps[0])}. The plan gains "
        "by turning energy into losses, as at a negative price or to avoid a start. If the real "
        "plant cannot do that, use one reversible converter, or give these converters an O&M cost"
    ]


def _shed_out_of_order(plant: Plant, run: Run) -> list[str]:
    """Warn where a load was shed while a less important load on another bus was served.

    The rule serves the nearest load first, and compares `shed_order` only within one bus.
    """
    weights, bus = shed_weights(plant.members), plant.wiring.bus_of
    loads = [k for k, part in enumerate(plant.members) if part.model.role is Role.LOAD]
    lines = []
    for number, weight in weights.items():
        online = plant.members[number].online(run.index)
        cut_kw = (run.row(number, "power") - run.row(number, "natural")) * online
        is_cut = cut_kw > _POWER_TOLERANCE_KW
        lesser = [k for k in loads if bus[k] != bus[number] and weights.get(k, 1.0) < weight]
        served = [k for k in lesser if (run.row(k, "power")[is_cut] < 0).any()]
        if served:
            lines.append(
                f"{plant.members[number].name}: it was cut while '{plant.members[served[0]].name}' "
                "was served; a rule keeps shed_order only within each bus. Use the controller "
                "optimal to keep it across buses"
            )
    return lines


def run_notes(plant: Plant, run: Run) -> list[str]:
    """Return a note if the controller set only the main bus, and a default rule set the others."""
    sets_all_buses = overrides(plant.controller.model, "decide_buses")
    if not plant.wiring.ends or sets_all_buses or _plans_converters(plant, run):
        return []
    return [
        f"{plant.controller.type} steers the main bus alone; the converters and the other buses "
        "followed the rule of self_consumption"
    ]


def _unserved(plant: Plant, accounts: Mapping[str, Account]) -> list[str]:
    """Return a warning for each bus on which demand was left unserved."""
    loads_by_bus: dict[int | None, list[str]] = {}
    for part, bus in zip(plant.members, plant.wiring.bus_of, strict=True):
        if part.model.role is Role.LOAD:
            loads_by_bus.setdefault(bus, []).append(part.name)
    lines = []
    for bus, names in loads_by_bus.items():
        unserved_kwh = {name: accounts[name].metrics["unserved_kwh"] for name in names}
        total_kwh = sum(unserved_kwh.values())
        demand_kwh = total_kwh + sum(accounts[name].metrics["absorbed_kwh"] for name in names)
        if total_kwh > _ENERGY_TOLERANCE_KWH + _UNSERVED_TOLERANCE * demand_kwh:
            short = ", ".join(name for name in names if unserved_kwh[name] > _ENERGY_TOLERANCE_KWH)
            lines.append(
                f"{short}: {total_kwh:,.6g} kWh of the demand on the bus "
                f"'{plant.wiring.names[bus or 0]}' is unserved ({100 * total_kwh / demand_kwh:.3g} "
                "%); the column unserved_kw shows when"
            )
    return lines


def _plans_converters(plant: Plant, run: Run) -> bool:
    """Return whether a plan has set the power of any converter."""
    converters = list(plant.wiring.ends)
    return bool(converters) and not np.isnan(run.schedule_kw[converters, : run.index]).all()


def _power_warnings(plant: Plant, run: Run, members: Sequence[OperatedComponent]) -> list[str]:
    """Warn of the components that caused the run to leave its plan, and not of those affected."""

    def warning(number: int, step: int, planned_kw: float, real_kw: float, advice: str) -> str:
        return (
            f"{members[number].name}: the run departs from the plan at {plant.clock.label(step)}, "
            f"where its planned power is {planned_kw:z,.6g} kW and its real power "
            f"{real_kw:,.6g} kW; {advice}"
        )

    def departure(number: int, advice: str) -> str:
        step, member = steps[number], members[number]
        return warning(number, step, member.planned_kw[step], member.record.power_kw[step], advice)

    first_steps = run.departure_step[: len(members)].tolist()
    steps = {number: step for number, step in enumerate(first_steps) if ON_PLAN < step < run.index}
    if not steps:
        return []
    lines = []
    for number, member in enumerate(members):
        if _has_uncertain_offer(plant, number):
            continue
        if number in steps and run.refused_plan[number] and member.record.online[steps[number]]:
            advice = f"its offer did not allow the plan. Plan more often, or {_CHECK_IT}"
            lines.append(departure(number, advice))
        elif wrong := _wrong_profile(run, number, member):
            lines.append(warning(number, *wrong, _CHECK_IT))
    # The grid connection has the highest number, so it is named only if nothing else departs.
    first = min(steps, key=steps.__getitem__)
    if lines or steps[first] >= _first_stated_error(plant, run):
        return lines
    advice = "the plan left out a limit, or a component behaves otherwise than planners assumed"
    return [departure(first, advice)]


def _has_uncertain_offer(plant: Plant, number: int) -> bool:
    """Return whether planners knew a component's offer only from a forecast."""
    part, terms = plant.members[number], plant.terms
    expects_activation = terms is not None and terms.activation is not None
    is_forecast = part.model.forecast_kw is not None or plant.realistic
    return bool(part.signals) or is_forecast or expects_activation


def _first_stated_error(plant: Plant, run: Run) -> int:
    """Return the first time step from which a forecast error can explain any departure."""
    if any(_has_uncertain_offer(plant, number) for number in range(len(plant.members))):
        return 0
    if plant.wiring.ends and not _plans_converters(plant, run):
        return 0  # The plan only estimated the converters' flows, and a note says so.
    surprises = [outage.start for part in plant.members for outage in part.unplanned_outages]
    return min([run.index, *surprises])


def _wrong_profile(
    run: Run, number: int, member: OperatedComponent
) -> tuple[int, float, float] | None:
    """Return the first step in which `Profile` and `Offer.natural_kw` differ, and both powers."""
    if member.model.role not in (Role.GENERATOR, Role.LOAD):
        return None
    first, last = _descriptions(member.model, member.first, member.record)
    # A profile that changes with the state cannot be compared.
    if not isinstance(last, Profile) or not np.array_equal(first.power_kw, last.power_kw):
        return None
    natural_kw = run.row(number, "natural")
    sign = 1.0 if member.model.role is Role.GENERATOR else -1.0
    planned_kw = sign * np.broadcast_to(first.power_kw, member.record.clock.steps)[: run.index]
    wrong = np.abs(natural_kw - planned_kw) > _PROFILE_TOLERANCE * np.abs(planned_kw).max()
    step = int(wrong.argmax())
    return (step, planned_kw[step], natural_kw[step]) if wrong.any() else None


def _descriptions(model: Component, first_state: Any, record: Record) -> tuple[Any, Any]:
    """Return a component's descriptions before the first time step and after the last."""
    return model.describe(first_state or model.start()), model.describe(record.state)


def _cash_warnings(run: Run, member: OperatedComponent, account: Account) -> list[str]:
    """Return a warning if the plans could not see a component's cash, or saw other cash."""
    model, record = member.model, member.record
    paid_eur = run.planned_payments_eur.get(member.name)
    description = model.describe(record.state)
    if paid_eur is None and not states_cash(description):
        amounts = {name: eur for name, eur in account.cash_eur.items() if name != OPEX and eur}
        if not amounts or isinstance(model, Trader):  # Plans ask an exchange for its prices.
            return []
        return [
            f"{member.name}: the plans could not see its cash ({', '.join(amounts)}: "
            f"{sum(amounts.values()):,.2f} EUR), so they may not be optimal; state the cash in "
            "its description, or with `pay` in `extend_plan`"
        ]
    if paid_eur is not None and (np.isnan(paid_eur).any() or (run.departure_step != ON_PLAN).any()):
        return []  # Payments can be compared only step by step, and at the planned powers.
    mismatch = cash_mismatch(model, member.first, record, 0.0 if paid_eur is None else paid_eur)
    if mismatch is None:
        return []
    return [
        f"{member.name}: the run departs from the plan: {mismatch}; make its description "
        "and any `pay` in `extend_plan` agree with its `cash`"
    ]


def states_cash(description: object) -> bool:
    """Return whether a description tells planners about the component's own income or cost."""
    match description:
        case Reservoir():
            return bool(np.any(description.offtake_eur_kwh) or description.wear_eur_kwh)
        case Conversion():
            return bool(description.start_cost_eur or np.any(description.running_eur_h))
    return isinstance(description, Dispatchable | Trade)


def cash_mismatch(
    model: Component, first_state: Any, record: Record, paid_eur: Array | float = 0.0
) -> str | None:
    """Return in words how a component's cash differs from the cash that its description implies.

    Return None if they agree. The real powers are used, so that a forecast error cannot cause a
    mismatch.

    Args:
        model: The component.
        first_state: Its state before the first time step, or None for its initial state.
        record: Its recorded operation.
        paid_eur: The cash that its `extend_plan` added to the plans, for each time step.
    """

    def total_eur(cash: Mapping[str, Array]) -> Array:
        return sum(cash.values(), np.zeros(len(record.power_kw)))

    first, last = _descriptions(model, first_state, record)
    paid_eur = np.broadcast_to(paid_eur, record.clock.steps)[record.span]
    planned_eur = total_eur(described_cash(first, record)) + paid_eur
    # Prices that drift with the state may lie anywhere between their first and their last values.
    starting = {n: getattr(first, n) for n in ("level_kwh", "run_h") if hasattr(first, n)}
    last = attrs.evolve(last, **starting) if starting else last
    bounds_eur = [planned_eur, total_eur(described_cash(last, record)) + paid_eur]
    if isinstance(first, Reservoir):  # Wear steers the plan, and may or may not be paid in cash.
        discharged_kwh = np.maximum(record.power_kw, 0.0) * record.clock.hours
        bounds_eur.append(planned_eur - first.wear_eur_kwh * discharged_kwh)
    bounds_eur.append(planned_eur + total_eur(_cash_when_idle(model, record)))
    steps = slice(_first_broken_run(first, record))
    real_eur = total_eur(model.cash(record))[steps]
    planned_eur = np.clip(real_eur, np.min(bounds_eur, 0)[steps], np.max(bounds_eur, 0)[steps])
    excess_eur = real_eur - planned_eur
    if abs(excess_eur.sum()) <= _CASH_TOLERANCE * np.abs(planned_eur).sum() + 1e-6:
        return None
    step = int((np.abs(excess_eur) > _CASH_TOLERANCE * np.abs(planned_eur)).argmax())
    return (
        f"at {record.clock.label(step)} planners expect {planned_eur[step]:z,.6g} EUR of it, but "
        f"its cash is {real_eur[step]:z,.6g} EUR ({planned_eur.sum():z,.6g} and "
        f"{real_eur.sum():z,.6g} EUR in total)"
    )


def _cash_when_idle(model: Component, record: Record) -> Mapping[str, Array]:
    """Return the cash at zero power, such as a fixed monthly fee, which no plan can change."""
    zeros = np.zeros(len(record.power_kw))
    idle = attrs.evolve(record, power_kw=zeros, columns=dict.fromkeys(record.columns, zeros))
    try:
        with np.errstate(all="raise"):
            return model.cash(idle)
    except Exception:  # No real run has such a record, so the model need not handle it.
        return {}


def _first_broken_run(description: object, record: Record) -> int | None:
    """Return the first step in which a machine is cut off before its minimum up time is over.

    It may go on burning fuel then, which no description states.
    """
    min_run_h = getattr(description, "min_run_h", 0.0)
    switches = np.diff(record.power_kw != 0.0, prepend=False).nonzero()[0]
    starts, stops = switches[::2], switches[1::2]
    too_short = (stops - starts[: len(stops)]) * record.clock.hours < min_run_h - 1e-9
    return int(stops[too_short][0]) if too_short.any() else None
