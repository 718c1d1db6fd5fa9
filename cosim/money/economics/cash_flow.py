"""The yearly cash table of a plant, and of a project against its base case, before any loan."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.model.costs import Investment
from cosim.model.summary import Summary
from cosim.money.economics import finance
from cosim.money.economics.annual_totals import AnnualTotals, is_built
from cosim.money.economics.degradation import unsimulated_output
from cosim.money.economics.finance import CAPEX, GRANT, REPLACEMENT, net_cash_eur, ratio_or_zero
from cosim.money.economics.settings import Economics
from cosim.money.market.contracts import FLOOR, PAY_AS_PRODUCED, floor_eur, price_factors

Columns = dict[str, Array]  # EUR in years 0 to N, by column name
_INVESTED = [CAPEX, GRANT, REPLACEMENT]  # These rows are depreciated, and not deducted at once.


class Asset(NamedTuple):
    """One investment of a component, with a row of yearly cash for each of `ASSET_COLUMNS`."""

    component: str
    item: Investment
    life_years: float | None
    rows_eur: Array


class CashFlow:
    """The cash table of one plant. Cash is in the money of its year, and income is positive.

    Attributes:
        years: The totals from which the table is built.
        economics: The settings with which it is built.
        prices: The factor on market cash in each year, without what the totals already include.
        output: For each generator whose degradation was not simulated as the settings ask, its
            output as a share of the simulated output. The table estimates the effect.
        lost_kwh: The generation that is lost in this way.
        lost_share: The same, as a share of all generation that burns no fuel.
        assets: The investments.
        columns: The cash table.
        profit_eur: The taxable profit, before earlier losses are deducted.
    """

    def __init__(
        self, summary: Summary, economics: Economics, savings_eur: Array | None = None
    ) -> None:
        """Build the table. If `savings_eur` is given, it replaces the plant's own savings."""
        years = AnnualTotals(summary, economics.years, use_life=economics.life != "repeated")
        self.years, self.economics = years, economics
        self.inflation, self.discount, self._running, prices = finance.YearFactors.of(economics)
        self.prices = prices / years.simulated_factors("price_factors")
        self.output = unsimulated_output(years, economics)
        self.lost_kwh = self.lost_share = years.zeros
        self.assets = list(self._assets())
        no_assets_eur = np.zeros((len(finance.ASSET_COLUMNS), years.last + 1))
        assets_eur = sum((asset.rows_eur for asset in self.assets), no_assets_eur)
        columns = self.columns = dict(zip(finance.ASSET_COLUMNS, assets_eur, strict=True))
        variable_om_eur = years.added(item.eur for item in years.own_cash if item.is_opex)
        columns["opex_eur"] = columns["opex_eur"] + variable_om_eur * self.inflation
        if savings_eur is None:
            savings_eur = self._savings_eur() if economics.count_savings else years.zeros
        columns |= self._operating_columns(savings_eur)

        revenue_eur = np.maximum(columns["sales_eur"] + columns["contracts_eur"], 0.0)
        revenue_tax_rate = finance.by_year(economics.revenue_tax_rate, years.last)
        columns["revenue_tax_eur"] = -revenue_tax_rate * revenue_eur
        profit_eur = years.added(columns.values()) - assets_eur[_INVESTED].sum(axis=0)
        for asset in self.assets:  # A grant lowers the depreciable amount.
            period_years = economics.depreciation_years or asset.life_years or years.last
            profit_eur += finance.depreciation(asset.rows_eur[_INVESTED].sum(axis=0), period_years)
        self.profit_eur = profit_eur
        columns["income_tax_eur"] = finance.income_tax_eur(profit_eur, economics.income_tax_rate)
        # Nobody invoices the penalties, so they are added after the tax.
        columns["penalty_eur"] = -self.unserved_penalty_eur(None) * self.inflation
        if economics.curtailment_penalty:
            columns["penalty_eur"] -= years.of(years.market, "curtailed_eur") * self.prices

    def unserved_penalty_eur(self, carrier: str | None) -> Array:
        """Return the penalty on the unserved load of a carrier, or of all, in today's money."""
        unserved_mwh = self.years.total("load", "unserved_kwh", carrier) / 1000
        return unserved_mwh * self.economics.unserved_penalty_eur_mwh

    def billed_eur(self, total_eur: Array, prefix: str = "", share: Array | float = 1.0) -> Array:
        """Return the cost of imports in each year's money, with twelve months of monthly charges.

        The regulated part of a bill rises only with inflation.

        Args:
            total_eur: The cost as it was simulated.
            prefix: "baseline_" for the bill with nothing built.
            share: The share of the bill's regulated charges that `total_eur` includes.
        """
        regulated_eur = share * self.years.of(self.years.tariff, f"{prefix}regulated_eur")
        part_month_eur = share * self.years.of(self.years.tariff, f"{prefix}part_month_eur")
        energy_eur = total_eur - regulated_eur
        return energy_eur * self.prices + (regulated_eur - part_month_eur) * self.inflation

    def _assets(self) -> Iterator[Asset]:
        years = self.years
        for name, part in years.parts.items():
            for table in part["investments"] if is_built(part) else ():
                item = Investment(**table)
                used, life_years = None, item.life_years
                if item.life_hours:  # It is replaced after its running hours or its calendar life.
                    yearly_use = years.of(name, "running_hours") / item.life_hours
                    used = np.maximum(yearly_use, self._running / (life_years or np.inf)).cumsum()
                    life_years = years.last / used[-1] if used[-1] else None
                elif life_years == part.get("life_years"):
                    # Both are None for a component that is idle in year 1, but may wear out later.
                    used = years.life_used(name)
                    if used is not None and years.life:
                        # The first years may have run at other prices than the scenario's own run.
                        first_period = min(years.life["span_years"], years.last)
                        life_years = float(years.of(name, "life_years")[first_period]) or life_years
                faded_kwh = years.of(name, "faded_kwh")
                eur = finance.asset_cash_eur(item, self.economics, self.inflation, used, faded_kwh)
                yield Asset(name, item, life_years, eur)

    def _operating_columns(self, savings_eur: Array) -> Columns:
        """Return the columns of what is sold and bought."""
        years = self.years
        market_eur = years.added(years.products_eur.values())
        billed_eur = years.cash_by_item(years.tariff).values()
        sales_eur = net_cash_eur([market_eur, years.bought_eur, *billed_eur])
        purchases_eur = self.billed_eur(years.bought_eur)
        own_eur = [item.eur for item in years.own_cash if not item.is_opex]
        spent_eur = years.added(np.minimum(eur, 0.0) for eur in own_eur)
        earned_eur = years.added(np.maximum(eur, 0.0) for eur in own_eur)
        if self.output:
            # The estimate: income, and the purchases that the plant avoids, fall with generation.
            names = [name for name in years.named("generator", None) if not years.burns_fuel(name)]
            made_kwh = {name: years.of(name, "injected_kwh") for name in names}
            self.lost_kwh = years.added((1 - self.output.get(n, 1.0)) * made_kwh[n] for n in names)
            lost = self.lost_share = ratio_or_zero(self.lost_kwh, years.added(made_kwh.values()))
            sold_eur = years.of(years.market, "sold_eur")
            sales_eur = sales_eur - lost * np.minimum(sold_eur, sales_eur)
            market_eur = market_eur - lost * sold_eur
            earned_eur = earned_eur * (1 - lost)
            purchases_eur += lost * np.maximum(self._savings_eur() - purchases_eur, 0.0)
            burners = [name for name in years.generators if years.burns_fuel(name)]
            fuel_eur = years.added(map(years.spent_eur, burners))
            burnt_kwh = years.added(years.of(name, "injected_kwh") for name in burners)
            spent_eur = spent_eur - self.lost_kwh * ratio_or_zero(fuel_eur, burnt_kwh)
        return {
            "sales_eur": sales_eur * self.prices,
            "contracts_eur": years.added(self._contracts_eur(market_eur * self.prices)),
            "purchases_eur": -purchases_eur,
            "savings_eur": savings_eur,
            "fuel_eur": spent_eur * self.inflation,
            "other_income_eur": earned_eur * self.inflation,
        }

    def _contracts_eur(self, market_eur: Array) -> Iterator[Array]:
        """Yield the cash that each PPA, capacity payment and revenue floor adds to the market's."""
        years, market = self.years, self.years.market
        contracts = years.parts[market].get("contracts", {}) if market else {}
        for name, terms in contracts.items():
            in_force, index = price_factors(terms["years"], terms["indexation_rate"], years.last)
            fixed_eur = years.of(market, "contract_fixed_eur", name) * index
            added_eur = fixed_eur + years.of(market, "contract_floating_eur", name) * self.prices
            if terms["kind"] == FLOOR:
                added_eur = floor_eur(market_eur, fixed_eur, terms["upside_share"])
            elif terms["kind"] == PAY_AS_PRODUCED:
                added_eur *= 1 - self.lost_share
            yield added_eur * in_force

    def _savings_eur(self) -> Array:
        """Return the net operating cost of the site with nothing built, in each year's money."""
        years, nothing_built = self.years, self.years.summary.get("nothing_built")
        if years.tariff is not None:
            bought_eur = years.of(years.tariff, "baseline_eur")
        elif nothing_built is not None:
            bought_eur = years.at("nothing_built", "bought_eur")
        else:  # `appraise` approximates: the electric loads as they ran, at the import price.
            bought_eur = years.of(years.market, "served_eur")
        cost_eur = self.billed_eur(bought_eur, prefix="baseline_")
        cost_eur -= years.at("nothing_built", "sold_eur") * self.prices
        for name, items in nothing_built["cash_eur"].items() if nothing_built else ():
            for item in items:
                eur = years.at("nothing_built", "cash_eur", name, item)
                cost_eur -= years.at_own_prices(name, item, eur) * self.inflation
        return cost_eur


class Project:
    """The project that is appraised: the whole plant, minus its base case if it has one.

    Attributes:
        whole: The cash table of the whole plant.
        base: The cash table of the base case, if there is one.
        sides: The two cash tables, each with its sign in the difference.
        columns: The project's cash table, which is `whole` minus `base`.
        net_eur: The project's net cash in each year.
    """

    def __init__(self, whole: CashFlow, base: CashFlow | None = None) -> None:
        self.whole, self.base = whole, base
        self.sides = [(1, whole), (-1, base)] if base else [(1, whole)]
        table_eur = self.difference(lambda cash: np.array(list(cash.columns.values())))
        self.columns: Columns = dict(zip(whole.columns, table_eur, strict=True))
        self.net_eur = net_cash_eur(list(table_eur))

    def difference(self, quantity: Callable[[CashFlow], Array]) -> Array:
        """Return a yearly quantity of the whole plant, minus that of the base case."""
        if self.base is None:
            return quantity(self.whole)
        return net_cash_eur([quantity(self.whole), -quantity(self.base)])
