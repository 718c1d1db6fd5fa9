"""Time-of-use periods for any country: which period each time step lies in, and its prices."""

import datetime as dt
import math
import re
import zoneinfo
from collections.abc import Sequence
from typing import Any, Literal, get_args

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim import DAY_S, HOUR_S, Array, Clock, Context, InputError, Problems, key

Day = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun", "holiday"]
_DAYS: tuple[Day, ...] = get_args(Day)
_HOURS = re.compile(r"\s*(\d\d?):([0-5]\d)\s*[-–]\s*(\d\d?):([0-5]\d)\s*")
MAX_PLAUSIBLE_EUR_KWH = 2.0


@attrs.frozen(kw_only=True)
class PeriodRule:
    """The times that belong to a time-of-use period. A key that is left out matches any time."""

    name: str = key("Name of the period. Tables with the same name are parts of one period.")
    months: tuple[int, ...] | None = key("Months, 1 to 12.", default=None, ge=1, le=12)
    days: tuple[Day, ...] | None = key('Days, "mon" to "sun", and "holiday".', default=None)
    hours: tuple[str, ...] | str | None = key(
        'Local times of day, such as ["09:30-12:00", "22:00-08:00"]. The end is excluded.',
        default=None,
    )
    summer_time: bool | None = key(
        "If true, only during daylight saving time. If false, only outside it.", default=None
    )

    def __attrs_post_init__(self) -> None:
        if not self.name.strip():
            raise InputError("name: is empty; give the period a name")
        for name in ("months", "days", "hours"):
            if getattr(self, name) == ():
                raise InputError(f"{name}: is empty; list at least one, or leave the key out")
        self.intervals_s()

    def intervals_s(self) -> list[tuple[int, int]]:
        """Return the start and end of each range of `hours`, in seconds after midnight."""
        intervals = []
        hours = (self.hours,) if isinstance(self.hours, str) else self.hours
        for text in hours or ("00:00-24:00",):
            found = _HOURS.fullmatch(text)
            if found is None:
                raise InputError(f"hours: '{text}' is not a range of times such as \"09:30-12:00\"")
            start_s = HOUR_S * int(found[1]) + 60 * int(found[2])
            end_s = HOUR_S * int(found[3]) + 60 * int(found[4])
            if start_s >= DAY_S or end_s > DAY_S or start_s == end_s:
                raise InputError(f"hours: '{text}' needs two different times from 00:00 to 24:00")
            intervals += [(start_s, end_s)] if start_s < end_s else [(start_s, DAY_S), (0, end_s)]
        return intervals


@attrs.frozen(kw_only=True)
class TimeOfUsePeriod(PeriodRule):
    """A time-of-use period and its prices, before tax."""

    energy_eur_kwh: float = key("Price of imported energy in EUR/kWh.")
    surplus_eur_kwh: float | None = key(
        "Price of exported energy in EUR/kWh. Default: the market's price, or 0 if another period "
        "has a price or there is no market.",
        default=None,
    )
    demand_eur_kw_month: float = key(
        "Demand charge on the month's highest import in this period, in EUR/kW.", default=0.0, ge=0
    )
    ratchet_share: float = key(
        "Demand ratchet, 0 to 1: each month bills at least this share of the period's highest "
        "peak in the previous eleven months.",
        default=0.0,
        ge=0,
        le=1,
    )
    mean_power_eur_kw_day: float = key(
        "Charge on the month's mean import in this period, in EUR/kW per day, such as Portugal's "
        "power in peak hours.",
        default=0.0,
        ge=0,
    )

    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.ratchet_share and not self.demand_eur_kw_month:
            raise InputError(
                "ratchet_share: needs demand_eur_kw_month; add that key, or remove ratchet_share"
            )


def rule_shares(
    context: Context, rules: tuple[PeriodRule, ...], holidays: Sequence[dt.date], zone: str
) -> Array:
    """Return the share of each time step that lies in each rule, as a table of [rule, step].

    The first rule that matches a time applies. A time step that a boundary cuts is split between
    the rules in proportion to time.
    """
    clock = context.clock
    edges_s = [edge for rule in rules for interval in rule.intervals_s() for edge in interval]
    slot_s = math.gcd(clock.step_s, clock.start_s, HOUR_S // 4, *edges_s)
    utc = pd.to_datetime(np.arange(clock.start_s, clock.edges_s[-1], slot_s), unit="s", utc=True)
    local = utc.tz_convert(zone).tz_localize(None)
    dates = local.to_numpy().astype("datetime64[D]")
    minute = (local.to_numpy() - dates) // np.timedelta64(1, "m")
    is_holiday = np.isin(dates, np.array(holidays, "datetime64[D]"))
    day = np.where(is_holiday, _DAYS.index("holiday"), local.day_of_week)
    offset_s = (local - utc.tz_localize(None)).total_seconds()
    season = np.where(offset_s > _standard_offset_s(zone, local[0].year), 1, 0)
    matched = context.cached(_first_matches, rules)[local.month - 1, day, season, minute]
    if matched.min() < 0:
        first = int(matched.argmin())
        raise InputError(
            f"periods: no period holds {local[first]:%Y-%m-%d %H:%M}, whose day is "
            f'"{_DAYS[day[first]]}"; add a last period without months, days and hours'
        )
    by_step = matched.reshape(clock.steps, -1)
    return np.array([(by_step == number).mean(axis=1) for number in range(len(rules))])


def _standard_offset_s(zone: str, year: int) -> float:
    """Return the zone's offset from UTC outside daylight saving time, in either hemisphere."""
    moments = (dt.datetime(year, month, 1, tzinfo=zoneinfo.ZoneInfo(zone)) for month in (1, 7))
    return min(moment.utcoffset() or dt.timedelta() for moment in moments).total_seconds()


def check_periods(context: Context, periods: Sequence[TimeOfUsePeriod]) -> None:
    """Check the periods against each other, and warn of prices that seem to be in other units."""
    problems, first_of_name = Problems(), dict[str, TimeOfUsePeriod]()
    for number, period in enumerate(periods):
        where, first = f"periods[{number}]", first_of_name.setdefault(period.name, period)
        for name in ("ratchet_share", "mean_power_eur_kw_day"):
            if getattr(period, name) != getattr(first, name):
                problems.append(
                    f"{where}.{name}: differs from that of the first table named '{period.name}'; "
                    "make them equal, or use another name"
                )
        for name in ("energy_eur_kwh", "surplus_eur_kwh"):
            warn_if_not_per_kwh(context, f"{where}.{name}", getattr(period, name) or 0.0)
    problems.raise_any()


def _first_matches(context: Context, rules: tuple[PeriodRule, ...]) -> NDArray[np.int16]:
    """Return the number of the first rule that matches each time, or -1 where none does.

    The table is [month, day, whether it is summer time, minute of the day].
    """
    table = np.full((12, len(_DAYS), 2, DAY_S // 60), -1, np.int16)
    for number, rule in enumerate(rules):
        months = [month - 1 for month in rule.months or range(1, 13)]
        days = [_DAYS.index(name) for name in rule.days or _DAYS]
        seasons = [0, 1] if rule.summer_time is None else [int(rule.summer_time)]
        minutes = [minute for a, b in rule.intervals_s() for minute in range(a // 60, b // 60)]
        times = np.ix_(months, days, seasons, minutes)
        if (table[times] >= 0).all():
            context.warn(
                f"periods[{number}]: '{rule.name}' never applies, because the first period "
                "that matches a time wins; move it before the periods that cover it"
            )
        table[times] = np.where(table[times] < 0, number, table[times])
    return table


def warn_if_not_per_kwh(context: Context, where: str, highest_eur_kwh: float) -> None:
    """Warn of a price that is too high to be in EUR/kWh."""
    if abs(highest_eur_kwh) > MAX_PLAUSIBLE_EUR_KWH:
        context.warn(
            f"{where}: {highest_eur_kwh:g} EUR/kWh looks like cents or EUR/MWh; "
            "write 15 cents per kWh as 0.15"
        )


def period_charges(
    clock: Clock, periods: Sequence[TimeOfUsePeriod], shares: Array, *, indexed: bool
) -> dict[str, Any]:
    """Return the arguments of `Bill` for these periods.

    Args:
        clock: The simulation's clock.
        periods: The periods and their prices.
        shares: The share of each time step that lies in each period, as [period, step].
        indexed: Whether the market's price is paid on top of the periods' energy prices.
    """
    time_of_use: dict[str, Array] = {}
    demand_eur_kw: dict[str, Array] = {}
    for period, share in zip(periods, shares, strict=True):
        time_of_use[period.name] = time_of_use.get(period.name, 0.0) + share
        if period.demand_eur_kw_month:
            line, eur_kw = f"demand_{period.name}", period.demand_eur_kw_month * (share > 0)
            demand_eur_kw[line] = np.maximum(demand_eur_kw.get(line, 0.0), eur_kw)
    ratchets = {f"demand_{p.name}": p.ratchet_share for p in periods if p.ratchet_share}
    charges: dict[str, Any] = {"peak_eur_kw": demand_eur_kw, "ratchet_share": ratchets}
    charges |= {"time_of_use": time_of_use, "energy_eur_mwh": {}}

    energy_eur_mwh = 1000 * np.array([period.energy_eur_kwh for period in periods]) @ shares
    if indexed:
        charges["energy_eur_mwh"]["energy"] = energy_eur_mwh
    else:
        charges["agreed_import_eur_mwh"] = energy_eur_mwh
    if any(period.surplus_eur_kwh is not None for period in periods):
        surplus_eur_kwh = np.array([period.surplus_eur_kwh or 0.0 for period in periods])
        charges["agreed_export_eur_mwh"] = 1000 * surplus_eur_kwh @ shares
    on_mean = {p.name: p.mean_power_eur_kw_day for p in periods if p.mean_power_eur_kw_day}
    if on_mean:
        lines = (_mean_power_eur_mwh(clock, time_of_use[name], on_mean[name]) for name in on_mean)
        charges["energy_eur_mwh"]["mean_power"] = sum(lines)
    return charges


def _mean_power_eur_mwh(clock: Clock, share: Array, eur_kw_day: float) -> Array:
    """Return a charge on a period's mean power as a price on energy, for each time step.

    The mean power is linear in the energy, so for each month::

        price (EUR/kWh) = eur_kw_day * days / hours in the period
    """
    month = clock.month_numbers
    days, hours = np.bincount(month, clock.day_shares), np.bincount(month, share) * clock.hours
    eur_mwh = np.divide(1000 * eur_kw_day * days, hours, out=np.zeros(len(days)), where=hours > 0)
    return np.asarray(share * eur_mwh[month])
