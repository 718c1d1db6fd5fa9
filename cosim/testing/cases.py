"""The test plants in which a component or a controller is checked."""

import math
import operator
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from hypothesis import strategies as st

from cosim.base.clock import Array, Clock
from cosim.base.errors import InputError
from cosim.base.plugins import registry
from cosim.base.schema import Series, derived, key, keys_of
from cosim.data.readers.file_loader import FileLoader
from cosim.model.component import Component, uses_standard_bus_key
from cosim.model.context import Context
from cosim.model.controller import Bus, Controller
from cosim.model.step import MAIN, Offer, Role, Tick, hold
from cosim.scenario.parts import build_part
from cosim.scenario.scenario import Scenario
from cosim.testing.counterexamples import UnusableCase
from cosim.testing.random_plants import CARRIERS, STEPS_PER_HOUR, KeyTable, time_table
from cosim.testing.strategies import HOURS

NAME = "tested"  # the name of the component under test
# This power replaces an infinite offer when a share of the offer is requested.
_UNLIMITED_KW = 100.0
Folder = str | os.PathLike[str]
NATURAL = math.nan  # the share that requests the power that a component has without a set-point
# A share of the offer, where 1 is full injection and -1 full absorption, and the hours it lasts.
Request = tuple[float, int]

shares = st.sampled_from([1.0, -1.0, NATURAL, 0.0, 0.5, -0.5, 0.9, -0.9, 0.3, -0.3, 0.02, -0.02])
steps = st.sampled_from(["1h", "15min"])
# Each example also gets these requests: to both ends of its range and back, and then part load.
FULL_SWING: list[Request] = [(1.0, 10), (-1.0, 12), (1.0, 14), (-0.5, 4), (NATURAL, 4), (0.5, 4)]
_requests = st.lists(st.tuples(shares, st.sampled_from([1, 2, 3, 6, 12])), min_size=1, max_size=6)
# A class may have no examples, so some of the drawn cases get the full swing too.
requests = st.builds(operator.add, st.sampled_from([[], [], [], FULL_SWING]), _requests)


def power_for(offer: Offer, share: float, power_kw: float = math.nan) -> float:
    """Return the power for a share of an offer. A `power_kw` that is not NaN replaces the share."""
    if not math.isnan(power_kw):
        return hold(offer, power_kw)
    if math.isnan(share):
        return hold(offer, offer.natural_kw)
    most_kw = offer.highest_kw if share > 0.0 else -offer.lowest_kw
    return hold(offer, share * (_UNLIMITED_KW if most_kw == math.inf else most_kw))


@attrs.frozen(kw_only=True)
class _Script(Controller):
    """A controller that requests given shares of its offers, or given powers, of one component."""

    asked: str = key("Name of the component that gets the requests.")
    shares: Series = key("Share of the offer, -1 to 1. NaN is the natural power.", gaps=True)
    powers_kw: Series = key("Power in kW. Where it is NaN, the share applies.", gaps=True)
    number: int = derived()

    def prepare(self, context: Context) -> Mapping[str, Any]:
        return {"number": list(context.roles).index(self.asked)}

    def _ask(self, state: Any, bus: Bus, tick: Tick) -> None:
        share, power_kw = self.shares[tick.index], self.powers_kw[tick.index]
        bus.setpoints_kw[self.number] = power_for(bus.offers[self.number], share, power_kw)


class _SingleBusScript(_Script):
    decide = _Script._ask


class _NetworkScript(_Script):
    decide_buses = _Script._ask


def _build(folder: Folder, **tables: Any) -> Scenario:
    try:
        return Scenario(folder=folder, **tables)
    except InputError as error:
        raise UnusableCase(str(error)) from None


@attrs.frozen
class ComponentCase:
    """One component on a grid connection without limits, and the requests that it gets."""

    cls: Any
    folder: Folder
    keys: KeyTable
    requests: list[Request]
    step: str
    start_hour: int = 0  # the local hour at which the simulation period starts
    hourly_kw: Array | float = math.nan  # Where this is not NaN, it is requested for the share.

    @property
    def takes_requests(self) -> bool:
        """Whether a controller can set this component's power."""
        return self.cls.role.steps and self.cls.role not in (Role.GRID, Role.PORTLESS)

    def in_each_step(self) -> tuple[Array, Array]:
        """Return the requested shares and powers, with the requests repeated to fill the period."""
        hourly = [share for share, hours in self.requests for _ in range(hours)]
        rows = [np.resize(hourly, HOURS), np.broadcast_to(self.hourly_kw, HOURS)]
        requested, powers_kw = np.repeat(rows, STEPS_PER_HOUR[self.step], axis=1)
        return requested, powers_kw

    def scenario(self, **more: KeyTable) -> Scenario:
        """Return the test plant, with any `more` components added."""
        role, table = self.cls.role, {"type": self.cls, **self.keys}
        time, buses = time_table(HOURS, self.step, self.start_hour), self._buses(table)
        others: KeyTable = {}
        # The component may be allowed to charge only from the plant's generation.
        if role is Role.STORAGE:
            others["source"] = {"type": "generator", "available_kw": 1e9, "bus": buses[0]}
        elif not self.takes_requests:  # A generator gets the requests in place of the component.
            others["source"] = {"type": "generator", "available_kw": 200}
            others["load"] = {"type": "load", "demand_kw": 80}
        if role is not Role.GRID:
            others["grid"] = {"type": "grid"}
        carriers = {bus: CARRIERS.get(bus, bus) for bus in buses if bus != MAIN}
        for bus in carriers:
            free = {"buy_eur_mwh": 0, "sell_eur_mwh": 0}
            others[f"{bus}_exchange"] = {"type": "exchange", "bus": bus, **free}
        script = _NetworkScript if carriers or role is Role.EXCHANGE else _SingleBusScript
        requested, powers_kw = self.in_each_step()
        asked = NAME if self.takes_requests else "source"
        rule = script(asked=asked, shares=requested, powers_kw=powers_kw)
        parts = {NAME: table, **others, **more}
        return _build(self.folder, time=time, buses=carriers, components=parts, controller=rule)

    def _buses(self, table: KeyTable) -> list[str]:
        """Return the buses that the component is connected to, with its own bus first."""
        if self.cls.role is not Role.CONVERTER:
            usual = keys_of(self.cls)["bus"].default
            return [table.get("bus", usual) if uses_standard_bus_key(self.cls) else MAIN]
        clock = Clock(**time_table(HOURS, self.step))
        context = Context(clock, FileLoader(Path(self.folder).absolute(), clock, registry()))
        try:  # Only a prepared converter knows its ports.
            link: Any = build_part(NAME, table, Component, registry(), context).model
        except InputError as error:
            raise UnusableCase(str(error)) from None
        ports = link.ports()
        return [bus for bus in (ports.from_bus, ports.to_bus, ports.by_product_bus) if bus]

    def __str__(self) -> str:
        text = constructor_text(self.cls, self.keys)
        text += f"\nin steps of {self.step} from 2024-06-03, asked over and over for"
        for share, hours in self.requests:
            text += f"\n  {_in_words(share)}, for {hours} h"
        return text


def _in_words(share: float) -> str:
    if math.isnan(share):
        return "its natural power"
    verb = "inject" if share > 0 else "absorb"
    return f"{abs(share):.0%} of what it can {verb}" if share else "no power"


@attrs.frozen
class ControllerCase:
    """One controller in a random plant. A check may change the inputs from `hour` onwards."""

    cls: type[Controller]
    folder: Folder
    keys: KeyTable
    plant: KeyTable
    hour: int = 0

    def scenario(self) -> Scenario:
        """Return the plant with the controller in it."""
        return _build(self.folder, **self.plant, controller={"type": self.cls, **self.keys})

    def __str__(self) -> str:
        parts = "".join(f"    {n!r}: {_text(t)},\n" for n, t in self.plant["components"].items())
        controller = constructor_text(self.cls, self.keys)
        buses = f"buses={self.plant['buses']},\n" if "buses" in self.plant else ""
        tables = f"time={self.plant['time']},\n{buses}components={{\n{parts}}},"
        return f"{tables}\ncontroller={controller},"


def leaves(tree: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """Yield each value of a nested table together with its dotted path."""
    if isinstance(tree, Mapping | list):
        for name, branch in tree.items() if isinstance(tree, Mapping) else enumerate(tree):
            yield from leaves(branch, f"{path}.{name}" if path else str(name))
    else:
        yield path, tree


def with_each_series(tree: Any, change: Callable[[list[float]], Any]) -> Any:
    """Return a copy of nested tables in which `change` is applied to each hourly time series."""
    if isinstance(tree, dict) and tree.keys() == {"daily"}:
        return change(np.resize(tree["daily"], HOURS).tolist())
    if isinstance(tree, dict):
        return {name: with_each_series(item, change) for name, item in tree.items()}
    if not isinstance(tree, list):
        return tree
    is_series = len(tree) == HOURS and all(isinstance(item, float | int) for item in tree)
    return change(tree) if is_series else [with_each_series(item, change) for item in tree]


def constructor_text(cls: type, keys: KeyTable) -> str:
    """Return the Python call that makes a model with these keys."""
    return f"{cls.__name__}({', '.join(f'{name}={_text(value)}' for name, value in keys.items())})"


def _text(value: Any) -> str:
    """Return a value as Python text, in which a list that repeats itself is shortened."""
    if isinstance(value, dict):
        return f"{{{', '.join(f'{name!r}: {_text(item)}' for name, item in value.items())}}}"
    if isinstance(value, list) and len(value) > 8 and all(type(v) in (int, float) for v in value):
        size = len(value)
        held = math.gcd(*(i for i in range(1, size) if value[i] != value[i - 1])) or size
        short = value[::held]
        period = next(n for n in range(1, len(short) + 1) if short[n:] == short[: len(short) - n])
        if 2 * period < size:
            return f"np.resize(np.repeat({short[:period]}, {held}), {size})"
    if isinstance(value, list):
        return f"[{', '.join(map(_text, value))}]"
    return value.__name__ if isinstance(value, type) else repr(value)
