"""Describe the scenario keys of a class as table rows, for `cosim list` and the manual."""

import inspect
import json
import typing
from typing import Any, Literal

import attrs

from cosim.base.schema import KeySpec, Series, keys_of
from cosim.data.readers.file_options import File
from cosim.data.readers.units import unit_of
from cosim.model.component import Component, uses_standard_bus_key
from cosim.model.step import Role
from cosim.scenario.parts import ROLES_BY_KEY, to_json_value
from cosim.scenario.topology import BUS_ROLES

HEADERS = ("Key", "Unit", "Default", "Takes", "Meaning")
_TYPE_NAMES = {float: "number", int: "whole number", bool: "true, false", str: "text", File: "file"}


def description(cls: type) -> str:
    """Return the docstring of a class, without its indentation."""
    return inspect.cleandoc(cls.__doc__ or "")


def key_rows(cls: type, prefix: str = "") -> list[list[str]]:
    """Return one row of `HEADERS` for each key of a class.

    The keys that all components share come last. The keys of a nested table follow that table,
    named `table.key`.
    """
    rows = []
    shared = keys_of(Component) if issubclass(cls, Component) else {}
    for key in sorted(keys_of(cls).values(), key=lambda key: key.name in shared):
        if issubclass(cls, Component) and not _applies(key.name, cls):
            continue
        rows.append(
            [prefix + key.name, unit_of(key.name), _default(key), _accepted_values(key), key.doc]
        )
        for option in key.options:
            is_list = typing.get_origin(option) is tuple
            table = typing.get_args(option)[0] if is_list else option
            if isinstance(table, type) and attrs.has(table) and table is not File:
                brackets = "[]" if is_list else ""
                rows += key_rows(table, f"{prefix}{key.name}{brackets}.")
    return rows


def _applies(name: str, cls: Any) -> bool:
    """Return whether a component of this class accepts the key, given its role."""
    role: Role = cls.role
    if name in ROLES_BY_KEY:
        return role in ROLES_BY_KEY[name]
    if name == "bus":
        return role in BUS_ROLES or not uses_standard_bus_key(cls)
    return name != "outages" or role.steps


def _default(key: KeySpec) -> str:
    if key.required:
        return "required"
    if key.default is None or key.default == () or hasattr(key.default, "factory"):
        return ""
    if type(key.default) is float:
        return f"{key.default:g}".replace("inf", "unlimited")
    return json.dumps(to_json_value(key.default))


def _accepted_values(key: KeySpec) -> str:
    """Return the types and the range that a key accepts, such as "number >= 0"."""
    words = [_type_name(option) for option in key.options if option is not type(None)]
    bounds = "".join(f" {sign} {bound:g}" for sign, bound in key.bounds.items())
    return " or ".join(dict.fromkeys(words)) + bounds


def _type_name(option: Any) -> str:
    origin = typing.get_origin(option)
    if option == Series:
        return "series"
    if origin is Literal:
        return ", ".join(map(json.dumps, typing.get_args(option)))
    if origin in (tuple, list):
        return "list"
    if option in _TYPE_NAMES:
        return _TYPE_NAMES[option]
    return "date" if getattr(option, "__module__", "") == "datetime" else "table"
