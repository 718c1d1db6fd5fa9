"""Solve a linear program (LP) with either-or constraints, using binaries only where needed.

Such a constraint is a disjunction, and its two alternatives are its sides.

The methods are tried from the cheapest to the most expensive, until the gap is small enough:

1. The LP relaxation, which ignores the disjunctions.
2. Dives, which fix each violated disjunction to one side and solve the LP again. A guide, such as
   dynamic programming, can propose the sides and raise the lower bound.
3. A plan made day by day by branch and bound, or a local search.
4. Branch and bound, with binaries for the disjunctions that were violated so far.
"""

from collections.abc import Callable

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.planning.highs import Deadline, Lp, Milp
from cosim.planning.program import OPEN, Disjunctions, GapTarget, Index, LpMatrix, Mask

VIOLATION_TOLERANCE = 1e-9  # Variables are scaled to about 1.
# In a family up to this size, one violation gives each of its disjunctions a binary.
_SMALL_FAMILY = 200
_FRACTIONAL_SHARE = 1e-4  # A smaller distance to a side may be a rounding error of the MILP.
_FEW_NODES = 100
_PATIENCE = 4  # the rounds of a dive after which whole families are fixed
_COST_TOLERANCE = 1e-7


class InfeasibleError(RunError):
    """The program has no feasible solution."""


class LazyMilp:
    """The state of one solve.

    Attributes:
        bound: A lower bound on the cost of every feasible solution.
        best: The best solution so far that meets every disjunction.
        is_cash: Which variables have a cost that is not a penalty. Gaps are shares of their cost.
    """

    def __init__(
        self, matrix: LpMatrix, gap: GapTarget, deadline: Deadline, role: str = "whole"
    ) -> None:
        self.matrix, self.gap, self.deadline = matrix, gap, deadline
        self.lp = Lp(matrix, deadline, role)
        self._is_whole = role == "whole"  # A solution of a part is not yet a plan.
        self.bound = -np.inf
        self.best: Array | None = None
        self.is_cash = np.ones(len(matrix.cost), bool)

    def relaxed(self) -> Array:
        """Return the best solution that ignores the either-or constraints."""
        if (solution := self.lp.solve()) is None:
            raise InfeasibleError("the solver found no plan; check the components' descriptions")
        self.bound = max(self.bound, self.cost(solution))
        return solution

    def add(self, cuts: LpMatrix) -> None:
        """Add constraints to the program. The next solve starts from the last simplex basis."""
        self.matrix, self.best = self.matrix.above(cuts), None
        self.lp.add(cuts)
        self.lp.bound(self.matrix.lower, self.matrix.upper)  # A dive may have narrowed them.

    def clipped(self, solution: Array) -> Array:
        return np.minimum(np.maximum(solution, self.matrix.lower), self.matrix.upper)

    def cost(self, solution: Array) -> float:
        return float((self.matrix.cost * solution).sum())

    def is_within(self, share_of_turnover: float = 0.0) -> bool:
        """Return whether the best solution is close enough to the lower bound.

        The allowed gap is the target plus this share of the turnover, which is all that is bought
        and sold.
        """
        if self.best is None:
            return False
        return self.cost(self.best) - self.bound <= self._allowed(self.best, share_of_turnover)

    def adds_penalties(self, solution: Array, other: Array) -> bool:
        """Return whether `solution` has clearly higher penalties than `other`."""
        penalties = self.matrix.cost * ~self.is_cash
        return bool(penalties @ (solution - other) > self._allowed(other))

    def decided(
        self,
        choices: Disjunctions,
        relaxed: Array,
        guide: Callable[[Array], None] | None = None,
        day_by_day: Callable[[], Array | None] | None = None,
    ) -> Array:
        """Return the best solution that meets every disjunction, given the `relaxed` solution.

        `guide` may call `dive` and raise `bound`. `day_by_day` returns a feasible solution or None.
        """
        met, self.best = violated(choices, relaxed), None
        if not met.any():
            return relaxed
        if guide is not None:
            guide(relaxed)
        if not self._is_enough(relaxed):
            met = self._round(choices, relaxed, met)
        if day_by_day is not None and not self._is_enough(relaxed):
            if (solution := day_by_day()) is not None:
                if not violated(choices, solution).any():
                    self._keep_if_better(solution)
                self._round(choices, solution, _same_family(choices, met))
            if self.best is not None and not self.gap.branches:
                return self.best
        if self.best is not None and (
            self._is_enough(relaxed) or self._is_enough_after_local_search(choices, met)
        ):
            return self.best
        return self._branch_until_feasible(choices, relaxed, met)

    def dive(self, choices: Disjunctions, solution: Array, sides: Index) -> Array | None:
        """Return a feasible solution with these sides, if one is found. The best one is kept."""
        found, _ = self._dived(choices, solution, np.zeros(len(sides), bool), sides)
        self._keep_if_better(found)
        return found

    def with_same_sides(self, choices: Disjunctions, solution: Array) -> Array | None:
        """Solve again with this solution's either-or decisions, where it meets only one side."""
        return self._dived(
            choices, solution, choices.excess(solution).max(axis=0) > VIOLATION_TOLERANCE
        )[0]

    def _round(self, choices: Disjunctions, solution: Array, fix: Mask) -> Mask:
        """Dive from these disjunctions, and return all that the dive had to fix."""
        found, met = self._dived(choices, solution, fix)
        self._keep_if_better(found)
        return met

    def _keep_if_better(self, solution: Array | None) -> None:
        if solution is not None and (
            self.best is None or self.cost(solution) < self.cost(self.best)
        ):
            self.best = solution
            self.deadline.has_plan |= self._is_whole

    def _is_enough(self, relaxed: Array) -> bool:
        """Return whether the best solution needs no branching."""
        if self.best is None:
            return False
        if self.adds_penalties(self.best, relaxed):
            return self.is_within()
        return self.is_within(self.gap.without_branching)

    def _allowed(self, solution: Array, share_of_turnover: float = 0.0) -> float:
        """Return by how much a solution like this one may exceed the bound."""
        cash = (self.matrix.cost * solution)[self.is_cash]
        of_turnover = (self.gap.of_turnover + share_of_turnover) * np.abs(cash).sum()
        return float(self.gap.of_optimum * abs(cash.sum()) + of_turnover + _COST_TOLERANCE)

    def _dived(
        self, choices: Disjunctions, solution: Array, fix: Mask, sides: Index | None = None
    ) -> tuple[Array | None, Mask]:
        """Fix disjunctions to their nearer side and solve again, until none is violated.

        The dive starts with `sides`, and with the disjunctions in `fix` rounded. It also returns
        all disjunctions that it found violated.
        """
        sides, met = np.full(len(fix), OPEN) if sides is None else sides, fix.copy()
        rounds = 0
        while True:
            share, found, rounds = _distance(choices, solution), None, rounds + 1
            if self.gap.without_branching and rounds % _PATIENCE == 0:
                # A violation often only moves to the next step. That ends if the machine is
                # switched on, and if all other steps keep their sides.
                whole = _same_family(choices, fix) & (sides == OPEN)
                trial = np.where(whole, share.argmin(axis=0), sides)
                trial[fix & choices.is_on_off] = 1
                found = self._with_sides(choices, trial)
            if found is None or self.adds_penalties(found, solution):
                trial = np.where(self._clearest(choices, share, fix), share.argmin(axis=0), sides)
                found = self._with_sides(choices, trial)
            if found is None:
                return None, met
            solution, sides, fix = found, trial, violated(choices, found)
            met |= fix
            if not fix.any():
                return solution, met

    def _clearest(self, choices: Disjunctions, share: Array, fix: Mask) -> Mask:
        """Return the disjunctions to fix first, because they often decide the others in `fix`."""
        ambiguity = np.maximum(share.min(axis=0), 0.0)
        # On/off decisions come first, because they decide in which direction power must flow.
        is_on_off = choices.is_on_off
        is_fractional = fix & (ambiguity > _FRACTIONAL_SHARE)
        if (is_fractional & is_on_off).any():
            fix = fix & (is_on_off | ~is_fractional)
        are_many = np.count_nonzero(ambiguity[fix] > VIOLATION_TOLERANCE) > _SMALL_FAMILY
        if are_many and not self.deadline.is_near:
            return np.asarray(fix & (ambiguity <= np.quantile(ambiguity[fix], 0.25)))
        return fix

    def _branch_until_feasible(self, choices: Disjunctions, relaxed: Array, met: Mask) -> Array:
        """Branch on the disjunctions in `met`, and again with each one that is then violated."""
        binary, solution = np.zeros(len(met), bool), relaxed
        small = np.bincount(choices.family) <= _SMALL_FAMILY
        while (met & ~binary).any():
            binary |= met | (_same_family(choices, met) & small[choices.family])
            solution = self._branch(choices, np.flatnonzero(binary), self._allowed(solution))
            if not (broken := violated(choices, solution)).any():
                # A binary may be off by 1e-6. Fixing its side gives exact values.
                self.best = solution
                exact, _ = self._dived(choices, solution, binary)
                return solution if exact is None else exact
            met = self._round(choices, solution, binary | broken)
            if self._is_enough(relaxed):
                break
        return solution if self.best is None else self.best

    def _is_enough_after_local_search(self, choices: Disjunctions, met: Mask) -> bool:
        """Reverse each of these decisions once, and return whether the gap is then acceptable."""
        if self.best is None or not self.gap.after_local_search:
            return False
        sides = np.where(met, _distance(choices, self.best).argmin(axis=0), OPEN)
        for disjunction in np.flatnonzero(met):
            trial = sides.copy()
            trial[disjunction] = 1 - trial[disjunction]
            found = self._with_sides(choices, trial)
            while found is not None and self.cost(found) < self.cost(self.best) - _COST_TOLERANCE:
                if (broken := violated(choices, found)).any():
                    trial[broken] = _distance(choices, found).argmin(axis=0)[broken]
                    found = self._with_sides(choices, trial)
                else:
                    self.best, sides = found, trial
        cost = self.cost(self.best)
        return cost - self.bound <= self.gap.after_local_search * abs(cost)

    def _with_sides(self, choices: Disjunctions, sides: Index) -> Array | None:
        """Return the best solution with these either-or decisions fixed, or None if infeasible."""
        lower, upper = choices.narrowed(sides, self.matrix.lower, self.matrix.upper)
        if (lower > upper).any():
            return None
        self.lp.bound(lower, upper)
        found = self.lp.solve()
        return None if found is None else np.minimum(np.maximum(found, lower), upper)

    def _branch(self, choices: Disjunctions, which: Index, allowed: float) -> Array:
        """Return the best solution that branch and bound finds with binaries for `which`."""
        start = self.best
        if start is not None:
            start = np.concatenate([start, choices.excess(start)[0, which] > VIOLATION_TOLERANCE])
        matrix = self.matrix.joined(_binaries(self.matrix, choices, which))
        milp, enough = Milp(matrix, len(which), self.deadline, start), self.gap.after_few_nodes
        # A limit on nodes, unlike one on seconds, gives the same plan on every machine. Nearly all
        # of the gap that remains is in the bound, not in the plan.
        solution = milp.solve(allowed, nodes=None if enough is None else _FEW_NODES)
        if enough is not None and (milp.open_gap > enough or milp.open_gap == np.inf):
            solution = milp.solve(allowed, min(enough, 1e9))
        if solution is None:
            raise InfeasibleError(
                "the solver found no plan that meets the minimum loads of the machines"
            )
        self.bound = max(self.bound, milp.least_cost)
        return solution[: len(self.matrix.cost)]


def violated(choices: Disjunctions, solution: Array) -> Mask:
    """Return which disjunctions a solution meets on neither side."""
    return np.asarray(choices.excess(solution).min(axis=0) > VIOLATION_TOLERANCE)


def _distance(choices: Disjunctions, solution: Array) -> Array:
    """Return the weighted relative distance to each side, as [side, disjunction]."""
    share = choices.excess(solution) / np.maximum(choices.reach - choices.bounds, 1e-12)
    weights = np.array([choices.rounding_threshold, 1 - choices.rounding_threshold])
    return np.asarray(share * 0.5 / weights)


def _same_family(choices: Disjunctions, marks: Mask) -> Mask:
    """Return all disjunctions in the families of the marked ones."""
    return (np.bincount(choices.family, marks) > 0)[choices.family]


def _binaries(matrix: LpMatrix, choices: Disjunctions, which: Index) -> LpMatrix:
    """Return a binary variable and two big-M constraints for each of these disjunctions.

    The binary variable selects the side that must hold.
    """
    width, height, count = len(matrix.cost), len(matrix.row_lower), len(which)
    bounds, reach = choices.bounds[:, which], choices.reach[:, which]
    rows, binaries = height + np.arange(2 * count), np.tile(width + np.arange(count), 2)
    spans = np.maximum(reach - bounds, 0.0)
    return LpMatrix(
        np.zeros(count),
        np.zeros(count),
        np.ones(count),
        np.full(2 * count, -np.inf),
        np.concatenate([bounds[0], bounds[1] + spans[1]]),
        np.tile(rows, 2),
        np.concatenate([choices.columns[:, which].ravel(), binaries]),
        np.concatenate([choices.signs[:, which].ravel(), -spans[0], spans[1]]),
    )
