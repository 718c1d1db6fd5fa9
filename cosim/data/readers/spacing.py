"""How long each value of a series holds, judged from the spacing of its times."""

import datetime as dt
from collections.abc import Callable, Iterator

import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers import zones
from cosim.data.readers.data import Ints

# So many equal spacings in a row are a resolution; fewer may be gaps.
_STEADY = 20


def describe(length_s: int) -> str:
    for unit, size in (("d", DAY_S), ("h", HOUR_S), ("min", 60)):
        if length_s % size == 0:
            return f"{length_s // size}{unit}"
    return f"{length_s}s"


def intervals(
    times_s: Ints,
    zone: dt.tzinfo,
    step_s: int | None,
    where: Callable[[int], str],
    *,
    ends: bool = False,
) -> tuple[Ints, Ints]:
    """The start and length of the interval that each time begins, or `ends`."""
    moments, back = np.unique(times_s, return_inverse=True)
    if step_s in (None, DAY_S) and (len(moments) > 1 or step_s):
        for clock in (zone, dt.UTC):
            wall_s = zones.wall_of(moments, clock)
            if not (wall_s % DAY_S).any():
                other_s = _calendar(wall_s // DAY_S, clock, -1 if ends else 1, step_s is None)
                return np.minimum(moments, other_s)[back], np.abs(other_s - moments)[back]
    if step_s is not None:
        length_s = np.full(len(moments), step_s)
    elif len(moments) == 1:
        raise InputError('has a single time, so its length is unknown; set step, such as "1h"')
    else:
        length_s = _lengths(-moments[::-1])[::-1] if ends else _lengths(moments)
        _check(moments, length_s, zone, lambda n: where(int(np.argmax(back == n))))
    start_s = moments - length_s if ends else moments
    return start_s[back], length_s[back]


def doubts(start_s: Ints, length_s: Ints, zone: dt.tzinfo, *, centred: bool) -> Iterator[str]:
    """What is odd about intervals that were judged from spacing alone."""
    order = np.argsort(start_s)
    start_s, length_s = start_s[order], length_s[order]
    if length_s.max() > HOUR_S:
        return
    if (coarser := np.diff(length_s) > 0).any():
        row = int(coarser.argmax()) + 1
        yield (
            f"from {zones.label(start_s[row], zone)} its rows are {describe(int(length_s[row]))} "
            "apart, and each is taken to last that long; if rows are missing, set step"
        )
    if (
        not centred
        and (start_s % length_s).all()
        and (zones.wall_of(start_s, zone) % length_s).all()
    ):
        yield (
            f"its intervals are taken to start at times such as {zones.label(start_s[0], zone)}; "
            'if those mark the middle of an interval, set label = "middle" or "instant"'
        )


def _calendar(days: Ints, zone: dt.tzinfo, direction: int, monthly: bool) -> Ints:
    """The midnight a day, a month or a year from each of these."""
    dates = days.astype("datetime64[D]")
    for unit in ("datetime64[Y]", "datetime64[M]") if monthly else ():
        if (dates.astype(unit) == dates).all():
            moved = (dates.astype(unit) + direction).astype("datetime64[D]")
            return zones.midnights(moved.astype(np.int64), zone)
    return zones.midnights(days + direction, zone)


def _lengths(moments: Ints) -> Ints:
    gaps = np.diff(moments)
    firsts = np.flatnonzero(np.diff(gaps, prepend=0))
    sizes = np.diff(firsts, append=len(gaps))
    steady = (sizes >= _STEADY) & (gaps[firsts] <= HOUR_S)
    if not steady.any():
        return np.full(len(moments), gaps.min())
    # The resolution may change within a file, as prices did from hours to quarter-hours.
    latest = np.searchsorted(firsts[steady], np.arange(len(moments)), side="right") - 1
    length_s: Ints = gaps[firsts[steady]][np.maximum(latest, 0)]
    return length_s


def _check(moments: Ints, length_s: Ints, zone: dt.tzinfo, where: Callable[[int], str]) -> None:
    gaps = np.diff(moments)
    shortest = int(length_s.min())
    uneven = (gaps < np.minimum(length_s[:-1], length_s[1:])) | (gaps % shortest != 0)
    if shortest < HOUR_S and HOUR_S % shortest:
        uneven |= gaps == shortest
    elif shortest > HOUR_S and (len(moments) < 5 or DAY_S % shortest or (gaps != shortest).any()):
        raise InputError(
            f"its times are {describe(shortest)} or more apart, so rows may be missing; "
            'set step to the length of an interval, such as "1h"'
        )
    if uneven.any():
        position = int(uneven.argmax()) + 1
        raise InputError(
            f"{where(position)}: {zones.label(moments[position], zone)} comes "
            f"{describe(int(gaps[position - 1]))} after the time before, which breaks the even "
            "spacing; mend the time, or resample the data to even steps"
        )
