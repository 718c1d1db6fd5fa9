"""Real processes: a local pool, and a Dask scheduler with two workers on loopback."""

import contextlib
import itertools
import json
import os
import socket
import subprocess
import sys
import time

import cloudpickle
import pytest
from plants import grid, load, scenario

import cosim
from cosim.studies.batch import batch, executors
from cosim.studies.batch.trials import VariantRunner

# It ends its own process: once at 3 kW, as a worker that is killed would, and always at `fatal_kw`.
PLUGIN = """
import os, pathlib, attrs, cosim

@attrs.frozen(kw_only=True)
class Lamp(cosim.Component):
    role = cosim.Role.LOAD
    power_kw: float
    marker: str
    fatal_kw: float = -1.0

    def offer(self, state, tick):
        return cosim.Offer(-self.power_kw, 0.0, -self.power_kw)

    def summary(self, record):
        print("a plug-in's chatter")
        if self.power_kw == 3 and not os.path.exists(self.marker):
            pathlib.Path(self.marker).write_text(str(os.getpid()))
            os._exit(9)
        if self.power_kw == self.fatal_kw:
            os._exit(9)
        return {"pid": os.getpid(), "inverse": 1 / (self.power_kw - 5)}

@cosim.hookimpl
def cosim_components():
    return {"lamp": Lamp}
"""
FILE = """
format = 1
plugins = ["lamp.py"]
time = { start = 2024-06-03, end = 2024-06-03T01:00:00, step = "1h", timezone = "UTC" }
components.lamp = { type = "lamp", power_kw = 0, marker = 'MARKER' }
components.site = { type = "load", demand_kw = { file = "one.csv" } }
components.grid.type = "grid"
controller.type = "self_consumption"
sweep.variables."lamp.power_kw" = { min = 1, max = 8, step = 1 }
"""
SCRIPT = """
import cosim
scenario = cosim.load("plant.toml", {"lamp.fatal_kw": 7})
twice = lambda result: 2 * result.summary["components"]["grid"]["import_kwh"]
runs = cosim.sweep(scenario, "python", workers=2, figures={"twice": twice}).runs
print(runs[["twice", "error"]].to_json(orient="split"))
"""


@pytest.fixture
def folder(tmp_path):
    folder = tmp_path / "study"
    folder.mkdir()
    (folder / "lamp.py").write_text(PLUGIN)
    (folder / "plant.toml").write_text(FILE.replace("MARKER", str(tmp_path / "died")))
    for name, kw in (("one", 0), ("two", 100)):
        (folder / f"{name}.csv").write_text(f"time,kW\n2024-06-03 00:00,{kw}\n2024-06-03 01:00,1\n")
    return folder


def test_a_script_without_a_guard_loses_only_the_runs_that_fail(folder):
    (folder / "script.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    twice, errors = zip(*json.loads(done.stdout)["data"], strict=True)
    assert twice == (2, 4, 6, 8, None, 12, None, 16)
    assert "ZeroDivisionError" in errors[4]
    assert "crashed its worker" in errors[6]


def test_short_work_starts_no_pool(monkeypatch):
    monkeypatch.setattr(batch, "LocalPool", None)
    plant = scenario(1, site=load(1), grid=grid())
    assert len(cosim.sweep(plant, "python", variables={"site.demand_kw": range(4)}).runs) == 4


def test_long_work_takes_every_core_unasked(monkeypatch):
    import loky

    monkeypatch.setattr(loky, "cpu_count", lambda: 2)
    monkeypatch.setattr(batch, "_START_POOL_S", 1e-9)
    monkeypatch.setattr(batch, "_MIN_ROUND_S", 0)
    plant, pid = scenario(1, site=load(1), grid=grid()), {"pid": lambda result: os.getpid()}
    runs = cosim.sweep(plant, "python", variables={"site.demand_kw": range(6)}, figures=pid).runs
    assert runs["import_kwh"].tolist() == list(range(6))
    assert runs["pid"].iloc[-1] != os.getpid()


ORPHANS = """
import os, sys, time, cloudpickle
from cosim.studies.batch.executors import LocalPool
pool = LocalPool(cloudpickle.dumps(None), 1)
print(pool.submit(os.getpid).result(), flush=True)
pool.submit(time.sleep, 600).result()
"""


def test_a_busy_worker_ends_when_its_parent_is_killed():
    psutil = pytest.importorskip("psutil")
    command = [sys.executable, "-c", ORPHANS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        try:
            worker = psutil.Process(int(parent.stdout.readline()))
        finally:
            parent.kill()
    deadline_s = time.monotonic() + 60
    with contextlib.suppress(psutil.NoSuchProcess):
        while worker.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline_s:
                worker.kill()
                pytest.fail("the worker outlived its parent")
            time.sleep(0.05)


@pytest.fixture
def scheduler(tmp_path):
    distributed = pytest.importorskip("distributed")
    processes, file = [], tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *local, "--scheduler-file", str(file)]
        processes.append(subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL))

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--no-nanny", "--nthreads", "1", "--local-directory", str(tmp_path))
        deadline_s = time.monotonic() + 120
        while not (file.exists() and file.read_text().endswith("}")):
            assert time.monotonic() < deadline_s
            assert processes[0].poll() is None
            time.sleep(0.05)
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, {process.pid for process in processes[1:]}
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_needs_no_files_and_survives_a_dead_worker(folder, scheduler, monkeypatch):
    address, workers = scheduler
    plant, start = cosim.load(folder / "plant.toml"), executors.DaskPool.__init__

    def start_without_files(*arguments):
        folder.rename(folder.with_name("gone"))
        start(*arguments)

    monkeypatch.setattr(executors.DaskPool, "__init__", start_without_files)
    variables = {"site.demand_kw.file": ["one.csv", "two.csv"], **plant.sweep.variables}
    runs = cosim.sweep(plant, "python", scheduler=address, variables=variables).runs
    assert int((folder.parent / "died").read_text()) in workers
    assert set(runs["lamp.pid"].dropna()) <= workers
    assert runs["import_kwh"].dropna().tolist() == [
        site + lamp for site in (0, 100) for lamp in (1, 2, 3, 4, 6, 7, 8)
    ]
    assert runs["error"].dropna().str.contains("ZeroDivisionError").tolist() == [True, True]

    monkeypatch.undo()
    goal = {"method": "mapso", "objective": "import_kwh", "options": {"side": 2, "rounds": 3}}
    goal["variables"] = {"lamp.power_kw": {"min": 10, "max": 20}}
    there = cosim.size(plant, "python", scheduler=address, **goal).designs
    here = cosim.size(plant, "python", workers=1, **goal).designs
    assert there["objective"].tolist() == here["objective"].tolist()
    assert set(there["lamp.pid"]) <= workers

    cluster = executors.DaskPool(cloudpickle.dumps(VariantRunner(plant, "python", {})), address)
    try:
        cluster._numbers = itertools.repeat(0)  # as when Dask hands a task to another worker
        task = executors.run_groups, [{"unchanged": {}}]
        assert cluster.submit(*task).result(60)[0]["unchanged"].error is None
        assert isinstance(cluster.submit(*task).exception(60), cluster.crash_errors)
        with monkeypatch.context() as patch:
            patch.setattr(executors, "source_hash", lambda: "a later one")
            assert "another version" in str(cluster.submit(*task).exception(60))
    finally:
        cluster.shutdown()

    monkeypatch.setattr(executors, "_REJOIN_S", 0)
    monkeypatch.setattr(executors, "_POLL_WORKERS_S", 0.05)
    with (
        pytest.warns(cosim.InputWarning, match="lost all its workers"),
        pytest.raises(cosim.RunError, match="no workers left"),
    ):
        cosim.sweep(plant.replace({"lamp.fatal_kw": 1}), "python", scheduler=address)


@pytest.mark.parametrize("address", ["http://127.0.0.1:0", "tcp://127.0.0.1", "127.0.0.1:port"])
def test_no_client_is_made_for_a_malformed_address(monkeypatch, address):
    distributed = pytest.importorskip("distributed")

    class NoClient:
        def __init__(self, *arguments, **keywords):
            pytest.fail("it would hang as Python ends")

    monkeypatch.setattr(distributed, "Client", NoClient)
    plant = scenario(1, site=load(1), grid=grid())
    with pytest.raises(cosim.InputError, match="as tcp://HOST:PORT"):
        cosim.sweep(plant, scheduler=address, variables={"site.demand_kw": [2]})


def test_a_scheduler_that_is_not_there_is_refused(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(executors, "_CONNECT_S", 0.2)
    plant = scenario(1, site=load(1), grid=grid())
    with socket.socket() as ours:  # bound, so it is nobody else's; not listening
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(cosim.InputError, match="cannot reach a Dask scheduler"):
            cosim.sweep(plant, scheduler=address, variables={"site.demand_kw": [2]})
