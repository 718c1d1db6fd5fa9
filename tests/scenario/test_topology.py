"""Bad wiring is refused before the run."""

import attrs
import pytest
from networks import columns, converter, exchange, wired
from plants import grid, load, scenario, storage

import cosim


def problems(buses, **parts):
    with pytest.raises(cosim.InputError) as error:
        wired(2, buses, **parts)
    return str(error.value)


def test_all_mistakes_are_named_together_with_their_keys():
    text = problems(
        "heat gas",
        rooms=load(1, bus="haet"),
        pump=converter("main", "heta", 3, input_kw=1),
        idle=converter("gas", "gas", 1, input_kw=1),
        chp=converter(
            "gas", "main", 0.3, input_kw=1, by_product={"bus": "steam", "efficiency": 0.4}
        ),
        grid=grid(bus="heat"),
        gas=exchange("gas"),
    )
    assert "rooms.bus: there is no bus 'haet'; did you mean 'heat'?" in text
    assert "pump.to_bus: there is no bus 'heta'" in text
    assert "idle: from_bus and to_bus must name different buses" in text
    assert "chp.by_product.bus: there is no bus 'steam'" in text
    assert "grid.bus: the grid connection, the market and the tariff are always on main" in text
    assert "components.gas: give buy_eur_mwh" in text


def test_a_load_that_nothing_can_reach_is_refused():
    parts = {"rooms": load(1, bus="heat"), "boiler": converter("gas", "heat", 0.9, input_kw=5)}
    empty = {"tank": storage(5, 5, bus="heat"), "buyer": exchange("gas", sell_eur_mwh=1)}
    assert "rooms.bus: nothing can reach this load on 'heat'" in problems(
        "heat gas", **parts, **empty
    )
    full = storage(5, 5, initial_soc=1, bus="gas")
    assert columns(wired(1, "heat gas", **parts, bottle=full), "rooms.unserved_kw") == [[0]]


@pytest.mark.parametrize(
    "back",
    [
        converter("heat", "main", [0.2, 0.34], input_kw=1),
        # Neither output gains alone: 3 x 0.2, and 3 x 0.3 x 0.5.
        converter("heat", "main", 0.2, input_kw=1, by_product={"bus": "steam", "efficiency": 0.3}),
    ],
)
def test_a_loop_that_gains_energy_is_refused(back):
    pump, turbine = (
        converter("main", "heat", 3, input_kw=1),
        converter("steam", "main", 0.5, input_kw=1),
    )
    text = problems("heat steam", pump=pump, back=back, turbine=turbine)
    assert "gains energy" in text and "pump" in text and "back" in text


def test_a_heat_pump_cannot_be_reversible_but_a_lossless_loop_is_allowed():
    assert "gains energy" in problems(
        "heat", pump=converter("main", "heat", 3, input_kw=1, reversible=True)
    )
    loop = {
        "pump": converter("main", "heat", 4, input_kw=1),
        "back": converter("heat", "main", 0.25, input_kw=1),
    }
    assert list(wired(1, "heat", **loop).buses) == ["main", "heat"]


def test_a_plug_in_keeps_a_key_of_its_own_called_bus():
    @attrs.frozen(kw_only=True)
    class Depot(cosim.Component):
        role = cosim.Role.LOAD
        bus: str = cosim.key("the model of the vehicle")

        def offer(self, state, tick):
            power_kw = -30.0 if self.bus == "double-decker" else -10.0
            return cosim.Offer(power_kw, 0.0, power_kw)

    plant = scenario(1, buses=Depot(bus="minibus"), grid=grid()).replace(
        {"buses.bus": "double-decker"}
    )
    assert columns(plant, "grid.power_kw") == [[30]]
