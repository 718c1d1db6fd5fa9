"""What an author may add to the optimiser's model: variables, constraints and costs."""

import abc
import math
from collections.abc import Callable
from typing import Any

from cosim.base.clock import Array, Clock
from cosim.model.expression import Constraint, Expression


class PlanModel(abc.ABC):
    """The model of one window, given to `extend_plan`. Its quantities have one entry per step.

    Attributes:
        clock: The run's.
        span: The steps of the run that are being planned.
        hours: The length of a step.
        names: Of the components that exchange power.
        own_name: Of the component whose `extend_plan` is running.
        price_eur_mwh: The day-ahead price, as the planner expects it.

    >>> class Gentle(cosim.controllers.Optimal):
    ...     def extend_plan(self, state, model):
    ...         model.require("slow charging", model.charge_kw("battery") <= 50)
    """

    clock: Clock
    span: range
    hours: float
    names: tuple[str, ...]
    own_name: str
    price_eur_mwh: Array

    def cut(self, series: Array) -> Array:
        """The window's values, of a series with one for each step of the run."""
        return series[self.span.start : self.span.stop]

    @property
    @abc.abstractmethod
    def import_kw(self) -> Expression:
        """What the grid point draws; never negative."""

    @property
    @abc.abstractmethod
    def export_kw(self) -> Expression:
        """What the grid point feeds in; never negative, and zero while it draws."""

    @abc.abstractmethod
    def power_kw(self, name: str) -> Expression:
        """A component's power at its bus; positive injects."""

    @abc.abstractmethod
    def output_kw(self, name: str) -> Expression:
        """A converter's power at its `to_bus`; `power_kw` is that at its `from_bus`."""

    @abc.abstractmethod
    def charge_kw(self, name: str) -> Expression:
        """What a storage absorbs; never negative."""

    @abc.abstractmethod
    def discharge_kw(self, name: str) -> Expression:
        """What a storage injects; never negative."""

    @abc.abstractmethod
    def level_kwh(self, name: str) -> Expression:
        """What a storage holds at each step's end."""

    @abc.abstractmethod
    def past_kw(self, name: str | None = None) -> Array:
        """A component's power in every step before the window: as metered, then as scheduled.

        With no name it is the grid point's, where an import is positive.
        """

    @abc.abstractmethod
    def variables(self, count: int, lower: Any = 0.0, upper: Any = math.inf) -> Expression:
        """That many new quantities for the plan to choose. A bound is a number or an array."""

    @abc.abstractmethod
    def switches(self, count: int) -> Expression:
        """That many new quantities, each 0 or 1. `linear` sizing lets them lie between."""

    @abc.abstractmethod
    def require(self, name: str, *constraints: Constraint) -> None:
        """Hold the plan to these. If no plan can meet them, the run stops and gives `name`."""

    @abc.abstractmethod
    def pay(self, eur: Expression | Array | float, at: Any = None) -> None:
        """Count cash that is spent; income is negative. `Component.cash` settles it after the run.

        `planned_eur` books each entry in the window's step `at`, counted from 0. By default an
        entry per step goes to its own, and any others to the last.
        """

    @abc.abstractmethod
    def penalise(self, eur: Expression) -> None:
        """Count a cost that steers the plan but is no cash, such as discomfort."""

    @abc.abstractmethod
    def after_solve(self, look: Callable[[], None]) -> None:
        """Call `look` after each solve. If it requires more, the solver goes on from there.

        So its last call sees the plan that is carried out.
        """

    @abc.abstractmethod
    def value(self, expression: Expression) -> Array:
        """What the solver chose; for use in a function given to `after_solve`."""
