"""Size and repay the project's loan, and find the cash that is left for the equity.

The cash flow available for debt service (CFADS) is the year's income, less operating costs, taxes
and any deposit in the replacement reserve. With the interest rate r::

    DSCR(y) = CFADS(y) / payment(y)
    debt    = sum of payment(y) / (1 + r) ** y over the term
"""

import numpy as np

from cosim.base.clock import Array
from cosim.money.economics.cash_flow import CashFlow, Columns, Project
from cosim.money.economics.finance import REPLACEMENT, ValueOrReason, by_year, income_tax_eur, irr
from cosim.money.economics.settings import Debt

_CFADS_COLUMNS = (
    *("sales_eur", "contracts_eur", "savings_eur", "other_income_eur"),
    *("opex_eur", "purchases_eur", "fuel_eur", "revenue_tax_eur", "income_tax_eur"),
)
_MAX_ITERATIONS = 200  # Each iteration multiplies the error by no more than the tax rate.
_RELATIVE_TAX_TOLERANCE = 1e-12  # as a share of the debt


class Loan:
    """A project's loan, with arrays for years 0 to N. What the borrower receives is positive.

    Attributes:
        terms: The settings of the loan.
        debt_eur: The amount borrowed.
        capital_eur: The amount to be financed, which is the capex less grants.
        columns: The columns that the loan adds to the cash table. The debt service coverage ratio,
            `dscr`, is NaN in years without a payment.
    """

    def __init__(self, project: Project, debt: Debt) -> None:
        """Size the loan by fixed-point iteration.

        Interest is tax-deductible, the tax changes CFADS, and CFADS sets the payments. With a base
        case, the loan finances the difference, and its interest lowers the tax of the whole plant.
        """
        self.terms, self._project = debt, project
        columns, whole = project.columns, project.whole
        self.capital_eur = max(-float(columns["capex_eur"][0] + columns["grant_eur"][0]), 0.0)
        cfads_eur = np.sum([columns[name] for name in _CFADS_COLUMNS], axis=0)
        reserve: Columns = {}
        if debt.replacement_reserve:
            deposits_eur = project.difference(_reserve_deposits_eur)
            cfads_eur -= deposits_eur
            reserve["replacement_reserve_eur"] = -deposits_eur - columns["replacement_eur"]
        year = np.arange(len(cfads_eur))
        term = ((year >= 1) & (year <= debt.years)).astype(float)
        # The loan is drawn evenly during construction, so on average half of it bears interest.
        setup_share = debt.fee_share + debt.rate * debt.construction_years / 2
        saved_eur = np.zeros(len(year))  # the income tax that the loan saves
        for _ in range(_MAX_ITERATIONS):
            paid_eur = _debt_service_eur(debt, cfads_eur + saved_eur, self.capital_eur, term)
            owed_eur = _balance_eur(paid_eur, debt.rate)
            interest_eur = np.append(0.0, debt.rate * owed_eur[:-1])
            deducted_eur = interest_eur + setup_share * owed_eur[0] * term / debt.years
            tax_eur = income_tax_eur(
                whole.profit_eur - deducted_eur, whole.economics.income_tax_rate
            )
            earlier_eur, saved_eur = saved_eur, tax_eur - whole.columns["income_tax_eur"]
            if np.abs(saved_eur - earlier_eur).max() <= _RELATIVE_TAX_TOLERANCE * owed_eur[0]:
                break

        self.debt_eur = float(owed_eur[0])
        drawn_eur = owed_eur * (year == 0)
        flows = {
            "loan_eur": drawn_eur,
            "loan_costs_eur": -setup_share * drawn_eur,
            "interest_eur": -interest_eur,
            "principal_eur": interest_eur - paid_eur,
            "tax_saved_eur": saved_eur,
            **reserve,
        }
        self.columns: Columns = flows | {
            "equity_eur": project.net_eur + np.sum(list(flows.values()), axis=0),
            "owed_eur": owed_eur,
            "service_cash_eur": cfads_eur + saved_eur,
            "dscr": (cfads_eur + saved_eur) / np.where(paid_eur > 0, paid_eur, np.nan),
        }

    def metrics(self) -> dict[str, ValueOrReason]:
        """Return the debt, the IRR and NPV of the equity, and the minimum DSCR."""
        equity_eur, dscr = self.columns["equity_eur"], self.columns["dscr"]
        return {
            "debt_eur": self.debt_eur,
            "equity_irr": irr(equity_eur, self._project.columns["salvage_eur"])[0],
            "equity_npv_eur": float(equity_eur @ self._project.whole.discount),
            "min_dscr": float(np.nanmin(dscr)) if self.debt_eur else "nothing is borrowed",
        }


def _reserve_deposits_eur(cash: CashFlow) -> Array:
    """Spread each replacement evenly over the years since the asset was last bought."""
    deposits_eur = np.zeros(cash.years.last + 1)
    for asset in cash.assets:
        costs_eur, bought_in = -asset.rows_eur[REPLACEMENT], 0
        for year in costs_eur.nonzero()[0]:
            deposits_eur[bought_in + 1 : year + 1] += costs_eur[year] / (year - bought_in)
            bought_in = year
    return deposits_eur


def _debt_service_eur(debt: Debt, cfads_eur: Array, capital_eur: float, term: Array) -> Array:
    """Return each year's payment of interest and principal. `term` is 1 within the loan's term."""
    if debt.payments_eur is not None:
        return by_year(debt.payments_eur, len(term) - 1) * term
    if debt.dscr is None:
        wanted_eur = (debt.share or 0.0) * capital_eur
        return term * (wanted_eur / float(_balance_eur(term, debt.rate)[0]))
    paid_eur = np.maximum(cfads_eur, 0.0) * term / debt.dscr
    debt_eur = float(_balance_eur(paid_eur, debt.rate)[0])
    if debt.max_share is not None and debt_eur > debt.max_share * capital_eur:
        paid_eur *= debt.max_share * capital_eur / debt_eur
    return paid_eur


def _balance_eur(paid_eur: Array, rate: float) -> Array:
    """Return the debt at each year's end, which is the present value of the later payments."""
    owed_eur = [0.0]
    for next_eur in paid_eur[:0:-1].tolist():
        owed_eur.append((owed_eur[-1] + next_eur) / (1 + rate))
    return np.array(owed_eur[::-1])
