"""Days that are divided into numbered periods: hours 1 to 25, or quarter-hours 1 to 100."""

import datetime as dt
import re
from collections.abc import Sequence

import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.data.readers import timestamps, zones
from cosim.data.readers.data_types import Flags, Ints

_NUMBER = re.compile(r"h?([0-9]{1,3})(?: ?h|q([1-4]))?", re.IGNORECASE)


def parse(cells: list[str], lines: Sequence[int]) -> Ints | None:
    """Return the hours and the quarters in cells such as "7" or "H7Q2", as two rows.

    A cell without a quarter has quarter 0. The result is None if the cells are clock times.
    """
    # If there is an hour 25, cells such as "01:00" and "00-01" are period numbers, not times.
    if any(re.match(r"25:00|24 ?- ?25", cell) for cell in cells):
        cells = [re.sub(r"(:00)+$| ?- ?\d\d?$", "", cell) for cell in cells]
    matches = [_NUMBER.fullmatch(timestamps.strip_repeat_mark(cell)) for cell in cells]
    if 2 * matches.count(None) >= len(cells):
        return None
    if None in matches:
        raise timestamps.invalid_hour_error(cells[matches.index(None)], lines[matches.index(None)])
    return np.array([one.groups("0") for one in matches if one], dtype=np.int64).T


def lengths_s(days: Ints, periods: Ints) -> Ints:
    """Return the length of each period, judged from the highest number in its day."""
    dates, day = np.unique(days, return_inverse=True)
    highest = np.zeros(len(dates), dtype=np.int64)
    np.maximum.at(highest, day, periods)
    fine_s = 1800 if highest.max() in (46, 48, 50) else 900
    # Markets move to finer periods and never back, so a short last day is an incomplete one.
    return np.asarray(np.minimum.accumulate(np.where(highest > 25, fine_s, HOUR_S))[day])


def starts_s(
    days: Ints, periods: Ints, length_s: Ints, zone: dt.tzinfo, filled: Flags, *, by_clock: bool
) -> Ints:
    """Return the UTC start of each period, or MISSING for a period beyond the day's end.

    Periods are numbered from 1 and count elapsed time, unless their numbers on the day of a clock
    change show that they are local clock hours. `by_clock` is what to assume if that day is
    incomplete.
    """
    first_s, last_s = zones.midnights(days, zone), zones.midnights(days + 1, zone)
    start_s = first_s + (periods - 1) * length_s
    for day in np.unique(days[last_s - first_s != DAY_S]):
        rows = np.flatnonzero(days == day)
        size_s, used = int(length_s[rows[0]]), np.sort(periods[rows[filled[rows]]])
        slots_s = np.arange(first_s[rows[0]], last_s[rows[0]], size_s)
        if np.array_equal(used, np.arange(len(slots_s)) + 1):
            continue
        local_s = day * DAY_S + (periods[rows] - 1) * size_s
        # Numbers that are clock hours name an interval by either its start or its end.
        by_start = np.sort(zones.to_local_s(slots_s, zone) - day * DAY_S) // size_s + 1
        by_end = np.sort(zones.to_local_s(slots_s + size_s, zone) - day * DAY_S) // size_s
        if np.array_equal(used, by_end) and not np.array_equal(used, by_start):
            end_s = zones.localize(local_s + size_s, zone)[0]
            start_s[rows] = end_s - size_s * (end_s != zones.MISSING)
        elif by_clock or np.array_equal(used, by_start):
            start_s[rows] = zones.localize(local_s, zone)[0]
    return np.where((start_s < first_s) | (start_s >= last_s), zones.MISSING, start_s)
