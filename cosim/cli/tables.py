"""Print the first page of a report in the terminal."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from cosim.cli.terminal import printable
from cosim.data.readers.conventions import assumptions
from cosim.model.summary import ComparisonSummary, RunSummary, SizingSummary, SweepSummary

if TYPE_CHECKING:
    import pandas as pd

    from cosim.results.recording import Recording
    from cosim.results.report.document import Report
    from cosim.results.report.tables import TextTable

_MAX_CHOICES = 12  # A variable with more choices gets no table of its best design for each.
_MAX_LISTED_RUNS = 40
_TEXT_WIDTH = 100
# Not every console has these characters.
_ASCII = str.maketrans({"€": "EUR", "−": "-", "–": "-", "×": "x", "\N{NO-BREAK SPACE}": " "})


def print_table(
    headers: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1, hints: int = 0
) -> None:
    """Print a table of text columns, then number columns, then `hints` more text columns.

    No cell is read as markup.
    """
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    is_crowded = sum(len(header) + 3 for header in headers) > 80
    for number, header in enumerate(headers):
        is_number = text_columns <= number < len(headers) - hints
        if is_crowded and number < text_columns:  # Break a long parameter name after its dots.
            header = header.replace(".", ".\n")
        elif is_crowded and is_number:
            header = textwrap.fill(header, 16, break_long_words=False)
        table.add_column(_text(header), justify="right" if is_number else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_text, row))
    console = Console(highlight=False)
    if not console.is_terminal:
        console.width = 120
    console.print()
    console.print(table)


def show_run(summary: RunSummary) -> None:
    """Print the result of `cosim run`."""
    from cosim.results.report import kpis, run

    report = run.first_page(summary)
    report.tables.append(kpis.cash_table(summary))
    _show(report, f", {summary['engine']} engine")


def show_comparison(summary: ComparisonSummary, results: "Mapping[str, Recording]") -> None:
    """Print the result of `cosim compare`."""
    from cosim.results.report import comparison

    report = comparison.first_page(summary, results)
    report.cards.clear()  # The table of strategies has the same values.
    _show(report)


def show_sizing(summary: SizingSummary, designs: "pd.DataFrame") -> None:
    """Print the result of `cosim size`, with the best design for each choice of a variable."""
    from cosim.results.report import sizing

    report, best_first = sizing.first_page(summary, designs), sizing.ranked(summary, designs)
    variables = summary["sizing"]["variables"]
    for name, variable in variables.items():
        if 1 < len(variable.get("choices", ())) <= _MAX_CHOICES and len(variables) > 1:
            others = [other for other in summary["best"] if other != name]
            best = best_first.drop_duplicates(name)[[name, *others, "objective"]]
            report.opening_tables.append(sizing.design_table(f"Best by {name}", summary, best))
    _show(report)


def show_sweep(summary: SweepSummary, runs: "pd.DataFrame") -> None:
    """Print the result of `cosim sweep`, with every run if they are few."""
    from cosim.results.report import sweep

    report, about = sweep.first_page(summary), summary["sweep"]
    if about["method"] != "monte_carlo" and len(runs) <= _MAX_LISTED_RUNS:
        report.tables = [sweep.run_table(summary, runs)]
    else:
        report.tables[-1] = report.tables[-1]._replace(note="--out DIR saves each run in runs.csv.")
    counts = [f"{count:,} {name}" for name, count in about["counts"].items() if count]
    _show(report, f"; {', '.join(counts)}")


def _show(report: "Report", subtitle_end: str = "") -> None:
    """Print a report's first page. The caller prints the warnings, to standard error."""
    from cosim.results.report.opening import period_text

    summary = report.summary
    if summary["name"]:
        print(summary["name"])
    print(period_text(summary) + subtitle_end)
    _print_paragraphs([report.lead])
    _print_paragraphs([f"{name}: {text}" for name, text in report.statements.items() if text])
    _print_titled(report.opening_tables)
    for heading, cards in report.cards.items():
        if cards:
            rows = [[card.label, card.exact, card.hint] for card in cards]
            print_table([heading, "", ""], rows, hints=1)
    _print_titled(report.tables)
    notes = [f"Note: {line}" for line in summary.get("notes", ())]
    notes += [f"Assumed for {line}" for line in assumptions(summary.get("input_conventions", ()))]
    notes += [f"Synthetic data: {line}" for line in summary.get("synthetic", ())]
    if notes:
        print("", *notes, sep="\n")


def _print_titled(tables: "Iterable[TextTable]") -> None:
    for table in tables:
        if table.rows:
            first, *headers = table.headers
            if first:
                _print_paragraphs([table.title])
            print_table([first or table.title, *headers], table.rows, table.text_columns)
            _print_paragraphs([table.note])


def _print_paragraphs(paragraphs: Sequence[str]) -> None:
    if any(paragraphs):
        print()
    for paragraph in filter(None, paragraphs):
        text = printable(paragraph.translate(_ASCII))
        print(textwrap.fill(text, _TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False))


def _text(cell: str) -> Text:
    return Text(printable(cell.translate(_ASCII)))
