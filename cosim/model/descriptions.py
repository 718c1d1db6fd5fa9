"""The descriptions that components give to planning controllers.

A field of the type `NumberOrArray` takes one number, or an array with one value for each time step
of the simulation period. Planners receive a copy in which each such field is an array for the
planning window. The type of that copy is written `Reservoir[Array]`, and so on.
"""

from typing import TYPE_CHECKING, Any, Generic, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.step import Role

if TYPE_CHECKING:  # Before Python 3.13, only type checkers know the default of a type variable.
    import typing_extensions

    NumberOrArray = typing_extensions.TypeVar(
        "NumberOrArray", bound=float | Array, default=float | Array, covariant=True
    )
else:
    NumberOrArray = TypeVar("NumberOrArray")
_ZERO: Any = 0.0  # The default of a field that takes a number or an array.


@attrs.frozen(eq=False)
class Profile:
    """The available power of a generator, or the demand of a load.

    Attributes:
        power_kw: The power in each time step, in kW. It is never negative.

    >>> def describe(self, state):
    ...     return cosim.Profile(self.demand_kw)
    """

    power_kw: Array


@attrs.frozen(eq=False)
class Curve(Generic[NumberOrArray]):
    """A piecewise linear part-load curve. The machine is off, or on the line through the points.

    The first point is the minimum load, which may be 0, and the last point is full load. Each value
    is a number or an array, and is never negative.

    Attributes:
        drawn_kw: The input at each point, in kW.
        delivered_kw: The output at each point, in kW.
        by_product_kw: The by-product at each point, in kW. It is empty if there is no by-product.

    >>> cosim.Curve(drawn_kw=(20, 100), delivered_kw=(10, 70)).by_product_kw
    ()
    """

    drawn_kw: tuple[NumberOrArray, ...]
    delivered_kw: tuple[NumberOrArray, ...]
    by_product_kw: tuple[NumberOrArray, ...] = ()

    @property
    def full_efficiency(self: "Curve[Array]") -> Array:
        """The efficiency at full load. It is 0 in time steps in which the machine cannot run."""
        drawn_kw = self.drawn_kw[-1]
        return np.asarray(self.delivered_kw[-1] / np.where(drawn_kw > 0, drawn_kw, np.inf))

    def delivers_kw(self: "Curve[Array]", drawn_kw: Array) -> Array:
        """Return the output in each time step, in kW.

        Args:
            drawn_kw: The input in each time step, in kW. Each value is zero or lies on the curve.
        """
        given_kw = self.delivered_kw[0] * (drawn_kw > 0)
        for k in range(1, len(self.drawn_kw)):
            width_kw = self.drawn_kw[k] - self.drawn_kw[k - 1]
            share = (drawn_kw - self.drawn_kw[k - 1]) / np.where(width_kw > 0, width_kw, np.inf)
            given_kw += np.clip(share, 0, 1) * (self.delivered_kw[k] - self.delivered_kw[k - 1])
        return np.asarray(given_kw)


@attrs.frozen(kw_only=True, eq=False, slots=False)  # With slots, creating an instance is slow.
class Reservoir(Generic[NumberOrArray]):
    """A linear model of an energy storage. Charging and discharging are measured at the bus.

    Over a time step of h hours, the stored energy E in kWh becomes::

        E' = E (1 - self_discharge_per_hour)^h
             + h (charge_efficiency charge - discharge / discharge_efficiency)
             + h (inflow - spill - draw - offtake)

    Attributes:
        level_kwh: The stored energy now, in kWh.
        max_kwh: The most energy that the storage holds, in kWh.
        charge_kw: The charging limit, in kW.
        discharge_kw: The discharging limit, in kW.
        min_kwh: The stored energy below which it cannot discharge, in kWh. It may start below
            this, or fall below it in other ways, such as by self-discharge.
        charge_efficiency: The energy stored per kWh absorbed from the bus.
        discharge_efficiency: The energy injected into the bus per kWh taken from the storage.
        self_discharge_per_hour: The share of the stored energy that is lost in an hour.
        grid_charging: If false, it absorbs only what the plant's generators produce.
        min_charge_kw: The minimum load when charging, in kW. Below this it is off.
        min_discharge_kw: The minimum load when discharging, in kW.
        wear_eur_kwh: The degradation cost that planners count, in EUR per kWh injected.
        offtake_kw: A sale straight from the storage, in kW, made whenever energy is there.
        offtake_eur_kwh: The price received for the offtake, in EUR/kWh.
        rentable: If false, the stored energy is not electricity, so no capacity is rented out.
        capacity_kwh: The stored energy at a state of charge of 1, in kWh. Default: `max_kwh`.
        floor_soc: The minimum state of charge at the end of each time step, 0 to 1. The storage
            charges to reach it.
        backup_soc: A minimum state of charge that applies except in an outage of the grid.
        daily_draw_kwh: The most stored energy that discharging may use in a local day, in kWh.
        drawn_today_kwh: The part of `daily_draw_kwh` that is already used, in kWh.
        inflow_kw: A natural inflow into the storage, in kW. It can be discharged in the same time
            step, and what cannot be stored is spilled.
        draw_kw: A demand on the stored energy that must be served, in kW. The storage charges for
            it, and serves it before any discharge or offtake.
        ceiling_soc: The maximum state of charge at the end of each time step, 0 to 1, for an upper
            bound that varies in time. Energy above it is spilled.
        charge_curve: The part-load curve of charging, from the bus (`drawn_kw`) into the storage
            (`delivered_kw`). It replaces `charge_efficiency` and `min_charge_kw`.
        discharge_curve: The part-load curve of discharging, from the storage (`drawn_kw`) to the
            bus (`delivered_kw`). It replaces `discharge_efficiency` and `min_discharge_kw`.

    >>> cosim.Reservoir(level_kwh=20, max_kwh=80, charge_kw=40, discharge_kw=40).full_kwh
    80
    """

    level_kwh: float
    max_kwh: float
    charge_kw: NumberOrArray
    discharge_kw: NumberOrArray
    min_kwh: float = 0.0
    charge_efficiency: float = 1.0
    discharge_efficiency: float = 1.0
    self_discharge_per_hour: float = 0.0
    grid_charging: bool = True
    min_charge_kw: float = 0.0
    min_discharge_kw: float = 0.0
    wear_eur_kwh: float = 0.0
    offtake_kw: NumberOrArray = _ZERO
    offtake_eur_kwh: NumberOrArray = _ZERO
    rentable: bool = True
    capacity_kwh: float | None = None
    floor_soc: NumberOrArray = _ZERO
    backup_soc: float = 0.0
    daily_draw_kwh: float | None = None
    drawn_today_kwh: float = 0.0
    inflow_kw: NumberOrArray = _ZERO
    draw_kw: NumberOrArray = _ZERO
    ceiling_soc: NumberOrArray | None = None
    charge_curve: Curve[NumberOrArray] | None = None
    discharge_curve: Curve[NumberOrArray] | None = None

    @property
    def is_basic(self) -> bool:
        """Whether the storage has no inflow, draw, ceiling or curve, so any solver can plan it."""
        if self.charge_curve is not None or self.discharge_curve is not None:
            return False
        return not (self.can_spill or np.count_nonzero(self.draw_kw))

    @property
    def can_spill(self) -> bool:
        """Whether an inflow or a falling `ceiling_soc` can make the storage overflow."""
        return self.ceiling_soc is not None or bool(np.count_nonzero(self.inflow_kw))

    @property
    def full_kwh(self) -> float:
        """The stored energy at a state of charge of 1, in kWh."""
        return self.max_kwh if self.capacity_kwh is None else self.capacity_kwh

    @property
    def has_minimum(self) -> bool:
        """Whether the storage has a minimum load, so it cannot deliver a small activation."""
        return bool(self.min_charge_kw or self.min_discharge_kw)

    def retained(self, hours: float) -> float:
        """Return the share of the stored energy that is left after self-discharge.

        Args:
            hours: The time that passes, in hours.
        """
        return retained(self.self_discharge_per_hour, hours)

    def ready_soc(self, hours: float) -> Array:
        """Return `floor_soc`, raised so that charging can meet every later minimum and draw."""
        full_kwh = self.full_kwh or 1.0
        gain_kw = self.charge_kw * self.charge_efficiency + self.inflow_kw - self.draw_kw
        by_step = np.broadcast_arrays(
            np.atleast_1d(self.floor_soc),
            gain_kw * hours / full_kwh,
            self.offtake_kw * hours / full_kwh,
            self.ceiling_kwh / full_kwh,
        )
        ready, gains, offtakes, tops = (values.astype(float).tolist() for values in by_step)
        kept = self.retained(hours)
        for step in range(len(ready) - 1, 0, -1):
            needed = ready[step] - gains[step]
            if ready[step] > 0.0:  # The offtake takes its part before any energy stays stored.
                needed += offtakes[step]
            ready[step - 1] = max(min(needed / kept, tops[step - 1]), ready[step - 1])
        return np.array(ready)

    @property
    def ceiling_kwh(self) -> float | Array:
        """The most stored energy at the end of each time step, in kWh."""
        if self.ceiling_soc is None:
            return self.max_kwh
        return np.minimum(self.ceiling_soc * self.full_kwh, self.max_kwh)


def retained(self_discharge_per_hour: float, hours: float) -> float:
    """Return the share of the stored energy that is left after self-discharge.

    The loss is compounded, so the result does not depend on the length of the time step::

        retained = (1 - self_discharge_per_hour)^hours

    Args:
        self_discharge_per_hour: The share that is lost in one hour, 0 to 1.
        hours: The time that passes, in hours.

    >>> cosim.retained(0.5, hours=2)
    0.25
    """
    return float((1.0 - self_discharge_per_hour) ** hours)


@attrs.frozen(kw_only=True, eq=False)
class Flexible:
    """A flexible load made of jobs, such as cars, each of which needs energy during its stay.

    The arrays `job`, `step`, `limit_kw` and `plan_kw` have one entry for each job and each time
    step of its stay, sorted by time step.

    Attributes:
        owed_kwh: The energy that each job still needs, in kWh.
        job: The number of the entry's job, counted from 0.
        step: The entry's time step.
        limit_kw: The most power that the job can take in that time step, in kW.
        plan_kw: An array of the component's state, NaN at first. The planner writes each entry's
            power into it, in kW, so that `step` can share the load's power among the jobs as
            planned.

    >>> one_car = cosim.Flexible(
    ...     owed_kwh=np.array([10.0]), job=np.array([0, 0]), step=np.array([2, 3]),
    ...     limit_kw=np.full(2, 7.4), plan_kw=np.full(2, np.nan))
    """

    owed_kwh: Array
    job: NDArray[np.int64]
    step: NDArray[np.int64]
    limit_kw: Array
    plan_kw: Array


@attrs.frozen(eq=False)
class Connection:
    """The limits of the grid connection.

    Attributes:
        import_limit_kw: The import limit in each time step, in kW.
        export_limit_kw: The export limit in each time step, in kW.

    >>> no_export = cosim.Connection(np.full(24, 100.0), np.zeros(24))
    """

    import_limit_kw: Array
    export_limit_kw: Array


@attrs.frozen(kw_only=True, eq=False)
class Committable(Generic[NumberOrArray]):
    """The unit commitment of a machine that is switched on and off.

    Attributes:
        running_eur_h: The no-load cost, in EUR for each hour in which it is on.
        start_cost_eur: The cost of each start, in EUR.
        min_run_h: The minimum up time after a start, in hours.
        run_h: The hours for which it has been on by now; 0 if it is off.
        min_down_h: The minimum down time after a stop, in hours.
        off_h: The hours for which it has been off by now. None means long enough to start.
        max_starts_per_day: The most starts in a local day, or None for no limit.
        starts_today: The number of starts so far in this local day.
    """

    running_eur_h: NumberOrArray = _ZERO
    start_cost_eur: float = 0.0
    min_run_h: float = 0.0
    run_h: float = 0.0
    min_down_h: float = 0.0
    off_h: float | None = None
    max_starts_per_day: float | None = None
    starts_today: float = 0.0

    @property
    def limits_starts(self) -> bool:
        """Whether a minimum down time or a daily limit can forbid a start."""
        return self.min_down_h > 0 or self.max_starts_per_day is not None


@attrs.frozen(kw_only=True, eq=False)
class Conversion(Committable[NumberOrArray]):
    """The description of a converter: its part-load curves and its unit commitment.

    Attributes:
        forward: The curve from `from_bus` to `to_bus`.
        backward: The curve from `to_bus` to `from_bus`, if the converter is reversible.
        least_input_kw: A must-run input, in kW, which it draws in every plan.
        runs_backwards: Whether it is running backwards now.

    >>> cosim.Conversion(forward=cosim.Curve((0, 10), (0, 30))).run_h
    0.0
    """

    forward: Curve[NumberOrArray]
    backward: Curve[NumberOrArray] | None = None
    least_input_kw: NumberOrArray = _ZERO
    runs_backwards: bool = False


@attrs.frozen(kw_only=True, eq=False)
class Dispatchable(Committable[NumberOrArray]):
    """The description of a dispatchable generator, which runs on request and at a cost.

    Attributes:
        most_kw: The maximum output, in kW.
        least_kw: The minimum load, in kW. The generator produces at least this, or is off.
        cost_eur_mwh: The marginal cost, in EUR per MWh produced.
        dumps: Whether it has a dump load, which takes the output that the bus does not.

    >>> cosim.Dispatchable(most_kw=100, least_kw=30, cost_eur_mwh=320).min_run_h
    0.0
    """

    most_kw: NumberOrArray
    least_kw: NumberOrArray = _ZERO
    cost_eur_mwh: NumberOrArray = _ZERO
    dumps: bool = False


@attrs.frozen(kw_only=True, eq=False)
class Trade(Generic[NumberOrArray]):
    """The description of an exchange: its prices and limits. A limit may be infinite.

    Attributes:
        buy_eur_mwh: The price paid for energy that the exchange supplies, in EUR/MWh.
        sell_eur_mwh: The price received for energy that the exchange takes, in EUR/MWh.
        buy_limit_kw: The most power that can be bought, in kW.
        sell_limit_kw: The most power that can be sold, in kW.

    >>> cosim.Trade(buy_eur_mwh=45, buy_limit_kw=500).sell_limit_kw
    0.0
    """

    buy_eur_mwh: NumberOrArray = _ZERO
    sell_eur_mwh: NumberOrArray = _ZERO
    buy_limit_kw: NumberOrArray = _ZERO
    sell_limit_kw: NumberOrArray = _ZERO


DESCRIPTION_TYPES = {
    Role.GENERATOR: (Profile, Dispatchable),
    Role.LOAD: (Profile, Flexible),
    Role.STORAGE: (Reservoir,),
    Role.GRID: (Connection,),
    Role.CONVERTER: (Conversion,),
    Role.EXCHANGE: (Trade,),
    Role.PORTLESS: (),
}
