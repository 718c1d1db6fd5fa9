"""The commands `cosim list` and `cosim example`, which show what is installed."""

from pathlib import Path
from typing import Annotated

import typer

from cosim.base.errors import InputError, suggest
from cosim.cli.terminal import print_table


def list_types(
    name: Annotated[
        str | None, typer.Argument(metavar="[TYPE]", help="Show the scenario keys of this type.")
    ] = None,
    plugin: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Also load a local plug-in file.")
    ] = None,
) -> None:
    """List the installed types, or the scenario keys of one type."""
    from cosim.base.plugins import registry
    from cosim.scenario.key_reference import HEADERS, description, key_rows

    installed = registry(plugin or ())
    kinds = {"Component": installed.all("components"), "Controller": installed.all("controllers")}
    kinds["Forecaster"] = installed.all("forecasters")
    if name is None:
        for kind, classes in kinds.items():
            openings = (description(cls).split("\n\n")[0] for cls in classes.values())
            rows = [[n, text.replace("\n", " ")] for n, text in zip(classes, openings, strict=True)]
            print_table([kind, "What it is"], rows, 2)
        print("\nTo see the scenario keys of one type: cosim list TYPE")
        return
    found = [classes[name] for classes in kinds.values() if name in classes]
    if not found:
        known = [n for classes in kinds.values() for n in classes]
        raise InputError(f"unknown type '{name}'; {suggest(name, known)}")
    for cls in found:
        print(description(cls))
        if rows := key_rows(cls):
            print_table(HEADERS, rows, len(HEADERS))


def example(
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="The example to copy.")
    ] = None,
) -> None:
    """List the example studies, or copy one into the current folder."""
    from cosim import examples

    if name is None:
        rows = [[n, examples.find(n).question] for n in examples.names()]
        print_table(["Example", "Question"], rows, 2)
        print("\nTo copy one into this folder: cosim example NAME")
        return
    found = examples.find(name)
    found.copy_to(Path())
    print(f"Copied {' and '.join(found.files)}. Its inputs are synthetic. Run it with:\n")
    print(*(f"  {command}" for command in found.commands), sep="\n")
