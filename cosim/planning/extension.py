"""The implementation of `PlanModel`, through which plug-ins and bills extend the optimisation."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.base.errors import RunError, suggest
from cosim.model.expression import Constraint, Expression
from cosim.model.outlook import PlanExtension
from cosim.model.plan_model import PlanModel
from cosim.planning.model import DispatchModel
from cosim.planning.problem import DispatchProblem
from cosim.planning.program import Index, LpMatrix, Program, Term, at_least, is_zero
from cosim.planning.reservoir import StorageModel
from cosim.scenario.parts import describe_exception

_MAX_CUT_ROUNDS = 500
_PENALTY_MARGIN = 30


class Requirement(NamedTuple):
    """A constraint that a plug-in added, with the names by which error messages refer to it."""

    owner: str
    name: str
    excess: Expression
    equal: bool


def build_model(problem: DispatchProblem) -> DispatchModel:
    """Return the model of a problem, before the plug-ins extend it.

    A component with `extend_plan` and no description keeps the power that it has without a
    set-point, unless its equations refer to its own power variable. A trial model shows whether the
    equations do so.
    """
    outlook = problem.outlook
    names = {outlook.names[number] for number in outlook.offer_ranges}
    if not (authors := tuple(author for author in outlook.authors if author.name in names)):
        return DispatchModel(problem, {})
    trial = attrs.evolve(problem, outlook=attrs.evolve(outlook, authors=authors))
    steering = ExtensibleModel(DispatchModel(trial, {})).using_own_power
    return DispatchModel(problem, {number: outlook.offer_ranges[number]() for number in steering})


class ExtensibleModel(PlanModel):
    """The dispatch model as `extend_plan` sees it.

    Added constraints are kept apart from the program until `rows` collects them, so that an error
    message can name the ones that conflict.
    """

    _author: PlanExtension

    def __init__(self, model: DispatchModel) -> None:
        outlook = model.problem.outlook
        self.clock, self.span, self.hours = outlook.clock, outlook.span, outlook.hours
        self.names, self.price_eur_mwh = outlook.names, model.problem.expected_eur_mwh
        self.requirements: list[Requirement] = []
        # The payments and the penalties that plug-ins added, as cost terms of the program.
        self.paid: list[Term] = []
        self.penalised: list[Term] = []
        self._payments: list[
            tuple[str, Expression, Index]
        ] = []  # who pays, EUR, and in which steps
        self.looks: list[tuple[PlanExtension, Callable[[], None]]] = []
        self.using_own_power: set[int] = set()
        self._powers_used: set[int] = set()
        self._model = model
        self._solution: Array | None = None
        self._taken = self._rounds = 0
        for author in outlook.authors:
            self._call(author, author.extend, self)
        # A demand charge can make 1 kWh cost more than any price. The penalties must stay above it.
        added = self.paid + self.penalised
        highest_cost = sum(np.abs(eur_mwh).max(initial=0.0) for _, eur_mwh in added)
        severity = _PENALTY_MARGIN * highest_cost / model.problem.unserved_eur_mwh
        model.program.severity = max(severity, 1.0)

    @property
    def import_kw(self) -> Expression:
        return _variables(self._model.meter.imports)

    @property
    def export_kw(self) -> Expression:
        return _variables(self._model.meter.exports)

    def power_kw(self, name: str) -> Expression:
        model, number = self._model, self._number(name)
        self._powers_used.add(number)
        if name == self.own_name:
            self.using_own_power.add(number)
        for bus in model.buses.values():
            if number in bus.jobs:
                steps, columns = bus.members.jobs[number].step, bus.jobs[number]
                return Expression(np.zeros(len(self.span)), steps, columns, -np.ones(len(steps)))
        shape = model.program.shape
        power = self._sum(model.power(number))
        if model.program.shape != shape:
            self._before_solving(f"the first power_kw('{name}')")
        return power

    def output_kw(self, name: str) -> Expression:
        if (converter := self._model.converters.get(self._number(name))) is None:
            raise RunError(f"'{name}' is not a converter, so it has no output_kw. Use power_kw")
        return self._sum(converter.output)

    def charge_kw(self, name: str) -> Expression:
        return _variables(self._store(name).charge)

    def discharge_kw(self, name: str) -> Expression:
        return _variables(self._store(name).discharge)

    def level_kwh(self, name: str) -> Expression:
        return _variables(self._store(name).level[1:])

    def past_kw(self, name: str | None = None) -> Array:
        outlook = self._model.problem.outlook
        return outlook.past_kw(outlook.grid if name is None else self._number(name))

    def variables(self, count: int, lower: Any = 0.0, upper: Any = math.inf) -> Expression:
        self._before_solving("variables")
        lower, upper = (np.full(count, bound, float) for bound in (lower, upper))
        if not (lower <= upper).all():
            raise RunError("variables: each lower bound must be at most its upper bound")
        return _variables(self._model.program.variables(count, upper, lower))

    def switches(self, count: int) -> Expression:
        self._before_solving("switches")
        model = self._model
        # Scale the on/off variables to the size of the other variables.
        size = 1.0 if model.problem.sizing else model.unit_kw
        columns = model.program.variables(count, size)
        model.program.add_disjunction(is_zero(columns, size), at_least(columns, size))
        return _variables(columns) / size

    def require(self, name: str, *constraints: Constraint) -> None:
        if not isinstance(name, str) or not constraints:
            raise RunError('require takes a name and constraints: require("cap", power <= 100)')
        for constraint in constraints:
            if not isinstance(constraint, Constraint):
                raise RunError(f"'{name}' must compare a quantity of the plan with <=, >= or ==")
            excess = constraint.excess
            is_limited = excess.constant != -np.inf  # An infinite limit constrains nothing.
            if not (constraint.equal or is_limited.all()):
                excess = excess[is_limited]
            _check_finite(excess, f"'{name}'")
            self.requirements.append(
                Requirement(self._author.owner, name, excess, constraint.equal)
            )

    def pay(self, eur: Expression | Array | float, at: Any = None) -> None:
        self._before_solving("pay")
        _check_finite(cost := Expression.of(eur), "a payment")
        steps = np.arange(len(self.span))
        if at is None:
            at = steps if len(cost) == len(steps) else -1
        self.paid.append(self.as_cost(cost))
        self._payments.append((self._author.name, cost, np.broadcast_to(steps[at], len(cost))))

    def penalise(self, eur: Expression) -> None:
        self._before_solving("penalise")
        _check_finite(cost := Expression.of(eur), "a penalty")
        self.penalised.append(self.as_cost(cost))

    def after_solve(self, look: Callable[[], None]) -> None:
        self._before_solving("after_solve")
        self.looks.append((self._author, look))

    def value(self, expression: Expression) -> Array:
        if self._solution is None:
            raise RunError("nothing is solved yet. Call value in a function given to after_solve")
        return _value(expression, self._solution)

    # The remaining methods are for the solvers, not for plug-ins.

    def cash_eur(self, solution: Array) -> Array:
        """Return the cash of each step from the added payments."""
        steps = len(self.span)
        paid = (np.bincount(at, _value(eur, solution), steps) for _, eur, at in self._payments)
        return np.asarray(-sum(paid, np.zeros(steps)), np.float64)

    def cash_by_payer_eur(self, solution: Array) -> dict[str, Array]:
        """Return each model's payments as cash per step. A lump sum has no step, and is NaN."""
        steps = np.arange(len(self.span))
        cash_eur: dict[str, Array] = {}
        for name, eur, at in self._payments:
            paid_eur = _value(eur, solution) if np.array_equal(at, steps) else np.nan * steps
            cash_eur[name] = cash_eur.get(name, 0.0) - paid_eur
        return cash_eur

    def rows(self) -> LpMatrix:
        """Return the constraints added since the last call, as rows numbered from 0."""
        if self._taken == len(self.requirements):
            return LpMatrix.empty()
        added = Program()
        for _, _, excess, equal in self.requirements[self._taken :]:
            upper = -excess.constant
            rows = added.rows(len(upper), [], upper if equal else -np.inf, upper)
            added.enter(rows[excess.places], excess.columns, excess.factors)
        self._taken = len(self.requirements)
        return added.matrix().merged()

    def review(self, solution: Array) -> LpMatrix:
        """Call the `after_solve` functions on a solution, and return the rows that they add."""
        self._solution = solution
        for author, look in self.looks:
            self._call(author, look)
        self._rounds += 1
        if self._rounds > _MAX_CUT_ROUNDS and self._taken < len(self.requirements):
            owner, name, *_ = self.requirements[-1]
            raise RunError(
                f"{owner} still adds to '{name}' after {_MAX_CUT_ROUNDS} solves; "
                "let its after_solve function accept a small violation"
            )
        return self.rows()

    def impossible(self, is_conflicting: NDArray[np.bool_]) -> RunError:
        """Return the error for conflicting constraints. `is_conflicting` marks their rows."""
        lines, first = [], 0
        for owner, name, excess, _ in self.requirements:
            if (places := np.flatnonzero(is_conflicting[first : first + len(excess)])).size:
                is_per_step = len(excess) == len(self.span)
                when = f" at {self.clock.label(self.span[places[0]])}" if is_per_step else ""
                lines.append(f"'{name}' of {owner}{when}")
            first += len(excess)
        named = " together with ".join(dict.fromkeys(lines))
        message = f"no plan can meet the constraint {named}; loosen it or remove it"
        for bus in self._model.buses.values():
            for number in sorted(bus.members.natural_kw.keys() & self._powers_used):
                if number in bus.free:
                    message += f". The power of '{self.names[number]}' is limited by its offer"
                else:
                    message += (
                        f". '{self.names[number]}' is held at its natural power, because it has "
                        "no description, and no `extend_plan` that uses its own power"
                    )
        return RunError(message)

    def as_cost(self, eur: Expression) -> Term:
        """Return the variable part of an amount in EUR, as a cost term of the program."""
        return eur.columns, eur.factors * 1000 / self.hours

    def _sum(self, terms: list[Term]) -> Expression:
        nothing = Expression.of(np.zeros(len(self.span)))
        return sum((_variables(columns) * value for columns, value in terms), nothing)

    def _number(self, name: str) -> int:
        if name not in self.names:
            raise RunError(f"there is no component '{name}'; {suggest(name, self.names)}")
        return self.names.index(name)

    def _store(self, name: str) -> StorageModel:
        if (store := self._model.stores.get(self._number(name))) is None:
            raise RunError(f"'{name}' is not a storage that describes itself; use power_kw")
        return store

    def _before_solving(self, what: str) -> None:
        if self._solution is not None:
            raise RunError(
                f"{what} must come before the solve. "
                "An after_solve function can only read values and call require"
            )

    def _call(self, author: PlanExtension, function: Callable[..., None], *arguments: Any) -> None:
        """Call a plug-in's function, and name the plug-in in any error."""
        self._author, self.own_name = author, author.name
        try:
            function(*arguments)
        except Exception as error:
            raise RunError(
                f"{author.owner} failed to extend the plan: {describe_exception(error)}"
            ) from error


def _variables(columns: Index) -> Expression:
    count = len(columns)
    return Expression(np.zeros(count), np.arange(count), columns, np.ones(count))


def _value(expression: Expression, solution: Array) -> Array:
    terms = expression.factors * solution[expression.columns]
    return expression.constant + np.bincount(expression.places, terms, len(expression))


def _check_finite(expression: Expression, what: str) -> None:
    if not (np.isfinite(expression.constant).all() and np.isfinite(expression.factors).all()):
        raise RunError(f"{what} holds a NaN or an infinite number")
