"""What planners make of a plug-in's description."""

import attrs
import numpy as np
import pytest
from plants import grid, market, run

import cosim
from cosim import Connection, Dispatchable, Flexible, Profile, Reservoir, Role

TANK = {"level_kwh": 0.0, "max_kwh": 10.0, "charge_kw": 5.0, "discharge_kw": 0.0}
JOBS = {"owed_kwh": np.ones(1), "job": np.zeros(2, int), "step": np.arange(2)}
JOBS |= {"limit_kw": np.ones(2), "plan_kw": np.full(2, np.nan)}


def described(role_, description):
    @attrs.frozen(kw_only=True)
    class Odd(cosim.Component):
        role = role_

        def offer(self, state, tick):
            return cosim.Offer(0.0, 0.0)

        def describe(self, state):
            return description

    return Odd()


def tank(**fields):
    return Role.STORAGE, Reservoir(**TANK | fields)


@pytest.mark.parametrize(
    ("kind", "message"),
    [
        (tank(max_kwh=np.ones(2)), "Reservoir.max_kwh must be one number, not an array"),
        (tank(charge_efficiency=np.ones(2)), "Reservoir.charge_efficiency must be one number"),
        (tank(charge_efficiency=0.0), "Reservoir.charge_efficiency must be above 0"),
        (tank(offtake_kw=-1), "Reservoir.offtake_kw is -1; it must not be negative"),
        (tank(offtake_kw=[1, -2]), "Reservoir.offtake_kw is -2 in step 1"),
        (tank(level_kwh=np.nan), "Reservoir.level_kwh is nan"),
        (tank(charge_kw=np.ones(3)), "Reservoir.charge_kw is an array of 3 values, for 2 steps"),
        (tank(charge_kw=None), "Reservoir.charge_kw must be a number or an array"),
        (tank(min_kwh=20.0), "Reservoir.min_kwh is 20, above max_kwh"),
        (tank(grid_charging="no"), "Reservoir.grid_charging must be True or False"),
        ((Role.LOAD, Profile(np.array([1, np.nan]))), "Profile.power_kw is nan in step 1"),
        ((Role.LOAD, Profile(cosim.read_only([1.0, -2.0]))), "Profile.power_kw is -2 in step 1"),
        ((Role.LOAD, Profile(None)), "Profile.power_kw must be a number or an array"),
        ((Role.GENERATOR, Profile(np.inf)), "Profile.power_kw is inf"),
        ((Role.GRID, Connection(-5, 1)), "Connection.import_limit_kw is -5"),
        ((Role.GENERATOR, Dispatchable(most_kw=5, least_kw=6)), "Dispatchable.least_kw is above"),
        (
            (Role.LOAD, Flexible(**JOBS | {"step": np.array([1, 0])})),
            "Flexible.step must be sorted",
        ),
        ((Role.LOAD, Flexible(**JOBS | {"job": np.arange(2)})), "Flexible.job must count"),
        ((Role.LOAD, Flexible(**JOBS | {"limit_kw": 3.0})), "Flexible.limit_kw must be an array"),
    ],
)
def test_a_bad_description_names_the_component_and_the_field(kind, message):
    with pytest.raises(cosim.RunError, match=f"component 'odd' .* describe itself: {message}"):
        run(2, "optimal", odd=described(*kind))


def test_whole_numbers_among_a_reservoirs_sizes_do_not_round_its_level():
    @attrs.frozen(kw_only=True)
    class Whole(cosim.components.Storage):
        def describe(self, state):
            return attrs.evolve(super().describe(state), min_kwh=0, max_kwh=10)

    keys = {"capacity_kwh": 10, "power_kw": 9, "charge_efficiency": 1, "discharge_efficiency": 1}
    parts = {name: Whole(**keys, initial_soc=0.25) for name in "ab"}
    summary = run(1, "optimal", **parts, grid=grid(), market=market(1000)).summary
    assert summary["cash_eur"]["total"] == pytest.approx(2 * 2.5)


@attrs.frozen(kw_only=True)
class Heater(cosim.Component):
    """Its heat is drawn at once, and is worth 0.2 EUR/kWh that nobody pays."""

    role = Role.STORAGE

    def offer(self, state, tick):
        return cosim.Offer(-5.0, 0.0)

    def describe(self, state):
        return Reservoir(**TANK | {"max_kwh": 0.0}, offtake_kw=5.0, offtake_eur_kwh=0.2)


def test_an_offtake_that_is_no_cash_steers_the_plan_but_is_not_planned_cash():
    summary = run(2, "optimal", heater=Heater(), grid=grid(), market=market([100, 300])).summary
    assert summary["cash_eur"]["total"] == pytest.approx(-0.5)
    assert summary["controller"]["planned_eur"] == pytest.approx(-0.5)


def test_cash_that_plans_cannot_see_is_warned_of_until_it_is_stated():
    @attrs.frozen(kw_only=True)
    class Levied(cosim.components.Generator):
        def cash(self, record):
            return {"levy": -0.08 * record.power_kw * record.clock.hours}

    @attrs.frozen(kw_only=True)
    class Stated(Levied):
        def extend_plan(self, state, model):
            model.pay(0.08 * model.power_kw(model.own_name) * model.hours)

    def summary(kind, controller="optimal"):
        parts = {"sun": kind(available_kw=10), "grid": grid(), "market": market([50, 100])}
        return run(2, controller, **parts).summary

    [line] = summary(Levied)["warnings"]
    assert line.startswith("sun: the plans could not see its cash (levy: -1.60 EUR)")
    assert summary(Levied, "self_consumption")["warnings"] == summary(Stated)["warnings"] == []
    assert summary(Stated)["cash_eur"]["total"] == pytest.approx(0.2)
