"""Writes the step loop for one shape of plant. Both engines run this same text."""

import enum
import functools
import numbers
from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.engine.balance import balance
from cosim.model.controller import Bus
from cosim.model.step import Offer, Role, Tick, hold

OFFER_TOLERANCE_KW = 1e-6  # rounding in a component's own arithmetic
ARGUMENTS = (
    "first, stop, hours, at, online, setpoints_kw, held_kw, power_kw, denied_kwh, "
    "prices, called_kw, schedule_kw, table"
)
GLOBALS: dict[str, Any] = {
    "Offer": Offer,
    "Tick": Tick,
    "Bus": Bus,
    "balance": balance,
    "hold": hold,
}


class Fault(enum.IntEnum):
    """Why the loop returned. `at` then holds the step and the number of the model."""

    NONE = 0
    OFFER = 1
    SETPOINT = 2
    STATE = 3


class Slot(NamedTuple):
    """What the loop must know of one component, or of the controller (whose role is None)."""

    role: Role | None
    steps: bool  # False: it has no `step` of its own to call
    recorded: tuple[str, ...]


Shape = tuple[Slot, ...]  # generators, loads, storages, the grid point if any, the controller


def recorded_fields(state: Any) -> tuple[str, ...]:
    names = (field.name for field in attrs.fields(type(state)))
    return tuple(n for n in names if isinstance(getattr(state, n), numbers.Real | np.bool_))


@functools.cache
def rows_of(shape: Shape) -> dict[tuple[int, str], int]:
    """The row of the table for each (model, quantity). A state's quantity starts with a dot."""
    rows = []
    for k, slot in enumerate(shape):
        rows.append((k, "power" if slot.role else "denied"))
        if slot.role in (Role.GENERATOR, Role.LOAD):
            rows.append((k, "natural"))
        rows += [(k, f".{name}") for name in slot.recorded]
    return {row: number for number, row in enumerate(rows)}


@functools.lru_cache(maxsize=256)
def source_of(shape: Shape, arguments: str, before: str = "", after: str = "") -> str:
    """The text of `loop`, which takes ARGUMENTS and `arguments`, with an engine's lines around it.

    Model k is `mk`, its state `sk`, and its methods are `offerk` and `stepk`. The engine supplies
    `make`, which builds a named tuple from a plain one, and `asked_kw`, its view of set-points.
    """
    rows = rows_of(shape)
    head = [f"r{number} = table[{number}]" for number in rows.values()]
    head += [f"on{k} = online[{k}]" for k in range(len(shape) - 1)]
    head += ["off = Offer(0.0, 0.0)", f"fault = {Fault.NONE:d}"]
    head += [f"{role.value}s = range{_span(shape, role)}" for role in list(Role)[:3]]
    body = ["at[0] = index", "tick = make(Tick, (index, hours))"]
    for phase in (_offer, _decide, _balance, _step):
        body += phase(shape, rows)
    lines = [*before.splitlines(), *head, "for index in range(first, stop):"]
    lines += [*(f"    {line}" for line in body), *after.splitlines(), "return fault"]
    return "\n    ".join([f"def loop({ARGUMENTS}, {arguments}):", *lines]) + "\n"


Rows = dict[tuple[int, str], int]


def _span(shape: Shape, role: Role) -> tuple[int, int]:
    earlier = list(Role)[: list(Role).index(role)]
    first = sum(slot.role in earlier for slot in shape)
    return first, first + sum(slot.role is role for slot in shape)


def _offer(shape: Shape, rows: Rows) -> list[str]:
    lines = []
    for k, slot in enumerate(shape[:-1]):
        slack, finite = OFFER_TOLERANCE_KW, f"high{k} - low{k} < 1e300"
        tests = [f"low{k} <= {slack}", f"high{k} >= -{slack}", f"soc{k} == soc{k}"]
        tests += [f"inject{k} >= 0.0", f"absorb{k} >= 0.0"]
        if slot.role is not Role.GRID:
            tests += [finite, f"(low{k} <= n{k} or low{k} - {slack} <= n{k})"]
            tests += [f"(n{k} <= high{k} or n{k} <= high{k} + {slack})"]
        unpack = f"low{k}, high{k}, n{k}, inject{k}, absorb{k}, soc{k}, free{k} = o{k}"
        lines += [
            f"at[1] = {k}",
            f"o{k} = offer{k}(m{k}, s{k}, tick)",
            unpack,
            f"if not ({' and '.join(tests)}):",
            f"    fault = {Fault.OFFER:d}; break",
            *([f"r{rows[k, 'natural']}[index] = n{k}"] if (k, "natural") in rows else []),
            f"if not on{k}:",
            f"    o{k} = Offer(0.0, 0.0, 0.0, 0.0, 0.0, soc{k}, free{k})",
            f"    {unpack}",
            *([] if slot.role is Role.GRID else [f"asked_kw[{k}] = n{k}"]),
        ]
    return lines


def _decide(shape: Shape, rows: Rows) -> list[str]:
    last, grid = len(shape) - 1, _span(shape, Role.GRID)[0]
    offers = [f"o{k}" for k in range(last)] + ["off"] * (grid == last)
    bus = f"offers, setpoints_kw, generators, loads, storages, {grid}"
    bus += ", prices[index], called_kw[index], schedule_kw"
    lines = [
        f"offers = ({', '.join(offers)},)",
        f"at[1] = {last}",
        f"decide(m{last}, s{last}, make(Bus, ({bus})), tick)",
        *_record_state(last, shape[last], rows),
    ]
    for k in range(grid):
        lines += [
            f"p{k} = a{k} = asked_kw[{k}]",
            f"if not (low{k} <= a{k} and a{k} <= high{k}"
            f" and inject{k} == 0.0 and absorb{k} == 0.0):",
            f"    if a{k} != a{k}:",
            f"        fault = {Fault.SETPOINT:d}; break",
            f"    p{k} = hold(o{k}, a{k})",
        ]
    return lines


def _balance(shape: Shape, rows: Rows) -> list[str]:
    last, grid = len(shape) - 1, _span(shape, Role.GRID)[0]
    loads, storages = _span(shape, Role.LOAD)
    lines = [f"p{grid} = 0.0 - ({' + '.join(f'p{k}' for k in range(grid)) or '0.0'})"]
    lines += ["own_kw = 0.0"]
    for k in range(storages, grid):
        lines += [f"if p{k} < 0.0 and not free{k}:", f"    own_kw -= p{k}"]
    generated = " + ".join(f"max(p{k}, 0.0)" for k in range(loads)) or "0.0"
    fits = f"low{grid} <= p{grid} and p{grid} <= high{grid}" if grid < last else f"p{grid} == 0.0"
    lines += [
        f"if not ({fits} and (own_kw == 0.0 or own_kw <= {generated})):",
        *(f"    held_kw[{k}] = p{k}" for k in range(grid)),
        f"    p{grid} = balance(offers, held_kw, power_kw, generators, storages)",
        *(f"    p{k} = power_kw[{k}]" for k in range(grid)),
        "denied_kw = 0.0",
    ]
    for k in range(grid):
        lines += [
            f"if p{k} != a{k} and a{k} != n{k}:",
            # An infinite set-point asks for all there is.
            f"    missed_kw = abs(p{k} - (a{k} if abs(a{k}) < 1e300 else hold(o{k}, a{k})))",
            f"    denied_kwh[{k}] += missed_kw * hours",
            "    denied_kw += missed_kw",
        ]
    return [*lines, f"r{rows[last, 'denied']}[index] = denied_kw"]


def _step(shape: Shape, rows: Rows) -> list[str]:
    lines = []
    for k, slot in enumerate(shape[:-1]):
        lines.append(f"r{rows[k, 'power']}[index] = p{k} + 0.0")  # + 0.0 turns -0.0 into 0.0
        if slot.steps or slot.recorded:
            lines += [f"at[1] = {k}", f"step{k}(m{k}, s{k}, p{k}, tick)"]
            lines += _record_state(k, slot, rows)
    return lines


def _record_state(k: int, slot: Slot, rows: Rows) -> list[str]:
    lines = []
    for name in slot.recorded:
        lines += [
            f"r{rows[k, f'.{name}']}[index] = x{k}_{name} = s{k}.{name}",
            f"if x{k}_{name} != x{k}_{name}:",
            f"    fault = {Fault.STATE:d}; break",
        ]
    return lines


def methods_of(classes: tuple[type, ...]) -> dict[str, Any]:
    """The methods that the text calls, by the names under which it calls them."""
    methods = {"decide": getattr(classes[-1], "decide")}  # noqa: B009
    for k, cls in enumerate(classes[:-1]):
        methods |= {f"{name}{k}": getattr(cls, name) for name in ("offer", "step")}
    return methods
