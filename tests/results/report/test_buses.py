"""Plants with several buses in the page, the charts, the workbook and the terminal."""

import base64
import itertools
from xml.etree import ElementTree

import attrs
import numpy as np
import openpyxl
import pytest
from networks import converter, exchange, random_plant, wired
from plants import generator, grid, load, market, storage

import cosim
from cosim.cli.tables import show_comparison, show_run
from cosim.results import topology
from cosim.results.report import diagram, kpis
from cosim.results.report.run_series import RunSeries


@attrs.frozen(kw_only=True)
class Meter(cosim.Component):
    role = cosim.Role.PORTLESS
    seen_kw: cosim.Series = cosim.key("what it reads")


@pytest.fixture(scope="module")
def district():
    """By hand, in kW. The engine runs for the site, and its heat is left over or short:

    hour  site  gas  engine's heat  rooms  vented  unserved
    0      40   100       50          20     30        0
    1      20    50       25          35      0       10
    """
    heat = {"bus": "heat", "efficiency": 0.5}
    plant = wired(
        2,
        "heat gas",
        site=load([40, 20]),
        rooms=load([20, 35], bus="heat"),
        supply=exchange("gas", buy_eur_mwh=50),
        engine=converter("gas", "main", 0.4, output_kw=40, by_product=heat),
        meter=Meter(seen_kw=cosim.Signal("engine.output_kw")),
    )
    return cosim.run(plant, "python")


def test_no_card_adds_two_carriers(district):
    cards = {card.label: card.text.split()[0] for card in kpis.run_cards(district.summary)}
    assert cards == {
        "Net cash": "−7.50",
        "engine: running hours": "2",
        "Electricity served": "60",
        "Heat served": "45",
        "Heat unserved": "10",
        "Heat vented": "30",
        "Gas bought": "150",
    }


def test_a_converter_has_a_row_on_each_of_its_buses(district, tmp_path, capsys):
    district.save(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    rows = {row[0]: row[3:6] for row in book["Buses"].values if row[2] == "engine"}
    assert rows == {"main": (60, 0, None), "heat": (45, 0, 30), "gas": (0, 150, None)}
    monthly = dict(zip(*list(book["Monthly"].values)[:2], strict=True))
    assert monthly["engine input, kWh of gas on gas"] == 150
    show_run(district)
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [line[-4:-1] for line in lines if "engine" in line and "converter," in line] == [
        ["60.00", "0.00", "-"],
        ["45.00", "0.00", "30.00"],
        ["0.00", "150.00", "-"],
    ]
    assert ["-", "meter", "Meter"] in [line[:3] for line in lines]


def test_each_bus_has_its_dispatch_and_its_flows(district):
    drawn = {trace.name: list(trace.y[:2]) for trace in district.plot.dispatch(bus="heat").data}
    assert drawn == {
        "rooms": [-20, -25],
        "engine by-product": [20, 25],
        "rooms unserved": [0, -10],
        "engine vented": [30, 0],
    }
    assert {trace.yaxis for trace in district.plot.dispatch().data} == {"y", "y2", "y3"}
    assert list(district.plot.energy_flow("gas").data[0].link.value) == [150, 150]
    with pytest.raises(cosim.InputError, match="no bus 'haet'; did you mean 'heat'"):
        district.plot.monthly("haet")


def test_the_diagram_shows_every_bus_part_and_signal(district):
    source = district.plot.diagram().layout.images[0].source
    picture = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))

    def named(kind):
        return sorted(group[0].text for group in picture if group.get("class") == kind)

    assert named("bus") == ["gas", "heat", "main (electricity)"]
    assert [n.split(":")[0] for n in named("part")] == sorted(district.summary["components"])
    assert named("signal") == ["engine to meter"]
    assert "<svg" in district._repr_html_() and "meter.seen_kw" in district._repr_html_()


def test_a_plain_plant_has_no_diagram_unless_asked(small):
    assert "<svg" not in small._repr_html_()
    assert len(diagram.Diagram(small.summary).boxes) == 4


def test_names_stay_text_in_the_diagram(markup):
    name = markup + "\x01"
    plant = cosim.Scenario(
        time={"start": "2024-06-03", "end": "2024-06-04", "step": "1h", "timezone": "UTC"},
        buses={name: name},
        components={markup: generator(5, bus=name)},
        controller={"type": "self_consumption"},
    )
    result = cosim.run(plant, "python")
    assert "<img" not in result._repr_html_()
    source = result.plot.diagram().layout.images[0].source
    picture = ElementTree.fromstring(base64.b64decode(source.partition(",")[2]))
    assert f"{markup}: generator" in picture.itertext()


@pytest.mark.parametrize("seed", range(25))
def test_what_is_drawn_balances_on_every_bus_and_nothing_overlaps(seed):
    result = cosim.run(random_plant(seed, "self_consumption"), "python")
    history, ports = RunSeries(result), topology.ports(result.summary)
    for bus in history.carriers:
        flowed = [flow.sign * flow.values for flow in history.flows_on(bus) if not flow.missed]
        assert np.abs(sum(flowed)).max() < 1e-5
        net_kwh = sum(port.injected_kwh - port.absorbed_kwh for port in ports if port.bus == bus)
        assert net_kwh == pytest.approx(0, abs=1e-5)
    drawn = diagram.Diagram(result.summary)
    width, height = drawn.box_size
    assert len({(box.x, box.y) for box in drawn.boxes}) == len(drawn.boxes)
    assert all(0 <= box.x <= drawn.width - width for box in drawn.boxes)
    for line, box in itertools.product(drawn.lines, drawn.boxes):
        left, right = sorted((line.box_x, line.bus_x))
        assert not (box.y <= line.y <= box.y + height and left < box.x + width and box.x < right)


@pytest.fixture(scope="module")
def pumped():
    """30 kW of heat at a COP of 3 cost 10 kW: 0.1 EUR in the first hour, and 1 EUR in the second.

    With the tank, all is bought in the first.
    """
    return wired(
        2,
        "heat",
        rooms=load(30, bus="heat"),
        tank=storage(30, 30, bus="heat"),
        pump=converter("main", "heat", 3, input_kw=20),
        grid=grid(),
        market=market([10, 100]),
    )


def test_the_baseline_idles_storage_on_every_bus_and_still_serves_the_loads(pumped):
    full = pumped.replace({"components.tank.initial_soc": 1})
    summary = cosim.compare(full, ["self_consumption"], "python").summary
    assert summary["baseline_eur"] == pytest.approx(-1.1)
    assert summary["controllers"]["self_consumption"]["gain_eur"] == pytest.approx(0.1)
    summary = cosim.compare(pumped, ["self_consumption", "optimal"], "python").summary
    assert summary["perfect_foresight_eur"] == pytest.approx(-0.2)
    assert summary["controllers"]["optimal"]["share_of_perfect_gain"] == pytest.approx(1)


def test_a_comparison_keeps_carriers_apart(pumped, tmp_path, capsys):
    """The pump gives 60 kW: the second hour's 100 kW are short by 40, or by 10 with the tank."""
    plant = pumped.replace({"components.rooms.demand_kw": [30, 100]})
    comparison = cosim.compare(plant, ["self_consumption", "optimal"], "python")
    assert comparison.table["heat_unserved_kwh"].tolist() == pytest.approx([40, 10])
    assert comparison.table["unserved_kwh"].tolist() == [0, 0]
    assert any("with idle storage more" in line for line in comparison.summary["warnings"])
    comparison.save(tmp_path)
    assert "Unserved heat, kWh" in (tmp_path / "report.html").read_text("utf-8")
    show_comparison(comparison)
    assert "Unserved heat, kWh" in capsys.readouterr().out


def test_no_plan_is_called_perfect_when_a_signal_steers_the_plant(pumped):
    plant = pumped.replace({"components.rooms.demand_kw": {"signal": "pump.input_kw"}})
    summary = cosim.compare(plant, ["self_consumption"], "python").summary
    assert summary["perfect_foresight_eur"] is None
    assert "'pump.input_kw'" in summary["warnings"][-1]


def test_every_role_has_a_reference():
    """With no storage and one source, nothing can be gained."""
    plant = wired(
        2,
        "gas",
        site=load(40),
        supply=exchange("gas", buy_eur_mwh=50),
        engine=converter("gas", "main", 0.4, output_kw=40),
        meter=Meter(seen_kw=cosim.Signal("engine.output_kw")),
    )
    summary = cosim.compare(plant, ["self_consumption", "optimal"], "python").summary
    assert (summary["baseline_eur"], summary["perfect_foresight_eur"]) == pytest.approx((-10, -10))


def test_a_sweep_shows_each_carriers_unserved_load(pumped):
    """The pump gives 60 kW, so a demand of 70 kW lacks 10 in each of two hours."""
    swept = cosim.sweep(pumped, variables={"rooms.demand_kw": [30, 70]})
    assert swept.runs["heat_unserved_kwh"].tolist() == pytest.approx([0, 20])
    assert swept.runs["unserved_kwh"].tolist() == [0, 0]
    assert "Heat unserved" in swept._repr_html_()
