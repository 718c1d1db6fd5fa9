"""The data that the step loop reads and writes, apart from the models and their states."""

from typing import Any

import numpy as np

from cosim.base.clock import Array
from cosim.data.series import read_only
from cosim.engine.buses.network import Network, blank_offers
from cosim.engine.run import Run
from cosim.engine.signals import signal_rows
from cosim.model.step import Role
from cosim.money.market.contracts import contract_planning_terms
from cosim.scenario.plant import Plant
from cosim.scenario.ticks import tick_calendar
from cosim.scenario.topology import ELECTRICITY


class StepBuffers:
    """The arrays of the step loop. Some belong to the `Run`, and the others are working space.

    With `timed`, they include the local time and the grid outages, for compiled code's ticks.
    """

    def __init__(self, plant: Plant, run: Run, *, timed: bool = False) -> None:
        slots, wiring, count = run.shape.slots, plant.wiring, plant.grid + 1
        # For errors: the current time step, the current model, and a component with a bad power.
        self.position: Any = np.zeros(3, np.int64)
        self.hours = plant.clock.hours
        self.table: Any = run.table
        self.first_row = np.array([run.rows[k, slot.quantities[0]] for k, slot in enumerate(slots)])
        self.signals: Any = signal_rows(plant, run) if plant.feeds else None
        self.moments = tick_calendar(plant.clock, plant.grid_outages) if timed else None
        # By time step:
        zeros = read_only(np.zeros(plant.clock.steps))
        self.prices = plant.terms.day_ahead.price_eur_mwh if plant.terms else zeros
        self.called_kw = run.book.called_kw if run.book else zeros  # activated reserve
        self.import_ceiling_kw = run.import_ceiling_kw
        self.schedule_kw = run.schedule_kw  # [component, step], as the controller gets it
        self.planned_kw: Any = run.schedule_kw  # the same numbers, as the loop reads them
        # By component, with one entry for the grid connection even if there is none:
        self.offers = blank_offers(count)
        self.setpoints_kw, self.requested_kw, self.power_kw = np.zeros((3, count))
        self.asked_kw = self.setpoints_kw  # the controller's set-points, as the loop reads them
        self.outages = run.outages
        self.denied_kwh, self.overridden_kwh = run.denied_kwh, run.overridden_kwh
        self.departure_step, self.refused_plan = run.departure_step, run.refused_plan
        self.can_be_overridden = np.array([s.role is Role.STORAGE and not s.insists for s in slots])
        carriers = [wiring.carriers[bus or 0] for bus in (*wiring.bus_of, 0)]
        self.is_electric = np.array([carrier == ELECTRICITY for carrier in carriers])
        if run.shape.networked:
            self.network = Network(plant, [slot.insists for slot in slots])
            self.import_eur_mwh = plant.import_eur_mwh
            self.export_eur_mwh = _export_eur_mwh(plant)


def _export_eur_mwh(plant: Plant) -> Array:
    """Return the export price of each time step in EUR/MWh, with pay-as-produced PPAs included."""
    terms = plant.terms
    if terms is None or not terms.contracts:
        return plant.export_eur_mwh
    price_eur_mwh, hours = terms.day_ahead.price_eur_mwh, plant.clock.hours
    premium_eur_mwh, _ = contract_planning_terms(terms.contracts, slice(None), hours, price_eur_mwh)
    return plant.export_eur_mwh + premium_eur_mwh
