"""Register the readers of the built-in file formats."""

from typing import Any

from cosim.base.plugins import hookimpl


@hookimpl
def cosim_readers() -> dict[str, Any]:
    """Return the built-in readers by name."""
    from cosim.data.readers.formats import grid_operators, omie, pvgis, weather_files
    from cosim.data.readers.table import read_declared_table

    # The last reader is tried first. That is OMIE's, because a run may read thousands of its files.
    return {
        "table": read_declared_table,
        "renewables_ninja": weather_files.read_ninja,
        "open_meteo": weather_files.read_open_meteo,
        "esios": grid_operators.read_esios,
        "entsoe": grid_operators.read_entsoe,
        "pvgis": pvgis.read,
        "tmy3": weather_files.read_tmy3,
        "epw": weather_files.read_epw,
        "omie": omie.read,
    }
