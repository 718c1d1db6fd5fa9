import datetime as dt

import numpy as np
import pandas as pd
import plants
import pvlib
import pytest

import cosim
from cosim.components.pv import solar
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
    before_kw = available_kw(year)
    for name in ("sky_of", "on_plane_w_m2", "output_pu"):
        monkeypatch.delattr(solar, name)
    assert available_kw(year, peak_kw=3) == pytest.approx(3 * before_kw)
    assert "synthetic weather" in year.replace({"pv.peak_kw": 2}).provenance.synthetic[0]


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
        ({"weather": SITE, "tracker": {}, "azimuth_deg": 180}, "azimuth_deg: does not apply"),
        ({"weather": {"file": "none.csv"}, "tilt_deg": 30}, r"pv\.weather: .*none\.csv"),
        ({"irradiance_w_m2": 1, "temperature_coefficient_per_c": -0.34}, "at least -0.02"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        plant(plants.clock(2), **keys)
