"""The commands `cosim run`, `cosim compare`, `cosim size` and `cosim sweep`."""

import contextlib
import re
import sys
import tomllib
import warnings
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from cosim.base.errors import InputError, RunError
from cosim.base.progress import Progress, progress_bar
from cosim.cli.terminal import printing

_EXAMPLES = {"--set": "pv.peak_kw=400", "--controllers": "optimal:horizon=2d"}

ScenarioFile = Annotated[Path, typer.Argument(metavar="SCENARIO", help="The scenario's TOML file.")]
OutOption = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Save the result and its report in this folder.")
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print only the summary, as JSON.")]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key, such as pv.peak_kw=400."),
]
EngineOption = Annotated[
    Literal["auto", "python", "compiled"],
    typer.Option(
        help="The simulation engine. auto chooses the one that is expected to finish sooner."
    ),
]
WorkersOption = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help="The number of worker processes. By default, all cores are used if that saves time.",
    ),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS", help="Run on the workers of the Dask scheduler at this address."
    ),
]
ControllersOption = Annotated[
    str,
    typer.Option(
        metavar="A,B",
        help="The controllers to compare. Parameters follow a colon: optimal:horizon=2d.",
    ),
]
BothWaysOption = Annotated[
    bool,
    typer.Option("--both-ways", help="Run each planner on perfect and on realistic forecasts."),
]


def run(
    file: ScenarioFile,
    out: OutOption = None,
    as_json: JsonOption = False,
    changes: SetOption = None,
    engine: EngineOption = "auto",
) -> None:
    """Simulate a scenario and print its main results."""
    from cosim.cli.tables import show_run
    from cosim.results import result
    from cosim.studies import simulation

    study = partial(simulation.run, engine=engine)
    _execute("Simulating", study, result.FILES, show_run, file, changes, out, as_json)


def compare(
    file: ScenarioFile,
    controllers: ControllersOption,
    out: OutOption = None,
    as_json: JsonOption = False,
    changes: SetOption = None,
    engine: EngineOption = "auto",
    both_ways: BothWaysOption = False,
) -> None:
    """Compare several dispatch strategies on one plant."""
    from cosim.cli.tables import show_comparison
    from cosim.studies import comparison

    strategies = parse_strategies(controllers)
    study = partial(comparison.compare, controllers=strategies, engine=engine, both_ways=both_ways)
    _execute("Comparing", study, comparison.FILES, show_comparison, file, changes, out, as_json)


def size(
    file: ScenarioFile,
    out: OutOption = None,
    as_json: JsonOption = False,
    changes: SetOption = None,
    engine: EngineOption = "auto",
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Find the best sizes among those in [sizing.variables]."""
    from cosim.cli.tables import show_sizing
    from cosim.studies.sizing import outcome, search

    warnings.filterwarnings("ignore", search.INFEASIBLE)  # The summary has a fuller warning.
    study = partial(search.size, engine=engine, workers=workers, scheduler=scheduler)
    with _resumable(file):
        best = _execute("Sizing", study, outcome.FILES, show_sizing, file, changes, out, as_json)
    if not best.summary["sizing"]["feasible"]:
        raise typer.Exit(1)


def sweep(
    file: ScenarioFile,
    out: OutOption = None,
    as_json: JsonOption = False,
    changes: SetOption = None,
    engine: EngineOption = "auto",
    workers: WorkersOption = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Run a parameter sweep, sensitivity or Monte Carlo study."""
    from cosim.cli.tables import show_sweep
    from cosim.studies.sweeps import sweep as sweeps

    study = partial(sweeps.sweep, engine=engine, workers=workers, scheduler=scheduler)
    with _resumable(file):
        _execute("Sweeping", study, sweeps.FILES, show_sweep, file, changes, out, as_json)


def _execute(
    label: str,
    study: Callable[..., Any],
    names: Iterable[str],
    show: Callable[[Any], None],
    file: Path,
    changes: list[str] | None,
    out: Path | None,
    as_json: bool,
) -> Any:
    """Load a scenario, give it to `study`, and then save, print and return the outcome.

    First check that the files `names` can be saved in `out`, so that no long run is wasted.
    """
    from cosim.base.output_files import check_folder
    from cosim.results.result import to_json
    from cosim.scenario.file import load

    if out is not None:
        check_folder(out, names)
    with _working("Preparing"):  # Reading large files can take several seconds.
        scenario = load(file, dict(map(parse_change, changes or ())))
    with _working(label) as progress:
        outcome = study(scenario, progress=progress)
    if out is not None:
        outcome.save(out)
    for line in outcome.summary.get("warnings", ()):
        if line not in scenario.provenance.warnings:  # Those were printed during loading.
            print(f"warning: {line}", file=sys.stderr)
    with printing():
        if as_json:
            print(to_json(outcome.summary))
        else:
            show(outcome)
            if out is not None:
                print(f"\nSaved in {out}. The report is {(out / 'report.html').absolute()}")
    return outcome


@contextlib.contextmanager
def _working(label: str) -> Iterator[Progress]:
    """Show the progress of work that runs plug-in code, and protect the command from that code.

    Text that a plug-in prints goes to standard error, so that the JSON output stays valid. A call
    to `sys.exit` in a plug-in becomes an error.
    """
    try:
        with contextlib.redirect_stdout(sys.stderr), progress_bar(label) as progress:
            yield progress
    except SystemExit as error:
        from cosim.scenario.parts import describe_exception

        raise RunError(f"a plug-in ended the program: {describe_exception(error)}") from error


@contextlib.contextmanager
def _resumable(file: Path) -> Iterator[None]:
    """Keep the checkpoint of a search or sweep until its result is saved and printed.

    Also add the name of the scenario file to errors about its `[sizing]` and `[sweep]` tables.
    """
    from cosim.studies.batch.checkpoint import keep_checkpoints

    try:
        with keep_checkpoints():
            yield
    except InputError as error:
        unnamed = re.compile(rf"(?!{re.escape(str(file))}[:,])(sizing|sweep)")
        lines = (f"{file}: {line}" if unnamed.match(line) else line for line in error.args)
        raise InputError(*lines) from None
    except KeyboardInterrupt:
        message = "Interrupted. Run the same command again to resume from the finished runs."
        print(message, file=sys.stderr)
        raise typer.Exit(130) from None


def parse_change(text: str, option: str = "--set") -> tuple[str, Any]:
    """Parse KEY=VALUE. The value is TOML, or else plain text. `none` removes the key."""
    path, equals, value = (piece.strip() for piece in text.partition("="))
    if not equals or not path or not value:
        raise InputError(f"{option} {text}: write KEY=VALUE, such as {_EXAMPLES[option]}")
    if value == "none":
        return path, None
    try:
        return path, tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError as error:
        if value.startswith(("[", "{", '"', "'")):
            raise InputError(f"{option} {text}: the value is not valid TOML: {error}") from None
        return path, value
    except (ValueError, RecursionError):
        raise InputError(f"{option} {path}: has too many digits, or is nested too deeply") from None


def parse_strategies(text: str) -> dict[str, Any]:
    """Parse a list such as `self_consumption,optimal:horizon=2d` into controllers by label."""
    strategies: dict[str, Any] = {}
    for label in filter(None, map(str.strip, _split(text, ","))):
        name, *keys = _split(label, ":")
        table = dict(parse_change(key, "--controllers") for key in keys)
        strategies[label] = {"type": name, **table} if keys else name
    return strategies


def _split(text: str, mark: str) -> list[str]:
    """Split text at `mark`, except inside brackets, braces or quotes."""
    pieces, depth = [""], 0
    for token in re.findall(r"""(?s)"[^"]*"|'[^']*'|.""", text):
        depth += {"[": 1, "{": 1, "]": -1, "}": -1}.get(token, 0)
        if token == mark and depth == 0:
            pieces.append("")
        else:
            pieces[-1] += token
    return pieces
