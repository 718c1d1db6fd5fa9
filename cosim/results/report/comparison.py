"""Assemble the report of one plant under several strategies."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from cosim.model.metrics import MetricTable
from cosim.model.summary import ComparisonSummary, RunSummary, metric_value
from cosim.results.recording import Recording
from cosim.results.report import cash, formatting, opening, run, style
from cosim.results.report.document import Report
from cosim.results.report.formatting import HALF_A_CENT, quantity
from cosim.results.report.run_series import RunSeries
from cosim.results.report.style import Chart, Figure, NoChart
from cosim.results.report.tables import Card, Values, from_columns, metric_row

_PARTS_OF_THE_GAIN = ("storage_gain_eur", "other_gain_eur")
_HINTS = {
    "cash_eur.total": "in the simulation period, before capex and fixed O&M",
    "npv_eur": "over the project's life",
}


def names_of(summary: ComparisonSummary) -> dict[str, str]:
    """Return a readable name for each strategy, by its label."""
    return opening.strategy_names(summary["assumptions"]["controllers"])


def page(summary: ComparisonSummary, runs: Mapping[str, Recording]) -> str:
    """Return the HTML report of a comparison."""
    best, names, document = summary["best"], names_of(summary), first_page(summary, runs)
    run.add_plant(document, runs[best].summary, f" with the best strategy: {names[best]}")
    caption = "Net cash, minus the net cash of the plant with its storage idle and no planning."
    document.add("gain", "Gain from each strategy", caption, gain)
    caption = "In the simulation period, before capex and fixed O&M. Income is positive."
    document.add("markets", "Cash by source", caption, cash_by_source)
    caption = "Cumulative net cash, minus that of the strategy that earns least."
    document.add("lead", "When the lead is earned", caption, partial(lead, runs=runs))
    run.add_charts(document, {names[label]: runs[label] for label in (best, *names)})
    return document.page(runs[best].summary)


def first_page(summary: ComparisonSummary, runs: Mapping[str, Recording]) -> Report:
    """Return the first page: the best strategy, and a row for each strategy."""
    rows, best, names = summary["controllers"], summary["best"], names_of(summary)
    metrics, best_run = MetricTable.of(runs[best].summary), runs[best].summary
    document = Report("Comparison of strategies", summary, _verdict(summary))
    foresight = {names[label]: opening.foresight(each.summary) for label, each in runs.items()}
    seeing = {name: components for name, components in foresight.items() if components}
    if document.lead and names[best] in seeing:
        document.lead += " The best result is an upper bound, because it uses foresight."
    document.statements = _statements(summary, best_run, seeing)

    values: dict[str, Values] = {"cash_eur.total": list(_totals_eur(summary).values())}
    values |= {key: [metric_value(row, key) for row in rows.values()] for key in rows[best]}
    for key in metrics.headlines("resilience", best_run.get("resilience", ())):
        values[key] = [metric_value(each.summary["resilience"], key) for each in runs.values()]
    if not any(abs(eur or 0) >= HALF_A_CENT for eur in values.get("other_gain_eur", ())):
        values = {key: v for key, v in values.items() if key not in _PARTS_OF_THE_GAIN}
    values = {key: column for key, column in values.items() if any(column)}
    energies = [key for key in values if key.endswith("_kwh")]
    others = [key for key in values if key not in energies]
    place = list(rows).index(best)
    document.cards[f"With the best strategy: {names[best]}"] = [
        Card.of(key, metrics[key], values[key][place], _HINTS.get(key, "")) for key in others
    ]
    labels = ["Strategy", *(f"{name} *" if name in seeing else name for name in names.values())]
    note = "* This strategy knows some of the future, so its result is an upper bound."
    for title, keys in (("The strategies", others), ("Energy by strategy", energies)):
        if keys:
            columns = [labels, *(metric_row(metrics[key], values[key]) for key in keys)]
            shown_note = note if seeing and not document.tables else ""
            document.tables.append(from_columns(title, columns, marked=place, note=shown_note))
    return document


def _statements(
    summary: ComparisonSummary, best: RunSummary, seeing: Mapping[str, list[str]]
) -> dict[str, str]:
    """Return what is compared with what, and on which assumptions."""
    reference = (
        "The same plant with its storage idle and no planning, which has a net cash of "
        f"{quantity(summary['baseline_eur'], '€')}."
    )
    if (perfect_eur := summary["perfect_foresight_eur"]) is not None:
        reference += f" The optimiser with perfect foresight reaches {quantity(perfect_eur, '€')}."
    assumes = []
    if "economics" in best:
        assumes.append(opening.financial_assumptions(best["economics"]["assumptions"]))
    for name, components in seeing.items():
        assumes.append(f"{name} knows the future of {formatting.listed(components)}.")
    plant = opening.plant_text(best)
    return {"Plant": plant, "Compared with": reference, "Assumes": " ".join(assumes)}


def _totals_eur(summary: ComparisonSummary) -> dict[str, float]:
    return {label: row["cash_eur"]["total"] for label, row in summary["controllers"].items()}


def _verdict(summary: ComparisonSummary) -> str:
    """Return the sentence that says by how much the best strategy leads."""
    totals_eur, names = _totals_eur(summary), names_of(summary)
    best_eur = totals_eur.pop(summary["best"])
    if not totals_eur:
        return ""
    runner_up = max(totals_eur, key=totals_eur.__getitem__)
    best, second = names[summary["best"]], names[runner_up]
    lead_eur = best_eur - totals_eur[runner_up]
    if abs(lead_eur) < HALF_A_CENT:
        return f"{best} and {second} end with the same cash."
    more = f"{quantity(abs(lead_eur), '€')} more cash"
    if lead_eur < 0:
        return f"{best} does best: {second} ends with {more}, but leaves more demand unmet."
    return f"{best} does best, with {more} than {second}."


def gain(summary: ComparisonSummary) -> Figure:
    """Draw each strategy's gain over idle storage."""
    gains_eur = [row["gain_eur"] for row in summary["controllers"].values()]
    if formatting.peak(gains_eur) < HALF_A_CENT:
        raise NoChart("there is no gain to draw: each strategy earns what idle storage does")
    chart = Chart.of_rows("€", list(names_of(summary).values()), gains_eur)
    chart.add("bar", "", gains_eur, list(map(style.series_colour, chart.places)))
    if summary["perfect_foresight_eur"] is not None:
        bound_eur = summary["perfect_foresight_eur"] - summary["baseline_eur"]
        chart.mark(bound_eur, f"Perfect foresight: {quantity(bound_eur, '€')}")
    return chart.figure()


def cash_by_source(summary: ComparisonSummary) -> Figure:
    """Draw each strategy's cash by source."""
    tables = [row["cash_eur"] for row in summary["controllers"].values()]
    sources = dict.fromkeys(source for table in tables for source in table if source != "total")
    bars = []
    for source in sources:
        label = MetricTable().find("cash", source).label
        colour = cash.source_colour(source, sources)
        bars.append((label, [table.get(source, 0.0) for table in tables], colour))
    return cash.net_bars(list(names_of(summary).values()), [t["total"] for t in tables], bars)


def lead(summary: ComparisonSummary, runs: Mapping[str, Recording]) -> Figure:
    """Draw each strategy's cumulative cash, minus that of the strategy that earns least."""
    names, first = names_of(summary), RunSeries(runs[summary["best"]])
    if len(starts := first.day_starts) < 3:
        raise NoChart("the lead over time needs a run of three days or more")
    daily_eur = [RunSeries(runs[label]).cash_eur(starts).values() for label in names]
    so_far_eur = np.cumsum([sum(eur, np.zeros(len(starts))) for eur in daily_eur], axis=1)
    ahead_eur = so_far_eur - so_far_eur[so_far_eur[:, -1].argmin()]
    if formatting.peak(ahead_eur) < HALF_A_CENT:
        raise NoChart("there is no lead to draw: the strategies earn the same")
    xaxis = style.axis(type="date", hoverformat="Up to and on %-d %b %Y", tickangle=0)
    chart = Chart("€", np.datetime_as_string(first.local[starts], "D").tolist(), xaxis)
    for number, name in enumerate(names.values()):
        chart.add("lines", name, ahead_eur[number], style.series_colour(number))
    return chart.figure()
