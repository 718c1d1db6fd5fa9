import numpy as np
import pandas as pd
import plants
import pytest

import cosim
from cosim.data.series import SixPeriods, spanish_periods

NUMBERS = SixPeriods((1, 2, 3, 4, 5, 6))


def day(date, step="1h", timezone="Europe/Madrid"):
    end = str((pd.Timestamp(date) + pd.Timedelta(days=1)).date())
    return NUMBERS.values(cosim.Clock(date, end, step, timezone), "fee").tolist()


@pytest.mark.parametrize(
    ("months", "peak"), [((1, 2, 7, 12), 1), ((3, 11), 2), ((6, 8, 9), 3), ((4, 5, 10), 4)]
)
def test_a_working_day_in_each_month(months, peak):
    rest = peak + 1
    expected = [6] * 8 + [rest] + [peak] * 5 + [rest] * 4 + [peak] * 4 + [rest] * 2
    for month in months:
        wednesday = pd.date_range(f"2031-{month}-16", periods=1, freq="W-WED")[0]
        assert day(str(wednesday.date())) == expected


def test_the_only_weekdays_off_are_the_nine_fixed_holidays():
    noons = pd.date_range("2020-01-01 12:00", "2032-12-31 12:00", freq="D", tz="Europe/Madrid")
    off, weekend = spanish_periods(noons) == 6, noons.day_of_week >= 5
    assert off[weekend].all()
    holidays = {"01-01", "01-06", "05-01", "08-15", "10-12", "11-01", "12-06", "12-08", "12-25"}
    assert set(noons[off & ~weekend].strftime("%m-%d")) == holidays
    assert off[noons.strftime("%m-%d").isin(holidays)].all()


def test_days_of_23_and_25_hours():
    assert day("2024-03-31") == [6] * 23
    assert day("2024-10-27") == [6] * 25


def test_the_calendar_keeps_to_madrid_whatever_the_zone():
    assert day("2024-07-03", timezone="UTC")[:22] == day("2024-07-03")[2:]


def test_quarters_hold_their_hour_and_a_step_across_two_periods_is_their_mean():
    assert day("2024-07-03", "15min") == np.repeat(day("2024-07-03"), 4).tolist()
    across = cosim.Clock("2024-07-03T07:30", "2024-07-03T09:30", "1h", "Europe/Madrid")
    assert NUMBERS.values(across, "fee").tolist() == [4.0, 1.5]


def test_fees_of_a_monday_in_june():
    market = plants.market(0, import_fee_eur_mwh={"six_periods": [60, 50, 40, 30, 20, 10]})
    result = plants.run(24, site=plants.load(1000), grid=plants.grid(), market=market)
    assert result.summary["cash_eur"]["fees"] == pytest.approx(-(9 * 40 + 7 * 30 + 8 * 10))


def test_five_values_are_refused():
    with pytest.raises(cosim.InputError, match=r"demand_kw\.six_periods: needs 6 values"):
        plants.scenario(1, site=plants.load({"six_periods": [1, 2, 3, 4, 5]}))
