"""Find and explain the reason why a plug-in's code cannot be compiled."""

import linecache
import operator
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numba
from numba.core import ir

from cosim.engine.compiler.loop_spec import LoopSpec
from cosim.engine.compiler.structs import Struct

_NOISE = re.compile(r"(TypingError: )?Failed in|There are|- |With arg|Rejected as|During:|File |\^")


def check_same_meaning_as_python(dispatchers: Iterable[Any]) -> None:
    """Raise `TypeError` for code that numba accepts, but runs differently from Python."""
    for dispatcher in dispatchers:
        for compiled in dispatcher.overloads.values():
            kinds = compiled.type_annotation.typemap
            for block in compiled.type_annotation.blocks.values():
                for line in block.body:
                    if problem := _bad_assignment(line, kinds) or _bad_power(line, kinds):
                        raise TypeError(
                            f'{problem}\nFile "{line.loc.filename}", line {line.loc.line}:'
                        )


def _bad_power(line: Any, kinds: Any) -> str | None:
    power = getattr(line, "value", None)
    if not isinstance(power, ir.Expr) or power.op not in ("binop", "inplace_binop"):
        return None
    if power.fn not in (operator.pow, operator.ipow):
        return None
    base, exponent = kinds[power.lhs.name], kinds[power.rhs.name]
    whole = all(isinstance(kind, numba.types.Integer) for kind in (base, exponent))
    if whole and getattr(exponent, "literal_value", -1) < 0:
        return "a whole number to a negative power would be 0; write the base as a float, as 2.0"
    return None


def _bad_assignment(line: Any, kinds: Any) -> str | None:
    struct = kinds[line.target.name] if isinstance(line, ir.SetAttr) else None
    if not isinstance(struct, Struct):
        return None
    field = struct.fields[line.attr]
    given = numba.types.unliteral(kinds[line.value.name])
    if not struct.writable:
        return f"self.{line.attr} cannot change; keep it in State"
    if isinstance(field, numba.types.Array):
        return f"state.{line.attr} is an array; change it in place, as state.{line.attr}[:] = ..."
    if _width(given) > _width(field):
        return (
            f"state.{line.attr} is a {field}, but is given a {given}; declare the field as a float"
        )
    return None


def _width(kind: Any) -> int:
    """Return the rank of a type. A field can hold, without loss, any type of its rank or lower."""
    order = (numba.types.Boolean, numba.types.Integer, numba.types.Float)
    return next((place for place, cls in enumerate(order) if isinstance(kind, cls)), len(order))


def explain_compile_error(error: Exception, spec: LoopSpec) -> str:
    """Return a message that names the model, the line and the cause of numba's error."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    owners = {
        function.__code__: number
        for number, sources in reversed(list(enumerate(spec.sources)))
        for function in sources.outer
    }
    cause = _cause(text, spec)
    for found in re.finditer(
        r'File "([^"]+)", line (\d+)|(?: at |from )(\S+\.py)[ :]\(?(\d+)', text
    ):
        file, line = found[1] or found[3], int(found[2] or found[4])
        for code, number in owners.items():
            same_file = Path(code.co_filename).resolve() == Path(file).resolve()
            if same_file and line in (line_number for _, _, line_number in code.co_lines()):
                where = f"{code.co_filename}:{line}"
                if statement := linecache.getline(code.co_filename, line).strip():
                    where += f" `{statement}`"
                return f"{spec.plant.owner(number)} cannot be compiled at {where}: {cause}"
    return f"the plant cannot be compiled: {cause}"


def _cause(text: str, spec: LoopSpec) -> str:
    if found := re.search(r"Unknown attribute '(\w+)' of type (self|state)_", text):
        attribute = f"{found[2]}.{found[1]}"
        if kind := spec.block.unsupported_fields.get(found[1]):
            return f"{attribute} is a {kind}, which numba cannot hold"
        return f"{attribute} is neither a field nor a plain method"
    if found := re.search(r"Untyped global name '(\w+)'", text):
        if found[1] == "super":
            return "super() compiles only in the call of a method, as in super().offer(state, tick)"
        return f"numba cannot use {found[1]}; it takes numbers, tuples, arrays and plain functions"
    lines = [line.strip() for line in text.splitlines() if line.strip()]
    if found := re.search(r">>> (\w+\(.*)", text):
        return f"numba has no {found[1]}"[:200]
    causes = (line for line in lines if not _NOISE.match(line))
    return next(causes, "numba rejects the code without giving a reason")[:200]
