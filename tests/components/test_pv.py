import datetime as dt
import types

import numpy as np
import pandas as pd
import plants
import pvlib
import pytest

import cosim
from cosim.components.pv import plane_of_array, solar
from cosim.data.synthetic import SyntheticWeather

SITE = {"synthetic": "weather", "seed": 1, "latitude_deg": 39.5, "longitude_deg": -0.4}
LOSSLESS = {"derate": 1, "temperature_coefficient_per_c": 0}
YEAR = cosim.Clock("2025-01-01", "2026-01-01", "1h", "Europe/Madrid")


def plant(clock, folder=".", **keys):
    components = {"pv": {"type": "pv", "peak_kw": 1, **keys}, "grid": plants.grid()}
    controller = {"type": "export_first"}
    return cosim.Scenario(time=clock, components=components, controller=controller, folder=folder)


def available_kw(scenario, **changes):
    return (
        scenario.replace({f"pv.{k}": v for k, v in changes.items()}).parts["pv"].model.available_kw
    )


@pytest.fixture(scope="module")
def year():
    return plant(YEAR, weather=SITE, tilt_deg=35, **LOSSLESS)


def test_heat_losses_and_clipping_by_hand():
    # Cells at 20 + 25 = 45 °C, then at 0 + 31.25 °C.
    keys = {"derate": 0.85, "temperature_coefficient_per_c": -0.004, "noct_c": 45}
    sun = {"irradiance_w_m2": [0, 800, 1000], "air_temperature_c": [5, 20, 0]}
    result = cosim.run(plant(plants.clock(3), peak_kw=100, inverter_kw=70, **sun, **keys), "python")
    assert result.column("pv.power_kw") == pytest.approx([0, 80 * 0.85 * 0.92, 70])
    assert result.summary["components"]["pv"]["clipped_kwh"] == pytest.approx(85 * 0.975 - 70)


def test_keys_left_out_do_not_mean_no_losses():
    scenario = plant(plants.clock(1), irradiance_w_m2=800, air_temperature_c=20)
    assert available_kw(scenario) == pytest.approx([0.8 * 0.83 * 0.92])


def test_output_falls_on_each_anniversary():
    clock = cosim.Clock("2023-07-01", "2025-07-02", "1h", "UTC")
    power_kw = available_kw(plant(clock, profile_pu=1, degradation_per_year=0.1))
    assert power_kw == pytest.approx(np.repeat([1, 0.9, 0.81], [8784, 8760, 24]))


def test_a_flat_array_sees_the_horizontal_irradiance(year):
    ghi_w_m2 = SyntheticWeather(**SITE).weather(YEAR).ghi_w_m2
    assert available_kw(year, tilt_deg=0).sum() == pytest.approx(ghi_w_m2.sum() / 1000, rel=2e-3)


def test_the_best_tilt_is_a_little_below_the_latitude(year):
    yields = {tilt: available_kw(year, tilt_deg=tilt).sum() for tilt in range(0, 91, 5)}
    assert 30 <= max(yields, key=yields.get) <= 40
    assert 1.12 < yields[35] / yields[0] < 1.22


def test_east_peaks_before_west(year):
    east, west = (available_kw(year, azimuth_deg=a).reshape(-1, 24).sum(0) for a in (90, 270))
    assert east.argmax() + 2 <= west.argmax()
    assert east.sum() == pytest.approx(west.sum(), rel=0.03)


def test_a_tracker_gains_and_gains_less_in_close_rows(year):
    wide, close = (
        available_kw(year, tilt_deg=None, tracker={"ground_cover": cover}).sum()
        for cover in (0.3, 0.7)
    )
    assert 1.05 < wide / available_kw(year).sum() < 1.25
    assert available_kw(year, tilt_deg=0).sum() < close < wide


def test_quarter_hours_keep_the_hours_energy():
    hours, quarters = (
        available_kw(plant(plants.clock(steps, step), weather=SITE, tilt_deg=30, **LOSSLESS))
        for steps, step in ((24, "1h"), (96, "15min"))
    )
    assert quarters.reshape(24, 4).mean(axis=1) == pytest.approx(hours)


@pytest.mark.parametrize("columns", [["dni", "dhi"], ["dni"], ["dhi"]])
def test_a_weather_file_agrees_with_pvlibs_own_chain(tmp_path, columns):
    starts = pd.date_range("2024-06-03 07:00", periods=10, freq="h", tz="UTC")
    middles, site = starts + pd.Timedelta(minutes=30), pvlib.location.Location(37.2, -3.6)
    sun = site.get_solarposition(middles)
    extra = pvlib.irradiance.get_extra_radiation(155)
    sky = site.get_clearsky(middles, dni_extra=extra, linke_turbidity=3)
    table = sky[["ghi", *columns]].set_axis(starts).to_csv(index_label="time", float_format="%.2f")
    (tmp_path / "sun.csv").write_text(f"Latitude: 37.2\nLongitude: -3.6\n{table}")
    clock = cosim.Clock(dt.datetime(2024, 6, 3, 7), dt.datetime(2024, 6, 3, 17), "1h", "UTC")
    keys = {"weather": {"file": "sun.csv"}, "tilt_deg": 40, "azimuth_deg": 150}
    expected = pvlib.irradiance.get_total_irradiance(
        40, 150, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi, extra,
        albedo=0.2, model="perez",
    )  # fmt: skip
    power_kw = available_kw(plant(clock, tmp_path, **keys, **LOSSLESS))
    assert power_kw == pytest.approx(expected.poa_global.to_numpy() / 1000, rel=1e-3)
    with pytest.raises(cosim.InputError, match="air_temperature_c: missing.*weather that has none"):
        plant(clock, tmp_path, **keys)


def test_a_change_of_size_repeats_no_physics_and_stays_marked_synthetic(year, monkeypatch):
    year = year.replace({"pv.ground_cover": 0.4, "pv.bifaciality": 0.7, "pv.dc_ac_ratio": 1.3})
    before_kw = available_kw(year)
    for module, name in ((solar, "sky_of"), (plane_of_array, "light_w_m2")):
        monkeypatch.delattr(module, name)
    small, large = (year.replace({"pv.peak_kw": kw}).parts["pv"].model for kw in (2, 3))
    assert small.stages_pu["heat"] is large.stages_pu["heat"]
    assert available_kw(year, peak_kw=3) == pytest.approx(3 * before_kw)
    assert "synthetic weather" in year.replace({"pv.peak_kw": 2}).provenance.synthetic[0]


def test_rows_far_apart_or_flat_yield_what_a_free_one_does(year):
    free_kwh = available_kw(year).sum()
    assert available_kw(year, ground_cover=0.01).sum() == pytest.approx(free_kwh, rel=3e-3)
    flat_kw = available_kw(year, tilt_deg=0)
    assert available_kw(year, tilt_deg=0, ground_cover=1) == pytest.approx(flat_kw, abs=1e-6)


def test_closer_rows_yield_less_and_want_less_tilt(year):
    sums = [available_kw(year, ground_cover=cover).sum() for cover in (None, 0.3, 0.5, 0.7, 1)]
    assert sums == sorted(sums, reverse=True)
    close = {t: available_kw(year, tilt_deg=t, ground_cover=0.7).sum() for t in range(10, 41, 5)}
    assert 15 <= max(close, key=close.get) <= 25  # PVWatts finds 20 in Granada


def sky_at(zenith_deg, dni_w_m2, dhi_w_m2):
    """One moment, with the sun due south."""
    ghi_w_m2 = dni_w_m2 * np.cos(np.radians(zenith_deg)) + dhi_w_m2
    values = np.array([[zenith_deg], [180], [dni_w_m2], [dhi_w_m2], [1361]], float)
    return solar.Sky(types.SimpleNamespace(ghi_w_m2=np.array([ghi_w_m2])), *values)


def test_rows_that_shade_each_other_share_the_beam_on_their_ground():
    """No beam reaches the ground, so a row of width 1 gets that of its pitch, 1 / 0.8."""
    light = plane_of_array.light_w_m2(
        sky_at(70, 800, 0), plane_of_array.Mounting(40, 180, None, 0.8, 0, None, False)
    )
    assert light["tilt"] == pytest.approx(800 * np.cos(np.radians(30)))
    assert light["shade of the rows"] == pytest.approx(800 * np.cos(np.radians(70)) / 0.8)


def test_the_rear_of_an_upright_row_takes_the_sun_that_is_behind_it():
    light = plane_of_array.light_w_m2(
        sky_at(60, 800, 0), plane_of_array.Mounting(90, 0, None, 0.1, 0, 0.7, False)
    )
    assert light["rear face"] == pytest.approx(0.7 * 0.98 * 800 * np.sin(np.radians(60)))


def test_the_rear_gains_with_bright_ground_and_on_trackers(year):
    for rows in ({"ground_cover": 0.35}, {"tilt_deg": None, "tracker": {}}):
        gains = [
            available_kw(year, **rows, albedo=albedo, bifaciality=0.7).sum()
            / available_kw(year, **rows, albedo=albedo).sum()
            for albedo in (0.2, 0.5)
        ]
        assert 1.03 < gains[0] < 1.10 < gains[1] < 1.25


def test_glass_reflects_slanting_light():
    """Martin and Ruiz: (1 - exp(-cos 60 / 0.16)) / (1 - exp(-1 / 0.16))"""
    light = plane_of_array.light_w_m2(
        sky_at(60, 800, 0), plane_of_array.Mounting(0, 180, None, None, 0, None, True)
    )
    assert light["reflection"] == pytest.approx(400 * (1 - np.exp(-3.125)) / (1 - np.exp(-6.25)))


def test_a_modelled_loss_leaves_the_default_derate(year):
    default = year.replace({"pv.derate": None})
    options = {"reflection_by_angle": True, "inverter_efficiency": 0.96, "dc_ac_ratio": 1}
    usual_kwh = available_kw(default).sum()
    assert available_kw(default, **options).sum() == pytest.approx(usual_kwh, rel=0.015)
    assert available_kw(default, **options, derate=0.83).sum() < 0.95 * usual_kwh


def test_wind_cools_the_cells():
    keys = {"irradiance_w_m2": 800, "air_temperature_c": 25, "derate": 1, "wind_cooling": True}
    power_kw = available_kw(plant(plants.clock(3), **keys, wind_m_s=[0, 1 / 0.51, 10]))
    rise_c = 25 * 9.5 / np.array([5.7, 9.5, 5.7 + 3.8 * 5.1])
    assert power_kw == pytest.approx(0.8 * (1 - 0.004 * rise_c))


def test_an_inverters_curve_and_every_loss_by_hand():
    keys = {"irradiance_w_m2": [0, 100, 1000], "temperature_coefficient_per_c": 0, "derate": 0.8}
    inverter = {"dc_ac_ratio": 100 / 48, "inverter_efficiency": 0.96}  # 48 kW from 50
    scenario = plant(plants.clock(3), peak_kw=100, **keys, **inverter)
    weak_kw = 8 * 0.96 / 0.9637 * (0.9858 - 0.0162 * 0.16 - 0.0059 / 0.16)
    assert available_kw(scenario) == pytest.approx([0, weak_kw, 48])
    assert available_kw(scenario, peak_kw=200) == pytest.approx([0, 2 * weak_kw, 96])
    assert not available_kw(scenario, peak_kw=0).any()
    figures = cosim.run(scenario, "python").summary["components"]["pv"]
    losses_kwh = {"heat": 0, "other losses (derate)": 22, "clipping": 30, "inverter": 10 - weak_kw}
    assert figures["losses_kwh"] == pytest.approx(losses_kwh)
    assert (figures["clipped_kwh"], figures["inverter_kw"]) == pytest.approx((30, 48))


def test_pvgis_south_is_noticed(year):
    with pytest.warns(cosim.InputWarning, match="0 is north"):
        available_kw(year, azimuth_deg=0)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "give profile_pu, irradiance_w_m2 or weather"),
        ({"profile_pu": 1, "weather": SITE}, "weather: cannot go with profile_pu"),
        ({"profile_pu": 1, "derate": 0.9}, "derate: does not apply with profile_pu"),
        ({"irradiance_w_m2": 1}, "air_temperature_c: missing"),
        ({"irradiance_w_m2": 1, "tilt_deg": 30, **LOSSLESS}, "tilt_deg: does not apply"),
        ({"weather": SITE}, "give tilt_deg or tracker"),
        ({"weather": SITE, "tilt_deg": 30, "bifaciality": 0.7}, "ground_cover: missing"),
        ({"weather": SITE, "tracker": {}, "ground_cover": 0.4}, r"its own tracker\.ground_cover"),
        ({"weather": SITE, "tilt_deg": 30, "wind_cooling": True}, "wind_m_s: missing"),
        ({"weather": SITE, "tilt_deg": 30, "wind_m_s": 3}, "wind_m_s: does not apply"),
        ({"weather": SITE, "tilt_deg": 30, "inverter_efficiency": 0.9}, "inverter_kw: missing"),
        ({"profile_pu": 1, "inverter_kw": 1, "dc_ac_ratio": 1.2}, "dc_ac_ratio: cannot go with"),
        ({"irradiance_w_m2": 1, "ground_cover": 0.4}, "ground_cover: does not apply"),
        ({"weather": SITE, "tracker": {}, "azimuth_deg": 180}, "azimuth_deg: does not apply"),
        ({"weather": {"file": "none.csv"}, "tilt_deg": 30}, r"pv\.weather: .*none\.csv"),
        ({"irradiance_w_m2": 1, "temperature_coefficient_per_c": -0.34}, "at least -0.02"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        plant(plants.clock(2), **keys)
