"""The interface for sizing methods: the variables to search, and a way to try designs."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from cosim.base.progress import Progress
from cosim.scenario.scenario import Scenario, variant_of
from cosim.scenario.study_settings import Sizing
from cosim.studies.batch.axes import Axis, Changes, Design, changes_of, check_count
from cosim.studies.batch.batch import Batch
from cosim.studies.batch.trials import Trial

_CONSTRAINT_TOLERANCE = 1e-6  # The relative amount by which a metric may exceed its limit.


class Score(NamedTuple):
    """The rank of a design. Lower is better, so a feasible design beats any infeasible one.

    Attributes:
        violation: The sum of the relative constraint violations. It is 0 for a feasible design,
            and infinite if the run failed or the objective is undefined.
        cost: The objective, negated if it is to be maximised.
    """

    violation: float
    cost: float


class TriedDesign(NamedTuple):
    """A simulated design with its metrics, its score and its search round, counted from 1."""

    design: Design
    trial: Trial
    score: Score
    round: int


class SizingProblem:
    """The problem that cosim passes to a sizing method's `search`.

    It simulates the designs that the method asks for, keeps all of them, and tracks the best one.
    cosim creates it; a method only uses it.

    Attributes:
        scenario: The scenario that is being sized.
        settings: The scenario's `[sizing]` table.
        variables: The variables to search. Each has a `name`, and a range or `choices`.
        random: A numpy random generator, seeded with `sizing.seed`.
        notes: Lines of text for the summary. A method may append to this list.

    >>> def search(self, problem: cosim.SizingProblem):
    ...     problem.evaluate(problem.random.random((50, len(problem.variables))))
    """

    def __init__(
        self,
        settings: Sizing,
        axes: Sequence[Axis],
        premise: Design,
        batch: Batch,
        progress: Progress | None,
        later: int = 0,
        assumed: Changes | None = None,
    ) -> None:
        self.scenario: Scenario = variant_of(batch.runner.scenario, changes_of(axes, premise))
        self.settings = settings
        self.variables = tuple(axis for axis in axes if axis.name not in premise)
        self.random = np.random.default_rng(settings.seed)
        self.notes: list[str] = []
        self.premise = premise  # the values of the variables marked `each`
        self.tried: dict[tuple[Any, ...], TriedDesign] = {}
        self.best: TriedDesign | None = None
        self.convergence: list[float | None] = []
        self.asked = 0
        self._axes, self._batch = axes, batch
        batch.progress = progress
        self._assumed = dict(assumed or {})  # Changes that apply to every design.
        self._later = later  # The number of searches, for other premises, that follow this one.

    def expect(self, designs: int) -> None:
        """Announce the size of the search. This drives the progress bar and the choice of engine.

        Args:
            designs: The total number of designs that the method expects to ask for.

        Raises:
            InputError: The number is above the limit of 1,000,000 runs.
        """
        check_count(designs, "sizing.options", "ask for fewer")
        self._batch.expected = self._batch.asked - self.asked + designs * (1 + self._later)

    def design_at(self, point: Iterable[float]) -> dict[str, Any]:
        """Convert a point of the unit cube to a design.

        Args:
            point: One position from 0 to 1 for each of `variables`.

        Returns:
            The value of each variable, by name.
        """
        pairs = zip(self.variables, point, strict=True)
        return {axis.name: axis.at(float(share)) for axis, share in pairs}

    def evaluate(self, points: ArrayLike) -> list[Score]:
        """Simulate the designs at several points, as one round.

        Args:
            points: One row for each design, with a position from 0 to 1 for each variable.

        Returns:
            The score of each design. Lower is better.
        """
        return self.try_designs([self.design_at(p) for p in np.atleast_2d(points).tolist()])

    def try_designs(self, designs: Sequence[Design]) -> list[Score]:
        """Simulate several designs, as one round. A design tried before is not simulated again.

        Args:
            designs: For each design, the value of each variable, by name.

        Returns:
            The score of each design. Lower is better.
        """
        whole = [{**design, **self.premise} for design in designs]
        trials = self._batch.run([{**changes_of(self._axes, d), **self._assumed} for d in whole])
        self.asked += len(designs)
        scores = []
        for design, trial in zip(whole, trials, strict=True):
            if (key := self._key(design)) not in self.tried:
                tried = TriedDesign(design, trial, self.score(trial), len(self.convergence) + 1)
                self.tried[key] = tried
                self.best = min(self.best or tried, tried, key=self._rank)
            scores.append(self.tried[key].score)
        best = self.best if self.best and not self.best.score.violation else None
        self.convergence.append(best.trial.figure(self.settings.objective) if best else None)
        return scores

    def is_new(self, design: Design) -> bool:
        """Check whether a design still has to be tried.

        Args:
            design: The value of each variable, by name.

        Returns:
            True if the design has not been tried.
        """
        return self._key(design) not in self.tried

    def found(self, design: Design) -> TriedDesign | None:
        """Look up a design that has been tried.

        Args:
            design: The value of each variable, by name.

        Returns:
            The design with its `trial` and `score`, or None if it has not been tried.
        """
        return self.tried.get(self._key(design))

    def _key(self, design: Design) -> tuple[Any, ...]:
        return tuple(design[axis.name] for axis in self.variables)

    def _rank(self, tried: TriedDesign) -> tuple[Score, bool, list[float]]:
        """Return a sort key. Among equal scores, the smallest or first-listed design wins."""
        places = [
            axis.choices.index(value) if value in axis.choices else value
            for axis, value in zip(self.variables, self._key(tried.design), strict=True)
        ]
        return tried.score, tried.trial.error is not None, places

    def score(self, trial: Trial) -> Score:
        """Score the metrics of a run by the objective and the constraints.

        Args:
            trial: The metrics of one run.

        Returns:
            The score. Lower is better.
        """
        value, violation = trial.figure(self.settings.objective), 0.0
        for name, limit in self.settings.constraints.items():
            metric = trial.figure(name)
            for sign, bound in ((-1, limit.min), (1, limit.max)):
                if bound is not None:
                    excess = sign * (metric - bound) / (abs(bound) or 1.0)
                    violation += 0.0 if excess <= _CONSTRAINT_TOLERANCE else excess
        if math.isnan(value) or math.isnan(violation):
            return Score(math.inf, math.inf)
        return Score(violation, -value if self.settings.direction == "max" else value)


def point_of(axes: Sequence[Axis], design: Design) -> list[float]:
    """Return the position of a design in the unit cube. This is the inverse of `design_at`."""
    return [axis.share(design[axis.name]) for axis in axes]
