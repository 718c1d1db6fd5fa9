"""`cosim run` and `cosim compare`."""

import re
from typing import Annotated, Any

import typer

from cosim.base.progress import progress_bar
from cosim.cli import options
from cosim.cli.options import Changes, Engine, EngineOption, Json, Out, ScenarioFile


def run(
    file: ScenarioFile,
    out: Out = None,
    as_json: Json = False,
    changes: Changes = None,
    engine: EngineOption = Engine.auto,
) -> None:
    """Simulate a scenario and print a short table."""
    from cosim.cli.tables import show_run
    from cosim.results import result
    from cosim.studies import simulation

    with options.running_plug_ins():
        scenario = options.load(file, changes, out, result.FILES)
        with progress_bar("Simulating") as progress:
            outcome = simulation.run(scenario, engine.value, progress=progress)
    options.finish(outcome, scenario, out, as_json, show_run)


def compare(
    file: ScenarioFile,
    controllers: Annotated[
        str,
        typer.Option(
            metavar="A,B", help="Controller types; keys may follow, as in optimal:horizon=2d."
        ),
    ],
    out: Out = None,
    as_json: Json = False,
    changes: Changes = None,
    engine: EngineOption = Engine.auto,
) -> None:
    """Run one plant under several strategies, in one table."""
    from cosim.cli.tables import show_comparison
    from cosim.studies import comparison

    strategies: dict[str, Any] = {}
    # A comma within a list, as in products=[...], separates nothing.
    for label in filter(None, map(str.strip, re.split(r",(?![^\[]*\])", controllers))):
        name, *keys = label.split(":")
        strategies[label] = (
            {"type": name, **dict(map(options.parse_change, keys))} if keys else name
        )
    with options.running_plug_ins():
        scenario = options.load(file, changes, out, comparison.FILES)
        with progress_bar("Comparing") as progress:
            outcome = comparison.compare(scenario, strategies, engine.value, progress=progress)
    options.finish(outcome, scenario, out, as_json, show_comparison)
