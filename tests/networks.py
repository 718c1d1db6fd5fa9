"""Plants with several buses, for tests."""

import attrs
import numpy as np
from plants import clock, generator, grid, load, market, outage, storage

import cosim


def converter(from_bus, to_bus, efficiency=None, **keys):
    table = {"type": "converter", "from_bus": from_bus, "to_bus": to_bus, **keys}
    return table if efficiency is None else {**table, "efficiency": efficiency}


def exchange(bus, **keys):
    return {"type": "exchange", "bus": bus, **keys}


def wired(steps, buses, controller="self_consumption", step="1h", **components):
    return cosim.Scenario(
        time=clock(steps, step),
        buses={name: "electricity" if name == "dc" else name for name in buses.split()},
        components=components,
        controller={"type": controller} if isinstance(controller, str) else controller,
    )


def columns(scenario, *names, engine="python"):
    table = cosim.run(scenario, engine).timeseries
    return [table[name].round(9).tolist() for name in names]


@attrs.frozen(kw_only=True)
class Absurd(cosim.Controller):
    """Asks anything of anyone."""

    seed: float = 1.0

    def decide_buses(self, state, bus, tick):
        for i in range(bus.grid + 1):
            draw = np.sin(self.seed * 12.9898 * (i + 1) + tick.index * 78.233) * 43758.5 % 1.0
            if draw < 0.7:
                bus.setpoints_kw[i] = (draw - 0.35) * 500.0
            elif draw < 0.8:
                bus.setpoints_kw[i] = np.inf if draw < 0.75 else -np.inf


def random_plant(seed, controller, steps=12):
    """Up to four buses, joined in any way, loops included."""
    random = np.random.default_rng(seed)
    buses = ["main", "a", "b", "c"][: random.integers(2, 5)]

    def chance(share):
        return random.random() < share

    def series(most):
        return (random.uniform(0, most, steps) * (random.random(steps) < 0.8)).tolist()

    parts = {}
    for bus in buses:
        if chance(0.6):
            parts[f"sun_{bus}"] = generator(series(150), bus=bus)
        if chance(0.7):
            parts[f"load_{bus}"] = load(series(90), bus=bus)
        if chance(0.6):
            keys = {"initial_soc": random.random(), "grid_charging": chance(0.8), "bus": bus}
            parts[f"store_{bus}"] = storage(
                random.uniform(10, 200), random.uniform(5, 80), 0.9, **keys
            )
        if chance(0.4):
            prices = {
                "buy_eur_mwh": random.uniform(20, 150),
                "sell_eur_mwh": 2 * int(random.integers(-5, 10)),
            }
            limits = {"buy_limit_kw": random.uniform(0, 90), "sell_limit_kw": random.uniform(0, 40)}
            parts[f"trade_{bus}"] = exchange(bus, **prices, **limits)
    pairs = [(buses[random.integers(k)], buses[k]) for k in range(1, len(buses))]
    pairs += [tuple(random.choice(buses, 2, False).tolist()) for _ in range(random.integers(4))]
    for number, ends in enumerate(pairs):
        keys = {"input_kw" if chance(0.5) else "output_kw": random.uniform(10, 120)}
        if chance(0.25):
            keys["curve"] = [[0.25, 0.5], [0.6, 0.72], [1, 0.65]]
        else:
            keys["efficiency"] = random.uniform(0.3, 0.75, steps).tolist()
            if chance(0.4):
                keys |= {"min_load": random.uniform(0.1, 0.6), "min_run_h": int(random.integers(4))}
        if (third := [bus for bus in buses if bus not in ends]) and chance(0.3):
            keys["by_product"] = {"bus": third[0], "efficiency": 0.2}
        parts[f"link{number}"] = converter(*ends, reversible=chance(0.3), **keys)
    if chance(0.7):
        limits = {
            "import_limit_kw": random.uniform(0, 200),
            "export_limit_kw": random.uniform(0, 100),
        }
        parts |= {
            "grid": grid(**limits),
            "market": market(random.uniform(-20, 200, steps).tolist()),
        }
    for name in parts:
        if name != "market" and chance(0.1):
            parts[name]["outages"] = [outage(2, 5)]
    order = random.permutation(list(parts)).tolist()
    return wired(steps, " ".join(buses[1:]), controller, **{name: parts[name] for name in order})
