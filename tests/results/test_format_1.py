"""A scenario and a result of format 1 open whole."""

import json
import shutil
from pathlib import Path

import pytest

import cosim

FOLDER = Path(__file__).parent / "format_1"
# 10 kWh sold at 40, 15 at 20, and 5 bought at 200.
CASH_EUR = 0.4 + 0.3 - 1.0


def test_the_saved_result_opens_and_can_be_appraised_drawn_and_saved_again(tmp_path):
    folder = shutil.copytree(FOLDER / "results", tmp_path / "old")
    result = cosim.load_result(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text("utf-8"))
    assert result.timeseries["battery.energy_kwh"].tolist() == [10, 15, 5, 0]
    assert result.ledger["cash_eur"].sum() == pytest.approx(CASH_EUR)
    assert cosim.appraise(result)["npv_eur"] == pytest.approx(2 * 2190 * CASH_EUR - 30_000)
    assert result.plot.dispatch().data
    result.save(tmp_path / "again")
    assert cosim.load_result(tmp_path / "again").summary == result.summary


def test_the_scenario_runs():
    result = cosim.run(cosim.load(FOLDER / "plant.toml"))
    assert result.timeseries["grid.power_kw"].tolist() == [-10, -15, 0, 5]
    assert result.summary["cash_eur"]["total"] == pytest.approx(CASH_EUR)
