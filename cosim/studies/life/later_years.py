"""Simulate the later years of a project, and keep only each year's sums of energy and cash."""

import copy
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import attrs
import numpy as np

from cosim.base.errors import errors_in, without_numbers
from cosim.base.progress import Progress
from cosim.engine.engine_selection import EngineName, PlantRunner, Workload
from cosim.engine.run import Run
from cosim.model.controller import plans_ahead
from cosim.model.summary import LifeSummary, Summary, metric_value
from cosim.money.account import MARKET_CASH
from cosim.money.economics.annual_totals import SUMMED_METRICS, YEAR_END_METRICS, scale_to_year
from cosim.money.economics.degradation import mean_output_in_period
from cosim.results.totals import RunTotals, compute_totals
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.studies.life.aged_plant import carried_states, plant_under
from cosim.studies.life.lifetime_plan import MARKET, SPREAD, ByYear, Conditions, LifetimePlan
from cosim.studies.resilience import survival_shares, with_outage_trials

SummaryPath = tuple[str, ...]
YearTotals = dict[SummaryPath, float]
_KEPT_METRICS = frozenset((*SUMMED_METRICS, *YEAR_END_METRICS))
_HIGHEST_OUTPUT = 0.999  # A second run at nearly the same output would give no slope.
# The metrics that a component may read from a counter in its state.
_COUNTED_METRICS = {"cash_eur", "co2_kg", "produced_kg", "hydrogen_made_kg"}


@attrs.define(eq=False)
class LifetimeRun:
    """The simulation of a project's years in order. A lap is one run of the simulation period.

    Apart from the scenario's own run, only one lap is in memory at a time.
    """

    _scenario: Scenario
    _plan: LifetimePlan
    _first: RunTotals  # the scenario's own run
    _engine: EngineName
    _progress: Progress | None
    _workload: Workload = attrs.Factory(Workload)
    _years: list[YearTotals] = attrs.Factory(list)
    _warnings: list[tuple[str, str]] = attrs.Factory(list)
    _counters: set[SummaryPath] = attrs.Factory(set)
    _counted: YearTotals = attrs.Factory(dict)  # the sums at the end of the last lap

    def simulate(self) -> LifeSummary:
        """Return the summary's `life`."""
        plan, states, last_start = self._plan, None, None
        self._workload.runs = math.ceil(plan.years / plan.span_years) - 1
        for year in range(1, plan.years + 1, plan.span_years):
            numbers = _comparable_states(self._scenario.plant, states)
            start = (numbers, self._conditions(year))
            if numbers and start == last_start and not self._counters:
                self._years += self._years[-plan.span_years :]  # This lap would equal the last one.
                self._report(year, 1, 1)
                continue
            with errors_in(f"in year {year} of the project's life"):
                states, last_start = self._lap(year, states), start
        years = self._years[: plan.years]
        paths = sorted({path for sums in years for path in sums})
        by_year = {path: [sums.get(path, 0.0) + 0.0 for sums in years] for path in paths}
        return _life_summary(plan, self._first.summary, by_year, self._warnings)

    def _conditions(self, year: int) -> Conditions:
        ages = np.arange(self._plan.span_years)
        applied = {n: np.power(1 - self._own_degradation(n), ages) for n in self._plan.output}
        return self._plan.conditions(year, applied)

    def _own_degradation(self, name: str) -> float:
        return metric_value(self._first.summary["components"][name], "degradation_per_year") or 0.0

    def _lap(self, year: int, states: list[Any] | None) -> list[Any]:
        """Run the lap that starts with this year, and return the states for the next lap."""
        plan = self._plan
        stops = self._scenario.time.anniversaries[: plan.years - year + 1]
        if year == 1 and self._conditions(year) == Conditions():
            lap = self._first
        elif year == 1 + plan.span_years:
            lap = self._second_lap(year, states, stops[-1])
            self._counters = self._find_counters(lap)
        else:
            lap = self._run(year, states, stops[-1])
        self._keep(year, lap, stops)
        return self._carry(year, lap) if year + plan.span_years <= plan.years else []

    def _second_lap(self, year: int, states: list[Any] | None, stop: int) -> RunTotals:
        """Run the second lap. A generator that degrades through its state is no longer scaled.

        Such a generator is recognised by an output that is clearly below the share it was given.
        """
        first, output = self._first, dict(self._plan.output)
        stateful = {part.name for part in first.plant.members if attrs.fields(part.model.State)}
        suspects = [name for name in output if name in stateful and self._own_degradation(name)]
        lap = self._run(year, copy.deepcopy(states) if suspects else states, stop)
        for name in suspects:
            new_kw, later_kw = (run.record(name).columns["available_kw"] for run in (first, lap))
            share = output[name][year]
            if share < 1 and later_kw.sum() < new_kw[:stop].sum() * share**1.5:
                del output[name]
                remark = "degrades through its state, so its degradation_per_year is not applied"
                self._warnings.append(("", f"{name} {remark}"))
        if output == self._plan.output:
            return lap
        self._plan = self._plan._replace(output=output)
        return self._run(year, states, stop)

    def _run(self, year: int, states: list[Any] | None, stop: int) -> RunTotals:
        plant = plant_under(self._conditions(year), self._scenario.plant)
        tries_outages = self._first.survived_h is not None
        first = copy.deepcopy(states) if tries_outages else None
        report = functools.partial(self._report, year) if self._progress else None
        run = PlantRunner(self._engine, self._workload).run(plant, states, stop, report)
        lap = compute_totals(self._scenario, *run)
        if not tries_outages:
            return lap
        return with_outage_trials(self._scenario, lap, self._engine, plant, first)

    def _report(self, year: int, done: int, stop: int) -> None:
        if self._progress is not None:
            steps, laps_before = self._scenario.time.steps, (year - 1) // self._plan.span_years
            laps = self._workload.runs + 1
            self._progress(laps_before * steps + done * steps // stop, laps * steps)

    def _totals(self, lap: RunTotals, steps: int) -> YearTotals:
        """Return the sums of energy and cash from the start of a lap up to this time step."""
        if steps < lap.run.index:
            lap = compute_totals(self._scenario, lap.plant, _rewound(lap.run, steps))
        return _totals_of(lap.summary)

    def _keep(self, year: int, lap: RunTotals, stops: tuple[int, ...]) -> None:
        earlier = {path: self._counted.get(path, 0.0) for path in self._counters}
        for start, stop in itertools.pairwise((0, *stops)):
            self._counted = self._totals(lap, stop)
            sums = _since(self._counted, earlier) | _mean_health(lap, start, stop)
            shares = survival_shares(self._scenario, lap, start, stop).items()
            sums |= {("resilience", name): share for name, share in shares if share is not None}
            self._years.append(sums)
            earlier = self._counted
        self._warnings += [(f"from year {year}: ", line) for line in lap.summary["warnings"]]

    def _find_counters(self, lap: RunTotals) -> set[SummaryPath]:
        """Return the sums that a component reads from a counter in its state, which never restarts.

        After one step of the second lap, such a sum already holds the whole of the first lap.
        """
        suspects = [
            part.name
            for number, part in enumerate(lap.plant.members)
            if lap.run.shape.slots[number].recorded
            and _COUNTED_METRICS & lap.summary["components"][part.name].keys()
        ]
        if not suspects:
            return set()
        carried = _since(self._totals(lap, 1), self._totals(self._first, 1))
        return {
            path
            for path, value in self._counted.items()
            if value and _component_of(path) in suspects and not _is_year_end(path)
            if math.isclose(carried.get(path, 0), value, rel_tol=0.05)
        }

    def _carry(self, year: int, lap: RunTotals) -> list[Any]:
        years = slice(year, year + self._plan.span_years)
        renewed = {name for name, counts in self._plan.replacements.items() if any(counts[years])}
        states, stuck = carried_states(lap, renewed)
        remark = "cannot carry its state on, so it restarts with each simulation period"
        self._warnings += [("", f"{name} {remark}") for name in stuck]
        fresh = (*renewed, *stuck)
        self._counted = {p: v for p, v in self._counted.items() if _component_of(p) not in fresh}
        return states


def _comparable_states(plant: Plant, states: list[Any] | None) -> list[dict[str, Any]] | None:
    """Return the states as tables that can be compared, or None unless all are numbers."""
    if not states:
        return None
    carried = states[:-1] if plans_ahead(plant.controller.model) else states
    tables = [attrs.asdict(state, recurse=False) for state in carried]
    plain = all(isinstance(v, float | int) for table in tables for v in table.values())
    return tables if plain else None


def repeat_years(
    scenario: Scenario, plan: LifetimePlan, first: RunTotals, engine: EngineName
) -> LifeSummary:
    """Return the summary's `repeated_years`, each of which starts with a new plant.

    Degradation takes one more run, at the generator's lowest output. Each total of the other years
    is interpolated linearly between that run and `first`, the scenario's own. With a `spread_path`,
    each distinct year is run.
    """
    runner = PlantRunner(engine, Workload(plan.years if plan.prices else 1))
    summary, parts = first.summary, first.summary["components"]
    scale = scale_to_year(summary["time"]["start"], summary["time"]["end"], summary["hours"])
    mean_output = {name: mean_output_in_period(parts[name], 1 / scale) for name in plan.output}
    warnings: list[tuple[str, str]] = []
    runs = {Conditions(): _totals_of(summary)}

    def totals_under(conditions: Conditions, label: str) -> YearTotals:
        if conditions not in runs:
            with errors_in(label):
                run = runner.run(plant_under(conditions, scenario.plant), stop=summary["steps"])
                later = compute_totals(scenario, *run).summary
            warnings.extend((f"{label}: ", line) for line in later["warnings"])
            runs[conditions] = _totals_of(later)
        return runs[conditions]

    if plan.prices:
        weights = np.eye(plan.years)
        sampled = [
            totals_under(plan.conditions(year, mean_output), f"in year {year}")
            for year in range(1, plan.years + 1)
        ]
    else:
        groups: dict[tuple[ByYear, float], list[str]] = {}  # generators that degrade alike
        for name, output in plan.output.items():
            groups.setdefault((output, mean_output[name]), []).append(name)
        sampled, shares = [runs[Conditions()]], []
        for (output, mean), names in groups.items():
            relative = np.array(output[1:]) / mean
            if (relative == 1).all():
                continue
            lowest = min(float(relative.min()), _HIGHEST_OUTPUT)
            derated = Conditions(output=tuple((name, (lowest,)) for name in names))
            sampled.append(totals_under(derated, f"as {', '.join(names)} degrades"))
            shares.append((1 - relative) / (1 - lowest))
        weights = np.array([1 - sum(shares, np.zeros(plan.years)), *shares])

    paths = dict.fromkeys(path for run in sampled for path in run if not _is_year_end(path))
    values = np.array([[run.get(path, 0.0) for run in sampled] for path in paths])
    by_year = dict(zip(paths, (values @ weights * scale + 0.0).tolist(), strict=True))
    return _life_summary(plan, summary, by_year, warnings)


def _totals_of(summary: Summary) -> YearTotals:
    """Return the numbers of a summary that economics needs for each year."""
    totals: YearTotals = {("cash_eur", name): summary["cash_eur"][name] for name in MARKET_CASH}

    def add(path: SummaryPath, value: object) -> None:
        if isinstance(value, float | int):
            totals[path] = value
        elif isinstance(value, dict):
            for name, inner in value.items():
                add((*path, name), inner)

    for name, part in summary["components"].items():
        for metric in sorted(part.keys() & _KEPT_METRICS):
            add(("components", name, metric), part.get(metric))
    add(("nothing_built",), summary.get("nothing_built"))
    return totals


def _component_of(path: SummaryPath) -> str | None:
    """Return the component to which a total belongs, if any."""
    return path[1] if path[0] == "components" else None


def _is_year_end(path: SummaryPath) -> bool:
    """Return whether a total is a value at the year's end, rather than a sum over the year."""
    return path[0] == "components" and path[2] in YEAR_END_METRICS


def _since(totals: YearTotals, earlier: YearTotals) -> YearTotals:
    """Return each sum minus its earlier value. Year-end values are returned unchanged."""
    return {
        path: value if _is_year_end(path) else value - earlier.get(path, 0.0)
        for path, value in totals.items()
    }


def _mean_health(lap: RunTotals, start: int, stop: int) -> YearTotals:
    """Return the mean state of health over these time steps, of each component that has one."""
    return {
        ("components", m.name, "mean_health"): float(m.record.columns["health"][start:stop].mean())
        for m in lap.members
        if "final_health" in lap.summary["components"][m.name] and "health" in m.record.columns
    }


def _rewound(run: Run, steps: int) -> Run:
    """Return a view of the run after this many time steps, which is enough for a summary."""
    earlier = copy.copy(run)
    earlier.index, earlier.states = steps, [copy.copy(state) for state in run.states]
    for number, state in enumerate(earlier.states):
        for name in run.shape.slots[number].recorded:
            value = float(earlier.row(number, f".{name}")[-1])
            setattr(state, name, type(getattr(state, name))(value) if value % 1 == 0 else value)
    return earlier


def _life_summary(
    plan: LifetimePlan,
    first: Summary,
    by_year: Mapping[SummaryPath, list[float]],
    warnings: Sequence[tuple[str, str]],
) -> LifeSummary:
    """Return the totals in the summary's layout, with a list by year in place of each number.

    Args:
        plan: The plan of the later years.
        first: The summary of the scenario's own run.
        by_year: The values of each total.
        warnings: The warnings of the later years, each after a prefix that names its year. Only the
            first of each kind is kept, and none that `first` already has.
    """
    tree: dict[str, Any] = {"years": plan.years, "span_years": plan.span_years, "cash_eur": {}}
    tree["components"] = {name: {} for name in first["components"]}
    for path, values in by_year.items():
        table = tree
        for name in path[:-1]:
            table = table.setdefault(name, {})
        table[path[-1]] = values
    life = cast(LifeSummary, tree)
    for name, shares in plan.output.items():
        life["components"][name]["output_share"] = list(shares[1:])
    if MARKET in plan.prices:
        life["price_factors"] = list(plan.prices[MARKET][1:])
        life["spread_factors"] = list(plan.prices[SPREAD][1:])
    kinds = dict.fromkeys(map(without_numbers, first["warnings"]), "")
    for prefix, line in warnings:
        kinds.setdefault(without_numbers(line), prefix + line)
    life["warnings"] = [line for line in kinds.values() if line]
    return life
