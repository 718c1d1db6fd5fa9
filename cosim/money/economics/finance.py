"""Arithmetic on yearly cash flows. Index 0 is the start, and index y is the end of year y."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.model.costs import Investment
from cosim.money.economics.settings import Economics

ASSET_COLUMNS = ("capex_eur", "grant_eur", "opex_eur", "replacement_eur", "salvage_eur")
CAPEX, GRANT, FIXED_OM, REPLACEMENT, SALVAGE = range(len(ASSET_COLUMNS))
ValueOrReason = float | str  # a metric, or the reason why it is undefined
_NOTHING_INVESTED = "nothing is invested"
_RELATIVE_TOLERANCE = 1e-9
_LEAP_DAY_YEARS = 1 / 360  # One day as a share of a year, with a small margin.


class YearFactors(NamedTuple):
    """The factors for years 0 to N.

    Attributes:
        inflation: (1 + inflation_rate) ** year.
        discount: (1 + discount_rate) ** -year.
        running: 0 in year 0, and 1 in the operating years.
        prices: The factor on market cash, which is the price path times inflation.
    """

    inflation: Array
    discount: Array
    running: Array
    prices: Array

    @classmethod
    def of(cls, economics: Economics) -> "YearFactors":
        """Return the factors for these settings."""
        years = np.arange(economics.years + 1.0)
        inflation, running = (1 + economics.inflation_rate) ** years, np.minimum(years, 1.0)
        prices = by_year(economics.price_path, economics.years) * inflation * running
        return cls(inflation, (1 + economics.discount_rate) ** -years, running, prices)


def by_year(values: float | Sequence[float], years: int) -> Array:
    """Return a value for years 0 to N, from a list that starts at year 1. The last one repeats."""
    given = np.atleast_1d(np.asarray(values, dtype=np.float64))[:years]
    spread = np.full(years + 1, given[-1])
    spread[1 : len(given) + 1] = given
    return spread


def ratio_or_zero(amount: Array, kwh: Array) -> Array:
    """Divide year by year. The result is 0 in a year without energy."""
    return np.divide(amount, kwh, out=np.zeros(len(kwh)), where=kwh != 0)


def net_cash_eur(amounts_eur: Sequence[Array]) -> Array:
    """Return the sum of yearly amounts. A sum that is only a rounding error is set to zero."""
    rows_eur = np.array(amounts_eur)
    net_eur: Array = rows_eur.sum(axis=0)
    net_eur[np.abs(net_eur) <= 1e-12 * np.abs(rows_eur).max(axis=0)] = 0.0
    return net_eur


def replacements(
    life_years: float, years: int, life_used: Array | None = None
) -> tuple[Array, float]:
    """Return an asset's replacements in each year, and the share of its life left in year N.

    `life_used` is the simulated number of lifetimes used by each year's end. If it is given, it
    replaces the fixed `life_years`.
    """
    # Neither rounding nor leap days may cause a purchase in the project's last days.
    margin = _LEAP_DAY_YEARS
    if life_used is None:
        life_used, margin = np.arange(years + 1) / life_years, _RELATIVE_TOLERANCE
    lives = float(life_used[-1])
    total = max(math.ceil(lives * (1 - margin)) - 1, 0)
    counts = np.minimum(np.floor(life_used + 1e-7), total)
    counts[1:] -= counts[:-1]
    return counts, max(total + 1 - lives, 0.0)


def asset_cash_eur(
    item: Investment,
    economics: Economics,
    inflation: Array,
    life_used: Array | None = None,
    faded_kwh: Array | float = 0.0,
) -> Array:
    """Return one row of yearly cash for each of `ASSET_COLUMNS`, in each year's money.

    Salvage is linear in the life that is left::

        salvage = cost of the last purchase * remaining life / life

    Args:
        item: The asset.
        economics: The project's settings.
        inflation: The inflation factor of each year.
        life_used: The simulated number of lifetimes used by each year's end. It replaces a fixed
            life.
        faded_kwh: The storage capacity lost in each year, which augmentation buys back.
    """
    last = economics.years
    counts, life_left = replacements(item.life_years or last, last, life_used)
    if not item.replaced and counts.any():
        counts, life_left = 0 * counts, 0.0
    path = by_year(item.price_path or 1.0, last)
    replacement_eur = item.capex_eur * item.replacement_share * path
    replaced_in = counts.nonzero()[0]
    last_purchase_eur = replacement_eur[replaced_in[-1]] if len(replaced_in) else item.capex_eur

    rows = np.zeros((len(ASSET_COLUMNS), last + 1))
    rows[CAPEX, 0] = -item.capex_eur
    rows[GRANT, 0] = item.capex_eur * item.grant_share
    rows[FIXED_OM, 1:] = -item.opex_eur_year
    rows[REPLACEMENT] = -replacement_eur * counts
    if item.augment_eur_per_kwh:  # No capacity is bought in the project's last year.
        rows[REPLACEMENT, 1:-1] -= (item.augment_eur_per_kwh * path * faded_kwh)[1:-1]
    rows[SALVAGE, -1] = last_purchase_eur * life_left * economics.salvage
    return rows * inflation


def depreciation(bought_eur: Array, period_years: float) -> Array:
    """Return the straight-line depreciation of each year.

    It starts in the year after each purchase. The book value that remains is written off in year N.
    """
    done = np.minimum(np.arange(len(bought_eur)) / period_years, 1.0)
    written_eur = np.convolve(bought_eur, np.diff(done, prepend=0.0))[: len(bought_eur)]
    written_eur[-1] += bought_eur.sum() - written_eur.sum()
    return np.asarray(written_eur)


def income_tax_eur(profit_eur: Array, rate: float | Sequence[float]) -> Array:
    """Return the income tax of each year, as a negative amount. Losses are carried forward."""
    taxed_so_far_eur = np.maximum.accumulate(np.maximum(np.cumsum(profit_eur), 0.0))
    return -by_year(rate, len(profit_eur) - 1) * np.diff(taxed_so_far_eur, prepend=0.0)


def irr(flow_eur: Array, salvage_eur: Array) -> tuple[ValueOrReason, list[float]]:
    """Return the internal rate of return (IRR), and every rate at which the NPV is zero."""
    if (flow_eur - salvage_eur).max() <= 0:
        return "no year has a net income", []
    rates = rates_of_return(flow_eur)
    # If a cash flow starts with income, a zero of its NPV is a cost of borrowing, not a return.
    if flow_eur.min() >= 0 or flow_eur[0] > 0:
        return _NOTHING_INVESTED, rates
    if not rates:
        return "the NPV is zero at no rate", rates
    if len(rates) > 1:
        listed = " and ".join(f"{rate * 100:.2f} %" for rate in rates)
        return f"the NPV is zero at {len(rates)} rates, {listed}; judge by the NPV", rates
    return rates[0], rates


def rates_of_return(flow_eur: Array) -> list[float]:
    """Return every rate above -100 % at which the NPV of the cash flow is zero, lowest first."""
    flow_eur = flow_eur * (np.abs(flow_eur) > _RELATIVE_TOLERANCE * np.abs(flow_eur).max())
    if flow_eur.min() >= 0 or flow_eur.max() <= 0:
        return []
    # The value at year N is a polynomial in 1 + rate, and the flow holds its coefficients.
    roots = np.roots(flow_eur)
    real = np.sort(roots.real[(roots.real > 0) & (np.abs(roots.imag) <= 1e-7 * np.abs(roots))])
    return [float(root - 1) for i, root in enumerate(real) if not i or root - real[i - 1] > 1e-6]


def payback_years(cumulative_eur: Array) -> ValueOrReason:
    """Return the time after which the cumulative cash stays positive, interpolated in its year."""
    (owing,) = (cumulative_eur < -_RELATIVE_TOLERANCE * np.abs(cumulative_eur).max()).nonzero()
    if not len(owing):
        return _NOTHING_INVESTED
    year = int(owing[-1])
    if year == len(cumulative_eur) - 1:
        return f"it does not pay back within {year} years"
    before_eur, after_eur = cumulative_eur[year : year + 2]
    return year + min(float(before_eur / (before_eur - after_eur)), 1.0)
