"""The key metrics of a run, as the cards and tables of the first page."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

from cosim.data.readers.units import HYDROGEN_KWH_PER_KG
from cosim.model.metrics import Metric, MetricTable, capitalised
from cosim.model.summary import RunSummary, Summary, metric_value
from cosim.money.economics.annual_totals import fuel_items
from cosim.results import topology
from cosim.results.report import formatting, opening
from cosim.results.report.formatting import quantity, with_unit
from cosim.results.report.tables import (
    Card,
    TextTable,
    Values,
    format_block,
    from_columns,
    metric_row,
)
from cosim.results.topology import PORT_METRICS
from cosim.scenario.topology import ELECTRICITY

# A reader looks for these, so their cards stay and say why there is no value.
_SHOWN_WHEN_UNDEFINED = ("irr", "payback_years", "lcoe_eur_mwh", "equity_irr")
_IN_THE_PLANT_TABLE = (*PORT_METRICS, "import_kwh", "export_kwh", "size_kw", "size_kwh")
_COMPARED_ECONOMICS = ("capex_eur", "npv_eur", "npc_eur", "lcoe_eur_mwh")
_COMPARED_ENERGIES = ("import_kwh", "export_kwh", "curtailed_kwh", "unserved_kwh")
_MIN_SHOWN_ENERGY_SHARE = 1e-9
SIDE_BY_SIDE_HEADERS = ("Base case", "With the project", "Difference")
# The energy totals that have a card, by role and metric. One without a label has the metric's own.
_ENERGY_CARDS = {
    "generator.injected_kwh": "Generation",
    "storage.generated_kwh": "Generated from inflow",
    "generator.curtailed_kwh": "",
    "load.absorbed_kwh": "Load served",
    "load.unserved_kwh": "",
    "grid.export_kwh": "",
    "grid.import_kwh": "",
    "exchange.absorbed_kwh": "Sold",
    "exchange.injected_kwh": "Bought",
    "converter.vented_kwh": "",
}
# The totals that are also shown as a share: the name of the whole, and the totals in it.
_SHARES = {
    "generator.curtailed_kwh": ("the available energy", "generator.available_kwh"),
    "load.unserved_kwh": ("the demand", "load.absorbed_kwh", "load.unserved_kwh"),
    "converter.vented_kwh": ("the by-product", "converter.vented_kwh", "converter.used_kwh"),
}


def card_groups(summary: RunSummary) -> dict[str, list[Card]]:
    """Return the cards of the project's life, of grid outages and of the run, by heading."""
    groups = {}
    if economics := summary.get("economics"):
        life = formatting.counted(economics["assumptions"]["years"], "year")
        against = ", against the base case" if "base_case" in economics else ""
        groups[f"Over the project's {life}{against}"] = _economic_cards(summary)
    if resilience := summary.get("resilience"):
        metrics, loads = MetricTable(), formatting.listed(resilience["critical_loads"])
        groups[f"In a grid outage, serving {loads}"] = [
            Card.of(f"resilience.{name}", metrics[name], metric_value(resilience, name))
            for name in metrics.headlines("resilience", resilience)
        ]
    groups[f"In the {formatting.duration_text(summary['hours'])} simulated"] = run_cards(summary)
    return groups


def _economic_cards(summary: Summary) -> list[Card]:
    """Return a card for each headline metric of the economics."""
    economics, metrics = summary["economics"], MetricTable.of(summary)
    hints = {"lcoe_eur_mwh": "for the electricity served or exported, purchases included"}
    if "base_case" in economics:
        hints["lcoe_eur_mwh"] = "of the whole plant, purchases included"
    if opening.foresight(summary):
        hints["npv_eur"] = "an upper bound, with perfect foresight"
    if (years := economics["discounted_payback_years"]) is not None:
        hints["payback_years"] = f"{quantity(years, 'years')} when discounted"
    hints |= economics["reasons"]
    names, cards = metrics.headlines("economics", economics), []
    if opening.counts_only_costs(summary):
        names.insert(1, "npc_eur")
    for name in names:
        value = metric_value(economics, name)
        if name == "hydrogen_eur_mwh":  # The cost of hydrogen is shown per kg.
            continue
        if value is not None or name in _SHOWN_WHEN_UNDEFINED:
            cards.append(Card.of(f"economics.{name}", metrics[name], value, hints.get(name, "")))
    return cards


def run_cards(summary: Summary) -> list[Card]:
    """Return the cards of the simulation period: bill, cash, energy and the components' own."""
    cash_eur, metrics, cards = summary["cash_eur"], MetricTable.of(summary), []
    for tariff in (summary["components"][name] for name in topology.with_role(summary, "tariff")):
        metric = Metric("Electricity bill", "EUR", 2)
        hint = f"{quantity(tariff['baseline_eur'], '€')} with nothing built"
        cards.append(Card.of("tariff.total_eur", metric, tariff["total_eur"], hint))
    if any(cash_eur.values()):
        hint = "income less expenses, before capex and fixed O&M"
        if opening.foresight(summary):
            hint += "; an upper bound"
        cards.append(Card.of("cash_eur.total", metrics["cash_eur.total"], cash_eur["total"], hint))
    shares = topology.site_shares(summary)
    has_grid = bool(topology.with_role(summary, "grid"))
    if has_grid and shares["self_consumption_share"] is not None:
        hints = ("of the generation stays on site", "of the demand is supplied on site")
        for (name, share), hint in zip(shares.items(), hints, strict=True):
            cards.append(Card.of(name, metrics[name], share, hint))
    components = summary["components"].values()
    fuel_eur = sum(c.get("cash_eur", {}).get(n, 0.0) for c in components for n in fuel_items(c))
    if fuel_eur:
        cards.append(Card.of("fuel_cost_eur", Metric("Fuel cost", "EUR", 2), -fuel_eur))
    for owner, values in (*summary["components"].items(), ("controller", summary["controller"])):
        for name in metrics.headlines("component", values):
            # The running hours of an inverter or a heat pump do not belong on the first page.
            is_minor = name == "running_hours" and has_grid and values.get("role") == "converter"
            if (value := metric_value(values, name)) is not None and not is_minor:
                cards.append(Card.of(f"{owner}.{name}", metrics[f"{owner}.{name}"], value))
    for carrier in (ELECTRICITY, *topology.other_carriers(summary)):
        cards += _energy_cards(summary, carrier)
    return cards


def _energy_cards(summary: Summary, carrier: str) -> Iterator[Card]:
    """Yield the energy totals of one carrier. With several carriers, each label names its own."""
    totals_kwh: defaultdict[str, float] = defaultdict(float)
    for owner, part in summary["components"].items():
        if part["role"] != "converter":
            if topology.carrier_of(summary, owner) == carrier:
                for name in part:
                    totals_kwh[f"{part['role']}.{name}"] += metric_value(part, name) or 0.0
        elif (bus := part["by_product_bus"]) and topology.carriers(summary)[bus] == carrier:
            totals_kwh["converter.vented_kwh"] += part["vented_kwh"]
            totals_kwh["converter.used_kwh"] += part["gave_kwh"][bus]
    for key, label in _ENERGY_CARDS.items():
        whole, *terms = _SHARES.get(key, [""])
        kwh, whole_kwh = totals_kwh[key], sum(totals_kwh[term] for term in terms)
        if kwh <= _MIN_SHOWN_ENERGY_SHARE * whole_kwh:
            continue
        hint = quantity(kwh / HYDROGEN_KWH_PER_KG, "kg") if carrier == "hydrogen" else ""
        if whole_kwh:
            hint = f"{quantity(kwh / whole_kwh, '%')} of {whole}"
        label = label or MetricTable()[key.partition(".")[2]].label
        if topology.other_carriers(summary):
            label = f"{capitalised(carrier)} {label.lower().replace('load', '').strip()}"
        prefix = "" if carrier == ELECTRICITY else f"{carrier}_"
        yield Card.of(prefix + key, Metric(label, "kWh"), kwh, hint)


def side_by_side(summary: Summary) -> list[tuple[Metric, Values]]:
    """Return each metric in the base case and with the project, and the difference between them."""
    economics = summary.get("economics")
    if economics is None or "base_case" not in economics:
        return []
    metrics, base_run = MetricTable.of(summary), summary["base_case"]
    base = {name: metric_value(economics["base_case"], name) for name in _COMPARED_ECONOMICS}
    project = {name: metric_value(economics["whole_plant"], name) for name in _COMPARED_ECONOMICS}
    for values, run in ((base, base_run), (project, summary)):
        values["cash_eur.total"] = run["cash_eur"]["total"]
        values |= topology.carrier_totals(run, _COMPARED_ENERGIES)
        for owner, part in run["components"].items():
            for name in metrics.headlines("component", part):
                values[f"{owner}.{name}"] = metric_value(part, name)
    rows: list[tuple[Metric, Values]] = []
    for name in project | base:
        before, after = base.get(name), project.get(name)
        row = [before, after, None if before is None or after is None else after - before]
        if formatting.peak(row) > 1e-6:
            rows.append((metrics[name], row))
    return rows


def base_case_table(summary: Summary) -> TextTable:
    """Return the base case beside the whole plant. It has no rows if there is no base case."""
    rows = [metric_row(metric, values) for metric, values in side_by_side(summary)]
    note = (
        "Capex, NPV, NPC and LCOE are for the project's life. The other rows are for the "
        f"{formatting.duration_text(summary['hours'])} simulated."
    )
    return TextTable("The project and its base case", ["", *SIDE_BY_SIDE_HEADERS], rows, note=note)


def plant_table(summary: RunSummary) -> TextTable:
    """Return one row for each port, so that each energy is in the carrier of one bus."""
    ports = topology.ports_by_bus(summary)
    owners = [port.owner for port in ports] + topology.with_role(summary, "portless")
    sizes = [opening.type_and_size(summary, owner) for owner in owners]
    texts = [["Component", *owners], ["Type and size", *sizes]]
    if topology.has_buses(summary):
        buses = ["", *(topology.bus_title(summary, port.bus) for port in ports)]
        texts.insert(0, ["Bus", *("" if bus == last else bus for last, bus in pairwise(buses))])
    names = [name for name in PORT_METRICS if any(getattr(port, name) for port in ports)]
    unit, energies = format_block([[getattr(p, n) for p in ports] for n in names], "kWh", digits=5)
    labels = [with_unit(MetricTable().find("component", name).label, unit) for name in names]
    numbers = [[label, *cells] for label, cells in zip(labels, energies, strict=True)]
    if any(factors := [_capacity_factor(summary, port.owner) for port in ports]):
        numbers.append(metric_row(Metric("Capacity factor", "%", decimals=1), factors))
    converters = (summary["components"][n] for n in topology.with_role(summary, "converter"))
    vents = any(converter["vented_kwh"] for converter in converters)
    note = "A by-product that is vented counts as curtailed." if vents else ""
    return from_columns("The plant", texts + numbers, text_columns=len(texts), note=note)


def _capacity_factor(summary: Summary, name: str) -> float | None:
    """Return a generator's mean output divided by its rated power."""
    part = summary["components"][name]
    if part["role"] != "generator" or not (size_kw := metric_value(part, "size_kw")):
        return None
    return part["injected_kwh"] / (size_kw * summary["hours"])


def signal_table(summary: Summary) -> TextTable:
    """Return each signal with the parameter that reads it."""
    links = topology.signal_links(summary)
    rows = [[f"{link.source}.{link.column}", f"{link.reader}.{link.key}"] for link in links]
    return TextTable("The signals", ["Signal", "Read by"], rows, 2)


def forecast_table(summary: Summary) -> TextTable:
    """Return the error of each forecast that the strategy planned with."""
    rows = []
    for name, errors in summary.get("forecasts", {}).items():
        values = [errors["mean"], errors["mae"], errors["rmse"], errors["bias"]]
        rows.append(metric_row(Metric(name, errors["unit"]), values))
    headers = ["Series", "True mean", "Mean absolute error", "RMSE", "Bias"]
    return TextTable("Forecast errors", headers, rows)


def cash_table(summary: Summary) -> TextTable:
    """Return the net cash by source. It has no rows if nothing is earned or paid."""
    cash_eur = {name: eur for name, eur in summary["cash_eur"].items() if eur}
    rows = [
        [MetricTable().find("cash", name).label, formatting.fixed(eur, 2)]
        for name, eur in cash_eur.items()
    ]
    return TextTable("Cash by source", ["", "€"], rows)


def other_metrics(summary: Summary) -> TextTable:
    """Return the remaining metrics of the components and the economics, a plug-in's included."""
    metrics, rows = MetricTable.of(summary), []
    for owner, part in summary["components"].items():
        for name in part:
            value = metric_value(part, name)
            in_the_bill = part["role"] == "tariff" and name.endswith("_eur")
            if value is None or in_the_bill or name in _IN_THE_PLANT_TABLE:
                continue
            if value or name != "denied_kwh":
                metric = metrics.find("component", name)
                rows.append([owner, metric.label, formatting.metric_text(metric, value)])
    for name in summary.get("economics", ()):
        value, metric = metric_value(summary["economics"], name), metrics[name]
        if value is not None and not metric.headline:
            rows.append(["economics", metric.label, formatting.metric_text(metric, value)])
    return TextTable("More metrics", ["Of", "Metric", "Value"], rows, 2)
