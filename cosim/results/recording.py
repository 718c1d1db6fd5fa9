"""Hold the summary, the columns and the ledger of a run, and read large tables in chunks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import pandas as pd

from cosim.base.clock import Array, Clock
from cosim.base.errors import suggest
from cosim.model.summary import RunSummary
from cosim.money.account import LedgerEntry, build_ledger

FORMAT = 1
_VALUES_PER_CHUNK = 2_000_000  # the most values of a table in memory while it is written
_LEDGER_COLUMNS = 8


def _step_chunks(steps: int, values_per_step: int) -> Iterator[slice]:
    """Split the time steps into chunks that need little memory."""
    length = max(_VALUES_PER_CHUNK // max(values_per_step, 1), 1)
    return (slice(first, first + length) for first in range(0, steps, length))


class Recording:
    """The data of a result. The tables are built when they are first used."""

    def __init__(
        self,
        summary: RunSummary,
        clock: Clock,
        columns: Mapping[str, Array],
        ledger: pd.DataFrame | Sequence[LedgerEntry],
    ) -> None:
        self.summary = summary
        self.clock = clock
        self._columns = columns
        self._ledger = ledger

    def column(self, name: str) -> Array:
        """Return one column of `timeseries`, without building the table.

        Args:
            name: The name of the column, such as "grid.power_kw".

        Returns:
            A read-only array with one value for each time step, in the unit that ends the name.

        Raises:
            KeyError: If there is no column of this name.
        """
        if name not in self._columns:
            raise KeyError(f"there is no column '{name}'; {suggest(name, self._columns)}")
        values = self._columns[name].view()
        values.flags.writeable = False
        return values

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """The table of time series, with one row for each time step.

        The index is the local start time. A power is the mean over the step, and a state is the
        value at the end of the step.
        """
        return pd.DataFrame(dict(self._columns), index=self.clock.times)

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """The table of all trades and payments. Its `cash_eur` sums to the summary's total."""
        entries = self._ledger
        return entries if isinstance(entries, pd.DataFrame) else build_ledger(entries, self.clock)


# The functions below use a table that has already been built, because the user may have changed it.


def timeseries_view(recording: Recording) -> pd.DataFrame:
    """Return `timeseries` for reading only, without copying its columns."""
    if "timeseries" in vars(recording):
        return recording.timeseries
    return pd.DataFrame(dict(recording._columns), recording.clock.times, copy=False)


def row_chunks(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Yield a table of time series in chunks, with the time as a column."""
    return (table.iloc[span].reset_index() for span in _step_chunks(*table.shape))


def ledger_chunks(recording: Recording) -> Iterator[pd.DataFrame]:
    """Yield `ledger` in chunks of consecutive time steps."""
    entries, clock = recording._ledger, recording.clock
    if "ledger" in vars(recording) or isinstance(entries, pd.DataFrame):
        yield recording.ledger
        return
    rows = sum(len(entry.amount) for entry in entries)
    for span in _step_chunks(clock.steps, _LEDGER_COLUMNS * rows // clock.steps):
        within = (entry.within(span) for entry in entries)
        yield build_ledger([entry for entry in within if len(entry.amount)], clock)
