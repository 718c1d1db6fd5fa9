"""Draw the charts over time: the dispatch, and the other states that the run recorded."""

import numpy as np

from cosim.model.step import MAIN
from cosim.results import topology
from cosim.results.report import style
from cosim.results.report.run_series import RunSeries, TimeCurve
from cosim.results.report.timeline import Panel, TimeChart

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


def dispatch(run: RunSeries, bus: str | None = None) -> TimeChart:
    """Draw the dispatch of one bus, or of all buses. The market is shown with the main bus."""
    if bus is None and len(run.carriers) > 1:
        titles = {name: topology.bus_title(run.summary, name) for name in run.carriers}
        panels = [Panel(f"Power on {titles[n]}", "kW", run.flows_on(n), 170) for n in titles]
    else:
        panels = [Panel("Power", "kW", run.flows_on(MAIN if bus is None else bus), 250)]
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
