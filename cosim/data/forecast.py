"""The forecaster interface, and the forms in which a scenario can give a forecast."""

import itertools

import attrs
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from cosim.base.clock import DAY_S, Array, Clock
from cosim.base.schema import key


class Forecaster:
    """The base class of forecasters, which predict a time series from its own past.

    Subclass it as a frozen attrs class, whose fields are its scenario keys, and write `predict`.

    >>> class LastValue(cosim.Forecaster):
    ...     def predict(self, history, times):
    ...         return np.full(len(times), history.iloc[-1] if len(history) else 0.0)
    >>> with_forecast = scenario.replace({"site.forecast_kw": LastValue()})
    """

    def predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> ArrayLike:
        """Return the forecast. The same arguments must always give the same result.

        Args:
            history: The values that are known by now, in kW or EUR/MWh, with one value per time
                step and no gaps. The index holds each step's start on the local clock. The
                history can be empty.
            times: The start of each time step to forecast. The first comes directly after the last
                time step of `history`.

        Returns:
            One finite value for each of `times`, in the unit of `history`.
        """
        raise NotImplementedError


@attrs.frozen(kw_only=True)
class SyntheticForecast(Forecaster):
    """A synthetic stand-in for a bought weather forecast: the true series with a random error.

    The error is a log-normal factor with a mean of 1. It is autocorrelated, and the forecast knows
    the last error that was observed, so the error grows with the lead time::

        forecast = truth * exp(s * e - s^2 * var(e) / 2),   s^2 = ln(1 + error_share^2)
        e(t) = z(t) - r^n * z(t - n),   r = exp(-step_hours / correlation_h)

    Here z is a first-order autoregressive process with variance 1, and n the steps ahead.
    """

    error_share: float = key(
        "Root-mean-square error at long lead times, as a share of the true value, 0 to 1.",
        gt=0,
        le=1,
    )
    seed: int = key("Seed of the random error.", ge=0)
    correlation_h: float = key(
        "Time over which the error's autocorrelation falls to 1/e, in hours.", default=6.0, gt=0
    )

    @property
    def synthetic_label(self) -> str:
        """The line that marks a result as based on synthetic data."""
        size = f"{100 * self.error_share:g} %"
        return f"a synthetic forecast: the truth with a random error of {size} (seed {self.seed})"

    def noise(self, clock: Clock) -> Array:
        """Return the random process z of the class's equation, from one step before the run."""
        correlation = np.exp(-clock.hours / self.correlation_h)
        shocks = np.random.default_rng(self.seed).standard_normal(clock.steps + 1)
        shocks[1:] *= np.sqrt(1 - correlation**2)
        noise = itertools.accumulate(
            shocks.tolist(), lambda last, shock: shock + correlation * last
        )
        return np.array(list(noise))

    def error_factors(self, noise: Array, known: int, stop: int, hours: float) -> Array:
        """Return the ratio of forecast to true value, for steps `known` (at least 0) to `stop`."""
        first = max(known, 0)
        memory = np.exp(-np.arange(1, stop - first + 1) * hours / self.correlation_h)
        if known < 0:  # No error is observed before the run starts.
            memory[:] = 0.0
        spread = np.sqrt(np.log1p(self.error_share**2))
        error = noise[first + 1 : stop + 1] - memory * noise[first]
        return np.asarray(np.exp(spread * error - spread**2 * (1 - memory**2) / 2))


# The only text is "persistence". None means that planners see the true values.
Forecast = Array | str | Forecaster | None


def same_time_earlier(span: range, known: int, clock: Clock) -> NDArray[np.int64]:
    """Return, for each step, the latest step before `known` at the same time of day.

    Returns:
        The step indices. A step before `known` is unchanged. A negative index means no such step.
    """
    per_day = DAY_S // clock.step_s
    steps = np.arange(span.start, span.stop)
    return np.asarray(steps - np.maximum((steps - known) // per_day + 1, 0) * per_day)
