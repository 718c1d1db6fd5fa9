"""How long components take to prepare, and that a change of size does not repeat it."""

from common import best_s, report

import cosim

SITE = {"synthetic": "weather", "seed": 1, "latitude_deg": 39.5, "longitude_deg": -0.4}
CARS = {"type": "ev_station", "chargers": 10, "arrivals_per_hour": 20_000 / 8760, "seed": 1}
PV = {"type": "pv", "peak_kw": 400, "weather": SITE, "tilt_deg": 30}
WIND = {"type": "wind", "turbine": "G87-2.0", "weibull": {"scale_m_s": 8, "shape": 2, "seed": 1}}
BATTERY = {"type": "storage", "technology": "lithium_ion", "capacity_kwh": 500, "c_rate": 0.5}
HYDROGEN = {
    "type": "hydrogen",
    "electrolyser_kw": 60,
    "electrolyser_efficiency": 0.7,
    "tank_kg": 15,
}


def year(step="1h", **components):
    return cosim.Scenario(
        time=cosim.Clock("2025-01-01", "2026-01-01", step, "Europe/Madrid"),
        components=components,
        controller={"type": "self_consumption"},
    )


def change_ms(plant, path, values):
    """Each value is new, so only work that does not depend on it can be reused."""
    unused = iter(values)
    return best_s(lambda: plant.replace({path: next(unused)}), len(values)) * 1000


def main():
    plant = year(cars=CARS, pv=PV, wind=WIND, battery=BATTERY, h2=HYDROGEN)  # imports pvlib
    tracked = {**PV, "tilt_deg": None, "tracker": {}}
    rows = {**PV, "ground_cover": 0.4, "bifaciality": 0.7, "reflection_by_angle": True}
    kinds = {"20,000 cars": CARS, "tilted PV": PV, "tracking PV": tracked, "bifacial rows": rows}
    for what, component in kinds.items():
        for step in ("1h", "15min"):
            took_s = best_s(lambda c=component, s=step: year(s, only=c), 3)
            report(f"Prepare a year of {what}, {step} steps", took_s, "s", at_most=1)
    for path in ("pv.peak_kw", "wind.turbines", "battery.capacity_kwh", "h2.electrolyser_kw"):
        report(f"Change {path}", change_ms(plant, path, range(1, 1000)), "ms", at_most=0.3)
    took_ms = change_ms(year(pv={**rows, "dc_ac_ratio": 1.3}), "pv.peak_kw", range(1, 1000))
    report("Change pv.peak_kw, of bifacial rows with a DC/AC ratio", took_ms, "ms", at_most=0.3)
    report("Change pv.tilt_deg", change_ms(plant, "pv.tilt_deg", range(31, 60)), "ms")


if __name__ == "__main__":
    main()
