"""Seeded one-day plants that are often short of power."""

import datetime as dt

import numpy as np
from plants import START, generator, grid, load, market, outage, storage


def short_plant(seed, steps=24):
    """Components with cars, several storages, limits, outages and leaks; no minimum loads."""
    dice = np.random.default_rng(seed)

    def series(most):
        return (dice.uniform(0, most, steps) * (dice.random(steps) < dice.uniform(0.3, 1))).tolist()

    def sometimes(share, **keys):
        return keys if dice.random() < share else {}

    def outages():
        first = int(dice.integers(24))
        return sometimes(0.25, outages=[outage(first, first + int(dice.integers(1, 7)))])

    parts = {f"sun{n}": generator(series(20), **outages()) for n in range(dice.integers(3))}
    parts |= {f"load{n}": load(series(10), **outages()) for n in range(dice.integers(3))}
    for n in range(dice.integers(4)):
        parts[f"store{n}"] = storage(
            dice.uniform(1, 60),
            dice.uniform(1, 15),
            dice.choice([1.0, dice.uniform(0.6, 1)]),
            initial_soc=dice.uniform(0, 0.9),
            **sometimes(0.4, min_soc=dice.uniform(0, 0.4), max_soc=0.9),
            **sometimes(0.4, self_discharge_per_hour=10 ** dice.uniform(-4, -1)),
            **sometimes(0.3, grid_charging=False),
            **outages(),
        )
    if dice.random() < 0.2:
        machines = {"electrolyser_kw": 8, "fuel_cell_kw": 5, "tank_kg": 2, "initial_kg": 1}
        machines |= {"electrolyser_efficiency": 0.7, "fuel_cell_efficiency": 0.5}
        selling = sometimes(0.5, offtake_kg_h=series(0.1), price_eur_kg=dice.uniform(0, 9))
        parts["chain"] = {"type": "hydrogen", **machines, **selling}
    for n in range(dice.choice([0, 1, 1, 2])):
        minutes = sorted(dice.integers(0, 20 * 60, dice.integers(1, 6)).tolist())
        parts[f"cars{n}"] = {
            "type": "ev_station",
            "chargers": int(dice.integers(1, 4)),
            "arrivals": [START + dt.timedelta(minutes=m) for m in minutes],
            "charge_curve_kw": dice.uniform(2, 11, 2).tolist(),
            "curve_step_minutes": 60,
            "stay_minutes": int(dice.integers(120, 600)),
            "flexible": bool(dice.random() < 0.8),
            **sometimes(0.5, charger_kw=11),
            **outages(),
        }
    if dice.random() < 0.85 or not parts:
        limits = sometimes(0.8, import_limit_kw=dice.choice([0, 1, 1, 1]) * dice.uniform(0, 15))
        limits |= sometimes(0.2, import_limit_kw=series(20))
        limits |= sometimes(0.6, export_limit_kw=dice.choice([0, 1]) * dice.uniform(0, 15))
        parts["grid"] = grid(**limits, **outages())
        fees = sometimes(0.5, import_fee_eur_mwh=dice.uniform(1, 90))
        fees |= sometimes(0.3, export_fee_eur_mwh=dice.uniform(-80, 20))
        parts |= sometimes(0.9, market=market(dice.normal(60, 50, steps).tolist(), **fees))
    return parts


def unserved_kwh(result):
    return sum(part.get("unserved_kwh", 0.0) for part in result.summary["components"].values())
