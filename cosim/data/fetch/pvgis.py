"""Download a year of hourly weather from PVGIS."""

import calendar
from pathlib import Path

from cosim.base.errors import InputError, RunError
from cosim.data.fetch.client import Client
from cosim.data.readers.data_types import Data
from cosim.data.readers.file_options import scenario_line

URL = "https://re.jrc.ec.europa.eu/api/v5_3"


def fetch(
    client: Client, latitude_deg: float, longitude_deg: float, year: int | None, out: Path
) -> str:
    """Save a real year, or a typical year if `year` is None, and return the line for a scenario."""
    if not (abs(latitude_deg) <= 90 and abs(longitude_deg) <= 180):
        raise InputError("--latitude must be -90 to 90, and --longitude -180 to 180, in degrees")
    place = {"lat": f"{latitude_deg:.4f}", "lon": f"{longitude_deg:.4f}"}
    tool, parameters = "tmy", place | {"outputformat": "csv"}
    if year is not None:
        tool = "seriescalc"
        parameters |= {"startyear": str(year), "endyear": str(year)}
        parameters |= {"angle": "0", "components": "1"}  # on a horizontal plane, direct and diffuse
    file = out / f"pvgis_{place['lat']}_{place['lon']}_{'tmy' if year is None else year}.csv"

    def download() -> tuple[str, bytes]:
        if (content := client.get(tool, parameters)) is None:
            raise RunError(
                f"the address {client.url}/{tool} was not found; if the PVGIS service has moved, "
                "give its new address with --url"
            )
        return file.name, content

    def check(data: Data, content: bytes) -> None:
        hours = len(data.columns[0].values)
        wanted = 8784 if year and calendar.isleap(year) else 8760
        # The legend comes last, so if it is present the last data row is complete.
        if "PVGIS" not in data.title or hours != wanted or b"PVGIS (c)" not in content[-200:]:
            raise InputError(f"it is cut short or is not from PVGIS ({hours} of {wanted} hours)")

    client.fetch(file.stem, out, download, check)
    return scenario_line("weather", {"file": file.as_posix(), "typical_year": True})
