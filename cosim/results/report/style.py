"""The colours, axes and layout that all charts share, and the builder of ordinary charts.

A figure is plotly's JSON as plain dicts, which is much quicker to build than plotly's objects.
"""

import re
import textwrap
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.errors import InputError, suggest
from cosim.model.summary import RunSummary
from cosim.results.report import formatting

Figure = dict[str, Any]
Trace = dict[str, Any]

INK, MUTED, GREY, RULE = "#1f2933", "#5f6b7a", "#9aa5b1", "#e4e7eb"
GAIN, LOSS, ACCENT = "#2a8a6b", "#b7791f", "#2563a8"
ALERT = "#c8452f"  # Red is only for what needs action, such as unserved load.
SERIES = (ACCENT, "#e08a1e", GAIN, "#8a5fbf", "#35a7c2", "#9aa832", "#8c6d46", "#c2569b", "#7a8699")
HOVER_NUMBER = ",.4~r"

_WORD_JOINER = "\N{WORD JOINER}"
_BY_ROLE = {
    "generator": ("#e08a1e", "#8c6d46", "#9aa832", "#b5651d"),
    "storage": ("#2a9d6f", "#17694f", "#74b83e", "#3d8f94"),
    "load": ("#2563a8", "#c2569b", "#5a55b5", "#173f6e"),
    "grid": ("#66717f",),
    "converter": ("#c8672f", "#8a5fbf", "#1d7387", "#8c6d46"),
    "exchange": ("#7d6f5b", "#4d5d73", "#9a8c98"),
    "market": (INK,),
    "tariff": (INK,),
    "other": ("#5a55b5", "#3d8f94", "#c2569b"),
}
MAX_MARKERS = 4000


class NoChart(InputError):
    """The error for a chart that does not apply to a result. A page leaves such a chart out."""


def chosen(kind: str, name: str | None, offered: Collection[str]) -> str:
    """Return the name that was asked for, or else the first one. `kind` says what it names."""
    name = next(iter(offered), "") if name is None else name
    if name not in offered:
        raise NoChart(f"there is no {kind} '{name}'; {suggest(name, offered)}")
    return name


def colours(summary: RunSummary) -> dict[str, str]:
    """Return a colour for each component: the one that its type declares, or one of its role."""
    used: Counter[tuple[str, ...]] = Counter()
    found = {}
    for name, part in summary["components"].items():
        declared = summary.get("appearance", {}).get(name, {}).get("colour")
        palette = (declared,) if declared else _BY_ROLE.get(part["role"], _BY_ROLE["other"])
        repeat, index = divmod(used[palette], len(palette))
        found[name] = tint(palette[index], 1 - 0.6**repeat)
        used[palette] += 1
    return found


def series_colour(index: int) -> str:
    """Return the colour of the series with this index."""
    return SERIES[index % len(SERIES)]


def tint(colour: str, white: float) -> str:
    """Return a colour mixed with a share of white."""
    return "#" + "".join(f"{round(c + (255 - c) * white):02x}" for c in bytes.fromhex(colour[1:]))


def faded(colour: str, opacity: float) -> str:
    """Return a colour with this opacity, from 0 to 1. Plotly ignores a band's own `opacity`."""
    return "rgba({},{},{},{})".format(*bytes.fromhex(colour[1:]), opacity)


def text(words: object, width: int | None = None) -> str:
    """Escape text so that plotly shows it literally, and wrap it to `width` characters."""
    lines = [str(words)]
    if width:  # A long key breaks best after a dot.
        parted = re.sub(r"\.(?=[^\W\d])", f".{_WORD_JOINER} ", lines[0])
        lines = textwrap.wrap(parted, width, max_lines=3, placeholder="…")
        lines = [line.replace(f"{_WORD_JOINER} ", "").replace(_WORD_JOINER, "") for line in lines]
    return "<br>".join(re.sub(r"[&<>$]|%(?={)", lambda m: f"&#{ord(m[0])};", str(x)) for x in lines)


def hover(field: str, unit: str) -> str:
    """Return the template that shows a trace's `field`, such as "y", under the pointer."""
    return f"%{{{field}:{HOVER_NUMBER}}} {unit}"


def pattern(colour: str, missed: bool) -> dict[str, Any]:
    """Return the fill pattern of a flow. It is hatched if the energy was curtailed or unserved."""
    hatched = {"shape": "/", "fgcolor": colour, "bgcolor": "white", "size": 5, "solidity": 0.35}
    return hatched if missed else {}


def axis(title: str = "", /, **more: Any) -> dict[str, Any]:
    """Return an axis in the report's style. `more` holds plotly's own axis options."""
    return {
        "title": {"text": title, "standoff": 10, "font": {"size": 12, "color": MUTED}},
        "gridcolor": RULE,
        "zerolinecolor": GREY,
        "automargin": True,
        "ticks": "",
        "exponentformat": "none",
        "separatethousands": True,
        **more,
    }


def counting_axis(title: str, count: int) -> dict[str, Any]:
    """Return an axis for years or rounds, which has ticks at whole numbers only."""
    return axis(title, zeroline=False, **({"dtick": 1} if count < 12 else {}))


def named_axis(title: str, labels: Sequence[str], **more: Any) -> dict[str, Any]:
    """Return an axis that has these labels at 0, 1, 2 and so on."""
    return axis(title, tickvals=list(range(len(labels))), ticktext=labels, zeroline=False, **more)


def parameter_axis(title: str, values: "pd.Series[Any]") -> tuple[Any, dict[str, Any]]:
    """Return each row's position on the axis of a varied parameter, and that axis.

    Numbers lie at their values, and other choices at 0, 1, 2 and so on.
    """
    if values.dtype.kind in "iuf":
        # Plotly pads an axis, which must not suggest that a size can be negative.
        mode = "nonnegative" if values.min() >= 0 else "normal"
        return values.astype(float), axis(text(title), zeroline=False, rangemode=mode)
    places, choices = pd.factorize(values, use_na_sentinel=False)
    labels = [text(formatting.choice(choice), 16) for choice in choices]
    named = named_axis(text(title), labels, range=[-0.5, len(labels) - 0.5], ticklabelstandoff=10)
    return pd.Series(places, values.index, float), named


def trace(mode: str, name: str, colour: Any, **more: Any) -> Trace:
    """Return a series of a chart. Only a series with a name is listed in the legend.

    Args:
        mode: "bar", or a mode of plotly's scatter trace, such as "lines" or "markers".
        name: The name for the legend and for the label under the pointer, in one or more lines.
        colour: One colour, or one for each value.
        more: Other options of the plotly trace. Those of `marker` are added to the colour.
    """
    kind = {"type": "bar"} if mode == "bar" else {"type": "scatter", "mode": mode}
    marker = {"color": colour, **more.pop("marker", {})}
    label = "<br>".join(text(line, 40) for line in name.splitlines())
    named = {"name": label, "showlegend": bool(name)}
    return {**kind, **named, "marker": marker, "cliponaxis": mode == "lines", **more}


def colour_scale(title: str, stops: Sequence[tuple[float, str]]) -> Trace:
    """Return a colour scale with its bar above the chart, where it takes no width on a phone."""
    place = {"orientation": "h", "x": 0, "xanchor": "left", "xpad": 0, "y": 1, "yanchor": "bottom"}
    look = {"thickness": 10, "outlinewidth": 0, "exponentformat": "none", "tickangle": 0}
    heading = {"text": text(title, 48), "side": "top", "font": {"size": 12}}
    return {"colorscale": stops, "colorbar": {**place, **look, "title": heading}}


def heat_map(title: str, unit: str, stops: Sequence[tuple[float, str]], **more: Any) -> Trace:
    """Return the trace of a heat map. `more` holds its x, y and z, and other plotly options."""
    shown = {"hoverongaps": False, "hovertemplate": f"%{{x}}, %{{y}}<br>{hover('z', unit)}"}
    scale = colour_scale(formatting.with_unit(title, unit), stops)
    return {"type": "heatmap", "name": "", **shown, **scale, **more}


def figure(data: list[Trace], height: int, **layout: Any) -> Figure:
    """Return a figure in the report's style. `height` is in pixels."""
    bottom_px = 8
    if any("colorbar" in trace or "colorbar" in trace.get("marker", {}) for trace in data):
        # With a colour bar, plotly measures a standoff wrongly and puts the title among the ticks.
        layout["xaxis"]["title"].pop("standoff", None)
        bottom_px = 56 if layout["xaxis"]["title"]["text"] else 8
    above = {"x": 0, "y": 1.02, "yanchor": "bottom"}
    shared = {
        "template": {},
        "height": height,
        "margin": {"l": 8, "r": 8, "t": 12, "b": bottom_px},
        "font": {"family": "system-ui, Segoe UI, Helvetica, Arial, sans-serif", "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "hoverlabel": {"namelength": -1},
        "legend": {"orientation": "h", "traceorder": "normal", **above},
        "showlegend": True,
        "barmode": "relative",
    }
    return {"data": data, "layout": shared | layout}


def sample_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Return no more rows than a browser draws easily. The sample is always the same."""
    return table if len(table) <= MAX_MARKERS else table.sample(MAX_MARKERS, random_state=0)


def sampling_note(table: pd.DataFrame) -> str:
    """Return a sentence for the caption if only a sample of the rows is drawn."""
    return f" The dots are a sample of {MAX_MARKERS:,}." if len(table) > MAX_MARKERS else ""


def points(rows: pd.DataFrame, keys: Sequence[str], places: Any) -> dict[str, Any]:
    """Return the positions of some rows, and the parameters that appear under the pointer."""
    columns = [[text(f"{k} = {formatting.choice(v)}") for v in rows[k]] for k in keys]
    texts = ["<br>".join(lines) for lines in zip(*columns, strict=True)]
    return {"x": places[rows.index].to_numpy(), "hovertext": texts}


@attrs.define
class Chart:
    """A builder of a chart that shows one quantity as bars, lines or markers.

    Values are given in `unit`. The figure shows them in a multiple that suits their size.

    Attributes:
        unit: The unit of the values.
        places: The position of each value on the other axis, such as its month.
        place_axis: That other axis.
        label: The name of the quantity, for the title of its axis.
        height: The height of the figure in pixels.
        is_horizontal: Whether the values run along the x axis.
        limits: The ends of the axis of the values. By default plotly chooses them.
    """

    unit: str
    places: Any
    place_axis: dict[str, Any]
    label: str = ""
    height: int = 360
    is_horizontal: bool = False
    limits: tuple[float, float] | None = None
    _traces: list[Trace] = attrs.Factory(list)

    @classmethod
    def of_rows(
        cls, unit: str, labels: Sequence[str], totals: Sequence[float] = (), **options: Any
    ) -> "Chart":
        """Start a chart of horizontal bars. Any `totals` are shown in bold below the labels."""
        texts = [text(label, 20) for label in labels]
        for row, total in enumerate(totals):
            texts[row] += f"<br><b>{formatting.quantity(total, unit)}</b>"
        look = {"range": [len(texts) - 0.5, -0.5], "showgrid": False, "ticklabelstandoff": 6}
        rows = named_axis("", texts, fixedrange=True, **look)
        height = 100 + (66 if totals else 42) * len(texts)
        return cls(unit, rows["tickvals"], rows, height=height, is_horizontal=True, **options)

    def add(self, mode: str, name: str, values: Any, colour: Any, **more: Any) -> None:
        """Add a series, with the arguments of `trace`.

        Under the pointer it shows its value and any `hovertext`, unless `hoverinfo` is given. Bars
        with a `base` need that, because plotly would add the base to their value.
        """
        values = np.asarray(values, float)
        data = {"x": self.places, "y": values}
        if self.is_horizontal:
            data = {"x": values, "y": self.places, "orientation": "h"}
        self._traces.append(trace(mode, name, colour, **data | more))

    def mark(self, value: float, label: str, dash: str = "dash", ends: Any = None) -> None:
        """Add a vertical line to a horizontal chart. By default its `ends` span all rows."""
        look = {"line": {"width": 1.5, "dash": dash}, "hoverinfo": "skip"}
        self.add("lines", label, [value, value], INK, y=ends or self.place_axis["range"], **look)

    def figure(self, if_empty: str = "", **layout: Any) -> Figure:
        """Return the figure. If it has no series, raise `NoChart` with the reason `if_empty`."""
        if not self._traces:
            raise NoChart(if_empty)
        value, place = ("x", "y") if self.is_horizontal else ("y", "x")
        ends = [series[value] + series.get("base", 0.0) for series in self._traces]
        divisor, unit = formatting.scale(self.unit, *ends)
        for series in self._traces:
            series |= {key: series[key] / divisor for key in (value, "base") if key in series}
            details = "<br>%{hovertext}" if "hovertext" in series else ""
            series["hovertemplate"] = "" if "hoverinfo" in series else hover(value, unit) + details
        if not self.is_horizontal and "hovertext" not in self._traces[0]:
            layout["hovermode"] = "x unified"
        limits = {"range": np.divide(self.limits, divisor)} if self.limits else {}
        title = text(formatting.with_unit(self.label, unit), 48)
        layout[f"{value}axis"] = axis(title, tickangle=0, **limits)
        layout[f"{place}axis"] = self.place_axis
        return figure(self._traces, self.height, **layout)
