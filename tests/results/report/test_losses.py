import attrs
import plants
import pytest

import cosim


@attrs.frozen(kw_only=True)
class Mill(cosim.Component):
    """Gives 10 kW, and whatever figures it is told to."""

    role = cosim.Role.GENERATOR
    stated: str = cosim.key("which figures")

    def offer(self, state, tick):
        return cosim.Offer(0.0, 10.0, 10.0)

    def summary(self, record):
        return {
            "causes": {"resource": "<b>river</b>", "losses_kwh": {"pipe": 5, "spring": -1}},
            "number": {"losses_kwh": 5.0, "notes": "no list"},
        }[self.stated]


def run(**components):
    return cosim.run(plants.scenario(2, **components), "python")


def test_the_diagram_runs_from_the_resource_to_the_meter():
    outage = {"start": "2024-06-03T02:00", "end": "2024-06-03T03:00"}
    pv = {"type": "pv", "peak_kw": 100, "irradiance_w_m2": 1000, "air_temperature_c": 18.75}
    pv |= {"derate": 0.8, "inverter_kw": 70, "outages": [outage]}
    grid = {"type": "grid", "export_limit_kw": 60}
    result = cosim.run(plants.scenario(3, pv=pv, grid=grid), "python")
    # Cells at 50 °C lose a tenth.
    figure = result.plot.losses()
    bars = figure.data[0]  # A total ends at its value, and a loss begins at what is left after it.
    left_kwh = [base or length for base, length in zip(bars.base, bars.x, strict=True)]
    labels, energies = zip(*(text.split(": ") for text in bars.hovertext), strict=True)
    assert energies[1] == "30\N{NO-BREAK SPACE}kWh" and bars.hoverinfo == "text"
    assert [(label, round(kwh, 9)) for label, kwh in zip(labels, left_kwh, strict=True)] == [
        ("sun on the array", 300),
        ("heat", 270),
        ("other losses (derate)", 216),
        ("clipping", 210),
        ("outages", 140),
        ("available", 140),
        ("curtailed", 120),
        ("at its meter", 120),
    ]
    assert bars.text[1] == "−10.0\N{NO-BREAK SPACE}%"


def test_a_plugin_gives_its_own_causes(tmp_path):
    run(mill=Mill(stated="causes"), grid=plants.grid()).save(tmp_path)
    assert "Losses of mill" in (tmp_path / "report.html").read_text(encoding="utf-8")
    figure = cosim.load_result(tmp_path).plot.losses("mill")
    assert list(figure.data[0].x) == [24, 5, 1, 20]
    assert "<b>" not in "".join([*figure.layout.yaxis.ticktext, *figure.data[0].hovertext])


def test_a_figure_of_the_same_name_is_left_alone():
    result = run(mill=Mill(stated="number"), grid=plants.grid())
    assert result.summary["components"]["mill"]["notes"] == "no list"
    with pytest.raises(cosim.InputError, match="no generator states its losses"):
        result.plot.losses()
