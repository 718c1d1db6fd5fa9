"""Settle the market: turn the metered flow, the trades and the contracts into an account."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir
from cosim.model.step import Role
from cosim.money.account import (
    DAY_AHEAD,
    FEES,
    IMBALANCE,
    RESERVE,
    Account,
    LedgerEntry,
    OperatedComponent,
    Operation,
    StepDetails,
    cash_entry,
    energy_value_eur,
)
from cosim.money.market.book import TradeBook
from cosim.money.market.contracts import CONTRACTS, FLOOR, ContractSchedule, project_year_steps
from cosim.money.market.non_delivery import find_non_delivery
from cosim.money.market.terms import Terms

# An imbalance below this share of the largest flow is the solver's rounding.
_IMBALANCE_TOLERANCE = 1e-9
# Red Eléctrica bought about 1,150 MW of aFRR each way in 2025.
_SPANISH_RESERVE_KW = 1_150_000
_PRICE_TAKER_KW = _SPANISH_RESERVE_KW // 20  # A plant that sells more would move the price.


def account(terms: Terms, book: TradeBook | None, operation: Operation) -> Account:
    """Settle the market for the steps run so far. `book` is None if the controller does not bid."""
    steps, hours = operation.steps, operation.clock.hours
    export_kw = -operation.total(Role.GRID)
    entries = _settle(terms, book, export_kw)
    metrics = _metered_value(terms, operation, -export_kw)
    columns, warnings = {}, list(_market_warnings(terms, book))
    if book is not None:
        columns = _positions(terms, book, steps)
        for column, missing, penalties, text in find_non_delivery(terms, book, operation):
            columns[column], metrics[f"{column}_h"] = missing, float(missing.sum()) * hours
            if count := np.count_nonzero(missing):
                entries += penalties
                first = operation.clock.label(np.flatnonzero(missing)[0])
                warnings.append(f"in {count} steps, the first at {first}, {text}")
    market_eur = _step_cash_eur(entries, steps, hours) if terms.contracts else np.zeros(0)
    for schedule in terms.contracts:
        entry, totals = _settle_contract(schedule, terms, export_kw, market_eur)
        entries.append(entry)
        for name, total in totals.items():
            metrics.setdefault(name, {})[entry.name] = total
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


def _settle(terms: Terms, book: TradeBook | None, export_kw: Array) -> list[LedgerEntry]:
    """Return the ledger entries of the first `len(export_kw)` steps.

    Without bids, the export is settled at the day-ahead price. With bids, the imbalance is::

        imbalance_kw = export_kw - position_kw - activated_reserve_kw
    """
    steps = len(export_kw)
    # A run can stop within a day, after the trades for the whole day have been made.
    entries = [e.within(slice(0, steps)) for e in book.entries if e.first < steps] if book else []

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


def _settle_contract(
    schedule: ContractSchedule, terms: Terms, export_kw: Array, market_eur: Array
) -> tuple[LedgerEntry, dict[str, Any]]:
    """Return a contract's ledger entry, and the totals that economics needs for later years."""
    contract, steps, hours = schedule.contract, slice(len(export_kw)), terms.clock.hours
    price = terms.day_ahead.price_eur_mwh[steps]
    fixed_eur, floating_eur = schedule.legs_eur(steps, hours, export_kw, price)
    totals = {
        "contracts": {
            "kind": contract.kind,
            "years": contract.years,
            "indexation_rate": contract.indexation_rate,
            "upside_share": contract.upside_share or 0.0,
        },
        "contract_fixed_eur": float(fixed_eur.sum()),
        "contract_floating_eur": float(floating_eur.sum()),
    }
    if contract.price_eur_mwh is not None:
        volume_kw = schedule.volume_kw(steps, export_kw, price) * schedule.lasts[steps]
        gain_eur_mwh = (contract.price_eur_mwh * schedule.raised)[steps] - price
        return LedgerEntry(CONTRACTS, contract.name, 0, volume_kw, gain_eur_mwh), totals
    added_eur = schedule.cash_eur(steps, hours, export_kw, price)
    if contract.kind == FLOOR:  # Each year's payment is spread evenly over its steps.
        for year in project_year_steps(terms.clock):
            if len(earned_eur := market_eur[year.start : year.stop]):
                paid_eur = schedule.cumulative_floor_eur(year, earned_eur)[-1]
                added_eur[year.start : year.stop] = paid_eur / len(earned_eur)
    return cash_entry(CONTRACTS, contract.name, added_eur, hours), totals


def _step_cash_eur(entries: list[LedgerEntry], steps: int, hours: float) -> Array:
    """Return the cash of all ledger entries in each step."""
    total_eur = np.zeros(steps)
    for entry in entries:
        total_eur[entry.first : entry.first + len(entry.amount)] += entry.cash_eur(hours)
    return total_eur


def _metered_value(terms: Terms, operation: Operation, net_kw: Array) -> dict[str, Any]:
    """Return the value of the metered flows at the day-ahead price, which economics needs."""
    steps, hours = operation.steps, operation.clock.hours
    price = terms.day_ahead.price_eur_mwh[:steps]
    bought = price + terms.import_fee_eur_mwh[:steps]
    sold = price - terms.export_fee_eur_mwh[:steps]
    import_kw = np.maximum(net_kw, 0.0)
    loads_kw = operation.total(Role.LOAD, all_buses=True)
    curtailed_kw = operation.total(Role.GENERATOR, "curtailed_kw", all_buses=True)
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
