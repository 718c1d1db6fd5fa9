"""What a component costs to buy and to keep."""

import attrs

from cosim.base.schema import key


@attrs.frozen(kw_only=True)
class Costs:
    """The `costs` table. A key left out is zero, or what the component's preset says."""

    capex_eur: float | None = key("fixed capital cost", default=None, ge=0)
    capex_eur_per_kw: float | None = key("capital cost per kW", default=None, ge=0)
    capex_eur_per_kwh: float | None = key("capital cost per kWh", default=None, ge=0)
    opex_eur_year: float | None = key("fixed yearly O&M", default=None, ge=0)
    opex_eur_per_kw_year: float | None = key("yearly O&M per kW", default=None, ge=0)
    opex_eur_per_kwh_year: float | None = key("yearly O&M per kWh", default=None, ge=0)
    life_years: float | None = key("years until it is bought again", default=None, gt=0)
    replacement_share: float = key("cost of a replacement, of the first", default=1.0, ge=0)

    def investment(self, part: str, kw: float, kwh: float) -> "Investment":
        """These costs at a size."""

        def total(fixed: float | None, per_kw: float | None, per_kwh: float | None) -> float:
            return (fixed or 0.0) + (per_kw or 0.0) * kw + (per_kwh or 0.0) * kwh

        return Investment(
            part,
            total(self.capex_eur, self.capex_eur_per_kw, self.capex_eur_per_kwh),
            total(self.opex_eur_year, self.opex_eur_per_kw_year, self.opex_eur_per_kwh_year),
            self.life_years,
            self.replacement_share,
        )


@attrs.frozen
class Investment:
    """One thing to buy. `part` names it within its component, and is empty for the whole."""

    part: str
    capex_eur: float
    opex_eur_year: float
    life_years: float | None = None  # None: the project's
    replacement_share: float = 1.0
