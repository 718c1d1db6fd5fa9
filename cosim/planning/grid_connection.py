"""The grid connection in the optimisation model.

Variables and constraints::

    export[t] <= export_limit[t]
    import[t] <= import_limit[t]
    export[t] = 0  or  import[t] = 0      only in steps where doing both could earn money
    cost[t] = h (import_fee[t] import[t] + export_fee[t] export[t])
"""

import numpy as np

from cosim.planning.bus import BusModel
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.problem import IMPORT_TIE_BREAK_EUR_MWH
from cosim.planning.program import Term, is_zero, negated


class GridConnectionModel:
    """The imports and exports of the main bus, which never flow in the same step."""

    def __init__(self, program: DispatchProgram, main: BusModel) -> None:
        outlook, sizing = program.outlook, program.problem.sizing
        limits_kw = [outlook.export_limit_kw, outlook.import_limit_kw]
        reach_kw = [np.minimum(limits_kw[0], main.out_kw), np.minimum(limits_kw[1], main.in_kw)]
        # Importing and exporting at once pays if an export premium exceeds the import fee. The
        # terms that a plug-in adds can have the same effect.
        premium = outlook.import_fee_eur_mwh + outlook.export_fee_eur_mwh < 0
        both_may_pay = premium | bool(outlook.authors)
        bounds_kw = reach_kw if both_may_pay.any() and not sizing else limits_kw
        self.exports = program.per_step(bounds_kw[0])
        self.imports = program.per_step(bounds_kw[1], cost=IMPORT_TIE_BREAK_EUR_MWH * both_may_pay)
        program.enter(main.balance, self.exports, -1)
        program.enter(main.balance, self.imports, 1)
        main.vent_only_when_not(is_zero(self.imports, reach_kw[1]))
        self.net: list[Term] = [(self.exports, 1), (self.imports, -1)]
        program.injected[outlook.grid] = [(self.imports, 1)]
        program.absorbed[outlook.grid] = [(self.exports, 1)]
        program.earnings["market"].append((self.exports, -outlook.export_fee_eur_mwh))
        program.earnings["market"].append((self.imports, -outlook.import_fee_eur_mwh))
        if both_may_pay.any():
            not_exporting = is_zero(self.exports[both_may_pay], reach_kw[0][both_may_pay])
            not_importing = is_zero(self.imports[both_may_pay], reach_kw[1][both_may_pay])
            family = program.add_disjunction(not_exporting, not_importing)
            if premium.any() or sizing:
                first_row = program.shape[0]
                self.export_only_own_power(program, main)
                program.implied_rows[family] = program.rows_since(first_row)

    def export_only_own_power(self, program: DispatchProgram, main: BusModel) -> None:
        """Limit the export to the power that the plant's own components inject.

        Every feasible plan meets this. The limit tightens the linear program without either-or
        constraints, which could otherwise import power and export it again in the same step.
        """
        program.at_most([(self.exports, 1), *negated(*main.sources)], main.fixed_kw)
