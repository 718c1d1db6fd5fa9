"""A linear program that is built from whole arrays, with disjunctions ("A or B") on its bounds."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array

Index = NDArray[np.int64]
Mask = NDArray[np.bool_]
OPEN = -1  # in place of the side of a disjunction that has not been decided
Term = tuple[Index, Any]  # variables, with one coefficient for all or one for each


class LpMatrix(NamedTuple):
    """A linear program: minimise `cost @ x`, with `x` and the rows `A @ x` within their bounds."""

    cost: Array
    lower: Array
    upper: Array
    row_lower: Array
    row_upper: Array
    rows: Index  # `rows`, `columns` and `values` list the non-zero entries of A.
    columns: Index
    values: Array

    @classmethod
    def of_rows(
        cls, lower: Array, upper: Array, rows: Index, columns: Index, values: Array
    ) -> "LpMatrix":
        """Return a matrix with rows only. They refer to the variables of another matrix."""
        none = np.zeros(0)
        return cls(none, none, none, lower, upper, rows, columns, values)

    @classmethod
    def empty(cls) -> "LpMatrix":
        none, nowhere = np.zeros(0), np.zeros(0, np.int64)
        return cls.of_rows(none, none, nowhere, nowhere, none)

    def above(self, other: "LpMatrix") -> "LpMatrix":
        """Return this matrix with the rows of `other`, which are numbered from 0, appended."""
        if not other.row_lower.size:
            return self
        return self.joined(other._replace(rows=other.rows + len(self.row_lower)))

    def merged(self) -> "LpMatrix":
        """Return the matrix with its entries sorted by row, and duplicate entries added up."""
        if not self.values.size:
            return self
        width = int(self.columns.max()) + 1
        places, values = self.rows * width + self.columns, self.values
        if (places[1:] <= places[:-1]).any():
            order = np.argsort(places, kind="stable")
            places, values = places[order], values[order]
            if (again := places[1:] == places[:-1]).any():
                firsts = np.flatnonzero(np.append(True, ~again))
                places, values = places[firsts], np.add.reduceat(values, firsts)
        kept = values != 0
        return LpMatrix._make((*self[:5], *np.divmod(places[kept], width), values[kept]))

    def scaled(self, unit: float) -> "LpMatrix":
        """Return the same program for variables that are measured in multiples of `unit`."""
        bounds = (self.lower, self.upper, self.row_lower, self.row_upper)
        return LpMatrix._make((self.cost, *(bound / unit for bound in bounds), *self[5:]))

    def joined(self, other: "LpMatrix") -> "LpMatrix":
        """Return this matrix with the variables and rows of `other` appended, not renumbered."""
        return LpMatrix._make(map(np.concatenate, zip(self, other, strict=True)))


class Disjunctions(NamedTuple):
    """Conditions of the form "side 0 or side 1", where each side is `sign * x <= bound`.

    Attributes:
        columns: The variable x, as [side, disjunction].
        signs: +1 for an upper bound and -1 for a lower bound, as [side, disjunction].
        bounds: The bound, as [side, disjunction].
        reach: The highest value that `sign * x` can take (the "big M"), as [side, disjunction].
        family: For each disjunction, the number of the `add_disjunction` call that made it.
        rounding_threshold: The share of the way from side 0 to side 1 above which a relaxed
            solution is rounded to side 1.
    """

    columns: Index
    signs: Array
    bounds: Array
    reach: Array
    family: Index
    rounding_threshold: Array

    @property
    def is_on_off(self) -> Mask:
        """For each disjunction, whether both sides bound one variable, as for a minimum load."""
        return np.asarray(self.columns[0] == self.columns[1])

    def excess(self, solution: Array) -> Array:
        """Return by how much a solution violates each side, as [side, disjunction]."""
        return np.asarray(self.signs * solution[self.columns] - self.bounds)

    def narrowed(self, sides: Index, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Return the variables' bounds under these either-or decisions. OPEN is undecided."""
        lower, upper, which = lower.copy(), upper.copy(), np.flatnonzero(sides != OPEN)
        place = (sides[which], which)
        columns, signs, bounds = self.columns[place], self.signs[place], self.bounds[place]
        np.minimum.at(upper, columns[signs > 0], bounds[signs > 0])
        np.maximum.at(lower, columns[signs < 0], -bounds[signs < 0])
        return lower, upper

    def some(self, which: Any) -> "Disjunctions":
        """Return the disjunctions selected by an index, a mask or a slice."""
        return Disjunctions._make(values[..., which] for values in self)


class GapTarget(NamedTuple):
    """The optimality gap at which the solver may stop. The turnover is all that is bought and sold.

    Attributes:
        of_optimum: The gap to aim for, as a share of the objective.
        of_turnover: An addition to that gap, as a share of the turnover.
        without_branching: The share of the turnover that is enough for a plan from a dive, unless
            that plan has penalties that the relaxation avoids.
        dp_rounds: How often dynamic programming may propose the either-or decisions.
        after_local_search: The share of the objective that is enough after a local search. With 0
            there is no local search.
        after_few_nodes: The share of the objective that is enough after a short branch and bound.
        branches: Whether to go on with branch and bound after a plan has been made day by day.
    """

    of_optimum: float = 0.0
    of_turnover: float = 0.0
    without_branching: float = 0.0
    dp_rounds: int = 8
    after_local_search: float = 0.0
    after_few_nodes: float | None = None
    branches: bool = True


class VariableSteps(NamedTuple):
    """The time step of each variable. A wrong step slows the solver but breaks no constraint."""

    step: Index  # -1 if it is not known
    hours: float  # the length of one step


class Alternative(NamedTuple):
    """One side of a family of disjunctions: `sign * x <= bound`, where `sign * x <= reach`."""

    columns: Index
    sign: float
    bound: Any
    reach: Any


def is_zero(columns: Index, most: Any) -> Alternative:
    """Return the alternative that these variables are zero. `most` is their upper bound."""
    return Alternative(columns, 1.0, 0.0, most)


def at_least(columns: Index, least: Any) -> Alternative:
    """Return the alternative that these non-negative variables are at least `least`."""
    return Alternative(columns, -1.0, -least, 0.0)


class Program:
    """A linear program under construction.

    Costs are in EUR/MWh and variables in kW, so the objective is in EUR times 1000 / h.
    """

    def __init__(self) -> None:
        self._variables: list[tuple[int, Any, Any]] = []
        self._rows: list[tuple[int, Any, Any]] = []
        self._entries: list[tuple[Index, Index, Any]] = []
        self._costs: list[Term] = []
        self._penalties: list[Term] = []
        self.severity = 1.0  # multiplies every penalty
        self._choices: list[tuple[Alternative, Alternative, float]] = []
        self._width = self._height = 0

    def variables(
        self, count: int, upper: Any = np.inf, lower: Any = 0.0, cost: Any = None
    ) -> Index:
        """Add `count` variables, and return their columns."""
        columns = np.arange(self._width, self._width + count)
        self._width += count
        self._variables.append((count, lower, upper))
        if cost is not None:
            self._costs.append((columns, cost))
        return columns

    def slacks(self, count: int, penalty: Any, upper: Any = np.inf) -> Index:
        """Add slack variables. Their penalty is not cash, and must exceed any earnings."""
        columns = self.variables(count, upper)
        self._penalties.append((columns, penalty))
        return columns

    def rows(self, count: int, terms: Iterable[Term], lower: Any, upper: Any) -> Index:
        """Add `count` constraints, and return their rows. Each term has one variable per row."""
        rows = np.arange(self._height, self._height + count)
        self._height += count
        self._rows.append((count, lower, upper))
        self._entries += [(rows, columns, value) for columns, value in terms]
        return rows

    def at_most(self, terms: list[Term], upper: Any) -> None:
        self.rows(len(terms[0][0]), terms, -np.inf, upper)

    def equal(self, terms: list[Term], value: Any) -> Index:
        return self.rows(len(terms[0][0]), terms, value, value)

    def enter(self, rows: Index, columns: Index, value: Any) -> None:
        """Add entries to existing rows."""
        self._entries.append((rows, columns, value))

    def charge(self, terms: Iterable[Term], weight: float = 1.0) -> None:
        """Add terms to the cost that is minimised."""
        self._costs += [(columns, weight * value) for columns, value in terms]

    def add_disjunction(
        self, first: Alternative, second: Alternative, rounding_threshold: float = 0.5
    ) -> int:
        """Require, element by element, that at least one of two alternatives holds.

        Returns the number of this family of disjunctions.
        """
        self._choices.append((first, second, rounding_threshold))
        return len(self._choices) - 1

    def rows_since(self, first: int) -> range:
        """Return the rows from `first` to the newest."""
        return range(first, self._height)

    def is_slack(self) -> Mask:
        """Return, for each variable, whether its cost is a penalty and not cash."""
        marks = np.zeros(self._width, bool)
        for columns, penalty in self._penalties:
            marks[columns] = penalty > 0
        return marks

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rows and the number of variables."""
        return self._height, self._width

    def timing(self, steps: int, hours: float) -> VariableSteps:
        """Return each variable's time step. A block with one variable per step is in time order."""
        known = {steps: np.arange(steps), steps + 1: np.maximum(np.arange(-1, steps), 0)}
        step = _spread((count, known.get(count, -1)) for count, _, _ in self._variables)
        return VariableSteps(step.astype(np.int64), hours)

    def matrix(self) -> LpMatrix:
        cost = np.zeros(self._width)
        for columns, value in self._costs:
            np.add.at(cost, columns, value)
        for columns, value in self._penalties:
            cost[columns] += self.severity * value
        return LpMatrix(
            cost,
            _spread((count, lower) for count, lower, _ in self._variables),
            _spread((count, upper) for count, _, upper in self._variables),
            _spread((count, lower) for count, lower, _ in self._rows),
            _spread((count, upper) for count, _, upper in self._rows),
            np.concatenate([rows for rows, _, _ in self._entries]),
            np.concatenate([columns for _, columns, _ in self._entries]),
            _spread((len(rows), value) for rows, _, value in self._entries),
        )

    def choices(self) -> Disjunctions:
        counts = [len(first.columns) for first, _, _ in self._choices]
        sides = [[choice[0] for choice in self._choices], [choice[1] for choice in self._choices]]

        def both(field: str) -> Array:
            values = ([getattr(side, field) for side in alike] for alike in sides)
            return np.array([_spread(zip(counts, row, strict=True)) for row in values])

        return Disjunctions(
            columns=both("columns").astype(np.int64),
            signs=both("sign"),
            bounds=both("bound"),
            reach=both("reach"),
            family=np.repeat(np.arange(len(counts)), counts),
            rounding_threshold=np.repeat(
                [rounding_threshold for _, _, rounding_threshold in self._choices], counts
            ),
        )


def negated(*terms: Term) -> list[Term]:
    """Return the terms with the opposite sign."""
    return [(columns, -value) for columns, value in terms]


def evaluate_terms(terms: Iterable[Term], solution: Array) -> Any:
    """Return the element-wise sum of terms of equal length, or 0 if there are none."""
    return sum(solution[columns] * value for columns, value in terms)


def _spread(parts: Iterable[tuple[int, Any]]) -> Array:
    parts = list(parts)
    values, at = np.empty(sum(count for count, _ in parts)), 0
    for count, value in parts:
        values[at : at + count] = value
        at += count
    return values
