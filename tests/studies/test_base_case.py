"""A battery added to a PV plant. Two hours stand for a year, so 1 kW in one of them is 4.38 MWh.

The PV gives 100 kW behind a connection of 60 kW, and earns 60 x 219 = 13,140 EUR a year. The
battery saves the other 40 kW for the second hour: 8,760 EUR a year, for 12,000 EUR.
"""

import json

import pytest
from billing import tariff
from plants import generator, grid, load, market, scenario, storage

import cosim
from cosim.engine.engine_selection import PlantRunner


def retrofit(changes=None):
    economics = {"years": 2, "discount_rate": 0, "base_case": {"without": ["battery"]}}
    return scenario(
        2,
        "export_first",
        economics=economics,
        pv={"type": "pv", "peak_kw": 100, "profile_pu": [1, 0]},
        battery=storage(40, 100, costs={"capex_eur_per_kwh": 300}),
        grid=grid(export_limit_kw=60),
        market=market(50),
    ).replace(changes or {})


def summary_of(changes=None):
    return cosim.run(retrofit(changes), "python").summary


def warned(summary, words):
    return any(words in line for line in summary["warnings"])


def test_the_project_is_appraised_on_what_it_adds():
    summary = summary_of()
    found = summary["economics"]
    assert [row["net_eur"] for row in found["cash_flow"]] == pytest.approx([-12_000, 8760, 8760])
    assert found["payback_years"] == pytest.approx(12_000 / 8760)
    assert -12_000 + sum(8760 / (1 + found["irr"]) ** n for n in (1, 2)) == pytest.approx(
        0, abs=1e-6
    )
    assert found["base_case"]["npv_eur"] == pytest.approx(2 * 13_140)
    assert found["whole_plant"]["npv_eur"] == pytest.approx(2 * 21_900 - 12_000)
    assert found["lcoe_eur_mwh"] == pytest.approx(12_000 / (2 * 438))
    assert not warned(summary, "base_case") and summary["notes"] == []


def test_each_side_pays_its_own_income_tax_and_interest_lowers_the_whole_plants():
    # The battery alone loses 12,000 - 8,760 in its one year, which lowers the PV's tax at once.
    debt = {"rate": 0.1, "years": 1, "share": 0.5}
    changes = {"economics.years": 1, "economics.income_tax_rate": 0.25, "economics.debt": debt}
    found = summary_of(changes)["economics"]
    assert found["cash_flow"][1]["income_tax_eur"] == pytest.approx(0.25 * 3240)
    assert found["cash_flow"][1]["tax_saved_eur"] == pytest.approx(0.25 * 600)
    assert found["min_dscr"] == pytest.approx((8760 + 0.25 * 3840) / 6600)


def test_a_saved_result_is_appraised_against_its_own_base_case_only(tmp_path):
    result = cosim.run(retrofit({"economics.base_case.set": {"pv.peak_kw": 50}}), "python")
    result.save(tmp_path)
    loaded = cosim.load_result(tmp_path)
    assert cosim.appraise(loaded) == json.loads(json.dumps(result.summary["economics"]))
    assert cosim.appraise(loaded, years=3)["npv_eur"] == pytest.approx(3 * 50 * 219 - 12_000)
    alone = cosim.appraise(loaded, base_case=None)
    assert alone["npv_eur"] == pytest.approx(2 * 21_900 - 12_000) and "base_case" not in alone
    for other in ({"without": ["pv"]}, {"without": ["battery"], "set": {"pv.peak_kw": 40}}):
        with pytest.raises(cosim.InputError, match="this base case was not simulated"):
            cosim.appraise(loaded, base_case=other)


@pytest.mark.parametrize(
    ("changes", "base_eur"),
    [
        ({"pv": {"peak_kw": 30}}, 30 * 219),  # as TOML reads a path without quotes
        ({"grid.export_limit_kw": "none"}, 100 * 219),
        ({"economics.price_path": [0.5]}, 30 * 219),
        ({"components.wind": generator([0, 10])}, 70 * 219),
    ],
)
def test_set_takes_the_paths_of_the_command_line(changes, base_eur):
    found = summary_of({"economics.base_case.set": changes})["economics"]
    assert found["base_case"]["npv_eur"] == pytest.approx(2 * base_eur)


@pytest.mark.parametrize(
    ("base_case", "words"),
    [
        ({"without": ["batery"]}, "base_case.without: there is no component 'batery'; did you"),
        ({"set": {"pv.peak": 1}}, "economics.base_case: components.pv.peak: unknown key"),
        ({"set": {"economics.years": 1}}, "must have the same value"),
        ({"set": {"time": {"step": "15min"}}}, "must have the same value"),
    ],
)
def test_a_wrong_base_case_is_refused_before_anything_runs(base_case, words):
    with pytest.raises(cosim.InputError, match=words):
        retrofit({"economics.base_case": base_case})


def test_design_variables_stay_out_of_the_base_case_and_premises_reach_it(monkeypatch):
    plants, run = [], PlantRunner.run

    def counted(self, plant, *arguments, **keys):
        plants.append([part.name for part in plant.members])
        return run(self, plant, *arguments, **keys)

    monkeypatch.setattr(PlantRunner, "run", counted)
    variables = {"pv.peak_kw": [20, 120], "battery.capacity_kwh": [0, 60], "battery.min_soc": [0]}
    variables["grid.export_limit_kw"] = {"choices": [60, 80], "each": True}
    plant = retrofit({"pv.peak_kw": 70})
    keys = {"method": "grid", "objective": "npv_eur", "variables": variables}
    found = cosim.size(plant, "python", workers=1, **keys)
    # The 70 kW that exist export 60 or 70 kW. Behind 80 kW, no battery pays.
    objectives = [answer["objective"] for answer in found.summary["sizing"]["each"]]
    assert objectives == pytest.approx([2 * 60 * 219 - 18_000, 2 * 10 * 219])
    assert sum("battery" not in names for names in plants) == 2
    again = cosim.run(plant.replace(found.summary["sizing"]["changes"]), "python")
    assert again.summary["economics"]["npv_eur"] == pytest.approx(objectives[0])


@pytest.mark.parametrize(
    ("path", "values", "design_eur"),
    [
        ("controller.type", ["optimal"], 2 * 8760 - 12_000),
        ("pv.costs.capex_eur", [500], 2 * 8760 - 12_500),
        ("components.wind", [generator([0, 5])], 2 * 45 * 219 - 12_000),
    ],
)
def test_a_design_may_change_a_type_or_add_a_table(path, values, design_eur):
    keys = {"method": "grid", "objective": "npv_eur", "variables": {path: values}}
    found = cosim.size(retrofit(), "python", workers=1, **keys)
    assert found.summary["objective"] == pytest.approx(design_eur)
    assert found.summary["base_case"]["controller"]["type"] == "export_first"
    assert cosim.run(found.scenario).summary["economics"]["npv_eur"] == pytest.approx(design_eur)


@pytest.mark.parametrize(("fixed", "added_kw"), [({}, [10, 30]), ({"pv.peak_kw": 40}, [30, 50])])
def test_a_sweep_reaches_both_sides_unless_set_fixes_its_key(fixed, added_kw):
    plant = retrofit({"economics.base_case.set": fixed})
    variables = {"economics.discount_rate": [0, 1], "pv.peak_kw": [70, 90]}
    runs = cosim.sweep(plant, "python", variables=variables, workers=1).runs
    expected = [years * kw * 219 - 12_000 for years in (2, 0.75) for kw in added_kw]
    assert runs["npv_eur"].tolist() == pytest.approx(expected)


def test_a_lenders_metrics_are_those_of_the_difference():
    # The agreed payments are 8,760 / 1.25, which the battery earns at 0.8 of the price.
    plant = retrofit({"economics.debt": {"rate": 0, "years": 2, "dscr": 1.25}})
    variables = {"market.day_ahead_eur_mwh": [30, 50, 50, 50]}
    found = cosim.sweep(
        plant, "python", method="monte_carlo", draws=4, variables=variables, workers=1
    )
    lender = found.summary["sweep"]["lender"]
    assert lender["npv_eur"]["p50"] == pytest.approx(2 * 8760 - 12_000)
    assert lender["dscr_below_1_share"] == 0.25


@pytest.mark.filterwarnings("ignore::cosim.InputWarning")
def test_savings_do_not_hide_a_lower_contracted_power():
    bill = tariff(access="6.1TD", contracted_kw=60, power_eur_kw_year=5, electricity_tax_rate=0)
    changes = {"components.bill": bill | {"energy_eur_mwh": 0}, "components.site": load(10)}
    changes["economics.base_case"] = {"set": {"bill.contracted_kw": 70}}
    for count_savings in (False, True):
        found = summary_of(changes | {"economics.count_savings": count_savings})["economics"]
        assert found["npv_eur"] == pytest.approx(2 * 6 * 10 * 5, rel=0.003)  # 2024 is a leap year.


@pytest.mark.parametrize(("limit_kw", "differs"), [(0, True), (50, False)])
def test_sides_that_serve_different_demand_are_warned_of(limit_kw, differs):
    summary = summary_of({"components.site": load([0, 20]), "grid.import_limit_kw": limit_kw})
    assert warned(summary, "serve different demand: 87,600 against 0 kWh") == differs


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({}, "the capex of battery is credited with the income of pv"),
        ({"pv.costs.opex_eur_year": 9}, "the capex of battery is credited with the income of pv"),
        ({"pv.costs.capex_eur": 9}, None),
        ({"battery.costs": None}, None),
        ({"grid": None, "market": None, "components.site": load(9)}, "nothing to compare with"),
    ],
)
def test_a_missing_base_case_is_warned_of(changes, words):
    summary = summary_of({"economics.base_case": None} | changes)
    lines = [line for line in summary["warnings"] if "base_case" in line]
    assert len(lines) == bool(words) and all(words in line for line in lines)


def test_a_warning_that_only_the_base_case_has_says_so():
    old = storage(100, 100, initial_soc=1)
    summary = summary_of({"economics.base_case.set": {"components.old": old}})
    assert warned(summary, "base case: economics: old ends emptier")
    assert sum("are scaled to a year" in line for line in summary["warnings"]) == 1


def test_a_stepped_simulation_is_compared_over_the_same_steps():
    simulation = cosim.Simulation(retrofit(), "python")
    simulation.step({"battery": -40})
    assert simulation.result().summary["economics"]["npv_eur"] == pytest.approx(-12_000)
    simulation.step({"battery": 20})
    assert simulation.result().summary["economics"]["npv_eur"] == pytest.approx(8760 - 12_000)
