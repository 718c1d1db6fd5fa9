"""Synthetic values in each publisher's layout."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from cosim.base.errors import InputError
from cosim.data.readers.file_options import File
from cosim.data.readers.publisher import declared

PRICE = "day_ahead_eur_mwh"


@pytest.fixture
def noon(desk):
    """10:00 to 12:00 UTC."""
    return desk.run("2024-06-03T12:00", hours=2)


def site(weather):
    return weather.latitude_deg, weather.longitude_deg, weather.altitude_m


def test_e_redes_ends_its_quarter_hours_on_lisbon_time(noon):
    times = [f"{minutes // 60}:{minutes % 60:02}" for minutes in range(660, 795, 15)]
    rows = [
        f"2024/06/03;{time};{n},5;{'Real' if n else 'Estimado'}" for n, time in enumerate(times)
    ]
    content = "\n".join(["Dados Globais", "Data;Hora;Consumo registado (kW);Estado", *rows])
    assert noon.read(content) == [3, 7]  # 11:15 to 12:00 hold 1.5 to 4.5
    assert "1 of 9 readings" in noon.warnings


def test_e_redes_profiles_name_their_times_a_row_higher(desk):
    times = ["00:15", "00:30", "00:45", "01:00"]
    head = "Data;Dia;Hora;Perfis de Consumo\n;;;BTN A;BTN B\n"
    content = head + "\n".join(f"3/jun/2024;seg;{time};0,5;0,25" for time in times)
    assert desk.run("2024-06-03T01:00", hours=1).read(content, column="BTN B", unit="kWh") == [1]


def test_datadis(noon):
    records = [
        {"cups": "ES00X", "date": "2024/06/03", "time": f"{hour}:00", "consumptionKWh": hour}
        for hour in (12, 13, 14)
    ]
    assert noon.read(json.dumps(records)) == [13, 14]


@pytest.mark.parametrize(
    ("days", "hours"),
    [
        (("2024-10-27", "2024-10-28"), range(25)),
        (("2024-03-31", "2024-04-01"), [0, 1, *range(3, 24)]),
    ],
)
def test_the_daily_pvpc_file(desk, days, hours):
    date = "/".join(reversed(days[0].split("-")))
    rows = [
        {"Dia": date, "Hora": f"{h:02}-{h + 1:02}", "PCB": f"{h},50", "CYM": "9,00"} for h in hours
    ]
    assert desk.run(*days).read(json.dumps({"PVPC": rows}), PRICE) == [h + 0.5 for h in hours]


def test_mibgas_prices_hold_over_their_days_of_delivery(desk):
    content = (
        "Trading day;Product;First Day Delivery;Last Day Delivery;Price [EUR/MWh]\n"
        "02/06/2024;GDAES_D+1;03/06/2024;03/06/2024;30.5\n"
        "03/06/2024;GDAES_D+1;04/06/2024;04/06/2024;31.5\n"
        "03/05/2024;GMAES;01/06/2024;30/06/2024;40.5\n"
    )
    desk.run("2024-06-03T23:00", hours=2)
    assert desk.read(content, PRICE, column="GDAES_D+1") == [30.5, 31.5]
    assert desk.read(content, PRICE, column="GMAES") == [40.5, 40.5]


def test_home_assistant(noon):
    changes = {
        "sensor.energy": {
            "09:30:00": 10,
            "10:30:00": 12,
            "10:40:00": "unavailable",
            "12:00:00": 18,
        },
        "sensor.power": {"01:00:00": 100, "11:15:00.1": 900, "11:15:00.2": 500, "13:00:00": 0},
        "sensor.door": {"01:00:00": 1},
    }
    rows = [
        f"{name},{v},2024-06-03T{t}Z" for name, some in changes.items() for t, v in some.items()
    ]
    content = "\n".join(["entity_id,state,last_changed", *rows])
    assert noon.read(content, column="sensor.energy", unit="kWh") == [3, 4]
    assert noon.read(content, column="sensor.power", unit="W") == [0.1, 0.4]
    with pytest.raises(InputError, match="set unit"):
        noon.read(content, column="sensor.energy")


def test_nsrdb_agrees_with_pvlib(noon):
    content = (
        "Source,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,GHI Units\n"
        "NSRDB,37.5,-3.5,-1,600,1,w/m2\nYear,Month,Day,Hour,Minute,GHI,Temperature,Wind Speed\n"
    ) + "".join(f"2024,6,3,{hour},30,{50 * hour},20,3\n" for hour in range(8, 12))
    weather = noon.weather(content)
    frame, _ = pvlib.iotools.read_nsrdb_psm4(io.StringIO(content))
    assert site(weather) == (37.5, -3.5, 600)
    assert weather.ghi_w_m2.tolist() == frame["ghi"][weather.sun_times].tolist() == [450, 500]
    assert weather.air_temperature_c.tolist() == [20, 20]


def test_sam_without_global_irradiance(desk):
    content = (
        "Location,Latitude,Longitude,Time Zone,Elevation\n1,60,7.5,0,9\n"
        "Year,Month,Day,Hour,Beam,Diffuse,Tdry\n2024,3,20,11,800,100,5\n"
        "2024,3,20,12,0,90,5\n2024,3,20,0,0,0,5\n"
    )
    weather = desk.run("2024-03-20T11:00", hours=2, zone="UTC").weather(content)
    # At noon on the equinox, the sun stands 60 degrees from the zenith.
    assert weather.ghi_w_m2 == pytest.approx([100 + 800 / 2, 90], abs=5)


def test_a_real_tmy3_file(desk):
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    rows = [line.split(",") for line in path.read_text().splitlines()[2:]]
    desk.run("2025-01-01", "2026-01-01", zone="Etc/GMT+5")
    weather = desk.weather(path.read_bytes(), typical_year=True)
    assert site(weather) == (36.1, -79.95, 273)
    assert weather.ghi_w_m2.tolist() == [float(row[4]) for row in rows]
    resaved = "Title\n" + path.read_text().replace(",", ";").replace(".", ",")
    assert desk.weather(resaved, typical_year=True).ghi_w_m2.tolist() == weather.ghi_w_m2.tolist()
    dry_bulb = desk.series("weather.txt", "t_c", column="Dry-bulb", typical_year=True)
    assert dry_bulb == [float(row[31]) for row in rows]


@pytest.mark.parametrize("minutes", [[30], [7, 22, 37, 52]])
def test_solargis_stamps_the_middle(noon, minutes):
    head = (
        "#File type: Solargis_TS\n#Latitude: 37.5\n#Longitude: -3.5\n#Elevation: 600.0 m a.s.l.\n"
        "#Time - Time of measurement, time reference UTC+1, time format HH:MM\n"
        "#GHI - Global horizontal irradiation [kW/m2], no data value -9\n"
        "#TEMP - Air temperature at 2 m [deg_C], no data value -99\n"
        "#WS - Wind speed at 10 m [m/s]\nDate;Time;GHI;TEMP;WS\n"
    )
    hours = {11: 0.5, 12: 0.75, 13: -9}
    rows = [f"03.06.2024;{h}:{m:02};{ghi};-9;3" for h, ghi in hours.items() for m in minutes]
    weather = noon.weather(head + "\n".join(rows))
    assert site(weather) == (37.5, -3.5, 600)
    assert weather.to_steps(weather.ghi_w_m2).tolist() == [500, 750]
    assert set(weather.air_temperature_c) == {-9}
    assert noon.files.height_m(File("weather.txt")) == 10
    with pytest.raises(InputError, match="no value for 1h"):
        noon.run("2024-06-03T12:00", hours=3).series("weather.txt", "irradiance_w_m2")


@pytest.mark.parametrize(("standard", "first"), [("LST", 9), ("UTC", 10)])
def test_nasa_power(noon, standard, first):
    content = (
        "-BEGIN HEADER-\nNASA/POWER Hourly Data\n"
        f"Dates (month/day/year): 06/03/2024 through 06/03/2024 in {standard}\n"
        "Location: Latitude  38.7   Longitude -9.1 \n"
        "Elevation from MERRA-2: Average for 0.5 x 0.625 degree lat/lon region = 80.5 meters\n"
        "The value for missing source data that cannot be computed: -999 \n"
        "RH2M     MERRA-2 Relative Humidity at 2 Meters (%) \n"
        "ALLSKY_SFC_SW_DWN  CERES SYN1deg All Sky Surface Shortwave Irradiance (Wh/m^2) \n"
        "WS50M     MERRA-2 Wind Speed at 50 Meters (m/s) \n-END HEADER-\n"
        "YEAR,MO,DY,HR,RH2M,ALLSKY_SFC_SW_DWN,WS50M\n"
    ) + "".join(f"2024,6,3,{h},50,{10 * h},{-999 if h == first else 6}\n" for h in range(24))
    weather = noon.weather(content)
    assert site(weather) == (38.7, -9.1, 80.5)
    assert weather.ghi_w_m2.tolist() == [10 * first, 10 * first + 10]
    assert noon.files.height_m(File("weather.txt")) == 50
    np.testing.assert_equal(noon.series("weather.txt", "speed_m_s", gaps=True), [np.nan, 6])


def test_cams_agrees_with_pvlib(noon):
    content = (
        "# Title: CAMS Radiation Service\n# Latitude (positive North, ISO 19115): 37.5\n"
        "# Longitude (positive East, ISO 19115): -3.5\n# Altitude (m): 600.00\n"
        "# Time reference: Universal time (UT)\n"
        "# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s\n"
        "# Observation period;TOA;GHI;BNI\n"
        "2024-06-03T10:00:00.0/2024-06-03T10:15:00.0;300.0;150.0;100.0\n"
        "2024-06-03T10:15:00.0/2024-06-03T10:30:00.0;300.0;160.0;110.0\n"
    )
    weather = noon.run("2024-06-03T12:00", hours=0.5, step="15min").weather(content)
    frame, _ = pvlib.iotools.read_cams(io.StringIO(content))
    assert site(weather) == (37.5, -3.5, 600)
    assert weather.ghi_w_m2.tolist() == frame["ghi"].tolist() == [600, 640]
    assert weather.dni_w_m2.tolist() == frame["dni"].tolist()
    with pytest.raises(InputError, match="true solar time"):
        noon.weather(content.replace("Universal time (UT)", "True solar time (TST)"))


def test_yield_studies_keep_winter_time(noon):
    pvsyst = "PVSYST 7.4\n\ndate;EArray;E_Grid\n;kW;kW\n\n"
    pvsyst += "".join(f"03/06/90 {hour}:00;99;{hour}\n" for hour in range(10, 14))
    options = {"typical_year": True, "date_order": "day_first"}
    assert noon.read(pvsyst, "available_kw", **options) == [11, 12]
    pvwatts = "PVWatts: Hourly PV Performance Data\nLat (deg N):,37.5\nLong (deg W):,3.5\n"
    pvwatts += "Month,Day,Hour,DC Array Output (W),AC System Output (W)\n"
    pvwatts += "".join(f"6,3,{hour},99,{hour}000\n" for hour in range(24)) + "Totals,,,9,9"
    assert noon.read(pvwatts, "available_kw", typical_year=True) == [11, 12]


def test_campbell_loggers_stamp_the_end(noon):
    head = '"TOA5","mast","CR1000","1"\n"TIMESTAMP","RECORD","Spd80mN","Batt"\n'
    head += '"TS","RN","km/h","Volts"\n"","","Avg","Min"\n'
    content = head + "".join(f'"2024-06-03 {h}:00:00",{h},{3.6 * h},12\n' for h in (12, 13, 14))
    assert noon.read(content, "speed_m_s") == pytest.approx([13, 14])
    assert noon.read(content, "x", column="Batt") == [12, 12]
    rewritten = content.replace("2024-06-03", "03/06/2024")
    assert noon.read(rewritten, "speed_m_s") == pytest.approx([13, 14])
    assert not noon.warnings


def test_sma_exports(noon):
    content = (
        "sep=;\nVersion CSV1|Tool SE|Delimiter semicolon\n\n;SN: 11;SN: 11;SN: 22;SN: 22\n"
        ";11;11;22;22\n;Total yield;Power;Total yield;Power\n;Counter;Analog;Counter;Analog\n"
        "dd.MM.yyyy HH:mm:ss;kWh;kW;kWh;kW\n"
    ) + "".join(f"03.06.2024 {h}:00:00;{h * h}0,500;1,000;9,000;2,500\n" for h in (12, 13, 14))
    assert noon.read(content, "available_kw", column="22 Power") == [2.5, 2.5]
    assert noon.files.conventions[0]["label"] == "end"
    assert noon.read(content, "available_kw", column="11 Total yield", running_total=True) == [
        250,
        270,
    ]


def test_a_title_can_say_what_times_mark(noon):
    content = "Latitude = N 37.5\nLongitude = W 3.5\nTime stamps indicate the end of the step.\n"
    content += "Calm threshold = 0 m/s\n"
    content += "Date/Time\tGHI\n" + "".join(f"2024-06-03 {h}:00\t{h}\n" for h in (12, 13, 14))
    weather = noon.weather(content)
    assert (site(weather), weather.ghi_w_m2.tolist()) == ((37.5, -3.5, 0), [13, 14])


def test_sma_web_exports_stamp_the_end_of_each_mean(noon):
    content = (
        "sep=,\nVersion CSV3|Tool WebUI|Delimiter comma\n\n,STP8,STP8,STP8\n,X1,X1,X1\n"
        ",Metering.TotWhOut,Operation.Health,GridMs.TotW (Avg)\n,Analog,Status,Analog\n"
        "DD.MM.YYYY hh:mm:ss,[Wh],,[W]\n"
        "03.06.2024 12:00:00,900000,Ok,500\n03.06.2024 13:00:00,902000,Ok,2000\n"
        "03.06.2024 14:00:00,905000,Ok,3000\n"
    )
    assert noon.read(content, "available_kw", column="GridMs.TotW (Avg)") == [2, 3]
    assert noon.read(content, column="Metering.TotWhOut", running_total=True) == [2, 3]


def test_daily_rows_of_loggers(noon):
    sma = "Version CSV1|Tool SE\n\n;Total yield;Day yield\n;Counter;Analog\ndd.MM.yyyy;kWh;kWh\n"
    sma += "02.06.2024;1000;5\n03.06.2024;1048;48\n04.06.2024;1072;24\n"
    assert noon.read(sma, column="Day yield") == noon.read(sma, column="Total yield") == [2, 2]
    campbell = "TOA5,mast\nTIMESTAMP,RECORD,Spd\nTS,RN,m/s\n,,Avg\n"
    campbell += "2024-06-03 00:00:00,0,4\n2024-06-04 00:00:00,1,6\n"
    assert noon.read(campbell, "speed_m_s") == [6, 6]


CLOCK_CHANGES = [("2024-03-31", "2024-04-01"), ("2024-10-27", "2024-10-28")]


@pytest.mark.parametrize("days", CLOCK_CHANGES)
@pytest.mark.parametrize(
    "row",
    [
        "ES0000000000000000XX0F;{end:%Y/%m/%d %H:%M};{summer};{n}000;;;;;;1;0;TA/1;0;0",
        "ES0000000000000000XX1F001;{end:%Y;%m;%d;%H};{summer};{n};1;0;R;",
    ],
)
def test_the_spanish_settlement_curves_need_no_options(desk, days, row):
    ends = desk.run(*days).clock.times + pd.Timedelta("1h")
    rows = [row.format(end=end, summer=int(bool(end.dst())), n=n + 1) for n, end in enumerate(ends)]
    assert desk.read("\n".join(rows)) == list(range(1, len(ends) + 1))
    assert not desk.warnings


def test_a_curve_with_decimals_is_not_taken_for_f5d(noon):
    rows = [f"ES0000000000000000XX;2024/06/03 {hour}:00;1;0,25" for hour in (12, 13)]
    assert noon.read("\n".join(rows), column="column 4") == [0.25, 0.25]


def test_aemet_ends_its_hours_in_utc(noon):
    records = [
        {"idema": station, "lat": 40.4, "fint": f"2024-06-03T{hour}:00:00", "vv": hour + more}
        | {"vmax": 30, "ta": 20, "tamin": 15}
        for hour in (10, 11, 12)
        for station, more in (("5783", 0), ("5906X", 1))
    ]
    assert noon.read(json.dumps(records[::2]), "speed_m_s") == [11, 12]
    assert noon.read(json.dumps(records[::2]), "air_temperature_c") == [20, 20]
    assert noon.read(json.dumps(records), "speed_m_s", column="5906X vv") == [12, 13]


def test_huawei_marks_summer_time(desk):
    times = [f"0{hour}:00:00 DST" for hour in range(3)] + [f"0{hour}:00:00" for hour in (2, 3)]
    rows = [f"2024-10-27 {time};{n}" for n, time in enumerate(times)]
    content = "\n".join(["Plant Report", "Statistical Period;PV Yield (kWh)", *rows])
    assert desk.run("2024-10-27", hours=4).read(content, "available_kw") == [0, 1, 2, 3, 4]


def test_nord_pool(noon):
    def period(start, end, **prices):
        times = {"deliveryStart": start, "deliveryEnd": end}
        return {name: f"2024-06-03T{hour}:00:00Z" for name, hour in times.items()} | prices

    content = {
        "updatedAt": "2024-06-02T11:08:13.1885499Z",
        "multiAreaEntries": [period(h, h + 1, entryPerArea={"NL": h, "FR": -h}) for h in (10, 11)],
        "blockPriceAggregates": [period(h, h + 2, average={"NL": 9}) for h in (10, 12)],
        "currency": "EUR",
    }
    assert noon.read(json.dumps(content), PRICE, column="FR") == [-10, -11]
    with pytest.raises(InputError, match="the unit is SEK"):
        noon.read(json.dumps(content | {"currency": "SEK"}), PRICE, column="FR")


def test_ember(noon):
    rows = [
        f"{country},2024-06-03 {hour}:00:00,2024-06-03 {hour + ahead}:00:00,{hour * ahead}"
        for country, ahead in (("Portugal,PRT", 1), ("Spain,ESP", 2))
        for hour in (10, 11)
    ]
    header = "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)"
    assert noon.read("\n".join([header, *rows[:2]]), PRICE) == [10, 11]
    assert noon.read("\n".join([header, *rows]), PRICE, column="ES") == [20, 22]


def test_windpowerlib_has_a_row_of_heights(noon):
    content = "variable_name,temperature,wind_speed,wind_speed\nheight,2,10,80\n"
    content += "2024-06-03 12:00:00+02:00,293.15,4,6\n2024-06-03 13:00:00+02:00,294.15,5,7\n"
    assert noon.read(content, "speed_m_s", column="wind_speed 80") == [6, 7]
    assert noon.files.height_m(File("data.csv", column="wind_speed 80")) == 80
    assert noon.read(content, "air_temperature_c") == pytest.approx([20, 21])


@pytest.mark.parametrize("name", ["Contador", "Nº Contador", "geo_id", "meterId", "Serial number"])
def test_an_identifier_is_not_a_data_column(noon, name):
    rows = [f"2100000007;2024/06/03;{hour}:00;{hour}" for hour in (12, 13)]
    assert noon.read("\n".join([f"{name};Data;Hora;Consumo", *rows])) == [12, 13]


def test_a_column_called_contador_can_hold_readings(noon):
    rows = [f"2024-06-03 {hour}:00;{5000 + 2 * hour};20" for hour in (12, 13, 14)]
    content = "\n".join(["Fecha;Contador;Temperatura", *rows])
    assert noon.read(content, column="Contador", unit="kWh") == [2, 2]


def test_only_datadis_stamps_consumption_kwh_at_the_end(noon):
    records = [{"HourUTC": f"2024-06-03T{h}:00", "ConsumptionkWh": h} for h in (10, 11, 12)]
    assert noon.read(json.dumps(records)) == [10, 11]


@pytest.mark.parametrize("lines", ["", "Lat (deg N):,37.41\nLong (deg W):,5.98\n"])
def test_a_pair_of_coordinates(noon, lines):
    content = f'Location:,"Lat, Lon: 37.41, -5.98"\n{lines}time,GHI\n'
    weather = noon.weather(content + "2024-06-03 12:00,800\n2024-06-03 13:00,900")
    assert site(weather) == (37.41, -5.98, 0)


def test_every_publisher_gives_its_source():
    assert [name for name, entry in declared().items() if len(entry.source) < 30] == []


def test_a_curve_is_recognised_after_editing(noon):
    rows = [f"ES{'X' * 20};03/06/2024 {hour}:00;1.0;{hour}000.0" for hour in range(6, 18)]
    assert noon.read("\n".join(rows).replace("6000.0", "n/a", 1)) == [13, 14]


def test_two_columns_of_spreadsheet_days(noon):
    rows = [f"{45446 + hour / 24},{45446 + (hour + 2) / 24},{hour}" for hour in (10, 11)]
    assert noon.read("\n".join(["Datetime (UTC),Datetime (Local),x", *rows]), "x") == [10, 11]


def test_a_file_of_several_meters(noon):
    rows = [f"ES{n:018};2024/06/03 {h}:00;1;{n}000;;5" for n in (1, 2) for h in (13, 14)]
    assert noon.read("\n".join(rows), column=f"ES{2:018}") == [2, 2]
    rows = [f"2024-06-03 {h}:00,{n},{n},{name}" for h in (12, 13) for n, name in enumerate("ab")]
    assert noon.read("\n".join(["time,value,geo_id,geo_name", *rows]), column="b") == [1, 1]
