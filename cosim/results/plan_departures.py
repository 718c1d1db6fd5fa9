"""Warn where a run departs from its plan, for a reason other than a stated forecast error."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.engine.run import ON_PLAN, Run
from cosim.model.buses import Trader
from cosim.model.component import Component, Record
from cosim.model.described_cash import described_cash
from cosim.model.descriptions import Conversion, Dispatchable, Profile, Reservoir, Trade
from cosim.model.step import Role
from cosim.money.account import OPEX, Account, OperatedComponent
from cosim.scenario.plant import Plant

_CASH_TOLERANCE = 0.01  # as a share of all planned cash, so that a linearised fuel curve passes
_PROFILE_TOLERANCE = 1e-3  # as a share of the profile's peak
_CHECK_IT = "make `describe` agree with `offer` and `step`; cosim.testing.checks finds the cause"


def plans_converters(plant: Plant, run: Run) -> bool:
    """Return whether a plan has set the power of any converter."""
    converters = list(plant.wiring.ends)
    return bool(converters) and not np.isnan(run.schedule_kw[converters, : run.index]).all()


def departure_warnings(
    plant: Plant, run: Run, members: Sequence[OperatedComponent], accounts: Mapping[str, Account]
) -> list[str]:
    """Return a warning for each component whose power or cash differs from the plan."""
    if not run.shape.plans_ahead or run.steered:
        return []
    lines = _power_warnings(plant, run, members)
    # Only a plan that sets the grid's power is a plan of the whole plant, which counts its cash.
    if not np.isnan(run.schedule_kw[plant.grid, : run.index]).all():
        for member in members:
            lines += _cash_warnings(run, member, accounts[member.name])
    return lines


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
    if plant.wiring.ends and not plans_converters(plant, run):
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
