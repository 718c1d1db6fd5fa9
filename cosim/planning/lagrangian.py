"""Make either-or decisions and bound the optimum, by Lagrangian relaxation.

One bus keeps its power balance, one of its storages and its most often violated disjunctions. Every
other constraint A x = b moves into the objective with a multiplier y, such as its shadow price in
the linear program (LP)::

    L(y) = min over x of  (cost - A' y) x + y b,    subject to the rows and disjunctions kept

In each time step the bus's variables then form a merit order, and dynamic programming (DP) finds
L(y) exactly. L(y) is a lower bound for any y. It is the optimum itself if the kept rows are the
only ones. The DP's either-or decisions guide the LP to a good feasible solution.
"""

import math
from typing import NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.planning import piecewise_dp
from cosim.planning.dp_runner import DpKernel, max_segments
from cosim.planning.piecewise import HUGE
from cosim.planning.program import OPEN, Disjunctions, Index, LpMatrix, Mask
from cosim.planning.step_modes import FREE_CHOICE, Arc, StateMachine, combine, commitment_arcs
from cosim.planning.structure import CommitmentStructure, ProgramStructure, StorageStructure

kernel = DpKernel(piecewise_dp.solve)
_MAX_ARCS = 64
_RARE_SHARE = 0.05  # A family that is violated much less often than another is left to the LP.
_POWER_TOLERANCE = 1e-9  # Variables are scaled to about 1.
_COST_TOLERANCE = 1e-7  # HiGHS accepts reduced costs that are this far on the wrong side of 0.


class Relaxation(NamedTuple):
    """A lower bound on the cost, and the either-or decisions of the solution that reaches it."""

    bound: float
    sides: Index


class _ModeCosts(NamedTuple):
    """One mode's part of `piecewise_dp.StepCosts`, with a row for each time step."""

    cost: Array
    base_draw: Array
    size: Array
    slope: Array


class LagrangianDp:
    """The relaxation of a program that keeps one bus and at most one of its storages.

    Args:
        matrix: The program, with merged entries.
        choices: Its disjunctions.
        step: The time step of each variable, or -1.
        balance: The bus's balance rows.
        storage: The storage to keep, if any.
        unit: The unit to which `matrix` and `choices` are scaled, in kW.
    """

    def __init__(
        self,
        matrix: LpMatrix,
        choices: Disjunctions,
        step: Index,
        balance: Index,
        storage: StorageStructure | None,
        unit: float,
    ) -> None:
        self._choices, self._balance, self._storage, self._unit = choices, balance, storage, unit
        self._steps = steps = len(balance)
        # A limit may be infinite, but no disjunction's variable can exceed its reach.
        upper, capped = matrix.upper.copy(), choices.signs > 0
        np.minimum.at(upper, choices.columns[capped], choices.reach[capped])
        self.matrix = matrix._replace(upper=np.maximum(upper, matrix.lower))
        entries = slice(*matrix.rows.searchsorted([balance[0], balance[-1] + 1]))
        when, columns = matrix.rows[entries] - balance[0], matrix.columns[entries]
        self._step = step.copy()
        self._step[columns] = when
        self._on_bus = np.zeros(len(step), bool)
        self._on_bus[columns] = True
        self._is_free = ~self._on_bus  # These variables are in no row that is kept.
        is_source = np.ones(len(columns), bool)
        if storage is not None:
            self._is_free[storage.level] = False
            is_source = ~np.isin(columns, [storage.charge, storage.discharge])
        # The bus's other variables as [step, source]. Unused places have a coefficient of 0.
        when = when[is_source]
        place = (when, np.arange(len(when)) - when.searchsorted(when))
        self._sources = np.zeros((steps, place[1].max() + 1), np.int64)
        self._coefficients = np.zeros(self._sources.shape)
        self._sources[place] = columns[is_source]
        self._coefficients[place] = matrix.values[entries][is_source]
        self.families: dict[int, CommitmentStructure | None] = {}
        self._dropped = np.zeros(len(matrix.row_lower), bool)  # These rows get no multiplier.
        self._dropped[balance] = True
        if storage is not None:
            self._dropped[storage.rows] = True
        self._links = np.zeros((2, 0), np.int64)
        self.is_useful = False  # whether it decides any disjunction that the LP violates

    def select(self, violated: Mask, structure: ProgramStructure) -> None:
        """Choose which disjunctions to keep, from those that the LP violates."""
        families = max(structure.one_way_families, default=0) + 1
        counts, arcs = np.bincount(self._choices.family, violated, families), 1
        counts[structure.one_way_families] = 0  # The LP decides these well by itself.
        machines = {machine.family: machine for machine in structure.machines}
        for family in np.argsort(-counts, kind="stable").tolist():
            machine = machines.get(family)
            is_rare = counts[family] <= _RARE_SHARE * counts.max() and machine is None
            if is_rare or 2 * arcs > _MAX_ARCS or (links := self._find_links(family)) is None:
                continue
            if arcs * len(self._arcs(machine, self.matrix.cost)) > _MAX_ARCS:
                machine = None  # Its starts are then priced like any other row.
            arcs *= len(self._arcs(machine, self.matrix.cost))
            self.families[family], self._links = machine, np.hstack([self._links, links])
            self._dropped[machine.rows if machine else []] = True
            self._dropped[structure.implied_rows.get(family, [])] = True
            self._dropped[self.matrix.rows[links[0]]] = True
        resolved = list(self.families)
        if self._storage and len(structure.one_way_families) == 1:
            resolved += [family for family, _ in self._storage.floors]
        self.is_useful = bool(np.isin(self._choices.family[violated], resolved).any())

    @property
    def switches_machines(self) -> bool:
        """Whether a disjunction that is kept says that a machine is either off or on."""
        kept = np.isin(self._choices.family, list(self.families))
        return bool(self._choices.is_on_off[kept].any())

    @property
    def is_whole_plant(self) -> bool:
        """Whether no row is priced, so that the relaxation is the program itself."""
        return bool(self._dropped.all())

    def held_at(self, solution: Array, is_cash: Mask) -> tuple[LpMatrix, Mask]:
        """Return the program with bounds on the bus's variables that keep every other row met.

        A variable that is not on the bus stays at `solution`, unless it occurs in only one row and
        has no penalty. The room that is then left in a row is shared equally among the row's
        variables on the bus. The rows whose room has a cost are returned too.
        """
        matrix = self.matrix
        rows, columns, values = matrix.rows, matrix.columns, matrix.values
        sums = np.bincount(rows, values * solution[columns], len(matrix.row_lower))
        is_alone = np.bincount(columns, minlength=len(solution)) == 1
        free = (is_alone & self._is_free & is_cash)[columns]
        has_cost = np.bincount(rows[free], np.abs(matrix.cost[columns[free]]), len(sums)) > 0
        moves = values[free] * (np.array([matrix.lower, matrix.upper]) - solution)[:, columns[free]]
        up = matrix.row_upper - sums - np.bincount(rows[free], moves.min(axis=0), len(sums))
        down = matrix.row_lower - sums - np.bincount(rows[free], moves.max(axis=0), len(sums))
        held = ~self._dropped[rows] & self._on_bus[columns]
        rows, columns, values = rows[held], columns[held], values[held]
        room = np.array([up.clip(min=0.0), down.clip(max=0.0)])[:, rows]
        limits = solution[columns] + room / (values * np.bincount(rows)[rows])
        lower, upper = matrix.lower.copy(), matrix.upper.copy()
        np.maximum.at(lower, columns, limits.min(axis=0))
        np.minimum.at(upper, columns, limits.max(axis=0))
        return matrix._replace(lower=lower, upper=upper), has_cost

    def _find_links(self, family: int) -> Index | None:
        """Return the constraints that become simple bounds once a family's decision is made.

        The result is None if dynamic programming has no use for that family of disjunctions.

        Such a constraint has two entries: the family's on/off variable, and another of the same
        step. The result holds the indices of these entries.
        """
        matrix, step = self.matrix, self._step
        first, second = self._choices.columns[:, self._choices.family == family]
        when = step[first]
        if (
            not len(when)
            or when.min() < 0
            or (when != step[second]).any()
            or (np.diff(when) <= 0).any()
        ):
            return None
        is_one_variable = np.array_equal(first, second)
        is_switch = np.zeros(len(step), bool)
        is_switch[first] = is_one_variable and self._is_on_off(family)
        is_pair = (np.bincount(matrix.rows, minlength=len(matrix.row_lower)) == 2) & np.isinf(
            matrix.row_lower
        )
        pairs = np.flatnonzero(is_pair[matrix.rows]).reshape(-1, 2).T
        pairs = np.hstack([pairs, pairs[::-1]])
        switch, other = matrix.columns[pairs]
        pairs = pairs[:, is_switch[switch] & (step[switch] == step[other]) & self._on_bus[other]]
        affects_bus = pairs.size or (self._on_bus[first].any() and self._on_bus[second].any())
        return pairs if affects_bus else None

    def _is_on_off(self, family: int) -> bool:
        """Return whether each side of a family leaves its variable only one value."""
        members = self._choices.some(self._choices.family == family)
        top = self.matrix.upper[members.columns[1]]
        return bool(
            (members.bounds[0] == 0).all()
            and (members.signs[1] < 0).all()
            and (-members.bounds[1] >= top).all()
        )

    def _arcs(self, machine: CommitmentStructure | None, cost: Array) -> list[Arc]:
        if machine is None:
            return FREE_CHOICE
        machine = machine._replace(size_kw=machine.size_kw / self._unit)
        return commitment_arcs(machine, np.maximum(cost[machine.starts], 0.0) * machine.size_kw)

    def relax(self, duals: Array) -> Relaxation | None:
        """Return the lower bound for these shadow prices and its solution, or else None."""
        matrix, choices = self.matrix, self._choices
        limits = np.where(duals > 0, matrix.row_lower, matrix.row_upper)
        priced = np.isfinite(limits) & ~self._dropped
        worth = (duals * priced)[matrix.rows] * matrix.values
        cost = matrix.cost - np.bincount(matrix.columns, worth, len(matrix.cost))
        machine = combine([self._arcs(m, cost) for m in self.families.values()], self._steps)
        modes = [self._mode_costs(cost, sides) for sides in machine.modes]
        if (path := self._run_dp(cost, machine, modes)) is None:
            return None
        timeless = self._is_free & (self._step < 0)
        bound = path[piecewise_dp.TOTALS, piecewise_dp.BOUND] + duals[priced] @ limits[priced]
        bound += _least_costs(cost[timeless], matrix.lower[timeless], matrix.upper[timeless]).sum()
        if any((mode.cost == -np.inf).any() for mode in modes):
            bound = -np.inf
        sides = np.full(len(choices.family), OPEN)
        chosen = np.array(machine.modes, np.int64)[
            machine.arcs[piecewise_dp.MODE, path[piecewise_dp.ARC, :-1].astype(np.int64)]
        ]
        for k, family in enumerate(self.families):
            members = choices.family == family
            sides[members] = chosen[self._step[choices.columns[0, members]], k]
        if (storage := self._storage) is not None:
            stored = path[piecewise_dp.STORED]
            bound += cost[storage.level[0]] * stored[0]
            left = np.minimum(storage.kept * stored[:-1], stored[1:])
            for family, floor_kwh in storage.floors:
                sides[choices.family == family] = left >= floor_kwh / self._unit - _POWER_TOLERANCE
        return Relaxation(float(bound), sides)

    def _bounds(self, mode: tuple[int, ...]) -> tuple[Array, Array]:
        """Return the bounds of all variables in one mode, which is a set of either-or decisions."""
        matrix, sides = self.matrix, np.full(len(self._choices.family), OPEN)
        for family, side in zip(self.families, mode, strict=True):
            sides[self._choices.family == family] = side
        lower, upper = self._choices.narrowed(sides, matrix.lower, matrix.upper)
        (switch, other), factors = matrix.columns[self._links], matrix.values[self._links]
        limit = (
            matrix.row_upper[matrix.rows[self._links[0]]] - factors[0] * lower[switch]
        ) / factors[1]
        is_upper = factors[1] > 0
        np.minimum.at(upper, other[is_upper], limit[is_upper])
        np.maximum.at(lower, other[~is_upper], limit[~is_upper])
        return lower, upper

    def _mode_costs(self, cost: Array, mode: tuple[int, ...]) -> _ModeCosts:
        """Return the cost of each change of stored energy in one mode, by the bus's merit order."""
        (lower, upper), steps, storage = self._bounds(mode), self._steps, self._storage
        free = self._is_free & (self._step >= 0)
        fixed: Array = np.zeros(steps) + np.bincount(
            self._step[free], _least_costs(cost[free], lower[free], upper[free]), steps
        )
        conflicts = self._step[lower > upper + _POWER_TOLERANCE]
        # Each source injects between `least` and `least + size`, at its `price`.
        factors, demand = self._coefficients, self.matrix.row_upper[self._balance]
        used = factors != 0
        ends = factors * np.where(used, [lower[self._sources], upper[self._sources]], 0.0)
        power = np.zeros((4, steps))
        if storage is not None:
            power = np.array(
                [b[c] for c in (storage.charge, storage.discharge) for b in (lower, upper)]
            )
        least_in, most_in, least_out, most_out = power
        # No flow without a limit of its own has a reason to exceed all the others together.
        reach = (
            np.abs(np.where(np.isinf(ends), 0.0, ends)).sum(axis=(0, 2))
            + np.abs(demand)
            + most_in
            + most_out
        )
        ends = np.clip(ends, -reach[:, None], reach[:, None])
        price = cost[self._sources] * used / np.where(used, factors, 1.0)
        fixed += (ends.min(axis=0) * price).sum(axis=1)
        need = demand - ends.min(axis=0).sum(axis=1)
        order = np.argsort(-price, axis=1, kind="stable")  # The most expensive comes first.
        price, size = (np.take_along_axis(v, order, 1) for v in (price, np.abs(ends[1] - ends[0])))
        tops = size[:, ::-1].cumsum(axis=1)[:, ::-1]

        def taken(storage_power: Array) -> Array:
            return np.asarray(np.clip((need - storage_power)[:, None] - (tops - size), 0.0, size))

        lowest = np.maximum(np.where(least_out > 0, least_out, -most_in), need - tops[:, 0])
        highest = np.minimum(np.where(least_in > 0, -least_in, most_out), need)
        base = np.minimum(np.maximum(lowest, 0.0), highest)
        fixed += (taken(base) * price).sum(axis=1)
        sizes = np.hstack([taken(lowest) - taken(base), taken(base) - taken(highest)]).clip(min=0.0)
        slopes, base_draw = -np.hstack([price, price]), np.zeros(steps)
        if storage is not None:
            in_cost, out_cost = cost[storage.charge], cost[storage.discharge]
            fixed += np.where(base > 0, out_cost, -in_cost) * base
            base_draw = np.where(base > 0, storage.loss_h, storage.gain_h) * base
            hours = np.repeat([storage.gain_h, storage.loss_h], price.shape[1])
            sizes *= hours
            slopes = (
                slopes + np.column_stack([-in_cost, out_cost]).repeat(price.shape[1], 1)
            ) / hours
        fixed[lowest > highest + _POWER_TOLERANCE] = HUGE
        fixed[conflicts] = HUGE
        return _ModeCosts(fixed, base_draw, sizes, slopes)

    def _run_dp(self, cost: Array, machine: StateMachine, modes: list[_ModeCosts]) -> Array | None:
        storage, unit, functions = self._storage, self._unit, self._steps * machine.states
        path = np.zeros((piecewise_dp.PATH_ROWS, self._steps + 1))
        path[piecewise_dp.HIGHEST] = 1.0  # A bus without a storage gets an idle one.
        kept, end_range, end_penalty = 1.0, (0.0, math.inf), 0.0
        if storage is not None:
            kept, end_range, end_penalty = storage.kept, storage.end_range, storage.end_penalty
            path[piecewise_dp.LOWEST] = path[piecewise_dp.STORED] = self.matrix.lower[storage.level]
            path[piecewise_dp.HIGHEST] = self.matrix.upper[storage.level]
            path[piecewise_dp.HOLDING] = cost[storage.level]
            for _, floor_kwh in storage.floors:
                path[piecewise_dp.FLOOR, :-1] = np.maximum(
                    path[piecewise_dp.FLOOR, :-1], floor_kwh / unit
                )
        tolerance = 1e-11 * path[piecewise_dp.HIGHEST].max()
        settings = piecewise_dp.Settings(
            kept=kept,
            end_low=end_range[0] / unit,
            end_high=end_range[1] / unit,
            end_penalty=end_penalty,
            energy_tolerance=tolerance,
            cost_tolerance=tolerance * np.abs(self.matrix.cost).max() / 1000,
            max_segments=max_segments(functions),
        )
        fixed, base_draw, size, slope = (
            np.stack(values, axis=1) for values in zip(*modes, strict=True)
        )
        fixed = np.where(fixed == -np.inf, 0.0, fixed)
        arc_cost = np.minimum(machine.arc_cost + fixed[:, machine.arcs[piecewise_dp.MODE]], HUGE)
        costs = tuple(values.ravel() for values in (arc_cost, base_draw, size, slope))
        status = kernel.run(functions, tuple(map(float, settings)), costs, machine.arcs, path)
        return path if status == piecewise_dp.SOLVED else None


def _least_costs(cost: Array, lower: Array, upper: Array) -> Array:
    """Return the least cost of each variable within its bounds."""
    best = np.where(cost > 0, lower, upper)
    return np.asarray(
        cost * np.where(np.isinf(best) & (np.abs(cost) <= _COST_TOLERANCE), 0.0, best)
    )
