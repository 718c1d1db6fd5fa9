"""Use the plant's own energy first."""

from typing import Any

import attrs

from cosim import Bus, Controller, Tick, back_up, net_kw, shift


@attrs.frozen
class SelfConsumption(Controller):
    """Storages, in file order, take any surplus and cover any deficit before the grid does."""

    def decide(self, state: Any, bus: Bus, tick: Tick) -> None:
        shift(bus, bus.storages, -net_kw(bus))
        back_up(bus)

    def decide_buses(self, state: Any, bus: Bus, tick: Tick) -> None:
        """The rule that serves what a controller leaves open is this one."""
