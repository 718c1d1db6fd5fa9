import openpyxl
import pytest
from billing import site, tariff
from plants import generator, load, market

import cosim


@pytest.fixture(scope="module")
def result():
    """An hour in each of two months: 10 kW at 100 EUR/MWh, with 4 and then 12 kW of sun."""
    parts = {"site": load(10), "sun": generator([4, 12]), "market": market(100)}
    bill = tariff(peak_eur_kw_month=2, surplus="compensated")
    return cosim.run(site("2026-01-31T23:00", "2026-02-01T01:00", bill=bill, **parts), "python")


def test_the_workbook_and_the_page_set_both_bills_side_by_side(result, tmp_path):
    result.save(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    lines = {row[0]: row[1:4] for row in book["Bill"].values}
    assert lines["Energy at the market price"] == pytest.approx((2, 0.6, 1.4))
    assert lines["Demand charge"] == (40, 12, 28)
    assert lines["Total"] == pytest.approx((42, 12.6, 29.4))
    assert lines["Credit lost to the monthly cap"][1] == pytest.approx(0.2)
    headers, *months = book["Bill by month"].values
    assert [row[headers.index("Saved, €")] for row in months] == pytest.approx([8.4, 21])
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "The bill by line" in page and "29.40" in page
    assert cosim.load_result(tmp_path).plot.bill() == result.plot.bill()


def test_a_comparison_has_each_strategys_bill(tmp_path):
    """Both strategies import 10 - 4 = 6 kW for one hour, at 100 EUR/MWh."""
    parts = {"site": load(10), "sun": generator(4), "market": market(100), "bill": tariff()}
    plant = site("2026-01-31T23:00", "2026-02-01", **parts)
    cosim.compare(plant, {"a": "self_consumption", "b": "export_first"}, "python").save(tmp_path)
    book = openpyxl.load_workbook(tmp_path / "report.xlsx")
    totals = {row[0]: row[2:5] for row in book["Bill"].values if row[1] == "Total"}
    assert totals == dict.fromkeys("ab", pytest.approx((1, 0.6, 0.4)))
    assert [f"{row[1]:%Y-%m}" for row in list(book["Bill by month"].values)[1:]] == ["2026-01"] * 2


def test_the_charts_hold_each_months_lines_and_both_imports(result):
    bars = {(bar.offsetgroup, bar.name): list(bar.y) for bar in result.plot.bill().data}
    assert bars["Nothing built", "Demand charge"] == [20, 20]
    assert bars["This plant", "Demand charge"] == [12, 0]
    curves = {curve.name: list(curve.y[:2]) for curve in result.plot.imports().data}
    assert curves["Import, nothing built"] == [10, 10] and curves["Import"] == [6, 0]


def test_a_plant_without_a_tariff_has_no_bill_to_draw(project):
    with pytest.raises(cosim.InputError, match="add a tariff"):
        cosim.run(project, "python").plot.bill()


def test_the_lines_of_an_offer_with_a_virtual_battery_add_up(tmp_path):
    # January's 5 kWh of surplus are kept as 0.50 EUR, and pay part of February's 4 kWh.
    offer = {"energy_eur_kwh": 0.2, "power_eur_kw_day": 0, "surplus_eur_kwh": 0.1}
    bill = tariff(access="2.0TD", contracted_kw=5, electricity_tax_rate=0)
    bill["offer"] = offer | {"virtual_battery": True}
    parts = {"site": load(4), "sun": generator([9, 0]), "bill": bill}
    cosim.run(site("2026-01-31T23:00", "2026-02-01T01:00", **parts), "python").save(tmp_path)
    rows = openpyxl.load_workbook(tmp_path / "report.xlsx")["Bill"].values
    lines = {row[0]: row[1:3] for row in rows if row[4] in ("€", "kWh") and any(row[1:3])}
    assert lines == {
        "Energy at the agreed prices": pytest.approx((1.6, 0.8)),
        "Paid from the virtual battery": pytest.approx((0, -0.5)),
        "Total": pytest.approx((1.6, 0.3)),
        "Imported in P3": (8, 4),
    }
