"""Assemble the report of a sweep, with a tornado chart, a distribution or curves."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.model.metrics import MetricTable
from cosim.model.summary import SweepSummary
from cosim.results.report import formatting, opening, style
from cosim.results.report.document import Report
from cosim.results.report.style import Chart, Figure, NoChart
from cosim.results.report.tables import Card, TextTable, from_columns, metric_row

_MAX_LISTED_RUNS = 200
_RANGE = {"min": "Lowest", "max": "Highest"}
# On a page, P90 has only the lender's meaning, so the percentiles are named in words.
_PERCENTILES = {"p10": "10th percentile", "p50": "Median", "p90": "90th percentile"}
_DISTRIBUTION = {"min": "Lowest", **_PERCENTILES, "max": "Highest", "mean": "Mean"}
_METHODS = {"grid": "in every combination", "one_at_a_time": "one at a time"}


def _metric_names(summary: SweepSummary) -> list[str]:
    """Return the metrics that have a value. Those that differ between the runs come first."""
    spreads = summary["sweep"]["percentiles"]
    found = [name for name, spread in spreads.items() if spread["count"]]
    return sorted(found, key=lambda name: spreads[name]["min"] == spreads[name]["max"])


def first_page(summary: SweepSummary) -> Report:
    """Return the first page: what was varied, and the range of each metric."""
    about, names, metrics = summary["sweep"], _metric_names(summary), MetricTable.of(summary)
    document = Report("Sweep", summary, _verdict(summary, names[0]) if names else "")
    how = _METHODS.get(about["method"], "in random draws")
    document.statements["Varied"] = f"{formatting.listed(about['keys'])}, {how}."
    if count := about.get("foresight_runs"):
        document.statements["Operation"] = (
            f"In {count:,} of {formatting.counted(about['counts']['runs'], 'run')}, the strategy "
            "knows the future (perfect foresight), so the result is an upper bound."
        )
    if settings := summary["assumptions"].get("economics"):
        document.statements["Compared with"] = opening.alternative(settings, has_load=False)
        document.statements["Assumes"] = opening.financial_assumptions(settings)
    document.cards["The scenario unchanged"] = [
        Card.of(f"sweep.base.{name}", metrics[name], value) for name, value in about["base"].items()
    ]
    document.cards["For a lender"] = _lender_cards(about.get("lender", {}))
    # The percentiles of a grid would describe only the grid, so it shows just the range.
    columns = _DISTRIBUTION if about["method"] == "monte_carlo" else _RANGE
    rows = [metric_row(metrics[n], [about["percentiles"][n][c] for c in columns]) for n in names]
    title = f"Over {formatting.counted(about['counts']['runs'], 'run')}"
    document.tables.append(TextTable(title, ["Metric", *columns.values()], rows))
    return document


def _lender_cards(lender: Mapping[str, Any]) -> list[Card]:
    """Return the P50 and P90 of each metric, and the probability of a DSCR below 1."""
    metrics, cards = MetricTable(), []
    for name, levels in lender.items():
        key = f"sweep.lender.{name}"
        if not isinstance(levels, dict):
            cards.append(Card.of(key, metrics[name], levels, "in any year of the loan"))
            continue
        for level, value in levels.items():
            hint = f"reached or exceeded in {level[1:]} % of the runs"
            card = Card.of(f"{key}.{level}", metrics[name], value, hint)
            cards.append(card._replace(label=f"{card.label}, {level.upper()}"))
    return cards


def _verdict(summary: SweepSummary, name: str) -> str:
    """Return the sentence that says how far a metric moves."""
    about, metric = summary["sweep"], MetricTable.of(summary)[name]
    spread, subject = about["percentiles"][name], metric.label
    text = {key: formatting.metric_text(metric, value) for key, value in spread.items()}
    runs = formatting.counted(spread["count"] or 0, "run")
    if spread["min"] == spread["max"]:
        return f"{subject} is {text['min']} throughout {runs}."
    if about["method"] == "monte_carlo":
        between = f"between {text['p10']} and {text['p90']}"
        return f"{subject} lies {between} in 80 % of {runs}; the median is {text['p50']}."
    if swings := about["sensitivity"].get(name):
        widest = swings[0]
        low, high = (formatting.metric_text(metric, v) for v in (widest["low"], widest["high"]))
        return f"{subject} moves most with {widest['key']}: from {low} to {high}."
    return f"{subject} ranges from {text['min']} to {text['max']} over {runs}."


def page(summary: SweepSummary, runs: pd.DataFrame) -> str:
    """Return the HTML report of a sweep, with the charts that suit its method."""
    document, about, metrics = first_page(summary), summary["sweep"], MetricTable.of(summary)
    names = {metrics[name].label: name for name in _metric_names(summary)}
    caption = "Each parameter is varied alone. The label at each end of a bar is its value there."
    document.add("tornado", "Sensitivity", caption, partial(tornado, summary), names)
    drawn, grid = about["method"] == "monte_carlo", about["method"] == "grid"
    if drawn:
        draw = partial(distribution, summary, runs)
        document.add("distribution", "Distribution", "How many runs gave each value.", draw, names)
    caption = f"Every run.{style.sampling_note(runs)}"
    if grid:
        document.add("curves", "Over the grid", caption, partial(curves, summary, runs), names)
    if names and (drawn or (grid and len(about["keys"]) > 2)):
        title, keys = f"{next(iter(names))} by each parameter", {key: key for key in about["keys"]}
        document.add("keys", title, caption, partial(curves, summary, runs, None), keys)
    document.contents.append(run_table(summary, runs))
    return document.page()


def run_table(summary: SweepSummary, runs: pd.DataFrame) -> TextTable:
    """Return a row for each of the first runs, with its parameters and its metrics."""
    shown, metrics = runs.head(_MAX_LISTED_RUNS), MetricTable.of(summary)
    columns = [
        [_labelled(summary, key), *map(formatting.choice, shown[key])]
        for key in summary["sweep"]["keys"]
    ]
    if shown["error"].notna().any():
        columns.append(["Failure", *shown["error"].fillna("")])
    numbers = [metric_row(metrics[name], shown[name].tolist()) for name in _metric_names(summary)]
    title = "The runs"
    if len(runs) > _MAX_LISTED_RUNS:
        title = f"The first {_MAX_LISTED_RUNS} runs; runs.csv has all"
    return from_columns(title, columns + numbers, text_columns=len(columns))


def _labelled(summary: SweepSummary, key: str) -> str:
    return f"{key} (factor)" if summary["sweep"]["variables"][key]["relative"] else key


def _values(
    summary: SweepSummary, runs: pd.DataFrame, figure: str | None
) -> tuple[str, pd.DataFrame]:
    """Return the chosen metric's name, and the runs in which it has a value."""
    numbers = [str(column) for column in runs if runs[column].dtype.kind == "f"]
    name = style.chosen("metric", figure, [*_metric_names(summary), *numbers])
    if (rows := runs[runs[name].notna()]).empty:
        raise NoChart(f"{name} is undefined in every run")
    return name, rows


def tornado(summary: SweepSummary, figure: str | None = None) -> Figure:
    """Draw how far each parameter moves a metric."""
    about = summary["sweep"]
    if not about["sensitivity"]:
        raise NoChart('a tornado chart needs a sweep with method = "one_at_a_time"')
    name = style.chosen("metric", figure, [*_metric_names(summary), *about["sensitivity"]])
    swings, base = about["sensitivity"][name], about["base"][name]
    if base is None or not swings:
        raise NoChart(f"{name} is undefined in the unchanged scenario, or in every variant")
    lows, highs = np.array([[swing["low"], swing["high"]] for swing in swings]).T
    low, high, metric = min(base, *lows), max(base, *highs), MetricTable.of(summary)[name]
    if low == high:
        raise NoChart(f"{name} is the same in every run")
    keys, padding = [swing["key"] for swing in swings], 0.28 * (high - low)
    chart = Chart.of_rows(metric.unit, keys, label=metric.label)
    chart.limits = low - padding, high + padding  # The padding makes room for the labels.
    signs = ["× " if about["variables"][key]["relative"] else "" for key in keys]
    # If both ends lie on one side of the unchanged value, the bar runs only between the two ends.
    middle = np.clip(base, lows, highs)
    for ends, settings, side, colour in (
        (lows, [swing["low_at"] for swing in swings], "left", style.series_colour(1)),
        (highs, [swing["high_at"] for swing in swings], "right", style.ACCENT),
    ):
        values = [formatting.metric_text(metric, value) for value in ends]
        hover = {"hovertext": values, "hoverinfo": "text"}
        chart.add("bar", "", ends - middle, style.tint(colour, 0.2), base=middle, **hover)
        labels = [sign + formatting.choice(at) for sign, at in zip(signs, settings, strict=True)]
        texts = [f" {style.text(label, 18)} " for label in labels]
        chart.add("text", "", ends, style.INK, text=texts, textposition=f"middle {side}", **hover)
    chart.mark(base, f"Unchanged: {formatting.metric_text(metric, base)}")
    return chart.figure(barmode="overlay")


def distribution(summary: SweepSummary, runs: pd.DataFrame, figure: str | None = None) -> Figure:
    """Draw the histogram of a metric."""
    name, rows = _values(summary, runs, figure)
    metric, values = MetricTable.of(summary)[name], rows[name].to_numpy(float)
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        raise NoChart(f"{name} is the same in every run")
    counts, edges = np.histogram(values, min(int(len(values) ** 0.5) + 3, 60))
    chart = Chart(metric.unit, counts, style.axis("Runs"), metric.label, is_horizontal=True)
    upright = {"orientation": "v", "hovertext": [formatting.counted(n, "run") for n in counts]}
    chart.add("bar", "", (edges[1:] + edges[:-1]) / 2, style.tint(style.ACCENT, 0.35), **upright)
    ends = 0, 1.05 * counts.max()
    for percent, dash in ((10, "dot"), (50, "solid"), (90, "dash")):
        value, label = float(np.percentile(values, percent)), _PERCENTILES[f"p{percent}"]
        chart.mark(value, f"{label}: {formatting.metric_text(metric, value)}", dash, ends)
    return chart.figure(bargap=0.05)


def curves(
    summary: SweepSummary, runs: pd.DataFrame, figure: str | None = None, key: str | None = None
) -> Figure:
    """Draw a metric against one parameter. By default it is the one that has the most numbers.

    Each combination of the other parameters gets a line. If they are many, each run gets a dot.
    """
    name, rows = _values(summary, runs, figure)
    method, keys = summary["sweep"]["method"], summary["sweep"]["keys"]
    most_numbers = max(keys, key=lambda k: (runs[k].dtype.kind in "iuf", runs[k].nunique()))
    key = style.chosen("varied parameter", key or most_numbers, keys)
    if method == "one_at_a_time":
        keys, rows = [key], rows[rows["varied"] == key]
    rows = rows.infer_objects()
    others, groups = [other for other in keys if other != key], []
    if method != "monte_carlo" and len(rows) <= style.MAX_MARKERS:
        groups = [group for _, group in rows.groupby(others, sort=False)] if others else [rows]
    places, xaxis = style.parameter_axis(_labelled(summary, key), rows[key])
    metric = MetricTable.of(summary)[name]
    chart = Chart(metric.unit, places, xaxis, metric.label)
    if not 0 < len(groups) <= len(style.SERIES):
        rows = style.sample_rows(rows)
        shown = style.points(rows, keys, places)
        chart.add("markers", "", rows[name], style.faded(style.ACCENT, 0.5), **shown)
        return chart.figure()
    mode, size = ("lines+markers", 7) if rows[key].dtype.kind in "iuf" else ("markers", 12)
    for n, group in enumerate(groups):
        group = group.loc[places[group.index].sort_values().index]
        label = "\n".join(f"{k} = {formatting.choice(group[k].iloc[0])}" for k in others)
        shown = style.points(group, keys, places) | {"marker": {"size": size}}
        chart.add(mode, label, group[name], style.series_colour(n), **shown)
    return chart.figure()
