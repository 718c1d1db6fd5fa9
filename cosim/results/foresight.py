"""What the controller could see of the future, and how good its forecasts were."""

from typing import cast

import numpy as np

from cosim.base.clock import Array
from cosim.base.schema import keys_of
from cosim.data.forecast import Forecast
from cosim.engine.component_forecast import uncertain_series
from cosim.engine.run import Run
from cosim.model.component import Component, extends_plans
from cosim.model.controller import plans_ahead
from cosim.model.descriptions import Flexible, Profile
from cosim.model.step import Role
from cosim.model.summary import ForecastSummary
from cosim.money.market.terms import Terms
from cosim.scenario.parts import Part
from cosim.scenario.plant import Plant


def foresight_of(plant: Plant, run: Run) -> list[str]:
    """Return the sorted names of the components whose future the controller could see."""
    if not plans_ahead(plant.controller.model):
        return []
    auctions = plant.terms.intraday if plant.terms and run.book and not plant.realistic else ()
    error_is_removed = any(auction.forecast_error_share == 0 for auction in auctions)
    names = [
        part.name
        for part, state in zip(plant.members, run.states, strict=False)
        if _is_foreseen(part, part.model.describe(state), plant, error_is_removed=error_is_removed)
    ]
    if plant.market and plant.terms and _prices_are_foreseen(plant, plant.terms, run):
        names.append(plant.market.name)
    return sorted(names)


def _is_foreseen(
    part: Part[Component], description: object, plant: Plant, *, error_is_removed: bool
) -> bool:
    model = part.model
    if extends_plans(model):
        # A component's `extend_plan` can read the true series, which no forecast replaces there.
        keys = keys_of(cast(type, type(model))).values()
        series = [key.name for key in keys if key.series and key.name != "forecast_kw"]
        if any(_varies(getattr(model, name)) for name in series):
            return True
    if model.forecast_kw is not None:
        truth = description.power_kw if isinstance(description, Profile) else None
        return error_is_removed or _is_truth(model.forecast_kw, truth)
    if plant.realistic:
        return False
    is_profile = isinstance(description, Profile | Flexible | None)
    if is_profile and model.role in (Role.GENERATOR, Role.LOAD):
        return not part.signals  # Plans hold a signal at its present value.
    return not part.signals and any(map(_varies, uncertain_series(description).values()))


def _prices_are_foreseen(plant: Plant, terms: Terms, run: Run) -> bool:
    auctions = terms.auctions if run.book else (terms.day_ahead,)
    if any(_is_truth(auction.forecast, auction.price_eur_mwh) for auction in auctions):
        return True
    if plant.realistic:
        return False
    if run.book:  # A bidder sees the prices of the auction that it bids in.
        return terms.reserve is not None or any(a.forecast is None for a in auctions)
    sees_unpublished = getattr(plant.controller.model, "perfect_foresight", False)
    return bool(sees_unpublished) and terms.day_ahead.forecast is None


def _is_truth(forecast: Forecast, truth: Array | None) -> bool:
    return (
        isinstance(forecast, np.ndarray) and truth is not None and np.array_equal(forecast, truth)
    )


def _varies(value: object) -> bool:
    return isinstance(value, np.ndarray) and bool((value != value.flat[0]).any())


def forecast_errors(plant: Plant, run: Run) -> dict[str, ForecastSummary]:
    """Return the error of the last forecast that was made for each step, by series."""
    errors: dict[str, ForecastSummary] = {}
    numbers = {part.name: number for number, part in enumerate(plant.members)}
    for name, issued in sorted(run.forecasts.items()):
        if issued.truth is None:
            truth = np.abs(run.row(numbers[name], "natural"))
        else:
            truth = issued.truth[: run.index]
        error = issued.latest[: run.index] - truth
        counted = ~np.isnan(error)
        if counted.any():
            error = error[counted]
            errors[name] = {
                "unit": issued.unit,
                "mean": float(truth[counted].mean()),
                "mae": float(np.abs(error).mean()),
                "rmse": float(np.sqrt(np.square(error).mean())),
                "bias": float(error.mean()),
            }
    return errors
