"""Base classes for components that are written once, as a description.

A subclass writes only `description`. Its `offer`, `step`, `describe` and `cash` all follow from
that, so the plan and the simulation cannot disagree. They run on both engines.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cosim import (
    Array,
    Component,
    Context,
    Conversion,
    Curve,
    Dispatchable,
    InputError,
    Link,
    Offer,
    Ports,
    Record,
    Reservoir,
    Role,
    Signal,
    Tick,
    derived,
    described_cash,
    key,
)

from .operation import (
    StartLimits,
    count_step,
    interpolate,
    is_allowed_to_run,
    least_running_kw,
    must_run,
    per_step,
    starts_of,
)
from .storage.linear import LinearStorage, linear_offer, linear_step

_UNMET_SHARE_TOLERANCE = 1e-6


@attrs.frozen(kw_only=True, slots=False)  # With slots it could not be combined with `Link`.
class _Described(Component):
    """A component that reads its own description once, before the run."""

    def description(self, context: Context) -> Any:
        """Return the description of the component at the start of the run. This is called once.

        Args:
            context: The clock and the input files. Series parameters are already arrays.
        """
        raise InputError(f"{type(self).__name__} needs a method `description(self, context)`")

    def rating(self) -> tuple[float | None, float | None]:
        """Return the rated kW and kWh from the component's keys, or else from its description."""
        (kw, kwh), (limit_kw, full_kwh) = super().rating(), self._described_size()
        if kw is None and not isinstance(limit_kw, Signal) and np.isfinite(limit_kw).all():
            kw = float(limit_kw.max())
        return kw, full_kwh if kwh is None else kwh

    def _described_size(self) -> tuple[Array, float | None]:
        raise NotImplementedError

    def _read(self, kind: type, context: Context) -> Any:
        if not isinstance(description := self.description(context), kind):
            found = type(description).__name__
            raise InputError(f"`description` must return a cosim.{kind.__name__}, not a {found}")
        return per_step(description, context)


@attrs.frozen(kw_only=True)
class DescribedStorage(_Described):
    """The base of a linear storage. A subclass writes only `description`.

    >>> @attrs.frozen(kw_only=True)
    ... class Dam(cosim.components.DescribedStorage):
    ...     def description(self, context):
    ...         return cosim.Reservoir(
    ...             level_kwh=80, max_kwh=100, charge_kw=0, discharge_kw=60, inflow_kw=20)
    """

    role = Role.STORAGE
    insists_on_charge = True
    linear: LinearStorage = derived()

    @attrs.define
    class State:
        """The stored energy at the end of a time step, and the flows during that step."""

        energy_kwh: float = 0.0
        soc: float = 0.0
        spilled_kw: float = 0.0
        unmet_draw_kw: float = 0.0
        sold_kw: float = 0.0
        drawn_today_kwh: float = 0.0

    def prepare(self, context: Context) -> Mapping[str, Any]:
        store = self._read(Reservoir, context)
        if store.level_kwh > store.max_kwh:
            raise InputError(
                f"its description starts with {store.level_kwh:g} kWh, above max_kwh; lower "
                "level_kwh"
            )
        return {"linear": LinearStorage.of(store, self.outages, context)}

    def start(self) -> State:
        store = _prepared(self.linear).store
        soc = store.level_kwh / store.full_kwh if store.full_kwh else 0.0
        return self.State(store.level_kwh, soc, drawn_today_kwh=store.drawn_today_kwh)

    def offer(self, state: State, tick: Tick) -> Offer:
        return linear_offer(self.linear, state, 1.0, tick)

    def step(self, state: State, power_kw: float, tick: Tick) -> None:
        state.unmet_draw_kw, state.sold_kw = linear_step(self.linear, state, power_kw, 1.0, tick)
        if self.linear.full_kwh > 0.0:
            state.soc = state.energy_kwh / self.linear.full_kwh

    def describe(self, state: State) -> Reservoir:
        return attrs.evolve(
            self.linear.store, level_kwh=state.energy_kwh, drawn_today_kwh=state.drawn_today_kwh
        )

    def cash(self, record: Record) -> Mapping[str, Array]:
        eur_kwh = self.linear.store.offtake_eur_kwh
        if not eur_kwh.any():
            return {}
        return {"offtake": record.columns["sold_kw"] * record.clock.hours * eur_kwh[record.span]}

    def summary(self, record: Record) -> Mapping[str, Any]:
        store, metrics = self.linear.store, self.linear.summary(record)
        metrics |= {"initial_kwh": store.level_kwh, "final_kwh": record.state.energy_kwh}
        if draw_kwh := record.energy_kwh(store.draw_kw[record.span]):
            unmet_kwh = record.energy_kwh(record.columns["unmet_draw_kw"])
            is_short = unmet_kwh > _UNMET_SHARE_TOLERANCE * draw_kwh
            metrics |= {"draw_kwh": draw_kwh, "unmet_draw_kwh": unmet_kwh if is_short else 0.0}
            if is_short:
                metrics["warnings"].append(
                    f"{unmet_kwh:,.4g} kWh of its draw ({100 * unmet_kwh / draw_kwh:.3g} %) were "
                    "not served, because the storage was empty and could not charge fast enough"
                )
        return metrics

    def _described_size(self) -> tuple[Array, float]:
        store = _prepared(self.linear).store
        discharges = isinstance(store.discharge_kw, Signal) or store.discharge_kw.any()
        return store.discharge_kw if discharges else store.charge_kw, store.full_kwh


@attrs.define
class _CommitmentState:
    """The hours since the last start and since the last stop, and the starts of this day."""

    run_h: float = 0.0
    off_h: float = 0.0
    starts_today: float = 0.0


@attrs.frozen(kw_only=True, slots=False)
class _DescribedMachine(_Described):
    """The unit commitment and the cash that generators and converters share."""

    machine: Any = derived()  # The validated `Dispatchable` or `Conversion`.
    start_limits: StartLimits | None = derived()

    def _prepare_machine(self, machine: Any, context: Context) -> dict[str, Any]:
        # A first step that continues a run must not look like a start.
        run_h = max(machine.run_h, context.clock.hours) if machine.run_h > 0 else 0.0
        limits = StartLimits.of(machine.min_down_h, machine.max_starts_per_day, context)
        return {"machine": attrs.evolve(machine, run_h=run_h), "start_limits": limits}

    def start(self) -> Any:
        machine = _prepared(self.machine)
        off_h = machine.min_down_h if machine.off_h is None else machine.off_h
        state: Any = self.State()
        state.run_h, state.off_h, state.starts_today = machine.run_h, off_h, machine.starts_today
        return state

    def step(self, state: Any, power_kw: float, tick: Tick) -> None:
        count_step(self.start_limits, state, power_kw, tick)

    def describe(self, state: Any) -> Any:
        return attrs.evolve(
            self.machine, run_h=state.run_h, off_h=state.off_h, starts_today=state.starts_today
        )

    def cash(self, record: Record) -> Mapping[str, Array]:
        # In a later year of the project, only the record shows whether the machine was on at the
        # start.
        began_on = not starts_of(record)[:1].any()
        return described_cash(attrs.evolve(self.machine, run_h=float(began_on)), record)

    def summary(self, record: Record) -> Mapping[str, Any]:
        running_hours = float(self.running_steps(record).sum()) * record.clock.hours
        return {"starts": int(starts_of(record).sum()), "running_hours": running_hours}


@attrs.frozen(kw_only=True)
class DescribedGenerator(_DescribedMachine):
    """The base of a dispatchable generator. A subclass writes only `description`.

    >>> @attrs.frozen(kw_only=True)
    ... class GasEngine(cosim.components.DescribedGenerator):
    ...     def description(self, context):
    ...         return cosim.Dispatchable(most_kw=100, least_kw=30, cost_eur_mwh=120, min_run_h=2)
    """

    role = Role.GENERATOR
    State = _CommitmentState  # type: ignore[assignment]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        return self._prepare_machine(self._read(Dispatchable, context), context)

    def offer(self, state: Any, tick: Tick) -> Offer:
        machine = self.machine
        most_kw, least_kw = float(machine.most_kw[tick.index]), float(machine.least_kw[tick.index])
        if most_kw < least_kw or not is_allowed_to_run(self.start_limits, state):
            return Offer(0.0, 0.0)
        natural_kw = 0.0
        if must_run(state, machine.min_run_h):
            natural_kw = least_running_kw(least_kw, most_kw)
        return Offer(0.0, most_kw, natural_kw, 0.0 if machine.dumps else least_kw)

    def _described_size(self) -> tuple[Array, None]:
        return _prepared(self.machine).most_kw, None


@attrs.frozen(kw_only=True)
class DescribedConverter(_DescribedMachine, Link):
    """The base of a converter with a part-load curve. A subclass writes only `description`.

    >>> @attrs.frozen(kw_only=True)
    ... class Electrolyser(cosim.components.DescribedConverter):
    ...     def description(self, context):
    ...         curve = cosim.Curve(drawn_kw=(20, 60, 100), delivered_kw=(12, 42, 65))
    ...         return cosim.Conversion(forward=curve, start_cost_eur=5)
    """

    role = Role.CONVERTER
    by_product_bus: str | None = key(
        "Name of the bus that receives the by-product, if there is one.", default=None
    )
    # The description's curves, with zeros for a missing by-product or a missing direction.
    forward_curve: Curve[Array] = derived()
    backward: Curve[Array] = derived()
    corners_kw: tuple[float, ...] = derived()

    @attrs.define
    class State(_CommitmentState):
        """The unit commitment, and the direction in which the converter runs."""

        backwards: bool = False

    def prepare(self, context: Context) -> Mapping[str, Any]:
        machine = self._read(Conversion, context)
        curves = [curve for curve in (machine.forward, machine.backward) if curve is not None]
        if any(curve.by_product_kw for curve in curves) != (self.by_product_bus is not None):
            raise InputError(
                "by_product_bus: give this key if, and only if, a curve has by_product_kw"
            )
        forward = _completed(machine.forward, context)
        backward = _completed(machine.backward or Curve((0.0,), (0.0,)), context)
        corners_kw = _corners_kw(forward.drawn_kw)
        corners_kw += tuple(-kw for kw in _corners_kw(backward.delivered_kw))
        found = {"forward_curve": forward, "backward": backward, "corners_kw": corners_kw}
        return self._prepare_machine(machine, context) | found

    def start(self) -> Any:
        state = super().start()
        state.backwards = bool(self.machine.runs_backwards)
        return state

    def ports(self) -> Ports:
        reversible = _prepared(self.machine).backward is not None
        return Ports(self.from_bus, self.to_bus, self.by_product_bus, reversible, self.corners_kw)

    def offer(self, state: State, tick: Tick) -> Offer:
        if not is_allowed_to_run(self.start_limits, state):
            return Offer(0.0, 0.0)
        least_kw, most_kw = _ends_kw(self.forward_curve.drawn_kw, tick.index)
        least_back_kw, most_back_kw = _ends_kw(self.backward.delivered_kw, tick.index)
        natural_kw = 0.0
        if self.machine.least_input_kw[tick.index] > 0.0:
            natural_kw = -min(max(self.machine.least_input_kw[tick.index], least_kw), most_kw)
        elif must_run(state, self.machine.min_run_h) and state.backwards:
            natural_kw = least_running_kw(least_back_kw, most_back_kw)
        elif must_run(state, self.machine.min_run_h):
            natural_kw = -least_running_kw(least_kw, most_kw)
        return Offer(-most_kw, most_back_kw, natural_kw, least_back_kw, least_kw)

    def convert(self, state: State, input_kw: float, tick: Tick) -> float:
        forward, backward = self.forward_curve, self.backward
        if input_kw > 0.0:
            return interpolate(forward.drawn_kw, forward.delivered_kw, tick.index, input_kw)
        return -interpolate(backward.delivered_kw, backward.drawn_kw, tick.index, -input_kw)

    def by_product_kw(self, state: State, input_kw: float, tick: Tick) -> float:
        forward, backward = self.forward_curve, self.backward
        if input_kw > 0.0:
            return interpolate(forward.drawn_kw, forward.by_product_kw, tick.index, input_kw)
        return interpolate(backward.delivered_kw, backward.by_product_kw, tick.index, -input_kw)

    def step(self, state: State, power_kw: float, tick: Tick) -> None:
        count_step(self.start_limits, state, power_kw, tick)
        state.backwards = power_kw > 0.0

    def describe(self, state: State) -> Any:
        return attrs.evolve(super().describe(state), runs_backwards=state.backwards)

    def _described_size(self) -> tuple[Array, None]:
        return _prepared(self.machine).forward.drawn_kw[-1], None


def _prepared(value: Any) -> Any:
    if value is None:
        raise InputError(
            "its description has not been read; a subclass that has its own `prepare` must return "
            "`super().prepare(context)` together with its own fields"
        )
    return value


def _completed(curve: Curve, context: Context) -> Any:
    """Return a curve of arrays that has a by-product at each point, if only of zero."""
    by_product_kw = curve.by_product_kw or (0.0,) * len(curve.drawn_kw)
    return per_step(attrs.evolve(curve, by_product_kw=by_product_kw), context)


def _corners_kw(points_kw: tuple[Array, ...]) -> tuple[float, ...]:
    """Return the inner points of a curve, at which the step loop samples it."""
    if any(isinstance(kw, Signal) or np.ptp(kw) for kw in points_kw[1:-1]):
        raise InputError(
            "in its description, the inner points of a curve must be constant in time at from_bus; "
            "only the first and the last may vary there"
        )
    return tuple(float(kw[0]) for kw in points_kw[1:-1])


def _ends_kw(points_kw: tuple[Array, ...], index: int) -> tuple[float, float]:
    """Return a curve's minimum and maximum power, or zeros if the minimum is above the maximum."""
    least_kw, most_kw = float(points_kw[0][index]), float(points_kw[len(points_kw) - 1][index])
    return (least_kw, most_kw) if 0.0 <= least_kw <= most_kw else (0.0, 0.0)
