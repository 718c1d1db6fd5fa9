"""The built-in components. They register through the same hook as any plug-in."""

from cosim import Weibull, hookimpl

from .connections import Exchange, Grid
from .converter import ByProduct, Converter
from .described import DescribedConverter, DescribedGenerator, DescribedStorage
from .ev.sessions import Log
from .ev.station import EVStation
from .hydrogen.chain import Hydrogen, HydrogenCosts, TankCosts
from .market import Continuous, Intraday, Market, Rental, Reserve
from .profiles import Generator, Load
from .pv.array import PV
from .pv.solar import Tracker
from .storage.ageing import Ageing
from .storage.battery import Storage
from .tariff.tariff import Tariff
from .wind.farm import Wind

__all__ = [
    "Ageing",
    "ByProduct",
    "Continuous",
    "Converter",
    "DescribedConverter",
    "DescribedGenerator",
    "DescribedStorage",
    "EVStation",
    "Exchange",
    "Generator",
    "Grid",
    "Hydrogen",
    "HydrogenCosts",
    "Intraday",
    "Load",
    "Log",
    "Market",
    "PV",
    "Rental",
    "Reserve",
    "Storage",
    "TankCosts",
    "Tariff",
    "Tracker",
    "Weibull",
    "Wind",
]


@hookimpl
def cosim_components() -> dict[str, type]:
    """Return the built-in component classes, by the `type` that names them in a scenario."""
    return {
        "generator": Generator,
        "pv": PV,
        "wind": Wind,
        "load": Load,
        "ev_station": EVStation,
        "storage": Storage,
        "hydrogen": Hydrogen,
        "converter": Converter,
        "exchange": Exchange,
        "grid": Grid,
        "market": Market,
        "tariff": Tariff,
    }
