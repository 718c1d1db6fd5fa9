"""These names have moved to `cosim.money.account`."""

from cosim.money.account import MARKET_CASH, OPEX, build_ledger, cash_entry

__all__ = ["MARKET_CASH", "OPEX", "build_ledger", "cash_entry"]
