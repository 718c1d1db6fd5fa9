"""Limits on input, far above real use, so that a wrong file is refused before it fills memory."""

from cosim.base.errors import InputError

FILE_BYTES = 200_000_000
TOTAL_BYTES = 1_000_000_000  # of one pattern, folder, zip or workbook, unpacked
FILES = 50_000
ROWS = 6_000_000
CELLS = 30_000_000


def check(amount: int, limit: int, what: str) -> None:
    if amount > limit:
        raise InputError(
            f"has {amount:,} {what} or more, and the limit is {limit:,}; "
            "keep only the period and the columns that the run needs"
        )
