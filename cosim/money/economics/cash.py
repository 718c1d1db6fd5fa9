"""The yearly cash table: a typical year carried over the project's life."""

import functools
from typing import NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.model.costs import Investment
from cosim.money.economics import finance
from cosim.money.economics.degradation import Decline, decline
from cosim.money.economics.settings import Economics
from cosim.money.economics.year import Year, is_built, per

OWNING = ("capex_eur", "opex_eur", "replacement_eur", "salvage_eur")
COSTS = (*OWNING, "purchases_eur", "fuel_eur", "penalty_eur")  # what the LCOE counts


class Timeline(NamedTuple):
    """Factors for years 0 to N."""

    inflation: Array
    discount: Array
    running: Array  # 0 in year 0, then 1
    prices: Array  # on market cash: the price path and inflation

    @classmethod
    def of(cls, economics: Economics) -> "Timeline":
        rates = (economics.discount_rate, economics.inflation_rate)
        return _timeline(economics.years, *rates, tuple(economics.price_path))


@functools.lru_cache(maxsize=256)
def _timeline(
    last: int, discount_rate: float, inflation_rate: float, price_path: tuple[float, ...]
) -> Timeline:
    years = np.arange(last + 1.0)
    inflation, running = (1 + inflation_rate) ** years, np.minimum(years, 1.0)
    prices = finance.by_year(price_path, last) * inflation * running
    return Timeline(inflation, (1 + discount_rate) ** -years, running, prices)


@attrs.frozen(eq=False)
class Project:
    """Yearly arrays. Cash is in the money of its year, with income positive."""

    timeline: Timeline
    columns: dict[str, Array]
    owning_eur: dict[tuple[str, str], float]  # present cost by component and part
    delivered_kwh: Array  # load served + exported
    net_kwh: Array  # the same, less imports
    decline: Decline


def owning_eur(item: Investment, economics: Economics, timeline: Timeline) -> Array:
    """The rows `OWNING` of one thing to buy."""
    rows = _per_eur(item.life_years or economics.years, item.replacement_share, economics.years)
    salvage_eur = item.capex_eur * economics.salvage
    amounts_eur = np.array(
        [[item.capex_eur], [item.opex_eur_year], [item.capex_eur], [salvage_eur]]
    )
    return np.asarray(rows * amounts_eur * timeline.inflation)


@functools.lru_cache(maxsize=256)
def _per_eur(life_years: float, replacement_share: float, years: int) -> Array:
    counts, left = finance.replacements(life_years, years)
    rows = np.zeros((len(OWNING), years + 1))
    rows[0, 0] = rows[1, 1:] = -1.0
    rows[2] = -replacement_share * counts
    rows[3, -1] = left * (replacement_share if counts.any() else 1.0)
    return rows


def project(year: Year, economics: Economics) -> Project:
    timeline = Timeline.of(economics)
    running, prices = timeline.running, timeline.prices
    indexed = running * timeline.inflation
    owning, written_eur = np.zeros((len(OWNING), len(running))), np.zeros(len(running))
    present_eur: dict[tuple[str, str], float] = {}
    taxed = economics.income_tax_rate != 0
    for name, part in year.parts.items():
        for table in part["investments"] if is_built(part) else ():
            rows = owning_eur(item := Investment(**table), economics, timeline)
            owning += rows
            cost_eur = -float(rows.sum(axis=0) @ timeline.discount)
            present_eur[name, item.part] = present_eur.get((name, item.part), 0.0) + cost_eur
            if taxed:
                span_years = economics.depreciation_years or item.life_years or economics.years
                written_eur += finance.depreciation(-rows[0] - rows[2], span_years)

    aged = decline(year, economics)
    unsold_kwh, unserved_kwh = aged.unsold_kwh, aged.unserved_kwh
    sales_eur = year.market_eur + year.bought_eur - unsold_kwh * per(year.sold_eur, year.export_kwh)
    bought_eur = year.bought_eur + aged.bought_kwh * year.import_eur_kwh
    served_eur = year.served_eur - unserved_kwh * per(year.served_eur, year.served_kwh)

    columns = dict(zip(OWNING, owning, strict=True))
    columns["sales_eur"] = sales_eur * prices
    columns["purchases_eur"] = -bought_eur * prices
    columns["savings_eur"] = served_eur * prices * economics.count_savings
    columns["fuel_eur"] = (-year.fuel_eur - aged.burnt_kwh * year.fuel_eur_kwh) * indexed
    columns["other_income_eur"] = (year.other_income_eur - aged.income_eur) * indexed
    rate = finance.by_year(economics.revenue_tax_rate, economics.years)
    columns["revenue_tax_eur"] = -rate * np.maximum(columns["sales_eur"], 0.0)
    columns["income_tax_eur"] = np.zeros(len(running))
    if taxed:
        profit_eur = sum(columns.values()) - owning[0] - owning[2] - written_eur
        rate = finance.by_year(economics.income_tax_rate, economics.years)
        columns["income_tax_eur"] = -rate * finance.taxable(profit_eur)
    # Penalties stand for a loss that nobody invoices, so they lower no tax.
    columns["penalty_eur"] = (
        -year.curtailed_eur * economics.curtailment_penalty * (1 - aged.lost) * prices
        - (year.unserved_kwh + unserved_kwh) / 1000 * economics.unserved_penalty_eur_mwh * indexed
    )
    delivered_kwh = (year.served_kwh + year.export_kwh - unsold_kwh - unserved_kwh) * running
    net_kwh = delivered_kwh - (year.import_kwh + aged.bought_kwh) * running
    return Project(timeline, columns, present_eur, delivered_kwh, net_kwh, aged)
