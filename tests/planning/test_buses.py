"""Plans for several buses, and for machines that must be committed."""

import itertools

import attrs
import numpy as np
import pytest
from networks import converter, exchange
from oracle import worth_eur
from plants import clock, generator, grid, load, market, outage, storage

import cosim

OPTIMAL = {"type": "optimal", "gap": 1e-9}
pytestmark = pytest.mark.filterwarnings("ignore::cosim.InputWarning")


def plant(steps, controller=OPTIMAL, step="1h", **parts):
    named = {part.get(k) for part in parts.values() if isinstance(part, dict) for k in BUS_KEYS}
    buses = {name: name for name in sorted(named - {None, "main"})}
    return cosim.Scenario(
        time=clock(steps, step), components=parts, controller=controller, buses=buses
    )


BUS_KEYS = ("bus", "from_bus", "to_bus")


def run(*arguments, **parts):
    return cosim.run(plant(*arguments, **parts), "python")


def total_eur(result):
    return result.summary["cash_eur"]["total"]


def test_a_heat_pump_fills_its_tank_when_heat_is_cheapest_not_power():
    # Heat costs 25, 20 and 50 EUR/MWh.
    result = run(
        3,
        pump=converter("main", "heat", input_kw=10, efficiency=[2, 4, 2]),
        tank=storage(100, 100, bus="heat"),
        rooms=load([0, 0, 50], bus="heat"),
        grid=grid(),
        market=market([50, 80, 100]),
    )
    assert result.column("pump.input_kw") == pytest.approx([5, 10, 0])


def test_a_by_product_decides_whether_an_engine_pays_and_the_rest_is_vented():
    # Its power costs 100 EUR/MWh, or 50 while its heat saves the boiler's gas.
    by_product = {"bus": "heat", "efficiency": 0.5}
    result = run(
        3,
        gas=exchange("gas", buy_eur_mwh=40),
        chp=converter("gas", "main", input_kw=100, efficiency=0.4, by_product=by_product),
        boiler=converter("gas", "heat", input_kw=100, efficiency=1),
        rooms=load(20, bus="heat"),
        grid=grid(),
        market=market([45, 70, 120]),
    )
    assert result.column("chp.input_kw") == pytest.approx([0, 40, 100])
    assert result.summary["components"]["chp"]["vented_kwh"] == pytest.approx(30)


def test_an_inverter_burns_nothing_by_running_both_ways():
    inverter = converter("dc", "main", output_kw=100, efficiency=0.8, reversible=True)
    parts = {"inverter": inverter, "battery": storage(8, 100, bus="dc"), "grid": grid()}
    result = run(1, **parts, market=market(-100))
    assert total_eur(result) == pytest.approx(1.0)
    assert result.summary["controller"]["planned_eur"] == pytest.approx(1.0)


def test_own_power_may_come_from_another_bus_but_not_from_the_grid():
    result = run(
        2,
        sun=generator([50, 0], bus="dc"),
        inverter=converter("dc", "main", input_kw=100, efficiency=0.9),
        battery=storage(100, 100, grid_charging=False),
        grid=grid(),
        market=market([10, 100]),
    )
    assert result.column("battery.power_kw") == pytest.approx([-45, 45])


def test_endless_trade_is_refused_by_name():
    with pytest.raises(cosim.RunError, match="buy from 'cheap' and sell to 'grid' without end"):
        run(1, cheap=exchange("main", buy_eur_mwh=10), grid=grid(), market=market(50))


def test_linear_sizing_refuses_an_exchange_that_could_trade_with_itself_without_end():
    dealer = exchange("main", buy_eur_mwh=10, sell_eur_mwh=20)
    site = plant(2, {"type": "optimal"}, dealer=dealer, store=storage(1, 1))
    site = site.replace({"economics": {"years": 10, "discount_rate": 0.05}})
    sizes = {"store.capacity_kwh": {"min": 0, "max": 5}}
    with pytest.raises(cosim.RunError, match="buy from 'dealer' and sell to 'dealer' without end"):
        cosim.size(site, "python", method="linear", objective="npv_eur", variables=sizes, workers=1)


@pytest.mark.parametrize("seed", range(12))
def test_commitment_agrees_with_trying_every_pattern(seed):
    dice, steps = np.random.default_rng(seed), 8
    prices, start_eur, least_h = dice.integers(-20, 140, steps), seed % 3, 1 + seed % 4
    curve = [[0.3, 0.4], [0.7, 0.7], [1, 0.6]]
    down = [5] if seed % 2 else []
    # While it is on, one of the curve's points is best.
    best_eur = np.max([share * (e * 100 - prices) / 10 for share, e in curve], axis=0)

    def cash_eur(on):
        runs = [list(g) for key, g in itertools.groupby(range(steps), on.__getitem__) if key]
        short = any(len(r) < least_h and r[-1] + 1 not in (steps, *down) for r in runs)
        if short or any(on[step] for step in down):
            return -np.inf
        return best_eur @ on - start_eur * len(runs)

    keys = {"start_cost_eur": start_eur, "min_run_h": least_h}
    keys["outages"] = [outage(step, step + 1) for step in down]
    result = run(
        steps,
        stack=converter("main", "h2", input_kw=100, curve=curve, **keys),
        buyer=exchange("h2", sell_eur_mwh=100),
        grid=grid(),
        market=market(prices),
    )
    expected = max(map(cash_eur, itertools.product((0, 1), repeat=steps)))
    assert total_eur(result) == pytest.approx(expected, abs=1e-6)
    assert result.summary["controller"]["planned_eur"] == pytest.approx(expected, abs=1e-6)


def test_a_run_is_carried_into_the_next_windows_and_its_start_is_paid_once():
    keys = {"min_load": 0.5, "min_run_h": 3, "start_cost_eur": 2}
    result = run(
        6,
        OPTIMAL | {"horizon": "1h"},
        stack=converter("main", "h2", input_kw=100, efficiency=1, **keys),
        buyer=exchange("h2", sell_eur_mwh=100),
        grid=grid(),
        market=market([10, 200, 200, 95, 200, 95]),
    )
    # The fourth hour earns 0.5 EUR: enough to stay on, though the sixth is not worth a start.
    assert result.column("stack.input_kw") == pytest.approx([100, 50, 50, 100, 0, 0])
    assert result.summary["controller"]["planned_eur"] == pytest.approx(9 - 2 - 10 + 0.5)


def test_a_converter_that_does_not_describe_itself_is_asked():
    @attrs.frozen(kw_only=True)
    class Pump(cosim.Link):
        def offer(self, state, tick):
            return cosim.Offer(-10.0, 0.0)

        def convert(self, state, input_kw, tick):
            return (2.0 + tick.index) * input_kw

    parts = {
        "pump": Pump(from_bus="main", to_bus="heat"),
        "buyer": exchange("heat", sell_eur_mwh=40),
    }
    result = run(2, **parts, grid=grid(), market=market(100))
    assert result.column("pump.input_kw") == pytest.approx([0, 10])
    assert any("'pump' does not describe itself" in note for note in result.summary["notes"])


def test_linear_sizes_a_converter_and_a_tank_on_another_bus():
    # 240 kWh of heat a day can all be made in the 12 cheap hours: 20 kW of heat, and 120 kWh kept.
    tank = storage(1, 100, bus="heat", costs={"capex_eur_per_kwh": 1})
    site = plant(
        24,
        {"type": "optimal"},
        pump=converter("main", "heat", output_kw=1, efficiency=3, costs={"capex_eur_per_kw": 10}),
        tank=tank,
        rooms=load(10, bus="heat"),
        boiler=exchange("heat", buy_eur_mwh=90),
        grid=grid(),
        market=market([30] * 12 + [300] * 12),
    ).replace({"economics": {"years": 10, "discount_rate": 0.05}})
    sizes = {"pump.output_kw": {"min": 0, "max": 50}, "tank.capacity_kwh": {"min": 0, "max": 500}}
    found = cosim.size(
        site, "python", method="linear", objective="npv_eur", variables=sizes, workers=1
    )
    assert list(found.summary["best"].values()) == pytest.approx([20, 120])


def random_plant(seed, steps, lasting):
    """Up to four buses. With `lasting`, machines have minimum runs."""
    dice = np.random.default_rng(seed)

    def series(low, high):
        return dice.integers(low, high, steps).tolist()

    def maybe(odds=0.5):
        return bool(dice.random() < odds)

    def some(*values):
        return values[dice.integers(len(values))]

    buses = ["main", "b", "c", "d"][: some(2, 3, 4)]
    limits = {f"{way}_limit_kw": some(0, 40, 200) for way in ("import", "export")}
    fees = {"import_fee_eur_mwh": some(0, 15), "export_fee_eur_mwh": some(0, 0, 2, -25)}
    parts = {"grid": grid(**limits), "market": market(series(some(-60, 5), 150), **fees)}
    for n, bus in enumerate(buses):
        if maybe():
            parts[f"sun{n}"] = generator(np.maximum(series(-60, 120), 0), bus=bus)
        if maybe(0.6):
            parts[f"load{n}"] = load(series(0, 60), bus=bus)
        if maybe():
            keys = {"initial_soc": some(0, 0.5), "grid_charging": maybe(0.8), "bus": bus}
            parts[f"store{n}"] = storage(some(30, 150), some(20, 80), some(1, 0.9), **keys)
        if maybe(0.4):
            prices = {"buy_eur_mwh": series(20, 150), "sell_eur_mwh": series(1, 60)}
            limits = {"buy_limit_kw": some(20, 500), "sell_limit_kw": some(0, 30)}
            parts[f"trade{n}"] = exchange(bus, **prices, **limits)
    ends = [(some(*buses[:n]), buses[n]) for n in range(1, len(buses))]
    ends += [tuple(dice.permutation(buses)[:2].tolist()) for _ in range(some(0, 1))]
    for n, (source, sink) in enumerate(ends):
        keys = {some("input_kw", "output_kw"): some(30, 90), "reversible": maybe(0.3)}
        if maybe(0.25):
            keys["curve"] = some(
                [[0.2, 0.4], [0.6, 0.7], [1, 0.65]], [[0, 0.7], [0.5, 0.7], [1, 0.6]]
            )
        else:
            keys |= {"efficiency": dice.uniform(0.4, 0.75, steps), "min_load": some(0, 0, 0.4)}
        if maybe(0.3):
            keys |= {"start_cost_eur": some(0.5, 3), "min_run_h": some(0, 3) * lasting}
        if (others := [bus for bus in buses if bus not in (source, sink)]) and maybe(0.4):
            keys["by_product"] = {"bus": some(*others), "efficiency": 0.2}
        if maybe(0.15):
            keys["outages"] = [outage(1, 2)]
        parts[f"converter{n}"] = converter(source, sink, **keys)
    return parts


@pytest.mark.parametrize("seed", range(16))
def test_nothing_beats_optimal_on_random_buses(seed):
    parts = random_plant(seed, 8, lasting=False)
    best = worth_eur(run(8, **parts))
    rolling = {"type": "optimal", "horizon": "3h", "replan": "2h"}
    for rival in ("self_consumption", "export_first", "price_ranked", "multi_market"):
        assert worth_eur(run(8, {"type": rival}, **parts)) <= best + 2e-3, rival
    assert worth_eur(run(8, rolling, **parts)) <= best + 2e-3


@pytest.mark.parametrize("seed", range(100, 140))
def test_the_plan_is_what_happens_on_random_buses(seed):
    parts, windows = random_plant(seed, 8, lasting=True), {"horizon": "3h"} if seed % 2 else {}
    scenario = plant(8, OPTIMAL | windows, "15min" if seed % 5 == 0 else "1h", **parts)
    result = cosim.run(scenario, "python")
    assert result.summary["controller"]["planned_eur"] == pytest.approx(total_eur(result), abs=1e-4)
    assert result.summary["controller"]["denied_kwh"] == pytest.approx(0, abs=1e-4)
