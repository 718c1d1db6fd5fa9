"""Under realistic forecasts no controller sees the future, and results say when one does."""

import attrs
import numpy as np
import pandas as pd
import pytest
from plants import START, clock, generator, grid, load, market, run, scenario, storage

import cosim

STEPS = 60
ROLLING = {"type": "optimal", "horizon": "1d", "replan": "12h"}
PLANNERS = {"mpc": {"type": "mpc", "replan": "6h"}, "optimal": ROLLING}
PLANNERS |= {name: {"type": name} for name in ("price_ranked", "multi_market", "reserve_bidding")}


@attrs.frozen
class Snoop(cosim.Controller):
    """Turns everything that it is shown into its set-point."""

    perfect_foresight = True

    def bid(self, state, view, gate):
        outlook = view.outlook(gate.span)
        seen = [gate.price_eur_mwh, view.day_ahead_eur_mwh(gate.span), outlook.calls or 0]
        seen += [*outlook.generation_kw.values(), *outlook.demand_kw.values()]
        seen += [[store.level_kwh, *store.offtake_kw] for store in outlook.reservoirs.values()]
        seen += [jobs.limit_kw for jobs in outlook.jobs.values()]
        seen += [gate.reserve.up_eur_mw_h if gate.reserve else 0]
        seen += [view.state("cars").owed_kwh] if "cars" in view.names else []
        return cosim.Orders(sell_kw=sum(np.sum(values) for values in seen))


def plant_with_future(kind, moment, future, forecasts, controller):
    """Return a plant whose inputs are the same for every `future`, until they become known."""

    def series(seed, low, high, known=moment + 1):
        past, later = (
            np.random.default_rng([seed, k]).uniform(low, high, STEPS) for k in (9, future)
        )
        return np.where(np.arange(STEPS) < known, past, later)

    published = 24 * ((moment + 12) // 24 + 1)
    reserve = {"up_eur_mw_h": series(1, 0, 9, published), "down_eur_mw_h": 3, "duration_h": 1}
    reserve |= {"activation_up": series(2, 0, 0.3), "activation_up_eur_mwh": 80}
    later = {"name": "IDA2", "price_eur_mwh": series(3, 0, 99, 24 * ((moment + 2) // 24 + 1))}
    later["forecast_error_share"] = 0
    parts = {"sun": generator(series(4, 0, 30)), "site": load(series(5, 5, 70)), "grid": grid()}
    parts["market"] = market(series(6, 0, 99, published), reserve=reserve, intraday=[later])
    parts["market"]["import_fee_eur_mwh"] = 60  # so that the best dispatch depends on the load
    parts["battery"] = storage(60, 30, 0.9, initial_soc=0.5)
    if kind == "cars":
        hours = [3, 8, 20, 26, 32, moment + 1 + future, moment + 5 + 2 * future]
        arrivals = [START + pd.Timedelta(hours=hour) for hour in sorted(hours)]
        parts["cars"] = {"type": "ev_station", "chargers": 9, "arrivals": arrivals}
        parts["cars"] |= {"flexible": True, "stay_minutes": 600}
    elif kind == "hydrogen":
        parts["h2"] = {"type": "hydrogen", "electrolyser_kw": 50, "electrolyser_efficiency": 0.7}
        parts["h2"] |= {"tank_kg": 9, "offtake_kg_h": series(7, 0, 1), "price_eur_kg": 4}
    else:
        parts["bill"] = {"type": "tariff", "access": "3.0TD", "price_year": 2026}
        parts["bill"]["contracted_kw"] = "best"
    return cosim.Scenario(
        time=clock(STEPS), components=parts, controller=controller, forecasts=forecasts
    )


def decisions(kind, moment, future, forecasts, controller):
    plant = plant_with_future(kind, moment, future, forecasts, controller)
    simulation = cosim.Simulation(plant, "python")
    simulation.advance(moment + 1)
    result = simulation.result()
    powers = result.timeseries.filter(like=".power_kw").to_numpy().ravel()
    # The ledger of a result ends with its last step, and the book also holds later deliveries.
    book = simulation._run.book
    return np.concatenate([powers, *(entry.amount for entry in (book.entries if book else ()))])


@pytest.mark.filterwarnings("ignore::cosim.InputWarning")
@pytest.mark.parametrize(
    ("name", "kind", "moment"),
    [
        pytest.param(name, kind, moment, marks=() if is_quick else pytest.mark.long)
        for name in (*PLANNERS, "snoop")
        for kind in ("cars", "hydrogen", "best contract")
        for moment in (34, 10)
        for is_quick in [moment == 34 and (kind == "cars" or name == "snoop")]
    ],
)
def test_no_change_to_the_future_changes_an_earlier_decision(name, kind, moment):
    controller = PLANNERS.get(name, Snoop())
    one, other = (decisions(kind, moment, future, "realistic", controller) for future in (0, 1))
    assert np.array_equal(one, other)


@pytest.mark.parametrize("controller", [ROLLING, Snoop()])
def test_that_change_is_noticed_with_perfect_forecasts(controller):
    one, other = (decisions("hydrogen", 26, future, "perfect", controller) for future in (0, 1))
    assert not np.allclose(one, other)


@pytest.mark.parametrize(
    ("controller", "changes", "names"),
    [
        ("self_consumption", {}, []),
        ("optimal", {}, ["market", "site", "sun"]),
        ("price_ranked", {"site.forecast_kw": 3}, ["sun"]),
        ("price_ranked", {"site.forecast_kw": [1, 2]}, ["site", "sun"]),
        ("multi_market", {"sun.forecast_kw": {"forecaster": "solar"}}, ["market", "site"]),
        ("multi_market", {"forecasts": "realistic"}, []),
        ("mpc", {}, []),
    ],
)
def test_the_result_names_whose_future_was_seen(controller, changes, names):
    parts = {"sun": generator([0, 9]), "site": load([1, 2]), "grid": grid()}
    plant = scenario(2, controller, **parts, market=market([5, 50])).replace(changes)
    assert cosim.run(plant, "python").summary["controller"]["foresight"] == names


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"forecasts": "realistic"}, 'controller.horizon: "all" makes one plan'),
        ({"forecasts": "real"}, 'forecasts: must be "perfect" or "realistic"'),
        ({"site.forecast_kw": {"forecaster": "demnd"}}, "forecast_kw.forecaster: .*'demand'"),
        ({"site.forecast_kw": {"forecaster": "demand", "week": 1}}, "did you mean 'weeks'"),
        ({"site.forecast_kw": cosim.Forecaster()}, "needs a method `predict"),
    ],
)
def test_bad_forecasts_are_refused(changes, message):
    with pytest.raises(cosim.InputError, match=message):
        scenario(2, "optimal", site=load(1), grid=grid()).replace(changes)


class Spy(cosim.Forecaster):
    def __init__(self, value=7.0):
        self.value, self.asked = value, []

    def predict(self, history, times):
        self.asked.append((history, times))
        return np.full(len(times), self.value)


def test_a_history_starts_with_the_files_earlier_values_and_ends_at_the_gate(tmp_path):
    times = pd.date_range("2024-05-30", "2024-06-06", freq="h")
    table = pd.DataFrame({"time": times, "kw": np.arange(len(times)), "price": 50.0})
    table.drop(index=5).to_csv(tmp_path / "data.csv", index=False)
    power, price, file = Spy(), Spy(), str(tmp_path / "data.csv")
    site = load({"file": file, "column": "kw", "unit": "kW"}, forecast_kw=power)
    prices = market({"file": file, "column": "price", "unit": "EUR/MWh"}, forecast_eur_mwh=price)
    summary = run(48, "multi_market", site=site, grid=grid(), market=prices).summary
    # The run starts at row 96, and the gates close at rows 84 and 108. A gap ends a history.
    assert {tuple(history) for history, _ in power.asked} == {(*range(6, n),) for n in (84, 108)}
    last_prices = [f"{history.index[-1]:%d %H}" for history, _ in price.asked]
    assert last_prices == ["02 23", "03 23"]
    for history, ahead in power.asked + price.asked:
        assert ahead[0] - history.index[-1] == pd.Timedelta(hours=1)
    assert summary["forecasts"]["market"] == pytest.approx(
        {"unit": "EUR/MWh", "mean": 50, "mae": 43, "rmse": 43, "bias": -43}
    )
    assert summary["forecasts"]["site"]["bias"] == pytest.approx(7 - np.mean(range(96, 144)))


def test_a_forecaster_that_returns_nan_stops_the_run():
    with pytest.raises(cosim.RunError, match="forecaster Spy of 'site' returned nan"):
        run(2, "optimal", site=load(1, forecast_kw=Spy(np.nan)), grid=grid())


def test_an_intraday_auction_is_bid_at_the_published_day_ahead_price():
    prices = market([10, 90], intraday=[{"name": "IDA1", "price_eur_mwh": [70, 20]}])
    plant = scenario(2, "multi_market", battery=storage(1000, 1000), grid=grid(), market=prices)
    cash_eur = cosim.run(plant.replace({"forecasts": "realistic"}), "python").summary["cash_eur"]
    assert (cash_eur["day_ahead"], cash_eur["intraday"]) == pytest.approx((0, -70 + 20))


@pytest.mark.parametrize("name", PLANNERS)
def test_cars_that_arrive_between_plans_are_charged(name):
    arrivals = [START + pd.Timedelta(hours=hour) for hour in (1, 2, 19, 26, 31)]
    cars = {"type": "ev_station", "chargers": 5, "arrivals": arrivals, "flexible": True}
    cars |= {"charge_curve_kw": [10], "curve_step_minutes": 120, "stay_minutes": 480}
    prices = market({"daily": list(range(24, 0, -1))}, reserve=None)
    plant = scenario(
        48,
        PLANNERS[name.replace("reserve_bidding", "multi_market")],
        cars=cars,
        grid=grid(),
        market=prices,
    )
    summary = cosim.run(plant.replace({"forecasts": "realistic"}), "python").summary
    assert summary["components"]["cars"]["absorbed_kwh"] == pytest.approx(5 * 20)


@attrs.frozen(kw_only=True)
class LooselyCapped(cosim.controllers.MPC):
    def extend_plan(self, state, model):
        model.require("a cap that is never reached", model.import_kw <= 1000)


@pytest.mark.parametrize(
    ("controller", "others"),
    [(LooselyCapped(), {}), ("mpc", {"dealer": {"type": "exchange", "buy_eur_mwh": 5000}})],
)
def test_a_car_waits_for_the_cheapest_hour_whatever_else_is_in_the_plan(controller, others):
    car = {"type": "ev_station", "chargers": 1, "arrivals": [START], "flexible": True}
    car |= {"charge_curve_kw": [10], "curve_step_minutes": 60, "stay_minutes": 240}
    result = run(4, controller, car=car, grid=grid(), market=market([90, 50, 10, 70]), **others)
    assert result.column("car.power_kw") == pytest.approx([0, 0, -10, 0])


def test_compare_shows_each_planner_both_ways():
    parts = {"battery": storage(1000, 1000), "grid": grid(), "market": market([10, 90])}
    strategies = ["self_consumption", "multi_market", "optimal"]
    comparison = cosim.compare(scenario(2, **parts), strategies, "python", both_ways=True)
    assert comparison.table["gain_eur"].to_dict() == pytest.approx(
        {
            "self_consumption": 0,
            "multi_market": 80,
            "multi_market (realistic forecasts)": 0,
            "optimal": 80,
        }
    )
    assert comparison.table["foresight"].tolist() == ["", "market", "", "market"]
    assert "optimal was run with perfect forecasts only" in comparison.summary["notes"][-1]
