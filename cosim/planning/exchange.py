"""An exchange, such as a gas supply or a hydrogen buyer, in the optimisation model.

Variables and constraints::

    bought[t] <= buy_limit[t],  sold[t] <= sell_limit[t]
    bought[t] = 0  or  sold[t] = 0        only in steps where it sells for more than it buys
    cash[t] = h (sell_price[t] sold[t] - buy_price[t] bought[t])
"""

import itertools

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.model.descriptions import Trade
from cosim.planning.bus import BusModel
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.problem import IMPORT_TIE_BREAK_EUR_MWH
from cosim.planning.program import is_zero


def add_exchanges(program: DispatchProgram, bus: BusModel) -> None:
    """Add the exchanges of a bus, after everything else that is on it except the grid."""
    problem, outlook = program.problem, program.outlook
    if not (partners := bus.members.trades.copy()):
        return
    if bus.members is outlook:
        partners[outlook.grid] = Trade(
            buy_eur_mwh=problem.price_eur_mwh + outlook.import_fee_eur_mwh,
            sell_eur_mwh=problem.price_eur_mwh - outlook.export_fee_eur_mwh,
            buy_limit_kw=outlook.import_limit_kw,
            sell_limit_kw=outlook.export_limit_kw,
        )
    _check_bounded(program, partners)
    # Power that passes from one exchange to another is either limited or earns nothing.
    all_limits_kw = [kw for t in partners.values() for kw in (t.buy_limit_kw, t.sell_limit_kw)]
    passing_kw = sum(np.where(np.isinf(kw), 0.0, kw) for kw in all_limits_kw)
    reach_kw = (bus.in_kw + passing_kw, bus.out_kw + passing_kw)
    for number, trade in bus.members.trades.items():
        limits_kw = [trade.buy_limit_kw, trade.sell_limit_kw]
        most_kw = np.minimum(limits_kw, reach_kw)
        both_may_pay = (trade.sell_eur_mwh > trade.buy_eur_mwh) & most_kw.all(axis=0)
        bounds_kw = most_kw if both_may_pay.any() and not problem.sizing else limits_kw
        bought = program.per_step(bounds_kw[0], cost=IMPORT_TIE_BREAK_EUR_MWH)
        sold = program.per_step(bounds_kw[1])
        if both_may_pay.any():
            not_buying = is_zero(bought[both_may_pay], most_kw[0, both_may_pay])
            not_selling = is_zero(sold[both_may_pay], most_kw[1, both_may_pay])
            program.add_disjunction(not_buying, not_selling)
        program.earnings["costs"].append((bought, -trade.buy_eur_mwh))
        program.earnings["sales"].append((sold, trade.sell_eur_mwh))
        bus.connect(number, is_zero(bought, most_kw[0]), is_zero(sold, most_kw[1]))
        bus.vent_only_when_not(is_zero(bought, most_kw[0]))


def _check_bounded(program: DispatchProgram, partners: dict[int, Trade[Array]]) -> None:
    """Check that a bus cannot buy without limit and sell at a higher price without limit."""
    outlook = program.outlook
    for (buyer, buy), (seller, sell) in itertools.product(partners.items(), repeat=2):
        # Only linear sizing lets an exchange buy and sell in the same step.
        if buyer == seller and (buyer == outlook.grid or not program.problem.sizing):
            continue
        endless = np.isinf(buy.buy_limit_kw) & np.isinf(sell.sell_limit_kw)
        if (steps := np.flatnonzero(endless & (sell.sell_eur_mwh > buy.buy_eur_mwh))).size:
            raise RunError(
                f"at {outlook.clock.label(outlook.span[steps[0]])} it pays to buy from "
                f"'{outlook.names[buyer]}' and sell to '{outlook.names[seller]}' without "
                "end, so there is no best plan. Give the purchase or the sale a power limit"
            )
