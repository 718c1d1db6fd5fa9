"""Run one variant of a scenario, and reduce its result to a row of metrics."""

import functools
import math
import numbers
from array import array
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
import pandas as pd

from cosim.base.errors import CosimError, InputError, RunError, errors_in
from cosim.engine.engine_selection import EngineName, PlantRunner, Workload
from cosim.model.component import Component, opex_eur_per_hour, opex_eur_per_mwh
from cosim.model.costs import Costs, Investment
from cosim.model.summary import RunSummary
from cosim.money.economics import AppraisedBaseCase
from cosim.results.baseline import kept_components
from cosim.results.component_accounts import investments_of
from cosim.results.result import Result
from cosim.results.topology import flat_metrics
from cosim.results.totals import assumptions_of
from cosim.scenario.overrides import base_case_changes, is_overridden, split_key_path
from cosim.scenario.parts import Part, describe_exception
from cosim.scenario.scenario import Scenario, base_case_settings, variant_of
from cosim.studies.appraisal import appraised, as_base_case, result_of, with_summary
from cosim.studies.batch.axes import Changes
from cosim.studies.batch.fingerprint import digest
from cosim.studies.life.lifetime_plan import plan_lifetime

CustomMetrics = Mapping[str, Callable[[Result], Any]]  # The user's own metrics, by name.

_RECENT_RUNS, _RECENT_STEPS = 8, 400_000  # The limits on the results that are kept for reuse.


class Trial(NamedTuple):
    """The metrics of one run, or the reason why it failed. An undefined metric is NaN.

    The layout is compact because a study can keep a million trials.
    """

    names: tuple[str, ...] = ()
    values: Sequence[float] = ()
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    error: str | None = None

    @classmethod
    def of(cls, figures: Mapping[str, float], lines: Sequence[str], simulated: bool) -> "Trial":
        """Build a trial from metrics by name and the run's warnings."""
        return cls(_shared(tuple(figures)), array("d", figures.values()), tuple(lines), simulated)

    def figure(self, name: str) -> float:
        """Return one metric, or NaN if the run does not have it."""
        return self.values[self.names.index(name)] if name in self.names else math.nan


@functools.lru_cache(maxsize=64)
def _shared(names: tuple[str, ...]) -> tuple[str, ...]:
    """Return one shared tuple for all equal tuples of names, to save memory."""
    return names


def table_of_trials(rows: pd.DataFrame, trials: Sequence[Trial]) -> pd.DataFrame:
    """Return `rows` with each trial's metrics added. Omit component metrics that no trial has."""
    layouts = dict.fromkeys(trial.names for trial in trials)
    columns = list(dict.fromkeys(name for names in layouts for name in names))
    places = {names: np.array([columns.index(n) for n in names], int) for names in layouts}
    values = np.full((len(trials), len(columns)), np.nan)
    for row, trial in zip(values, trials, strict=True):
        row[places[trial.names]] = trial.values
    metrics = pd.DataFrame(values, columns=columns)
    empty = [name for name in columns if "." in name and metrics[name].isna().all()]
    return pd.concat([rows, metrics.drop(columns=[*empty, *rows], errors="ignore")], axis=1)


def failure_warnings(trials: Sequence[Trial], noun: str) -> list[str]:
    """Return a warning if some trials have failed. Raise an error if all have failed."""
    errors = [trial.error for trial in trials if trial.error is not None]
    if not errors:
        return []
    if len(errors) == len(trials):
        raise RunError(f"all {len(trials):,} {noun} failed; the first: {errors[0]}")
    return [
        f"{len(errors):,} of {len(trials):,} {noun} failed and are left out; the first: {errors[0]}"
    ]


class FinishedRun(NamedTuple):
    """A variant with its result, and whether that result needed a new simulation."""

    variant: Scenario
    result: Result
    simulated: bool


@attrs.define(eq=False)
class VariantRunner:
    """A runner of the variants of one scenario.

    If a variant differs from a recent one only in costs or economics, that simulation is reused.
    """

    scenario: Scenario
    engine: EngineName
    custom_metrics: CustomMetrics
    workload: Workload = attrs.Factory(Workload)
    _recent: dict[str, FinishedRun] = attrs.field(factory=dict, init=False)
    _last_base: dict[str, AppraisedBaseCase] = attrs.field(factory=dict, init=False)

    @functools.cached_property
    def _base_runner(self) -> "VariantRunner":
        return VariantRunner(self.scenario, self.engine, {})

    def operation(self, changes: Changes) -> str:
        """Return a hash of the changes without costs and economics.

        Variants with the same hash can usually share one simulation.
        """

        def is_money(path: str) -> bool:
            keys = split_key_path(path, self.scenario.parts)
            return keys[0] == "economics" or (keys[0] == "components" and keys[2:3] == ["costs"])

        return digest({path: value for path, value in changes.items() if not is_money(path)})

    def trial(self, changes: Changes) -> Trial:
        """Run a variant and return its metrics. An exception becomes a failed trial."""
        try:
            _, result, simulated = self.run(changes)
            metrics = flat_metrics(result.summary)
            for name, compute in self.custom_metrics.items():
                metrics[name] = _measure(name, compute(result))
        except CosimError as error:
            return Trial(error="; ".join(map(str, error.args)))
        except (Exception, SystemExit) as error:
            return Trial(error=describe_exception(error))
        return Trial.of(metrics, result.summary["warnings"], simulated)

    def run(self, changes: Changes) -> FinishedRun:
        """Run a variant, or reuse a recent simulation for it."""
        variant, operation = variant_of(self.scenario, changes), self.operation(changes)
        recent, base = self._recent.get(operation), self._base_case(variant, changes)
        if recent and (summary := _with_costs_of(variant, recent)):
            result = with_summary(recent.result, appraised(variant, summary, base))
            return FinishedRun(variant, result, simulated=False)
        runner = PlantRunner(self.engine, self.workload)
        plant, run = runner.run(variant.plant)
        result = result_of(variant, plant, run, runner.chosen, self.engine)
        result.summary = appraised(variant, result.summary, base)
        finished = self._recent[operation] = FinishedRun(variant, result, simulated=True)
        if len(self._recent) > min(_RECENT_STEPS // variant.time.steps + 1, _RECENT_RUNS):
            del self._recent[next(iter(self._recent))]
        return finished

    def _base_case(self, variant: Scenario, changes: Changes) -> AppraisedBaseCase | None:
        """Return a variant's base case, which is the plant without the project.

        The base case may remove (`without`) or overwrite (`set`) all that the variant changes. An
        earlier run of the base case is then reused.
        """
        if (base_case := base_case_settings(variant)) is None:
            return None
        own = base_case_changes(base_case)
        paths, components = tuple(own), tuple(self.scenario.parts)
        shared = {p: v for p, v in changes.items() if not is_overridden(p, paths, components)}
        label = digest(shared | {p: v for p, v in changes.items() if p.startswith("economics")})
        if label not in self._last_base:
            with errors_in("in the base case"):
                result = self._base_runner.run(shared | own).result
            self._last_base = {label: as_base_case(variant, result.summary)}
        return self._last_base[label]


def _with_costs_of(variant: Scenario, known: FinishedRun) -> RunSummary | None:
    """Return the summary of a known run with a variant's costs, or None if a new run is needed."""
    earlier = known.result.summary
    if not all(map(_operate_alike, variant.parts.values(), known.variant.parts.values())):
        return None
    parts: dict[str, Any] = {
        name: {**figures, "investments": investments_of(variant.parts[name].model, figures)}
        for name, figures in earlier["components"].items()
    }
    summary: RunSummary = {**earlier, "components": parts, "assumptions": assumptions_of(variant)}
    same_life = plan_lifetime(variant, summary) == plan_lifetime(known.variant, earlier)
    same_baseline = kept_components(variant) == kept_components(known.variant)
    return summary if same_life and same_baseline else None


def _measure(name: str, value: Any) -> float:
    """Check the value of a user's metric, and convert it to a float or NaN."""
    if value is not None and not isinstance(value, numbers.Real | np.bool_):
        raise InputError(f"the metric {name} must be a number or None, not {type(value).__name__}")
    return float(value) if value is not None and math.isfinite(value) else math.nan


def _operate_alike(one: Part[Component], other: Part[Component]) -> bool:
    """Return whether two components that differ only in costs are dispatched in the same way.

    Costs can change the dispatch. For example, the capex of a battery sets its cost of wear. So
    compare their fields and descriptions, ignoring the cost tables themselves.
    """

    def conduct(model: Component) -> str:
        opex = opex_eur_per_mwh(model), opex_eur_per_hour(model)
        # A run counts the running hours of a generator only if a cost depends on them.
        ages_by_hour = any(item.life_hours for item in model.investments({}))
        description = model.describe(model.start())
        return digest((model, description, *opex, ages_by_hour), (Costs, Investment))

    # A component that reads a signal can only describe itself during a run.
    return one is other or (not one.signals and conduct(one.model) == conduct(other.model))
