"""Hypothesis strategies for a class's keys, derived from its attrs fields."""

import datetime as dt
import math
import typing
from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal

import attrs
from hypothesis import strategies as st

from cosim.base.errors import InputError, suggest
from cosim.base.schema import KeySpec, Series, keys_of, options_of, out_of_bounds
from cosim.data.readers.file_options import File
from cosim.data.series import Signal
from cosim.model.buses import Link
from cosim.model.component import Component
from cosim.model.step import MAIN
from cosim.testing.random_plants import START, KeyTable

Examples = Sequence[Mapping[str, Any]] | None
Strategy = st.SearchStrategy[Any]
KeyPath = tuple[str | int, ...]  # the place of a value in a nested table

HOURS = 48  # the length of the simulation period in which a component is tested
_FACTORS = (1.0, 0.5, 2.0, 0.9, 1.1, 0.1, 3.7)
_SIZES = (1.0, 10.0, 100.0, 2.5, 37.0, 0.4, 1000.0, 0.03)
_SHARES = (0.5, 0.9, 0.1, 0.25, 0.75, 0.01, 0.99, 0.37)
_WHOLE = (1, 2, 3, 5, 12)
_CONVERTER_BUSES = {"from_bus": MAIN, "to_bus": "other"}


def key_tables(
    cls: type, examples: Examples = None, fixed: Collection[str] = ()
) -> st.SearchStrategy[KeyTable]:
    """Return a hypothesis strategy for a model's keys, each within its type and bounds.

    A drawn time series is a constant or a `daily` table, so it suits any time step. Keys that
    depend on each other can still conflict. The checks discard a table that raises `InputError`.

    Args:
        cls: A component or controller class.
        examples: Valid tables of keys to vary. By default they come from `cls.examples()`.
        fixed: Keys that keep the value that they have in the examples.

    Returns:
        A strategy that draws dicts of keys.

    Raises:
        InputError: If `fixed` names an unknown key, or a required key needs an example.

    >>> loads = cosim.testing.key_tables(cosim.components.Load, [{"demand_kw": 5}])
    """
    for name in fixed:
        if name not in keys_of(cls):
            raise InputError(f"fixed: there is no key '{name}'; {suggest(name, keys_of(cls))}")
    tables = examples_of(cls, examples) or examples_of(cls, [{}])
    return st.one_of([_table(cls, table, 0, fixed) for table in tables])


def given_examples(cls: type, examples: Examples) -> list[KeyTable]:
    """Return the given or the class's own examples, with a converter's buses filled in."""
    if examples is None:
        examples = getattr(cls, "examples", list)()
    if not isinstance(examples, Sequence) or not all(isinstance(e, Mapping) for e in examples):
        raise InputError(f"examples: must be a list of dicts of {cls.__name__}'s keys")
    wired: KeyTable = {}
    is_converter = issubclass(cls, Link)
    for name, key in keys_of(cls).items() if is_converter else ():
        if key.required and name.endswith("_bus"):
            wired[name] = _CONVERTER_BUSES.get(name, name.removesuffix("_bus"))
    return [wired | {name: e[name] for name in e if name != "type"} for e in examples]


def examples_of(cls: type, examples: Examples) -> list[KeyTable]:
    """Return the examples with a number in place of each signal, whose sender does not exist."""
    tables = []
    for table in given_examples(cls, examples):
        for path in signals_in(table):
            own = keys_of(cls).get(str(path[0])) if len(path) == 1 else None
            table = replaced(table, path, _stand_in(own.bounds if own else {}))
        tables.append(table)
    return tables


def _stand_in(bounds: Mapping[str, float]) -> float:
    """Return a number within these bounds, which the checks vary in place of a signal."""
    middle = sum(bounds.values()) / len(bounds) if bounds else 0.0
    choices = (20.0, 1.0, 0.5, 0.0, middle, middle + 1)
    return next((value for value in choices if not out_of_bounds(value, bounds)), middle - 1)


def signals_in(value: Any, path: KeyPath = ()) -> dict[KeyPath, str]:
    """Return the names of the signals in a table of keys, by the path of each key."""
    if isinstance(value, Signal):
        return {path: value.signal}
    if isinstance(value, Mapping) and set(value) == {"signal"}:
        return {path: value["signal"]}
    found: dict[KeyPath, str] = {}
    if isinstance(value, Mapping | list | tuple):
        for name, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            found |= signals_in(item, (*path, name))
    return found


def replaced(value: Any, path: KeyPath, new: Any) -> Any:
    """Return a copy of a nested table in which the value at `path` is `new`."""
    if not path:
        return new
    copied: Any = dict(value) if isinstance(value, Mapping) else list(value)
    copied[path[0]] = replaced(value[path[0]], path[1:], new)
    return copied


def _table(
    cls: type, example: Mapping[str, Any], depth: int, fixed: Collection[str] = ()
) -> Strategy:
    keys = {name: key for name, key in keys_of(cls).items() if name not in fixed}
    always = {
        name: _near(keys[name], keys[name].options, value) if name in keys else st.just(value)
        for name, value in example.items()
    }
    independent, dependent = {}, {}
    for name, key in keys.items():
        # The keys that every component inherits, such as outages and costs, are not the model's.
        if name in example or (issubclass(cls, Component) and name in keys_of(Component)):
            continue
        values = _any(key, key.options, depth)
        if key.required:
            if values is None:
                raise InputError(
                    f"{cls.__name__}.{name}: no value can be made up for this key; give the class "
                    "a classmethod examples() that returns a list of valid key tables, or pass "
                    "examples=[{...}]"
                )
            always[name] = values
        elif values is not None and key.default in (None, ()):
            dependent[name] = values
        elif values is not None:
            usual = _is_number(key.default) and math.isfinite(key.default)
            independent[name] = _near(key, key.options, key.default) if usual else values
    # A key that is absent by default often needs or excludes another, so add one at a time.
    extras = [st.fixed_dictionaries({name: values}) for name, values in dependent.items()]
    extra = st.booleans().flatmap(lambda add: st.one_of(extras) if add and extras else st.just({}))
    base = st.fixed_dictionaries(always, optional=independent)
    return st.tuples(base, extra).map(lambda tables: tables[0] | tables[1])


def _near(key: KeySpec, options: tuple[Any, ...], value: Any) -> Strategy:
    """Return a strategy for the example's value, and for similar values."""
    if isinstance(value, bool):
        return st.sampled_from([value, not value])
    if _is_number(value):
        whole = int in options and float not in options
        numbers = _numbers(key, whole, value)
        return _series(numbers) if Series in options else numbers
    words = [w for o in options if typing.get_origin(o) is Literal for w in typing.get_args(o)]
    if isinstance(value, str) and value in words:
        return st.sampled_from([value, *words])
    for option in options:
        if isinstance(value, Mapping) and _is_table(option) and set(value) <= set(keys_of(option)):
            return _table(option, value, 1)
        if isinstance(value, list | tuple) and _is_table(item := _item_of(option)):
            return st.tuples(*(_near(key, (item,), entry) for entry in value)).map(list)
    return st.just(value)


def _any(key: KeySpec, options: tuple[Any, ...], depth: int) -> Strategy | None:
    """Return a strategy for any value of these types, or None if no valid value can be made up."""
    found = [values for o in options if (values := _of_type(key, o, depth)) is not None]
    return st.one_of(found) if found else None


def _of_type(key: KeySpec, option: Any, depth: int) -> Strategy | None:
    if option == Series:
        return _series(_numbers(key, whole=False))
    if option in (float, int):
        return _numbers(key, option is int)
    if option is bool or typing.get_origin(option) is Literal:
        return st.from_type(option)
    if option is dt.datetime:
        return st.integers(0, HOURS - 1).map(lambda hour: START + dt.timedelta(hours=hour))
    if _is_table(option) and depth < 3:
        try:
            return _table(option, {}, depth + 1)
        except InputError:
            return None
    if (item := _item_of(option)) is not None:
        items = _any(key, options_of(item), depth)
        return None if items is None else st.lists(items, min_size=1, max_size=4)
    if typing.get_origin(option) is tuple:
        parts = [_any(key, options_of(part), depth) for part in typing.get_args(option)]
        known = [part for part in parts if part is not None]
        return st.tuples(*known).map(list) if len(known) == len(parts) else None
    return None


def _numbers(key: KeySpec, whole: bool, example: float | None = None) -> Strategy:
    """Return a strategy for round numbers that an engineer would write, and for the bounds."""
    low = key.bounds.get(">=", key.bounds.get(">"))
    high = key.bounds.get("<=", key.bounds.get("<"))
    sizes = _WHOLE if whole else _SIZES
    values = [example * factor for factor in _FACTORS] if example else []
    if low is not None and high is not None:
        values += [low + share * (high - low) for share in _SHARES]
    elif not example:
        values += [] if high is not None else [(low or 0) + size for size in sizes]
        values += [] if low is not None else [(high or 0) - size for size in sizes]
    values += [bound for bound in (low, high) if bound is not None]
    if low is None and not example:
        values.append(0)
    rounded = [round(v) if whole else float(f"{v:.6g}") for v in values if math.isfinite(v)]
    given = [] if example is None else [example]
    allowed = [*given, *(value for value in rounded if not out_of_bounds(value, key.bounds))]
    return st.sampled_from(list(dict.fromkeys(allowed)))


def _series(numbers: Strategy) -> Strategy:
    def spread(pattern: list[float]) -> Any:
        hours = [pattern[hour * len(pattern) // 24] for hour in range(24)]
        return pattern[0] if len(set(pattern)) == 1 else {"daily": hours}

    return st.lists(numbers, min_size=1, max_size=6).map(spread)


def _item_of(option: Any) -> Any:
    """Return the item type of a list of any length, or None for another type."""
    origin, arguments = typing.get_origin(option), typing.get_args(option)
    listed = origin in (list, Sequence) or (origin is tuple and arguments[1:] == (...,))
    return arguments[0] if listed and arguments else None


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int) and not isinstance(value, bool)


def _is_table(option: Any) -> bool:
    return isinstance(option, type) and attrs.has(option) and option is not File
