"""The interface through which a plug-in adds variables, constraints and costs to the optimiser."""

import abc
import math
from collections.abc import Callable
from typing import Any

from cosim.base.clock import Array, Clock
from cosim.model.expression import Constraint, Expression


class PlanModel(abc.ABC):
    """The optimisation model of one planning window, which `extend_plan` receives.

    Each power and each stored energy is an `Expression` with one entry per time step of the window.

    Attributes:
        clock: The clock of the simulation.
        span: The time steps of the planning window.
        hours: The length of a time step, in hours.
        names: The names of the components that exchange power.
        own_name: The name of the component whose `extend_plan` is running.
        price_eur_mwh: The day-ahead price that the planner expects in each step, in EUR/MWh.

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
        """Return the values of a series that fall within the planning window.

        Args:
            series: One value for each time step of the simulation period.
        """
        return series[self.span.start : self.span.stop]

    @property
    @abc.abstractmethod
    def import_kw(self) -> Expression:
        """The import at the grid connection, in kW. It is never negative."""

    @property
    @abc.abstractmethod
    def export_kw(self) -> Expression:
        """The export at the grid connection, in kW. It is never negative, and 0 in an import."""

    @abc.abstractmethod
    def power_kw(self, name: str) -> Expression:
        """Return a component's power at its bus, in kW. Positive power is injected.

        Args:
            name: The component's name in the scenario.

        Raises:
            RunError: If there is no component of that name.
        """

    @abc.abstractmethod
    def output_kw(self, name: str) -> Expression:
        """Return a converter's power at its `to_bus`, in kW; `power_kw` is at its `from_bus`.

        Args:
            name: The converter's name in the scenario.

        Raises:
            RunError: If the component is not a converter.
        """

    @abc.abstractmethod
    def charge_kw(self, name: str) -> Expression:
        """Return a storage's charging power at its bus, in kW. It is never negative.

        Args:
            name: The storage's name in the scenario.

        Raises:
            RunError: If the component is not a storage with a description.
        """

    @abc.abstractmethod
    def discharge_kw(self, name: str) -> Expression:
        """Return a storage's discharging power at its bus, in kW. It is never negative.

        Args:
            name: The storage's name in the scenario.

        Raises:
            RunError: If the component is not a storage with a description.
        """

    @abc.abstractmethod
    def level_kwh(self, name: str) -> Expression:
        """Return a storage's stored energy at the end of each time step, in kWh.

        Args:
            name: The storage's name in the scenario.

        Raises:
            RunError: If the component is not a storage with a description.
        """

    @abc.abstractmethod
    def past_kw(self, name: str | None = None) -> Array:
        """Return a component's power in every time step before the planning window.

        Args:
            name: The component's name. None means the grid connection, where an import is positive.

        Returns:
            The power in kW. Steps that have been simulated give the metered power. If the window
            starts later than the next step, the steps in between give the scheduled power.
        """

    @abc.abstractmethod
    def variables(self, count: int, lower: Any = 0.0, upper: Any = math.inf) -> Expression:
        """Return new continuous decision variables.

        Args:
            count: The number of variables.
            lower: The lower bound, as a number or as an array with one value per variable.
            upper: The upper bound, in the same form.

        Raises:
            RunError: If a lower bound is above its upper bound.
        """

    @abc.abstractmethod
    def switches(self, count: int) -> Expression:
        """Return new binary decision variables. `linear` sizing relaxes them to 0 <= x <= 1.

        Args:
            count: The number of variables.
        """

    @abc.abstractmethod
    def require(self, name: str, *constraints: Constraint) -> None:
        """Add constraints to the dispatch problem.

        Args:
            name: A name for the constraints. If no plan can meet them, the run stops and shows it.
            *constraints: Comparisons of expressions, made with `<=`, `>=` or `==`.

        Raises:
            RunError: If an argument is not such a comparison, or holds a value that is not finite.
        """

    @abc.abstractmethod
    def pay(self, eur: Expression | Array | float, at: Any = None) -> None:
        """Add a payment to the objective. `Component.cash` must settle it after the run.

        Args:
            eur: The amounts paid, in EUR. Income is negative.
            at: For each amount, the time step in which `planned_eur` counts it, from 0 at the start
                of the window. By default, one amount per step is counted in its own step, and any
                other amounts in the last step.
        """

    @abc.abstractmethod
    def penalise(self, eur: Expression) -> None:
        """Add a cost that steers the plan but is not cash, such as a price on discomfort.

        Args:
            eur: The amounts, in EUR.
        """

    @abc.abstractmethod
    def after_solve(self, look: Callable[[], None]) -> None:
        """Register a function to call after each solve, for adding constraints lazily.

        If the function calls `require`, the solver continues with the new constraints. The last
        call therefore sees the plan that is carried out.

        Args:
            look: A function without arguments. It can read the solution with `value`.
        """

    @abc.abstractmethod
    def value(self, expression: Expression) -> Array:
        """Return the values of an expression in the latest solution.

        Args:
            expression: Any expression in the variables of this model.

        Raises:
            RunError: If it is not called from a function that was given to `after_solve`.
        """
