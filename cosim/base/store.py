"""Writes a folder of results so that a failure or an interruption leaves the earlier one whole."""

import json
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

import pandas as pd
import platformdirs

from cosim.base.errors import InputError, RunError

Writers = Mapping[str, Callable[[Path], object]]  # by file name

_MANIFEST = ".cosim-files.json"  # which files here are ours to replace
_COMPLETE = ".cosim-complete"  # a whole new result that has yet to be moved into place


def cache_folder() -> Path:
    """Where compiled code and downloads are kept."""
    return Path(os.environ.get("COSIM_CACHE_DIR") or platformdirs.user_cache_dir("cosim"))


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which saving these files would fail, or overwrite someone else's."""
    existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not existing.is_dir():
        raise InputError(f"cannot save into {folder}: {existing} is a file; choose another folder")
    if not os.access(existing, os.W_OK):
        raise InputError(f"cannot save into {folder}: no permission; choose another folder")
    finish(folder)
    ours = _ours(folder)
    if foreign := [name for name in names if (folder / name).exists() and name not in ours]:
        raise InputError(
            f"{folder} holds {', '.join(foreign)}, which cosim did not write there; "
            "move that away, or choose another folder"
        )


def save_files(folder: Path, writers: Writers) -> None:
    """Replace the result in a folder by these files. Other files there are left alone."""
    check_folder(folder, writers)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".cosim-new-", dir=folder) as scratch:
            stage = Path(scratch, "files")
            stage.mkdir()
            for name, write in writers.items():
                write(stage / name)
            (stage / _MANIFEST).write_text(json.dumps(list(writers)), encoding="utf-8")
            stage.rename(folder / _COMPLETE)
        finish(folder)
    except OSError as error:
        raise RunError(f"cannot save into {folder}: {error}") from error


def finish(folder: Path) -> None:
    """Move a complete result into place; this also mends a move that was cut short."""
    stage = folder / _COMPLETE
    if (stage / _MANIFEST).exists():
        new = _ours(stage)
        for name in _ours(folder) - new:
            (folder / name).unlink(missing_ok=True)
        for name in (*new, _MANIFEST):
            try:
                if (stage / name).exists():
                    (stage / name).replace(folder / name)
            except PermissionError:
                raise RunError(f"cannot replace {folder / name}; close it and try again") from None
    shutil.rmtree(stage, ignore_errors=True)


def _ours(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        return {name for name in names if Path(name).name == name}
    except (OSError, ValueError, TypeError):
        return set()


def as_text(cell: object) -> object:
    """A cell that no spreadsheet takes for a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Times keep their offset, and text stays text."""
    import pyarrow as pa
    from pyarrow import csv

    columns = {}
    for name, values in table.items():
        if isinstance(values.dtype, pd.DatetimeTZDtype):
            values = _with_offset(values)
        elif not pd.api.types.is_numeric_dtype(values):
            texts = values.map(str, na_action="ignore")
            values = texts.map({text: as_text(text) for text in texts.dropna().unique()})
        columns[str(as_text(str(name)))] = pa.array(values, from_pandas=True)
    csv.write_csv(pa.table(columns), path)


def _with_offset(times: "pd.Series[pd.Timestamp]") -> "pd.Series[str]":
    local = times.dt.tz_localize(None)
    minutes = (local - times.dt.tz_convert(None)).dt.total_seconds() // 60
    offsets = {
        m: f"{'-' if m < 0 else '+'}{abs(int(m)) // 60:02}:{abs(int(m)) % 60:02}"
        for m in minutes.dropna().unique()
    }
    stamps = pd.Series(local.to_numpy().astype("datetime64[s]").astype(str), times.index, "str")
    return stamps + minutes.map(offsets).astype("str").where(minutes.notna())
