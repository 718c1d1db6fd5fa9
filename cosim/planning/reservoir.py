"""A storage in the optimisation model.

E[t] is the stored energy at the start of step t, and k is the share that self-discharge leaves::

    E[t+1] = k E[t] + h (charge_efficiency charge[t] - discharge[t] / discharge_efficiency
                         - offtake[t] + inflow[t] - spill[t] - draw[t] + unmet[t])
    E_min <= E[t] <= E_max[t],  charge[t] <= charge_limit[t],  discharge[t] <= discharge_limit[t]
    charge[t] = 0  or  discharge[t] = 0
    charge[t] = 0  or  charge[t] >= min_charge              and the same for discharge
    offtake[t] = offtake_demand[t]  or  E[t+1] = 0
    unmet[t] = 0  or  E[t+1] = 0                            with a penalty on unmet
    spill[t] = 0  or  (E[t+1] = E_max[t+1] and charge[t] = 0)
    E[t+1] + missed[t] >= target[t]                         with a penalty on missed
    h sum over a day of discharge[t] / discharge_efficiency <= daily limit

A part-load curve (see `part_load`) replaces the term with its efficiency. If anything other than
discharging can take the storage below E_min, that bound is replaced by::

    discharge[t] = 0  or
    k E[t] + h (inflow[t] - draw[t] - discharge[t] / discharge_efficiency) >= E_min

Reserve capacity (up, down) for a duration D, and rented capacity, need power and energy. The
energy constraints hold at both ends of the step::

    discharge + up + rented discharge_limit / (E_max - E_min) <= discharge_limit
    charge + down + rented charge_limit / (E_max - E_min) <= charge_limit
    E - D up / discharge_efficiency >= E_min
    E + D down charge_efficiency + rented <= E_max
"""

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.planning.cycle_limit import daily_quota
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.part_load import CurveModel
from cosim.planning.problem import (
    BACKUP_PENALTY_SHARE_PER_HOUR,
    CYCLE_TIE_BREAK_EUR_MWH,
    HOLDING_TIE_BREAK_EUR_MWH,
    MIN_SOC_PENALTY_SHARE,
    can_sink,
    max_stored_kwh,
    usable_power_kw,
)
from cosim.planning.program import Alternative, Index, Term, at_least, is_zero, negated
from cosim.planning.structure import StorageStructure

_STEP_ENDS = (slice(None, -1), slice(1, None))  # the start of each step, and its end


class StorageModel:
    """The variables and constraints of one storage.

    Attributes:
        level: The stored energy at each boundary between steps.
        reserves: For "up" and "down", the alternative that the storage holds no such reserve. It
            is empty if the storage offers no reserve.
        rented: The capacity that is rented out, if the storage offers any.
        called: The expected reserve activations, which are included in its flows.
        intake: The charging plus the downward reserve.
    """

    def __init__(self, program: DispatchProgram, number: int) -> None:
        self._program, self._problem, self._number = program, program.problem, number
        outlook, hours = program.outlook, program.hours
        self.reservoir = store = outlook.all_reservoirs[number]
        self._floors = outlook.floors.get(number)
        self._top_kwh = max_stored_kwh(store)
        # If the stored energy can sink below its minimum, only discharging must respect it.
        self._sinks = can_sink(store)
        self._lowest_kwh = 0.0 if self._sinks else min(store.min_kwh, store.level_kwh)
        self._tops_kwh = np.full(program.steps + 1, self._top_kwh)
        if store.can_spill:
            self._tops_kwh[1:] = store.ceiling_kwh
        self.level = self._energy_variables(store.level_kwh, self._lowest_kwh, self._tops_kwh)
        self.charge = program.per_step(store.charge_kw, cost=CYCLE_TIE_BREAK_EUR_MWH)
        wear_eur_mwh = store.wear_eur_kwh * 1000 + CYCLE_TIE_BREAK_EUR_MWH
        self.discharge = program.per_step(store.discharge_kw, cost=wear_eur_mwh)
        self.reach_kw = usable_power_kw(store, hours)
        self.not_charging = is_zero(self.charge, self.reach_kw[0])
        self.not_discharging = is_zero(self.discharge, self.reach_kw[1])
        # These make up the stored energy at the end of a step, in kWh.
        self._kept: Term = (self.level[:-1], store.retained(hours))
        self._gain: list[Term] = [(self.charge, hours * store.charge_efficiency)]
        self._loss: Term = (self.discharge, -hours / store.discharge_efficiency)
        self._inflow_kwh, self._draw_kwh = hours * store.inflow_kw, hours * store.draw_kw
        self._follow_curves()
        self.intake: list[Term] = [(self.charge, 1)]
        self.reserves: dict[str, Alternative] = {}
        self.rented: list[Term] = []
        self.called: list[Term] = []
        self._floor_families: list[tuple[int, Array]] = []
        self._target_rows: list[Index] = []
        first_row = program.shape[0]
        self._conserve_energy()
        self.one_way_family = program.add_disjunction(self.not_charging, self.not_discharging)
        program.add_minimum_load(self.not_charging, store.min_charge_kw)
        program.add_minimum_load(self.not_discharging, store.min_discharge_kw)
        if self._sinks:
            self._discharge_above_floor()
        self._add_soc_targets()
        self._limit_simultaneous_flows()
        self._add_end_condition()
        self._own_rows = np.arange(first_row, program.shape[0])
        if number in outlook.reservoirs:  # Only the main bus reaches the market.
            self._share_among_products()
        if store.daily_draw_kwh is not None:
            self._keep_daily_quota()

    @property
    def swing_kw_h(self) -> float:
        """The storage's power squared, divided by its energy capacity, in kW/h.

        Where this is high, ignoring the either-or constraints causes the largest error.
        """
        return float(self.reach_kw[0].max() * self.reach_kw[1].max() / (self._top_kwh or 1.0))

    def structure(self) -> StorageStructure | None:
        """Return the storage's data for dynamic programming, or None if that cannot model it."""
        store, rows = self.reservoir, self._own_rows
        if not store.is_basic or store.offtake_kw.any() or not self._top_kwh:
            return None
        return StorageStructure(
            level=self.level,
            charge=self.charge,
            discharge=self.discharge,
            kept=self._kept[1],
            gain_h=self._gain[0][1],
            loss_h=-self._loss[1],
            floors=self._floor_families,
            end_range=self._problem.end_range_kwh(self._number) or (0.0, np.inf),
            end_penalty=self._problem.end_target_penalty_eur_mwh(store) / self._program.hours,
            rows=np.delete(rows, np.array(self._target_rows, np.int64) - rows[0]),
        )

    def _energy_variables(self, first_kwh: float, low_kwh: float, top_kwh: Array | float) -> Index:
        lower, upper = (np.full(self._program.steps + 1, kwh) for kwh in (low_kwh, top_kwh))
        lower[0] = upper[0] = first_kwh
        return self._program.variables(len(upper), upper, lower)

    def _follow_curves(self) -> None:
        """Replace each constant efficiency by the part-load curve, if the storage has one."""
        program, store = self._program, self.reservoir
        if store.charge_curve is not None:
            curve = CurveModel(program, store.charge_curve, switched=False)
            program.equal([(self.charge, 1), (curve.drawn, -1)], 0.0)
            self._gain = [(columns, program.hours * value) for columns, value in curve.delivered]
        if store.discharge_curve is not None:
            curve = CurveModel(program, store.discharge_curve, switched=False)
            program.equal([(self.discharge, -1), *curve.delivered], 0.0)
            self._loss = (curve.drawn, -program.hours)

    def _conserve_energy(self) -> None:
        program, store, hours = self._program, self.reservoir, self._program.hours
        after = self.level[1:]
        is_empty = is_zero(after, self._top_kwh)
        change = [self._kept, *self._gain, self._loss, (after, -1)]
        if store.offtake_kw.any():
            sold = program.per_step(store.offtake_kw)
            program.charge([(after, HOLDING_TIE_BREAK_EUR_MWH)])
            kind = "sales" if self._number in program.outlook.paying else "worth"
            program.earnings[kind].append((sold, store.offtake_eur_kwh * 1000))
            program.add_disjunction(at_least(sold, store.offtake_kw), is_empty)
            change.append((sold, -hours))
        if store.can_spill:
            spilled, ceiling_drop_kwh = program.per_step(), np.maximum(-np.diff(self._tops_kwh), 0)
            not_spilling = is_zero(spilled, (self._inflow_kwh + ceiling_drop_kwh) / hours)
            # Of equal plans, the one that spills last is the one that the storage carries out.
            program.charge([(after, -2 * HOLDING_TIE_BREAK_EUR_MWH)])
            program.add_disjunction(not_spilling, at_least(after, self._tops_kwh[1:]))
            program.add_disjunction(not_spilling, self.not_charging)
            change.append((spilled, -hours))
        if store.draw_kw.any():
            penalty_eur_mwh = self._problem.shed_eur_mwh * store.discharge_efficiency
            unmet = program.slacks(program.steps, penalty_eur_mwh, store.draw_kw)
            program.add_disjunction(is_zero(unmet, store.draw_kw), is_empty)
            change.append((unmet, hours))
        program.equal(change, self._draw_kwh - self._inflow_kwh)

    def _discharge_above_floor(self) -> None:
        program, store = self._program, self.reservoir
        self._forbid_discharge_below(store.min_kwh)
        # Treating the energy above the minimum as a storage of its own tightens the relaxation.
        first_kwh = max(store.level_kwh - store.min_kwh, 0.0)
        self._above = above = self._energy_variables(first_kwh, 0.0, self._top_kwh - store.min_kwh)
        change = negated((above[:-1], self._kept[1]), *self._gain, self._loss)
        program.at_most([(above[1:], 1), *change], self._inflow_kwh)
        program.at_most([(self.level[1:], 1), (above[1:], -1)], store.min_kwh)

    def _add_soc_targets(self) -> None:
        """Add the state-of-charge targets.

        A target may be unreachable, so missing it has a penalty. Discharging below it is forbidden.
        """
        if (floors := self._floors) is None:
            return
        program, problem, hours = self._program, self._problem, self._program.hours
        penalty_eur_mwh = problem.penalty_eur_mwh * self.reservoir.discharge_efficiency
        firm = MIN_SOC_PENALTY_SHARE / hours
        backup: Array | float = BACKUP_PENALTY_SHARE_PER_HOUR
        if problem.sizing:
            # Sizing has no disjunctions to forbid the discharge. Instead, missing the target costs
            # more than unserved load, except during the day after an outage.
            firm = 2 * max([1.0, *problem.outlook.shed_weight.values()]) / hours
            down = np.convolve(floors.backup_kwh == 0, np.ones(round(24 / hours)))[: program.steps]
            backup = np.where(down > 0, backup, firm)
        for floor_kwh, share in ((floors.due_kwh, firm), (floors.backup_kwh, backup)):
            if floor_kwh.any():
                missed = program.slacks(program.steps, share * penalty_eur_mwh)
                rows = program.at_least([(self.level[1:], 1), (missed, 1)], floor_kwh)
                self._target_rows.append(rows)
        self._forbid_discharge_below(floors.guarded_kwh)

    def _forbid_discharge_below(self, floor_kwh: Array | float) -> None:
        """Forbid discharging below this stored energy, after the step's inflow and withdrawal."""
        floor_kwh = floor_kwh + self._draw_kwh
        is_above = at_least(self._sum([self._kept, self._loss], self._inflow_kwh), floor_kwh)
        family = self._program.add_disjunction(self.not_discharging, is_above)
        self._floor_families.append((family, floor_kwh))

    def _sum(self, terms: list[Term], constant_kwh: Array | float = 0.0) -> Index:
        """Return new variables that equal a sum, since a disjunction can only bound a variable."""
        total = self._program.per_step()
        self._program.equal([*terms, (total, -1)], -constant_kwh)
        return total

    def _keep_daily_quota(self) -> None:
        """Limit each day's discharge, keeping enough for one full activation of upward reserve."""
        program, store = self._program, self.reservoir
        day, quota_kwh = daily_quota(program.outlook, store)
        unused = program.variables(len(quota_kwh))
        days = program.equal([(unused, 1)], quota_kwh)
        program.enter(days[day], *negated(self._loss)[0])
        if self.reserves:
            program.at_most(negated(self._activation, (unused[day], 1)), 0.0)

    def _limit_simultaneous_flows(self) -> None:
        """Limit charging and discharging at once, in steps with a negative price.

        Without its either-or constraints, the linear program would waste energy in that way. Every
        feasible plan could do its charging alone, or its discharging alone, within the energy
        limits.
        """
        if not (negative := np.flatnonzero(self._problem.price_eur_mwh < 0)).size:
            return
        program = self._program
        kept, loss, *gain = (
            (columns[negative], np.full(program.steps, value)[negative])
            for columns, value in (self._kept, self._loss, *self._gain)
        )
        absorbable_kwh = self._top_kwh + program.hours * self.reservoir.offtake_kw + self._draw_kwh
        program.at_most([kept, *gain], absorbable_kwh[negative])
        program.at_most(negated(kept, loss), self._inflow_kwh[negative] - self._lowest_kwh)

    def _add_end_condition(self) -> None:
        """Add the target for the end of the window, or else the value of the energy left."""
        program, problem, last = self._program, self._problem, self.level[-1:]
        if (end_kwh := problem.end_range_kwh(self._number)) is None:
            program.charge([(last, -problem.left_eur_mwh(self._number) / program.hours)])
            return
        misses = program.slacks(
            2, problem.end_target_penalty_eur_mwh(self.reservoir) / program.hours
        )
        program.at_least([(last, 1), (misses[:1], 1)], end_kwh[0])
        program.at_most([(last, 1), (misses[1:], -1)], end_kwh[1])

    def _share_among_products(self) -> None:
        """Keep trading, reserve and rentals together within the storage's power and capacity."""
        program, store, problem = self._program, self.reservoir, self._problem
        held, usable_kwh = problem.held, store.max_kwh - store.min_kwh
        holds_reserve = held and (held.reserve_up_kw.any() or held.reserve_down_kw.any())
        rental = problem.rentals or (held and held.rented_kwh.any())
        giving: list[Term] = []
        taking: list[Term] = []
        headroom: list[Term] = []
        if (problem.reserve or holds_reserve) and not store.has_minimum:
            up, down = self._add_reserve()
            if calls := problem.outlook.calls:
                self.called = [(up, calls.up_share), (down, -calls.down_share)]
            self.intake.append((down, 1))
            giving.append((up, 1))
            taking.append((down, 1))
            headroom.append((down, problem.duration_h * store.charge_efficiency))
        if rental and store.rentable and usable_kwh > 0:
            rented = program.per_step(usable_kwh * (store.charge_kw + store.discharge_kw > 0))
            giving.append((rented, store.discharge_kw / usable_kwh))
            taking.append((rented, store.charge_kw / usable_kwh))
            self.rented.append((rented, 1))
        if giving:
            self._within_power(giving, taking)
            for end in _STEP_ENDS:
                program.at_most(
                    [(self.level[end], 1), *headroom, *self.rented], self._tops_kwh[end]
                )

    def _within_power(self, giving: list[Term], taking: list[Term]) -> None:
        """Share the power limits between trading and reserve. Activations count as reserve."""
        program, store = self._program, self.reservoir
        from_schedule = self.reserves and program.outlook.reserve_from_schedule
        flows: list[list[Term]] = [[(self.discharge, 1)], [(self.charge, 1)]]
        if self.called or from_schedule:
            traded = [(self.discharge, 1), (self.charge, -1), *negated(*self.called)]
            flows = [traded, negated(*traded)]
        limits_kw = (store.discharge_kw, store.charge_kw)
        for flow, ready, limit_kw in zip(flows, (giving, taking), limits_kw, strict=True):
            program.at_most([*flow, *ready], limit_kw)
            if self.called and not from_schedule:
                program.at_most(ready, limit_kw)

    def _add_reserve(self) -> tuple[Index, Index]:
        """Add upward and downward reserve, with enough energy for the upward one in each step."""
        program, store, duration_h = self._program, self.reservoir, self._problem.duration_h
        if program.outlook.reserve_from_schedule:
            range_kw = store.charge_kw + store.discharge_kw
            store = attrs.evolve(store, charge_kw=range_kw, discharge_kw=range_kw)
        down_kw, up_kw = usable_power_kw(store, duration_h)
        up, down = program.per_step(up_kw), program.per_step(down_kw)
        self.reserves = {"up": is_zero(up, up_kw), "down": is_zero(down, down_kw)}
        self._activation: Term = (up, -duration_h / store.discharge_efficiency)  # in kWh stored
        floors_kwh: list[Array | float] = [store.min_kwh] if self._sinks else []
        if self._floors:
            floors_kwh.append(self._floors.guarded_kwh)
        for end in _STEP_ENDS:
            left = [(self.level[end], 1), self._activation]
            if not self._sinks:
                program.at_least(left, self._lowest_kwh)
            for floor_kwh in floors_kwh:
                program.add_disjunction(self.reserves["up"], at_least(self._sum(left), floor_kwh))
            if self._sinks:
                program.at_least([(self._above[end], 1), self._activation], 0.0)
        return up, down
