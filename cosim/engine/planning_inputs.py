"""Build an `Outlook`, which is the plant as the optimiser expects it in a planning window.

Its sources are the components' descriptions, their forecasts and the schedule.
"""

import copy
import functools
from typing import Any, cast

import numpy as np

from cosim.base.clock import DAY_S, Array
from cosim.base.errors import RunError
from cosim.engine.component_forecast import ComponentForecast
from cosim.engine.flexible_jobs import window_jobs
from cosim.engine.price_forecast import PriceForecasts
from cosim.engine.run import Run
from cosim.engine.series_forecast import Knowledge
from cosim.engine.validation import validated_for_window
from cosim.model import descriptions
from cosim.model.buses import Link, Trader
from cosim.model.component import Component, extends_plans, opex_eur_per_hour, opex_eur_per_mwh
from cosim.model.orders import Calls
from cosim.model.outlook import BusOutlook, MinimumEnergy, OfferRange, Outlook, PlanExtension, Wired
from cosim.model.step import Role, hold
from cosim.scenario.converter_curves import sample_conversion
from cosim.scenario.parts import describe_exception
from cosim.scenario.plant import Plant, shed_weights

# Imports cost this much where there is no market, so that plans still avoid them.
_NOMINAL_IMPORT_FEE_EUR_MWH = 0.01
_LOOKAHEAD_S = 7 * DAY_S  # A plan prepares for a minimum that is due this long after its window.


class OutlookBuilder:
    """The source of a run's outlooks. Each outlook is a new object, which its user may change."""

    def __init__(self, plant: Plant, run: Run) -> None:
        self.plant, self.run = plant, run
        self.names = tuple(part.name for part in plant.members)
        self.prices = PriceForecasts(plant, run) if plant.terms else None
        self.shed_weight = shed_weights(plant.members)
        numbers = range(len(self.names))
        self.components = [ComponentForecast(plant, run, k, self.prices) for k in numbers]
        self._grid = self.components[-1] if plant.grid < len(self.names) else None
        self._on_buses = [c for c in self.components if c.model.role is not Role.PORTLESS]
        self._paying = {
            c.number for c in self._on_buses if type(c.model).cash is not Component.cash
        }
        self._opex_eur_mwh = [opex_eur_per_mwh(part.model) for part in plant.members]
        self._opex_eur_h = [opex_eur_per_hour(part.model) for part in plant.members]
        self._extending = [k for k, part in enumerate(plant.parts) if extends_plans(part.model)]

    def outlook(self, span: range, known: Knowledge, *, hourly_opex: bool = True) -> Outlook:
        """Return the outlook of a window, without the bill and the market's contracts.

        Linear sizing leaves out the O&M per running hour, which is not linear in a size.
        """
        plant, terms = self.plant, self.plant.terms
        steps, nothing = slice(span.start, span.stop), np.zeros(len(span))
        if terms:
            fees_eur_mwh = terms.import_fee_eur_mwh[steps], terms.export_fee_eur_mwh[steps]
        else:
            fees_eur_mwh = nothing + _NOMINAL_IMPORT_FEE_EUR_MWH, nothing
        outlook = Outlook(
            span=span,
            clock=plant.clock,
            hours=plant.clock.hours,
            names=self.names,
            grid=plant.grid,
            past_kw=lambda number: self._past_kw(number, span.start, known),
            authors=self._extensions(),
            has_market=terms is not None,
            import_limit_kw=nothing,
            export_limit_kw=nothing,
            import_fee_eur_mwh=fees_eur_mwh[0],
            export_fee_eur_mwh=fees_eur_mwh[1],
            opex_eur_mwh={k: eur_mwh for k, eur_mwh in enumerate(self._opex_eur_mwh) if eur_mwh},
            paying=self._paying.copy(),
            other_buses={name: BusOutlook(span=span) for name in plant.wiring.names[1:]},
        )
        calls = self.prices.expected_calls(self.run.index) if self.prices else None
        if calls:
            outlook.calls = Calls(*(values[steps] for values in calls))
        for component in self._on_buses:
            eur_h = self._opex_eur_h[component.number] if hourly_opex else 0.0
            try:
                _ComponentWindow(outlook, component, known).add(eur_h, self._grid)
            except Exception as error:
                who, cause = plant.owner(component.number), describe_exception(error)
                raise RunError(f"{who} failed to describe itself: {cause}") from error
        return outlook

    def _past_kw(self, number: int, index: int, known: Knowledge) -> Array:
        if number == len(self.names):  # the grid connection of an off-grid plant
            return np.zeros(index)
        return self.components[number].past_kw(index, known)

    def _extensions(self) -> tuple[PlanExtension, ...]:
        """Return every `extend_plan` but the tariff's, which is added with its bill."""
        market = self.plant.market
        extending = [(self.plant.parts[k], self.run.states[k]) for k in self._extending]
        if market and extends_plans(market.model):
            extending.append((market, market.model.start()))
        return tuple(
            PlanExtension(part.owner, functools.partial(part.model.extend_plan, state), part.name)
            for part, state in extending
        )


class _ComponentWindow:
    """One component during the planning window of an outlook."""

    def __init__(self, outlook: Outlook, component: ComponentForecast, known: Knowledge) -> None:
        self._outlook, self._component, self._known = outlook, component, known
        self._span, self._bus = outlook.span, outlook.other_buses.get(component.bus, outlook)
        # Only a storage is sure to depend on its schedule, which takes time to follow.
        self._index = (
            self._span.start if component.model.role is Role.STORAGE else component.run.index
        )
        self._described = component.described(self._index)

    def add(self, opex_eur_h: float, grid: ComponentForecast | None) -> None:
        """Add the component to the outlook, with its O&M per running hour."""
        outlook, component, span, bus = self._outlook, self._component, self._span, self._bus
        number, seen = component.number, self._description()
        if component.generates:
            bus.generator_numbers.append(number)
        match seen:
            case descriptions.Profile():
                powers_kw = bus.generation_kw if component.generates else bus.demand_kw
                powers_kw[number] = component.profile_kw(seen.power_kw, span, self._known)
            case descriptions.Connection():
                outlook.import_limit_kw = component.zero_in_outages(seen.import_limit_kw, span)
                outlook.export_limit_kw = component.zero_in_outages(seen.export_limit_kw, span)
            case descriptions.Reservoir():
                bus.reservoirs[number] = seen
                if _has_minimum_energy(self._described):
                    outlook.floors[number] = self._minimum_energy(seen, grid)
            case descriptions.Flexible():
                self._add_jobs(seen.owed_kwh)
            case descriptions.Dispatchable():
                bus.dispatchables[number] = seen
            case descriptions.Trade():
                bus.trades[number] = seen
            case descriptions.Conversion():
                ports = cast(Link, component.model).ports()
                buses = ports.from_bus, ports.to_bus, ports.by_product_bus
                outlook.converters[number] = Wired(*buses, seen)
            case None:
                bus.natural_kw[number] = natural_kw = component.natural_kw(span, self._known)
                if extends_plans(component.model):
                    outlook.offer_ranges[number] = functools.partial(self._offer_range, natural_kw)
        if isinstance(seen, descriptions.Dispatchable | descriptions.Conversion):
            cast(Array, seen.running_eur_h)[:] += opex_eur_h
        elif opex_eur_h:
            is_running = (bus.generation_kw | bus.natural_kw)[number] > 0
            outlook.fixed_eur = outlook.fixed_eur - opex_eur_h * outlook.hours * is_running

    def _description(self) -> Any:
        """Return the description that holds at the start of the window, sliced to the window."""
        component, now, span = self._component, self._described, self._span
        if now is None:
            return self._sampled()
        if isinstance(now, descriptions.Profile):
            return now
        ignores_schedule = component.arrivals or isinstance(now, descriptions.Connection)
        is_current = ignores_schedule or span.start == self._index
        later = now if is_current else component.described(span.start)
        if type(later) is not type(now):
            raise RunError(f"`describe` returns a {type(now).__name__} now, and must always do so")
        return component.for_window(later, span, self._known)

    def _undescribed_note(self, how: str = "at its natural power") -> str:
        name = self._outlook.names[self._component.number]
        return f"'{name}' does not describe itself, so it was planned {how}"

    def _sampled(self) -> Any:
        """Describe a converter or exchange that has no `describe`, by calling its other methods."""
        component, span, model = self._component, self._span, self._component.model
        if not isinstance(model, Link | Trader):
            component.run.note(self._undescribed_note())
            return None
        component.run.note(self._undescribed_note("as it stood when each plan began"))
        state, ticks = component.state_at(span.start), component.ticks(span)
        if isinstance(model, Link):
            sample: Any = sample_conversion(model, state, ticks)
        else:
            offers = [model.offer(state, tick) for tick in ticks]
            prices_eur_mwh = np.array([model.prices_eur_mwh(state, tick) for tick in ticks])
            sample = descriptions.Trade(
                buy_eur_mwh=prices_eur_mwh[:, 0],
                sell_eur_mwh=prices_eur_mwh[:, 1],
                buy_limit_kw=np.array([offer.highest_kw for offer in offers]),
                sell_limit_kw=np.array([-offer.lowest_kw for offer in offers]),
            )
        return component.stopped(validated_for_window(sample, range(len(span)), len(span)), span)

    def _add_jobs(self, owed_kwh: Array) -> None:
        """Add a flexible load's jobs. Under realistic forecasts, later arrivals are a demand."""
        component, span, clock = self._component, self._span, self._outlook.clock
        load = self._described
        if arrivals := component.arrivals:
            load = arrivals.only_arrived(load, component.run.index, self._known.arrived_before)
            before_kw = np.nan_to_num(load.plan_kw) * (load.step < span.start)
            owed_kwh = owed_kwh - np.bincount(load.job, before_kw, len(owed_kwh)) * clock.hours
            self._bus.demand_kw[component.number] = component.coming_demand_kw(span, self._known)
        online = component.zero_in_outages(np.ones(clock.steps), range(clock.steps))
        limit_kw = load.limit_kw * online[load.step]
        self._bus.jobs[component.number] = window_jobs(load, owed_kwh, limit_kw, span, clock.hours)

    def _minimum_energy(self, seen: Any, grid: ComponentForecast | None) -> MinimumEnergy:
        """Return the minimum stored energy at the end of each step. `seen` describes the window."""
        storage, clock, span = self._component, self._outlook.clock, self._span
        now = storage.described(storage.run.index)
        ahead = range(span.start, min(span.stop + _LOOKAHEAD_S // clock.step_s, clock.steps))
        ready_soc = storage.for_window(now, ahead, self._known).ready_soc(clock.hours)
        ready_kwh = ready_soc[: len(span)] * seen.full_kwh
        due_kwh = seen.floor_soc * seen.full_kwh
        if span.stop < clock.steps:
            due_kwh[-1] = ready_kwh[-1]
        backup_kwh = np.full(len(span), seen.backup_soc * seen.full_kwh)
        if grid is not None:  # Its outages release the backup reserve.
            grid.zero_in_outages(backup_kwh, span)
        guarded_kwh = np.maximum(np.maximum(ready_kwh, backup_kwh), seen.min_kwh)
        return MinimumEnergy(due_kwh, backup_kwh, guarded_kwh)

    def _offer_range(self, expected_kw: Array) -> OfferRange:
        """Return the widest offers of a component whose `extend_plan` equations decide its power.

        An offer may depend on the state, as when a full tank can absorb nothing. The component is
        therefore stepped through the window three times: at its natural, lowest and highest power.
        Its equations must state how its state narrows that range. `expected_kw` is its natural
        power as planners expect it, with any forecast error.
        """
        component, span, notes = self._component, self._span, self._component.run.notes
        if self._undescribed_note() in notes:
            notes.remove(self._undescribed_note())
        model, online = component.model, component.zero_in_outages(np.ones(len(span)), span)
        offers = []
        for field in ("natural_kw", "lowest_kw", "highest_kw"):
            state = copy.deepcopy(component.state_at(span.start))
            for index, is_online in zip(span, online.tolist(), strict=True):
                tick = component.plant.tick(index)
                offers.append(offer := model.offer(state, tick))
                model.step(state, hold(offer, getattr(offer, field)) * is_online, tick)
        # Each of these is indexed by [path, step].
        by_field = np.array(offers, float).T.reshape(-1, 3, len(span))
        lowest_kw, highest_kw, natural_kw, min_inject_kw, min_absorb_kw, *_ = by_field
        error_kw = expected_kw - natural_kw[0] * online
        is_load = model.role is Role.LOAD
        # A forecast error moves the end of the range that lies on the side of the natural power.
        return OfferRange(
            lowest_kw=np.minimum(lowest_kw.min(axis=0) * online + error_kw * is_load, 0.0),
            highest_kw=np.maximum(highest_kw.max(axis=0) * online + error_kw * (not is_load), 0.0),
            min_inject_kw=_smallest(min_inject_kw, highest_kw > 0),
            min_absorb_kw=_smallest(min_absorb_kw, lowest_kw < 0),
            is_load=is_load,
            is_uncertain=bool(np.abs(error_kw).max() > 1e-9),
        )


def _has_minimum_energy(store: descriptions.Reservoir) -> bool:
    """Return whether a storage has a state-of-charge target, a backup reserve or a withdrawal."""
    has_series = np.count_nonzero(store.floor_soc) or np.count_nonzero(store.draw_kw)
    return bool(has_series or store.backup_soc)


def _smallest(least_kw: Array, is_offered: np.ndarray) -> Array:
    """Return the lowest minimum load among the paths that offer that direction, or else 0."""
    smallest_kw = np.where(is_offered, least_kw, np.inf).min(axis=0)
    return np.where(np.isinf(smallest_kw), 0.0, smallest_kw)
