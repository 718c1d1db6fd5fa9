import pytest
from plants import generator, grid, load, market, scenario, storage

import cosim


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
    assert "unserved by export_first" in summary["warnings"][0]


def test_every_bad_strategy_is_named_before_any_runs():
    with pytest.raises(cosim.InputError, match="(?s)did you mean 'optimal'.*no market"):
        cosim.compare(scenario(1, grid=grid()), ["optimum", "multi_market"])
