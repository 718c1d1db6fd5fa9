"""Draw the energy of a run: by hour and by month, its flows, its duration curve and its losses."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from cosim.model.metrics import capitalised
from cosim.model.step import MAIN
from cosim.results.report import formatting, style
from cosim.results.report.formatting import quantity
from cosim.results.report.run_series import HOURS, RunSeries
from cosim.results.report.style import Chart, Figure, NoChart

_CURVE_POINTS = 1500
_MIN_SHOWN_LOSS_SHARE = 1e-6
_NO_ENERGY = "there is no energy to draw: no power flows in this run"
# The sign and the meaning of each role's heat map, in the order in which the page offers them.
_HEAT_MAPS = {
    "grid": (-1, "export (+) and import (−)"),
    "storage": (1, "discharge (+) and charge (−)"),
    "generator": (1, "output"),
    "load": (-1, "consumption"),
    "converter": (-1, "input"),
    "exchange": (1, "bought (+) and sold (−)"),
    "market": (1, "day-ahead price"),
}


def heat_map_names(run: RunSeries) -> list[str]:
    """Return the components that have a power or a varying price. The grid connection is first."""
    active = {flow.owner for flow in run.flows if not flow.missed}
    active |= {name for name in run.named("market") if np.ptp(run.market["day_ahead_eur_mwh"])}
    return [name for role in _HEAT_MAPS for name in run.named(role) if name in active]


def heat_map(run: RunSeries, name: str | None = None) -> Figure:
    """Draw a component's mean power, or the market's price, by hour and day."""
    offered = heat_map_names(run)
    if len(run.clock.days) < 3 or not offered:
        raise NoChart("a heat map needs a run of three days or more in which power flows")
    name = style.chosen("heat map of", name, offered)
    role, dates = run.parts[name]["role"], run.local.astype("datetime64[D]")
    column, unit = ("day_ahead_eur_mwh", "€/MWh") if role == "market" else ("power_kw", "kW")
    sign, meaning = _HEAT_MAPS[role]
    means = run.hourly_means(sign * run.columns[name][column], (dates - dates[0]).astype(int))
    divisor, unit = formatting.scale(unit, means)
    low, high = min(np.nanmin(means), 0.0) / divisor, max(np.nanmax(means), 0.0) / divisor
    below = style.LOSS if role in ("grid", "market") else style.series_colour(3)
    above = style.ACCENT if role == "grid" else run.colours[name]
    stops = [(0.0, below), (-low / (high - low), "#f7f7f5")] if low < 0 else [(0.0, "#f7f7f5")]
    stops += [(1.0, above)] if high > 0 or low == 0 else []
    days = [f"{day} 12:00" for day in dates[0] + np.arange(len(means))]
    cells = {"x": days, "y": HOURS, "z": means.T / divisor, "zmin": low, "zmax": high}
    trace = style.heat_map(f"{name}: {meaning}", unit, stops, **cells)
    xaxis = style.axis(type="date", showgrid=False, tickangle=0, hoverformat="%a %-d %b %Y")
    yaxis = style.axis(type="category", dtick=3, autorange="reversed", showgrid=False)
    return style.figure([trace], 360, xaxis=xaxis, yaxis=yaxis)


def monthly(run: RunSeries, bus: str = MAIN) -> Figure:
    """Draw the energy of each flow on a bus by month, or by day in a short run."""
    flows, (chart, starts) = run.flows_on(bus), run.period_chart("kWh")
    for flow in flows:
        kwh = flow.sign * run.energy_kwh(flow, starts)
        marker = {"pattern": style.pattern(flow.colour, flow.missed)}
        chart.add("bar", flow.label, kwh, flow.colour, marker=marker)
    return chart.figure(_NO_ENERGY)


def flow_diagram(run: RunSeries, bus: str = MAIN) -> Figure:
    """Draw a Sankey diagram of a bus, with the sources on the left and the uses on the right.

    A generator's band includes its curtailed energy, and a load's band its unserved energy. Each of
    these appears again on the other side, so that both sides are equal.
    """
    # The label, the energy and the colour of each band. A key begins with 1 on the left side.
    bands: dict[tuple[int, str, bool], tuple[str, float, str]] = {}
    for flow in run.flows_on(bus):
        kwh, own = float(flow.values.sum()) * run.clock.hours, (flow.sign, flow.owner, False)
        if flow.missed:
            label = f"{flow.owner} {'available' if flow.sign > 0 else 'demand'}"
            flowed_kwh = bands[own][1] if own in bands else 0.0
            bands[own] = label, flowed_kwh + kwh, run.colours[flow.owner]
            bands[-flow.sign, flow.owner, True] = flow.label, kwh, style.tint(flow.colour, 0.5)
        else:
            bands[own] = flow.label, kwh, flow.colour
    if not bands:
        raise NoChart(_NO_ENERGY)
    labels, energies_kwh, colours = zip(*bands.values(), strict=True)
    sides, hub = [key[0] for key in bands], len(bands)
    divisor, unit = formatting.scale("kWh", energies_kwh)
    texts = [f"{style.text(name, 22)}<br>{quantity(kwh, 'kWh')}" for name, kwh, _ in bands.values()]
    nodes = {"label": [*texts, ""], "color": [*colours, style.INK], "hoverinfo": "skip"}
    trace = {
        "type": "sankey",
        "arrangement": "fixed",
        "valueformat": style.HOVER_NUMBER,
        "valuesuffix": f" {unit}",
        "textfont": {"color": style.INK, "size": 12, "shadow": "none"},
        "node": {**nodes, "line": {"width": 0}, "pad": 34, "thickness": 12},
        "link": {
            "source": [n if side > 0 else hub for n, side in enumerate(sides)],
            "target": [hub if side > 0 else n for n, side in enumerate(sides)],
            "value": np.divide(energies_kwh, divisor),
            "color": [style.faded(colour, 0.35) for colour in colours],
            "label": [style.text(label) for label in labels],
            "hovertemplate": "%{label}",
        },
    }
    margin = {"l": 4, "r": 4, "t": 20, "b": 20}
    return style.figure([trace], 140 + 55 * max(Counter(sides).values()), margin=margin)


def duration(run: RunSeries) -> Figure:
    """Draw the duration curve of the power at the grid connection."""
    grids = [flow.owner for flow in run.flows if flow.owner in run.named("grid")]
    if not grids:
        raise NoChart("there is no duration curve: the plant exchanges no power with a grid")
    export_kw = np.sort(-run.columns[grids[0]]["power_kw"])[::-1]
    export_kw[np.abs(export_kw) <= run.noise_kw] = 0.0
    steps, hours = len(export_kw), run.clock.hours
    # The sample of the sorted values keeps both peaks and the points where the sign changes.
    turns = [np.count_nonzero(export_kw > 0), np.count_nonzero(export_kw >= 0)]
    picks = np.linspace(0, steps - 1, min(steps, _CURVE_POINTS)).round().astype(int)
    picks = np.union1d(picks, [*turns, steps])
    chart = Chart("kW", picks * hours, style.axis("Hours, from most export to most import"))
    sides = {"Export": (np.maximum, style.ACCENT), "Import": (np.minimum, style.LOSS)}
    for label, (side, colour) in sides.items():
        power_kw = side(export_kw, 0.0)
        if count := np.count_nonzero(power_kw):
            peak = quantity(formatting.peak(power_kw), "kW")
            name = f"{label}: {quantity(count * hours, 'h')}, up to {peak}"
            area = {"fill": "tozeroy", "fillcolor": style.tint(colour, 0.35)}
            line = {"shape": "hv", "width": 0}
            chart.add("lines", name, power_kw.take(picks, mode="clip"), colour, line=line, **area)
    return chart.figure()


def generators_with_losses(run: RunSeries) -> list[str]:
    """Return the generators whose summary has `losses_kwh`, a table of kWh by cause."""

    def stated(losses: object) -> bool:
        return isinstance(losses, Mapping) and all(type(v) in (int, float) for v in losses.values())

    return [name for name in run.named("generator") if stated(run.parts[name].get("losses_kwh"))]


def losses(run: RunSeries, name: str | None = None) -> Figure:
    """Draw a generator's losses from its resource to its meter. By default it is the first one."""
    if not (offered := generators_with_losses(run)):
        raise NoChart("there is no loss diagram: no generator states its losses_kwh")
    name = style.chosen("loss diagram of", name, offered)
    part = run.parts[name]
    causes = [*part["losses_kwh"].items(), ("outages", part.get("outage_kwh", 0.0))]
    # The resource is computed from the available energy, so that the bars always add up.
    left_kwh = part["available_kwh"] + sum(kwh for _, kwh in causes)
    least_kwh = _MIN_SHOWN_LOSS_SHARE * abs(left_kwh)
    steps = [(str(part.get("resource") or "resource"), None), *causes]  # None stands for a total.
    if part["curtailed_kwh"] > least_kwh:
        steps += [("available", None), ("curtailed", part["curtailed_kwh"])]
    bars = []
    for label, lost_kwh in [*steps, ("at its meter", None)]:
        if lost_kwh is None:
            bars.append((label, 0.0, left_kwh, run.colours[name], quantity(left_kwh, "kWh")))
        elif abs(lost_kwh) > least_kwh:
            colour, text = style.LOSS if lost_kwh > 0 else style.GAIN, _change(left_kwh, -lost_kwh)
            bars.append((label, left_kwh - max(lost_kwh, 0.0), abs(lost_kwh), colour, text))
        left_kwh -= lost_kwh or 0.0
    labels, bases_kwh, lengths_kwh, colours, texts = zip(*bars, strict=True)
    if (largest_kwh := np.add(bases_kwh, lengths_kwh).max()) <= 0:
        raise NoChart(f"there is no loss diagram of '{name}': it had no energy in this run")
    chart = Chart.of_rows("kWh", list(map(capitalised, labels)), limits=(0, 1.25 * largest_kwh))
    energies = [f"{style.text(label)}: {quantity(kwh, 'kWh')}" for label, _, kwh, _, _ in bars]
    shown = {"text": texts, "textposition": "outside", "hovertext": energies, "hoverinfo": "text"}
    chart.add("bar", "", lengths_kwh, colours, base=np.array(bases_kwh), **shown)
    return chart.figure()


def _change(before_kwh: float, change_kwh: float) -> str:
    """Return a loss or gain as a percentage of the energy before it."""
    if before_kwh <= 0:
        return quantity(change_kwh, "kWh")
    percent = 100 * change_kwh / before_kwh
    return f"{percent:+.{1 if abs(percent) >= 0.1 else 2}f}\N{NO-BREAK SPACE}%".replace("-", "−")
