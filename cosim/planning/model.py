"""The one model of the plant's operation, for dispatch, bidding and sizing, put together."""

import numpy as np

from cosim.base.clock import Array
from cosim.planning.bus import BusModel
from cosim.planning.meter import Meter
from cosim.planning.program import Index, Program, Term
from cosim.planning.task import Plan, Task
from cosim.planning.trading import Trading


class Model:
    """`earnings` are left for the caller to charge: dispatch maximises their sum.

    Those under "market" are the power market's. All others have one variable per step.
    """

    def __init__(self, task: Task) -> None:
        self.task, self.program = task, Program()
        outlook, program = task.outlook, self.program
        self.buses = {name: BusModel(program, task, bus) for name, bus in outlook.buses.items()}
        self.main = self.buses["main"]
        self.stores = {k: s for bus in self.buses.values() for k, s in bus.stores.items()}
        self.meter = Meter(program, task, self.main)
        self.main.charge_from_own_generation()
        self._trading = Trading(
            program, task, self.meter.net, self.main.profile_kw, self.main.stores
        )
        self.earnings: dict[str, list[Term]] = {
            "market": [*self._trading.earnings, *self.meter.fees],
            "offtake": [term for store in self.stores.values() for term in store.sales],
            "opex": self._opex(),
        }
        flows_kw = (kw.max() for bus in self.buses.values() for kw in (bus.in_kw, bus.out_kw))
        self.unit_kw = float(max(*flows_kw, 1e-6))  # the size of a large variable

    def _opex(self) -> list[Term]:
        costs = ((self.injected(k), -eur) for k, eur in self.task.outlook.opex_eur_mwh.items())
        return [(columns, eur_mwh) for columns, eur_mwh in costs if columns is not None]

    def injected(self, number: int) -> Index | None:
        """What a member gives to its bus; None if it never does."""
        if number == self.task.outlook.grid:
            return self.meter.imports
        found = (bus.injected(number) for bus in self.buses.values())
        return next((columns for columns in found if columns is not None), None)

    def absorbed(self, number: int) -> Index | None:
        """What a member takes from its bus; None if it never does, or is made of jobs."""
        if number == self.task.outlook.grid:
            return self.meter.exports
        found = (bus.absorbed(number) for bus in self.buses.values())
        return next((columns for columns in found if columns is not None), None)

    def plan(self, solution: Array) -> Plan:
        outlook, buses = self.task.outlook, self.buses.values()
        export_kw = solution[self.meter.exports] - solution[self.meter.imports]
        side = [t for name, terms in self.earnings.items() if name != "market" for t in terms]
        earned = sum((solution[c] * eur_mwh for c, eur_mwh in side), np.zeros(len(export_kw)))
        plan = Plan(
            power_kw={k: kw for bus in buses for k, kw in bus.power_kw(solution).items()},
            curtailed_kw=solution[self.main.generation.cut],
            export_kw=export_kw,
            beyond_kw=self.main.beyond_kw(solution),
            sell_kw=export_kw,
            job_kw={k: solution[columns] for bus in buses for k, columns in bus.jobs.items()},
            side_eur=earned * outlook.hours / 1000,
        )
        self._trading.fill(plan, solution, self.unit_kw)
        return plan
