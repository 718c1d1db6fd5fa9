import datetime as dt

import pytest

import cosim


def clock(start, end, step="1h", zone="Europe/Madrid"):
    return cosim.Clock(start, end, step, zone)


@pytest.mark.parametrize(
    ("start", "end", "step", "steps"),
    [
        ("2024-03-31", "2024-04-01", "1h", 23),
        ("2024-10-27", "2024-10-28", "15min", 100),
        ("2024-01-01", "2025-01-01", "1h", 8784),
        ("2025-01-01", "2026-01-01", "5min", 8760 * 12),
    ],
)
def test_steps_are_even_in_utc(start, end, step, steps):
    assert clock(start, end, step).steps == steps


def test_days_are_local_and_the_ends_may_be_partial():
    days = clock(dt.datetime(2024, 10, 26, 18), dt.datetime(2024, 10, 28, 2)).days
    assert [len(day) for day in days] == [6, 25, 2]


def test_the_repeated_hour_is_labelled_with_its_offset():
    autumn = clock("2024-10-27", "2024-10-28", zone="Europe/Lisbon")
    assert [autumn.label(i)[11:] for i in (1, 2)] == ["01:00+01:00", "01:00+00:00"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("2024-01-01", "2024-01-02", "7min"), "does not divide an hour"),
        (("2024-01-02", "2024-01-01"), "must come after start"),
        (("2024-03-31T02:30", "2024-04-01"), "does not exist"),
        (("2024-10-27T02:00", "2024-10-28"), "occurs twice"),
        (("2024-01-01T00:30", "2024-01-02"), "whole number"),
        (("2024-01-01", "2024-01-02", "1h", "Europe/Madird"), "did you mean 'Europe/Madrid'"),
        (("2024-01-01", "9024-01-01"), "more than the limit"),
    ],
)
def test_bad_spans_are_refused(arguments, message):
    with pytest.raises(cosim.InputError, match=message):
        clock(*arguments)
