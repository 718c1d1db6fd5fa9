"""A step of the Gymnasium environment, reward included, against a bare Python loop's."""

import time
import warnings

import inputs
import numpy as np
from common import report
from cosim_gym import PlantEnv
from engines import bare

import cosim


def episode_s(env):
    """The CPU time of one step, in an episode of random actions."""
    env.reset(options={"day": 0})
    actions = np.random.default_rng(0).uniform(-1, 1, (inputs.HOURS, 1)).astype(np.float32)
    start_s = time.process_time()
    for action in actions:
        env.step(action)
    return (time.process_time() - start_s) / inputs.HOURS


def bare_s():
    sun_pu, load_kw, _ = inputs.year()
    arrays = [sun_pu * inputs.RULES["peak_kw"], load_kw, *np.zeros((3, inputs.HOURS))]
    lists = [array.tolist() for array in arrays]
    sizes = (inputs.RULES["capacity_kwh"], inputs.RULES["power_kw"])
    start_s = time.process_time()
    for _ in range(20):
        bare(*lists, *sizes, inputs.CHARGE_EFFICIENCY, inputs.DISCHARGE_EFFICIENCY)
    return (time.process_time() - start_s) / (20 * inputs.HOURS)


if __name__ == "__main__":
    market = {"type": "market", "day_ahead_eur_mwh": inputs.year()[2]}
    plant = inputs.rules().replace({"components.market": market})
    env = PlantEnv(plant)
    loop_s, step_s = map(min, zip(*((bare_s(), episode_s(env)) for _ in range(7)), strict=True))
    report("A step: bare Python loop", loop_s * 1e6, "us")
    report("A step: environment with PV, load, battery and market", step_s * 1e6, "us")
    report("Environment / bare Python loop", step_s / loop_s, "x", at_most=100)
    warnings.simplefilter("ignore", cosim.InputWarning)
    bill = {"type": "tariff", "access": "6.1TD", "contracted_kw": 300}
    floor = {"name": "floor", "kind": "floor", "income_eur_year": 1000}
    for what, changes in {
        "with a cost per MWh": {"battery0.costs": {"opex_eur_per_mwh": 2}},
        "with a tariff": {"components.bill": bill},
        "with a floor contract": {"market.contracts": [floor]},
    }.items():
        report(f"A step: the same {what}", episode_s(PlantEnv(plant.replace(changes))) * 1e6, "us")
