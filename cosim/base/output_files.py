"""Save result files so that an error or an interruption never leaves a mix of two results.

New files are first written to a hidden folder. They replace the old files only when all are
written.
"""

import contextlib
import itertools
import json
import os
import shutil
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path

import pandas as pd
import platformdirs

from cosim.base.errors import InputError, InputWarning, RunError

Writers = Mapping[str, Callable[[Path], object]]  # For each file name, the function that writes it.

_MANIFEST = ".cosim-files.json"  # It lists the files that cosim wrote and may replace.
_COMPLETE = ".cosim-complete"  # A fully written result that is not yet moved into place.
_NEW = ".cosim-new"  # A result that is being written.
_LOCK = ".cosim-lock"  # The operating system releases this lock even after a crash.
_NAME_BYTES = 255  # The longest file or folder name that common file systems allow.
_LOCK_WARNING_AFTER_S = 2.0


def cache_folder() -> Path:
    """Return the folder for compiled code, downloads and checkpoints."""
    return Path(os.environ.get("COSIM_CACHE_DIR") or platformdirs.user_cache_dir("cosim"))


def check_folder(folder: Path, names: Iterable[str]) -> None:
    """Check that these files can be saved in a folder without overwriting the user's own files."""
    try:
        if any(len(os.fsencode(part)) > _NAME_BYTES for part in folder.parts):
            raise InputError(f"a folder's name has at most {_NAME_BYTES} letters")
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise InputError(f"{existing} is a file")
        if not os.access(existing, os.W_OK):
            raise InputError("no permission")
        with consistent_folder(folder):
            ours = _own_files(folder)
            foreign = [name for name in names if (folder / name).exists() and name not in ours]
    except (InputError, OSError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot save into {folder}: {cause}; choose another folder") from None
    if foreign:
        raise InputError(
            f"{folder} holds {', '.join(foreign)}, which cosim did not write there; move those "
            "files away, or choose another folder"
        )


def save_files(folder: Path, writers: Writers) -> None:
    """Replace the result in a folder by new files. Other files in the folder stay unchanged."""
    check_folder(folder, writers)
    stage = folder / _NEW
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            complete_pending_save(folder)
            stage.mkdir()
            try:
                for name, write in writers.items():
                    write(stage / name)
                (stage / _MANIFEST).write_text(json.dumps(list(writers)), encoding="utf-8")
                stage.rename(folder / _COMPLETE)
            finally:
                complete_pending_save(folder)
    except OSError as error:
        raise RunError(f"cannot save into {folder}: {error}") from error


@contextlib.contextmanager
def consistent_folder(folder: Path) -> Iterator[None]:
    """Lock a result folder for reading, and first complete any save that was interrupted.

    A folder that cosim has never written to is not locked, so that reading leaves no file in it.
    """
    was_saved_into = (folder / _LOCK).exists() or (folder / _COMPLETE).exists()
    with contextlib.ExitStack() as stack:
        if was_saved_into:
            with contextlib.suppress(OSError):  # The folder may be read-only.
                stack.enter_context(_locked(folder))
                complete_pending_save(folder)
        yield


def _locked(folder: Path) -> contextlib.AbstractContextManager[object]:
    """Take the folder's lock. The `with` block of the result releases it."""
    import filelock

    lock = filelock.FileLock(folder / _LOCK)
    try:
        return lock.acquire(timeout=_LOCK_WARNING_AFTER_S)
    except filelock.Timeout:
        message = f"another run is using {folder}; waiting for it"
        warnings.warn(message, InputWarning, stacklevel=2)
        return lock.acquire()


def complete_pending_save(folder: Path) -> None:
    """Move a fully written result into place, and delete the files of an incomplete one."""
    stage = folder / _COMPLETE
    if (stage / _MANIFEST).exists():
        new = _own_files(stage)
        for name in _own_files(folder) - new:
            (folder / name).unlink(missing_ok=True)
        for name in (*new, _MANIFEST):
            try:
                if (stage / name).exists():
                    (stage / name).replace(folder / name)
            except PermissionError:
                raise RunError(
                    f"cannot replace {folder / name}; close it in other programs and try again"
                ) from None
    for scratch in (stage, *folder.glob(f"{_NEW}*")):
        shutil.rmtree(scratch, ignore_errors=True)


def _own_files(folder: Path) -> set[str]:
    """Return the names of the files that cosim wrote to the folder."""
    try:
        names = json.loads((folder / _MANIFEST).read_text(encoding="utf-8"))
        return {name for name in names if Path(name).name == name}
    except (OSError, ValueError, TypeError):
        return set()


def as_text(cell: object) -> object:
    """Prefix an apostrophe to text that a spreadsheet would otherwise run as a formula."""
    risky = isinstance(cell, str) and cell.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if risky else cell


def write_csv(table: pd.DataFrame | Iterable[pd.DataFrame], path: Path) -> None:
    """Write a table, or consecutive blocks of its rows, as CSV. Times keep their UTC offset."""
    import pyarrow as pa
    from pyarrow import csv

    with path.open("wb") as file:
        for number, piece in enumerate([table] if isinstance(table, pd.DataFrame) else table):
            columns = {}
            for name, values in piece.items():
                if isinstance(values.dtype, pd.DatetimeTZDtype):
                    values = _with_offset(values)
                elif not pd.api.types.is_numeric_dtype(values):
                    texts = values.map(str, na_action="ignore")
                    values = texts.map({text: as_text(text) for text in texts.dropna().unique()})
                columns[str(as_text(str(name)))] = pa.array(values, from_pandas=True)
            csv.write_csv(pa.table(columns), file, csv.WriteOptions(include_header=number == 0))


def write_parquet(pieces: Iterable[pd.DataFrame], path: Path) -> None:
    """Write consecutive blocks of rows as one Parquet table. There must be at least one block."""
    import pyarrow as pa
    from pyarrow import parquet

    tables = (pa.Table.from_pandas(piece, preserve_index=False, nthreads=1) for piece in pieces)
    first = next(tables)
    # Before pandas 3, an empty column of text has no type.
    fields = (f.with_type(pa.string()) if pa.types.is_null(f.type) else f for f in first.schema)
    schema = pa.schema(fields, first.schema.metadata)
    with parquet.ParquetWriter(path, schema) as writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table.cast(schema))


def _with_offset(times: "pd.Series[pd.Timestamp]") -> "pd.Series[str]":
    """Format times as ISO text with their UTC offset."""
    local = times.dt.tz_localize(None)
    minutes = (local - times.dt.tz_convert(None)).dt.total_seconds() // 60
    offsets = {
        m: f"{'-' if m < 0 else '+'}{abs(int(m)) // 60:02}:{abs(int(m)) % 60:02}"
        for m in minutes.dropna().unique()
    }
    stamps = pd.Series(local.to_numpy().astype("datetime64[s]").astype(str), times.index, "str")
    return stamps + minutes.map(offsets).astype("str").where(minutes.notna())
