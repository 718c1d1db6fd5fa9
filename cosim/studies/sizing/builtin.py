"""The built-in sizing methods. They register as any plug-in does."""

from cosim.plugins import hookimpl


@hookimpl
def cosim_sizing_methods() -> dict[str, type]:
    # Every scenario loads this module, and few are sized.
    from cosim.sizing.genetic import Genetic
    from cosim.sizing.grid import Grid
    from cosim.sizing.linear import Linear
    from cosim.sizing.mapso import Mapso

    return {"grid": Grid, "mapso": Mapso, "genetic": Genetic, "linear": Linear}
