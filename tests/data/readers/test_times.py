import re

import numpy as np
import pandas as pd
import pytest

from cosim.base.errors import InputError

SPRING, AUTUMN = ("2024-03-31", "2024-04-01"), ("2024-10-27", "2024-10-28")


def day(date, hours, separator=";"):
    """Values 0, 1, 2... in the order of the rows."""
    header = "Fecha;Hora;kW" if separator == ";" else "time;kW"
    return "\n".join([header, *(f"{date}{separator}{hour};{n}" for n, hour in enumerate(hours))])


def clock(hours):
    return [f"{hour:02}:00" for hour in hours]


@pytest.mark.parametrize(
    ("span", "hours"),
    [
        (SPRING, range(1, 24)),
        (SPRING, range(23)),
        (SPRING, [1, 2, *range(4, 25)]),
        (SPRING, [1, *range(3, 25)]),
        (SPRING, [0, 1, *range(3, 24)]),
        (SPRING, clock([0, 1, *range(3, 24)])),
        (SPRING, clock([1, 2, *range(4, 25)])),
        (SPRING, clock([1, *range(3, 25)])),
        (AUTUMN, range(1, 26)),
        (AUTUMN, range(25)),
        (AUTUMN, [1, 2, 3, *range(3, 25)]),
        (AUTUMN, [1, 2, *range(2, 25)]),
        (AUTUMN, [0, 1, 2, *range(2, 24)]),
        (AUTUMN, clock([0, 1, 2, *range(2, 24)])),
        (AUTUMN, clock([1, 2, 3, *range(3, 25)])),
        (AUTUMN, clock([1, 2, *range(2, 25)])),
        (AUTUMN, clock(range(1, 26))),
    ],
)
def test_every_way_to_count_the_hours_of_a_clock_change(desk, span, hours):
    assert desk.run(*span).read(day(span[0], hours)) == list(range(len(hours)))
    assert not desk.warnings


def test_quarter_hours_of_the_long_day(desk):
    desk.run(*AUTUMN, step="15min")
    assert desk.read(day(AUTUMN[0], range(1, 101))) == list(range(100))


@pytest.mark.parametrize("hours", [range(1, 25), clock(range(24))])
def test_a_file_that_ignores_the_clock_change_must_say_its_zone(desk, hours):
    content = day(SPRING[0], hours)
    with pytest.raises(InputError, match=r"line \d+: .*set timezone"):
        desk.run(*SPRING).read(content)
    assert desk.read(content, timezone="UTC+1") == list(range(23))


def test_a_missing_repeated_hour_is_a_gap(desk):
    with pytest.raises(InputError, match=r"no value for 1h from 2024-10-27 02:00\+01:00.*timezone"):
        desk.run(*AUTUMN).read(day(AUTUMN[0], clock(range(24))))


def test_newest_first_through_the_repeated_hour(desk):
    content = day(AUTUMN[0], clock([3, 2, 2, 1, 0]), " ")
    assert desk.run(AUTUMN[0], hours=4).read(content) == [4, 3, 2, 1, 0]
    assert "not in time order" in desk.warnings


def test_times_that_may_mark_ends_are_asked_about(desk):
    content = day("2024-06-03", clock(range(1, 24)), " ") + "\n2024-06-04 00:00;23"
    desk.run("2024-06-03T01:00", hours=2)
    with pytest.raises(InputError, match='set label = "end"'):
        desk.read(content)
    assert desk.read(content, label="end") == [1, 2]
    assert desk.read(content, label="start") == [0, 1]


def test_a_day_that_closes_on_midnight_under_its_own_date(desk):
    assert desk.read(day("2024-06-03", clock([*range(1, 24), 0]))) == [0, 1, 2]


def test_hours_that_could_count_from_zero_or_one(desk):
    content = day("2024-06-03", [8, 9, 10])
    with pytest.raises(InputError, match="from 0 or from 1"):
        desk.read(content)
    assert desk.run("2024-06-03T08:00", hours=2).read(content, label="end") == [1, 2]


def test_day_and_month_by_even_spacing(desk):
    content = "time;kW\n06/02/2024 23:00;9\n06/03/2024 00:00;1\n06/03/2024 01:00;2"
    assert desk.run("2024-06-03", hours=2).read(content) == [1, 2]
    assert not desk.warnings


def test_day_and_month_by_the_run_or_by_asking(desk):
    content = day("03/06/2024", clock(range(3)), " ")
    assert desk.read(content) == [0, 1, 2]
    assert desk.run("2024-03-06", hours=3).read(content) == [0, 1, 2]
    assert "month first" in desk.warnings
    with pytest.raises(InputError, match="3 June or 6 March 2024; set date_order"):
        desk.run("2024-01-01", "2025-01-01").read(content, fill=0)
    with pytest.raises(InputError, match="no value for the run"):
        desk.run("2024-03-06", hours=3).read(content, date_order="day_first")


def test_one_file_settles_the_order_for_its_siblings(desk):
    desk.write("days/a.csv", day("03/06/2024", clock(range(3)), " "))
    desk.write("days/b.csv", day("13/06/2024", clock(range(3)), " "))
    assert desk.series("days", "demand_kw") == [0, 1, 2]


def test_resolution_that_changes_within_a_file(desk):
    hours = pd.date_range("2024-06-02", periods=24, freq="h")
    quarters = pd.date_range("2024-06-03", periods=96, freq="15min")
    content = "\n".join(["time,kWh", *(f"{time},1" for time in [*hours, *quarters])])
    assert desk.run("2024-06-02T23:00", hours=2).read(content) == [1, 4]


def test_spacing_that_may_mislead_is_warned_of(desk):
    quarters = pd.date_range("2024-06-02", periods=96, freq="15min")
    hours = pd.date_range("2024-06-03", periods=24, freq="h")
    desk.read("\n".join(["time,kWh", *(f"{time},1" for time in [*quarters, *hours])]))
    assert "from 2024-06-03 00:00+02:00 the rows are 1h apart" in desk.warnings
    desk.read(day("2024-06-03", ["00:30", "01:30", "02:30"], " "), fill=0)
    assert "the middle of an interval" in desk.warnings


def test_a_few_periods_may_be_hours_or_quarters(desk):
    content = day("2024-06-03", range(1, 13)).replace("Hora", "Periodo")
    with pytest.raises(InputError, match="set step"):
        desk.read(content)
    assert desk.read(content, step="15min") == [1.5, 5.5, 9.5]


def test_daily_and_monthly_energy_follow_the_calendar(desk):
    desk.run(*AUTUMN)
    assert desk.read("day,kWh\n2024-10-26,24\n2024-10-27,50") == [2] * 25
    assert desk.read("month,kWh\n2024-09-01,1\n2024-10-01,745") == [1] * 25  # 31 * 24 + 1 hours


def test_a_portuguese_file_in_a_spanish_run(desk):
    content = day("2024-06-03", clock(range(3)), " ")
    assert desk.run("2024-06-03T01:00", hours=2).read(content, timezone="Europe/Lisbon") == [0, 1]


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["00:00 CET", "01:00 CET", "02:00 CET"], "summer date is marked as winter time"),
        (["00:00Z", "01:00", "02:00Z"], "line 3: this time has no UTC offset"),
        (["00:00-01:00", "01:00-02:00", "02:00-03:00"], "with spaces"),
    ],
)
def test_doubtful_offsets(desk, times, message):
    with pytest.raises(InputError, match=message):
        desk.read(day("2024-06-03", times, " "))


def test_pandas_series(desk):
    naive = pd.Series([1.0, 3, 5, 7, 9, 11], pd.date_range("2024-06-03", periods=6, freq="30min"))
    assert desk.files.from_pandas(naive, "demand_kw").tolist() == [2, 6, 10]
    daily = pd.Series([4.0, 5], pd.date_range("2024-06-03", periods=2, freq="D"))
    assert desk.files.from_pandas(daily, "demand_kw").tolist() == [4, 4, 4]
    utc = naive.tz_localize("UTC")
    np.testing.assert_equal(desk.files.from_pandas(utc, "x", gaps=True), [np.nan, np.nan, 2])
    with pytest.raises(InputError, match=r"no value for 2h from 2024-06-03 00:00\+02:00; give"):
        desk.files.from_pandas(utc, "demand_kw")


@pytest.mark.parametrize(
    "stamp",
    [
        "2024_06_03_0{0}_00",
        "2024 06 03 0{0}:00",
        "03 06 2024 0{0}:00",
        "03. 06. 2024 0{0}:00",
        "2024:06:03 0{0}:00:00",
        "2024-Jun-03 0{0}:00",
        "03JUN2024:0{0}:00",
        "2024-06-03T0{0}:00+02:00/2024-06-03T0{1}:00+02:00",
        "2024-06-03T0{0}:00/PT1H",
    ],
)
def test_ways_to_write_a_time(desk, stamp):
    rows = (f"{stamp.format(hour, hour + 1)};{hour}" for hour in range(3))
    assert desk.read("\n".join(["time;kW", *rows])) == [0, 1, 2]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Month;Day;Hour", "6;3;{}"),
        ("DOY;Hour", "154;{}"),  # 151 days end with May
        ("Day;Time", "154;0{}:00"),
        ("time", "Jun 3, {}:00"),
        ("Date (MM/DD);Time", "3 jun 2023;0{}:00"),
        ("YEAR;DOY;HR", "2023;154;{}"),
    ],
)
def test_times_without_the_year_of_the_run(desk, header, row):
    content = "\n".join([f"{header};x", *(f"{row.format(hour)};{hour + 5}" for hour in range(3))])
    assert desk.read(content, "x", typical_year=True) == [5, 6, 7]
    with pytest.raises(InputError, match="typical_year = true"):
        desk.read(content, "x")


def test_months_from_different_years(desk):
    content = "time;x\n2009-05-31 22:00;1\n2009-05-31 23:00;2\n2008-06-01 00:00;3"
    assert desk.run("2025-05-31T22:00", hours=3).read(content, "x", typical_year=True) == [1, 2, 3]


@pytest.mark.parametrize("marked", [["02:00", "02:00a"], ["2A:00", "2B:00"], ["02:00", "02:00 *"]])
def test_a_letter_marks_the_repeated_hour(desk, marked):
    content = day(AUTUMN[0], [*clock([0, 1]), *marked, *clock(range(3, 24))])
    assert desk.run(*AUTUMN).read(content) == list(range(25))


@pytest.mark.parametrize(
    ("span", "hours", "zone", "advised"),
    [
        (SPRING, [0, *range(2, 24)], "Europe/Madrid", "Europe/Lisbon"),
        (AUTUMN, [0, 1, *range(1, 24)], "Europe/Madrid", "Europe/Lisbon"),
        (SPRING, [0, 1, *range(3, 24)], "Europe/Lisbon", "Europe/Madrid"),
        (SPRING, range(24), "Europe/Madrid", "UTC+01:00"),
        (SPRING, range(24), "Europe/Lisbon", "UTC"),
        (AUTUMN, range(24), "Europe/Lisbon", "UTC"),
    ],
)
def test_advice_on_the_zone_works(desk, span, hours, zone, advised):
    content = day(span[0], clock(hours))
    desk.run(f"{span[0]}T00:00" if span is AUTUMN else f"{span[0]}T04:00", hours=6, zone=zone)
    with pytest.raises(InputError, match=re.escape(f'timezone = "{advised}"')):
        desk.read(content)
    values = desk.run(f"{span[0]}T04:00", hours=6, zone=zone).read(content, timezone=advised)
    assert np.diff(values).tolist() == [1] * 5


def test_several_columns_of_dates(desk):
    rows = "\n2024-06-02;2024-06-03;7\n2024-06-03;2024-06-04;8"
    assert desk.read(f"Fecha de cierre;Día de entrega;x{rows}", "x") == [7] * 3
    with pytest.raises(InputError, match="set time_column .* 'Pedido', 'Uso'"):
        desk.read(f"Pedido;Uso;x{rows}", "x")
    assert desk.read(f"Pedido;Uso;x{rows}", "x", time_column="uso") == [7] * 3


def test_times_a_few_seconds_off_are_even(desk):
    content = day("2024-06-03", ["00:00:40", "00:59:10", "02:00:05"], " ")
    assert desk.read(content) == [0, 1, 2]
    assert not desk.warnings


def test_uneven_times(desk):
    content = day("2024-06-03", ["00:00", "00:15", "00:50", "01:30", "01:55", "03:00"], " ")
    assert desk.read(content) == pytest.approx([(35 + 20) / 60, (60 + 75 + 20) / 60, 4])
    assert "uneven" in desk.warnings
    with pytest.raises(InputError, match="no value for .* from 2024-06-03 03:37"):
        desk.run("2024-06-03", hours=20).read(content + "\n2024-06-03 19:50;9")


@pytest.mark.parametrize("layout", ["time;kW\n{0} {1};1\n", "date;hour;kW\n{0};{1};1\n"])
@pytest.mark.parametrize(
    ("date", "name", "message"),
    [
        ("2024-06-03", "CET", "a summer date is marked as winter time"),
        ("2024-03-31", "WET", "a summer date is marked as winter time"),
        ("2024-10-26", "CET", "a summer date is marked as winter time"),
        ("2024-10-27", "CEST", "a winter date is marked as summer time"),
    ],
)
def test_a_zone_name_of_the_wrong_season(desk, layout, date, name, message):
    with pytest.raises(InputError, match=f"line 2: {message}"):
        desk.read(layout.format(date, f"12:00 {name}"), step="1h")


@pytest.mark.parametrize(("header", "mark"), [("time;kW", " "), ("date;hour;kW", ";")])
@pytest.mark.parametrize("at_the_change", ["03:00 CEST", "02:00 CET"])
def test_zone_names_across_a_clock_change(desk, header, mark, at_the_change):
    # These are 00:00, 01:00 and 02:00 UTC.
    times = ["02:00 CEST", at_the_change, "03:00 CET"]
    rows = [f"2024-10-27{mark}{time};{n}" for n, time in enumerate(times)]
    desk.run("2024-10-27", hours=3, zone="UTC")
    assert desk.read("\n".join([header, *rows])) == [0, 1, 2]


def test_zone_names_in_a_typical_year_keep_the_clock_changes_of_their_own_year(desk):
    # In some years, such as 2024, the clocks still show winter time on 29 March.
    desk.run("2023-03-29", hours=3, zone="UTC")
    rows = [f"Mar 29, 0{hour}:00 CET;{hour}" for hour in (1, 2, 3)]
    text = "\n".join(["time;kW", *rows])
    assert desk.read(text, typical_year=True, keep="dates") == [1, 2, 3]


def test_the_zone_name_of_a_midnight_that_closes_its_day(desk):
    desk.run("2024-10-27T20:00", hours=4)
    rows = [f"2024-10-27;{hour % 24:02}:00 CET;{hour}" for hour in range(21, 25)]
    assert desk.read("\n".join(["date;hour;kW", *rows])) == [21, 22, 23, 24]
