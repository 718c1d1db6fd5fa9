"""Linear expressions on whole arrays, with which a plug-in extends the dispatch problem."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.base.errors import RunError

Index = NDArray[np.int64]
_NO_TERMS = (np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))


@attrs.frozen(eq=False, repr=False)
class Expression:
    """An array of linear expressions in the decision variables of the dispatch problem.

    A `PlanModel` provides the first expressions. They work like numpy arrays with `+`, `-`, `[...]`
    and `len`, and with `*` and `/` by numbers or arrays. An expression of length 1 is broadcast to
    any length. The comparisons `<=`, `>=` and `==` give constraints.

    Attributes:
        constant: The constant term of each entry.

    >>> known = cosim.Expression.of([1, 2, 3])
    >>> (2 * known[1:] - known[:-1]).sum().constant
    array([7.])
    """

    constant: Array
    # Term k adds `factors[k]` times the variable `columns[k]` to the entry `places[k]`.
    places: Index
    columns: Index
    factors: Array

    __array_ufunc__ = None  # So that numpy leaves `array * expression` to this class.

    @classmethod
    def of(cls, values: Any) -> "Expression":
        """Return a value as an expression.

        Args:
            values: A number, a one-dimensional array, or an expression, which is returned
                unchanged.

        Raises:
            RunError: If the array has more than one dimension.
        """
        if isinstance(values, Expression):
            return values
        numbers = np.array(values, np.float64, ndmin=1)
        if numbers.ndim > 1:
            raise RunError(f"an expression has one dimension, and this array has {numbers.ndim}")
        return cls(numbers, *_NO_TERMS)

    def sum(self, by: Any = None) -> "Expression":
        """Return the sum of all entries, or one sum for each group of entries.

        Args:
            by: For each entry, the number of its group, counted from 0. None makes one group.

        Raises:
            RunError: If `by` does not hold one whole number, 0 or more, for each entry.
        """
        groups = np.zeros(len(self), np.int64) if by is None else np.asarray(by)
        if groups.shape != (len(self),) or groups.dtype.kind not in "iu" or (groups < 0).any():
            raise RunError(f"`by` needs a whole number from 0 for each of {len(self)} entries")
        totals = np.bincount(groups, self.constant, minlength=int(by is None)).astype(np.float64)
        return Expression(totals, groups[self.places], self.columns, self.factors)

    def __len__(self) -> int:
        return len(self.constant)

    def __repr__(self) -> str:
        return f"<Expression of {len(self)}>"

    def __getitem__(self, which: Any) -> "Expression":
        chosen = np.arange(len(self))[which].ravel()
        terms_per_entry = np.bincount(self.places, minlength=len(self))
        counts = terms_per_entry[chosen]
        places = np.arange(len(chosen)).repeat(counts)
        # With the terms sorted by entry, those of one entry all move by the same distance.
        moves = terms_per_entry.cumsum()[chosen] - counts.cumsum()
        terms = self.places.argsort(kind="stable")[np.arange(len(places)) + moves[places]]
        return Expression(self.constant[chosen], places, self.columns[terms], self.factors[terms])

    def __add__(self, other: Any) -> "Expression":
        left, right = _broadcast(self, Expression.of(other))
        return Expression(
            left.constant + right.constant,
            np.concatenate([left.places, right.places]),
            np.concatenate([left.columns, right.columns]),
            np.concatenate([left.factors, right.factors]),
        )

    def __mul__(self, other: Any) -> "Expression":
        left, right = _broadcast(self, Expression.of(other))
        if left.columns.size and right.columns.size:
            raise RunError(
                "the dispatch problem is linear, so two of its variables cannot be multiplied"
            )
        if right.columns.size:
            left, right = right, left
        factors = left.factors * right.constant[left.places]
        return Expression(left.constant * right.constant, left.places, left.columns, factors)

    __radd__, __rmul__ = __add__, __mul__

    def __truediv__(self, other: Any) -> "Expression":
        if isinstance(other, Expression):
            raise RunError(
                "the dispatch problem is linear, so nothing can be divided by one of its variables"
            )
        return self * (1 / Expression.of(other).constant)

    def __neg__(self) -> "Expression":
        return Expression(-self.constant, self.places, self.columns, -self.factors)

    def __sub__(self, other: Any) -> "Expression":
        return self + -Expression.of(other)

    def __rsub__(self, other: Any) -> "Expression":
        return Expression.of(other) - self

    def __le__(self, other: Any) -> "Constraint":
        return Constraint(self - other, equal=False)

    def __ge__(self, other: Any) -> "Constraint":
        return Constraint(other - self, equal=False)

    def __eq__(self, other: Any) -> "Constraint":  # type: ignore[override]
        return Constraint(self - other, equal=True)

    def __bool__(self) -> bool:
        raise RunError(
            "a variable of the dispatch problem has no value yet, so `if` cannot test it; "
            "state the condition as a constraint with `model.require`"
        )


@attrs.frozen(eq=False)
class Constraint:
    """The condition that each entry of `excess` is at most zero, or exactly zero if `equal`."""

    excess: Expression
    equal: bool

    def __bool__(self) -> bool:
        raise RunError(
            "a constraint is neither true nor false: write `a <= x <= b` as two constraints, and "
            "`max` or `min` as a variable with a constraint on each side"
        )


def _repeated(single: Expression, count: int) -> Expression:
    """Return an expression of length 1, repeated `count` times."""
    if not single.columns.size:
        return Expression(single.constant.repeat(count), *_NO_TERMS)
    return single[np.zeros(count, np.int64)]


def _broadcast(left: Expression, right: Expression) -> tuple[Expression, Expression]:
    if left.constant.size == right.constant.size:
        return left, right
    if left.constant.size == 1:
        return _repeated(left, right.constant.size), right
    if right.constant.size == 1:
        return left, _repeated(right, left.constant.size)
    raise RunError(
        f"an array of {len(left)} values cannot be combined with one of {len(right)}; "
        "use `model.cut(series)` to select a series' values for the planning window"
    )
