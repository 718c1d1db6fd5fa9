"""Draw the cash of the simulation period, and the project's years: cash flow, ageing and debt."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.model.metrics import Metric, MetricTable, mid_sentence
from cosim.money.account import MARKET_CASH
from cosim.results.report import formatting, style
from cosim.results.report.run_series import RunSeries
from cosim.results.report.style import Chart, Figure, NoChart
from cosim.results.report.tables import TextTable, format_block, from_columns, metric_row
from cosim.results.topology import PORT_METRICS

_NO_CASH = "there is no cash to draw: the plant earns and pays nothing"
_INCOME_COLOURS = (style.GAIN, "#7cc4a9", "#35a7c2", "#9aa832", "#17694f", style.ACCENT)
_COST_COLOURS = ("#3e4c59", "#e08a1e", "#8c6d46", "#7b8794", "#8a5fbf", "#c2569b", "#d9b36c")
# A metric, and its value in each of the years 1 to N.
YearlyColumn = tuple[Metric, Array]


def source_colour(source: str, sources: Iterable[str]) -> str:
    """Return the colour of a source of cash, which is the same in every chart."""
    return style.series_colour(list(dict.fromkeys([*MARKET_CASH, *sources])).index(source))


def net_bars(rows: list[str], nets_eur: list[float], bars: list[tuple[str, Any, str]]) -> Figure:
    """Draw horizontal stacked bars, with a marker at the net cash of each row.

    Args:
        rows: The label of each row.
        nets_eur: The net cash of each row.
        bars: For each segment of the bars: its label, its EUR in each row, and its colour.
    """
    if not any(np.any(eur) for _, eur, _ in bars):
        raise NoChart(_NO_CASH)
    chart = Chart.of_rows("€", rows, nets_eur)
    for label, eur, colour in bars:
        if np.any(eur):
            chart.add("bar", label, eur, style.tint(colour, 0.25))
    diamond = {"symbol": "diamond", "size": 10}
    chart.add("markers", "Net", nets_eur, style.INK, marker=diamond)
    return chart.figure()


def by_source(run: RunSeries) -> Figure:
    """Draw the income, the expenses and the net cash of each source, from the ledger."""
    sides_eur = {source: eur.sum(axis=1) for source, eur in run.daily_cash_eur.items()}
    if len(sides_eur) > 1:
        sides_eur["total"] = np.sum(list(sides_eur.values()), axis=0)
    income_eur, expenses_eur = np.reshape(list(sides_eur.values()), (-1, 2)).T
    rows = [run.metrics.find("cash", source).label for source in sides_eur]
    bars = [("Income", income_eur, style.GAIN), ("Expenses", expenses_eur, style.LOSS)]
    return net_bars(rows, [run.summary["cash_eur"][source] for source in sides_eur], bars)


def by_month(run: RunSeries) -> Figure:
    """Draw the net cash of each source by month, or by day in a short run."""
    chart, starts = run.period_chart("€")
    for source, eur in run.cash_eur(starts).items():
        colour = source_colour(source, run.summary["cash_eur"])
        chart.add("bar", run.metrics.find("cash", source).label, eur, colour)
    return chart.figure(_NO_CASH)


def _metric(column: str) -> Metric:
    return MetricTable().find("cash_flow", column)


def _cash_flow(run: RunSeries) -> dict[str, Array]:
    """Return the columns of the cash flow, for the years 0 to N."""
    if "economics" not in run.summary:
        raise NoChart("there are no project years to draw; add [economics] to the scenario")
    rows = run.summary["economics"]["cash_flow"]
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]}


def _items(flow: dict[str, Array]) -> list[str]:
    """Return the cash flow's columns of income and cost, apart from those that are always zero."""
    names = list(flow)
    return [name for name in names[1 : names.index("net_eur")] if flow[name].any()]


def _year_chart(run: RunSeries, unit: str, first_year: int = 1, **options: Any) -> Chart:
    years = _cash_flow(run)["year"][first_year:]
    return Chart(unit, years, style.counting_axis("Year", len(years)), **options)


def _simulated_components(run: RunSeries) -> Mapping[str, Mapping[str, Any]]:
    """Return each component's yearly metrics, or none if the years were not simulated."""
    summary = run.summary
    return summary["life"]["components"] if summary["economics"].get("life") == "simulated" else {}


def _capacity_shares(run: RunSeries) -> dict[str, Array]:
    """Return each ageing generator's output and each storage's state of health, by year."""
    return {
        name: np.array(yearly[metric])
        for name, yearly in _simulated_components(run).items()
        for metric in ("output_share", "final_health", "mean_health")  # The last one found is kept.
        if metric in yearly
    }


def _income_eur(run: RunSeries) -> dict[str, Array]:
    """Return the income of years 1 to N by the label of its source."""
    flow, products = _cash_flow(run), run.summary["economics"].get("sales_by_product_eur", {})
    sources = {"Energy sales": flow["sales_eur"][1:] - np.sum([*products.values()], axis=0)}
    sources |= {run.metrics.find("cash", n).label: np.array(eur) for n, eur in products.items()}
    others = ("contracts_eur", "savings_eur", "other_income_eur")
    sources |= {_metric(name).label: flow[name][1:] for name in others if name in flow}
    return {n: eur for n, eur in sources.items() if np.abs(eur).max() >= formatting.HALF_A_CENT}


def cash_flow(run: RunSeries) -> Figure:
    """Draw the yearly cash flow, with its cumulative sums."""
    flow, chart = _cash_flow(run), _year_chart(run, "€", first_year=0, height=420)
    if not _items(flow):
        raise NoChart("there is no cash flow to draw: the plant costs and earns nothing")
    incomes, costs = itertools.cycle(_INCOME_COLOURS), itertools.cycle(_COST_COLOURS)
    for name in _items(flow):
        colour = next(incomes if flow[name].sum() > 0 else costs)
        chart.add("bar", _metric(name).label, flow[name], colour)
    for name, dash in (("cumulative_eur", "dot"), ("cumulative_discounted_eur", "solid")):
        chart.add("lines", _metric(name).label, flow[name], style.INK, line={"dash": dash})
    return chart.figure()


def capacity(run: RunSeries) -> Figure:
    """Draw each storage's state of health and each generator's relative output, by year."""
    chart = _year_chart(run, "%", label="Capacity against new")
    for name, shares in _capacity_shares(run).items():
        chart.add("lines+markers", name, shares, run.colours[name])
    return chart.figure("there is no capacity to draw: no year was simulated with ageing")


def income(run: RunSeries) -> Figure:
    """Draw each year's income by source."""
    chart = _year_chart(run, "€")
    for number, (label, eur) in enumerate(_income_eur(run).items()):
        chart.add("bar", label, eur, style.series_colour(number))
    return chart.figure("there is no income to draw")


def debt(run: RunSeries) -> Figure:
    """Draw each year's loan payments, the cash available for them (CFADS), and the ratio (DSCR)."""
    if "economics" not in run.summary or not run.summary["economics"].get("debt_eur"):
        raise NoChart("there is no debt to draw; add [economics.debt] to the scenario")
    flow, chart = _cash_flow(run), _year_chart(run, "€")
    for name, colour in (("interest_eur", style.series_colour(1)), ("principal_eur", style.ACCENT)):
        chart.add("bar", _metric(name).label, -flow[name][1:], colour)
    chart.add("lines", _metric("service_cash_eur").label, flow["service_cash_eur"][1:], style.GAIN)
    dscr_axis = style.axis("DSCR", overlaying="y", side="right", rangemode="tozero", showgrid=False)
    dscr_axis["tickmode"] = "auto"  # Plotly would put the ticks at the other axis's grid lines.
    figure = chart.figure(yaxis2=dscr_axis)
    dots = {"x": chart.places, "y": flow["dscr"][1:], "hovertemplate": style.hover("y", "")}
    dscr = style.trace("markers", "DSCR (right axis)", style.INK, yaxis="y2", **dots)
    figure["data"].append(dscr)
    return figure


def life_columns(run: RunSeries) -> list[YearlyColumn]:
    """Return each simulated year's state of health, energy flows and outage survival."""
    found = [(Metric(f"{n}: capacity", "%"), v) for n, v in _capacity_shares(run).items()]
    for owner, yearly in _simulated_components(run).items():
        names = [name for name in PORT_METRICS if any(yearly.get(name, ()))]
        found += [(run.metrics[f"{owner}.{name}"], np.array(yearly[name])) for name in names]
    survival = run.summary["life"].get("resilience", {}) if found else {}
    return found + [(run.metrics[name], np.array(shares)) for name, shares in survival.items()]


def income_columns(run: RunSeries) -> list[YearlyColumn]:
    """Return each year's income by source."""
    incomes = _income_eur(run).items()
    return [(Metric(f"Income: {mid_sentence(label)}", "EUR"), eur) for label, eur in incomes]


def loan_columns(run: RunSeries) -> list[YearlyColumn]:
    """Return each year's debt service. In the cash flow, these columns follow the project's."""
    flow = _cash_flow(run)
    names = list(flow)[list(flow).index("cumulative_discounted_eur") + 1 :]
    # The loan is drawn, and its costs are paid, in year 0.
    return [(_metric(name), flow[name][1:]) for name in names if not name.startswith("loan_")]


def year_table(title: str, columns: list[YearlyColumn]) -> TextTable:
    """Return a table with a row for each of the years 1 to N."""
    years = range(1, len(columns[0][1]) + 1) if columns else ()
    texts = [metric_row(metric, values.tolist()) for metric, values in columns]
    return from_columns(title, [["Year", *map(str, years)], *texts])


def cash_flow_table(run: RunSeries) -> TextTable:
    """Return the yearly cash flow as a table, with all amounts in one unit."""
    flow = _cash_flow(run)
    names = [*_items(flow), "net_eur", "cumulative_discounted_eur"]
    unit, amounts = format_block(np.transpose([flow[name] for name in names]).tolist(), "€")
    headers = ["Year", *(_metric(name).label for name in names)]
    rows = [[str(year), *cells] for year, cells in enumerate(amounts)]
    return TextTable(f"The cash flow as a table, {unit}", headers, rows)
