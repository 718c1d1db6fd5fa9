"""Allocate a plant's costs to its energy carriers, for the LCOH and the other levelised costs.

The costs of a bus's suppliers are shared among its users by energy. A converter passes on the cost
of its input together with its own costs. Imports are an exception: the components that take power
in a time step bear that step's purchases, so no user pays for another's expensive hours.

All amounts here are present values. Energy is discounted at the real discount rate.
"""

from typing import NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.data.readers.units import HYDROGEN_KWH_PER_KG
from cosim.model.step import MAIN
from cosim.money.economics.annual_totals import ELECTRICITY, ENERGY_TOLERANCE_KWH, AnnualTotals
from cosim.money.economics.cash_flow import CashFlow
from cosim.money.economics.finance import ValueOrReason, ratio_or_zero

HYDROGEN = "hydrogen"
_SUPPLIER_ROLES = ("generator", "storage", "exchange")


class EnergyUse(NamedTuple):
    """The energy that one component takes from a bus."""

    name: str
    bus: str
    kwh: float
    to: str | None = None  # the bus to which a converter passes the energy on
    own_eur: float = 0.0  # the cost of the converter or electrolyser itself


class CostAllocation:
    """The costs of a plant, allocated to each use of energy."""

    def __init__(self, cash: CashFlow) -> None:
        self._years, self._cash = cash.years, cash
        self._real_discount = cash.discount * cash.inflation
        self._hydrogen_storages = hydrogen_storages(cash.years)
        self._carriers = cash.years.carriers
        uses = [use for name in cash.years.parts for use in self._uses_of(name)]
        self._uses = [use for use in uses if use.kwh > 0]
        self._costs_eur = dict(zip(self._uses, self._solve(), strict=True))

    def levelised_costs(self) -> dict[str, ValueOrReason]:
        """Return the cost of a MWh that leaves the buses of each other carrier, and the LCOH.

        The LCOH is that of the `hydrogen` components or, without any, of the hydrogen buses.
        """
        found: dict[str, ValueOrReason] = {}
        for carrier in self._years.other_carriers:
            buses = [bus for bus, its_carrier in self._carriers.items() if its_carrier == carrier]
            leaving = [use for use in self._uses if use.bus in buses and use.to not in buses]
            kwh, eur = sum(u.kwh for u in leaving), sum(self._costs_eur[u] for u in leaving)
            found[f"{carrier}_eur_mwh"] = f"no {carrier} is used"
            if kwh > ENERGY_TOLERANCE_KWH:
                found[f"{carrier}_eur_mwh"] = eur / kwh * 1000
                if carrier == HYDROGEN:
                    found["hydrogen_eur_kg"] = eur / kwh * HYDROGEN_KWH_PER_KG
        if names := self._hydrogen_storages:
            eur = sum(self._costs_eur[use] + use.own_eur for use in self._uses if use.name in names)
            made_kg = self._years.added(map(self._years.hydrogen_kg, names))
            present_kg = float((made_kg * (1 - self._cash.lost_share)) @ self._real_discount)
            found["hydrogen_eur_kg"] = eur / present_kg
        return found

    def of_other_carriers_eur(self) -> float:
        """Return the part of the net present cost that electricity does not bear."""
        years = self._years
        buses = [bus for bus, carrier in self._carriers.items() if carrier != ELECTRICITY]
        total_eur = sum(self._costs_eur[u] for u in self._uses if u.bus in buses and u.to is None)
        for carrier in years.other_carriers:
            loads = years.named("load", carrier)
            penalty_eur = self._cash.unserved_penalty_eur(carrier)
            total_eur += sum(map(self._own_eur, loads)) + float(penalty_eur @ self._real_discount)
            # The supply of a load is a cost of its carrier even if it never delivers anything.
            unused = set(map(years.bus_of, loads)) - {use.bus for use in self._uses}
            total_eur += sum(map(self._supply_eur, sorted(unused)))
        return total_eur

    def _kwh(self, name: str, *metric: str) -> float:
        return float(self._years.of(name, *metric) @ self._real_discount)

    def _own_eur(self, name: str, without: str | None = None) -> float:
        """Return the cost of owning and running a component, except its sub-assembly `without`."""
        cash = self._cash
        assets = [a for a in cash.assets if a.component == name and a.item.part != without]
        assets_eur = sum(asset.rows_eur.sum(axis=0) @ cash.discount for asset in assets)
        return float(self._years.spent_eur(name) @ self._real_discount - assets_eur)

    def _uses_of(self, name: str) -> list[EnergyUse]:
        part = self._years.parts[name]
        bus = self._years.bus_of(name)
        if name in self._hydrogen_storages:
            own_eur = self._own_eur(name, without="fuel_cell")
            return [EnergyUse(name, bus, self._kwh(name, "absorbed_kwh"), own_eur=own_eur)]
        if part["role"] == "converter":  # A by-product bears no cost.
            ends = (bus, part["to_bus"])
            took_kwh = [self._kwh(name, "took_kwh", end) for end in ends]
            eur_kwh = self._own_eur(name) / (sum(took_kwh) or 1.0)
            directions = zip(ends, took_kwh, ends[::-1], strict=True)
            return [EnergyUse(name, start, kwh, to, eur_kwh * kwh) for start, kwh, to in directions]
        if part["role"] in ("load", "grid", "exchange"):
            return [EnergyUse(name, bus, self._kwh(name, "absorbed_kwh"))]
        return []

    def _solve(self) -> list[float]:
        """Return the cost of each use. Converters can form loops, so this is a linear system."""
        buses, uses = list(self._carriers), self._uses
        on = np.array([[use.bus == bus for use in uses] for bus in buses], float)
        into = np.array([[use.to == bus for use in uses] for bus in buses], float)
        kwh, own_eur = np.array([use.kwh for use in uses]), np.array([u.own_eur for u in uses])
        imported_kwh, imported_eur = np.reshape([self._imports(use) for use in uses], (-1, 2)).T
        supply_eur = np.array([self._supply_eur(bus) for bus in buses])
        purchases_eur = -self._cash.columns["purchases_eur"] @ self._cash.discount
        supply_eur[0] += purchases_eur - imported_eur.sum()  # The other imports charged storage.

        # A fuel cell's output has already been paid for, as the electrolyser's input.
        returned_kwh = np.zeros(len(buses))
        for name in self._hydrogen_storages:
            returned_kwh[buses.index(self._years.bus_of(name))] += self._kwh(name, "injected_kwh")
        made_kwh = np.maximum(kwh - imported_kwh, 0.0)
        if on[0] @ made_kwh <= ENERGY_TOLERANCE_KWH + 1e-9 * (on[0] @ kwh):
            made_kwh = kwh
        shares = on * made_kwh / _allocation_base_kwh(on, made_kwh, returned_kwh)[:, None]
        main_shares = on[0] * kwh / _allocation_base_kwh(on, kwh, returned_kwh)[0]
        direct_eur = imported_eur + main_shares * self._overhead_eur()
        pools_eur = supply_eur + into @ (direct_eur + own_eur)
        passed_on = np.eye(len(buses)) - into @ shares.T
        pools_eur = np.linalg.lstsq(passed_on, pools_eur, None)[0]
        return list((direct_eur + pools_eur @ shares).tolist())

    def _supply_eur(self, bus: str) -> float:
        """Return the cost of a bus's own suppliers, and of converters into it that never ran."""
        running = {use.name for use in self._uses}
        total_eur = 0.0
        for name, part in self._years.parts.items():
            if part["role"] == "converter":
                supplies = name not in running and part["to_bus"] == bus
            else:
                supplies = part["role"] in _SUPPLIER_ROLES and self._years.bus_of(name) == bus
            if supplies and name not in self._hydrogen_storages:
                total_eur += self._own_eur(name)
        return total_eur

    def _overhead_eur(self) -> float:
        """Return the cost of the grid connection and of all components that move no energy."""
        allocated = (*_SUPPLIER_ROLES, "converter", "load")
        parts = self._years.parts
        return sum(self._own_eur(name) for name in parts if parts[name]["role"] not in allocated)

    def _imports(self, use: EnergyUse) -> tuple[float, float]:
        """Return the imports that went to a use, and their cost with their share of the bill."""
        years = self._years
        # A tariff that prices the energy itself takes the place of the market.
        has_own_prices = years.tariff is not None and "bought_for_eur" in years.parts[years.tariff]
        seller = years.tariff if has_own_prices else years.market
        if seller is None or use.bus != MAIN:
            return 0.0, 0.0
        kwh = years.of(seller, "bought_for_kwh", use.name)
        energy_eur = years.of(years.market, "bought_eur")
        if has_own_prices:
            energy_eur = years.added(years.of(seller, "bought_for_eur", n) for n in years.parts)
        share = ratio_or_zero(kwh, years.total("grid", "import_kwh"))
        eur = years.of(seller, "bought_for_eur", use.name) + share * (years.bought_eur - energy_eur)
        eur = self._cash.billed_eur(eur, share=share)
        return float(kwh @ self._real_discount), float(eur @ self._cash.discount)


def _allocation_base_kwh(on: Array, kwh: Array, returned_kwh: Array) -> Array:
    """Return the energy over which each bus's costs are spread: at least its largest use."""
    largest_kwh = (on * kwh).max(axis=1, initial=ENERGY_TOLERANCE_KWH)
    return np.asarray(np.maximum(on @ kwh - returned_kwh, largest_kwh))


def hydrogen_storages(years: AnnualTotals) -> list[str]:
    """Return the storages that produce hydrogen internally, such as the type `hydrogen`."""
    return [name for name in years.named("storage") if years.hydrogen_kg(name).any()]
