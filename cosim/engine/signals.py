"""Pass signals between models during a run.

Each signal is a row of the run's table. Its reader holds that row as if it were a time series.
"""

from typing import Any

import numpy as np

from cosim.engine.run import Run
from cosim.scenario.columns import derive_column
from cosim.scenario.plant import Plant
from cosim.scenario.signals import PRICE_ROW

_PRICE = -1  # in place of a row: the day-ahead price


def signal_rows(plant: Plant, run: Run) -> Any:
    """Return an array with a line for each signal, from which `feed_signals` fills its row."""
    lines = []
    for target_row, feed in enumerate(plant.feeds, len(run.rows)):
        row = _PRICE if feed.row == PRICE_ROW else run.rows[feed.source, feed.row]
        is_power = feed.row != PRICE_ROW and not feed.row.startswith(".")
        is_read_in_step = is_power and "step" in run.shape.slots[feed.reader].methods
        natural_row = run.rows.get((feed.source, "natural"), row)
        source = min(feed.source, len(plant.members) - 1)  # The controller has no outages.
        lines.append((target_row, source, row, natural_row, feed.formula, is_read_in_step))
    return np.array(lines, np.int64)


def feed_signals(work: Any, index: int, target: int) -> None:
    """Write the records of time step `index` into the signals of time step `target`.

    The next time step gets all signals. The same step gets only the powers that `step` reads.
    """
    table = work.table
    for target_row, source, row, natural_row, formula, is_read_in_step in work.signals:
        if target == len(work.prices) or (target == index and not is_read_in_step):
            continue
        if row == _PRICE:
            table[target_row][target] = work.prices[target]
        else:
            value, natural_kw = table[row][index], table[natural_row][index]
            is_online = work.outages[source] == 0
            table[target_row][target] = derive_column(formula, value, natural_kw, is_online)
