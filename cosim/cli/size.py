"""`cosim size`."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.base.errors import InputError
from cosim.base.progress import progress_bar
from cosim.cli import options
from cosim.cli.options import Changes, Engine, EngineOption, Json, Out, ScenarioFile

Workers = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Processes; default: every core, when that is sooner."),
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]


def size(
    file: ScenarioFile,
    out: Out = None,
    as_json: Json = False,
    changes: Changes = None,
    engine: EngineOption = Engine.auto,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Search [sizing.variables] for the best design."""
    from cosim.studies.sizing import search
    from cosim.studies.sizing.outcome import FILES

    warnings.filterwarnings("ignore", search.INFEASIBLE)  # The summary's warning says more.
    with options.running_plug_ins():
        scenario = options.load(file, changes, out, FILES)
    with long_work(file):
        with options.running_plug_ins(), progress_bar("Sizing") as progress:
            outcome = search.size(
                scenario, engine.value, workers=workers, scheduler=scheduler, progress=progress
            )
        options.finish(outcome, scenario, out, as_json, lambda shown: _show(shown, outcome.rivals))
    if not outcome.summary["sizing"]["feasible"]:
        raise typer.Exit(1)


@contextlib.contextmanager
def long_work(file: Path) -> Iterator[None]:
    """Names the file in a message about its tables, and keeps the runs until all is delivered."""
    from cosim.studies.batch.journal import journals_kept

    try:
        with journals_kept():
            yield
    except InputError as error:
        ours = ("sizing", "sweep")
        lines = (f"{file}: {line}" if line.startswith(ours) else line for line in error.args)
        raise InputError(*lines) from None
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from the runs that are done.", file=sys.stderr)
        raise typer.Exit(130) from None


def cell(value: Any) -> str:
    """A key's value or a figure, with enough digits to tell it from its neighbours."""
    if value is None or value != value:
        return "-"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).lower() if isinstance(value, bool) else str(value)
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{round(value, 9) + 0.0:,.5g}"


def folded(headers: list[str]) -> list[str]:
    """Many long keys break after their dots, and not in the middle of a word."""
    crowded = sum(len(header) + 3 for header in headers) > 80
    return [header.replace(".", ".\n") if crowded else header for header in headers]


def _show(summary: Mapping[str, Any], designs: Any) -> None:
    from cosim.cli.tables import print_table, show_run

    sizing = summary["sizing"]
    show_run(summary)
    objective, names = sizing["objective"], list(summary["best"])
    feasible = designs[designs["feasible"]]
    ranked = feasible.sort_values(
        "objective", ascending=sizing["direction"] == "min", kind="stable"
    )
    for name, variable in sizing["variables"].items():
        if 1 < len(variable.get("choices", ())) <= 12 and not ranked.empty:
            columns = [name, *(other for other in names if other != name), "objective"]
            rows = ranked.drop_duplicates(name)[columns].to_dict("split")["data"]
            headers = [f"Best by {name}", *columns[1:-1], objective]
            print_table(folded(headers), [list(map(cell, row)) for row in rows])
    rows = [[name, cell(value)] for name, value in summary["best"].items()]
    rows += [[f"{objective}, {sizing['direction']}", cell(summary["objective"])]]
    rows += [[f"{objective} as the scenario is", cell(sizing["base_objective"])]]
    title = "Best" if sizing["feasible"] else "Closest, but infeasible,"
    print_table([f"{title} of {len(designs):,} designs, by {sizing['method']}", ""], rows)
    if len(answers := sizing["each"]) > 1:
        premises = list(answers[0]["premise"])
        rows = [
            [*map(cell, [*a["premise"].values(), *a["best"].values()])]
            + [cell(a["objective"]) if a["feasible"] else "infeasible"]
            for a in answers
        ]
        table = [[*premises, *names, objective], *rows]
        if len(names) > len(answers):  # Keys are long, so the more of them go down the page.
            table = [list(column) for column in zip(*table, strict=True)]
        print_table(folded(table[0]), table[1:])
