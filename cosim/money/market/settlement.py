"""Turn the metered flow and the trades into cash and a ledger."""

import collections
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.clock import Array, Clock
from cosim.money.market.book import LedgerEntry, TradeBook
from cosim.money.market.contracts import CONTRACTS, FLOOR, project_year_steps
from cosim.money.market.terms import DAY_AHEAD, INTRADAY, RENTAL, RESERVE, Terms

IMBALANCE, FEES = "imbalance", "fees"
OPEX = "opex"  # variable O&M per MWh of output
MARKET_CASH = (DAY_AHEAD, INTRADAY, IMBALANCE, RESERVE, RENTAL, FEES)
# An imbalance below this share of the largest flow is the solver's rounding.
_IMBALANCE_TOLERANCE = 1e-9


def settle(terms: Terms, book: TradeBook | None, export_kw: Array) -> list[LedgerEntry]:
    """Return the ledger entries of the first `len(export_kw)` steps.

    Without bids, the export is settled at the day-ahead price. With bids, the imbalance is::

        imbalance_kw = export_kw - position_kw - activated_reserve_kw
    """
    steps = len(export_kw)
    # A run can stop within a day, after the trades for the whole day have been made.
    entries = [_until(steps, e) for e in book.entries if e.first < steps] if book else []

    def enter(product: str, name: str, amount: Array, price: Array) -> None:
        entries.append(LedgerEntry(product, name, 0, amount[:steps], price[:steps]))

    if book is None:
        enter(DAY_AHEAD, DAY_AHEAD, export_kw, terms.day_ahead.price_eur_mwh)
    else:
        if (calls := terms.activation) is not None:
            up_kw, down_kw = book.reserve_up_kw, book.reserve_down_kw
            enter(RESERVE, "activation_up", up_kw * calls.up_share, calls.up_eur_mwh)
            enter(RESERVE, "activation_down", -down_kw * calls.down_share, calls.down_eur_mwh)
        long_kw = export_kw - book.position_kw[:steps] - book.called_kw[:steps]
        long_kw[np.abs(long_kw) <= _IMBALANCE_TOLERANCE * np.abs(export_kw).max(initial=1.0)] = 0.0
        enter(IMBALANCE, "imbalance_long", np.maximum(long_kw, 0.0), terms.long_eur_mwh)
        enter(IMBALANCE, "imbalance_short", np.minimum(long_kw, 0.0), terms.short_eur_mwh)
    if terms.import_fee_eur_mwh.any():
        enter(FEES, "import_fee", np.minimum(export_kw, 0.0), terms.import_fee_eur_mwh)
    if terms.export_fee_eur_mwh.any():
        enter(FEES, "export_fee", np.maximum(export_kw, 0.0), -terms.export_fee_eur_mwh)
    return entries


def _until(stop: int, entry: LedgerEntry) -> LedgerEntry:
    steps = stop - entry.first
    if len(entry.price) <= steps:
        return entry
    return entry._replace(amount=entry.amount[:steps], price=entry.price[:steps])


def settle_contracts(
    terms: Terms, export_kw: Array, market_eur: Array
) -> tuple[list[LedgerEntry], dict[str, Any]]:
    """Return the contracts' ledger entries, and the totals that economics needs for later years."""
    steps, hours = slice(len(export_kw)), terms.clock.hours
    price, entries = terms.day_ahead.price_eur_mwh[steps], []
    metrics: dict[str, Any] = collections.defaultdict(dict)
    for schedule in terms.contracts:
        contract, name = schedule.contract, schedule.contract.name
        fixed_eur, floating_eur = schedule.legs_eur(steps, hours, export_kw, price)
        if contract.price_eur_mwh is not None:
            volume_kw = schedule.volume_kw(steps, export_kw, price) * schedule.lasts[steps]
            gain_eur_mwh = (contract.price_eur_mwh * schedule.raised)[steps] - price
            entries.append(LedgerEntry(CONTRACTS, name, 0, volume_kw, gain_eur_mwh))
        else:
            added_eur = schedule.cash_eur(steps, hours, export_kw, price)
            if contract.kind == FLOOR:  # Each year's payment is spread evenly over its steps.
                for year in project_year_steps(terms.clock):
                    if len(earned_eur := market_eur[year.start : year.stop]):
                        paid_eur = schedule.cumulative_floor_eur(year, earned_eur)[-1]
                        added_eur[year.start : year.stop] = paid_eur / len(earned_eur)
            entries.append(cash_entry(CONTRACTS, name, added_eur, hours))
        metrics["contracts"][name] = {
            "kind": contract.kind,
            "years": contract.years,
            "indexation_rate": contract.indexation_rate,
            "upside_share": contract.upside_share or 0.0,
        }
        metrics["contract_fixed_eur"][name] = float(fixed_eur.sum())
        metrics["contract_floating_eur"][name] = float(floating_eur.sum())
    return entries, metrics


def cash_entry(product: str, component: str, cash_eur: Array, hours: float) -> LedgerEntry:
    """Return cash from outside the power market, such as fuel, as an entry with a price of 1."""
    amount = cash_eur * (1000 / hours)
    return LedgerEntry(product, component, 0, amount, np.ones(len(amount)), "EUR")


def cash_eur(entry: LedgerEntry, hours: float) -> Array:
    """Return the cash of each line of a ledger entry, in EUR."""
    return entry.amount * entry.price * (hours / 1000)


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
            "cash_eur": joined(cash_eur(entry, clock.hours) for entry in entries)[kept],
        }
    )
