"""Simulate the whole project life for the finalists: the best designs on one repeated year."""

from collections.abc import Sequence

import numpy as np

from cosim.base.clock import Array
from cosim.studies.batch.axes import point_of
from cosim.studies.batch.trials import Trial
from cosim.studies.sizing.problem import SizingProblem, TriedDesign

REPEATED_YEAR = {"economics.life": "repeated"}


def run_finalists(screening: SizingProblem, final: SizingProblem, count: int) -> None:
    """Simulate in the search `final` the `count` most promising designs, and the best's neighbours.

    A repeated year overstates some designs more than others. The selection is therefore repeated
    with corrected expectations until it finds no new design.
    """
    screened = list(screening.tried.values())
    final.notes += screening.notes
    final.notes.append(
        f"{len(screened):,} designs were screened on one repeated year; the results show only the "
        "finalists, each simulated over its whole life"
    )
    points = np.array([point_of(final.variables, item.design) for item in screened])
    while True:
        places = _expected_order(screened, points, final)[:count]
        if final.best is not None:
            best = point_of(final.variables, final.best.design)
            places += np.argsort(((points - best) ** 2).sum(axis=1))[: count + 1].tolist()
        designs = [screened[place].design for place in dict.fromkeys(places)]
        designs = [design for design in designs if final.is_new(design)]
        if not designs:
            return
        final.try_designs(designs)


def _expected_order(
    screened: Sequence[TriedDesign], points: Array, final: SizingProblem
) -> list[int]:
    """Return the positions of the screened designs, with the best expected score first.

    The difference between a metric over the whole life and on the repeated year is fitted as a
    linear function of the design, by least squares over the finalists so far.
    """
    names = (final.settings.objective, *final.settings.constraints)
    expected = np.array([[item.trial.figure(name) for name in names] for item in screened])
    finalists = [final.found(item.design) for item in screened]
    for column, name in enumerate(names):
        actual = [item.trial.figure(name) if item else np.nan for item in finalists]
        errors = actual - expected[:, column]
        if (known := np.isfinite(errors)).any():
            centre, mean = points[known].mean(axis=0), errors[known].mean()
            slopes = np.linalg.lstsq(points[known] - centre, errors[known] - mean, rcond=1e-6)[0]
            expected[:, column] += mean + (points - centre) @ slopes
    pairs = zip(finalists, expected.tolist(), strict=True)
    scores = [item.score if item else final.score(Trial(names, row)) for item, row in pairs]
    return sorted(range(len(scores)), key=scores.__getitem__)
