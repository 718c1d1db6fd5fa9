"""Infer the interval that each value covers from the spacing of the timestamps."""

import datetime as dt
from collections.abc import Iterator

import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import checks, zones
from cosim.data.readers.data_types import Flags, Ints
from cosim.data.readers.file_options import SHARE_BEFORE, Label

# This many equal spacings in a row show the resolution. Fewer may be caused by missing rows.
_MIN_STEADY_ROWS = 20
_HELD = "so each value lasts until the next time; to limit how long, set step"
_USUAL_STEPS_S = np.array([60, 120, 300, 600, 900, 1800, HOUR_S])


def format_duration(length_s: int) -> str:
    """Return a duration as a scenario writes it, such as "15min"."""
    for unit, size in (("d", DAY_S), ("h", HOUR_S), ("min", 60)):
        if length_s % size == 0:
            return f"{length_s // size}{unit}"
    return f"{length_s}s"


def intervals(
    times_s: Ints,
    zone: dt.tzinfo,
    step_s: int | None,
    label: Label = "start",
    *,
    states: bool = False,
) -> tuple[Ints, Ints, list[str]]:
    """Return the start and length of the interval that each timestamp marks, and any warnings.

    If `states` is true, each value holds until the next timestamp, however late that is.
    """
    moments, original_order = np.unique(times_s, return_inverse=True)
    if len(moments) == 1 and not step_s:
        raise InputError(
            "the file has a single time, so the length of its interval is unknown; set step, such "
            'as "1h"'
        )
    moments = moments if states else _without_jitter(moments)
    gaps_s, ends, warnings = np.diff(moments), label == "end", []
    whole_s = _calendar_lengths_s(moments, zone, ends=ends, monthly=not step_s)
    # Each branch finds the length of the interval before and after each timestamp.
    if step_s in (None, DAY_S) and whole_s.all():
        before_s = after_s = whole_s
    elif step_s or states or _is_irregular(gaps_s):
        usual_s = step_s or int(np.median(gaps_s))
        # A gap far beyond the usual spacing means that rows are missing.
        longest_s = step_s or (np.inf if states else max(10 * usual_s, HOUR_S))
        gaps_s = np.pad(np.where(gaps_s > longest_s, usual_s, gaps_s), 1, constant_values=usual_s)
        before_s, after_s = gaps_s[:-1], gaps_s[1:]
        if not step_s and not states:
            warnings.append(f"the times are uneven, {_HELD}")
    else:
        after_s = _lengths(-moments[::-1])[::-1] if ends else _lengths(moments)
        if after_s.max() <= HOUR_S:
            warnings += _spacing_warnings(moments, after_s, zone, label)
        uneven = np.flatnonzero(_uneven_gaps(moments, after_s, zone, warnings))
        held = uneven[gaps_s[uneven] < 2 * after_s[uneven]]
        before_s = after_s.copy()
        after_s[held] = before_s[held + 1] = gaps_s[held]
    share = SHARE_BEFORE[label]
    start_s = moments - (share * before_s).astype(np.int64)
    length_s = moments + after_s - (share * after_s).astype(np.int64) - start_s
    if label == "middle":  # The middle of a quarter-hour is written as 00:07.
        start_s += 30 * ((start_s + 30) % length_s == 0)
    return start_s[original_order], length_s[original_order], warnings


def _without_jitter(moments: Ints) -> Ints:
    """Make timestamps evenly spaced if a logger wrote them a few seconds early or late."""
    if len(moments) < 3:
        return moments
    step_s = _USUAL_STEPS_S[np.abs(_USUAL_STEPS_S - np.median(np.diff(moments))).argmin()]
    even: Ints = (moments + step_s // 2) // step_s * step_s
    off_s = moments - even
    jitters = np.ptp(off_s) > 0 and np.abs(off_s).max() <= step_s / 20 and np.diff(even).all()
    return even if jitters else moments


def _is_irregular(gaps_s: Ints) -> bool:
    """Return whether the times are irregular, and not evenly spaced with a few wrong rows."""
    if len(gaps_s) < 4:
        return False
    commonest_share = np.unique(gaps_s, return_counts=True)[1].max() / len(gaps_s)
    finest_s = np.gcd.reduce(gaps_s)
    if finest_s < min(60, np.median(gaps_s)):  # A polled logger is often a few seconds late.
        return bool(commonest_share < 1 - checks.MAX_SKIPPED_SHARE)
    return bool(commonest_share <= 0.5 and (finest_s < 60 or finest_s < gaps_s.min()))


def _calendar_lengths_s(moments: Ints, zone: dt.tzinfo, *, ends: bool, monthly: bool) -> Ints:
    """Return the length of the day, month or year at each timestamp, or zeros if not midnights."""
    for clock in (zone, dt.UTC):
        local_s = zones.to_local_s(moments, clock)
        if not (local_s % DAY_S).any():
            dates = (local_s // DAY_S).astype("datetime64[D]")
            sizes = [dates.astype(f"datetime64[{size}]") for size in ("YMD" if monthly else "D")]
            others = next(some for some in sizes if (some == dates).all()) + (-1 if ends else 1)
            days = others.astype("datetime64[D]").astype(np.int64)
            return np.asarray(np.abs(zones.midnights(days, clock) - moments))
    return np.zeros_like(moments)


def _lengths(moments: Ints) -> Ints:
    """Return the resolution that applies at each timestamp."""
    gaps = np.diff(moments)
    firsts = np.flatnonzero(np.diff(gaps, prepend=0))
    sizes = np.diff(firsts, append=len(gaps))
    steady = (sizes >= _MIN_STEADY_ROWS) & (gaps[firsts] <= HOUR_S)
    if not steady.any():
        is_usual = np.mean(gaps == np.median(gaps)) >= 1 - checks.MAX_SKIPPED_SHARE
        return np.full(len(moments), int(np.median(gaps)) if is_usual else gaps.min())
    # The resolution may change within a file, as prices did from hours to quarter-hours.
    latest = np.searchsorted(firsts[steady], np.arange(len(moments)), side="right") - 1
    length_s: Ints = gaps[firsts[steady]][np.maximum(latest, 0)]
    return length_s


def _uneven_gaps(moments: Ints, length_s: Ints, zone: dt.tzinfo, warnings: list[str]) -> Flags:
    """Mark the gaps between timestamps that break the even spacing. A few give a warning."""
    gaps_s, shortest_s = np.diff(moments), int(length_s.min())
    uneven: Flags = (gaps_s < np.minimum(length_s[:-1], length_s[1:])) | (gaps_s % shortest_s != 0)
    if shortest_s < HOUR_S and HOUR_S % shortest_s:
        uneven |= gaps_s == shortest_s
    elif shortest_s > HOUR_S and (
        len(moments) < 5 or DAY_S % shortest_s or (gaps_s != shortest_s).any()
    ):
        raise InputError(
            f"the times are {format_duration(shortest_s)} or more apart, so rows may be missing; "
            'set step to the length of an interval, such as "1h"'
        )
    if not uneven.any():
        return uneven
    row = int((uneven & (gaps_s != np.median(gaps_s))).argmax())
    cause = (
        f"{zones.format_time(moments[row + 1], zone)} is {format_duration(gaps_s[row])} after the "
        "previous time, which breaks the even spacing"
    )
    if uneven.mean() > checks.MAX_SKIPPED_SHARE:
        raise InputError(
            f"{cause}; correct that time, or set step to the longest time that a value lasts"
        )
    warnings.append(f"{cause} ({uneven.sum()} of {len(moments):,} rows), {_HELD}")
    return uneven


def _spacing_warnings(
    moments: Ints, length_s: Ints, zone: dt.tzinfo, label: Label
) -> Iterator[str]:
    """Yield warnings if the resolution becomes coarser, or intervals start at unusual times."""
    if (coarser := np.diff(length_s) > 0).any():
        row = int(coarser.argmax()) + 1
        yield (
            f"from {zones.format_time(moments[row], zone)} the rows are "
            f"{format_duration(int(length_s[row]))} apart, and each is taken to last that long; "
            "if rows are missing, set step"
        )
    off_the_grid = (moments % length_s).all() and (zones.to_local_s(moments, zone) % length_s).all()
    if off_the_grid and label in ("start", "end"):
        yield (
            f"the intervals are taken to {label} at times such as "
            f"{zones.format_time(moments[0], zone)}; if those mark the middle of an interval, "
            'set label = "middle" or "instant"'
        )
