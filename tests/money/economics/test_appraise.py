"""Most plants here run for one hour, so that 1 kW is 8.76 MWh a year."""

import datetime as dt
import json

import attrs
import numpy as np
import pytest
from billing import random_site
from plants import generator, grid, load, market, run, storage

import cosim

PRICE = 1000 / 8.76  # at which 1 kW earns 1,000 EUR a year


def appraised(economics, steps=1, controller="self_consumption", **components):
    settings = {"years": 2, "discount_rate": 0.1} | economics
    return run(steps, controller, economics=settings, **components).summary["economics"]


def seller(economics=None, **costs):
    plant = generator(1, costs=costs)
    return appraised(economics or {}, plant=plant, grid=grid(), market=market(PRICE))


def column(economics, name):
    return [row[name] for row in economics["cash_flow"]]


def test_the_cash_table_and_its_figures():
    found = seller(capex_eur=1200, opex_eur_year=100)
    assert column(found, "year") == [0, 1, 2]
    assert column(found, "net_eur") == pytest.approx([-1200, 900, 900])
    assert column(found, "cumulative_eur") == pytest.approx([-1200, -300, 600])
    assert found["capex_eur"] == 1200
    assert found["npv_eur"] == pytest.approx(-1200 + 900 / 1.1 + 900 / 1.21)
    assert found["irr"] == pytest.approx((900 + (900**2 + 4 * 1200 * 900) ** 0.5) / 2400 - 1)
    assert found["payback_years"] == pytest.approx(1 + 300 / 900)
    assert found["discounted_payback_years"] == pytest.approx(1 + (1200 - 900 / 1.1) / (900 / 1.21))
    assert json.loads(json.dumps(found, allow_nan=False)) == found


def test_upkeep_and_replacements_are_discounted():
    costs = {"capex_eur": 1000, "opex_eur_year": 100, "life_years": 2, "replacement_share": 0.8}
    found = seller({"years": 3}, **costs)
    annuity = 1 / 1.1 + 1 / 1.1**2 + 1 / 1.1**3
    npc_eur = 1000 + 100 * annuity + 800 / 1.1**2 - 400 / 1.1**3
    assert found["npc_eur"] == pytest.approx(npc_eur)
    assert found["lcoe_eur_mwh"] == pytest.approx(npc_eur / (8.76 * annuity))
    assert column(seller({"years": 3, "salvage": False}, **costs), "salvage_eur") == [0] * 4


def test_the_lcoe_divides_by_load_and_exports_not_by_net_energy():
    # It imports 1 kWh, then exports 1 kWh beside the load's 2: the net export is zero.
    found = appraised({}, 2, pv=generator([0, 2]), site=load(1), grid=grid(), market=market(90))
    assert found["lcoe_eur_mwh"] == pytest.approx(90 / 3)
    assert found["renewable_share"] == pytest.approx(2 / 3)


def test_the_price_path_scales_purchases_and_fees_and_its_last_factor_holds():
    bought = market(PRICE / 2, import_fee_eur_mwh=PRICE / 2)
    found = appraised({"years": 3, "price_path": [2, 3]}, site=load(1), grid=grid(), market=bought)
    assert column(found, "purchases_eur") == pytest.approx([0, -2000, -3000, -3000])
    assert found["npv_eur"] == pytest.approx(-found["npc_eur"])


def test_inflation_at_the_matching_nominal_rate_changes_no_present_value():
    costs = {"capex_eur": 1000, "opex_eur_year": 100, "life_years": 4}
    real = seller({"years": 10}, **costs)
    nominal = seller({"years": 10, "inflation_rate": 0.05, "discount_rate": 0.155}, **costs)
    for name in ("npv_eur", "npc_eur", "lcoe_eur_mwh"):
        assert nominal[name] == pytest.approx(real[name])
    assert 1 + nominal["irr"] == pytest.approx((1 + real["irr"]) * 1.05)
    assert nominal["lcoe_nominal_eur_mwh"] > nominal["lcoe_eur_mwh"]


def test_the_tax_on_revenue_changes_by_year_and_ignores_purchases():
    plant = {"pv": generator([0, 4]), "site": load(2), "grid": grid(), "market": market(PRICE)}
    found = appraised({"years": 3, "revenue_tax_rate": [0.035, 0.07]}, 2, **plant)
    assert column(found, "revenue_tax_eur") == pytest.approx([0, -35, -70, -70])


def test_income_tax_falls_on_profit_after_depreciation_and_earlier_losses():
    economics = {"years": 3, "income_tax_rate": 0.25}
    even = seller(economics, capex_eur=1500, opex_eur_year=100)
    assert column(even, "income_tax_eur") == pytest.approx([0, -100, -100, -100])
    fast = seller(economics | {"depreciation_years": 1}, capex_eur=1500, opex_eur_year=100)
    assert column(fast, "income_tax_eur") == pytest.approx([0, 0, -75, -225])


def test_salvage_at_its_book_value_is_not_taxed():
    found = seller({"income_tax_rate": 0.25}, capex_eur=2000, life_years=4)
    assert column(found, "income_tax_eur") == pytest.approx([0, -125, -125])


def test_degradation_lowers_sales_until_the_generator_is_replaced():
    found = seller({"years": 4, "degradation_per_year": 0.1}, life_years=3)
    assert column(found, "sales_eur") == pytest.approx([0, 1000, 900, 810, 1000])


def test_what_degradation_takes_from_own_use_is_bought():
    pv = {"type": "pv", "peak_kw": 1, "profile_pu": 1, "degradation_per_year": 0.1}
    found = appraised({}, pv=pv, site=load(3), grid=grid(), market=market(PRICE))
    assert column(found, "purchases_eur") == pytest.approx([0, -2000, -2100])


def whole_years(first, last, pv):
    clock = cosim.Clock(dt.date(first, 1, 1), dt.date(last + 1, 1, 1), "1h", "Europe/Madrid")
    scenario = cosim.Scenario(
        time=clock,
        components={"pv": pv, "grid": grid(), "market": market(PRICE)},
        controller={"type": "export_first"},
        economics={"years": 2, "discount_rate": 0},
    )
    return cosim.run(scenario, "python").summary["economics"]


def test_a_leap_year_is_not_scaled():
    found = whole_years(2024, 2024, generator(1))
    assert (found["span_scale"], found["warnings"]) == (1, [])
    assert found["delivered_mwh_year"] == pytest.approx(8.784)


def test_degradation_within_a_run_of_two_years_is_not_counted_twice():
    pv = {"type": "pv", "peak_kw": 1, "profile_pu": 1, "degradation_per_year": 0.1}
    assert column(whole_years(2025, 2026, pv), "sales_eur") == pytest.approx([0, 1000, 900])


def test_the_curtailment_penalty_is_at_the_market_price_and_never_an_income():
    plant = {"pv": generator(3), "grid": grid(export_limit_kw=1), "market": market([PRICE, -50])}
    found = appraised({"curtailment_penalty": True}, 2, **plant)
    assert column(found, "penalty_eur") == pytest.approx([0, -1000, -1000])
    assert found["lcoe_eur_mwh"] == pytest.approx(PRICE)


def test_savings_give_a_consumer_a_return():
    plant = {"pv": generator(1, costs={"capex_eur": 1500}), "site": load(3), "grid": grid()}
    plant["market"] = market(PRICE - 30, import_fee_eur_mwh=30)
    assert column(appraised({"count_savings": True}, **plant), "net_eur") == pytest.approx(
        [-1500, 1000, 1000]
    )
    assert appraised({}, **plant)["reasons"]["irr"] == "no year has a net income"


def test_co2_avoided_is_the_grid_factor_less_the_life_cycle():
    economics = {"years": 30, "grid_co2_g_kwh": 120, "life_cycle_co2_g_kwh": {"pv": 37}}
    found = appraised(economics, pv=generator(34_320 / 30 / 8.76), grid=grid())
    assert found["co2_avoided_t"] == pytest.approx(2849, abs=0.5)
    with pytest.raises(cosim.InputError, match="no component 'pv'"):
        appraised(economics, sun=generator(1), grid=grid())


@pytest.mark.parametrize(("limit", "share"), [({"export_limit_kw": 4}, 0.25), ({}, 0.2)])
def test_capacity_factor_is_of_the_connection_or_else_the_nameplate(limit, share):
    found = appraised({}, pv=generator(1, rated_kw=5), grid=grid(**limit))
    assert found["capacity_factor"] == pytest.approx(share)
    assert found["full_load_hours"] == pytest.approx(share * 8760)


@attrs.frozen(kw_only=True)
class Diesel(cosim.Component):
    role = cosim.Role.GENERATOR
    rated_kw: float

    def offer(self, state, tick):
        return cosim.Offer(0.0, self.rated_kw, self.rated_kw)

    def cash(self, record):
        return {"fuel": -0.3 * record.power_kw}

    def summary(self, record):
        return {"co2_kg": 0.8 * record.energy_kwh(record.power_kw)}


def test_a_third_party_component_is_costed_and_its_fuel_is_in_the_lcoe():
    diesel = Diesel(rated_kw=2, costs=cosim.Costs(capex_eur_per_kw=438))
    found = appraised({"discount_rate": 0, "grid_co2_g_kwh": 100}, diesel=diesel, site=load(1))
    assert found["lcoe_eur_mwh"] == pytest.approx(876 / 17.52 + 300)
    assert found["renewable_share"] == 0
    assert found["co2_avoided_t"] == pytest.approx(17.52 * (0.1 - 0.8))


def test_hydrogen_costs_its_machines_and_its_power():
    costs = {"electrolyser": {"capex_eur": 8760}, "fuel_cell": {"capex_eur": 1e6}}
    chain = {"type": "hydrogen", "electrolyser_kw": 66.66, "electrolyser_efficiency": 0.5}
    chain |= {"tank_kg": 0, "offtake_kg_h": 1, "price_eur_kg": 6, "costs": costs}
    pv = generator(66.66, costs={"opex_eur_year": 3 * 8760})
    found = appraised({"discount_rate": 0}, pv=pv, chain=chain)
    assert found["hydrogen_eur_kg"] == pytest.approx(0.5 + 3)
    assert column(found, "other_income_eur") == pytest.approx([0, 6 * 8760, 6 * 8760])


@pytest.mark.parametrize("factory_costs", [{}, {"capex_eur": 1e6}])
def test_hydrogen_bears_no_other_loads_costs(factory_costs):
    chain = {"type": "hydrogen", "electrolyser_kw": 1000, "electrolyser_efficiency": 0.6666}
    chain |= {"tank_kg": 0, "offtake_kg_h": 20, "price_eur_kg": 5}
    plant = {"chain": chain, "factory": load([500, 1000], costs=factory_costs), "grid": grid()}
    found = appraised({}, 2, "optimal", **plant, market=market([20, 200]))
    assert found["hydrogen_eur_kg"] == pytest.approx(50 * 0.020)


def test_hydrogen_from_the_sun_bears_its_share_of_the_array_and_no_purchases():
    chain = {"type": "hydrogen", "electrolyser_kw": 50, "electrolyser_efficiency": 0.6666}
    chain |= {"tank_kg": 0, "offtake_kg_h": 1, "price_eur_kg": 5}
    pv = generator([100, 0], costs={"opex_eur_year": 4380 * 100 * 0.03})
    found = appraised({}, 2, pv=pv, chain=chain, site=load(50), grid=grid(), market=market(200))
    assert found["hydrogen_eur_kg"] == pytest.approx(50 * 0.03)


def test_a_repair_does_not_make_a_generator_new():
    found = seller(
        {"years": 4, "degradation_per_year": 0.1}, capex_eur=1, life_years=2, replacement_share=0.1
    )
    assert column(found, "sales_eur") == pytest.approx([0, 1000, 900, 810, 729])


def test_the_life_in_a_plug_ins_summary_sets_its_replacements():
    @attrs.frozen(kw_only=True)
    class Worn(Diesel):
        def summary(self, record):
            return {"life_years": 2}

    diesel = Worn(rated_kw=1, costs=cosim.Costs(capex_eur=100, life_years=30))
    found = appraised({"years": 5}, diesel=diesel, site=load(1))
    assert column(found, "replacement_eur") == [0, 0, -100, 0, -100, 0]


def test_a_grid_points_cost_per_kw_needs_a_size():
    costs = {"capex_eur_per_kw": 100}
    with pytest.raises(cosim.InputError, match="grid.costs.capex_eur_per_kw: .* finite limit"):
        run(1, site=load(5), grid=grid(costs=costs))
    (line,) = run(1, site=load(5), grid=grid(costs=costs, export_limit_kw=0)).summary["warnings"]
    assert "size of 0 kW" in line and "5 kW flowed" in line
    assert not run(1, site=load(5), grid=grid(costs=costs, import_limit_kw=9)).summary["warnings"]


def test_a_grant_comes_in_year_0_and_is_not_written_off():
    found = seller({"income_tax_rate": 0.25}, capex_eur=2000, grant_share=0.4)
    assert (found["capex_eur"], column(found, "grant_eur")) == (2000, [800, 0, 0])
    assert column(found, "income_tax_eur") == pytest.approx([0, -100, -100])
    assert found["npc_eur"] == pytest.approx(1200)


def test_later_purchases_and_their_salvage_follow_their_price_path():
    found = seller({"years": 5}, capex_eur=1000, life_years=2, price_path=[1, 0.8, 0.6])
    assert column(found, "replacement_eur") == pytest.approx([0, 0, -800, 0, -600, 0])
    assert column(found, "salvage_eur")[-1] == pytest.approx(300)


def test_a_cost_per_mwh_is_cash_and_upkeep():
    plant = {"pv": generator(1, costs={"opex_eur_per_mwh": PRICE / 10}), "grid": grid()}
    summary = run(1, economics={"years": 1, "discount_rate": 0}, **plant).summary
    assert summary["cash_eur"]["opex"] == pytest.approx(-100 / 8760)
    assert column(summary["economics"], "opex_eur") == pytest.approx([0, -100])
    assert column(summary["economics"], "fuel_eur") == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("economics", "costs", "words"),
    [
        ({}, {"capex_eur": 5000, "life_years": 20}, "positive only through salvage"),
        ({"years": 5, "salvage": False}, {"capex_eur": 3000, "life_years": 4}, "replacing plant"),
        ({}, {"capex_eur": 500, "life_years": 20}, None),
        ({"years": 5, "salvage": False}, {"capex_eur": 9000, "life_years": 4}, None),
    ],
)
def test_an_npv_whose_sign_hangs_on_the_last_years_is_warned_of(economics, costs, words):
    lines = [line for line in seller(economics, **costs)["warnings"] if "the NPV is" in line]
    assert len(lines) == bool(words) and all(words in line for line in lines)


def test_a_component_of_size_zero_is_not_built():
    for size, capex_eur in ((0, 0), (1, 500)):
        battery = storage(size, size, costs={"capex_eur": 500})
        assert appraised({}, battery=battery, grid=grid())["capex_eur"] == capex_eur


def test_every_missing_figure_has_a_reason():
    found = appraised({}, pv=generator(0))
    missing = {name for name, value in found.items() if value is None}
    assert {"irr", "lcoe_eur_mwh", "payback_years"} <= missing == set(found["reasons"])


@pytest.mark.parametrize(
    ("plant", "words"),
    [
        ({"pv": generator(1), "grid": grid()}, "2 hours are scaled to a year"),
        ({"pv": generator(1), "site": load(4)}, "75 % of the load is unserved"),
        ({"site": load(1), "grid": grid()}, "imports cost nothing"),
        ({"site": load(1), "store": storage(9, 9, initial_soc=1)}, "store ends emptier"),
    ],
)
def test_what_flatters_a_design_is_warned_of(plant, words):
    summary = run(2, economics={"years": 2, "discount_rate": 0.1}, **plant).summary
    assert any(words in line for line in summary["warnings"])


def test_unserved_load_can_be_given_a_price():
    found = appraised({"unserved_penalty_eur_mwh": PRICE}, pv=generator(1), site=load(4))
    assert column(found, "penalty_eur") == pytest.approx([0, -3000, -3000])
    assert not any("unserved" in line for line in found["warnings"])


def test_a_saved_result_is_appraised_anew(tmp_path):
    economics = {"years": 2, "discount_rate": 0.1, "price_path": [1, 2]}
    result = run(1, economics=economics, pv=generator(1), grid=grid(), market=market(PRICE))
    result.save(tmp_path)
    loaded = cosim.load_result(tmp_path)
    assert cosim.appraise(loaded) == result.summary["economics"]
    assert cosim.appraise(loaded, discount_rate=np.float64(0))["npv_eur"] == pytest.approx(3000)
    with pytest.raises(cosim.InputError, match="write 0.07 for 7 %"):
        cosim.appraise(loaded, discount_rate=7)
    with pytest.raises(cosim.InputError, match="price_path: the list is empty"):
        cosim.appraise(loaded, price_path=[])


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({"price_path": [60, 55, 50]}, "price_path: holds factors.*divide each year's price"),
        ({"degradation_per_year": 0.5}, "at most 0.1.*write 0.005 for 0.5 %"),
    ],
)
def test_a_sure_slip_of_unit_is_refused(slip, words):
    with pytest.raises(cosim.InputError, match=words):
        seller(slip)


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({"price_path": [0.06, 0.05]}, "factors, not prices"),
        ({"price_path": [1, 5]}, "factors, not prices"),
        ({"discount_rate": 1}, "write 0.01 for 1 %"),
        ({"inflation_rate": 0.5}, "write 0.005 for 0.5 %"),
        ({"revenue_tax_rate": [0, 0.7]}, "write 0.007 for 0.7 %"),
        ({"income_tax_rate": 1}, "write 0.01 for 1 %"),
        ({"degradation_per_year": 0.1}, "write 0.001 for 0.1 %"),
        ({"unserved_penalty_eur_mwh": 5}, "write 5000 for 5 EUR/kWh"),
        ({"grid_co2_g_kwh": 0.25}, "write 250 for 0.25 kg/kWh"),
        ({"grid_co2_g_kwh": 250_000}, "check that it is in g/kWh"),
        ({"life_cycle_co2_g_kwh": {"plant": 0.037}}, "write 37 for"),
    ],
)
def test_a_likely_slip_of_unit_is_warned_of(slip, words):
    (line,) = set(seller(slip | {"life": "repeated"})["warnings"]) - set(seller()["warnings"])
    assert words in line and next(iter(slip)) in line


def test_what_counts_as_free_is_noted():
    plant = {"old": generator(1), "new": generator(1, costs={"capex_eur": 1}), "grid": grid()}
    plant |= {"store": storage(1, 1), "unbuilt": storage(0, 0)}
    plant["h2"] = {
        "type": "hydrogen",
        "electrolyser_kw": 0,
        "electrolyser_efficiency": 1,
        "tank_kg": 0,
    }
    plant["h2"]["costs"] = {"electrolyser": {"capex_eur_per_kw": 400}}
    (note,) = run(1, economics={"years": 2, "discount_rate": 0}, **plant).summary["notes"]
    assert "is counted for old, store;" in note


def test_a_summary_whose_exports_were_edited_is_appraised_by_them():
    plant = {"sun": generator(1000), "grid": grid(), "market": market(50)}
    summary = run(1, **plant).summary
    summary["components"]["grid"]["export_kwh"] *= 2
    found = cosim.appraise(summary, years=1, discount_rate=0)
    assert found["delivered_mwh_year"] == pytest.approx(2 * 8760)


@pytest.mark.parametrize("seed", range(8))
def test_a_site_that_builds_nothing_sells_and_gains_exactly_nothing(seed):
    bare = {"components.sun": None, "components.battery": None}
    settings = {"years": 5, "discount_rate": 0.05, "count_savings": True}
    site = random_site(seed).replace(bare | {"economics": settings})
    economics = cosim.run(site, "python").summary["economics"]
    assert economics["present_eur"]["sales_eur"] == 0
    assert economics["npv_eur"] == 0
    assert economics["reasons"]["irr"] == "no year has a net income"


@pytest.mark.parametrize(("life_years", "replaced_in"), [({}, [3, 5]), ({"life_years": 2}, [2, 4])])
def test_an_asset_is_replaced_after_its_running_hours_or_its_years(life_years, replaced_in):
    costs = {"capex_eur": 100, "life_hours": 10_000, **life_years}  # It runs 4,380 hours a year.
    found = appraised({"years": 6}, 2, plant=generator([1, 0], costs=costs), grid=grid())
    assert np.flatnonzero(column(found, "replacement_eur")).tolist() == replaced_in


def test_savings_that_were_not_simulated_are_estimated_with_a_warning():
    summary = run(1, site=load(3), grid=grid(), market=market(PRICE)).summary
    found = cosim.appraise(summary, years=1, discount_rate=0, count_savings=True)
    assert found["present_eur"]["savings_eur"] == pytest.approx(3000)
    assert any("savings are only estimated" in line for line in found["warnings"])


def test_savings_are_measured_within_the_limits_of_the_site_with_nothing_built():
    plant = {"pv": generator(1), "site": load(3), "grid": grid(import_limit_kw=2)}
    found = appraised({"count_savings": True}, **plant, market=market(PRICE))
    assert column(found, "savings_eur") == pytest.approx([0, 2000, 2000])
    assert any("nothing built serve different demand" in line for line in found["warnings"])
