"""Connect signals: series that one part reads, during the run, from a column of another."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from cosim.base.errors import InputError, Problems, suggest
from cosim.data.readers.units import unit_of
from cosim.data.series import PendingSignal
from cosim.model.step import Role
from cosim.scenario.columns import RECORDED, columns_of, recorded_fields
from cosim.scenario.parts import Part

PRICE_ROW = "price"  # stands for the market's day-ahead price, which is not a recorded row


class SignalRoute(NamedTuple):
    """The link from a recorded column to the scenario key that reads it.

    Attributes:
        reader: The number of the part that reads the signal.
        awaited: The key that reads it, and the signal's name.
        source: The number of the part that records the column.
        row: The recorded row from which the column is derived.
        formula: How the column is derived; see `columns.derive_column`.
    """

    reader: int
    awaited: PendingSignal
    source: int
    row: str
    formula: int


def check_signals(parts: Mapping[str, Part[Any] | None]) -> list[str]:
    """Return an error message for each signal that cannot be connected.

    `parts` has the components and the controller, by name. A part with errors of its own is None,
    and signals from it are not checked.
    """
    valid = {name: part for name, part in parts.items() if part is not None}
    invalid = tuple(f"{name}." for name in parts if name not in valid)
    problems = Problems()
    for name, part in valid.items():
        where = name if name == "controller" else f"components.{name}"
        for awaited in (item for item in part.signals if not item.signal.startswith(invalid)):
            with problems.at(f"{where}.{awaited.key_name}"):
                if _role(part) and not part.model.role.steps:
                    raise InputError(
                        "cannot take a signal, since a market's or a tariff's values are used "
                        "outside the time steps; give a time series"
                    )
                _resolve_signal(awaited, valid)
    return problems


def signal_routes_of(
    numbered: Sequence[Part[Any]], parts: Mapping[str, Part[Any]]
) -> tuple[SignalRoute, ...]:
    """Return the route of every signal that the numbered parts read."""
    numbers = {part.name: number for number, part in enumerate(numbered)}
    feeds = []
    for reader, part in enumerate(numbered):
        for awaited in part.signals:
            name, row, formula = _resolve_signal(awaited, parts)
            feeds.append(SignalRoute(reader, awaited, numbers.get(name, reader), row, formula))
    return tuple(feeds)


def _role(part: Part[Any]) -> Role | None:
    return None if part.name == "controller" else part.model.role


def _resolve_signal(awaited: PendingSignal, parts: Mapping[str, Part[Any]]) -> tuple[str, str, int]:
    """Return the name of the part that gives the signal, its recorded row and the formula."""
    owners = [name for name in parts if awaited.signal.startswith(f"{name}.")]
    if not owners:
        if "." not in awaited.signal:
            raise InputError(f"the signal '{awaited.signal}' names no column; write NAME.COLUMN")
        name = awaited.signal.rpartition(".")[0]
        raise InputError(f"the signal comes from no component '{name}'; {suggest(name, parts)}")
    part = parts[max(owners, key=len)]
    role, column = _role(part), awaited.signal[len(part.name) + 1 :]
    if role is None or role.steps:
        columns = columns_of(role, recorded_fields(part.model.start()))
    else:
        columns = {"day_ahead_eur_mwh": (PRICE_ROW, RECORDED)} if role is Role.MARKET else {}
    if column == "cash_eur" and column not in columns:
        raise InputError(f"'{awaited.signal}' is computed after the run, so it cannot be a signal")
    if column not in columns:
        raise InputError(f"'{part.name}' gives no signal '{column}'; {suggest(column, columns)}")
    signal_unit, key_unit = unit_of(column), unit_of(awaited.key_name)
    if signal_unit and key_unit and signal_unit != key_unit:
        raise InputError(
            f"is in {key_unit}, but the signal '{awaited.signal}' is in {signal_unit}; "
            "choose a column in the same unit"
        )
    return (part.name, *columns[column])


def bind_signals(value: Any, values_of: Callable[[PendingSignal], Any]) -> Any:
    """Return a copy of a model, or of a value in one, with an array in place of each signal.

    A value that holds no signal is returned as it is.
    """
    if isinstance(value, PendingSignal):
        return values_of(value)
    if attrs.has(type(value)):
        fields = {f.name: getattr(value, f.name, None) for f in attrs.fields(type(value))}
        bound = bind_signals(fields, values_of)
        if bound is not fields:
            value = copy.copy(value)
            for name, item in bound.items():
                object.__setattr__(value, name, item)
        return value
    if not isinstance(value, dict | list | tuple):
        return value
    old = list(value.values() if isinstance(value, dict) else value)
    new = [bind_signals(item, values_of) for item in old]
    if all(before is after for before, after in zip(old, new, strict=True)):
        return value
    if isinstance(value, dict):
        return dict(zip(value, new, strict=True))
    return getattr(type(value), "_make", type(value))(new)  # a named tuple has _make
