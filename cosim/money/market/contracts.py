"""PPAs, capacity payments and revenue floors, which are settled on top of the market cash."""

import itertools
from typing import Any, Literal, NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array, Clock
from cosim.base.errors import InputError
from cosim.base.schema import Series, key

CONTRACTS = "contracts"
PAY_AS_PRODUCED, BASELOAD, CAPACITY, FLOOR = "pay_as_produced", "baseload", "capacity", "floor"
HOURS_PER_YEAR = 8760
_KEYS = {  # the required and the optional keys of each kind
    PAY_AS_PRODUCED: (("price_eur_mwh",), ("share", "negative_prices")),
    BASELOAD: (("price_eur_mwh", "volume_kw"), ()),
    CAPACITY: (("price_eur_mw_year", "firm_kw"), ()),
    FLOOR: (("income_eur_year",), ("upside_share",)),
}


@attrs.frozen(kw_only=True)
class Contract:
    """A PPA, capacity payment or revenue floor: one entry of a market's `contracts`.

    With export E in MWh, day-ahead price p and contract price K in EUR/MWh, a contract adds::

        pay_as_produced:  share * E * (K - p)
        baseload:         volume_mwh * (K - p)
        capacity:         price_eur_mw_year * firm_kw / 1000, per year
        floor:            max(income - cash, 0) - upside_share * max(cash - income, 0), per year

    >>> cosim.Contract(name="buyer", kind="pay_as_produced", price_eur_mwh=45, years=10).years
    10
    """

    name: str = key("Name of the contract in the ledger.")
    kind: Literal["pay_as_produced", "baseload", "capacity", "floor"] = key(
        "Type of contract: a pay-as-produced PPA, a baseload PPA, a capacity payment or a "
        "revenue floor."
    )
    price_eur_mwh: Series | None = key(
        "Price of a pay-as-produced or baseload PPA, in EUR/MWh.", default=None
    )
    share: float | None = key(
        "Share of the export that a pay-as-produced PPA buys, 0 to 1. By default, 1.",
        default=None,
        ge=0,
        le=1,
    )
    negative_prices: Literal["paid", "unpaid"] | None = key(
        "Whether a pay-as-produced PPA pays while the day-ahead price is negative. By default, "
        '"paid".',
        default=None,
    )
    volume_kw: Series | None = key("Power sold under a baseload PPA, in kW.", default=None, ge=0)
    price_eur_mw_year: float | None = key(
        "Capacity payment, in EUR per MW and year.", default=None, ge=0
    )
    firm_kw: float | None = key(
        "Firm capacity that receives the capacity payment, in kW.", default=None, ge=0
    )
    income_eur_year: float | None = key(
        "Market cash that a revenue floor guarantees, in EUR per year.", default=None
    )
    upside_share: float | None = key(
        "Share of the market cash above a revenue floor that the buyer takes, 0 to 1. By "
        "default, 0.",
        default=None,
        ge=0,
        le=1,
    )
    years: int | None = key(
        "Term of the contract, in years. By default, the project's life.", default=None, ge=1
    )
    indexation_rate: float = key(
        "Yearly growth of the contract price from year 2, as a fraction.",
        default=0.0,
        gt=-0.5,
        le=1,
    )

    def __attrs_post_init__(self) -> None:
        if self.kind not in _KEYS:
            raise InputError(f"kind: '{self.kind}' is unknown; choose from {', '.join(_KEYS)}")
        needed, optional = _KEYS[self.kind]
        errors = []
        for name in dict.fromkeys(n for keys in _KEYS.values() for n in itertools.chain(*keys)):
            if getattr(self, name) is None and name in needed:
                errors.append(f"{name}: missing; a {self.kind} contract needs it")
            elif getattr(self, name) is not None and name not in (*needed, *optional):
                errors.append(f"{name}: does not apply to a {self.kind} contract; remove it")
        if errors:
            raise InputError(*errors)

    @property
    def export_share(self) -> float:
        """The share of each exported kWh that the contract buys."""
        if self.kind != PAY_AS_PRODUCED:
            return 0.0
        return 1.0 if self.share is None else self.share


class ContractSchedule(NamedTuple):
    """A contract laid out over the steps of a run."""

    contract: Contract
    lasts: Array  # 1 in the steps in which the contract is in force, else 0
    raised: Array  # the price index, which is 1 in year 1
    flat_eur: Array  # each step's part of a capacity payment or a floor's income, as in year 1

    def legs_eur(
        self, steps: slice, hours: float, export_kw: Any, price: Array
    ) -> tuple[Array, Array]:
        """Return the fixed leg and the floating leg of the contract in each step, in EUR.

        The fixed leg is the income at the contract's year-1 price. The floating leg is minus the
        day-ahead value of the same energy. Both are computed as if the contract were in force.
        """
        if self.contract.price_eur_mwh is None:
            return self.flat_eur[steps], np.zeros(len(price))
        volume_mwh = self.volume_kw(steps, export_kw, price) * hours / 1000
        return volume_mwh * self.contract.price_eur_mwh[steps], -volume_mwh * price

    def volume_kw(self, steps: slice, export_kw: Any, price: Array) -> Array:
        contract = self.contract
        if contract.volume_kw is not None:
            return np.asarray(contract.volume_kw[steps])
        paid = (price >= 0) | (contract.negative_prices != "unpaid")
        return np.asarray(contract.export_share * np.maximum(export_kw, 0.0) * paid)

    def cash_eur(self, steps: slice, hours: float, export_kw: Any, price: Array) -> Array:
        """Return the cash that the contract adds in each step. This does not apply to a floor."""
        fixed_eur, floating_eur = self.legs_eur(steps, hours, export_kw, price)
        return np.asarray((fixed_eur * self.raised[steps] + floating_eur) * self.lasts[steps])

    def cumulative_floor_eur(self, year: range, market_eur: Array) -> Array:
        """Return, for each step of `year` so far, what the floor pays if the year ends there."""
        steps = slice(year.start, year.start + len(market_eur))
        least_eur = np.cumsum(self.flat_eur[steps]) * self.raised[steps]
        paid_eur = floor_eur(np.cumsum(market_eur), least_eur, self.contract.upside_share or 0.0)
        return np.asarray(paid_eur * self.lasts[steps])

    @classmethod
    def of(cls, contract: Contract, clock: Clock, first_year: int = 1) -> "ContractSchedule":
        """Lay out a contract on a clock that starts in project year `first_year`."""
        lengths = [len(year) for year in project_year_steps(clock)]
        last = first_year + len(lengths) - 1
        factors = price_factors(contract.years, contract.indexation_rate, last)
        lasts, index = (np.repeat(factor[first_year:], lengths) for factor in factors)
        shares = [1 / steps for steps in lengths[: len(clock.anniversaries)]]
        shares += [clock.hours / HOURS_PER_YEAR] * (len(lengths) - len(shares))
        capacity_eur_year = (contract.price_eur_mw_year or 0.0) * (contract.firm_kw or 0.0) / 1000
        eur_year = contract.income_eur_year or capacity_eur_year
        return cls(contract, lasts, index, eur_year * np.repeat(shares, lengths))


def project_year_steps(clock: Clock) -> list[range]:
    """Return the steps of each year from the start of the clock. The last year may be partial."""
    edges = sorted({0, *clock.anniversaries, clock.steps})
    return list(itertools.starmap(range, itertools.pairwise(edges)))


def price_factors(years: int | None, indexation_rate: float, last: int) -> tuple[Array, Array]:
    """Return two factors for the years 0 to `last`: 1 while in force, and the price index."""
    year = np.arange(last + 1.0)
    lasts = (year >= 1) & (year <= (years or last))
    return lasts.astype(float), (1 + indexation_rate) ** np.maximum(year - 1, 0)


def floor_eur(market_eur: Any, income_eur: Any, upside_share: float) -> Any:
    """Return the shortfall below the guaranteed income, minus the buyer's share of any surplus."""
    lacking_eur = income_eur - market_eur
    return np.maximum(lacking_eur, 0.0) + upside_share * np.minimum(lacking_eur, 0.0)


def contract_planning_terms(
    contracts: tuple[ContractSchedule, ...], steps: slice, hours: float, price: Array
) -> tuple[Array, Array]:
    """Return the contracts' premium on exports in EUR/MWh, and their other cash per step in EUR.

    A floor is in neither of them, because it is settled on the whole year.
    """
    premium_eur_mwh, other_eur = np.zeros(len(price)), np.zeros(len(price))
    for schedule in contracts:
        if schedule.contract.kind == PAY_AS_PRODUCED:
            premium_eur_mwh += schedule.cash_eur(steps, 1.0, 1000.0, price)
        elif schedule.contract.kind != FLOOR:
            other_eur += schedule.cash_eur(steps, hours, 0.0, price)
    return premium_eur_mwh, other_eur
