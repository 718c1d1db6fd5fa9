"""Make `Tick` and `Bus` available in compiled code.

As in Python, a tick and a bus unpack to their fields only, although a tick also knows its hour and
a bus its components' names. To numba each is a named tuple that carries this extra data.
"""

import hashlib
from typing import Any

import numba
from numba import types
from numba.core.datamodel import models
from numba.extending import intrinsic, make_attribute_wrapper, overload_method, register_model

from cosim.engine.compiler.function_copies import NO_WRAPPERS, PLUGIN_OPTIONS
from cosim.model.controller import Bus
from cosim.model.step import Tick
from cosim.scenario.ticks import TICK_CALENDAR_FIELDS


class _TimedTick(types.NamedTuple):  # type: ignore[misc]
    def __init__(self) -> None:
        super().__init__((types.int64, types.float64), Tick)
        self.name = "TimedTick"


class _TimedTickModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _TimedTick) -> None:
        fields = [(f"f{place}", field) for place, field in enumerate(kind)]
        moment = [
            (n, types.boolean if n == "grid_down" else types.int64) for n in TICK_CALENDAR_FIELDS
        ]
        super().__init__(manager, kind, fields + moment)


def _identity(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]


@intrinsic  # type: ignore[untyped-decorator]
def _as_tick(typing: Any, values: Any) -> Any:
    fields = types.Tuple((types.int64, types.float64, *[types.int64] * 3, types.boolean))
    return _TimedTick()(fields), _identity


def _timed_tick(work: Any, index: int, hours: float, ignores_outages: bool) -> Any:
    moment = work.moments[index]
    grid_down = moment[3] != 0 and not ignores_outages
    return _as_tick((index, hours, moment[0], moment[1], moment[2], grid_down))


class _NamedBus(types.NamedTuple):  # type: ignore[misc]
    def __init__(self, fields: Any, names: tuple[str, ...]) -> None:
        super().__init__(fields, Bus)
        self.names = names
        self.name += hashlib.sha256(repr(names).encode()).hexdigest()[:12]

    @property
    def key(self) -> Any:
        return self.types, self.names


def _number(bus: Any, name: Any) -> Any:
    names = bus.names

    def number(bus: Any, name: Any) -> int:
        for place in range(len(names)):
            if names[place] == name:
                return place
        raise KeyError("there is no component of that name on this bus")

    return number


def bus_maker(names: tuple[str, ...] | None) -> Any:
    """Return a function that turns a tuple into a `Bus`. With `names`, `Bus.number` works too."""

    def make(typing: Any, values: Any) -> Any:
        fields = [types.unliteral(field) for field in values]
        fields[0] = fields[0].copy(readonly=True)  # A controller must not change the offers.
        kind = types.NamedTuple(fields, Bus) if names is None else _NamedBus(fields, names)
        return kind(types.Tuple(fields)), _identity

    return intrinsic(make)


make_timed_tick = numba.njit(_timed_tick, **NO_WRAPPERS, forceinline=True)
make_plain_tick = numba.njit(lambda work, index, hours, _: Tick(index, hours), **PLUGIN_OPTIONS)
register_model(_TimedTick)(_TimedTickModel)
register_model(_NamedBus)(models.TupleModel)
overload_method(_NamedBus, "number", strict=False)(_number)
for _name in TICK_CALENDAR_FIELDS:
    make_attribute_wrapper(_TimedTick, _name, _name)
