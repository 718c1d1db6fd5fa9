"""Each step's cash: by hand, and as what the step adds to the result's total."""

import attrs
import numpy as np
import pytest
from billing import random_site
from networks import random_plant
from plants import clock, grid, market, storage

import cosim

PRICES = [20, 90, -10, 70, 30, 120] * 8


def trader(controller="self_consumption", others=None, **keys):
    battery = storage(200, 100, 1.0, initial_soc=0.5, costs={"opex_eur_per_mwh": 2})
    parts = {"battery": battery, "grid": grid(), "market": market(PRICES, **keys)}
    return cosim.Scenario(
        time=clock(48), components=parts | (others or {}), controller={"type": controller}
    )


@attrs.frozen(kw_only=True)
class Genset(cosim.Component):
    """Pays for its peak so far, spread over all steps."""

    role = cosim.Role.GENERATOR

    def offer(self, state, tick):
        return cosim.Offer(0.0, 50.0)

    def cash(self, record):
        steps = len(record.power_kw)
        return {"peak": np.full(steps, -record.power_kw.max() / steps)}


def test_by_hand():
    ppa = {"name": "ppa", "kind": "pay_as_produced", "price_eur_mwh": 50, "share": 0.5}
    simulation = cosim.Simulation(trader(import_fee_eur_mwh=5, contracts=[ppa]))
    assert simulation.step_cash_eur == 0
    simulation.step({"battery": -100})
    assert simulation.step_cash_eur == pytest.approx(-0.1 * (20 + 5))
    simulation.step({"battery": 100})
    assert simulation.step_cash_eur == pytest.approx(0.1 * (90 / 2 + 50 / 2 - 2))


CONTRACTS = [
    {"name": "a", "kind": "baseload", "price_eur_mwh": 60, "volume_kw": 10},
    {"name": "b", "kind": "capacity", "price_eur_mw_year": 20_000, "firm_kw": 80},
    {"name": "c", "kind": "pay_as_produced", "price_eur_mwh": 50, "negative_prices": "unpaid"},
]
FLOOR = {"name": "d", "kind": "floor", "income_eur_year": 5_000, "upside_share": 0.3}
RESERVE = {"up_eur_mw_h": 30, "down_eur_mw_h": 20, "duration_h": 1, "penalty_factor": 1.5}
SCENARIOS = {
    "contracts": lambda: trader(contracts=CONTRACTS, export_fee_eur_mwh=3),
    "floor": lambda: trader(contracts=[FLOOR]),
    "plug-in": lambda: trader(others={"genset": Genset()}),
    "bids": lambda: trader("multi_market", reserve=RESERVE),
    **{f"bill{seed}": lambda seed=seed: random_site(seed) for seed in range(6)},
    "best contract": lambda: random_site(1).replace({"bill.contracted_kw": "best"}),
    **{
        f"buses{seed}": lambda seed=seed: random_plant(seed, "self_consumption")
        for seed in range(4)
    },
}


@pytest.mark.parametrize("name", SCENARIOS)
def test_the_steps_sum_to_the_total_at_any_moment(name):
    simulation, dice = cosim.Simulation(SCENARIOS[name](), "python"), np.random.default_rng(0)
    parts = simulation.scenario.components
    steered = [n for n, part in parts.items() if part.role.value in ("storage", "generator")]
    steps, total_eur = simulation.scenario.time.steps, 0.0
    while not simulation.done:
        simulation.step(
            {n: dice.uniform(-80, 80) for n in steered} if dice.random() < 0.8 else None
        )
        total_eur += simulation.step_cash_eur
        if simulation.index in (1, 7, steps // 2 + 1, steps):
            assert total_eur == pytest.approx(simulation.result().summary["cash_eur"]["total"])


@pytest.mark.parametrize("name", ["plug-in", "floor", "bill0"])
def test_it_holds_for_a_resumed_snapshot(name):
    simulation = cosim.Simulation(SCENARIOS[name](), "python")
    simulation.advance(9)
    before_eur = simulation.result().summary["cash_eur"]["total"]
    resumed = simulation.snapshot().resume()
    resumed.step({"genset": 40} if name == "plug-in" else {})
    after_eur = resumed.result().summary["cash_eur"]["total"]
    assert resumed.step_cash_eur == pytest.approx(after_eur - before_eur)
