"""The `cosim inspect` command, which shows how a data file is read."""

from pathlib import Path
from typing import Annotated, Any

import typer

from cosim.base.errors import InputError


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
    from cosim.cli.inspection import show_file
    from cosim.data.readers.file_options import File

    readers = registry(plugin or ()).all("readers")
    try:
        line = show_file(File(**options), readers)
    except InputError as error:
        hint = " (here, as an option: see cosim inspect --help)"
        raise InputError(
            *(text + hint if " set " in text else text for text in error.args)
        ) from None
    print("For a scenario in this folder:", line, sep="\n")
