"""The expected future of one component: its outages, its forecasts and its scheduled state."""

import copy
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.data.forecast import Forecaster, same_time_earlier
from cosim.data.forecasters import DemandForecast, GenerationForecast
from cosim.engine.flexible_jobs import Arrivals
from cosim.engine.price_forecast import PriceForecasts
from cosim.engine.run import Run
from cosim.engine.series_forecast import NO_VALUES, Knowledge, SeriesForecast
from cosim.engine.validation import validated_for_window, validated_series
from cosim.model.component import bus_of
from cosim.model.descriptions import (
    DESCRIPTION_TYPES,
    Conversion,
    Dispatchable,
    Flexible,
    Reservoir,
    Trade,
)
from cosim.model.step import MAIN, Role, Tick, hold
from cosim.scenario.plant import Plant

# The series of a description that nobody knows in advance. Limits and targets are known.
_UNCERTAIN_FIELDS = {
    Reservoir: ("offtake_kw", "offtake_eur_kwh", "inflow_kw", "draw_kw"),
    Dispatchable: ("cost_eur_mwh", "running_eur_h"),
    Trade: ("buy_eur_mwh", "sell_eur_mwh"),
    Conversion: ("least_input_kw", "forward", "backward"),
}
# The series that are zero during an outage.
_POWER_FIELDS = {
    Reservoir: ("charge_kw", "discharge_kw"),
    Dispatchable: ("most_kw", "least_kw"),
    Trade: ("buy_limit_kw", "sell_limit_kw"),
    Conversion: ("least_input_kw", "forward", "backward"),
}
# These have a forecaster. The other uncertain series, and converter curves, repeat the last day.
_FLOW_FORECASTERS: dict[str, Forecaster] = {
    "offtake_kw": DemandForecast(),
    "draw_kw": DemandForecast(),
    "inflow_kw": GenerationForecast(),
}
_POWER_FORECASTERS = {Role.GENERATOR: GenerationForecast(), Role.LOAD: DemandForecast()}


def uncertain_series(description: object) -> dict[str, Array]:
    """Return the series of a description that realistic forecasts replace, other than a power."""
    values = _series_in(description, _UNCERTAIN_FIELDS)
    return {name: np.asarray(value, float) for name, value in values.items() if np.ndim(value)}


def _series_in(description: object, fields: dict[Any, Any]) -> dict[str, Any]:
    """Return the values of the fields listed for this type. Each point of a curve is one value."""
    values = {}
    for kind, names in fields.items():
        for name in names if isinstance(description, kind) else ():
            value = getattr(description, name)
            if name not in ("forward", "backward"):
                values[name] = value
            elif value is not None:
                points = (*value.drawn_kw, *value.delivered_kw, *value.by_product_kw)
                values |= {f"{name} {k}": point for k, point in enumerate(points)}
    return values


class ComponentForecast:
    """The expected future of the component with this `number`."""

    def __init__(self, plant: Plant, run: Run, number: int, prices: PriceForecasts | None) -> None:
        self.plant, self.run, self.number, self._prices = plant, run, number, prices
        self._part = part = plant.members[number]
        self.model, self.bus = part.model, bus_of(part.model)
        self.generates = part.model.role is Role.GENERATOR

        self._flows: dict[str, SeriesForecast] = {}
        default = _POWER_FORECASTERS.get(part.model.role)
        earlier_kw = plant.earlier_kw.get(part.name, NO_VALUES)
        self._power = SeriesForecast(
            plant, run, part.name, part.model.forecast_kw, default, earlier=earlier_kw
        )
        self.arrivals: Arrivals | None = None  # of a flexible load, under realistic forecasts
        if plant.realistic and part.model.role is Role.LOAD:
            load = self.model.describe(self.model.start())
            self.arrivals = Arrivals(load, plant.clock) if isinstance(load, Flexible) else None

    def described(self, index: int) -> Any:
        """Return `describe()` for the state that is expected at the start of step `index`."""
        description, role = self.model.describe(self.state_at(index)), self.model.role
        kinds = DESCRIPTION_TYPES[role]
        if isinstance(description, kinds) or (description is None and role is not Role.GRID):
            return description
        names, given = " or ".join(kind.__name__ for kind in kinds), type(description).__name__
        raise RunError(f"the description of a {role.value} is a {names}, not a {given}")

    def for_window(self, description: Any, span: range, known: Knowledge) -> Any:
        """Return a checked description for a window, with forecasts and known outages applied."""
        sliced = validated_for_window(description, span, self.plant.clock.steps)
        if self.plant.realistic:
            observed = max(known.steps, 1)  # The first step's value stands in for an empty history.
            expected = _series_in(sliced, _UNCERTAIN_FIELDS)
            for name, truth in uncertain_series(description).items():
                expected[name][:] = self._forecast_field(name, truth, span, observed)
        return self.stopped(sliced, span) if self._part.outages else sliced

    def stopped(self, description: Any, span: range) -> Any:
        """Set the powers in a window's description to zero during outages, and return it."""
        for power_kw in _series_in(description, _POWER_FIELDS).values():
            self.zero_in_outages(power_kw, span)
        return description

    def _forecast_field(self, field: str, truth: Array, span: range, observed: int) -> Array:
        if field not in _FLOW_FORECASTERS or not np.ptp(truth[:observed]):
            return truth[self._observed_steps(span, observed)]
        if field not in self._flows:
            name, default = f"{self._part.name}.{field}", _FLOW_FORECASTERS[field]
            self._flows[field] = SeriesForecast(self.plant, self.run, name, None, default)
        flow_kw = self._flows[field].values(truth, span, observed)
        return self._flows[field].record(truth, flow_kw, span.start)

    def _observed_steps(self, span: range, observed: int) -> NDArray[np.int64]:
        """Return, for each step of `span`, the past step whose value serves as its forecast."""
        steps = same_time_earlier(span, observed, self.plant.clock)
        return np.where(steps < 0, observed - 1, steps)

    def ticks(self, span: range) -> list[Tick]:
        """Return the time steps at which to call the model's own methods for a window.

        Those methods read the true series. Under realistic forecasts, a component with uncertain
        series is therefore asked about the last day, and not about the future.
        """
        steps: Any = span
        if self.plant.realistic and self._power.forecast is None:
            description = self.model.describe(self.run.states[self.number])
            if description is None or uncertain_series(description):
                steps = self._observed_steps(span, max(self.run.index, 1)).tolist()
        tick_class, hours = self.plant.tick_class, self.plant.clock.hours
        return [tick_class(index, hours) for index in steps]

    def state_at(self, index: int) -> Any:
        """Return the scheduled state at the start of step `index`. Do not change the state."""
        if index == self.run.index:
            return self.run.states[self.number]
        return self._follow_schedule(range(self.run.index, index))[0]

    def past_kw(self, index: int, known: Knowledge) -> Array:
        """Return the power in every step before `index`: as metered, and then as scheduled."""
        run, between = self.run, range(self.run.index, index)
        planned_kw = run.schedule_kw[self.number, between.start : between.stop]
        if np.isnan(planned_kw).any():
            planned_kw = np.where(np.isnan(planned_kw), self.natural_kw(between, known), planned_kw)
        return np.concatenate([run.row(self.number, "power"), planned_kw])

    def zero_in_outages(self, values: Array, span: range) -> Array:
        """Set a window's series to zero in the outages that are known by now, and return it."""
        part = self._part
        for outage in part.outages:
            if outage not in part.unplanned_outages or outage.start <= self.run.index:
                values[max(outage.start - span.start, 0) : max(outage.stop - span.start, 0)] = 0.0
        return values

    def profile_kw(self, power_kw: Array, span: range, known: Knowledge) -> Array:
        """Return the expected power of a `Profile` in a window."""
        steps = self.plant.clock.steps
        expected_kw = validated_series(power_kw, "Profile.power_kw", span, steps)
        if self._power.forecast is not None and known.error_share:
            expected_kw[:] = self._forecast_kw(np.broadcast_to(power_kw, steps), span, known)
        return self.zero_in_outages(expected_kw, span)

    def _forecast_kw(self, truth_kw: Array, span: range, known: Knowledge) -> Array:
        forecast_kw = self._power.values(truth_kw, span, known.steps)
        if known.error_share != 1:
            true_kw = truth_kw[span.start : span.stop]
            forecast_kw = true_kw + known.error_share * (forecast_kw - true_kw)
        return self._power.record(None, forecast_kw, span.start)

    def natural_kw(self, span: range, known: Knowledge) -> Array:
        """Return the power expected without a set-point in a window, in kW, from the offers."""
        run = self.run
        natural_kw = np.zeros(self.plant.clock.steps)
        if not self._power.uses_history_only or known.error_share < 1:
            ahead = range(run.index, span.stop)
            natural_kw[ahead.start : ahead.stop] = self._follow_schedule(ahead)[1]
        if not np.isfinite(natural_kw).all():
            step = np.isfinite(natural_kw).argmin()
            raise RunError(f"its natural power is not finite in step {step}")
        expected_kw = natural_kw[span.start : span.stop]
        if self._power.forecast is not None:
            natural_kw[: run.index] = run.row(self.number, "natural")
            sign = 1.0 if self.generates else -1.0
            expected_kw = sign * self._forecast_kw(sign * natural_kw, span, known)
        return self.zero_in_outages(expected_kw, span)

    def _follow_schedule(self, span: range) -> tuple[Any, list[float]]:
        """Step a copy of the state along the schedule. Return it, and each step's natural power."""
        model, state = self.model, _copy_state(self.run.states[self.number])
        planned_kw = self.run.schedule_kw[self.number, span.start : span.stop]
        planned_kw = self.zero_in_outages(planned_kw + self._expected_activation_kw(span), span)
        natural_kw = []
        for tick, power_kw in zip(self.ticks(span), planned_kw.tolist(), strict=True):
            offer = model.offer(state, tick)
            natural_kw.append(offer.natural_kw)
            power_kw = offer.natural_kw if math.isnan(power_kw) else power_kw
            model.step(state, hold(offer, power_kw), tick)
        return state, natural_kw

    def _expected_activation_kw(self, span: range) -> Array | float:
        """Return this storage's part of the expected reserve activation, shared by power rating."""
        plant, book, steps = self.plant, self.run.book, slice(span.start, span.stop)
        calls = self._prices.expected_calls(self.run.index) if self._prices else None
        if book is None or calls is None:
            return 0.0
        rating_kw = {}
        for number, part in enumerate(plant.members):
            store = part.model.describe(self.run.states[number])
            offers_reserve = isinstance(store, Reservoir) and not store.has_minimum
            if offers_reserve and bus_of(part.model) == MAIN:
                rating_kw[number] = float(np.max(store.charge_kw) + np.max(store.discharge_kw))
        if not rating_kw.get(self.number):
            return 0.0
        up_kw = book.reserve_up_kw[steps] * calls.up_share[steps]
        down_kw = book.reserve_down_kw[steps] * calls.down_share[steps]
        return (up_kw - down_kw) * (rating_kw[self.number] / sum(rating_kw.values()))

    def coming_demand_kw(self, span: range, known: Knowledge) -> Array:
        """Return the forecast demand of a flexible load's jobs that have not yet arrived."""
        assert self.arrivals is not None
        demand_kw = self._power.values(self.arrivals.demand_kw, span, known.steps)
        self._power.record(self.arrivals.demand_kw, demand_kw, span.start)
        arrived_kw = self.arrivals.arrived_demand_kw(known.arrived_before, span)
        return self.zero_in_outages(np.maximum(demand_kw - arrived_kw, 0.0), span)


def _copy_state(state: Any) -> Any:
    """Return a deep copy. Most states are a few numbers, for which a shallow copy is faster."""
    values = attrs.astuple(state, recurse=False) if attrs.has(type(state)) else (state,)
    is_flat = all(isinstance(value, (float, int)) for value in values)
    is_plain = not hasattr(state, "__dict__") and not hasattr(state, "__deepcopy__")
    return copy.copy(state) if is_flat and is_plain else copy.deepcopy(state)
