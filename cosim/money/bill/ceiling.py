"""Import limits that a planner derives from a bill's demand and excess power charges."""

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.model.bill import Bill, ContractedPower
from cosim.money.bill.contracted_power import (
    has_small_meter,
    monthly_peaks_kw,
    optimal_contracted_kw,
)
from cosim.money.bill.meter import MeterReadings
from cosim.money.bill.planned_power import paid_peaks_eur


def import_ceiling_kw(
    bill: Bill, past: MeterReadings, ahead: MeterReadings, chosen_kw: Array, import_kw: Array
) -> Array:
    """Return the highest import of each step that does not raise the planned power charges.

    Args:
        bill: The tariff's charges.
        past: The readings of the whole run before the window.
        ahead: The readings of the window, whose import is not used.
        chosen_kw: The contracted powers if they are "best"; NaN while they are not chosen.
        import_kw: The planned import in the window.
    """
    planned = attrs.evolve(ahead, net_kw=import_kw)
    ceiling_kw, month = np.full(len(planned.net_kw), np.inf), planned.month - planned.month[0]
    for name, prices_eur_kw in bill.peak_eur_kw.items():
        eur_kw = prices_eur_kw[planned.span]
        paid_eur = paid_peaks_eur(bill, name, past, planned)
        np.maximum.at(paid_eur, month, eur_kw * planned.net_kw)
        free_kw = np.divide(paid_eur[month], eur_kw, out=ceiling_kw.copy(), where=eur_kw > 0)
        ceiling_kw = np.minimum(ceiling_kw, free_kw)
    contract = bill.contracted
    if contract is not None and (contract.is_best or not contract.is_limit):
        period = contract.period[planned.span]
        kw = np.nan_to_num(chosen_kw) if contract.is_best else np.array(contract.kw, float)
        free_kw = kw[period]
        if contract.is_limit or has_small_meter(contract, kw):
            # Only the highest excess of a month and period is charged.
            meter = past.since(bill.clock.months[planned.month[0]].start).followed_by(planned)
            free_kw = np.maximum(free_kw, monthly_peaks_kw(contract, meter)[planned.month, period])
        ceiling_kw = np.minimum(ceiling_kw, free_kw)
    return np.asarray(np.maximum(ceiling_kw, import_kw))


def estimate_best_contract_kw(
    contract: ContractedPower, unsteered: MeterReadings, usable_kwh: float, discharge_kw: float
) -> Array:
    """Return the contracted powers that would have been best so far, with daily peak shaving.

    Args:
        contract: A contract whose powers are "best".
        unsteered: The import with idle storages, from the start of the run to the end of a window.
        usable_kwh: The energy that the storages can use for peak shaving each day.
        discharge_kw: The power of the storages.
    """
    clock, import_kw = unsteered.clock, unsteered.net_kw
    starts = [day.start for day in clock.days if day.start < len(import_kw)]
    lengths = np.diff([*starts, len(import_kw)])
    high_kw = np.maximum.reduceat(import_kw, starts)
    # A day cannot be shaved below its mean, because the storages must recharge.
    low_kw = np.maximum(high_kw - discharge_kw, np.add.reduceat(import_kw, starts) / lengths)
    for _ in range(12):
        level_kw = (low_kw + high_kw) / 2
        above_kw = np.maximum(import_kw - np.repeat(level_kw, lengths), 0.0)
        fits = np.add.reduceat(above_kw, starts) * clock.hours <= usable_kwh
        low_kw, high_kw = np.where(fits, low_kw, level_kw), np.where(fits, level_kw, high_kw)
    shaved = attrs.evolve(unsteered, net_kw=np.minimum(import_kw, np.repeat(high_kw, lengths)))
    return optimal_contracted_kw(contract, shaved, small_meter=has_small_meter(contract, import_kw))
