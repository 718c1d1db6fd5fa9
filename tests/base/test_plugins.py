import pickle
import subprocess
import sys

import pytest
from plants import clock, grid

import cosim

LAMP = """
import attrs, cosim

@attrs.frozen
class Lamp(cosim.Component):
    role = cosim.Role.LOAD
    power_kw: float = attrs.field(validator=attrs.validators.ge(0))

    def offer(self, state, tick):
        return cosim.Offer(-self.power_kw, 0.0, -self.power_kw)

@cosim.hookimpl
def cosim_components():
    return {"lamp": Lamp}
"""


def with_files(folder, power_kw=2, **files):
    for name, text in files.items():
        (folder / f"{name}.py").write_text(text)
    return cosim.Scenario(
        time=clock(3),
        components={"lamp": {"type": "lamp", "power_kw": power_kw}, "grid": grid()},
        controller={"type": "self_consumption"},
        plugins=[f"{name}.py" for name in files],
        folder=folder,
    )


def test_a_local_file_adds_a_type_with_checked_keys(tmp_path):
    summary = cosim.run(with_files(tmp_path, mine=LAMP), "python").summary
    assert summary["components"]["grid"]["import_kwh"] == 6
    assert "mine.py" in summary["inputs"]
    with pytest.raises(cosim.InputError, match="lamp.power_kw: must be at least 0"):
        with_files(tmp_path, -1, mine=LAMP)


def test_a_pickled_scenario_carries_its_local_files(tmp_path):
    data = pickle.dumps(with_files(tmp_path, mine=LAMP))
    (tmp_path / "mine.py").unlink()
    code = "import cosim, pickle, sys; result = cosim.run(pickle.load(sys.stdin.buffer)); "
    code += "print(result.column('grid.power_kw').sum())"
    done = subprocess.run([sys.executable, "-c", code], input=data, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    assert float(done.stdout) == 6


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (LAMP + "# another", "mine.py and .*other.py both claim the name 'lamp'"),
        (LAMP.replace('"lamp"', '"storage"'), "other.py both claim the name 'storage'"),
        ("import nowhere", "other.py fails to import: ModuleNotFoundError.*line 1"),
        (LAMP.replace("cosim_components", "cosim_component"), "other.py: unknown hook"),
        ("x = 1", "other.py registers nothing"),
    ],
)
def test_a_broken_plug_in_is_named(tmp_path, other, message):
    with pytest.raises(cosim.InputError, match=message):
        with_files(tmp_path, mine=LAMP, other=other)


STATE = """
    @attrs.define
    class State:
        hours: float = 0.0

    def offer"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("@attrs.frozen", "", "needs the decorator"),
        ("    role = cosim.Role.LOAD", "", "needs a role"),
        ("def offer", "def ofer", "did you mean `offer`"),
        ("def offer", "def bounds", "needs a method `offer`"),
        ("    def offer", STATE, "has a State, but no `step`"),
    ],
)
def test_an_unfinished_class_says_what_it_needs(tmp_path, old, new, message):
    with pytest.raises(cosim.InputError, match=message):
        with_files(tmp_path, mine=LAMP.replace(old, new))


def test_a_controller_must_do_something():
    class Lost(cosim.Controller):
        def control(self, state, bus, tick):
            bus.setpoints_kw[0] = 1

    with pytest.raises(cosim.InputError, match="needs a method `decide`, `plan` or `bid`"):
        cosim.Scenario(time=clock(1), components={"grid": grid()}, controller=Lost())
