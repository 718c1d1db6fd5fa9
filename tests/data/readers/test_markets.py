import io
import json
import zipfile

import numpy as np
import pytest

from cosim.base.errors import InputError
from cosim.data.readers.file_options import File


def omie(day, periods, header="MARGINALPDBC", add=0):
    """Spain's price is the period's number, and Portugal's 100 more."""
    rows = (f"{day.replace('-', ';')};{p};{p + 100}.00;{p + add}.00;" for p in periods)
    return "\r\n".join([f"{header};", *rows, "*"]) + "\r\n"


def test_omie_periods_count_from_midnight_in_madrid(desk):
    desk.write("day", omie("2024-10-27", range(1, 26)))
    assert desk.run("2024-10-27", "2024-10-28").series("day", column="ES") == list(range(1, 26))
    desk.run("2024-10-27", hours=3, zone="Europe/Lisbon")
    assert desk.series("day", column="Portugal")[0] == 102
    with pytest.raises(InputError, match="set column to one of 'ES', 'PT'"):
        desk.series("day")
    desk.series("day", column="PT", timezone="Europe/Lisbon")
    assert "the times are in Europe/Madrid" in desk.warnings


def test_omie_hours_and_quarters_in_one_pattern(desk):
    desk.write("omie/marginalpdbc_20250930.1", omie("2025-09-30", range(1, 25)))
    desk.write("omie/marginalpdbc_20251001.1", omie("2025-10-01", range(1, 97)))
    desk.run("2025-09-30T23:00", hours=2)
    assert desk.series("omie/marginalpdbc_2025*", column="ES") == [24, 2.5]
    assert desk.files.resolution_s(File("omie", column="ES")).tolist() == [3600, 900]
    desk.series("omie", column="ES", unit="cent/kWh")
    assert desk.warnings.count("the file states EUR/MWh") == 1


def test_the_highest_version_wins_in_folders_and_zips(desk):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for version in (1, 2):
            name = f"omie/marginalpdbc_20240603.{version}"
            desk.write(name, content := omie("2024-06-03", range(1, 25), add=10 * version))
            archive.writestr(name, content)
    desk.write("omie/.DS_Store", b"\0")
    desk.write("year.zip", buffer.getvalue())
    for file in ("omie", "year.zip", "year.zip/marginalpdbc_202406*"):
        assert desk.series(file, column="ES") == [21, 22, 23]
    assert desk.series("omie/*.1", column="ES") == [11, 12, 13]
    assert "a later version" in desk.warnings


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (omie("2024-06-03", range(1, 25))[:-9], "cut short"),
        (omie("2024-06-03", range(1, 26)), "has 24 periods of 60 minutes"),
        (omie("2025-10-03", range(1, 25)), "has 96 periods of 15 minutes"),
        (omie("2024-06-03", range(1, 25)).replace(";2.00", ";x"), "line 3: expected"),
    ],
)
def test_broken_omie_files(desk, content, message):
    with pytest.raises(InputError, match=message):
        desk.read(content, "day_ahead_eur_mwh", column="ES")


def test_intraday_auctions(desk):
    late = omie("2026-03-02", range(49, 97), "MARGINALPIBC").replace(";49.00", ";-.81")
    desk.write("marginalpibc_2026030203.1", late)
    desk.write("marginalpibc_2026030303.1", "MARGINALPIBC;\n*\n")
    desk.run("2026-03-02", "2026-03-04", step="15min")
    prices = desk.series("marginalpibc_*", "price_eur_mwh", column="ES", gaps=True)
    np.testing.assert_equal(prices, [np.nan] * 48 + [-0.81, *range(50, 97)] + [np.nan] * 96)
    assert not desk.warnings
    desk.series("marginalpibc_*", column="ES", fill=0)
    assert "not day-ahead prices" in desk.warnings
    desk.write("marginalpibc_2026030301.1", "MARGINALPIBC;\n*\n")
    with pytest.raises(InputError, match="the files mix .* auction 3 .* with .* auction 1"):
        desk.series("marginalpibc_*", column="ES", gaps=True)


def test_the_second_regional_auction_also_traded_the_evening_before(desk):
    files = []
    for day in (3, 4):
        eve = omie(f"2024-06-0{day - 1}", range(21, 25), "MARGINALPIBC", add=1000)
        own = omie(f"2024-06-0{day}", range(1, 25), "MARGINALPIBC", add=100 * day)
        files.append(eve.removesuffix("*\r\n") + own.partition("\n")[2])
        desk.write(f"marginalpibc_2024060{day}02.1", files[-1])
    desk.write("joined", "".join(files))
    desk.run("2024-06-03T22:00", hours=3)
    for file in ("marginalpibc_*", "joined"):
        assert desk.series(file, "price_eur_mwh", column="ES") == [323, 324, 401]
    assert desk.series("marginalpibc_2024060402.1", "x", column="ES") == [1023, 1024, 401]


def test_the_continuous_market(desk):
    names = ";".join(f"{w}{a}" for w in ("Máximo", "Mínimo", "Medio") for a in ("ES", "PT", "MO"))
    content = (
        "OMIE - Mercado de electricidad;Fecha Emisión :04/06/2024 - 00:10;;03/06/2024;Precios;\n\n"
        f"Año;Mes;Día;Hora;{names};\n"
        "2024;06;03;1;9,5;9;0;1;2;0;4,5;5;0;\n"
        "2024;06;03;2;0,00;9;0;0,00;2;0;0,00;5;0;\n"
        "2024;06;03;3;1;9;0;-1;2;0;0;5;0;\n*\n"
    ).encode("cp1252")
    for column, expected in {
        "ES": [4.5, np.nan, 0],
        "ES min": [1, np.nan, -1],
        "PT max": [9] * 3,
    }.items():
        np.testing.assert_equal(
            desk.read(content, "price_eur_mwh", column=column, gaps=True), expected
        )


def report(subject):
    return (
        f"OMEL - Mercado de electricidad;Fecha Emisión :02/06/2024;;03/06/2024;{subject};;\n\n"
        f";{';'.join(map(str, range(1, 25)))};\n"
        f"Precio marginal en el sistema español (Cent/kWh);{'  3,500;' * 24}\n"
        f"Precio marginal en el sistema portugués (Cent/kWh);{'  4,000;' * 24}\n"
        f"Energía total (MWh);{'  100,0;' * 24}\n"
    ).encode("latin-1")


def test_omie_reports(desk):
    content = report("Precio del mercado diario (cent/kWh)")
    assert desk.read(content, "day_ahead_eur_mwh", column="ES") == [35] * 3
    with pytest.raises(InputError, match="mecanismo de ajuste.*not the market's prices"):
        desk.read(report("Precio del mecanismo de ajuste"), "day_ahead_eur_mwh", column="ES")


def entsoe(curve="A03", kind="A44", end="2024-06-03T01:00Z", currency="EUR"):
    return f"""<?xml version="1.0" encoding="utf-8"?>
    <Publication_MarketDocument xmlns="urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3">
    <type>{kind}</type><TimeSeries><in_Domain.mRID>10YPT-REN------W</in_Domain.mRID>
    <currency_Unit.name>{currency}</currency_Unit.name>
    <price_Measure_Unit.name>MWH</price_Measure_Unit.name><curveType>{curve}</curveType>
    <Period><timeInterval><start>2024-06-02T22:00Z</start><end>{end}</end></timeInterval>
    <resolution>PT60M</resolution>
    <Point><position>1</position><price.amount>10</price.amount></Point>
    <Point><position>2</position><price.amount>20.5</price.amount></Point>
    </Period></TimeSeries></Publication_MarketDocument>"""


def test_entsoe_xml_holds_a_price_to_the_end_of_its_period(desk):
    assert desk.read(entsoe(), "day_ahead_eur_mwh", column="PT") == [10, 20.5, 20.5]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (entsoe(curve="A01"), "no value for 1h from 2024-06-03 02:00"),
        (entsoe(kind="A65"), "type A65"),
        (entsoe(currency="PLN"), "PLN/MWh"),
        (entsoe(end="9999-01-01T00:00Z"), "the limit is"),
        (entsoe().replace("<Pub", '<!DOCTYPE d [<!ENTITY a "b">]><Pub', 1), "XML entities"),
        (entsoe()[:-20], "broken XML"),
    ],
    ids=range(6),
)
def test_entsoe_xml_refusals(desk, content, message):
    with pytest.raises(InputError, match=message):
        desk.read(content, "day_ahead_eur_mwh")


def test_entsoe_old_csv_with_its_blank_spring_hour(desk):
    rows = [
        f'"31.03.2024 0{h}:00 - 31.03.2024 0{h + 1}:00","{price}","{price and "EUR"}"'
        for h, price in enumerate(["10", "11", "", "13"])
    ]
    content = "\n".join(['"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|ES"', *rows])
    assert desk.run("2024-03-31", hours=4).read(content, "day_ahead_eur_mwh") == [10, 11, 13]


def test_entsoe_new_csv_with_two_sequences(desk):
    spans = [
        "27/10/2024 01:00:00 - 27/10/2024 02:00:00 (CEST)",
        "27/10/2024 02:00:00 (CEST) - 27/10/2024 02:00:00 (CET)",
        "27/10/2024 02:00:00 (CET) - 27/10/2024 03:00:00",
    ]
    rows = [f'"{s}","BZN|ES","Sequence {q}","{q}{n}",""' for n, s in enumerate(spans) for q in "12"]
    header = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)"
    content = "\n".join([header, *rows])
    desk.run("2024-10-27T01:00", hours=2)
    assert desk.read(content, "day_ahead_eur_mwh", column="Sequence 1") == [10, 11, 12]
    with pytest.raises(InputError, match="several columns fit"):
        desk.read(content, "day_ahead_eur_mwh")


def test_esios(desk):
    rows = [
        {
            "value": n + hour + 0.125,
            "datetime": f"2024-06-03T0{hour}:00:00.000+02:00",
            "geo_name": geo,
        }
        for hour in range(3)
        for n, geo in enumerate(["Portugal", "España"])
    ]
    content = json.dumps({"indicator": {"name": "Precio mercado SPOT", "values": rows}})
    assert desk.read(content, "day_ahead_eur_mwh", column="ES") == [1.125, 2.125, 3.125]
    lines = (f"1293;Demanda real;;;{row['value']};{row['datetime']}" for row in rows[::2])
    demand = "\n".join(["id;name;geoid;geoname;value;datetime", *lines])
    assert desk.read(demand, unit="MW") == [125, 1125, 2125]
    with pytest.raises(InputError, match="not stated"):
        desk.read(demand)


@pytest.mark.parametrize(
    ("name", "magnitude", "per_energy"),
    [
        ("Precio medio horario componente banda secundaria", "Precio", True),
        ("Precio medio horario componente reserva de potencia adicional a subir", "", True),
        ("Precio de las energías de balance de reserva de sustitución", "Precio", True),
        ("Precio banda de regulación secundaria", "", False),
        ("Precio secundaria a bajar", "Precio €/MW", False),
    ],
)
def test_esios_prices_of_energy_and_of_capacity(desk, name, magnitude, per_energy):
    rows = [{"value": 7, "datetime": f"2024-06-03T0{hour}:00:00+02:00"} for hour in range(3)]
    indicator = {"name": name, "magnitud": [{"name": magnitude}], "values": rows}
    content = json.dumps({"indicator": indicator})
    if per_energy:
        assert desk.read(content, "import_fee_eur_mwh") == [7] * 3
    else:
        assert desk.read(content, "up_eur_mw_h") == [7] * 3
        with pytest.raises(InputError, match="the unit is EUR/MW, which does not convert"):
            desk.read(content, "import_fee_eur_mwh")


def test_ren_is_on_spanish_time(desk):
    rows = "".join(f"2024-06-03;{hour};{hour}.50;0.00\n" for hour in range(1, 25))
    content = (
        f"\ufeffUnits: €/MW\nInformation accessed on: 10/03/2026\nDate;Hour;Portugal;Spain\n{rows}"
    )
    desk.run("2024-06-03", hours=2, zone="Europe/Lisbon")
    assert desk.read(content, "day_ahead_eur_mwh", column="PT") == [2.5, 3.5]


def test_meter_exports(desk):
    rows = "".join(f"ES00X;03/06/2024;{hour};{hour},250;{'RER'[hour - 1]}\n" for hour in (1, 2, 3))
    assert desk.read(f"CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion\n{rows}") == [1.25, 2.25, 3.25]
    assert "1 of 3 readings are the distributor's estimates, the first on line 3" in desk.warnings
    rows = "".join(f"ES00X;2024/06/03 0{hour}:00;1;{hour}00;0;\n" for hour in range(4))
    content = f"CUPS;FECHA-HORA;INV / VER;CONSUMO Wh;GENERACION Wh;\n{rows}"
    assert desk.read(content, column="consumo") == pytest.approx([0.1, 0.2, 0.3])
