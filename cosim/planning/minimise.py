"""Solve an optimisation program in three stages.

The linear program (LP) comes first. Plug-ins and bills then add cuts, which are constraints that
the last solution violates. The either-or constraints (disjunctions) are decided last.
"""

from typing import NamedTuple, Protocol

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.planning.dp_guide import DpGuide
from cosim.planning.highs import Deadline, TimeLimitError
from cosim.planning.lazy_milp import VIOLATION_TOLERANCE, InfeasibleError, LazyMilp, violated
from cosim.planning.program import Disjunctions, GapTarget, LpMatrix, Mask, VariableSteps
from cosim.planning.structure import ProgramStructure
from cosim.planning.time_decomposition import TimeDecomposition
from cosim.planning.warm_start import warm_start

_CUT_TOLERANCE = 1.5e-7  # HiGHS does not move for a cut that is violated by less.
_WARM_START_STEPS = 1000  # From this length on, an LP is faster with a warm start.


class CutSource(Protocol):
    """The plug-ins that added rows to a program, and may add more when they see a solution."""

    def review(self, solution: Array) -> LpMatrix: ...

    def impossible(self, is_conflicting: Mask) -> RunError: ...


class Methods(NamedTuple):
    """The methods that the solver may use besides linear programming and branch and bound.

    Attributes:
        timing: The time step of each variable, which the next two methods need.
        decompose: Whether to solve the program a few days at a time.
        structure: The program's buses and storages, if dynamic programming may guide the search.
        is_slack: The variables whose cost is a penalty, and so must not count in the gap.
    """

    timing: VariableSteps | None = None
    decompose: bool = False
    structure: ProgramStructure | None = None
    is_slack: Mask | None = None


def minimise(
    matrix: LpMatrix,
    choices: Disjunctions | None,
    unit: float,
    gap: GapTarget,
    time_limit_s: float,
    authors: CutSource,
    own_rows: int,
    methods: Methods | None = None,
) -> tuple[Array, float]:
    """Return the best values found, and by how much the optimum may cost less.

    Args:
        matrix: The program. The rows after the first `own_rows` belong to `authors`.
        choices: Its disjunctions, or None to ignore them.
        unit: The size of a large variable. All variables are scaled by it.
        gap: The gap at which to stop.
        time_limit_s: After this time, the best feasible solution so far is returned.
        authors: The source of further rows.
        own_rows: The number of rows that the model itself added.
        methods: The optional methods.

    Raises:
        TimeLimitError: If there is no feasible solution even long after the time limit.
    """
    deadline = Deadline(time_limit_s)
    search, methods = LazyMilp(matrix.scaled(unit), gap, deadline), methods or Methods()
    if choices is not None:
        choices = choices._replace(bounds=choices.bounds / unit, reach=choices.reach / unit)
    if methods.is_slack is not None:
        search.is_cash = ~methods.is_slack
    if methods.decompose and methods.timing and methods.timing.step.max() >= _WARM_START_STEPS:
        warm_start(search, methods.timing)

    def accepted(solution: Array) -> bool:
        solution = search.clipped(solution)
        cuts = authors.review(solution * unit).scaled(unit)
        if not cuts.row_lower.size:
            return True
        search.add(cuts)
        return _holds(cuts, solution)

    latest = None  # the last solution that met the disjunctions, but not yet all cuts
    try:
        while True:
            # Cuts are cheapest to find on the LP, so the disjunctions wait until it needs no more.
            solution = search.relaxed()
            is_feasible = choices is None or not violated(choices, solution).any()
            if is_feasible:
                latest, deadline.has_plan = solution, True
            if not accepted(solution):
                continue
            if choices is None or is_feasible:
                break
            solution = latest = _decided(search, choices, solution, methods, unit)
            while not (is_final := accepted(solution)) and search.gap.without_branching:
                # The either-or decisions are slow to find, so they are kept while the cuts
                # converge.
                if (refined := search.with_same_sides(choices, solution)) is None:
                    break
                solution = latest = refined
            if is_final:
                break
    except TimeLimitError:
        if (found := latest if search.best is None else search.best) is None:
            raise
        solution = found
        # The plug-ins learn which solution is final.
        authors.review(search.clipped(solution) * unit)
    except InfeasibleError:
        if len(search.matrix.row_lower) == own_rows:
            raise
        raise authors.impossible(_conflict(search.matrix, choices, own_rows, deadline)) from None
    solution = search.clipped(solution)
    return solution * unit, _cash_gap(search, solution) * unit


def _holds(rows: LpMatrix, solution: Array) -> bool:
    sums = np.bincount(rows.rows, rows.values * solution[rows.columns], len(rows.row_lower))
    return bool(np.max([rows.row_lower - sums, sums - rows.row_upper]) <= _CUT_TOLERANCE)


def _decided(
    search: LazyMilp, choices: Disjunctions, relaxed: Array, methods: Methods, unit: float
) -> Array:
    guide, timing, duals = None, methods.timing, search.lp.duals()
    if timing is not None and methods.structure is not None:
        guide = DpGuide(search, choices, methods.structure, timing.step, unit).improve
    if timing is None or not methods.decompose:
        return search.decided(choices, relaxed, guide)

    def day_by_day() -> Array | None:
        return TimeDecomposition(search.matrix, timing).decided(choices, duals, search.deadline)

    return search.decided(choices, relaxed, guide, day_by_day)


def _cash_gap(search: LazyMilp, solution: Array) -> float:
    """Return the most cash that could be gained without changing any penalised shortfall.

    A relaxation can often serve load that no feasible plan can. Its bound then includes a saving in
    penalties, which is not cash. The LP with the slacks held at their values has no such saving.
    """
    gap, matrix = max(search.cost(solution) - search.bound, 0.0), search.matrix
    cash = matrix.cost * solution * search.is_cash
    if search.cost(solution) - cash.sum() > VIOLATION_TOLERANCE and gap > 1e-6 * np.abs(cash).sum():
        lower, upper = (np.where(search.is_cash, b, solution) for b in (matrix.lower, matrix.upper))
        search.lp.bound(lower, upper)
        search.lp.deadline = Deadline(np.inf)  # This short solve is needed also at the time limit.
        if (relaxed := search.lp.solve()) is not None:
            gap = min(gap, max(search.cost(solution) - search.cost(relaxed), 0.0))
    return gap


def _conflict(
    matrix: LpMatrix, choices: Disjunctions | None, own_rows: int, deadline: Deadline
) -> Mask:
    """Return the plug-ins' constraints that conflict: those violated or with a shadow price."""
    width, count = len(matrix.cost), len(matrix.row_lower) - own_rows
    rows, slacks = np.tile(own_rows + np.arange(count), 2), width + np.arange(2 * count)
    ones, none = np.ones(2 * count), np.zeros(0)
    signs = np.repeat([1.0, -1.0], count)
    elastic = LpMatrix(ones, 0 * ones, np.inf * ones, none, none, rows, slacks, signs)
    matrix = matrix._replace(cost=np.zeros(width)).joined(elastic)
    search = LazyMilp(matrix, GapTarget(0.5), deadline)
    solution = search.relaxed()
    binding = np.abs(search.lp.duals()[own_rows:]) > 1e-7
    if search.cost(solution) <= VIOLATION_TOLERANCE and choices is not None:
        solution, binding = search.decided(choices, solution), np.zeros(count, bool)
    slack = solution[width:].reshape(2, count).sum(axis=0)
    return np.asarray(binding | (slack >= min(slack.max(), 1e-7)))
