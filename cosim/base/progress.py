"""Show the progress of long work on standard error."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = Callable[[int, int], None]  # It receives the amount of work done, and the total.

_FIRST_DISPLAY_AFTER_S = 1.0  # Work that ends sooner shows no progress.
_STILL_WORKING_AFTER_S = 4.0
_LOG_EVERY_S = 5.0


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a progress bar on a terminal, or an occasional plain line if the output is a log.

    A thread does the showing, so work that reports no progress, such as one large solve, still
    shows the elapsed time.
    """
    done, total = 0, 0
    start_s, over = time.monotonic(), threading.Event()

    def report(new_done: int, new_total: int) -> None:
        nonlocal done, total
        done, total = new_done, new_total

    def log_lines() -> None:
        while not over.is_set():
            state = f"{done / total:.0%} ({done} of {total})" if done < total else "still working"
            print(f"{label}: {state}, after {time.monotonic() - start_s:.0f} s", file=sys.stderr)
            over.wait(_LOG_EVERY_S)

    def draw_bar() -> None:
        from rich import console, markup, progress

        columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
        with progress.Progress(
            *columns, console=console.Console(stderr=True), transient=True
        ) as bar:
            task = bar.add_task(markup.escape(label), total=None)
            while not over.wait(0.1):
                bar.update(task, completed=done, total=total or None)

    def watch() -> None:
        while not over.wait(_FIRST_DISPLAY_AFTER_S):
            if done < total or time.monotonic() - start_s >= _STILL_WORKING_AFTER_S:
                show = draw_bar if sys.stderr.isatty() else log_lines
                show()

    watcher = threading.Thread(target=watch, daemon=True)
    watcher.start()
    try:
        yield report
    finally:
        over.set()
        watcher.join()
