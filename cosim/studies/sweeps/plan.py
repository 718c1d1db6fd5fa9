"""Turn a `[sweep]` table into the list of runs."""

import math
import numbers
import statistics
from typing import Any

import numpy as np

from cosim.base.errors import InputError, Problems
from cosim.scenario.scenario import Scenario
from cosim.scenario.study_settings import Sweep, SweepVariable
from cosim.studies.batch import axes
from cosim.studies.batch.axes import Axis, Changes, Design, check_count, combinations, is_numeric

VARIABLES_KEY = "sweep.variables"
_SEEDS = 2**31


class SweepPlan:
    """The runs of a sweep.

    Attributes:
        designs: The values of the variables in each run. With the method `one_at_a_time`, the
            first run is the unchanged scenario.
    """

    def __init__(self, scenario: Scenario, settings: Sweep) -> None:
        self.settings = settings
        self.axes = axes.axes_of(scenario, settings)
        self._own: dict[str, Any] = {
            a.name: None if a.cases else axes.value_at(scenario, a.name) for a in self.axes
        }
        self._check()
        self.designs: list[Design] = getattr(self, f"_{settings.method}")()

    def changes(self, design: Design) -> Changes:
        """Return the scenario changes of a run. Relative values multiply the scenario's own."""
        values = dict(design)
        for name, value in design.items():
            if self.settings.variables[name].relative:
                values[name] = np.multiply(self._own[name], value).tolist()
        return axes.changes_of(self.axes, values)

    def base_values(self) -> dict[str, Any]:
        """Return each variable's value in the unchanged scenario, or None if it is not a scalar."""
        own = {n: v if isinstance(v, str | numbers.Real) else None for n, v in self._own.items()}
        return own | {name: 1.0 for name, v in self.settings.variables.items() if v.relative}

    def samples(self, axis: Axis) -> list[Changes]:
        """Return runs to validate: a variable's first and last value, and any that is a file."""
        runs = {design[axis.name]: design for design in self.designs if axis.name in design}
        values = list(runs)
        named = [value for value in values if isinstance(value, str)]
        return [self.changes(runs[v]) for v in dict.fromkeys([values[0], values[-1], *named])]

    def _check(self) -> None:
        problems = Problems()
        for axis in self.axes:
            variable, own = self.settings.variables[axis.name], self._own[axis.name]
            where = f'{VARIABLES_KEY}."{axis.name}"'
            if variable.distribution and self.settings.method != "monte_carlo":
                problems.append(f'{where}: a distribution needs method = "monte_carlo"')
            if variable.relative and not is_numeric(axis.choices):
                problems.append(f"{where}.choices: must be numbers, since they are factors")
            elif variable.relative and not (is_numeric(own) and np.any(own)):
                problems.append(
                    f"{where}.relative: the scenario gives that key no number, other than 0, to "
                    "multiply; set the key in the scenario, or for a file vary its scale"
                )
        problems.raise_any()

    def _grid(self) -> list[Design]:
        return combinations(self.axes, VARIABLES_KEY)

    def _one_at_a_time(self) -> list[Design]:
        check_count(sum(axis.count or 2 for axis in self.axes), VARIABLES_KEY, "take larger steps")
        designs: list[Design] = [{}]
        for axis in self.axes:
            ends: list[Design] = [{axis.name: axis.low}, {axis.name: axis.high}]
            designs += combinations([axis], VARIABLES_KEY) if axis.count else ends
        return designs

    def _monte_carlo(self) -> list[Design]:
        draws = self.settings.draws or 0
        check_count(draws, "sweep.draws", "ask for fewer")
        columns = []
        for axis in self.axes:
            # Latin hypercube sampling. Each key has its own random stream, so that adding a key
            # does not change the draws of the others.
            random = np.random.default_rng([self.settings.seed, *axis.name.encode()])
            shares = (random.permutation(draws) + random.random(draws)) / draws
            columns.append(_quantiles(axis, self.settings.variables[axis.name], shares.tolist()))
        return [dict(zip(self._own, values, strict=True)) for values in zip(*columns, strict=True)]


def _quantiles(axis: Axis, variable: SweepVariable, shares: list[float]) -> list[Any]:
    """Return the quantiles of a variable's distribution at these cumulative probabilities."""
    if variable.distribution is None:
        return [axis.at(share) for share in shares]
    if variable.distribution == "seed":
        return [int(share * _SEEDS) for share in shares]
    if variable.mode is not None:
        return [_triangular_quantile(axis.low, variable.mode, axis.high, s) for s in shares]
    mean, sd = variable.mean or 0.0, variable.sd or 0.0
    low = -math.inf if variable.min is None else variable.min
    high = math.inf if variable.max is None else variable.max
    logarithmic = variable.distribution == "lognormal"
    if logarithmic:
        variance = math.log1p((sd / mean) ** 2)
        mean, sd = math.log(mean) - variance / 2, math.sqrt(variance)
        low, high = (math.log(bound) if bound > 0 else -math.inf for bound in (low, high))
    normal = statistics.NormalDist(mean, sd)
    below, within = normal.cdf(low), normal.cdf(high) - normal.cdf(low)
    if within < 1e-6:
        raise InputError(
            f'{VARIABLES_KEY}."{axis.name}": min and max cut off the whole distribution; widen '
            "that range so that it includes the mean"
        )
    values = [normal.inv_cdf(min(max(below + s * within, 1e-15), 1 - 1e-15)) for s in shares]
    return [math.exp(value) for value in values] if logarithmic else values


def _triangular_quantile(low: float, mode: float, high: float, share: float) -> float:
    width = high - low
    if share * width < mode - low:
        return low + math.sqrt(share * width * (mode - low))
    return high - math.sqrt((1 - share) * width * (high - mode))
