"""The critical loads of a plant."""

from cosim.scenario.plant import Plant


def critical_loads(plant: Plant) -> list[int]:
    """Return the numbers of the loads that have no `shed_order`."""
    return plant.critical_loads
