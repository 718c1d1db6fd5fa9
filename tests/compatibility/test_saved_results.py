"""The scenario and the saved result of each release open whole.

Each release has a folder here. Its results were saved by that release, so never write them again.
"""

import json
import shutil
from pathlib import Path
from typing import NamedTuple

import pytest

import cosim

FOLDER = Path(__file__).parent


class Release(NamedTuple):
    version: str
    grid_kw: list
    cash_eur: float
    capex_eur: float


RELEASES = [
    # 10 kWh are sold at 40 EUR/MWh and 15 kWh at 20; 5 kWh are bought at 200.
    Release("0.1.0", [-10, -15, 0, 5], 0.4 + 0.3 - 1.0, 30_000),
    # The office and the heat pump take 10 + 6 / 3 = 12 kW. PV gives 20, 40, 10 and 0 kW.
    Release("0.2.0", [-8, -28, 2, 12], 0.32 + 0.56 - 0.2 - 2.4, 40 * 500),
    # The same power at the grid, and a toll of 10 EUR/MWh on the 14 kWh that are bought.
    Release("0.3.0", [-8, -28, 2, 12], 0.32 + 0.56 - 0.2 - 2.4 - 0.14, 40 * 500),
]
each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)


@each_release
def test_the_saved_result_opens_and_can_be_appraised_drawn_and_saved_again(release, tmp_path):
    folder = shutil.copytree(FOLDER / release.version / "results", tmp_path / "old")
    result = cosim.load_result(folder)
    assert result.summary == json.loads((folder / "summary.json").read_text("utf-8"))
    assert result.timeseries["grid.power_kw"].tolist() == release.grid_kw
    assert result.ledger["cash_eur"].sum() == pytest.approx(release.cash_eur)
    # Two years with no discounting. A year has 2,190 periods of four hours.
    npv_eur = 2 * 2190 * release.cash_eur - release.capex_eur
    assert cosim.appraise(result)["npv_eur"] == pytest.approx(npv_eur)
    assert result.plot.dispatch().data
    result.save(tmp_path / "again")
    assert cosim.load_result(tmp_path / "again").summary == result.summary


@each_release
def test_the_scenario_runs_and_its_summary_keeps_every_key(release):
    def paths(table, prefix=""):
        for key, value in table.items():
            yield prefix + key
            if isinstance(value, dict):
                yield from paths(value, f"{prefix}{key}.")

    folder = FOLDER / release.version
    result = cosim.run(cosim.load(folder / "plant.toml"))
    assert result.timeseries["grid.power_kw"].tolist() == pytest.approx(release.grid_kw)
    assert result.summary["cash_eur"]["total"] == pytest.approx(release.cash_eur)
    saved = cosim.load_result(folder / "results")
    # The assumptions leave out a parameter that has no value, as this one now has by default.
    unset = {"assumptions.components.pv.degradation_per_year"}
    assert set(paths(saved.summary)) - set(paths(result.summary)) <= unset
    assert set(saved.timeseries) - set(result.timeseries) == set()


def test_a_result_records_the_version_that_computed_it():
    result = cosim.run(cosim.load(FOLDER / "0.1.0" / "plant.toml"))
    assert result.summary["versions"]["cosim"] == cosim.__version__
    assert cosim.__version__ not in [release.version for release in RELEASES]
