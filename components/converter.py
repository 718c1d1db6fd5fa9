"""The converter component, which turns the power of one bus into power on another."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from cosim import (
    Array,
    Context,
    Conversion,
    Curve,
    InputError,
    Link,
    Offer,
    Ports,
    Record,
    Series,
    Tick,
    derived,
    key,
)

from .key_checks import one_of, reject_keys
from .operation import (
    SMALLEST_MIN_LOAD,
    StartLimits,
    count_step,
    interpolate,
    is_allowed_to_run,
    must_run,
    starts_of,
)

_FORWARD, _BACKWARD = 0, 1


@attrs.frozen(kw_only=True)
class ByProduct:
    """A converter's second output, such as waste heat. What its bus cannot take is vented."""

    bus: str = key("Name of the bus that receives the by-product.")
    efficiency: Series = key("By-product in kW per kW of input.", ge=0, le=20)


@attrs.frozen(kw_only=True)
class Converter(Link):
    """An inverter, heat pump, boiler, electrolyser, fuel cell, engine or cable.

    With powers in kW, and with an efficiency that is a series or follows a part-load curve::

        output = efficiency input
        input = 0,  or  min_load input_kw <= input <= input_kw
    """

    input_kw: float | None = key(
        "Rated input at from_bus, in kW. Give this or output_kw.", default=None, ge=0, size=True
    )
    output_kw: float | None = key(
        "Rated output at to_bus, in kW. Give this or input_kw.", default=None, ge=0, size=True
    )
    efficiency: Series | None = key(
        "Output per kW of input. For a heat pump it is the coefficient of performance (COP).",
        default=None,
        gt=0,
        le=20,
    )
    curve: tuple[tuple[float, float], ...] | None = key(
        "Part-load curve in place of efficiency, as pairs of [share of rated input, efficiency].",
        default=None,
        ge=0,
        le=20,
    )
    reversible: bool = key(
        "Whether the converter can also run from to_bus to from_bus.", default=False
    )
    reverse_kw: float | None = key(
        "Maximum power drawn from to_bus when running backwards, in kW. Default: the rated "
        "power applies at the same bus in both directions.",
        default=None,
        ge=0,
        size=True,
    )
    reverse_efficiency: float | None = key(
        "Efficiency when running backwards. Default: the same as forwards.",
        default=None,
        gt=0,
        le=20,
    )
    min_load: float = key(
        "Minimum load, as a share of the rated power, 0 to 1.", default=None, ge=0, le=1
    )
    start_cost_eur: float = key("Cost of each start, in EUR.", default=0.0, ge=0)
    min_run_h: float = key("Minimum up time after a start, in hours.", default=0.0, ge=0)
    min_down_h: float = key("Minimum down time after a stop, in hours.", default=0.0, ge=0)
    max_starts_per_day: int | None = key(
        "Maximum number of starts in a local day.", default=None, ge=0
    )
    initially_on: bool = key(
        "Whether the converter is running forwards at the start, with its minimum up time already "
        "served.",
        default=False,
    )
    by_product: ByProduct | None = key("Second output, such as waste heat.", default=None)
    size_kw: float = derived()
    full_efficiency: Series = derived()  # The forward efficiency at full load.
    backward_efficiency: Series = derived()  # The same when running backwards.
    by_product_share: Series = derived()
    # [direction, point]: the powers at from_bus and at to_bus, as shares of those at full load.
    input_shares: Array = derived()
    output_shares: Array = derived()
    start_limits: StartLimits | None = derived()
    initial_run_h: float = derived()

    @attrs.define
    class State:
        """The hours since the last start, 0 while the converter is off, and its direction."""

        run_h: float = 0.0
        backwards: bool = False

    @attrs.define
    class LimitedState(State):
        """The state of a converter with a minimum down time or a daily limit on starts."""

        off_h: float = 0.0
        starts_today: float = 0.0

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        ends = {"from_bus": "main", "to_bus": "other"}
        committed = {"min_load": 0.3, "start_cost_eur": 5, "min_run_h": 3}
        resting = {"min_down_h": 2, "max_starts_per_day": 3, "initially_on": True}
        reverse = {"reversible": True, "reverse_kw": 20, "reverse_efficiency": 0.8}
        waste = {"by_product": {"bus": "third", "efficiency": 0.2}}
        return [
            {**ends, "output_kw": 50, "efficiency": 0.96, "reversible": True},
            {**ends, "input_kw": 40, "efficiency": 0.7, **committed, **waste},
            {**ends, "input_kw": 60, "curve": [[0.2, 0.5], [0.6, 0.7], [1, 0.65]]},
            {**ends, "input_kw": 40, "efficiency": 0.9, "min_load": 0.3, **resting, **reverse},
        ]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        limit = one_of(self, "input_kw", "output_kw")
        if not self.reversible:
            reject_keys(self, ["reverse_kw", "reverse_efficiency"], "reversible = false")
        start_limits = StartLimits.of(self.min_down_h, self.max_starts_per_day, context)
        steps, min_load = context.clock.steps, self.min_load or 0.0
        if self.min_run_h or self.start_cost_eur or start_limits:
            min_load = max(min_load, SMALLEST_MIN_LOAD)
        if one_of(self, "efficiency", "curve") == "efficiency":
            full, points = self.efficiency, np.array([[min_load, 1.0], [1.0, 1.0]])
        else:
            reject_keys(self, ["min_load"], "curve, whose first point is the minimum load")
            points = _checked_curve(self.curve or ())
            points[0, 0] = min_load = max(float(points[0, 0]), min(min_load, points[1, 0] / 2))
            full = np.full(steps, points[-1, 1])
        shares, relative = points[:, 0], points[:, 1] / points[-1, 1]
        back_inputs, back_outputs = self._backward_shares(shares, relative)
        reverse = self.reverse_efficiency
        return {
            "min_load": min_load,
            "size_kw": getattr(self, limit),
            "full_efficiency": full,
            "backward_efficiency": full if reverse is None else np.full(steps, reverse),
            "by_product_share": self.by_product.efficiency if self.by_product else np.zeros(steps),
            "input_shares": np.array([shares, back_inputs]),
            "output_shares": np.array([shares * relative, back_outputs]),
            "start_limits": start_limits,
            "initial_run_h": max(self.min_run_h, context.clock.hours) * self.initially_on,
        }

    def _backward_shares(self, shares: Array, relative: Array) -> tuple[Array, Array]:
        """Return the backward curve at from_bus and at to_bus, as shares of full load.

        `relative` is the forward efficiency at each share, relative to that at full load.
        """
        if self.reverse_efficiency is not None:
            return shares, shares
        # The efficiency is the same at the same share of the rated power, at the rated bus.
        if self.input_kw is not None:
            at_from, at_to = shares, shares / relative
        else:
            at_from, at_to = shares * relative**2, shares * relative
        if self.reversible and np.diff([at_from, at_to]).min(initial=0.0) < 0:
            raise InputError(
                "curve: running backwards, the output would fall as the input rises; "
                "flatten the curve, or give reverse_efficiency"
            )
        return at_from, at_to

    def start(self) -> State:
        if self.start_limits is None:
            return self.State(self.initial_run_h)
        return self.LimitedState(self.initial_run_h, off_h=self.min_down_h)

    def ports(self) -> Ports:
        corners_kw: list[float] = []
        if self.curve is not None:
            for way, sign in ((_FORWARD, 1.0), (_BACKWARD, -1.0)):
                limit_kw = self._limits_kw(way, self._efficiency(way, 0))[0]
                corners_kw += (sign * limit_kw * self.input_shares[way, 1:-1]).tolist()
        by_product_bus = self.by_product.bus if self.by_product else None
        return Ports(self.from_bus, self.to_bus, by_product_bus, self.reversible, tuple(corners_kw))

    def offer(self, state: State, tick: Tick) -> Offer:
        efficiency = self._efficiency(_FORWARD, tick.index)
        # An efficiency that comes from a signal may be zero.
        if efficiency <= 0.0 or not is_allowed_to_run(self.start_limits, state):
            return Offer(0.0, 0.0)
        most_kw, back_kw = self._limits_kw(_FORWARD, efficiency)[0], 0.0
        if self.reversible:
            back_kw = self._limits_kw(_BACKWARD, self._efficiency(_BACKWARD, tick.index))[0]
        least_kw = self.min_load * most_kw
        least_back_kw = float(self.input_shares[_BACKWARD, 0]) * back_kw
        natural_kw = 0.0
        if must_run(state, self.min_run_h):
            natural_kw = least_back_kw if state.backwards else -least_kw
        return Offer(-most_kw, back_kw, natural_kw, least_back_kw, least_kw)

    def convert(self, state: State, input_kw: float, tick: Tick) -> float:
        way = _FORWARD if input_kw > 0.0 else _BACKWARD
        in_kw, out_kw = self._limits_kw(way, self._efficiency(way, tick.index))
        made = interpolate(self.input_shares.T, self.output_shares.T, way, abs(input_kw) / in_kw)
        return float(made * out_kw if way == _FORWARD else -made * out_kw)

    def by_product_kw(self, state: State, input_kw: float, tick: Tick) -> float:
        drawn_kw = input_kw if input_kw > 0.0 else -self.convert(state, input_kw, tick)
        return drawn_kw * float(self.by_product_share[tick.index])

    def step(self, state: State, power_kw: float, tick: Tick) -> None:
        count_step(self.start_limits, state, power_kw, tick)
        state.backwards = power_kw > 0.0

    def _efficiency(self, way: int, index: int) -> float:
        if way == _FORWARD:
            return float(self.full_efficiency[index])
        return float(self.backward_efficiency[index])

    def _limits_kw(self, way: int, efficiency: Any) -> tuple[Any, Any]:
        """Return the powers at from_bus and at to_bus at full load, in one direction."""
        if way == _BACKWARD and self.reverse_kw is not None:
            # Adding 0.0 turns numba's "float or None" into a float.
            return self.reverse_kw * efficiency, self.reverse_kw + 0.0
        ratio = efficiency if way == _FORWARD else 1.0 / efficiency
        if self.input_kw is not None:
            return self.size_kw, self.size_kw * ratio
        return self.size_kw / ratio, self.size_kw

    def _curve(self, way: int, efficiency: Array) -> Curve:
        in_kw, out_kw = self._limits_kw(way, np.maximum(efficiency, 1e-9))
        at_from = tuple(share * in_kw for share in self.input_shares[way].tolist())
        at_to = tuple(share * out_kw for share in self.output_shares[way].tolist())
        drawn_kw, delivered_kw = (at_from, at_to) if way == _FORWARD else (at_to, at_from)
        by_product_kw = [kw * self.by_product_share for kw in drawn_kw if self.by_product]
        return Curve(drawn_kw, delivered_kw, tuple(by_product_kw))

    def describe(self, state: State) -> Conversion:
        return Conversion(
            forward=self._curve(_FORWARD, self.full_efficiency),
            backward=self._curve(_BACKWARD, self.backward_efficiency) if self.reversible else None,
            start_cost_eur=self.start_cost_eur,
            min_run_h=self.min_run_h,
            min_down_h=self.min_down_h,
            max_starts_per_day=self.max_starts_per_day,
            run_h=state.run_h,
            off_h=getattr(state, "off_h", None),
            starts_today=getattr(state, "starts_today", 0.0),
            runs_backwards=state.backwards,
        )

    def cash(self, record: Record) -> Mapping[str, Array]:
        if not self.start_cost_eur:
            return {}
        return {"starts": -self.start_cost_eur * starts_of(record)}

    def summary(self, record: Record) -> Mapping[str, Any]:
        return {"starts": int(starts_of(record).sum())}

    def rating(self) -> tuple[float, None]:
        return self.size_kw, None


def _checked_curve(curve: tuple[tuple[float, float], ...]) -> Array:
    points = np.array(curve, float).reshape(-1, 2)
    shares, efficiencies = points.T
    if not len(points) or shares[-1] != 1 or (np.diff(shares) <= 0).any():
        raise InputError("curve: its shares must rise, and end at 1, as in [[0.2, 0.5], [1, 0.7]]")
    if (efficiencies[shares > 0] <= 0).any():
        raise InputError("curve: its efficiencies must be above 0")
    if (np.diff(shares * efficiencies) <= 0).any():
        raise InputError("curve: its output, share times efficiency, must rise from point to point")
    if shares[0] == 0:  # There is no input at this point, so its efficiency has no meaning.
        points[0, 1] = efficiencies[1]
    return np.repeat(points, 2, axis=0) if len(points) == 1 else points
