"""Charging sessions: when each car arrives, plugs in and leaves, from a queue or from a log."""

from typing import Literal

import attrs
import numpy as np

from cosim import DAY_S, HOUR_S, Array, Context, InputError, Moment, Problems, key, random_stream
from cosim.data.readers import checks, zones
from cosim.data.readers.data_types import Flags, Ints

_MAX_CARS = 2_000_000
_MAX_CHARGER_KW = 4000.0  # more than any charger for road vehicles delivers
_MAX_ROWS_LISTED = 10


@attrs.frozen(kw_only=True)
class Log:
    """A file of recorded charging sessions, with one row for each session, in any order."""

    file: str = key("Path of a CSV file or an Excel workbook.")
    arrival: str = key("Name of the column with the time at which each car plugs in.")
    departure: str = key("Name of the column with the time at which each car leaves.")
    energy: str = key(
        "Name of the column with each session's energy, in kWh unless its header or `unit` says "
        "otherwise."
    )
    unit: str | None = key('Unit of the energy column, such as "Wh".', default=None)
    sheet: str | None = key("Name of the sheet to read in a workbook.", default=None)
    timezone: str | None = key(
        "Time zone of times without a UTC offset. Default: the scenario's.", default=None
    )
    date_order: Literal["day_first", "month_first"] | None = key(
        "Whether the day or the month comes first in a date such as 03/06/2024.", default=None
    )
    decimal: Literal[".", ","] | None = key("Decimal separator of the numbers.", default=None)


@attrs.frozen(eq=False)
class Sessions:
    """All charging sessions, with one entry per car in order of arrival. Times are Unix time."""

    arrive_s: Ints
    plug_s: Ints
    leave_s: Ints
    energy_kwh: Array
    peak_kw: float  # the highest power that any car draws
    # The charge curve: the share of its energy that a car has drawn after each share of its stay.
    stay_shares: Array = np.array([0.0, 1.0])
    energy_shares: Array = np.array([0.0, 1.0])

    def drawn_kwh(self, cars: Ints, time_s: Ints | int) -> Array:
        """Return the energy that these cars have drawn by `time_s` without control."""
        passed = (time_s - self.plug_s[cars]) / (self.leave_s - self.plug_s)[cars]
        return self.energy_kwh[cars] * np.interp(passed, self.stay_shares, self.energy_shares)

    def plugged_in(self) -> Ints:
        """Return the number of occupied chargers just after each car plugs in."""
        gone = np.searchsorted(np.sort(self.leave_s), self.plug_s, side="right")
        return np.arange(1, len(gone) + 1) - gone


def listed_arrivals_s(context: Context, moments: tuple[Moment, ...]) -> Ints:
    """Convert local arrival times to sorted Unix times, in seconds."""
    clock, problems, times_s = context.clock, Problems(), []
    for number, moment in enumerate(moments):
        with problems.at(f"arrivals[{number}]"):
            times_s.append(clock.epoch_s(moment))
    del problems[_MAX_ROWS_LISTED:]
    problems.raise_any()
    if times_s and not any(clock.start_s <= time_s < clock.edges_s[-1] for time_s in times_s):
        context.warn("none of a charging station's arrivals lies within the run; check the dates")
    return np.sort(np.array(times_s, np.int64))


def poisson_arrivals_s(context: Context, per_hour: Array, seed: int) -> Ints:
    """Draw arrival times from a Poisson process whose rate varies in time.

    Car n arrives when the expected number of cars reaches a sum of n random numbers::

        integral of rate (1/h) dt from the start to arrival[n] = E1 + ... + En

    Each E is exponential with mean 1. The arrivals thus do not depend on the length of the time
    step.
    """
    context.synthetic(f"synthetic arrivals of cars (seed {seed})")
    clock = context.clock
    expected = np.concatenate([[0.0], np.cumsum(per_hour * clock.hours)])
    total = expected[-1]
    if total > _MAX_CARS:
        raise InputError(
            f"arrivals_per_hour: gives {total:,.0f} cars, more than the limit of {_MAX_CARS:,}; "
            "check that it is per hour, or shorten the run"
        )
    random = random_stream(seed, "cars", clock.time(0).year)
    marks = np.cumsum(random.exponential(size=int(total + 10 * total**0.5) + 50))
    return np.asarray(np.interp(marks[marks < total], expected, clock.edges_s), np.int64)


def plug_in_times_s(arrive_s: Ints, chargers: int, stay_s: int) -> Ints:
    """Return the time at which each car plugs in, first come, first served.

    All stays are equally long, so the cars take the chargers in turn::

        plug[n] = max(arrive[n], plug[n - chargers] + stay)
    """
    rounds = -(-len(arrive_s) // chargers)
    stays_s = np.arange(rounds)[:, None] * stay_s
    by_round_s = np.resize(arrive_s, (rounds, chargers))
    plug_s: Ints = np.maximum.accumulate(by_round_s - stays_s) + stays_s
    return plug_s.ravel()[: len(arrive_s)]


def sessions_from_queue(
    arrive_s: Ints, chargers: int, curve_kw: tuple[float, ...], part_s: int, stay_s: int
) -> Sessions:
    """Return the sessions of queueing cars. Each value of the charge curve lasts `part_s`."""
    drawn_kwh = np.cumsum([0.0, *curve_kw]) * part_s / HOUR_S
    plug_s = plug_in_times_s(arrive_s, chargers, stay_s)
    energy_kwh = np.full(len(plug_s), drawn_kwh[-1])
    curve = (np.arange(len(drawn_kwh)) * part_s / stay_s, drawn_kwh / drawn_kwh[-1])
    return Sessions(arrive_s, plug_s, plug_s + stay_s, energy_kwh, max(curve_kw), *curve)


def sessions_from_log(
    context: Context, log: Log, chargers: int | None, charger_kw: float | None
) -> Sessions:
    """Read and check a log. Each session's energy is spread evenly over its stay."""
    options = attrs.asdict(log)
    file, arrival, departure, energy = map(options.pop, ("file", "arrival", "departure", "energy"))
    with checks.prefix_errors("log"):
        table = context.records(
            file, times=[arrival, departure], numbers={energy: "energy_kwh"}, **options
        ).sort_values(arrival, kind="stable")
    rows, energy_kwh = table.index.to_numpy(), table[energy].to_numpy()
    arrive_s = table[arrival].to_numpy("datetime64[s]").astype(np.int64)
    leave_s = table[departure].to_numpy("datetime64[s]").astype(np.int64)
    mean_kw = energy_kwh / np.maximum(leave_s - arrive_s, 1) * HOUR_S
    real = _valid_sessions(context, log, rows, leave_s - arrive_s, energy_kwh, charger_kw)
    clock = context.clock
    if not (real & (leave_s > clock.edges_s[0]) & (arrive_s < clock.edges_s[-1])).any():
        raise InputError(
            f"log: {log.file}: no session lies within the run; move [time] to the log's dates"
        )
    times_s = (arrive_s[real], arrive_s[real], leave_s[real])
    sessions = Sessions(*times_s, energy_kwh[real], float(mean_kw[real].max()))
    if chargers is not None:
        cause = f"the car finds all {chargers} chargers taken; correct the row, or raise chargers"
        _reject_rows(log, rows[real][sessions.plugged_in() > chargers], cause)
    _warn_of_gaps(context, log, sessions)
    return sessions


def _valid_sessions(
    context: Context,
    log: Log,
    rows: Ints,
    stay_s: Ints,
    energy_kwh: Array,
    charger_kw: float | None,
) -> Flags:
    """Mark the sessions to keep. A few invalid ones give a warning, and many give an error."""
    mean_kw = energy_kwh / np.maximum(stay_s, 1) * HOUR_S
    too_strong = mean_kw > (charger_kw or _MAX_CHARGER_KW) * (1 + 1e-9)
    limit = "charger_kw; raise that, or" if charger_kw else "any charger gives;"
    causes = {
        "the departure is before the arrival; correct the row": stay_s < 0,
        "the energy is negative; correct the row": energy_kwh < 0,
        "energy is drawn in no time; correct the row": (stay_s == 0) & (energy_kwh > 0),
        f"its mean power is {mean_kw[too_strong.argmax()]:,.1f} kW, more than {limit} if the "
        'energy is in Wh, add unit = "Wh"': too_strong & (stay_s > 0),
    }
    invalid = np.any(list(causes.values()), axis=0)
    if invalid.mean() > checks.MAX_SKIPPED_SHARE:
        commonest = max(causes, key=lambda cause: causes[cause].sum())
        _reject_rows(log, rows[causes[commonest]], commonest)
    # However many sessions have neither length nor energy, skipping them loses nothing.
    causes["the session has no length and no energy"] = (stay_s == 0) & (energy_kwh == 0)
    for cause, found in causes.items():
        if found.any():
            context.warn(
                f"log: {log.file}: {found.sum():,} of {len(rows):,} sessions, with "
                f"{energy_kwh[found].sum():,.1f} kWh, are skipped like row {rows[found][0]}: "
                f"{cause}"
            )
    return np.asarray(~invalid & (stay_s > 0))


def _warn_of_gaps(context: Context, log: Log, sessions: Sessions) -> None:
    """Warn of periods without cars that are too long to be nights or holidays."""
    clock = context.clock
    start_s, end_s = clock.edges_s[[0, -1]]
    # The periods without cars: before the first car, between cars, and after the last.
    from_s = np.append(start_s, np.maximum.accumulate(sessions.leave_s)).clip(start_s, end_s)
    to_s = np.append(sessions.arrive_s, end_s).clip(start_s, end_s)
    quiet_s, run_s = to_s - from_s, end_s - start_s

    def between(first_s: int, last_s: int) -> str:
        return " to ".join(zones.format_time(s, clock.zone)[:10] for s in (first_s, last_s))

    if max(quiet_s[0], quiet_s[-1]) >= max(DAY_S, 0.02 * run_s):
        context.warn(
            f"log: {log.file}: covers only {between(to_s[0], from_s[-1])}, "
            f"{(from_s[-1] - to_s[0]) / DAY_S:.1f} of the run's {run_s / DAY_S:.0f} days, and the "
            "rest counts as having no cars; move [time] to those dates, or give a longer log"
        )
    if len(holes := np.flatnonzero(quiet_s[1:-1] >= 21 * DAY_S) + 1):
        longest = holes[quiet_s[holes].argmax()]
        context.warn(
            f"log: {log.file}: has no session from {between(from_s[longest], to_s[longest])}, "
            "which counts as having no cars; check that no rows are missing"
        )


def _reject_rows(log: Log, rows: Ints, cause: str) -> None:
    """Raise `InputError` with these row numbers, if there are any."""
    if len(rows):
        others = ", ".join(map(str, np.sort(rows[1:])[:_MAX_ROWS_LISTED]))
        more = ", ..." * (len(rows) > _MAX_ROWS_LISTED + 1)
        also = f" (likewise row {others}{more})" if others else ""
        raise InputError(f"log: {log.file}: row {rows[0]}: {cause}{also}")
