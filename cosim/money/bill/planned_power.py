"""Demand charges and contracted power as terms of the dispatch problem.

Each term has one entry for each month of the planning window, and covers the part of the month
before the window too.
"""

import numpy as np

from cosim.base.clock import Array
from cosim.model.bill import Bill
from cosim.model.expression import Expression
from cosim.model.plan_model import PlanModel
from cosim.money.bill.contracted_power import CONTRACT_RESOLUTION_KW, QUARTER_H, has_small_meter
from cosim.money.bill.meter import Ints, MeterReadings
from cosim.money.bill.settlement import RATCHET_MONTHS, demand_floor_eur, monthly_peaks_eur

# No more cutting planes are added when the error in the excess charge is below this share of the
# window's bill.
_ACCURACY, _LONG_ACCURACY, _LONG_RUN_ACCURACY = 1e-5, 1e-4, 1.5e-3
_LONG_RUN_H = 90 * 24
_LONG_STEPS = 2000  # in a longer window each round of cuts is slow
_FIRST_SHARE = 0.15  # where each step's first tangent touches; found by trial


def paid_peaks_eur(bill: Bill, name: str, past: MeterReadings, ahead: MeterReadings) -> Array:
    """Return the demand charge that the past has already fixed, for each month of the window.

    It is the first month's peak so far, or the ratchet on earlier peaks.
    """
    first, last = ahead.month[0], ahead.month[-1]
    share = bill.ratchet_share.get(name, 0.0)
    oldest = max(first - RATCHET_MONTHS, 0) if share else first
    known = past.since(bill.clock.months[oldest].start)
    peaks_eur = np.zeros(last + 1 - oldest)
    if len(known.net_kw):
        peaks_eur[: len(known.starts)] = monthly_peaks_eur(known, bill.peak_eur_kw[name])
    return np.maximum(peaks_eur, demand_floor_eur(peaks_eur, share))[first - oldest :]


def demand_charge_eur(
    model: PlanModel, bill: Bill, name: str, past: MeterReadings, ahead: MeterReadings
) -> Expression:
    """Return one demand charge for each month: the highest price times import, or its ratchet."""
    highest_eur_kw = bill.peak_eur_kw[name].max() or 1.0
    weights = model.cut(bill.peak_eur_kw[name]) / highest_eur_kw
    month, charged = ahead.month - ahead.month[0], np.flatnonzero(weights)
    paid_kw = paid_peaks_eur(bill, name, past, ahead) / highest_eur_kw
    billed_kw = peak_kw = model.variables(len(paid_kw), lower=paid_kw)
    share = bill.ratchet_share.get(name, 0.0)
    if share and len(paid_kw) > 1:
        # The ratchet applies to the peaks that were metered, not to those that were billed.
        peak_kw = model.variables(len(paid_kw))
        gap = np.subtract.outer(np.arange(len(paid_kw)), np.arange(len(paid_kw)))
        later, earlier = np.nonzero((gap >= 0) & (gap <= RATCHET_MONTHS))
        shares = np.where(later == earlier, 1.0, share)
        model.require(f"the ratchet on {name}", billed_kw[later] >= peak_kw[earlier] * shares)
    if len(charged):
        weighted_kw = model.import_kw[charged] * weights[charged]
        model.require(f"the month's {name}", weighted_kw <= peak_kw[month[charged]])
    return billed_kw * highest_eur_kw


class PlannedContract:
    """The contracted power and the excess charge in a dispatch problem.

    The contracted powers are variables, whose bounds fix them unless they are "best". A cell is one
    time-of-use period in one month of the window.
    """

    def __init__(
        self,
        bill: Bill,
        model: PlanModel,
        past: MeterReadings,
        ahead: MeterReadings,
        chosen_kw: Array,
    ) -> None:
        assert bill.contracted is not None
        self._bill, self._contract, self._model = bill, bill.contracted, model
        self._past, self._ahead, self._chosen_kw = past, ahead, chosen_kw
        self._months = slice(ahead.month[0], ahead.month[-1] + 1)
        self._so_far = past.since(bill.clock.months[self._months.start].start)
        self._count = len(ahead.starts)
        self._period = self._contract.period[ahead.span]
        self._cell = (ahead.month - ahead.month[0]) * self._contract.periods + self._period
        # The excess before the window can be computed only if the contracted powers are known.
        given_kw = chosen_kw if self._contract.is_best else np.array(self._contract.kw, float)
        self._given_kw = None if np.isnan(given_kw).any() else given_kw
        known_kw = ahead.net_kw if self._given_kw is None else self._given_kw
        self._small = has_small_meter(self._contract, known_kw)
        self._kw = self._powers()
        self._roots: _ExcessNormCuts | None = None

    @property
    def understated_eur(self) -> float:
        """The amount by which the last solution understated the excess charge."""
        return self._roots.missed_eur if self._roots else 0.0

    def eur(self) -> Expression:
        """Return the charge for contracted power plus the excess charge, for each month."""
        contract, model, ahead = self._contract, self._model, self._ahead
        days = np.bincount(ahead.month - ahead.month[0], ahead.days)
        days[0] += self._so_far.days.sum()
        eur_kw = contract.eur_kw_day[self._months] * days[:, None]
        cell_kw = self._kw[np.tile(np.arange(contract.periods), self._count)]
        if contract.is_limit:
            if contract.is_best:
                model.require("the contracted power", model.import_kw <= self._kw[self._period])
                # A new peak raises the contract for the whole run.
                eur_kw[0] += self._month_days() @ contract.eur_kw_day - eur_kw.sum(axis=0)
            return self._by_month(cell_kw, eur_kw)
        over_kw = model.import_kw - self._kw[self._period]
        excess_eur = self._highest_eur(over_kw) if self._small else self._root_eur(over_kw)
        return self._by_month(cell_kw, eur_kw) + excess_eur

    def _powers(self) -> Expression:
        """Create the variables of the contracted powers."""
        contract, model, given_kw = self._contract, self._model, self._given_kw
        if given_kw is not None and not (contract.is_limit and contract.is_best):
            return model.variables(contract.periods, given_kw, given_kw)
        least_kw = np.zeros(contract.periods) if given_kw is None else given_kw.copy()
        most_kw = contract.most_kw
        if contract.is_limit:
            np.maximum.at(least_kw, contract.period[self._past.span], self._past.net_kw)
        elif self._small:
            most_kw = min(most_kw, contract.small_meter_kw)
        else:
            least_kw[-1] = contract.small_meter_kw + CONTRACT_RESOLUTION_KW
        kw = model.variables(contract.periods, np.minimum(least_kw, most_kw), most_kw)
        if contract.rising and contract.periods > 1:
            model.require("rising contracted powers", kw[:-1] <= kw[1:])
        if len(model.span) == model.clock.steps:
            model.after_solve(lambda: self._keep(model.value(kw), least_kw, most_kw))
        return kw

    def _keep(self, kw: Array, least_kw: Array, most_kw: float) -> None:
        """Store the chosen powers, clipped so that rounding cannot change the kind of meter."""
        self._chosen_kw[:] = np.minimum(np.maximum(kw, least_kw), most_kw)

    def _by_month(self, cell_kw: Expression, eur_kw: Array) -> Expression:
        month = np.repeat(np.arange(self._count), self._contract.periods)
        return (cell_kw * eur_kw.ravel()).sum(by=month)

    def _month_days(self) -> Array:
        """Return the simulated days of every month of the run."""
        clock = self._bill.clock
        return np.add.reduceat(clock.day_shares, [month.start for month in clock.months])

    def _past_over_kw(self) -> tuple[Ints, Array]:
        """Return the period and the excess power of each step of this month before the window."""
        period = self._contract.period[self._so_far.span]
        if self._given_kw is None:
            return period, np.zeros(len(period))
        return period, np.maximum(self._so_far.net_kw - self._given_kw[period], 0.0)

    def _highest_eur(self, over_kw: Expression) -> Expression:
        """Return a small meter's excess charge: the highest excess, for every day of its month."""
        reached_kw = np.zeros(self._count * self._contract.periods)
        np.maximum.at(reached_kw, *self._past_over_kw())
        highest_kw = self._model.variables(len(reached_kw), lower=reached_kw)
        self._model.require("the highest excess", over_kw <= highest_kw[self._cell])
        eur_kw = self._contract.excess_eur_kw_day * self._month_days()[:, None]
        return self._by_month(highest_kw, eur_kw[self._months])

    def _root_eur(self, over_kw: Expression) -> Expression:
        """Return a large meter's excess charge, which is the root of a sum of squares.

        The steps before the window enter as one more square in each period.
        """
        contract, model, ahead = self._contract, self._model, self._ahead
        periods, weight = contract.periods, np.sqrt(model.hours / QUARTER_H)
        period, past_kw = self._past_over_kw()
        past_kw = np.sqrt(np.bincount(period, past_kw**2, periods))
        steps = np.arange(len(over_kw))
        placed_kw = over_kw.sum(by=steps + periods) + np.pad(past_kw, (0, len(steps)))
        cell = np.concatenate([np.arange(periods), self._cell])
        eur_kw = contract.excess_eur_kw[self._months]
        bought = self._bill.import_eur_mwh(ahead.span, np.abs(ahead.day_ahead_eur_mwh), 0.0)
        others_eur = (model.import_kw * bought).sum() * (model.hours / 1000)
        self._roots = _ExcessNormCuts(model, placed_kw * weight, cell, eur_kw.ravel(), others_eur)
        return self._by_month(self._roots.root_kw, eur_kw)


class _ExcessNormCuts:
    """Cutting planes for root >= sqrt(sum(max(over, 0)^2)) in each cell.

    Planes on the root itself converge slowly when there are many time steps. But the root is also
    the least value of (scale + sum(over^2) / scale) / 2 over all scales. So each step gets its own
    variable, `part`, and the planes are tangents of the second of these constraints::

        root = (scale + sum(part)) / 2
        part >= over^2 / scale
        part >= 2 * share * over - share^2 * scale        the tangent where over = share * scale
    """

    def __init__(
        self, model: PlanModel, over_kw: Expression, cell: Ints, eur_kw: Array, others: Expression
    ) -> None:
        self._model, self._over_kw, self._cell = model, over_kw, cell
        self._eur_kw, self._others_eur = eur_kw, others
        self.missed_eur = 0.0
        self._scale_kw = model.variables(len(eur_kw))
        self._part_kw = model.variables(len(cell))
        cells = np.arange(len(eur_kw))
        sums_kw = self._part_kw.sum(by=cell)
        sums_kw = sums_kw[np.minimum(cells, cell.max())] * (cells <= cell.max())
        self.root_kw = (self._scale_kw + sums_kw) / 2
        self._cut(np.arange(len(cell)), np.full(len(cell), _FIRST_SHARE))
        model.after_solve(self._refine)

    def _cut(self, which: Ints, share: Array) -> None:
        scale_kw = self._scale_kw[self._cell[which]]
        plane_kw = self._over_kw[which] * (2 * share) - scale_kw * share**2
        self._model.require("the excess", self._part_kw[which] >= plane_kw)

    def _refine(self) -> None:
        """Add planes where the solution understates the charge by more than the tolerance."""
        value, cell = self._model.value, self._cell
        over_kw, root_kw = np.maximum(value(self._over_kw), 0.0), value(self.root_kw)
        true_kw = np.sqrt(np.bincount(cell, over_kw**2, len(root_kw)))
        missed_eur = self._eur_kw * np.maximum(true_kw - root_kw, 0.0)
        accuracy = _LONG_ACCURACY if len(cell) > _LONG_STEPS else _ACCURACY
        if self._model.clock.steps * self._model.hours >= _LONG_RUN_H:
            accuracy = _LONG_RUN_ACCURACY
        allowed_eur = accuracy * (self._eur_kw @ true_kw + value(self._others_eur)[0]) + 1e-4
        self.missed_eur = float(missed_eur.sum())
        if self.missed_eur <= allowed_eur:
            return
        share = over_kw / np.maximum(true_kw, 1e-300)[cell]
        plane_kw = 2 * share * over_kw - share**2 * value(self._scale_kw)[cell]
        matters = (missed_eur > allowed_eur / len(root_kw))[cell]
        unseen_eur = self._eur_kw[cell] * (plane_kw - value(self._part_kw))
        which = np.flatnonzero(matters & (unseen_eur > 0) & (over_kw > 0))
        if len(which) and len(cell) > _LONG_STEPS:
            # Each plane costs a solver iteration, and the next round makes most weak planes
            # redundant.
            which = which[unseen_eur[which] >= unseen_eur[which].mean() / 2]
        if len(which):
            self._cut(which, share[which])
