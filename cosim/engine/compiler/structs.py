"""`self` and `state` as numba sees them: a pointer to fields on the stack.

A named tuple would be copied into every call, and a numpy record cannot hold an array whose length
is data. Arrays in a struct are borrowed, so no call pays for counting references.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any

from numba.core import cgutils, types
from numba.core.datamodel import models
from numba.core.imputils import impl_ret_borrowed, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, overload_method, register_model


class Struct(types.Type):
    def __init__(self, names: tuple[str, ...], values: Any, writable: bool) -> None:
        self.names, self.values, self.writable = names, values, writable
        super().__init__(type(self).__name__)

    @property
    def key(self) -> Any:
        return self.name, self.values


def struct_maker(
    label: str,
    names: tuple[str, ...],
    writable: bool,
    methods: Mapping[str, Callable[..., Any]],
    options: Mapping[str, Any],
) -> Any:
    """A function for compiled code that turns a tuple into a struct with these methods."""
    cls = type(label, (Struct,), {})
    register_model(cls)(models.OpaqueModel)
    for name, method in methods.items():
        overload_method(cls, name, strict=False, jit_options=dict(options))(_constantly(method))

    def make(typing: Any, values: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            # The fields outlive the tuple that they came from.
            context.nrt.incref(builder, values, arguments[0])
            pointer = cgutils.alloca_once_value(builder, arguments[0])
            return builder.bitcast(pointer, cgutils.voidptr_t)

        return cls(names, values, writable)(values), emit

    return intrinsic(make)


def _constantly(method: Callable[..., Any]) -> Callable[..., Any]:
    """What numba asks for a method's code; it must seem to have the same arguments."""
    return functools.wraps(method)(lambda *arguments, **keywords: method)


def _field(context: Any, builder: Any, struct: Struct, pointer: Any, name: str) -> Any:
    fields = builder.bitcast(pointer, context.get_value_type(struct.values).as_pointer())
    return cgutils.gep_inbounds(builder, fields, 0, struct.names.index(name))


class _Attributes(AttributeTemplate):  # type: ignore[misc]
    key = Struct

    def generic_resolve(self, struct: Struct, name: str) -> Any:
        return struct.values[struct.names.index(name)] if name in struct.names else None


def _get(context: Any, builder: Any, struct: Struct, pointer: Any, name: str) -> Any:
    value = builder.load(_field(context, builder, struct, pointer, name))
    return impl_ret_borrowed(context, builder, struct.values[struct.names.index(name)], value)


def _set(context: Any, builder: Any, signature: Any, arguments: Any, name: str) -> None:
    struct, given = signature.args
    value = context.cast(builder, arguments[1], given, struct.values[struct.names.index(name)])
    builder.store(value, _field(context, builder, struct, arguments[0], name))


def _borrow(typing: Any, array: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        view = context.make_array(array)(context, builder, value=arguments[0])
        view.meminfo = cgutils.get_null_value(view.meminfo.type)
        return view._getvalue()

    return array(array), emit


infer_getattr(_Attributes)
lower_getattr_generic(Struct)(_get)
lower_setattr_generic(Struct)(_set)
borrow = intrinsic(_borrow)
