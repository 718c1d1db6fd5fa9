"""Variants of a scenario, built from components that earlier variants have prepared."""

import copy
import functools
from typing import Any

from cosim.scenario.overrides import split
from cosim.scenario.parts import Part
from cosim.scenario.scenario import Scenario
from cosim.studies.batch.axes import Changes
from cosim.studies.batch.digest import digest

_KEPT_STEPS = 3_000_000  # summed over the components in memory
_KEPT_PARTS = 400


class Variants:
    """A search tries few values of each size in many combinations, so most parts recur."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._room = min(_KEPT_STEPS // scenario.time.steps, _KEPT_PARTS)
        self._parts: dict[tuple[str, str], Part[Any]] = {}
        self._economics: tuple[str, Any] = ("", None)  # the last that was built, and its changes
        self._keys = functools.cache(lambda path: split(path, scenario.parts))

    def operation(self, changes: Changes) -> str:
        """The same for changes that differ only in money, and so may share one simulation."""
        return digest({path: v for path, v in changes.items() if not _is_money(self._keys(path))})

    def build(self, changes: Changes) -> Scenario:
        """As `scenario.replace(changes)`."""
        by_owner: dict[str, dict[str, Any]] = {}
        for path, value in changes.items():
            table, *inner = self._keys(path)
            if table == "time" or (table == "components" and len(inner) < 2):
                return self._scenario.replace(changes)
            if table == "components" and inner[0] in self._scenario.parts:
                by_owner.setdefault(inner[0], {})[path] = value
        labels = {name: (name, digest(own)) for name, own in by_owner.items()}
        ready = {n: self._parts.pop(label) for n, label in labels.items() if label in self._parts}
        parent = copy.copy(self._scenario)
        vars(parent)["parts"] = {**parent.parts, **ready}
        made = {path for name in ready for path in by_owner[name]}
        money = {p: v for p, v in changes.items() if self._keys(p)[0] == "economics"}
        if money and (money_label := digest(money)) == self._economics[0]:
            vars(parent)["economics"] = self._economics[1]
            made |= set(money)
        variant = parent.replace({path: v for path, v in changes.items() if path not in made})
        self._parts |= {label: variant.parts[name] for name, label in labels.items()}
        if money:
            self._economics = money_label, variant.economics
        while len(self._parts) > self._room:
            del self._parts[next(iter(self._parts))]
        return variant


def _is_money(keys: list[str]) -> bool:
    return keys[0] == "economics" or (keys[0] == "components" and keys[2:3] == ["costs"])
