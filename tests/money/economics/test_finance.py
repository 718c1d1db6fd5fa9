import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cosim.money.economics import finance


def test_a_flow_with_two_rates_of_return_has_no_irr_and_names_both():
    flow = np.array([-50.0, -100, 600, 300, -100])
    irr, rates = finance.irr(flow, np.zeros(5))
    assert rates == pytest.approx([-0.7689, 1.8544], abs=5e-5)
    assert "-76.89 % and 185.44 %" in irr


@pytest.mark.parametrize(
    ("flow", "reason"),
    [
        ([-10, -1, -1], "no year has a net income"),
        ([0, 5, 5], "nothing is invested"),
        ([-100, 150, -100], "zero at no rate"),  # 150^2 < 4 * 100 * 100
    ],
)
def test_a_flow_with_no_rate_of_return_says_why(flow, reason):
    irr, rates = finance.irr(np.array(flow, float), np.zeros(3))
    assert rates == []
    assert reason in irr


@given(st.floats(-0.3, 3), st.integers(1, 60))
def test_the_irr_of_an_annuity_is_the_rate_that_priced_it(rate, years):
    price = sum((1 + rate) ** -year for year in range(1, years + 1))
    if price < 1e8:
        flow = np.array([-price] + [1.0] * years)
        assert finance.rates_of_return(flow) == pytest.approx([rate], abs=1e-8)


@pytest.mark.parametrize(
    ("life", "years", "bought", "left"),
    [
        (10, 25, {10: 1, 20: 1}, 0.5),
        (10, 20, {10: 1}, 0.0),  # not again in the last year
        (50, 30, {}, 0.4),
        (7.5, 20, {8: 1, 15: 1}, 1 / 3),
        (0.4, 2, {1: 2, 2: 2}, 0.0),
        (0.1 * 3, 3, {1: 3, 2: 3, 3: 3}, 0.0),
    ],
)
def test_parts_are_bought_again_at_each_multiple_of_their_life(life, years, bought, left):
    counts, share = finance.replacements(life, years)
    assert {year: count for year, count in enumerate(counts) if count} == bought
    assert share == pytest.approx(left, abs=1e-9)


def test_payback_is_when_the_total_stays_positive():
    assert finance.payback_years(np.cumsum([-100.0, 40, 40, 40])) == pytest.approx(2.5)
    assert finance.payback_years(np.cumsum([-100.0, 120, -60, 80])) == pytest.approx(2.5)
    assert (
        finance.payback_years(np.cumsum([-100.0, 120, -60]))
        == "it does not pay back within 2 years"
    )


def test_losses_are_set_against_later_profits():
    tax_eur = finance.income_tax_eur(np.array([0.0, -30, 10, 50, -5, 20]), 0.5)
    assert tax_eur.tolist() == [0, 0, 0, -15, 0, -7.5]
