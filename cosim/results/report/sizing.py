"""What a report says about the search for the best design."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.errors import suggest
from cosim.data.readers.units import unit_of
from cosim.results.report import facts, style, variants, wording
from cosim.results.report.document import Document
from cosim.results.report.facts import Card, Summary, Table
from cosim.results.report.style import Figure, NoChart
from cosim.results.report.variants import Key, Measure

_MOST_CELLS = 80  # along one side of a map
_LISTED = 10
_BOUNDS = {"min": "the lowest of its range", "max": "the highest of its range"}
_STAR = {"symbol": "star", "size": 16, "color": "#eeae1b", "line": {"color": style.INK, "width": 1}}


def add_answer(document: Document, summary: Summary) -> None:
    sizing = summary["sizing"]
    goal, tried = sizing["objective"], wording.counted(sizing["counts"]["designs"], "design")
    score = wording.quantity(summary["objective"], wording.unit(goal))
    most = "highest" if sizing["direction"] == "max" else "lowest"
    name = wording.mid_sentence(wording.title(goal))
    within = " within the constraints" if sizing["constraints"] else ""
    document.lead = f"Of {tried} tried, this one has the {most} {name}{within}: {score}."
    if not sizing["feasible"]:
        document.lead = f"None of the {tried} tried meets the constraints. This one comes closest."
    document.cards["The best design" if sizing["feasible"] else "The closest design"] = [
        Card(
            f"best.{key}",
            key,
            f"{wording.choice(value)} {'' if isinstance(value, str) else _unit(key)}".strip(),
            _BOUNDS.get(sizing["on_bounds"].get(key), ""),
        )
        for key, value in summary["best"].items()
    ]
    if len(answers := sizing["each"]) > 1:
        premise = wording.setting(answers[0]["premise"], " and ")
        document.lead = f"With {premise}, this design has the {most} {name}{within}: {score}."
        if not sizing["feasible"]:
            document.lead = f"With {premise}, no design meets the constraints; this is the closest."
        rows = pd.DataFrame([a["premise"] | a["best"] for a in answers])
        rows["objective"] = [answer["objective"] for answer in answers]
        if not all(answer["feasible"] for answer in answers):
            rows["Within constraints"] = [answer["feasible"] for answer in answers]
        document.tables.append(
            _listed("The best design in each case", goal, rows)._replace(marked=0)
        )


def _unit(key: str) -> str:
    return unit_of(key.rpartition(".")[2]).replace("EUR", "€")


def add_charts(document: Document, summary: Summary, designs: pd.DataFrame) -> None:
    sizing, add = summary["sizing"], document.add
    name, keys = wording.title(sizing["objective"]), _varied(summary, designs)
    caption = (
        "Darker is better, and the star is best. Designs that break a constraint are left out."
    )
    if len(keys) > 2:
        caption += " Each place shows the best over the other variables."
    add("map", f"{name} over the designs", caption, partial(design_map, summary, designs))
    draw = {key: partial(objective, summary, designs, key) for key in keys}
    caption = f"Every design tried, by {sizing['method']} search.{variants.thinning(designs)}"
    top = _ranked(summary, designs).head(_LISTED)[[*summary["best"], "objective"]]
    table = _listed("The best designs", sizing["objective"], top) if len(top) else None
    add("objective", f"{name} by each variable", caption, draw, table)
    caption = (
        "The best design so far. A line that is still moving at its end calls for more rounds."
    )
    add("convergence", "Convergence", caption, partial(convergence, summary))


def _varied(summary: Summary, designs: pd.DataFrame) -> list[str]:
    keys = list(summary["best"])
    return [key for key in keys if designs[key].nunique() > 1] or keys[:1]


def _ranked(summary: Summary, designs: pd.DataFrame) -> pd.DataFrame:
    ascending = summary["sizing"]["direction"] == "min"
    return designs[designs["feasible"]].sort_values("objective", ascending=ascending, kind="stable")


def _listed(title: str, goal: str, designs: pd.DataFrame) -> Table:
    keys = [str(name) for name in designs if name != "objective"]
    unit, cells = facts.numbers(designs["objective"].tolist(), wording.unit(goal))
    values = designs[keys].itertuples(index=False)
    rows = [[*map(wording.choice, row), cell] for row, cell in zip(values, cells, strict=True)]
    return Table(title, [*keys, facts.headed(wording.title(goal), unit)], rows, len(keys))


def _winner(summary: Summary) -> tuple[pd.DataFrame, dict[str, Any]]:
    row = pd.DataFrame([{**summary["best"], "objective": summary["objective"]}])
    return row, {"name": "Best" if summary["sizing"]["feasible"] else "Closest", "marker": _STAR}


def _key(summary: Summary, designs: pd.DataFrame, name: str) -> Key:
    if name not in summary["best"]:
        raise NoChart(f"'{name}' is no variable of this sizing; {suggest(name, summary['best'])}")
    return Key(name, designs[name])


def objective(summary: Summary, designs: pd.DataFrame, variable: str | None = None) -> Figure:
    x = _key(summary, designs, variable or _varied(summary, designs)[0])
    measure = Measure.of(summary["sizing"]["objective"], designs["objective"])
    marks = partial(variants.marks, keys=list(summary["best"]), x=x, column="objective")
    shown = variants.thinned(designs[designs["objective"].notna()])
    size: dict[str, Any] = {"size": 6 if len(shown) > 50 else 12}
    data = [
        marks(rows, measure=measure, name=name, marker=marker | size)
        for name, marker, rows in (
            ("Breaks a constraint", {"color": "#b8c2cc", "symbol": "x"}, shown[~shown["feasible"]]),
            ("Design", {"color": style.faded(style.ACCENT, 0.45)}, shown[shown["feasible"]]),
        )
        if len(rows)
    ]
    tops = _ranked(summary, designs).drop_duplicates(x.name)
    if x.numeric and len(tops) > 1 and len(x.values) <= _MOST_CELLS:
        line: dict[str, Any] = {
            "mode": "lines",
            "name": "Best at each value",
            "line": {"color": style.ACCENT},
        }
        data.append(marks(tops.sort_values(x.name), measure=measure, **line))
    row, look = _winner(summary)
    data.append(marks(row, measure=measure, **look))
    return style.figure(data, 380, xaxis=x.axis(), yaxis=measure.axis())


def design_map(
    summary: Summary, designs: pd.DataFrame, x: str | None = None, y: str | None = None
) -> Figure:
    given = [name for name in (x, y) if name is not None]
    spare = iter(name for name in _varied(summary, designs) if name not in given)
    names = [name or next(spare, "") for name in (x, y)]
    if "" in names or names[0] == names[1] or not designs["feasible"].any():
        raise NoChart("a map needs two variables, and a design that meets the constraints")
    across, up = (_key(summary, designs, name) for name in names)
    tops = _ranked(summary, designs).drop_duplicates(names)
    measure = Measure.of(summary["sizing"]["objective"], tops["objective"])
    colouring = {
        "colorscale": [[0, "#f3f6fa"], [0.6, "#a9c6e6"], [0.9, "#4a86c5"], [1, "#173f6e"]],
        "reversescale": summary["sizing"]["direction"] == "min",
        "colorbar": style.colour_bar(measure.heading),
    }
    xs, ys = across.places(across.values), up.places(up.values)
    keys = list(summary["best"])
    # Cells would colour designs that nobody tried, unless the search covered an even grid.
    even = all(1 < len(p) <= _MOST_CELLS and np.allclose(np.diff(p), p[1] - p[0]) for p in (xs, ys))
    if even and len(designs.drop_duplicates(names)) >= 0.7 * len(xs) * len(ys):
        z, text = np.full((len(ys), len(xs)), np.nan), np.full((len(ys), len(xs)), "", object)
        cells = tuple(p.searchsorted(k.places(tops[k.name])) for p, k in ((ys, up), (xs, across)))
        z[cells], text[cells] = tops["objective"] / measure.divisor, variants.described(tops, keys)
        trace = {"type": "heatmap", "x": xs, "y": ys, "z": z, "text": text.tolist(), **colouring}
        trace["hoverongaps"], field = False, "z"
    else:
        shown = tops.loc[tops.index.isin(variants.thinned(tops).index)][::-1]  # the best on top
        values = shown["objective"].to_numpy(float) / measure.divisor
        trace = {"type": "scatter", "mode": "markers", "text": variants.described(shown, keys)}
        trace |= {"x": across.places(shown[names[0]]), "y": up.places(shown[names[1]])}
        marker = {
            "color": values,
            "size": 9 if len(shown) > 50 else 14,
            "line": {"color": "#9aa5b1", "width": 0.5},
        }
        trace["marker"], field = marker | colouring, "marker.color"
    trace["hovertemplate"] = f"<b>{measure.hover(field)}</b><br>%{{text}}<extra></extra>"
    row, look = _winner(summary)
    star = {"type": "scatter", "mode": "markers", "hoverinfo": "skip", **look}
    star |= {"x": across.places(row[names[0]]), "y": up.places(row[names[1]])}
    return style.figure([trace, star], 440, showlegend=False, xaxis=across.axis(), yaxis=up.axis())


def convergence(summary: Summary) -> Figure:
    best = np.array(summary["sizing"]["convergence"], dtype=float)
    if len(best) < 2 or np.isnan(best).all():
        raise NoChart("convergence needs a search of several rounds that found a feasible design")
    measure = Measure.of(summary["sizing"]["objective"], best)
    trace = {
        "type": "scatter",
        "mode": "lines+markers" if len(best) < 40 else "lines",
        "x": np.arange(1, len(best) + 1),
        "y": best / measure.divisor,
        "line": {"color": style.ACCENT, "shape": "hv"},
        "hovertemplate": f"Round %{{x}}: {measure.hover('y')}<extra></extra>",
    }
    xaxis = style.axis("Round", zeroline=False, **({"dtick": 1} if len(best) < 12 else {}))
    return style.figure([trace], 280, xaxis=xaxis, yaxis=measure.axis())
