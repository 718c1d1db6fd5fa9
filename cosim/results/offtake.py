"""Whether a storage's buyer went without, worked out from the storage's description."""

from typing import Any

import numpy as np

from cosim.model.component import Component, Record
from cosim.model.descriptions import Reservoir
from cosim.model.soundness import cut

_ROUNDING = 1e-6  # of what was asked for


def add_offtake(figures: dict[str, Any], model: Component, first: Any, record: Record) -> None:
    """Add `unmet_offtake_kwh` and a warning. `first` is the state before the first step."""
    if (store := _seller(model, first, record)) is None:
        return
    hours, power_kw = record.clock.hours, record.power_kw
    asked_kwh = store.offtake_kw * hours
    per_kwh = np.where(power_kw < 0, store.charge_efficiency, 1 / store.discharge_efficiency)
    changes_kwh = -power_kw * per_kwh * hours - asked_kwh
    level_kwh, unmet_kwh, kept = store.level_kwh, 0.0, store.retained(hours)
    for change_kwh, most_kwh in zip(changes_kwh.tolist(), asked_kwh.tolist(), strict=True):
        level_kwh = level_kwh * kept + change_kwh
        if level_kwh < 0.0:
            unmet_kwh, level_kwh = unmet_kwh + min(-level_kwh, most_kwh), 0.0
    share = unmet_kwh / float(asked_kwh.sum())
    if not any(name.startswith("unmet_") for name in figures):  # It may count in its own unit.
        figures["unmet_offtake_kwh"] = unmet_kwh if share > _ROUNDING else 0.0
    if share > _ROUNDING:
        warning = (
            f"{100 * share:.3g} % of the offtake was not met; the sale is lost, and no penalty is "
            "counted. A rule fills a store only from a surplus, and a planner only where it pays"
        )
        figures["warnings"] = [*figures.get("warnings", ()), warning]


def _seller(model: Component, first: Any, record: Record) -> Reservoir | None:
    """Its description, cut to the record, if it has an offtake there."""
    try:
        store = model.describe(model.start() if first is None else first)
        if not isinstance(store, Reservoir) or not np.any(store.offtake_kw):
            return None
        store = cut(store, range(len(record.power_kw)), record.clock.steps)
    except Exception:
        return None  # A run under a rule needs no description; a planner has named the fault.
    return store if store.offtake_kw.any() else None
