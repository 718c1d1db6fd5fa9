"""The built-in sizing methods. They register through the same hook as a plug-in's."""

from cosim.base.plugins import hookimpl


@hookimpl
def cosim_sizing_methods() -> dict[str, type]:
    """Return the built-in sizing methods, by name."""
    # The imports are here because every scenario loads this module, and few scenarios are sized.
    from cosim.studies.sizing.linear import Linear
    from cosim.studies.sizing.methods import Genetic, GridSearch, Mapso

    return {"grid": GridSearch, "mapso": Mapso, "genetic": Genetic, "linear": Linear}
