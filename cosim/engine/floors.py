"""The levels that a reservoir must hold over a span."""

import attrs
import numpy as np

from cosim.base.clock import DAY_S
from cosim.engine.prospect import Prospect
from cosim.engine.soundness import cut
from cosim.model.descriptions import Reservoir
from cosim.model.outlook import Floors

_NOTICE_S = 7 * DAY_S  # how far past the span a floor is seen


def floors_of(member: Prospect, now: Reservoir, seen: Reservoir) -> Floors | None:
    """`now` has the whole run's series, and `seen` is as the span starts. None if it has none."""
    timed = isinstance(now.floor_soc, np.ndarray | list | tuple) or now.floor_soc > 0
    if not timed and not seen.backup_soc:
        return None
    plant, span, clock = member.plant, member.span, member.plant.clock
    ahead = range(span.start, min(span.stop + _NOTICE_S // clock.step_s, clock.steps))
    store = cut(now, ahead, clock.steps)
    store = attrs.evolve(store, charge_kw=store.charge_kw * member.online(ahead))
    ready_kwh = store.ready_soc(clock.hours)[: len(span)] * seen.full_kwh
    due_kwh = seen.floor_soc * seen.full_kwh
    if span.stop < clock.steps:
        due_kwh[-1] = ready_kwh[-1]
    backup_kwh = np.full(len(span), seen.backup_soc * seen.full_kwh)
    if plant.grid < len(plant.members):
        backup_kwh *= attrs.evolve(member, number=plant.grid).online(span)
    guarded_kwh = np.maximum(np.maximum(ready_kwh, backup_kwh), seen.min_kwh)
    return Floors(due_kwh, backup_kwh, guarded_kwh)
