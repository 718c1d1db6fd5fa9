"""The scenario's [economics] table."""

from collections.abc import Mapping
from typing import Literal

import attrs
import numpy as np

from cosim.base.errors import InputError
from cosim.base.schema import key


@attrs.frozen(kw_only=True)
class Debt:
    """The `[economics.debt]` table: a loan drawn in year 0, sized by `dscr` or by `share`."""

    rate: float = key("interest; nominal when inflation_rate is set", ge=0, le=1)
    years: int = key("in which it is repaid", ge=1)
    dscr: float | None = key("each payment is the year's cash over this cover", default=None, ge=1)
    share: float | None = key("of the capital, in equal payments", default=None, ge=0, le=1)
    payments_eur: tuple[float, ...] | None = key(
        "those of an agreed loan, by year; the last holds", default=None, ge=0
    )
    max_share: float | None = key("with dscr: the most, of the capital", default=None, ge=0, le=1)
    fee_share: float = key("the arrangement fee, of the debt", default=0.0, ge=0, le=1)
    construction_years: float = key(
        "over which it is drawn evenly, and bears interest", default=0.0, ge=0, le=10
    )

    def __attrs_post_init__(self) -> None:
        if self.dscr is not None and self.share is not None:
            raise InputError(
                "share: give dscr or share, not both; to cap a debt sized by dscr, use max_share"
            )
        if self.payments_eur is not None:
            if not (len(self.payments_eur) and self.dscr is self.share is self.max_share is None):
                raise InputError("payments_eur: list them without dscr, share and max_share")
        elif self.dscr is None and self.share is None:
            raise InputError("dscr: missing; give the cover, such as 1.3, or share, such as 0.7")
        if self.share is not None and self.max_share is not None and self.share > self.max_share:
            raise InputError(f"share: {self.share:g} is above max_share; lower it")


@attrs.frozen(kw_only=True)
class Economics:
    """The `[economics]` table. A list holds one value per year from year 1; its last holds.

    >>> cosim.Economics(years=25, discount_rate=0.06).salvage
    True
    """

    years: int = key("the project's life", ge=1, le=200)
    discount_rate: float = key("real; nominal when inflation_rate is set", gt=-0.5, le=1)
    price_path: tuple[float, ...] = key("factors on market cash", default=(1.0,), ge=0)
    salvage: bool = key("credit the life that is left at the end", default=True)
    inflation_rate: float = key("yearly rise of every cost and price", default=0.0, gt=-0.5, le=1)
    revenue_tax_rate: float | tuple[float, ...] = key("on market sales", default=0.0, ge=0, le=1)
    income_tax_rate: float | tuple[float, ...] = key("on profit", default=0.0, ge=0, le=1)
    depreciation_years: float | None = key("default: each part's life", default=None, ge=1)
    degradation_per_year: float = key(
        "output lost by generators that state none of their own", default=0.0, ge=0
    )
    count_savings: bool = key("credit load served with what buying it would cost", default=False)
    curtailment_penalty: bool = key("charge curtailed energy at its market price", default=False)
    unserved_penalty_eur_mwh: float = key("charge on load left unserved", default=0.0, ge=0)
    grid_co2_g_kwh: float | None = key("of the grid's electricity", default=None, ge=0)
    life_cycle_co2_g_kwh: float | Mapping[str, float] = key(
        "of all generators, or of components by name", default=0.0, ge=0
    )
    carrier_co2_g_kwh: Mapping[str, float] | None = key(
        "of other carriers by name, as bought or as they would be made elsewhere",
        default=None,
        ge=0,
    )
    life: Literal["simulated", "repeated"] | None = key(
        "run every year, or repeat the span; default: simulated where that makes a difference",
        default=None,
    )
    debt: Debt | None = key("a loan", default=None)

    def __attrs_post_init__(self) -> None:
        if isinstance(self.debt, Debt) and self.debt.years > self.years:
            raise InputError(
                f"debt.years: a loan of {self.debt.years} years outlasts the project's "
                f"{self.years}; shorten it"
            )
        for name in ("price_path", "revenue_tax_rate", "income_tax_rate"):
            if getattr(self, name) in ((), []):
                raise InputError(f"{name}: the list is empty; give a value for year 1 at least")
        if (factor := np.max(self.price_path)) > 10:
            raise InputError(
                f"price_path: holds factors on the simulated prices, at most 10, not {factor:g}; "
                "divide each year's price by the simulated mean price, such as [1, 0.92, 0.83]"
            )
        if (rate := self.degradation_per_year) > 0.1:
            raise InputError(
                f"degradation_per_year: must be at most 0.1, not {rate:g}; it is a fraction, so "
                f"write {rate / 100:g} for {rate:g} %"
            )
