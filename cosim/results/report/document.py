"""Collect the contents of a report, and render them as a page or as a notebook cell.

The page holds its charts as JSON for its script, within a limit on the size of the file.
"""

import base64
import contextlib
import json
import math
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import jinja2
import numpy as np
from numpy.typing import NDArray

from cosim.model.summary import RunSummary, SavedSummary
from cosim.results.report import formatting, opening, style
from cosim.results.report.diagram import Diagram
from cosim.results.report.style import Figure, NoChart
from cosim.results.report.tables import Card, TextTable
from cosim.results.report.timeline import TimeChart

Draw = Callable[..., Figure | TimeChart]
Choices = Mapping[str, Any] | None  # what a section can draw, by the label of its button
BUDGET_BYTES = 9_000_000  # With plotly.js and the text, a page then stays under 15 MB.
_MAX_STEP_VALUES = 20_000_000  # the most values of single steps, however well they compress
_MAX_UNCOMPRESSED_VALUES = 5000  # A shorter array is written out exactly.
_LONG_STEPS = 100_000  # A longer series keeps four digits of its peak, and not six.

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("cosim.results.report"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters["setting"] = formatting.setting


class Section(NamedTuple):
    """A section with one chart, or with several from which the reader chooses by label."""

    name: str
    title: str
    caption: str
    charts: Mapping[str, Figure | TimeChart]


@attrs.define
class Report:
    """The contents of a report.

    The first page consists of `lead`, `statements`, `opening_tables`, `cards`, `diagram` and
    `tables`. A notebook and the terminal show only that page.
    """

    kind: str
    summary: SavedSummary
    lead: str = ""
    statements: dict[str, str] = attrs.Factory(dict)  # by heading, such as "Proposed"
    opening_tables: list[TextTable] = attrs.Factory(list)  # shown before the cards
    cards: dict[str, Sequence[Card]] = attrs.Factory(dict)  # by heading
    tables: list[TextTable] = attrs.Factory(list)
    diagram: Diagram | None = None
    diagram_title: str = ""
    contents: list[Section | TextTable] = attrs.Factory(list)  # A table is folded away at first.
    view: tuple[int, int] | None = None  # the time steps that the time charts show first

    def add(self, name: str, title: str, caption: str, draw: Draw, choices: Choices = None) -> None:
        """Add a section, unless none of its charts applies to the result.

        `draw` is called with each value of `choices`, or by default once with the summary.
        """
        charts = {}
        for label, choice in ({"": self.summary} if choices is None else choices).items():
            with contextlib.suppress(NoChart):
                charts[label] = draw(choice)
        if len(charts) == 1 and "" not in charts:
            title += f" ({next(iter(charts))})"  # A single chart has no button that names it.
        if charts:
            self.contents.append(Section(name, title, caption, charts))

    def page(self, run: Mapping[str, Any] | None = None) -> str:
        """Return the whole report as one HTML file. `run` is as for `opening.scenario_tables`."""
        from plotly.offline import get_plotlyjs

        sections = [item for item in self.contents if isinstance(item, Section)]
        data = pack_charts([c for section in sections for c in section.charts.values()], self.view)
        tables = opening.scenario_tables(self.summary, run)
        html = self._filled("page.html", sections=sections, data=data, assumptions=tables)
        # Rendering would copy these five megabytes several times.
        return html.replace("<script></script>", f"<script>{get_plotlyjs()}</script>")

    def cell(self, tables_in: str) -> str:
        """Return the first page as HTML for a notebook. `tables_in` names the result's tables."""
        return self._filled("notebook.html", tables_in=tables_in)

    def _filled(self, template: str, **more: Any) -> str:
        shown = attrs.asdict(self, recurse=False)
        return _render(template, span=opening.period_text(self.summary), **shown, **more)


def diagram_figure(summary: RunSummary) -> Figure:
    """Return a figure that holds the page's diagram of the plant as an image."""
    diagram = Diagram(summary)
    encoded = base64.b64encode(_render("diagram.svg", diagram=diagram).encode()).decode()
    source = f"data:image/svg+xml;base64,{encoded}"
    image = {"source": source, "x": 0, "y": 1, "sizex": 1, "sizey": 1}
    axes = {name: {"visible": False, "fixedrange": True} for name in ("xaxis", "yaxis")}
    return style.figure([], diagram.height + 20, images=[image], **axes)


def _render(template: str, **values: Any) -> str:
    """Return a template, filled in with these values."""
    text = _TEMPLATES.get_template(template).render(values)
    # A file name may contain bytes that are not valid characters.
    return text.encode("utf-8", "replace").decode()


def pack_charts(charts: Sequence[Figure | TimeChart], view: Sequence[int] | None) -> str:
    """Return all charts as JSON. `view` holds the first and the stop step that are shown first."""
    timelines = [chart for chart in charts if isinstance(chart, TimeChart)]
    curves = sum(len(panel.curves) for timeline in timelines for panel in timeline.panels)
    held = min(timelines[0].clock.steps, _MAX_STEP_VALUES // curves) if timelines else 0
    while True:
        encoder = _ChartEncoder(held)
        text = json.dumps(charts, default=encoder.json_value)
        size = sum(map(len, encoder.arrays))
        if size <= BUDGET_BYTES or held <= 1:
            break
        held = int(held * BUDGET_BYTES / size * 0.9) or 1
    whole = {"charts": json.loads(text), "arrays": list(encoder.arrays)}
    if timelines and view:
        whole["span"] = timelines[0].axis_s[[0, -1]].tolist()
        whole["view"] = timelines[0].axis_s[list(view)].tolist()
    # Without "<", no name can end the script element or open a comment in it.
    return json.dumps(whole, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")


class _ChartEncoder:
    """A converter of arrays and time charts. Single time steps are kept up to the step `held`."""

    def __init__(self, held: int) -> None:
        self.held = held
        self.arrays: dict[str, int] = {}  # Each is stored once, as text that `report.js` decodes.

    def json_value(self, value: Any) -> Any:
        """Return a time chart or a numpy value in a form that JSON can hold."""
        if isinstance(value, TimeChart):
            return self._timeline(value)
        if value.size > _MAX_UNCOMPRESSED_VALUES:
            return self._compress(value)
        return np.where(np.isfinite(value), value, np.array(None)).tolist()

    def _timeline(self, chart: TimeChart) -> dict[str, Any]:
        """Pack each level of detail of a time chart. The coarsest always covers the whole run."""
        levels = []
        for level in chart.levels:
            edges = level.edges if level is chart.levels[-1] else level.between(0, self.held)
            traces = chart.traces(level, edges)
            for trace in traces:
                trace |= {k: self._compress(trace[k]) for k in ("y", "customdata") if k in trace}
            lengths = self._compress(np.diff(chart.axis_s[edges]))
            levels.append(level._asdict() | {"edges": None, "lengths": lengths, "traces": traces})
        whole = {"layout": chart.layout(), "levels": levels, "marks": chart.repeated_hours()}
        if self.held < chart.clock.steps and len(levels) > 1:
            whole["cut"] = chart.clock.label(self.held)[:10]
        return whole

    def _compress(self, values: NDArray[Any]) -> dict[str, int]:
        """Store an array, and return the reference that stands for it in the JSON.

        The values are rounded to multiples of a power of ten. Their bytes are then grouped by
        position, which compresses far better.
        """
        exponent = 0
        if values.dtype.kind == "f":
            digits = 4 if values.size > _LONG_STEPS else 6
            exponent = max(math.floor(math.log10(formatting.peak(values) or 1.0)) + 1 - digits, -30)
        whole = (np.rint(values / 10.0**exponent) + 0.0).astype("<f4").ravel()
        planes = whole.view(np.uint8).reshape(-1, 4).T.tobytes()
        text = base64.b64encode(zlib.compress(planes, 1)).decode()
        index = self.arrays.setdefault(text, len(self.arrays))
        return {"packed": index, "exponent": exponent, "rows": len(values) * (values.ndim - 1)}
