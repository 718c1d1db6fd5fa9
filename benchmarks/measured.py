"""cosim against three measured plants, as the table in docs/validation.md. Nothing is fitted.

python benchmarks/measured.py FOLDER

That page names the files that the folder must hold, and where they come from.
"""

import argparse
import datetime as dt
from pathlib import Path

import numpy as np
import pandas as pd

import cosim

PVOD_PEAK_KW = 20_681
PCWG_RATED_KW = 2000
KELMARSH_TURBINES, KELMARSH_RATED_KW = 6, 6 * 2050
FILES = (
    "pvod_station08.csv",
    "pcwg_dataset1.csv",
    "pcwg_power_curve.csv",
    "kelmarsh_2018.csv",
    "mm92_power_curve.csv",
)


def modelled_kw(records, **keys):
    """A generator's power for each record. It has no state, so their spacing does not matter."""
    start = dt.datetime(2020, 1, 1)
    given = {k: v.to_numpy() if isinstance(v, pd.Series) else v for k, v in keys.items()}
    scenario = cosim.Scenario(
        time=cosim.Clock(start, start + dt.timedelta(hours=len(records)), "1h", "UTC"),
        components={"plant": given, "grid": {"type": "grid"}},
        controller={"type": "export_first"},
    )
    return pd.Series(cosim.run(scenario, "python").column("plant.power_kw"), records.index)


def row(case, model_kw, meter_kw, rated_kw):
    """Bias is of the metered energy, and RMSE of the rated power."""
    months = pd.DataFrame({"model": model_kw, "meter": meter_kw}).resample("MS")
    full = months.size() >= months.size().median() / 4
    by_month = (months.sum()["model"] / months.sum()["meter"] - 1)[full]
    bias = model_kw.sum() / meter_kw.sum() - 1
    rmse = np.sqrt(((model_kw - meter_kw) ** 2).mean()) / rated_kw
    figures = f"{100 * bias:+.1f} | {100 * rmse:.1f}"
    spread = f"{100 * by_month.min():+.0f} to {100 * by_month.max():+.0f}"
    print(f"| {case} | {len(meter_kw):,} | {figures} | {spread} |".replace(" -", " −"))


def read(path):
    return pd.read_csv(path, index_col=0, parse_dates=True)


def curve(path):
    return pd.read_csv(path).to_numpy().tolist()


def pvod(folder):
    records = read(folder / "pvod_station08.csv").dropna()
    pv = {"type": "pv", "peak_kw": PVOD_PEAK_KW, "irradiance_w_m2": records["irradiance_w_m2"]}
    pv["air_temperature_c"] = records["air_c"]
    cooled = {"wind_cooling": True, "wind_m_s": records["wind_m_s"]}
    for case, keys in {"defaults": {}, "`wind_cooling`": cooled}.items():
        model_kw, meter_kw = modelled_kw(records, **pv, **keys), records["ac_kw"]
        hours = [kw.resample("h").mean().dropna() for kw in (model_kw, meter_kw)]
        row(f"PV plant, {case}", *hours, PVOD_PEAK_KW)


def pcwg(folder):
    records = read(folder / "pcwg_dataset1.csv").dropna(subset=["hub_m_s", "power_kw"])
    wind = {"type": "wind", "power_curve": curve(folder / "pcwg_power_curve.csv")}
    wind["speed_m_s"] = records["hub_m_s"]
    # The temperature at which air at sea level has the measured density.
    air = {"air_temperature_c": 1.225 * 288.15 / records["density_kg_m3"] - 273.15}
    for case, keys in {
        "standard air": {},
        "measured density": {**air, "hub_altitude_m": 0},
    }.items():
        model_kw = modelled_kw(records, **wind, **keys)
        row(f"One turbine, {case}", model_kw, records["power_kw"], PCWG_RATED_KW)


def kelmarsh(folder):
    meters = [f"t{number}_kw" for number in range(1, KELMARSH_TURBINES + 1)]
    records = read(folder / "kelmarsh_2018.csv").dropna(subset=[*meters, "cerra75_m_s"])
    wind = {"type": "wind", "power_curve": curve(folder / "mm92_power_curve.csv")}
    wind |= {"turbines": KELMARSH_TURBINES, "speed_m_s": records["cerra75_m_s"]}
    wind |= {"measured_height_m": 75, "hub_height_m": 78, "shear_exponent": 0.14}
    for case, keys in {"gross": {}, "`loss_share = 0.1`": {"loss_share": 0.1}}.items():
        model_kw = modelled_kw(records, **wind, **keys)
        row(f"Wind farm, {case}", model_kw, records[meters].sum(axis=1), KELMARSH_RATED_KW)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="holds the measured data")
    folder = parser.parse_args().folder
    if missing := [name for name in FILES if not (folder / name).is_file()]:
        parser.error(f"{folder} lacks {', '.join(missing)}")
    print("| Case | Records | Bias, % | RMSE, % | Bias by month, % |\n|---|---|---|---|---|")
    for compare in (pvod, pcwg, kelmarsh):
        compare(folder)


if __name__ == "__main__":
    main()
