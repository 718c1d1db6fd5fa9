"""Demand and excess charges as arrays, for the dynamic-programming solver."""

import numpy as np

from cosim.base.clock import Array
from cosim.model.bill import Bill
from cosim.model.power_charges import NO_THRESHOLD_KW, PowerCharges
from cosim.money.bill.contracted_power import QUARTER_H, has_small_meter
from cosim.money.bill.meter import MeterReadings
from cosim.money.bill.planned_power import paid_peaks_eur


def excess_cells(
    bill: Bill, kw: Array, so_far: MeterReadings, ahead: MeterReadings
) -> PowerCharges:
    """Return the excess charge over the contracted powers `kw`. `so_far` is this month's past."""
    contract = bill.contracted
    assert contract is not None
    first, stop = ahead.month[0], ahead.month[-1] + 1
    cell = (ahead.month - first) * contract.periods + contract.period[ahead.span]
    threshold_kw = np.concatenate([kw] * (stop - first))
    period = contract.period[so_far.span]
    if has_small_meter(contract, kw):
        np.maximum.at(threshold_kw, period, so_far.net_kw)
        clock = bill.clock
        days = [[clock.day_shares[m.start : m.stop].sum()] for m in clock.months[first:stop]]
        eur_kw = contract.excess_eur_kw_day[first:stop] * days
        return PowerCharges(cell, threshold_kw, bill.gross * eur_kw.ravel())
    squares = np.maximum(so_far.net_kw - kw[period], 0.0) ** 2
    past_kw = np.sqrt(np.bincount(period, squares, len(threshold_kw)))
    eur_kw = contract.excess_eur_kw[first:stop] * (
        bill.gross * (bill.clock.hours / QUARTER_H) ** 0.5
    )
    return PowerCharges(cell, threshold_kw, eur_kw.ravel(), past_kw)


def demand_cells(bill: Bill, past: MeterReadings, ahead: MeterReadings) -> PowerCharges | None:
    """Return the demand charges, or None if the dynamic-programming solver cannot model them.

    That solver needs at most one demand charge in each time step, one price in each month, and no
    ratchet between the months of the window.
    """
    month, cell = ahead.month - ahead.month[0], np.zeros(len(ahead.month), np.int64)
    thresholds_kw, prices_eur_kw = [np.array([NO_THRESHOLD_KW])], [np.zeros(1)]
    for name, all_eur_kw in bill.peak_eur_kw.items():
        step_eur_kw = all_eur_kw[ahead.span]
        charged, eur_kw = step_eur_kw > 0, np.maximum.reduceat(step_eur_kw, ahead.starts)
        joins_months = bill.ratchet_share.get(name) and month[-1]
        if joins_months or cell[charged].any() or (step_eur_kw < eur_kw[month])[charged].any():
            return None
        cell[charged] = sum(map(len, prices_eur_kw)) + month[charged]
        thresholds_kw.append(paid_peaks_eur(bill, name, past, ahead) / np.maximum(eur_kw, 1e-9))
        prices_eur_kw.append(bill.gross * eur_kw)
    return PowerCharges(cell, np.concatenate(thresholds_kw), np.concatenate(prices_eur_kw))
