"""The forecast of one time series during a run."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

from cosim.base.clock import DAY_S, Array
from cosim.base.errors import RunError
from cosim.data.forecast import Forecast, Forecaster, SyntheticForecast, same_time_earlier
from cosim.data.forecasters import PersistenceForecast
from cosim.engine.run import IssuedForecast, Run
from cosim.scenario.parts import describe_exception
from cosim.scenario.plant import Plant

NO_VALUES = np.empty(0)


class Knowledge(NamedTuple):
    """What a planner knows of the power series at the moment when it plans or bids."""

    steps: int  # the completed steps; negative at a gate closure before the run starts
    at_gate: bool = False
    error_share: float = 1.0  # the share of each forecast's error that remains

    @property
    def arrived_before(self) -> int:
        """The step before which a job must arrive to be known. A plan knows its own first step."""
        return max(self.steps, 0) + (not self.at_gate)


class SeriesForecast:
    """One series as planners see it. The forecasts that it issues are recorded in the run.

    Args:
        plant: The plant.
        run: The run.
        name: The name under which the result reports the forecast's error.
        given: The forecast that the scenario gives. None shows the truth.
        default: The forecaster that replaces None under realistic forecasts.
        earlier: The values before the first step.
        unit: The unit of the values. Only a price of energy may be forecast below zero.
    """

    def __init__(
        self,
        plant: Plant,
        run: Run,
        name: str,
        given: Forecast,
        default: Forecaster | None,
        *,
        earlier: Array = NO_VALUES,
        unit: str = "kW",
    ) -> None:
        self._clock, self._run, self._name = plant.clock, run, name
        self._earlier, self._unit = earlier, unit
        self.forecast = given
        if plant.realistic and given is None:
            self.forecast = default
        elif plant.realistic and isinstance(given, str):
            self.forecast = PersistenceForecast()

    @property
    def uses_history_only(self) -> bool:
        """Whether the forecast reads no true value beyond the known steps."""
        forecast = self.forecast
        return isinstance(forecast, Forecaster) and not isinstance(forecast, SyntheticForecast)

    def values(self, truth: Array, span: range, known: int) -> Array:
        """Return the steps `span` as they are expected when `known` steps have been observed."""
        forecast = self.forecast
        if isinstance(forecast, Forecaster):
            first = min(max(known, span.start), span.stop)
            if first == span.stop:
                return truth[span.start : span.stop]
            predicted = self._predict(forecast, truth, known, span.stop)[first - span.stop :]
            return np.concatenate([truth[span.start : first], predicted])
        if isinstance(forecast, str):
            # The first 24 hours have no day before them, so they count as observed.
            steps = same_time_earlier(span, max(known, 0), self._clock)
            return truth[np.where(steps < 0, steps % (DAY_S // self._clock.step_s), steps)]
        return (truth if forecast is None else forecast)[span.start : span.stop]

    def record(self, truth: Array | None, values: Array, first: int) -> Array:
        """Keep and return the latest forecast from step `first` on. See `IssuedForecast.truth`."""
        forecasts = self._run.forecasts
        if self._name not in forecasts:
            latest = np.full(self._clock.steps, np.nan)
            forecasts[self._name] = IssuedForecast(latest, truth, self._unit)
        forecasts[self._name].latest[first : first + len(values)] = values
        return values

    @functools.cached_property
    def _times(self) -> pd.DatetimeIndex:
        """The start of each earlier value, and then of each step."""
        clock, count = self._clock, len(self._earlier)
        step = pd.Timedelta(seconds=clock.step_s)
        return pd.date_range(clock.times[0] - count * step, periods=count + clock.steps, freq=step)

    @functools.cached_property
    def _noise(self) -> Array:
        assert isinstance(self.forecast, SyntheticForecast)
        return self.forecast.noise(self._clock)

    def _predict(self, forecaster: Forecaster, truth: Array, known: int, stop: int) -> Array:
        """Return the forecaster's values from the first unknown step up to step `stop`."""
        if isinstance(forecaster, SyntheticForecast):
            factors = forecaster.error_factors(self._noise, known, stop, self._clock.hours)
            return truth[max(known, 0) : stop] * factors
        offset = len(self._earlier)
        count = max(offset + known, 0)
        # This is a copy, so the history holds no reference to later values.
        values = np.concatenate([self._earlier[:count], truth[: max(known, 0)]])
        history = pd.Series(values, self._times[:count], name=self._name, copy=False)
        times = self._times[count : offset + stop]
        who = f"the forecaster {type(forecaster).__name__} of '{self._name}'"
        try:
            predicted = np.array(forecaster.predict(history, times), np.float64).ravel()
        except Exception as error:
            raise RunError(f"{who} failed: {describe_exception(error)}") from error
        if len(predicted) != len(times) or not np.isfinite(predicted).all():
            invalid = predicted[~np.isfinite(predicted)]
            returned = invalid[0] if len(invalid) else f"{len(predicted)} values"
            raise RunError(
                f"{who} returned {returned} for {len(times)} times from {times[0]:%Y-%m-%d %H:%M}; "
                f"return one finite number for each, also from a history of {count} values"
            )
        return predicted if self._unit == "EUR/MWh" else np.maximum(predicted, 0.0)
