"""What a run leaves behind: its summary, its columns and its ledger."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import pandas as pd

from cosim.base.clock import Array, Clock
from cosim.base.errors import suggest

FORMAT = 1


class Recording:
    """`summary` is a dict as in summary.json. The tables are built when first asked for."""

    def __init__(
        self,
        summary: dict[str, Any],
        clock: Clock,
        columns: Mapping[str, Array],
        ledger: Callable[[], pd.DataFrame],
    ) -> None:
        self.summary = summary
        self.clock = clock
        self._columns = columns
        self._ledger = ledger

    def column(self, name: str) -> Array:
        """One column of `timeseries` as a read-only array, without building the table."""
        if name not in self._columns:
            raise KeyError(f"there is no column '{name}'; {suggest(name, self._columns)}")
        values = self._columns[name].view()
        values.flags.writeable = False
        return values

    @cached_property
    def timeseries(self) -> pd.DataFrame:
        """One row per step, indexed by its local start; states are as at its end."""
        return pd.DataFrame(dict(self._columns), index=self.clock.times)

    @cached_property
    def ledger(self) -> pd.DataFrame:
        """Every trade and payment; its `cash_eur` sums to the summary's total."""
        return self._ledger()
