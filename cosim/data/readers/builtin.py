"""Registers the built-in file formats."""

from typing import Any

from cosim.base.plugins import hookimpl


@hookimpl
def cosim_readers() -> dict[str, Any]:
    from cosim.data.readers.formats import (
        entsoe,
        epw,
        esios,
        meters,
        ninja,
        omie,
        open_meteo,
        pvgis,
        ren,
    )

    # The last is asked first, and OMIE's files come by the thousand.
    return {
        "meter": meters.read,
        "ren": ren.read,
        "renewables_ninja": ninja.read,
        "open_meteo": open_meteo.read,
        "esios": esios.read,
        "entsoe": entsoe.read,
        "pvgis": pvgis.read,
        "epw": epw.read,
        "omie": omie.read,
    }
