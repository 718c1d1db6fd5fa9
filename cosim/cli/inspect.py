"""The `cosim inspect` command, which shows how a data file is read."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.base.errors import InputError
from cosim.cli.terminal import print_table


def _option(text: str) -> Any:
    return typer.Option(help=text, show_default=False)


def inspect(
    file: Annotated[str, typer.Argument(help="A file, folder or zip, or a pattern in quotes.")],
    column: Annotated[str | None, _option("The column to use in the scenario line.")] = None,
    unit: Annotated[str | None, _option("The unit of that column, such as kWh.")] = None,
    timezone: Annotated[str | None, _option("Time zone of times without an offset.")] = None,
    sheet: Annotated[str | None, _option("The sheet of a workbook.")] = None,
    date_order: Annotated[str | None, _option("day_first or month_first.")] = None,
    decimal: Annotated[str | None, _option("The decimal mark: . or ,")] = None,
    label: Annotated[
        str | None, _option("What a timestamp marks: start, middle, end or instant.")
    ] = None,
    step: Annotated[str | None, _option("The length of an interval, such as 1h.")] = None,
    plugin: Annotated[list[Path] | None, _option("A local plug-in; it runs as code.")] = None,
    time_column: Annotated[str | None, _option("The column of timestamps to use.")] = None,
    running_total: Annotated[bool | None, _option("Whether values are cumulative.")] = None,
) -> None:
    """Show how a data file is read, and how a scenario can use it."""
    # The other arguments are the options of `File`, which checks their values.
    options = {name: value for name, value in locals().items() if name != "plugin"}

    from cosim.base.plugins import registry
    from cosim.data.readers.file_options import File
    from cosim.data.readers.inspection import HEADERS, inspect_file

    readers = registry(plugin or ()).all("readers")
    try:
        found = inspect_file(File(**options), readers)
    except InputError as error:
        hint = " (here, as an option: see cosim inspect --help)"
        lines = (line + hint if " set " in line else line for line in error.args)
        raise InputError(*lines) from None
    for name, fact in found.facts.items():
        print(f"{name + ':':<9}{fact}")
    if found.rows:
        print_table(HEADERS, found.rows, text_columns=3)
    print()
    for note in dict.fromkeys(found.notes):
        print(f"Note: {note}")
    for warning in dict.fromkeys(found.warnings):
        print(f"warning: {warning}", file=sys.stderr)
    print("For a scenario in this folder:", found.line, sep="\n")
