"""The program of one dispatch problem, to which the model of each component adds itself."""

from collections import defaultdict
from typing import Any

import numpy as np

from cosim.planning.problem import DispatchProblem
from cosim.planning.program import Alternative, Index, Program, Term, at_least
from cosim.planning.structure import CommitmentStructure


class DispatchProgram(Program):
    """A linear program, with what its variables mean for the plant.

    Attributes:
        earnings: The cash terms, in EUR/MWh. "market" is the power market, "sales" are other sales,
            and "costs" are running costs, negated. "worth" is an offtake that is not paid in cash.
            All but those of the market have one variable per time step.
        injected: The power that each steered component injects into its bus, by component number.
            A converter is measured at its `from_bus`.
        absorbed: The same for the power that it absorbs. Flexible loads are left out.
        machines: The machines with unit commitment in one direction.
        implied_rows: The rows that follow from a family of disjunctions.
    """

    def __init__(self, problem: DispatchProblem) -> None:
        super().__init__()
        self.problem, self.outlook = problem, problem.outlook
        self.steps, self.hours = len(self.outlook.span), self.outlook.hours
        self.earnings: dict[str, list[Term]] = {"market": [], "sales": [], "costs": [], "worth": []}
        self.injected: dict[int, list[Term]] = defaultdict(list)
        self.absorbed: dict[int, list[Term]] = defaultdict(list)
        self.machines: list[CommitmentStructure] = []
        self.implied_rows: dict[int, range] = {}

    def per_step(self, upper: Any = np.inf, lower: Any = 0.0, cost: Any = None) -> Index:
        """Add one variable for each time step, and return their columns."""
        return self.variables(self.steps, upper, lower, cost)

    def at_least(self, terms: list[Term], lower: Any) -> Index:
        return self.rows(len(terms[0][0]), terms, lower, np.inf)

    def add_minimum_load(self, idle: Alternative, least_kw: Any) -> None:
        """Require that a power is at least `least_kw` unless it is zero, as `idle` states."""
        if np.count_nonzero(least_kw):
            self.add_disjunction(idle, at_least(idle.columns, least_kw))
