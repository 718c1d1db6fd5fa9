"""The Excel workbook: summary, monthly table, cash flow and assumptions, as numbers and text."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from cosim.results.recording import Recording
from cosim.results.report import bill, facts, wording
from cosim.results.report.facts import Summary
from cosim.results.report.history import History

Rows = list[Sequence[Any]]

# What XML cannot hold; and text that Excel would decode as the escape of another character.
_ILLEGAL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPE = re.compile(r"_(?=x[0-9A-Fa-f]{4}_)")
_FIRST = ("name", "time", "synthetic", "warnings", "notes", "best", "economics", "cash_eur")
_ELSEWHERE = ("assumptions", "inputs", "versions", "cash_flow", "reasons", "convergence")
_WIDEST = 60


def write_workbook(recording: Recording, path: Path) -> None:
    import openpyxl

    summary = recording.summary
    sheets = {"Summary": _summary(summary), "Monthly": _monthly(History(recording))}
    sheets |= bill.sheets(summary)
    if years := summary.get("economics", {}).get("cash_flow"):
        sheets["Cash flow"] = [[_header(key) for key in years[0]], *([*y.values()] for y in years)]
    sheets["Assumptions"] = _assumptions(summary)
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        _fill(book.create_sheet(name), rows)
    book.save(path)


def _header(key: str) -> str:
    return facts.headed(wording.title(key), wording.unit(key))


def _summary(summary: Summary) -> Rows:
    def kept(table: Summary, left_out: Iterable[str]) -> Summary:
        return {key: value for key, value in table.items() if key not in left_out}

    shown = {key: summary[key] for key in _FIRST if key in summary} | dict(summary)
    for key in {"economics", "sizing"} & set(shown):
        shown[key] = kept(shown[key], (*_ELSEWHERE, "warnings", "notes"))
    shown["components"] = {
        name: kept(part, ("by_month", "baseline") if part["role"] == "tariff" else ())
        for name, part in shown["components"].items()
    }
    reasons = summary.get("economics", {}).get("reasons", {})
    rows: Rows = [["Key", "Value", "Unit", "Remark"]]
    for key, value in wording.leaves(kept(shown, _ELSEWHERE)):
        unit = wording.unit(key).replace("%", "fraction")
        reason = reasons.get(key.removeprefix("economics."))
        rows += [[key, v, unit, reason] for v in (value if isinstance(value, list) else [value])]
    return rows


def _monthly(history: History) -> Rows:
    starts = history.starts("M")
    columns = [
        ("Month", history.local[starts].astype("datetime64[M]")),
        ("Hours", np.diff(starts, append=history.clock.steps) * history.clock.hours),
    ]
    columns += [(f"{f.label}, kWh", history.energy_kwh(f.power_kw, starts)) for f in history.flows]
    if cash_eur := history.cash_eur(starts):
        columns += [(f"{wording.title(name)}, €", eur) for name, eur in cash_eur.items()]
        columns.append(("Net cash, €", np.sum(list(cash_eur.values()), axis=0)))
    rows = zip(*(values.tolist() for _, values in columns), strict=True)
    totals = ["Total", *(values.sum() for _, values in columns[1:])]
    return [[header for header, _ in columns], *rows, totals]


def _assumptions(summary: Summary) -> Rows:
    rows: Rows = [["Table", "Key", "Value"]]
    tables = [*facts.settings(summary), ("SHA-256", summary["inputs"])]
    for name, table in (*tables, ("version", summary["versions"])):
        rows += [[name, key, value] for key, value in wording.leaves(table) if value is not None]
    return rows


def _fill(sheet: Any, rows: Rows) -> None:
    from openpyxl.styles import Alignment, Font
    from openpyxl.utils import get_column_letter

    widths: dict[int, int] = {}
    for row, values in enumerate(rows, 1):
        for column, value in enumerate(values, 1):
            width = _put(sheet.cell(row, column), value)
            widths[column] = max(widths.get(column, 10), min(width, 24) if row == 1 else width)
    for cell in sheet[1]:
        cell.font, cell.alignment = Font(bold=True), Alignment(wrap_text=True, vertical="top")
    for column, width in widths.items():
        sheet.column_dimensions[get_column_letter(column)].width = min(width, _WIDEST) + 2
    sheet.freeze_panes = "B2"


def _put(cell: Any, value: Any) -> int:
    """Set a cell, and return how many letters wide it is."""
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
        text = _ILLEGAL.sub("\N{REPLACEMENT CHARACTER}", wording.setting(value))
        cell.value = _ESCAPE.sub("_x005F_", text)
        # openpyxl takes "=…" for a formula and "#N/A" for an error. The prefix keeps the text
        # as text when someone edits the cell.
        cell.data_type, cell.quotePrefix = "s", True
    return len(str(cell.value))
