"""The variables of a search or a sweep, and the values that each variable can take."""

import itertools
import json
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from cosim.base.errors import InputError, Problems, errors_in
from cosim.base.schema import key_values, keys_of
from cosim.scenario.overrides import split_key_path
from cosim.scenario.parts import to_json_value
from cosim.scenario.scenario import Scenario
from cosim.scenario.study_settings import Sizing, StudyVariable, Sweep

MAX_RUNS = 1_000_000
Design = Mapping[str, Any]  # A value for each variable, by the variable's name.
Changes = Mapping[str, Any]  # New values by key path, as `Scenario.replace` takes them.


@attrs.frozen
class Axis:
    """One variable. Its values are either a range from `low` to `high`, or the list `choices`."""

    name: str
    low: float = 0.0
    high: float = 0.0
    step: float | None = None
    choices: tuple[Any, ...] = ()
    cases: Mapping[Any, Changes] = attrs.Factory(dict)  # The changes that each label means.

    @classmethod
    def of(cls, name: str, variable: StudyVariable, scenario: Scenario) -> "Axis":
        """Build an axis from a variable of `[sizing]` or `[sweep]`."""
        if variable.cases:
            cases = {label: _by_path(case, scenario) for label, case in variable.cases.items()}
            return cls(name, choices=tuple(cases), cases=cases)
        if not variable.choices:
            return cls(name, variable.min or 0.0, variable.max or 0.0, variable.step)
        if all(isinstance(value, str | numbers.Real) for value in variable.choices):
            return cls(name, choices=variable.choices)
        labels = [_label(value) for value in variable.choices]
        if len(set(labels)) < len(labels):
            labels = [f"{number}: {label}" for number, label in enumerate(labels, 1)]
        cases = {label: {name: v} for label, v in zip(labels, variable.choices, strict=True)}
        return cls(name, choices=tuple(cases), cases=cases)

    @property
    def count(self) -> int | None:
        """The number of values, or None for a continuous range (a range without a step)."""
        if self.choices or self.low == self.high:
            return len(self.choices) or 1
        if self.step is None:
            return None
        return math.floor(min((self.high - self.low) / self.step + 1e-9, 1e300)) + 1

    @property
    def paths(self) -> list[str]:
        """The scenario keys that the variable sets."""
        cases = self.cases.values() or [[self.name]]
        return [path for changes in cases for path in changes]

    def value(self, index: int) -> Any:
        """Return the value with this index, counted from 0."""
        if self.choices:
            return self.choices[index]
        value = float(f"{self.low + index * (self.step or 0.0):.15g}")
        return int(value) if self.low % 1 == 0 and (self.step or 0.0) % 1 == 0 else value

    def at(self, share: float) -> Any:
        """Return the value at a position from 0 to 1. Discrete values have equal intervals."""
        share, count = min(max(share, 0.0), 1.0), self.count
        if count is None:
            return self.high if share == 1 else self.low + share * (self.high - self.low)
        return self.value(min(int(share * count), count - 1))

    def share(self, value: Any) -> float:
        """Return the position from 0 to 1 of a value. This is the inverse of `at`."""
        if (count := self.count) is None:
            return float((value - self.low) / (self.high - self.low))
        index = self.choices.index(value) if self.choices else (value - self.low) / (self.step or 1)
        return (index + 0.5) / count

    def changes(self, value: Any) -> Changes:
        """Return the changes to the scenario that give the variable this value."""
        return self.cases[value] if self.cases else {self.name: value}

    def described(self) -> dict[str, Any]:
        """Return the range or the choices, as a summary shows them."""
        if self.choices:
            return {"choices": list(self.choices)}
        return {"min": self.low, "max": self.high, "step": self.step}


def axes_of(scenario: Scenario, settings: Sizing | Sweep) -> list[Axis]:
    """Return the variables of a study, after checking that each sets a valid scenario key.

    If the variables change at the same time, no two of them may set the same key.
    """
    with errors_in(f"{settings.TABLE}.variables"):
        axes = [Axis.of(name, variable, scenario) for name, variable in settings.variables.items()]
    together, problems = settings.method != "one_at_a_time", Problems()
    owners: dict[tuple[str, ...], str] = {}
    for axis in axes:
        for path in axis.paths:
            with problems.at(f"{settings.TABLE}.variables"):
                keys = tuple(split_key_path(path, scenario.parts))
                if keys[0] in ("sizing", "sweep", "name"):
                    raise InputError(f"{path}: has no effect on a simulation; remove this variable")
                if together and owners.setdefault(keys, axis.name) != axis.name:
                    raise InputError(f"{owners[keys]} and {axis.name} both set {path}; keep one")
    problems.raise_any()
    return axes


def changes_of(axes: Sequence[Axis], design: Design) -> dict[str, Any]:
    """Return the changes to the scenario that make up one design."""
    changes: dict[str, Any] = {}
    for axis in axes:
        if axis.name in design:
            changes.update(axis.changes(design[axis.name]))
    # Set a whole table before the keys inside it, so that it does not overwrite them.
    return dict(sorted(changes.items(), key=lambda item: item[0].count(".")))


def combinations(axes: Sequence[Axis], where: str) -> list[Design]:
    """Return every combination of the variables' values. The last variable changes fastest."""
    if stepless := [axis.name for axis in axes if axis.count is None]:
        raise InputError(f'{where}."{stepless[0]}": a grid needs a step; add one, or list choices')
    counts = [axis.count or 0 for axis in axes]
    check_count(math.prod(counts), where, "take larger steps, or fewer keys")
    values = [map(axis.value, range(count)) for axis, count in zip(axes, counts, strict=True)]
    names = [axis.name for axis in axes]
    return [dict(zip(names, row, strict=True)) for row in itertools.product(*values)]


def check_count(runs: int, where: str, remedy: str) -> None:
    """Check that a study does not need more than `MAX_RUNS` runs."""
    if runs > MAX_RUNS:
        count = f"{runs:,}" if runs < 10**15 else "over 10^15"
        raise InputError(
            f"{where}: that makes {count} runs, and the limit is {MAX_RUNS:,}; {remedy}"
        )


def _by_path(case: Changes, scenario: Scenario, prefix: str = "") -> dict[str, Any]:
    """Turn the nested tables of a case into dotted paths.

    TOML reads `pv.costs.capex_eur = 3` without quotes as nested tables. They must change that one
    key, and keep the other keys of the component and of its costs.
    """
    changes: dict[str, Any] = {}
    for name, value in case.items():
        path = prefix + name
        is_nested = isinstance(value, Mapping) and "type" not in value
        if is_nested and "." in path.removeprefix("components."):
            # A name with a dot was written in quotes, so its table is the whole new value.
            is_nested = "." not in name and _takes_keys(value_at(scenario, path), value)
        changes |= _by_path(value, scenario, f"{path}.") if is_nested else {path: value}
    return changes


def _takes_keys(old: Any, table: Changes) -> bool:
    """Return whether a table can change keys of an old value. If not, it replaces that value."""
    if attrs.has(type(old)):
        return bool(table) and table.keys() <= keys_of(old.__class__).keys()
    return bool(table) and isinstance(old, Mapping | None)


def _label(value: Any) -> str:
    """Return a short text that identifies a choice which is a table or a list."""
    shown = to_json_value(value)
    if isinstance(shown, dict) and "file" in shown:
        return str(shown["file"])
    return shown if isinstance(shown, str) else json.dumps(shown, ensure_ascii=False)


def value_at(scenario: Scenario, path: str) -> Any:
    """Return the value of the scenario key at this path, or None if it has none."""
    node: Any = scenario
    for name in split_key_path(path, scenario.parts):
        if isinstance(node, Mapping):
            node = node.get(name)
        elif isinstance(node, tuple | list):
            node = node[int(name)] if name.isdigit() and int(name) < len(node) else None
        elif attrs.has(type(node)):
            node = key_values(node).get(name)
        else:
            node = getattr(node, name, None) if node is scenario else None
    return node


def is_numeric(value: Any) -> bool:
    """Return whether a value is a number or a list of numbers. True and False are no numbers."""
    items = value if isinstance(value, tuple | np.ndarray) else [value]
    return all(isinstance(item, numbers.Real) and not isinstance(item, bool) for item in items)
