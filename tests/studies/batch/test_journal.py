import pytest
from plants import grid, load, scenario

import cosim

RUNS = {"variables": {"grid.import_limit_kw": range(1, 7)}, "workers": 1}


@pytest.fixture(autouse=True)
def journals(tmp_path, monkeypatch):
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


def test_an_interrupted_sweep_resumes_even_from_a_line_cut_short(journals):
    interrupt(site())
    (journal,) = journals.iterdir()
    journal.write_text(journal.read_text()[:-20])
    outcome = cosim.sweep(site(), "python", **RUNS)
    assert outcome.runs["import_kwh"].tolist() == [1, 2, 3, 4, 4, 4]
    counts = outcome.summary["sweep"]["counts"]
    assert (counts["resumed"], counts["simulated"]) == (1 + 2, 4)  # the scenario itself is one
    assert not list(journals.iterdir())


def test_other_inputs_do_not_resume():
    interrupt(site())
    outcome = cosim.sweep(site(2.0), "python", **RUNS)
    assert outcome.runs["import_kwh"].tolist() == [1, 2, 2, 2, 2, 2]


def test_another_function_under_the_same_name_does_not_resume():
    interrupt(site(), figures={"mine": lambda result: 1})
    outcome = cosim.sweep(site(), "python", figures={"mine": lambda result: 2}, **RUNS)
    assert outcome.runs["mine"].tolist() == [2] * 6


def test_a_cache_that_cannot_be_written_only_warns(journals):
    journals.write_text("a file in the folder's place")
    with pytest.warns(cosim.InputWarning, match="an interruption loses the runs"):
        assert len(cosim.sweep(site(), "python", **RUNS).runs) == 6
