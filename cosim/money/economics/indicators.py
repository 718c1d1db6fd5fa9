"""The metrics that describe a whole plant. Each is a number, or the reason why it is undefined."""

from collections.abc import Mapping

import numpy as np

from cosim.base.errors import InputError, suggest
from cosim.money.economics.annual_totals import ELECTRICITY, ENERGY_TOLERANCE_KWH, AnnualTotals
from cosim.money.economics.carrier_costs import CostAllocation, hydrogen_storages
from cosim.money.economics.cash_flow import CashFlow
from cosim.money.economics.finance import ASSET_COLUMNS, ValueOrReason
from cosim.money.economics.settings import Economics

Metrics = dict[str, ValueOrReason]
# The columns that count in the net present cost (NPC) and in the LCOE.
_COST_COLUMNS = (*ASSET_COLUMNS, "purchases_eur", "fuel_eur", "penalty_eur")


def plant_metrics(cash: CashFlow) -> Metrics:
    """Return the metrics that are never taken as a difference from the base case.

    The LCOE leaves out the costs that the other carriers bear::

        LCOE = NPC of electricity / sum of delivered_mwh(y) * inflation(y) * discount(y)
    """
    years = cash.years
    costs_eur = np.array([cash.columns[name] for name in _COST_COLUMNS])
    npc_eur = electric_eur = 0.0 - sum((costs_eur @ cash.discount).tolist())
    of_carriers: Metrics = {"hydrogen_eur_kg": "no hydrogen is produced"}
    if years.other_carriers or hydrogen_storages(years):
        allocation = CostAllocation(cash)
        electric_eur -= allocation.of_other_carriers_eur()
        of_carriers |= allocation.levelised_costs()
    delivered_kwh = years.delivered_kwh(ELECTRICITY) - cash.lost_share * years.sold_kwh(ELECTRICITY)
    present_kwh = delivered_kwh * cash.discount
    lcoe = {
        "lcoe_eur_mwh": _per_mwh(electric_eur, float(present_kwh @ cash.inflation)),
        "lcoe_nominal_eur_mwh": _per_mwh(electric_eur, float(present_kwh.sum())),
    }
    utilisation, full_load_hours = _connection_utilisation(years)
    return {
        "npc_eur": npc_eur,
        **lcoe,
        **{name: cost for name, cost in of_carriers.items() if name not in lcoe},
        "delivered_mwh_year": float(delivered_kwh[1]) / 1000,
        "unserved_share": _unserved_share(years),
        "capacity_factor": utilisation,
        "full_load_hours": full_load_hours,
        "renewable_share": _renewable_share(years),
        "co2_avoided_t": _co2_avoided_t(cash),
    }


def _per_mwh(cost_eur: float, present_kwh: float) -> ValueOrReason:
    if present_kwh <= ENERGY_TOLERANCE_KWH:
        return "no electric load is served and nothing is exported"
    return cost_eur / present_kwh * 1000


def _connection_utilisation(years: AnnualTotals) -> tuple[ValueOrReason, ValueOrReason]:
    """Return the utilisation of the grid connection, as a share and in full-load hours a year.

    The exports are divided by the export limit or, without one, by the generators' total rating.
    """
    reason = "the plant is off-grid"
    for name in years.named("grid"):
        grid = years.parts[name]
        sizes_kw = [years.parts[generator]["size_kw"] for generator in years.generators]
        size_kw = grid.get("export_limit_kw")
        reason = "the connection exports nothing"
        if size_kw is None:
            size_kw = None if None in sizes_kw else sum(sizes_kw)
            reason = "there is no export limit, and not every generator has a rating"
        if size_kw:
            hours = grid["export_kwh"] / size_kw
            return hours / years.hours, hours * years.scale
    return reason, reason


def _renewable_share(years: AnnualTotals) -> ValueOrReason:
    """Return the generation that burns no fuel, as a share of all generation and imports."""
    for carrier in years.other_carriers:
        if (years.bought_kwh(carrier) + years.total("generator", "injected_kwh", carrier)).any():
            return f"{carrier} is bought or generated, and its kWh cannot be added to electricity's"
    made_kwh = {name: float(years.generated_kwh(name).sum()) for name in years.generators}
    supplied_kwh = sum(made_kwh.values()) + float(years.bought_kwh(ELECTRICITY).sum())
    if supplied_kwh <= ENERGY_TOLERANCE_KWH:
        return "nothing is generated or imported"
    return sum(kwh for name, kwh in made_kwh.items() if not years.burns_fuel(name)) / supplied_kwh


def check_emission_factors(years: AnnualTotals, economics: Economics) -> None:
    """Check that the tables of emission factors name only existing components and carriers."""
    for key, known, cause in (
        ("life_cycle_co2_g_kwh", years.parts, "there is no component '{}'"),
        ("carrier_co2_g_kwh", years.other_carriers, "'{}' is not a carrier other than electricity"),
    ):
        factors = getattr(economics, key)
        for name in factors if isinstance(factors, Mapping) else ():
            if name not in known:
                raise InputError(f"economics.{key}: {cause.format(name)}; {suggest(name, known)}")


def _co2_avoided_t(cash: CashFlow) -> ValueOrReason:
    """Return the emissions displaced over the life, less life-cycle and direct emissions."""
    years, economics = cash.years, cash.economics
    if economics.grid_co2_g_kwh is None:
        return "economics.grid_co2_g_kwh is not set"
    net_kwh = years.delivered_kwh(ELECTRICITY) - years.bought_kwh(ELECTRICITY) - cash.lost_kwh
    avoided_g = net_kwh * economics.grid_co2_g_kwh
    carrier_g_kwh = economics.carrier_co2_g_kwh or {}
    for carrier in years.other_carriers:
        net_kwh = years.delivered_kwh(carrier) - years.bought_kwh(carrier)
        if net_kwh.any() and carrier not in carrier_g_kwh:
            return f"{carrier} is bought or delivered, but economics.carrier_co2_g_kwh lacks it"
        avoided_g += net_kwh * carrier_g_kwh.get(carrier, 0.0)
    life_cycle_g_kwh = economics.life_cycle_co2_g_kwh
    if not isinstance(life_cycle_g_kwh, Mapping):
        life_cycle_g_kwh = dict.fromkeys(years.generators, life_cycle_g_kwh)
    for name in years.parts:
        made_kwh = years.generated_kwh(name) * cash.output.get(name, 1.0)
        avoided_g -= made_kwh * life_cycle_g_kwh.get(name, 0.0) + years.of(name, "co2_kg") * 1000
    return float(avoided_g.sum()) / 1e6


def _unserved_share(years: AnnualTotals) -> float:
    """Return the share of load that is unserved over the life, for the carrier served worst."""
    worst = 0.0
    for carrier in (ELECTRICITY, *years.other_carriers):
        if unserved_kwh := float(years.total("load", "unserved_kwh", carrier).sum()):
            served_kwh = float(years.total("load", "absorbed_kwh", carrier).sum())
            worst = max(worst, unserved_kwh / (unserved_kwh + served_kwh))
    return worst
