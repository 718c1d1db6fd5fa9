"""Sweep a scenario: one row for each run, with percentiles and sensitivities.

A Monte Carlo sweep also gives a lender's metrics: P50, P90, and the probability of a DSCR below 1.
The debt service coverage ratio (DSCR) is the cash available for debt service, divided by the
interest and principal that are due.
"""

import collections
import functools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import pandas as pd

from cosim.base.errors import without_numbers
from cosim.base.output_files import Writers, save_files, write_csv
from cosim.base.progress import Progress
from cosim.engine.engine_selection import EngineName
from cosim.model.metrics import plugin_metrics
from cosim.model.summary import LenderMetrics, Sensitivity, SweepDetails, SweepSummary
from cosim.money.economics import appraise
from cosim.results.recording import FORMAT
from cosim.results.result import Result, write_json
from cosim.results.topology import FORESIGHT_METRIC
from cosim.results.totals import assumptions_of, versions
from cosim.scenario.parts import to_json_value
from cosim.scenario.scenario import Scenario, study_settings
from cosim.scenario.study_settings import Sweep
from cosim.studies.batch.batch import Batch
from cosim.studies.batch.checkpoint import Checkpoint, keep_checkpoints
from cosim.studies.batch.trials import CustomMetrics, Trial, failure_warnings, table_of_trials
from cosim.studies.simulation import run
from cosim.studies.sweeps.plan import SweepPlan

if TYPE_CHECKING:
    from cosim.results.report.plots import SweepPlots

FILES = ("summary.json", "runs.csv", "report.html", "report.xlsx")
CONVENTION = "P10 is the value that 10 % of the runs lie below; a lender's P90 is this P10"
AGREED_DSCR = "min_dscr_agreed"
_ECONOMIC_METRICS = ("npv_eur", "irr", "lcoe_eur_mwh", "cash_eur.total")
_PHYSICAL_METRICS = ("cash_eur.total", "import_kwh", "export_kwh", "curtailed_kwh", "unserved_kwh")


@attrs.frozen(eq=False, repr=False)
class SweepResult:
    """The result of `sweep`.

    Attributes:
        summary: The settings, percentiles, sensitivities and warnings, as a plain dict.
        runs: A table with one row for each run: the varied keys, `error`, and every metric.
    """

    summary: SweepSummary
    runs: pd.DataFrame
    _checkpoint: Checkpoint

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `summary.json`, `runs.csv`, the HTML report and the workbook.

        Args:
            folder: The folder to write to. It is created if it does not exist.

        Raises:
            InputError: A file cannot be written, or would replace one that cosim did not write.
        """
        from cosim.results.report.sweep import page
        from cosim.results.report.workbook import write_sweep

        with keep_checkpoints():
            self._checkpoint.save()  # A failed save must lose no run.
            html = page(self.summary, self.runs)
            writers: Writers = {
                "summary.json": functools.partial(write_json, self.summary),
                "runs.csv": functools.partial(write_csv, self.runs),
                "report.html": lambda path: path.write_text(html, encoding="utf-8"),
                "report.xlsx": functools.partial(write_sweep, self.summary, self.runs),
            }
            save_files(Path(folder), writers)

    @property
    def plot(self) -> "SweepPlots":
        """The charts of the report, as plotly figures."""
        from cosim.results.report.plots import SweepPlots

        return SweepPlots(self.summary, self.runs)

    def _repr_html_(self) -> str:
        from cosim.results.report.sweep import first_page

        return first_page(self.summary).cell(".runs")

    def __repr__(self) -> str:
        keys = ", ".join(self.summary["sweep"]["keys"])
        return f"<Sweep of {len(self.runs)} runs over {keys}; see .runs and .summary>"


@keep_checkpoints()
def sweep(
    scenario: Scenario,
    engine: EngineName = "auto",
    *,
    figures: Sequence[str] | CustomMetrics | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **keys: Any,
) -> SweepResult:
    """Simulate many variants of a scenario: a grid, a sensitivity analysis or Monte Carlo draws.

    Args:
        scenario: The scenario, usually with a `[sweep]` table.
        engine: "python", "compiled" or "auto", as for `run`.
        figures: The names of the metrics to summarise; or custom metrics to add, as functions of a
            `Result` by name.
        workers: The number of processes that share the runs. By default cosim decides.
        scheduler: The address of a Dask scheduler, or a Dask client.
        progress: A function that is called with the number of runs done and their total.
        **keys: Parameters that replace those of `[sweep]`.

    Returns:
        A table of all runs, and a summary with percentiles and sensitivities.

    Raises:
        InputError: The sweep's parameters are wrong, or name an unknown key or metric.
        RunError: Every run fails.

    >>> swept = cosim.sweep(scenario, variables={"site.demand_kw": [2, 4]}, workers=1)
    >>> swept.runs["import_kwh"].tolist()
    [2.0, 4.0]
    """
    custom_metrics = dict(figures) if isinstance(figures, Mapping) else {}
    if figures and not custom_metrics:
        keys["figures"] = figures
    settings = study_settings(scenario, Sweep, keys)
    plan = SweepPlan(scenario, settings)
    for_lender = settings.method == "monte_carlo" and scenario.economics is not None
    metrics = custom_metrics | (_agreed_loan_metrics(scenario, engine) if for_lender else {})

    def report(done: int, total: int) -> None:
        if progress is not None:
            progress(done - 1, total - 1)  # The unchanged scenario runs too, but is not a row.

    batch = Batch(scenario, settings, engine, metrics, workers, scheduler, report)
    for axis in plan.axes:
        batch.add_samples(plan.samples(axis))
    with batch:
        unchanged, *trials = batch.run([{}, *map(plan.changes, plan.designs)])
    warnings = failure_warnings(trials, "runs")
    runs = _table(plan, trials)
    shown = list(dict.fromkeys([*custom_metrics, *(settings.figures or _usual(scenario, runs))]))
    values = {name: pd.Series([trial.figure(name) for trial in trials]) for name in shown}
    finished = sum(trial.error is None for trial in trials)
    if settings.method == "monte_carlo":
        warnings += [
            f"{name} is undefined in {finished - count} of {finished} runs, so its percentiles "
            "hold only for the others"
            for name in shown
            if (count := int(values[name].count())) < finished
        ]
    details: SweepDetails = {
        "method": settings.method,
        "seed": settings.seed,
        "keys": list(settings.variables),
        "variables": to_json_value(settings.variables),
        "counts": {"runs": len(trials), "failed": len(trials) - finished, **batch.counts()},
        "figures": shown,
        "base_values": to_json_value(plan.base_values()),
        "base": {name: to_json_value(unchanged.figure(name)) for name in shown},
        "percentiles": {name: _percentiles(values[name]) for name in shown},
        "convention": CONVENTION,
        "sensitivity": {},
        "foresight_runs": sum(FORESIGHT_METRIC in trial.names for trial in trials),
    }
    if for_lender:
        details["lender"] = _lender_metrics(trials)
    if settings.method == "one_at_a_time":
        details["sensitivity"] = {name: _sensitivities(plan, values[name]) for name in shown}
    provenance, assumptions = batch.provenance(), assumptions_of(scenario)
    assumptions["time"] = to_json_value(scenario.time)
    if scenario.economics is not None:
        assumptions["economics"] = to_json_value(scenario.economics)
    summary: SweepSummary = {
        "format": FORMAT,
        "name": scenario.name,
        "sweep": details,
        "warnings": _grouped_warnings(trials) + [f"sweep: {line}" for line in warnings],
        "notes": [],
        "synthetic": list(scenario.provenance.synthetic or provenance.synthetic),
        "inputs": provenance.hashes,
        "input_conventions": provenance.conventions,
        "versions": dict(versions()),
        "assumptions": assumptions,
        "metrics": plugin_metrics(scenario.registry),
    }
    return SweepResult(summary, runs, batch.checkpoint)


def _usual(scenario: Scenario, runs: pd.DataFrame) -> list[str]:
    """Return the metrics to summarise when the user has named none."""
    names = list(_ECONOMIC_METRICS)
    if scenario.economics is None:
        by_carrier = [n for n in runs.columns if n.endswith("_unserved_kwh") and "." not in n]
        names = [*_PHYSICAL_METRICS, *by_carrier]
    return [name for name in names if runs[name].notna().any()]


def _table(plan: SweepPlan, trials: Sequence[Trial]) -> pd.DataFrame:
    base = plan.base_values()
    table = pd.DataFrame([base | dict(design) for design in plan.designs])
    if plan.settings.method == "one_at_a_time":
        table["varied"] = pd.Series([next(iter(d), None) for d in plan.designs], dtype=object)
    table["error"] = pd.Series([trial.error for trial in trials], dtype=object)
    return table_of_trials(table, trials)


def _percentiles(values: "pd.Series[float]") -> dict[str, float | None]:
    shares = {"min": 0.0, "p10": 0.1, "p50": 0.5, "p90": 0.9, "max": 1.0}
    quantiles = {name: to_json_value(values.quantile(share)) for name, share in shares.items()}
    return quantiles | {"mean": to_json_value(values.mean()), "count": int(values.count())}


def _sensitivities(plan: SweepPlan, values: "pd.Series[float]") -> list[Sensitivity]:
    """Return the lowest and highest value of a metric for each key, with the widest range first."""
    found: list[Sensitivity] = []
    for axis in plan.axes:
        outcomes = [
            (value, design[axis.name])
            for design, value in zip(plan.designs, values, strict=True)
            if axis.name in design and not math.isnan(value)
        ]
        if not outcomes:
            continue
        # If the key has only one value, the unchanged scenario is the other end.
        if len(outcomes) == 1 and not math.isnan(values[0]):
            outcomes.append((float(values[0]), plan.base_values()[axis.name]))
        low, low_at = min(outcomes, key=lambda pair: pair[0])
        high, high_at = max(reversed(outcomes), key=lambda pair: pair[0])
        found.append(
            {"key": axis.name, "low": low, "high": high, "low_at": low_at, "high_at": high_at}
        )
    return sorted(found, key=lambda row: row["low"] - row["high"])


def _grouped_warnings(trials: Sequence[Trial]) -> list[str]:
    """Return the warnings of all runs. Warnings that differ only in their numbers are merged."""
    counts: collections.Counter[str] = collections.Counter()
    examples: dict[str, str] = {}
    for trial in trials:
        kinds = {without_numbers(line): line for line in trial.warnings}
        counts.update(kinds.keys())
        examples = kinds | examples
    lines = []
    for kind, count in counts.most_common():
        line = examples[kind]
        if not all(line in trial.warnings for trial in trials if trial.error is None):
            line = f"in {count:,} of {len(trials):,} runs, such as: {line}"
        lines.append(line)
    return lines


def _min_dscr(debt: Mapping[str, Any], result: Result) -> float | None:
    """Return the minimum DSCR under this loan, or None if the loan outlasts the project."""
    if debt["years"] > result.summary["economics"]["assumptions"]["years"]:
        return None
    return appraise(result, debt=debt)["min_dscr"]


def _agreed_loan_metrics(scenario: Scenario, engine: EngineName) -> dict[str, Any]:
    """Return the custom metric `min_dscr_agreed` if the scenario sizes its loan by DSCR.

    It is the minimum DSCR of a run, under the loan that is sized on the unchanged scenario. A loan
    that is sized again for each draw would always meet its target DSCR, and show no risk.
    """
    debt = scenario.economics.debt if scenario.economics else None
    if debt is None or debt.dscr is None:
        return {}
    rows = run(scenario, engine).summary["economics"]["cash_flow"][1:]
    paid_eur = [max(-row["interest_eur"] - row["principal_eur"], 0.0) for row in rows]
    agreed = to_json_value(attrs.evolve(debt, dscr=None, max_share=None, payments_eur=(0.0,)))
    return {AGREED_DSCR: functools.partial(_min_dscr, agreed | {"payments_eur": paid_eur})}


def _lender_metrics(trials: Sequence[Trial]) -> LenderMetrics:
    """Return the lender's metrics. Here P90 is the value that 90 % of the runs reach or exceed."""
    metrics: LenderMetrics = {}
    for name in ("delivered_mwh_year", "npv_eur"):
        if values := _defined(trials, name):
            p50, p90 = np.quantile(values, [0.5, 0.1]).tolist()
            metrics[name] = {"p50": p50, "p90": p90}
    if dscrs := _defined(trials, AGREED_DSCR) or _defined(trials, "min_dscr"):
        metrics["dscr_below_1_share"] = sum(dscr < 1 - 1e-9 for dscr in dscrs) / len(dscrs)
    return metrics


def _defined(trials: Sequence[Trial], name: str) -> list[float]:
    return [value for trial in trials if not math.isnan(value := trial.figure(name))]
