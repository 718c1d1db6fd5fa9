"""Assemble the report of one run, or the charts of several runs of one plant."""

from collections.abc import Mapping
from functools import partial

from cosim.model.summary import RunSummary
from cosim.results import topology
from cosim.results.recording import Recording
from cosim.results.report import bill, cash, diagram, energy, kpis, opening, resilience, timeline
from cosim.results.report.document import Choices, Draw, Report
from cosim.results.report.run_series import RunSeries
from cosim.results.report.tables import TextTable

_MAX_COMPONENT_CHARTS = 6  # the most heat maps, and the most loss diagrams


def page(recording: Recording) -> str:
    """Return the HTML report of a run."""
    document = first_page(recording.summary)
    add_charts(document, {"": recording})
    return document.page()


def first_page(summary: RunSummary) -> Report:
    """Return the first page of a run's report."""
    document = Report("Simulation", summary, opening.verdict(summary), opening.statements(summary))
    document.opening_tables.append(kpis.base_case_table(summary))
    document.cards |= kpis.card_groups(summary)
    add_plant(document, summary)
    if topology.with_role(summary, "tariff"):
        document.tables.append(bill.Bills(summary).line_table())
    return document


def add_plant(document: Report, summary: RunSummary, title_end: str = "") -> None:
    """Add the table of components. A plant of coupled models also gets its diagram and signals."""
    plant, signals = kpis.plant_table(summary), kpis.signal_table(summary)
    document.tables += [plant._replace(title=plant.title + title_end), signals]
    document.tables.append(kpis.forecast_table(summary))
    if topology.has_buses(summary) or signals.rows or topology.with_role(summary, "portless"):
        document.diagram, document.diagram_title = diagram.Diagram(summary), f"The buses{title_end}"


def add_charts(document: Report, recordings: Mapping[str, Recording]) -> None:
    """Add the charts of the runs. The reader chooses among several, and tables show the first."""
    runs = {label: RunSeries(recording) for label, recording in recordings.items()}
    label, run = next(iter(runs.items()))
    summary, document.view = run.summary, run.average_week()

    add = partial(document.add, choices=runs)

    def add_table(table: TextTable) -> None:
        title = f"{table.title} ({label})" if label else table.title
        document.contents.append(table._replace(title=title))

    def add_choice(name: str, title: str, caption: str, draw: Draw, options: Choices) -> None:
        """Add a section whose buttons choose an option, unless they must choose the run."""
        if len(runs) > 1:
            add(name, title, caption, draw)
        else:
            document.add(name, title, caption, partial(draw, run), options)

    def add_by_bus(name: str, title: str, caption: str, draw: Draw) -> None:
        for n, bus in enumerate(run.carriers):
            where = f" on {topology.bus_title(summary, bus)}" if len(run.carriers) > 1 else ""
            add(f"{name}-{n}" if n else name, title + where, caption, partial(draw, bus=bus))

    if "resilience" in summary:
        caption = "The share of unannounced grid outages in which all critical load is served."
        add("survival", "Outage survival by duration", caption, resilience.by_duration)
        durations_h = {f"{h:g} h": h for h in sorted(summary["resilience"]["hours"], reverse=True)}
        title = "Outage survival by month and hour"
        add_choice("survival-map", title, caption, resilience.by_start, durations_h)

    signs = "Supply is above zero and use below."
    if any(flow.missed for each in runs.values() for flow in each.flows):
        signs += " Hatched energy was curtailed or unserved."
    opens = "" if document.view == (0, run.clock.steps) else " The chart opens on a typical week."
    add_by_bus("dispatch", "Dispatch", signs + opens, timeline.dispatch)
    caption = "The mean of each hour on the local clock. An hour that the clocks skip is blank."
    names = energy.heat_map_names(run)[:_MAX_COMPONENT_CHARTS]
    add_choice("heat-map", "Hour by day", caption, energy.heat_map, {name: name for name in names})
    add_by_bus("monthly", f"Energy by {run.period}", signs, energy.monthly)
    caption = "The sources on the left equal the uses on the right."
    if run.named("storage"):
        caption += " A storage's charge minus its discharge was lost, sold or is still stored."
    add_by_bus("flow", "Energy flow", caption, energy.flow_diagram)
    caption = "From the resource to the meter. Each loss is a share of the energy before it."
    for n, name in enumerate(energy.generators_with_losses(run)[:_MAX_COMPONENT_CHARTS]):
        add(f"losses-{n}", f"Losses of {name}", caption, partial(energy.losses, name=name))
    caption = "All time steps, sorted by the power at the grid connection."
    add("duration", "Duration curve at the grid connection", caption, energy.duration)

    caption = "In the simulation period, before capex and fixed O&M."
    if len(runs) > 1:
        add("cash", f"Cash by source and {run.period}", caption, cash.by_month)
    else:
        charts = {"Total": cash.by_source, f"By {run.period}": cash.by_month}
        document.add("cash", "Cash by source", caption, lambda draw: draw(run), charts)
    if run.named("tariff"):
        bills = bill.Bills(summary)
        caption = "In each month, the paler bar is the same loads' bill with nothing built."
        add("bill", "The bill", caption, bill.by_month)
        add_table(bills.month_table())
        title = "Import against the contracted power" if bills.built["contracted_kw"] else "Import"
        add("import", title, "The dates are those of the dispatch chart.", timeline.imports)

    if "economics" in summary:
        caption = "In the money of each year. The solid line ends at the net present value."
        if "base_case" in summary["economics"]:
            caption = f"The project less its base case. {caption}"
        add("cash-flow", "Yearly cash flow", caption, cash.cash_flow)
        add_table(cash.cash_flow_table(run))
        caption = "Each storage's mean state of health, and each generator's output against year 1."
        add("capacity", "Capacity by year", caption, cash.capacity)
        add_table(cash.year_table("The simulated years as a table", cash.life_columns(run)))
        caption = "In the money of each year, before purchases, costs and taxes."
        add("income", "Income by source", caption, cash.income)
        caption = (
            "The debt service coverage ratio (DSCR) is the cash flow available for debt service "
            "(CFADS), divided by interest and principal."
        )
        add("debt", "Debt service and DSCR", caption, cash.debt)
        add_table(cash.year_table("The loan as a table", cash.loan_columns(run)))
    caption = "The other recorded states, for the same dates as the dispatch chart."
    add("states", "Other states", caption, timeline.states)
    add_table(kpis.other_metrics(summary))
