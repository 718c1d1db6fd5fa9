"""The `cosim fetch` commands, which download prices and weather."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any

import typer

app = typer.Typer(help="Download prices or weather.", no_args_is_help=True, rich_markup_mode=None)

Refresh = Annotated[bool, typer.Option("--refresh", help="Download cached files again.")]
Timeout = Annotated[float, typer.Option(min=0.01, max=3600, help="Seconds to wait for an answer.")]
Url = Annotated[str | None, typer.Option(help="Another address for the service, such as a mirror.")]


def _day(text: str) -> Any:
    return typer.Option(formats=["%Y-%m-%d"], metavar="YYYY-MM-DD", help=text)


@app.command()
def omie(
    start: Annotated[dt.datetime, _day("The first day.")],
    end: Annotated[dt.datetime, _day("The day after the last, as in a scenario.")],
    market: Annotated[
        str, typer.Option(help="day-ahead, ida1, ida2, ida3 or continuous.")
    ] = "day-ahead",
    out: Annotated[Path, typer.Option(help="The folder for the files.")] = Path("omie"),
    refresh: Refresh = False,
    timeout: Timeout = 30,
    url: Url = None,
) -> None:
    """Download OMIE's market prices for Spain and Portugal, as one file per day."""
    from cosim.data.fetch.client import Client
    from cosim.data.fetch.omie import URL, fetch

    client = Client("OMIE", url or URL, timeout, refresh=refresh)
    line = fetch(client, market, start.date(), end.date(), out)
    print(f"Saved {(end - start).days} days in {out}.", line, sep="\n")


@app.command()
def pvgis(
    latitude: Annotated[float, typer.Option(help="Degrees north.")],
    longitude: Annotated[float, typer.Option(help="Degrees east; west is negative.")],
    year: Annotated[int | None, typer.Option(help="A real year; by default a typical one.")] = None,
    out: Annotated[Path, typer.Option(help="The folder for the file.")] = Path("pvgis"),
    refresh: Refresh = False,
    timeout: Timeout = 120,
    url: Url = None,
) -> None:
    """Download a year of hourly horizontal irradiance and weather from PVGIS."""
    from cosim.data.fetch.client import Client
    from cosim.data.fetch.pvgis import URL, fetch

    client = Client("PVGIS", url or URL, timeout, refresh=refresh)
    line = fetch(client, latitude, longitude, year, out)
    print(f"Saved in {out}.", line, sep="\n")
