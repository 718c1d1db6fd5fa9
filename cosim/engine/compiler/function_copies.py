"""Copy functions for numba, so that every function that they call is compiled too."""

import sys
import types
from typing import Any

import numba

from cosim.engine.compiler.bytecode_rewrite import rewrite_for_numba
from cosim.engine.compiler.fingerprint import CodeFingerprint, UsedAttributes
from cosim.model.step import Offer

NO_WRAPPERS = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
# A plug-in's array indices are checked against the bounds, as they are in Python.
PLUGIN_OPTIONS = {**NO_WRAPPERS, "forceinline": True, "boundscheck": True}


def _offer(
    lowest_kw: float,
    highest_kw: float,
    natural_kw: float = 0.0,
    min_inject_kw: float = 0.0,
    min_absorb_kw: float = 0.0,
    soc: float = 0.0,
    grid_charging: bool = True,
) -> Offer:
    """Make an offer. numba's named tuples lack defaults, and Offer(0, 1) would be another type."""
    return Offer(
        float(lowest_kw),
        float(highest_kw),
        float(natural_kw),
        float(min_inject_kw),
        float(min_absorb_kw),
        float(soc),
        bool(grid_charging),
    )


_MAKE_OFFER = numba.njit(_offer, **PLUGIN_OPTIONS)


class FunctionCopies:
    """A set of compiled copies of functions.

    Args:
        digest: The hash of the functions, which makes the name of their module unique.
        options: The numba options for the copies.
        options_of: Other numba options for single functions.
    """

    def __init__(self, digest: str, options: dict[str, Any], options_of: dict[Any, Any]) -> None:
        self.module, self._options, self._options_of = f"cosim_code_{digest}", options, options_of
        sys.modules[self.module] = types.ModuleType(self.module)  # numba looks for it on loading.
        self.jitted: dict[tuple[Any, type | None], Any] = {}

    def of(self, value: Any, sources: CodeFingerprint) -> Any:
        """Return what compiled code uses in place of a value that the fingerprint found."""
        if value is Offer:
            return _MAKE_OFFER
        if isinstance(value, UsedAttributes):
            module = types.ModuleType("scope")
            vars(module).update({name: self.of(inner, sources) for name, inner in value.items()})
            return module
        if not isinstance(value, types.FunctionType) or value not in sources.outer:
            return value
        key = value, sources.super_class
        if key not in self.jitted:
            code, defaults = rewrite_for_numba(value)
            scope = {"__name__": self.module}
            cells = tuple(types.CellType(None) for _ in code.co_freevars)
            clone = types.FunctionType(code, scope, None, defaults, cells)
            # Machine code from several processes is linked by name, so the name must be unique.
            clone.__qualname__ = f"{value.__qualname__}_{len(self.jitted)}"
            self.jitted[key] = numba.njit(clone, **self._options_of.get(value, self._options))
            scope |= {name: self.of(inner, sources) for name, inner in sources.outer[value].items()}
            for name, cell in zip(code.co_freevars, cells, strict=True):
                cell.cell_contents = scope.get(name)
        return self.jitted[key]
