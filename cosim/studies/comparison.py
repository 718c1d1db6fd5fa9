"""Compare control strategies on one plant."""

import collections
import functools
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import attrs
import pandas as pd

from cosim.base.errors import InputError, Problems, RunError, errors_in
from cosim.base.output_files import save_files, write_csv, write_parquet
from cosim.base.progress import Progress
from cosim.base.schema import key
from cosim.engine.engine_selection import EngineName
from cosim.model.component import Outage
from cosim.model.controller import Bus, Controller, back_up, plans_ahead
from cosim.model.step import MAIN, Role, Tick
from cosim.model.summary import ComparisonSummary, StrategySummary, Summary
from cosim.results import topology
from cosim.results.recording import row_chunks, timeseries_view
from cosim.results.result import Result, write_json
from cosim.scenario.scenario import Scenario, check_is_scenario
from cosim.studies.appraisal import merged_warnings
from cosim.studies.simulation import run

if TYPE_CHECKING:
    from cosim.results.report.plots import ComparisonPlots

Strategy = str | Controller | Mapping[str, Any]  # a controller's type name, instance or table

FILES = (
    "summary.json",
    "comparison.csv",
    "timeseries.csv",
    "timeseries.parquet",
    "report.html",
    "report.xlsx",
)
# The reference runs need no later project years and no outages.
_PERIOD_ONLY = {"economics": None, "resilience": None}
_ENERGIES = ("import_kwh", "export_kwh", "curtailed_kwh", "unserved_kwh")
# The keys of a summary that are the same under all strategies.
_PERIOD_KEYS = ("format", "name", "time", "steps", "hours")
_ORIGIN_KEYS = ("inputs", "input_conventions", "versions")
_UNSERVED = "unserved_kwh"
_CASH_TOLERANCE_EUR = 0.005


@attrs.frozen
class _IdleStorage(Controller):
    """The controller that leaves all storage idle. Each strategy's gain is measured against it."""

    is_storage: tuple[bool, ...] = key("Whether each component is a storage, by its number.")

    def decide(self, state: Any, bus: Bus, tick: Tick) -> None:
        back_up(bus)

    def decide_buses(self, state: Any, bus: Bus, tick: Tick) -> None:
        for number, is_storage in enumerate(self.is_storage):
            if is_storage:
                bus.setpoints_kw[number] = bus.offers[number].natural_kw


def _with_idle_storage(scenario: Scenario) -> Scenario:
    idle = _IdleStorage(tuple(part.model.role is Role.STORAGE for part in scenario.plant.members))
    # This fails if a component reads a signal of the scenario's controller.
    with errors_in("gains are measured against idle storage, under a controller that has no state"):
        return scenario.replace({"controller": idle, **_PERIOD_ONLY})


@attrs.frozen(eq=False, repr=False)
class Comparison:
    """The result of `compare`.

    Attributes:
        summary: The cash, gain and energy totals of each strategy, as a plain dict.
        results: The full result of each strategy, by its label.

    >>> cosim.compare(scenario, ["self_consumption", "export_first"]).table.index.tolist()
    ['self_consumption', 'export_first']
    """

    summary: ComparisonSummary
    results: Mapping[str, Result]

    @property
    def table(self) -> pd.DataFrame:
        """A table with one row for each strategy."""
        table = pd.DataFrame.from_dict(self.summary["controllers"], orient="index")
        table["cash_eur"] = [cash_eur["total"] for cash_eur in table["cash_eur"]]
        table["foresight"] = table["foresight"].map(", ".join)
        return table.rename_axis("controller")

    @property
    def plot(self) -> "ComparisonPlots":
        """The charts of the report, as plotly figures."""
        from cosim.results.report.plots import ComparisonPlots

        return ComparisonPlots(self.summary, self.results)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the summary, the tables, the HTML report and the workbook.

        Args:
            folder: The folder to write to. It is created if it does not exist.

        Raises:
            InputError: A file cannot be written, or would replace one that cosim did not write.
        """
        from cosim.results.report.comparison import page
        from cosim.results.report.workbook import write_comparison

        html = page(self.summary, self.results)
        tables = {label: timeseries_view(result) for label, result in self.results.items()}
        columns = {f"{label}/{n}": table[n] for label, table in tables.items() for n in table}
        series = pd.DataFrame(columns, copy=False)
        writers = (
            functools.partial(write_json, self.summary),
            functools.partial(write_csv, self.table.reset_index()),
            lambda path: write_csv(row_chunks(series), path),
            lambda path: write_parquet(row_chunks(series), path),
            lambda path: path.write_text(html, encoding="utf-8"),
            functools.partial(write_comparison, self.summary, self.table, self.results),
        )
        save_files(Path(folder), dict(zip(FILES, writers, strict=True)))

    def _repr_html_(self) -> str:
        from cosim.results.report.comparison import first_page

        return first_page(self.summary, self.results).cell(".results")

    def __repr__(self) -> str:
        return self.table.to_string()


def compare(
    scenario: Scenario,
    controllers: Iterable[Strategy] | Mapping[str, Strategy],
    engine: EngineName = "auto",
    *,
    progress: Progress | None = None,
    both_ways: bool = False,
) -> Comparison:
    """Simulate one plant under several control strategies, and compare their cash.

    A strategy's gain is its cash minus the cash of a baseline in which storage stays idle. The gain
    is split into the part that needs storage and the rest, such as curtailment at negative prices.
    The gain is also given as a share of the gain of the controller `optimal` with perfect
    foresight.

    Args:
        scenario: The scenario with the plant.
        controllers: The strategies, each as a controller's type name, instance or table. A dict
            gives each strategy a label. The name of the scenario's own controller type keeps the
            scenario's parameters.
        engine: "python", "compiled" or "auto", as for `run`.
        progress: A function that is called with the number of time steps done and their total.
        both_ways: Whether to run each strategy that plans twice: with perfect forecasts, and with
            realistic ones under its label plus " (realistic forecasts)".

    Returns:
        The comparison, with a summary and the full result of each strategy.

    Raises:
        InputError: A strategy is unknown, is listed twice, or does not suit the plant.
        RunError: A model fails under one of the strategies.

    >>> list(cosim.compare(scenario, {"rule": "self_consumption", "plan": "optimal"}).results)
    ['rule', 'plan']
    """
    check_is_scenario(scenario)
    if both_ways:
        scenario = scenario.replace({"forecasts": "perfect"})
    variants, notes = _variants(scenario, controllers, both_ways=both_ways)
    idle = _with_idle_storage(scenario)
    steps, results = scenario.time.steps, {}
    for number, (label, variant) in enumerate(variants.items()):

        def report(done: int, total: int, before: int = number * steps) -> None:
            if progress is not None:
                progress(before + done * steps // total, (len(variants) + 1) * steps)

        with errors_in(label):
            results[label] = run(variant, engine, progress=report)
    baseline = run(idle)
    warnings, perfect_eur = _idle_storage_warnings(baseline, results), None
    storage_gains_eur: dict[str, float | None] = {}
    for label, variant in variants.items():
        try:
            storage_gains_eur[label] = _storage_gain_eur(variant, results[label], engine)
        except (InputError, RunError) as error:
            storage_gains_eur[label] = None
            warnings.append(
                f"the gain of {label} is not split into storage and the rest, since that strategy "
                f"cannot run without storage: {error}"
            )
    try:
        _check_foreseeable(baseline)
        with errors_in("the reference run with perfect foresight failed"):
            perfect_eur = _total_eur(_perfect_foresight_result(scenario, variants, results))
    except RunError as error:
        warnings.append(f"no share of the gain is given, since {error}")
    summary = _summary(results, storage_gains_eur, _total_eur(baseline), perfect_eur, warnings)
    summary["notes"] += notes
    return Comparison(summary, results)


def _storage_gain_eur(variant: Scenario, result: Result, engine: EngineName) -> float:
    """Return a strategy's cash minus its cash with all storage out of service."""
    outage = Outage(variant.time.start, variant.time.end)
    changes = {
        f"components.{name}.outages": [outage]
        for name, component in variant.components.items()
        if component.role is Role.STORAGE
    }
    if not changes:
        return 0.0
    without_storage = run(variant.replace({**changes, **_PERIOD_ONLY}), engine)
    return _total_eur(result) - _total_eur(without_storage)


def _check_foreseeable(result: Result) -> None:
    """Raise `RunError` if a model on a bus reads a signal, since that can change its offer."""
    for link in topology.signal_links(result.summary):
        if result.summary["components"][link.reader]["role"] != "portless":
            raise RunError(f"no plan can foresee the signal '{link.source}.{link.column}'")


def _idle_storage_warnings(baseline: Result, results: Mapping[str, Result]) -> list[str]:
    """Warn if idle storage leaves load behind a converter unserved, which understates the gains."""
    unmet = [_unmet_demand_of(result.summary) for result in results.values()]
    buses = dict.fromkeys(
        bus
        for (name, bus), amount in _unmet_demand_of(baseline.summary).items()
        if bus != MAIN and amount > _tolerated_unmet(min(u.get((name, bus), 0.0) for u in unmet))
    )
    return [
        f"with idle storage more demand is left unmet on the bus '{bus}'. Unmet demand has no cost "
        "in this comparison, so the gains leave out the value of meeting it"
        for bus in buses
    ]


def _variants(
    scenario: Scenario, controllers: Iterable[Strategy] | Mapping[str, Strategy], *, both_ways: bool
) -> tuple[dict[str, Scenario], list[str]]:
    """Return the scenario under each strategy, by label, and notes on any variant left out.

    Raises:
        InputError: With the errors of all strategies together.
    """
    listed = [controllers] if isinstance(controllers, str) else controllers
    given = list(listed.items()) if isinstance(listed, Mapping) else [("", s) for s in listed]
    problems, variants = Problems(() if given else ["controllers: name at least one"]), {}
    left_out = Problems()
    for label, strategy in given:
        with problems.at(label or (strategy if isinstance(strategy, str) else "")):
            path = "controller.type" if isinstance(strategy, str) else "controller"
            variant = scenario.replace({path: strategy})
            label = label or variant.controller_part.type
            if label in variants:
                raise InputError("this strategy is listed twice; give each one its own label")
            variants[label] = variant
            if both_ways and plans_ahead(variant.controller) and not variant.plant.realistic:
                with left_out.at(f"{label} was run with perfect forecasts only"):
                    realistic = variant.replace({"forecasts": "realistic"})
                    variants[f"{label} (realistic forecasts)"] = realistic
    problems.raise_any()
    return variants, left_out


def _perfect_foresight_result(
    scenario: Scenario, variants: Mapping[str, Scenario], results: Mapping[str, Result]
) -> Result:
    """Run `optimal` on the whole period, with no forecast errors or unplanned outages."""
    changes: dict[str, Any] = {} if scenario.forecasts == "perfect" else {"forecasts": "perfect"}
    for name, part in scenario.components.items():
        forecast = "forecast_eur_mwh" if part.role is Role.MARKET else "forecast_kw"
        if getattr(part, forecast, None) is not None:
            changes[f"components.{name}.{forecast}"] = None
        for number, outage in enumerate(part.outages):
            if not outage.planned:
                changes[f"components.{name}.outages[{number}].planned"] = True
    reference = scenario.replace({**changes, "controller": {"type": "optimal"}, **_PERIOD_ONLY})
    for label, variant in variants.items():
        is_same = variant.controller == reference.controller and not variant.plant.realistic
        if is_same and not changes:
            return results[label]
    return run(reference)


def _total_eur(result: Result) -> float:
    return float(result.summary["cash_eur"]["total"])


def _summary(
    results: Mapping[str, Result],
    storage_gains_eur: Mapping[str, float | None],
    baseline_eur: float,
    perfect_eur: float | None,
    warnings: list[str],
) -> ComparisonSummary:
    possible_eur = 0.0 if perfect_eur is None else perfect_eur - baseline_eur
    summaries = {label: result.summary for label, result in results.items()}
    rows: dict[str, StrategySummary] = {}
    for label, summary in summaries.items():
        gain_eur = _total_eur(results[label]) - baseline_eur
        storage_eur = storage_gains_eur[label]
        share = gain_eur / possible_eur if possible_eur >= _CASH_TOLERANCE_EUR else None
        row = {
            "cash_eur": summary["cash_eur"],
            "gain_eur": gain_eur,
            "storage_gain_eur": storage_eur,
            "other_gain_eur": None if storage_eur is None else gain_eur - storage_eur,
            "share_of_perfect_gain": share,
            "foresight": summary["controller"]["foresight"],
            **topology.carrier_totals(summary, _ENERGIES),
        }
        rows[label] = cast(StrategySummary, row)  # The energy totals' names depend on the carriers.
        if "economics" in summary:
            rows[label]["npv_eur"] = summary["economics"]["npv_eur"]
    eligible, unmet_warnings = _eligible_strategies(summaries)
    notes = _merged(summary["notes"] for summary in summaries.values())
    if any((row["share_of_perfect_gain"] or 0) > 1.001 for row in rows.values()):
        notes.append(
            "a share is above 100 %, because the perfect-foresight reference trades day-ahead "
            "only, and counts wear and unserved load as costs"
        )
    run_warnings = merged_warnings({label: s["warnings"] for label, s in summaries.items()})
    first: Mapping[str, Any] = next(iter(summaries.values()))
    controllers = {label: s["assumptions"]["controller"] for label, s in summaries.items()}
    assumptions = {"components": first["assumptions"]["components"], "controllers": controllers}
    comparison = {
        **{name: first[name] for name in (*_PERIOD_KEYS, *_ORIGIN_KEYS)},
        "assumptions": assumptions,
        "controllers": rows,
        "best": max(eligible, key=lambda label: rows[label]["gain_eur"]),
        "baseline_eur": baseline_eur,
        "perfect_foresight_eur": perfect_eur,
        "warnings": run_warnings + warnings + unmet_warnings,
        "notes": notes,
        "synthetic": _merged(summary["synthetic"] for summary in summaries.values()),
    }
    return cast(ComparisonSummary, comparison)


def _merged(lists: Iterable[list[str]]) -> list[str]:
    """Return the lines of all lists in order, without duplicates."""
    return list(dict.fromkeys(line for lines in lists for line in lines))


def _unmet_demand_of(summary: Summary) -> dict[tuple[str, str], float]:
    """Return the unmet demand of a run, by metric name and bus.

    The metrics are `unserved_kwh` and every component metric whose name starts with `unmet_`.
    """
    totals: dict[tuple[str, str], float] = collections.defaultdict(float)
    for owner, part in summary["components"].items():
        for name, value in part.items():
            if (name == _UNSERVED or name.startswith("unmet_")) and isinstance(value, float | int):
                totals[name, topology.bus_of(summary, owner)] += value
    return totals


def _tolerated_unmet(least: float) -> float:
    """Return the largest amount of unmet demand that still counts as equal to `least`."""
    return least * 1.001 + 0.01


def _eligible_strategies(summaries: Mapping[str, Summary]) -> tuple[list[str], list[str]]:
    """Return the strategies that leave the least demand unmet, and warnings about the others.

    Leaving demand unmet saves money, so it must not make a strategy rank as the best.

    Demands have different units, so they are compared one after another. Unserved load on the main
    bus is compared first.
    """
    unmet = {label: _unmet_demand_of(summary) for label, summary in summaries.items()}
    demands = dict.fromkeys(demand for totals in unmet.values() for demand in totals)
    fair, warnings = list(summaries), []
    for name, bus in sorted(demands, key=lambda d: (d[0] != _UNSERVED, d[1] != MAIN)):
        amounts = {label: unmet[label].get((name, bus), 0.0) for label in summaries}
        most = _tolerated_unmet(min(amounts[label] for label in fair))
        if unfair := [label for label in summaries if amounts[label] > most]:
            fair = [label for label in fair if label not in unfair]
            what = "load is left unserved" if name == _UNSERVED else f"is left unmet ({name})"
            where = "" if bus == MAIN else f" on the bus '{bus}'"
            warnings.append(
                f"more {what}{where} by {', '.join(unfair)}. Unmet demand has no cost in this "
                "comparison, so that gain is overstated; the best is chosen among the others"
            )
    return fair, warnings
