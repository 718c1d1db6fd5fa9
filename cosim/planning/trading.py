"""The market in the optimisation model: energy trades, reserve capacity and storage rentals.

Here b is the market product that covers step t. `long` and `short` are imbalances, and `missed` is
sold capacity that is not provided; all three have penalties. `ripple` is the imbalance within a
block product, and `up` and `down` are reserve capacity::

    export[t] - import[t] - expected activation[t]
        = position[t] + sold[b] - bought[b] + long[t] - short[t] + ripple[t]
    sum over a product of ripple[t] = 0
    up[t] = sum of the storages' upward reserve               and the same for down
    export[t] - import[t] + up[t] <= export_limit[t]          and the same for down and import
    up[t] = 0  or  up[t] >= min_bid                           and the same for down
    up[t] = 0  or  down[t] = 0                                with one_direction
    sum of the storages' rented[t] = sum over offers of share[offer] capacity[offer, t]
    sum of the storages' shares[t] + missed[t] = reserve or rental already sold[t]
    cash[t] = h (price[t] (sold[b] - bought[b]) + reserve prices (up[t], down[t]) + rent[t])

With no earlier position and one product per step, the net export is sold directly.
"""

import numpy as np

from cosim.base.arrays import has_nan, max_magnitude
from cosim.base.clock import Array
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.problem import (
    COMMITMENT_PENALTY_SHARE,
    CYCLE_TIE_BREAK_EUR_MWH,
    NEGLIGIBLE_FLOW_SHARE,
    POSITION_PENALTY_SHARE,
    TRADE_TIE_BREAK_EUR_MWH,
    DispatchSolution,
)
from cosim.planning.program import Index, Term, evaluate_terms, is_zero, negated
from cosim.planning.reservoir import StorageModel

_NEGLIGIBLE_RESERVE_SHARE = 1e-9  # as a share of the plant's power
# This prevents capacity that earns nothing from blocking the storage.
_CAPACITY_TIE_BREAK_EUR_MWH = TRADE_TIE_BREAK_EUR_MWH / 10


class TradingModel:
    """The trades of one auction.

    `net` is the net export at the grid connection, and `profile_kw` is generation minus demand.
    """

    def __init__(
        self,
        program: DispatchProgram,
        net: list[Term],
        profile_kw: Array,
        stores: dict[int, StorageModel],
    ) -> None:
        self._program, problem = program, program.problem
        self._earnings = program.earnings["market"]
        self._traded: list[Term] = []
        self._reserves: list[Index] = []
        self._rentals: dict[str, tuple[Index, float]] = {}
        self._providers = {number: store for number, store in stores.items() if store.reserves}
        # Expected reserve activations flow through the meter, but are not traded.
        net = net + negated(*(term for store in stores.values() for term in store.called))
        if problem.held or problem.in_blocks or has_nan(problem.price_eur_mwh):
            self._trade(net, profile_kw)
        else:
            self._earnings += [(columns, sign * problem.price_eur_mwh) for columns, sign in net]
        if self._providers:
            self._reserve(net)
        if rented := [term for store in stores.values() for term in store.rented]:
            self._rent(rented)

    def _trade(self, net: list[Term], profile_kw: Array) -> None:
        """Require that the export equals the earlier position plus the new trade and imbalance."""
        program, problem = self._program, self._program.problem
        block = np.arange(program.steps) if problem.block is None else problem.block
        lengths = np.bincount(block)
        price = np.bincount(block, problem.price_eur_mwh)
        limit_kw = np.where(np.isnan(price), 0.0, np.inf)
        tie = (TRADE_TIE_BREAK_EUR_MWH if problem.held else 0.0) * lengths
        sold, bought = (program.variables(len(lengths), limit_kw, cost=tie) for _ in range(2))
        self._earnings += [(sold, np.nan_to_num(price)), (bought, -np.nan_to_num(price))]
        self._traded = [(sold[block], 1), (bought[block], -1)]
        penalty = POSITION_PENALTY_SHARE * problem.unserved_eur_mwh
        long, short = (program.slacks(program.steps, penalty) for _ in range(2))
        terms = [*net, *negated(*self._traded), (long, -1), (short, 1)]
        if problem.in_blocks:
            terms += self._ripple(block, profile_kw)
        program.equal(terms, problem.held.position_kw if problem.held else 0.0)

    def _ripple(self, block: Index, profile_kw: Array) -> list[Term]:
        """Return the imbalance allowed because generation and demand vary within a block product.

        It must add up to zero over each product, so the plant cannot speculate on imbalance prices.
        """
        program, ripple_kw = self._program, self._program.problem.ripple_kw
        if ripple_kw is None:
            firsts = np.searchsorted(block, np.arange(block[-1] + 1))
            highest_kw = np.maximum.reduceat(profile_kw, firsts)
            limits_kw = ((highest_kw - np.minimum.reduceat(profile_kw, firsts))[block],) * 2
        else:
            limits_kw = (np.maximum(ripple_kw, 0.0), np.maximum(-ripple_kw, 0.0))
        over, under = (program.per_step(kw, cost=CYCLE_TIE_BREAK_EUR_MWH) for kw in limits_kw)
        sums = program.rows(block[-1] + 1, [], 0.0, 0.0)[block]
        program.enter(sums, over, 1)
        program.enter(sums, under, -1)
        return [(over, -1), (under, 1)]

    def _reserve(self, net: list[Term]) -> None:
        program, problem, outlook = self._program, self._program.problem, self._program.outlook
        offer, sides = problem.reserve, []
        directions = (("up", 1, outlook.export_limit_kw), ("down", -1, outlook.import_limit_kw))
        for name, sign, limit_kw in directions:
            unreserved = [store.reserves[name] for store in self._providers.values()]
            shares: list[Term] = [(side.columns, 1) for side in unreserved]
            if np.isfinite(limit_kw).any():
                program.at_most([*shares, *((c, sign * value) for c, value in net)], limit_kw)
            if offer is None:
                self._honour_commitment(shares, getattr(problem.held, f"reserve_{name}_kw"))
                continue
            most_kw = np.minimum(sum(side.reach for side in unreserved), offer.max_band_kw)
            reserved = shares[0][0]
            if len(shares) > 1 or offer.max_band_kw < np.inf:
                reserved = program.per_step(most_kw)
                program.equal([*shares, (reserved, -1)], 0.0)
            self._reserves.append(reserved)
            eur_mw_h = getattr(offer, f"{name}_eur_mw_h") - _CAPACITY_TIE_BREAK_EUR_MWH
            self._earnings.append((reserved, eur_mw_h))
            if outlook.calls is not None:
                self._earnings.append((reserved, sign * getattr(outlook.calls, f"{name}_eur_mw_h")))
            sides.append(is_zero(reserved, most_kw))
            program.add_minimum_load(sides[-1], offer.min_bid_kw)
        if offer is not None and offer.one_direction:
            program.add_disjunction(sides[0], sides[1])
        if problem.has_many_directions:
            # With this limit on their sum, no fractional solution sells both directions fully.
            widest_kw = np.maximum(sides[0].reach, sides[1].reach)
            both = [(s.columns, widest_kw / np.where(s.reach > 0, s.reach, np.inf)) for s in sides]
            program.at_most(both, widest_kw)

    def _rent(self, shares: list[Term]) -> None:
        program, problem = self._program, self._program.problem
        if problem.held is not None:
            self._honour_commitment(shares, problem.held.rented_kwh)
            return
        rows = program.equal(shares, 0.0)
        for offer in problem.rentals:
            if (peak_kwh := float(offer.capacity_kwh.max())) > 0:
                taken, shape = program.variables(1, peak_kwh), offer.capacity_kwh / peak_kwh
                program.enter(rows, np.repeat(taken, program.steps), -shape)
                earned = (shape * (offer.price_eur_mwh_h - _CAPACITY_TIE_BREAK_EUR_MWH)).sum()
                self._earnings.append((taken, earned))
                self._rentals[offer.name] = taken, peak_kwh

    def _honour_commitment(self, shares: list[Term], promised: Array) -> None:
        """Require the storages' shares to add up to what was sold. A shortfall is penalised."""
        program = self._program
        penalty = COMMITMENT_PENALTY_SHARE * program.problem.unserved_eur_mwh
        program.equal([*shares, (program.slacks(program.steps, penalty), 1)], promised)

    def fill(self, plan: DispatchSolution, solution: Array, unit_kw: float) -> None:
        """Write the trades, reserve capacity and rentals of a solution into `plan`."""
        for number, store in self._providers.items():
            called_kw = evaluate_terms(store.called, solution)
            plan.power_kw[number] = plan.power_kw[number] - called_kw
            plan.export_kw = plan.export_kw - called_kw
            if len(self._providers) > 1:
                shares_kw = [solution[side.columns] for side in store.reserves.values()]
                plan.reserve_by_storage_kw[number] = np.array(shares_kw)
        sell_kw = evaluate_terms(self._traded, solution) if self._traded else plan.export_kw
        largest_kw = max(max_magnitude([plan.export_kw, *plan.power_kw.values()]), 1.0)
        plan.sell_kw = np.where(np.abs(sell_kw) > NEGLIGIBLE_FLOW_SHARE * largest_kw, sell_kw, 0.0)
        if self._reserves:
            reserves_kw = solution[np.array(self._reserves)]
            reserves_kw[reserves_kw <= _NEGLIGIBLE_RESERVE_SHARE * unit_kw] = 0.0
            plan.reserve_up_kw, plan.reserve_down_kw = reserves_kw
        for name, (taken, peak_kwh) in self._rentals.items():
            plan.rental_shares[name] = min(float(solution[taken][0]) / peak_kwh, 1.0)
