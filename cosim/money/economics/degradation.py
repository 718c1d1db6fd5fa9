"""The output that generators lose with age, and which uses go without it."""

import functools
from typing import NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.money.economics.settings import Economics
from cosim.money.economics.year import Figures, Year, own_cash_eur, per


class Decline(NamedTuple):
    """Years 0 to N against the simulated one."""

    output: dict[str, Array]  # each generator's, as a share of the simulated
    intake: dict[str, Array]  # each hydrogen chain's, likewise
    lost: Array  # share of all generation
    unsold_kwh: Array
    bought_kwh: Array
    burnt_kwh: Array  # made up with fuel
    unserved_kwh: Array
    income_eur: Array  # lost, of what components earn outside the market


def decline(year: Year, economics: Economics) -> Decline:
    """Every kWh lost comes off a use, in proportion; storage losses absorb none of it."""
    nothing = np.zeros(economics.years + 1)
    output = {name: _output(part, year, economics) for name, part in year.generators.items()}
    lost_kwh = income_eur = nothing
    for name, part in year.generators.items():
        if economics.degradation_per_year or part.get("degradation_per_year"):
            gone = (1 - output[name]) * year.scale
            lost_kwh = lost_kwh + gone * part["injected_kwh"]
            if earned_eur := _income_eur(part):
                income_eur = income_eur + gone * earned_eur
    if lost_kwh is nothing or not year.generated_kwh:
        return Decline(output, {}, nothing, nothing, nothing, nothing, nothing, income_eur)

    lost = lost_kwh / year.generated_kwh
    stores = {n: p for n, p in year.parts.items() if p["role"] == "storage" and p["absorbed_kwh"]}
    sellers = {name: part for name, part in stores.items() if _income_eur(part)}
    selling_kwh = year.scale * sum(map(_selling_kwh, sellers.values()))
    selling_eur = year.scale * sum(map(_income_eur, sellers.values()))
    exported_kwh = min(year.export_kwh, year.generated_kwh)
    used_kwh = min(max(year.served_kwh - year.import_kwh, 0.0), year.generated_kwh - exported_kwh)
    fed_kwh = min(year.generated_kwh - exported_kwh - used_kwh, selling_kwh)
    spread = lost_kwh * per(1.0, exported_kwh + used_kwh + fed_kwh)
    unsold_kwh, short_kwh = spread * exported_kwh, spread * used_kwh
    source, short_eur_kwh = _stand_in(year, economics)

    unfed = nothing  # share of what storages take in to sell
    if selling_kwh:
        # What a plug-in gives back was counted in exports or load, but its cash hangs on it too.
        returned_kwh = sum(p["injected_kwh"] for p in sellers.values() if "produced_kg" not in p)
        unfed_kwh = spread * min(fed_kwh + returned_kwh * year.scale, year.generated_kwh)
        # A seller that lives on the surplus also bears the loss of the uses that come before it.
        # The summary cannot say how much of it, so take all, where that costs more.
        worth_eur_kwh = selling_eur / selling_kwh
        if worth_eur_kwh > short_eur_kwh:
            moved_kwh = np.minimum(short_kwh, np.maximum(selling_kwh - unfed_kwh, 0.0))
            unfed_kwh, short_kwh = unfed_kwh + moved_kwh, short_kwh - moved_kwh
        if year.exports_first and worth_eur_kwh > per(year.sold_eur, year.export_kwh):
            moved_kwh = np.minimum(unsold_kwh, np.maximum(selling_kwh - unfed_kwh, 0.0))
            unfed_kwh, unsold_kwh = unfed_kwh + moved_kwh, unsold_kwh - moved_kwh
        unfed = np.minimum(unfed_kwh / selling_kwh, 1.0)
        income_eur = income_eur + unfed * selling_eur
    intake = {}
    for name, part in stores.items():
        if part.get("produced_kg"):
            sold = _selling_kwh(part) / part["absorbed_kwh"] if name in sellers else 0.0
            intake[name] = 1 - sold * unfed - (1 - sold) * lost

    short = dict.fromkeys(("grid", "fuel", "none"), nothing)
    short[source] = np.minimum(short_kwh, year.served_kwh)
    if source == "none":
        loads_eur = sum(_income_eur(p) for p in year.parts.values() if p["role"] == "load")
        income_eur = income_eur + short[source] * per(loads_eur * year.scale, year.served_kwh)
    unsold_kwh = np.minimum(unsold_kwh, year.export_kwh)
    return Decline(
        output, intake, lost, unsold_kwh, short["grid"], short["fuel"], short["none"], income_eur
    )


def _stand_in(year: Year, economics: Economics) -> tuple[str, float]:
    """What covers load in place of lost output, and its EUR/kWh: the dearer, if both do."""
    sources = [("fuel", year.fuel_eur_kwh)] if year.burnt_kwh else []
    if year.import_kwh or year.can_import:
        sources.append(("grid", year.import_eur_kwh))
    unserved = ("none", economics.unserved_penalty_eur_mwh / 1000)
    return max(sources, key=lambda source: source[1], default=unserved)


def _income_eur(part: Figures) -> float:
    return sum(eur for eur in own_cash_eur(part) if eur > 0)


def _selling_kwh(store: Figures) -> float:
    """The intake that its income rests on: all, but for hydrogen that a fuel cell uses."""
    burnt = per(store.get("consumed_kg") or 0.0, store.get("produced_kg") or 0.0)
    return float(store["absorbed_kwh"] * max(1 - burnt, 0.0))


def _output(generator: Figures, year: Year, economics: Economics) -> Array:
    own = generator.get("degradation_per_year") or 0.0
    lives = [item["life_years"] or economics.years for item in generator["investments"]]
    life_years = max(lives, default=economics.years)
    return _left(
        own, own or economics.degradation_per_year, life_years, economics.years, year.scale
    )


@functools.lru_cache(maxsize=256)
def _left(own: float, rate: float, life_years: float, years: int, scale: float) -> Array:
    """It is new in year 1 and after each replacement."""
    age_years = np.arange(-1.0, years).clip(0) % life_years
    # In a span of several years, a rate of its own has already lowered the simulated mean.
    simulated_years = np.clip(1 / scale - np.arange(np.ceil(1 / scale)), 0.0, 1.0)
    mean = np.average((1 - own) ** np.arange(len(simulated_years)), weights=simulated_years)
    return np.asarray((1 - rate) ** age_years / mean)
