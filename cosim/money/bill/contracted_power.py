"""The charge for exceeding the contracted power, and the contracted power that costs least."""

import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.bill import ContractedPower
from cosim.money.bill.meter import MeterReadings, accumulate_by_group, increments_by_group

QUARTER_H = 0.25
CONTRACT_RESOLUTION_KW = 0.001  # the smallest step by which a contract can exceed a threshold
_BISECTION_STEPS = 40


def has_small_meter(contract: ContractedPower, kw: Array) -> bool:
    """Return whether these powers fall under the excess rule for small meters."""
    return bool(kw.max() <= contract.small_meter_kw)


def monthly_peaks_kw(contract: ContractedPower, meter: MeterReadings) -> Array:
    """Return the highest import by [month, period], in kW."""
    peaks_kw = np.zeros(contract.eur_kw_day.shape)
    cell = meter.month * contract.periods + contract.period[meter.span]
    np.maximum.at(peaks_kw.ravel(), cell, meter.net_kw)
    return peaks_kw


def excess_eur(contract: ContractedPower, meter: MeterReadings, kw: Array) -> Array:
    """Return what each time step adds to its month's excess charge; see `ContractedPower`."""
    added_eur = np.zeros(len(meter.net_kw))
    period = contract.period[meter.span]
    steps = np.flatnonzero(meter.net_kw > kw[period])
    if contract.is_limit or not len(steps):
        return added_eur
    # Sort by period and then by time, so that the steps of one month and period are adjacent.
    steps = steps[period[steps].astype(np.int16).argsort(kind="stable")]
    period, month = period[steps], meter.month[steps]
    over_kw = meter.net_kw[steps] - kw[period]
    cell = month * contract.periods + period
    starts = np.concatenate([[True], cell[1:] != cell[:-1]]).nonzero()[0]
    if has_small_meter(contract, kw):
        rise_kw = increments_by_group(accumulate_by_group(np.maximum, over_kw, starts), starts)
        added_eur[steps] = contract.excess_eur_kw_day[month, period] * rise_kw
        return meter.increments(meter.month_so_far(added_eur) * meter.month_so_far(meter.days))
    squares = accumulate_by_group(np.add, over_kw**2 * (meter.clock.hours / QUARTER_H), starts)
    rise_kw = increments_by_group(np.sqrt(squares), starts)
    added_eur[steps] = contract.excess_eur_kw[month, period] * rise_kw
    return added_eur


def optimal_contracted_kw(
    contract: ContractedPower, meter: MeterReadings, *, small_meter: bool
) -> Array:
    """Return the contracted powers with the lowest power and excess charges, for one kind of meter.

    The cost of each period is convex in its power, so all powers are found together by bisection.
    Where powers may not fall from one period to the next, periods with the same search interval are
    decided together; see `_periods_to_raise`.
    """
    peaks_kw = monthly_peaks_kw(contract, meter)
    if contract.is_limit:
        highest_kw: Array = peaks_kw.max(axis=0)
        return np.maximum.accumulate(highest_kw) if contract.rising else highest_kw
    least_kw = np.zeros(contract.periods)
    most_kw = min(peaks_kw.max(), contract.most_kw)
    if small_meter:
        most_kw = min(most_kw, contract.small_meter_kw)
    else:
        least_kw[-1] = contract.small_meter_kw + CONTRACT_RESOLUTION_KW
    low_kw = np.zeros(contract.periods)
    high_kw = np.full(contract.periods, max(most_kw, least_kw[-1]))
    days = np.bincount(meter.month, meter.days, len(peaks_kw))
    import_kw, period, month = meter.net_kw, contract.period[meter.span], meter.month
    for _ in range(_BISECTION_STEPS):
        middle_kw = (low_kw + high_kw) / 2
        # Find the excess charge that one more contracted kW saves, by month and period.
        if small_meter:
            saved_eur_kw = days[:, None] * contract.excess_eur_kw_day * (peaks_kw > middle_kw)
        else:
            matter = np.flatnonzero(import_kw > low_kw[period])  # No other step can exceed later.
            import_kw, period, month = import_kw[matter], period[matter], month[matter]
            over_kw = np.maximum(import_kw - middle_kw[period], 0.0)
            cell = month * contract.periods + period
            sums, squares = (np.bincount(cell, kw, peaks_kw.size) for kw in (over_kw, over_kw**2))
            falls = sums * np.sqrt(meter.clock.hours / QUARTER_H / np.maximum(squares, 1e-300))
            saved_eur_kw = contract.excess_eur_kw * falls.reshape(peaks_kw.shape)
        eur_kw = days @ contract.eur_kw_day - saved_eur_kw.sum(axis=0)
        eur_kw[middle_kw < least_kw] = -np.inf
        up = _periods_to_raise(eur_kw, middle_kw) if contract.rising else eur_kw < 0
        low_kw, high_kw = np.where(up, middle_kw, low_kw), np.where(up, high_kw, middle_kw)
    return np.round(high_kw, 6)


def _periods_to_raise(eur_kw: Array, middle_kw: Array) -> NDArray[np.bool_]:
    """Return which periods move to the upper half of their interval, if powers may not fall.

    A period can rise only with the later periods that share its interval. Such a group rises if its
    summed marginal cost is negative.
    """
    up = np.zeros(len(eur_kw), bool)
    stop, together_eur_kw = len(eur_kw), 0.0
    for period in reversed(range(len(eur_kw))):
        if middle_kw[period] != middle_kw[stop - 1]:
            stop, together_eur_kw = period + 1, 0.0
        together_eur_kw += eur_kw[period]
        if together_eur_kw < 0:
            up[period:stop], together_eur_kw = True, 0.0
    return up
