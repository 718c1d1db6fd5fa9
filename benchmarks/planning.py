"""Daily windows against one reused bare LP, and a year of bidding."""

import time

import highspy
import inputs
import numpy as np
from common import best_s, peak_mb, report

import cosim
from cosim.planning import solve

SIZES = (inputs.LARGE["capacity_kwh"], inputs.LARGE["power_kw"])


def bare_days(prices):
    """One 24-hour LP whose costs change from day to day."""
    highs = highspy.Highs()
    highs.silent()
    charge, discharge = (highs.addVariables(24, lb=0, ub=SIZES[1] / 1e3) for _ in range(2))
    level = highs.addVariables(25, lb=0, ub=[0, *[SIZES[0] / 1e3] * 23, 0])
    gain = charge * inputs.CHARGE_EFFICIENCY - discharge * (1 / inputs.DISCHARGE_EFFICIENCY)
    highs.addConstrs(level[1:] == level[:-1] + gain)
    for day in prices.reshape(-1, 24):
        highs.changeColsCost(48, np.arange(48, dtype=np.int32), np.r_[day, -day])
        highs.run()
        highs.getSolution()


def daily_windows():
    prices = np.resize(inputs.year()[2], 8784)
    parts = {"battery": inputs.storage(*SIZES), "grid": {"type": "grid"}}
    parts["market"] = {"type": "market", "day_ahead_eur_mwh": prices}
    time_ = cosim.Clock("2024-01-01", "2025-01-01", "1h", "Europe/Madrid")
    daily = {"type": "optimal", "horizon": "1d", "end_soc": "initial"}
    plant = cosim.Scenario(time=time_, components=parts, controller=daily)
    bare_s = best_s(lambda: bare_days(prices))
    report("366 daily windows: one reused bare LP", bare_s * 1e3, "ms")
    exactly = solve.solve_exactly
    for name, solver in (("exact solver", exactly), ("HiGHS alone", lambda task: None)):
        solve.solve_exactly = solver
        ours_s = best_s(lambda: cosim.run(plant, "compiled"), 3)
        report(f"366 daily windows: cosim.run, {name}", ours_s * 1e3, "ms")
        report(
            "  over the bare LP", ours_s / bare_s, "x", at_most=25 if solver is exactly else None
        )
    solve.solve_exactly = exactly


def ranking():
    daily = inputs.large({"type": "optimal", "horizon": "1d", "end_soc": "initial"})
    ranked = inputs.large({"type": "price_ranked"})
    daily_s, ranked_s = (best_s(lambda p=p: cosim.run(p, "compiled"), 8) for p in (daily, ranked))
    report("A year of price_ranked", ranked_s * 1e3, "ms")
    report("  over 365 optimal days", ranked_s / daily_s, "x")


def quarter_hourly_directions():
    sun_pu, _, price = (values.repeat(4) for values in inputs.year())
    reserve = {"up_eur_mw_h": 12, "down_eur_mw_h": 11, "duration_h": 0.25, "min_bid_kw": 1000}
    parts = {
        "pv": {"type": "pv", "peak_kw": inputs.LARGE["peak_kw"], "profile_pu": sun_pu},
        "battery": inputs.storage(*SIZES),
        "grid": {"type": "grid", "export_limit_kw": inputs.LARGE["limit_kw"]},
        "market": {
            "type": "market",
            "day_ahead_eur_mwh": price + np.random.default_rng(2).normal(0, 4, len(price)),
            "reserve": reserve | {"one_direction": True},
        },
    }
    plant = inputs.scenario(parts, {"type": "reserve_bidding"}, step="15min")
    start_s = time.perf_counter()
    cosim.run(plant)
    report("A quarter-hourly year of reserve, one_direction", time.perf_counter() - start_s, "s")


def night_tariff():
    plant = inputs.night_tariff({"type": "optimal"})
    year_s = best_s(lambda: cosim.run(plant, "compiled"), 3)
    report("A year in which exports pay more than night imports", year_s, "s")


def bidding(one_direction):
    price, dice = inputs.year()[2], np.random.default_rng(2)
    hours = np.arange(24)
    wishes = {"hotel": (60e3 * (abs(hours - 13) < 3), 10), "trader": (np.full(24, 100e3), 4)}
    wishes["retailer"] = (120e3 * ((abs(hours - 8) < 2) | (abs(hours - 20) < 2)), 8)
    plant = inputs.large(
        {"type": "multi_market"},
        intraday=[
            {"name": name, "price_eur_mwh": price + dice.normal(0, 6, len(price))}
            for name in ("IDA1", "IDA2", "IDA3")
        ],
        continuous={
            "price_eur_mwh": price,
            "min_eur_mwh": price - 15,
            "max_eur_mwh": price + 15,
            "seed": 1,
        },
        reserve={
            "up_eur_mw_h": 12,
            "down_eur_mw_h": 11,
            "duration_h": 0.25,
            "min_bid_kw": 1000,
            "one_direction": one_direction,
        },
        rentals=[
            {"name": name, "capacity_kwh": {"daily": kwh.tolist()}, "price_eur_mwh_h": eur}
            for name, (kwh, eur) in wishes.items()
        ],
    )
    start_s = time.perf_counter()
    result = cosim.run(plant)
    trades = len(result.ledger)
    what = f"A year of bidding{', one_direction' * one_direction} ({trades:,} ledger rows)"
    report(what, time.perf_counter() - start_s, "s", at_most=None if one_direction else 60)
    # So large a band is warned of; every promise must still have been kept.
    assert all("max_band_kw" in line for line in result.summary["warnings"])


if __name__ == "__main__":
    daily_windows()
    ranking()
    night_tariff()
    bidding(one_direction=False)
    report("  peak memory", peak_mb(), "MB", at_most=1000)
    bidding(one_direction=True)
    quarter_hourly_directions()
