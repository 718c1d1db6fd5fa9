"""Input that could be misread is refused, or warned of."""

import warnings

import pandas as pd
import plants
import pytest

from cosim.base.errors import InputError, InputWarning
from cosim.cli.inspect import inspect
from cosim.data.readers import units

PRICE = "day_ahead_eur_mwh"


def table(columns, step="1h"):
    times = pd.date_range("2024-06-03", "2024-06-03 03:00", freq=step, inclusive="left")
    return pd.DataFrame({"Fecha": times, **columns}).to_csv(index=False)


@pytest.mark.parametrize(
    ("meant", "other", "key"),
    [
        ("Consumo", "Potencia contratada (kW)", "demand_kw"),
        ("Consumo", "Generación (kWh)", "demand_kw"),
        ("A+", "A- (kWh)", "demand_kw"),
        ("Precio", "Peaje (€/kWh)", PRICE),
        ("Coste energía", "Peaje (€/kWh)", PRICE),
        ("Viento", "Racha (km/h)", "speed_m_s"),
    ],
)
def test_a_unit_does_not_choose_the_column(desk, capsys, monkeypatch, meant, other, key):
    content = table({meant: 40, other: 2})
    with pytest.raises(InputError, match="several columns fit; set column"):
        desk.read(content, key)
    assert desk.read(content, key, column=meant) == [40] * 3
    monkeypatch.chdir(desk.folder)
    inspect("data.csv")
    assert capsys.readouterr().out.endswith('column = "COLUMN" }\n')


@pytest.mark.parametrize(
    "other", ["id", "Periodo tarifario", "Calidad", "INV / VER", "Temperatura", "Precio"]
)
def test_columns_that_cannot_be_meant(desk, other):
    assert desk.read(table({other: 1, "Consumo (kWh)": 40})) == [40] * 3


@pytest.mark.parametrize("name", ["Activa Entrante", "A+", "Importada", "Lectura", "Valor"])
def test_quarter_hours_need_a_unit(desk, capsys, monkeypatch, name):
    assert desk.read(table({name: 10})) == [10] * 3
    with pytest.raises(InputError, match='over 15min kWh and kW differ; set unit = "kWh"'):
        desk.read(table({name: 10}, "15min"))
    assert desk.series("data.csv", "demand_kw", unit="kWh") == [40] * 3
    monkeypatch.chdir(desk.folder)
    inspect("data.csv")
    assert capsys.readouterr().out.endswith('unit = "UNIT" }\n')


def test_flags_do_not_stand_in_for_an_empty_column(desk):
    with pytest.raises(InputError, match="value"):
        desk.read(table({"Consumo (kWh)": "", "Calidad": 1}))


def test_a_name_can_say_that_it_is_a_rate(desk):
    assert desk.read(table({"Potência ativa": 10}, "15min")) == [10] * 3
    assert desk.read(table({"Caudal": 10}, "15min"), "offtake_kg_h") == [10] * 3
    with pytest.raises(InputError, match="kg and kg/h differ"):
        desk.read(table({"H2": 10}, "15min"), "offtake_kg_h")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("Viento (km/hora)", "km/h"),
        ("Viento km/hora", "km/h"),
        ("Vento (quilómetros por hora)", "km/h"),
        ("Viento (metros por segundo)", "m/s"),
        ("Viento (m/seg)", "m/s"),
        ("Vento (nós)", "kn"),
        ("Consumo (kilovatios hora)", "kWh"),
        ("Consumo (quilowatt-hora)", "kWh"),
        ("Consumo (kW hora)", "kWh"),
        ("Potencia (megavatios)", "MW"),
        ("Potencia kW hora punta", "kW"),
        ("Precio (euros por megavatio hora)", "EUR/MWh"),
        ("Temperatura (grados Fahrenheit)", "°F"),
        ("Temperatura (graus centígrados)", "°C"),
        ("Radiación (vatios por metro cuadrado)", "W/m2"),
        ("Viento (10 m)", ""),
        ("Viento (a 10 metros)", ""),
        ("Consumo nos edifícios (real/estimado)", ""),
        ("Tejado (100 kWp)", ""),
        ("Precio (España)", ""),
        ("Fecha/Hora", ""),
    ],
)
def test_spellings(header, unit):
    assert units.in_header(header) == unit


@pytest.mark.parametrize(
    "unit", ["ft/s", "leguas por hora", "Beaufort", "kcal", "TWh", "kWh x 1000", "décimas de m/s"]
)
def test_an_unknown_unit_is_refused(desk, capsys, monkeypatch, unit):
    content = table({f"Valor ({unit})": 18})
    with pytest.raises(InputError, match="is not understood.*set unit"):
        desk.read(content, "speed_m_s")
    assert desk.read(content, "speed_m_s", unit="km/h") == pytest.approx([5] * 3)
    monkeypatch.chdir(desk.folder)
    inspect("data.csv")
    assert capsys.readouterr().out.endswith('unit = "UNIT" }\n')


def test_units_of_keys():
    keys = ("tank_bar", "capex_eur_per_kg", "fixed_eur_per_kg_year")
    assert [units.unit_of(key) for key in keys] == ["bar", "EUR/kg", "EUR/kg/year"]


@pytest.mark.parametrize("key", [PRICE, "import_fee_eur_mwh"])
@pytest.mark.parametrize(
    "value", [0.11, [0, 0.11, 0.05], {"daily": [0.11] * 24}, {"six_periods": [0.11] * 6}]
)
def test_typed_prices_that_look_like_eur_per_kwh(key, value):
    market = {**plants.market(60), key: value}
    with pytest.warns(InputWarning, match=f"{key} .* 0.11 EUR/kWh is 110 EUR/MWh"):
        plants.scenario(3, grid=plants.grid(), market=market)


@pytest.mark.parametrize("value", [0, [0, 0, 0], [0.1, 0, 40], [-5, 0.1, 0]])
def test_typed_prices_that_do_not(value):
    market = plants.market(value, export_fee_eur_mwh=0.5)
    with warnings.catch_warnings(action="error"):
        scenario = plants.scenario(3, grid=plants.grid(), market=market)
    assert not scenario.provenance.warnings
