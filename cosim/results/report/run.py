"""What a report says about one run, or about the same plant's runs side by side."""

import contextlib
from collections.abc import Callable, Mapping
from functools import partial

from cosim.results import layout
from cosim.results.recording import Recording
from cosim.results.report import (
    bill,
    diagram,
    dispatch,
    energy,
    facts,
    losses,
    money,
    wording,
    years,
)
from cosim.results.report.document import Chart, Document
from cosim.results.report.facts import Summary
from cosim.results.report.history import History
from cosim.results.report.style import NoChart

_MOST_LOSS_DIAGRAMS = 6


def add_answer(document: Document, summary: Summary) -> None:
    if cards := facts.economic_cards(summary):
        length = wording.counted(summary["economics"]["assumptions"]["years"], "year")
        each = ", each simulated" if summary["economics"].get("life") == "simulated" else ""
        document.cards[f"Over the project's {length}{each}"] = cards
    control = summary["controller"]["type"]
    heading = f"In the {facts.length(summary)} simulated, under {control} control"
    document.cards[heading] = [*bill.cards(summary), *facts.run_cards(summary)]
    add_plant(document, summary)
    if billed := bill.find(summary):
        document.tables.append(bill.line_table(billed))


def add_plant(document: Document, summary: Summary, whose: str = "") -> None:
    """Its table; and for a plant of coupled models also its diagram and its signals."""
    plant = facts.components(summary)
    document.tables += [plant._replace(title=plant.title + whose), facts.signals(summary)]
    if diagram.is_coupled(summary):
        document.diagram, document.diagram_title = diagram.draw(summary), f"The buses{whose}"


def add_charts(document: Document, recordings: Mapping[str, Recording]) -> None:
    """With several recordings, the reader chooses one in each section; tables show the first."""
    histories = {label: History(recording) for label, recording in recordings.items()}
    (label, first), add = next(iter(histories.items())), document.add

    def each(draw: Callable[[History], Chart]) -> dict[str, Callable[[], Chart]]:
        return {label: partial(draw, history) for label, history in histories.items()}

    def add_by_bus(
        name: str, title: str, caption: str, draw: Callable[..., Chart], rest: str | None = None
    ) -> None:
        """A section for each bus. Those after the first have the caption `rest`, if given."""
        if not layout.has_buses(first.summary):
            add(name, title, caption, each(draw))
            return
        for number, bus in enumerate(first.carriers):
            add(
                f"{name}-{number}" if number else name,
                f"{title} on {layout.bus_title(first.summary, bus)}",
                rest if number and rest else caption,
                each(partial(draw, bus=bus)),
            )

    period = "month"
    with contextlib.suppress(NoChart):
        period = energy.periods(first).name
    maps, cash = each(energy.heat_map), each(money.monthly_cash)
    if len(histories) == 1:
        maps = {name: partial(energy.heat_map, first, name) for name in energy.mapped(first)}
        cash = {"Total": partial(money.cash, first), f"By {period}": cash[label]}

    document.view = first.average_week()
    caption = "Supply is above zero and use below."
    if any(flow.missed for history in histories.values() for flow in history.flows):
        caption = "Supply is above zero and use below; what is hatched did not flow."
    opens = "" if document.view == (0, first.clock.steps) else " It opens on an average week."
    same_time = "It shows the same time as the chart above."
    add_by_bus("dispatch", "Dispatch", caption + opens, dispatch.dispatch, same_time)
    add("heat-map", "Hour by day", _heat_map_caption(first), maps)
    add_by_bus("monthly", f"Energy by {period}", caption, energy.monthly)
    caption = "What there was, on the left, equals what became of it, on the right."
    if first.named("storage"):
        caption += " What a storage takes and does not give back is lost, kept or used otherwise."
    add_by_bus("flow", "Energy flow", caption, energy.flow_diagram)
    caption = "From the resource to its meter. Each share is of what was left before it."
    for number, name in enumerate(losses.generators(first.summary)[:_MOST_LOSS_DIAGRAMS]):
        diagrams = {
            label: partial(losses.diagram, history.summary, name)
            for label, history in histories.items()
        }
        add(f"losses-{number}", f"Losses of {name}", caption, diagrams)
    caption = "Every step, sorted by the power at the grid point."
    add("duration", "Duration curve at the connection", caption, each(energy.duration))
    title = "Cash by market" if len(histories) == 1 else f"Cash by market and {period}"
    add("cash", title, "In the time simulated, before capital and O&M.", cash)

    def whose(table: facts.Table) -> facts.Table:
        return table._replace(title=f"{table.title} ({label})") if label else table

    if billed := bill.find(first.summary):
        caption = "In each month, the paler bar is the same loads' bill with nothing built."
        add("bill", "The bill", caption, each(bill.by_month), whose(bill.month_table(billed)))
        caption = "It shows the same time as the dispatch chart."
        title = "Import against the contracted power" if billed["contracted_kw"] else "Import"
        add("import", title, caption, each(bill.imports))
    if "economics" in first.summary:
        caption = "In the money of each year. The solid line ends at the net present value."
        draw = each(lambda history: money.cash_flow(history.summary))
        add("cash-flow", "Yearly cash flow", caption, draw, whose(facts.cash_flow(first.summary)))
        caption = "Each storage's mean capacity in the year, and each generator's output."
        draw = each(lambda history: years.capacity(history.summary))
        table = whose(years.capacity_table(first.summary))
        add("capacity", "Capacity by year", caption, draw, table)
        caption = "In the money of each year, before purchases, costs and taxes."
        add("income", "Income by source", caption, each(lambda h: years.income(h.summary)))
        caption = "The cover is the cash for debt service over the year's interest and principal."
        draw = each(lambda history: years.debt(history.summary))
        add("debt", "Debt and cover", caption, draw, whose(years.debt_table(first.summary)))
    caption = "What else was recorded. It shows the same time as the dispatch chart."
    add("states", "Other states", caption, each(dispatch.states))
    document.appendix.append(whose(facts.other_figures(first.summary)))


def _heat_map_caption(history: History) -> str:
    caption = "The mean of each hour on the local clock."
    if len({len(day) for day in history.clock.days[1:-1]}) > 1:
        caption += " An hour that the clocks skip is blank; one that they repeat is averaged."
    return caption
