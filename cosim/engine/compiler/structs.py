"""Give numba a type for `self`, `state` and `work`: a pointer into the packed memory block.

A named tuple would be copied in every call, and a numpy record cannot hold an array of variable
length. The arrays in a struct are borrowed, so no call pays for reference counting.
"""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import from_dtype, typeof, types
from numba.core import cgutils
from numba.core.datamodel import models
from numba.core.imputils import lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, overload_method, register_model
from numba.np.arrayobj import populate_array

from cosim.engine.compiler.function_copies import PLUGIN_OPTIONS
from cosim.engine.compiler.packing import MemoryLayout
from cosim.model.step import Offer

OFFER = types.NamedTuple((types.float64,) * 6 + (types.boolean,), Offer)
_SLOT = ir.IntType(64)
_SCALARS = {"float": types.float64, "int": types.int64, "bool": types.boolean}


class Struct(types.Type):  # type: ignore[misc]
    """The numba type of a packed object."""

    def __init__(self, layout: MemoryLayout) -> None:
        role, self.names = layout.detail
        self.layout, self.writable = layout, role in ("state", "work")
        # Machine code from several processes is linked by name, so the name must be unique.
        digest = hashlib.sha256(repr((type(self).__name__, layout)).encode()).hexdigest()[:12]
        super().__init__(f"{'self' if role == 'table' else role}_{digest}")
        self.fields = dict(zip(self.names, map(_type_of, layout.parts), strict=True))


def struct_type(layout: MemoryLayout, label: str, methods: dict[str, Any]) -> Any:
    """Return the numba type of a packed object that has these methods."""
    cls = type(label, (Struct,), {}) if methods else Struct
    register_model(cls)(models.OpaqueModel)
    for name, method in methods.items():
        register = overload_method(cls, name, strict=False, jit_options=dict(PLUGIN_OPTIONS))
        register(_overload_returning(method))
    return cls(layout)


def make_struct_getter(struct: Struct, first_entry: int) -> Any:
    """Return a function with which compiled code finds an object in the block by its number."""

    def find(typing: Any, memory: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            block = context.make_array(memory)(context, builder, arguments[0]).data
            entry = builder.add(arguments[1], _SLOT(first_entry))
            begin = builder.gep(block, [builder.load(builder.gep(block, [entry]))])
            return builder.bitcast(begin, cgutils.voidptr_t)

        return struct(memory, types.int64), emit

    return intrinsic(find)


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def local(typing: Any, array: Any, length: Any) -> Any:
    """Copy an array to the stack, in compiled code. Its length must be a compile-time constant.

    Nothing else can point into the copy, so the compiler may keep its items in registers.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        item, count = context.get_data_type(array.dtype), _SLOT(length.literal_value)
        stack_memory = cgutils.alloca_once(builder, ir.ArrayType(item, length.literal_value))
        data = builder.bitcast(stack_memory, item.as_pointer())
        given = context.make_array(array)(context, builder, arguments[0])
        cgutils.raw_memcpy(builder, data, given.data, count, context.get_abi_sizeof(item))
        return _array(context, builder, array, data, [count])

    return array(array, length), emit


def _array(
    context: Any, builder: Any, kind: Any, data: Any, shape: list[Any], strides: Any = None
) -> Any:
    """Return an array that borrows its data. Without strides it is one contiguous row."""
    array = context.make_array(kind)(context, builder)
    size = _SLOT(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
    populate_array(array, data, shape, strides or [size], size, None)
    return array._getvalue()


def _overload_returning(method: Callable[..., Any]) -> Callable[..., Any]:
    """Return a numba overload that gives this method's code, and appears to have its arguments."""
    return functools.wraps(method)(lambda *arguments, **keywords: method)


def _type_of(layout: MemoryLayout) -> Any:
    match layout.kind:
        case "array":
            code, dimensions, contiguous, writable = layout.detail
            order = "C" if contiguous else "A"
            item = OFFER if code == "V" else from_dtype(np.dtype(code))
            return types.Array(item, dimensions, order, readonly=not writable)
        case "struct":
            return Struct(layout)
        case "tuple":
            cls, fields = layout.detail
            items = [*map(_type_of, layout.parts)]
            return types.BaseTuple.from_types(items, cls if fields else None)
        case "absent":
            return types.Optional(_type_of(layout.parts[0]))
        case "constant":
            return typeof(layout.detail[0])
    return {**_SCALARS, "none": types.none, "text": types.unicode_type}[layout.kind]


def _load(context: Any, builder: Any, layout: MemoryLayout, first: Any) -> Any:
    """Emit the code that reads the value whose slots begin at the pointer `first`."""
    kind = _type_of(layout)

    def slot(place: int) -> Any:
        return builder.load(builder.gep(first, [_SLOT(place)]))

    match layout.kind:
        case "float":
            return builder.load(builder.bitcast(first, ir.DoubleType().as_pointer()))
        case "int":
            return slot(0)
        case "bool":
            return builder.icmp_signed("!=", slot(0), _SLOT(0))
        case "struct":
            return builder.bitcast(first, cgutils.voidptr_t)
        case "array":
            data = builder.inttoptr(slot(0), context.get_data_type(kind.dtype).as_pointer())
            sizes = [slot(place) for place in range(1, layout.slots)]
            return _array(context, builder, kind, data, sizes[: kind.ndim], sizes[kind.ndim :])
        case "tuple":
            items = [
                _load(context, builder, part, _part(builder, layout, first, k))
                for k, part in enumerate(layout.parts)
            ]
            return context.make_tuple(builder, kind, items)
        case "text":
            text = cgutils.create_struct_proxy(kind)(context, builder)
            text.data, text.length = builder.inttoptr(slot(0), text.data.type), slot(1)
            text.kind = builder.trunc(slot(2), text.kind.type)
            text.is_ascii = builder.trunc(slot(3), text.is_ascii.type)
            text.hash = text.hash.type(-1)
            return text._getvalue()
        case "absent":
            return context.make_optional_none(builder, kind.type)
        case "constant":
            return context.get_constant_generic(builder, kind, layout.detail[0])
    return context.get_dummy_value()


def _part(builder: Any, layout: MemoryLayout, pointer: Any, place: int) -> Any:
    before = sum(part.slots for part in layout.parts[:place])
    return builder.gep(builder.bitcast(pointer, _SLOT.as_pointer()), [_SLOT(before)])


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = Struct

    def generic_resolve(self, struct: Struct, name: str) -> Any:
        return struct.fields.get(name)


def _get(context: Any, builder: Any, struct: Struct, pointer: Any, name: str) -> Any:
    place = struct.names.index(name)
    first = _part(builder, struct.layout, pointer, place)
    return _load(context, builder, struct.layout.parts[place], first)


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    """Emit the code that writes a number. `diagnostics` rejects the assignment of anything else."""
    struct, given = signature.args
    place = struct.names.index(name)
    if struct.layout.parts[place].kind in _SCALARS:
        value = context.cast(builder, arguments[1], given, struct.fields[name])
        if struct.fields[name] == types.boolean:
            value = builder.zext(value, _SLOT)
        first = _part(builder, struct.layout, arguments[0], place)
        builder.store(value, builder.bitcast(first, value.type.as_pointer()))


register_model(Struct)(models.OpaqueModel)
infer_getattr(_Attributes)
lower_getattr_generic(Struct)(_get)
lower_setattr_generic(Struct)(_set)
