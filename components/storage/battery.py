"""The storage component: a battery, a hydro reservoir, or any store with constant efficiencies."""

import math
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cosim import (
    Component,
    Context,
    Costs,
    InputError,
    Investment,
    Offer,
    Record,
    Reservoir,
    Role,
    Series,
    Signal,
    Tick,
    derived,
    key,
    retained,
)

from ..key_checks import require_keys
from ..operation import per_step
from .ageing import Ageing, AgeingModel, build_ageing_model, health, update_ageing
from .linear import LinearStorage, gain_kw, linear_offer, linear_step
from .technologies import PRESETS, Technology


def _power_limit_key(doc: str) -> Any:
    return key(doc, default=None, ge=0, size=True, keeps_number=True)


@attrs.frozen(kw_only=True)
class Storage(Component):
    """A battery, a hydro reservoir, or any other storage with constant efficiencies.

    Power limits apply at the bus. Over a time step of h hours, with powers in kW, the stored energy
    E in kWh becomes::

        E' = E (1 - self_discharge_per_hour)^h
             + h (charge_efficiency charge - discharge / discharge_efficiency + inflow - spill)
    """

    role = Role.STORAGE
    capacity_kwh: float = key("Nominal energy capacity, in kWh.", ge=0, size=True)
    power_kw: Series | None = _power_limit_key("Limit on both charging and discharging, in kW.")
    c_rate: float | None = key(
        "Limit on both charging and discharging, in kW per kWh of capacity.", default=None, ge=0
    )
    charge_kw: Series = _power_limit_key("Charging limit, in kW.")
    discharge_kw: Series = _power_limit_key("Discharging limit, in kW.")
    rated_kw: float | None = key(
        "Nameplate power, in kW, to which costs per kW apply. Default: the highest discharging "
        "limit, unless that is a signal.",
        default=None,
        ge=0,
    )
    technology: Technology | None = key(
        "Preset that gives default efficiencies, costs and lifetime.", default=None
    )
    charge_efficiency: float = key(
        "One-way efficiency of charging, 0 to 1. Needed without a technology.",
        default=None,
        gt=0,
        le=1,
    )
    discharge_efficiency: float = key(
        "One-way efficiency of discharging, 0 to 1. Needed without a technology.",
        default=None,
        gt=0,
        le=1,
    )
    min_soc: Series = key(
        "Minimum state of charge, 0 to 1. A time series is also a target: the storage charges to "
        "reach it by the end of each step.",
        default=0.0,
        ge=0,
        le=1,
        keeps_number=True,
    )
    max_soc: Series = key(
        "Maximum state of charge, 0 to 1. With a time series, energy above it is spilled.",
        default=1.0,
        ge=0,
        le=1,
        keeps_number=True,
    )
    initial_soc: float = key(
        "State of charge at the start, 0 to 1. Default: the higher of min_soc and backup_soc.",
        default=None,
        ge=0,
        le=1,
    )
    backup_soc: float = key(
        "State of charge that is kept for outages of the grid, 0 to 1.", default=0.0, ge=0, le=1
    )
    max_cycles_per_day: float | None = key(
        "Maximum number of equivalent full cycles that may be discharged in a local day.",
        default=None,
        ge=0,
    )
    self_discharge_per_hour: float = key(
        "Share of the stored energy that is lost in an hour, 0 to 1.", default=0.0, ge=0, lt=1
    )
    inflow_kw: Series | None = key(
        "Natural inflow into the storage, in kW of stored energy. Energy that cannot be stored is "
        "spilled.",
        default=None,
        ge=0,
        size=True,
        keeps_number=True,
    )
    grid_charging: bool = key(
        "Whether the storage may charge from imports. If false, it uses only the plant's "
        "generation.",
        default=True,
    )
    ageing: Ageing | None = key("Calendar and cycle ageing, with capacity fade.", default=None)
    kept_per_step: float = derived()
    wear: AgeingModel | None = derived()
    # A storage whose limits are all constant has no linear model, and takes a faster path.
    linear: LinearStorage | None = derived()

    @attrs.define
    class State:
        """The stored energy."""

        energy_kwh: float

    @attrs.define
    class AgeingState(State):
        """The state of a storage that ages."""

        life_used: float
        health: float  # The state of health: the capacity now, as a share of the nominal one.
        age_years: float = 0.0  # The time since it was last bought.

    @attrs.define
    class LimitedState(State):
        """The state of a storage with an inflow, or with limits that are not constant."""

        drawn_today_kwh: float = 0.0
        spilled_kw: float = 0.0

    @attrs.define
    class LimitedAgeingState(AgeingState):
        """The state of a storage that ages, and also has an inflow or limits that vary."""

        drawn_today_kwh: float = 0.0
        spilled_kw: float = 0.0

    @property
    def insists_on_charge(self) -> bool:  # type: ignore[override]
        return self.linear is not None

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.95}
        window = {"min_soc": 0.1, "max_soc": 0.9, "initial_soc": 0.5}
        leaky = {"self_discharge_per_hour": 0.01, "grid_charging": False}
        ageing = {"calendar_life_years": 20, "cycle_life": 5000, "depth_exponent": 1.3}
        timed = {
            "power_kw": {"daily": [20] * 8 + [0] * 10 + [20] * 6},
            "min_soc": {"daily": [0.1] * 7 + [0.8] + [0.1] * 16},
        }
        return [
            {"capacity_kwh": 100, "power_kw": 50, **losses, **window},
            {"capacity_kwh": 100, "charge_kw": 20, "discharge_kw": 40, **losses, **leaky},
            {"capacity_kwh": 100, "c_rate": 0.5, "technology": "lithium_ion", "ageing": ageing},
            {"capacity_kwh": 100, **losses, **timed, "max_cycles_per_day": 0.8, "backup_soc": 0.2},
            {"capacity_kwh": 100, "power_kw": 30, **losses, **window, "inflow_kw": 12},
        ]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        charge_kw, discharge_kw = self._limits_kw()
        found = self._soc_range(context)
        found["kept_per_step"] = retained(self.self_discharge_per_hour, context.clock.hours)
        # The keys keep the widest limits, as numbers. The linear model has those of each step.
        found["charge_kw"] = _maximum(charge_kw, math.inf)
        found["discharge_kw"] = _maximum(discharge_kw, math.inf)
        found["power_kw"] = None if self.power_kw is None else found["charge_kw"]
        found |= self._technology(found["discharge_kw"], context)
        varies = any(map(_varies, (charge_kw, discharge_kw, self.min_soc, self.max_soc)))
        cycles, capacity_kwh = self.max_cycles_per_day, self.capacity_kwh
        if varies or self.backup_soc or cycles is not None or self.inflow_kw is not None:
            when_new = Reservoir(
                level_kwh=0.0,
                capacity_kwh=capacity_kwh,
                min_kwh=found["min_soc"] * capacity_kwh,
                max_kwh=found["max_soc"] * capacity_kwh,
                charge_kw=charge_kw,
                discharge_kw=discharge_kw,
                charge_efficiency=found["charge_efficiency"],
                discharge_efficiency=found["discharge_efficiency"],
                self_discharge_per_hour=self.self_discharge_per_hour,
                grid_charging=self.grid_charging,
                floor_soc=self.min_soc if _varies(self.min_soc) else 0.0,
                ceiling_soc=self.max_soc if _varies(self.max_soc) else None,
                backup_soc=self.backup_soc,
                daily_draw_kwh=None if cycles is None else cycles * capacity_kwh,
                inflow_kw=0.0 if self.inflow_kw is None else self.inflow_kw,
            )
            found["linear"] = LinearStorage.of(per_step(when_new, context), self.outages, context)
        return found

    def _limits_kw(self) -> tuple[Series, Series]:
        limits = ("power_kw", "c_rate", "charge_kw", "discharge_kw")
        given = [name for name in limits if getattr(self, name) is not None]
        if given not in (["power_kw"], ["c_rate"], ["charge_kw", "discharge_kw"]):
            found = f"not {' and '.join(given)}" if given else "none of them is given"
            raise InputError(f"give power_kw, or c_rate, or charge_kw and discharge_kw; {found}")
        both_kw = self.power_kw if self.c_rate is None else self.c_rate * self.capacity_kwh
        return (self.charge_kw, self.discharge_kw) if both_kw is None else (both_kw, both_kw)

    def _soc_range(self, context: Context) -> dict[str, Any]:
        """Return the widest bounds on the state of charge, and the state of charge at the start."""
        min_soc, max_soc = _known(self.min_soc, 0.0), _known(self.max_soc, 1.0)
        initial_soc, lowest_soc = self.initial_soc, float(np.min(min_soc))
        if initial_soc is None:
            initial_soc = max(_first(min_soc), self.backup_soc)
        for name, soc, limit in (
            ("min_soc", min_soc, max_soc),
            ("backup_soc", self.backup_soc, max_soc),
            ("initial_soc", initial_soc, _first(max_soc)),
        ):
            if _maximum(soc - limit, 0.0) > 0:
                raise InputError(f"{name}: {_maximum(soc, 1.0):g} is above max_soc; lower it")
        if 0 < self.backup_soc <= lowest_soc:
            context.warn(
                f"a storage's backup_soc = {self.backup_soc:g} is a state of charge, and leaves "
                f"nothing for an outage above min_soc = {lowest_soc:g}; raise backup_soc"
            )
        highest_soc = _maximum(max_soc, 1.0)
        return {"min_soc": lowest_soc, "max_soc": highest_soc, "initial_soc": initial_soc}

    def _technology(self, discharge_kw: float, context: Context) -> dict[str, Any]:
        """Return the efficiencies, costs and ageing model, with the preset filling any gaps."""
        preset = PRESETS[self.technology] if self.technology else None
        found: dict[str, Any] = {"costs": preset.costs(self.costs) if preset else self.costs}
        names = ("charge_efficiency", "discharge_efficiency")
        if preset is None:
            require_keys(self, names, "a storage that has no technology")
        found |= {name: getattr(self, name) or getattr(preset, name) for name in names}
        if self.ageing is not None:
            if self.ageing.calendar_life_years and self.costs and self.costs.life_years:
                raise InputError(
                    "costs.life_years: the life is computed from ageing; remove costs.life_years "
                    "or ageing.calendar_life_years"
                )
            costs = found["costs"] or Costs()
            if self.ageing.health_by_year and not (self.costs and self.costs.life_years):
                costs = attrs.evolve(costs, life_years=len(self.ageing.health_by_year))
            limit_kw = discharge_kw if discharge_kw < math.inf else 0.0
            size = (limit_kw if self.rated_kw is None else self.rated_kw, self.capacity_kwh)
            efficiency = found["discharge_efficiency"]
            found["wear"] = build_ageing_model(self.ageing, costs, size, efficiency, context)
        return found

    def start(self) -> State:
        energy_kwh = self.initial_soc * self.capacity_kwh
        limited = self.linear is not None
        if self.wear is None:
            return (self.LimitedState if limited else self.State)(energy_kwh)
        used, age_years = self.wear.ageing.initial_life_used, self.wear.initial_age_years
        left = health(self.wear, used, age_years)
        kind = self.LimitedAgeingState if limited else self.AgeingState
        return kind(energy_kwh * left, used, left, age_years)

    def offer(self, state: State, tick: Tick) -> Offer:
        health_now = _health(self.wear, state)
        if self.linear is not None:
            return linear_offer(self.linear, state, health_now, tick)
        capacity_kwh = self.capacity_kwh * health_now
        left_kwh = state.energy_kwh * self.kept_per_step
        headroom_kw = (self.max_soc * capacity_kwh - left_kwh) / self.charge_efficiency / tick.hours
        spare_kw = (left_kwh - self.min_soc * capacity_kwh) * self.discharge_efficiency / tick.hours
        charge_kw = _clip(headroom_kw, self.charge_kw)
        discharge_kw = _clip(spare_kw, self.discharge_kw)
        soc = left_kwh / capacity_kwh if capacity_kwh > 0.0 else 0.0
        return Offer(-charge_kw, discharge_kw, 0.0, 0.0, 0.0, soc, self.grid_charging)

    def step(self, state: State, power_kw: float, tick: Tick) -> None:
        gain_kwh = gain_kw(power_kw, self.charge_efficiency, self.discharge_efficiency) * tick.hours
        if self.linear is None:
            state.energy_kwh = _clip(state.energy_kwh * self.kept_per_step + gain_kwh, math.inf)
        else:
            linear_step(self.linear, state, power_kw, _health(self.wear, state), tick)
        update_ageing(self.wear, self, state, gain_kwh, tick)

    def describe(self, state: Any) -> Reservoir:
        capacity_kwh = self.capacity_kwh * _health(self.wear, state)
        now: dict[str, Any] = {
            "level_kwh": state.energy_kwh,
            "capacity_kwh": capacity_kwh,
            "min_kwh": self.min_soc * capacity_kwh,
            "max_kwh": self.max_soc * capacity_kwh,
            "wear_eur_kwh": self.wear.eur_kwh if self.wear else 0.0,
        }
        if self.linear is not None:
            return attrs.evolve(self.linear.store, drawn_today_kwh=state.drawn_today_kwh, **now)
        return Reservoir(
            charge_kw=self.charge_kw,
            discharge_kw=self.discharge_kw,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            self_discharge_per_hour=self.self_discharge_per_hour,
            grid_charging=self.grid_charging,
            **now,
        )

    def rating(self) -> tuple[float | None, float | None]:
        """Return the nameplate power, or else the highest discharging limit, and the capacity."""
        kw, kwh = super().rating()
        return None if kw == math.inf else kw, kwh  # A signal has no highest value before the run.

    def summary(self, record: Record) -> Mapping[str, Any]:
        drawn_kwh = record.energy_kwh(np.maximum(record.power_kw, 0.0)) / self.discharge_efficiency
        cycles = drawn_kwh / self.capacity_kwh if self.capacity_kwh else 0.0
        initial_kwh, wear = self.start().energy_kwh, self.wear
        metrics = {
            "initial_kwh": initial_kwh,
            "final_kwh": record.state.energy_kwh,
            "full_cycles": cycles,
            **(wear.summary(record, self.capacity_kwh, initial_kwh, cycles) if wear else {}),
        }
        if self.inflow_kw is not None:
            metrics |= {"inflow_kwh": 0.0, "spilled_kwh": 0.0}  # The series may be all zeros.
        return metrics if self.linear is None else metrics | self.linear.summary(record)

    def state_for_next_span(self, record: Record) -> Any:
        state = super().state_for_next_span(record)
        if self.wear and self.wear.ageing.depth_exponent != 1.0 and not self.wear.augmented:
            # The depths of the cycles are known only now, so the life used is corrected for them.
            state.life_used = self.summary(record)["life_used"]
            state.health = health(self.wear, state.life_used, state.age_years)
        return state

    def investments(self, summary: Mapping[str, Any]) -> list[Investment]:
        items = super().investments(summary)
        if self.wear is None:
            return items
        return [self.wear.investment(item, summary) for item in items]


def _varies(values: Series) -> bool:
    return isinstance(values, np.ndarray | Signal)


def _known(values: Series, unknown: float) -> Series:
    """Return a number or an array as it is, and `unknown` for a signal, which has no values yet."""
    return unknown if isinstance(values, Signal) else values


def _first(values: Series) -> float:
    return float(values[0] if isinstance(values, np.ndarray) else values)


def _maximum(values: Series, unknown: float) -> float:
    return float(values.max() if isinstance(values, np.ndarray) else _known(values, unknown))


def _clip(value: float, most: float) -> float:
    """Limit a value to the range 0 to `most`. Python's min and max take several times as long."""
    if value < 0.0:
        return 0.0
    return most if value > most else value


# This is a function because numba drops the branch that an argument of None rules out. A storage
# that does not age then spends no time on ageing, and its state needs no ageing fields.
def _health(wear: AgeingModel | None, state: Any) -> float:
    if wear is None:
        return 1.0
    return float(state.health)
