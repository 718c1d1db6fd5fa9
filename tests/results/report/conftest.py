import attrs
import numpy as np
import plants
import pytest

import cosim

MARKUP = "</script><img src=x onerror=alert(1)><b>b</b> %{y} $x$ &amp; <!--"


@attrs.frozen(kw_only=True)
class Heater(cosim.Component):
    """A plug-in whose tank warms by 1 °C per kWh."""

    role = cosim.Role.LOAD

    @attrs.define
    class State:
        water_temperature_c: float = 20.0

    def offer(self, state, tick):
        return cosim.Offer(-2.0, 0.0, -2.0)

    def step(self, state, power_kw, tick):
        state.water_temperature_c -= power_kw * tick.hours


@pytest.fixture(scope="session")
def markup():
    return MARKUP


@pytest.fixture(scope="session")
def heater():
    return Heater()


@pytest.fixture(scope="session")
def small():
    """By hand, in kW:

    hour  pv  curtailed  site  unserved  battery  grid  EUR/MWh
    0      0      0       25      15        0      25     100
    1     90     10       40       0      -30     -20      10
    2     80     20       40       0      -20     -20      10
    3      0      0       40       0       30      10     200
    """
    return plants.run(
        4,
        pv=plants.generator([0, 100, 100, 0]),
        site=plants.load(40),
        battery=plants.storage(50, 30),
        grid=plants.grid(import_limit_kw=25, export_limit_kw=20),
        market=plants.market([100, 10, 10, 200]),
    )


@pytest.fixture(scope="session")
def exporter():
    """Runs a generator that sells all it has at 50 EUR/MWh; it gives 1, 2, 3… kW by default."""

    def run(start, end, step="1h", power=lambda steps: np.arange(1.0, steps + 1), **more):
        clock = cosim.Clock(start, end, step, "Europe/Madrid")
        parts = {"pv": plants.generator(power(clock.steps)), "grid": plants.grid()}
        parts |= {"market": plants.market(50), **more}
        controller = {"type": "self_consumption"}
        return cosim.run(
            cosim.Scenario(time=clock, components=parts, controller=controller), "python"
        )

    return run


@pytest.fixture(scope="session")
def project():
    """10 kW sold at 100 EUR/MWh earn 8,760 EUR a year, for 20,000 EUR; nothing is discounted.

    So the NPV is 5 x 8,760 - 20,000 = 23,800 EUR, and 10 kW more would add 43,800 EUR.
    """
    return plants.scenario(
        4,
        economics={"years": 5, "discount_rate": 0.0},
        pv=plants.generator(10, costs={"capex_eur": 20_000}),
        grid=plants.grid(export_limit_kw=1000),
        market=plants.market(100),
    )
