"""`cosim sweep`."""

from collections.abc import Mapping
from typing import Any

from cosim.base.progress import progress_bar
from cosim.cli import options
from cosim.cli.options import Changes, Engine, EngineOption, Json, Out, ScenarioFile
from cosim.cli.size import Scheduler, Workers, cell, folded, long_work

_ROWS = 40  # a larger grid is summarised


def sweep(
    file: ScenarioFile,
    out: Out = None,
    as_json: Json = False,
    changes: Changes = None,
    engine: EngineOption = Engine.auto,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a grid, a sensitivity or Monte Carlo draws of any keys."""
    from cosim.studies.sweeps import sweep as sweeps

    with options.running_plug_ins():
        scenario = options.load(file, changes, out, sweeps.FILES)
    with long_work(file):
        with options.running_plug_ins(), progress_bar("Sweeping") as progress:
            outcome = sweeps.sweep(
                scenario, engine.value, workers=workers, scheduler=scheduler, progress=progress
            )
        options.finish(outcome, scenario, out, as_json, lambda shown: _show(shown, outcome.runs))


def _show(summary: Mapping[str, Any], runs: Any) -> None:
    from cosim.cli.tables import print_remarks, print_table

    about = summary["sweep"]
    keys, figures = about["keys"], about["figures"]
    if summary["name"]:
        print(summary["name"])
    counts = [f"{count:,} {name}" for name, count in about["counts"].items() if count]
    print(f"{about['method']}: {', '.join(counts)}")
    if about["method"] == "monte_carlo" or len(runs) > _ROWS:
        drawn = about["method"] == "monte_carlo"
        columns = ("mean", "p10", "p50", "p90") if drawn else ("min", "max")
        rows = [
            [name, cell(about["base"][name]), *(cell(spread[column]) for column in columns)]
            for name, spread in about["percentiles"].items()
        ]
        print_table(["Figure", "Base", *map(str.capitalize, columns)], rows)
        print(f"\n{about['convention']}." if drawn else "\n--out DIR saves every run in runs.csv.")
        _show_lender(about.get("lender", {}))
    else:
        rows = []
        for run in runs.to_dict("records"):
            labels = [cell(run[name]) for name in keys]
            if about["method"] == "one_at_a_time":
                labels = (
                    [run["varied"], cell(run[run["varied"]])] if run["varied"] else ["base", ""]
                )
            rows.append(labels + ["failed" if run["error"] else cell(run.get(n)) for n in figures])
        headers = ["Key", "Value"] if about["method"] == "one_at_a_time" else keys
        print_table(folded([*headers, *figures]), rows, len(headers))
    print_remarks(summary)


def _show_lender(lender: Mapping[str, Any]) -> None:
    from cosim.cli.tables import print_table

    levels = {name: found for name, found in lender.items() if isinstance(found, dict)}
    if rows := [[name, cell(found["p50"]), cell(found["p90"])] for name, found in levels.items()]:
        print_table(["For a lender", "P50", "P90 (reached in 90 %)"], rows)
    if (share := lender.get("dscr_below_1_share")) is not None:
        print(f"\nThe debt cover falls below 1 in {100 * share:.3g} % of the runs.")
