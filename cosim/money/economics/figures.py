"""The headline figures. Each is a number, or the reason why there is none."""

from collections.abc import Mapping

from cosim.base.clock import Array
from cosim.base.errors import InputError, suggest
from cosim.money.economics import finance
from cosim.money.economics.cash import Project
from cosim.money.economics.settings import Economics
from cosim.money.economics.slips import slips
from cosim.money.economics.year import HOURS_PER_YEAR, Year, burns, per

Figure = float | str
NOTHING_KWH = 1e-6


def irr(flow_eur: Array, salvage_eur: Array) -> tuple[Figure, list[float]]:
    """The rate of return, and every rate at which the NPV is zero."""
    if (flow_eur - salvage_eur).max() <= 0:
        return "no year has a net income", []
    rates = finance.rates_of_return(flow_eur)
    return _one_rate(flow_eur, rates), rates


def _one_rate(flow_eur: Array, rates: list[float]) -> Figure:
    if len(rates) == 1:
        return rates[0]
    if rates:
        listed = " and ".join(f"{rate * 100:.2f} %" for rate in rates)
        return f"the NPV is zero at {len(rates)} rates, {listed}; judge by the NPV"
    if flow_eur.min() >= 0:
        return "nothing is invested"
    return "the NPV is zero at no rate"


def payback(cumulative_eur: Array) -> Figure:
    years = finance.payback_years(cumulative_eur)
    if years is None:
        return f"it does not pay back within {len(cumulative_eur) - 1} years"
    return years or "nothing is invested"


def per_mwh(cost_eur: float, present_kwh: float) -> Figure:
    if present_kwh <= NOTHING_KWH:
        return "no load is served and nothing is exported"
    return cost_eur / present_kwh * 1000


def hydrogen_eur_kg(year: Year, project: Project, npc_eur: float) -> Figure:
    """The cost of making and storing it, with power at the rest of the plant's mean cost."""
    chains = {name: part for name, part in year.parts.items() if part.get("produced_kg")}
    if not chains:
        return "no hydrogen is produced"
    real = project.timeline.discount * project.timeline.inflation
    running, intake = project.timeline.running, project.decline.intake
    annuity = {n: float(intake.get(n, running)[1:] @ real[1:]) * year.scale for n in chains}
    chain_eur = {key: eur for key, eur in project.owning_eur.items() if key[0] in chains}
    making_eur = sum(eur for (_, part), eur in chain_eur.items() if part != "fuel_cell")
    used_kwh, returned_kwh, made_kg = (
        sum(annuity[name] * part[figure] for name, part in chains.items())
        for figure in ("absorbed_kwh", "injected_kwh", "produced_kg")
    )
    others_kwh = max(float(project.delivered_kwh @ real) - returned_kwh, 0.0)
    share = used_kwh / (used_kwh + others_kwh) if used_kwh else 0.0
    return float((making_eur + share * (npc_eur - sum(chain_eur.values()))) / made_kg)


def at_connection(year: Year) -> tuple[Figure, Figure]:
    """Capacity factor and full-load hours: exports over the export limit, else the nameplate."""
    grid = next((part for part in year.parts.values() if part["role"] == "grid"), None)
    reason = "the plant is off-grid"
    if grid is not None:
        sizes_kw = [part["size_kw"] for part in year.generators.values()]
        size_kw = grid.get("export_limit_kw")
        reason = "the connection exports nothing"
        if size_kw is None:
            size_kw = None if None in sizes_kw else sum(sizes_kw)
            reason = "there is no export limit, and no rating for every generator"
        if size_kw:
            return grid["export_kwh"] / size_kw / year.hours, year.export_kwh / size_kw
    return reason, reason


def renewable_share(year: Year) -> Figure:
    """Generation that burns nothing, of all generation and imports."""
    supplied_kwh = year.generated_kwh + year.import_kwh
    if supplied_kwh <= NOTHING_KWH:
        return "nothing is generated or imported"
    clean_kwh = sum(part["injected_kwh"] for part in year.generators.values() if not burns(part))
    return float(clean_kwh * year.scale / supplied_kwh)


def co2_avoided_t(year: Year, project: Project, economics: Economics) -> Figure:
    """Over the life: grid energy displaced, less the plant's life-cycle and direct emissions."""
    factors = economics.life_cycle_co2_g_kwh
    if not isinstance(factors, Mapping):
        factors = dict.fromkeys(year.generators, factors)
    for name in factors:
        if name not in year.parts:
            raise InputError(
                f"economics.life_cycle_co2_g_kwh: there is no component '{name}'; "
                f"{suggest(name, year.parts)}"
            )
    if economics.grid_co2_g_kwh is None:
        return "economics.grid_co2_g_kwh is not set"
    output = project.decline.output
    direct_kg = sum(part.get("co2_kg") or 0.0 for part in year.generators.values())
    emitted_g = project.decline.burnt_kwh[1:].sum() * per(direct_kg * 1000, year.burnt_kwh)
    for name, part in year.parts.items():
        years = output[name][1:].sum() if name in output else economics.years
        emitted_g += part["injected_kwh"] * factors.get(name, 0.0) * years
        emitted_g += (part.get("co2_kg") or 0.0) * 1000 * economics.years
    return float(project.net_kwh.sum() * economics.grid_co2_g_kwh - emitted_g * year.scale) / 1e6


def doubts(year: Year, project: Project, economics: Economics) -> list[str]:
    """What makes the figures look better, or more certain, than they are."""
    lines = slips(economics)
    if year.hours < 0.95 * HOURS_PER_YEAR:
        span = f"{year.hours / 24:.3g} days" if year.hours >= 48 else f"{year.hours:g} hours"
        lines.append(f"{span} are scaled to a year, so the seasons are missing; simulate a year")
    unserved = unserved_share(year)
    if unserved > 1e-4 and not economics.unserved_penalty_eur_mwh:
        lines.append(
            f"{unserved * 100:.3g} % of the load is unserved and costs nothing here, which makes "
            "the design look cheap; enlarge the plant, or set unserved_penalty_eur_mwh"
        )
    elif not economics.unserved_penalty_eur_mwh and (
        (later := per(project.decline.unserved_kwh.max(), year.served_kwh)) > 1e-4
    ):
        lines.append(
            f"degradation may leave up to {later * 100:.3g} % of the load unserved in later years, "
            "and that costs nothing here; set unserved_penalty_eur_mwh"
        )
    if not year.has_market:
        if year.import_kwh > NOTHING_KWH:
            lines.append("imports cost nothing, since the plant has no market; add one")
        lines += [
            f"{name} has no effect, since the plant has no market to give a price; add one"
            for name in ("count_savings", "curtailment_penalty")
            if getattr(economics, name)
        ]
    for name, part in year.parts.items():
        made = {
            "kwh": (year.served_kwh + year.export_kwh) / year.scale,
            "kg": part.get("produced_kg", 0),
        }
        for unit, amount in made.items():
            drawn = part.get(f"initial_{unit}", 0.0) - part.get(f"final_{unit}", 0.0)
            if drawn > max(0.01 * amount, NOTHING_KWH):
                lines.append(
                    f"{name} ends emptier than it starts, and the difference counts as free "
                    "energy in every year; start it lower"
                )
    return [f"economics: {line}" for line in lines]


def notes(year: Year) -> list[str]:
    """Which generators and storages count as free. That is right for plant that exists."""
    free = [
        name
        for name, part in year.parts.items()
        if part["role"] in ("generator", "storage")
        and not any(item["capex_eur"] or item["opex_eur_year"] for item in part["investments"])
        and (part["size_kw"] or part["size_kwh"] or part["injected_kwh"] or part["absorbed_kwh"])
    ]
    if not free:
        return []
    return [
        f"economics: no capital or O&M cost is counted for {', '.join(free)}; "
        "add costs to whatever is yet to be bought"
    ]


def unserved_share(year: Year) -> float:
    return year.unserved_kwh / (year.unserved_kwh + year.served_kwh) if year.unserved_kwh else 0.0
