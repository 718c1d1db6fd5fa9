"""Record the unit, time zone and timestamp label of each file, and where each came from."""

from collections.abc import Iterable
from typing import Final, Literal, TypedDict

import attrs

from cosim.data.readers.file_options import File
from cosim.data.readers.units import unit_of

Basis = Literal["stated in the scenario", "stated in the file", "publisher's convention", "assumed"]
SCENARIO: Final = "stated in the scenario"
FILE: Final = "stated in the file"
PUBLISHER: Final = "publisher's convention"
ASSUMED: Final = "assumed"
UTC_OFFSETS = "UTC offsets"  # the time zone of a file whose timestamps all have an offset


@attrs.frozen
class Bases:
    """Where a reader took the unit, the time zone and the label of a column from."""

    unit: Basis = PUBLISHER
    timezone: Basis = PUBLISHER
    label: Basis = PUBLISHER


class FileConventions(TypedDict):
    """How one column of a file was read. This is an entry of `summary["input_conventions"]`."""

    file: str
    column: str
    key: str
    unit: str
    unit_basis: Basis
    timezone: str
    timezone_basis: Basis
    label: str
    label_basis: Basis


def describe(
    source: File, column: str, key: str, timezone: str, unit: str, label: str, bases: Bases
) -> FileConventions:
    """Return the record of a column. If the file gives no `unit`, the key's unit is assumed."""
    if not unit:
        unit, bases = unit_of(key), attrs.evolve(bases, unit=ASSUMED)
    zone_is_given = source.timezone is not None and timezone != UTC_OFFSETS
    return FileConventions(
        file=source.file,
        column=column,
        key=key,
        unit=source.unit or unit or "none",
        unit_basis=SCENARIO if source.unit else bases.unit,
        timezone=timezone,
        timezone_basis=SCENARIO if zone_is_given else bases.timezone,
        label=label,
        label_basis=SCENARIO if source.label == label else bases.label,
    )


def assumptions(records: Iterable[FileConventions]) -> list[str]:
    """Return one line for each file about which anything was assumed."""
    by_file: dict[str, list[str]] = {}
    for record in records:
        for basis, assumption in (
            (record["unit_basis"], f"{record['column']!r} is in {record['unit']}"),
            (record["timezone_basis"], f"times are in {record['timezone']}"),
            (record["label_basis"], f"times mark the {record['label']} of each interval"),
        ):
            if basis == ASSUMED and not assumption.endswith(" none"):
                by_file.setdefault(record["file"], []).append(assumption)
    return [f"{file}: {'; '.join(dict.fromkeys(found))}" for file, found in by_file.items()]
