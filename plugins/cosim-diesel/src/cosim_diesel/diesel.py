"""A diesel generator."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim import Component, Dispatchable, Offer, Record, Role, Series, Tick, key

Array = NDArray[np.float64]
_ROUNDING_H = 1e-9


@attrs.frozen(kw_only=True)
class Diesel(Component):
    """A diesel generator, off unless a controller asks for it.

    While it runs, litres per hour = idle_l_kwh rated_kw + slope_l_kwh power
    """

    role = Role.GENERATOR
    rated_kw: float = key("most that it gives", ge=0, size=True)
    fuel_eur_l: Series = key("price of the fuel", ge=0)
    min_load: float = key("share of rated_kw below which it cannot run", default=0.3, ge=0, le=1)
    min_run_h: float = key("once started, it runs this long", default=0.0, ge=0)
    start_cost_eur: float = key("paid for each start", default=0.0, ge=0)
    dump_load: bool = key("true: a resistor takes what is short of min_load", default=False)
    idle_l_kwh: float = key("fuel per hour of running and kW rated", default=0.08, ge=0, le=1)
    slope_l_kwh: float = key("fuel per kWh generated", default=0.25, ge=0, le=1)
    co2_kg_l: float = key("emitted by burning the fuel", default=2.68, ge=0)

    @attrs.define
    class State:
        running: bool = False
        must_run_h: float = 0.0  # what is left of the minimum run time

    def offer(self, state: State, tick: Tick) -> Offer:
        least_kw = self.min_load * self.rated_kw
        natural_kw = least_kw if state.must_run_h > _ROUNDING_H else 0.0
        return Offer(0.0, self.rated_kw, natural_kw, 0.0 if self.dump_load else least_kw)

    def step(self, state: State, power_kw: float, tick: Tick) -> None:
        if power_kw > 0.0 and not state.running:
            state.must_run_h = self.min_run_h
        # Any generator can be taken off the bus, but its engine then still runs out its time.
        state.running = power_kw > 0.0 or state.must_run_h > _ROUNDING_H
        state.must_run_h = max(state.must_run_h - tick.hours, 0.0)

    def describe(self, state: State) -> Dispatchable:
        run_h = max(self.min_run_h - state.must_run_h, _ROUNDING_H)
        return Dispatchable(
            most_kw=self.rated_kw,
            least_kw=self.min_load * self.rated_kw,
            cost_eur_mwh=1000 * self.slope_l_kwh * self.fuel_eur_l,
            running_eur_h=self.idle_l_kwh * self.rated_kw * self.fuel_eur_l,
            dumps=self.dump_load,
            start_cost_eur=self.start_cost_eur,
            min_run_h=self.min_run_h,
            run_h=run_h if state.running else 0.0,
        )

    def summary(self, record: Record) -> Mapping[str, Any]:
        running, fuel_l = _running(record), float(self._fuel_l(record).sum())
        return {
            "fuel_l": fuel_l,
            "co2_kg": fuel_l * self.co2_kg_l,
            "running_hours": float(running.sum()) * record.clock.hours,
            "starts": int(_starts(record).sum()),
            "dumped_kwh": record.energy_kwh(self._generated_kw(record) - record.power_kw),
        }

    def cash(self, record: Record) -> Mapping[str, Array]:
        paid = {"fuel": 0.0 - self._fuel_l(record) * self.fuel_eur_l[record.span]}
        if self.start_cost_eur:
            paid["starts"] = 0.0 - self.start_cost_eur * _starts(record)
        return paid

    def _generated_kw(self, record: Record) -> Array:
        floor_kw = self.min_load * self.rated_kw if self.dump_load else 0.0
        return np.maximum(record.power_kw, floor_kw * _running(record))

    def _fuel_l(self, record: Record) -> Array:
        idle_l_h = self.idle_l_kwh * self.rated_kw * _running(record)
        return (idle_l_h + self.slope_l_kwh * self._generated_kw(record)) * record.clock.hours


def _running(record: Record) -> Array:
    """1 in the steps in which the engine turns; an outage stops it."""
    return record.columns["running"] * record.online


def _starts(record: Record) -> Array:
    return np.maximum(np.diff(_running(record), prepend=0.0), 0.0)
