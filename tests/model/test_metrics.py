"""The table of metrics, and what a plug-in adds to it."""

import openpyxl
import pytest

import cosim
from cosim.cli.tables import show_run
from cosim.model.metrics import MetricTable

PLUG_IN = """
import attrs, cosim

@attrs.frozen(kw_only=True)
class Turbine(cosim.Component):
    role = cosim.Role.GENERATOR
    appearance = cosim.Appearance(colour="#123456", injecting="water", sizes={"flow_kw": "flow"})
    flow_kw: float = cosim.key("Output, in kW.")

    def offer(self, state, tick):
        return cosim.Offer(0.0, self.flow_kw, self.flow_kw)

    def summary(self, record):
        return {"released": 3 * record.energy_kwh(record.power_kw)}

@cosim.hookimpl
def cosim_components():
    return {"turbine": Turbine}

@cosim.hookimpl
def cosim_metrics():
    return {"released": DEFINITION}
"""
DEFINITION = 'cosim.Metric("Water released", "m3", decimals=1, better="lower", headline=True)'


def river(folder, definition=DEFINITION):
    """A turbine of 5 kW runs for 2 hours and releases 3 m3 for each kWh, which is 30 m3."""
    (folder / "turbine.py").write_text(PLUG_IN.replace("DEFINITION", definition))
    return cosim.Scenario(
        time=cosim.Clock("2024-06-03T00:00", "2024-06-03T02:00", "1h", "UTC"),
        components={"dam": {"type": "turbine", "flow_kw": 5}, "grid": {"type": "grid"}},
        controller={"type": "export_first"},
        plugins=["turbine.py"],
        folder=folder,
    )


@pytest.mark.parametrize(
    ("name", "label", "unit", "better"),
    [
        ("npv_eur", "Net present value (NPV)", "EUR", "higher"),
        ("capacity_factor", "Utilisation of the grid connection", "%", "higher"),
        ("pv.capacity_factor", "pv: capacity factor", "", None),
        ("cash_eur.total", "Net cash", "EUR", "higher"),
        ("PV.1.curtailed_kwh", "PV.1: curtailed", "kWh", "lower"),
        ("survival_0.5h", "Survival of 0.5-hour outages", "%", "higher"),
        ("heat_eur_mwh", "Levelised cost of heat", "EUR/MWh", "lower"),
        ("heat_unserved_kwh", "Unserved heat", "kWh", "lower"),
        ("saving_eur_mwh", "Saving", "EUR/MWh", None),
        ("heat_rate", "Heat rate", "", None),
        ("fill_pct", "Fill", "per cent", None),
        ("own_share", "Own share", "%", None),
        ("own_share_kwh", "Own share", "kWh", None),
    ],
)
def test_a_metric_comes_from_the_table_or_else_from_its_name(name, label, unit, better):
    metric = MetricTable(carriers=["electricity", "heat"])[name]
    assert (metric.label, metric.unit, metric.better) == (label, unit, better)


def test_one_definition_reaches_the_terminal_the_report_and_the_workbook(tmp_path, capsys):
    cosim.run(river(tmp_path), "python").save(tmp_path / "out")
    result = cosim.load_result(tmp_path / "out")  # It has no registry, and so no plug-in.
    show_run(result)
    assert "dam: water released 30.0 m3" in " ".join(capsys.readouterr().out.split())
    assert "30.0\xa0m3" in result._repr_html_() and "turbine, flow 5\xa0kW" in result._repr_html_()
    rows = openpyxl.load_workbook(tmp_path / "out" / "report.xlsx")["Summary"].values
    assert ("components.dam.released", 30, "m3") in [row[:3] for row in rows]
    turbine = result.plot.dispatch().data[0]
    assert (turbine.name, turbine.fillcolor) == ("dam water", "#123456")


def test_sizing_takes_its_direction_from_a_plug_ins_metric(tmp_path):
    keys = {"method": "grid", "objective": "dam.released", "variables": {"dam.flow_kw": [4, 2, 6]}}
    found = cosim.size(river(tmp_path), "python", workers=1, **keys)
    assert (found.summary["best"], found.summary["objective"]) == ({"dam.flow_kw": 2}, 12)


@pytest.mark.parametrize(
    ("definition", "message"),
    [('"Water"', "must be a cosim.Metric"), ('cosim.Metric("Water", better="min")', "'better'")],
)
def test_a_wrong_definition_is_named(tmp_path, definition, message):
    with pytest.raises(cosim.InputError, match=message):
        cosim.run(river(tmp_path, definition), "python")
