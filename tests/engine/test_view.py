"""What a controller is handed is its own, and is checked whenever it may have changed."""

import attrs
import numpy as np
import pytest
from plants import generator, grid, load, market, outage, run, scenario, storage

import cosim
from cosim.controllers import MultiMarket


def spoil(thing):
    """Overwrite all that can be written."""
    if isinstance(thing, np.ndarray) and thing.flags.writeable:
        thing[:] = -777
    elif attrs.has(type(thing)) and not isinstance(thing, cosim.Clock):
        spoil(attrs.astuple(thing, recurse=False))
    elif isinstance(thing, tuple | list | dict | set):
        for part in thing.values() if isinstance(thing, dict) else thing:
            spoil(part)
        if not isinstance(thing, tuple):
            thing.clear()


@attrs.frozen(kw_only=True)
class Spoiling(MultiMarket):
    def bid(self, state, view, gate):
        spoil([view.outlook(gate.span), view.commitments(gate.span)])
        orders = super().bid(state, view, gate)
        spoil(gate)
        return orders


def test_changing_what_a_view_hands_out_changes_no_later_plan():
    dice = np.random.default_rng(0)
    sun = generator(dice.uniform(0, 30, 48), costs={"opex_eur_per_mwh": 30}, outages=[outage(5, 9)])
    drawn = {"price_eur_mwh": 40, "min_eur_mwh": -20, "max_eur_mwh": 90, "seed": 1}
    bands = {"up_eur_mw_h": 9, "down_eur_mw_h": 7, "duration_h": 0.5}
    parts = {"sun": sun, "pool": load(4, shed_order=1), "fridge": load(3)}
    parts |= {"store": storage(40, 10, 0.9), "grid": grid(import_limit_kw=5, export_limit_kw=20)}
    parts["market"] = market(dice.uniform(0, 90, 48), continuous=drawn, reserve=bands)
    clean, spoilt = (run(48, bidder, **parts) for bidder in (MultiMarket(), Spoiling()))
    assert spoilt.ledger.equals(clean.ledger) and spoilt.timeseries.equals(clean.timeseries)


@pytest.mark.parametrize("shown", [lambda kw: kw, lambda kw: cosim.read_only(kw[:])])
def test_a_profile_that_changes_in_place_is_checked_again(shown):
    own_kw = np.ones(2)
    shown_kw = shown(own_kw)

    @attrs.frozen(kw_only=True)
    class Changing(cosim.components.Load):
        def describe(self, state):
            return cosim.Profile(shown_kw)

    class Meddling(cosim.Controller):
        def plan(self, state, view):
            view.outlook(range(2))
            own_kw[1] = np.nan
            view.outlook(range(2))

    with pytest.raises(cosim.RunError, match=r"Profile\.power_kw is nan in step 1"):
        run(2, Meddling(), site=Changing(demand_kw=1), grid=grid())


def test_realistic_forecasts_also_hide_the_future_of_a_subclass_of_a_description():
    class Lake(cosim.Reservoir):
        pass

    @attrs.frozen(kw_only=True)
    class Hydro(cosim.components.Storage):
        def describe(self, state):
            inflow_kw = np.array([1.0, 5.0, 9.0])
            return Lake(level_kwh=0, max_kwh=9, charge_kw=0, discharge_kw=1, inflow_kw=inflow_kw)

    plant = scenario(3, lake=storage(9, 1) | {"type": Hydro}, grid=grid())
    view = cosim.Simulation(plant.replace({"forecasts": "realistic"})).view
    assert view.outlook(range(3)).reservoirs[0].inflow_kw.tolist() == [1, 1, 1]
