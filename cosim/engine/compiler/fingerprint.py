"""Find all the code and constants that some functions use, and hash them without numba.

numba's own cache is not enough, because it notices a change only in the file that holds the
outermost function.
"""

import dis
import enum
import functools
import hashlib
import inspect
import marshal
import sys
import types
import uuid
from collections.abc import Iterable, Iterator
from typing import Any

import attrs
import numpy as np

from cosim.engine.compiler.bytecode_rewrite import SuperCall, without_super

_ATTRIBUTE_OPS = ("LOAD_ATTR", "LOAD_METHOD", "STORE_ATTR")
_PACKAGES_KNOWN_TO_NUMBA = {"numpy", "numba", "scipy", *sys.stdlib_module_names} - {"__main__"}
_MAX_FUNCTIONS = 300
_ABSENT = object()
# Values whose content cannot be read are hashed by identity. They are kept alive here, so that
# no other value can reuse their address.
_opaque: dict[int, tuple[Any, str]] = {}


class CompileError(Exception):
    """The reason why a plant cannot be compiled."""


class UnreadableValueError(Exception):
    """The error for a constant whose content cannot be described."""


class UsedAttributes(dict[str, Any]):
    """The attributes of a module or class that the compiled code uses, by name."""


class CodeFingerprint:
    """All the code and constants that some functions, or some methods of a class, can reach.

    Attributes:
        outer: For each function reached, the globals and closure variables that it uses.
        roots: The methods that were asked for, by name.
        methods: The other methods of the class that the code names.
        attributes: The name of every attribute that the code reads or writes.
        super_class: The class, if the code uses `super()`, whose meaning depends on it.
        is_portable: Whether the digest has the same meaning in another process.
        digest: The hash of all the code and constants.
    """

    def __init__(
        self, functions: Iterable[Any], cls: type | None = None, methods: Iterable[str] = ()
    ) -> None:
        self.outer: dict[types.FunctionType, dict[str, Any]] = {}
        self.methods: dict[str, types.FunctionType] = {}
        self.attributes: set[str] = set()
        self.super_class: type | None = None
        self.is_portable = True
        self._cls = cls
        self._seen: dict[tuple[int, str], tuple[Any, str, Any]] = {}
        self._constant = True
        self._hash = hashlib.sha256()
        self._fields: dict[type, list[str]] = {}
        self.roots = {name: self._get(cls, name) for name in methods}
        for root in (*functions, *self.roots.values()):
            self._visit(root)
        self.digest = self._hash.hexdigest()

    def fields(self, cls: type) -> list[str]:
        """Return the names of the values of an attrs class that the code may read."""
        if cls not in self._fields:
            names = self.attributes & {*dir(cls), *attrs.fields_dict(cls)}
            self._fields[cls] = sorted(n for n in names if not callable(getattr(cls, n, None)))
        return self._fields[cls]

    def current(self) -> bool:
        """Return False if a name that the code uses has been rebound, as happens in a notebook."""
        for owner, name, value in self._seen.values():
            if _look_up(owner, name) is not value:
                return False
        return self._constant

    def _add_to_hash(self, text: object) -> None:
        self._hash.update(f"{text}\0".encode())

    def _get(self, owner: Any, name: str) -> Any:
        value = _look_up(owner, name)
        self._seen[id(owner), name] = owner, name, value
        return getattr(value, "py_func", value) if callable(value) else value

    def _visit(self, function: Any) -> None:
        if not isinstance(function, types.FunctionType):
            raise CompileError(f"{function!r} is not a plain function")
        if function in self.outer:
            self._add_to_hash(list(self.outer).index(function))
            return
        if len(self.outer) > _MAX_FUNCTIONS:
            raise CompileError(
                f"it calls into a library ({function.__module__}) that numba does not support"
            )
        outer = self.outer[function] = {}
        code, super_calls = without_super(self._get(function, "__code__"))
        if code.co_kwonlyargcount and code.co_flags & inspect.CO_VARARGS:
            raise CompileError(f"{function.__qualname__} has both *args and keyword-only arguments")
        text, chains, attributes = _read_bytecode(code)
        self._add_to_hash(text)
        self._hash_constant(self._get(function, "__defaults__"))
        self._hash_constant(tuple((self._get(function, "__kwdefaults__") or {}).items()))
        cells = dict(zip(code.co_freevars, function.__closure__ or (), strict=True))
        for head, *rest in chains:
            owner = cells.get(head, function.__globals__)
            if (value := self._get(owner, head)) is not _ABSENT:
                outer[head] = self._follow(value, rest, outer.get(head))
        for call in super_calls:
            after = self._get(cells.get(call.after, function.__globals__), call.after)
            outer[call.alias] = self._inherited(after, call)
            self._visit(outer[call.alias])
        for name in attributes:
            if name not in self.attributes:
                self.attributes.add(name)
                if self._cls and inspect.isfunction(inspect.getattr_static(self._cls, name, None)):
                    self.methods[name] = self._get(self._cls, name)
                    self._visit(self.methods[name])

    def _inherited(self, after: type, call: SuperCall) -> Any:
        """Return the method that `super()` finds in the resolution order of the model's class."""
        self.super_class = self._cls
        order = self._cls.__mro__ if self._cls else ()
        for base in order[order.index(after) + 1 :] if after in order else ():
            self._get(base, call.method)  # Watch this name: the base may gain the method later.
            if inspect.isfunction(method := vars(base).get(call.method)):
                return method
            if method is not None:
                break
        raise CompileError(f"super().{call.method} is not a plain method of a base class")

    def _follow(self, value: Any, chain: list[str], known: Any) -> Any:
        if isinstance(value, types.ModuleType | type | types.FunctionType):
            home = value.__name__ if isinstance(value, types.ModuleType) else value.__module__
            if str(home).split(".")[0] in _PACKAGES_KNOWN_TO_NUMBA:
                self._add_to_hash((home, value.__name__))
                return value
        is_layout = isinstance(value, type) and issubclass(value, tuple | enum.Enum)
        if isinstance(value, types.FunctionType):
            self._visit(value)
        elif chain and isinstance(value, types.ModuleType | type) and not is_layout:
            scope = known if isinstance(known, UsedAttributes) else UsedAttributes()
            if (inner := self._get(value, chain[0])) is not _ABSENT:
                scope[chain[0]] = self._follow(inner, chain[1:], scope.get(chain[0]))
            return scope
        else:
            self._hash_constant(value)
        return value

    def _hash_constant(self, value: Any) -> None:
        if isinstance(value, tuple):
            self._add_to_hash(len(value))
            self._hash_constant(type(value))
            for item in value:
                self._hash_constant(item)
            return
        if isinstance(value, np.ndarray | np.void):  # Its content can change later.
            self._constant = False
        try:
            self._add_to_hash(content_of(value))
        except UnreadableValueError:
            self.is_portable = False
            self._add_to_hash(_opaque.setdefault(id(value), (value, uuid.uuid4().hex))[1])


def _look_up(owner: Any, name: str) -> Any:
    if isinstance(owner, dict):
        return owner.get(name, _ABSENT)
    if isinstance(owner, types.CellType):
        return owner.cell_contents
    return getattr(owner, name, _ABSENT)


@functools.lru_cache(maxsize=4096)
def _read_bytecode(code: types.CodeType) -> tuple[bytes, list[list[str]], list[str]]:
    """Return a function's code as bytes, its dotted outer names, and its attribute names."""
    chains, attributes = [], []
    for part in _nested(code):
        chain: list[str] = []
        for op in dis.get_instructions(part):
            if op.opname in _ATTRIBUTE_OPS:
                attributes.append(op.argval)
                chain.append(op.argval)
            elif op.opname == "LOAD_GLOBAL" or (
                op.opname == "LOAD_DEREF" and op.argval in code.co_freevars
            ):
                chains.append(chain := [op.argval])
            elif op.opname != "EXTENDED_ARG":
                chain = []
    # Its place in a file does not matter. Version 2 of the format is the same in every process.
    anywhere = code.replace(co_filename="", co_firstlineno=1, co_linetable=b"")
    return marshal.dumps(anywhere, 2), chains, attributes


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def content_of(value: Any) -> Any:
    """Return nested lists whose `repr` differs whenever the compiled code could differ."""
    if isinstance(value, enum.Enum):
        return [content_of(type(value)), value.name, value.value]
    if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
        # An array's own `repr` leaves out its middle, and rounds.
        return [repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if isinstance(value, tuple):
        return [content_of(type(value)), *map(content_of, value)]
    if isinstance(value, int | float | complex | str | bytes | range | slice | np.dtype | None):
        return repr(value)
    if isinstance(value, types.BuiltinFunctionType | np.ufunc) and _is_in_a_library(value):
        return [getattr(value, "__module__", None), value.__name__]
    if isinstance(value, type):
        return [value.__module__, value.__qualname__, _layout(value)]
    raise UnreadableValueError


def _is_in_a_library(function: Any) -> bool:
    """Return whether a function is a library's own, and not a bound method or a user's ufunc."""
    if isinstance(function, np.ufunc):
        return getattr(np, function.__name__, None) is function
    return isinstance(function.__self__, types.ModuleType)


def _layout(cls: Any) -> Any:
    if issubclass(cls, enum.Enum):
        return [[name, content_of(member.value)] for name, member in cls.__members__.items()]
    if issubclass(cls, tuple):
        defaults = tuple(getattr(cls, "_field_defaults", {}).values())
        return [getattr(cls, "_fields", ()), *map(content_of, defaults)]
    if issubclass(cls, BaseException):
        return None
    raise UnreadableValueError
