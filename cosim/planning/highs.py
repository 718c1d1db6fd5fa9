"""Solves a program with HiGHS: the LP first, and binaries only where its answer needs them."""

import threading
import time
from typing import Any, Protocol

import highspy
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.planning.program import Choices, Gap, Index, Matrix

_BROKEN = 1e-9  # of the unit
_SMALL_ROWS = 2000  # below this, presolving takes longer than solving
_WHOLE_FAMILY = 200  # up to this many, one broken condition makes binaries of all that are alike
_FEW_NODES = 100
_STATUS = highspy.HighsModelStatus
_local = threading.local()


class Authors(Protocol):
    """Those who added rows to a program, and may add more when they see a solution."""

    def review(self, solution: Array) -> Matrix: ...

    def impossible(self, at_fault: Any) -> RunError: ...


class _NoPlanError(RunError):
    pass


def minimise(
    matrix: Matrix,
    choices: Choices | None,
    unit: float,
    gap: Gap,
    time_limit_s: float,
    authors: Authors,
    own_rows: int,
) -> tuple[Array, float]:
    """The best values, and how much less the optimum may cost.

    `unit` is the size of a large variable, by which all are scaled. The rows after the first
    `own_rows` are the authors'.
    """
    solver = _Solver(matrix.scaled(unit), gap, time_limit_s)
    if choices is not None:
        choices = choices._replace(bounds=choices.bounds / unit, reach=choices.reach / unit)

    def accepted(solution: Array) -> bool:
        cuts = authors.review(solver.clipped(solution) * unit)
        solver.add(cuts.scaled(unit))
        return not cuts.row_lower.size

    try:
        while True:
            # Cuts are cheapest to find on the LP, so conditions wait until it needs no more.
            if not accepted(relaxed := solver.relaxed()):
                continue
            solution = relaxed if choices is None else solver.decided(choices, relaxed)
            if solution is relaxed or accepted(solution):
                break
    except _NoPlanError:
        if len(solver.matrix.row_lower) == own_rows:
            raise
        at_fault = _conflict(solver.matrix, choices, own_rows, time_limit_s)
        raise authors.impossible(at_fault) from None
    solution = solver.clipped(solution)
    return solution * unit, max(solver.cost(solution) - solver.bound, 0.0) * unit


def _conflict(matrix: Matrix, choices: Choices | None, own_rows: int, time_limit_s: float) -> Any:
    """Which of the authors' rows cannot hold together: those that give way, or press on them."""
    width, count = len(matrix.cost), len(matrix.row_lower) - own_rows
    rows, slacks = np.tile(own_rows + np.arange(count), 2), width + np.arange(2 * count)
    ones, none = np.ones(2 * count), np.zeros(0)
    signs = np.repeat([1.0, -1.0], count)
    giving = Matrix(ones, 0 * ones, np.inf * ones, none, none, rows, slacks, signs)
    solver = _Solver(matrix._replace(cost=np.zeros(width)).joined(giving), Gap(0.5), time_limit_s)
    solution = solver.relaxed()
    pressing = np.abs(solver.duals()[own_rows:]) > 1e-7
    if solver.cost(solution) <= _BROKEN and choices is not None:
        solution, pressing = solver.decided(choices, solution), np.zeros(count, bool)
    slack = solution[width:].reshape(2, count).sum(axis=0)
    return pressing | (slack >= min(slack.max(), 1e-7))


class _Solver:
    def __init__(self, matrix: Matrix, gap: Gap, time_limit_s: float) -> None:
        self.matrix, self._gap, self._limit_s = matrix, gap, time_limit_s
        self._deadline_s = time.monotonic() + time_limit_s
        self.bound = -np.inf  # no solution costs less
        self._lp = _loaded("lp", matrix, 0)
        self._lp.setOptionValue("presolve", "off" if len(matrix.row_lower) < _SMALL_ROWS else "on")

    def relaxed(self) -> Array:
        solution = self._run(self._lp)
        if solution is None:
            raise _NoPlanError("the solver found no plan; check the components' descriptions")
        self.bound = self.cost(solution)
        return solution

    def add(self, cuts: Matrix) -> None:
        """More rows, whose entries are in order. The LP keeps its basis."""
        if not (count := len(cuts.row_lower)):
            return
        self.matrix = matrix = self.matrix.above(cuts)
        starts = np.searchsorted(cuts.rows, np.arange(count)).astype(np.int32)
        entries = (len(cuts.values), starts, cuts.columns.astype(np.int32), cuts.values)
        self._lp.addRows(count, cuts.row_lower, cuts.row_upper, *entries)
        self._bound_to(matrix.lower, matrix.upper)  # A dive may have narrowed them.

    def duals(self) -> Array:
        return np.array(self._lp.getSolution().row_dual)

    def clipped(self, solution: Array) -> Array:
        return np.minimum(np.maximum(solution, self.matrix.lower), self.matrix.upper)

    def _bound_to(self, lower: Array, upper: Array) -> None:
        self._lp.changeColsBounds(len(lower), np.arange(len(lower), dtype=np.int32), lower, upper)

    def decided(self, choices: Choices, solution: Array) -> Array:
        """The best solution that meets every condition, from the best that ignores them."""
        if not choices.family.size:
            return solution
        binary = np.zeros(len(choices.family), bool)
        best: Array | None = None
        while (broken := choices.excess(solution).min(axis=0) > _BROKEN).any():
            dived, met = self._dive(choices, solution, binary | broken)
            if dived is not None and (best is None or self.cost(dived) < self.cost(best)):
                best = dived
            allowed = self._allowed(solution)
            if best is not None and self.cost(best) - self.bound <= allowed:
                return best
            if not (met & ~binary).any():  # Only the MILP's own rounding is left.
                return solution if best is None else best
            binary |= met
            few = np.bincount(choices.family) <= _WHOLE_FAMILY
            binary |= (few & (np.bincount(choices.family, binary) > 0))[choices.family]
            solution = self._branch(choices, np.flatnonzero(binary), best, allowed)
        if binary.any():  # A binary may be off by 1e-6; fixing the sides gives exact values.
            dived, _ = self._dive(choices, solution, binary)
            return solution if dived is None else dived
        return solution

    def cost(self, solution: Array) -> float:
        return float((self.matrix.cost * solution).sum())

    def _allowed(self, solution: Array) -> float:
        """How far above the bound a solution may cost."""
        turnover = float(np.abs(self.matrix.cost * solution).sum())
        gap = self._gap
        return gap.of_optimum * abs(self.cost(solution)) + gap.of_turnover * turnover + 1e-7

    def _dive(self, choices: Choices, solution: Array, fix: Any) -> tuple[Array | None, Any]:
        """Hold conditions to their nearer side, and solve again, until none is broken.

        Of many broken ones the clearest go first, since they often settle the others.
        """
        lower, upper = self.matrix.lower.copy(), self.matrix.upper.copy()
        met = fix.copy()
        while fix.any():
            share = choices.excess(solution) / np.maximum(choices.reach - choices.bounds, 1e-12)
            share *= 0.5 / np.array([choices.doubtful, 1 - choices.doubtful])
            doubt = np.where(fix, np.maximum(share.min(axis=0), 0.0), np.inf)
            if np.count_nonzero(doubt[fix]) > _WHOLE_FAMILY:
                fix = doubt <= np.quantile(doubt[fix], 0.25)
            place = (share.argmin(axis=0)[fix], np.flatnonzero(fix))
            columns, signs, bounds = (
                choices.columns[place],
                choices.signs[place],
                choices.bounds[place],
            )
            np.minimum.at(upper, columns[signs > 0], bounds[signs > 0])
            np.maximum.at(lower, columns[signs < 0], -bounds[signs < 0])
            if (lower > upper).any():
                return None, met
            self._bound_to(lower, upper)
            if (found := self._run(self._lp)) is None:
                return None, met
            solution = np.minimum(np.maximum(found, lower), upper)
            fix = choices.excess(solution).min(axis=0) > _BROKEN
            met |= fix
        return solution, met

    def _branch(self, choices: Choices, which: Index, start: Array | None, allowed: float) -> Array:
        """The MILP in which these conditions have a binary each: 0 for side 0, 1 for side 1."""
        matrix, count = self.matrix, len(which)
        width, height = len(matrix.cost), len(matrix.row_lower)
        bounds, reach = choices.bounds[:, which], choices.reach[:, which]
        rows, binaries = height + np.arange(2 * count), np.tile(width + np.arange(count), 2)
        spans = np.maximum(reach - bounds, 0.0)
        added = Matrix(
            np.zeros(count),
            np.zeros(count),
            np.ones(count),
            np.full(2 * count, -np.inf),
            np.concatenate([bounds[0], bounds[1] + spans[1]]),
            np.tile(rows, 2),
            np.concatenate([choices.columns[:, which].ravel(), binaries]),
            np.concatenate([choices.signs[:, which].ravel(), -spans[0], spans[1]]),
        )
        milp = _loaded("milp", matrix.joined(added), count)
        milp.setOptionValue("mip_abs_gap", allowed)
        if start is not None:
            values = np.concatenate([start, choices.excess(start)[0, which] > _BROKEN])
            milp.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
        # Counting nodes, not seconds, gives the same plan on any machine. What they leave of the
        # gap is nearly all in the proof, not in the plan.
        settle = self._gap.settle
        milp.setOptionValue("mip_rel_gap", 0.0)
        milp.setOptionValue("mip_max_nodes", highspy.kHighsIInf if settle is None else _FEW_NODES)
        solution = self._run(milp)
        if milp.getModelStatus() == _STATUS.kSolutionLimit and milp.getInfo().mip_gap > settle:
            milp.setOptionValue("mip_rel_gap", settle)
            milp.setOptionValue("mip_max_nodes", highspy.kHighsIInf)
            solution = self._run(milp)
        if solution is None:
            raise _NoPlanError("the solver found no plan that meets the machines' minimum levels")
        self.bound = max(self.bound, milp.getInfo().mip_dual_bound)
        return solution[:width]

    def _run(self, highs: Any) -> Array | None:
        left_s = max(self._deadline_s - time.monotonic(), 0.0)
        # An LP's limit counts all the time that its object has run, and a MILP's does not.
        highs.setOptionValue(
            "time_limit", left_s + (highs.getRunTime() if highs is self._lp else 0)
        )
        highs.run()
        status = highs.getModelStatus()
        if status in (_STATUS.kOptimal, _STATUS.kSolutionLimit):
            return np.array(highs.getSolution().col_value)
        if status == _STATUS.kInfeasible:
            return None
        if status == _STATUS.kUnbounded:
            raise RunError(
                "the plan could earn without limit; "
                "give a limit to what is bought and sold again, or to an added variable"
            )
        if status == _STATUS.kTimeLimit:
            gap = highs.getInfo().mip_gap
            reached = f", at a gap of {gap:.2g}" if highs is not self._lp and gap < np.inf else ""
            raise RunError(
                f"the solver ran out of time after {self._limit_s:g} s{reached}; "
                "raise the controller's gap or time_limit_s, or plan over fewer steps"
            )
        raise RunError(f"the solver stopped with '{highs.modelStatusToString(status)}'")


def _loaded(role: str, matrix: Matrix, binaries: int) -> Any:
    """This thread's solver for a role, holding the matrix. Every solve starts cold, so a plan never
    depends on the plans before it."""
    if not hasattr(_local, role):
        setattr(_local, role, highspy.Highs())  # type: ignore[no-untyped-call]
        for option, value in _OPTIONS.items():
            getattr(_local, role).setOptionValue(option, value)
    highs, width = getattr(_local, role), len(matrix.cost)
    matrix = matrix.merged()
    starts = np.searchsorted(matrix.rows, np.arange(len(matrix.row_lower))).astype(np.int32)
    integer = (np.arange(width) >= width - binaries).astype(np.int32)
    sizes = (width, len(matrix.row_lower), len(matrix.values))
    entries = (starts, matrix.columns.astype(np.int32), matrix.values)
    row_wise, least = int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize)
    status = highs.passModel(*sizes, row_wise, least, 0.0, *matrix[:5], *entries, integer)
    if status == highspy.HighsStatus.kError:
        raise RunError("the solver refused the model; a description holds a NaN or a huge number")
    return highs


_OPTIONS = {
    "output_flag": False,
    # These searches cost more than they find in programs that start from a good solution.
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_detect_symmetry": False,
    "mip_allow_restart": False,
}
