"""This name has moved to `terms`."""

from cosim.money.market.terms import first_step_from

__all__ = ["first_step_from"]
