"""The checks that apply to forecasters."""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from cosim.base.clock import Array, Clock
from cosim.data.forecast import Forecaster
from cosim.testing.check_runs import through_pickle
from cosim.testing.counterexamples import CheckFailed, failing_with_example

Question = tuple["pd.Series[float]", pd.DatetimeIndex]


def _questions() -> Iterator[Question]:
    """Yield test histories of zero to five weeks. Daylight saving time changes on day 9."""
    for step, per_hour in (("1h", 1), ("15min", 4)):
        times = Clock("2024-03-23", "2024-05-01", step, "Europe/Madrid").times
        noise = np.random.default_rng(0).normal(0, 10, len(times))
        varying = 40 + 50 * np.sin(times.hour.to_numpy() * np.pi / 12) + noise
        for values in (varying, np.zeros(len(times))):
            for known_h, ahead_h in ((0, 24), (1, 1), (12, 36), (24, 48), (180, 48), (840, 36)):
                known, stop = known_h * per_hour, (known_h + ahead_h) * per_hour
                yield pd.Series(values[:known].copy(), times[:known]), times[known:stop]


def _answer(forecaster: Forecaster, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
    """Return the forecast, after checking that it has one finite number for each time."""
    with failing_with_example(f"a history of {len(history)} values, and {len(times)} times"):
        values = np.array(forecaster.predict(history, times), np.float64).ravel()
        finite = np.count_nonzero(np.isfinite(values))
        if not finite == len(values) == len(times):
            raise CheckFailed(
                f"it returns {len(values)} values, of which {finite} are finite",
                "return one finite number for each of `times`, also for a short or empty history",
            )
    return values


def forecaster_tests(build: Callable[[], list[Forecaster]]) -> dict[str, Callable[[], None]]:
    """Return the checks by name. `build` makes a new instance for each example."""

    def values() -> None:
        for forecaster in build():
            for question in _questions():
                _answer(forecaster, *question)

    def deterministic() -> None:
        # One instance serves every run of a scenario. If it remembered a later history, an earlier
        # forecast of the next run would know the future.
        for number, used in enumerate(build()):
            for question in reversed(list(_questions())):
                if not np.allclose(_answer(used, *question), _answer(build()[number], *question)):
                    raise CheckFailed(
                        "two instances give different forecasts for the same history",
                        "keep nothing from one call to the next, and seed any random numbers",
                    )

    def pickles() -> None:
        through_pickle(build())

    return {"values": values, "deterministic": deterministic, "pickle": pickles}
