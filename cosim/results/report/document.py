"""Collect the contents of a report, and render them as a page or as a notebook cell."""

import contextlib
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs

from cosim.model.summary import SavedSummary
from cosim.results.report import formatting, opening
from cosim.results.report.chart_json import pack_charts
from cosim.results.report.diagram import Diagram
from cosim.results.report.style import Figure, NoChart
from cosim.results.report.tables import Card, TextTable
from cosim.results.report.timeline import TimeChart

Draw = Callable[..., Figure | TimeChart]


class Section(NamedTuple):
    """A section with one chart, or with several from which the reader chooses by label."""

    name: str
    title: str
    caption: str
    charts: Mapping[str, Figure | TimeChart]
    table: TextTable | None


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
    sections: list[Section] = attrs.Factory(list)
    appendix: list[TextTable] = attrs.Factory(list)
    strategies: Sequence[str] = ()  # the labels of the runs that are compared
    view: tuple[int, int] | None = None  # the time steps that the time charts show first

    def add(
        self,
        name: str,
        title: str,
        caption: str,
        draw: Draw,
        choices: Mapping[str, Any] | None = None,
        table: TextTable | None = None,
    ) -> None:
        """Add a section, unless none of its charts applies to the result.

        `draw` is called with each value of `choices`, whose keys label the buttons. By default it
        is called once, with the summary.
        """
        charts = {}
        for label, choice in ({"": self.summary} if choices is None else choices).items():
            with contextlib.suppress(NoChart):
                charts[label] = draw(choice)
        if len(charts) == 1 and (label := next(iter(charts))) in self.strategies:
            title += f" ({label})"  # A single chart has no button that names its strategy.
        if charts:
            self.sections.append(Section(name, title, caption, charts, table))

    def page(self, run: Mapping[str, Any] | None = None) -> str:
        """Return the whole report as one HTML file. `run` is as for `opening.scenario_tables`."""
        from plotly.offline import get_plotlyjs

        charts = [chart for section in self.sections for chart in section.charts.values()]
        tables = opening.scenario_tables(self.summary, run)
        data = pack_charts(charts, self.view)
        return self._render("page.html", data=data, plotly=get_plotlyjs(), assumptions=tables)

    def cell(self, tables_in: str) -> str:
        """Return the first page as HTML for a notebook. `tables_in` names the result's tables."""
        return self._render("notebook.html", tables_in=tables_in)

    def _render(self, template: str, **more: Any) -> str:
        shown = attrs.asdict(self, recurse=False)
        return render(template, span=opening.period_text(self.summary), **shown, **more)


def render(template: str, **values: Any) -> str:
    """Return a template, filled in with these values."""
    text: str = _templates().get_template(template).render(values)
    # A file name may contain bytes that are not valid characters.
    return text.encode("utf-8", "replace").decode()


@functools.cache
def _templates() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("cosim.results.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.tests["timeline"] = lambda chart: isinstance(chart, TimeChart)
    environment.filters["setting"] = formatting.setting
    return environment
