"""Reuse one year of data, such as a typical meteorological year (TMY), for the simulated years."""

import attrs
import numpy as np

from cosim.base.clock import DAY_S, HOUR_S, Clock
from cosim.base.errors import InputError
from cosim.data.readers import zones
from cosim.data.readers.data_types import UNDATED, Data, Ints
from cosim.data.readers.interval_series import IntervalSeries, expand_counts
from cosim.data.readers.timestamps import month_days

# The values of these keys depend on the day of the week.
_WEEKLY_KEYS = ("demand_kw", "offtake_kg_h")


def repeat_year(series: IntervalSeries, data: Data, key: str, clock: Clock) -> IntervalSeries:
    """Return a typical year repeated over the years of the run. Other series are unchanged."""
    if not series.source.typical_year or not len(series.start_s):
        return series
    is_short = series.end_s[-1] - series.start_s[0] < 7 * DAY_S
    series, keep = _one_year(series), series.source.keep
    first, last = (clock.edges_s[[0, -1]] + [-DAY_S, DAY_S]).astype("datetime64[s]")
    year_limits = np.array([first.astype("datetime64[Y]"), last.astype("datetime64[Y]") + 1])
    days = np.arange(*year_limits.astype("datetime64[D]").astype(np.int64))
    if keep == "weekdays" or (keep is None and key in _WEEKLY_KEYS):
        if not (data.typical or data.title == UNDATED or is_short):
            return _by_weekday(series, days, clock)
        series.warn(
            "the file holds no whole week of a real year, so its weekdays cannot be kept; date the "
            'rows in their own year, or set keep = "dates"'
        )
    return _by_date(series, days, series.source.year)


def _one_year(series: IntervalSeries) -> IntervalSeries:
    """Return the year that the `year` option selects, or the whole series if it is one year."""
    file, year = series.source.file, series.source.year
    middle_s = (series.start_s + series.end_s) // 2
    years = middle_s.astype("datetime64[s]").astype("datetime64[Y]").astype(np.int64) + 1970
    year_range = f"{years[0]} to {years[-1]}"
    if year is not None and year not in years:
        raise InputError(f"{file}: the file has no year {year}; choose one from {year_range}")
    if series.end_s[-1] - series.start_s[0] <= 367 * DAY_S:
        return series
    if year is None:
        raise InputError(
            f"{file}: the file holds more than one year ({year_range}); "
            f"add year = {np.bincount(years).argmax()}, or another, to choose the typical year"
        )
    # A file in local time lacks the last hour of its UTC year. The previous year's last day has it.
    from_s = np.datetime64(str(year), "s").astype(np.int64) - DAY_S
    return series.take((series.start_s >= from_s) & (years <= year))


def _by_date(series: IntervalSeries, days: Ints, year: int | None) -> IntervalSeries:
    """Match on UTC month, day and time. If a date occurs twice, the first is used."""
    own = np.arange(series.start_s[0] // DAY_S, (series.end_s[-1] - 1) // DAY_S + 1)
    if year is not None and own[0] < np.datetime64(str(year), "D").astype(np.int64) == own[1]:
        own = np.roll(own, -1)  # The previous year's last day is used only for that hour.
    noon_s = own * DAY_S + DAY_S // 2
    own = own[(np.array(month_days(own)) != "02-29") | (series.covering(noon_s) >= 0)]
    wanted, given = np.array(month_days(days)), np.array(month_days(own))
    if "02-29" not in given:
        wanted[wanted == "02-29"] = "02-28"
    source, target = np.nonzero(given[:, None] == wanted)
    moved = _move_segments(series, own[source] * DAY_S, days[target] * DAY_S, DAY_S)
    return moved.take(np.unique(moved.start_s, return_index=True)[1])


def _by_weekday(series: IntervalSeries, days: Ints, clock: Clock) -> IntervalSeries:
    """Give each local day the nearest whole day of the same weekday, by local clock hour."""
    from_s, to_s = zones.to_local_s(np.array([series.start_s[0], series.end_s[-1]]), clock.zone)
    # Whole days are preferred.
    own = np.roll(np.arange(from_s // DAY_S, (to_s - 1) // DAY_S + 1), 1)
    day_of = dict(zip(month_days(own), own, strict=True))
    day_of.setdefault("02-29", day_of.get("02-28", 0))
    same_date = np.array([day_of.get(date, 0) for date in month_days(days)])
    like = same_date + (days - same_date + 3) % 7 - 3
    like += 7 * (like * DAY_S < from_s) - 7 * ((like + 1) * DAY_S > to_s)

    first_s, last_s = zones.midnights(np.array([days[0], days[-1] + 1]), clock.zone)
    hours_s = np.arange(first_s, last_s, HOUR_S)
    local_s = zones.to_local_s(hours_s, clock.zone)
    day = local_s // DAY_S - days[0]
    like_s = like[day] * DAY_S + local_s % DAY_S
    early_s, late_s = zones.utc_candidates(like_s, clock.zone)
    source_s = np.where(hours_s == zones.utc_candidates(local_s, clock.zone)[0], early_s, late_s)
    skipped = source_s == zones.MISSING
    source_s[skipped] = zones.utc_candidates(like_s[skipped] - HOUR_S, clock.zone)[0]
    found = same_date[day] != 0
    return _move_segments(series, source_s[found], hours_s[found], HOUR_S)


def _move_segments(
    series: IntervalSeries, from_s: Ints, to_s: Ints, length_s: int
) -> IntervalSeries:
    """Move the segments of `length_s` that start at `from_s`, so that they start at `to_s`."""
    firsts = np.searchsorted(np.maximum.accumulate(series.end_s), from_s, side="right")
    counts = np.maximum(np.searchsorted(series.start_s, from_s + length_s) - firsts, 0)
    stretch, number = expand_counts(counts)
    series, from_s, to_s = series.take(firsts[stretch] + number), from_s[stretch], to_s[stretch]
    start_s, end_s = ((s - from_s).clip(0, length_s) + to_s for s in (series.start_s, series.end_s))
    return attrs.evolve(series, start_s=start_s, end_s=end_s)
