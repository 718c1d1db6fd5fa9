import pytest

from cosim.base.errors import InputError


def log(desk, *rows, **options):
    desk.write("log.csv", "\n".join(["Sesiones", "Llegada;Salida;Energía (Wh)", *rows]))
    return desk.fresh().files.records(
        "log.csv", times=["llegada", "Salida"], numbers={"Energia": "energy_kwh"}, **options
    )


def test_sessions_keep_their_row_numbers(desk):
    frame = log(
        desk, "03/06/2024 01:10;03/06/2024 02:00;1.500,5", "", "3/6/24 0:05;3/6/24 0:45;800"
    )
    assert frame.index.tolist() == [3, 5]
    assert frame["Energia"].tolist() == pytest.approx([1.5005, 0.8])
    assert frame["llegada"][5].isoformat() == "2024-06-03T00:05:00+02:00"


def test_a_stay_across_the_repeated_hour(desk):
    frame = log(desk, "2024-10-27 02:40;2024-10-27 02:10;1")
    assert (frame["Salida"] - frame["llegada"])[3].total_seconds() == 1800
    assert "line 3" in desk.warnings


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-06-03 01:00;;5", "line 3: 'Salida' is not a date"),
        ("2024-06-03 01:00;2024-06-03 02:00;", "line 3: 'Energia' is not a number"),
        ("2024-06-03 01:00 CET;2024-06-03 02:00 CET;5", "line 3: a summer date is marked as"),
        ("2024-03-31 02:30;2024-03-31 04:00;5", "line 3: the clocks of Europe/Madrid skip"),
    ],
)
def test_faulty_rows(desk, row, message):
    with pytest.raises(InputError, match=f"log.csv, {message}"):
        log(desk, row, "2024-06-03 01:00;2024-06-03 02:00;5")


def test_a_faulty_last_row_is_not_taken_for_a_note(desk):
    for last in ("2024-06-03 1;2024-06-03 02:00;5", ";2024-06-03 02:00;5"):
        with pytest.raises(InputError, match="line 4"):
            log(desk, "2024-06-03 01:00;2024-06-03 02:00;5", last)
