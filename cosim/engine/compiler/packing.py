"""Pack models, states and arrays into one memory block, so that sizes are data and not code.

The block is made of 8-byte slots. A `MemoryLayout` says how to read some of them, and is all that
compiled code knows about a value. An array is not copied: the block holds its address.
"""

import enum
import functools
import numbers
import struct
from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.base.schema import Series, hints_of, options_of
from cosim.data.series import read_only
from cosim.engine.buses.network import OFFER_DTYPE, Network
from cosim.engine.compiler.fingerprint import CodeFingerprint, CompileError

_FLOATS, _BOOLS = (float, np.floating), (bool, np.bool_)
_LONGEST_TUPLE = 1000  # numba takes no longer tuple.


class MemoryLayout(NamedTuple):
    """The layout of one value. `MemoryBlock` shows what `detail` and `parts` hold for each kind."""

    kind: str
    slots: int
    detail: Any = None
    parts: tuple["MemoryLayout", ...] = ()


FLOAT, INT, BOOL = (MemoryLayout(kind, 1) for kind in ("float", "int", "bool"))
NONE, TEXT = MemoryLayout("none", 0), MemoryLayout("text", 4)


class MemoryBlock:
    """The packed form of `count` objects. Its first slots say where each object begins."""

    def __init__(self, count: int) -> None:
        self.content, self._added = bytearray(8 * count), 0
        self.kept: list[Any] = []  # The arrays that its addresses point to, which must stay alive.
        self.unsupported_fields: dict[str, str] = {}  # The fields left out, with their types.
        # For each field of a state: its model's number, its name, its layout and its first slot.
        self.state_fields: list[tuple[int, str, MemoryLayout, int]] = []

    def add(self, value: Any, sources: CodeFingerprint | None = None) -> MemoryLayout:
        """Pack the fields of a model that its methods name, or all fields of the step buffers."""
        self._begin_object()
        return self._fields(value, sources, "self" if sources else "work")

    def add_state(self, state: Any, number: int, owner: str) -> MemoryLayout:
        """Pack the state of a model. If that is impossible, the `CompileError` names `owner`."""
        self._begin_object()
        fields = {}
        for field in attrs.fields(type(state)):
            value, slot = getattr(state, field.name), len(self.content) // 8
            whole = field.type in (int, "int") and isinstance(value, numbers.Integral)
            if is_array(value) or isinstance(value, _BOOLS) or whole:
                layout = self._value(value, None)
            else:
                layout = self._put("d", FLOAT, value) if isinstance(value, numbers.Real) else None
            if layout is None:
                raise CompileError(
                    f"{owner} cannot be compiled: State.{field.name} is a {type(value).__name__}, "
                    "but a compiled state holds only numbers and arrays"
                )
            fields[field.name] = layout
            self.state_fields.append((number, field.name, layout, slot))
        return _struct("state", fields)

    def _begin_object(self) -> None:
        struct.pack_into("q", self.content, 8 * self._added, len(self.content) // 8)
        self._added += 1

    def _put(self, form: str, layout: MemoryLayout, *values: Any) -> MemoryLayout:
        self.content += struct.pack(form, *values)
        return layout

    def _fields(self, model: Any, sources: CodeFingerprint | None, role: str) -> MemoryLayout:
        cls: Any = type(model)
        fields = {}
        for name in sources.fields(cls) if sources else vars(model):
            try:
                value = getattr(model, name)
            except Exception as error:  # The methods may not really use this property.
                self.unsupported_fields[name] = f"property that raises {type(error).__name__}"
                continue
            if value is None and sources:
                fields[name] = _absent_layout(cls, name)
            elif (layout := self._value(value, sources)) is not None:
                fields[name] = layout
            else:
                self.unsupported_fields[name] = type(value).__name__
        return _struct(role, fields)

    def _value(self, value: Any, sources: CodeFingerprint | None) -> MemoryLayout | None:
        """Pack a value and return its layout, or return None if it cannot be packed."""
        if isinstance(value, _FLOATS):
            return self._put("d", FLOAT, value)
        if is_array(value):
            self.kept.append(value)
            layout, slots = array_slots(value)
            return self._put("q" * layout.slots, layout, *slots)
        if value is None:
            return NONE
        if isinstance(value, _BOOLS):
            return self._put("q", BOOL, int(value))
        if isinstance(value, enum.Enum):
            return MemoryLayout("constant", 0, (value, tuple(type(value))))
        if isinstance(value, int | np.integer):
            return self._put("q", INT, value) if -(2**63) <= value < 2**63 else None
        if isinstance(value, str):
            return self._text(value)
        if isinstance(value, tuple):
            return self._tuple(value, sources)
        if isinstance(value, Network):
            return self._fields(value, None, "work")
        return self._fields(value, sources, "table") if attrs.has(type(value)) else None

    def _text(self, text: str) -> MemoryLayout:
        """Pack a string as Python stores it, with one, two or four bytes for each character."""
        widest = max(map(ord, text), default=0)
        width = 1 if widest < 2**8 else 2 if widest < 2**16 else 4
        self.kept.append(codes := np.array([*map(ord, text), 0], f"u{width}"))
        return self._put("qqqq", TEXT, codes.ctypes.data, len(text), width, widest < 128)

    def _tuple(self, items: Any, sources: CodeFingerprint | None) -> MemoryLayout | None:
        if type(items) is tuple and set(map(type, items)) == {int, float}:
            items = tuple(map(float, items))  # numba can index only tuples of one type.
        start = len(self.content)
        parts: Any = tuple(self._value(item, sources) for item in items[: _LONGEST_TUPLE + 1])
        if None in parts or len(parts) > _LONGEST_TUPLE:
            del self.content[start:]
            return None
        named = (type(items), getattr(items, "_fields", None))
        return MemoryLayout("tuple", sum(part.slots for part in parts), named, parts)


@functools.lru_cache(maxsize=1024)
def _absent_layout(cls: type, name: str) -> MemoryLayout:
    """Return the layout of a field that is None, typed so that `is not None` code compiles."""
    options, series = options_of(hints_of(cls).get(name)), array_slots(read_only(np.zeros(0)))[0]
    for option, inner in ((Series, series), (float, FLOAT), (int, INT)):
        if option in options:
            return MemoryLayout("absent", 0, None, (inner,))
    return NONE


def _struct(role: str, fields: dict[str, MemoryLayout]) -> MemoryLayout:
    slots = sum([part.slots for part in fields.values()])
    return MemoryLayout("struct", slots, (role, tuple(fields)), tuple(fields.values()))


def array_slots(array: Any) -> tuple[MemoryLayout, tuple[int, ...]]:
    """Return an array's layout, and its slots: the address, the shape and the strides."""
    flags = array.flags
    layout = _array_layout(array.dtype.char, array.ndim, flags.c_contiguous, flags.writeable)
    return layout, (array.ctypes.data, *array.shape, *array.strides)


@functools.cache
def _array_layout(code: str, dimensions: int, contiguous: bool, writable: bool) -> MemoryLayout:
    return MemoryLayout("array", 1 + 2 * dimensions, (code, dimensions, contiguous, writable))


def is_array(value: Any) -> bool:
    """Return whether a value is an array of numbers or offers, which compiled code can read."""
    if type(value) is not np.ndarray:
        return False
    dtype = value.dtype
    return bool((dtype.char in "dfbhilqBHILQ?" and dtype.isnative) or dtype == OFFER_DTYPE)
