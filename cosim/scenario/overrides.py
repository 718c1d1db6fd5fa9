"""Change scenario keys by their dotted paths, such as "pv.peak_kw".

The variants of a study and the base case are all described by such changes.
"""

import functools
import re
from collections.abc import Mapping
from typing import Any

import attrs

from cosim.base.errors import InputError, suggest
from cosim.base.schema import key_values
from cosim.data.forecast import Forecaster
from cosim.model.component import BaseModel
from cosim.money.economics.settings import BaseCase, Economics
from cosim.scenario.study_settings import Resilience, Sizing, Sweep

# The base case is appraised with the project's settings, so its own run needs none of these.
_PROJECT_ONLY = (
    *("economics.base_case", "economics.debt", "resilience"),
    *("economics.life_cycle_co2_g_kwh", "economics.carrier_co2_g_kwh"),
)
SETTINGS = {"economics": Economics, "resilience": Resilience, "sizing": Sizing, "sweep": Sweep}
TABLES = ("name", "forecasts", "time", "buses", "components", "controller", *SETTINGS)

MAX_NESTING_DEPTH = 32  # levels of tables and lists inside each other


def split_key_path(path: str, component_names: Any) -> list[str]:
    """Split a dotted path into its keys.

    The prefix "components." is optional, and a component's name may itself contain dots.
    """
    if path.count(".") + path.count("[") >= MAX_NESTING_DEPTH:
        raise InputError(f"{path[:60]}...: is nested more than {MAX_NESTING_DEPTH} levels deep")
    rest = path.removeprefix("components.")
    head = path.split(".")[0]
    # A component may be named "buses", as in a bus depot. The path then means that component.
    names_component = head in ("buses", "forecasts", "resilience") and head in component_names
    if rest != path or head not in TABLES or names_component:
        for name in sorted(component_names, key=len, reverse=True):
            if rest == name or rest.startswith(f"{name}."):
                return ["components", name, *re.findall(r"[^.\[\]]+", rest[len(name) :])]
        if rest == path:
            remedy = suggest(head, [*component_names, *TABLES])
            raise InputError(f"{path}: there is no component or table '{head}'; {remedy}")
    return re.findall(r"[^.\[\]]+", path)


def override(tables: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of `tables` with the changes applied.

    A value of None removes the key. Tables that do not change are shared with the original.
    """
    changed = dict(tables)
    # A new controller type resets the controller's other keys, so the type is changed first.
    for path in sorted(changes, key=lambda path: path != "controller.type"):
        value = changes[path]
        components = changed.get("components")
        keys = split_key_path(path, components if isinstance(components, Mapping) else ())
        if keys == ["controller", "type"]:
            old = changed.get("controller")
            if not isinstance(old, Mapping) or old.get("type") != value:
                changed["controller"] = {"type": value}
        else:
            changed = _assign(changed, keys, value, path)
    return changed


def _assign(node: Any, keys: list[str], value: Any, path: str) -> Any:
    """Return a copy of `node` in which the entry that `keys` leads to is `value`."""
    if not keys:
        return value
    head, *rest = keys
    if isinstance(node, Forecaster):
        node = {"forecaster": type(node), **(key_values(node) if attrs.has(type(node)) else {})}
        if head == "forecaster":  # Another forecaster starts from its own defaults.
            node = {}
    elif isinstance(node, BaseModel):
        node = {"type": type(node), **key_values(node)}
    elif attrs.has(type(node)):  # Other tables are recognised by their keys.
        node = key_values(node)
    if isinstance(node, list | tuple):
        if not head.isdigit() or int(head) >= len(node):
            raise InputError(
                f"{path}: '{head}' is not a position in this list of {len(node)} entries; "
                "positions are counted from 0"
            )
        items = list(node)
        items[int(head)] = _assign(items[int(head)], rest, value, path)
        return items
    if node is not None and not isinstance(node, Mapping):
        raise InputError(f"{path}: cannot set '{head}' inside a value that is not a table")
    table = dict(node or {})
    table[head] = _assign(table.get(head), rest, value, path)
    if table[head] is None:
        del table[head]
    return table


def base_case_changes(base_case: BaseCase) -> dict[str, Any]:
    """Return the changes for `Scenario.replace` that give the scenario of the base case."""
    return base_case.changes | dict.fromkeys(_PROJECT_ONLY)


@functools.lru_cache(maxsize=256)
def is_overridden(path: str, changed: tuple[str, ...], components: tuple[str, ...]) -> bool:
    """Return whether one of the `changed` paths is this path, or a table that contains it."""
    keys = split_key_path(path, components)
    for other in changed:
        outer = split_key_path(other, components)
        # A changed type starts from its own default parameters.
        if outer == ["controller", "type"]:
            outer = ["controller"]
        if keys[: len(outer)] == outer:
            return True
    return False
