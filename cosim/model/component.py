"""The base class of all components, and the record of what a component did in a run."""

import copy
import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, Literal, cast

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array, Clock, Moment
from cosim.base.errors import InputError, RunError
from cosim.base.schema import Series, key, keys_of
from cosim.data.forecast import Forecaster
from cosim.model.appearance import Appearance
from cosim.model.context import Context
from cosim.model.costs import Costs, Investment
from cosim.model.descriptions import Flexible
from cosim.model.plan_model import PlanModel
from cosim.model.step import MAIN, Offer, Role, Tick

ROLES_WITH_RUNNING_HOURS = (Role.GENERATOR, Role.CONVERTER)
_RATED_POWER_KEYS = ("peak_kw", "rated_kw", "discharge_kw", "power_kw")


@attrs.frozen
class Outage:
    """A period in which a component is unavailable and exchanges no power.

    >>> repair = cosim.Outage("2024-06-03T12:00", "2024-06-03T13:00", planned=False)
    >>> cosim.run(scenario.replace({"pv.outages": [repair]})).column("pv.power_kw").tolist()
    [0.0, 10.0, 0.0, 0.0]
    """

    start: Moment = key("Start of the outage, as a local date or date-time.")
    end: Moment = key("End of the outage (excluded), as a local date or date-time.")
    planned: bool = key(
        "Whether planners know of the outage in advance. If false, they learn of it as it starts.",
        default=True,
    )


@attrs.frozen(eq=False)
class Record:
    """The recorded operation of one component, which `summary` and `cash` receive.

    A run may be unfinished, so select the same steps of your own series with `series[span]`.

    Attributes:
        clock: The clock of the simulation.
        span: The time steps that have been simulated.
        power_kw: The component's power in each time step, in kW. Positive power is injected.
        online: For each time step, False if the component is in an outage.
        columns: Each number of the state at the end of each step, and the columns of the role.
        state: The component's state after the last simulated step.

    >>> def summary(self, record: cosim.Record):
    ...     return {"injected_kwh": record.energy_kwh(record.power_kw.clip(min=0))}
    """

    clock: Clock
    span: slice
    power_kw: Array
    online: NDArray[np.bool_]
    columns: Mapping[str, Array]
    state: Any

    def energy_kwh(self, power_kw: Array) -> float:
        """Return the energy of a power series, in kWh.

        Args:
            power_kw: One power for each time step, in kW.
        """
        return float(power_kw.sum()) * self.clock.hours


@attrs.frozen(kw_only=True)
class BaseModel:
    """The base of components and controllers: frozen parameters and a small mutable state."""

    @attrs.define
    class State:
        """The numbers that change from one time step to the next. Each is recorded as a column."""

    def prepare(self, context: Context) -> Mapping[str, Any]:
        """Compute, once before the run, all that does not depend on the state.

        When this method is called, every series parameter is already an array.

        Args:
            context: The clock, the input files and a cache.

        Returns:
            Values for fields of this class, by field name.

        Raises:
            InputError: If the parameters are wrong. Write its message as "key: cause; remedy".
        """
        return {}

    def start(self) -> Any:
        """Return the state before the first time step."""
        return self.State()

    def extend_plan(self, state: Any, model: PlanModel) -> None:
        """Add variables, constraints and costs to each dispatch problem that is optimised.

        Args:
            state: The current state of this component or controller.
            model: The optimisation model of one planning window.
        """


@attrs.frozen(kw_only=True)
class Component(BaseModel):
    """The base class of every component of a plant.

    Write a subclass as a frozen attrs class, set its `role`, and write its `offer` method.

    Attributes:
        role: The kind of component, which tells controllers and the balance how to treat it.
        reports_power: If true, `step` returns the power that the component really reached.
        insists_on_charge: If true, the component absorbs at least its natural power under every
            controller.
        cash_kinds: For names in `cash`, whether each is "fuel", another "cost" or an "income". A
            generator that pays for fuel is not renewable. By default only "fuel" is fuel.
        hydrogen_metric: For a storage, the metric of its `summary` that is the hydrogen it made, in
            kg, from which the LCOH follows. Set it to None if `produced_kg` is another product.
        appearance: The colour, labels and sizes with which the report shows the component.

    >>> @attrs.frozen(kw_only=True)
    ... class Pump(cosim.Component):
    ...     role = cosim.Role.LOAD
    ...     rated_kw: float = cosim.key("Rated power of the motor.", ge=0)
    ...
    ...     def offer(self, state, tick):
    ...         return cosim.Offer(-self.rated_kw, 0.0, natural_kw=-self.rated_kw)
    >>> Pump(rated_kw=3).rating()
    (3, None)
    """

    role: ClassVar[Role]
    reports_power: ClassVar[bool] = False
    insists_on_charge: ClassVar[bool] = False
    cash_kinds: ClassVar[Mapping[str, Literal["fuel", "cost", "income"]]] = {}
    hydrogen_metric: ClassVar[str | None] = "produced_kg"
    appearance: ClassVar[Appearance | None] = None
    bus: str = key("Name of the bus to which the component is connected.", default=MAIN)

    outages: tuple[Outage, ...] = key(
        "Periods in which the component is unavailable and exchanges no power.", default=()
    )
    costs: Costs | None = key("Capital cost (capex), O&M cost and lifetime.", default=None)
    forecast_kw: Literal["persistence"] | Forecaster | Series | None = key(
        "Forecast, in kW, that planners see in place of the true power. For generators and loads.",
        default=None,
        ge=0,
    )
    shed_order: int | None = key(
        "Order of load shedding: 1 is shed first, then 2, and a load without this key last.",
        default=None,
        ge=1,
    )

    def offer(self, state: Any, tick: Tick) -> Offer:
        """Return the range of power that the component can exchange in this time step.

        Args:
            state: The state at the start of the time step. This method must not change it.
            tick: The current time step.
        """
        return Offer(0.0, 0.0)

    def step(self, state: Any, power_kw: float, tick: Tick) -> float | None:
        """Advance the state by one time step.

        Args:
            state: The state at the start of the time step, which this method changes in place.
            power_kw: The component's power, in kW, within its offer. Positive power is injected.
            tick: The current time step.

        Returns:
            None, or the power really reached, in kW, if the class sets `reports_power`.
        """
        return None

    def free_resources(self, state: Any) -> None:
        """Release resources outside Python, such as a simulator, after the run has failed.

        Args:
            state: The state that holds the resources.
        """

    def describe(self, state: Any) -> Any:
        """Return the description of the component that planning controllers use.

        Args:
            state: The state at the start of the planning window.

        Returns:
            A `Profile` or `Dispatchable` for a generator, a `Profile` or `Flexible` for a load, a
            `Reservoir` for a storage, a `Conversion` for a converter, a `Trade` for an exchange, a
            `Connection` for a grid connection, `Terms` for a market, and a `Bill` for a tariff.
            With None, planners expect the component to run at its natural power.
        """
        return None

    def summary(self, record: Record) -> Mapping[str, Any]:
        """Return the component's own metrics, which join `summary["components"][NAME]`.

        Args:
            record: The recorded operation of the component.
        """
        return {}

    def cash(self, record: Record) -> Mapping[str, Array]:
        """Return the component's cash flows outside the electricity market.

        Args:
            record: The recorded operation of the component.

        Returns:
            For each name, such as "fuel", the EUR earned in each time step. A cost is negative.
        """
        return {}

    def running_steps(self, record: Record) -> NDArray[np.bool_]:
        """Return whether the component runs in each time step, for its costs by running hour.

        By default it runs whenever its power is not zero.

        Args:
            record: The recorded operation of the component.
        """
        return np.asarray(record.power_kw != 0.0)

    def rating(self) -> tuple[float | None, float | None]:
        """Return the size to which costs per kW and per kWh apply.

        By default these are the keys declared with `key(..., rating="kw")` and `rating="kwh"`. A
        time series counts with its highest value. If no key is declared, the power is the first of
        `peak_kw`, `rated_kw`, `discharge_kw` and `power_kw` that is a number, and the energy is
        `capacity_kwh`. Override this method for a size that must be computed.

        Returns:
            The rated power in kW and the energy capacity in kWh. Each is None if there is no such
            size.
        """
        if names := _rating_keys(cast(type, type(self))):
            sizes = {unit: getattr(self, name) for unit, name in names.items()}
            highest = {
                unit: float(np.max(size)) for unit, size in sizes.items() if size is not None
            }
            return highest.get("kw"), highest.get("kwh")
        powers = (getattr(self, name, None) for name in _RATED_POWER_KEYS)
        kw = next((power for power in powers if isinstance(power, float | int)), None)
        return kw, getattr(self, "capacity_kwh", None)

    def investments(self, summary: Mapping[str, Any]) -> list[Investment]:
        """Return the assets that must be bought for this component.

        By default there is one asset: the `costs` table applied to the `rating`. If the summary has
        `life_years`, that is the asset's lifetime.

        Args:
            summary: The component's entry in the result's summary. It is empty before a run.

        Raises:
            InputError: If a cost is given per kW or per kWh, and the component has no such size.
        """
        if self.costs is None:
            return []
        kw, kwh = self.rating()
        sizes = ((kw, "kw", "rated_kw or finite limit in kW"), (kwh, "kwh", "capacity_kwh"))
        for size, unit, remedy in sizes:
            for name in (f"capex_eur_per_{unit}", f"opex_eur_per_{unit}_year"):
                if size is None and getattr(self.costs, name):
                    raise InputError(
                        f"costs.{name}: the component has no {remedy} to multiply this cost by; "
                        "give that size, or use capex_eur and opex_eur_year"
                    )
        item = self.costs.investment("", kw or 0.0, kwh or 0.0)
        if life_years := summary.get("life_years"):
            item = attrs.evolve(item, life_years=life_years)
        return [item]

    def state_for_next_span(self, record: Record) -> Any:
        """Return the state with which the next simulation period of the project's life starts.

        By default the final state is carried over, but arrays with one value per time step are
        reset. The whole state of a `Flexible` load is reset, because its jobs, such as charging
        sessions, lie within one period.

        Args:
            record: The recorded operation in the period that has just ended.

        Returns:
            The new state, or None if the component cannot carry its state over.
        """
        fresh, state = self.start(), copy.copy(record.state)
        if self.role is Role.LOAD and isinstance(self.describe(fresh), Flexible):
            return fresh
        for name in attrs.fields_dict(type(state)):
            if isinstance(value := getattr(state, name), np.ndarray):
                by_step = record.clock.steps in value.shape
                setattr(state, name, getattr(fresh, name) if by_step else value.copy())
        return state

    def with_output_share(self, share: Array) -> Mapping[str, Any] | None:
        """Return the fields of this generator after its output has degraded.

        Args:
            share: The remaining share of the original output in each time step, 0 to 1.

        Returns:
            New values by field name. With None, cosim scales the offer and the description itself.
        """
        return None

    def price_paths(self) -> Mapping[str, Sequence[float]]:
        """Return how the component's own prices, such as that of its fuel, change over the years.

        A component that overrides this method also overrides `with_price_factor`.

        Returns:
            For each name in `cash` whose price changes, the factor on that price in each project
            year from year 1. The last factor holds for all later years.
        """
        return {}

    def with_price_factor(self, name: str, factor: Array) -> Mapping[str, Any]:
        """Return the fields of this component in a project year with another price.

        Args:
            name: The name in `cash` whose price changes, as in `price_paths`.
            factor: The factor on that price in each time step.

        Returns:
            New values by field name.

        Raises:
            RunError: The component has a price path, but does not override this method.
        """
        raise RunError(
            f"{type(self).__name__} has price_paths, so it needs with_price_factor too; add that "
            "method"
        )


def extends_plans(model: BaseModel) -> bool:
    """Return whether a component or controller has an `extend_plan` method of its own."""
    return type(model).extend_plan is not BaseModel.extend_plan


@functools.cache
def _rating_keys(cls: type) -> dict[str, str]:
    """Return the names of the keys that are declared as ratings, by "kw" and "kwh"."""
    declared = {name: spec.field.metadata.get("rating") for name, spec in keys_of(cls).items()}
    # A class's own keys come first, and take precedence over inherited ones.
    return {unit: name for name, unit in reversed(declared.items()) if unit}


def opex_eur_per_mwh(component: Component) -> float:
    """Return the component's variable O&M cost, in EUR per MWh injected."""
    return sum(item.opex_eur_per_mwh for item in component.investments({}))


def opex_eur_per_hour(component: Component) -> float:
    """Return the component's O&M cost per running hour. Only generators and converters have one."""
    if component.role not in ROLES_WITH_RUNNING_HOURS:
        return 0.0
    return sum(item.opex_eur_per_hour for item in component.investments({}))


def bus_of(component: Component) -> str:
    """Return the name of the component's bus.

    A class may define its own key called `bus` with another meaning. It is then on the main bus.
    """
    return component.bus if uses_standard_bus_key(cast(type, type(component))) else MAIN


@functools.cache
def uses_standard_bus_key(cls: Any) -> bool:
    """Return whether the class's key `bus` is the one that it inherits from `Component`."""
    return attrs.fields(cls).bus.validator is attrs.fields(Component).bus.validator
