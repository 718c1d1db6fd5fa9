"""The market's part of a result: cash by auction, and promises that were not kept."""

from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.model.step import Role
from cosim.money.market.book import Book, Entry
from cosim.money.market.operation import Operation
from cosim.money.market.promises import shortfalls
from cosim.money.market.settlement import cash_eur, settle
from cosim.money.market.terms import Terms


def account(
    terms: Terms, book: Book | None, operation: Operation
) -> tuple[dict[str, Any], dict[str, Array], list[Entry], list[str]]:
    """The market's figures, columns, ledger entries and warnings."""
    steps, hours = operation.steps, operation.clock.hours
    nothing = np.zeros(steps)
    export_kw = -operation.total(Role.GRID)
    entries = settle(terms, book, export_kw)
    total_eur = np.zeros(steps)
    by_name: dict[str, float] = {}
    for entry in entries:
        earned_eur = cash_eur(entry, hours)
        total_eur[entry.first : entry.first + len(earned_eur)] += earned_eur
        by_name[entry.name] = by_name.get(entry.name, 0.0) + float(earned_eur.sum())
    price = terms.day_ahead.price_eur_mwh[:steps]
    curtailed_kw = operation.total(Role.GENERATOR, "curtailed_kw")
    served_kw = -operation.total(Role.LOAD)

    def worth_eur(power_kw: Array, price_eur_mwh: Array) -> float:
        return float((power_kw * price_eur_mwh).sum()) * hours / 1000

    figures: dict[str, Any] = {
        "cash_eur": by_name,
        # The metered flows at the day-ahead price, for economics.
        "bought_eur": worth_eur(
            np.maximum(-export_kw, 0), price + terms.import_fee_eur_mwh[:steps]
        ),
        "sold_eur": worth_eur(np.maximum(export_kw, 0), price - terms.export_fee_eur_mwh[:steps]),
        "served_eur": worth_eur(served_kw, price + terms.import_fee_eur_mwh[:steps]),
        "curtailed_eur": worth_eur(curtailed_kw, np.maximum(price, 0)),
    }
    columns = {"power_kw": nothing, "day_ahead_eur_mwh": price, "cash_eur": total_eur}
    warnings = []
    if book is not None:
        kept = ["position_kw"]
        kept += ["reserve_up_kw", "reserve_down_kw"] if terms.reserve else []
        kept += ["called_kw"] if terms.activation else []
        kept += ["rented_kwh"] if terms.rentals else []
        columns |= {name: getattr(book, name)[:steps] for name in kept}
        for name, (missing, text) in shortfalls(terms, book, operation).items():
            columns[name] = missing
            figures[f"{name}_h"] = float(missing.sum()) * hours
            if missing.any():
                first = operation.clock.label(int(np.flatnonzero(missing)[0]))
                warnings.append(
                    f"in {np.count_nonzero(missing)} steps, the first at {first}, {text} "
                    f"(up to {missing.max():,.0f}); it is paid all the same, with no penalty"
                )
    return figures, columns, entries, warnings
