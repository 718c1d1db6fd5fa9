"""What the controllers that plan on prices share."""

import attrs
import numpy as np

from cosim import Array, Controller, View, key


@attrs.frozen(kw_only=True)
class Solving(Controller):
    gap: float | None = key(
        "share by which a MILP may miss the optimum; default: 1e-5 in most windows",
        default=None,
        ge=0,
        le=0.1,
    )
    time_limit_s: float = key("for one window; then the run stops", default=300.0, gt=0)


def expected_prices(view: View, span: range) -> Array:
    """The day-ahead prices; those not yet published are taken to repeat the last day that is."""
    prices = view.day_ahead_eur_mwh(span)
    if (hidden := np.isnan(prices)).any():
        known = span.start + int(hidden.argmax())
        first = max(known - round(24 / view.clock.hours), 0)
        # In a run's first hours, a time of day may have no known price yet: it gets the mean.
        recent = view.day_ahead_eur_mwh(range(first, known))
        day = np.pad(recent, (round(24 / view.clock.hours) - len(recent), 0), "mean")
        prices[hidden] = np.resize(day, int(hidden.sum()))
    return prices
