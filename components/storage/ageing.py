"""How a storage wears out with time and cycles."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim import Array, Context, Costs, InputError, Record, key, read_only

YEAR_HOURS = 8760.0


@attrs.frozen(kw_only=True)
class Ageing:
    """life used = years / calendar_life_years + full cycles / cycle_life"""

    calendar_life_years: float | None = key(
        "life if never used; default: costs.life_years, or the preset's", default=None, gt=0
    )
    cycle_life: float | None = key(
        "cycles of the whole capacity that alone would end its life", default=None, ge=1
    )
    end_of_life_share: float = key("capacity left when it is replaced", default=0.8, gt=0, le=1)
    initial_life_used: float = key("how worn it is when the run starts", default=0.0, ge=0, lt=1)
    depth_exponent: float = key(
        "for its life, a cycle of depth d counts as d^exponent", default=1.0, ge=1, le=3
    )
    wear_eur_kwh: float | None = key(
        "what planners count per kWh discharged; default: its share of a replacement",
        default=None,
        ge=0,
    )


@attrs.frozen(kw_only=True, eq=False)
class Wear:
    """An `Ageing` table worked out for one storage and clock."""

    ageing: Ageing
    life_per_hour: float
    life_per_cycle: float
    eur_kwh: float
    ends_day: NDArray[np.bool_]

    def summary(
        self, record: Record, capacity_kwh: float, initial_kwh: float, cycles: float
    ) -> Mapping[str, Any]:
        hours = len(record.power_kw) * record.clock.hours
        if self.ageing.depth_exponent != 1.0 and capacity_kwh > 0.0:
            levels = np.append(initial_kwh, record.columns["energy_kwh"]) / capacity_kwh
            cycles = min(cycles, _weighted_cycles(levels, self.ageing.depth_exponent))
        used = life_used(self, hours, cycles)
        return {
            "final_health": record.state.health,
            "life_years": hours / YEAR_HOURS / used if used > 0.0 else None,
            "wear_eur": self.eur_kwh * record.energy_kwh(np.maximum(record.power_kw, 0.0)),
        }


def life_used(wear: Wear, hours: float, cycles: float) -> float:
    return wear.life_per_hour * hours + wear.life_per_cycle * cycles


def health(wear: Wear, used: float) -> float:
    """The share of the nominal capacity that is left. A worn-out storage is replaced."""
    return 1.0 - (1.0 - wear.ageing.end_of_life_share) * (used % 1.0)


def wear_of(ageing: Ageing, costs: Costs, discharge_efficiency: float, context: Context) -> Wear:
    calendar_years = ageing.calendar_life_years or costs.life_years
    if calendar_years is None and ageing.cycle_life is None:
        raise InputError("ageing: give calendar_life_years, cycle_life or both")
    life_per_cycle = 1 / ageing.cycle_life if ageing.cycle_life else 0.0
    eur_kwh = ageing.wear_eur_kwh
    if eur_kwh is None:
        if life_per_cycle and costs.capex_eur_per_kwh is None:
            context.warn(
                "a storage ages with cycles, but planners see no cost in that; "
                "give costs.capex_eur_per_kwh or ageing.wear_eur_kwh"
            )
        replacement_eur_kwh = (costs.capex_eur_per_kwh or 0.0) * costs.replacement_share
        eur_kwh = replacement_eur_kwh * life_per_cycle / discharge_efficiency
    return Wear(
        ageing=ageing,
        life_per_hour=1 / (calendar_years * YEAR_HOURS) if calendar_years else 0.0,
        life_per_cycle=life_per_cycle,
        eur_kwh=eur_kwh,
        ends_day=context.cached(_ends_day),
    )


def _ends_day(context: Context) -> NDArray[np.bool_]:
    clock = context.clock
    ends = np.zeros(clock.steps, bool)
    ends[[day.stop - 1 for day in clock.days]] = True
    ends[-1] = clock.time(clock.steps).date() != clock.time(clock.steps - 1).date()
    return read_only(ends)


def _weighted_cycles(levels: Array, exponent: float) -> float:
    import rainflow

    moved = levels[np.diff(levels, prepend=-1.0) != 0.0]
    # rainflow misses the last point of a series of two, so that point is repeated.
    cycles = rainflow.extract_cycles([*moved.tolist(), moved[-1]])
    return float(sum(count * depth**exponent for depth, _, count, _, _ in cycles))
