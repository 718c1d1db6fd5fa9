"""Convert local times to UTC, including the skipped and repeated hours of daylight saving time."""

import contextlib
import datetime as dt
import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from cosim.base.clock import DAY_S, HOUR_S, find_zone
from cosim.base.errors import InputError
from cosim.data.readers.data_types import Flags, Ints

MISSING = np.iinfo(np.int64).min
_IBERIA = {"Europe/Lisbon": "Portugal", "Europe/Madrid": "mainland Spain"}
_SEASONS = (dt.datetime(2024, 1, 15), dt.datetime(2024, 7, 15))
_FIXED = r"(?:utc|gmt) ?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?"
_NAMED = re.compile(
    r"(?P<place>(?-i:(Europe|Atlantic|Africa)/[A-Z][a-z]+))"
    r"|\b(?P<es>ces?t|hora peninsular|hora espa(nh|ñ)ola)\b|\b(?P<pt>wet)\b"
    rf"|{_FIXED}|(utc|gmt)\b|(?P<ut>universal time)",
    re.IGNORECASE,
)


class ImpossibleLocalTime(InputError):
    """The error raised if a file's timestamps contradict the clock changes of its time zone."""


def find(name: str) -> dt.tzinfo:
    """Return the time zone for a name such as "Europe/Madrid", or an offset such as "UTC+1"."""
    if match := re.fullmatch(_FIXED, name.lower()):
        offset = dt.timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return dt.timezone(offset if match[1] == "+" else -offset)
    return find_zone(name)


def fixed(hours: float) -> str:
    """Return the name of a constant offset from UTC, such as "UTC+01:00"."""
    return str(dt.timezone(dt.timedelta(hours=hours)))


def seasonal_offsets(zone: dt.tzinfo) -> list[dt.timezone]:
    """Return the zone's UTC offset without and with daylight saving time."""
    offsets = sorted(zone.utcoffset(day) or dt.timedelta() for day in _SEASONS)
    return [dt.timezone(offset) for offset in offsets]


def timezone_advice(
    zone: dt.tzinfo, count_faults: Callable[[dt.tzinfo], int], limit: float = np.inf
) -> str:
    """Return the advice to set `timezone` to the other zones that fit a file best, or "".

    A zone does not fit if `count_faults` raises `InputError` for it, or gives `limit` or more.
    """
    winter, summer = map(str, seasonal_offsets(zone))
    described = {
        summer: "keeps summer time all year",
        winter: "keeps winter time all year",
        "UTC": "is in UTC, as weather models and many APIs are",
        **{name: f"is on the clock of {country}" for name, country in _IBERIA.items()},
    }
    counts = {}
    for name in sorted(described, key=lambda name: ("Europe" in name, name)):
        if not same_offsets(find(name), zone):
            with contextlib.suppress(InputError):
                counts[name] = count_faults(find(name))
    best = [name for name, count in counts.items() if count == min(counts.values()) < limit]
    advice = ", or ".join(f'timezone = "{name}" if the file {described[name]}' for name in best)
    if len(best) > 1:
        advice += "; each is accepted but gives different results, so check the file's source"
    return f"set {advice}" if best else ""


def is_summer_time(utc_s: Ints) -> Flags:
    """Return whether daylight saving time applies at each time. Europe's clocks change together."""
    return to_local_s(utc_s, find("Europe/Madrid")) - utc_s > HOUR_S


def repeated_in_iberia(local_s: Ints, zone: dt.tzinfo) -> bool:
    """Return whether these times occur twice in Portugal or in Spain, but not in `zone`."""
    twice = [np.not_equal(*utc_candidates(local_s, one)) for one in (zone, *map(find, _IBERIA))]
    return not twice[0].any() and bool(twice[1].all() or twice[2].all())


def named_in(text: str) -> str | None:
    """Return the first time zone that a text such as "Time (UTC)" names."""
    if not (match := _NAMED.search(text.replace("_", " "))):
        return None
    if match["es"] or match["pt"]:
        return "Europe/Madrid" if match["es"] else "Europe/Lisbon"
    return "UTC" if match["ut"] else match["place"] or match[0].upper()


def same_offsets(one: dt.tzinfo, other: dt.tzinfo) -> bool:
    """Return whether two zones have the same UTC offset in both winter and summer."""
    return all(one.utcoffset(day) == other.utcoffset(day) for day in _SEASONS)


def format_time(moment_s: int, zone: dt.tzinfo) -> str:
    """Return a Unix time as local ISO text with its offset, for a message."""
    return dt.datetime.fromtimestamp(int(moment_s), zone).isoformat(" ", "minutes")


def to_local_s(utc_s: Ints, zone: dt.tzinfo) -> Ints:
    """Return the times that the local clock shows, as seconds since 1970 on that clock."""
    local = pd.DatetimeIndex(utc_s.astype("datetime64[s]"), tz="UTC").tz_convert(zone)
    return epoch_seconds(local.tz_localize(None))


def epoch_seconds(times: pd.DatetimeIndex) -> Ints:
    """Return seconds since 1970: in UTC if the times have a zone, and otherwise as written."""
    return times.to_numpy("datetime64[s]").astype(np.int64)


def utc_candidates(local_s: Ints, zone: dt.tzinfo) -> tuple[Ints, Ints]:
    """Return the earlier and the later UTC time at which the clock shows each local time.

    They differ only in the repeated autumn hour. Both are MISSING in the skipped spring hour.
    """
    naive, summer = pd.DatetimeIndex(local_s.astype("datetime64[s]")), np.ones(len(local_s), bool)
    one = epoch_seconds(naive.tz_localize(zone, ambiguous=summer, nonexistent="NaT"))
    other = epoch_seconds(naive.tz_localize(zone, ambiguous=~summer, nonexistent="NaT"))
    return np.minimum(one, other), np.maximum(one, other)


def localize(local_s: Ints, zone: dt.tzinfo) -> tuple[Ints, int | None]:
    """Convert local times to Unix time, using the row order to place the repeated hour.

    Also return the position of a repeated time whose order is uncertain, or None.
    """
    utc_s, later_s = utc_candidates(local_s, zone)
    repeated = np.flatnonzero(utc_s != later_s)
    moves = np.diff(np.delete(local_s, repeated))
    if (moves < 0).sum() > (moves > 0).sum():
        repeated = repeated[::-1]
    seen: set[int] = set()
    uncertain = None
    for position in repeated:
        if (moment := int(local_s[position])) in seen:
            utc_s[position] = later_s[position]
            uncertain = int(position) if (moves < 0).any() else None
        seen ^= {moment}
    return utc_s, uncertain


def midnights(days: Ints, zone: dt.tzinfo) -> Ints:
    """Return the Unix times at which local days begin. Days are counted from 1970."""
    start_s = utc_candidates(days * DAY_S, zone)[0]
    if (skipped := start_s == MISSING).any():  # in the Azores the clocks change at midnight
        start_s[skipped] = utc_candidates(days[skipped] * DAY_S + HOUR_S, zone)[0]
    return start_s
