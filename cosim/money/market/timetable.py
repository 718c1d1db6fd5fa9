"""Gate closure times, relative to the delivery day D."""

import datetime as dt
import re
from typing import NamedTuple

from cosim.base.clock import Clock
from cosim.base.errors import InputError


class DayTime(NamedTuple):
    """A time on the local clock, relative to the delivery day.

    Attributes:
        days: The days after the delivery day. The day before it is -1.
        minutes: The minutes after local midnight.

    >>> cosim.DayTime.parse("closes", "D-1 15:00")
    DayTime(days=-1, minutes=900)
    """

    days: int
    minutes: int

    @classmethod
    def parse(cls, key: str, text: str) -> "DayTime":
        """Read a time such as "D-1 15:00" or "12:00".

        Args:
            key: The scenario key to name in an error message.
            text: The time.

        Raises:
            InputError: The text is not such a time.
        """
        found = re.fullmatch(r"\s*(?:D\s*(-\s*\d)?\s+)?([01]?\d|2[0-3]):([0-5]\d)\s*", text, re.I)
        if not found:
            raise InputError(
                f'{key}: "{text}" is not a time; write "D-1 15:00", "D 10:00" or "12:00"'
            )
        return cls(int((found[1] or "0").replace(" ", "")), int(found[2]) * 60 + int(found[3]))

    def on(self, delivery: dt.date, zone: dt.tzinfo) -> int:
        """Return this time for one delivery day, in seconds since 1970 UTC.

        When the clocks change, a repeated hour means its first occurrence, and a skipped hour
        means one hour later.

        Args:
            delivery: The delivery day.
            zone: The local time zone.
        """
        time = dt.time(*divmod(self.minutes, 60))
        date = delivery + dt.timedelta(days=self.days)
        return int(dt.datetime.combine(date, time, zone).timestamp())


def first_step_from(moment_s: int, clock: Clock) -> int:
    """Return the first step that starts at or after a Unix time."""
    return -((clock.start_s - moment_s) // clock.step_s)
