"""Downloads from a loopback server that serves synthetic files."""

import datetime as dt
import io
import socket
import ssl
import threading
import tomllib
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest
from typer.testing import CliRunner

from cosim.base.clock import Clock
from cosim.base.errors import InputError, RunError
from cosim.base.plugins import registry
from cosim.cli.fetch import app
from cosim.data.fetch import client, omie
from cosim.data.readers.file_loader import FileLoader
from cosim.data.readers.file_options import File


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        site, url = self.server, urlsplit(self.path)
        query = dict(parse_qsl(url.query))
        site.requests.append((url.path, query))
        body = site.files.get(query.get("filename", url.path))
        status, headers = (200, {}) if body is not None else (404, {})
        if site.faults:
            status, headers, body = site.faults.pop(0)
        if status is None:
            site.closing.wait()
            return
        self.send_response(status)
        for name, value in ({"Content-Length": len(body or b"")} | headers).items():
            self.send_header(name, str(value))
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, *arguments):
        pass


@pytest.fixture
def site(tmp_path, monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.files, server.faults, server.requests, server.waits = {}, [], [], []
    server.closing = threading.Event()
    server.url = f"http://127.0.0.1:{server.server_port}"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COSIM_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(client, "time", SimpleNamespace(monotonic=float, sleep=server.waits.append))
    monkeypatch.setattr(omie, "today", lambda: dt.date(2024, 6, 20))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.closing.set()
    server.shutdown()
    server.server_close()


def fetch(site, words):
    """The options of the line that the command ends with."""
    result = CliRunner().invoke(app, [*words.split(), "--url", site.url], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return next(iter(tomllib.loads(result.stdout.splitlines()[-1]).values()))


def files(start, end):
    return FileLoader(Path(), Clock(start, end, "1h", "Europe/Madrid"), registry())


def prices(day, price):
    rows = "".join(f"{day[:4]};{day[4:6]};{day[6:]};{n};0;{price};\r\n" for n in range(1, 25))
    return f"MARGINALPDBC;\r\n{rows}*\r\n".encode()


def kept():
    return sorted(path.name for path in Path().rglob("*") if path.is_file())


ONE_DAY = "omie --start 2024-06-03 --end 2024-06-04"


def test_omie_takes_the_highest_version_and_caches(site):
    site.files = {
        "marginalpdbc_20240603.1": prices("20240603", 1),
        "marginalpdbc_20240603.2": prices("20240603", 2),
        "marginalpdbc_20240604.1": prices("20240604", 3),
    }
    site.files["/file-access-list"] = " ".join(site.files).encode()
    command = "omie --start 2024-06-03 --end 2024-06-05"
    source = File(**fetch(site, command))
    assert files("2024-06-03", "2024-06-05").series(source, "x").tolist() == [2] * 24 + [3] * 24
    query = {"parents": "marginalpdbc", "filename": "marginalpdbc_20240603.2"}
    assert site.requests[1] == ("/file-download", query)
    assert site.waits == [0, 0.2, 0.2]
    fetch(site, f"{command} --out elsewhere")
    assert len(site.requests) == 3
    fetch(site, f"{command} --refresh")
    assert len(site.requests) == 6


def test_omie_without_a_listing_and_from_a_yearly_zip(site):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("2022/marginalpdbc_20221231.1", prices("20221231", 1))
    site.files = {
        "marginalpdbc_2022.zip": buffer.getvalue(),
        "marginalpdbc_20230101.3": b"<!DOCTYPE html>",
        "marginalpdbc_20230101.2": prices("20230101", 2),
    }
    source = File(**fetch(site, "omie --start 2022-12-31 --end 2023-01-02"))
    assert files("2022-12-31", "2023-01-02").series(source, "x").tolist() == [1] * 24 + [2] * 24


@pytest.mark.parametrize("statuses", [[403], [400], [500] * 4])
def test_omie_does_without_a_listing_that_fails(site, statuses):
    site.files = {f"marginalpdbc_20240603.{n}": prices("20240603", n) for n in (1, 2)}
    site.faults = [(status, {}, b"") for status in statuses]
    source = File(**fetch(site, ONE_DAY))
    assert files("2024-06-03", "2024-06-04").series(source, "x").tolist() == [2] * 24


def test_a_cancelled_auction_is_a_whole_file(site):
    site.files = {"marginalpibc_2024061502.1": b"MARGINALPIBC;\n*\n"}
    options = fetch(site, "omie --market ida2 --start 2024-06-15 --end 2024-06-16")
    assert options["file"] == "omie/marginalpibc_*02.*"


def test_days_that_are_not_published(site):
    site.files = {"marginalpdbc_20240620.1": prices("20240620", 1)}
    with pytest.raises(InputError, match="not yet published .* 2024-06-22"):
        fetch(site, "omie --start 2024-06-20 --end 2024-06-23")
    assert not site.requests
    with pytest.raises(RunError, match="not yet published .* 2024-06-21.*other 1 days"):
        fetch(site, "omie --start 2024-06-20 --end 2024-06-22")
    with pytest.raises(RunError, match="7 days in a row up to 2024-01-07"):
        fetch(site, "omie --start 2024-01-01 --end 2024-06-01")


@pytest.mark.parametrize("content", [prices("20240603", 1)[:-8], prices("20240604", 1), b"Oops"])
def test_only_whole_files_of_the_right_day_are_kept(site, content):
    site.files = {"marginalpdbc_20240603.1": content}
    with pytest.raises(RunError, match="not kept"):
        fetch(site, ONE_DAY)
    assert not kept()


def test_a_damaged_cache_is_replaced(site):
    site.files = {"marginalpdbc_20240603.1": prices("20240603", 1)}
    fetch(site, ONE_DAY)
    next(Path("cache").rglob("marginal*")).write_bytes(b"MARGINALPDBC;")
    fetch(site, ONE_DAY)
    assert Path("omie/marginalpdbc_20240603.1").read_bytes() == prices("20240603", 1)


def test_retries_wait_longer_each_time_or_as_asked(site):
    site.files = {"marginalpdbc_20240603.1": prices("20240603", 1)}
    broken_off = (200, {"Content-Length": 99}, b"half")
    site.faults = [(529, {}, b""), (429, {"Retry-After": 20}, b""), broken_off]
    fetch(site, ONE_DAY)
    assert site.waits[:4] == [0, 1, 20, 9]


@pytest.mark.parametrize(
    ("faults", "message"),
    [
        ([(503, {}, b"")] * 8, r"busy or down \(HTTP 503\)"),
        ([(None, {}, b"")] * 4, "did not answer within"),
        ([(429, {"Retry-After": 3600}, b"")], "asks you to wait 3600 s"),
        ([(403, {}, b"")] * 2, "denied the request"),
    ],
)
def test_giving_up(site, faults, message):
    site.faults = list(faults)
    with pytest.raises(RunError, match=message):
        fetch(site, f"{ONE_DAY} --timeout {30 if faults[0][0] else 0.05}")


def test_offline(site):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        site.url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(RunError, match="refused.*check that you are online"):
            fetch(site, ONE_DAY)


def weather(time_header):
    hours = pd.date_range("2023-01-01", periods=8760, freq="h").strftime("%Y%m%d:%H10")
    return (
        "Latitude (decimal degrees): 37\nLongitude (decimal degrees): -3\nSlope: 0\nAzimuth: 0\n"
        + f"{time_header},T2m\n"
        + "".join(f"{hour},0.0,15.0\n" for hour in hours)
        + "\nPVGIS (c) European Union"
    ).encode()


def test_pvgis(site):
    site.files = {"/seriescalc": weather("time,G(i)"), "/tmy": weather("time(UTC),G(h)")[:-30]}
    command = "pvgis --latitude 37 --longitude -3"
    source = File(**fetch(site, f"{command} --year 2023"))
    read = files("2025-01-01", "2025-01-02").weather(source)
    assert read.to_steps(read.air_temperature_c).tolist() == [15] * 24
    place = {"lat": "37.0000", "lon": "-3.0000", "outputformat": "csv"}
    year = {"startyear": "2023", "endyear": "2023", "angle": "0", "components": "1"}
    fetch(site, f"{command} --year 2023")
    with pytest.raises(RunError, match="cut short"):
        fetch(site, command)
    assert site.requests == [("/seriescalc", place | year), ("/tmy", place)]


def test_pvgis_explains_a_bad_place(site):
    site.faults = [(400, {}, b'{"message": "Location over the sea", "status": 400}')]
    with pytest.raises(InputError, match="PVGIS rejects the request: Location over the sea"):
        fetch(site, "pvgis --latitude 36 --longitude -12")


@pytest.mark.parametrize("through_proxy", [False, True])
def test_a_certificate_error_is_explained_and_not_retried(site, monkeypatch, through_proxy):
    attempts = []

    def connect(connection):
        attempts.append(connection)
        raise ssl.SSLCertVerificationError(1, "certificate verify failed: certificate has expired")

    monkeypatch.setattr("urllib3.connection.HTTPSConnection.connect", connect)
    site.url = site.url.replace("http:", "https:")
    if through_proxy:
        monkeypatch.setenv("no_proxy", "none")
        monkeypatch.setenv("https_proxy", site.url)
    with pytest.raises(RunError, match="certificate has expired.*REQUESTS_CA_BUNDLE"):
        fetch(site, ONE_DAY)
    assert len(attempts) == 1
    assert site.waits == [0]
