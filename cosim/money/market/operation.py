"""These names have moved to `cosim.money.account`."""

from cosim.money.account import OperatedComponent, Operation

__all__ = ["OperatedComponent", "Operation"]
