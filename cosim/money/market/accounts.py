"""The market's part of a result: cash by auction and contract, and promises that were not kept."""

import functools
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir
from cosim.model.step import Role
from cosim.money.market.book import Book, Entry
from cosim.money.market.operation import Member, Operation
from cosim.money.market.promises import promises_broken
from cosim.money.market.settlement import cash_eur, settle, settle_contracts
from cosim.money.market.terms import Terms

# Red Eléctrica bought about 1,150 MW of aFRR each way in 2025.
_SPANISH_BAND_KW, _PRICE_TAKER_SHARE = 1_150_000, 0.05


def account(
    terms: Terms, book: Book | None, operation: Operation
) -> tuple[dict[str, Any], dict[str, Array], list[Entry], list[str]]:
    """The market's figures, columns, ledger entries and warnings."""
    steps, hours = operation.steps, operation.clock.hours
    export_kw = -operation.total(Role.GRID)
    entries = settle(terms, book, export_kw)
    figures = _worth(terms, operation, export_kw)
    columns, warnings = {}, []
    if book is None:
        warnings += _unused_prices(terms)
    else:
        columns = _positions(terms, book, steps)
        warnings += _large_band(book)
        for broken in promises_broken(terms, book, operation):
            columns[broken.column] = broken.missing
            figures[f"{broken.column}_h"] = float(broken.missing.sum()) * hours
            if broken.missing.any():
                entries += broken.entries
                warnings.append(broken.warning(operation.clock))
    total_eur, by_name = np.zeros(steps), dict[str, float]()
    _add(entries, hours, total_eur, by_name)
    if terms.contracts:
        settled, contract_figures = settle_contracts(terms, export_kw, total_eur)
        _add(settled, hours, total_eur, by_name)
        entries += settled
        figures |= contract_figures
    price = terms.day_ahead.price_eur_mwh[:steps]
    shared = {"power_kw": np.zeros(steps), "day_ahead_eur_mwh": price, "cash_eur": total_eur}
    return {"cash_eur": by_name, **figures}, shared | columns, entries, warnings


def flow_eur(terms: Terms, export_kw: Array) -> Array:
    """What a flow earns in each step without bids, contracts included."""
    total_eur, hours = np.zeros(len(export_kw)), terms.clock.hours
    _add(settle(terms, None, export_kw), hours, total_eur, {})
    _add(settle_contracts(terms, export_kw, total_eur)[0], hours, total_eur, {})
    return total_eur


def _add(entries: list[Entry], hours: float, total_eur: Array, by_name: dict[str, float]) -> None:
    for entry in entries:
        earned_eur = cash_eur(entry, hours)
        total_eur[entry.first : entry.first + len(earned_eur)] += earned_eur
        by_name[entry.name] = by_name.get(entry.name, 0.0) + float(earned_eur.sum())


def _worth(terms: Terms, operation: Operation, export_kw: Array) -> dict[str, Any]:
    """The metered flows at the day-ahead price, for economics."""
    steps, hours = operation.steps, operation.clock.hours
    price = terms.day_ahead.price_eur_mwh[:steps]
    import_eur_mwh = price + terms.import_fee_eur_mwh[:steps]
    import_kw = np.maximum(-export_kw, 0.0)

    def worth_eur(power_kw: Array, price_eur_mwh: Array) -> float:
        return float((power_kw * price_eur_mwh).sum()) * hours / 1000

    loads_kw = operation.electric_total(Role.LOAD, "power_kw")
    curtailed_kw = operation.electric_total(Role.GENERATOR, "curtailed_kw")
    figures: dict[str, Any] = {
        "bought_eur": worth_eur(import_kw, import_eur_mwh),
        "sold_eur": worth_eur(np.maximum(export_kw, 0), price - terms.export_fee_eur_mwh[:steps]),
        "served_eur": worth_eur(-loads_kw, import_eur_mwh),
        "curtailed_eur": worth_eur(curtailed_kw, np.maximum(price, 0)),
    }
    if any(map(_makes_another_carrier, operation.members)):
        shares_kw = _imports_by_user_kw(operation, import_kw)
        figures["bought_for_kwh"] = {n: float(kw.sum()) * hours for n, kw in shares_kw.items()}
        figures["bought_for_eur"] = {
            n: worth_eur(kw, import_eur_mwh) for n, kw in shares_kw.items()
        }
    return figures


def _makes_another_carrier(member: Member) -> bool:
    if member.model.role is not Role.STORAGE:
        return member.model.role is Role.CONVERTER
    store = member.model.describe(member.record.state)
    return not (isinstance(store, Reservoir) and store.rentable)


def _imports_by_user_kw(operation: Operation, import_kw: Array) -> dict[str, Array]:
    """Each step's import, shared among those that took power in it."""
    users = [m for m in operation.members if m.model.role is not Role.GRID]
    # Negative, as at the bus.
    taken_kw = {
        m.name: np.minimum(m.record.power_kw, 0.0) for m in users if m.record.power_kw.min() < 0
    }
    if not taken_kw:
        return {}
    all_kw = np.minimum(functools.reduce(np.add, taken_kw.values()), -1e-300)
    imported = np.maximum(import_kw / all_kw, -1.0)
    return {name: kw * imported for name, kw in taken_kw.items()}


def _positions(terms: Terms, book: Book, steps: int) -> dict[str, Array]:
    kept = ["position_kw"]
    kept += ["reserve_up_kw", "reserve_down_kw"] if terms.reserve else []
    kept += ["called_kw"] if terms.activation else []
    kept += ["rented_kwh"] if terms.rentals else []
    return {name: getattr(book, name)[:steps] for name in kept}


def _unused_prices(terms: Terms) -> list[str]:
    price = terms.day_ahead.price_eur_mwh
    if all(
        p is price or np.array_equal(p, price) for p in (terms.short_eur_mwh, terms.long_eur_mwh)
    ):
        return []
    return [
        "the imbalance prices have no effect: the controller does not bid, so all that is metered "
        "settles at the day-ahead price, whatever was forecast; use multi_market to pay them"
    ]


def _large_band(book: Book) -> list[str]:
    band_kw = max(book.reserve_up_kw.max(), book.reserve_down_kw.max())
    if band_kw <= _PRICE_TAKER_SHARE * _SPANISH_BAND_KW * (1 + 1e-6):
        return []
    return [
        f"a reserve band of {band_kw / 1000:,.0f} MW is {band_kw / _SPANISH_BAND_KW * 100:.0f} % "
        "of all that Spain buys, and would lower the price that it is paid here; cap it with "
        f"reserve.max_band_kw, at {_PRICE_TAKER_SHARE * _SPANISH_BAND_KW:.0f} or less"
    ]
