"""What joins buses to each other and to the outside: converters and exchanges."""

from typing import Any

import attrs

from cosim.base.schema import key
from cosim.model.component import Component
from cosim.model.step import Role, Tick


@attrs.frozen
class Ports:
    """How a converter is wired, and where its output bends.

    Attributes:
        from_bus: Where it draws its input.
        to_bus: Where it delivers its output.
        by_product_bus: Where it delivers `by_product_kw`, if anywhere.
        reversible: Whether its offer may be positive, which runs it backwards.
        corners_kw: Inputs between which `convert` is linear; negative ones lie backwards. The
            ends of its offer are corners anyway.

    >>> cosim.Ports("gas", "main", by_product_bus="heat").reversible
    False
    """

    from_bus: str
    to_bus: str
    by_product_bus: str | None = None
    reversible: bool = False
    corners_kw: tuple[float, ...] = ()


@attrs.frozen(kw_only=True)
class Link(Component):
    """The base of a converter: write `offer` and `convert`.

    Its power is that at `from_bus`, so an input of 5 kW is a power of -5 kW. Its natural power is
    a floor: it draws at least that, as far as the balance allows.

    >>> import attrs
    >>> @attrs.frozen(kw_only=True)
    ... class HeatPump(cosim.Link):
    ...     def offer(self, state, tick):
    ...         return cosim.Offer(-10.0, 0.0)
    ...
    ...     def convert(self, state, input_kw, tick):
    ...         return 3.0 * input_kw
    >>> HeatPump(from_bus="main", to_bus="heat").ports().to_bus
    'heat'
    """

    role = Role.CONVERTER
    from_bus: str = key("where it draws its input")
    to_bus: str = key("where it delivers its output")

    def ports(self) -> Ports:
        """Its wiring. Write it for a by-product, a way back or a part-load curve."""
        return Ports(self.from_bus, self.to_bus)

    def convert(self, state: Any, input_kw: float, tick: Tick) -> float:
        """The output in kW at an input within the offer. Backwards, both are negative.

        It must not change `state`, nor fall as the input rises.
        """
        return input_kw

    def by_product_kw(self, state: Any, input_kw: float, tick: Tick) -> float:
        """Its second output at that input; never negative."""
        return 0.0


@attrs.frozen(kw_only=True)
class Trader(Component):
    """The base of an exchange: write `offer`, in which buying is positive, and `prices_eur_mwh`.

    Like the grid point on `main`, it takes up what the others leave on its bus.

    >>> import attrs
    >>> @attrs.frozen(kw_only=True)
    ... class Pipeline(cosim.Trader):
    ...     def offer(self, state, tick):
    ...         return cosim.Offer(0.0, 500.0)
    ...
    ...     def prices_eur_mwh(self, state, tick):
    ...         return 45.0, 0.0
    >>> Pipeline(bus="gas").role.value
    'exchange'
    """

    role = Role.EXCHANGE

    def prices_eur_mwh(self, state: Any, tick: Tick) -> tuple[float, float]:
        """What buying costs in this step, and what selling earns. Rules rank sources by them."""
        return 0.0, 0.0
