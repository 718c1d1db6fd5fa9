"""Assemble the report of a sizing study."""

from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.clock import Array
from cosim.data.readers.units import unit_of
from cosim.model.metrics import Metric, MetricTable, mid_sentence
from cosim.model.summary import SizingSummary
from cosim.results.recording import Recording
from cosim.results.report import formatting, run, style
from cosim.results.report.document import Report
from cosim.results.report.formatting import with_unit
from cosim.results.report.style import Chart, Figure, NoChart
from cosim.results.report.tables import TextTable, from_columns, metric_row

_MAX_MAP_CELLS = 80  # along one side of a map
_MIN_GRID_SHARE = 0.7
_DESIGNS_SIDE_BY_SIDE = 5
_DECISION_METRICS = ("capex_eur", "npv_eur", "irr", "payback_years")
_LIMITS = {"min": "at least", "max": "at most"}
_GOLD = "#eeae1b"
_STAR = {"symbol": "star", "size": 16, "line": {"color": style.INK, "width": 1}}
_DARKER_IS_BETTER = [(0, "#f3f6fa"), (0.6, "#a9c6e6"), (0.9, "#4a86c5"), (1, "#173f6e")]


def page(summary: SizingSummary, designs: pd.DataFrame, recording: Recording) -> str:
    """Return the HTML report of a sizing study. `recording` is the run of the best design."""
    document, name = first_page(summary, designs), _objective(summary).label
    keys = {key: key for key in _varied(summary, designs)}
    caption = "Darker is better, and the star is best. Designs that break a constraint are blank."
    if len(keys) > 2:
        caption += " Each point shows the best value over the other variables."
    document.add("map", f"{name} over the designs", caption, partial(design_map, designs=designs))
    caption = f"Every design that the {summary['sizing']['method']} search tried."
    title, draw = f"{name} by each variable", partial(objective, summary, designs)
    document.add("objective", title, caption + style.sampling_note(designs), draw, keys)
    caption = "The best design so far. If the line still moves at its end, search for more rounds."
    document.add("convergence", "Convergence", caption, convergence)
    run.add_charts(document, {"": recording})
    return document.page()


def first_page(summary: SizingSummary, designs: pd.DataFrame) -> Report:
    """Return the first page: the best designs side by side, and then the best one's run."""
    document = attrs.evolve(run.first_page(summary), kind="Sizing", lead=_verdict(summary))
    document.opening_tables.insert(0, _best_designs_table(summary, designs))
    if len(answers := summary["sizing"]["each"]) > 1:
        rows = pd.DataFrame([a["premise"] | a["best"] for a in answers])
        rows["objective"] = [a["objective"] for a in answers]
        if not all(a["feasible"] for a in answers):
            rows["Within constraints"] = [a["feasible"] for a in answers]
        table = design_table("The best design in each case", summary, rows)
        document.opening_tables.insert(1, table._replace(marked=0))
    return document


def _objective(summary: SizingSummary) -> Metric:
    return MetricTable.of(summary)[summary["sizing"]["objective"]]


def _verdict(summary: SizingSummary) -> str:
    """Return the sentence that says how good the best design is."""
    sizing, metric = summary["sizing"], _objective(summary)
    most = "highest" if sizing["direction"] == "max" else "lowest"
    within = " within the constraints" if sizing["constraints"] else ""
    score = formatting.metric_text(metric, summary["objective"])
    merit = f"has the {most} {mid_sentence(metric.label)}{within}: {score}."
    if len(sizing["each"]) > 1:
        premise = formatting.setting(sizing["each"][0]["premise"], " and ")
        if sizing["feasible"]:
            return f"With {premise}, this design {merit}"
        return f"With {premise}, no design meets the constraints; this is the closest."
    tried = formatting.counted(sizing["counts"]["designs"], "design")
    if sizing["feasible"]:
        return f"Of {tried} tried, this one {merit}"
    return f"No design meets the constraints. Of {tried} tried, this one comes closest."


def _best_designs_table(summary: SizingSummary, designs: pd.DataFrame) -> TextTable:
    """Return a column for each of the best few designs, with its variables and its metrics."""
    sizing, metrics = summary["sizing"], MetricTable.of(summary)
    winner = _winner(summary, designs)
    best = pd.concat([winner, ranked(summary, designs.drop(winner.index))])
    best = best.head(_DESIGNS_SIDE_BY_SIDE)
    rows = []
    for key in summary["best"]:
        is_number = best[key].dtype.kind in "iuf"
        unit = unit_of(key.rpartition(".")[2]) if is_number else ""
        rows.append([with_unit(key, unit), *map(formatting.choice, best[key])])
    for name in dict.fromkeys([sizing["objective"], *sizing["constraints"], *_DECISION_METRICS]):
        if name in best and best[name].notna().any():
            rows.append(metric_row(metrics[name], best[name].tolist()))
    notes = []
    for name, limits in sizing["constraints"].items():
        for side, limit in limits.items():
            value = formatting.metric_text(metrics[name], limit)
            notes.append(f"{metrics[name].label} must be {_LIMITS[side]} {value}.")
    if (unchanged := sizing["base_objective"]) is not None:
        value = formatting.metric_text(_objective(summary), unchanged)
        notes.append(f"With the scenario's own sizes, the objective is {value}.")
    title, first = "The best designs", "Best"
    if not sizing["feasible"]:
        title, first = "The closest design", "Closest"
    headers = ["", first, *(f"No. {rank}" for rank in range(2, len(best) + 1))]
    return TextTable(title, headers, rows, marked=len(summary["best"]), note=" ".join(notes))


def _varied(summary: SizingSummary, designs: pd.DataFrame) -> list[str]:
    """Return the variables that took more than one value, or else the first variable."""
    keys = list(summary["best"])
    return [key for key in keys if designs[key].nunique() > 1] or keys[:1]


def ranked(summary: SizingSummary, designs: pd.DataFrame) -> pd.DataFrame:
    """Return the designs that meet the constraints, with the best first."""
    ascending = summary["sizing"]["direction"] == "min"
    return designs[designs["feasible"]].sort_values("objective", ascending=ascending, kind="stable")


def design_table(title: str, summary: SizingSummary, designs: pd.DataFrame) -> TextTable:
    """Return a row for each design, with its variables and then its objective."""
    keys = [str(name) for name in designs if name != "objective"]
    columns = [[key, *map(formatting.choice, designs[key])] for key in keys]
    columns.append(metric_row(_objective(summary), designs["objective"].tolist()))
    return from_columns(title, columns, text_columns=len(keys))


def _winner(summary: SizingSummary, designs: pd.DataFrame) -> pd.DataFrame:
    """Return the row of the best design, or of the closest if none meets the constraints."""
    matches = [designs[key] == value for key, value in summary["best"].items()]
    return designs.loc[np.all(matches, axis=0)]


def objective(summary: SizingSummary, designs: pd.DataFrame, variable: str | None = None) -> Figure:
    """Draw the objective of every design against one variable."""
    key = style.chosen("variable", variable or _varied(summary, designs)[0], summary["best"])
    metric, (places, xaxis) = _objective(summary), style.parameter_axis(key, designs[key])
    chart = Chart(metric.unit, places, xaxis, metric.label)

    def add(mode: str, name: str, rows: pd.DataFrame, colour: str, **marker: Any) -> None:
        if len(rows):
            shown = style.points(rows, list(summary["best"]), places)
            chart.add(mode, name, rows["objective"], colour, marker=marker, **shown)

    sample = style.sample_rows(designs[designs["objective"].notna()])
    feasible, size = sample["feasible"], 6 if len(sample) > 50 else 12
    add("markers", "Breaks a constraint", sample[~feasible], "#b8c2cc", symbol="x", size=size)
    add("markers", "Design", sample[feasible], style.faded(style.ACCENT, 0.45), size=size)
    tops = ranked(summary, designs).drop_duplicates(key)
    if tops[key].dtype.kind in "iuf" and len(tops) > 1 and places.nunique() <= _MAX_MAP_CELLS:
        add("lines", "Best at each value", tops.sort_values(key), style.ACCENT)
    name = "Best" if summary["sizing"]["feasible"] else "Closest"
    add("markers", name, _winner(summary, designs), _GOLD, **_STAR)
    return chart.figure("no design has a value of the objective")


def design_map(
    summary: SizingSummary, designs: pd.DataFrame, x: str | None = None, y: str | None = None
) -> Figure:
    """Draw the best objective over two variables."""
    spare = iter(name for name in _varied(summary, designs) if name not in (x, y))
    names = [name or next(spare, "") for name in (x, y)]
    if "" in names or names[0] == names[1] or not designs["feasible"].any():
        raise NoChart("a map needs two variables, and a design that meets the constraints")
    names = [style.chosen("variable", name, summary["best"]) for name in names]
    (across, xaxis), (up, yaxis) = (style.parameter_axis(name, designs[name]) for name in names)
    tops, metric = ranked(summary, designs).drop_duplicates(names), _objective(summary)
    divisor, unit = formatting.scale(metric.unit, tops["objective"])
    colouring = style.colour_scale(with_unit(metric.label, unit), _DARKER_IS_BETTER)
    colouring["reversescale"] = summary["sizing"]["direction"] == "min"
    # Cells would colour designs that were not tried, unless those tried cover an even grid.
    xs, ys, keys = np.unique(across), np.unique(up), list(summary["best"])
    tried_share = len(designs.drop_duplicates(names)) / (len(xs) * len(ys))
    if _is_even(xs) and _is_even(ys) and tried_share >= _MIN_GRID_SHARE:
        cells = ys.searchsorted(up[tops.index]), xs.searchsorted(across[tops.index])
        z, texts = np.full((len(ys), len(xs)), np.nan), np.full((len(ys), len(xs)), "", object)
        z[cells] = tops["objective"] / divisor
        texts[cells] = style.points(tops, keys, across)["hovertext"]
        trace = style.heat_map("", unit, (), x=xs, y=ys, z=z, hovertext=texts.tolist(), **colouring)
        trace["hovertemplate"] = style.hover("z", unit) + "<br>%{hovertext}"
    else:
        # The best designs are drawn last, so that they are on top.
        tops = ranked(summary, style.sample_rows(tops))[::-1]
        look = {"size": 9 if len(tops) > 50 else 14, "line": {"color": style.GREY, "width": 0.5}}
        values = tops["objective"].to_numpy(float) / divisor
        trace = style.trace("markers", "", values, marker=colouring | look)
        trace |= style.points(tops, keys, across) | {"y": up[tops.index].to_numpy()}
        trace["hovertemplate"] = style.hover("marker.color", unit) + "<br>%{hovertext}"
    best = _winner(summary, designs).index
    star = style.trace("markers", "Best", _GOLD, marker=_STAR, hoverinfo="skip")
    star |= {"x": across[best].tolist(), "y": up[best].tolist()}
    return style.figure([trace, star], 440, showlegend=False, xaxis=xaxis, yaxis=yaxis)


def _is_even(places: Array) -> bool:
    return 1 < len(places) <= _MAX_MAP_CELLS and np.allclose(np.diff(places), places[1] - places[0])


def convergence(summary: SizingSummary) -> Figure:
    """Draw the best objective after each round of the search."""
    best, metric = np.array(summary["sizing"]["convergence"], dtype=float), _objective(summary)
    if len(best) < 2 or np.isnan(best).all():
        raise NoChart("convergence needs a search of several rounds that found a feasible design")
    rounds, xaxis = np.arange(1, len(best) + 1), style.counting_axis("Round", len(best))
    chart = Chart(metric.unit, rounds, xaxis, metric.label, height=280)
    mode = "lines+markers" if len(best) < 40 else "lines"
    chart.add(mode, "", best, style.ACCENT, line={"shape": "hv"})
    return chart.figure()
