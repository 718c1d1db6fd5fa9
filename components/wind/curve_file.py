"""Read a turbine's power curve from a table in a CSV file or a workbook."""

import re
from typing import Literal

import attrs

from cosim import Context, Document, File, InputError, key
from cosim.data.readers import checks, units

from .turbines import PowerCurve

_MAX_TURBINE_KW = 50_000.0  # about twice the largest turbine, so more than this must be in W
_SPEED_NAMES = r"speed|wind|velocidad|viento|vento|^v$|^ws$"
_POWER_NAMES = r"power|pot[eê]ncia|^p$"


@attrs.frozen(kw_only=True)
class PowerCurveFile:
    """A file with a turbine's power curve, which has one row for each wind speed."""

    file: str = key("Path of a CSV file or an Excel workbook.")
    speed: str | None = key(
        "Name of the wind speed column. Default: found by its unit or name.", default=None
    )
    power: str | None = key(
        "Name of the power column. Default: found by its unit or name.", default=None
    )
    unit: str | None = key(
        'Unit of the power column, such as "W". Default: that of its header, else kW.', default=None
    )
    sheet: str | None = key("Name of the sheet to read in a workbook.", default=None)
    decimal: Literal[".", ","] | None = key("Decimal separator of the numbers.", default=None)


@checks.prefix_errors("power_curve")
def read_power_curve(context: Context, source: PowerCurveFile) -> PowerCurve:
    """Return the file's pairs of wind speed in m/s and power in kW."""
    file, clock = source.file, context.clock

    def column(name: str, key_name: str, unit: str | None) -> list[float]:
        options = {"unit": unit, "sheet": source.sheet, "decimal": source.decimal}
        table = context.records(file, times=[], numbers={name: key_name}, **options)
        return list(table[name].tolist())

    # This first read reports a missing file, or one without a table, under the file's name.
    context.records(file, times=[], numbers={}, sheet=source.sheet, decimal=source.decimal)
    options = File(file, sheet=source.sheet, decimal=source.decimal)
    names = Document(file, context.path(file).read_bytes(), options, clock.zone, clock).table.names
    speed = source.speed or _find_column(file, names, "speed", "m/s", _SPEED_NAMES)
    others = [name for name in names if name != speed]
    power = source.power or _find_column(file, others, "power", "kW", _POWER_NAMES)
    speeds_m_s = column(speed, "speed_m_s", None)
    powers_kw = column(power, "power_kw", source.unit)
    if min(speeds_m_s) < 0 or min(powers_kw) < 0:
        raise InputError(f"{file}: has a negative speed or power; write 0 where the turbine stops")
    if max(powers_kw) > _MAX_TURBINE_KW:
        raise InputError(
            f"{file}: '{power}' reaches {max(powers_kw):,.0f} kW, more than any turbine; "
            'if the column is in watts, add unit = "W"'
        )
    if not (source.unit or units.in_header(power)):
        context.warn(
            f"power_curve: {file}: '{power}' has no unit in its name, and the rated power was read "
            f'as {max(powers_kw):g} kW; add unit = "kW" if that is right, or else "W" or "MW"'
        )
    return tuple(zip(speeds_m_s, powers_kw, strict=True))


def _find_column(file: str, names: list[str], key_name: str, unit: str, pattern: str) -> str:
    """Return the only column whose header has a suitable unit or, failing that, a suitable name."""

    def has_unit(name: str) -> bool:
        stated = units.in_header(name)
        return bool(stated) and units.conversion(stated, unit, hourly=False) is not None

    found = list(filter(has_unit, names))
    found = found or [name for name in names if re.search(pattern, name, re.IGNORECASE)]
    if len(found) != 1:
        choices = ", ".join(f'"{name}"' for name in found or names)
        raise InputError(
            f"{file}: it is not clear which column holds the {key_name}; "
            f"set power_curve.{key_name} to one of {choices}"
        )
    return found[0]
