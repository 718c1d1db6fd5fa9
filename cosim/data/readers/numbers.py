"""Parse numbers as people write them: with decimal commas, thousands marks, brackets and units."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import InputError
from cosim.data.readers import units

_BLANKS = {"", "-", "--", "\u2013", "\u2014", "na", "n/a", "n/e", "n/d", "nd", "n.d.", "s/d"}
_BLANKS |= {"nan", "null", "none", "unavailable", "unknown"}
_MAX_MAGNITUDE = 1e30  # Larger numbers are only used as codes for missing data.
_NUMBER = re.compile(
    r"(?P<open>\()?(?P<sign>[-+\u2013])?(?P<before>€ ?)?"
    r"(?P<digits>[.,]?[0-9][0-9.,' ]*?)(?P<power>[eE][-+]?[0-9]{1,3})?"
    r"(?P<minus>-)?(?(open)\))(?: ?(?P<unit>[^\d\s.,'():+-].{0,11}))?"
)
_SIMPLE = re.compile(r"-?[0-9]+(?:([.,])[0-9]+)?")
_FORMS = {
    mark: re.compile(rf"([0-9]*|[1-9][0-9]{{0,2}}([{other}' ][0-9]{{3}})+)([{mark}][0-9]*)?")
    for mark, other in (".,", ",.")
}


class StoredNumber(str):
    """A cell that the file stored as a number, so that its point is certainly a decimal point."""

    __slots__ = ()


def is_blank(cell: str) -> bool:
    """Return whether a cell means "no value", as "NA" or a spreadsheet's #N/A does."""
    return cell.lower() in _BLANKS or bool(re.fullmatch(r"#[¡¿]?[A-Z/0]+[!?]?", cell))


def is_number(cell: str) -> bool:
    """Return whether a cell is a number with either decimal mark."""
    return bool(_SIMPLE.fullmatch(cell)) or any(_interpretations(cell)[0].values())


def _interpretations(cell: str) -> tuple[dict[str, str], str]:
    """Return the cell in Python's spelling for each possible decimal mark, and its unit."""
    match = _NUMBER.fullmatch(cell) if len(cell) < 60 else None
    if not match:
        return {}, ""
    typed = match["unit"] or match["before"]
    unit = units.parse(typed) if typed else None
    if typed and not unit:
        return {}, ""
    digits = match["digits"].strip()
    sign = "-" if match["open"] or match["minus"] or match["sign"] in ("-", "\u2013") else ""
    found = {
        mark: sign + re.sub(rf"[^0-9{mark}]", "", digits).replace(",", ".") + (match["power"] or "")
        for mark, form in _FORMS.items()
        if form.fullmatch(digits) and (mark in digits or not match["power"] or digits.isdigit())
    }
    if isinstance(cell, StoredNumber):
        found = dict.fromkeys(".,", found["."])
    return found, unit.symbol if unit else ""


def proven_decimal_marks(cells: Iterable[str]) -> set[str]:
    """Return the decimal marks of the cells that can be read in only one way."""
    readings = (_interpretations(cell)[0] for cell in cells)
    return {next(iter(found)) for found in readings if len(found) == 1}


def read(
    cells: Sequence[str], lines: Sequence[int], mark: str | None, hint: str | None = None
) -> tuple[Array, str]:
    """Return a column's values, with NaN for blank cells, and any unit written in the cells.

    The decimal mark is `mark` if the user gave one, or else what the cells prove, or else `hint`.
    """
    mark = mark or _detect_decimal_mark(cells, lines, hint)
    values, symbol = np.full(len(cells), np.nan), ""
    for row, (line, cell) in enumerate(zip(lines, cells, strict=True)):
        if (simple := _SIMPLE.fullmatch(cell)) and simple[1] in (None, mark):
            value, unit = float(cell.replace(",", ".")), ""
        elif is_blank(cell):
            continue
        else:
            found, unit = _interpretations(cell)
            value = float(found.get(mark, "nan"))
        if not abs(value) < _MAX_MAGNITUDE:
            how = f" with {mark!r} as the decimal mark" if np.isnan(value) else ""
            raise InputError(f"line {line}: {cell[:40]!r} is not a number{how}; correct the cell")
        values[row], symbol = value, symbol or unit
        if unit and unit != symbol:
            raise InputError(
                f"line {line}: {cell!r} is in a different unit from the cells above; use one unit, "
                "and put it in the header"
            )
    return values, symbol


def _detect_decimal_mark(cells: Sequence[str], lines: Sequence[int], hint: str | None) -> str:
    """Return the column's decimal mark, or raise `InputError` if it is ambiguous."""
    ambiguous = []
    for line, cell in zip(lines, cells, strict=True):
        found = _interpretations(cell)[0] if "." in cell or "," in cell else {}
        if len(found) == 1:
            return next(iter(found))
        if len(set(found.values())) == 2:
            ambiguous.append((line, cell, found))
    if not ambiguous:
        return "."
    line, cell, found = ambiguous[0]
    # Beside 950, a value of 1.050 is more likely a thousand than one.
    hundreds = any(re.fullmatch(r"-?[0-9]{3}", other) for other in cells)
    if hint is not None and not (hundreds and hint in cell):
        return hint
    both = " or ".join(f'decimal = "{mark}" for {float(text):g}' for mark, text in found.items())
    raise InputError(f"line {line}: {cell!r} can be read two ways; set {both}")
