"""Warnings about what makes a project look better, or more certain, than it is."""

import math
import operator
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.money.economics.annual_totals import ELECTRICITY, ENERGY_TOLERANCE_KWH, AnnualTotals
from cosim.money.economics.cash_flow import CashFlow, Project
from cosim.money.economics.debt import Loan
from cosim.money.economics.finance import REPLACEMENT, SALVAGE, ratio_or_zero
from cosim.money.economics.result_warnings import simulation_warnings

_PLANT_ROLES = ("generator", "storage", "converter")
_INCOME_COLUMNS = ("sales_eur", "savings_eur", "other_income_eur")
_LAST_YEARS = 3
_UNSERVED_TOLERANCE = 1e-4  # as a share of the demand
_SERVED_TOLERANCE = 1e-3  # Flexible loads can end the simulation period with some energy to take.

# The right unit of a setting, a unit that is used by mistake, and the factor that corrects it.
_FRACTION, _GRAMS = ("a fraction", "%", 0.01), ("in g/kWh", "kg/kWh or t/MWh", 1000)
# The lowest usual value above 0, the highest usual value, and the units.
_USUAL_VALUES = {
    "discount_rate": (0, 0.25, _FRACTION),
    "inflation_rate": (0, 0.15, _FRACTION),
    "revenue_tax_rate": (0, 0.3, _FRACTION),
    "income_tax_rate": (0, 0.6, _FRACTION),
    "degradation_per_year": (0, 0.03, _FRACTION),
    "debt.rate": (0, 0.25, _FRACTION),
    "debt.fee_share": (0, 0.1, _FRACTION),
    "debt.dscr": (0, 10, ("a ratio", "%", 0.01)),
    "unserved_penalty_eur_mwh": (50, math.inf, ("in EUR/MWh", "EUR/kWh", 1000)),
    "grid_co2_g_kwh": (2, 1500, _GRAMS),
    "carrier_co2_g_kwh": (2, 1500, _GRAMS),
    "life_cycle_co2_g_kwh": (1, 1500, _GRAMS),
}


def project_warnings(project: Project, npv_eur: float, loan: Loan | None) -> Iterator[str]:
    """Yield all warnings of an appraisal, except those that only the base case has."""
    yield from _unit_warnings(project.whole)
    yield from simulation_warnings(project.whole)
    yield from _demand_warnings(project.whole, project.base)
    if project.base is None:
        yield from _missing_base_case_warnings(project.whole)
    yield from _end_of_life_warnings(project, npv_eur)
    if loan is not None and loan.debt_eur:
        yield from _loan_warnings(project, loan)


def project_notes(project: Project) -> Iterator[str]:
    """Yield a note on the components that cost nothing, unless the base case has them too."""
    existing = project.base.years.parts if project.base else {}
    free = [
        name
        for name, part in project.whole.years.parts.items()
        if part["role"] in _PLANT_ROLES
        and name not in existing
        and not any(item["capex_eur"] or item["opex_eur_year"] for item in part["investments"])
        and (part["size_kw"] or part["size_kwh"] or part["injected_kwh"] or part["absorbed_kwh"])
    ]
    if free:
        yield (
            f"no capital or O&M cost is counted for {', '.join(free)}; "
            "add costs to whatever is yet to be bought"
        )


def _unit_warnings(cash: CashFlow) -> Iterator[str]:
    """Warn of settings that are possible, but were more likely typed in the wrong unit."""
    economics = cash.economics
    for name, (lowest, highest, (unit, mistaken, factor)) in _USUAL_VALUES.items():
        if economics.debt is None and name.startswith("debt."):
            continue
        setting = operator.attrgetter(name)(economics) or ()
        values = setting.values() if isinstance(setting, Mapping) else setting
        for value in [values] if isinstance(values, float | int) else values:
            if value > highest or 0 < value < lowest:
                advice = f"{name} = {value:g} is unusual; check that it is {unit}"
                if (value > highest) == (factor < 1):
                    advice += f", and write {value * factor:g} for {value:g} {mistaken}"
                yield advice
    paths = [("price_path", economics.price_path), ("spread_path", economics.spread_path)]
    paths += [(f"{a.component}.costs.price_path", tuple(a.item.price_path)) for a in cash.assets]
    for name, part in cash.years.parts.items():
        paths += [(f"{name}.price_path", path) for path in part.get("price_paths", {}).values()]
    for name, path in paths:
        largest = max(path, default=1.0)
        if largest > 3 or 0 < largest < 0.25:
            yield (
                f"the largest value of {name} is {largest:g}; it holds factors, not prices or "
                "yearly changes, so write [1, 0.9] for a fall of 10 % in year 2"
            )


def _demand_warnings(cash: CashFlow, base: CashFlow | None) -> Iterator[str]:
    """Warn of load that is unserved for free, or that the site without the project serves too."""
    years, economics = cash.years, cash.economics
    sides = [years, base.years] if base else [years]
    for carrier in dict.fromkeys(
        s.carrier_of(name) for s in sides for name in s.named("load", None)
    ):
        served_kwh = years.total("load", "absorbed_kwh", carrier)
        unserved_kwh = years.total("load", "unserved_kwh", carrier)
        shares = ratio_or_zero(unserved_kwh, unserved_kwh + served_kwh)
        if shares.max() > _UNSERVED_TOLERANCE and not economics.unserved_penalty_eur_mwh:
            load = "the load" if carrier == ELECTRICITY else f"the {carrier} load"
            amount = f"{shares[1] * 100:.3g} % of {load} is unserved and costs"
            if shares[1] <= _UNSERVED_TOLERANCE:
                amount = f"up to {shares.max() * 100:.3g} % of {load} is unserved in later years"
                amount += ", and that costs"
            yield (
                f"{amount} nothing here, which makes the design look cheap; enlarge the plant, or "
                "set unserved_penalty_eur_mwh"
            )
        if base is not None:
            other, other_kwh = "the base case", base.years.total("load", "absorbed_kwh", carrier)
            remedy = "let both serve all load, or set unserved_penalty_eur_mwh"
        elif economics.count_savings and "nothing_built" in years.summary:
            other = "the site with nothing built"
            other_kwh = years.at("nothing_built", "served_kwh", carrier)
            remedy = "describe today's site by baseline_contracted_kw or [economics.base_case]"
        else:
            continue
        if not math.isclose(
            served_kwh.sum(), other_kwh.sum(), rel_tol=_SERVED_TOLERANCE, abs_tol=1e-3
        ):
            yield (
                f"the plant and {other} serve different demand: {served_kwh[1:].mean():,.0f} "
                f"against {other_kwh[1:].mean():,.0f} kWh of {carrier} a year. To compare like "
                f"with like, {remedy}"
            )


def _missing_base_case_warnings(cash: CashFlow) -> Iterator[str]:
    """Warn where the NPV, IRR and payback are not those of what the project adds."""
    years = cash.years
    new = dict.fromkeys(asset.component for asset in cash.assets if asset.item.capex_eur)
    has_income = any(cash.columns[name].max() > 0 for name in _INCOME_COLUMNS)
    free = [name for name in years.parts if name not in new and _earns(years, name)]
    if new and has_income and free:
        yield (
            f"the capex of {', '.join(new)} is credited with the income of {', '.join(free)}, "
            f"for which no capex is given, so the NPV, IRR and payback are too good. To "
            "appraise only what is new, list it under `without` in [economics.base_case]"
        )
    grids = [years.parts[name] for name in years.named("grid")]
    is_off_grid = not any(grid["import_kwh"] or grid["export_kwh"] for grid in grids)
    if new and is_off_grid and not has_income and years.total("load", "absorbed_kwh").any():
        yield (
            "the site buys and sells nothing through a grid, so its payback and IRR have nothing "
            "to compare with; to count what the project saves, add [economics.base_case] with "
            "the supply that the site has today"
        )


def _earns(years: AnnualTotals, name: str) -> bool:
    """Return whether a component supplies energy that earns the plant an income."""
    part = years.parts[name]
    if part["role"] in ("generator", "storage"):
        return bool(part["injected_kwh"] > ENERGY_TOLERANCE_KWH or part.get("cash_eur"))
    if part["role"] != "converter" or not part["output_kwh"]:
        return False
    # An inverter only passes energy on, and a boiler only serves a load.
    made = years.carriers[part["to_bus"]]
    return made != years.carrier_of(name) and years.sold_kwh(made).max() > ENERGY_TOLERANCE_KWH


def _replaced_components(project: Project, years: slice) -> str:
    """Return the names of the components that only the project replaces in these years."""
    costs_eur: dict[str, float] = {}
    for sign, side in project.sides:
        for asset in side.assets:
            eur = -sign * float(asset.rows_eur[REPLACEMENT, years].sum())
            costs_eur[asset.component] = costs_eur.get(asset.component, 0.0) + eur
    return ", ".join(name for name, eur in costs_eur.items() if eur > 0)


def _end_of_life_warnings(project: Project, npv_eur: float) -> Iterator[str]:
    """Warn if the sign of the NPV depends on the year in which the project is assumed to end."""
    discount, last = project.whole.discount, project.whole.years.last
    salvage_eur = float(project.columns["salvage_eur"] @ discount)
    if 0 < npv_eur < salvage_eur:
        yield (
            f"the NPV is positive only through salvage, worth {salvage_eur:,.0f} EUR today; check "
            "the NPV with salvage = false"
        )
    late = slice(max(last - _LAST_YEARS, last // 2) + 1, None)

    def replacements_less_salvage_eur(cash: CashFlow) -> Array:
        replaced = [a.rows_eur for a in cash.assets if a.rows_eur[REPLACEMENT, late].any()]
        return cash.years.added(rows[REPLACEMENT] + rows[SALVAGE] for rows in replaced)

    if npv_eur <= 0 and project.columns["replacement_eur"][late].any():
        late_eur = -project.difference(replacements_less_salvage_eur)[late] @ discount[late]
        if late_eur > -npv_eur:
            yield (
                f"the NPV is negative only through replacing {_replaced_components(project, late)} "
                f"in the last years, which costs {late_eur:,.0f} EUR today; check the NPV with a "
                "shorter or a longer project life (economics.years)"
            )


def _loan_warnings(project: Project, loan: Loan) -> Iterator[str]:
    if loan.debt_eur > loan.capital_eur * (1 + 1e-9):
        yield (
            f"the debt, {loan.debt_eur:,.0f} EUR, is more than the capital of "
            f"{loan.capital_eur:,.0f} EUR; cap the debt with debt.max_share"
        )
    is_short = loan.columns["dscr"] < 1 - 1e-9
    if is_short.any():
        yield (
            f"the cash does not cover the loan's payment in {_named_years(is_short)}; "
            "borrow less, or for longer"
        )
    cfads_eur, interest_eur = loan.columns["service_cash_eur"], -loan.columns["interest_eur"]
    in_term = np.arange(len(cfads_eur)) <= loan.terms.years
    misses_interest = in_term & ~is_short & (cfads_eur < interest_eur * (1 - 1e-9))
    if misses_interest.any():
        yield (
            f"the cash cannot pay the loan's interest in {_named_years(misses_interest)}. Unpaid "
            "interest is added to the debt, and min_dscr does not show this; a lender would "
            "ask for a smaller loan or a reserve"
        )
    is_replaced = in_term & (project.columns["replacement_eur"] < 0)
    if is_replaced.any() and not loan.terms.replacement_reserve:
        names = _replaced_components(project, slice(loan.terms.years + 1))
        yield (
            f"the replacement of {names} in {_named_years(is_replaced)} falls within the loan's "
            "term, and min_dscr leaves its cost out; set debt.replacement_reserve = true to save "
            "for the replacement, or shorten the loan"
        )


def _named_years(selected: NDArray[np.bool_]) -> str:
    """Return text such as "year 2, year 5 to year 9" for the years that are true."""
    years = selected.nonzero()[0]
    runs = np.split(years, np.flatnonzero(np.diff(years) > 1) + 1)
    return ", ".join(f"year {r[0]} to year {r[-1]}" if len(r) > 1 else f"year {r[0]}" for r in runs)
