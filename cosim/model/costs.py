"""What a component costs to buy and to keep."""

import attrs

from cosim.base.errors import InputError
from cosim.base.schema import key


@attrs.frozen(kw_only=True)
class Costs:
    """The `costs` table. A key left out is zero, or what the component's preset says.

    >>> cosim.Costs(capex_eur=1000, capex_eur_per_kw=700).investment("", 10, 0).capex_eur
    8000.0
    """

    capex_eur: float | None = key("fixed capital cost", default=None, ge=0)
    capex_eur_per_kw: float | None = key("capital cost per kW", default=None, ge=0)
    capex_eur_per_kwh: float | None = key("capital cost per kWh", default=None, ge=0)
    opex_eur_year: float | None = key("fixed yearly O&M", default=None, ge=0)
    opex_eur_per_kw_year: float | None = key("yearly O&M per kW", default=None, ge=0)
    opex_eur_per_kwh_year: float | None = key("yearly O&M per kWh", default=None, ge=0)
    life_years: float | None = key("years until it is bought again", default=None, gt=0)
    replacement_share: float = key("cost of a replacement, of the first", default=1.0, ge=0)
    opex_eur_per_mwh: float = key("O&M per MWh injected; planners count it", default=0.0, ge=0)
    grant_share: float = key("of the first purchase, received in year 0", default=0.0, ge=0, le=1)
    price_path: tuple[float, ...] = key(
        "factors on later purchases, by year from year 1; the last holds", default=(), ge=0
    )

    def __attrs_post_init__(self) -> None:
        if (factor := max(self.price_path, default=0.0)) > 10:
            raise InputError(
                f"price_path: holds factors on the first purchase's price, at most 10, not "
                f"{factor:g}; write such as [1, 0.95, 0.9]"
            )

    def investment(self, part: str, kw: float, kwh: float) -> "Investment":
        """These costs at a size of `kw` and `kwh`, for the `part` of a component."""

        def total(fixed: float | None, per_kw: float | None, per_kwh: float | None) -> float:
            return (fixed or 0.0) + (per_kw or 0.0) * kw + (per_kwh or 0.0) * kwh

        return Investment(
            part,
            total(self.capex_eur, self.capex_eur_per_kw, self.capex_eur_per_kwh),
            total(self.opex_eur_year, self.opex_eur_per_kw_year, self.opex_eur_per_kwh_year),
            self.life_years,
            self.replacement_share,
            opex_eur_per_mwh=self.opex_eur_per_mwh,
            grant_share=self.grant_share,
            price_path=list(self.price_path),
        )


@attrs.frozen
class Investment:
    """One thing to buy, as `Component.investments` lists them. `Costs.investment` makes one.

    `part` names it within its component, and is empty for the whole. With `replaced` false it
    runs on past its life. `augment_eur_per_kwh` is paid each year on the `faded_kwh` in the
    component's summary. The other fields are those of `Costs`, with the size applied.

    >>> cosim.Investment("stack", capex_eur=5000.0, opex_eur_year=100.0, life_years=8).replaced
    True
    """

    part: str
    capex_eur: float
    opex_eur_year: float
    life_years: float | None = None  # None: the project's
    replacement_share: float = 1.0
    opex_eur_per_mwh: float = attrs.field(default=0.0, kw_only=True)
    grant_share: float = attrs.field(default=0.0, kw_only=True)
    price_path: list[float] = attrs.field(factory=list, kw_only=True, hash=False)
    replaced: bool = attrs.field(default=True, kw_only=True)
    augment_eur_per_kwh: float = attrs.field(default=0.0, kw_only=True)
