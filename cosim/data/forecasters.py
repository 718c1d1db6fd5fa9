"""The built-in forecasters for demand, generation and prices.

Each uses only the history that it is given, and returns zeros while that is empty.
"""

from typing import cast

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.base.clock import DAY_S, Array
from cosim.base.schema import key
from cosim.data.forecast import Forecaster, SyntheticForecast

_THURSDAY = 3  # the weekday of 1970-01-01, with Monday as 0
_SATURDAY = 5


class _Days:
    """The last `count` days of a history as a table, by the local clock or by UTC for the sun.

    Attributes:
        values: The table, by [day, time of day]. It is NaN where nothing is known.
        recent: The same values in order of time.
        past: The position of each recent value in the flattened table.
        ahead: The position of each forecast time.
        weekday: The weekday of each day, with Monday as 0.
        lead_h: The lead time from the last known step to each forecast step, in hours.
    """

    def __init__(
        self, history: "pd.Series[float]", times: pd.DatetimeIndex, count: int, *, utc: bool = False
    ) -> None:
        index = cast(pd.DatetimeIndex, history.index)
        past_s, ahead_s = _seconds(index), _seconds(times)
        step_s = int(ahead_s[0] - past_s[-1])
        self.per_day = per_day = DAY_S // step_s
        self.recent = np.asarray(history.to_numpy()[-count * per_day :], np.float64)
        if not utc:
            past_s = _seconds(index[-len(self.recent) :].tz_localize(None))
            ahead_s = _seconds(times.tz_localize(None))
        past, ahead = past_s[-len(self.recent) :] // step_s, ahead_s // step_s
        first_day, last_day = past.min() // per_day, max(ahead.max(), past.max()) // per_day
        self.past, self.ahead = past - first_day * per_day, ahead - first_day * per_day
        self.values = np.full((last_day - first_day + 1, per_day), np.nan)
        self.values.ravel()[self.past] = self.recent
        self.weekday = (np.arange(first_day, last_day + 1) + _THURSDAY) % 7
        self.lead_h = np.arange(1, len(times) + 1) * (24 / per_day)

    def weighted_mean(self, weights: Array) -> Array:
        """Return a mean day for each row of `weights`, which has one column per day."""
        known = ~np.isnan(self.values)
        totals = weights @ known
        means = (weights @ np.where(known, self.values, 0.0)) / np.maximum(totals, 1e-300)
        return np.where(totals > 0, means, self.recent.mean())

    def last_hours(self, hours: float) -> slice:
        """Return the part of `recent` that covers these last hours, or at least one step."""
        return slice(-max(round(hours * self.per_day / 24), 1), None)


def _seconds(times: pd.DatetimeIndex) -> NDArray[np.int64]:
    """Return the seconds since 1970, in UTC if the times have a time zone."""
    return np.asarray(times.values, "datetime64[s]").view(np.int64)


def _recency(days: int, half_life_days: float) -> Array:
    """Return weights by [day, earlier day] that halve with each half-life, and are 0 otherwise."""
    age = np.subtract.outer(np.arange(days), np.arange(days))
    return np.where(age > 0, 0.5 ** (np.maximum(age, 0) / half_life_days), 0.0)


class _HistoryForecaster(Forecaster):
    """A forecaster that needs at least one past value, and returns zeros until it has one."""

    def predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        return np.zeros(len(times)) if history.empty else self._predict(history, times)

    def _predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        raise NotImplementedError


@attrs.frozen(kw_only=True)
class PersistenceForecast(_HistoryForecaster):
    """A forecast that repeats the last 24 hours. A time of day not yet seen gets the last value."""

    def _predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        per_day = DAY_S // int((times[0] - history.index[-1]).total_seconds())
        day = history.to_numpy()[-per_day:]
        day = np.concatenate([np.full(per_day - len(day), day[-1]), day])
        return np.resize(day, len(times))


@attrs.frozen(kw_only=True)
class DemandForecast(_HistoryForecaster):
    """A demand forecast from the same time on recent similar days.

    Earlier days count more if they are recent, and most if they have the same weekday. The profile
    is corrected by its mean error in the last hour and in the last day. Both corrections decay with
    the lead time::

        forecast = profile + (hour_error - day_error) * exp(-lead / 3 h)
                   + day_error * exp(-lead / 24 h)
    """

    weeks: int = key("Number of past weeks that the profile uses.", default=6, ge=1, le=52)

    def _predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        days = _Days(history, times, 7 * self.weeks)
        weekday, is_weekend = days.weekday, days.weekday >= _SATURDAY
        similarity = np.where(np.equal.outer(is_weekend, is_weekend), 0.25, 0.001)
        similarity[np.equal.outer(weekday, weekday)] = 1.0
        weights = similarity * _recency(len(weekday), half_life_days=7 * self.weeks / 4)
        profile = days.weighted_mean(weights).ravel()
        error = days.recent - profile[days.past]
        hour_error, day_error = error[days.last_hours(1)].mean(), error[days.last_hours(24)].mean()
        correction = (hour_error - day_error) * np.exp(-days.lead_h / 3)
        correction += day_error * np.exp(-days.lead_h / 24)
        return np.asarray(np.maximum(profile[days.ahead] + correction, 0.0))


@attrs.frozen(kw_only=True)
class SolarForecast(_HistoryForecaster):
    """A PV forecast: the mean of recent days, scaled by how sunny the last hours were.

    The forecast never exceeds the highest recent output at that time of day::

        forecast = mean_day * (1 + (ratio - 1) * exp(-lead / 12 h))

    Here `ratio` is the output over the mean day, with the latest daylight hours counting most.
    """

    days: int = key("Number of past days that the mean day uses.", default=21, ge=1, le=365)

    def _predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        days = _Days(history, times, self.days, utc=True)
        weights = _recency(len(days.values), half_life_days=self.days / 3)
        mean_day = days.weighted_mean(weights).ravel()
        age_h = np.arange(days.per_day)[::-1][-len(days.recent) :] * (24 / days.per_day)
        weight, last_day = np.exp(-age_h / 2), days.last_hours(24)
        usual = weight @ mean_day[days.past[last_day]]
        ratio = weight @ days.recent[last_day] / usual if usual > 0 else 1.0
        forecast = mean_day[days.ahead] * (1 + (ratio - 1) * np.exp(-days.lead_h / 12))
        clear_sky = np.fmax.reduce(days.values, axis=0)[days.ahead % days.per_day]
        return np.asarray(np.fmin(forecast, clear_sky))


@attrs.frozen(kw_only=True)
class WindForecast(_HistoryForecaster):
    """A wind power forecast that decays from the present output to the recent mean.

    It uses the autocorrelation that the history shows at each lead time::

        forecast = mean + autocorrelation(lead) * (last_value - mean)
    """

    days: int = key("Number of past days that the statistics use.", default=60, ge=1, le=365)

    def _predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        recent = _Days(history, times, self.days, utc=True).recent
        mean = recent.mean()
        anomaly = recent - mean
        size = 1 << (len(recent) + len(times)).bit_length()
        covariance = np.fft.irfft(np.abs(np.fft.rfft(anomaly, size)) ** 2, size)
        correlation = covariance[1 : len(times) + 1] / max(covariance[0], 1e-300)
        # A correlation that rises again at a longer lead is mostly sampling noise.
        correlation = np.minimum.accumulate(np.clip(correlation, 0.0, 1.0))
        return np.asarray(mean + correlation * anomaly[-1])


@attrs.frozen(kw_only=True)
class GenerationForecast(_HistoryForecaster):
    """The `solar` forecast if the output was near zero at the same hours each day, else `wind`."""

    def _predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        days = _Days(history, times, 14, utc=True)
        highest = np.fmax.reduce(days.values, axis=0)
        dark_hours = np.count_nonzero(highest <= 0.01 * days.recent.max()) * 24 / days.per_day
        return (SolarForecast() if dark_hours >= 3 else WindForecast()).predict(history, times)


@attrs.frozen(kw_only=True)
class PriceForecast(_HistoryForecaster):
    """A price forecast by ridge regression, which is fitted again for each day.

    The inputs for each time of day are the prices 1, 2 and 7 days earlier, the mean day of the last
    week and of the last four weeks, and the mean of the last four days of the same weekday. Each
    input enters as its daily mean and as its shape around that mean. Recent days and days of the
    same type (Monday, other working day, Saturday, Sunday) count most in the fit. The ridge penalty
    pulls towards the mean of the inputs, which is the forecast while the history is short.
    """

    days: int = key("Number of past days that the fit uses.", default=180, ge=1, le=3660)

    def _predict(self, history: "pd.Series[float]", times: pd.DatetimeIndex) -> Array:
        days = _Days(history, times, self.days + _PADDING_DAYS)
        first = int(days.ahead[0]) // days.per_day
        if first == 0:
            return PersistenceForecast().predict(history, times)
        # The gaps are a part of the first day, and the hour that a clock change skips.
        flat = days.values[:first].ravel()
        filled = np.flatnonzero(~np.isnan(flat))
        known = np.interp(np.arange(len(flat)), filled, flat[filled]).reshape(first, -1)
        # Days before the history count as its first day, so that every input exists.
        prices = np.concatenate([np.repeat(known[:1], _PADDING_DAYS, axis=0), known])
        fitted = np.arange(max(first - self.days, 1), first)
        inputs = _price_inputs(prices, fitted + _PADDING_DAYS)
        day_type = _DAY_TYPES[days.weekday]
        for day in range(first, len(days.values)):
            weights = 0.5 ** ((first - fitted) / (self.days / 2))
            weights *= np.where(day_type[fitted] == day_type[day], 1.0, 0.1)
            latest = _price_inputs(prices, np.array([len(prices)]))[0]
            prices = np.vstack([prices, _regress(inputs, known[fitted], weights, latest)])
        return np.asarray(prices[_PADDING_DAYS:].ravel()[days.ahead])


_PADDING_DAYS = 28  # the longest look back of a price input
_DAY_TYPES = np.array([0, 1, 1, 1, 1, 2, 3])  # by weekday


def _price_inputs(prices: Array, days: NDArray[np.int64]) -> Array:
    """Return the regression inputs for these days, by [day, input, time of day]."""
    totals = np.concatenate([np.zeros((1, prices.shape[1])), np.cumsum(prices, axis=0)])
    inputs = [prices[days - lag] for lag in (1, 2, 7)]
    inputs += [(totals[days] - totals[days - count]) / count for count in (7, 28)]
    inputs.append((inputs[2] + prices[days - 14] + prices[days - 21] + prices[days - 28]) / 4)
    return np.stack(inputs, axis=1)


def _regress(inputs: Array, prices: Array, weights: Array, latest: Array) -> Array:
    """Return the next day's prices as a daily mean plus a shape, each from its own regression."""
    means, latest_means = inputs.mean(axis=2, keepdims=True), latest.mean(axis=1, keepdims=True)
    price_means = prices.mean(axis=1, keepdims=True)
    level = _ridge(means, price_means, weights) @ latest_means
    shape = _ridge(inputs - means, prices - price_means, weights) @ (latest - latest_means)
    return np.asarray(level + shape)


def _ridge(inputs: Array, targets: Array, weights: Array) -> Array:
    """Return coefficients that add up to 1, and are pulled towards being equal."""
    count = inputs.shape[1]
    mean = inputs.mean(axis=1)
    deviations = inputs - mean[:, None]
    weighted = deviations * weights[:, None, None]
    gram = (weighted @ deviations.transpose(0, 2, 1)).sum(axis=0)
    moments = (weighted @ (targets - mean)[:, :, None]).sum(axis=0)[:, 0]
    # The penalty counts as much as a few days of data, so it matters only in a short history.
    penalty = 3 * np.trace(gram) / count / max(weights.sum(), 1e-9) + 1e-9
    return np.asarray(1 / count + np.linalg.solve(gram + penalty * np.eye(count), moments))


BUILT_IN_FORECASTERS: dict[str, type] = {
    "persistence": PersistenceForecast,
    "demand": DemandForecast,
    "solar": SolarForecast,
    "wind": WindForecast,
    "generation": GenerationForecast,
    "price": PriceForecast,
    "synthetic": SyntheticForecast,
}
