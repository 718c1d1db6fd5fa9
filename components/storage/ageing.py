"""Calendar and cycle ageing of a storage: capacity fade, replacement and augmentation."""

import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim import Array, Context, Costs, InputError, Investment, Record, Tick, key, read_only

from ..operation import day_ends

YEAR_HOURS = 8760.0
_LIFE_TOLERANCE = 1e-7  # The rounding error in a life or a year that is summed step by step.
_TABLE_YEARS = 201  # A warranty table is extended to this age, which is longer than any project.


@attrs.frozen(kw_only=True)
class Ageing:
    """The `ageing` table of a storage: linear calendar ageing plus linear cycle ageing.

    The share of its life that a storage has used, and its state of health, are::

        life used = years / calendar_life_years + equivalent full cycles / cycle_life
        health    = 1 - (1 - end_of_life_share) life used
    """

    calendar_life_years: float | None = key(
        "Calendar life: the lifetime without any cycling, in years. Default: costs.life_years, the "
        "length of health_by_year, or the preset's lifetime.",
        default=None,
        gt=0,
    )
    cycle_life: float | None = key(
        "Cycle life: the number of equivalent full cycles that alone would end the storage's life.",
        default=None,
        ge=1,
    )
    end_of_life_share: float = key(
        "State of health at the end of life, 0 to 1.", default=0.8, gt=0, le=1
    )
    initial_life_used: float = key(
        "Share of the life that is already used at the start, 0 to 1.", default=0.0, ge=0, lt=1
    )
    depth_exponent: float = key(
        "Exponent of the depth of discharge: a cycle of depth d counts as d^exponent full cycles.",
        default=1.0,
        ge=1,
        le=3,
    )
    wear_eur_kwh: float | None = key(
        "Degradation cost that planners count, in EUR per kWh discharged. Default: that kWh's "
        "share of a replacement.",
        default=None,
        ge=0,
    )
    at_end_of_life: Literal["replace", "continue", "augment"] = key(
        "Response to ageing: replace the storage at its end of life, let it continue to fade, or "
        "buy the lost capacity each year (augmentation).",
        default="replace",
    )
    health_by_year: tuple[float, ...] = key(
        "Warranty table: the state of health in year 1, 2 and so on. It replaces the fade formula.",
        default=(),
        gt=0,
        le=1,
    )


@attrs.frozen(kw_only=True, eq=False)
class AgeingModel:
    """The rates that follow from an `Ageing` table, for one storage and one clock."""

    ageing: Ageing
    life_per_hour: float
    life_per_cycle: float

    warranted: Array  # The state of health by whole years of age. It is empty without a table.
    initial_age_years: float
    replaced: bool
    augmented: bool
    eur_kwh: float  # The degradation cost per kWh discharged.
    augment_eur_per_kwh: float
    ends_day: NDArray[np.bool_]
    ends_year: NDArray[np.bool_]

    def summary(
        self, record: Record, capacity_kwh: float, initial_kwh: float, cycles: float
    ) -> Mapping[str, Any]:
        """Return the ageing metrics of a run in which the storage made `cycles` full cycles."""
        hours = len(record.power_kw) * record.clock.hours
        counted = cycles
        if self.ageing.depth_exponent != 1.0 and capacity_kwh > 0.0:
            soc_series = np.append(initial_kwh, record.columns["energy_kwh"]) / capacity_kwh
            counted = min(cycles, _weighted_cycles(soc_series, self.ageing.depth_exponent))
        used = life_used(self, hours, counted)
        metrics = {
            "final_health": record.state.health,
            "life_years": hours / YEAR_HOURS / used if used > 0.0 else None,
            "wear_eur": self.eur_kwh * record.energy_kwh(np.maximum(record.power_kw, 0.0)),
        }
        if not self.augmented:
            spared = life_used(self, 0.0, cycles - counted)  # Shallow cycles use less life.
            return metrics | {"life_used": record.state.life_used - spared}
        faded = (1.0 - self.ageing.end_of_life_share) * used
        if len(self.warranted):
            age_years = record.state.age_years
            # Interpolate within the year, or a short period that is repeated would never augment.
            ages_years = [age_years - hours / YEAR_HOURS, age_years]
            before, after = np.interp(ages_years, range(len(self.warranted)), self.warranted)
            faded = float(before - after)
        return metrics | {"faded_kwh": faded * capacity_kwh}

    def investment(self, item: Investment, summary: Mapping[str, Any]) -> Investment:
        """Return the asset with the lifetime that results from its use in the run."""
        calendar_years = 1 / (self.life_per_hour * YEAR_HOURS) if self.life_per_hour else None
        return attrs.evolve(
            item,
            life_years=summary.get("life_years") or calendar_years,
            replaced=self.replaced,
            augment_eur_per_kwh=self.augment_eur_per_kwh,
        )


def life_used(wear: AgeingModel, hours: float, cycles: float) -> float:
    """Return the share of a life that these hours and equivalent full cycles use up."""
    return wear.life_per_hour * hours + wear.life_per_cycle * cycles


def health(wear: AgeingModel, used: float, age_years: float) -> float:
    """Return the state of health: the share of the nominal capacity that is left."""
    if len(wear.warranted) > 0:
        years = wear.initial_age_years if wear.augmented else age_years
        return float(wear.warranted[min(_whole(years), _TABLE_YEARS - 1)])
    if wear.replaced:
        used = max(used - _whole(used), 0.0)
    return max(1.0 - (1.0 - wear.ageing.end_of_life_share) * used, 0.0)


def update_ageing(
    wear: AgeingModel | None, storage: Any, state: Any, gain_kwh: float, tick: Tick
) -> None:
    """Age a storage by one time step. Replacement resets its age, and augmentation its life."""
    if wear is None:  # numba then drops the rest of this function.
        return
    cycles = -gain_kwh / storage.capacity_kwh if gain_kwh < 0.0 < storage.capacity_kwh else 0.0
    before = state.life_used
    state.life_used += life_used(wear, tick.hours, cycles)
    state.age_years += tick.hours / YEAR_HOURS
    if wear.replaced and _whole(state.life_used) > _whole(before):
        state.age_years = 0.0
    if wear.augmented and wear.ends_year[tick.index]:
        state.life_used = wear.ageing.initial_life_used
    # The capacity fades only at midnight, so that a plan or bid stays valid for its whole day.
    if wear.ends_day[tick.index] or wear.ends_year[tick.index]:
        state.health = health(wear, state.life_used, state.age_years)
        most_kwh = storage.max_soc * storage.capacity_kwh * state.health
        state.energy_kwh = min(state.energy_kwh, most_kwh)


def _whole(count: float) -> int:
    """Return the number of lives or years that have ended."""
    return math.floor(count + _LIFE_TOLERANCE)


def build_ageing_model(
    ageing: Ageing,
    costs: Costs,
    size: tuple[float, float],
    discharge_efficiency: float,
    context: Context,
) -> AgeingModel:
    """Return the ageing rates of a storage. `size` is the kW and kWh that the costs apply to."""
    calendar_years = ageing.calendar_life_years or costs.life_years
    if calendar_years is None and ageing.cycle_life is None:
        raise InputError("ageing: give calendar_life_years, cycle_life or both, or health_by_year")
    augmented = ageing.at_end_of_life == "augment"
    if augmented and costs.capex_eur_per_kwh is None:
        raise InputError(
            'ageing.at_end_of_life: "augment" buys capacity, but no price per kWh is given; '
            "give costs.capex_eur_per_kwh"
        )
    life_per_cycle = 1 / ageing.cycle_life if ageing.cycle_life else 0.0
    eur_kwh = ageing.wear_eur_kwh
    if eur_kwh is None:
        prices = (costs.capex_eur, costs.capex_eur_per_kw, costs.capex_eur_per_kwh)
        if life_per_cycle and all(price is None for price in prices):
            context.warn(
                "a storage ages with cycles, but planners see no cost of degradation; "
                "give costs.capex_eur_per_kwh or ageing.wear_eur_kwh"
            )
        life_eur_kwh = _life_eur_kwh(ageing, costs, size, calendar_years)
        eur_kwh = life_eur_kwh * life_per_cycle / discharge_efficiency
    return AgeingModel(
        ageing=ageing,
        life_per_hour=1 / (calendar_years * YEAR_HOURS) if calendar_years else 0.0,
        life_per_cycle=life_per_cycle,
        warranted=_extended_warranty(ageing.health_by_year),
        initial_age_years=ageing.initial_life_used * (calendar_years or 0.0),
        replaced=ageing.at_end_of_life == "replace",
        augmented=augmented,
        eur_kwh=eur_kwh,
        augment_eur_per_kwh=(costs.capex_eur_per_kwh or 0.0) * augmented,
        ends_day=context.cached(day_ends),
        ends_year=context.cached(_year_ends),
    )


def _life_eur_kwh(
    ageing: Ageing, costs: Costs, size: tuple[float, float], calendar_years: float | None
) -> float:
    """Return the cost of using up one whole life, in EUR per kWh of capacity."""
    kw, kwh = size
    path = costs.price_path or (1.0,)
    if ageing.at_end_of_life == "augment":
        return (costs.capex_eur_per_kwh or 0.0) * (1 - ageing.end_of_life_share) * path[0]
    due_year = math.ceil(calendar_years or len(path))
    first_eur_kwh = costs.investment("", kw, kwh).capex_eur / kwh if kwh else 0.0
    return first_eur_kwh * costs.replacement_share * path[min(due_year, len(path)) - 1]


def _extended_warranty(table: tuple[float, ...]) -> Array:
    """Return the warranty table for any age. After its end, health falls as in its last year."""
    if not table:
        return read_only(np.zeros(0))
    falls = -np.diff(table, prepend=1.0)
    if (falls < 0).any():
        raise InputError(
            f"ageing.health_by_year: rises in year {falls.argmin() + 1}; list the capacity that "
            "is left in each year, such as [1, 0.97, 0.95]"
        )
    later = table[-1] - falls[-1] * np.arange(1, _TABLE_YEARS)
    return read_only(np.append(table, np.maximum(later, 0.0)))


def _year_ends(context: Context) -> NDArray[np.bool_]:
    """Return whether each time step ends on an anniversary of the simulation's start."""
    ends = np.zeros(context.clock.steps, bool)
    ends[[stop - 1 for stop in context.clock.anniversaries]] = True
    return read_only(ends)


def _weighted_cycles(soc_series: Array, exponent: float) -> float:
    """Return the sum of depth^exponent over the cycles that rainflow counting finds."""
    import rainflow

    moved = soc_series[np.diff(soc_series, prepend=-1.0) != 0.0]
    # rainflow misses the last point of a series of two, so that point is repeated.
    cycles = rainflow.extract_cycles([*moved.tolist(), moved[-1]])
    return float(sum(count * depth**exponent for depth, _, count, _, _ in cycles))
