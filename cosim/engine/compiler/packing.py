"""Flattens models and states into plain arguments, so that sizes are data and not code."""

import enum
import numbers
from typing import Any

import attrs
import numpy as np

from cosim.base.schema import Series, hints_of, options_of
from cosim.engine.compiler.sources import Obstacle, Sources

_NO_SERIES = np.zeros(0)
_NO_SERIES.flags.writeable = False


class Packer:
    """Collects the values, and the text that rebuilds them on the compiled side."""

    def __init__(self) -> None:
        self.floats: list[float] = []
        self.ints: list[int] = []
        self.others: list[Any] = []
        # Of each struct: its fields, the model whose methods it has, and whether it can change.
        self.structs: list[tuple[tuple[str, ...], int | None, bool]] = []
        self.unusable: dict[str, str] = {}  # fields left out, with their types

    def model(self, model: Any, sources: Sources, number: int | None) -> str:
        """Only what the methods name is handed over, so other fields may be anything."""
        texts = {}
        for name in sources.fields(type(model)):
            try:
                value = getattr(model, name)
            except Exception as error:  # The methods may not really use this property.
                self.unusable[name] = f"property that raises {type(error).__name__}"
                continue
            if (text := self._value(value, type(model), name, sources)) is not None:
                texts[name] = text
            else:
                self.unusable[name] = type(value).__name__
        return self._struct(texts, number, False)

    def state(self, state: Any, owner: str) -> tuple[str, list[tuple[str, str, int]]]:
        """Its text, and each field's place: (name, "float", "int", "bool" or "array", index)."""
        texts, places = {}, []
        for field in attrs.fields(type(state)):
            value = getattr(state, field.name)
            if _is_array(value):
                kind, index = "array", len(self.others)
            elif isinstance(value, bool | np.bool_):
                kind, index = "bool", len(self.ints)
            elif isinstance(value, numbers.Integral) and field.type in (int, "int"):
                kind, index = "int", len(self.ints)
            elif isinstance(value, numbers.Real):
                kind, index, value = "float", len(self.floats), float(value)
            else:
                raise Obstacle(
                    f"{owner} cannot be compiled: State.{field.name} is a {type(value).__name__}, "
                    "but a compiled state holds only numbers and arrays"
                )
            texts[field.name] = str(self._value(value, type(state), field.name, None))
            places.append((field.name, kind, index))
        return self._struct(texts, None, True), places

    def _struct(self, texts: dict[str, str], number: int | None, writable: bool) -> str:
        self.structs.append((tuple(texts), number, writable))
        return f"struct{len(self.structs) - 1}(({''.join(f'{t}, ' for t in texts.values())}))"

    def _value(self, value: Any, cls: type, name: str, sources: Sources | None) -> str | None:
        if isinstance(value, float | np.floating):
            self.floats.append(float(value))
            return f"floats[{len(self.floats) - 1}]"
        if isinstance(value, bool | np.bool_):
            return f"{self._value(int(value), cls, name, sources)} != 0"
        if isinstance(value, int | np.integer) and not isinstance(value, enum.Enum):
            if not -(2**63) <= value < 2**63:
                return None
            self.ints.append(int(value))
            return f"ints[{len(self.ints) - 1}]"
        if value is None:
            # Typed as "a number or None", so that code behind `is not None` compiles.
            options = options_of(hints_of(cls).get(name))
            for option, stand_in in ((Series, _NO_SERIES), (float, 0.0), (int, 0)):
                if option in options:
                    absent = self._value(True, cls, name, sources)
                    return f"None if {absent} else {self._value(stand_in, cls, name, sources)}"
            return "None"
        if type(value) is tuple and set(map(type, value)) == {int, float}:
            value = tuple(map(float, value))  # numba indexes only tuples of one type
        if _is_array(value) or _is_plain(value):
            self.others.append(value)
            argument = f"x{len(self.others) - 1}"
            return f"borrow({argument})" if _is_array(value) else argument
        if sources is not None and attrs.has(type(value)):
            return self.model(value, sources, None)
        return None


def _is_array(value: Any) -> bool:
    return type(value) is np.ndarray and value.dtype.kind in "fiub"


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return len(value) <= 1000 and all(_is_plain(v) or _is_array(v) for v in value)
    return isinstance(value, float | int | str | enum.Enum)
