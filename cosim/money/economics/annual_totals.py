"""The totals of a summary for each project year, from simulated years or from a repeated period."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.model.step import MAIN
from cosim.model.summary import LifeSummary, Summary
from cosim.money.account import MARKET_CASH, OPEX
from cosim.money.economics.finance import by_year
from cosim.money.market.contracts import HOURS_PER_YEAR

ELECTRICITY = "electricity"
ENERGY_TOLERANCE_KWH = 1e-6
# Years are simulated at no less than this factor on prices, so that their cash can be rescaled.
MIN_PRICE_FACTOR = 1e-6
SummaryTable = Mapping[str, Any]  # a component's entry, whose keys depend on its type

# The component metrics that are kept for each simulated year.
SUMMED_METRICS = (
    *("injected_kwh", "absorbed_kwh", "curtailed_kwh", "unserved_kwh", "import_kwh", "export_kwh"),
    *("took_kwh", "faded_kwh", "co2_kg", "running_hours", "generated_kwh", "cash_eur"),
    *("produced_kg", "hydrogen_made_kg"),
    *("bought_eur", "sold_eur", "served_eur", "curtailed_eur", "bought_for_eur", "bought_for_kwh"),
    *("contract_fixed_eur", "contract_floating_eur", "total_eur", "baseline_eur"),
    *("regulated_eur", "baseline_regulated_eur", "part_month_eur", "baseline_part_month_eur"),
)
YEAR_END_METRICS = ("life_used", "life_years", "final_health")


class CashItem(NamedTuple):
    """Yearly cash of a component that neither the market nor a bill settles. Income is positive."""

    component: str
    is_opex: bool
    eur: Array


class AnnualTotals:
    """The totals of a summary as arrays over the years 0 to `last`. They are 0 in year 0.

    Attributes:
        parts: The entries of the components in the summary of the simulation period.
        life: The summary's simulated life, if it has one and that is used.
        yearly: The table that the totals come from: `life`, or the summary's `repeated_years`.
            Without one, every year is the simulation period multiplied by `scale`.
        has_price_paths: Whether the years were simulated at the prices of the price paths.
        zeros: An array of zeros. It is shared, so it must not be changed.
        carriers: The carrier of each bus.
        market: The name of the market, or None. `tariff` is the name of the tariff.
        products_eur: The market's cash by product, at the simulated prices and without contracts.
        bought_eur: The cost of imports. With a tariff, this is the whole bill.
    """

    def __init__(self, summary: Summary, last: int, *, use_life: bool) -> None:
        self.summary, self.last = summary, last
        self.parts: Mapping[str, SummaryTable] = summary["components"]
        self.life = summary.get("life") if use_life else None
        self.yearly: LifeSummary | None = self.life or summary.get("repeated_years")
        self.hours = summary["hours"]
        self.scale = scale_to_year(summary["time"]["start"], summary["time"]["end"], self.hours)
        self.zeros = np.zeros(last + 1)
        self._repeated = np.minimum(np.arange(last + 1.0), 1.0) * self.scale
        self._source: SummaryTable = self.yearly or summary
        self.has_price_paths = "price_factors" in self._source
        self.carriers = {MAIN: ELECTRICITY}
        self.carriers |= {name: bus["carrier"] for name, bus in summary.get("buses", {}).items()}
        self.other_carriers = [c for c in dict.fromkeys(self.carriers.values()) if c != ELECTRICITY]
        # A storage with a natural inflow, such as a hydro reservoir, also generates electricity.
        fed = [name for name in self.named("storage") if self.parts[name].get("generated_kwh")]
        self.generators = self.named("generator") + fed
        self.market = next(iter(self.named("market", None)), None)
        self.tariff = next(iter(self.named("tariff", None)), None)
        self.products_eur = {name: self.at("cash_eur", name) for name in MARKET_CASH}
        self.bought_eur = self.of(self.market, "bought_eur")
        if self.tariff is not None:
            self.bought_eur = self.of(self.tariff, "total_eur")

    def bus_of(self, name: str) -> str:
        """Return the bus of a component."""
        return (self.parts[name].get("bus") or MAIN) if len(self.carriers) > 1 else MAIN

    def carrier_of(self, name: str) -> str:
        """Return the carrier of a component's bus."""
        return self.carriers[self.bus_of(name)]

    def named(self, role: str, carrier: str | None = ELECTRICITY) -> list[str]:
        """Return the components of a role on the buses of a carrier. None means any carrier."""
        names = [name for name, part in self.parts.items() if part["role"] == role]
        if carrier is None or not names:
            return names
        return [name for name in names if self.carrier_of(name) == carrier]

    def at(self, *path: str | None) -> Array:
        """Return the total at this path of the summary by year, or zeros if there is none."""
        value: Any = self._source
        for name in path:
            if name not in value:
                return self.zeros
            value = value[name] or {}
        return self._over_years(value)

    def of(self, component: str | None, *metric: str) -> Array:
        """Return a component's metric by year, or one item of a metric that is a table."""
        return self.at("components", component, *metric)

    def _over_years(self, value: Any) -> Array:
        if not value:
            return self.zeros
        if self.yearly is None:
            return np.asarray(value * self._repeated)
        # Years after the simulated ones repeat the last simulation period.
        later = value[-self.yearly["span_years"] :] * (self.last - len(value))
        return np.array([0.0, *value, *later][: self.last + 1])

    def total(self, role: str, metric: str, carrier: str | None = ELECTRICITY) -> Array:
        """Return the sum of a metric over the components of a role."""
        return self.added(self.of(name, metric) for name in self.named(role, carrier))

    def added(self, arrays: Iterable[Array]) -> Array:
        """Return the sum of yearly arrays, or zeros if there are none."""
        return sum(arrays, self.zeros)

    def generated_kwh(self, name: str) -> Array:
        """Return a component's output by year. For a storage, only that from its inflow counts."""
        is_fed = self.parts[name]["role"] == "storage" and name in self.generators
        return self.of(name, "generated_kwh" if is_fed else "injected_kwh")

    def sold_kwh(self, carrier: str) -> Array:
        """Return the energy of a carrier that goes to the grid and to exchanges."""
        exported_kwh = self.total("grid", "export_kwh", carrier)
        return exported_kwh + self.total("exchange", "absorbed_kwh", carrier)

    def delivered_kwh(self, carrier: str) -> Array:
        """Return the energy of a carrier that goes to loads or is sold."""
        return self.total("load", "absorbed_kwh", carrier) + self.sold_kwh(carrier)

    def bought_kwh(self, carrier: str) -> Array:
        """Return the energy of a carrier that comes from the grid and from exchanges."""
        imported_kwh = self.total("grid", "import_kwh", carrier)
        return imported_kwh + self.total("exchange", "injected_kwh", carrier)

    def life_used(self, name: str) -> Array | None:
        """Return how many lifetimes a component has used by each year, if that was simulated."""
        used = self.life["components"][name].get("life_used") if self.life else None
        if not used:
            return None
        last_year = (used[-1] - used[-2]) if len(used) > 1 else used[0]
        later = used[-1] + last_year * np.arange(1, self.last - len(used) + 1)
        return np.array([0.0, *used[: self.last], *later])

    def burns_fuel(self, name: str) -> bool:
        """Return whether a generator emits CO2 or pays for fuel in any year."""
        pays = any(self.of(name, "cash_eur", item).any() for item in fuel_items(self.parts[name]))
        return pays or bool(self.of(name, "co2_kg").any())

    def hydrogen_kg(self, name: str) -> Array:
        """Return the hydrogen that a storage makes by year: as declared, or its `produced_kg`."""
        is_declared = "hydrogen_made_kg" in self.parts[name]
        return self.of(name, "hydrogen_made_kg" if is_declared else "produced_kg")

    def simulated_factors(self, name: str) -> Array:
        """Return the `price_factors` or `spread_factors` at which each year was simulated."""
        if not self.has_price_paths:
            return self.zeros + 1.0
        return np.append(1.0, self.at(name)[1:])

    def at_own_prices(self, name: str, item: str, eur: Array) -> Array:
        """Return an item of a component's cash, with the component's price path applied."""
        path = self.parts[name].get("price_paths", {}).get(item)
        if not path:
            return eur
        if self.has_price_paths:  # The simulated years include the path, but later years may not.
            applied = by_year(path, self._source["years"])[1:].tolist()
            eur = eur / np.maximum(self._over_years(applied), MIN_PRICE_FACTOR)
        return eur * by_year(path, self.last)

    def cash_by_item(self, name: str | None) -> dict[str, Array]:
        """Return the items of a component's `cash_eur` by year."""
        items = self._source["components"][name].get("cash_eur", ()) if name else ()
        return {item: self.of(name, "cash_eur", item) for item in items}

    @cached_property
    def own_cash(self) -> list[CashItem]:
        """The cash of the components, such as fuel, in today's money and with their price paths."""
        items = []
        for name, part in self.parts.items():
            if name in (self.market, self.tariff):
                continue
            for item, eur in self.cash_by_item(name).items():
                amounts_eur, is_opex = [eur], item == OPEX
                if part["role"] == "exchange" and item == self.carrier_of(name):
                    # Its purchases are a cost and its sales an income, so they are not netted.
                    sold_eur = self.of(name, "sold_eur")
                    amounts_eur, is_opex = [eur - sold_eur, sold_eur], False
                for amount_eur in amounts_eur:
                    items.append(
                        CashItem(name, is_opex, self.at_own_prices(name, item, amount_eur))
                    )
        return items

    def spent_eur(self, name: str) -> Array:
        """Return what a component spends outside the market, as a positive amount."""
        own = [item.eur for item in self.own_cash if item.component == name]
        return -self.added(np.minimum(eur, 0.0) for eur in own)


def is_built(part: SummaryTable) -> bool:
    """Return whether a component is built. At size zero, not even its fixed costs are paid."""
    sizes = [size for size in (part["size_kw"], part["size_kwh"]) if size is not None]
    if not sizes or any(sizes) or part["role"] == "grid":
        return True
    # A sub-assembly, such as an electrolyser, has a size that the summary does not show.
    has_assemblies = any(item["part"] for item in part["investments"])
    return bool(has_assemblies or part["injected_kwh"] or part["absorbed_kwh"])


def fuel_items(component: SummaryTable) -> list[str]:
    """Return the names of a component's cash that pay for fuel: as declared, or else "fuel"."""
    kinds = {"fuel": "fuel"} | component.get("cash_kinds", {})
    return [name for name, kind in kinds.items() if kind == "fuel"]


def scale_to_year(start: str, end: str, hours: float) -> float:
    """Return the factor that turns the totals of a period into those of one year.

    `start` and `end` are local ISO times. A whole year has the factor 1, even a leap year.
    """
    whole = int(end[:4]) - int(start[:4])
    return 1 / whole if whole and start[4:19] == end[4:19] else HOURS_PER_YEAR / hours
