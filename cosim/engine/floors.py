"""The levels that a reservoir must hold over a span."""

import numpy as np

from cosim.base.clock import DAY_S
from cosim.engine.prospect import Prospect
from cosim.engine.soundness import cut
from cosim.model.descriptions import Reservoir
from cosim.model.outlook import Floors

_NOTICE_S = 7 * DAY_S  # how far past the span a floor is seen


def has_floors(store: Reservoir) -> bool:
    """Of a description that still has the whole run's series."""
    timed = isinstance(store.floor_soc, (np.ndarray, list, tuple))
    return bool(timed or store.floor_soc > 0 or store.backup_soc)


def floors_of(member: Prospect, grid: Prospect | None, span: range, seen: Reservoir) -> Floors:
    """`seen` is its description as the span starts, cut to the span."""
    clock, now = member.plant.clock, member.described(member.run.index)
    ahead = range(span.start, min(span.stop + _NOTICE_S // clock.step_s, clock.steps))
    store = member.stopped(cut(now, ahead, clock.steps), ahead, "charge_kw")
    ready_kwh = store.ready_soc(clock.hours)[: len(span)] * seen.full_kwh
    due_kwh = seen.floor_soc * seen.full_kwh
    if span.stop < clock.steps:
        due_kwh[-1] = ready_kwh[-1]
    backup_kwh = np.full(len(span), seen.backup_soc * seen.full_kwh)
    if grid is not None:
        backup_kwh = grid.while_online(backup_kwh, span)
    guarded_kwh = np.maximum(np.maximum(ready_kwh, backup_kwh), seen.min_kwh)
    return Floors(due_kwh, backup_kwh, guarded_kwh)
