"""The `ev_station` component: a charging station for electric vehicles."""

from collections.abc import Mapping
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim import (
    DAY_S,
    Array,
    Component,
    Context,
    Flexible,
    InputError,
    Moment,
    Offer,
    Profile,
    Record,
    Role,
    Series,
    Tick,
    derived,
    key,
)

from ..key_checks import all_or_none, one_of, reject_keys, require_keys
from ..profiles import cached
from .charging_slots import ChargingSlots, allocate_energy, charging_slots_of, slot_demand_kwh
from .sessions import (
    Log,
    Sessions,
    listed_arrivals_s,
    poisson_arrivals_s,
    sessions_from_log,
    sessions_from_queue,
)

# fmt: off
_CURVE_KW = (39.291, 39.382, 39.5, 39.641, 39.805, 40.038, 32.463, 18.874, 10.978, 9.855, 6.067,
             5.642, 2.209)
# fmt: on
_CURVE_STEP_MINUTES, _CHARGER_KW = 10.0, 50.0
_QUEUE_KEYS = ("charge_curve_kw", "curve_step_minutes", "stay_minutes")


@attrs.frozen(kw_only=True)
class EVStation(Component):
    """A charging station for electric vehicles (EVs), with a queue or a log of sessions.

    Without control, each car follows a charge curve from the moment that it plugs in::

        demand (kW) = sum over cars of the energy under the curve in the step (kWh) / step (h)

    With `flexible`, planners can move each car's energy within its stay (smart charging). When
    power is short, the car with the least spare time is served first (least laxity first, as
    defined in ACN-Sim).
    """

    role = Role.LOAD
    waivers: ClassVar[dict[str, str]] = {
        "zero_size": "its demand is set by the cars that arrive, and no key scales it"
    }
    chargers: int | None = key(
        "Number of chargers. Optional with a log.", default=None, ge=1, le=10_000
    )
    charger_kw: float = key(
        "Rated power of each charger in kW. Default: 50 with the default charge curve, else the "
        "highest power that a car draws.",
        default=None,
        gt=0,
    )
    charge_curve_kw: tuple[float, ...] | None = key(
        "Charge curve: a car's power in kW, from the moment it plugs in. Default: 54 kWh in 130 "
        "minutes.",
        default=None,
        ge=0,
    )
    curve_step_minutes: float | None = key(
        "Duration of each value of `charge_curve_kw`, in minutes.", default=None, ge=0.1, le=1440
    )
    stay_minutes: float | None = key(
        "Time that a car occupies its charger, in minutes. Default: the length of the charge "
        "curve.",
        default=None,
        gt=0,
        le=10_080,
    )
    arrivals: tuple[Moment, ...] | None = key("Local arrival time of each car.", default=None)
    arrivals_per_hour: Series | None = key(
        "Mean number of random (Poisson) arrivals per hour.", default=None, ge=0
    )
    seed: int | None = key("Seed of the random arrivals.", default=None, ge=0)
    log: Log | None = key("File of recorded charging sessions, in place of arrivals.", default=None)
    flexible: bool = key(
        "Whether planners may move charging within each car's stay (smart charging).", default=False
    )
    sessions: Sessions = derived()
    jobs: ChargingSlots = derived()
    movable: ChargingSlots | None = derived()  # the same as `jobs` if flexible, else None

    @attrs.define
    class FlexibleState(Component.State):
        """The state of a station with smart charging."""

        owed_kwh: Array  # the energy that each car still needs
        plan_kw: Array  # the planned power of each slot; NaN without a plan
        unserved_kw: float = 0.0

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        listed = {"arrivals": ["2024-06-03T00:00", "2024-06-03T00:00", "2024-06-03T00:30"]}
        random = {"arrivals_per_hour": 0.5, "seed": 1}
        slow = {"charge_curve_kw": [11, 11, 5], "curve_step_minutes": 45, "stay_minutes": 300}
        return [
            {"chargers": 2, **listed},
            {"chargers": 3, **random},
            {"chargers": 4, **random, **slow, "charger_kw": 22, "flexible": True},
        ]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        chosen = one_of(self, "arrivals", "arrivals_per_hour", "log")
        if chosen != "arrivals_per_hour":
            reject_keys(self, ["seed"], chosen)
        if self.flexible:
            reject_keys(self, ["forecast_kw"], "flexible, where planners see each car")
        if chosen == "log":
            reject_keys(self, _QUEUE_KEYS, chosen)
            sessions = context.cached(sessions_from_log, self.log, self.chargers, self.charger_kw)
        else:
            require_keys(self, ["chargers"], chosen)
            if self.arrivals is None:
                require_keys(self, ["seed"], chosen)
                arrive_s = context.cached(poisson_arrivals_s, self.arrivals_per_hour, self.seed)
            else:
                arrive_s = context.cached(listed_arrivals_s, self.arrivals)
            sessions = cached(context, sessions_from_queue, arrive_s, self.chargers, *self._curve())
        has_default_curve = chosen != "log" and self.charge_curve_kw is None
        charger_kw = self.charger_kw or (_CHARGER_KW if has_default_curve else sessions.peak_kw)
        if sessions.peak_kw > charger_kw * (1 + 1e-9):
            raise InputError(
                f"charger_kw: the charge curve reaches {sessions.peak_kw:g} kW; raise charger_kw, "
                "or give a lower charge_curve_kw"
            )
        jobs = context.cached(charging_slots_of, sessions, charger_kw)
        movable = jobs if self.flexible else None
        return {"charger_kw": charger_kw, "sessions": sessions, "jobs": jobs, "movable": movable}

    def _curve(self) -> tuple[tuple[float, ...], int, int]:
        """Return the charge curve in kW, the seconds that each value lasts, and those of a stay."""
        all_or_none(self, "charge_curve_kw", "curve_step_minutes")
        curve_kw = _CURVE_KW if self.charge_curve_kw is None else self.charge_curve_kw
        if not any(curve_kw):
            raise InputError("charge_curve_kw: needs a value above zero")
        part_s = round(60 * (self.curve_step_minutes or _CURVE_STEP_MINUTES))
        length_s = part_s * len(curve_kw)
        stay_s = length_s if self.stay_minutes is None else round(60 * self.stay_minutes)
        if stay_s < length_s:
            raise InputError(
                f"stay_minutes: the charge curve takes {length_s / 60:g} minutes; raise "
                "stay_minutes, or shorten charge_curve_kw"
            )
        return curve_kw, part_s, stay_s

    def start(self) -> Any:
        if not self.flexible:
            return self.State()
        return self.FlexibleState(self.jobs.within_kwh.copy(), np.full(len(self.jobs.car), np.nan))

    def offer(self, state: Any, tick: Tick) -> Offer:
        return _offer(self.movable, state, float(self.jobs.demand_kw[tick.index]), tick)

    def step(self, state: Any, power_kw: float, tick: Tick) -> None:
        _step(self.movable, state, power_kw, tick)

    def describe(self, state: Any) -> Profile | Flexible:
        jobs = self.jobs
        if not self.flexible:
            return Profile(jobs.demand_kw)
        return Flexible(
            owed_kwh=state.owed_kwh,
            job=jobs.car,
            step=jobs.step,
            limit_kw=jobs.limit_kw,
            plan_kw=state.plan_kw,
        )

    def rating(self) -> tuple[float, None]:
        chargers = self.chargers or int(self.sessions.plugged_in().max())
        return chargers * self.charger_kw, None

    def summary(self, record: Record) -> Mapping[str, Any]:
        jobs, sessions, stop = self.jobs, self.sessions, record.span.stop
        start_s, end_s = record.clock.edges_s[[0, stop]].tolist()
        # `arrived` also counts the cars that came before the start.
        first, arrived = np.searchsorted(sessions.arrive_s, [start_s, end_s]).tolist()
        waits_s = sessions.plug_s[first:arrived] - sessions.arrive_s[first:arrived]
        waiting = arrived - int(np.searchsorted(sessions.plug_s, end_s))
        if self.flexible:
            pending_kwh = record.state.owed_kwh[:arrived].sum()
        else:
            later = slice(jobs.first_slot[stop], None)
            pending_kwh = jobs.usual_kwh[later][jobs.car[later] < arrived].sum()
        beyond_kwh = float(jobs.beyond_kwh[:arrived].sum())
        known = self.log is None and arrived > first  # a log does not show who waited
        return {
            "cars": arrived - first,
            "demand_kwh": float(jobs.within_kwh[:arrived].sum()) + beyond_kwh,
            "owed_kwh": float(pending_kwh + beyond_kwh),
            "mean_wait_minutes": float(waits_s.mean()) / 60 if known else None,
            "longest_wait_minutes": float(waits_s.max()) / 60 if known else None,
            "waiting_cars": waiting,
            "warnings": self._warnings(waits_s, waiting, end_s - start_s) if known else [],
        }

    def _warnings(self, waits_s: NDArray[np.int64], waiting: int, span_s: int) -> list[str]:
        """Warn if there are too few chargers for the queue to be realistic."""
        stay_s = self.sessions.leave_s[0] - self.sessions.plug_s[0]
        needed = len(waits_s) * stay_s / span_s
        if waiting and needed > self.chargers:
            return [
                f"the queue grows without end: the cars need {needed:.1f} chargers on average, "
                f"there are {self.chargers}, and {waiting:,} cars still wait at the end; "
                "add chargers, or lower the arrivals"
            ]
        if waits_s.max() > DAY_S / 2:
            return [
                f"cars wait up to {waits_s.max() / 3600:,.0f} hours, which real drivers would not "
                "do; add chargers, or lower the arrivals"
            ]
        return []


# numba removes a branch that an argument of None rules out. These two are functions so that a
# station that is not flexible runs as fast as a plain load.
def _offer(movable: ChargingSlots | None, state: Any, demand_kw: float, tick: Tick) -> Offer:
    if movable is None:
        return Offer(-demand_kw, 0.0, -demand_kw)
    natural_kwh = highest_kwh = 0.0
    for slot in range(movable.first_slot[tick.index], movable.first_slot[tick.index + 1]):
        _, usual_kwh, most_kwh = slot_demand_kwh(movable, state, slot, tick.hours)
        natural_kwh += usual_kwh
        highest_kwh += most_kwh
    return Offer(-highest_kwh / tick.hours, 0.0, -natural_kwh / tick.hours)


def _step(movable: ChargingSlots | None, state: Any, power_kw: float, tick: Tick) -> None:
    if movable is not None:
        unserved_kwh = allocate_energy(movable, state, -power_kw * tick.hours, tick)
        state.unserved_kw = unserved_kwh / tick.hours
