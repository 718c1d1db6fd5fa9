"""Sizing and sweeps, timed as a user meets them: whole commands, with nothing compiled yet."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from common import best_s, report

import cosim
from cosim import examples


def command(folder, cache, *arguments):
    """The summary of one `cosim` command, and the seconds that it took."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-m", "cosim", *arguments, "--json"],
        cwd=folder,
        env=os.environ | {"COSIM_CACHE_DIR": str(folder / cache)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout), time.perf_counter() - start


def mapso(folder):
    """The best of three, taken in turns so that all meet the same noise."""
    turns = []
    for cache in ("first", "second", "third"):
        summary, cold_s = command(folder, cache, "size", "ev-station.toml")
        demo_s = min(command(folder, "demo", "run", "pv-battery.toml")[1] for _ in range(2))
        turns.append((demo_s, cold_s, command(folder, cache, "size", "ev-station.toml")[1]))
    demo_s, cold_s, warm_s = map(min, zip(*turns, strict=True))
    designs = summary["sizing"]["counts"]["designs"]
    report("cosim run pv-battery.toml", demo_s, "s")
    for state, seconds, times in (("compiling included", cold_s, 5), ("compiled", warm_s, 3)):
        report(f"cosim size ev-station.toml, {designs} designs, {state}", seconds, "s")
        report("The same, over that run", seconds / demo_s, "x", at_most=times)


def two_workers(folder):
    variables = '{ "pv.peak_kw" = { min = 0, max = 500 }, "battery.capacity_kwh" = [100, 300] }'
    sweep = f'--set=sweep={{ method = "monte_carlo", draws = 600, variables = {variables} }}'
    seconds = {}
    for workers in (1, 2):
        arguments = ("sweep", "pv-battery.toml", sweep, "--engine=python", f"--workers={workers}")
        _, seconds[workers] = command(folder, "sweep", *arguments)
        report(f"600 hourly years on the Python engine, --workers {workers}", seconds[workers], "s")
    report("Two workers against one", seconds[1] / seconds[2], "x", at_least=1.6)


def economics(folder):
    scenario = cosim.load(folder / "pv-battery.toml")
    result = cosim.run(scenario, "python")
    seconds = best_s(lambda: cosim.appraise(result, scenario.economics), repeats=200)
    report("Economics of a result over 25 years", seconds * 1000, "ms")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for example in ("ev-station", "pv-battery"):
            examples.find(example).copy_to(Path(name))
        for benchmark in (economics, mapso, two_workers):
            benchmark(Path(name))
