"""Runs the years of a life in order, and keeps only their totals."""

import copy
import itertools
from typing import Any

import attrs

from cosim.base.errors import RunError, kind_of
from cosim.base.progress import Progress
from cosim.engine.choice import EngineName, Workload
from cosim.engine.relay import Relay
from cosim.model.controller import plans_ahead
from cosim.results.tally import Tally, tally
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.studies.life.course import Course, course_of
from cosim.studies.life.older import may_tire, plant_from, states_after, tired_twice
from cosim.studies.life.totals import (
    Path,
    Totals,
    by_year,
    counted_on,
    mean_health,
    rewound,
    since,
    totals_of,
)


def life_of(
    scenario: Scenario, first: Tally, engine: EngineName, progress: Progress | None = None
) -> dict[str, Any] | None:
    """The summary's `life`, or None if the span is repeated. `first` is of the whole span."""
    if (course := course_of(scenario, first.summary)) is None:
        return None
    relay = Relay(engine, Workload(course.laps - 1))
    return _Life(scenario, course, relay, first, progress).simulate()


@attrs.define(eq=False)
class _Life:
    """Besides the span's own run, no more than one is in memory at a time. A lap is one run."""

    _scenario: Scenario
    _course: Course
    _relay: Relay
    _first: Tally  # the scenario's own run
    _progress: Progress | None = None
    _years: list[Totals] = attrs.Factory(list)
    _warnings: dict[str, str] = attrs.Factory(dict)  # by their words without numbers
    _counters: set[Path] | None = None
    _counted: Totals = attrs.Factory(dict)  # the sums at the end of the last lap

    def simulate(self) -> dict[str, Any]:
        course, first = self._course, self._first
        parts = first.summary["components"]
        self._warnings = {kind_of(line): "" for line in first.summary["warnings"]}
        states: list[Any] | None = None
        last_start = None  # of the last lap, if that ran the plant as it was when new
        for year in range(1, course.years + 1, course.span_years):
            plant = self._plant(year)
            start = _numbers(plant, states) if plant is self._scenario.plant else None
            if start and start == last_start and not self._counters:
                self._years += self._years[-course.span_years :]  # It would run just the same.
                if report := self._reporter(year):
                    report(1, 1)
            else:
                states = self._lap(year, plant, states)
            last_start = start
        life = by_year(self._years[: course.years], list(parts))
        for name, shares in course.output.items():
            life["components"][name]["output_share"] = list(shares[1:])
        warnings = [line for line in self._warnings.values() if line]
        return {
            "years": course.years,
            "span_years": course.span_years,
            **life,
            "warnings": warnings,
        }

    def _plant(self, year: int) -> Plant:
        parts = self._first.summary["components"]
        return plant_from(year, self._scenario.plant, self._course, parts)

    def _lap(self, year: int, plant: Plant, states: list[Any] | None) -> list[Any]:
        """Run the span from this year, and return the states with which the next one starts."""
        course = self._course
        stops = plant.clock.anniversaries[: course.years - year + 1]
        try:
            if year == 1 and plant is self._scenario.plant:
                lap = self._first
            elif year == 1 + course.span_years:
                lap = self._second(year, plant, states, stops[-1])
            else:
                lap = self._run(year, plant, states, stops[-1])
            self._keep(year, lap, stops)
            if year + course.span_years > course.years:
                return []
            return self._carry(year, lap)
        except RunError as error:
            raise RunError(f"in year {year} of the project's life: {error}") from error

    def _second(self, year: int, plant: Plant, states: list[Any] | None, stop: int) -> Tally:
        """It shows which generators tire through their own state. Those are scaled no further."""
        course, first = self._course, self._first
        suspects = may_tire(plant, first.summary["components"])
        lap = self._run(year, plant, copy.deepcopy(states) if suspects else states, stop)
        left = {name: course.output[name][year] for name in suspects}
        if not (tired := tired_twice(left, first, lap)):
            return lap
        for name in tired:
            line = f"{name} tires through its state, so degradation_per_year is not applied again"
            self._warn(line, line)
        output = {name: shares for name, shares in course.output.items() if name not in tired}
        self._course = course._replace(output=output)
        return self._run(year, self._plant(year), states, stop)

    def _run(self, year: int, plant: Plant, states: list[Any] | None, stop: int) -> Tally:
        return tally(self._scenario, *self._relay.run(plant, states, stop, self._reporter(year)))

    def _reporter(self, year: int) -> Progress | None:
        course, progress, steps = self._course, self._progress, self._scenario.time.steps
        if progress is None:
            return None
        laps, before = course.laps, (year - 1) // course.span_years
        return lambda done, stop: progress(before * steps + done * steps // stop, laps * steps)

    def _totals(self, lap: Tally, steps: int) -> Totals:
        """From the lap's start."""
        if steps == lap.run.index:
            return totals_of(lap.summary)
        return totals_of(tally(self._scenario, lap.plant, rewound(lap.run, steps)).summary)

    def _keep(self, year: int, lap: Tally, stops: tuple[int, ...]) -> None:
        if year > 1 and self._counters is None:
            self._counters = self._find_counters(lap)
        earlier = {path: self._counted.get(path, 0.0) for path in self._counters or ()}
        for start, stop in itertools.pairwise((0, *stops)):
            self._counted = self._totals(lap, stop)
            self._years.append(since(self._counted, earlier) | mean_health(lap, start, stop))
            earlier = self._counted
        for line in lap.summary["warnings"]:
            self._warn(line, f"from year {year}: {line}")

    def _find_counters(self, lap: Tally) -> set[Path]:
        """Only a component's own sums can be such: its cash, emissions and hydrogen."""
        parts = lap.summary["components"]
        suspects = [
            part.name
            for number, part in enumerate(lap.plant.members)
            if lap.run.shape.slots[number].recorded
            and parts[part.name].keys() & {"cash_eur", "co2_kg", "produced_kg"}
        ]
        if not suspects:
            return set()
        between = {path: value for path, value in self._counted.items() if path[1] in suspects}
        return counted_on(self._totals(self._first, 1), self._totals(lap, 1), between)

    def _carry(self, year: int, lap: Tally) -> list[Any]:
        years = slice(year, year + self._course.span_years)
        renewed = {name for name, counts in self._course.bought.items() if any(counts[years])}
        states, stuck = states_after(lap, renewed)
        for name in stuck:
            line = f"{name} cannot carry its state on, so it starts afresh with each span"
            self._warn(line, line)
        fresh = (*renewed, *stuck)
        if fresh:
            self._counted = {p: v for p, v in self._counted.items() if p[1] not in fresh}
        return states

    def _warn(self, line: str, text: str) -> None:
        self._warnings.setdefault(kind_of(line), text)


def _numbers(plant: Plant, states: list[Any] | None) -> list[dict[str, Any]] | None:
    """The states for comparing, if they hold nothing but numbers."""
    if not states:
        return None
    carried = states[:-1] if plans_ahead(plant.controller.model) else states
    tables = [attrs.asdict(state, recurse=False) for state in carried]
    plain = all(isinstance(v, float | int) for table in tables for v in table.values())
    return tables if plain else None
