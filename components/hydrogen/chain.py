"""The hydrogen component: an electrolyser, a tank and a fuel cell."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cosim import (
    Appearance,
    Array,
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
    Tick,
    derived,
    key,
)
from cosim.data.readers.units import HYDROGEN_KWH_PER_KG as KWH_PER_KG

from ..key_checks import all_or_none, require_keys
from ..operation import operating_range_kw
from ..storage.linear import gain_kw
from .gas import volume_m3


@attrs.frozen(kw_only=True)
class TankCosts(Costs):
    """The costs of a hydrogen tank. Costs per kWh refer to the energy of the stored hydrogen."""

    capex_eur_per_kg: float | None = key("Capital cost per kg of capacity.", default=None, ge=0)
    opex_eur_per_kg_year: float | None = key(
        "Yearly O&M cost per kg of capacity.", default=None, ge=0
    )


@attrs.frozen(kw_only=True)
class HydrogenCosts:
    """The costs of a hydrogen chain, with one table for each of its three assets."""

    electrolyser: Costs | None = key(
        "Costs of the electrolyser, per kW of input. Costs per kWh do not apply.", default=None
    )
    tank: TankCosts | None = key(
        "Costs of the tank, per kg or per kWh of hydrogen. Costs per kW do not apply.", default=None
    )
    fuel_cell: Costs | None = key(
        "Costs of the fuel cell, per kW of output. Costs per kWh do not apply.", default=None
    )

    def __attrs_post_init__(self) -> None:
        for part, unit in (("electrolyser", "kWh"), ("tank", "kW"), ("fuel_cell", "kWh")):
            costs = getattr(self, part)
            for name in (f"capex_eur_per_{unit.lower()}", f"opex_eur_per_{unit.lower()}_year"):
                if getattr(costs, name, None):
                    raise InputError(
                        f"{part}.{name}: the {part} has no size in {unit}; remove this key"
                    )
            if part != "fuel_cell" and getattr(costs, "opex_eur_per_mwh", None):
                raise InputError(
                    f"{part}.opex_eur_per_mwh: the {part} injects nothing, so this cost would "
                    "never be paid; subtract the cost from price_eur_kg instead"
                )


@attrs.frozen(kw_only=True)
class Hydrogen(Component):
    """An electrolyser that fills a hydrogen tank, which a fuel cell and a buyer empty.

    A kg of hydrogen holds 33.33 kWh, its lower heating value. Over a time step of h hours, with
    powers in kW at the bus, the stored mass m in kg becomes::

        m' = m + (electrolyser_efficiency absorbed - injected / fuel_cell_efficiency) h / 33.33
             - sold
    """

    role = Role.STORAGE
    appearance = Appearance(
        colour="#8a5fbf",
        injecting="fuel cell",
        absorbing="electrolyser",
        sizes={"electrolyser_kw": "electrolyser", "tank_kg": "tank", "fuel_cell_kw": "fuel cell"},
        stored=("stored_kg", "tank_kg"),
    )
    electrolyser_kw: float = key(
        "Rated electric input of the electrolyser, in kW.", ge=0, size=True
    )
    electrolyser_efficiency: float = key(
        "Efficiency of the electrolyser on the lower heating value, 0 to 1.", gt=0, le=1
    )
    fuel_cell_kw: float = key(
        "Rated electric output of the fuel cell, in kW.", default=0.0, ge=0, size=True
    )
    fuel_cell_efficiency: float = key(
        "Efficiency of the fuel cell on the lower heating value, 0 to 1. Needed with a fuel cell.",
        default=None,
        gt=0,
        le=1,
    )
    tank_kg: float = key("Usable capacity of the tank, in kg.", ge=0, size=True)
    initial_kg: float = key(
        "Hydrogen in the tank at the start, in kg.", default=0.0, ge=0, size=True
    )
    min_load: float = key(
        "Minimum load of the electrolyser and of the fuel cell, as a share of rated power, 0 to 1.",
        default=0.0,
        ge=0,
        le=1,
    )
    grid_charging: bool = key(
        "Whether the electrolyser may use imports. If false, it uses only the plant's generation.",
        default=True,
    )
    offtake_kg_h: Series | None = key(
        "Hydrogen that a buyer takes whenever the tank has it, in kg/h.", default=None, ge=0
    )
    price_eur_kg: Series | None = key(
        "Price received for the offtake, in EUR/kg.", default=None, ge=0
    )
    tank_pressure_bar: float | None = key(
        "Absolute pressure of the full tank, in bar. It is used only to report the tank's volume.",
        default=None,
        ge=1,
        le=2000,
    )
    tank_temperature_c: float = key(
        "Temperature of the tank, in °C. It is used only to report the tank's volume.",
        default=25.0,
        ge=-70,
        le=200,
    )
    costs: HydrogenCosts | None = key(  # type: ignore[assignment]
        "Costs of the electrolyser, the tank and the fuel cell, in one table each.", default=None
    )
    offtake_kw: Series = derived()
    offtake_eur_kwh: Series = derived()

    @attrs.define
    class State:
        """The hydrogen in the tank, and the rate at which it was sold in the last time step."""

        stored_kg: float
        sold_kg_h: float = 0.0

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        making = {"electrolyser_kw": 100, "electrolyser_efficiency": 0.7, "tank_kg": 15}
        burning = {"fuel_cell_kw": 40, "fuel_cell_efficiency": 0.5}
        selling = {"offtake_kg_h": 0.5, "price_eur_kg": 6}
        costs = {"electrolyser": {"capex_eur_per_kw": 400}, "tank": {"capex_eur_per_kg": 500}}
        return [
            {**making, **burning, "min_load": 0.2, "initial_kg": 5, "costs": costs},
            {**making, **selling, "tank_pressure_bar": 350, "grid_charging": False},
            {**making, **burning, **selling},
        ]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        if self.initial_kg > self.tank_kg:
            raise InputError(
                f"initial_kg: {self.initial_kg:g} is above tank_kg; lower it, or raise tank_kg"
            )
        if self.fuel_cell_kw:
            require_keys(self, ["fuel_cell_efficiency"], "fuel_cell_kw")
        offtake_kg_h, price_eur_kg = self.offtake_kg_h, self.price_eur_kg
        all_or_none(self, "offtake_kg_h", "price_eur_kg")
        if offtake_kg_h is None or price_eur_kg is None:
            offtake_kg_h = price_eur_kg = np.zeros(context.clock.steps)
        return {
            "fuel_cell_efficiency": self.fuel_cell_efficiency or 1.0,
            "offtake_kw": offtake_kg_h * KWH_PER_KG,
            "offtake_eur_kwh": price_eur_kg / KWH_PER_KG,
        }

    def start(self) -> State:
        return self.State(self.initial_kg)

    def offer(self, state: State, tick: Tick) -> Offer:
        held_kw = state.stored_kg * KWH_PER_KG / tick.hours
        headroom_kw = max(self.tank_kg - state.stored_kg, 0.0) * KWH_PER_KG / tick.hours
        headroom_kw += float(self.offtake_kw[tick.index])
        absorb_kw, least_absorb_kw = operating_range_kw(
            min(self.electrolyser_kw, headroom_kw / self.electrolyser_efficiency),
            self.min_load * self.electrolyser_kw,
        )
        inject_kw, least_inject_kw = operating_range_kw(
            min(self.fuel_cell_kw, held_kw * self.fuel_cell_efficiency),
            self.min_load * self.fuel_cell_kw,
        )
        soc = state.stored_kg / self.tank_kg if self.tank_kg > 0.0 else 0.0
        return Offer(
            -absorb_kw, inject_kw, 0.0, least_inject_kw, least_absorb_kw, soc, self.grid_charging
        )

    def step(self, state: State, power_kw: float, tick: Tick) -> None:
        made_kw = gain_kw(power_kw, self.electrolyser_efficiency, self.fuel_cell_efficiency)
        held_kg = max(state.stored_kg + made_kw * tick.hours / KWH_PER_KG, 0.0)
        sold_kg = min(held_kg, float(self.offtake_kw[tick.index]) * tick.hours / KWH_PER_KG)
        state.sold_kg_h = sold_kg / tick.hours
        state.stored_kg = min(held_kg - sold_kg, self.tank_kg)

    def describe(self, state: State) -> Reservoir:
        return Reservoir(
            level_kwh=state.stored_kg * KWH_PER_KG,
            max_kwh=self.tank_kg * KWH_PER_KG,
            charge_kw=self.electrolyser_kw,
            discharge_kw=self.fuel_cell_kw,
            charge_efficiency=self.electrolyser_efficiency,
            discharge_efficiency=self.fuel_cell_efficiency,
            grid_charging=self.grid_charging,
            min_charge_kw=self.min_load * self.electrolyser_kw,
            min_discharge_kw=self.min_load * self.fuel_cell_kw,
            offtake_kw=self.offtake_kw,
            offtake_eur_kwh=self.offtake_eur_kwh,
            rentable=False,
        )

    def summary(self, record: Record) -> Mapping[str, Any]:
        injected_kwh = record.energy_kwh(record.power_kw.clip(0.0))
        absorbed_kwh = injected_kwh - record.energy_kwh(record.power_kw)
        sold_kg = float(record.columns["sold_kg_h"].sum()) * record.clock.hours
        asked_kg = record.energy_kwh(self.offtake_kw[record.span]) / KWH_PER_KG
        pressure_bar, temperature_k = self.tank_pressure_bar, self.tank_temperature_c + 273.15
        return {
            "initial_kg": self.initial_kg,
            "produced_kg": absorbed_kwh * self.electrolyser_efficiency / KWH_PER_KG,
            "consumed_kg": injected_kwh / self.fuel_cell_efficiency / KWH_PER_KG,
            "sold_kg": sold_kg,
            "unmet_offtake_kg": max(asked_kg - sold_kg, 0.0),
            "final_kg": record.state.stored_kg,
            "tank_volume_m3": pressure_bar and volume_m3(self.tank_kg, pressure_bar, temperature_k),
        }

    def cash(self, record: Record) -> Mapping[str, Array]:
        if self.price_eur_kg is None:
            return {}
        sold_kg = record.columns["sold_kg_h"] * record.clock.hours
        return {"hydrogen": sold_kg * self.price_eur_kg[record.span]}

    def rating(self) -> tuple[float, float]:
        return self.fuel_cell_kw, self.tank_kg * KWH_PER_KG

    def investments(self, summary: Mapping[str, Any]) -> list[Investment]:
        costs, items = self.costs or HydrogenCosts(), []
        if costs.electrolyser:
            items.append(costs.electrolyser.investment("electrolyser", self.electrolyser_kw, 0.0))
        if costs.tank:
            tank = costs.tank.investment("tank", 0.0, self.tank_kg * KWH_PER_KG)
            capex_eur = tank.capex_eur + (costs.tank.capex_eur_per_kg or 0.0) * self.tank_kg
            opex_eur = tank.opex_eur_year + (costs.tank.opex_eur_per_kg_year or 0.0) * self.tank_kg
            items.append(attrs.evolve(tank, capex_eur=capex_eur, opex_eur_year=opex_eur))
        if costs.fuel_cell:
            items.append(costs.fuel_cell.investment("fuel_cell", self.fuel_cell_kw, 0.0))
        return items
