import math

import plants
import pytest

import cosim

RAMP = [[0, 0], [50, 50]]  # its power in kW is the speed in m/s
HEIGHTS = {"measured_height_m": 10, "hub_height_m": 100}


def power_kw(speeds, **keys):
    scenario = plants.scenario(len(speeds), wind={"type": "wind", "speed_m_s": speeds, **keys})
    return scenario.parts["wind"].model.available_kw.tolist()


@pytest.mark.parametrize(
    ("turbine", "at_7_5", "rated", "cut_out"),
    [
        ("G58-0.85", (242.7 + 368.8) / 2, 850, 21),
        ("G80-2.0", (457 + 690) / 2, 2000, 25),
        ("G87-2.0", (549.8 + 831.5) / 2, 2000, 25),
        ("G90-2.0", (594.9 + 900.8) / 2, 2000, 21),
    ],
)
def test_bundled_curves(turbine, at_7_5, rated, cut_out):
    speeds = [0, 2, 7.5, 17, cut_out, cut_out + 0.01]
    assert power_kw(speeds, turbine=turbine) == pytest.approx([0, 0, at_7_5, rated, rated, 0])


def test_an_own_curve_is_zero_outside_its_points():
    curve = [[3, 10], [5, 30]]
    with pytest.warns(cosim.InputWarning, match="power_curve: ends at 5 m/s.* 1 h of stronger"):
        assert power_kw([2.9, 3, 4, 5, 5.1], power_curve=curve, turbines=2) == [0, 20, 40, 60, 0]


@pytest.mark.parametrize(
    ("tail", "speed", "warns"),
    [
        ([], 8, True),
        ([[15, 100]], 16, True),
        ([[15, 100]], 14, False),
        ([[12.1, 0]], 16, False),
        ([[25, 100]], 26, False),
    ],
)
def test_a_curve_that_stops_before_any_cut_out_warns(tail, speed, warns, recwarn):
    power_kw([speed], power_curve=[[3, 0], [12, 100], *tail])
    assert any("taken as cut-out" in str(one.message) for one in recwarn) == warns


def test_a_loss_share_lowers_the_yield_and_not_the_cost():
    wind = {"type": "wind", "turbine": "G80-2.0", "turbines": 2, "rows": 2, "wake_loss": 0.1}
    wind |= {"speed_m_s": 10, "costs": {"capex_eur_per_kw": 1400}}
    gross, net = (
        cosim.run(plants.scenario(1, wind=wind | keys, grid=plants.grid()), "python").summary
        for keys in ({}, {"loss_share": 0.25})
    )
    figures = net["components"]["wind"]
    assert figures["available_kwh"] == pytest.approx(0.75 * (1296 + 978))
    assert figures["losses_kwh"] == pytest.approx(
        {"wakes": 1296 - 978, "other losses (loss_share)": 0.25 * (1296 + 978)}
    )
    assert (figures["size_kw"], figures["investments"][0]["capex_eur"]) == (4000, 5_600_000)
    assert any(note.startswith("wind: the yield is gross") for note in gross["notes"])
    assert not any("gross" in note for note in net["notes"])


def test_both_height_laws():
    assert power_kw([4], power_curve=RAMP, shear_exponent=0.5, **HEIGHTS) == pytest.approx(
        [160**0.5]
    )
    assert power_kw([4], power_curve=RAMP, roughness_m=0.1, **HEIGHTS) == pytest.approx([4 * 3 / 2])


def test_the_wake_slows_the_wind_and_not_the_power():
    park = {"turbine": "G80-2.0", "turbines": 6, "rows": 3, "wake_loss": 0.1}
    at_8_1 = 690 + 0.1 * (978 - 690)
    assert power_kw([10, 26], **park) == pytest.approx([2 * (1296 + 978 + at_8_1), 0])


def test_thin_air_lowers_power_but_neither_rated_power_nor_cut_out():
    air = {"air_temperature_c": 30, "hub_altitude_m": 1000}
    share = 288.15 / 303.15 * math.exp(-1000 / 8435)
    assert power_kw([10], power_curve=RAMP, **air) == pytest.approx([10 * share ** (1 / 3)])
    assert power_kw([25, 25.1], turbine="G80-2.0", **air) == [2000, 0]
    dense = {"air_temperature_c": -20, "hub_altitude_m": 0}
    assert power_kw([25], turbine="G80-2.0", **dense) == [2000]


def test_a_weibull_park_gives_47_percent_and_is_prepared_once():
    wind = {"type": "wind", "turbine": "G87-2.0", "turbines": 16, "rows": 2, "wake_loss": 0.1}
    wind |= {"weibull": {"scale_m_s": 7.69, "shape": 2.08, "seed": 5}, "roughness_m": 0.0024}
    scenario = plants.scenario(1, wind={**wind, **HEIGHTS, "costs": {"capex_eur_per_kw": 1673}})
    scenario = scenario.replace({"time.start": "2025-01-01", "time.end": "2026-01-01"})
    model = scenario.parts["wind"].model
    assert model.available_kw.mean() / 32_000 == pytest.approx(0.47, abs=0.01)
    assert model.investments({})[0].capex_eur == 32_000 * 1673
    assert "synthetic wind" in scenario.provenance.synthetic[0]
    half = scenario.replace({"wind.turbines": 8}).parts["wind"].model
    assert all(half.stages_kw[cause] is kw for cause, kw in model.stages_kw.items())
    assert half.available_kw == pytest.approx(model.available_kw / 2)


def test_a_wake_loss_in_one_row_is_noticed():
    with pytest.warns(cosim.InputWarning, match="wake_loss has no effect"):
        power_kw([5], turbine="G80-2.0", wake_loss=0.1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"power_curve": [[3, 0], [9, 5], [8, 9]]}, r"power_curve\[2\]: 8 m/s comes after 9"),
        ({"power_curve": [[3, 0]]}, "two points"),
        ({"power_curve": [[0, 3], [2000, 12]]}, "speed first"),
        ({"power_curve": None}, "give turbine or power_curve"),
        ({"turbine": "G80-2.0"}, "power_curve: cannot go with turbine"),
        ({"turbine": "G80", "power_curve": None}, r"turbine: .*G80-2\.0"),
        ({"speeds": [3, -1]}, "speed_m_s: the value at 2024-06-03 01:00.* at least 0"),
        ({"shear_exponent": 0.1, "roughness_m": 1, **HEIGHTS}, "roughness_m: cannot go with shear"),
        (HEIGHTS, "give shear_exponent or roughness_m"),
        ({"hub_height_m": 80}, "measured_height_m: missing"),
        ({"shear_exponent": 0.1}, "hub_height_m: missing"),
        ({**HEIGHTS, "measured_height_m": 2, "roughness_m": 2}, "below both heights"),
        ({"air_temperature_c": 20}, "hub_altitude_m: missing"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        power_kw(**{"speeds": [5], "power_curve": RAMP, **keys})


@pytest.mark.parametrize("name", ["WS10m", "wind_speed_10m (m/s)", "Viento a 10 metros"])
def test_a_column_that_names_its_height(tmp_path, name):
    (tmp_path / "wind.csv").write_text(f"time,{name}\n2024-06-03 00:00,5\n2024-06-03 01:00,5")

    def speed_m_s(**keys):
        wind = {"type": "wind", "speed_m_s": {"file": str(tmp_path / "wind.csv")}, **keys}
        return plants.scenario(2, wind={**wind, "power_curve": RAMP}).parts["wind"].model.hub_m_s[0]

    with pytest.raises(cosim.InputError, match="wind at 10 m; add measured_height_m = 10"):
        speed_m_s()
    with pytest.warns(cosim.InputWarning, match="at 10 m, but measured_height_m = 80"):
        assert speed_m_s(measured_height_m=80, hub_height_m=80) == 5
    assert speed_m_s(**HEIGHTS, shear_exponent=1) == pytest.approx(50)


def curve_file(tmp_path, text, **keys):
    (tmp_path / "curve.csv").write_text(text, encoding="utf-8")
    return {"file": str(tmp_path / "curve.csv"), **keys}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Wind Speed [m/s],Power [kW],Cp [-]\n3,0,0\n9,1200,0.4\n25,1200,0.1\n", {}),
        ("Potencia (MW);Viento (km/h)\n0,0;10,8\n1,2;32,4\n1,2;90,0\n", {}),
        ("wind_speed,value\n3,0\n9,1200000\n25,1200000\n", {"power": "value", "unit": "W"}),
        ("v (m/s),low (kW),high (kW)\n3,0,0\n9,900,1200\n25,900,1200\n", {"power": "high (kW)"}),
    ],
)
def test_a_power_curve_is_read_from_a_file_in_its_units(tmp_path, text, keys):
    curve = curve_file(tmp_path, text, **keys)
    assert power_kw([2, 6, 20, 26], power_curve=curve) == pytest.approx([0, 600, 1200, 0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("v (m/s),low (kW),high (kW)\n3,0,0\n25,9,12\n", r'power_curve.power to one of "low'),
        ("speed,power\n3,0\n25,2000000\n", 'add unit = "W"'),
        ("speed,power (kW)\n3,-5\n25,2000\n", "negative"),
        ("speed,power (kW)\n9,0\n3,2000\n", "3 m/s comes after 9"),
    ],
)
def test_a_doubtful_power_curve_file_is_an_error(tmp_path, text, message):
    with pytest.raises(cosim.InputError, match=f"wind.power_curve.*{message}"):
        power_kw([5], power_curve=curve_file(tmp_path, text))


def test_a_power_column_without_a_unit_is_warned_of(tmp_path):
    with pytest.warns(cosim.InputWarning, match="read as 2 kW"):
        power_kw([5], power_curve=curve_file(tmp_path, "speed,power\n3,0\n12,2\n25,2\n"))
