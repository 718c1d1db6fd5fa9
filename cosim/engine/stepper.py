"""Run the step loop between two events, and explain which model caused an error."""

import math
from typing import Any, Protocol

from cosim.base.errors import RunError
from cosim.engine.buffers import StepBuffers
from cosim.engine.loop import CONSTANTS, LoopError
from cosim.engine.run import Run
from cosim.model.step import Offer, Role
from cosim.scenario.parts import describe_exception
from cosim.scenario.plant import Plant

OFFER_EXAMPLES = {
    Role.GENERATOR: "a generator with 5 kW available is Offer(0, 5, 5)",
    Role.LOAD: "a load of 5 kW is Offer(-5, 0, -5)",
    Role.STORAGE: "a storage that can charge at 5 kW and discharge at 3 kW is Offer(-5, 3)",
    Role.CONVERTER: "an input of up to 5 kW is Offer(-5, 0)",
    Role.EXCHANGE: "selling up to 5 kW and buying up to 3 kW is Offer(-5, 3)",
    Role.GRID: "exporting up to 5 kW and importing up to 3 kW is Offer(-5, 3)",
}


class Engine(Protocol):
    """The interface that the Python engine and the compiled engine share."""

    name: str
    work: StepBuffers

    def __call__(self, first: int, stop: int) -> None:
        """Run these time steps, and update the run's states."""


def advance(engine: Engine, plant: Plant, run: Run, stop: int) -> None:
    """Advance a run to the time step `stop`.

    Raises:
        RunError: If a model raises an exception or returns an invalid value.
    """
    try:
        engine(run.index, stop)
    except Exception as error:
        index, number, component = map(int, engine.work.position)
        if not isinstance(error, LoopError):
            cause = describe_exception(error)
            if engine.name != "python":
                cause = f"{type(error).__name__}: {error}; the python engine shows the line"
        elif str(error) == CONSTANTS["INVALID_OFFER"]:
            model = plant.members[number].model
            cause = _describe_offer(model.offer(run.states[number], plant.tick(index)), model.role)
        else:
            name, power_kw = plant.parts[component].name, engine.work.power_kw[component]
            cause = str(error).format(name=name, power_kw=power_kw)
        who, when = plant.owner(number), plant.clock.label(index)
        raise RunError(f"{who} failed at {when}: {cause}") from error
    run.index = stop


def _describe_offer(given: Any, role: Role) -> str:
    offer = Offer._make(map(float, given))
    for name, value in offer._asdict().items():
        if math.isnan(value):
            return f"its offer's {name} is NaN"
    return (
        f"it offers {offer.lowest_kw:g} to {offer.highest_kw:g} kW, natural "
        f"{offer.natural_kw:g}; an offer must be finite, include both 0 and its natural power, "
        f"and have no negative minimum load ({OFFER_EXAMPLES[role]})"
    )
