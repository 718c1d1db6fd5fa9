"""Download OMIE's daily price files. Each older year comes as one zip."""

import datetime as dt
import glob
import re
import sys
from functools import cached_property, partial
from pathlib import Path

import attrs

from cosim.base.clock import epoch_s, find_zone
from cosim.base.errors import InputError, RunError, suggest
from cosim.data.fetch.client import Client, ServiceError, latest_version
from cosim.data.readers import locate
from cosim.data.readers.data_types import Data
from cosim.data.readers.file_options import scenario_line
from cosim.data.readers.formats.omie import ZONE

URL = "https://www.omie.es/es"
# The family of files, and the auction's number that follows the date in their names.
MARKETS = {
    "day-ahead": ("marginalpdbc", ""),
    "ida1": ("marginalpibc", "01"),
    "ida2": ("marginalpibc", "02"),
    "ida3": ("marginalpibc", "03"),
    "continuous": ("precios_pibcic", ""),
}
_FIRST_DAY = dt.date(2018, 1, 1)
_FIRST_IDA_DAY = dt.date(2024, 6, 14)
_VERSIONS = (3, 2, 1)  # tried for a day that is not in OMIE's list of files
_MAX_MISSING_DAYS = 7  # in a row, before giving up


def today() -> dt.date:
    """Return today's date in Spain."""
    return dt.datetime.now(find_zone(ZONE)).date()


def _tell(text: str) -> None:
    print(text, file=sys.stderr)


def fetch(client: Client, market: str, start: dt.date, end: dt.date, out: Path) -> str:
    """Save the days from `start` up to but excluding `end`, and return the line for a scenario."""
    if market not in MARKETS:
        raise InputError(f"unknown market {market!r}; {suggest(market, MARKETS)}")
    family, auction = MARKETS[market]
    days = _days(market, start, end)
    if auction and start < _FIRST_IDA_DAY:
        _tell(
            f"warning: before {_FIRST_IDA_DAY} the files hold the six regional auctions, which "
            "closed at other hours"
        )
    archive = _FileFamily(client, family)
    missing: list[dt.date] = []
    for day in days:
        if len(days) > 31 and (day.day == 1 or day == start):
            _tell(f"{day:%Y-%m}")
        stem = f"{family}_{day:%Y%m%d}{auction}"
        if client.fetch(stem, out, partial(archive.download, stem, day.year), partial(_check, day)):
            continue
        missing.append(day)
        if all(day - dt.timedelta(n) in missing for n in range(_MAX_MISSING_DAYS)):
            raise RunError(
                f"OMIE has no {market} file for {_MAX_MISSING_DAYS} days in a row up to {day}, so "
                "the download stopped; check the dates against the files on its site"
            )
    if missing:
        recent = missing[0] >= today() - dt.timedelta(1)
        cause = "has not yet published" if recent else "has no file of"
        raise RunError(
            f"OMIE {cause} the {market} prices for {', '.join(map(str, missing[:10]))}; "
            f"{'try again later' if recent else 'check its site'}. "
            f"The other {len(days) - len(missing)} days are in {out}"
        )
    pattern = f"{glob.escape(out.as_posix())}/{family}_*{auction and auction + '.*'}"
    key = "day_ahead_eur_mwh" if market == "day-ahead" else "price_eur_mwh"
    return scenario_line(key, {"file": pattern, "column": "ES"})


def _days(market: str, start: dt.date, end: dt.date) -> list[dt.date]:
    if end <= start:
        raise InputError(f"--end ({end}, excluded) must come after --start ({start})")
    if start < _FIRST_DAY:
        raise InputError(f"OMIE's files begin on {_FIRST_DAY}; move --start")
    # OMIE adds to a day's file of the continuous market until that day is over.
    latest = today() + dt.timedelta({"continuous": 0, "ida3": 1}.get(market, 2))
    if end > latest:
        raise InputError(
            f"OMIE has not yet published the {market} prices for {latest}; "
            f"set --end to {latest} or earlier"
        )
    return [start + dt.timedelta(n) for n in range((end - start).days)]


@attrs.define(slots=False)
class _FileFamily:
    """One kind of file on OMIE's site."""

    client: Client
    family: str
    _years: dict[int, dict[str, bytes]] = attrs.Factory(dict)

    def download(self, stem: str, year: int) -> tuple[str, bytes] | None:
        """Return the name and content of a day's file, or None if OMIE does not have it."""
        listed = latest_version(stem, self._listing)
        zipped = year in self._years or f"{self.family}_{year}.zip" in self._listing
        if not listed and zipped and (found := self._from_zip(stem, year)):
            return found
        for name in [listed] if listed else [f"{stem}.{version}" for version in _VERSIONS]:
            if content := self._file(name):
                return name, content
        return self._from_zip(stem, year) if year < today().year else None

    @cached_property
    def _listing(self) -> set[str]:
        """The site's list of files, which is the only place that shows which versions exist."""
        try:
            page = self.client.get("file-access-list", {"realdir": self.family}) or b""
        except (ServiceError, InputError):
            page = b""
            _tell(
                "warning: OMIE's list of files is not available, so each day's file is asked "
                f"for by name, up to version {max(_VERSIONS)}"
            )
        return set(re.findall(rf"{self.family}_\d+\.(?:\d+|zip)", page.decode(errors="replace")))

    def _file(self, name: str) -> bytes:
        content = self.client.get("file-download", {"parents": self.family, "filename": name})
        # For a file that it lacks, the site may answer with a web page or with nothing.
        return content if content and content.lstrip()[:1] not in b"<" else b""

    def _from_zip(self, stem: str, year: int) -> tuple[str, bytes] | None:
        if year not in self._years:
            name = f"{self.family}_{year}.zip"
            try:
                members = locate.unzip(self._file(name)) or {}
            except InputError as error:
                raise RunError(f"OMIE's {name}: {error}") from None
            self._years[year] = {key.rpartition("/")[2]: data for key, data in members.items()}
        name = latest_version(stem, self._years[year])
        return (name, self._years[year][name]) if name else None


def _check(day: dt.date, data: Data, content: bytes) -> None:
    """Raise `InputError` unless the data is OMIE's complete file for that day."""
    column = data.columns[0]
    first_s, last_s = (epoch_s(day + dt.timedelta(n), find_zone(ZONE)) for n in (0, 1))
    within_s = column.length_s[(column.start_s >= first_s) & (column.start_s < last_s)].sum()
    # An auction may cover part of the day, or be cancelled.
    is_auction = "auction" in data.title and (within_s > 0 or not len(column.values))
    if not data.title.startswith("OMIE") or not (is_auction or within_s == last_s - first_s):
        raise InputError(f"it is not OMIE's complete file for {day}")
