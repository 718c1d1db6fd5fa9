"""Describe a scenario for a report: what is proposed, against what, and on which assumptions."""

import datetime as dt
import re
from collections.abc import Mapping
from typing import Any

from cosim.base.clock import Clock
from cosim.model.metrics import MetricTable, capitalised, mid_sentence
from cosim.model.summary import ComponentSummary, Parameters, RunSummary, Summary, metric_value
from cosim.results import topology
from cosim.results.report import formatting
from cosim.results.report.formatting import counted, listed, quantity

_BUILT_ROLES = ("generator", "storage", "converter")
# The parameters that give a component's size, unless its `Appearance` names others.
_SIZES_BY_ROLE = {
    "grid": {"import_limit_kw": "import", "export_limit_kw": "export"},
    "converter": {"input_kw": "input", "output_kw": "output"},
}
_RATING = {"size_kw": "", "size_kwh": ""}
# The keys of a summary's table that the user set.
_SETTINGS = {
    "resilience": ("hours",),
    "sizing": ("method", "options", "objective", "direction", "seed", "constraints"),
    "sweep": ("method", "seed"),
}


def verdict(summary: Summary) -> str:
    """Return one sentence that says what the project earns, or what the plant costs."""
    if (economics := summary.get("economics")) is None:
        if not any(summary["cash_eur"].values()):
            return ""
        cash_eur, period = summary["cash_eur"]["total"], formatting.duration_text(summary["hours"])
        verb = "earns" if cash_eur >= 0 else "costs"
        return f"The plant {verb} {quantity(abs(cash_eur), '€')} net in the {period} simulated."
    settings, npv = economics["assumptions"], quantity(economics["npv_eur"], "€")
    life = counted(settings["years"], "year")
    if counts_only_costs(summary):
        cost = f"Supplying the load for {life} has a net present cost of "
        cost += quantity(economics["npc_eur"], "€")
        if (lcoe := economics["lcoe_eur_mwh"]) is not None:
            cost += f", and electricity costs {quantity(lcoe, '€/MWh')} (LCOE)"
        return f"{cost}."
    subject = "The plant"
    if economics["capex_eur"] > 0:
        subject = f"An investment of {quantity(economics['capex_eur'], '€')}"
    elif "base_case" in economics:
        subject = "The change"
    at_most = " at most" if foresight(summary) else ""
    sentence = f"{subject} has a net present value of{at_most} {npv} over {life}"
    if economics["npv_eur"] < 0 < economics["capex_eur"]:
        rate = quantity(settings["discount_rate"], "%")
        return f"{sentence}, so it does not earn the discount rate of {rate}."
    if (years := economics["payback_years"]) is not None:
        return f"{sentence}, and pays back in {formatting.fixed(years, 1)} years."
    return f"{sentence}."


def counts_only_costs(summary: Summary) -> bool:
    """Return whether serving the load earns no income, so that the NPV is mainly a cost."""
    economics = summary["economics"]
    credited = "base_case" in economics or economics["assumptions"]["count_savings"]
    return not credited and bool(topology.with_role(summary, "load")) and economics["npv_eur"] < 0


def statements(summary: RunSummary) -> dict[str, str]:
    """Return what is proposed, what it is compared with and what is assumed, by heading."""
    operation = [f"The control strategy is '{controller_name(summary['controller']['type'])}'."]
    if names := foresight(summary):
        operation.append(
            f"The strategy knows the future of {listed(names)} (perfect foresight), so the result "
            "is an upper bound."
        )
    if (economics := summary.get("economics")) is None:
        return {"Plant": plant_text(summary), "Operation": " ".join(operation)}
    years = f"The {formatting.duration_text(summary['hours'])} simulated stand for every year."
    if economics.get("life") == "simulated":
        years = "Every year is simulated."
    settings: Mapping[str, Any] = economics["assumptions"]
    return {
        "Proposed": _proposal(summary),
        "Compared with": alternative(settings, has_load=bool(topology.with_role(summary, "load"))),
        "Assumes": " ".join([financial_assumptions(settings), years, *operation]),
    }


def _built(summary: Summary) -> list[str]:
    """Return the generators, storages and converters, apart from those of size zero."""
    built = []
    for name, part in summary["components"].items():
        # A search may choose a capacity of zero for a storage whose power is fixed.
        is_empty = part["size_kwh"] == 0 and not (part["injected_kwh"] or part["absorbed_kwh"])
        if part["role"] in _BUILT_ROLES and not _has_size_zero(part) and not is_empty:
            built.append(name)
    return built


def _has_size_zero(part: ComponentSummary) -> bool:
    return {part["size_kw"], part["size_kwh"]} - {None} == {0}


def plant_text(summary: RunSummary, names: list[str] | None = None) -> str:
    """Return these components with their sizes. By default they are all that are built."""
    names = _built(summary) if names is None else names
    texts = []
    for name in names:
        details = type_and_size(summary, name).removeprefix(f"{name}, ")
        texts.append(name if details == name else f"{name} ({details})")
    return listed(texts)


def _proposal(summary: RunSummary) -> str:
    """Return a sentence that names what the project adds, and then what exists already."""
    parts = summary["components"]
    if base_case := summary["economics"]["assumptions"].get("base_case"):
        added = [name for name in base_case.get("without") or () if name in parts]
    else:
        added = [n for n, p in parts.items() if any(i["capex_eur"] for i in p["investments"])]
    added = [name for name in added if not _has_size_zero(parts[name])]
    existing = plant_text(summary, [name for name in _built(summary) if name not in added])
    if not added:
        return f"Operating {existing}, with nothing new." if existing else "Building nothing."
    beside = f", beside the existing {existing}" if existing else ""
    return f"Building {plant_text(summary, added)}{beside}."


def alternative(settings: Mapping[str, Any], *, has_load: bool) -> str:
    """Return what the NPV is measured against, given the parameters of `[economics]`."""
    if base_case := settings.get("base_case"):
        differences = []
        if without := base_case.get("without"):
            differences.append(f"without {listed(without)}")
        if changes := base_case.get("set"):
            differences.append(f"with {formatting.setting(changes, ' and ')}")
        return (
            f"The base case: the same plant {', and '.join(differences)}. Capex, NPV, IRR, payback "
            "and debt are those of the difference."
        )
    if settings.get("count_savings"):
        return "The same loads with nothing built, which buy all their energy."
    no_value = " Serving the load is given no value." if has_load else ""
    return f"Building nothing, with no costs and no income.{no_value}"


def financial_assumptions(settings: Mapping[str, Any]) -> str:
    """Return the parameters of `[economics]` that matter most to the NPV, as sentences."""
    rate, inflation = quantity(settings["discount_rate"], "%"), settings.get("inflation_rate")
    terms = [f"{counted(settings['years'], 'year')} at a real discount rate of {rate}"]
    if inflation:
        terms = [terms[0].replace("real", "nominal"), f"{quantity(inflation, '%')} inflation"]
    tax = settings.get("income_tax_rate")
    taxed = any(tax) if isinstance(tax, list) else tax
    terms.append("after income tax" if taxed else "before income tax")
    sentences = [", ".join(terms) + "."]
    for name, subject in (("price_path", "Market prices"), ("spread_path", "Daily price spreads")):
        path = settings.get(name) or [1]
        if set(path) != {1}:
            last = path[: settings["years"]][-1]
            sentences.append(f"{subject} end at {quantity(last, '%')} of the given ones.")
    if len(sentences) == 1:
        sentences.append("Prices do not change in real terms.")
    return " ".join(sentences)


def foresight(summary: Summary) -> list[str]:
    """Return the components whose future the controller could see."""
    names = summary["controller"].get("foresight")
    return names if isinstance(names, list) else []  # A state of a plug-in may have this name.


def controller_name(type_name: str) -> str:
    """Return a controller's type in words. A short name such as "mpc" is an abbreviation."""
    if len(type_name) <= 3 and type_name.islower():
        return type_name.upper()
    return type_name.replace("self_", "self-").replace("_", " ")


def strategy_names(controllers: Mapping[str, Parameters]) -> dict[str, str]:
    """Return a readable name for each label of a comparison, given each one's parameters.

    A label that the user chose stays as it is. One of the form "optimal:horizon=2d" becomes
    "Optimal (horizon 2d)".
    """
    names = {}
    for label, parameters in controllers.items():
        given, _, qualifier = label.removesuffix(")").partition(" (")
        type_name, *options = re.split(r":(?=[\w.]+=)", given)
        if type_name != parameters["type"] or label.endswith(")") != bool(qualifier):
            names[label] = label
            continue
        words = []
        for key, _, value in (option.partition("=") for option in options):
            metric = MetricTable().find("component", key)
            noun, unit = mid_sentence(metric.label), metric.unit.replace("%", "")
            text = f"{noun} {value} {unit}".strip()
            words.append({"true": noun, "false": f"no {noun}"}.get(value, text))
        words += [qualifier] if qualifier else []
        names[label] = capitalised(controller_name(type_name))
        names[label] += f" ({', '.join(words)})" if words else ""
    is_unique = len(set(names.values())) == len(names)
    return names if is_unique else {label: label for label in names}


def type_and_size(summary: RunSummary, name: str) -> str:
    """Return a component's type and size, as in "storage, 75 kW, 150 kWh"."""
    part = summary["components"][name]
    given = {**summary["assumptions"]["components"][name], **part}
    declared = summary.get("appearance", {}).get(name, {}).get("sizes")
    for labels in (declared or _SIZES_BY_ROLE.get(part["role"], {}), _RATING):
        sizes = [
            f"{label} {quantity(size, MetricTable().find('component', key).unit)}".strip()
            for key, label in labels.items()
            if (size := metric_value(given, key)) is not None
        ]
        if sizes:
            break
    return ", ".join([part["type"], *sizes])


def period_text(summary: Mapping[str, Any]) -> str:
    """Return the dates, the time zone and the time steps of any kind of summary."""
    clock = Clock(**(summary.get("time") or summary["assumptions"]["time"]))
    start, end = clock.time(0), clock.time(clock.steps)
    if any(edge.hour or edge.minute for edge in (start, end)):
        texts = [f"{edge.day} {edge:%b %Y %H:%M}" for edge in (start, end)]
    else:
        texts = [f"{day.day} {day:%b %Y}" for day in (start, end - dt.timedelta(days=1))]
    steps = f"{counted(clock.steps, 'step')} of {clock.step}"
    return f"{' to '.join(dict.fromkeys(texts))}, {clock.timezone}, in {steps}"


def scenario_tables(
    summary: Mapping[str, Any], run: Mapping[str, Any] | None = None
) -> list[tuple[str, Parameters]]:
    """Return each table of the scenario with its name, without the parameters that have no value.

    The summary of a comparison lacks `[economics]`. It is read from `run`, the summary of one run.
    """
    given = dict(summary["assumptions"])
    found = [*given.pop("components").items(), *given.items()]
    if economics := (run or summary).get("economics"):
        found.append(("economics", economics["assumptions"]))
    for name, keys in _SETTINGS.items():
        if table := summary.get(name):
            found.append((name, {key: table[key] for key in keys} | table.get("variables", {})))
    return [(n, {k: v for k, v in table.items() if v not in (None, [], {})}) for n, table in found]
