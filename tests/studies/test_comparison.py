import pytest
from plants import generator, grid, load, market, scenario, storage

import cosim
from cosim.studies.comparison import _eligible_strategies


def test_shares_are_of_the_gain_over_idle_storage_with_perfect_foresight():
    # Idle storage pays 50 + 100; saving the sun for the dearest hour would avoid the 100.
    parts = {"sun": generator([1000, 0, 0], forecast_kw=0), "site": load([0, 1000, 1000])}
    parts |= {"store": storage(1000, 1000, grid_charging=False), "grid": grid()}
    plant = scenario(3, **parts, market=market([0, 50, 100]))
    comparison = cosim.compare(plant, ["self_consumption", "optimal"], "python")
    summary = comparison.summary
    assert (summary["baseline_eur"], summary["perfect_foresight_eur"]) == pytest.approx((-150, -50))
    assert list(comparison.table["share_of_perfect_gain"]) == pytest.approx([0.5, 0])
    assert summary["best"] == "self_consumption"


def test_a_strategy_does_not_win_by_leaving_load_unserved():
    parts = {"site": load([0, 20]), "store": storage(10, 10), "grid": grid(import_limit_kw=10)}
    summary = cosim.compare(
        scenario(2, **parts, market=market(50)), ["export_first", "optimal"]
    ).summary
    assert summary["best"] == "optimal"
    assert summary["controllers"]["optimal"]["share_of_perfect_gain"] is None
    assert summary["warnings"][0].startswith("with export_first: site: 10 kWh of the demand")
    assert "unserved by export_first" in summary["warnings"][1]


class Sparing(cosim.Controller):
    def decide(self, state, bus, tick):
        bus.setpoints_kw[0] = 0.0


class Filling(cosim.Controller):
    def decide(self, state, bus, tick):
        bus.setpoints_kw[0] = -100.0


def test_a_strategy_does_not_win_by_leaving_an_offtake_unmet():
    # 100 kWh cost 10 EUR, and make over 2 kg; the buyer takes 1 kg an hour, for 1 EUR.
    tank = {"type": "hydrogen", "electrolyser_kw": 100, "electrolyser_efficiency": 0.7}
    tank |= {"tank_kg": 10, "offtake_kg_h": 1, "price_eur_kg": 1}
    plant = scenario(2, tank=tank, grid=grid(), market=market(100))
    summary = cosim.compare(plant, {"sparing": Sparing(), "filling": Filling()}, "python").summary
    cash_eur = [row["cash_eur"]["total"] for row in summary["controllers"].values()]
    assert cash_eur == pytest.approx([0, 2 - 20])
    assert summary["best"] == "filling"
    assert any("left unmet (unmet_offtake_k" in line for line in summary["warnings"])


def test_unserved_load_weighs_before_other_demands_and_each_bus_by_itself():
    def leaving(power_kwh, heat_kwh, water_m3):
        site = {"unserved_kwh": power_kwh, "unmet_water_m3": water_m3}
        parts = {"heating": {"unserved_kwh": heat_kwh, "bus": "heat"}, "site": site}
        buses = {"main": {"carrier": "electricity"}, "heat": {"carrier": "heat"}}
        return {"components": parts, "buses": buses}

    runs = {"a": leaving(1, 0, 0), "b": leaving(0, 5, 9), "c": leaving(0, 5, 7)}
    fair, warnings = _eligible_strategies(runs | {"d": leaving(0, 6, 0)})
    assert fair == ["c"] and "on the bus 'heat' by d" in warnings[1]


def test_every_bad_strategy_is_named_before_any_runs():
    with pytest.raises(cosim.InputError, match="(?s)did you mean 'optimal'.*no market"):
        cosim.compare(scenario(1, grid=grid()), ["optimum", "multi_market"])


@pytest.mark.parametrize(("capacity_kwh", "storage_eur"), [(0, 0), (500, 50)])
def test_curtailment_at_negative_prices_is_no_gain_of_the_storage(capacity_kwh, storage_eur):
    # Curtailing 1 MWh at -40 EUR/MWh saves 40 EUR. Storing half of it for 100 EUR/MWh earns 50.
    store = storage(capacity_kwh, 1000, grid_charging=False)
    parts = {"sun": generator([1000, 0]), "store": store, "grid": grid(import_limit_kw=0)}
    plant = scenario(2, **parts, market=market([-40, 100]))
    row = cosim.compare(plant, ["optimal"], "python").summary["controllers"]["optimal"]
    assert (row["storage_gain_eur"], row["other_gain_eur"]) == pytest.approx((storage_eur, 40))
    assert row["gain_eur"] == pytest.approx(storage_eur + 40)
