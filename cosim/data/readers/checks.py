"""Refusals that all readers share. The limits lie far above real use, and protect memory."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from cosim.base.errors import InputError

FILE_BYTES = 200_000_000
TOTAL_BYTES = 1_000_000_000  # of one pattern, folder, zip or workbook, unpacked
FILES = 50_000
ROWS = 6_000_000
CELLS = 30_000_000


@contextlib.contextmanager
def within(name: str) -> Iterator[None]:
    """Puts the name of the file before a refusal."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise type(error)(f"{name}{joint}{error}") from None


def limit(amount: int, most: int, what: str) -> None:
    if amount > most:
        raise InputError(
            f"has {amount:,} {what} or more, and the limit is {most:,}; "
            "keep only the period and the columns that the run needs"
        )


def damaged(cause: str) -> InputError:
    return InputError(f"{cause}; download it again")


def refuse(wrong: Any, lines: Sequence[int], message: str) -> None:
    """Raise the message with the line of the first row that is `wrong`, if one is."""
    if wrong.any():
        raise InputError(f"line {lines[wrong.argmax()]}: {message}")
