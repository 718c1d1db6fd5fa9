"""A run that departs from its plan is warned of, unless a stated forecast error explains that."""

import attrs
import numpy as np
import pytest
from hypothesis import given, settings
from networks import converter, wired
from plants import generator, grid, load, market, outage, run, storage

import cosim
from cosim import Offer, Role
from cosim.testing import plants

FIRST, SECOND, THIRD = (f"2024-06-03 0{hour}:00+02:00" for hour in range(3))


def departures(result):
    return [line for line in result.summary["warnings"] if "departs from the plan" in line]


@attrs.frozen(kw_only=True)
class Genset(cosim.Component):
    role = Role.GENERATOR
    paid_eur_mwh: float

    def offer(self, state, tick):
        return Offer(0.0, 100.0)

    def describe(self, state):
        return cosim.Dispatchable(most_kw=100.0, cost_eur_mwh=40.0)

    def cash(self, record):
        return {"fuel": -self.paid_eur_mwh / 1000 * record.power_kw * record.clock.hours}


class PaysInThePlan(Genset):
    def describe(self, state):
        return cosim.Dispatchable(most_kw=100.0)

    def extend_plan(self, state, model):
        model.pay(0.04 * model.hours * model.power_kw(model.own_name))


@attrs.frozen(kw_only=True)
class Tank(cosim.Component):
    """It describes no losses, but stores only half of what it takes."""

    role = Role.STORAGE

    @attrs.define
    class State:
        energy_kwh: float = 0.0

    def offer(self, state, tick):
        return Offer(-10.0, min(state.energy_kwh / tick.hours, 10.0))

    def step(self, state, power_kw, tick):
        state.energy_kwh -= power_kw * tick.hours * (0.5 if power_kw < 0 else 1.0)

    def describe(self, state):
        return cosim.Reservoir(
            level_kwh=state.energy_kwh, max_kwh=10, charge_kw=10, discharge_kw=10
        )


class Boastful(cosim.Component):
    role = Role.GENERATOR

    def offer(self, state, tick):
        return Offer(0.0, 5.0, 5.0)

    def describe(self, state):
        return cosim.Profile(np.array([5.0, 8.0]))


SITES = [load(3), load(3, forecast_kw=7)]


@pytest.mark.parametrize(
    ("cls", "site"), [(Genset, SITES[0]), (Genset, SITES[1]), (PaysInThePlan, SITES[0])]
)
def test_cash_that_differs_from_the_plan(cls, site):
    parts = {"site": site, "grid": grid(), "market": market([10, 100, 100])}
    assert not departures(run(3, "optimal", engine=cls(paid_eur_mwh=40), **parts))
    (line,) = departures(run(3, "optimal", engine=cls(paid_eur_mwh=400), **parts))
    assert line.startswith("engine: ")
    assert f"at {SECOND} planners expect -4 EUR of it, but its cash is -40 EUR (-8 and -80" in line


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize("engine", ["python", pytest.param("compiled", marks=pytest.mark.long)])
def test_a_storage_that_cannot_follow_its_plan(site, engine):
    parts = {"tank": Tank(), "site": site, "grid": grid(), "market": market([10, 20, 100])}
    (line,) = departures(cosim.run(wired(3, "", "optimal", **parts), engine))
    assert line.startswith(f"tank: the run departs from the plan at {THIRD}")
    assert "planned power is 10 kW and its real power 5 kW" in line


def test_a_profile_that_is_not_the_natural_power():
    (line,) = departures(run(2, "optimal", sun=Boastful(), grid=grid(), market=market(50)))
    assert line.startswith(f"sun: the run departs from the plan at {SECOND}")
    assert "planned power is 8 kW and its real power 5 kW" in line


def test_a_schedule_that_the_balance_cuts():
    class Hopeful(cosim.Controller):
        def plan(self, state, view):
            view.schedule_kw[0] = -20.0

    (line,) = departures(run(1, Hopeful(), tank=storage(50, 50), grid=grid(import_limit_kw=8)))
    assert f"at {FIRST}, where its planned power is -20 kW and its real power -8 kW" in line


@pytest.mark.parametrize(
    "sun", [generator(0, forecast_kw=10), generator(10, outages=[outage(1, 2, planned=False)])]
)
def test_a_stated_forecast_error_is_no_departure(sun):
    parts = {"sun": sun, "battery": storage(20, 20), "grid": grid(import_limit_kw=0)}
    result = run(3, "optimal", **parts, market=market([10, 10, 100]))
    assert result.summary["controller"]["planned_eur"] > result.summary["cash_eur"]["total"] + 0.9
    assert not departures(result)


@settings(max_examples=12)
@given(plants("optimal", hours=12, step="1h", without=["backup"], buses=None))
def test_built_in_components_follow_the_optimal_plan(plant):
    assert not departures(cosim.run(plant, "python"))


def test_unserved_demand_is_warned_of_on_each_bus():
    parts = {"site": load(5), "rooms": load(40, bus="heat"), "grid": grid()}
    plant = wired(2, "heat", pump=converter("main", "heat", 3, input_kw=10), **parts)
    (line,) = cosim.run(plant, "python").summary["warnings"]
    assert line.startswith("rooms: 20 kWh of the demand on the bus 'heat' is unserved (25 %)")
    lines = cosim.run(plant.replace({"grid.import_limit_kw": 4}), "python").summary["warnings"]
    assert lines[0].startswith("site: 2 kWh of the demand on the bus 'main' is unserved (20 %)")


def test_a_plan_that_burns_energy_in_a_loop_of_converters_is_warned_of():
    """At a negative price, importing pays, and only the converters' losses can take the energy."""
    there, back = (
        converter(*way, 0.8, input_kw=10) for way in (("main", "heat"), ("heat", "main"))
    )
    parts = {"there": there, "back": back, "grid": grid(export_limit_kw=0)}
    plant = wired(4, "heat", "optimal", **parts, market=market([10, -50, 20, -50]))
    (line,) = cosim.run(plant, "python").summary["warnings"]
    assert f"through 'there' and 'back' in 2 of the time steps, first at {SECOND}" in line
