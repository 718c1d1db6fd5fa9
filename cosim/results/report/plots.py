"""The charts of the report, for use from Python."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from cosim.base.clock import Moment
from cosim.model.step import MAIN
from cosim.model.summary import ComparisonSummary, SizingSummary, SweepSummary
from cosim.results.recording import Recording
from cosim.results.report import bill, cash, comparison, energy, resilience, sizing, sweep, timeline
from cosim.results.report.document import diagram_figure
from cosim.results.report.run_series import RunSeries
from cosim.results.report.style import Figure


def _shown(figure: Figure, ax: Any = None) -> Any:
    """Return a plotly figure. If `ax` is given, draw on those matplotlib axes and return them."""
    if ax is not None:
        from cosim.results.report.matplotlib_charts import draw

        draw(figure, list(np.ravel(ax)))
        return ax
    from plotly import graph_objects

    return graph_objects.Figure(figure)


class _Plots:
    def __repr__(self) -> str:
        return f"<charts: {', '.join(f'{name}()' for name in dir(self) if name[0] != '_')}>"


class RunPlots(_Plots):
    """The charts of one run, which `Result.plot` gives.

    Each method returns a `plotly.graph_objects.Figure`. With `ax`, it draws on those matplotlib
    axes and returns them. If a chart does not apply to the result, the method raises an
    `InputError` that gives the reason.
    """

    def __init__(self, recording: Recording) -> None:
        self._run = RunSeries(recording)

    def diagram(self) -> Any:
        """Draw the buses, the components and the signals between them."""
        return _shown(diagram_figure(self._run.summary))

    def dispatch(
        self,
        start: Moment | None = None,
        end: Moment | None = None,
        bus: str | None = None,
        *,
        ax: Any = None,
    ) -> Any:
        """Draw the power flows, the day-ahead price and the state of charge over time.

        Args:
            start: The first local date or time. By default, the start of the run.
            end: The last local date or time, which is excluded. By default, the end of the run.
            bus: The bus to draw. By default, each bus gets a panel.
            ax: matplotlib axes for the first panel, or a list with axes for each panel.
        """
        return _shown(timeline.dispatch(self._run, bus).figure(start, end), ax)

    def states(
        self, start: Moment | None = None, end: Moment | None = None, *, ax: Any = None
    ) -> Any:
        """Draw every column of the time series that the dispatch chart does not show.

        Args:
            start: The first local date or time. By default, the start of the run.
            end: The last local date or time, which is excluded. By default, the end of the run.
            ax: matplotlib axes for the first panel, or a list with axes for each panel.
        """
        return _shown(timeline.states(self._run).figure(start, end), ax)

    def heat_map(self, component: str | None = None, *, ax: Any = None) -> Any:
        """Draw a component's power, or the market's price, by hour and day.

        Args:
            component: The name of the component. By default, the grid connection.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(energy.heat_map(self._run, component), ax)

    def monthly(self, bus: str = MAIN, *, ax: Any = None) -> Any:
        """Draw the energy on a bus by month, or by day in a run of up to two months.

        Args:
            bus: The name of the bus.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(energy.monthly(self._run, bus), ax)

    def energy_flow(self, bus: str = MAIN) -> Any:
        """Draw a Sankey diagram of the sources and uses of the energy on a bus.

        Args:
            bus: The name of the bus.
        """
        return _shown(energy.flow_diagram(self._run, bus))

    def losses(self, component: str | None = None) -> Any:
        """Draw a generator's losses, from its resource to its meter.

        Args:
            component: The name of the generator. By default, the first one that reports losses.
        """
        return _shown(energy.losses(self._run, component))

    def duration(self, *, ax: Any = None) -> Any:
        """Draw the duration curve of the power at the grid connection.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(energy.duration(self._run), ax)

    def cash(self, *, ax: Any = None) -> Any:
        """Draw the income and the expenses by source.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(cash.by_source(self._run), ax)

    def monthly_cash(self, *, ax: Any = None) -> Any:
        """Draw the net cash by source and month, or by day in a run of up to two months.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(cash.by_month(self._run), ax)

    def bill(self) -> Any:
        """Draw each month's bill by line, beside the bill of the same loads with nothing built."""
        return _shown(bill.by_month(self._run))

    def imports(
        self, start: Moment | None = None, end: Moment | None = None, *, ax: Any = None
    ) -> Any:
        """Draw the imported power against the tariff's contracted power.

        Args:
            start: The first local date or time. By default, the start of the run.
            end: The last local date or time, which is excluded. By default, the end of the run.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(timeline.imports(self._run).figure(start, end), ax)

    def survival(self, *, ax: Any = None) -> Any:
        """Draw the probability of surviving a grid outage against its duration.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(resilience.by_duration(self._run), ax)

    def survival_map(self, hours: float | None = None, *, ax: Any = None) -> Any:
        """Draw the probability of surviving a grid outage by the month and hour of its start.

        Args:
            hours: The duration of the outage, in hours. By default, the longest in `[resilience]`.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(resilience.by_start(self._run, hours), ax)

    def cash_flow(self, *, ax: Any = None) -> Any:
        """Draw the yearly cash flow over the project's life.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(cash.cash_flow(self._run), ax)

    def capacity(self, *, ax: Any = None) -> Any:
        """Draw each storage's state of health and each generator's relative output, by year.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(cash.capacity(self._run), ax)

    def income(self, *, ax: Any = None) -> Any:
        """Draw each year's income by source.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(cash.income(self._run), ax)

    def debt(self) -> Any:
        """Draw each year's interest, principal, CFADS and DSCR.

        CFADS is the cash flow available for debt service. The debt service coverage ratio (DSCR) is
        CFADS divided by interest and principal.
        """
        return _shown(cash.debt(self._run))


class ComparisonPlots(_Plots):
    """The charts of a comparison. The result of each strategy has the charts of a run.

    Each method returns a plotly figure, or raises `InputError` if the chart does not apply.
    """

    def __init__(self, summary: ComparisonSummary, recordings: Mapping[str, Recording]) -> None:
        self._summary, self._recordings = summary, recordings

    def gain(self, *, ax: Any = None) -> Any:
        """Draw each strategy's gain over idle storage, beside the gain with perfect foresight.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(comparison.gain(self._summary), ax)

    def cash(self, *, ax: Any = None) -> Any:
        """Draw each strategy's cash by source.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(comparison.cash_by_source(self._summary), ax)

    def lead(self, *, ax: Any = None) -> Any:
        """Draw each strategy's cumulative cash, minus that of the strategy that earns least.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(comparison.lead(self._summary, self._recordings), ax)


class SizingPlots(_Plots):
    """The charts of a sizing study. The result of the best design has the charts of a run.

    Each method returns a plotly figure, or raises `InputError` if the chart does not apply.
    """

    def __init__(self, summary: SizingSummary, designs: pd.DataFrame) -> None:
        self._summary, self._designs = summary, designs

    def objective(self, variable: str | None = None, *, ax: Any = None) -> Any:
        """Draw the objective of every design against one variable.

        Args:
            variable: The name of the variable. By default, the first one.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(sizing.objective(self._summary, self._designs, variable), ax)

    def map(self, x: str | None = None, y: str | None = None, *, ax: Any = None) -> Any:
        """Draw the best objective over two variables.

        Args:
            x: The variable on the horizontal axis. By default, the first one.
            y: The variable on the vertical axis. By default, the next one.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(sizing.design_map(self._summary, self._designs, x, y), ax)

    def convergence(self, *, ax: Any = None) -> Any:
        """Draw the best objective after each round of the search.

        Args:
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(sizing.convergence(self._summary), ax)


class SweepPlots(_Plots):
    """The charts of a sweep.

    Each method returns a plotly figure, or raises `InputError` if the chart does not apply.
    """

    def __init__(self, summary: SweepSummary, runs: pd.DataFrame) -> None:
        self._summary, self._runs = summary, runs

    def tornado(self, figure: str | None = None, *, ax: Any = None) -> Any:
        """Draw how far each parameter moves a metric, in a one-at-a-time sweep.

        Args:
            figure: The name of the metric. By default, the sweep's first.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(sweep.tornado(self._summary, figure), ax)

    def distribution(self, figure: str | None = None, *, ax: Any = None) -> Any:
        """Draw the histogram of a metric, with its median and its 10th and 90th percentiles.

        Args:
            figure: The name of the metric. By default, the sweep's first.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(sweep.distribution(self._summary, self._runs, figure), ax)

    def curves(self, figure: str | None = None, key: str | None = None, *, ax: Any = None) -> Any:
        """Draw a metric against one parameter.

        Args:
            figure: The name of the metric. By default, the sweep's first.
            key: The name of the parameter. By default, the one with the most values.
            ax: matplotlib axes to draw on, in place of returning a plotly figure.
        """
        return _shown(sweep.curves(self._summary, self._runs, figure, key), ax)
