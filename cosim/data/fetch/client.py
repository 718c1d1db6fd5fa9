"""A rate-limited HTTP client with retries, and a cache that only holds complete files."""

import contextlib
import datetime as dt
import json
import os
import re
import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import requests

from cosim.base.errors import InputError, RunError
from cosim.base.output_files import cache_folder
from cosim.base.version import VERSION
from cosim.data.readers import checks, locate
from cosim.data.readers.builtin import cosim_readers
from cosim.data.readers.data_types import Data
from cosim.data.readers.dataset import read_document
from cosim.data.readers.document import Document
from cosim.data.readers.file_options import File

PAUSE_S = 0.2  # between requests; PVGIS allows 30 a second
RETRY_WAITS_S = (1.0, 3.0, 9.0)
_LONGEST_WAIT_S = 60
_BUSY = {408, 429, 500, 502, 503, 504, 529}  # 529 is PVGIS's "overloaded"


class ServiceError(RunError):
    """The error raised when a download service answers with an HTTP error status."""


class Client:
    """A connection to one download service. If `refresh` is true, the cache is not read."""

    def __init__(self, service: str, url: str, timeout_s: float, *, refresh: bool = False) -> None:
        if not re.match(r"https?://[^/\s]", url):
            raise InputError(f"{url!r} is not an address; it must start with https://")
        self.service, self.url, self._timeout_s = service, url.rstrip("/"), timeout_s
        self._ready_at = 0.0
        self._session = requests.Session()
        self._session.headers["User-Agent"] = f"cosim-energy/{VERSION}"
        # The folder depends on the address, so a mirror's files are never taken for the service's.
        self._cache = cache_folder() / f"{service}-{locate.digest(self.url.encode())[:8]}"
        self._cached = os.listdir(self._cache) if self._cache.is_dir() and not refresh else []

    def fetch(
        self,
        stem: str,
        out: Path,
        download: Callable[[], tuple[str, bytes] | None],
        check: Callable[[Data, bytes], None],
    ) -> bool:
        """Save one file in the folder `out`, and return whether the service has that file.

        Args:
            stem: The file's name without its extension or version.
            out: The folder in which the user wants the file.
            download: Returns the file's name and content, if the cache has no complete copy.
            check: Raises `InputError` if the file, as a scenario reads it, is not complete.
        """

        def verified(name: str, content: bytes) -> bytes:
            data = read_document(Document(name, content, File(name), dt.UTC), cosim_readers())
            check(data, content)
            return content

        name, content = latest_version(stem, self._cached), None
        with contextlib.suppress(InputError):  # The cache has no such file, or a damaged one.
            content = verified(name, locate.read(self._cache, name))
        if content is None:
            if (found := download()) is None:
                return False
            try:
                name, content = found[0], verified(*found)
            except InputError as error:
                raise RunError(
                    f"{self.service} sent a file that cannot be used, so it is not kept: {error}"
                ) from None
            _save(self._cache / name, content)
        _save(out / name, content)
        return True

    def get(self, path: str, parameters: Mapping[str, str]) -> bytes | None:
        """Return the body of the response, or None if the service has no such resource."""
        for wait_s in (*RETRY_WAITS_S, 0.0):
            status = None
            time.sleep(max(self._ready_at - time.monotonic(), 0))
            try:
                status, body, asked_s = self._request(path, parameters)
            except requests.Timeout:
                problem = f"did not answer within {self._timeout_s:g} s; retry, or raise --timeout"
            except requests.RequestException as error:
                cause = _root_cause(error)
                # Waiting does not mend a certificate. That of a proxy is not an `SSLError`.
                if isinstance(error, requests.exceptions.SSLError) or "certificate" in cause:
                    raise RunError(
                        f"the secure connection to {self.url} failed ({cause}); behind a company "
                        "proxy, set REQUESTS_CA_BUNDLE to its certificate"
                    ) from None
                problem = (
                    f"did not send the file ({cause}); check that you are online, and any proxy"
                )
            else:
                self._ready_at = time.monotonic() + PAUSE_S
                if status not in _BUSY:
                    return self._answer(status, body)
                problem = f"is busy or down (HTTP {status}); try again later"
                if asked_s > _LONGEST_WAIT_S:
                    raise RunError(f"{self.service} asks you to wait {asked_s} s; try again then")
                wait_s = max(wait_s, asked_s)
            self._ready_at = time.monotonic() + wait_s
        raise (ServiceError if status else RunError)(f"{self.service} {problem}")

    def _request(self, path: str, parameters: Mapping[str, str]) -> tuple[int, bytes, int]:
        """Return the status, the body, and the seconds that the service asks to wait."""
        # The time-out only detects a server that sends nothing. This deadline also ends a very slow
        # download.
        deadline = time.monotonic() + 10 * self._timeout_s
        url, body = f"{self.url}/{path}", bytearray()
        with self._session.get(
            url, params=parameters, timeout=self._timeout_s, stream=True
        ) as reply:
            for chunk in reply.iter_content(16_384):
                body += chunk
                if len(body) > checks.MAX_FILE_BYTES:
                    raise RunError(f"{self.service} sent over {checks.MAX_FILE_BYTES:,} bytes")
                if time.monotonic() > deadline:
                    raise requests.Timeout
            asked = reply.headers.get("Retry-After", "")
            return reply.status_code, bytes(body), int(asked) if asked.isdecimal() else 0

    def _answer(self, status: int, body: bytes) -> bytes | None:
        if status == 200:
            return body
        if status == 404:
            return None
        if status != 400:
            raise ServiceError(
                f"{self.service} denied the request (HTTP {status}); download the files in a web "
                "browser instead"
            )
        reason = body[:200].decode(errors="replace")
        with contextlib.suppress(ValueError, KeyError, TypeError):
            reason = json.loads(body)["message"]
        raise InputError(f"{self.service} rejects the request: {reason}")


def _root_cause(error: BaseException) -> str:
    """Return the message of the first error in a chain, which the network libraries wrap."""
    return _root_cause(error.__context__) if error.__context__ else str(error)


def latest_version(stem: str, names: Iterable[str]) -> str:
    """Return the name of a file's highest version among `names`, or "" if there is none."""
    versions = (name for name in names if name.rpartition(".")[0] == stem)
    return max(locate.latest_versions(versions), default="")


def _save(path: Path, content: bytes) -> None:
    """Write a file under a temporary name and rename it, so that no partial file is left."""
    partial = path.with_name(f".{uuid.uuid4().hex}.part")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        partial.write_bytes(content)
        partial.replace(path)
    except OSError as error:
        with contextlib.suppress(OSError):
            partial.unlink()
        raise InputError(
            f"cannot write {path}: {error.strerror}; choose another --out or COSIM_CACHE_DIR"
        ) from None
