"""A simulated span as one typical year."""

from collections.abc import Mapping
from typing import Any

import attrs

from cosim.money.market.settlement import MARKET_CASH

HOURS_PER_YEAR = 8760
Figures = Mapping[str, Any]


@attrs.frozen(kw_only=True)
class Year:
    """Totals per year. `parts` and `generators` are the summary's own, and need `scale`."""

    hours: float  # simulated
    scale: float
    parts: Mapping[str, Figures]
    generators: Mapping[str, Figures]
    has_market: bool
    can_import: bool  # at a known price, even if it has not had to
    exports_first: bool  # storage may get only what the export limit leaves
    generated_kwh: float
    burnt_kwh: float  # of that, from fuel
    fuel_eur_kwh: float
    served_kwh: float
    unserved_kwh: float
    import_kwh: float
    export_kwh: float
    market_eur: float  # all market cash, net
    bought_eur: float
    sold_eur: float
    served_eur: float
    curtailed_eur: float
    fuel_eur: float  # what components spend outside the market; not negative
    other_income_eur: float

    @classmethod
    def of(cls, summary: Figures) -> "Year":
        scale = scale_to_year(summary["time"]["start"], summary["time"]["end"], summary["hours"])
        parts = summary["components"]

        def total(role: str, figure: str) -> float:
            return float(scale * sum(p[figure] for p in parts.values() if p["role"] == role))

        own_eur = [scale * eur for part in parts.values() for eur in own_cash_eur(part)]
        generators = {name: p for name, p in parts.items() if p["role"] == "generator"}
        burners = [part for part in generators.values() if burns(part)]
        burnt_kwh = sum(part["injected_kwh"] for part in burners)
        burnt_eur = -sum(eur for part in burners for eur in own_cash_eur(part) if eur < 0)
        grid = next((name for name, part in parts.items() if part["role"] == "grid"), None)
        has_market = any(part["role"] == "market" for part in parts.values())
        unserved_kwh = total("load", "unserved_kwh")
        return cls(
            hours=summary["hours"],
            scale=scale,
            parts=parts,
            generators=generators,
            has_market=has_market,
            can_import=grid is not None
            and has_market
            and not unserved_kwh
            and summary["assumptions"]["components"][grid].get("import_limit_kw") != 0,
            exports_first=grid is not None
            and parts[grid].get("export_limit_kw") is not None
            and summary["controller"]["type"] != "self_consumption",
            generated_kwh=total("generator", "injected_kwh"),
            burnt_kwh=scale * burnt_kwh,
            fuel_eur_kwh=per(burnt_eur, burnt_kwh),
            served_kwh=total("load", "absorbed_kwh"),
            unserved_kwh=unserved_kwh,
            import_kwh=total("grid", "import_kwh"),
            export_kwh=total("grid", "export_kwh"),
            market_eur=scale * sum(summary["cash_eur"][name] for name in MARKET_CASH),
            bought_eur=total("market", "bought_eur"),
            sold_eur=total("market", "sold_eur"),
            served_eur=total("market", "served_eur"),
            curtailed_eur=total("market", "curtailed_eur"),
            fuel_eur=-sum(eur for eur in own_eur if eur < 0),
            other_income_eur=sum(eur for eur in own_eur if eur > 0),
        )

    @property
    def import_eur_kwh(self) -> float:
        """The mean price of imports; with none, of buying the load."""
        if self.import_kwh:
            return self.bought_eur / self.import_kwh
        return per(self.served_eur, self.served_kwh)


def per(amount: float, kwh: float) -> float:
    return amount / kwh if kwh else 0.0


def burns(generator: Figures) -> bool:
    return bool(generator.get("co2_kg") or generator.get("cash_eur", {}).get("fuel"))


def own_cash_eur(part: Figures) -> list[float]:
    """A component's totals of cash outside the market, over the span."""
    return [] if part["role"] == "market" else list(part.get("cash_eur", {}).values())


def is_built(part: Figures) -> bool:
    """Whether it costs anything: at size zero, not even its fixed costs are paid."""
    sizes = [size for size in (part["size_kw"], part["size_kwh"]) if size is not None]
    idle = not (part["injected_kwh"] or part["absorbed_kwh"]) and part["role"] != "grid"
    whole = not any(item["part"] for item in part["investments"])  # Parts have other sizes.
    return not (sizes and not any(sizes) and idle and whole)


def scale_to_year(start: str, end: str, hours: float) -> float:
    """The factor on a span's totals; its ends are local ISO times. A leap year stays as it is."""
    whole = int(end[:4]) == int(start[:4]) + 1 and start[4:19] == end[4:19]
    return 1.0 if whole else HOURS_PER_YEAR / hours
