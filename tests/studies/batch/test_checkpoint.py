import os

import pytest
from plants import grid, load, scenario

import cosim
from cosim.studies.batch import checkpoint, fingerprint

RUNS = {"variables": {"grid.import_limit_kw": range(1, 7)}, "workers": 1}


@pytest.fixture(autouse=True)
def checkpoints(tmp_path, monkeypatch):
    monkeypatch.setenv("COSIM_CACHE_DIR", str(tmp_path))
    return tmp_path / "journals"


def site(demand_kw=4.0):
    return scenario(60, site=load([0.0] * 59 + [demand_kw]), grid=grid())


def interrupt(plant, **keys):
    def stop_at_three(done, total):
        if done == 3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cosim.sweep(plant, "python", progress=stop_at_three, **RUNS, **keys)


def test_an_interrupted_sweep_resumes_even_from_a_line_cut_short(checkpoints):
    interrupt(site())
    (file,) = checkpoints.iterdir()
    file.write_text(file.read_text()[:-20])
    outcome = cosim.sweep(site(), "python", **RUNS)
    assert outcome.runs["import_kwh"].tolist() == [1, 2, 3, 4, 4, 4]
    counts = outcome.summary["sweep"]["counts"]
    assert (counts["resumed"], counts["simulated"]) == (1 + 2, 4)  # the scenario itself is one
    assert not list(checkpoints.iterdir())


def test_runs_reach_the_disk_during_the_sweep_in_case_it_is_killed(checkpoints, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SAVE_EVERY_S", -1)
    on_disk = []

    def count_lines(done, total):
        (file,) = checkpoints.iterdir()
        on_disk.append(len(file.read_text().strip().splitlines()))

    cosim.sweep(site(), "python", progress=count_lines, **RUNS)
    assert on_disk == [1, 2, 3, 4, 5, 6, 7]  # The scenario itself is one.


def test_other_inputs_do_not_resume():
    interrupt(site())
    outcome = cosim.sweep(site(2.0), "python", **RUNS)
    assert outcome.runs["import_kwh"].tolist() == [1, 2, 2, 2, 2, 2]


def test_another_carrier_does_not_resume():
    def barn(carrier):
        farm = {"components.barn": load(1, bus="yard"), "buses": {"yard": carrier}}
        sun = {"type": "generator", "available_kw": 0, "bus": "yard"}
        return site().replace({**farm, "components.sun": sun})

    interrupt(barn("electricity"))
    outcome = cosim.sweep(barn("heat"), "python", **RUNS)
    assert outcome.runs["heat_unserved_kwh"].tolist() == [60] * 6


def test_another_function_under_the_same_name_does_not_resume():
    interrupt(site(), figures={"mine": lambda result: 1})
    outcome = cosim.sweep(site(), "python", figures={"mine": lambda result: 2}, **RUNS)
    assert outcome.runs["mine"].tolist() == [2] * 6


def test_another_version_starts_afresh_and_says_so(checkpoints, monkeypatch):
    interrupt(site())
    monkeypatch.setattr(checkpoint, "source_hash", lambda: "a later one")
    with pytest.warns(cosim.InputWarning, match="another version of cosim.*starting afresh"):
        outcome = cosim.sweep(site(), "python", **RUNS)
    assert outcome.summary["sweep"]["counts"]["resumed"] == 0
    assert not list(checkpoints.iterdir())


def test_a_save_that_fails_loses_no_run(checkpoints, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(cosim.InputError, match="cannot save"):
        cosim.sweep(site(), "python", **RUNS).save(tmp_path / "file")
    outcome = cosim.sweep(site(), "python", **RUNS)
    assert outcome.summary["sweep"]["counts"]["simulated"] == 0
    outcome.save(tmp_path / "out")
    assert not list(checkpoints.iterdir())


PACKAGE = """
import attrs, cosim

@attrs.frozen
class Lamp(cosim.Component):
    role = cosim.Role.LOAD

    def offer(self, state, tick):
        from .helper import POWER_KW
        return cosim.Offer(-POWER_KW, 0.0, -POWER_KW)
"""


def test_a_package_counts_by_its_helpers_and_what_they_import(tmp_path, monkeypatch):
    files = {
        "lamps/__init__.py": PACKAGE,
        "lamps/helper.py": "from lamp_physics import POWER_KW",
        "lamp_physics.py": "POWER_KW = 1.0",
        "unrelated.py": "",
    }

    def write(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
        os.utime(tmp_path / name, (1e9, 1e9))

    def inputs():
        return fingerprint.inputs_digest([plant], {})

    for name, text in files.items():
        write(name, text)
    monkeypatch.syspath_prepend(tmp_path)
    plant = scenario(1, lamp=__import__("lamps").Lamp(), grid=grid())
    before = inputs()
    for name, text in files.items():
        write(name, text + "\n# edited")
        assert (inputs() == before) == (name == "unrelated.py"), name
        write(name, text)
    # After an edit this process may still run the old code, so no other may take its rows.
    (tmp_path / "lamps/helper.py").touch()
    here = inputs()
    monkeypatch.setattr(fingerprint, "_THIS_PROCESS", "another")
    assert inputs() != here


def test_a_cache_that_cannot_be_written_only_warns(checkpoints):
    checkpoints.write_text("a file in the folder's place")
    with pytest.warns(cosim.InputWarning, match="cannot resume after an interruption"):
        assert len(cosim.sweep(site(), "python", **RUNS).runs) == 6
