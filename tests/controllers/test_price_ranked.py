import numpy as np
import pytest
from networks import converter, wired
from oracle import random_parts
from plants import START, generator, grid, load, market, outage, run, storage
from short_plants import short_plant, unserved_kwh

import cosim
from cosim.planning import bus_supply, merit_order
from cosim.planning.lazy_jit import LazyKernel
from cosim.planning.ranking import ranking_kernel, sequential, window


def test_it_stores_the_excess_tops_up_cheaply_and_sells_dearly():
    parts = {"sun": generator([0, 40, 70, 40, 0, 0]), "store": storage(50, 50, grid_charging=False)}
    prices = market([99, 30, 20, 10, 60, 80])
    result = run(6, "price_ranked", **parts, grid=grid(export_limit_kw=45), market=prices)
    # 25 kWh of excess and 25 from the cheapest hour; nothing is sold before it is stored.
    assert result.column("store.power_kw") == pytest.approx([0, 0, -25, -25, 5, 45])


@pytest.mark.parametrize(("later_eur_mwh", "stored_kw"), [(61, 0), (63, 10)])
def test_it_tops_up_only_where_the_losses_are_paid_for(later_eur_mwh, stored_kw):
    prices = market([50, later_eur_mwh])  # 50 / 0.81 = 61.7
    result = run(2, "price_ranked", store=storage(100, 10, 0.9), grid=grid(), market=prices)
    assert result.column("store.power_kw")[0] == pytest.approx(-stored_kw)


def test_it_exports_nothing_at_a_negative_price():
    parts = {"sun": generator([100, 100, 0]), "store": storage(30, 30, grid_charging=False)}
    result = run(3, "price_ranked", **parts, grid=grid(), market=market([-1, -9, 40]))
    assert result.column("grid.power_kw") == pytest.approx([0, 0, -30])


def test_it_sells_past_midnight():
    sun = ([0] * 10 + [10] + [0] * 13) * 2
    prices = np.full(48, 20.0)
    prices[31] = 90  # at seven the next morning
    parts = {"sun": generator(sun), "store": storage(10, 10, grid_charging=False), "grid": grid()}
    ahead = {"type": "price_ranked", "perfect_foresight": True}
    assert run(48, ahead, **parts, market=market(prices)).column("store.power_kw")[31] == 10


def test_it_makes_two_cycles_in_a_day_with_two_peaks():
    prices = market([10, 80, 20, 90])
    result = run(4, "price_ranked", store=storage(10, 10), grid=grid(), market=prices)
    assert result.column("store.power_kw") == pytest.approx([-10, 10, -10, 10])


def test_flexible_cars_are_not_stranded_at_a_tight_connection():
    cars = {"type": "ev_station", "chargers": 10, "arrivals_per_hour": 2.4, "seed": 1}
    parts = {
        "grid": grid(import_limit_kw=300),
        "market": market({"synthetic": "prices", "seed": 1}),
    }
    fixed, moved = (
        run(240, "price_ranked", cars={**cars, "stay_minutes": 180, "flexible": flexible}, **parts)
        for flexible in (False, True)
    )
    assert moved.summary["components"]["cars"]["unserved_kwh"] == pytest.approx(0, abs=1e-6)
    assert moved.summary["cash_eur"]["total"] > fixed.summary["cash_eur"]["total"]


@pytest.fixture
def no_solver(monkeypatch):
    monkeypatch.delattr(window, "solve_dispatch")


def car(kwh, stay_hours):
    curve = {"charge_curve_kw": [kwh], "curve_step_minutes": 60, "stay_minutes": 60 * stay_hours}
    return {"type": "ev_station", "chargers": 1, "arrivals": [START], "flexible": True, **curve}


def cash_eur(result):
    return result.summary["cash_eur"]["total"]


def test_a_car_gets_from_a_storage_what_the_connection_cannot_give(no_solver):
    parts = {"store": storage(20, 4, initial_soc=1), "grid": grid(import_limit_kw=2)}
    assert unserved_kwh(run(2, "price_ranked", car=car(12, 2), **parts)) == pytest.approx(0)


def test_a_small_surplus_is_only_that_much(no_solver):
    prices = market([40, 50, 50], import_fee_eur_mwh=[200, 20, 20])
    parts = {"sun": generator([1, 0, 0]), "grid": grid(), "market": prices}
    assert cash_eur(run(3, "price_ranked", car=car(10, 3), **parts)) == pytest.approx(-9 * 0.07)


def test_what_would_be_curtailed_is_free_for_a_car(no_solver):
    parts = {"sun": generator([0, 12]), "grid": grid(export_limit_kw=5), "market": market([20, 90])}
    result = run(2, "price_ranked", car=car(10, 2), **parts)
    assert result.column("car.power_kw") == pytest.approx([-3, -7])


def test_it_keeps_energy_for_a_shortage_on_the_next_day(no_solver):
    prices = np.full(72, 20.0)
    prices[20] = 300
    demand_kw = np.zeros(72)
    demand_kw[33:35] = 5
    parts = {"store": storage(10, 10, initial_soc=1), "grid": grid(import_limit_kw=0)}
    parts["sun"] = generator(([0] * 8 + [0.001] + [0] * 15) * 3)
    result = run(72, "price_ranked", home=load(demand_kw), **parts, market=market(prices))
    assert unserved_kwh(result) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(("fee_eur_mwh", "earned_eur"), [(-80, 0.7), (-5, 0)])
def test_an_export_is_judged_by_price_less_fee(fee_eur_mwh, earned_eur):
    prices = market(-10, export_fee_eur_mwh=fee_eur_mwh)
    result = run(1, "price_ranked", sun=generator(10), grid=grid(), market=prices)
    assert cash_eur(result) == pytest.approx(earned_eur)


def test_a_premium_above_the_import_fee_is_earned_by_a_storage():
    prices = market([30, 60], export_fee_eur_mwh=-80)
    result = run(2, "price_ranked", store=storage(10, 10), grid=grid(), market=prices)
    assert cash_eur(result) == pytest.approx(10 * (0.14 - 0.03))


def test_a_leak_below_the_floor_is_made_up_before_a_sale(no_solver):
    leaky = storage(100, 100, min_soc=0.2, self_discharge_per_hour=0.5)
    parts = {"home": load([0, 0, 0, 10]), "grid": grid(outages=[outage(3, 4)])}
    result = run(4, "price_ranked", store=leaky, **parts, market=market(50))
    # 20 kWh leak to 2.5 by the third hour's end, and 60 then leave 30 for the fourth.
    assert result.column("store.power_kw") == pytest.approx([0, 0, -57.5, 10])


def test_storages_that_are_in_each_others_way_shed_nothing():
    parts = {"quick": storage(10, 10, initial_soc=1), "slow": storage(100, 5, initial_soc=1)}
    result = run(3, "price_ranked", home=load([5, 5, 15]), **parts)
    assert unserved_kwh(result) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_one_plain_storage_earns_the_optimum(seed, no_solver):
    dice = np.random.default_rng(seed)
    parts = {
        "sun": generator(dice.uniform(0, 20, 24) * dice.integers(2, size=24)),
        "home": load(dice.uniform(0, 12, 24)),
        "store": storage(30, 8, 0.9, self_discharge_per_hour=0.01, grid_charging=bool(seed % 2)),
        "grid": grid(import_limit_kw=7, export_limit_kw=9),
        "market": market(dice.uniform(10, 150, 24), import_fee_eur_mwh=30),
    }
    ranked, best = (run(24, name, **parts) for name in ("price_ranked", "optimal"))
    assert cash_eur(ranked) == pytest.approx(cash_eur(best), abs=1e-6)
    assert unserved_kwh(ranked) == pytest.approx(unserved_kwh(best), abs=1e-6)


@pytest.mark.parametrize("seed", [*range(20), 2784, 3127])
def test_it_never_leaves_more_unserved_than_self_consumption(seed):
    parts = short_plant(seed)
    ranked, rule = (run(24, name, **parts) for name in ("price_ranked", "self_consumption"))
    assert unserved_kwh(ranked) <= unserved_kwh(rule) + 1e-6


def test_it_follows_the_rule_where_that_serves_more(monkeypatch):
    monkeypatch.setattr(window, "solve_dispatch", sequential.plan_in_turn)
    parts = {"home": load([5, 5]), "car": car(4, 2), "store": storage(14, 9, initial_soc=1)}

    def left_idle(bus, outlook, number):
        rows = np.zeros((merit_order.PLAN_ROWS, 2))
        merit_order.settle(bus, np.zeros(2), rows)
        return rows

    monkeypatch.setattr(sequential, "with_storage", left_idle)
    result = run(2, "price_ranked", **parts)
    assert result.column("store.power_kw") == pytest.approx([9, 5])
    assert unserved_kwh(result) == pytest.approx(0, abs=1e-9)


def test_it_counts_what_converters_bring_and_draw_and_says_what_it_leaves_to_the_rule():
    parts = {
        "sun": generator([0, 20, 0, 0], bus="dc"),
        "inverter": converter("dc", "main", 0.5, input_kw=100),
        "pump": converter("main", "heat", 3, input_kw=100),
        "rooms": load([0, 0, 0, 12], bus="heat"),
        "store": storage(10, 10),
        "grid": grid(import_limit_kw=0),
        "market": market([50, 10, 90, 20]),
    }
    result = cosim.run(wired(4, "dc heat", "price_ranked", **parts), "python")
    assert result.column("store.power_kw") == pytest.approx([0, -10, 6, 4])
    assert unserved_kwh(result) == pytest.approx(0, abs=1e-9)
    assert any("curtail 'sun', 'inverter', 'pump' in" in n for n in result.summary["notes"])


def test_the_compiled_merit_order_gives_the_same_plans(monkeypatch):
    def powers(load_s):
        monkeypatch.setattr(LazyKernel, "_LOAD_S", load_s)
        monkeypatch.setattr(sequential, "_take_turn", LazyKernel(ranking_kernel.take))
        monkeypatch.setattr(bus_supply, "_settle", LazyKernel(merit_order.settle))
        runs = [run(24, "price_ranked", **random_parts(seed, 24, seed % 3)) for seed in range(12)]
        assert sequential._take_turn.is_loaded == bus_supply._settle.is_loaded == (load_s < 0)
        return [result.column("grid.power_kw") for result in runs]

    np.testing.assert_allclose(powers(-np.inf), powers(np.inf), atol=1e-9)
