"""The result of a sizing search: the best design, all designs tried, and warnings."""

import contextlib
import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import pandas as pd

from cosim.base.errors import CosimError, InputError, RunError
from cosim.base.output_files import save_files, write_csv
from cosim.base.schema import keys_of
from cosim.data.structure import format_input_value
from cosim.model.step import Role
from cosim.model.summary import BestDesign, SearchSummary, SizingSummary
from cosim.results.result import FILES as RUN_FILES
from cosim.results.result import Result, result_writers
from cosim.scenario.overrides import split_key_path
from cosim.scenario.parts import to_json_value
from cosim.scenario.scenario import Scenario, variant_of
from cosim.studies.appraisal import accept_unserved_load, merged_warnings, with_summary
from cosim.studies.batch.axes import Axis, Changes, Design, changes_of, is_numeric
from cosim.studies.batch.batch import Batch
from cosim.studies.batch.checkpoint import Checkpoint, keep_checkpoints
from cosim.studies.batch.trials import failure_warnings, table_of_trials
from cosim.studies.sizing.problem import SizingProblem, TriedDesign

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
    warnings += _zero_cost_warnings(batch.runner.scenario, axes, first.premise)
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
    result = accept_unserved_load(result, settings.constraints)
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


def _zero_cost_warnings(scenario: Scenario, axes: Sequence[Axis], premise: Design) -> Iterator[str]:
    """Yield a warning for each size that varies at no cost, since a search takes the largest."""
    middle = {axis.name: axis.at(0.5) for axis in axes} | dict(premise)
    for axis in axes:
        sizes = {path: name for path in axis.paths if (name := _sized_component(scenario, path))}
        if scenario.economics is None or axis.name in premise or not sizes:
            continue
        variants = []
        for value in axis.choices or (axis.at(0), axis.at(0.5), axis.at(1)):
            with contextlib.suppress(CosimError):  # The search has recorded such designs as failed.
                variant = variant_of(scenario, changes_of(axes, middle | {axis.name: value}))
                variants.append((axis.changes(value), variant))
        for path, name in sizes.items():
            found = [(c.get(path), _cost_eur(v, name)) for c, v in variants if name in v.parts]
            # At size zero not even a fixed cost is paid.
            built = {repr(size) for size, cost_eur in found if size != 0 or not any(cost_eur)}
            if len(built) > 1 and len({cost_eur for _, cost_eur in found}) == 1:
                cause = "costs the same at any size" if any(found[0][1]) else "has no cost"
                yield (
                    f"{path} is a variable, but {name} {cause}, so the search takes more of it "
                    f"for free; add a cost for that size to {name}.costs"
                )


def _sized_component(scenario: Scenario, path: str) -> str | None:
    """Return the component whose size the path sets, or None. The size of a load has no cost."""
    table, *keys = split_key_path(path, scenario.parts)
    if table != "components" or len(keys) < 2 or keys[0] not in scenario.parts:
        return None
    model = scenario.parts[keys[0]].model
    cls: type = type(model)
    key = keys_of(cls).get(keys[1])
    # A plug-in need not mark its sizes. These are the keys that `rating` reads by default.
    rated = keys[1] in ("peak_kw", "rated_kw", "discharge_kw", "power_kw", "capacity_kwh")
    return keys[0] if key and (key.size or rated) and model.role is not Role.LOAD else None


def _cost_eur(scenario: Scenario, name: str) -> tuple[float, float]:
    items = scenario.parts[name].model.investments({})
    return sum(item.capex_eur for item in items), sum(item.opex_eur_year for item in items)
