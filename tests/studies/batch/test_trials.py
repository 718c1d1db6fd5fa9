"""A search reuses simulations. Each design must still give what a separate run gives."""

import warnings

import numpy as np
import pytest
from billing import random_site
from networks import random_plant
from plants import generator, grid, load, market, scenario, storage

import cosim
from cosim.engine.engine_selection import Workload
from cosim.results.topology import flat_metrics
from cosim.studies.batch.trials import VariantRunner

ECONOMICS = {"years": 12, "discount_rate": 0.05, "count_savings": True}


def assert_as_single_runs(plant, engine, designs):
    runner = VariantRunner(plant, engine, {}, Workload(1000))
    for changes in designs:
        trial = runner.trial(changes)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", cosim.InputWarning)
                summary = cosim.run(plant.replace(changes), "python").summary
        except cosim.InputError as error:
            assert trial.error == "; ".join(error.args)
            continue
        assert trial.error is None
        found = dict(zip(trial.names, trial.values, strict=True))
        assert found == pytest.approx(flat_metrics(summary), nan_ok=True, abs=1e-8), changes
        assert list(trial.warnings) == summary["warnings"]


def drawn(seed, choices, count):
    """Designs that each change some of the keys, so that any may follow any other."""
    dice = np.random.default_rng(seed)
    return [
        {k: v[dice.integers(len(v))] for k, v in choices.items() if dice.random() < 0.5}
        for _ in range(count)
    ]


@pytest.mark.parametrize("seed", range(6))
def test_sites_with_a_bill(seed):
    controller = ("self_consumption", "optimal")[seed % 2]
    plant = random_site(seed, controller).replace({"economics": ECONOMICS})
    choices = {
        "battery.capacity_kwh": [0, 5, 300, -1],
        "battery.costs": [{"capex_eur_per_kwh": 200, "life_years": 7}, {"opex_eur_per_mwh": 40}],
        "site.demand_kw": [4, 25],
        "grid.import_limit_kw": [6, 500],
        "market.import_fee_eur_mwh": [0, 9],
        "bill.vat_rate": [0, 0.1],
        "economics.discount_rate": [0, 0.1],
    }
    assert_as_single_runs(plant, "python", drawn(seed, choices, 8))


@pytest.mark.parametrize("seed", range(4))
def test_plants_with_several_buses(seed):
    plant = random_plant(seed, "self_consumption").replace({"economics": ECONOMICS})
    sizes = {
        f"{name}.{key}": [0, 3, 80]
        for name, part in plant.components.items()
        for key in ("capacity_kwh", "input_kw")
        if getattr(part, key, None) is not None
    }
    assert_as_single_runs(plant, "python", drawn(seed, sizes, 6))


def test_simulated_lives():
    day = [0] * 8 + [9] * 8 + [0] * 8
    battery = storage(20, 5, 0.9, ageing={"cycle_life": 500, "calendar_life_years": 10})
    plant = cosim.Scenario(
        time=cosim.Clock("2025-01-01", "2026-01-01", "1h", "UTC"),
        components={
            "sun": generator({"daily": day}),
            "home": load(3),
            "battery": battery | {"costs": {"capex_eur_per_kwh": 200}},
            "grid": grid(),
            "market": market(60),
        },
        controller={"type": "self_consumption"},
        economics={"years": 3, "discount_rate": 0.05},
    )
    designs = [{"battery.capacity_kwh": 10}, {"battery.capacity_kwh": 10, "economics.years": 2}]
    assert_as_single_runs(plant, "python", designs)


@pytest.mark.parametrize(
    ("name", "value", "npv_eur"),
    [("opex_eur_per_hour", 2, -100 - 2 * 2 * 8760), ("life_hours", 8760, -100 - 100)],
)
def test_a_cost_by_running_hour_is_not_taken_from_an_earlier_run(name, value, npv_eur):
    """A generator of 100 EUR runs without a stop for two years, and earns nothing."""
    parts = {"engine": generator(1, costs={"capex_eur": 100}), "grid": grid(), "market": market(0)}
    plant = scenario(24, economics={"years": 2, "discount_rate": 0}, **parts)
    swept = cosim.sweep(plant, "python", workers=1, variables={f"engine.costs.{name}": [value]})
    assert swept.summary["sweep"]["base"]["npv_eur"] == pytest.approx(-100)
    assert swept.runs["npv_eur"].tolist() == pytest.approx([npv_eur])
