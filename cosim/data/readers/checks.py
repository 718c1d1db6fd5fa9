"""Checks and errors that all readers share.

The size limits protect memory, and are far above the size of real files.
"""

import contextlib
from collections.abc import Iterator, Sequence
from typing import Any

from cosim.base.errors import InputError

MAX_FILE_BYTES = 200_000_000
MAX_TOTAL_BYTES = 1_000_000_000  # for one pattern, folder, zip or workbook, once unpacked
MAX_FILES = 50_000
MAX_ROWS = 6_000_000
MAX_CELLS = 30_000_000
MAX_SKIPPED_SHARE = 0.1  # of the rows of a file; more invalid rows than this are an error


@contextlib.contextmanager
def prefix_errors(name: str) -> Iterator[None]:
    """Put `name` at the start of any `InputError` that the block raises."""
    try:
        yield
    except InputError as error:
        joint = ", " if str(error).startswith("line ") else ": "
        raise type(error)(*(f"{name}{joint}{line}" for line in error.args)) from None


@contextlib.contextmanager
def unreadable_if_failing(cause: str, remedy: str = "download it again") -> Iterator[None]:
    """Turn the failure of a library or a plug-in that parses a file into an `InputError`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, MemoryError, SystemExit):
        raise
    except BaseException as error:  # A panic in a library written in Rust is not an `Exception`.
        raise InputError(f"{cause} ({type(error).__name__}: {error}); {remedy}") from error


def check_size(amount: int, most: int, what: str) -> None:
    """Raise `InputError` if `amount` exceeds the limit `most`. `what` names the things counted."""
    if amount > most:
        raise InputError(
            f"the input has {amount:,} {what} or more, and the limit is {most:,}; "
            "keep only the period and the columns that the run needs"
        )


def damaged_file_error(cause: str) -> InputError:
    """Return the error for a file that is incomplete or corrupt."""
    return InputError(f"{cause}; download it again")


def raise_for_first_row(wrong: Any, lines: Sequence[int], message: str) -> None:
    """Raise `InputError` with the line of the first row for which `wrong` is true, if any."""
    if wrong.any():
        raise InputError(f"line {lines[wrong.argmax()]}: {message}")


def skip_rows(invalid: Any, lines: Sequence[int], cause: str, remedy: str) -> str:
    """Return the warning that the `invalid` rows are skipped. `cause` describes the first of them.

    Raises:
        InputError: If too many rows are invalid.
    """
    first = f"line {lines[invalid.argmax()]}: {cause}"
    count = f"{invalid.sum():,} of {len(invalid):,}"
    if invalid.mean() > MAX_SKIPPED_SHARE:
        raise InputError(f"{first} ({count} rows are invalid, too many to skip); {remedy}")
    return f"{first}; {count} rows are invalid and are skipped"
