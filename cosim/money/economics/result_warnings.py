"""Warnings about where one plant's cash table departs from a full simulation of its life."""

from collections.abc import Iterator, Sequence

import numpy as np

from cosim.money.economics.annual_totals import ENERGY_TOLERANCE_KWH, AnnualTotals
from cosim.money.economics.cash_flow import CashFlow
from cosim.money.economics.degradation import ageing_components
from cosim.money.economics.finance import by_year
from cosim.money.economics.settings import Economics
from cosim.money.market.contracts import HOURS_PER_YEAR

# The most months that a period of whole months has when it is scaled to a year.
_MAX_MONTHS_PER_YEAR = 12.4
_SHORT_PERIOD_HOURS = 0.95 * HOURS_PER_YEAR
_FACTOR_TOLERANCE = 1e-5


def simulation_warnings(cash: CashFlow) -> Iterator[str]:
    """Yield the warnings about what the cash table repeats, scales or estimates."""
    yield from _period_warnings(cash.years, cash.economics)
    yield from _estimate_warnings(cash)
    yield from _price_path_warnings(cash.years, cash.economics)
    yield from _partial_month_warnings(cash.years)
    yield from _missing_market_warnings(cash.years, cash.economics)
    yield from _initial_state_warnings(cash.years)


def unsimulated_spread(cash: CashFlow) -> bool:
    """Return whether `spread_path` differs from the spreads at which the years were simulated."""
    has_market = cash.years.market is not None
    return has_market and _differs(cash.economics.spread_path, cash.years, "spread_factors")


def _differs(path: Sequence[float], years: AnnualTotals, simulated: str) -> bool:
    gap = by_year(path, years.last) - years.simulated_factors(simulated)
    return bool(np.abs(gap[1:]).max() > _FACTOR_TOLERANCE)


def _period_warnings(years: AnnualTotals, economics: Economics) -> Iterator[str]:
    if years.hours < _SHORT_PERIOD_HOURS:
        period = f"{years.hours / 24:.3g} days" if years.hours >= 48 else f"{years.hours:g} hours"
        yield f"{period} are scaled to a year, so the seasons are missing; simulate a year"
    if years.life is None and economics.life != "repeated" and years.last > 1:
        ageing = ageing_components(years.parts, economics)
        if ageing or economics.life:
            effect = f", and the ageing of {', '.join(ageing)} is only estimated" if ageing else ""
            yield (
                f"the simulation period is repeated in every year{effect}; to simulate the whole "
                "life, run whole years, with this [economics] table and no set-points from outside"
            )
    elif years.life is not None and years.life["years"] < years.last:
        yield (
            f"only {years.life['years']} years were simulated, and the later ones repeat the last; "
            f"run the scenario again with years = {years.last}"
        )


def _estimate_warnings(cash: CashFlow) -> Iterator[str]:
    if cash.output:
        yield (
            f"{', '.join(cash.output)} degraded at another rate in the simulated years, and the "
            "effect of the difference is only estimated; run the scenario again with these settings"
        )
    if cash.economics.count_savings and "nothing_built" not in cash.years.summary:
        yield (
            "the site with nothing built was not simulated, so the savings are only estimated, "
            "from the electric loads; run the scenario again with count_savings = true"
        )
    if unsimulated_spread(cash):
        yield (
            "spread_path has no effect, since later years cannot be simulated with set-points "
            "from outside; let the scenario's controller run the plant"
        )


def _price_path_warnings(years: AnnualTotals, economics: Economics) -> Iterator[str]:
    """Warn of each price path that scales the cash afterwards, but could change the dispatch."""
    paths = []
    if (years.market or years.tariff) and _differs(economics.price_path, years, "price_factors"):
        paths.append("price_path")
    if not years.has_price_paths:
        for name, part in years.parts.items():
            if any(set(path[: years.last]) != {1} for path in part.get("price_paths", {}).values()):
                paths.append(f"{name}.price_path")
    if paths and years.summary.get("dispatch_depends_on_prices", True):
        yield (
            f"the cash is scaled by {' and '.join(paths)} after dispatch, although the plant may "
            "be run differently at those prices; to plan each year at its own prices, run whole "
            'years with these settings and life = "simulated"'
        )


def _partial_month_warnings(years: AnnualTotals) -> Iterator[str]:
    """Warn where the demand and excess charges of a year come from parts of months."""
    bill = years.parts[years.tariff] if years.tariff else {}
    months = len(bill.get("by_month", ())) * years.scale
    if months <= _MAX_MONTHS_PER_YEAR:
        return
    cause = f"monthly demand and excess charges fall due {months:.3g} times a year here"
    if "part_month_eur" not in bill:  # Earlier versions did not record the share of part months.
        if any(lines["peak_eur"] or lines["excess_eur"] for lines in (bill, bill["baseline"])):
            yield f"{cause}, which overstates them; run the scenario again"
        return
    is_charged = bill["part_month_eur"] or bill["baseline_part_month_eur"]
    if is_charged and years.hours < _SHORT_PERIOD_HOURS:
        yield f"{cause}, so they are prorated; to find each month's peak, simulate whole months"


def _missing_market_warnings(years: AnnualTotals, economics: Economics) -> Iterator[str]:
    if years.market is not None:
        return
    imports = years.total("grid", "import_kwh").max() > ENERGY_TOLERANCE_KWH
    if imports and not years.bought_eur.any():
        yield "imports cost nothing, since the plant has no market; add a market"
    has_other_prices = years.tariff or years.named("exchange", None)
    for name, is_set in (
        ("curtailment_penalty", economics.curtailment_penalty),
        ("spread_path", set(economics.spread_path) != {1}),
        ("count_savings", economics.count_savings and not has_other_prices),
    ):
        if is_set:
            yield f"{name} has no effect, since there is no market to give a price; add a market"


def _initial_state_warnings(years: AnnualTotals) -> Iterator[str]:
    """Warn of what a repeated period counts again and again, because it always starts alike."""
    if years.life:  # Each year starts in the state that the year before has left.
        return
    for name, part in years.parts.items():
        pays_for_starts = part.get("starts") and years.of(name, "cash_eur", "starts").any()
        if pays_for_starts and years.hours < _SHORT_PERIOD_HOURS:
            yield (
                f"{name} pays for its starts in each of the {years.scale:,.0f} repeats of the "
                "simulation period in a year, even if it would run on without a stop; simulate a "
                "year, or set initially_on = true"
            )
        for unit in ("kwh", "kg"):
            drawn = part.get(f"initial_{unit}", 0.0) - part.get(f"final_{unit}", 0.0)
            if drawn > ENERGY_TOLERANCE_KWH and drawn > 0.01 * _throughput(years, name, unit):
                yield (
                    f"{name} ends emptier than it starts, and the difference counts as free "
                    "energy in every year; lower its initial state of charge"
                )


def _throughput(years: AnnualTotals, storage: str, unit: str) -> float:
    """Return the hydrogen that a storage made, or the energy delivered of its carrier."""
    if unit == "kg":
        return float(years.hydrogen_kg(storage)[1]) / years.scale
    return float(years.delivered_kwh(years.carrier_of(storage))[1]) / years.scale
