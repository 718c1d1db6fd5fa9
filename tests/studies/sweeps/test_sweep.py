"""One hour stands for a year, and at this price 1 kW earns 1,000 EUR in it."""

import json
import math
import tomllib

import numpy as np
import pandas as pd
import pytest
from plants import START, grid, load, market, scenario

import cosim
from cosim.cli import main
from cosim.engine.engine_selection import PlantRunner

PRICE = 1000 / 8.76


def plant():
    pv = {"type": "pv", "peak_kw": 2, "profile_pu": 1, "costs": {"capex_eur_per_kw": 300}}
    economics = {"years": 1, "discount_rate": 0}
    return scenario(1, economics=economics, pv=pv, grid=grid(), market=market(PRICE))


def sweep(variables, base=None, **keys):
    return cosim.sweep(base or plant(), "python", variables=variables, workers=1, **keys)


def draws(variable, count=200, **keys):
    outcome = sweep({"pv.costs.capex_eur": variable}, method="monte_carlo", draws=count, **keys)
    return outcome.runs["pv.costs.capex_eur"]


def test_a_grid_has_a_row_for_each_combination():
    runs = sweep({"pv.peak_kw": range(1, 3), "economics.discount_rate": [0, 0.25]}).runs
    assert runs["pv.peak_kw"].tolist() == [1, 1, 2, 2]
    assert runs["npv_eur"].tolist() == pytest.approx([700, 500, 1400, 1000])


def test_economic_keys_and_costs_do_not_simulate_again(monkeypatch):
    calls, run = [], PlantRunner.run
    monkeypatch.setattr(PlantRunner, "run", lambda *given: calls.append(1) or run(*given))
    money = {"economics.years": [1, 2, 3], "pv.costs.capex_eur_per_kw": [100, 200]}
    outcome = sweep(money | {"pv.peak_kw": [1, 3]})
    assert len(calls) == outcome.summary["sweep"]["counts"]["simulated"] == 1 + 2
    years, capex, peak = (outcome.runs[name] for name in [*money, "pv.peak_kw"])
    assert outcome.runs["npv_eur"].tolist() == pytest.approx(list(peak * (1000 * years - capex)))


def test_a_cost_that_steers_the_plant_does_simulate_again():
    # Wear is 0.01 EUR/kWh at the first price and 1 at the second; a cycle gains 0.1.
    battery = {"type": "storage", "capacity_kwh": 1, "c_rate": 1, "technology": "lithium_ion"}
    battery["ageing"] = {"cycle_life": 1000}
    trader = scenario(2, "optimal", battery=battery, grid=grid(), market=market([0, 100]))
    runs = sweep({"battery.costs.capex_eur_per_kwh": [10, 1000]}, trader).runs
    assert runs["export_kwh"].tolist() == pytest.approx([0.92 * 0.96, 0])


def test_a_sensitivity_moves_one_key_at_a_time():
    variables = {
        "pv.costs.capex_eur_per_kw": {"min": 200, "max": 350},
        "economics.price_path": {"choices": [0.5, 1.5], "relative": True},
        "pv.peak_kw": [3],
    }
    outcome = sweep(variables, method="one_at_a_time")
    assert outcome.runs["pv.peak_kw"].tolist() == [2, 2, 2, 2, 2, 3]
    about = outcome.summary["sweep"]
    assert about["base"]["npv_eur"] == pytest.approx(1400)
    swings = [tuple(swing.values()) for swing in about["sensitivity"]["npv_eur"]]
    assert swings == [
        ("economics.price_path", pytest.approx(400), pytest.approx(2400), 0.5, 1.5),
        ("pv.peak_kw", pytest.approx(1400), pytest.approx(2100), 2, 3),
        ("pv.costs.capex_eur_per_kw", pytest.approx(1300), pytest.approx(1600), 350, 200),
    ]


def test_p10_is_the_value_that_a_tenth_of_the_runs_lie_below():
    variables = {"pv.costs.capex_eur": {"min": 0, "max": 1000}}
    about = sweep(variables, method="monte_carlo", draws=200).summary["sweep"]
    spread = about["percentiles"]["npv_eur"]
    assert [spread[p] for p in ("p10", "p50", "p90")] == pytest.approx([500, 900, 1300], abs=10)
    assert about["counts"] == {"runs": 200, "failed": 0, "simulated": 1, "resumed": 0}


@pytest.mark.parametrize(
    ("variable", "mean", "sd"),
    [
        ({"distribution": "normal", "mean": 100, "sd": 10}, 100, 10),
        ({"distribution": "lognormal", "mean": 100, "sd": 30}, 100, 30),
        ({"distribution": "triangular", "min": 0, "mode": 30, "max": 120}, 50, math.sqrt(650)),
        (  # a half-normal
            {"distribution": "normal", "mean": 0, "sd": 10, "min": 0},
            10 * math.sqrt(2 / math.pi),
            10 * math.sqrt(1 - 2 / math.pi),
        ),
    ],
)
def test_distributions_have_their_moments(variable, mean, sd):
    values = draws(variable)
    assert (values.mean(), values.std()) == (pytest.approx(mean, 0.01), pytest.approx(sd, 0.05))


def test_draws_repeat_with_their_seed_and_choices_come_up_equally():
    one, again, other = (draws([1, 2, 3], 30, seed=seed) for seed in (1, 1, 2))
    assert one.tolist() == again.tolist() != other.tolist()
    assert one.value_counts().tolist() == [10, 10, 10]


def test_monte_carlo_over_seeds():
    noisy = plant().replace({"market.day_ahead_eur_mwh": {"synthetic": "prices", "seed": 1}})
    seeds = {"market.day_ahead_eur_mwh.seed": {"distribution": "seed"}}
    outcome = sweep(seeds, noisy, method="monte_carlo", draws=4)
    assert outcome.runs["npv_eur"].nunique() == 4
    assert outcome.summary["synthetic"]


def test_years_are_choices_of_file_or_of_pandas_series(tmp_path):
    times = pd.date_range(START, periods=3, freq="h")
    files, series = [], [pd.Series(float(kw), times) for kw in (5, 7)]
    for year, values in zip((2019, 2020), series, strict=True):
        values.rename("kW").rename_axis("time").to_csv(tmp_path / f"{year}.csv")
        files.append({"file": str(tmp_path / f"{year}.csv")})
    site = scenario(1, site=load(1), grid=grid())
    for choices in (series, files):
        outcome = sweep({"site.demand_kw": choices}, site)
        assert outcome.runs["import_kwh"].tolist() == [5, 7]
    assert outcome.runs["site.demand_kw"].tolist() == list(outcome.summary["inputs"])


def test_cases_change_keys_together_and_a_nested_table_keeps_the_rest():
    cases = {"small": {"pv": {"peak_kw": 1}}, "dear": {"pv.peak_kw": 1, "pv.costs.capex_eur": 50}}
    runs = sweep({"plan": {"cases": cases}}).runs
    assert dict(zip(runs["plan"], runs["npv_eur"], strict=True)) == pytest.approx(
        {"small": 700, "dear": 650}
    )


@pytest.mark.parametrize(
    ("case", "npv_eur"),
    [
        ("pv.costs.capex_eur = 3", 1000 - 600 - 3),
        ("components.pv.costs.capex_eur = 3", 1000 - 600 - 3),
        ('"pv.costs.capex_eur" = 3', 1000 - 600 - 3),
        ('"pv.costs" = { capex_eur = 3 }', 1000 - 3),  # A path in quotes takes a whole table.
        ("pv.costs = {}", 1000),
        ('pv.profile_pu.file = "low.csv"', 500 - 600),  # The scale stays.
        (f"pv.profile_pu.daily = {[1] * 24}", 2000 - 600),  # another form of series
        (f"market.day_ahead_eur_mwh.daily = {[0] * 24}", -600),  # in place of a number
    ],
)
@pytest.mark.filterwarnings("ignore:.*sunlight at night")
def test_a_case_without_quotes_keeps_the_rest_of_a_table(case, npv_eur, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, share in (("high.csv", 1.0), ("low.csv", 0.5)):
        times = pd.date_range(START, periods=3, freq="h", tz="Europe/Madrid")
        pd.DataFrame({"time": times, "profile_pu": share}).to_csv(name, index=False)
    base = plant().replace({"pv.profile_pu": {"file": "high.csv", "scale": 0.5}})
    variables = {"plan": {"cases": {"only": tomllib.loads(case)}}}
    assert sweep(variables, base).runs["npv_eur"][0] == pytest.approx(npv_eur)
    sized = cosim.size(base, "python", method="grid", objective="npv_eur", variables=variables)
    assert sized.summary["objective"] == pytest.approx(npv_eur)


def test_failures_are_recorded_and_left_out_of_the_percentiles():
    def inverse(result):
        return 1 / result.summary["components"]["pv"]["size_kw"]

    outcome = sweep({"pv.peak_kw": [-1, 0, 2, 4]}, figures={"inverse": inverse})
    assert outcome.runs["error"].notna().tolist() == [True, True, False, False]
    assert "ZeroDivisionError" in outcome.runs["error"][1]
    assert outcome.summary["sweep"]["percentiles"]["inverse"]["mean"] == 0.375
    assert "2 of 4 runs failed" in outcome.summary["warnings"][-1]


def test_percentiles_of_a_figure_that_some_runs_lack_are_warned_of():
    outcome = sweep({"pv.costs.opex_eur_year": [0, 5000]}, method="monte_carlo", draws=4)
    assert any("irr is undefined in 2 of 4" in line for line in outcome.summary["warnings"])


@pytest.mark.parametrize(
    ("variables", "keys", "words"),
    [
        (dict.fromkeys(["pv.peak_kw", "pv.inverter_kw"], np.arange(1001)), {}, "1,002,001 runs"),
        ({"pv.peak_kw": [1]}, {"method": "monte_carlo", "draws": 10**9}, "limit is 1,000,000"),
        ({"pv.peak_kw": {"min": 0, "max": 1e100, "step": 1e-300}}, {}, "over 10"),
        ({"pv.peak_kw": [1]}, {"method": "monte_carlo"}, "draws: missing"),
        ({"pv.peak_kw": [1]}, {"draws": 5}, "monte_carlo"),
        ({"pv.peak_kw": {"distribution": "normal", "mean": 1, "sd": 1}}, {}, "monte_carlo"),
        ({"pv.peak_kw": {"distribution": "normal", "mean": 1}}, {}, "lacks sd"),
        ({"pv.peak_kw": {"choices": [1], "min": 0}}, {}, "does not go with choices"),
        ({"pv.peak_kw": []}, {}, "is empty"),
        ({"pv.inverter_kw": {"choices": [2], "relative": True}}, {}, "no number"),
        ({"pv.peak_kw": [1], "pv.peek": [1]}, {"method": "one_at_a_time"}, "unknown key"),
        ({"pv.peak_kw": [1]}, {"figures": ["npv_euro"]}, "did you mean 'npv_eur'"),
        ({"sweep.seed": [1]}, {}, "has no effect on a simulation"),
    ],
)
def test_mistakes_are_refused_with_a_remedy(variables, keys, words):
    with pytest.raises(cosim.InputError, match=words):
        sweep(variables, **keys)


FILE = """
format = 1
time = { start = 2024-06-03, end = 2024-06-04, step = "1h", timezone = "UTC" }
components = { site = { type = "load", demand_kw = 1 }, grid = { type = "grid" } }
controller.type = "self_consumption"
sweep.variables."site.demand_kw" = [2, 3]
"""


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ([], "72"),
        (["method=one_at_a_time"], "Grid import moves most with"),
        (["method=monte_carlo", "draws=2"], "90th percentile"),
    ],
)
def test_the_command_prints_and_saves(tmp_path, capsys, changes, words):
    (tmp_path / "plant.toml").write_text(FILE)
    flags = [flag for change in changes for flag in ("--set", f"sweep.{change}")]
    with pytest.raises(SystemExit) as stop:
        main(["sweep", str(tmp_path / "plant.toml"), "--out", str(tmp_path / "out"), *flags])
    assert stop.value.code == 0
    assert words in capsys.readouterr().out
    assert {48, 72} <= set(pd.read_csv(tmp_path / "out/runs.csv")["import_kwh"])
    assert (
        json.loads((tmp_path / "out/summary.json").read_text())["sweep"]["base"]["import_kwh"] == 24
    )
