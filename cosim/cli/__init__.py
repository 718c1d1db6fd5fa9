"""The command line. Each command imports its modules when it runs, so that `--help` is fast."""

import contextlib
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from cosim.base.errors import CosimError, InputError, InputWarning
from cosim.base.version import VERSION
from cosim.cli import catalogue, fetch, inspect, new_plugin, simulate
from cosim.cli.terminal import guarded_streams, printable

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (simulate.run, simulate.compare, simulate.size, simulate.sweep, catalogue.example):
    app.command()(command)
app.command("list")(catalogue.list_types)
app.command()(new_plugin.new_plugin)
app.command()(inspect.inspect)
app.add_typer(fetch.app, name="fetch")


def _show_version(asked: bool) -> None:
    if asked:
        print(VERSION)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Simulate hybrid power plants: what to build, how to run it, what it earns."""


def main(arguments: list[str] | None = None) -> None:
    """Run a command. The exit status is 0 on success, 2 for bad input and 1 for a failed run."""
    try:
        with guarded_streams(), warnings.catch_warnings():
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            app(arguments, prog_name="cosim")
    except CosimError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except BrokenPipeError:
        sys.exit(1)  # The program that reads our output, such as `head`, has closed the pipe.
    except OSError as error:
        _fail(f"{error.filename or 'reading or writing failed'}: {error.strerror or error}", 1)
    except OverflowError as error:
        _fail(f"{error}; check the largest and the smallest inputs, and their units", 1)
    except MemoryError:
        _fail("out of memory; shorten the simulation period, or use a longer time step", 1)


def _fail(message: str, status: int) -> NoReturn:
    with contextlib.suppress(OSError):
        print(f"error: {printable(message)}", file=sys.stderr)
    sys.exit(status)


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"warning: {printable(str(message))}", file=sys.stderr)
