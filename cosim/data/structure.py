"""Convert TOML tables and Python values to validated attrs objects, reporting all errors together.

cattrs is not used, because it converts silently ("false" to True, 1.5 to 1) and stops at the first
validator of a class that fails.
"""

import datetime as dt
import math
import numbers
import os
import sys
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeVar

import attrs
import numpy as np
import pandas as pd

from cosim.base.errors import InputError, Problems, suggest
from cosim.base.schema import KeySpec, Series, key_values, keys_of, options_of, out_of_bounds
from cosim.data.forecast import Forecaster
from cosim.data.readers.checks import prefix_errors
from cosim.data.series import SERIES_FORMS, PandasSeries, Signal, as_array

T = TypeVar("T")

_LISTS = (tuple, list, Sequence)
_TYPE_NAMES = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text in quotes",
    dt.datetime: "a date-time",
    dt.date: "a date",
    tuple: "a list",
    list: "a list",
    dict: "a table",
    Mapping: "a table",
}
# For each type that a key can declare: the classes of the values that are converted to it.
_ACCEPTED: dict[Any, Any] = {Any: object, str: str | os.PathLike, dict: Mapping}
_ACCEPTED |= dict.fromkeys(_LISTS, list | tuple | np.ndarray | pd.Index | pd.Series)
_MAX_MAGNITUDE = 1e100  # Products of larger numbers overflow.


class SeriesReader(Protocol):
    """An object that can read a time series, such as a `Context`."""

    def series(self, value: Any, key: KeySpec) -> Any:
        """Return one value per time step, or raise `InputError` if they do not suit the key."""

    def forecaster_class(self, name: str) -> Any:
        """Return the forecaster that is registered under this name, or raise `InputError`."""


def structure(
    cls: type[T],
    table: Any,
    where: str,
    context: SeriesReader | None = None,
    checked: T | None = None,
) -> T:
    """Build an instance of `cls` from a table, and validate every key.

    Args:
        cls: The attrs class to build.
        table: A mapping of keys to values, or an instance of `cls` to validate again.
        where: The table's path in the scenario, such as "components.pv", for messages.
        context: If given, time series are also read and checked.
        checked: An instance that is already valid. Values shared with it are not checked again.

    Raises:
        InputError: With one message for each invalid, unknown or missing key.
    """
    if isinstance(table, cls):
        cls, table = type(table), key_values(table)
    if not isinstance(table, Mapping):
        raise InputError(f"{where}: must be a table, not {format_input_value(table)}")
    keys = keys_of(cls)  # type: ignore[arg-type]
    problems = Problems()
    values = {}
    for name, value in table.items():
        if name not in keys:
            problems.append(f"{where}.{name}: unknown key; {suggest(str(name), keys)}")
        elif checked is not None and value is getattr(checked, keys[name].field.name):
            values[name] = value
        elif value is not keys[name].default:
            with problems.at():
                values[name] = _convert_key(keys[name], value, f"{where}.{name}", context)
    for key in keys.values():
        missing = key.required and key.name not in table
        if missing and not any(f"did you mean '{key.name}'" in line for line in problems):
            meaning = f" ({key.doc.rstrip('.')})" if key.doc else ""
            problems.append(f"{where}.{key.name}: missing; add it{meaning}")
    problems.raise_any()
    try:
        return cls(**values)
    except (ValueError, TypeError) as error:
        raise InputError(*locate_errors(error, where, keys)) from None


def locate_errors(error: Exception, where: str, keys: Mapping[str, KeySpec]) -> list[str]:
    """Return the messages of an error, each prefixed with the table's path `where`.

    A message that begins with the name of a key is joined to the path with a dot.
    """
    lines = error.args if isinstance(error, InputError) else error.args[:1] or (repr(error),)
    located = []
    for line in lines:
        first_word = str(line).split(":")[0].split(".")[0].split("[")[0]
        located.append(f"{where}.{line}" if first_word in keys else f"{where}: {line}")
    return located


def _convert_key(key: KeySpec, value: Any, where: str, context: SeriesReader | None) -> Any:
    if key.field.converter is not None:
        return value
    value = _convert(key.options, value, where, context, key)
    for validator in key.validators:
        try:
            validator(None, key.field, value)
        except (ValueError, TypeError) as error:
            raise InputError(f"{where}: {error.args[0] if error.args else error!r}") from None
        except AttributeError:
            pass  # This validator needs the instance, so attrs runs it in the constructor.
    return value


def _convert(
    options: tuple[Any, ...], value: Any, where: str, context: SeriesReader | None, key: KeySpec
) -> Any:
    """Convert `value` to the first of the types in `options` that accepts it."""
    if isinstance(value, np.generic):
        value = value.item()
    if Forecaster in options and isinstance(value, Mapping) and "forecaster" in value:
        return _convert_forecaster(value, where, context) if context else None
    if isinstance(value, Mapping) and (classes := [c for c in options if _is_table(c)]):
        return structure(_closest_class(classes, value), value, where, context)
    for option in options:
        if option != Series and _accepts(option, value):
            return _convert_to_type(option, value, where, context, key)
    if Series in options and not isinstance(value, str | bool | None):
        return _convert_series(value, where, context, key)
    wanted = " or ".join(dict.fromkeys(_type_name(o) for o in options if o is not type(None)))
    words = [w for o in options if typing.get_origin(o) is Literal for w in typing.get_args(o)]
    remedy = ""
    if isinstance(value, str) and words:
        remedy = f"; {suggest(value, map(str, words))}"
    elif isinstance(value, str) and {float, int, bool, Series} & set(options):
        remedy = "; write it without quotes or a unit, and with a decimal point"
    raise InputError(f"{where}: must be {wanted}, not {format_input_value(value)}{remedy}")


def _convert_forecaster(table: Mapping[str, Any], where: str, context: SeriesReader) -> Any:
    """Build a forecaster from a table such as { forecaster = "demand", weeks = 4 }."""
    keys = dict(table)
    cls = keys.pop("forecaster")
    with prefix_errors(f"{where}.forecaster"):
        if not isinstance(cls, type):
            cls = context.forecaster_class(cls)
        if not (isinstance(cls, type) and issubclass(cls, Forecaster)):
            raise InputError(f"{cls!r} must be a subclass of cosim.Forecaster")
        if not attrs.has(cls) and (keys or cls.__annotations__):
            raise InputError(f"{cls.__name__} needs the decorator @attrs.frozen to take keys")
    return structure(cls, keys, where, context) if attrs.has(cls) else cls()


def _accepts(option: Any, value: Any) -> bool:
    """Return whether `value` can be converted to the type `option`."""
    origin = typing.get_origin(option) or option
    if origin is Literal:
        return any(type(value) is type(word) and value == word for word in typing.get_args(option))
    if option in (float, int):
        is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
        return is_number and (option is float or value % 1 == 0)
    return not isinstance(origin, type) or isinstance(value, _ACCEPTED.get(origin, origin))


def _convert_to_type(
    option: Any, value: Any, where: str, context: SeriesReader | None, key: KeySpec
) -> Any:
    """Convert `value` to the type `option`, which accepts it."""
    origin, hints = typing.get_origin(option) or option, typing.get_args(option)
    if option in (float, int):
        return option(_checked_number(value, where, key))
    if _is_table(option):
        return structure(option, value, where, context)
    if origin in (dict, Mapping):
        items = {f'{where}."{name}"': item for name, item in value.items()}
        hints = (hints[1:] or (Any,)) * len(value)
    elif origin in _LISTS:
        items = {f"{where}[{position}]": item for position, item in enumerate(value)}
        if origin is not tuple or not hints or hints[-1] is ...:
            hints = (hints[:1] or (Any,)) * len(value)
        if len(value) != len(hints):
            raise InputError(f"{where}: must hold {len(hints)} values, not {len(value)}")
    else:
        return os.fspath(value) if option is str else value
    problems, converted = Problems(), []
    for hint, (place, item) in zip(hints, items.items(), strict=True):
        with problems.at():
            converted.append(_convert(options_of(hint), item, place, context, key))
    if len(problems) > 10:
        problems[10:] = [f"{where}: and {len(problems) - 10} more errors"]
    problems.raise_any()
    return tuple(converted) if origin in _LISTS else dict(zip(value, converted, strict=True))


def _checked_number(value: Any, where: str, key: KeySpec) -> Any:
    if _is_too_large(value, key):
        raise InputError(f"{where}: must not be beyond {_MAX_MAGNITUDE:g}; check the number")
    if not math.isfinite(value) and value != key.default:
        raise InputError(f"{where}: must be a finite number, not {value}")
    if problem := out_of_bounds(float(value), key.bounds):
        raise InputError(f"{where}: {problem}")
    return value


def _is_too_large(value: Any, key: KeySpec) -> Any:
    """Return whether a number, or each value of an array, is large enough to overflow.

    A power limit is only used in comparisons, so it may be any float.
    """
    largest = sys.float_info.max if key.name.endswith("limit_kw") else _MAX_MAGNITUDE
    return (abs(value) > largest) & (abs(value) != math.inf)


def _convert_series(value: Any, where: str, context: SeriesReader | None, key: KeySpec) -> Any:
    if isinstance(value, numbers.Real):
        return float(_checked_number(value, where, key))
    if isinstance(value, (Mapping, *SERIES_FORMS)):
        cls = _closest_class(SERIES_FORMS, value) if isinstance(value, Mapping) else type(value)
        value = structure(cls, value, where)
    with prefix_errors(where):
        if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex):
            value = PandasSeries(value.copy())
        elif not isinstance(value, (*SERIES_FORMS, PandasSeries)):
            value = as_array(value)
        if context is None or isinstance(value, Signal):  # A signal has no values before the run.
            return value
        if _is_too_large(context.series(value, key), key).any():
            raise InputError(f"holds a value beyond {_MAX_MAGNITUDE:g}; correct it")
    return value


def _is_table(option: Any) -> bool:
    return isinstance(option, type) and attrs.has(option)


def _closest_class(classes: Sequence[type], table: Mapping[str, Any]) -> type:
    """Return the class whose keys best match the table's, even if one of those is misspelt."""

    def likeness(cls: type) -> tuple[int, int, int]:
        keys = keys_of(cls)
        known = [keys[name] for name in table if name in keys]
        near = sum(suggest(str(n), keys).startswith("did") for n in table if n not in keys)
        return sum(key.required for key in known), len(known), near

    return max(classes, key=likeness)


def _type_name(option: Any) -> str:
    """Return the words that describe a type in an error message."""
    if option is Forecaster:
        return "{ forecaster = ... }"
    if option == Series:
        return "a number, a list of one value per step, or a table such as { file = ... }"
    if typing.get_origin(option) is Literal:
        return " or ".join(format_input_value(word) for word in typing.get_args(option))
    origin = dict if _is_table(option) else typing.get_origin(option) or option
    return _TYPE_NAMES.get(origin, getattr(origin, "__name__", "?"))


def format_input_value(value: Any) -> str:
    """Return a value in TOML's spelling for an error message, cut to 60 characters."""
    text = f'"{value}"' if isinstance(value, str) else str(value)
    if isinstance(value, bool):
        return text.lower()
    return text if len(text) <= 57 else f"{text[:57]}..."
