"""Draw the report's charts on matplotlib axes, for figures in papers and theses.

Each chart is defined once, as a plotly figure. This module translates the kinds of trace that the
charts use: bars, lines, markers, stacked areas and heat maps.
"""

import html
import re
import textwrap
from collections import defaultdict
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.axes import Axes

from cosim.base.clock import Array
from cosim.results.report.style import Figure, Trace

_MARKERS = {"diamond": "D", "star": "*", "x": "x"}
_LINE_STYLES = {"dash": "--", "dot": ":"}
_MAX_CATEGORY_TICKS = 12
_MAX_HEADING_WIDTH = 20  # in characters, so that the y labels of stacked panels do not overlap


def draw(figure: Figure, axes: list[Axes]) -> None:
    """Draw each panel of a figure on one of `axes`. Panels beyond the last axes are left out."""
    layout = figure["layout"]
    headings = [
        textwrap.fill(_plain(n["text"]), _MAX_HEADING_WIDTH) for n in layout.get("annotations", ())
    ]
    for number, ax in enumerate(axes):
        suffix = str(number + 1) if number else ""
        if f"yaxis{suffix}" not in layout:
            ax.set_visible(False)
            continue
        xaxis, yaxis = layout["xaxis"], layout[f"yaxis{suffix}"]
        traces = [trace for trace in figure["data"] if trace.get("yaxis", "y") == f"y{suffix}"]
        tops: dict[object, Any] = defaultdict(float)
        for trace in traces:
            x, y = _positions(xaxis, trace["x"]), _positions(yaxis, trace["y"])
            _draw_trace(ax, trace, x, y, tops)
        ax.set_xlabel(_plain(xaxis["title"]["text"]))
        ax.set_ylabel(headings[number] if headings else _plain(yaxis["title"]["text"]))
        _set_ticks(ax, "x", xaxis, traces[0]["x"])
        _set_ticks(ax, "y", yaxis, traces[0]["y"])
        if ax.get_legend_handles_labels()[0]:
            ax.legend(fontsize="small", frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    if axes[0].get_shared_x_axes().joined(axes[0], axes[-1]) and len(axes) > 1:
        for ax in axes[:-1]:
            ax.set_xlabel("")


def _positions(settings: Mapping[str, Any], values: Any) -> Array:
    """Return numbers, dates or category names as positions on an axis with these settings."""
    if settings.get("type") == "date":
        values = dates.date2num(np.array(values, "datetime64[s]"))
    return np.asarray(range(len(values)) if settings.get("type") == "category" else values, float)


def _set_ticks(ax: Axes, name: str, settings: Mapping[str, Any], categories: Any) -> None:
    """Set the ticks and the range of the "x" or "y" axis. `categories` are a trace's positions."""
    axis = ax.xaxis if name == "x" else ax.yaxis
    if "tickvals" in settings:
        axis.set_ticks(settings["tickvals"], map(_plain, settings["ticktext"]))
    elif settings.get("type") == "category":
        every = -(-len(categories) // _MAX_CATEGORY_TICKS)
        axis.set_ticks(range(0, len(categories), every), categories[::every])
        axis.set_tick_params(labelrotation=45 * (name == "x"))
    elif settings.get("type") == "date":
        axis.axis_date()
        axis.set_major_formatter(dates.ConciseDateFormatter(axis.get_major_locator()))
    elif settings.get("dtick") == 1:
        axis.set_major_locator(ticker.MaxNLocator(integer=True))
    if "range" in settings:
        ax.set(**{f"{name}lim": _positions(settings, settings["range"])})
    if settings.get("autorange") == "reversed":
        axis.set_inverted(True)


def _draw_trace(ax: Axes, trace: Trace, x: Array, y: Array, tops: dict[object, Any]) -> None:
    """Draw one trace. `tops` holds the height of each stack so far, and is updated."""
    label = _plain(trace["name"]) if trace.get("showlegend") else ""
    line, marker, mode = trace.get("line", {}), trace.get("marker", {}), trace.get("mode", "")
    if "colorscale" in trace:
        _colour_bar(ax, trace, partial(ax.pcolormesh, x, y, trace["z"]))
    elif "colorscale" in marker:
        _colour_bar(ax, marker, partial(ax.scatter, x, y, c=marker["color"]))
    elif trace["type"] == "bar":
        is_horizontal = trace.get("orientation") == "h"
        places, lengths = (y, x) if is_horizontal else (x, y)
        # Positive values are stacked upwards from zero, and negative values downwards.
        base = trace.get("base", np.where(lengths < 0, tops["below"], tops["above"]))
        tops["above"] += np.fmax(lengths, 0)
        tops["below"] += np.fmin(lengths, 0)
        width = 0.8 * (np.diff(places).min() if len(places) > 1 else 1)
        look = _fill(marker["color"], marker.get("pattern"))
        draw_bars = ax.barh if is_horizontal else ax.bar
        draw_bars(places, lengths, width, base, label=label, **look)
    elif mode == "text":
        side = "right" if trace["textposition"].endswith("left") else "left"
        for at_x, at_y, text in zip(x, y, trace["text"], strict=True):
            ax.text(at_x, at_y, _plain(text), ha=side, va="center")
    elif "fillcolor" in trace:
        stack = trace.get("stackgroup", label)
        bottom: Any = ax.lines[-1].get_ydata() if trace.get("fill") == "tonexty" else tops[stack]
        top = y if "fill" in trace else bottom + np.nan_to_num(y)
        look = _fill(_colour(trace["fillcolor"]), trace.get("fillpattern"))
        ax.fill_between(x, bottom, top, step="post", label=label, **look)
        tops[stack] = top
    else:
        (drawn,) = ax.plot(x, y, label=label, color=_colour(marker["color"]))
        drawn.set_linestyle(_LINE_STYLES.get(line.get("dash"), "-") if "lines" in mode else "")
        drawn.set_drawstyle("steps-post" if line.get("shape") == "hv" else "default")
        drawn.set_marker(_MARKERS.get(marker.get("symbol"), "o") if "markers" in mode else "")
        drawn.set(linewidth=line.get("width", 1.5), markersize=0.75 * marker.get("size", 6))


def _colour_bar(ax: Axes, settings: Trace, draw_cells: Callable[..., Any]) -> None:
    """Draw something in the colour scale that `settings` holds, and add its colour bar."""
    scale = colors.LinearSegmentedColormap.from_list("", settings["colorscale"])
    scale = scale.reversed() if settings.get("reversescale") else scale
    drawn = draw_cells(cmap=scale, vmin=settings.get("zmin"), vmax=settings.get("zmax"))
    ax.figure.colorbar(drawn, ax=ax, label=_plain(settings["colorbar"]["title"]["text"]))


def _plain(text: str) -> str:
    """Convert plotly's HTML text to text that matplotlib shows literally."""
    text = re.sub(r"<[^>]*>", "", text.replace("<br>", "\n"))
    return html.unescape(text).replace("$", r"\$")


def _colour(colour: Any) -> Any:
    """Convert CSS such as "rgba(37,99,168,0.5)". matplotlib reads the other colours as they are."""
    if not str(colour).startswith("rgba("):
        return colour
    *channels, opacity = map(float, colour[5:-1].split(","))
    return (*(channel / 255 for channel in channels), opacity)


def _fill(colour: Any, pattern: object) -> dict[str, Any]:
    if pattern:
        return {"facecolor": "white", "edgecolor": colour, "hatch": "////", "linewidth": 0}
    return {"facecolor": colour, "linewidth": 0}
