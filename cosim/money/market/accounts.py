"""The market's part of a result: cash by auction and contract, and undelivered commitments."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir
from cosim.model.step import Role
from cosim.money.account import Account, StepDetails, energy_value_eur
from cosim.money.market.book import LedgerEntry, TradeBook
from cosim.money.market.non_delivery import find_non_delivery
from cosim.money.market.operation import OperatedComponent, Operation
from cosim.money.market.settlement import cash_eur, settle, settle_contracts
from cosim.money.market.terms import Terms

# Red Eléctrica bought about 1,150 MW of aFRR each way in 2025.
_SPANISH_RESERVE_KW = 1_150_000
_PRICE_TAKER_KW = _SPANISH_RESERVE_KW // 20  # A plant that sells more would move the price.


def account(terms: Terms, book: TradeBook | None, operation: Operation) -> Account:
    """Settle the market for the steps run so far. `book` is None if the controller does not bid."""
    steps, hours = operation.steps, operation.clock.hours
    import_kw = operation.total(Role.GRID)
    export_kw = -import_kw
    entries = settle(terms, book, export_kw)
    metrics = _metered_value(terms, operation, import_kw)
    columns, warnings = {}, list(_market_warnings(terms, book))
    if book is not None:
        columns = _positions(terms, book, steps)
        for column, missing, penalties, text in find_non_delivery(terms, book, operation):
            columns[column], metrics[f"{column}_h"] = missing, float(missing.sum()) * hours
            if count := np.count_nonzero(missing):
                entries += penalties
                first = operation.clock.label(np.flatnonzero(missing)[0])
                warnings.append(f"in {count} steps, the first at {first}, {text}")
    if terms.contracts:
        market_eur = _step_cash_eur(entries, steps, hours)
        settled, of_contracts = settle_contracts(terms, export_kw, market_eur)
        entries += settled
        metrics |= of_contracts
    by_name: dict[str, float] = {}
    by_product: dict[str, float] = {}
    for entry in entries:
        earned_eur = energy_value_eur(entry.amount, entry.price, hours)
        by_name[entry.name] = by_name.get(entry.name, 0.0) + earned_eur
        by_product[entry.product] = by_product.get(entry.product, 0.0) + earned_eur

    def by_step() -> StepDetails:
        usual = {"power_kw": np.zeros(steps)}
        usual["day_ahead_eur_mwh"] = terms.day_ahead.price_eur_mwh[:steps]
        usual["cash_eur"] = _step_cash_eur(entries, steps, hours)
        return usual | columns, entries

    return Account({"cash_eur": by_name, **metrics}, by_product, warnings, [], by_step)


def flow_eur(terms: Terms, export_kw: Array) -> Array:
    """Return the cash that an export earns in each step without bids, including contracts."""
    steps, hours = len(export_kw), terms.clock.hours
    market_eur = _step_cash_eur(settle(terms, None, export_kw), steps, hours)
    of_contracts, _ = settle_contracts(terms, export_kw, market_eur)
    return market_eur + _step_cash_eur(of_contracts, steps, hours)


def _step_cash_eur(entries: list[LedgerEntry], steps: int, hours: float) -> Array:
    """Return the cash of all ledger entries in each step."""
    total_eur = np.zeros(steps)
    for entry in entries:
        total_eur[entry.first : entry.first + len(entry.amount)] += cash_eur(entry, hours)
    return total_eur


def _metered_value(terms: Terms, operation: Operation, net_kw: Array) -> dict[str, Any]:
    """Return the value of the metered flows at the day-ahead price, which economics needs."""
    steps, hours = operation.steps, operation.clock.hours
    price = terms.day_ahead.price_eur_mwh[:steps]
    bought = price + terms.import_fee_eur_mwh[:steps]
    sold = price - terms.export_fee_eur_mwh[:steps]
    import_kw = np.maximum(net_kw, 0.0)
    loads_kw = operation.electric_total(Role.LOAD, "power_kw")
    curtailed_kw = operation.electric_total(Role.GENERATOR, "curtailed_kw")
    metrics: dict[str, Any] = {
        "bought_eur": energy_value_eur(import_kw, bought, hours),
        "sold_eur": energy_value_eur(import_kw - net_kw, sold, hours),
        "served_eur": 0.0 - energy_value_eur(loads_kw, bought, hours),
        "curtailed_eur": energy_value_eur(curtailed_kw, np.maximum(price, 0.0), hours),
    }
    return metrics | imports_by_user(operation, import_kw, bought)


def _makes_another_carrier(component: OperatedComponent) -> bool:
    if component.model.role is not Role.STORAGE:
        return component.model.role is Role.CONVERTER
    store = component.model.describe(component.record.state)
    return not (isinstance(store, Reservoir) and store.rentable)


def imports_by_user(operation: Operation, import_kw: Array, eur_mwh: Array) -> dict[str, Any]:
    """Share each step's import and its cost among the components that consumed power in it.

    Only the costs of other carriers need this, so the result is empty for a plant that makes none.
    """
    if not any(map(_makes_another_carrier, operation.components)):
        return {}
    powers_kw = {
        m.name: m.record.power_kw for m in operation.components if m.model.role is not Role.GRID
    }
    # Consumed power is negative at the bus, so the share of the import is negative too.
    taken_kw = {name: np.minimum(kw, 0.0) for name, kw in powers_kw.items() if kw.min() < 0}
    all_kw = sum(taken_kw.values(), np.full(operation.steps, -1e-300))
    share = import_kw / np.minimum(all_kw, -import_kw)
    shares_kw, hours = {name: kw * share for name, kw in taken_kw.items()}, operation.clock.hours
    return {
        "bought_for_kwh": {n: float(kw.sum()) * hours for n, kw in shares_kw.items()},
        "bought_for_eur": {n: energy_value_eur(kw, eur_mwh, hours) for n, kw in shares_kw.items()},
    }


def _positions(terms: Terms, book: TradeBook, steps: int) -> dict[str, Array]:
    kept = ["position_kw"]
    kept += ["reserve_up_kw", "reserve_down_kw"] if terms.reserve else []
    kept += ["called_kw"] if terms.activation else []
    kept += ["rented_kwh"] if terms.rentals else []
    return {name: getattr(book, name)[:steps] for name in kept}


def _market_warnings(terms: Terms, book: TradeBook | None) -> Iterator[str]:
    if book is None:
        price = terms.day_ahead.price_eur_mwh
        if (terms.short_eur_mwh != price).any() or (terms.long_eur_mwh != price).any():
            yield (
                "the imbalance prices have no effect, because the controller does not bid and all "
                "metered energy is settled at the day-ahead price; use the controller multi_market "
                "to apply the imbalance prices"
            )
        return
    reserve_kw = max(book.reserve_up_kw.max(), book.reserve_down_kw.max())
    if reserve_kw > _PRICE_TAKER_KW * (1 + 1e-6):
        yield (
            f"{reserve_kw / 1000:,.0f} MW of reserve capacity is "
            f"{reserve_kw / _SPANISH_RESERVE_KW * 100:.0f} % of all that Spain buys, which would "
            f"lower the price that is assumed here; set reserve.max_band_kw to {_PRICE_TAKER_KW} "
            "or less"
        )
