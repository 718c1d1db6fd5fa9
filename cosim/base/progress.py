"""Progress of long work, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

Progress = Callable[[int, int], None]  # called with what is done, and the total

_QUIET_S = 1.0  # short work shows nothing
_LOG_EVERY_S = 5.0


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """A bar on a terminal; in a log, a plain line now and then."""
    due_s = time.monotonic() + _QUIET_S
    bar: Any = None

    def report(done: int, total: int) -> None:
        nonlocal due_s, bar
        if time.monotonic() < due_s or (done == total and bar is None):
            return
        if not sys.stderr.isatty():
            print(f"{label}: {done / max(total, 1):.0%} ({done} of {total})", file=sys.stderr)
            due_s = time.monotonic() + _LOG_EVERY_S
            return
        if bar is None:
            from rich import console, markup, progress

            bar = progress.Progress(console=console.Console(stderr=True), transient=True)
            stack.enter_context(bar).add_task(markup.escape(label))
        bar.update(bar.task_ids[0], completed=done, total=total)

    with ExitStack() as stack:
        yield report
