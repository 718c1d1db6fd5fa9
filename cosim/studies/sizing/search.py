"""Size a plant: read the `[sizing]` table, run the search, and return the best design."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import CosimError, InputError, InputWarning, Problems, RunError, suggest
from cosim.base.progress import Progress
from cosim.data.structure import structure
from cosim.engine.engine_selection import EngineName
from cosim.model.metrics import MetricTable, plugin_metrics
from cosim.money.economics.settings import is_shared_with_base_case
from cosim.scenario.overrides import is_overridden, split_key_path
from cosim.scenario.parts import describe_exception
from cosim.scenario.scenario import Scenario, base_case_settings, study_settings, variant_of
from cosim.scenario.study_settings import Sizing
from cosim.studies.batch.axes import Axis, Changes, axes_of, changes_of, combinations, value_at
from cosim.studies.batch.batch import Batch
from cosim.studies.batch.checkpoint import keep_checkpoints
from cosim.studies.batch.trials import CustomMetrics, Trial
from cosim.studies.sizing.outcome import SizingResult, build_sizing_result
from cosim.studies.sizing.problem import SizingProblem, TriedDesign, point_of

REPEATED_YEAR = {"economics.life": "repeated"}
INFEASIBLE = "no design meets the constraints; the result is that of the closest design"


@keep_checkpoints()
def size(
    scenario: Scenario,
    engine: EngineName = "auto",
    *,
    figures: CustomMetrics | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: Progress | None = None,
    **keys: Any,
) -> SizingResult:
    """Search for the best design of a plant.

    Args:
        scenario: The scenario with the plant, and usually a `[sizing]` table.
        engine: "python", "compiled" or "auto", as for `run`.
        figures: Custom metrics by name, each a function of a `Result`. Constraints can use them.
        workers: The number of processes that share the runs. By default cosim decides.
        scheduler: The address of a Dask scheduler, or a Dask client.
        progress: A function that is called with the number of designs done and their total.
        **keys: Parameters that replace those of `[sizing]`. `objective` may also be a function of
            a `Result`.

    Returns:
        The best design with its result, and a table of all designs that were tried.

    Raises:
        InputError: The sizing parameters are wrong, or no design has a value for the objective.
        RunError: Every design fails, or the sizing method itself fails.
        CosimError: A sizing method raises an error of its own.

    >>> best = cosim.size(
    ...     scenario, method="grid", objective="import_kwh", direction="min", workers=1,
    ...     variables={"battery.power_kw": [1, 4]})
    >>> best.scenario.components["battery"].power_kw
    4.0
    """
    custom_metrics = dict(figures or {})
    if callable(function := keys.get("objective")):
        name = getattr(function, "__name__", "")
        keys["objective"] = name if name.isidentifier() else "own_objective"
        custom_metrics[keys["objective"]] = function
    settings, method = _settings(scenario, keys)
    axes = axes_of(scenario, settings)
    premise_axes = [axis for axis in axes if settings.variables[axis.name].each]
    if premise_axes == axes:
        raise InputError("sizing.variables: all have each = true, so none is left to search")
    held = _fixed_base_case(scenario, [axis for axis in axes if axis not in premise_axes])
    if held:
        scenario = scenario.replace(held)
    batch = Batch(scenario, settings, engine, custom_metrics, workers, scheduler, progress)
    batch.add_samples(_samples(axes))
    _check_whole_numbers(scenario, axes)
    premises, problems = combinations(premise_axes, "sizing.variables"), []
    assumed = REPEATED_YEAR if settings.finalists else None
    with batch:
        for number, premise in enumerate(premises, 1):
            later = len(premises) - number
            problem = SizingProblem(settings, axes, premise, batch, progress, later, assumed)
            try:
                method.search(problem)
            except CosimError:
                raise
            except Exception as error:
                cause = describe_exception(error)
                raise RunError(f"the method {settings.method} failed: {cause}") from error
            if settings.finalists:
                screening, problem = (
                    problem,
                    SizingProblem(settings, axes, premise, batch, progress),
                )
                _run_finalists(screening, problem, settings.finalists)
            problems.append(problem)
        outcome = build_sizing_result(problems, axes, batch, method, held)
    if not outcome.summary["sizing"]["feasible"]:
        warnings.warn(INFEASIBLE, InputWarning, stacklevel=2)
    return outcome


def _settings(scenario: Scenario, keys: Mapping[str, Any]) -> tuple[Sizing, Any]:
    """Return the checked sizing settings, and the method with its options."""
    settings = study_settings(scenario, Sizing, keys)
    if settings.finalists and scenario.economics is None:
        raise InputError(
            "sizing.finalists: finalists are ranked over the project's life, so add [economics]"
        )
    problems = Problems()
    with problems.at("sizing.objective"):
        direction = settings.direction or _direction(scenario, settings.objective)
        settings = attrs.evolve(settings, direction=direction)
    with problems.at("sizing.method"):
        cls = scenario.registry.find("sizing_methods", settings.method)
        if not isinstance(cls, type) or not attrs.has(cls) or not hasattr(cls, "search"):
            raise InputError(f"{settings.method} must be an attrs class with a `search` method")
    problems.raise_any()
    return settings, structure(cls, settings.options, "sizing.options")


def _direction(scenario: Scenario, objective: str) -> Literal["min", "max"]:
    """Return whether this metric is better when it is low or when it is high."""
    metrics = MetricTable(plugin_metrics(scenario.registry), scenario.buses.values())
    if better := metrics[objective].better:
        return "max" if better == "higher" else "min"
    known = metrics.with_direction()
    close = [name for name in known if name.startswith(objective.lower().split(".")[-1])]
    hint = f"did you mean '{close[0]}'?" if close else suggest(objective, known)
    question = f"{hint} If not, " if hint.startswith("did") else ""
    raise InputError(
        f"it is not known whether '{objective}' should be high or low; "
        f'{question}set direction = "min" or "max"'
    )


def _samples(axes: Sequence[Axis]) -> list[Changes]:
    """Return designs to validate before the search starts.

    These are the middle design, the ends of each variable, and each choice that may name a file.
    """
    middle = {axis.name: axis.at(0.5) for axis in axes}
    designs = [middle]
    for axis in axes:
        named = [choice for choice in axis.choices if isinstance(choice, str)]
        values = dict.fromkeys([axis.at(0), axis.at(1), *named])
        designs += [middle | {axis.name: value} for value in values]
    return [changes_of(axes, design) for design in designs]


def _check_whole_numbers(scenario: Scenario, axes: Sequence[Axis]) -> None:
    """Check that each variable that counts something has a step. Otherwise most designs fail."""
    try:
        variant_of(scenario, changes_of(axes, {axis.name: axis.at(0.5**0.5) for axis in axes}))
    except CosimError as error:
        lines = [line for line in error.args if "must be a whole number" in line]
        Problems(f"sizing.variables: {line}; add step = 1" for line in lines).raise_any()


def _fixed_base_case(scenario: Scenario, design_axes: Sequence[Axis]) -> Changes:
    """Return the change that holds each design variable at the scenario's value in the base case.

    The values are written to the key `set` of the base case, which lists its changes to the
    scenario. The best design's scenario therefore has the same base case.
    """
    base_case = base_case_settings(scenario)
    if base_case is None:
        return {}
    components, changed = tuple(scenario.parts), tuple(base_case.changes)
    held: dict[str, Any] = {}
    for axis in design_axes:
        for path in axis.paths:
            if not is_shared_with_base_case(path) and not is_overridden(path, changed, components):
                outer = _path_to_hold(scenario, split_key_path(path, components))
                held[outer] = value_at(scenario, outer)
    if not held:
        return {}
    outermost_first = dict(sorted(held.items(), key=lambda item: item[0].count(".")))
    return {"economics.base_case.set": {**outermost_first, **base_case.set}}


def _path_to_hold(scenario: Scenario, keys: list[str]) -> str:
    """Return the path itself, or that of a table around it which is absent or changes its type."""
    if keys[-1] == "type":
        keys = keys[:-1]
    for depth in range(2, len(keys)):
        if value_at(scenario, ".".join(keys[:depth])) is None:
            return ".".join(keys[:depth])
    return ".".join(keys)


def _run_finalists(screening: SizingProblem, final: SizingProblem, count: int) -> None:
    """Simulate in the search `final` the `count` most promising designs, and the best's neighbours.

    The finalists are the best designs of the `screening` on one repeated year, and are simulated
    over their whole life.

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
