"""Print text and tables. Text from a user's file cannot send control sequences to the terminal."""

import contextlib
import os
import re
import sys
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Literal

# Control characters except tab and line break, and characters that reverse the direction of text.
_UNSAFE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]|\r(?!\n)")
# Not every console has these characters.
_ASCII = str.maketrans({"€": "EUR", "−": "-", "–": "-", "×": "x", "\N{NO-BREAK SPACE}": " "})


def printable(text: str) -> str:
    """Replace control characters by their Python escape sequences."""
    return _UNSAFE.sub(lambda found: ascii(found[0])[1:-1], text)


def plain(text: str) -> str:
    """Return `printable` text, with ASCII in place of the signs that some consoles lack."""
    return printable(text.translate(_ASCII))


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1, hints: int = 0
) -> None:
    """Print a table of text columns, then number columns, then `hints` more text columns.

    No cell is read as markup.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    is_crowded = sum(len(header) + 3 for header in headers) > 80
    for number, header in enumerate(headers):
        is_number = text_columns <= number < len(headers) - hints
        if is_crowded and number < text_columns:  # Break a long parameter name after its dots.
            header = header.replace(".", ".\n")
        elif is_crowded and is_number:
            header = textwrap.fill(header, 16, break_long_words=False)
        justify: Literal["left", "right"] = "right" if is_number else "left"
        table.add_column(Text(plain(header)), justify=justify, overflow="fold")
    for row in rows:
        table.add_row(*(Text(plain(cell)) for cell in row))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 120
    console.print()
    console.print(table)


class _EscapingStream:
    """A text stream that passes everything through `printable`."""

    def __init__(self, stream: Any) -> None:
        self._stream = stream
        # rich writes its own escape codes to this stream. We escape the text that we give to rich.
        self.rich_proxied_file = stream

    def write(self, text: Any) -> int:
        self._stream.write(printable(text) if isinstance(text, str) else text)
        return len(text)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


@contextlib.contextmanager
def guarded_streams() -> Iterator[None]:
    """Escape control characters on standard output and error, and flush the output at the end.

    A write error is then raised here, where it can be reported, and not while Python shuts down.
    """
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            reconfigure(errors="replace")  # Some consoles cannot show every character.
    out: Any = sys.stdout and _EscapingStream(sys.stdout)  # A stream that is closed is None.
    err: Any = sys.stderr and _EscapingStream(sys.stderr)
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            yield
        finally:
            with printing():
                pass


@contextlib.contextmanager
def printing() -> Iterator[None]:
    """Flush standard output after the block. If writing fails, name that stream in the error."""
    try:
        yield
        if sys.stdout is not None:
            sys.stdout.flush()
    except OSError as error:
        # Discard the unwritten output, or Python would fail on it again when it shuts down.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise OSError(error.errno, error.strerror, "standard output") from None
