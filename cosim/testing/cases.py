"""The plants in which a component or a controller is tested."""

import functools
import math
import os
from collections.abc import Iterator
from typing import Any, Literal

import attrs
import numpy as np
from hypothesis import strategies as st

from cosim.base.clock import Array
from cosim.base.errors import InputError
from cosim.base.schema import Series, key
from cosim.model.controller import Bus, Controller
from cosim.model.step import Offer, Role, Tick, hold
from cosim.scenario.scenario import Scenario
from cosim.testing.random_plants import STEPS_PER_HOUR, Table, time_table
from cosim.testing.search import Unusable
from cosim.testing.strategies import HOURS

NAME = "tested"
Folder = str | os.PathLike[str]
Ask = float | Literal["natural"]  # a share of the offer: 1 injects all it can, -1 absorbs all
Request = tuple[Ask, int]  # and for how many hours

asks: st.SearchStrategy[Ask] = st.sampled_from(
    [1.0, -1.0, "natural", 0.0, 0.5, -0.5, 0.9, -0.9, 0.3, -0.3, 0.02, -0.02]
)
requests = st.lists(st.tuples(asks, st.sampled_from([1, 2, 3, 6, 12])), min_size=1, max_size=6)
steps = st.sampled_from(["1h", "15min"])
# Every example also goes through this: to both ends of its range and back, then gently.
FULL_SWING: list[Request] = [(1.0, 10), (-1.0, 12), (1.0, 14), (-0.5, 4), ("natural", 4), (0.5, 4)]


def power_for(offer: Offer, share: float, power_kw: float = math.nan) -> float:
    """The power that a share of the offer comes to; NaN stands for the natural power.

    A `power_kw` that is not NaN is asked for instead.
    """
    if not math.isnan(power_kw):
        return hold(offer, power_kw)
    if math.isnan(share):
        return hold(offer, offer.natural_kw)
    return hold(offer, share * (offer.highest_kw if share > 0.0 else -offer.lowest_kw))


def share_of(ask: Ask) -> float:
    return math.nan if ask == "natural" else ask


def in_words(ask: Ask) -> str:
    if ask == "natural":
        return "its natural power"
    verb = "inject" if ask > 0 else "absorb"
    return f"{abs(ask):.0%} of what it can {verb}" if ask else "no power"


@attrs.frozen(kw_only=True)
class Replay(Controller):
    """Asks one component for given shares of its offers, or for given powers."""

    number: int = key("of the component on the bus")
    shares: Series = key("of the offer; NaN for the natural power", gaps=True)
    powers_kw: Series = key("NaN where the share holds", gaps=True)

    def decide(self, state: Any, bus: Bus, tick: Tick) -> None:
        share, power_kw = self.shares[tick.index], self.powers_kw[tick.index]
        bus.setpoints_kw[self.number] = power_for(bus.offers[self.number], share, power_kw)


def _build(folder: Folder, **tables: Any) -> Scenario:
    try:
        return Scenario(folder=folder, **tables)
    except InputError as error:
        raise Unusable(str(error)) from None


@attrs.frozen(slots=False)
class Bench:
    """One component, alone on a connection without limits, and what it is asked for."""

    cls: Any
    folder: Folder
    keys: Table
    requests: list[Request]
    step: str

    @functools.cached_property
    def hourly_shares(self) -> Array:
        shares = [share_of(ask) for ask, hours in self.requests for _ in range(hours)]
        return np.resize(np.array(shares), HOURS)

    @property
    def takes_requests(self) -> bool:
        """The others take up, or settle, what the rest of the plant leaves."""
        return self.cls.role in (Role.GENERATOR, Role.LOAD, Role.STORAGE, Role.CONVERTER)

    def shares(self) -> Array:
        return np.repeat(self.hourly_shares, STEPS_PER_HOUR[self.step])

    def scenario(self, hourly_kw: Array | None = None) -> Scenario:
        """`hourly_kw` replaces the shares wherever it is not NaN."""
        role = self.cls.role
        others: Table = {}
        if role is Role.STORAGE:  # It may charge only from the plant's own generation.
            others["source"] = {"type": "generator", "available_kw": 1e9}
        elif not self.takes_requests:  # The source gets them.
            others["source"] = {"type": "generator", "available_kw": 200}
            others["load"] = {"type": "load", "demand_kw": 80}
        if role is not Role.GRID:
            others["grid"] = {"type": "grid"}
        powers_kw = np.full(HOURS, np.nan) if hourly_kw is None else hourly_kw
        return _build(
            self.folder,
            time=time_table(HOURS, self.step),
            components={NAME: {"type": self.cls, **self.keys}, **others},
            controller=Replay(
                number=int(role is Role.STORAGE),
                shares=self.shares(),
                powers_kw=np.repeat(powers_kw, STEPS_PER_HOUR[self.step]),
            ),
        )

    def lines(self) -> Iterator[str]:
        yield call(self.cls, self.keys)
        yield f"in steps of {self.step} from 2024-06-03, asked over and over for"
        yield from (f"  {in_words(ask)}, for {hours} h" for ask, hours in self.requests)

    def __str__(self) -> str:
        return "\n".join(self.lines())


@attrs.frozen
class Rig:
    """One controller in a random plant. `moment` is a step at which a check may interfere."""

    cls: type[Controller]
    folder: Folder
    keys: Table
    plant: Table
    moment: int = 0

    def scenario(self) -> Scenario:
        return _build(self.folder, **self.plant, controller={"type": self.cls, **self.keys})

    def __str__(self) -> str:
        parts = "".join(f"    {n!r}: {_text(t)},\n" for n, t in self.plant["components"].items())
        controller = call(self.cls, self.keys)
        return f"time={self.plant['time']},\ncomponents={{\n{parts}}},\ncontroller={controller},"


def call(cls: type, keys: Table) -> str:
    return f"{cls.__name__}({', '.join(f'{name}={_text(value)}' for name, value in keys.items())})"


def _text(value: Any) -> str:
    """A value as Python text, with a list that repeats itself written short."""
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
