"""Optimise one storage under demand or excess charges, by repeated dynamic programming (DP).

These charges depend on many time steps together, while the DP needs a separate cost for each step.
A cell is the set of steps that one charge covers (see `PowerCharges`). Fixing one number per cell,
its peak or its root, separates the steps. Here c is the price in EUR/kW, x[t] is the import above
the threshold in kW, and P is the root of the sum of the squared excesses before the window, in kW::

    c max(x)                 = min over peak of  c peak,  with x[t] <= peak
    c sqrt(P^2 + sum(x^2))   = min over root of  c (root + (P^2 + sum(x^2)) / root) / 2

Each round fixes these numbers, runs the DP, and reads the dual price u[t] of the excess. The prices
show in which direction each number must move. They also give a lower bound, because::

    c max(x)                >= sum(u x)                              if sum(u) <= c
    c sqrt(P^2 + sum(x^2))  >= sum(u x) + P sqrt(c^2 - sum(u^2))     if sum(u^2) <= c^2

A second DP minimises the right-hand side. Its bound holds whatever the prices are, so an error in
the search can cost time but cannot understate the gap.

Hourly netting also joins time steps. The search ignores it, and its savings are then taken off the
cost of each plan. The bound allows for it by rebates on imports and exports, because::

    min(import, export) <= share import + (1 - share) export        for any share from 0 to 1
"""

import abc

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.model.power_charges import NO_THRESHOLD_KW, Netting, PowerCharges, SeparableBill
from cosim.planning.problem import DispatchProblem, DispatchSolution, discharge_cost_eur_mwh
from cosim.planning.storage_dp import DpSolution, StorageDp

_ONE_TIER = np.zeros(1)
# The square of the excess is approximated by tiers that begin at these shares of the root.
_ROOT_TIERS = np.append(0.0, 1.4 ** np.arange(-16, 1))
_POWER_TOLERANCE_KW = 1e-7
_TINY = 1e-150
_PENALTY_MARGIN = 30
_MAX_ROUNDS = 20  # of the bound, and of the search, which gets twice as many if it is far off
_PATIENCE = 3  # the rounds without a better bound after which the ascent ends
_ASCENT_STEP = 0.4  # The subgradient step k is this divided by k.


class _Search(abc.ABC):
    """The search for one number per cell, which sets the DP's surcharge on imports.

    Attributes:
        offset_kw: For each cell, how far above its threshold the surcharge begins.
        width_kw: For each cell, the excess over which the surcharge rises to its full price.
        shares: For each step, the price u / c to use in the lower bound.
    """

    tiers = _ONE_TIER

    def __init__(self, charges: PowerCharges) -> None:
        self.cell, self.eur_kw = charges.cell, np.maximum(charges.eur_kw, _TINY)
        self.offset_kw = self.width_kw = np.zeros(len(self.eur_kw))
        self.shares = np.zeros(len(self.cell))
        self._lengths = np.maximum(np.bincount(self.cell, minlength=len(self.eur_kw)), 1)

    def _sum(self, values: Array) -> Array:
        return np.asarray(np.bincount(self.cell, values, len(self.eur_kw)))

    @abc.abstractmethod
    def cost_eur(self, excess_kw: Array) -> float:
        """Return the true charges for this excess."""

    @abc.abstractmethod
    def update(self, excess_kw: Array, shares: Array) -> float:
        """Update each cell's number, given each step's excess and dual price u / c.

        Return the estimated optimality gap in EUR.
        """

    @abc.abstractmethod
    def ascend(self, excess_kw: Array, step: float) -> None:
        """Raise `shares` in the steps where the lower bound's solution has this excess."""

    def constant_eur(self) -> float:
        """Return the part of the lower bound that does not depend on the dispatch."""
        return 0.0


class _RootSearch(_Search):
    """The search for each cell's root of the summed squared excesses.

    It is a fixed-point iteration, accelerated by the secant method.
    """

    tiers = _ROOT_TIERS

    def __init__(self, charges: PowerCharges, past_kw: Array) -> None:
        super().__init__(charges)
        self.width_kw = self._past_kw = past_kw
        self._first_guess_kw = 0.1 * charges.threshold_kw + 1.0
        self._last: tuple[Array, Array] | None = None

    def cost_eur(self, excess_kw: Array) -> float:
        root_kw = np.sqrt(self._past_kw**2 + self._sum(excess_kw**2))
        return float(self.eur_kw @ (root_kw - self._past_kw))

    def update(self, excess_kw: Array, shares: Array) -> float:
        past_kw, root_kw = self._past_kw, np.maximum(self.width_kw, _TINY)
        squares = self._sum(shares**2)
        # In a cell with no earlier excess, the unused part of the price is spread over the cell's
        # steps, to tighten the bound.
        spare = np.maximum(1 - squares, 0.0) * (past_kw == 0) / self._lengths
        self.shares = np.sqrt((shares**2 + spare[self.cell]) / np.maximum(squares, 1.0)[self.cell])
        norm = np.sqrt(squares + (past_kw / root_kw) ** 2 + _TINY)  # This is 1 at the optimum.
        power: Array | float = 1.0
        if self._last is not None:
            rise, fall = np.log(root_kw / self._last[0]), np.log(self._last[1] / norm)
            power = np.clip(rise * fall / (fall**2 + _TINY), 1.0, 3.0)
        self._last = root_kw, norm
        first_kw = np.maximum(np.sqrt(self._sum(excess_kw**2)), self._first_guess_kw) * (norm > 1)
        next_kw = np.maximum(root_kw * norm**power, past_kw)
        self.width_kw = np.where(self.width_kw > 0, next_kw, first_kw)
        return float(self.eur_kw @ np.abs(self.width_kw - root_kw))

    def ascend(self, excess_kw: Array, step: float) -> None:
        past_kw = self._past_kw
        root_kw = np.maximum(np.sqrt(past_kw**2 + self._sum(excess_kw**2)), self.width_kw + _TINY)
        past_share = self._past_share() * (past_kw > 0) + step * past_kw / root_kw
        shares = self.shares + step * excess_kw / root_kw[self.cell]
        self.shares = shares / np.sqrt(self._sum(shares**2) + past_share**2 + _TINY)[self.cell]

    def constant_eur(self) -> float:
        return float(self.eur_kw @ (self._past_kw * (self._past_share() - 1)))

    def _past_share(self) -> Array:
        return np.sqrt(np.maximum(1 - self._sum(self.shares**2), 0.0))


class _PeakSearch(_Search):
    """The search for each cell's peak import, by bisection.

    While the storage cannot keep the import below a peak, Newton's method raises that peak.
    """

    def __init__(self, charges: PowerCharges) -> None:
        super().__init__(charges)
        # Row 0 is for the highest peak known to be too low, and row 1 for the lowest high enough.
        self._bracket_kw = np.array([self.offset_kw, self.offset_kw + np.inf])
        self._bracket_shares = np.zeros((2, len(self.cell)))
        self._sums = np.zeros(self._bracket_kw.shape)
        self._growth = 0.05  # A peak with no upper bracket rises by this share, and ever faster.

    def _peak_kw(self, excess_kw: Array) -> Array:
        peak_kw = np.zeros(len(self.eur_kw))
        np.maximum.at(peak_kw, self.cell, excess_kw)
        return peak_kw

    def cost_eur(self, excess_kw: Array) -> float:
        return float(self.eur_kw @ self._peak_kw(excess_kw))

    def update(self, excess_kw: Array, shares: Array) -> float:
        cell, peak_kw, total = self.cell, self.offset_kw, self._sum(shares)
        for side, applies in enumerate((total > 1, total <= 1)):
            np.copyto(self._bracket_kw[side], peak_kw, where=applies)
            np.copyto(self._sums[side], total, where=applies)
            np.copyto(self._bracket_shares[side], shares, where=applies[cell])
        (low_kw, high_kw), (above, below) = self._bracket_kw, self._sums
        # Power above the peak falls by about 1 kW in each step that pays nearly the whole charge.
        unmet_kw = self._sum(np.maximum(excess_kw - peak_kw[cell], 0.0))
        newton_kw = peak_kw + unmet_kw / np.maximum(self._sum(shares * (shares > 0.5)), 1.0)
        use_newton = (unmet_kw > _POWER_TOLERANCE_KW) & (newton_kw < high_kw)
        np.copyto(low_kw, newton_kw, where=use_newton)
        raised_kw = low_kw + self._growth * (low_kw + 2.0)
        self._growth = min(1.5 * self._growth, 1.0)
        middle_kw = np.where(np.isfinite(high_kw), (low_kw + high_kw) / 2, raised_kw)
        self.offset_kw = np.where(use_newton, newton_kw + 10 * _POWER_TOLERANCE_KW, middle_kw)
        # Mix the prices from both ends of the bracket so that they add up to the whole charge.
        weight = np.where(above > 1, (1 - below) / np.maximum(above - below, _TINY), 0.0)
        spare = (above <= 1) * (1 - below) / self._lengths
        too_low, enough = self._bracket_shares
        self.shares = enough + weight[cell] * (too_low - enough) + spare[cell]
        return float(self.eur_kw @ ((high_kw - low_kw).clip(max=1e30) * np.abs(total - 1)))

    def ascend(self, excess_kw: Array, step: float) -> None:
        peak_kw = np.maximum(self._peak_kw(excess_kw), _TINY)[self.cell]
        highest = (excess_kw / peak_kw) ** 4
        shares = self.shares + step * highest / (self._sum(highest) + _TINY)[self.cell]
        self.shares = shares / (self._sum(shares) + _TINY)[self.cell]


def solve_with_power_charges(
    problem: DispatchProblem, bill: SeparableBill, aim_eur: float, enough_eur: float
) -> DispatchSolution | None:
    """Return the best plan and its optimality gap, or None if dynamic programming does not apply.

    The search aims at the gap `aim_eur`, and the bound is improved until it proves `enough_eur`.
    """
    charges, netting = bill.charges, bill.netting
    if charges is None:
        steps = len(problem.price_eur_mwh)
        charges = PowerCharges(np.zeros(steps, np.int64), np.full(1, NO_THRESHOLD_KW), np.zeros(1))
    # A charge on power can make 1 kWh cost more than any price. The penalties must stay above it.
    least_eur_mwh = _PENALTY_MARGIN * charges.eur_kw.max() * 1000 / problem.outlook.hours
    problem = attrs.evolve(problem, least_penalty_eur_mwh=least_eur_mwh)
    solver, cell, past_kw = StorageDp(problem), charges.cell, charges.past_kw
    search = _PeakSearch(charges) if past_kw is None else _RootSearch(charges, past_kw)
    threshold_kw, eur_kw = charges.threshold_kw[cell], search.eur_kw[cell]
    eur_mwh, import_eur_mwh = eur_kw * (1000 / problem.outlook.hours), _import_eur_mwh(problem)
    best, best_eur, bounds_eur = None, np.inf, []
    for k in range(2 * _MAX_ROUNDS):
        start_kw, width_kw = threshold_kw + search.offset_kw[cell], search.width_kw[cell]
        found = solver.solve_with_surcharge(start_kw, eur_mwh, width_kw, search.tiers)
        if found is None:
            return None
        import_kw = -found.plan.export_kw
        paid_kw, low, high = _surcharge_at(import_kw - start_kw, width_kw, search.tiers)
        excess_kw = np.maximum(import_kw - threshold_kw, 0.0)
        cost_eur = found.cost_eur - float(eur_kw @ paid_kw) + search.cost_eur(excess_kw)
        if netting is not None:
            cancelled_kw = np.minimum(*_hourly_flows_kw(netting, import_kw))
            cost_eur -= float(netting.spread_eur_mwh @ cancelled_kw) * problem.outlook.hours / 1000
        if cost_eur < best_eur:
            best, best_eur = found.plan, cost_eur
        above_import_eur_mwh = _bus_eur_mwh(problem, found) - import_eur_mwh
        shares = above_import_eur_mwh / eur_mwh
        estimate_eur = search.update(excess_kw, np.minimum(np.maximum(shares, low), high))
        if (
            estimate_eur <= (aim_eur if k + 1 < _MAX_ROUNDS else enough_eur)
            or problem.time_left_s < 0
        ):
            break
    if netting is not None:
        solver.lower_fees(*_netting_rebates_eur_mwh(netting, import_kw, above_import_eur_mwh))
    for k in range(_MAX_ROUNDS):
        found = solver.solve_with_surcharge(
            threshold_kw, eur_mwh * search.shares, width_kw, _ONE_TIER
        )
        if found is None or best is None:
            return None
        bounds_eur.append(found.cost_eur - found.plan.gap_eur + search.constant_eur())
        is_stuck = k - np.argmax(bounds_eur) >= _PATIENCE
        if best_eur - max(bounds_eur) <= enough_eur or is_stuck or problem.time_left_s < 0:
            break
        search.ascend(np.maximum(-found.plan.export_kw - threshold_kw, 0.0), _ASCENT_STEP / (k + 1))
    assert best is not None
    best.gap_eur = max(best_eur - max(bounds_eur), 0.0)
    return solver.checked(best)


def _hourly_flows_kw(netting: Netting, import_kw: Array) -> tuple[Array, Array]:
    """Return the sums of the import and of the export over the steps of each hour."""
    imports_kw = np.asarray(np.bincount(netting.hour, np.maximum(import_kw, 0.0)), np.float64)
    return imports_kw, imports_kw - np.bincount(netting.hour, import_kw)


def _netting_rebates_eur_mwh(
    netting: Netting, import_kw: Array, above_import_eur_mwh: Array
) -> tuple[Array, Array]:
    """Return rebates on imports and on exports that are worth at least what netting saves.

    That holds for any way of splitting each hour's spread between the two. The bound is tightest if
    the smaller flow gets it. In an hour with no flow, the split keeps the price at the bus.
    """
    hour, spread_eur_mwh = netting.hour, np.maximum(netting.spread_eur_mwh, 0.0)
    net_kw = np.bincount(hour, import_kw)
    below_eur_mwh = -np.bincount(hour, above_import_eur_mwh) / np.bincount(hour)
    below_eur_mwh[net_kw > _POWER_TOLERANCE_KW] = 0.0
    below_eur_mwh[net_kw < -_POWER_TOLERANCE_KW] = np.inf
    on_imports = np.clip(below_eur_mwh, 0.0, spread_eur_mwh)
    return on_imports[hour], (spread_eur_mwh - on_imports)[hour]


def _import_eur_mwh(problem: DispatchProblem) -> Array:
    outlook = problem.outlook
    fee_eur_mwh = outlook.import_fee_eur_mwh + outlook.opex_eur_mwh.get(outlook.grid, 0.0)
    return np.where(np.isnan(problem.price_eur_mwh), 0.0, problem.price_eur_mwh) + fee_eur_mwh


def _surcharge_at(excess_kw: Array, width_kw: Array, tiers: Array) -> tuple[Array, Array, Array]:
    """Return the surcharge paid, in kW at its full price, and its slopes below and above there."""
    slopes = np.concatenate([[0.0], (tiers[:-1] + tiers[1:]) / 2, [1.0]])
    width_kw = np.maximum(width_kw, _TINY)
    below = tiers.searchsorted((excess_kw - _POWER_TOLERANCE_KW) / width_kw)
    above = tiers.searchsorted((excess_kw + _POWER_TOLERANCE_KW) / width_kw)
    start = tiers[np.maximum(below - 1, 0)]
    paid_kw = width_kw * start**2 / 2 + slopes[below] * (excess_kw - width_kw * start)
    return paid_kw, slopes[below], slopes[above]


def _bus_eur_mwh(problem: DispatchProblem, found: DpSolution) -> Array:
    """Return each step's lowest price at the bus at which the storage's power is optimal."""
    outlook, price_eur_mwh = problem.outlook, np.zeros(len(problem.price_eur_mwh))
    for number, store in outlook.reservoirs.items():
        power_kw, stored_eur_mwh = found.plan.power_kw[number], found.stored_eur_mwh
        selling_eur_mwh = stored_eur_mwh / store.discharge_efficiency + discharge_cost_eur_mwh(
            outlook, number
        )
        buying_eur_mwh = (
            stored_eur_mwh
            * store.charge_efficiency
            * (power_kw > _POWER_TOLERANCE_KW - store.charge_kw)
        )
        price_eur_mwh = np.maximum(
            np.where(power_kw > _POWER_TOLERANCE_KW, selling_eur_mwh, buying_eur_mwh), 0.0
        )
    return price_eur_mwh
