"""Read a scenario from its TOML file."""

import hashlib
import os
import re
import sys
import tomllib
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from cosim.base.errors import InputError, InputWarning, Problems, errors_in, suggest
from cosim.data.readers.text import decode, is_encoding_guessed
from cosim.scenario.overrides import MAX_NESTING_DEPTH, TABLES, override
from cosim.scenario.scenario import Scenario

FORMAT = 1
_KEYS = ("format", "plugins", *TABLES)
_TOO_DEEP = f"is nested more than {MAX_NESTING_DEPTH} levels deep; flatten it"


def load(path: str | os.PathLike[str], changes: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario file.

    The Python files that the scenario lists under `plugins` are run as code.

    Args:
        path: The TOML file. Paths inside it are relative to its folder.
        changes: New values by dotted path, as for `Scenario.replace`.

    Returns:
        The checked scenario.

    Raises:
        InputError: If the file cannot be read or is not valid. The error lists all problems.

    >>> def with_battery(capacity_kwh):
    ...     return cosim.load("plant.toml", {"battery.capacity_kwh": capacity_kwh})
    """
    path = Path(path)
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {error.strerror}") from None
    with errors_in(str(path)):
        scenario = _build(_parse(decode(data, path.name)), changes or {}, path.parent)
    if is_encoding_guessed(data):
        message = f"{path} was read as Windows-1252; if its names look wrong, save it as UTF-8"
        warnings.warn(message, InputWarning, stacklevel=2)
    origin = {path.name: hashlib.sha256(data).hexdigest()}
    scenario.origin.update(origin)
    scenario.provenance.hashes.update(origin)
    return scenario


def _build(tables: dict[str, Any], changes: Mapping[str, Any], folder: Path) -> Scenario:
    """Check the top-level keys and the format number, apply the changes and build the scenario."""
    _check_values(dict(changes), "", 0)
    problems = Problems()
    version = tables.pop("format", None)
    if version is None:
        problems.append(f"format: missing; put `format = {FORMAT}` on the first line")
    elif type(version) is not int or version < FORMAT:
        problems.append(f"format: {version!r} is not a format number; write `format = {FORMAT}`")
    elif version > FORMAT:
        raise InputError(f"format: this cosim reads format {FORMAT}, not {version}; upgrade cosim")
    for name in [name for name in tables if name not in _KEYS]:
        problems.append(f"{name}: unknown key; {suggest(name, _KEYS)}")
        del tables[name]
    plugins = tables.pop("plugins", [])
    if not isinstance(plugins, list) or not all(isinstance(file, str) for file in plugins):
        raise InputError(*problems, 'plugins: must be a list of files, such as ["my_model.py"]')
    with problems.at():
        tables = dict.fromkeys(("time", "components", "controller")) | override(tables, changes)
        scenario = Scenario(**tables, plugins=plugins, folder=folder)
    problems.raise_any()
    return scenario


def _parse(text: str) -> dict[str, Any]:
    """Parse TOML text into tables, with messages that say how to correct a syntax error."""
    text = re.sub(r"\r\n?", "\n", text)
    try:
        tables = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"not valid TOML: {error}{_toml_error_hint(text, str(error))}") from None
    except RecursionError:
        raise InputError(_TOO_DEEP) from None
    except ValueError:  # Python refuses to parse an integer with thousands of digits.
        raise InputError("holds a number with too many digits; correct it") from None
    _check_values(tables, "", 0)
    return tables


def _toml_error_hint(text: str, message: str) -> str:
    """Quote the line that a TOML error points to, with advice if the mistake is a common one."""
    found = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(found[1]) - 1] if found else ""
    for pattern, remedy in (
        (r"\\", "write paths with / or in 'single quotes'"),
        ("[\u2018\u2019\u201c\u201d\u00ab\u00bb]", 'use straight quotes (")'),
        ("[\u00a0\u200b\ufeff]", "retype the spaces: one of them is a special character"),
        (r"=\s*-?\d+,\d+\s*(#.*)?$", "write numbers with a decimal point"),
        (r"=\s*\d+/\d+/\d+", "write dates as 2024-06-03"),
        (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
        (
            r"=\s*[A-Za-z\d][^\"']*[A-Za-z%][^\"']*$",
            "put text in quotes, and no unit after a number",
        ),
    ):
        if re.search(pattern, line):
            return f" in `{line.strip()[:80]}`; {remedy}"
    return f" in `{line.strip()[:80]}`" if line else ""


def _check_values(node: Any, where: str, level: int) -> None:
    """Reject too deep nesting, integers that no float can hold, and escapes in file paths."""
    if level > MAX_NESTING_DEPTH:
        raise InputError(f"{where[:60]}: {_TOO_DEEP}")
    if isinstance(node, dict):
        for name, value in node.items():
            _check_values(value, f"{where}.{name}".lstrip("."), level + 1)
    elif isinstance(node, list):
        for value in node:
            _check_values(value, where, level + 1)
    elif isinstance(node, int) and abs(node) > sys.float_info.max:
        raise InputError(f"{where}: the number has too many digits; correct it")
    elif where.endswith(("file", "plugins")) and re.search(r"[\x00-\x1f]", str(node)):
        # "data\new.csv" is valid TOML, but its \n is a line break.
        raise InputError(
            f"{where}: a backslash in {node!r} was read as an escape; "
            "write paths with / or in 'single quotes'"
        )
