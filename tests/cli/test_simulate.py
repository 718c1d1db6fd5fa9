import json
import subprocess
import sys

import pytest

from cosim.cli import main
from cosim.cli.simulate import parse_strategies

TOML = """\
format = 1
name = "[bold]Plant"
plugins = ["noisy.py"]
[time]
start = 2024-06-03T00:00:00
end = 2024-06-03T02:00:00
step = "1h"
timezone = "Europe/Madrid"
[components."[red]store"]
type = "storage"
capacity_kwh = 1000
power_kw = 1000
charge_efficiency = 1
discharge_efficiency = 1
[components.grid]
type = "grid"
[components.market]
type = "market"
day_ahead_eur_mwh = [10, 50]
[controller]
type = "optimal"
"""
NOISY = """
import attrs, cosim

@attrs.frozen
class Noisy(cosim.Controller):
    fails: bool = False

    def decide(self, state, bus, tick):
        print("thinking")
        assert not self.fails

@cosim.hookimpl
def cosim_controllers():
    return {"noisy": Noisy}
"""


@pytest.fixture
def cosim(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.toml").write_text(TOML)
    (tmp_path / "noisy.py").write_text(NOISY)

    def call(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return call


def test_run_prints_names_as_they_are(cosim):
    status, out, _ = cosim("run a.toml")
    assert status == 0 and "[bold]Plant" in out and "[red]store" in out and "40.00" in out


def test_json_is_alone_on_standard_output(cosim):
    status, out, err = cosim("run a.toml --json --set controller.type=noisy")
    assert (status, json.loads(out)["steps"], err) == (0, 2, "thinking\n" * 2)


def test_set_changes_a_key(cosim):
    _, out, _ = cosim("run a.toml --json --set market.day_ahead_eur_mwh=[10,90]")
    assert json.loads(out)["cash_eur"]["total"] == pytest.approx(80)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run missing.toml", "missing.toml: cannot read it"),
        ("run a.toml --set grid.limit=1", "a.toml: components.grid.limit: unknown key"),
        ("run a.toml --set nonsense", "write KEY=VALUE"),
        ("run a.toml --out a.toml", "is a file"),
        ("compare a.toml --controllers optimal:horizn=1d", "did you mean 'horizon'"),
        ("compare a.toml --controllers optimal:2d", "--controllers 2d: write KEY=VALUE"),
        ("list storge", "did you mean 'storage'"),
    ],
)
def test_bad_input_exits_with_2(cosim, line, message):
    status, out, err = cosim(line)
    assert (status, out) == (2, "") and message in err


def test_a_failed_run_exits_with_1_and_leaves_the_earlier_result(cosim, tmp_path):
    cosim("run a.toml --out out")
    before = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    status, _, err = cosim(
        "run a.toml --out out --set controller.type=noisy --set controller.fails=true"
    )
    assert status == 1 and "controller (noisy) failed at 2024-06-03 00:00" in err
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == before


def test_compare_prints_one_row_per_strategy(cosim, tmp_path):
    status, out, _ = cosim("compare a.toml --controllers export_first,optimal:horizon=1d --out out")
    rows = [line.replace(" *", "").split() for line in out.splitlines()]
    assert ["Export", "first", "0.00", "0.00", "0.0"] in rows
    assert ["Optimal", "(horizon", "1d)", "40.00", "40.00", "100.0"] in rows
    assert status == 0 and (tmp_path / "out" / "report.html").exists()


def test_a_strategys_values_may_hold_commas_and_colons():
    label = """mine:end_soc={a=0.5,b=1}:curve=[[0,1],[2,3]]:at="12:00":by='a,b'"""
    keys = {"end_soc": {"a": 0.5, "b": 1}, "curve": [[0, 1], [2, 3]], "at": "12:00", "by": "a,b"}
    strategies = {"optimal": "optimal", label: {"type": "mine", **keys}}
    assert parse_strategies(f"optimal, {label},") == strategies


def test_a_sweep_marks_a_factor_as_one(cosim, tmp_path):
    sweep = '[sweep.variables]\n"market.day_ahead_eur_mwh" = { choices = [2], relative = true }'
    (tmp_path / "a.toml").write_text(TOML + sweep)
    _, out, _ = cosim('sweep a.toml --set sweep.figures=["cash_eur.total"]')
    assert "market.day_ahead_eur_mwh (factor)" in out
    assert out.splitlines()[-1].split() == ["2", "80.00"]


def test_help_cuts_no_summary_short(cosim):
    assert "...\n" not in cosim("--help")[1].partition("Commands:")[2]


def test_list_shows_a_types_own_keys_first(cosim):
    out = cosim("list converter")[1]
    assert out.index("\nto_bus") < out.index("\noutages")


def test_list_shows_keys_with_units_and_defaults(cosim):
    assert "noisy" in cosim("list --plugin noisy.py")[1]
    row = next(line for line in cosim("list grid")[1].splitlines() if line.startswith("import"))
    assert row.split()[:3] == ["import_limit_kw", "kW", "unlimited"]


@pytest.mark.parametrize(
    ("line", "unused"),
    [
        ("--help", "pandas numba pvlib numpy"),
        ("run a.toml", "numba pvlib plotly highspy scipy openpyxl dask requests"),
    ],
)
def test_only_what_is_used_is_imported(cosim, line, unused):
    command = [sys.executable, "-X", "importtime", "-m", "cosim", *line.split()]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    imported = {row.split("|")[-1].strip() for row in log.splitlines()}
    assert "typer" in imported and imported.isdisjoint(unused.split())
