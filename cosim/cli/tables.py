"""Print the first page of a report in the terminal."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from cosim.cli.terminal import plain, print_table
from cosim.data.readers.conventions import assumptions
from cosim.results.report import comparison, kpis, opening, run, sizing, sweep
from cosim.results.report.document import Report
from cosim.results.report.tables import TextTable
from cosim.results.result import Result

if TYPE_CHECKING:  # `cosim run` does not need these modules.
    from cosim.studies.comparison import Comparison
    from cosim.studies.sizing.outcome import SizingResult
    from cosim.studies.sweeps.sweep import SweepResult

_MAX_CHOICES = 12  # A variable with more choices gets no table of its best design for each.
_MAX_LISTED_RUNS = 40
_TEXT_WIDTH = 100


def show_run(result: Result) -> None:
    """Print the result of `cosim run`."""
    report = run.first_page(result.summary)
    report.tables.append(kpis.cash_table(result.summary))
    _show(report, f", {result.summary['engine']} engine")


def show_comparison(outcome: "Comparison") -> None:
    """Print the result of `cosim compare`."""
    report = comparison.first_page(outcome.summary, outcome.results)
    report.cards.clear()  # The table of strategies has the same values.
    _show(report)


def show_sizing(outcome: "SizingResult") -> None:
    """Print the result of `cosim size`, with the best design for each choice of a variable."""
    summary, designs = outcome.summary, outcome.rivals
    report, best_first = sizing.first_page(summary, designs), sizing.ranked(summary, designs)
    variables = summary["sizing"]["variables"]
    for name, variable in variables.items():
        if 1 < len(variable.get("choices", ())) <= _MAX_CHOICES and len(variables) > 1:
            others = [other for other in summary["best"] if other != name]
            best = best_first.drop_duplicates(name)[[name, *others, "objective"]]
            report.opening_tables.append(sizing.design_table(f"Best by {name}", summary, best))
    _show(report)


def show_sweep(outcome: "SweepResult") -> None:
    """Print the result of `cosim sweep`, with every run if they are few."""
    summary, runs = outcome.summary, outcome.runs
    report, about = sweep.first_page(summary), summary["sweep"]
    if about["method"] != "monte_carlo" and len(runs) <= _MAX_LISTED_RUNS:
        report.tables = [sweep.run_table(summary, runs)]
    else:
        report.tables[-1] = report.tables[-1]._replace(note="--out DIR saves each run in runs.csv.")
    counts = [f"{count:,} {name}" for name, count in about["counts"].items() if count]
    _show(report, f"; {', '.join(counts)}")


def _show(report: Report, subtitle_end: str = "") -> None:
    """Print a report's first page. The caller prints the warnings, to standard error."""
    summary = report.summary
    if summary["name"]:
        print(summary["name"])
    print(opening.period_text(summary) + subtitle_end)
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


def _print_titled(tables: Iterable[TextTable]) -> None:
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
        text = plain(paragraph)
        print(textwrap.fill(text, _TEXT_WIDTH, subsequent_indent="  ", break_on_hyphens=False))
