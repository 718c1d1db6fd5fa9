"""What holds for every bill."""

import numpy as np
import pytest
from billing import random_site, total_by_hand

import cosim

CHARGES = ("commodity", "energy", "power", "excess", "peak", "tax", "fixed", "vat")


@pytest.mark.parametrize("seed", range(24))
def test_both_bills_are_those_worked_out_by_hand_and_everything_adds_up(seed):
    scenario = random_site(seed)
    result = cosim.run(scenario, "python")
    bill, net_kw = result.summary["components"]["bill"], result.column("grid.power_kw")
    contracted_kw = scenario.components["bill"].contracted_kw
    assert bill["total_eur"] == pytest.approx(total_by_hand(scenario, net_kw, contracted_kw))
    demand_kw = scenario.components["site"].demand_kw
    assert bill["baseline_eur"] == pytest.approx(total_by_hand(scenario, demand_kw, contracted_kw))
    for statement in (bill, bill["baseline"]):
        for part in (statement, *statement["by_month"]):
            charged_eur = sum(part[f"{line}_eur"] for line in CHARGES)
            assert charged_eur - part["credit_eur"] == pytest.approx(part["total_eur"])
        months_eur = sum(month["total_eur"] for month in statement["by_month"])
        assert months_eur == pytest.approx(statement["total_eur"])
    cash_eur = result.summary["cash_eur"]["total"]
    sold = scenario.components["bill"].surplus == "sold"
    sold_eur = result.summary["components"]["market"]["sold_eur"] * sold
    assert cash_eur == pytest.approx(sold_eur - bill["total_eur"])
    assert result.ledger["cash_eur"].sum() == pytest.approx(cash_eur)
    assert result.timeseries.filter(like=".cash_eur").sum().sum() == pytest.approx(cash_eur)


@pytest.mark.parametrize("seed", range(6))
def test_a_step_is_charged_what_it_adds_to_the_bill_so_far(seed):
    simulation = cosim.Simulation(random_site(seed, surplus="sold"), "python")
    simulation.advance(41)
    early_eur = simulation.result().summary["cash_eur"]["bill"]
    simulation.advance()
    assert simulation.result().column("bill.cash_eur")[:41].sum() == pytest.approx(early_eur)


@pytest.mark.parametrize("seed", range(9))
def test_the_best_contract_is_never_dearer_than_another_on_that_kind_of_meter(seed):
    scenario = random_site(seed, contracted_kw="best")
    result = cosim.run(scenario, "python")
    bill, net_kw = result.summary["components"]["bill"], result.column("grid.power_kw")
    best_kw, dice = np.array(bill["contracted_kw"]), np.random.default_rng(seed)
    assert bill["total_eur"] == pytest.approx(total_by_hand(scenario, net_kw, best_kw))
    for spread in (0.002, 0.02, 0.1, 0.5) * 4:
        moves_kw = dice.normal(0, spread * net_kw.max(), len(best_kw))
        if len(best_kw) == 2:  # Less would shed load.
            other_kw = best_kw + np.abs(moves_kw)
        else:
            other_kw = np.sort(np.abs(best_kw + moves_kw * dice.integers(2, size=6)))
            assert (np.diff(best_kw) >= 0).all()
        if (other_kw.max() > 50) == (net_kw.max() > 50):
            assert bill["total_eur"] <= total_by_hand(scenario, net_kw, other_kw) + 1e-5


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("contract", [{}, {"contracted_kw": "best"}])
def test_building_nothing_saves_nothing(seed, contract):
    economics = {"years": 10, "discount_rate": 0.05, "count_savings": True}
    bare = random_site(seed, **contract).replace(
        {"sun": None, "battery": None, "economics": economics}
    )
    summary = cosim.run(bare, "python").summary
    assert summary["components"]["bill"]["total_eur"] > 1
    assert summary["components"]["bill"]["savings_eur"] == pytest.approx(0, abs=1e-9)
    assert summary["economics"]["npv_eur"] == pytest.approx(0, abs=1e-6)
