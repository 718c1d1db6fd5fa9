"""Generators and loads whose power is a given series, and the losses of a generator."""

import calendar
from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim import (
    Array,
    Clock,
    Component,
    Context,
    InputError,
    Offer,
    Profile,
    Record,
    Role,
    Series,
    Signal,
    Tick,
    key,
)

from .key_checks import one_of

# The power that is left after each cause of loss, in order. The first entry is the resource.
LossStages = Mapping[str, Array]


@attrs.frozen(kw_only=True)
class CurtailableGenerator(Component):
    """The base of generators that have a series `available_kw` and can be curtailed to zero."""

    role = Role.GENERATOR
    available_kw: Series

    def offer(self, state: Any, tick: Tick) -> Offer:
        available_kw = float(self.available_kw[tick.index])
        return Offer(0.0, available_kw, available_kw)

    def describe(self, state: Any) -> Profile:
        return Profile(self.available_kw)

    def with_output_share(self, share: Array) -> Mapping[str, Any] | None:
        if not isinstance(self.available_kw, np.ndarray):  # A signal has no values before the run.
            return None
        return {"available_kw": self.available_kw * share}


@attrs.frozen(kw_only=True)
class Generator(CurtailableGenerator):
    """A generator of any kind, defined by a series of its available power.

    It injects all of that power unless it is curtailed::

        0 <= power <= available_kw
    """

    available_kw: Series = key("Available power before curtailment, in kW.", ge=0, size=True)
    rated_kw: float | None = key(
        "Nameplate power, in kW, to which costs per kW apply.", default=None, ge=0
    )

    def prepare(self, context: Context) -> Mapping[str, Any]:
        if isinstance(self.available_kw, Signal):
            return {}
        peak = int(self.available_kw.argmax())
        if self.rated_kw is not None and self.available_kw[peak] > self.rated_kw * (1 + 1e-9):
            raise InputError(
                f"available_kw: {self.available_kw[peak]:g} at {context.clock.label(peak)} is "
                f"above rated_kw = {self.rated_kw:g}; check the unit, or raise rated_kw"
            )
        return {}


def cached(context: Context, function: Callable[..., Any], *arguments: Any) -> Any:
    """Return `function(*arguments)`, computed once for all variants of a scenario."""
    return context.cached(_WithoutContext(function), *arguments)


@attrs.frozen
class _WithoutContext:
    function: Callable[..., Any]

    def __call__(self, context: Context, *arguments: Any) -> Any:
        return self.function(*arguments)


def left_kwh(stages: LossStages, size: float, record: Record) -> dict[str, float]:
    """Return the energy left after each stage, in kWh. The stages are given per unit of size."""
    return {name: size * record.energy_kwh(kw[record.span]) for name, kw in stages.items()}


def loss_metrics(left_kwh: Mapping[str, float]) -> dict[str, object]:
    """Return the loss diagram's resource, and the kWh lost in each stage; a gain is negative."""
    steps = pairwise(left_kwh.items())
    losses_kwh = {cause: before - after for (_, before), (cause, after) in steps}
    return {"resource": next(iter(left_kwh)), "losses_kwh": losses_kwh}


@attrs.frozen(kw_only=True)
class Load(Component):
    """A consumer with a given demand. Unserved load is lost, and is not made up later.

    With `annual_kwh` or `monthly_kwh`, `demand_kw` gives only the shape. In each year or month::

        demand = shape * energy * simulated share of the year or month / sum(shape * step)
    """

    role = Role.LOAD
    demand_kw: Series = key(
        "Demand in kW, or only its shape if `annual_kwh` or `monthly_kwh` is given.",
        ge=0,
        size=True,
    )
    annual_kwh: float | None = key(
        "Consumption of a year in kWh, to which the demand is scaled.", default=None, ge=0
    )
    monthly_kwh: tuple[float, ...] | None = key(
        "Consumption of each month in kWh, from January to December, to which the demand is "
        "scaled.",
        default=None,
        ge=0,
    )

    def prepare(self, context: Context) -> Mapping[str, Any]:
        if self.annual_kwh is None and self.monthly_kwh is None:
            return {}
        chosen, clock = one_of(self, "annual_kwh", "monthly_kwh"), context.clock
        if not isinstance(self.demand_kw, np.ndarray):
            raise InputError(f"{chosen}: cannot scale a signal; give demand_kw as a series")
        if self.monthly_kwh is not None:
            targets_kwh = _monthly_targets_kwh(clock, self.monthly_kwh)
        else:
            targets_kwh = _annual_targets_kwh(clock, self.annual_kwh or 0.0)
        demand_kw: Array = np.zeros(clock.steps)
        for steps, target_kwh in targets_kwh.items():
            shape = self.demand_kw[steps.start : steps.stop]
            if shape.any():
                shape_kwh = shape.sum() * clock.hours
                demand_kw[steps.start : steps.stop] = shape * target_kwh / shape_kwh
            elif target_kwh:
                raise InputError(
                    f"{chosen}: demand_kw is zero from {clock.label(steps.start)} to "
                    f"{clock.label(steps.stop)}, so it cannot be scaled; give demand_kw values "
                    "above zero there"
                )
        return {"demand_kw": demand_kw}

    def offer(self, state: Any, tick: Tick) -> Offer:
        demand_kw = float(self.demand_kw[tick.index])
        return Offer(-demand_kw, 0.0, -demand_kw)

    def describe(self, state: Any) -> Profile:
        return Profile(self.demand_kw)

    def summary(self, record: Record) -> Mapping[str, Any]:
        metrics: dict[str, Any] = {"demand_kwh": record.energy_kwh(self.demand_kw[record.span])}
        if self.annual_kwh is not None and record.clock.steps not in record.clock.anniversaries:
            metrics["notes"] = [
                "part of a year gets its share of annual_kwh by days, whatever the season; "
                "give monthly_kwh for a seasonal load"
            ]
        return metrics


def _monthly_targets_kwh(clock: Clock, monthly_kwh: tuple[float, ...]) -> dict[range, float]:
    """Return the energy of each month's time steps. Part of a month gets its share by days."""
    if len(monthly_kwh) != 12:
        raise InputError(f"monthly_kwh: needs 12 values, from January, not {len(monthly_kwh)}")
    targets_kwh = {}
    for steps in clock.months:
        start, days = clock.time(steps.start), clock.day_shares[steps.start : steps.stop].sum()
        _, month_days = calendar.monthrange(start.year, start.month)
        targets_kwh[steps] = monthly_kwh[start.month - 1] * days / month_days
    return targets_kwh


def _annual_targets_kwh(clock: Clock, annual_kwh: float) -> dict[range, float]:
    """Return the energy of each year from the start. Part of a year gets its share by days."""
    edges = (0, *clock.anniversaries)
    targets_kwh = dict.fromkeys(map(range, edges, edges[1:]), annual_kwh)
    if edges[-1] < clock.steps:
        start = pd.Timestamp(clock.time(edges[-1]).date())
        year_days = (start + pd.DateOffset(years=1) - start).days
        share = clock.day_shares[edges[-1] :].sum() / year_days
        targets_kwh[range(edges[-1], clock.steps)] = annual_kwh * share
    return targets_kwh
