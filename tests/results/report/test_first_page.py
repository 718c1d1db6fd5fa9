"""What the first page tells the reader who has to decide."""

import re

import openpyxl
import pytest
from networks import converter, wired
from plants import generator, grid, load, market, run, scenario, storage

import cosim
from cosim.results import topology
from cosim.results.report.opening import strategy_names

PRICE = 1000 / 8.76  # At this price in EUR/MWh, 1 kW is worth 1,000 EUR a year.
LIFE = {"years": 4, "discount_rate": 0}


def words(outcome):
    html = outcome._repr_html_().partition("</style>")[2]
    return " ".join(re.sub("<[^>]+>", " ", html).replace("&#39;", "'").split())


def test_an_addition_opens_beside_its_base_case(tmp_path):
    """The new 2 kW earn 4 x 2,000 EUR for 5,000 EUR. The old 3 kW earn 12,000 EUR anyway."""
    parts = {"old": generator(3), "new": generator(2, costs={"capex_eur": 5000})}
    economics = LIFE | {"base_case": {"without": ["new"]}}
    result = run(1, economics=economics, grid=grid(), market=market(PRICE), **parts)
    text = words(result)
    assert "An investment of 5,000 € has a net present value of 3,000 € over 4 years" in text
    assert "Proposed: Building new (generator), beside the existing old (generator)." in text
    assert "Compared with: The base case: the same plant without new." in text
    assert "4 years at a real discount rate of 0 %, before income tax" in text
    assert "Net present value (NPV), k€ 12.00 15.00 3.00" in text
    result.save(tmp_path)
    first_sheet = openpyxl.load_workbook(tmp_path / "report.xlsx").worksheets[0]
    rows = {row[0]: row[1:] for row in first_sheet.values}
    assert rows["Net present value (NPV), €"] == pytest.approx((12_000, 15_000, 3000))


def test_a_storage_without_capacity_is_not_called_existing():
    parts = {"new": generator(2, costs={"capex_eur": 5000}), "battery": storage(0, 5)}
    text = words(run(1, economics=LIFE, grid=grid(), market=market(PRICE), **parts))
    assert "Proposed: Building new (generator). " in text


def test_perfect_foresight_is_marked_beside_the_npv():
    parts = {"battery": storage(1, 1, costs={"capex_eur": 10}), "market": market([10, 90])}
    plant = scenario(2, "optimal", economics=LIFE, grid=grid(), **parts)
    assert re.search(r"\(NPV\) [\d,]+ € an upper bound", words(cosim.run(plant, "python")))
    rule = plant.replace({"controller.type": "self_consumption"})
    assert "upper bound" not in words(cosim.run(rule, "python"))
    types = {"controller.type": ["optimal", "self_consumption"]}
    swept = cosim.sweep(rule, "python", workers=1, variables=types)
    assert "In 1 of 2 runs, the strategy knows the future" in words(swept)
    swept = cosim.sweep(rule, "python", workers=1, variables={"battery.power_kw": [2]})
    assert "upper bound" not in words(swept)


def test_a_site_shows_its_self_consumption_and_self_sufficiency():
    """Of 40 kWh generated, 20 are exported. Of 50 kWh of demand, 30 are imported."""
    text = words(run(2, pv=generator([0, 40]), site=load([30, 20]), grid=grid()))
    assert "Self-consumption 50.0 %" in text and "Self-sufficiency 40.0 %" in text


def test_a_heat_pump_is_part_of_the_electric_demand():
    """The pump takes 10 kW, of which the sun gives 4."""
    pump = converter("main", "heat", 3, input_kw=20)
    plant = wired(1, "heat", pv=generator(4), rooms=load(30, bus="heat"), pump=pump, grid=grid())
    shares = topology.site_shares(cosim.run(plant, "python").summary)
    assert shares == pytest.approx({"self_consumption_share": 1, "self_sufficiency_share": 0.4})


def test_an_off_grid_plant_shows_its_cost_its_fuel_and_its_running_hours():
    pytest.importorskip("cosim_diesel")
    diesel = {"type": "diesel", "rated_kw": 10, "fuel_eur_l": 2}
    diesel |= {"idle_l_kwh": 0, "slope_l_kwh": 0.25}
    text = words(run(3, economics=LIFE, site=load([8, 0, 8]), diesel=diesel))
    assert "Supplying the load for 4 years has a net present cost of" in text
    assert "diesel: fuel burned 4 L" in text and "diesel: running hours 2 h" in text
    assert "Fuel cost 8.00 €" in text and "Self-sufficiency" not in text


def test_a_capacity_factor_is_a_generators():
    """The array gives 2 of its 10 kW, on a connection of 100 kW."""
    pv = {"type": "pv", "peak_kw": 10, "profile_pu": 0.2}
    result = run(1, economics=LIFE, pv=pv, grid=grid(export_limit_kw=100), market=market(PRICE))
    assert re.search(r"Capacity factor, % pv pv, 10 kW [\d. ]+ 20\.0 ", words(result))


def test_a_search_shows_its_best_designs_side_by_side(project):
    keys = {"method": "grid", "objective": "npv_eur", "workers": 1}
    found = cosim.size(project, "python", variables={"pv.available_kw": [0, 10, 20]}, **keys)
    assert "pv.available_kw, kW 20 10 0 Net present value (NPV), k€ 67.60 23.80 −20" in words(found)
    assert found.plot.objective().layout.xaxis.rangemode == "nonnegative"


@pytest.mark.parametrize(
    ("limits", "is_warned"),
    [
        ({"unserved_share": {"max": 0.01}}, False),
        ({"unserved_kwh": {"max": 1}}, False),
        ({"site.unserved_kwh": {"max": 1}}, False),
        ({"unserved_share": {"max": 0.005}}, True),
        ({"curtailed_kwh": {"max": 1}}, True),
    ],
)
@pytest.mark.filterwarnings("ignore:no design meets")
def test_unserved_load_within_the_users_limit_is_no_warning(limits, is_warned):
    """0.85 of 100 kWh are unserved."""
    plant = scenario(1, economics=LIFE, pv=generator(99.15), site=load(100))
    sizing = {"method": "grid", "objective": "npc_eur", "constraints": limits}
    sizing["variables"] = {"pv.available_kw": [99.15]}
    searched = cosim.size(plant, "python", workers=1, **sizing)
    for summary in (searched.summary, cosim.run(plant.replace({"sizing": sizing})).summary):
        assert any("is unserved" in line for line in summary["warnings"]) == is_warned
        assert any("0.85 % of the load is unserved" in n for n in summary["notes"]) != is_warned


def test_strategies_have_readable_names():
    labels = {
        "self_consumption": "self_consumption",
        "optimal:horizon=2d:replan=1d:perfect_foresight=false": "optimal",
        "peak_shaving:limit_kw=80 (realistic forecasts)": "peak_shaving",
        "my_own (v2)": "optimal",
    }
    names = strategy_names({label: {"type": kind} for label, kind in labels.items()})
    assert list(names.values()) == [
        "Self-consumption",
        "Optimal (horizon 2d, replan 1d, no perfect foresight)",
        "Peak shaving (limit 80 kW, realistic forecasts)",
        "my_own (v2)",
    ]
