"""Assemble the optimisation model from the models of the buses, components and market.

The objective is to maximise::

    sum over t of h (market + sales - purchases - running costs + offtake - O&M)
        + value of the energy left in storage - wear - penalties - tie-breaks
"""

from collections.abc import Mapping

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import OfferRange
from cosim.model.step import MAIN
from cosim.planning.bus import BusModel
from cosim.planning.converter import ConverterModel
from cosim.planning.dispatch_program import DispatchProgram
from cosim.planning.exchange import add_exchanges
from cosim.planning.grid_connection import GridConnectionModel
from cosim.planning.own_power import charge_from_own_power
from cosim.planning.problem import DispatchProblem, DispatchSolution
from cosim.planning.program import Term, evaluate_terms, negated
from cosim.planning.structure import BusStructure, ProgramStructure
from cosim.planning.trading import TradingModel

_NEGLIGIBLE_POWER_SHARE = 1e-8  # of the plant's power


class DispatchModel:
    """The variables and constraints of one dispatch problem.

    The caller adds `earnings` to the objective, because sizing multiplies them by present-value
    factors and dispatch does not. `free` has the offers of the components whose power is decided by
    their own equations.
    """

    def __init__(self, problem: DispatchProblem, free: Mapping[int, OfferRange]) -> None:
        outlook, program = problem.outlook, DispatchProgram(problem)
        self.problem, self.program, self.earnings = problem, program, program.earnings
        self.buses = {name: BusModel(program, bus, free) for name, bus in outlook.buses.items()}
        self.main, buses = self.buses[MAIN], self.buses.values()
        self.stores = {k: store for bus in buses for k, store in bus.stores.items()}
        self.converters = {k: ConverterModel(program, k, self.buses) for k in outlook.converters}
        flows_kw = (kw.max() for bus in buses for kw in (bus.in_kw, bus.out_kw))
        self.unit_kw = float(max(*flows_kw, 0.0)) or 1.0  # the scale of the variables
        for bus in buses:
            add_exchanges(program, bus)
        self.meter = GridConnectionModel(program, self.main)
        if not problem.sizing:  # Sizing scales the generation, so the net demand is not known.
            for bus in buses:
                bus.cover_demand_when_off(outlook.import_limit_kw if bus is self.main else 0.0)
        ways = [way for converter in self.converters.values() for way in converter.directions]
        charge_from_own_power(program, self.buses, ways)
        profile_kw = sum((bus.profile_kw for bus in buses), np.zeros(program.steps))
        self._trading = TradingModel(program, self.meter.net, profile_kw, self.main.stores)
        for number, eur_mwh in outlook.opex_eur_mwh.items():
            converter = self.converters.get(number)
            delivered = converter.delivered if converter else self._injected(number)
            self.earnings["costs"] += [(columns, -eur_mwh * value) for columns, value in delivered]

    def structure(self) -> ProgramStructure:
        """Return the buses, storages and committed machines, as the solvers use them."""
        buses = []
        for bus in self.buses.values():
            stores = sorted(bus.stores.values(), key=lambda store: -store.swing_kw_h)
            storages = filter(None, (store.structure() for store in stores))
            buses.append(BusStructure(bus.balance, next(storages, None)))
        one_way = [store.one_way_family for store in self.stores.values()]
        return ProgramStructure(buses, self.program.machines, one_way, self.program.implied_rows)

    def _injected(self, number: int) -> list[Term]:
        pools = [p for bus in self.buses.values() for p in bus.supplies if number in p.powers_kw]
        return [(pool.part(number), 1) for pool in pools] or self.program.injected[number]

    def power(self, number: int) -> list[Term]:
        """Return a component's net injection into its bus. Flexible loads are left out."""
        injected = self._injected(number)
        pools = [bus.demand for bus in self.buses.values() if number in bus.demand.powers_kw]
        served = [(pool.part(number), 1) for pool in pools]
        return [*injected, *negated(*self.program.absorbed[number], *served)]

    def plan(self, solution: Array) -> DispatchSolution:
        """Return the dispatch solution for these values of the variables."""
        export_kw = solution[self.meter.exports] - solution[self.meter.imports]
        side = self.earnings["sales"] + self.earnings["costs"]
        plan = DispatchSolution(
            power_kw=self._power_kw(solution),
            curtailed_kw=solution[self.main.generation.cut],
            export_kw=export_kw,
            beyond_kw=self.main.beyond_kw(solution),
            sell_kw=export_kw,
            job_kw={k: solution[c] for bus in self.buses.values() for k, c in bus.jobs.items()},
            end_kwh={k: float(solution[store.level[-1]]) for k, store in self.stores.items()},
            side_eur=evaluate_terms(side, solution) * self.program.hours / 1000,
        )
        self._trading.fill(plan, solution, self.unit_kw)
        return plan

    def _power_kw(self, solution: Array) -> dict[int, Array]:
        outlook, main = self.problem.outlook, self.main
        tolerance_kw = _NEGLIGIBLE_POWER_SHARE * self.unit_kw

        def machine_kw(number: int) -> Array:
            """Return a machine's power. Rounding errors become 0, or they would count as starts."""
            net_kw = evaluate_terms(self.power(number), solution)
            return np.where(np.abs(net_kw) > tolerance_kw, net_kw, 0.0)

        power_kw = {number: machine_kw(number) for number in self.converters}
        for bus in self.buses.values():
            for number in (*bus.stores, *bus.members.trades):
                power_kw[number] = evaluate_terms(self.power(number), solution)

            cuts_kw = bus.cuts_kw(solution)
            if bus is main and not (self.converters or outlook.trades or main.demand.parts):
                # When the connection is at its limit, the balance phase decides how much to shed.
                chosen = solution[self.meter.imports] < outlook.import_limit_kw - tolerance_kw
                loads = outlook.demand_kw if outlook.authors else {}
                cuts_kw = {k: np.where(chosen, cuts_kw[k], np.nan) for k in loads}
            power_kw |= cuts_kw | {number: machine_kw(number) for number in bus.units}
            # A flexible load follows its jobs, even if its expected arrivals are among the demands.
            for number, jobs in bus.members.jobs.items():
                power_kw[number] = -jobs.per_step_kw(solution[bus.jobs[number]], self.program.steps)
            for number, own in bus.free.items():
                power_kw[number] = own.set_points_kw(machine_kw(number), tolerance_kw)
        return power_kw | main.generation.left_kw(solution)
