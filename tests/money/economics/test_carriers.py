"""Plants on several buses. An hour or two stand for a year, and nothing is discounted."""

import pytest
from plants import clock, generator, grid, load, market

import cosim

BUSES = {"dc": "electricity", "heat": "heat", "gas": "gas", "h2": "hydrogen"}


def appraised(buses, steps=1, economics=None, **components):
    scenario = cosim.Scenario(
        time=clock(steps),
        buses={name: BUSES[name] for name in buses},
        components=components,
        controller={"type": "self_consumption"},
        economics={"years": 1, "discount_rate": 0} | (economics or {}),
    )
    return cosim.run(scenario, "python").summary["economics"]


def converter(from_bus, to_bus, efficiency, input_kw=1000, **keys):
    ends = {"from_bus": from_bus, "to_bus": to_bus}
    return {"type": "converter", **ends, "efficiency": efficiency, "input_kw": input_kw, **keys}


def exchange(bus, **keys):
    return {"type": "exchange", "bus": bus, **keys}


def test_heat_costs_its_pump_and_the_power_of_its_own_hours():
    pump = converter("main", "heat", 4, costs={"capex_eur": 4380 * 0.4, "opex_eur_per_mwh": 2})
    plant = {"pump": pump, "rooms": load([400, 0], bus="heat"), "site": load([0, 100])}
    found = appraised(["heat"], 2, **plant, grid=grid(), market=market([40, 200]))
    assert found["heat_eur_mwh"] == pytest.approx(40 / 4 + 1 + 2)
    assert found["lcoe_eur_mwh"] == pytest.approx(200)
    assert found["delivered_mwh_year"] == pytest.approx(438)
    assert found["npv_eur"] == pytest.approx(-(438 * 200 + 1752 * 13))


def test_two_buses_of_electricity_are_one_carrier():
    pv = generator(100, bus="dc", costs={"opex_eur_year": 8760 * 2.7})
    plant = {"pv": pv, "inverter": converter("dc", "main", 0.9), "site": load(120)}
    found = appraised(["dc"], **plant, grid=grid(), market=market(90))
    assert found["lcoe_eur_mwh"] == pytest.approx((2.7 + 30 * 0.09) / 0.12)
    assert found["renewable_share"] == pytest.approx(100 / 130)


def test_hydrogen_from_parts_costs_what_the_one_piece_chain_does_and_its_waste_heat_is_free():
    pv = generator(100, costs={"opex_eur_year": 8760 * 3})
    stack = converter("main", "h2", 0.6666, 100, costs={"capex_eur": 8760})
    stack["by_product"] = {"bus": "heat", "efficiency": 0.2}
    plant = {"pv": pv, "stack": stack, "buyer": exchange("h2", sell_eur_mwh=200)}
    found = appraised(["h2", "heat"], **plant, rooms=load(20, bus="heat"))
    assert found["hydrogen_eur_kg"] == pytest.approx((3 + 1) / 2)
    assert found["heat_eur_mwh"] == pytest.approx(0, abs=1e-9)
    assert found["cash_flow"][1]["other_income_eur"] == pytest.approx(8.76 * 66.66 * 200)
    assert "no electric load" in found["reasons"]["lcoe_eur_mwh"]


def test_an_exchanges_purchases_are_a_cost_whatever_it_sells():
    network = exchange("heat", buy_eur_mwh=80, sell_eur_mwh=30)
    plant = {"sun": generator([300, 0], bus="heat"), "rooms": load(100, bus="heat")}
    (_, year) = appraised(["heat"], 2, **plant, network=network)["cash_flow"]
    assert (year["fuel_eur"], year["other_income_eur"]) == pytest.approx((-438 * 80, 876 * 30))


def boiler_house(**economics):
    plant = {"main_pipe": exchange("gas", buy_eur_mwh=45), "boiler": converter("gas", "heat", 0.9)}
    plant |= {"rooms": load(90, bus="heat"), "pv": generator(10), "site": load(10)}
    return appraised(["gas", "heat"], economics={"grid_co2_g_kwh": 100} | economics, **plant)


def test_burning_gas_leaves_no_renewable_share_and_needs_a_factor_for_co2():
    found = boiler_house()
    assert (found["gas_eur_mwh"], found["heat_eur_mwh"]) == pytest.approx((45, 50))
    assert found["lcoe_eur_mwh"] == pytest.approx(0, abs=1e-9)
    assert "gas is bought" in found["reasons"]["renewable_share"]
    assert "carrier_co2_g_kwh" in found["reasons"]["co2_avoided_t"]
    avoided_t = boiler_house(carrier_co2_g_kwh={"gas": 200, "heat": 250})["co2_avoided_t"]
    assert avoided_t == pytest.approx(8.76e-3 * (10 * 100 + 90 * 250 - 100 * 200))
    with pytest.raises(cosim.InputError, match="carrier_co2_g_kwh.*did you mean 'heat'"):
        boiler_house(carrier_co2_g_kwh={"haet": 250})


def test_the_carrier_served_worst_gives_the_unserved_share():
    plant = {"pump": converter("main", "heat", 3, 10), "rooms": load(40, bus="heat")}
    found = appraised(["heat"], **plant, site=load(900), grid=grid(), market=market(50))
    assert found["unserved_share"] == pytest.approx(0.25)
    assert any("25 % of the heat load is unserved" in line for line in found["warnings"])
