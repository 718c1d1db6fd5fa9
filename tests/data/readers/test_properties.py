import contextlib
import csv
import io
import random

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cosim.base.errors import InputError

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=120)
DATES = ["%Y-%m-%d", "%d/%m/%Y", "%d.%m.%y", "%Y/%m/%d", "%d-%b-%Y"]


@settings(SEEDED)
@given(
    first=st.sampled_from(["2024-03-30", "2024-10-26", "2024-06-03", "2023-12-31", "2024-02-28"]),
    zone=st.sampled_from(["Europe/Madrid", "Europe/Lisbon"]),
    minutes=st.sampled_from([60, 30, 15]),
    dates=st.sampled_from(DATES),
    layout=st.sampled_from(["stamp", "offset", "date and time", "periods", "wide", "bare"]),
    delimiter=st.sampled_from(",;\t"),
    marks=st.sampled_from([".", ",", ".,", ",.", ", "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n"]),
    extras=st.sets(st.sampled_from(["title", "note", "blank", "shuffle", "quotes"])),
    seed=st.integers(0, 1000),
)
def test_a_series_in_any_dialect_reads_back(
    shared_desk,
    first,
    zone,
    minutes,
    dates,
    layout,
    delimiter,
    marks,
    encoding,
    newline,
    extras,
    seed,
):
    rng = random.Random(seed)
    last = pd.Timestamp(first) + pd.Timedelta(days=2)
    times = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left")
    values = [rng.randint(-200_000, 900_000) / 100 for _ in times]
    swap = str.maketrans({".": marks[0], ",": marks[1:]})
    cells = [f"{value:,.2f}".translate(swap) for value in values]
    days = {}
    for time, cell in zip(times, cells, strict=True):
        days.setdefault(time.strftime(dates), []).append(cell)
    pairs = list(zip(times, cells, strict=True))
    header, rows = {
        "stamp": (
            ["Fecha", "Potencia (kW)"],
            [[t.strftime(f"{dates} %H:%M"), c] for t, c in pairs],
        ),
        "offset": ([" TIME ", "kW"], [[t.isoformat(), c] for t, c in pairs]),
        "date and time": (
            ["Día", "Hora", "kW"],
            [[t.strftime(dates), f"{t:%H:%M:%S}", c] for t, c in pairs],
        ),
        "periods": (
            ["Data", "Periodo", "kW"],
            [[day, n, c] for day, some in days.items() for n, c in enumerate(some, 1)],
        ),
        "wide": (
            ["Fecha", *range(1, 25 * 60 // minutes + 1)],
            [[day, *some] for day, some in days.items()],
        ),
        "bare": (["kW"], [[c] for c in cells]),
    }[layout]
    if "shuffle" in extras and layout in ("offset", "periods", "wide"):
        rng.shuffle(rows)
    if "blank" in extras:
        rows.insert(rng.randrange(len(rows)), [])
    title = [["Curva de carga, año 2024"], []] if "title" in extras else []
    note = [[], ["Fuente: datos sintéticos"]] if "note" in extras else []
    text = io.StringIO()
    # Alone on a line, 1,234.56 could be two cells, and is rightly refused.
    quoted = "quotes" in extras or (layout, marks) == ("bare", ".,")
    quoting = csv.QUOTE_ALL if quoted else csv.QUOTE_MINIMAL
    writer = csv.writer(text, delimiter=delimiter, lineterminator=newline, quoting=quoting)
    writer.writerows([*title, header, *rows, *note])
    shared_desk.run(first, last, step=f"{minutes}min", zone=zone)
    unit = "kW" if layout == "wide" else None  # the only header without one
    assert shared_desk.read(text.getvalue().encode(encoding), unit=unit) == pytest.approx(values)
    assert not shared_desk.warnings


BEGINNINGS = [b"", b"\xff\xfe", b"PK\x03\x04", b"PAR1", b"{", b"MARGINALPDBC;\n", b"time;kW\n"]
WORDS = [
    "2024-06-03",
    "03/06/2024",
    "31/03/2024",
    "00:00",
    "01:00",
    "02:00",
    "24:00",
    "2024-06-03 01:00",
    "2024-06-03T00:00Z",
    "0",
    "1",
    "2",
    "25",
    "1,5",
    "1.250",
    "-",
    "1e999",
    "45446",
    "Hora",
    "Fecha",
    "time",
    "kW",
    "Total",
    "#",
    '"',
    "",
    " - ",
    "CUPS",
    "end",
    "1717365600",
]


@settings(SEEDED)
@given(beginning=st.sampled_from(BEGINNINGS), rest=st.binary(max_size=200))
def test_random_bytes_give_a_clean_error(shared_desk, beginning, rest):
    with pytest.raises(InputError, match="data.csv"):
        shared_desk.run("2024-06-03", "2024-06-06").read(beginning + rest)


@settings(SEEDED, max_examples=300)
@given(
    rows=st.lists(st.lists(st.sampled_from(WORDS), max_size=4), max_size=6),
    delimiter=st.sampled_from(",;\t"),
)
def test_random_tables_are_read_or_refused(shared_desk, rows, delimiter):
    with contextlib.suppress(InputError):
        shared_desk.run("2024-06-03", hours=2).read("\n".join(map(delimiter.join, rows)))
