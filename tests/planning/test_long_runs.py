"""The methods for long runs, against branch and bound and the LP on windows of a few hours."""

import itertools

import highspy
import numpy as np
import pytest
from oracle import best_eur, random_parts, worth_eur
from plants import clock, generator, grid, load, market, run, storage

import cosim
from cosim.planning import lazy_milp, minimise, solve, warm_start
from cosim.planning.bus import BusModel
from cosim.planning.lazy_jit import LazyKernel

PROVED = {"type": "optimal", "gap": 0}
MANY = [pytest.param(seed, marks=[pytest.mark.long] * (seed >= 6)) for seed in range(60)]


@pytest.fixture
def as_long_run(monkeypatch):
    """Return a function that runs a short plant as a long one is run, without compiling."""

    def go(steps, step="1h", controller="optimal", **parts):
        with monkeypatch.context() as patch:
            patch.setattr(solve, "_LONG_RUN_H", 0)
            patch.setattr(LazyKernel, "_pays", lambda *_: False)
            return run(steps, controller, step, **parts)

    return go


def gap_eur(result):
    return result.summary["controller"]["gap_eur"]


def cash_eur(result):
    return result.summary["cash_eur"]["total"]


def island(seed, steps):
    dice = np.random.default_rng(seed)
    diesel = {"type": "diesel", "rated_kw": 100, "fuel_eur_l": 1.5}
    diesel |= {"min_load": float(dice.choice([0.1, 0.3, 0.6])), "dump_load": bool(seed % 2)}
    diesel |= {"start_cost_eur": float(dice.choice([0, 8])), "min_run_h": int(dice.integers(4))}
    battery = storage(float(dice.choice([60, 200])), 100, 0.9, initial_soc=0.5, min_soc=0.1)
    return {
        "sun": generator(dice.integers(-150, 120, steps).clip(min=0)),
        "load": load(dice.integers(5, 90, steps)),
        "battery": battery | {"self_discharge_per_hour": float(dice.choice([0, 0.02]))},
        "diesel": diesel,
    }


@pytest.mark.parametrize("seed", MANY)
def test_a_committed_generator_and_a_battery_are_solved_exactly(seed, as_long_run, monkeypatch):
    parts = island(seed, 12)
    controller = {"type": "optimal", "end_soc": ["free", "initial"][seed % 3 == 0]}
    proved = run(12, controller | PROVED, **parts)
    monkeypatch.delattr(lazy_milp.LazyMilp, "_branch")
    found = as_long_run(12, controller=controller, **parts)
    assert worth_eur(found) == pytest.approx(worth_eur(proved), abs=2e-3)
    assert gap_eur(found) < 2e-3


@pytest.mark.parametrize("seed", MANY)
def test_a_generator_with_other_flexibility_is_within_its_stated_gap(seed, monkeypatch):
    parts, buses = island(seed, 10), {}
    parts["diesel"]["dump_load"] = True  # All load can then be served, so only cash differs.
    if seed % 2:
        parts |= {
            "grid": grid(import_limit_kw=20, export_limit_kw=10),
            "market": market(np.arange(10) * 70 % 450),
        }
    if seed % 3 == 0:
        parts["battery"]["max_cycles_per_day"] = 0.5
    elif seed % 3 == 1:
        parts["second"] = storage(80, 20, 0.8, initial_soc=0.5)
    else:
        buses = {"heat": "heat"}
        parts["rooms"] = load([12] * 10) | {"bus": "heat"}
        parts["tank"] = storage(60, 60) | {"bus": "heat"}
        parts["pump"] = {"type": "converter", "from_bus": "main", "to_bus": "heat"}
        parts["pump"] |= {"efficiency": 3, "input_kw": 10, "min_load": 0.6}

    def planned(controller):
        time = clock(10)
        plant = cosim.Scenario(time=time, components=parts, controller=controller, buses=buses)
        return cosim.run(plant, "python")

    exact = planned(PROVED)
    with monkeypatch.context() as patch:
        patch.setattr(solve, "_LONG_RUN_H", 0)
        patch.setattr(LazyKernel, "_pays", lambda *_: False)
        found = planned({"type": "optimal"})
    monkeypatch.setattr(BusModel, "cover_demand_when_off", lambda *_: {})
    plain = planned(PROVED)
    assert worth_eur(exact) == pytest.approx(worth_eur(plain), abs=2e-3)
    assert -2e-3 <= worth_eur(plain) - worth_eur(found) <= gap_eur(found) + 2e-3


def test_a_generator_with_a_start_cost_agrees_with_enumeration(as_long_run):
    # It runs at exactly 20 kW for 10 EUR an hour, so its states fix the whole plan.
    demand_kw = np.array([10, 10, 0, 20, 10, 10, 0, 10])

    def cost_eur(on):
        stored_kwh = np.cumsum(20 * np.array(on) - demand_kw)
        fits = stored_kwh.min() >= 0 and stored_kwh.max() <= 30
        return 10 * sum(on) + 3 * (np.diff([0, *on]) > 0).sum() if fits else np.inf

    diesel = {"type": "diesel", "rated_kw": 20, "min_load": 1, "start_cost_eur": 3}
    diesel |= {"fuel_eur_l": 1, "idle_l_kwh": 0.25, "slope_l_kwh": 0.25}
    result = as_long_run(8, load=load(demand_kw), battery=storage(30, 30), diesel=diesel)
    least_eur = min(map(cost_eur, itertools.product((0, 1), repeat=8)))
    assert cash_eur(result) == pytest.approx(-least_eur)


@pytest.mark.parametrize("seed", MANY)
def test_two_storages_with_an_export_premium_are_within_their_stated_gap(seed, as_long_run):
    parts = random_parts(seed, 8, storages=2)
    parts.pop("load", None)  # The oracle's penalty on unserved load is not the optimiser's.
    parts["market"]["export_fee_eur_mwh"] = np.random.default_rng(seed).integers(-70, 9, 8).tolist()
    result = as_long_run(8, **parts)
    assert -2e-3 <= best_eur(parts, 8, 1.0) - worth_eur(result) <= gap_eur(result) + 2e-3


def billed_site(seed, steps):
    dice = np.random.default_rng(seed)
    day = {"name": "day", "hours": "06:00-14:00", "energy_eur_kwh": 0.2, "demand_eur_kw_month": 0.3}
    night = {"name": "night", "energy_eur_kwh": 0.1, "demand_eur_kw_month": 0.1 * (seed % 2)}
    bills = [
        {"access": "3.0TD", "price_year": 2026, "contracted_kw": 55},
        {"access": "3.0TD", "price_year": 2026, "contracted_kw": 30},
        {"periods": [day, night], "indexed": False},
        {"access": "3.0TD", "price_year": 2026, "contracted_kw": 55, "surplus": "compensated"},
    ]
    premium = {"export_fee_eur_mwh": -40} if seed % 5 == 4 else {}
    return {
        "sun": generator(dice.integers(-200, 100 + 300 * (seed % 4 == 3), steps).clip(min=0)),
        "load": load(dice.integers(20, 130, steps)),
        "battery": storage(150, 80, 0.9, initial_soc=0.3),
        "grid": grid(),
        "market": market(dice.integers(5, 200, steps), **premium),
        "bill": {"type": "tariff", **bills[seed % 4]},
    }


@pytest.mark.parametrize("seed", MANY)
def test_a_bill_solved_by_dp_is_within_its_stated_gap_of_the_lp(seed, as_long_run):
    parts = billed_site(seed, 20)
    proved, found = run(20, PROVED, **parts), as_long_run(20, **parts)
    missed_eur = cash_eur(proved) - cash_eur(found)
    assert -gap_eur(proved) - 1e-3 <= missed_eur <= gap_eur(found) + 1e-3
    assert found.summary["controller"]["planned_eur"] == pytest.approx(cash_eur(found))


@pytest.mark.parametrize("seed", MANY)
def test_a_netted_bill_solved_by_dp_is_within_its_stated_gap_of_the_lp(seed, as_long_run):
    parts = billed_site(seed, 24)
    if seed % 4 == 2:  # Netting with no charge on power.
        parts["bill"] = {"type": "tariff", "access": "2.0TD", "price_year": 2026}
        parts["bill"] |= {"contracted_kw": 15, "surplus": "compensated"}
        parts["load"] = load(np.random.default_rng(seed).integers(2, 14, 24))
    proved = run(24, PROVED, "15min", **parts)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(solve, "_rough_turnover_eur", lambda _: 1e4)  # The LP need not take over.
        found = as_long_run(24, "15min", **parts)
    missed_eur = cash_eur(proved) - cash_eur(found)
    assert -gap_eur(proved) - 1e-3 <= missed_eur <= gap_eur(found) + 1e-3
    assert found.summary["controller"]["planned_eur"] == pytest.approx(cash_eur(found))


@pytest.mark.parametrize("seed", MANY)
def test_a_generator_with_a_second_storage_serves_all_load_without_branching(
    seed, as_long_run, monkeypatch
):
    parts = island(seed, 24) | {"second": storage(80, 20, 0.8, initial_soc=0.5)}
    parts["diesel"]["dump_load"] = True  # The generator alone could then serve any load.
    monkeypatch.delattr(lazy_milp.LazyMilp, "_branch")
    found = as_long_run(24, **parts)
    assert found.summary["components"]["load"]["unserved_kwh"] == pytest.approx(0, abs=1e-6)


def test_a_demand_charge_is_shaved_as_far_as_the_battery_reaches(as_long_run, monkeypatch):
    # 40 kWh bring the peaks of 100 and 80 kW down to 70 kW, for 10 EUR/kW. Energy costs 0.1 EUR.
    monkeypatch.delattr(solve, "build_model")
    periods = [{"name": "all", "energy_eur_kwh": 0.1, "demand_eur_kw_month": 10}]
    parts = {"load": load([20, 100, 80, 20]), "battery": storage(40, 50), "grid": grid()}
    result = as_long_run(4, **parts, bill={"type": "tariff", "periods": periods})
    assert cash_eur(result) == pytest.approx(-700 - 22, abs=1e-3)


def test_a_high_peak_that_pays_is_found_under_an_export_premium(as_long_run):
    # Each kW imported in two hours and exported in the next two earns 0.4 EUR, and costs 0.1 EUR.
    bill = {"type": "tariff", "peak_eur_kw_month": 0.1}
    prices = market([0, 0, 0, 0], export_fee_eur_mwh=[0, 0, -200, -200])
    result = as_long_run(4, battery=storage(1000, 500), grid=grid(), market=prices, bill=bill)
    assert cash_eur(result) == pytest.approx(500 * (0.4 - 0.1), rel=2e-3)


def test_moving_the_contracted_powers_in_boxes_keeps_the_optimum(monkeypatch):
    parts = billed_site(0, 48)
    parts["bill"]["contracted_kw"] = "best"
    direct = run(48, "optimal", **parts)
    found, linking = [], warm_start._linking_columns
    monkeypatch.setattr(
        warm_start, "_linking_columns", lambda *a: found.append(linking(*a)) or found[0]
    )
    monkeypatch.setattr(warm_start, "_MONTH_H", 6)
    monkeypatch.setattr(solve, "_LONG_WINDOW_H", 0)
    monkeypatch.setattr(minimise, "_WARM_START_STEPS", 0)
    assert cash_eur(run(48, "optimal", **parts)) == pytest.approx(cash_eur(direct), rel=1e-4)
    assert len(found[0])


def test_at_the_time_limit_the_run_goes_on_with_a_plan_its_gap_and_a_warning():
    parts = island(1, 12)
    hasty = run(12, {"type": "optimal", "time_limit_s": 1e-9}, **parts)
    missed_eur = worth_eur(run(12, PROVED, **parts)) - worth_eur(hasty)
    assert 0.01 < missed_eur <= gap_eur(hasty)
    [warning] = [line for line in hasty.summary["warnings"] if "solver" in line]
    assert "time_limit_s = 1e-09 s" in warning and f"{gap_eur(hasty):,.2f} EUR" in warning


@pytest.mark.parametrize("horizon", ["all", "6h"])
def test_a_gap_of_over_one_per_cent_gets_one_note(horizon):
    def notes(controller):
        found = run(12, controller | {"horizon": horizon}, **island(1, 12)).summary["notes"]
        return [line for line in found if "not proved to be within 1 %" in line]

    assert len(notes({"type": "optimal", "time_limit_s": 1e-9})) == 1
    assert notes(PROVED) == []


def test_the_gap_is_cash_when_only_a_fraction_of_a_generator_could_serve_the_load(monkeypatch):
    monkeypatch.setattr(BusModel, "cover_demand_when_off", lambda *_: {})
    # The generator cannot run at 10 kW, so that hour goes unserved. The LP would serve it.
    diesel = {"type": "diesel", "rated_kw": 100, "fuel_eur_l": 1, "min_load": 0.5}
    result = run(2, {"type": "optimal", "time_limit_s": 1e-9}, load=load([10, 50]), diesel=diesel)
    assert result.summary["components"]["load"]["unserved_kwh"] == pytest.approx(10)
    # The other hour burns 8 + 12.5 litres, where half a generator would burn 4 + 12.5.
    assert gap_eur(result) == pytest.approx(4, abs=1e-3)


def test_a_premium_that_the_cap_on_the_credit_removes_is_not_chased(as_long_run):
    """Exports earn more than night imports cost, but the credit cannot exceed the energy's cost.

    The 8 kWh of surplus already cancel that cost, so any cycle of the battery only adds its O&M.
    """
    offer = {"energy_eur_kwh": [0.2, 0.13, 0.08], "surplus_eur_kwh": 0.15, "power_eur_kw_day": 0}
    bill = {"type": "tariff", "access": "2.0TD", "contracted_kw": 9, "price_year": 2025}
    parts = {
        "sun": generator([0, 0, 8, 0]),
        "site": load([1, 1, 0, 1]),
        "battery": storage(5, 5, costs={"opex_eur_per_mwh": 10}),
        "bill": bill | {"offer": offer, "electricity_tax_rate": 0},
    }
    result = as_long_run(4, grid=grid(), **parts)
    assert (cash_eur(result), gap_eur(result)) == pytest.approx((0, 0), abs=1e-4)


def test_an_lp_that_ends_with_an_unknown_status_is_solved_again_from_nothing(monkeypatch):
    status, failures = highspy.Highs.getModelStatus, [highspy.HighsModelStatus.kUnknown]
    monkeypatch.setattr(
        highspy.Highs, "getModelStatus", lambda highs: failures[0] if failures else status(highs)
    )
    monkeypatch.setattr(highspy.Highs, "clearSolver", lambda _: failures.clear())
    parts = {"a": storage(10, 10), "b": storage(10, 10), "grid": grid()}
    assert cash_eur(run(2, "optimal", **parts, market=market([0, 100]))) == pytest.approx(2)
    assert not failures
