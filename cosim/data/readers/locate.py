"""Find and read the files that a name stands for: patterns, folders, zips and OMIE's versions."""

import contextlib
import fnmatch
import functools
import glob
import hashlib
import io
import itertools
import os
import re
import tempfile
import zipfile
from collections.abc import Iterable
from pathlib import Path

from cosim.base.errors import InputError, suggest
from cosim.data.readers import checks
from cosim.data.readers.cell_grid import ZIP_MARK

_VERSIONED = re.compile(r"((?:marginalp|precios_pibcic)[a-z_]*\d{8,10})\.(\d{1,3})", re.IGNORECASE)
_IGNORED_FILES = re.compile(r"[.~].*|thumbs\.db|desktop\.ini|(readme|leeme)(\..*)?", re.IGNORECASE)


def resolve(folder: Path, file: str) -> Path:
    """Return the path of a file that is named relative to `folder`."""
    if not file.strip() or "\0" in file:
        raise InputError("the file name is empty or invalid; write the file's path")
    return folder / os.path.expanduser(file.replace("\\", "/"))


def read(folder: Path, file: str) -> bytes:
    """Return the bytes of one file."""
    path = resolve(folder, file)
    with checks.prefix_errors(file):
        try:
            if path.is_file():
                checks.check_size(path.stat().st_size, checks.MAX_FILE_BYTES, "bytes")
                return path.read_bytes()
            if path.exists():
                raise InputError("this is not an ordinary file; name one file")
            others = os.listdir(path.parent)[:1000] if path.parent.is_dir() else []
        except OSError as error:
            raise InputError(
                f"cannot read it: {error.strerror}; check its name, and close it in other programs"
            ) from None
        near = suggest(path.name, others)
        remedy = near if near.startswith("did") else "paths are relative to the scenario"
        raise InputError(f"there is no such file in {os.path.abspath(path.parent)}; {remedy}")


def find(folder: Path, file: str, warnings: list[str]) -> dict[str, bytes]:
    """Return every file behind a name, pattern, folder or zip. "a.zip/x*" matches inside a zip."""
    outer, inner = file.replace("\\", "/"), "*"
    zipped = re.fullmatch(r"(.+?\.zip)/(.+)", outer, re.IGNORECASE)
    if zipped and not os.path.isdir(resolve(folder, zipped[1])):
        outer, inner = zipped[1], zipped[2]
    files: dict[str, bytes] = {}
    total = 0
    for name in latest_versions(_names(folder, outer)):
        more = {name: read(folder, name)}
        with checks.prefix_errors(name):
            if (members := unzip(more[name], inner)) is not None:
                more = {f"{name}/{member}": data for member, data in members.items()}
            total += sum(map(len, more.values()))
            files |= more
            checks.check_size(total, checks.MAX_TOTAL_BYTES, "bytes with the files before it")
            checks.check_size(len(files), checks.MAX_FILES, "files with those before it")
        stem, _, version = name.rpartition(".")
        is_versioned = _VERSIONED.fullmatch(os.path.basename(name))
        if is_versioned and resolve(folder, f"{stem}.{int(version) + 1}").exists():
            warnings.append(
                f"{name}: the folder has a later version of this file; end the pattern with * to "
                "use the later version"
            )
    if not files:
        path = resolve(folder, outer)
        place = os.path.abspath(path if os.path.exists(path) else path.parent)
        raise InputError(f"{file}: no file matches in {place}; paths are relative to the scenario")
    return {name: files[name] for name in latest_versions(files)}


def _names(folder: Path, file: str) -> list[str]:
    """Return the names of the files that a name, pattern or folder stands for."""
    path, pattern = resolve(folder, file), os.path.expanduser(file)
    if os.path.isdir(path):
        pattern = f"{glob.escape(pattern.rstrip('/'))}/*"
    elif os.path.exists(path) or not re.search(r"[*?\[]", file):
        return [file]
    names = sorted(itertools.islice(glob.iglob(pattern, root_dir=folder), checks.MAX_FILES + 1))
    checks.check_size(len(names), checks.MAX_FILES, f"files in {file}")
    return [name for name in names if _is_wanted(name) and os.path.isfile(folder / name)]


def _is_wanted(name: str) -> bool:
    """Return whether a file in a folder or zip may hold data, unlike a hidden file or a README."""
    return not _IGNORED_FILES.fullmatch(os.path.basename(name))


def unzip(data: bytes, pattern: str = "*") -> dict[str, bytes] | None:
    """Return the files in a zip that match `pattern`, or None for a workbook or any other file."""
    if not data.startswith(ZIP_MARK):
        return None
    with checks.unreadable_if_failing("the file is a damaged or locked zip"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            return None
        sizes = {}
        for name in sorted(filter(_is_wanted, archive.namelist())):
            base = os.path.basename(name)
            if base and (fnmatch.fnmatch(base, pattern) or fnmatch.fnmatch(name, pattern)):
                sizes[name] = archive.getinfo(name).file_size
                checks.check_size(sizes[name], checks.MAX_FILE_BYTES, "bytes in one unpacked file")
        checks.check_size(len(sizes), checks.MAX_FILES, "files")
        checks.check_size(sum(sizes.values()), checks.MAX_TOTAL_BYTES, "bytes unpacked")
        # Reading only the declared size stops a zip with a false size from filling memory.
        return {name: archive.open(name).read(size + 1) for name, size in sizes.items()}


def latest_versions(names: Iterable[str]) -> list[str]:
    """Return the names, without the OMIE files that a higher version replaces."""
    matches = {name: _VERSIONED.fullmatch(name.rpartition("/")[2]) for name in names}
    highest: dict[str, int] = {}
    for match in filter(None, matches.values()):
        highest[match[1]] = max(highest.get(match[1], 0), int(match[2]))
    return [name for name, m in matches.items() if not m or int(m[2]) == highest[m[1]]]


def digest(*contents: bytes) -> str:
    """Return the SHA-256 of a single file, or of the digests of several files in order."""
    if len(contents) == 1:
        return hashlib.sha256(contents[0]).hexdigest()
    return digest(b"".join(hashlib.sha256(data).digest() for data in contents))


def path_with_content(content: bytes, original: Path) -> Path:
    """Return the path of a file that holds `content`, for a plug-in that opens the file itself.

    The path is `original` if that file is unchanged. Otherwise, as on a remote worker, it is that
    of a temporary copy with the same name.
    """
    with contextlib.suppress(OSError):
        if original.stat().st_size == len(content) and original.read_bytes() == content:
            return original
    return Path(_temporary_copy(content, original.name).name, original.name)


@functools.cache  # The plug-in may keep the path, so the folder stays until the process ends.
def _temporary_copy(content: bytes, name: str) -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory(prefix="cosim-copy-", ignore_cleanup_errors=True)
    Path(folder.name, name).write_bytes(content)
    return folder
