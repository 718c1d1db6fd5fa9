"""What the market, the tariff and each component are settled on, and the accounts that result."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from cosim.base.clock import Array, Clock
from cosim.model.component import Component, Record
from cosim.model.step import Role

# The keys of the market in the summary's `cash_eur`.
MARKET_CASH = ("day_ahead", "intraday", "imbalance", "reserve", "rental", "fees")
DAY_AHEAD, INTRADAY, IMBALANCE, RESERVE, RENTAL, FEES = MARKET_CASH
OPEX = "opex"  # the key of variable O&M


class OperatedComponent(NamedTuple):
    """One component with its recorded powers and states."""

    name: str
    model: Component
    record: Record
    planned_kw: Array  # NaN where there was no plan
    states: dict[str, Array]  # each state field at the end of each step
    first: Any = None  # the initial state, if it was carried over from an earlier run


class Operation(NamedTuple):
    """The first `steps` time steps of the components on the metered bus."""

    clock: Clock
    steps: int
    components: tuple[OperatedComponent, ...]
    electric: tuple[OperatedComponent, ...]  # the components of all electricity buses

    def of(self, role: Role) -> list[OperatedComponent]:
        return [component for component in self.components if component.model.role is role]

    def total(self, role: Role, column: str = "power_kw", *, all_buses: bool = False) -> Array:
        """Return the sum of a column over a role, on the metered bus or all electricity buses."""
        among = self.electric if all_buses else self.components
        return sum(
            (c.record.columns[column] for c in among if c.model.role is role), np.zeros(self.steps)
        )


class LedgerEntry(NamedTuple):
    """Lines of the ledger, one per step from step `first`.

    The cash of each line is::

        cash_eur = amount / 1000 * step_hours * price
    """

    product: str  # the key in the summary's `cash_eur`
    name: str
    first: int
    amount: Array  # kW of energy or reserve sold, or kWh of capacity rented
    price: Array
    unit: str = "MWh"  # the unit of amount / 1000 * step_hours
    closes_s: int | None = None

    def cash_eur(self, hours: float) -> Array:
        """Return the cash of each line, for time steps of `hours`."""
        return self.amount * self.price * (hours / 1000)

    def within(self, span: slice) -> "LedgerEntry":
        """Return the lines of a range of time steps. There may be none."""
        if span.start <= self.first and self.first + len(self.amount) <= span.stop:
            return self
        first = max(span.start, self.first)
        cut = slice(first - self.first, max(span.stop - self.first, 0))
        return self._replace(first=first, amount=self.amount[cut], price=self.price[cut])


StepDetails = tuple[dict[str, Array], list[LedgerEntry]]  # time series by name, and ledger entries


class Account(NamedTuple):
    """The results of one component in a run.

    Attributes:
        metrics: The component's entry in the summary.
        cash_eur: Its total cash, by the key that it has in the summary's `cash_eur`.
        warnings: Warnings about the component.
        notes: Notes about the component.
        by_step: Returns the time series and ledger entries. It is a function because searches and
            later project years need only the totals.
    """

    metrics: dict[str, Any]
    cash_eur: dict[str, float]
    warnings: list[str]
    notes: list[str]
    by_step: Callable[[], StepDetails]


def energy_value_eur(power_kw: Array, eur_mwh: Array, hours: float) -> float:
    """Return the value in EUR of a power series at a price series, for time steps of `hours`."""
    # The last digits of `np.dot` would depend on the number of BLAS threads.
    return float(np.einsum("i,i", power_kw, eur_mwh)) * hours / 1000 + 0.0


def cash_entry(product: str, component: str, cash_eur: Array, hours: float) -> LedgerEntry:
    """Return cash from outside the power market, such as fuel, as an entry with a price of 1."""
    amount = cash_eur * (1000 / hours)
    return LedgerEntry(product, component, 0, amount, np.ones(len(amount)), "EUR")


def build_ledger(entries: Sequence[LedgerEntry], clock: Clock) -> pd.DataFrame:
    """Return one row per trade and step, sorted by time of delivery and then by time of trade."""
    sizes = [len(entry.amount) for entry in entries]

    def joined(arrays: Iterable[Array]) -> Array:
        return np.concatenate([np.empty(0), *arrays])

    amount = joined(entry.amount for entry in entries)
    steps = joined(e.first + np.arange(len(e.amount), dtype=float) for e in entries).astype(int)
    owner = np.repeat(np.arange(len(entries)), sizes)
    closes_s = np.array([np.nan if e.closes_s is None else e.closes_s for e in entries])[owner]
    kept = np.flatnonzero(amount)
    kept = kept[np.lexsort((closes_s[kept], steps[kept]))]

    def labels(field: str) -> pd.Series:
        names = np.array([getattr(entry, field) for entry in entries], dtype=object)
        return pd.Series(names[owner[kept]], dtype="str")

    # numpy converts NaN to NaT. pandas 2.2 can raise an overflow error when it converts NaN itself.
    closes = pd.DatetimeIndex(closes_s[kept].astype("datetime64[s]"), tz="UTC")
    return pd.DataFrame(
        {
            "time": clock.times[steps[kept]],
            "traded": closes.tz_convert(clock.zone).as_unit("us"),
            "product": labels("product"),
            "name": labels("name"),
            "quantity": amount[kept] * (clock.hours / 1000),
            "unit": labels("unit"),
            "price_eur": joined(entry.price for entry in entries)[kept],
            "cash_eur": joined(entry.cash_eur(clock.hours) for entry in entries)[kept],
        }
    )
