"""Dates and times as people write them."""

import datetime as dt
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import attrs
import numpy as np

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers.data import Ints
from cosim.data.readers.source import DateOrder
from cosim.data.readers.text import plain
from cosim.data.readers.zones import MISSING

_MONTH_NAMES = "jan,ene feb,fev mar apr,abr may,mai jun jul aug,ago sep,set oct,out nov dec,dic,dez"
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(), 1)
    for name in names.split(",")
}
_SEASONS_S = {"cet": HOUR_S, "cest": 2 * HOUR_S, "wet": 0, "west": HOUR_S}
_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = re.compile(
    r"(?:\d{4}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d{4}|\d\d)|\d{8}(?=[T: ]\d)"
    rf"|\d\d?[-/ ](?:de )?{_WORD}[-/ ](?:de )?(?:\d{{4}}|\d\d)|{_WORD} \d\d?,? \d{{4}})(?!\d)"
)
_TIME = re.compile(
    r"(?:(\d\d?)[:h.](\d\d)(?:[:.](\d\d(?:[.,]\d+)?))?|(\d\d)(\d\d)(\d\d)?|(\d\d?)(?= ?[ap]))"
    r" ?(?:([ap])\.? ?m\.?|h)? ?\(?(z|utc|gmt|ces?t|wes?t)? ?(?:([-+])(\d\d?):?(\d\d)?)?\)?"
)
_RANGE = re.compile(r" (?:-|\u2013|a|to) ")
_EPOCH = dt.date(1970, 1, 1).toordinal()


class Time(NamedTuple):
    seconds: int
    offset_s: int = MISSING
    season: bool = False  # the offset comes from a name such as CEST


class Stamp(NamedTuple):
    days: tuple[int, int]  # since 1970, read day first and month first; MISSING if impossible
    time: Time | None
    end: str = ""


class AmbiguousDates(InputError):
    """Day and month could be swapped; another file of the same set may settle it."""


@attrs.frozen
class Stamps:
    """A column of dates under one reading of day and month."""

    days: Ints
    seconds: Ints
    offset_s: Ints
    order: DateOrder | None  # None if the dates read alike both ways

    @property
    def wall_s(self) -> Ints:
        return self.days * DAY_S + self.seconds


def day_number(year: int, month: int, day: int) -> int:
    try:
        return dt.date(year, month, day).toordinal() - _EPOCH if 1900 < year < 2200 else MISSING
    except (ValueError, OverflowError):
        return MISSING


@functools.lru_cache(maxsize=8192)
def _days(text: str) -> tuple[int, int] | None:
    parts = [part for part in re.findall(r"\d+|[a-z]+", plain(text)) if part != "de"]
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    words = [part for part in parts if not part.isdigit()]
    numbers = [int(part) for part in parts if part.isdigit()]
    if len(parts) != 3 or (words and words[0][:3] not in _MONTHS):
        return None
    if len(parts[0]) == 4 and not words:
        return (day_number(*numbers),) * 2
    year = numbers[-1] + (0 if len(parts[-1]) == 4 else 1900 if numbers[-1] >= 70 else 2000)
    if words:
        return (day_number(year, _MONTHS[words[0][:3]], numbers[0]),) * 2
    return day_number(year, numbers[1], numbers[0]), day_number(year, numbers[0], numbers[1])


@functools.lru_cache(maxsize=8192)
def parse_time(text: str) -> Time | None:
    if not (match := _TIME.fullmatch(text.lower())):
        return None
    hour = int(match[1] or match[4] or match[7])
    minute = int(match[2] or match[5] or 0)
    second = float((match[3] or match[6] or "0").replace(",", "."))
    if hour > (12 if match[8] else 25) or minute > 59 or second >= 60:
        return None
    if match[8]:
        hour = hour % 12 + (12 if match[8] == "p" else 0)
    seconds = hour * HOUR_S + minute * 60 + round(second)
    if match[10]:
        offset_s = int(match[11]) * HOUR_S + int(match[12] or 0) * 60
        return Time(seconds, offset_s if match[10] == "+" else -offset_s)
    if match[9]:
        return Time(seconds, _SEASONS_S.get(match[9], 0), match[9] in _SEASONS_S)
    return Time(seconds)


def parse(cell: str) -> Stamp | None:
    """A date, with its time and the text of its interval's end where it has them."""
    if not (date := _DATE.match(cell)) or not (days := _days(date[0])):
        return None
    rest = cell[date.end() :].lstrip("Tt:,_- ")
    if not rest:
        return Stamp(days, None)
    if time := parse_time(rest):
        return Stamp(days, time)
    start, *end = _RANGE.split(rest, maxsplit=1)
    return Stamp(days, time, end[0]) if end and (time := parse_time(start)) else None


def parse_all(cells: Sequence[str], lines: Sequence[int]) -> list[Stamp]:
    stamps = []
    for cell, line in zip(cells, lines, strict=True):
        if (stamp := parse(cell)) is None:
            cause = f"{cell[:40]!r} is not a date" if cell else "the date is missing"
            raise InputError(f"line {line}: {cause}; write it as 2024-06-03 14:00")
        stamps.append(stamp)
    return stamps


def readings(
    stamps: Sequence[Stamp], lines: Sequence[int], order: DateOrder | None
) -> list[Stamps]:
    """The possible readings of a column: one, or two if day and month could be swapped."""
    days = np.array([stamp.days for stamp in stamps], dtype=np.int64).reshape(-1, 2)
    times = [stamp.time or Time(0) for stamp in stamps]
    seconds = np.array([time.seconds for time in times], dtype=np.int64)
    offset_s = np.array([time.offset_s for time in times], dtype=np.int64)
    options: dict[DateOrder | None, Ints] = {"day_first": days[:, 0], "month_first": days[:, 1]}
    if (days[:, 0] == days[:, 1]).all():
        options = {None: days[:, 0]}
    elif order:
        options = {order: options[order]}
    found = [Stamps(d, seconds, offset_s, o) for o, d in options.items() if MISSING not in d]
    if not found:
        name, best = min(options.items(), key=lambda item: int((item[1] == MISSING).sum()))
        how = f" when read {name.replace('_', ' ')}" if name else ""
        raise InputError(
            f"line {lines[int(best.argmin())]}: there is no such date{how}; mend it, "
            "and write all dates the same way"
        )
    return found


def ask_order(found: Sequence[Stamps], lines: Sequence[int]) -> AmbiguousDates:
    position = int((found[0].days != found[1].days).argmax())
    first, second = (dt.date.fromordinal(_EPOCH + int(one.days[position])) for one in found)
    return AmbiguousDates(
        f"line {lines[position]}: the date may be {first.day} {first:%B} or {second.day} "
        f'{second:%B} {second.year}; set date_order = "day_first" or "month_first"'
    )


def from_numbers(cells: Sequence[str]) -> list[str] | None:
    """Numbers that stand for times (20240603, spreadsheet days, Unix time), as dates."""
    try:
        values = np.array([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return None
    low, high = values.min(), values.max()
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell) for cell in cells):
        return [f"{cell[:4]}-{cell[4:6]}-{cell[6:8]} {cell[8:]}".strip() for cell in cells]
    if low > 29_000 and high < 73_000:
        seconds = np.round((values - 25_569) * DAY_S)  # spreadsheets count days from 1899-12-30
        minutes = np.round(seconds / 60) * 60
        # Five decimals of a day leave up to half a second, four leave five.
        seconds = minutes if np.abs(seconds - minutes).max() <= 5 else seconds
        return [str(moment) for moment in seconds.astype("datetime64[s]")]
    for per_second in (1, 1e3, 1e6, 1e9):
        if low > 6e8 * per_second and high < 2e9 * per_second:
            moments = np.round(values / per_second).astype("datetime64[s]")
            return [f"{moment}Z" for moment in moments]
    return None
