"""The market's prices as planners and bidders see them."""

import bisect
import functools

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import Array
from cosim.data.forecast import Forecaster
from cosim.data.forecasters import PriceForecast
from cosim.engine.run import Run
from cosim.engine.series_forecast import NO_VALUES, SeriesForecast
from cosim.model.orders import Calls, Gate
from cosim.money.market.terms import Auction, GateClosure, first_step_from
from cosim.scenario.plant import Plant


class PriceForecasts:
    """The price forecasts of one run of a plant that has a market."""

    def __init__(self, plant: Plant, run: Run) -> None:
        assert plant.terms is not None and plant.market is not None
        self._plant, self._run, self._terms = plant, run, plant.terms
        market, earlier, auction = (
            plant.market.name,
            plant.terms.earlier_prices,
            plant.terms.day_ahead,
        )
        series = functools.partial(SeriesForecast, plant, run, unit="EUR/MWh")
        history = earlier.get(auction.name, NO_VALUES)
        self._day_ahead = series(market, auction.forecast, PriceForecast(), earlier=history)
        self._others: dict[str, SeriesForecast] = {}  # of the intraday auctions and the reserve
        for name in ("reserve_up", "reserve_down"):
            before = earlier.get(name, NO_VALUES)
            self._others[name] = series(
                f"{market}.{name}", None, PriceForecast(), earlier=before, unit="EUR/MW/h"
            )
        for auction in plant.terms.intraday:
            name, before = (
                auction.name,
                _without_gaps(earlier.get(auction.name, NO_VALUES), history),
            )
            self._others[name] = series(f"{market}.{name}", auction.forecast, None, earlier=before)
        # Many plans are made between two publications, and they share one forecast.
        self._predicted = functools.lru_cache(maxsize=2)(self._predict_day_ahead)
        self._mean_calls = functools.lru_cache(maxsize=1)(plant.terms.mean_calls)

    def day_ahead_eur_mwh(self, span: range, closure: GateClosure | None) -> Array:
        """Return the published day-ahead prices, and then their forecast or NaN."""
        plant, terms, series = self._plant, self._terms, self._day_ahead
        truth = terms.day_ahead.price_eur_mwh
        has_forecaster = isinstance(series.forecast, Forecaster)
        if series.forecast is None and getattr(plant.controller.model, "perfect_foresight", False):
            return truth[span.start : span.stop].copy()
        if series.forecast is not None and not has_forecaster and terms.forecast_replaces == "all":
            prices = series.values(truth, span, self._run.index).copy()
            first = max(self._run.index, span.start)
            series.record(truth, prices[first - span.start :], first)
            return prices
        if closure is None:
            known = terms.published_steps(int(plant.clock.edges_s[self._run.index]))
        elif closure.auction is terms.day_ahead and (has_forecaster or plant.realistic):
            known = self._midnight(closure.day)  # The bids go in before this auction clears.
        else:
            known = terms.published_steps(closure.closes_s)
        prices = truth[span.start : span.stop].copy()
        first = max(known, span.start)
        if series.forecast is None:
            prices[first - span.start :] = np.nan
        elif first < span.stop:
            days = plant.clock.days
            stop = days[bisect.bisect_left(days, span.stop, key=lambda day: day.stop)].stop
            predicted = self._predicted(known, stop)
            prices[first - span.start :] = predicted[first - stop :][: span.stop - first]
        return prices

    def _predict_day_ahead(self, known: int, stop: int) -> Array:
        truth, span = self._terms.day_ahead.price_eur_mwh, range(max(known, 0), stop)
        predicted = self._day_ahead.values(truth, span, known)
        return self._day_ahead.record(truth, predicted, span.start)

    def as_forecast(self, gate: Gate, closure: GateClosure) -> Gate:
        """Return the gate with forecasts in place of the true prices that it holds."""
        auction, span, realistic = closure.auction, closure.span, self._plant.realistic
        if auction.forecast is None and not realistic:
            return gate
        prices = np.where(np.isnan(gate.price_eur_mwh), np.nan, self._at_gate_eur_mwh(closure))
        self._series_of(auction).record(auction.price_eur_mwh, prices, span.start)
        reserve = gate.reserve
        if reserve is not None and realistic:
            up, down = (self._reserve_eur_mw_h(side, closure) for side in ("up", "down"))
            reserve = attrs.evolve(reserve, up_eur_mw_h=up, down_eur_mw_h=down)
        return attrs.evolve(gate, price_eur_mwh=prices, reserve=reserve)

    def expected_calls(self, known: int) -> Calls | None:
        """Return the mean reserve activation by hour of the day.

        Under realistic forecasts, the mean uses only past time steps.
        """
        return self._mean_calls(max(known, 0) if self._plant.realistic else self._plant.clock.steps)

    def _series_of(self, auction: Auction) -> SeriesForecast:
        return self._day_ahead if auction is self._terms.day_ahead else self._others[auction.name]

    def _at_gate_eur_mwh(self, closure: GateClosure) -> Array:
        """Return the prices that bidders expect in the auction that is closing."""
        auction, span, day_ahead = closure.auction, closure.span, self._terms.day_ahead
        series, truth = self._series_of(auction), auction.price_eur_mwh
        if series.forecast is None:  # The best guess is the published day-ahead price.
            return day_ahead.price_eur_mwh[span.start : span.stop]
        if not isinstance(series.forecast, Forecaster):
            return series.values(truth, span, closure.day.start)
        if auction is day_ahead:
            return self.day_ahead_eur_mwh(span, closure)
        truth = np.where(np.isnan(truth), day_ahead.price_eur_mwh, truth)
        if auction.lead_s is not None:  # A step's continuous price is final only at delivery.
            return series.values(truth, span, completed_steps(self._plant, closure))
        return series.values(truth, span, self._midnight(closure.day))

    def _reserve_eur_mw_h(self, side: str, closure: GateClosure) -> Array:
        series = self._others[f"reserve_{side}"]
        truth = getattr(self._terms.reserve, f"{side}_eur_mw_h")
        prices = series.values(truth, closure.span, self._midnight(closure.day))
        return series.record(truth, prices, closure.span.start)

    def _midnight(self, day: range) -> int:
        """Return the step at which a local day starts. It is negative if the run starts later."""
        clock = self._plant.clock
        return day.start or first_step_from(clock.epoch_s(clock.time(0).date()), clock)


def _without_gaps(prices: Array, day_ahead: Array) -> Array:
    """Fill gaps in earlier prices with day-ahead prices, and return those after the last gap."""
    newest_first = pd.Series(prices[::-1]).fillna(pd.Series(day_ahead[::-1]))
    return np.array(newest_first[newest_first.notna().cummin()], np.float64)[::-1]


def completed_steps(plant: Plant, closure: GateClosure) -> int:
    """Return how many steps have ended by a gate closure; negative before the run starts."""
    return (closure.closes_s - plant.clock.start_s) // plant.clock.step_s
