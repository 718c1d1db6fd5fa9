import math

import attrs
import numpy as np
import pandas as pd
import plants
import pytest

import cosim
from cosim.data.synthetic import SyntheticPrices, SyntheticWeather, Weibull

YEAR = cosim.Clock("2025-01-01", "2026-01-01", "1h", "Europe/Madrid")
PRICES = SyntheticPrices(synthetic="prices", seed=1)
VALENCIA = SyntheticWeather(synthetic="weather", seed=1, latitude_deg=39.5, longitude_deg=-0.4)
WIND = Weibull(scale_m_s=7.69, shape=2.08, seed=1)


def prices(clock=YEAR, **keys):
    return pd.Series(attrs.evolve(PRICES, **keys).values(clock, "price_eur_mwh"), clock.times)


@pytest.mark.parametrize(("mean", "spread"), [(63, 46), (178, 70), (20, 24), (50, 0)])
def test_prices_have_the_mean_and_spread_asked_for(mean, spread):
    year = prices(mean_eur_mwh=mean, spread_eur_mwh=spread)
    assert (year.mean(), year.std(ddof=0)) == pytest.approx((mean, spread), abs=1e-6)


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_default_prices_resemble_spain_in_2024(seed):
    year = prices(seed=seed)
    by_hour, days = year.groupby(year.index.hour).mean(), year.groupby(year.index.date)
    assert 12 <= by_hour.idxmin() <= 16
    assert 19 <= by_hour.idxmax() <= 22
    assert (days.max() - days.min()).mean() == pytest.approx(71, rel=0.1)  # what storage earns on
    assert 0.01 < (year < 0).mean() < (year <= 0).mean() < 0.2


def test_intraday_noise_lies_on_the_same_draw():
    first, second = (prices(noise_eur_mwh=6, noise_seed=n) - prices() for n in (1, 2))
    assert first.std() == pytest.approx(6, rel=0.05)
    assert abs(first.mean()) < 0.5
    assert abs(first.corr(second)) < 0.1


@pytest.mark.parametrize(
    "values",
    [
        lambda clock, seed: prices(clock, seed=seed, noise_eur_mwh=5).to_numpy(),
        lambda clock, seed: attrs.evolve(VALENCIA, seed=seed).values(clock, "air_temperature_c"),
        lambda clock, seed: attrs.evolve(WIND, seed=seed).values(clock),
    ],
    ids=["prices", "weather", "wind"],
)
def test_an_hour_depends_on_the_seed_but_not_on_span_or_step(values):
    hours = values(YEAR, 1)
    new_year = cosim.Clock("2024-12-31", "2025-01-02", "15min", "Europe/Madrid")
    assert values(new_year, 1)[96:].tolist() == np.repeat(hours[:24], 4).tolist()
    assert (values(YEAR, 2) != hours).mean() > 0.9


def test_weather_is_that_of_a_mediterranean_coast():
    weather = VALENCIA.weather(YEAR)
    ghi, air = (pd.Series(v, YEAR.times) for v in (weather.ghi_w_m2, weather.air_temperature_c))
    assert 1700 < ghi.sum() / 1000 < 1900
    assert ghi[(ghi.index.hour < 5) | (ghi.index.hour > 21)].max() == 0
    assert ghi.loc["2025-07"].groupby(lambda time: time.hour).mean().idxmax() in (13, 14)
    assert air.mean() == pytest.approx(17)
    assert air.loc["2025-07"].mean() - air.loc["2025-01"].mean() == pytest.approx(16, abs=4)


def test_clouds_let_through_the_share_asked_for():
    clear, dim = (attrs.evolve(VALENCIA, clear_sky_share=s).weather(YEAR) for s in (1, 0.6))
    assert dim.ghi_w_m2.sum() == pytest.approx(0.6 * clear.ghi_w_m2.sum())
    assert (dim.ghi_w_m2 <= clear.ghi_w_m2).all()


def test_southern_summer_is_in_january():
    air = attrs.evolve(VALENCIA, latitude_deg=-35).values(YEAR, "air_temperature_c")
    assert air[:744].mean() > air[4344:5088].mean() + 10


def test_wind_has_the_weibull_mean_and_comes_in_spells():
    speeds = WIND.values(YEAR)
    assert speeds.mean() == pytest.approx(7.69 * math.gamma(1 + 1 / 2.08), rel=1e-4)
    assert (speeds > 7.69).mean() == pytest.approx(1 / math.e, abs=1e-3)
    assert np.corrcoef(speeds[1:], speeds[:-1])[0, 1] > 0.9


def test_the_result_is_marked():
    market = plants.market({"synthetic": "prices", "seed": 4})
    result = plants.run(2, grid=plants.grid(), market=market)
    assert result.summary["synthetic"] == ["synthetic prices (seed 4, mean 63 EUR/MWh)"]


@pytest.mark.parametrize(
    ("component", "message"),
    [
        (plants.market({"synthetic": "prices"}), r"day_ahead_eur_mwh\.seed: missing"),
        (plants.market({"synthetic": "price", "seed": 1}), "did you mean 'prices'"),
        (plants.market({"synthetic": "prices", "seed": 1, "spread_eur_mwh": 99}), "at most 1.2"),
        (plants.load({"synthetic": "prices", "seed": 1}), "demand_kw: synthetic prices are in EUR"),
        (plants.load(attrs.asdict(VALENCIA)), "demand_kw: synthetic weather gives air temperature"),
    ],
)
def test_mistakes_are_named(component, message):
    with pytest.raises(cosim.InputError, match=message):
        plants.scenario(2, part=component)
