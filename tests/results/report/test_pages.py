import base64
import json
import re
import subprocess
import sys
import zlib

import numpy as np
import plants

import cosim
from cosim.results.report import document
from cosim.results.report.run import page as run_page


def sections(page):
    return re.findall(r'<section id="([\w-]+)"', page)


def payload(page):
    return json.loads(re.search(r'id="data">(.*?)</script>', page)[1])


def unpacked(data, reference):
    planes = zlib.decompress(base64.b64decode(data["arrays"][reference["packed"]]))
    whole = np.frombuffer(planes, np.uint8).reshape(4, -1).T.copy().view("<f4").ravel()
    return whole.astype(float) * 10.0 ** reference["exponent"]


def test_only_what_applies_appears(small, project):
    ends = ["assumptions", "sources"]
    assert sections(run_page(small)) == ["answer", "dispatch", "flow", "duration", "cash", *ends]
    off_grid = plants.run(6, pv=plants.generator(5), site=plants.load(3))
    assert sections(run_page(off_grid)) == ["answer", "dispatch", "flow", *ends]
    assert sections(run_page(plants.run(1, pv=plants.generator(0)))) == ["answer", *ends]
    assert sections(run_page(plants.run(1, market=plants.market(5)))) == [
        "answer",
        "dispatch",
        *ends,
    ]
    week = cosim.run(project.replace({"time.end": "2024-06-10"}), "python")
    charts = ["dispatch", "heat-map", "monthly", "flow", "duration", "cash", "cash-flow", "income"]
    assert sections(run_page(week)) == ["answer", *charts, *ends]


def test_a_loaded_result_gives_the_same_page(small, tmp_path):
    small.save(tmp_path)
    assert run_page(cosim.load_result(tmp_path)) == (tmp_path / "report.html").read_text("utf-8")


def test_synthetic_data_and_warnings_come_before_the_charts(project):
    prices = {"synthetic": "prices", "seed": 1, "mean_eur_mwh": 60}
    page = run_page(cosim.run(project.replace({"market.day_ahead_eur_mwh": prices}), "python"))
    answer = page[: page.index('id="dispatch"')]
    assert "synthetic prices (seed 1" in answer
    assert "the seasons are missing" in answer
    assert "synthetic data</span></h2>" in page


def test_a_missing_figure_has_its_reason(project):
    result = cosim.run(project.replace({"pv.costs.capex_eur": 50_000}), "python")
    assert "it does not pay back within 5 years" in result._repr_html_()


def test_a_notebook_shows_the_answer_and_no_markup(project, markup):
    cell = cosim.run(project.replace({"name": markup}), "python")._repr_html_()
    assert "23.8\xa0k€" in cell
    assert "&lt;/script&gt;&lt;img" in cell
    assert not re.search("<(script|img|!--)", cell)


def test_over_budget_the_page_drops_late_steps_and_keeps_every_day(exporter, monkeypatch):
    result = exporter("2024-01-01", "2024-05-01", power=np.random.default_rng(0).random)
    assert "cut" not in payload(run_page(result))["charts"][0]
    monkeypatch.setattr(document, "BUDGET_BYTES", 12_000)
    data = payload(run_page(result))
    assert sum(map(len, data["arrays"])) <= 12_000
    steps, days = (unpacked(data, lv["traces"][0]["y"]) for lv in data["charts"][0]["levels"])
    assert "2024-01-01" < data["charts"][0]["cut"] < "2024-05-01"
    np.testing.assert_allclose(steps, result.column("pv.power_kw")[: len(steps)], atol=1e-6)
    assert len(days) == 121 + 1


def test_a_state_that_is_not_finite_leaves_a_gap(heater):
    result = plants.run(3, pv=plants.generator(5), tank=heater)
    result.timeseries["tank.water_temperature_c"] = [np.inf, 24, np.nan]
    data = payload(run_page(result))
    drawn = unpacked(data, data["charts"][-1]["levels"][0]["traces"][0]["y"])
    np.testing.assert_allclose(drawn, [np.nan, np.nan, 24, np.nan])


def test_a_result_alone_imports_no_report():
    code = "import sys, cosim.results.result; print([m for m in sys.modules if '.report' in m])"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"
