"""What planners see in place of the truth."""

import numpy as np

from cosim.base.clock import DAY_S, Array, Clock

Forecast = Array | str | None  # a series, "persistence", or None for the truth


def foresee(truth: Array, forecast: Forecast, span: range, known: int, clock: Clock) -> Array:
    """The steps `span` as they are expected when the first `known` steps have been seen.

    Persistence repeats the last 24 hours seen. The run's first 24 hours have none before them,
    and count as seen.
    """
    if isinstance(forecast, str):
        per_day = DAY_S // clock.step_s
        steps = np.arange(span.start, span.stop)
        days_back = np.maximum((steps - known) // per_day + 1, 0)
        earlier = steps - days_back * per_day
        return truth[np.where(earlier < 0, steps % per_day, earlier)]
    return (truth if forecast is None else forecast)[span.start : span.stop]
