"""Works out an outlook from the components' descriptions, their forecasts and the schedule."""

import functools
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.errors import RunError
from cosim.engine.floors import floors_of
from cosim.engine.prospect import Prospect
from cosim.engine.run import Run
from cosim.engine.soundness import cut
from cosim.model.buses import Link, Trader
from cosim.model.component import Component, Model, bus_of, opex_eur_per_mwh
from cosim.model.descriptions import (
    DESCRIBED_AS,
    Connection,
    Conversion,
    Curve,
    Dispatchable,
    Flexible,
    Profile,
    Reservoir,
    Trade,
)
from cosim.model.orders import Calls
from cosim.model.outlook import Author, BusOutlook, Outlook, Wired
from cosim.model.step import Role
from cosim.scenario.curves import sampled
from cosim.scenario.parts import explain
from cosim.scenario.plant import Plant

_TOKEN_EUR_MWH = 0.01  # on imports where there is no market, so that plans still avoid them


def look_ahead(plant: Plant, run: Run, span: range, error_share: float) -> Outlook:
    """`error_share` is how much of the forecasts' error is still there."""
    steps, nothing, terms = slice(span.start, span.stop), np.zeros(len(span)), plant.terms
    outlook = Outlook(
        span=span,
        clock=plant.clock,
        hours=plant.clock.hours,
        names=tuple(part.name for part in plant.members),
        grid=plant.grid,
        past_kw=lambda number: Prospect(plant, run, number, span, error_share).past_kw(),
        authors=_authors(plant, run),
        has_market=terms is not None,
        other_buses={name: BusOutlook(span=span) for name in plant.wiring.names[1:]},
        import_limit_kw=nothing,
        export_limit_kw=nothing,
        import_fee_eur_mwh=terms.import_fee_eur_mwh[steps] if terms else nothing + _TOKEN_EUR_MWH,
        export_fee_eur_mwh=terms.export_fee_eur_mwh[steps] if terms else nothing,
        opex_eur_mwh={
            k: eur for k, part in enumerate(plant.members) if (eur := opex_eur_per_mwh(part.model))
        },
    )
    if terms and terms.expected_calls:
        outlook.calls = Calls(*(values[steps] for values in terms.expected_calls))
    for number in range(len(plant.members)):
        try:
            _join(outlook, Prospect(plant, run, number, span, error_share))
        except Exception as error:
            cause = explain(error)
            raise RunError(f"{plant.owner(number)} failed to describe itself: {cause}") from error
    return outlook


def _authors(plant: Plant, run: Run) -> tuple[Author, ...]:
    """Those that have an `extend_plan`; a tariff's comes with its bill."""
    authors = [
        Author(part.owner, functools.partial(part.model.extend_plan, run.states[k]), part.name)
        for k, part in enumerate(plant.parts)
        if type(part.model).extend_plan is not Model.extend_plan
    ]
    if (market := plant.market) and type(market.model).extend_plan is not Model.extend_plan:
        extend = functools.partial(market.model.extend_plan, market.model.start())
        authors.append(Author(market.owner, extend, market.name))
    return tuple(authors)


def _join(outlook: Outlook, member: Prospect) -> None:
    """Put one member's description in its place."""
    number, model, span = member.number, member.model, member.span
    if model.role is Role.PORTLESS:
        return
    bus, online = outlook.buses[bus_of(model)], member.online(span)
    now = _described(model, member.run.states[number])
    seen = _seen(member, now)
    if type(model).cash is not Component.cash:
        outlook.paying.add(number)
    if model.role is Role.GENERATOR:
        bus.generator_numbers.append(number)
    match seen:
        case Profile():
            powers_kw = bus.generation_kw if model.role is Role.GENERATOR else bus.demand_kw
            powers_kw[number] = member.foreseen(now.power_kw) * online
        case Reservoir():
            bus.reservoirs[number] = _stopped(seen, online, "charge_kw", "discharge_kw")
            if floors := floors_of(member, now, seen):
                outlook.floors[number] = floors
        case Flexible():
            bus.jobs[number] = member.jobs(now, seen.owed_kwh)
        case Dispatchable():
            bus.dispatchables[number] = _stopped(seen, online, "most_kw", "least_kw")
        case Trade():
            bus.trades[number] = _stopped(seen, online, "buy_limit_kw", "sell_limit_kw")
        case Conversion():
            assert isinstance(model, Link)
            ports, conversion = model.ports(), _stopped_converter(seen, online)
            ends = (ports.from_bus, ports.to_bus, ports.by_product_bus)
            outlook.converters[number] = Wired(*ends, conversion)
        case Connection():
            outlook.import_limit_kw = np.where(online, seen.import_limit_kw, 0.0)
            outlook.export_limit_kw = np.where(online, seen.export_limit_kw, 0.0)
        case None:
            bus.natural_kw[number] = member.natural_kw() * online


def _described(model: Component, state: Any) -> Any:
    description, kinds = model.describe(state), DESCRIBED_AS[model.role]
    if description is None and model.role is Role.GRID:
        raise RunError("a grid point must return a Connection")
    if description is not None and not isinstance(description, kinds):
        names = " or ".join(kind.__name__ for kind in kinds)
        raise RunError(
            f"a {model.role.value} is a {names} or None, not {type(description).__name__}"
        )
    return description


def _seen(member: Prospect, now: Any) -> Any:
    """The description that holds as the span starts, checked and cut to the span."""
    model, span, steps = member.model, member.span, member.plant.clock.steps
    if now is None:
        return _sampled(member)
    if span.start == member.run.index or isinstance(now, Profile | Connection):
        return cut(now, span, steps)
    later = _described(model, member.state_at_start())
    if type(later) is not type(now):
        raise RunError(f"it is a {type(now).__name__} now, and must stay one")
    return cut(later, span, steps)


def _sampled(member: Prospect) -> Conversion | Trade | None:
    """What can be learnt of a member that does not describe itself, by asking it."""
    model, span, notes = member.model, member.span, member.run.notes
    asked = isinstance(model, Link | Trader)
    how = "as it stood when each plan began" if asked else "at its natural power"
    name = member.plant.members[member.number].name
    if (note := f"'{name}' does not describe itself, so it was planned {how}") not in notes:
        notes.append(note)
    if not isinstance(model, Link | Trader):
        return None
    state, ticks = member.state_at_start(), [member.plant.tick(index) for index in span]
    if isinstance(model, Link):
        return cut(sampled(model, state, ticks), range(len(span)), len(span))
    offers = [model.offer(state, tick) for tick in ticks]
    prices_eur_mwh = np.array([model.prices_eur_mwh(state, tick) for tick in ticks])
    trade = Trade(
        buy_eur_mwh=prices_eur_mwh[:, 0],
        sell_eur_mwh=prices_eur_mwh[:, 1],
        buy_limit_kw=[offer.highest_kw for offer in offers],
        sell_limit_kw=[-offer.lowest_kw for offer in offers],
    )
    return cut(trade, range(len(span)), len(span))


def _stopped(description: Any, online: NDArray[np.bool_], *limits: str) -> Any:
    """With those limits at zero during outages."""
    if np.count_nonzero(online) == len(online):
        return description
    values = {name: np.where(online, getattr(description, name), 0.0) for name in limits}
    return attrs.evolve(description, **values)


def _stopped_converter(conversion: Conversion, online: NDArray[np.bool_]) -> Conversion:
    def stopped(curve: Curve) -> Curve:
        powers = (curve.drawn_kw, curve.delivered_kw, curve.by_product_kw)
        return Curve(*(tuple(kw * online for kw in points_kw) for points_kw in powers))

    return attrs.evolve(
        conversion,
        forward=stopped(conversion.forward),
        backward=conversion.backward and stopped(conversion.backward),
        least_input_kw=conversion.least_input_kw * online,
    )
