"""Draw the probability of surviving a grid outage, by its duration and by the time it starts."""

import calendar

import numpy as np

from cosim.base.clock import Array
from cosim.results.recording import timeseries_view
from cosim.results.report import style
from cosim.results.report.formatting import quantity
from cosim.results.report.run_series import HOURS, RunSeries
from cosim.results.report.style import Chart, Figure, NoChart
from cosim.results.survival import SURVIVED_COLUMN, is_survived

_MAX_DURATIONS = 200


def _survived_h(run: RunSeries) -> Array:
    columns = timeseries_view(run.recording)
    if "resilience" not in run.summary or SURVIVED_COLUMN not in columns:
        raise NoChart("no outages were tried; add [resilience] to the scenario")
    return np.asarray(columns[SURVIVED_COLUMN])


def by_duration(run: RunSeries) -> Figure:
    """Draw the survival probability against the duration, with a marker at each one asked for."""
    survived_h, step_h = _survived_h(run), run.clock.hours
    asked_h = np.array(run.summary["resilience"]["hours"])
    steps = np.linspace(1, asked_h.max() / step_h, _MAX_DURATIONS)
    all_h = np.unique(np.append(steps, asked_h / step_h).round()) * step_h
    xaxis = style.axis("Duration of the outage, h", rangemode="tozero")
    chart = Chart("%", all_h, xaxis, "Outages survived", height=300, limits=(0, 1.04))
    shares = [is_survived(survived_h, hours, step_h).mean() for hours in all_h]
    chart.add("lines", "", shares, style.ACCENT)
    asked = [is_survived(survived_h, hours, step_h).mean() for hours in asked_h]
    chart.add("markers", "", asked, style.ACCENT, x=asked_h, marker={"size": 9}, hoverinfo="skip")
    return chart.figure()


def by_start(run: RunSeries, duration_h: float | None = None) -> Figure:
    """Draw the survival probability by the month and the hour in which the outage starts."""
    survived_h, step_h = _survived_h(run), run.clock.hours
    longest_h = max(run.summary["resilience"]["hours"])
    duration_h = longest_h if duration_h is None else duration_h
    steps = duration_h / step_h
    if not 0 < duration_h <= longest_h or abs(steps - round(steps)) > 1e-6:
        raise NoChart(f"hours must be a multiple of the time step, and at most {longest_h:g}")
    survived = is_survived(survived_h, duration_h, step_h)
    months, rows = np.unique(run.clock.times[: len(survived)].month, return_inverse=True)
    names = [calendar.month_abbr[month] for month in months]
    cells = {"x": HOURS, "y": names, "z": 100 * run.hourly_means(survived, rows)}
    stops = [(0, style.ALERT), (0.5, "#f7e3b5"), (1, style.ACCENT)]
    title = f"Outages of {quantity(duration_h, 'h')} survived"
    trace = style.heat_map(title, "%", stops, zmin=0, zmax=100, **cells)
    xaxis = style.axis("Local time at which the outage starts", type="category", dtick=3)
    yaxis = style.axis(type="category", autorange="reversed", showgrid=False)
    return style.figure([trace], 150 + 20 * len(months), xaxis=xaxis, yaxis=yaxis)
