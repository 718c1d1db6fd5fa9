"""Parse dates and times as people write them."""

import datetime as dt
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import DAY_S, HOUR_S
from cosim.base.errors import InputError
from cosim.data.readers.data_types import Ints
from cosim.data.readers.file_options import DateOrder
from cosim.data.readers.text import normalise_text
from cosim.data.readers.zones import MISSING, is_summer_time

T = TypeVar("T")

_MONTH_NAMES = "jan,ene feb,fev mar apr,abr may,mai jun jul aug,ago sep,set oct,out nov dec,dic,dez"
_MONTHS = {
    name: number
    for number, names in enumerate(_MONTH_NAMES.split(), 1)
    for name in names.split(",")
}
_SEASONS_S = {"cet": HOUR_S, "cest": 2 * HOUR_S, "wet": 0, "west": HOUR_S}
_WORD = r"[^\W\d_]{3,10}\.?"
_MARK = r"[^\w:] ?|_"
_BEFORE_TIME = r"(?=,? +\d\d?:)"
_DATE = re.compile(
    # Dates without a year, then dates that begin with the year, then dates that end with it.
    rf"(?:(?:\d\d?[-/.]\d\d?\.?|\d\d?[-/ ]{_WORD}|{_WORD} \d\d?){_BEFORE_TIME}|\d\d/\d\d$"
    rf"|\d{{4}}({_MARK}|:)(?:\d\d?|{_WORD})\1\d\d?|\d{{8}}(?=[T:_ ]\d)"
    rf"|\d\d?({_MARK})\d\d?\2(?:\d{{4}}|\d\d)|{_WORD} \d\d?,? \d{{4}}"
    rf"|\d\d?(?:{_MARK})?(?:de )?{_WORD}(?:{_MARK})?(?:de )?(?:\d{{4}}|\d\d))(?!\d)"
)
_TIME = re.compile(
    r"(?:(\d\d?)[:h._](\d\d)(?:[:._](\d\d(?:[.,]\d+)?))?|(\d\d)(\d\d)(\d\d)?|(\d\d?)(?= ?[ap]))"
    r" ?(?:([ap])\.? ?m\.?|h)? ?\(?(z|utc|gmt|ces?t|wes?t)? ?(?:([-+])(\d\d?):?(\d\d)?)?\)?"
)
_RANGE = re.compile(r" (?:-|\u2013|a|to) |/")
_EPOCH = dt.date(1970, 1, 1).toordinal()
NOT_AN_HOUR = "is not an hour; write 1 to 25, or 14:00"
STAND_IN_YEARS = {365: 2001, 366: 2004}  # where a typical year's dates are placed, by its days
NO_YEAR = 1904  # a leap year before all data, for dates that state none


class ClockTime(NamedTuple):
    """A time of day in seconds, with its UTC offset if the text gives one."""

    seconds: int
    offset_s: int = MISSING
    summer: bool | None = None  # true after the name CEST or WEST, and false after CET or WET


class ParsedTimestamp(NamedTuple):
    """A parsed cell: its date, its time of day, and the text of its interval's end."""

    days: tuple[int, int]  # since 1970, read day first and month first; MISSING if impossible
    time: ClockTime | None
    end: str = ""

    def moments_s(self) -> set[int]:
        """Return the instants that the cell may mean, in seconds since 1970."""
        time = self.time or ClockTime(0)
        seconds = time.seconds - (0 if time.offset_s == MISSING else time.offset_s)
        return {day * DAY_S + seconds for day in self.days if day != MISSING}


class AmbiguousDates(InputError):
    """The error raised if day and month could be swapped. Another file may show their order."""


@attrs.frozen
class DateColumn:
    """A column of timestamps, read with one order of day and month."""

    stamps: Sequence[ParsedTimestamp]
    lines: Sequence[int]
    days: Ints
    seconds: Ints
    offset_s: Ints
    order: DateOrder | None  # None if the dates read alike both ways

    @property
    def local_s(self) -> Ints:
        """The times as the file's clock shows them, in seconds since 1970."""
        return self.days * DAY_S + self.seconds

    def check_zone_names(self, local_s: Ints, margin_s: int = 1) -> None:
        """Check that names such as CET and CEST match the season of the rows' times, `local_s`.

        "CET" in July may be a true UTC+1, or be used loosely for summer time. Within `margin_s` of
        a clock change both names are right, as the end of an interval shows.
        """
        claims = np.array([stamp.time and stamp.time.summer for stamp in self.stamps])
        rows = np.flatnonzero(~pd.isna(claims))
        utc_s, claims = local_s[rows] - self.offset_s[rows], claims[rows]
        before, after = is_summer_time(utc_s - margin_s), is_summer_time(utc_s + margin_s)
        if (wrong := (before == after) & (after != claims)).any():
            season, mark = ("summer", "winter") if after[wrong][0] else ("winter", "summer")
            raise InputError(
                f"line {self.lines[rows[wrong][0]]}: a {season} date is marked as {mark} time; "
                "write offsets such as +02:00, or remove the marks and set timezone"
            )


def day_number(year: int, month: int, day: int) -> int:
    """Return the days since 1970, or MISSING if there is no such date from 1901 to 2199."""
    try:
        return dt.date(year, month, day).toordinal() - _EPOCH if 1900 < year < 2200 else MISSING
    except (ValueError, OverflowError):
        return MISSING


@functools.lru_cache(maxsize=8192)
def _days(text: str) -> tuple[int, int] | None:
    """Return a date's day number when read day first and when read month first."""
    parts = [part for part in re.findall(r"\d+|[a-z]+", normalise_text(text)) if part != "de"]
    if len(parts) == 1:
        parts = [text[:4], text[4:6], text[6:]]
    elif len(parts) == 2:
        parts.append(str(NO_YEAR))
    words = [part for part in parts if not part.isdigit()]
    numbers = [int(part) for part in parts if part.isdigit()]
    if len(parts) != 3 or (words and words[0][:3] not in _MONTHS):
        return None
    if len(parts[0]) == 4 and parts[0].isdigit():
        month = _MONTHS[words[0][:3]] if words else numbers[1]
        return (day_number(numbers[0], month, numbers[-1]),) * 2
    year = numbers[-1]
    if len(parts[-1]) != 4:
        year += 1900 if year >= 70 else 2000
    if words:
        return (day_number(year, _MONTHS[words[0][:3]], numbers[0]),) * 2
    return day_number(year, numbers[1], numbers[0]), day_number(year, numbers[0], numbers[1])


@functools.lru_cache(maxsize=8192)
def strip_repeat_mark(text: str) -> str:
    """Remove the letter that marks a repeated hour, as in 01:15a or 2B:00.

    The order of the rows tells the two hours apart.
    """
    return re.sub(r"^(0?[0-3](?::\d\d)*) ?[abAB*](?=$|:)", r"\1", text)


@functools.lru_cache(maxsize=8192)
def parse_time(text: str) -> ClockTime | None:
    """Return the time of day in a text such as "14:00+02:00" or "2 PM", or None."""
    if not (match := _TIME.fullmatch(strip_repeat_mark(text).lower().removesuffix(" dst"))):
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
        return ClockTime(seconds, offset_s if match[10] == "+" else -offset_s)
    if match[9] in _SEASONS_S:
        return ClockTime(seconds, _SEASONS_S[match[9]], summer=match[9].endswith("st"))
    return ClockTime(seconds, 0 if match[9] else MISSING)


def parse(cell: str) -> ParsedTimestamp | None:
    """Return the date in a cell, with its time and interval end if it has them, or None."""
    if not (date := _DATE.match(cell)) or not (days := _days(date[0])):
        return None
    rest = cell[date.end() :].lstrip("Tt:,_- ")
    if not rest:
        return ParsedTimestamp(days, None)
    if time := parse_time(rest):
        return ParsedTimestamp(days, time)
    start, *end = _RANGE.split(rest, maxsplit=1)
    time = parse_time(start)
    return ParsedTimestamp(days, time, end[0]) if end and (time or not start) else None


def all_parsed(
    parsed: Sequence[T | None], cells: Sequence[str], lines: Sequence[int], cause: str
) -> list[T]:
    """Return what was parsed from the cells, or raise `InputError` for the first that gave None."""
    if None in parsed:
        row = parsed.index(None)
        raise InputError(f"line {lines[row]}: {cells[row][:40]!r} {cause}")
    return list(filter(None, parsed))


def with_times(
    dates: Sequence[ParsedTimestamp], cells: Sequence[str], lines: Sequence[int]
) -> list[ParsedTimestamp]:
    """Return the dates with the times from another column, such as "14:00" or "14-15"."""
    timed = []
    for date, cell in zip(dates, cells, strict=True):
        interval = re.sub(r"^(\d\d?)h? ?- ?(\d\d?) ?h?$", r"\1:00-\2:00", cell)
        start, *end = re.split(r" ?[-\u2013] ?| a ", interval, maxsplit=1)
        time = parse_time(start)
        timed.append(ParsedTimestamp(date.days, time, *end) if time else None)
    return all_parsed(timed, cells, lines, NOT_AN_HOUR)


def order_in(header: str) -> DateOrder | None:
    """Return the order of day and month that a header such as "date (mm/dd/yyyy)" states."""
    if re.search(r"\bdd\Wmm\W(yy|aa)", header):
        return "day_first"
    return "month_first" if re.search(r"\bmm\Wdd\Wyy", header) else None


def proven_order(cells: Sequence[str]) -> DateOrder | None:
    """Return the order of day and month, if only one order gives valid dates."""
    dates = {date[0] for cell in cells if (date := _DATE.match(cell))}
    days = np.array([*filter(None, map(_days, dates))], dtype=np.int64).reshape(-1, 2)
    day_first, month_first = (days != MISSING).all(axis=0)
    if day_first == month_first:
        return None
    return "day_first" if day_first else "month_first"


def is_typical(days: Ints, expected: bool) -> bool:
    """Return whether the dates are a typical year.

    They are if they have no year, or if they pass once through the calendar while the year jumps.
    """
    if days.max() < day_number(NO_YEAR + 1, 1, 1):
        return True
    if np.isin(np.diff(days), (0, 1)).all():
        return False
    moves = np.diff(as_one_year(days))
    jumps = abs(np.diff(days) - moves) > 300
    # Unless a typical year is expected, a jump over a gap may be no more than a gap.
    return bool(jumps.any() and (moves >= 0).all() and (expected or (moves[jumps] <= 1).all()))


def month_days(days: Ints) -> list[str]:
    """Return each day number as its month and day, such as "02-29"."""
    return [str(date)[5:] for date in days.astype("datetime64[D]")]


def as_one_year(days: Ints) -> Ints:
    """Move the dates into the stand-in year, keeping their months and days."""
    dates = month_days(days)
    years = [STAND_IN_YEARS[366 if "02-29" in dates else 365]] * len(dates)
    if dates[-2:] == ["12-31", "01-01"]:  # the midnight that closes the year
        years[-1] += 1
    moved = np.array(list(map("{}-{}".format, years, dates)), dtype="datetime64[D]")
    return moved.astype(np.int64)


def date_interpretations(
    stamps: Sequence[ParsedTimestamp], lines: Sequence[int], order: DateOrder | None
) -> list[DateColumn]:
    """Return the valid readings of a column: one, or two if day and month could be swapped."""
    days = np.array([stamp.days for stamp in stamps], dtype=np.int64).reshape(-1, 2)
    times = [stamp.time or ClockTime(0) for stamp in stamps]
    seconds = np.array([time.seconds for time in times], dtype=np.int64)
    offset_s = np.array([time.offset_s for time in times], dtype=np.int64)
    options: dict[DateOrder | None, Ints] = {"day_first": days[:, 0], "month_first": days[:, 1]}
    if (days[:, 0] == days[:, 1]).all():
        options = {None: days[:, 0]}
    elif order:
        options = {order: options[order]}
    columns = [DateColumn(stamps, lines, d, seconds, offset_s, o) for o, d in options.items()]
    found = [column for column in columns if MISSING not in column.days]
    if not found:
        best = min(columns, key=lambda column: int((column.days == MISSING).sum()))
        how = f" when read {best.order.replace('_', ' ')}" if best.order else ""
        line = lines[int(best.days.argmin())]
        raise InputError(f"line {line}: there is no such date{how}; write all dates alike")
    return found


def ambiguous_dates_error(found: Sequence[DateColumn]) -> AmbiguousDates:
    """Return the error that shows both readings of a date and asks for `date_order`."""
    position = int((found[0].days != found[1].days).argmax())
    first, second = (dt.date.fromordinal(_EPOCH + int(one.days[position])) for one in found)
    year = second.year if second.year > NO_YEAR else "of no year"
    return AmbiguousDates(
        f"line {found[0].lines[position]}: the date may be {first.day} {first:%B} or {second.day} "
        f'{second:%B} {year}; set date_order = "day_first" or "month_first"'
    )


def from_numbers(cells: Sequence[str]) -> list[str]:
    """Return numeric timestamps (20240603, spreadsheet days or Unix time) as text, or else []."""
    try:
        values = np.array([float(cell.replace(",", ".")) for cell in cells])
        low, high = values.min(), values.max()
    except ValueError:
        return []
    if all(re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d(\d{4}|\d{6})?", cell) for cell in cells):
        return [f"{cell[:4]}-{cell[4:6]}-{cell[6:8]} {cell[8:]}".strip() for cell in cells]
    if low > 29_000 and high < 73_000:
        seconds = np.round((values - 25_569) * DAY_S)  # spreadsheets count days from 1899-12-30
        minutes = np.round(seconds / 60) * 60
        # Days with five decimals are up to 0.5 s off, and those with four decimals up to 5 s.
        seconds = minutes if np.abs(seconds - minutes).max() <= 5 else seconds
        return [str(moment) for moment in seconds.astype("datetime64[s]")]
    for per_second in (1, 1e3, 1e6, 1e9):
        if low > 6e8 * per_second and high < 2e9 * per_second:
            moments = np.round(values / per_second).astype("datetime64[s]")
            return [f"{moment}Z" for moment in moments]
    return []
