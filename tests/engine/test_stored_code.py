"""Machine code is never stale or damaged, and a run does without numba where it must."""

import collections
import enum
import json
import os
import subprocess
import sys

import attrs
import numpy as np
import pytest
from plants import grid, scenario

import cosim
from cosim.engine.compiler.fingerprint import CodeFingerprint, CompileError
from cosim.engine.compiler.toolchain import CompiledKernel


def with_default(value):
    return lambda table=value: table


def with_keyword(value):
    return lambda *, table=value: table


def with_closure(value):
    return lambda: value


def long_array(middle):
    return np.r_[np.zeros(2000), middle, np.zeros(2000)]


def pair(fields):
    return collections.namedtuple("Pair", fields)


@pytest.mark.parametrize("holding", [with_default, with_keyword, with_closure])
@pytest.mark.parametrize(
    ("make", "one", "other"),
    [
        (long_array, 1.0, 2.0),
        (lambda x: (1, (np.array([x]),)), 1.0, 1.0 + 1e-12),
        (pair, "a b", "b a"),
        (lambda fields: pair(fields)(1.0, 2.0), "a b", "b a"),
        (lambda names: enum.Enum("Mode", names).on, "on off", "on idle off"),
        (np.dtype, "f4", "f8"),
        (lambda name: __import__(name).sqrt, "math", "cmath"),
    ],
)
def test_constants_count_by_their_whole_content(holding, make, one, other):
    first, again, changed = (CodeFingerprint([holding(make(x))]) for x in (one, one, other))
    assert first.is_portable and first.digest == again.digest != changed.digest


def test_a_default_that_changes_in_place_is_noticed():
    function = with_default(table := long_array(1.0))
    before = CodeFingerprint([function])
    table[2000] = 2.0
    assert not before.current() and CodeFingerprint([function]).digest != before.digest


def test_what_cannot_be_hashed_is_compiled_but_not_kept(tmp_path, monkeypatch):
    numba = pytest.importorskip("numba")
    monkeypatch.setenv("COSIM_CACHE_DIR", str(tmp_path))

    def scaled_by(factor):
        scale = numba.vectorize(lambda x: factor * x)
        return CompiledKernel(lambda x: scale(x))

    assert (scaled_by(2.0)(3.0), scaled_by(5.0)(3.0)) == (6, 15)
    assert not list(tmp_path.iterdir())


def test_an_argument_whose_fields_were_reordered_gets_new_code(tmp_path, monkeypatch):
    monkeypatch.setenv("COSIM_CACHE_DIR", str(tmp_path))
    for fields, high in [("low high", 2), ("high low", 1)]:
        cls = collections.namedtuple("Limits", fields)
        assert CompiledKernel(lambda limits: limits.high)(cls(1.0, 2.0)) == high


def test_damaged_code_is_compiled_again(tmp_path, monkeypatch):
    monkeypatch.setenv("COSIM_CACHE_DIR", str(tmp_path))

    def cubed():
        return CompiledKernel(lambda x: x * x * x)(3.0)

    assert cubed() == 27
    (file,) = tmp_path.rglob("*.code")
    whole, written = file.read_bytes(), file.stat().st_mtime_ns
    assert cubed() == 27 and file.stat().st_mtime_ns == written
    code = whole.find(b"\x7fELF") + 64
    for damaged in (whole[:code] + bytes(512) + whole[code + 512 :], whole[:100], b""):
        file.write_bytes(damaged)
        assert cubed() == 27 and file.read_bytes() != damaged


def test_a_kernel_that_numba_refuses_is_an_obstacle():
    with pytest.raises(CompileError, match="does not work as cosim expects"):
        CompiledKernel(lambda x: x.missing)(1.0)


def scaled(power_kw, offset_kw=0.0, *, factor, most_kw=100.0):
    return min(power_kw * factor + offset_kw, most_kw)


@attrs.frozen
class Lamp(cosim.Component):
    role = cosim.Role.LOAD

    def demand_kw(self, tick, *, extra_kw=1.0):
        return 10.0 + extra_kw

    def offer(self, state, tick):
        demand_kw = self.demand_kw(tick, extra_kw=2.0)
        return cosim.Offer(-demand_kw, 0.0, -demand_kw)


@attrs.frozen
class Heater(Lamp):
    def demand_kw(self, tick, *, extra_kw=0.0):
        return super(Heater, self).demand_kw(tick) + 10 * extra_kw  # noqa: UP008


class Doubled:
    def demand_kw(self, tick, *, extra_kw=0.0):
        if tick.index == 0:
            return scaled(super().demand_kw(tick, extra_kw=extra_kw), factor=2.0)
        return scaled(super().demand_kw(tick), 1.0, most_kw=22.5, factor=2.0)


@attrs.frozen
class TwoLamps(Doubled, Lamp):
    def offer(self, state, tick):
        return super().offer(state, tick)


@attrs.frozen
class TwoHeaters(Doubled, Heater):
    pass


@pytest.mark.parametrize("engine", ["python", "compiled"])
def test_super_and_keyword_only_arguments_mean_what_they_do_in_python(engine):
    result = cosim.run(scenario(2, lamps=TwoLamps(), heaters=TwoHeaters(), grid=grid()), engine)
    assert result.column("lamps.power_kw").tolist() == [-2 * (10 + 2), -22.5]
    assert result.column("heaters.power_kw").tolist() == [-2 * (11 + 20), -22.5]


WITHOUT_NUMBA = """
import json, sys, warnings
{sabotage}
from plants import grid, market, scenario, storage
import cosim
from cosim.engine import engine_selection
from cosim.planning import storage_dp

engine_selection._PYTHON_S_PER_MODEL_STEP = storage_dp.DpKernel._PYTHON_S_PER_STEP = 10.0
parts = dict(store=storage(10, 10, initial_soc=0), grid=grid(), market=market([10, 110]))
with warnings.catch_warnings(record=True) as caught:
    summary = cosim.run(scenario(2, dict(type="optimal"), **parts)).summary
print(json.dumps([summary, [str(warning.message) for warning in caught]]))
"""


@pytest.mark.parametrize(
    ("sabotage", "reason"),
    [
        ("sys.modules['numba'] = None", "numba cannot be imported"),
        ("import os; os.environ['NUMBA_DISABLE_JIT'] = '1'", "numba is switched off"),
        ("import numba; del numba.core.compiler.CompileResult", "does not work as cosim expects"),
    ],
)
def test_a_run_does_without_numba_and_says_why(sabotage, reason):
    command = [sys.executable, "-c", WITHOUT_NUMBA.format(sabotage=sabotage)]
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    summary, warned = json.loads(done.stdout)
    assert summary["engine"] == "python" and reason in summary["engine_reason"]
    assert sum(reason in line for line in warned) == 1
    assert summary["cash_eur"]["total"] == pytest.approx(10 * (110 - 10) / 1000)
