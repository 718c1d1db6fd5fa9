"""Write the Excel workbook of a run, a comparison or a sweep. Cells hold numbers or text."""

import datetime as dt
import itertools
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cosim.model.metrics import Metric, MetricTable
from cosim.model.summary import ComparisonSummary, RunSummary, SavedSummary, SweepSummary
from cosim.results import topology
from cosim.results.recording import Recording
from cosim.results.report import bill, cash, formatting, kpis, opening
from cosim.results.report.formatting import with_unit
from cosim.results.report.run_series import RunSeries

Rows = list[Sequence[Any]]

# Characters that XML cannot hold, and text that Excel would decode as an escaped character.
_ILLEGAL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_FIRST_KEYS = ("name", "time", "synthetic", "warnings", "notes", "best", "economics", "cash_eur")
# The sheet "Summary" leaves out these tables of a summary, and these of its economics or sizing.
_ON_OTHER_SHEETS = ("assumptions", "inputs", "input_conventions", "versions", "base_case")
_DETAILS = ("cash_flow", "reasons", "convergence", "whole_plant", "sales_by_product_eur")
_MAX_COLUMN_WIDTH = 60
_MAX_SWEEP_CELLS = 100_000  # More cells would take longer to write than the sweep takes to run.


def write_workbook(recording: Recording, path: Path) -> None:
    """Write the workbook of a run, or of the best design of a sizing study."""
    summary, sheets = recording.summary, {}
    if compared := kpis.side_by_side(summary):
        rows: Rows = [[_header(metric), *values] for metric, values in compared]
        sheets["Base case"] = [["Metric", *kpis.SIDE_BY_SIDE_HEADERS], *rows]
    sheets |= {"Summary": _summary(summary), **_run_sheets(RunSeries(recording))}
    _write({**sheets, "Assumptions": _assumptions(summary)}, path)


def write_comparison(
    summary: ComparisonSummary, table: pd.DataFrame, recordings: Mapping[str, Recording], path: Path
) -> None:
    """Write the workbook of a comparison. The first column of a sheet names each row's strategy."""
    sheets = {"Strategies": _frame(table.reset_index()), "Summary": _summary(summary)}
    by_strategy = {label: _run_sheets(RunSeries(run)) for label, run in recordings.items()}
    for name in by_strategy[summary["best"]]:
        records = [
            {"Controller": label, **dict(zip(own[name][0], row, strict=True))}
            for label, own in by_strategy.items()
            for row in own[name][1:]
        ]
        sheets[name] = _frame(pd.DataFrame(records, dtype=object))
    sheets["Assumptions"] = _assumptions(summary, recordings[summary["best"]].summary)
    _write(sheets, path)


def write_sweep(summary: SweepSummary, runs: pd.DataFrame, path: Path) -> None:
    """Write the workbook of a sweep."""
    most = _MAX_SWEEP_CELLS // len(runs.columns)
    rows = _frame(runs.head(most))
    if len(runs) > most:
        rows.append([f"These are the first {most:,} of {len(runs):,} runs; runs.csv has all"])
    _write({"Summary": _summary(summary), "Runs": rows, "Assumptions": _assumptions(summary)}, path)


def _run_sheets(run: RunSeries) -> dict[str, Rows]:
    """Return the sheets that hold the months, the buses, the bills and the years of a run."""
    summary, sheets = run.summary, {"Monthly": _monthly(run)}
    if topology.has_buses(summary):
        energies = [_header(MetricTable().find("component", n)) for n in topology.PORT_METRICS]
        ports = topology.ports_by_bus(summary)
        rows = [[port.bus, run.carriers[port.bus], port.owner, *port[2:]] for port in ports]
        sheets["Buses"] = [["Bus", "Carrier", "Component", *energies], *rows]
    if run.named("tariff"):
        sheets |= bill.Bills(summary).sheets()
    if "economics" in summary:
        flow = pd.DataFrame(summary["economics"]["cash_flow"])
        headers = {key: _header(run.metrics.find("cash_flow", str(key))) for key in flow}
        sheets["Cash flow"] = _frame(flow.rename(columns=headers))
        columns = cash.life_columns(run) + cash.income_columns(run) + cash.loan_columns(run)
        years = {_header(metric): values for metric, values in columns}
        sheets["Years"] = _frame(pd.DataFrame({"Year": range(1, len(flow)), **years}))
    return sheets


def _frame(table: pd.DataFrame) -> Rows:
    cells = table.astype(object).where(table.notna(), None)
    return [list(table.columns), *cells.to_numpy().tolist()]


def _unit(metric: Metric) -> str:
    return formatting.symbol_of(metric.unit).replace("%", "fraction")


def _header(metric: Metric) -> str:
    return with_unit(metric.label, _unit(metric))


def _summary(summary: Mapping[str, Any]) -> Rows:
    """Return a row for each value of any kind of summary, with its key, unit and label."""

    def kept(table: Mapping[str, Any], left_out: Iterable[str]) -> dict[str, Any]:
        return {key: value for key, value in table.items() if key not in left_out}

    shown = {key: summary[key] for key in _FIRST_KEYS if key in summary} | dict(summary)
    # The life and the base case have sheets of their own.
    shown = kept(shown, (*_ON_OTHER_SHEETS, "life", "appearance", "metrics"))
    for key in {"economics", "sizing"} & set(shown):
        shown[key] = kept(shown[key], (*_ON_OTHER_SHEETS, *_DETAILS, "warnings", "notes"))
    shown["components"] = {
        name: kept(part, ("by_month", "baseline") if part["role"] == "tariff" else ())
        for name, part in shown.get("components", {}).items()
    }
    metrics, reasons = MetricTable.of(summary), summary.get("economics", {}).get("reasons", {})
    rows: Rows = [["Key", "Value", "Unit", "Remark", "Metric"]]
    for key, value in topology.flatten(shown):
        metric = _metric_at(key, metrics)
        label = metric.label if metric.description else None
        reason = reasons.get(key.removeprefix("economics."))
        values = value if isinstance(value, list) else [value]
        rows += [[key, item, _unit(metric), reason, label] for item in values]
    return rows


def _metric_at(path: str, metrics: MetricTable) -> Metric:
    """Return the metric at a dotted path of the summary."""
    table, _, name = path.rpartition(".")
    if table.endswith("cash_eur"):
        return metrics.find("cash", name)
    if table.startswith(("components.", "controller.")) or table == "controller":
        return metrics.find("component", name)
    if path.startswith("resilience."):  # A duration may contain a dot.
        return metrics[path.removeprefix("resilience.")]
    return metrics.find("cash_flow", name) if table.endswith("present_eur") else metrics[name]


def _monthly(run: RunSeries) -> Rows:
    table, headers = run.monthly_totals(), ["Month", "Hours"]
    for flow in run.flows:
        where = f" of {run.carriers[flow.bus]} on {flow.bus}" if len(run.carriers) > 1 else ""
        headers.append(f"{flow.label}, kWh{where}")
    headers += [_header(run.metrics.find("cash", n)) for n in (*run.daily_cash_eur, "total")]
    rows = [[np.datetime64(str(month)), *totals] for month, totals in table.iterrows()]
    return [headers, *rows, ["Total", *table.sum()]]


def _assumptions(summary: SavedSummary, run: RunSummary | None = None) -> Rows:
    rows: Rows = [["Table", "Key", "Value"]]
    tables = [*opening.scenario_tables(summary, run), ("SHA-256", summary["inputs"])]
    for record in summary.get("input_conventions", ()):
        tables.append((f"{record['key']} from {record['file']}", dict(record)))
    for name, table in (*tables, ("version", summary["versions"])):
        rows += [[name, *pair] for pair in topology.flatten(table) if pair[1] is not None]
    return rows


def _write(sheets: Mapping[str, Rows], path: Path) -> None:
    """Write the sheets, each with a bold first row and columns that are wide enough."""
    import openpyxl
    from openpyxl.styles import Alignment, Font

    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.freeze_panes = "B2"
        for column, values in enumerate(itertools.zip_longest(*rows), 1):
            heading, *widths = (_put(sheet.cell(r, column), v) for r, v in enumerate(values, 1))
            top = sheet.cell(1, column)
            top.font, top.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
            width = max(10, min(heading, 24), *widths)
            sheet.column_dimensions[top.column_letter].width = min(width, _MAX_COLUMN_WIDTH) + 2
    book.save(path)


def _put(cell: Any, value: Any) -> int:
    """Set the value of a cell, and return its width in characters."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or value == "":
        return 0
    if type(value) is dt.date:
        cell.value, cell.number_format = value, "yyyy-mm"
    elif isinstance(value, int):
        cell.value = value
    elif isinstance(value, float) and math.isfinite(value):
        cell.value, cell.number_format = value, "#,##0.00" if abs(value) >= 10 else "0.00##"
        return len(f"{value:,.2f}")
    else:
        text = _ILLEGAL.sub("\N{REPLACEMENT CHARACTER}", formatting.setting(value))
        cell.value = _ESCAPE.sub("_x005F_", text)
        # openpyxl takes "=…" for a formula and "#N/A" for an error. The prefix keeps the text
        # as text when someone edits the cell.
        cell.data_type, cell.quotePrefix = "s", True
    return len(str(cell.value))
