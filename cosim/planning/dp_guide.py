"""Find good either-or decisions by alternating dynamic programming (DP) and a linear program (LP).

The DP makes the decisions, such as whether a generator runs in each step. It holds one bus and one
storage, and treats the rest of the plant in one of two ways:

- Priced: the rest supplies or takes any power at the LP's shadow prices (duals). This gives a lower
  bound, but its decisions may count on energy that a second storage does not have.
- Held: the rest keeps its powers from an earlier solution. This gives decisions that are feasible.

The LP is then solved with the decisions fixed, which gives a plan and new shadow prices.
"""

import numpy as np

from cosim.base.clock import Array
from cosim.planning.lagrangian import LagrangianDp
from cosim.planning.lazy_milp import LazyMilp, violated
from cosim.planning.program import OPEN, Disjunctions, Index, LpMatrix, Mask
from cosim.planning.structure import BusStructure, ProgramStructure

_RELAXATION_WEIGHT = 3  # In the mean of the duals, those of the LP relaxation count this often.
_LEAST_PROGRESS = 0.01  # The search ends when the bound rises by less than this share of the gap.
_FEW_PER_STEP = 0.25  # If fewer disjunctions are violated, they are first simply rounded.
_PINNED_RANGE = 1e-7  # Variables are scaled to about 1.


class DpGuide:
    """The search for the decisions of one program.

    Args:
        search: The solve whose best solution and lower bound are improved.
        choices: The program's disjunctions.
        structure: Its buses, storages and machines.
        step: The time step of each variable, or -1.
        unit: The unit to which the program is scaled, in kW.
    """

    def __init__(
        self,
        search: LazyMilp,
        choices: Disjunctions,
        structure: ProgramStructure,
        step: Index,
        unit: float,
    ) -> None:
        self._search, self._choices, self._structure = search, choices, structure
        self._step, self._unit, self._duals = step, unit, search.lp.duals()

    def improve(self, relaxed: Array) -> None:
        """Search from the solution of the LP without the disjunctions.

        Each round prices the rest of the plant at the mean of the duals so far.
        """
        search, choices, duals = self._search, self._choices, self._duals
        matrix, broken = search.matrix.merged(), violated(choices, relaxed)
        dps = [self._dp(bus, matrix, choices, broken) for bus in self._structure.buses]
        main, dps = dps[0], [dp for dp in dps if dp.is_useful]
        # A dive that leaves load unserved has penalties as its duals. Only their sign is of use.
        largest_dual, undecided = np.abs(duals).max(), np.full(len(broken), OPEN)
        are_few = broken.sum() < _FEW_PER_STEP * len(self._structure.buses[0].balance)
        if are_few and not main.switches_machines:
            search.dive(choices, relaxed, undecided)
        for k in range(search.gap.dp_rounds if dps else 0):
            if search.is_within():
                return
            old_bound = search.bound
            # A converter is on two buses. The main bus has other sources, so its power is the
            # easier to price, and the other bus decides.
            elsewhere = self._decide([dp for dp in dps if dp is not main], duals, undecided)
            sides = self._decide([main] * main.is_useful, duals, elsewhere)
            if k and search.best is not None:
                old_gap = search.cost(search.best) - old_bound
                if search.is_within() or search.bound - old_bound < _LEAST_PROGRESS * old_gap:
                    break
            solution = None
            if k == 0 and main.switches_machines and not main.is_whole_plant:
                solution = self._dive_with_rest_held(main, relaxed, elsewhere)
            if solution is None:
                solution = search.dive(choices, relaxed, sides)
            if solution is None or search.is_within():
                return
            change = search.lp.duals().clip(-largest_dual, largest_dual) - duals
            duals = duals + change / (k + 1 + _RELAXATION_WEIGHT)
            if search.adds_penalties(solution, relaxed):
                self._dive_with_rest_held(main, solution, elsewhere)
        if search.best is not None and not (search.is_within() or main.switches_machines):
            self._dive_with_rest_held(main, search.best, undecided)

    def _dp(
        self, bus: BusStructure, matrix: LpMatrix, choices: Disjunctions, wanted: Mask
    ) -> LagrangianDp:
        dp = LagrangianDp(matrix, choices, self._step, bus.balance, bus.storage, self._unit)
        dp.select(wanted, self._structure)
        return dp

    def _decide(self, dps: list[LagrangianDp], duals: Array, sides: Index) -> Index:
        """Complete the open `sides` at these duals, and raise the lower bound."""
        for dp in dps:
            if (found := dp.relax(duals)) is not None:
                self._search.bound = max(self._search.bound, found.bound)
                sides = np.where(sides == OPEN, found.sides, sides)
        return sides

    def _dive_with_rest_held(self, main: LagrangianDp, start: Array, sides: Index) -> Array | None:
        """Decide the main bus with the rest held at `start`. Other decisions keep their `sides`."""
        if not main.is_useful:
            return None
        choices, sides = self._choices, sides.copy()
        held, is_priced = main.held_at(start, self._search.is_cash)
        is_moved = (held.lower > main.matrix.lower) | (held.upper < main.matrix.upper)
        is_pinned = is_moved & (held.upper - held.lower < _PINNED_RANGE)
        is_open = ~is_pinned[choices.columns].all(axis=0)
        wanted = np.isin(choices.family[is_open], list(main.families))
        dp = self._dp(self._structure.buses[0], held, choices.some(is_open), wanted)
        if (found := dp.relax(self._duals * is_priced)) is None:
            return None
        sides[is_open] = np.where(found.sides == OPEN, sides[is_open], found.sides)
        return self._search.dive(choices, start, sides)
