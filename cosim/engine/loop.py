"""Generate the source text of the step loop for one plant shape. Both engines run this text.

The loop is written out, phase by phase, in templates/loop.py.jinja. Models of one class and layout
form a group and share the lines that call them. So the text grows with the number of different
models, and not with the number of components.
"""

import functools
import math
import re
import textwrap
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from cosim.engine import balance
from cosim.engine.buses import phases
from cosim.engine.buses.balance import balance_buses
from cosim.engine.shape import ModelShape, PlantShape, rows_of
from cosim.engine.signals import feed_signals
from cosim.model.step import Offer, Role, hold
from cosim.scenario.converter_curves import feasible_input_kw

OFFER_TOLERANCE_KW = 1e-6  # for rounding in a component's own arithmetic
TEMPLATE = Path(__file__).parent / "templates" / "loop.py.jinja"

_MAX_LOCAL_COMPONENTS = 12  # Up to this size, compiled code keeps a step's powers in registers.
# The functions that the loop calls, apart from the models' methods.
FUNCTIONS = (
    hold,
    balance.balance_single_bus,
    balance.count_denied,
    balance.lacks_own_generation,
    balance.record_departures,
    feasible_input_kw,
    feed_signals,
)
# The functions for several buses, which are compiled once for all plants.
BUS_FUNCTIONS = (
    balance_buses,
    phases.keep_backup_reserve,
    phases.accept_reported_power,
    phases.apply_main_setpoints,
    phases.dispatch,
    phases.is_on_its_curve,
    phases.is_valid_curve,
    phases.prepare_main_bus,
)


class LoopError(Exception):
    """The error for an invalid value from a model. `StepBuffers.position` says where it was."""


# The other names that the loop uses. `stepper` fills in the details of these causes of an error.
CONSTANTS: dict[str, Any] = {
    "Offer": Offer,
    "math": math,
    "LoopError": LoopError,
    "INVALID_OFFER": "its offer is invalid",
    "INVALID_PRICE": "its prices must be finite numbers",
    "INVALID_CURVE": "its output must be finite, have its input's sign and never fall as the input "
    "rises; its by-product must not be negative; and only `Ports(reversible=True)` may offer "
    "above 0",
    "NONLINEAR_CURVE": "`convert` is not linear between its corners; list them in "
    "`Ports.corners_kw`",
    "NAN_SETPOINT": "the set-point for '{name}' is NaN",
    "UNBALANCED_REPORT": "it reports {power_kw:g} kW, which its bus cannot balance; narrow its "
    "offer to what it can reach, or add a storage or a grid connection",
}


class ModelGroup(NamedTuple):
    """Models that the same lines of the loop can call."""

    label: str  # the suffix of the names under which the loop calls their methods
    slot: ModelShape
    numbers: tuple[int, ...]

    @property
    def alone(self) -> bool:
        """Whether the group has only one model."""
        return len(self.numbers) == 1

    @property
    def number(self) -> str:
        """The source text for the number of the current model."""
        return str(self.numbers[0]) if self.alone else "number"


def groups_of(shape: PlantShape, kinds: Iterable[object]) -> tuple[ModelGroup, ...]:
    """Return the models grouped by shape and kind. The controller's group is the last."""
    numbers: dict[tuple[ModelShape, object], list[int]] = {}
    for number, likeness in enumerate(zip(shape.slots, kinds, strict=True)):
        numbers.setdefault(likeness, []).append(number)
    return tuple(
        ModelGroup(f"{slot.role.value if slot.role else 'controller'}_{place}", slot, tuple(group))
        for place, ((slot, _), group) in enumerate(numbers.items())
    )


@functools.lru_cache(maxsize=256)
def source_of(shape: PlantShape, groups: tuple[ModelGroup, ...], compiled: bool) -> str:
    """Return the text of `loop(first, stop, given)`, which runs those time steps."""
    text: str = _template().render(
        shape=shape,
        grid=shape.grid,
        groups=groups[:-1],
        controller=groups[-1],
        compiled=compiled,
        rows=rows_of(shape),
        row_name=lambda group, quantity: f"row_{group.label}_{quantity.replace('.', 'state_')}",
        max_local_components=_MAX_LOCAL_COMPONENTS,
        tolerance_kw=OFFER_TOLERANCE_KW,
        Role=Role,
        dedent=textwrap.dedent,
    )
    lines = "\n".join(line for line in text.splitlines() if line.strip())
    return re.sub(r"(?m)^(?= *# ----)", "\n", lines) + "\n"


@functools.cache
def _template() -> Any:
    import jinja2

    # A line that starts with % controls the template, so that the other lines read as Python.
    return jinja2.Template(
        TEMPLATE.read_text(encoding="utf-8"),
        line_statement_prefix="%",
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
