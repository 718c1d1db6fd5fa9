"""What the steps showed that a user should be told."""

import numpy as np

from cosim.base.schema import out_of_bounds
from cosim.engine.run import Run
from cosim.model.controller import overrides
from cosim.scenario.plant import Plant

_NOTHING_KWH = 1e-6


def warnings_of(plant: Plant, run: Run) -> list[str]:
    lines = [
        f"{part.name}: the controller moved it from its natural power, by {kwh:,.4g} kWh in all; "
        "if it must draw that power, give its class `insists_on_charge = True`, or make it a load"
        for part, kwh in zip(plant.members, run.overridden_kwh.tolist(), strict=False)
        if kwh > _NOTHING_KWH
    ]
    for feed, row in zip(plant.feeds, run.signals, strict=True):
        values, bounds = row[: run.index], dict(feed.awaited.key_bounds)
        for index in sorted({int(values.argmin()), int(values.argmax())}):
            if fault := out_of_bounds(values[index], bounds):
                lines.append(
                    f"{plant.parts[feed.reader].name}: {feed.awaited.key_name} {fault}, as the "
                    f"signal '{feed.awaited.signal}' was at {plant.clock.label(index)}"
                )
                break
    return lines


def notes_of(plant: Plant, run: Run) -> list[str]:
    converters = list(plant.wiring.ends)
    if not converters or overrides(plant.controller.model, "decide_buses"):
        return []
    if not np.isnan(run.schedule_kw[converters, : run.index]).all():
        return []
    return [
        f"{plant.controller.type} steers the main bus alone; the converters and the other buses "
        "followed the rule of self_consumption"
    ]
