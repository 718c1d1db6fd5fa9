"""Compute the lines of a bill, for each time step and for each month.

`Bill` gives the formulas. A time step is charged what it adds to its month's bill so far, so the
steps of a month always sum to that month's lines.
"""

import numpy as np

from cosim.base.clock import HOUR_S, Array
from cosim.model.bill import Bill
from cosim.money.bill.contracted_power import excess_eur
from cosim.money.bill.meter import MeterReadings, accumulate_by_group, clock_hours

BillLines = dict[str, Array]  # EUR, by the name of the line
RATCHET_MONTHS = 11  # how far a ratchet looks back


def settle(bill: Bill, meter: MeterReadings, contracted_kw: Array | None) -> BillLines:
    """Return each line of the bill for each time step.

    "total" is the sum of the charges, less "credit" and "virtual_battery". "lost_credit" is the
    value of the surplus above the monthly cap, which a virtual battery keeps. The readings must
    start at `first_needed_step`.
    """

    def above_zero(values: Array) -> Array:
        """Return what each value adds to the positive part of its month's sum."""
        return meter.increments(np.maximum(meter.month_so_far(values), 0.0))

    import_mwh, export_mwh = (kw * (meter.clock.hours / 1000) for kw in billed_kw(bill, meter))
    lines = _charges(bill, meter, import_mwh, contracted_kw)
    total_eur = sum(lines.values(), np.zeros(len(import_mwh)))
    if bill.compensated:
        surplus_eur = export_mwh * surplus_eur_mwh(bill, meter)
        lines["lost_credit"] = above_zero(surplus_eur - lines["commodity"])
        lines["credit"] = surplus_eur - lines["lost_credit"]
        total_eur -= lines["credit"]
    if bill.tax_rate:
        tax_eur = bill.tax_rate * total_eur
        lines["tax"] = tax_eur + above_zero(bill.least_tax_eur_mwh * import_mwh - tax_eur)
        total_eur += lines["tax"]
    if bill.fixed_eur_day:
        lines["fixed"] = bill.fixed_eur_day * meter.days
        total_eur += lines["fixed"]
    if bill.vat_rate:
        lines["vat"] = bill.vat_rate * total_eur
        total_eur += lines["vat"]
    if bill.virtual_battery:
        balance_eur = _opening_balances_eur(meter, total_eur, lines["lost_credit"])
        used_eur = np.clip(meter.month_so_far(total_eur), 0.0, balance_eur)
        lines["virtual_battery"] = meter.increments(used_eur)
        total_eur -= lines["virtual_battery"]
    return lines | {"total": total_eur}


def settle_months(bill: Bill, meter: MeterReadings, contracted_kw: Array | None) -> BillLines:
    """Return the same lines as `settle`, for each month."""
    return by_month(meter, settle(bill, meter, contracted_kw))


def by_month(meter: MeterReadings, lines: BillLines) -> BillLines:
    """Sum each line over its months. Rounding makes increments that cancel sum to exactly 0."""
    return {name: np.add.reduceat(eur, meter.starts).round(10) for name, eur in lines.items()}


def first_needed_step(bill: Bill, index: int) -> int:
    """Return the first time step whose reading can affect the charges of step `index`."""
    if bill.virtual_battery:
        return 0
    months_back = RATCHET_MONTHS if bill.ratchet_share else 0
    return bill.clock.months[max(bill.clock.month_numbers[index] - months_back, 0)].start


def charges_beyond_market(bill: Bill, meter: MeterReadings, lines: BillLines) -> BillLines:
    """Return what the bill adds to the market's own settlement of the metered power.

    `lines` is the result of `settle`. Each entry has one value per time step; costs are positive.
    """
    added = {name: eur for name, eur in lines.items() if name not in ("commodity", "credit")}
    del added["total"]
    if bill.virtual_battery:
        added["virtual_battery"] = -lines["virtual_battery"]
    mwh_per_kw, price = meter.clock.hours / 1000, meter.day_ahead_eur_mwh
    bought_eur_mwh = price + meter.import_fee_eur_mwh
    sold_eur_mwh = price - meter.export_fee_eur_mwh
    import_kw, export_kw = billed_kw(bill, meter)
    if bill.agreed_import_eur_mwh is not None:
        extra_eur_mwh = bill.agreed_import_eur_mwh[meter.span] - bought_eur_mwh
        added["commodity"] = import_kw * extra_eur_mwh * mwh_per_kw
    elif bill.loss_share:
        added["losses"] = import_kw * price * (bill.loss_share * mwh_per_kw)
    if bill.agreed_export_eur_mwh is not None:
        extra_eur_mwh = bill.agreed_export_eur_mwh[meter.span] - sold_eur_mwh
        added["surplus"] = -export_kw * extra_eur_mwh * mwh_per_kw
    if is_netted(bill):
        netted_eur = (import_kw * bought_eur_mwh - export_kw * sold_eur_mwh) * mwh_per_kw
        added["netting"] = netted_eur - market_eur(meter, meter.net_kw)
    return added


def market_eur(meter: MeterReadings, net_kw: Array) -> Array:
    """Return the cost of a net import at the day-ahead price, with the market's fees."""
    fee_eur_mwh = np.where(net_kw > 0, meter.import_fee_eur_mwh, -meter.export_fee_eur_mwh)
    return np.asarray(net_kw * (meter.day_ahead_eur_mwh + fee_eur_mwh) * meter.clock.hours / 1000)


def is_netted(bill: Bill) -> bool:
    """Return whether imports and exports of different time steps cancel within an hour."""
    return (bill.compensated or bill.netted_hourly) and bill.clock.step_s < HOUR_S


def billed_kw(bill: Bill, meter: MeterReadings) -> tuple[Array, Array]:
    """Return the import and the export that the energy charges apply to, for each time step.

    With compensation, every step of an hour has the hour's mean power. Where exports are sold, each
    step keeps its own price, and the energy that cancels is taken from the steps that
    `cancellation_weights` picks. A single step can then be negative.
    """
    net_kw = meter.net_kw
    if is_netted(bill) and bill.compensated:
        net_kw = meter.hourly_mean(net_kw)
    import_kw: Array = np.maximum(net_kw, 0.0)
    export_kw: Array = import_kw - net_kw
    if is_netted(bill) and not bill.compensated and export_kw.any():
        cancelled_kw = np.minimum(meter.hourly_mean(import_kw), meter.hourly_mean(export_kw))
        cancelled_kw *= cancellation_weights(bill, meter)
        return import_kw - cancelled_kw, export_kw - cancelled_kw
    return import_kw, export_kw


def spread_eur_mwh(bill: Bill, meter: MeterReadings) -> Array:
    """Return the marginal cost of imports less the marginal value of exports, for each step."""
    span, price = meter.span, meter.day_ahead_eur_mwh
    bought_eur_mwh = bill.import_eur_mwh(span, price, meter.import_fee_eur_mwh)
    return bought_eur_mwh - bill.export_eur_mwh(price, meter.export_fee_eur_mwh, span)


def cancellation_weights(bill: Bill, meter: MeterReadings) -> Array:
    """Return how the energy that cancels is spread over each hour; the hour's mean weight is 1.

    That energy is taken from the steps with the smallest `spread_eur_mwh`. Otherwise, with prices
    that change within the hour, importing and exporting the same energy could earn money.
    """
    spread, hour = spread_eur_mwh(bill, meter), clock_hours(meter.clock, meter.span)
    smallest = np.minimum.reduceat(spread, np.flatnonzero(np.diff(hour, prepend=-1)))
    is_smallest = (spread <= smallest[hour]).astype(np.float64)
    return np.asarray(is_smallest / meter.hourly_mean(is_smallest))


def surplus_eur_mwh(bill: Bill, meter: MeterReadings) -> Array:
    """Return the price of exports in each time step, before any effect on taxes."""
    if bill.agreed_export_eur_mwh is not None:
        return bill.agreed_export_eur_mwh[meter.span]
    return meter.day_ahead_eur_mwh - meter.export_fee_eur_mwh


def monthly_peaks_eur(meter: MeterReadings, eur_kw: Array) -> Array:
    """Return each month's highest price times import. `eur_kw` covers the whole run."""
    return np.maximum.reduceat(np.maximum(meter.net_kw, 0.0) * eur_kw[meter.span], meter.starts)


def demand_floor_eur(peaks_eur: Array, ratchet_share: float) -> Array:
    """Return the minimum demand charge of each month: a share of the highest earlier peak."""
    if not ratchet_share:
        return np.zeros(len(peaks_eur))
    earlier = (peaks_eur[max(m - RATCHET_MONTHS, 0) : m] for m in range(len(peaks_eur)))
    return np.array([ratchet_share * peaks.max(initial=0.0) for peaks in earlier])


def _charges(
    bill: Bill, meter: MeterReadings, import_mwh: Array, contracted_kw: Array | None
) -> BillLines:
    """Return the lines that come before the credit and the taxes, for each time step."""
    span, month = meter.span, meter.month
    price = bill.commodity_eur_mwh(meter.day_ahead_eur_mwh, meter.import_fee_eur_mwh, span)
    lines = {"commodity": import_mwh * price}
    lines |= {name: import_mwh * eur_mwh[span] for name, eur_mwh in bill.energy_eur_mwh.items()}
    if bill.contracted is not None and contracted_kw is not None:
        lines["power"] = (bill.contracted.eur_kw_day @ contracted_kw)[month] * meter.days
        lines["excess"] = excess_eur(bill.contracted, meter, contracted_kw)
    for name, eur_kw in bill.peak_eur_kw.items():
        share = bill.ratchet_share.get(name, 0.0)
        floor_eur = demand_floor_eur(monthly_peaks_eur(meter, eur_kw), share)
        due_eur = np.maximum(meter.net_kw * eur_kw[span], floor_eur[month - month[0]])
        lines[name] = meter.increments(accumulate_by_group(np.maximum, due_eur, meter.starts))
    return lines | {name: eur_day * meter.days for name, eur_day in bill.daily_eur.items()}


def _opening_balances_eur(meter: MeterReadings, due_eur: Array, kept_eur: Array) -> Array:
    """Return the virtual battery's balance at the start of each time step's month.

    The balance starts at 0, and pays as much of each month's bill as it can::

        next balance = balance - min(balance, bill after tax) + credit above the cap
    """
    balances_eur = [0.0]
    for due, kept in np.add.reduceat([due_eur, kept_eur], meter.starts, axis=1).T[:-1].tolist():
        balances_eur.append(max(balances_eur[-1] - max(due, 0.0), 0.0) + kept)
    return np.asarray(np.take(balances_eur, meter.month - meter.month[0]), np.float64)
