"""The report of a run, a comparison, a sizing or a sweep.

A page is the text of one HTML file. A cell is its answer alone, for a notebook.
"""

from collections.abc import Mapping

import pandas as pd

from cosim.results.recording import Recording
from cosim.results.report import comparison, run, sizing, sweep
from cosim.results.report.document import Document
from cosim.results.report.facts import Summary


def run_page(recording: Recording) -> str:
    document = _run(recording.summary)
    run.add_charts(document, {"": recording})
    return document.page()


def compare_page(summary: Summary, recordings: Mapping[str, Recording]) -> str:
    best = recordings[summary["best"]]
    # The economics' assumptions and the sizes are the same in every run.
    economics = {name: best.summary[name] for name in ("economics",) if name in best.summary}
    document = _compare({**summary, **economics})
    run.add_plant(document, best.summary, f", with {summary['best']}")
    comparison.add_charts(document, summary, recordings)
    run.add_charts(document, {summary["best"]: best, **recordings})
    return document.page()


def size_page(summary: Summary, designs: pd.DataFrame, recording: Recording) -> str:
    document = _size(summary)
    sizing.add_charts(document, summary, designs)
    run.add_charts(document, {"": recording})
    return document.page()


def sweep_page(summary: Summary, runs: pd.DataFrame) -> str:
    document = _sweep(summary)
    sweep.add_charts(document, summary, runs)
    return document.page()


def run_cell(summary: Summary) -> str:
    return _run(summary).cell(".timeseries, .ledger")


def compare_cell(summary: Summary) -> str:
    return _compare(summary).cell(".results")


def size_cell(summary: Summary) -> str:
    return _size(summary).cell(".designs, .result")


def sweep_cell(summary: Summary) -> str:
    return _sweep(summary).cell(".runs")


def _run(summary: Summary) -> Document:
    run.add_answer(document := Document("Simulation", summary), summary)
    return document


def _compare(summary: Summary) -> Document:
    comparison.add_answer(document := Document("Comparison of strategies", summary), summary)
    return document


def _size(summary: Summary) -> Document:
    sizing.add_answer(document := Document("Sizing", summary), summary)
    run.add_answer(document, summary)
    return document


def _sweep(summary: Summary) -> Document:
    sweep.add_answer(document := Document("Sweep", summary), summary)
    return document
