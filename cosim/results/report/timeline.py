"""Draw the charts over time: the dispatch, the imports and the other recorded states.

Each has panels above one local time axis, with single steps, hourly means or daily means.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.base.clock import DAY_S, HOUR_S, Array, Moment
from cosim.base.errors import InputError
from cosim.model.step import MAIN
from cosim.results import topology
from cosim.results.report import formatting, style
from cosim.results.report.run_series import RunSeries, StepIndices, TimeCurve
from cosim.results.report.style import HOVER_NUMBER, Figure, NoChart, Trace

_MAX_POINTS = 3100  # a month of quarter-hours, which a browser draws without a pause
_FIGURE_POINTS = 9000  # an hourly year; a figure from Python cannot load detail on zoom
_STEP_DAYS = 62  # In a wider view, single steps would blur.
_GAP_PX = 30  # above each panel, for its heading
_HEADING = {"showarrow": False, "xref": "paper", "yref": "paper", "x": 0, "yanchor": "bottom"}
_STEPS = {"shape": "hv", "width": 1.5}  # a line that is level during each interval
_RESERVE = {
    "reserve_up_kw": ("up", 1, style.series_colour(3)),
    "reserve_down_kw": ("down", -1, style.series_colour(4)),
}
_SHOWN_ELSEWHERE = {
    "generator": ("available_kw", "curtailed_kw"),
    "load": ("unserved_kw",),
    "converter": ("input_kw", "output_kw", "by_product_kw", "vented_kw", "run_h", "backwards"),
    "market": ("day_ahead_eur_mwh", *_RESERVE),
    "tariff": ("baseline_import_kw", "contracted_kw"),
}
_PER_STEP = ("denied_kw", "sold_kg_h")  # means over a step, which are hidden if always zero


class Panel(NamedTuple):
    """Curves that share one vertical axis."""

    heading: str
    unit: str
    curves: Sequence[TimeCurve]
    height_px: int = 100


class DetailLevel(NamedTuple):
    """A resolution of the time axis. `edges` are the steps at which its intervals begin or end."""

    note: str
    edges: StepIndices
    longest_s: float  # the widest view for which it is used
    hoverformat: str

    def between(self, first: int, stop: int) -> StepIndices:
        """Return the edges of the intervals that cover the steps from `first` up to `stop`."""
        edges = self.edges
        return edges[edges.searchsorted(first, "right") - 1 : edges.searchsorted(stop) + 1]


class TimeChart:
    """A chart of panels over time, which can be drawn at several levels of detail.

    Plotly's dates have no time zone. An hour that the clocks skip is therefore cut from the axis,
    and an hour that they repeat is drawn twice at half width.

    Attributes:
        axis_s: The position of each step's edge on the axis, in seconds of local time.
        levels: The levels of detail, with the finest first.
    """

    def __init__(self, run: RunSeries, panels: Sequence[Panel], if_empty: str = "") -> None:
        self.run, self.clock = run, run.clock
        self.panels = [panel for panel in panels if panel.curves]
        if not self.panels:
            raise NoChart(if_empty)
        self.levels = _levels(run)
        self._scales = [
            formatting.scale(p.unit, *(c.values for c in p.curves)) for p in self.panels
        ]
        self._stacked = any(panel.curves[0].kind == "stack" for panel in self.panels)
        end = np.datetime64(self.clock.time(self.clock.steps).replace(tzinfo=None), "s")
        self.axis_s, utc_s = np.append(run.local, end).astype(np.int64), self.clock.edges_s
        self._skipped, self._repeated = [], []
        jumps_s = np.diff(self.axis_s - utc_s)
        for step in np.flatnonzero(jumps_s) + 1:
            jump_s, local_s = jumps_s[step - 1], self.axis_s[step]
            if jump_s > 0:
                self._skipped.append({"bounds": _dates(np.array([local_s - jump_s, local_s]))})
            else:
                near = np.abs(utc_s - utc_s[step]) <= -jump_s
                self.axis_s[near] = local_s + (utc_s[near] - utc_s[step] - jump_s) // 2
                self._repeated += np.flatnonzero(near[:-1] & near[1:]).tolist()

    def figure(self, start: Moment | None = None, end: Moment | None = None) -> Figure:
        """Draw the chart from `start` to `end` (excluded), in as much detail as that period allows.

        A chart of the whole run in single steps opens on an average week, as the page does.
        """
        clock = self.clock
        first = 0 if start is None else max(int(np.floor(clock.position(start))), 0)
        stop = clock.steps if end is None else min(int(np.ceil(clock.position(end))), clock.steps)
        if first >= stop:
            raise InputError(
                f"there is no step from {start or 'the start'} to {end or 'the end'} (excluded); "
                f"the run lasts from {clock.label(0)} to {clock.label(clock.steps)}"
            )
        for level in self.levels:
            edges = level.between(first, stop)
            if len(edges) <= _FIGURE_POINTS:
                break
        x = _dates(self.axis_s[edges])
        data = [trace | {"x": x} for trace in self.traces(level, edges)]
        layout = self.layout()
        if level is self.levels[0] and start is None and end is None:
            first, stop = self.run.average_week()
        layout["xaxis"]["range"] = _dates(self.axis_s[[first, stop]])
        layout["xaxis"]["hoverformat"] = level.hoverformat
        if level is self.levels[0]:
            data += self.repeated_hours()
        else:
            layout["xaxis"]["title"]["text"] = f"{level.note}. Give start and end to see each step."
        return {"data": data, "layout": layout}

    def layout(self) -> dict[str, Any]:
        """Return the plotly layout, with one vertical axis and one heading for each panel."""
        top_px = total_px = sum(panel.height_px + _GAP_PX for panel in self.panels)
        layout: dict[str, Any] = {"annotations": [], "hovermode": "x unified"}
        for n, (panel, (_, unit)) in enumerate(zip(self.panels, self._scales, strict=True)):
            top_px -= _GAP_PX
            domain = [(top_px - panel.height_px) / total_px, top_px / total_px]
            reach: dict[str, Any] = {"range": [-3, 103]} if unit == "%" else {}
            reach |= {} if panel.curves[0].kind == "state" else {"rangemode": "tozero"}
            layout[f"yaxis{_suffix(n)}"] = style.axis(domain=domain, fixedrange=True, **reach)
            heading = {"text": _heading(panel, unit), "y": domain[1], "xanchor": "left"}
            layout["annotations"].append(heading | _HEADING)
            top_px -= panel.height_px
        title = f"Local time, {style.text(self.clock.timezone)}"
        xaxis = style.axis(title, type="date", rangebreaks=self._skipped, tickangle=0)
        xaxis["anchor"] = f"y{_suffix(n)}"  # the lowest panel
        height = total_px + (120 if self._stacked else 80)
        return dict(style.figure([], height, xaxis=xaxis, hoversubplots="axis", **layout)["layout"])

    def repeated_hours(self) -> list[Trace]:
        """Return a marker for each step of an hour that occurs twice, which gives its true time."""
        steps = self._repeated
        marks = style.trace("markers", "Clocks go back", style.INK, hovertemplate="%{text}")
        marks |= {"x": _dates(self.axis_s[steps]), "y": [0] * len(steps), "showlegend": False}
        marks["text"] = [f"this step starts at {self.clock.label(i)[11:]}" for i in steps]
        return [marks | {"cliponaxis": True}] if steps and self._stacked else []

    def traces(self, level: DetailLevel, edges: StepIndices) -> list[Trace]:
        """Return the traces at some edges of a level, because a long run needs too much memory."""
        found = []
        for n, (panel, scale) in enumerate(zip(self.panels, self._scales, strict=True)):
            draw = _steps if level is self.levels[0] else _means
            found += [trace | {"yaxis": f"y{_suffix(n)}"} for trace in draw(panel, edges, *scale)]
        return found


def _levels(run: RunSeries) -> list[DetailLevel]:
    clock, ranges = run.clock, "; bands and dotted lines show the lowest and highest step"

    def level(note: str, starts: StepIndices, length_s: int) -> DetailLevel:
        longest_s = min(_MAX_POINTS * length_s, _STEP_DAYS * DAY_S + HOUR_S)
        hoverformat = "%a %-d %b %Y" + (", %H:%M" if length_s < DAY_S else "")
        return DetailLevel(note, np.append(starts, clock.steps), longest_s, hoverformat)

    levels = [level(f"Every step of {clock.step}", np.arange(clock.steps), clock.step_s)]
    if clock.steps > _MAX_POINTS and clock.step_s < HOUR_S / 4:
        hours = np.union1d(0, np.flatnonzero(run.local.astype(int) % HOUR_S == 0))
        levels.append(level(f"The mean of each hour{ranges}", hours, HOUR_S))
    if clock.steps > _MAX_POINTS or len(clock.days) > _STEP_DAYS:
        levels.append(level(f"The mean of each day{ranges}", run.day_starts, DAY_S))
    return levels


def _steps(panel: Panel, edges: StepIndices, divisor: float, unit: str) -> Iterator[Trace]:
    """Yield the traces of a panel in which each interval is one time step."""
    for curve in panel.curves:
        if curve.kind == "state":  # The state before the first step is not recorded.
            values = np.where(edges > 0, curve.values[edges - 1], np.nan)
            yield _trace(curve, values / divisor, unit) | {"line": {"width": 1.5}}
        else:
            yield _trace(curve, curve.values.take(edges, mode="clip") / divisor, unit)


def _means(panel: Panel, edges: StepIndices, divisor: float, unit: str) -> Iterator[Trace]:
    """Yield the traces of a panel's means over longer intervals, and of the extremes in each."""
    span = slice(edges[0], edges[-1])

    def reduced(values: Array, how: np.ufunc) -> Array:
        values = how.reduceat(np.where(np.isfinite(values), values, np.nan), edges[:-1] - edges[0])
        values = values / np.diff(edges) if how is np.add else values
        return np.append(values, values[-1]) / divisor

    def outline(y: Array, **line: Any) -> Trace:
        return style.trace("lines", "", style.MUTED, y=y, line=_STEPS | line, hoverinfo="skip")

    for curve in panel.curves:
        values = curve.values[span]
        trace, highest = _trace(curve, reduced(values, np.add), unit), reduced(values, np.fmax)
        if curve.kind == "stack":
            trace["customdata"] = highest
            trace["hovertemplate"] += f", peak %{{customdata:{HOVER_NUMBER}}}"
        else:
            band = {"fill": "tonexty", "fillcolor": style.faded(curve.colour, 0.2)}
            yield outline(curve.sign * reduced(values, np.fmin), width=0)
            yield outline(curve.sign * highest, width=0) | band
        yield trace
    for sign in (1, -1):
        if stack := [c.values[span] for c in panel.curves if (c.kind, c.sign) == ("stack", sign)]:
            total = functools.reduce(np.add, stack)
            yield outline(sign * reduced(total, np.fmax), width=1, dash="dot")


def _suffix(panel: int) -> str:
    """Return the end of a panel's axis name. Plotly's axes are y, y2, y3 and so on."""
    return str(panel + 1) if panel else ""


def _trace(curve: TimeCurve, values: Array, unit: str) -> Trace:
    trace = style.trace("lines", curve.label, curve.colour, hovertemplate=style.hover("y", unit))
    trace["y"] = np.where(np.isfinite(values), curve.sign * values, np.nan)
    if curve.kind != "stack":
        return trace | {"line": _STEPS, "showlegend": False}
    trace |= {"fillcolor": curve.colour, "fillpattern": style.pattern(curve.colour, curve.missed)}
    return trace | {"line": _STEPS | {"width": 0}, "stackgroup": str(curve.sign)}


def _heading(panel: Panel, unit: str) -> str:
    """Return a panel's heading. It names the lines in their colours, in place of a legend."""
    heading = f"<b>{style.text(panel.heading)}</b>" + (f", {unit}" if unit else "")
    lines = [curve for curve in panel.curves if curve.kind != "stack"]
    if [curve.label for curve in lines] in ([], [panel.heading]):
        return heading
    names = (f'<span style="color:{c.colour}">{style.text(c.label)}</span>' for c in lines)
    return f"{heading}: {', '.join(names)}"


def _dates(axis_s: StepIndices) -> list[str]:
    """Return times as text. Plotly would read numbers in the time zone of the reader's computer."""
    return list(map(str, axis_s.astype("datetime64[s]")))


def dispatch(run: RunSeries, bus: str | None = None) -> TimeChart:
    """Draw the dispatch of one bus, or of all buses. The market is shown with the main bus."""
    if bus is None and len(run.carriers) > 1:
        titles = {name: topology.bus_title(run.summary, name) for name in run.carriers}
        panels = [Panel(f"Power on {titles[n]}", "kW", run.flows_on(n), 170) for n in titles]
    else:
        panels = [Panel("Power", "kW", run.flows_on(bus), 250)]
    market = run.market if bus in (None, MAIN) else {}
    if market:
        price = TimeCurve("Day-ahead price", market["day_ahead_eur_mwh"], style.INK)
        panels.append(Panel(price.label, "€/MWh", [price]))
    charge = [
        TimeCurve(name, found[1], run.colours[name], "state")
        for name in run.named("storage")
        if bus in (None, topology.bus_of(run.summary, name)) and (found := run.charge(name))
    ]
    reserve = [
        TimeCurve(label, market[name], colour, sign=sign)
        for name, (label, sign, colour) in _RESERVE.items()
        if name in market
    ]
    panels += [Panel("State of charge", "%", charge), Panel("Reserve capacity sold", "kW", reserve)]
    return TimeChart(run, panels, "there is no dispatch to draw: no power flows in this run")


def imports(run: RunSeries) -> TimeChart:
    """Draw the imported power against the contracted power."""
    if not run.named("tariff"):
        raise NoChart("there is no bill to draw; add a tariff to the plant")
    tariff, grid = (run.columns[run.named(role)[0]] for role in ("tariff", "grid"))
    curves = [TimeCurve("Import, nothing built", tariff["baseline_import_kw"], style.GREY)]
    curves.append(TimeCurve("Import", np.maximum(grid["power_kw"], 0.0), style.ACCENT))
    if "contracted_kw" in tariff:
        curves.append(TimeCurve("Contracted power", tariff["contracted_kw"], style.LOSS))
    return TimeChart(run, [Panel("Import", "kW", curves, 220)])


def states(run: RunSeries) -> TimeChart:
    """Draw every column that the dispatch does not show, including the states of plug-ins."""
    panels = []
    for owner, columns in run.columns.items():
        role = run.parts[owner]["role"] if owner in run.parts else "controller"
        shown = {"power_kw", "cash_eur", *_SHOWN_ELSEWHERE.get(role, ())}
        if role == "storage" and (found := run.charge(owner)):
            shown.add(found[0])
        unbuilt = role == "storage" and run.parts[owner]["size_kwh"] == 0
        for name, values in columns.items():
            per_step = role == "market" or name in _PER_STEP
            if name in shown or ((per_step or unbuilt) and not np.any(values)):
                continue
            metric = run.metrics[f"{owner}.{name.removeprefix('state.')}"]
            colour = run.colours.get(owner, style.ACCENT)
            is_mean = per_step or metric.unit == "kW"
            curve = TimeCurve(metric.label, values, colour, "line" if is_mean else "state")
            unit = "" if metric.unit == "%" else metric.unit
            panels.append(Panel(metric.label, unit, [curve], 80))
    return TimeChart(run, panels, "there are no states to draw beyond those in the dispatch chart")
