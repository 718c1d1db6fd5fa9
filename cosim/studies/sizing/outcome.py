"""The result of a sizing search: the best design, all designs tried, and warnings."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import pandas as pd

from cosim.base.errors import InputError, RunError
from cosim.base.output_files import save_files, write_csv
from cosim.data.structure import format_input_value
from cosim.model.summary import BestDesign, SearchSummary, SizingSummary
from cosim.results.result import FILES as RUN_FILES
from cosim.results.result import Result, result_writers
from cosim.scenario.parts import to_json_value
from cosim.scenario.scenario import Scenario
from cosim.studies.appraisal import merged_warnings, with_summary
from cosim.studies.batch.axes import Axis, Changes, Design, changes_of, is_numeric
from cosim.studies.batch.batch import Batch
from cosim.studies.batch.checkpoint import Checkpoint, keep_checkpoints
from cosim.studies.batch.trials import failure_warnings, table_of_trials
from cosim.studies.sizing.problem import SizingProblem, TriedDesign
from cosim.studies.sizing.zero_cost_check import zero_cost_warnings
from cosim.studies.unmet_demand import accept_unserved_load

if TYPE_CHECKING:
    from cosim.results.report.plots import SizingPlots

FILES = (*RUN_FILES, "designs.csv")


@attrs.frozen(eq=False, repr=False)
class SizingResult:
    """The result of `size`.

    Attributes:
        summary: The best design's summary, with the extra keys `best`, `objective` and `sizing`.
        designs: A table with one row for each design that was tried.
        scenario: The scenario of the best design.
        result: The full result of the best design.
    """

    summary: SizingSummary
    designs: pd.DataFrame
    scenario: Scenario
    result: Result
    _checkpoint: Checkpoint

    @property
    def rivals(self) -> pd.DataFrame:
        """The rows of `designs` that share the best design's values of the `each` variables."""
        designs = self.designs
        for name, value in self.summary["sizing"]["each"][0]["premise"].items():
            designs = designs[designs[name] == value]
        return designs

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the best design's result files, `designs.csv` and the HTML report.

        Args:
            folder: The folder to write to. It is created if it does not exist.

        Raises:
            InputError: A file cannot be written, or would replace one that cosim did not write.
        """
        from cosim.results.report.sizing import page

        with keep_checkpoints():
            self._checkpoint.save()  # A failed save must lose no run.
            html = page(self.summary, self.rivals, self.result)
            writers = dict(result_writers(with_summary(self.result, self.summary)))
            writers["designs.csv"] = lambda path: write_csv(self.designs, path)
            writers["report.html"] = lambda path: path.write_text(html, encoding="utf-8")
            save_files(Path(folder), writers)

    @property
    def plot(self) -> "SizingPlots":
        """The charts of the search, as plotly figures. `result.plot` has the best design's."""
        from cosim.results.report.plots import SizingPlots

        return SizingPlots(self.summary, self.rivals)

    def _repr_html_(self) -> str:
        from cosim.results.report.sizing import first_page

        return first_page(self.summary, self.rivals).cell(".designs, .result")

    def __repr__(self) -> str:
        summary, sizing = self.summary, self.summary["sizing"]
        which = "Best" if sizing["feasible"] else "Infeasible, but closest,"
        score = f"{sizing['objective']} = {summary['objective']:,.6g}"
        return f"<{which} of {len(self.designs)} designs: {summary['best']}, {score}>"


def build_sizing_result(
    problems: Sequence[SizingProblem],
    axes: Sequence[Axis],
    batch: Batch,
    method: Any,
    held: Changes,
) -> SizingResult:
    """Combine the searches into one result. The first search gives the reported design.

    There is one search for each premise, which is a combination of the variables with
    `each = true`.

    `held` is the change to the scenario that keeps the design variables out of its base case.
    """
    first, settings = problems[0], problems[0].settings
    tried = [item for problem in problems for item in problem.tried.values()]
    warnings = failure_warnings([item.trial for item in tried], "designs")
    warnings += zero_cost_warnings(batch.runner.scenario, axes, first.premise)
    answers = [_best_of_premise(problem, axes, batch) for problem in problems]
    changes = changes_of(axes, answers[0]["best"] | answers[0]["premise"])
    winner, result, _ = batch.runner.run(changes)
    warnings += merged_warnings({_premise_text(p.premise): _search_warnings(p) for p in problems})
    if settings.objective == "npc_eur" and _sells(result):
        warnings.append("npc_eur counts costs only, but this plant also sells; npv_eur counts both")
    designs = _table(tried, settings.objective)
    if undefined := int((designs["objective"].isna() & designs["error"].isna()).sum()):
        warnings.append(f"{undefined:,} designs have no {settings.objective}, and so could not win")
    counts = {
        "asked": sum(problem.asked for problem in problems),
        "designs": len(tried),
        "feasible": int(designs["feasible"].sum()),
        "failed": int(designs["error"].notna().sum()),
        **batch.counts(),
    }
    (unchanged,) = batch.run([changes_of(axes, first.premise)])
    details: SearchSummary = {
        "method": settings.method,
        "options": to_json_value(method),
        "objective": settings.objective,
        "direction": settings.direction,
        "seed": settings.seed,
        "variables": {axis.name: axis.described() for axis in first.variables},
        "constraints": to_json_value(settings.constraints),
        "changes": to_json_value({**changes, **held}),
        "feasible": answers[0]["feasible"],
        "on_bounds": _on_bounds(first),
        "base_objective": to_json_value(unchanged.figure(settings.objective)),
        "each": answers,
        "counts": counts,
        "convergence": first.convergence,
    }
    result = with_summary(result, accept_unserved_load(result.summary, settings.constraints))
    summary: SizingSummary = {
        **result.summary,
        "inputs": batch.provenance().hashes | result.summary["inputs"],
        "warnings": result.summary["warnings"] + [f"sizing: {line}" for line in warnings],
        "notes": result.summary["notes"] + first.notes,
        "best": answers[0]["best"],
        "objective": answers[0]["objective"],
        "sizing": details,
    }
    return SizingResult(summary, designs, winner, result, batch.checkpoint)


def _premise_text(premise: Design) -> str:
    return ", ".join(f"{name} = {format_input_value(value)}" for name, value in premise.items())


def _sells(result: Result) -> bool:
    economics = result.summary["economics"]
    return bool(economics.get("whole_plant", economics)["present_eur"]["sales_eur"])


def _best_of_premise(problem: SizingProblem, axes: Sequence[Axis], batch: Batch) -> BestDesign:
    settings, best = problem.settings, problem.best
    if best is None:
        remedy = "its search must call evaluate or try_designs"
        raise RunError(f"the method {settings.method} tried no design; {remedy}")
    failure_warnings([item.trial for item in problem.tried.values()], "designs")
    if best.score.violation == math.inf:
        names = [settings.objective, *settings.constraints]
        name = next(name for name in names if math.isnan(best.trial.figure(name)))
        summary = batch.runner.run(changes_of(axes, best.design)).result.summary
        reason = summary.get("economics", {}).get("reasons", {}).get(name, "it is undefined")
        raise InputError(f"sizing: no design has a value for {name} ({reason}); use another metric")
    return {
        "premise": to_json_value(problem.premise),
        "best": {axis.name: to_json_value(best.design[axis.name]) for axis in problem.variables},
        "objective": best.trial.figure(settings.objective),
        "feasible": not best.score.violation,
    }


def _on_bounds(problem: SizingProblem) -> dict[str, str]:
    """Return the variables whose best value is at an end of their range or list of numbers."""
    assert problem.best is not None
    found: dict[str, str] = {}
    for axis in problem.variables:
        if axis.count == 1 or not is_numeric(axis.choices):
            continue
        values = axis.choices or (axis.at(0), axis.at(1))
        lowest, highest = min(values), max(values)
        tolerance = 0.0 if axis.count else 1e-4 * (highest - lowest)
        best = problem.best.design[axis.name]
        if highest - best <= tolerance:
            found[axis.name] = "max"
        elif best - lowest <= tolerance and lowest != 0:  # A size of 0 means: do not build it.
            found[axis.name] = "min"
    return found


def _search_warnings(problem: SizingProblem) -> list[str]:
    best, lines = problem.best, []
    assert best is not None
    if best.score.violation:
        values = (f"{n} = {best.trial.figure(n):,.6g}" for n in problem.settings.constraints)
        lines.append(
            f"no design meets the constraints, and this one only comes closest "
            f"({', '.join(values)}); widen the variables' ranges, or ease the constraints"
        )
    listed = {axis.name for axis in problem.variables if axis.choices}
    for name, side in _on_bounds(problem).items():
        remedy = "extend its list" if name in listed else f"move its {side}"
        lines.append(
            f"the best design lies on the {'lower' if side == 'min' else 'upper'} bound of {name}, "
            f"{best.design[name]:,.6g}; a better one may lie beyond, so {remedy}"
        )
    return lines


def _table(tried: Sequence[TriedDesign], objective: str) -> pd.DataFrame:
    table = pd.DataFrame([item.design for item in tried])
    table["objective"] = [item.trial.figure(objective) for item in tried]
    table["feasible"] = [not item.score.violation for item in tried]
    table["error"] = pd.Series([item.trial.error for item in tried], dtype=object)
    table["round"] = [item.round for item in tried]
    return table_of_trials(table, [item.trial for item in tried])
