"""The result of a run, and how it is saved and loaded."""

import functools
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from cosim.base.clock import Clock
from cosim.base.errors import InputError, RunError
from cosim.base.output_files import Writers, consistent_folder, save_files, write_csv, write_parquet
from cosim.model.metrics import MetricTable
from cosim.results.recording import FORMAT, Recording, ledger_chunks, row_chunks, timeseries_view
from cosim.results.topology import flat_metrics

if TYPE_CHECKING:
    from cosim.results.report.plots import RunPlots


class Result(Recording):
    """The result of one run: its summary, time series, ledger and charts.

    Attributes:
        summary: The metrics and assumptions, as in `summary.json`.
        clock: The time steps that were simulated.

    >>> cosim.run(scenario).timeseries["grid.power_kw"].tolist()
    [4.0, -1.0, -1.0, 0.0]
    """

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the summary, the tables, the report and the workbook.

        An earlier result in the folder is replaced completely, or not at all.

        Args:
            folder: The folder to write to. It is created if it does not exist.

        Raises:
            InputError: If a file that cosim did not write would be overwritten.
        """
        save_files(Path(folder), result_writers(self))

    @property
    def monthly(self) -> pd.DataFrame:
        """The totals of each calendar month: hours, each energy flow in kWh, and cash in EUR."""
        from cosim.results.report.run_series import RunSeries

        return RunSeries(self).monthly_totals()

    @property
    def cash_flow(self) -> pd.DataFrame:
        """The project's cash table in EUR, with one row for each year. It needs `[economics]`.

        With a base case, it is the difference between the whole plant and the base case.

        Raises:
            InputError: If the scenario has no `[economics]`.
        """
        if "economics" not in self.summary:
            raise InputError("this result has no cash table; add [economics] to the scenario")
        return pd.DataFrame(self.summary["economics"]["cash_flow"]).set_index("year")

    @property
    def metrics(self) -> pd.DataFrame:
        """The value, unit and label of each metric, by the name that sizing and sweeps use."""
        definitions, rows = MetricTable.of(self.summary), []
        for name, value in flat_metrics(self.summary).items():
            metric = definitions[name]
            rows.append((name, float(value), metric.unit.replace("%", "fraction"), metric.label))
        return pd.DataFrame(rows, columns=["metric", "value", "unit", "label"]).set_index("metric")

    @property
    def plot(self) -> "RunPlots":
        """The charts of the report as plotly figures, as in `result.plot.dispatch().show()`."""
        from cosim.results.report.plots import RunPlots

        return RunPlots(self)

    def _repr_html_(self) -> str:
        from cosim.results.report.run import first_page

        return first_page(self.summary).cell(".timeseries, .ledger")

    def __repr__(self) -> str:
        steps, total_eur = self.summary["steps"], self.summary["cash_eur"]["total"]
        return f"<Result of {steps} steps, {total_eur:,.2f} EUR; see .summary and .timeseries>"


FILES = (
    "summary.json",
    "timeseries.csv",
    "timeseries.parquet",
    "ledger.csv",
    "ledger.parquet",
    "report.html",
    "report.xlsx",
)


def result_writers(result: Result) -> Writers:
    """Return the function that writes each file of a result, by file name."""
    from cosim.results.report.run import page
    from cosim.results.report.workbook import write_workbook

    series = timeseries_view(result)
    return {
        "summary.json": functools.partial(write_json, result.summary),
        "timeseries.csv": lambda path: write_csv(row_chunks(series), path),
        "timeseries.parquet": lambda path: write_parquet(row_chunks(series), path),
        "ledger.csv": lambda path: write_csv(ledger_chunks(result), path),
        "ledger.parquet": lambda path: write_parquet(ledger_chunks(result), path),
        "report.html": lambda path: path.write_text(page(result), encoding="utf-8"),
        "report.xlsx": functools.partial(write_workbook, result),
    }


def to_json(summary: Mapping[str, object]) -> str:
    """Return a summary as JSON text."""
    try:
        return json.dumps(summary, indent=2, allow_nan=False)
    except ValueError:
        raise RunError(
            "a metric is too large to store; check the largest inputs and their units"
        ) from None


def write_json(summary: Mapping[str, object], path: Path) -> None:
    """Write a summary to a JSON file."""
    path.write_text(to_json(summary) + "\n", encoding="utf-8")


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Load the result of a run that `Result.save` or `--out` wrote.

    Args:
        folder: The folder that holds `summary.json` and the Parquet files.

    Returns:
        The result, with the same summary, tables and charts as when it was saved.

    Raises:
        InputError: If a file is missing or damaged, or has a newer format.

    >>> def cash_eur(folder):
    ...     return cosim.load_result(folder).summary["cash_eur"]["total"]
    """
    with consistent_folder(Path(folder)):
        return _load(Path(folder))


def _load(folder: Path) -> Result:
    file = folder / "summary.json"
    try:
        summary = json.loads(file.read_text(encoding="utf-8"))
        if summary["format"] != FORMAT:
            raise ValueError(f"its format is {summary['format']!r}, not {FORMAT}; upgrade cosim")
        clock = Clock(**summary["time"])
        table = pd.read_parquet(file := folder / "timeseries.parquet").drop(columns="time")
        if len(table) != clock.steps:
            raise ValueError(f"it has {len(table)} rows, but the summary has {clock.steps} steps")
        ledger = pd.read_parquet(file := folder / "ledger.parquet")
        for name in ("time", "traded"):
            ledger[name] = ledger[name].dt.tz_convert(clock.zone)
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        cause = getattr(error, "strerror", None) or cause
        raise InputError(f"{file}: cannot be loaded as the result of a run: {cause}") from None
    return Result(summary, clock, {str(name): table[name].to_numpy() for name in table}, ledger)
