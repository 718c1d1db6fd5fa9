"""cosim beside its peers: the same inputs, one process after another, and results that must agree.

Exits with an error if results disagree; a missed speed target is only printed.
"""

import argparse
import functools
import json
import os
import platform
import sys
import tempfile
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np
from environments import PINS, call, python_of

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent))

import inputs  # noqa: E402

SAMPLE_DAYS = 5
GENSET_HOURS = 72  # PyPSA can prove the optimum of this many hours with a committed genset.
DEMAND_CHARGE_TOLERANCE = 2e-5  # relative; cosim's search for the peaks stops at about this gap
TOLERANCE = 1e-6  # relative; CBC reports eight digits
MOST_BURNT = 2e-3  # relative: what an LP may gain by wasting energy in the negative hours
# The automatic engine compiles after about 25 runs. A best time also needs some seconds of tries.
OUR_REPEATS = 150


class Race(NamedTuple):
    work: str
    ours: str  # a function of with_cosim.py
    peer: str
    theirs: str  # a function of with_PEER.py
    repeats: int
    target: float
    our_repeats: int = OUR_REPEATS
    scale: float = 1  # how many times the peer's work ours is


RACES = [
    Race("Rules, compiled engine", "rules_compiled", "microgrids", "rules", 300, 15, 1500),
    Race("Rules, Python engine", "rules_python", "mosaik", "rules", 3, 40, 50),
    Race("Rules, Python engine, mosaik tuned", "rules_python", "mosaik", "rules_tuned", 3, 40, 50),
    Race("Optimal year", "year", "pypsa", "year", 3, 100),
    Race("Optimal year, six unlike storages", "unlike", "pypsa", "unlike", 2, 3, 3),
    Race("Optimal year, ten near-equal storages", "alike", "pypsa", "alike", 2, 1, 3),
    Race("Optimal year, three buses", "buses", "pypsa", "buses", 3, 2, 3),
    Race("Off-grid year, committed genset", "genset", "pypsa", "genset", 0, 10, 3),
    Race("Year with a demand charge", "demand_charge", "pypsa", "demand_charge", 3, 10),
    Race("Optimal days", "days", "pypsa", "sample_days", 2, 1000, scale=365 / SAMPLE_DAYS),
    Race("Optimal days", "days", "energypylinear", "days", 1, 25),
]

LEGEND = f"""\
First run: import, build and run, in a new process. For cosim, it and the peak memory are given with
  no compiled code on disk / with it. The optimal runs leave the choice of engine to cosim.
Build, Warm: the best of that many runs, each on a newly built model, through to its summary.
~ PyPSA solves {SAMPLE_DAYS} days, and its times are scaled to 365.
PyPSA is timed on its linear programme, an easier problem than cosim's. Microgrids.py and mosaik
  keep totals only; cosim records every step. energypylinear's memory leaves out its CBC process."""


def sample_hours():
    """The run of days with most negative hours, which is where the models could differ."""
    negative = (inputs.year()[2] < 0).reshape(-1, 24).sum(axis=1)
    first = int(np.convolve(negative, np.ones(SAMPLE_DAYS), "valid").argmax())
    return 24 * first, 24 * (first + SAMPLE_DAYS)


def most_gained_eur(hours):
    """By charging and discharging at once: a round trip's loss at full power, when paid for."""
    loss = 1 - inputs.CHARGE_EFFICIENCY * inputs.DISCHARGE_EFFICIENCY
    paid_eur_mw = -inputs.year()[2][hours].clip(max=0).sum()
    return loss * inputs.LARGE["power_kw"] / 1e3 * paid_eur_mw


def write_inputs(path):
    sun_pu, load_kw, price = inputs.year()
    data = {
        "sun_pu": sun_pu.tolist(),
        "load_kw": load_kw.tolist(),
        "price_eur_mwh": price.tolist(),
        "rules": inputs.RULES,
        "large": inputs.LARGE,
        "storages": inputs.STORAGES,
        "heat_and_power": inputs.HEAT_AND_POWER,
        "charge_efficiency": inputs.CHARGE_EFFICIENCY,
        "discharge_efficiency": inputs.DISCHARGE_EFFICIENCY,
        "sample_hours": sample_hours(),
        "genset": inputs.GENSET,
        "genset_hours": GENSET_HOURS,
        "demand_charge": inputs.DEMAND_CHARGE,
    }
    path.write_text(json.dumps(data))


def measure(scratch, pythons, who, function, repeats=0):
    print(f"Running {who}: {function}", file=sys.stderr)
    env = dict(os.environ)
    if who == "cosim":
        env["COSIM_CACHE_DIR"] = str(scratch / function)
    job, files = f"with_{who}:{function}", (scratch / "inputs.json", scratch / "found.json")
    call(pythons[who], HERE / "measure.py", job, str(repeats), *files, env=env)
    return json.loads(files[1].read_text())


def check(what, ours, theirs, highest=TOLERANCE, lowest=-TOLERANCE):
    """Hold every figure of every run of the peer's against every run of ours, and say how close."""
    gaps = [
        ((b[name] - a[name]) / abs(a[name]), name, a[name], b[name])
        for a in ours
        for b in theirs
        for name in a.keys() | b.keys()
    ]
    wrong = [entry for entry in gaps if not lowest <= entry[0] <= highest]
    gap, name, our, their = max(wrong or gaps, key=lambda entry: abs(entry[0]))
    line = f"{what}: {name} {their:,.2f} against our {our:,.2f} ({gap:+.1e})"
    if wrong:
        sys.exit(f"RESULTS DISAGREE. {line}; allowed: {lowest:+.1e} to {highest:+.1e}")
    return line


def agreement(race, run, ours, theirs):
    what = f"{race.work}, {race.peer}"
    if race.peer != "pypsa":
        return [check(what, ours, theirs)]
    if race.theirs == "demand_charge":
        return [check(what, ours, theirs, DEMAND_CHARGE_TOLERANCE, -DEMAND_CHARGE_TOLERANCE)]
    if race.theirs == "genset":
        days = (run(who, "genset_days")["figures"] for who in ("cosim", "pypsa"))
        return [
            check(f"{what}, {GENSET_HOURS} hours to optimality", *days),
            check(f"{what} as timed, never better than ours", ours, theirs, lowest=-np.inf),
        ]
    if race.theirs in ("unlike", "alike", "buses"):
        positive = (run(who, f"{race.theirs}_positive")["figures"] for who in ("cosim", "pypsa"))
        return [
            check(f"{what} at positive prices", *positive),
            check(f"{what} as timed, an upper bound", ours, theirs, MOST_BURNT),
        ]
    hours = slice(None)
    if race.theirs == "sample_days":
        ours, hours = run("cosim", "sample_days")["figures"], slice(*sample_hours())
    highest = most_gained_eur(hours) / ours[0]["cash_eur"]
    exclusive = run("pypsa", f"{race.theirs}_exclusive")["figures"]
    return [
        check(f"{what} with binaries", ours, exclusive),
        check(f"{what} as timed, an upper bound", ours, theirs, highest),
    ]


def shown(value):
    return f"{value:,.0f}" if value >= 99.95 else f"{value:#.3g}"


def rows(race, cold, cached, theirs):
    """Our row of the table, the peer's, and what the peer wins at."""
    scale, about = race.scale, "" if race.scale == 1 else "~"
    warm_s = theirs["warm_s"] * scale
    first_s = theirs["first_s"] + warm_s - theirs["warm_s"]
    ratio = warm_s / cached["warm_s"]
    our_row = [
        race.work,
        "cosim",
        f"{shown(cold['first_s'])} / {shown(cached['first_s'])}",
        f"{cold['peak_mb']:.0f} / {cached['peak_mb']:.0f}",
        shown(cached["build_s"] * 1e3),
        shown(cached["warm_s"] * 1e3),
        str(race.our_repeats),
        f"{shown(ratio)} x",
        f"{race.target} x: {'met' if ratio >= race.target else 'MISSED'}",
    ]
    their_row = [
        "",
        race.peer,
        about + shown(first_s),
        f"{theirs['peak_mb']:.0f}",
        shown(theirs["build_s"] * 1e3),
        about + shown(warm_s * 1e3),
        str(race.repeats),
        "",
        "",
    ]
    wins = [
        name
        for name, key, value in (
            ("first run", "first_s", first_s),
            ("build", "build_s", theirs["build_s"]),
            ("memory", "peak_mb", theirs["peak_mb"]),
        )
        if value < cached[key]
    ]
    if cached["first_s"] <= first_s < cold["first_s"]:
        wins.append("first run, until cosim has compiled")
    return our_row, their_row, wins


def print_table(body):
    head = ["Work", "Tool", "First run, s", "Peak, MB", "Build, ms", "Warm, ms", "Runs"]
    table = [[*head, "Faster by", "Target"], *body]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    for row in table:
        cells = zip(row, "<<>>>>>><", widths, strict=True)
        print("  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip())


def hardware():
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    memory_gb = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    return (
        f"{next(names, platform.machine())}, {len(os.sched_getaffinity(0))} cores, "
        f"{memory_gb:.0f} GB, {platform.system()}, Python {platform.python_version()}; "
        f"load average {os.getloadavg()[1]:.1f}"
    )


def compare(races, folder, scratch):
    peers = dict.fromkeys(race.peer for race in races)
    pythons = {"cosim": sys.executable} | {peer: python_of(peer, folder) for peer in peers}
    write_inputs(scratch / "inputs.json")
    run = functools.partial(measure, scratch, pythons)
    ours, table, checks, wins = {}, [], [], []
    for race in races:
        if race.ours not in ours:  # The first process fills the cache for the second.
            ours[race.ours] = [run("cosim", race.ours, race.our_repeats) for _ in range(2)]
        cold, cached = ours[race.ours]
        theirs = run(race.peer, race.theirs, race.repeats)
        checks += agreement(race, run, cold["figures"] + cached["figures"], theirs["figures"])
        *pair, won = rows(race, cold, cached, theirs)
        table += pair
        if won:
            wins.append(f"{race.work}, {race.peer}: {', '.join(won)}")
    print_table(table)
    print(f"\n{LEGEND}")
    print("\nThe results agree (the largest relative difference of each):", *checks, sep="\n  ")
    print("\nWhere a peer wins:", *(wins or ["in none of these figures"]), sep="\n  ")
    own = [f"{n}=={metadata.version(n)}" for n in ("cosim-energy", "numpy", "numba", "highspy")]
    print("\nVersions:", *map(" ".join, [own, *(PINS[peer] for peer in peers)]), sep="\n  ")
    print(f"\nHardware: {hardware()}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=PINS, help="run this peer alone")
    parser.add_argument(
        "--environments",
        type=Path,
        default=HERE.parents[1] / ".bench",
        metavar="DIR",
        help="where the peers are installed (default: .bench in the repository)",
    )
    options = parser.parse_args()
    races = [race for race in RACES if options.only in (None, race.peer)]
    with tempfile.TemporaryDirectory() as scratch:
        compare(races, options.environments.resolve(), Path(scratch))


if __name__ == "__main__":
    main()
