import datetime as dt

import attrs
import numpy as np
import pandas as pd
import pytest
from plants import generator, grid, load, market, outage, run, scenario, storage

import cosim


def cash(result):
    return {name: eur for name, eur in result.summary["cash_eur"].items() if abs(eur) > 1e-9}


def reserve(**keys):
    return {"up_eur_mw_h": 12, "down_eur_mw_h": 10, "duration_h": 1, **keys}


def test_without_bidding_the_meter_settles_at_the_day_ahead_price_with_fees():
    prices = market([100, -20], import_fee_eur_mwh=30, export_fee_eur_mwh=2)
    result = run(
        2, step="15min", sun=generator([0, 8000]), site=load(4000), grid=grid(), market=prices
    )
    assert cash(result) == pytest.approx({"day_ahead": -120, "fees": -32, "total": -152})


def test_imbalance_at_one_price_or_two():
    parts = {"wind": generator([700, 1100], forecast_kw=1000), "grid": grid()}
    two = market(50, imbalance_short_eur_mwh=80, imbalance_long_eur_mwh=20)
    assert cash(run(2, "multi_market", **parts, market=two))["imbalance"] == pytest.approx(-24 + 2)
    one = market(50, imbalance_eur_mwh=70)
    assert cash(run(2, "multi_market", **parts, market=one))["imbalance"] == pytest.approx(-14)


def test_a_better_forecast_moves_imbalance_into_the_auction():
    auction = {"name": "IDA1", "price_eur_mwh": 60, "forecast_error_share": 0.25}
    prices = market(50, imbalance_eur_mwh=100, intraday=[auction])
    result = run(
        1, "multi_market", wind=generator(600, forecast_kw=1000), grid=grid(), market=prices
    )
    expected = {"day_ahead": 50, "intraday": -0.3 * 60, "imbalance": -10, "total": 22}
    assert cash(result) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("store", "limits", "up_kw", "down_kw"),
    [
        (storage(4000, 1000, initial_soc=0.5), {}, 1000, 1000),
        (storage(1000, 1000, 0.8, initial_soc=0.5), {}, 500 * 0.8, 500 / 0.8),
        (
            storage(4000, 1000, initial_soc=0.5),
            {"export_limit_kw": 300, "import_limit_kw": 0},
            300,
            0,
        ),
        (storage(4000, 1000, initial_soc=0.5, grid_charging=False), {}, 1000, 0),
    ],
)
def test_reserve_needs_power_energy_and_connection(store, limits, up_kw, down_kw):
    prices = market(50, reserve=reserve())
    result = run(1, "reserve_bidding", store=store, grid=grid(**limits), market=prices)
    assert result.column("market.reserve_up_kw") == pytest.approx([up_kw])
    assert result.column("market.reserve_down_kw") == pytest.approx([down_kw])
    assert cash(result)["reserve"] == pytest.approx(up_kw * 0.012 + down_kw * 0.010)


def test_reserve_is_paid_per_hour_at_any_step():
    parts = {"store": storage(4000, 1000, initial_soc=0.5), "grid": grid()}
    result = run(4, "reserve_bidding", "15min", **parts, market=market(50, reserve=reserve()))
    assert cash(result)["reserve"] == pytest.approx(22)


def test_two_storages_pool_to_reach_the_minimum_bid():
    small = storage(4000, 600, initial_soc=0.5)
    prices = market(50, reserve=reserve(min_bid_kw=1000, one_direction=True))
    assert cash(run(1, "reserve_bidding", a=small, grid=grid(), market=prices)) == {}
    pooled = run(1, "reserve_bidding", a=small, b=small, grid=grid(), market=prices)
    assert cash(pooled)["reserve"] == pytest.approx(1.2 * 12)


def test_a_bid_keeps_the_energy_for_the_calls_that_it_expects():
    called = reserve(down_eur_mw_h=0, activation_up=0.5, activation_up_eur_mwh=200)
    parts = {"store": storage(1000, 1000, initial_soc=1), "grid": grid()}
    result = run(3, "reserve_bidding", **parts, market=market(50, reserve=called))
    # An hour's full band needs all 1,000 kWh, so it buys each call's 500 kWh as they go.
    assert cash(result) == pytest.approx({"reserve": 36 + 300, "day_ahead": -75, "total": 261})
    assert not result.column("market.undeliverable_reserve_kw").any()


@pytest.mark.parametrize("seed", range(4))
def test_calls_that_come_as_expected_are_all_delivered_without_imbalance(seed):
    random = np.random.default_rng(seed)
    calls = {f"activation_{s}": {"daily": random.uniform(0, 0.4, 24)} for s in ("up", "down")}
    bands = reserve(activation_up_eur_mwh=90, activation_down_eur_mwh=30, **calls)
    parts = {"store": storage(2000, 1000, 0.9, initial_soc=0.5), "grid": grid(export_limit_kw=900)}
    prices = market(random.uniform(20, 120, 48), reserve=bands, imbalance_eur_mwh=500)
    result = run(48, "reserve_bidding", **parts, market=prices)
    assert result.column("market.called_kw").any() and result.summary["warnings"] == []
    assert result.summary["cash_eur"]["imbalance"] == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("factor", "reserve_eur"), [(0, 44), (1.5, 44 - 33)])
def test_reserve_that_could_not_be_delivered_is_unpaid_and_penalised(factor, reserve_eur):
    store = storage(4000, 1000, initial_soc=0.5, outages=[outage(1, 2, planned=False)])
    prices = market(50, reserve=reserve(penalty_factor=factor))
    result = run(3, "reserve_bidding", store=store, grid=grid(), market=prices)
    assert cash(result) == pytest.approx({"reserve": reserve_eur, "total": reserve_eur})
    assert result.ledger["cash_eur"].sum() == pytest.approx(reserve_eur)


@pytest.mark.parametrize(("cap", "sold_mw"), [({"max_band_kw": 50_000}, 50), ({}, 100)])
def test_a_band_is_priced_by_the_quarter_hour_and_capped_or_warned_of(cap, sold_mw):
    bands = {"up_eur_mw_quarter": 8, "down_eur_mw_h": 0, "duration_h": 0.25, **cap}
    parts = {"store": storage(4e5, 1e5, initial_soc=0.5), "grid": grid()}
    result = run(2, "reserve_bidding", **parts, market=market(50, reserve=bands))
    assert cash(result)["reserve"] == pytest.approx(2 * 4 * 8 * sold_mw)
    assert any("9 % of all" in line for line in result.summary["warnings"]) == (not cap)


@pytest.mark.parametrize("controller", ["optimal", "export_first", "multi_market"])
def test_imbalance_prices_are_warned_of_where_nobody_bids(controller):
    prices = market(50, imbalance_short_eur_mwh=500)
    warnings = run(1, controller, wind=generator(1), grid=grid(), market=prices).summary["warnings"]
    assert any("imbalance prices" in line for line in warnings) == (controller != "multi_market")


def test_reserve_lost_to_a_surprise_outage_is_counted():
    store = storage(4000, 1000, initial_soc=0.5, outages=[outage(1, 2, planned=False)])
    result = run(
        3, "reserve_bidding", store=store, grid=grid(), market=market(50, reserve=reserve())
    )
    assert result.summary["components"]["market"]["undeliverable_reserve_kw_h"] == pytest.approx(
        2000
    )
    assert "2024-06-03 01:00" in result.summary["warnings"][0]


@pytest.mark.parametrize(("price", "rented_kwh"), [(30, 1000), (10, 500)])
def test_a_rental_is_accepted_in_part(price, rented_kwh):
    # A kWh earns 0.04 EUR in trade, for which only 500 kW reach the grid, or two hours of rent.
    offer = {"name": "tenant", "capacity_kwh": 2000, "price_eur_mwh_h": price}
    parts = {"store": storage(1000, 1000), "grid": grid(export_limit_kw=500)}
    result = run(2, "multi_market", **parts, market=market([10, 50], rentals=[offer]))
    assert result.column("market.rented_kwh") == pytest.approx([rented_kwh] * 2)
    traded_eur = (1000 - rented_kwh) * 0.04
    assert cash(result)["total"] == pytest.approx(traded_eur + rented_kwh * 2 * price / 1000)


def test_hourly_products_are_traded_at_one_power_in_a_quarter_hourly_run():
    auction = {"name": "IDA1", "price_eur_mwh": 50}
    hourly = market(50, product_minutes=60, intraday=[auction])
    parts = {"sun": generator([0, 100, 200, 500]), "grid": grid(), "market": hourly}
    ledger = run(4, "multi_market", "15min", **parts).ledger
    assert list(ledger[ledger["name"] == "day_ahead"]["quantity"]) == pytest.approx([0.05] * 4)
    assert list(ledger[ledger["name"] == "IDA1"]["quantity"]) == pytest.approx(
        [-0.05, -0.025, 0.075]
    )


def test_the_product_length_follows_the_price_file(tmp_path):
    rows = [f"2024-06-03 0{hour}:00,{10 + hour}" for hour in range(3)]
    (tmp_path / "p.csv").write_text("\n".join(["time,price (EUR/MWh)", *rows]))
    parts = {"sun": generator([0, 0, 0, 400] * 2), "grid": grid()}
    result = run(
        8, "multi_market", "15min", **parts, market=market({"file": str(tmp_path / "p.csv")})
    )
    assert result.column("market.position_kw") == pytest.approx([100] * 8)
    assert result.column("grid.power_kw") == pytest.approx([0, 0, 0, -400] * 2)


@attrs.frozen
class Scripted(cosim.Controller):
    orders: object = None
    seen: object = attrs.Factory(list)

    def bid(self, state, view, gate):
        self.seen.append((gate, view.index, view.day_ahead_eur_mwh(range(view.clock.steps))))
        return self.orders


def test_the_iberian_calendar_on_a_25_hour_day():
    auctions = [{"name": name, "price_eur_mwh": 1} for name in ("IDA3", "IDA2", "IDA1")]
    prices = market(5, intraday=auctions, continuous={"price_eur_mwh": 1})
    time = cosim.Clock(dt.date(2024, 10, 26), dt.date(2024, 10, 28), "1h", "Europe/Madrid")
    plant = cosim.Scenario(time=time, components={"market": prices}, controller=Scripted())
    cosim.run(plant, "python")
    seen = plant.controller.seen
    second = [(g.name, f"{g.closes:%d %H}", index, g.span) for g, index, _ in seen if g.day.start]
    assert [entry for entry in second if entry[0] != "continuous"] == [
        ("day_ahead", "26 12", 12, range(24, 49)),
        ("IDA1", "26 15", 15, range(24, 49)),
        ("IDA2", "26 22", 22, range(24, 49)),
        ("IDA3", "27 10", 35, range(37, 49)),
    ]
    rounds = [(index, span.start) for name, _, index, span in second if name == "continuous"]
    assert rounds == [(index, max(index + 1, 24)) for index in range(16, 48)]
    for _, index, day_ahead in seen:
        assert index == 12 or np.isnan(day_ahead).sum() == (25 if index < 12 else 0)


def test_continuous_draws_keep_their_bounds_and_mean():
    drawn = {"price_eur_mwh": 20, "min_eur_mwh": 10, "max_eur_mwh": 90, "seed": 4}
    plant = scenario(480, Scripted(), market=market(5, continuous=drawn))
    assert cosim.run(plant, "python").summary["synthetic"]
    gates = (gate for gate, _, _ in plant.controller.seen if gate.name == "continuous")
    prices = np.concatenate([gate.price_eur_mwh for gate in gates])
    assert 10 <= prices.min() < 11 and 85 < prices.max() <= 90
    assert prices.mean() == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize(("seed", "minutes"), [(0, 15), (4, 60), (2**40 + 3, 15)])
def test_a_rounds_draws_follow_from_the_seed_its_closing_and_its_day(seed, minutes):
    drawn = {"price_eur_mwh": 20, "min_eur_mwh": 10, "max_eur_mwh": 90, "seed": seed}
    prices = market(5, continuous=drawn | {"product_minutes": minutes})
    plant = scenario(96, Scripted(), "15min", market=prices)
    cosim.run(plant, "python")
    day_s = int(pd.Timestamp("2024-06-04", tz="Europe/Madrid").timestamp())
    gates = [gate for gate, _, _ in plant.controller.seen if gate.name == "continuous"]
    assert len(gates) == 8 + 23
    for gate in gates:
        dice = np.random.default_rng([seed, int(gate.closes.timestamp()), day_s])
        side, share = dice.random((2, len(gate.span)))[:, np.arange(len(gate.span)) * 15 // minutes]
        assert gate.price_eur_mwh == pytest.approx(20 + share * np.where(side < 7 / 8, -10, 70))


def test_a_strangers_orders_are_filled_and_listed():
    controller = Scripted(cosim.Orders(sell_kw=[1000, 0]))
    result = run(2, controller, sun=generator(1000), grid=grid(), market=market([30, 70]))
    assert cash(result) == pytest.approx({"day_ahead": 30, "imbalance": 70, "total": 100})
    assert result.ledger["traded"][0] == pd.Timestamp("2024-06-02 12:00", tz="Europe/Madrid")


@pytest.mark.parametrize(
    ("orders", "message"),
    [
        (cosim.Orders(sell_kw=[1, 2, 3]), "sell_kw has 3 values, but gate.span has 2"),
        (cosim.Orders(sell_kw=np.nan), "sell_kw holds a NaN"),
        (cosim.Orders(reserve_up_kw=5), "reserve below 10 kW"),
        (cosim.Orders(reserve_up_kw=-50), "reserve below 10 kW"),
        (cosim.Orders(reserve_up_kw=50, reserve_down_kw=50), "one_direction"),
        (cosim.Orders(rental_shares={"hotel": 1}), "no rental offer 'hotel'"),
        ({"sell_kw": 1}, "must return cosim.Orders"),
    ],
)
def test_orders_that_break_the_rules_stop_the_run(orders, message):
    prices = market(5, reserve=reserve(min_bid_kw=10, one_direction=True))
    with pytest.raises(cosim.RunError, match=f"bidding in day_ahead for 2024-06-03: .*{message}"):
        run(2, Scripted(orders), grid=grid(), market=prices)


def late(**keys):
    return {"intraday": [{"name": "late", "price_eur_mwh": 1, **keys}]}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (late(closes="D 10:00"), r"market.intraday\[0\].closes: .* after delivery starts"),
        (late(closes="D-1 09:00"), r"intraday\[0\].closes: .* before the day-ahead gate"),
        (late(closes="noon"), r"intraday\[0\].closes: \"noon\" is not a time"),
        (late(), r"intraday\[0\].closes: missing"),
        ({"rentals": [{"name": "a", "capacity_kwh": 1, "price_eur_mwh_h": 1}]}, "market.rentals"),
        ({"reserve": reserve(activation_up=0.1)}, "reserve.activation_up_eur_mwh: missing"),
        (
            {"reserve": reserve(up_eur_mw_quarter=3)},
            "up_eur_mw_quarter: cannot go with up_eur_mw_h",
        ),
        ({"reserve": {"duration_h": 1}}, "reserve: give up_eur_mw_h or up_eur_mw_quarter"),
        ({"reserve": reserve(min_bid_kw=9, max_band_kw=5)}, "min_bid_kw: 9 is above max_band_kw"),
        ({"continuous": {"price_eur_mwh": 1, "seed": 1}}, "market.continuous: random prices need"),
        ({"imbalance_eur_mwh": 1, "imbalance_long_eur_mwh": 1}, "market.imbalance_eur_mwh"),
    ],
)
def test_bad_markets_are_refused(keys, message):
    with pytest.raises(cosim.InputError, match=message):
        scenario(2, "multi_market", grid=grid(), market=market(5, **keys))


def test_bidding_needs_a_market_and_its_products():
    with pytest.raises(
        cosim.InputError, match="controller.type: multi_market bids, but .* no market"
    ):
        scenario(2, "multi_market", grid=grid())
    with pytest.raises(cosim.InputError, match="controller.products: the market offers no reserve"):
        scenario(
            2, {"type": "multi_market", "products": ["reserve"]}, grid=grid(), market=market(5)
        )


def test_a_file_of_prices_per_quarter_hour_is_taken_as_it_is(tmp_path):
    rows = [
        f"2024-06-03T00:{m:02}:00+02:00,{eur}"
        for m, eur in zip((0, 15, 30, 45), (2, 4, 6, 8), strict=True)
    ]
    (tmp_path / "band.csv").write_text("\n".join(["time,band (EUR/MW)", *rows]))
    parts = {"store": storage(4000, 1000, initial_soc=0.5), "grid": grid()}

    def earned(key):
        bands = {key: {"file": str(tmp_path / "band.csv")}, "down_eur_mw_h": 0, "duration_h": 1}
        return cash(run(1, "reserve_bidding", **parts, market=market(50, reserve=bands)))

    assert earned("up_eur_mw_quarter")["reserve"] == pytest.approx(2 + 4 + 6 + 8)
    with pytest.raises(cosim.InputError, match="_eur_mw_quarter"):
        earned("up_eur_mw_h")
