"""Recognise units in scenario keys and column headers, and convert between them."""

import functools
import re
from typing import NamedTuple

from cosim.base.errors import InputError
from cosim.data.readers.text import normalise_text

HYDROGEN_KWH_PER_KG = 33.33  # the lower heating value


class UnitNeeded(InputError):
    """The error raised if values cannot be converted until the user gives their unit."""


class PhysicalUnit(NamedTuple):
    """A unit. `value * factor + offset` converts a value to the base unit of its kind."""

    symbol: str
    kind: str
    factor: float = 1.0
    offset: float = 0.0


class UnitConversion(NamedTuple):
    """A conversion: `value * factor + offset`, divided by the interval's hours if `per_hour`."""

    factor: float = 1.0
    offset: float = 0.0
    per_hour: bool = False


# For each kind: symbol, factor, and other spellings.
_KINDS: dict[str, list[tuple[str, float, str]]] = {
    "power": [("kW", 1, "kwh h"), ("W", 1e-3, ""), ("MW", 1e3, "mwh h"), ("GW", 1e6, "")],
    "energy": [("kWh", 1, "kw h"), ("Wh", 1e-3, "w h"), ("MWh", 1e3, "mw h"), ("GWh", 1e6, "")],
    "price": [
        ("EUR/MWh", 1, "eurmwh"),
        ("EUR/kWh", 1e3, "eurkwh,eur kw h"),
        ("cent/kWh", 10, "c kwh,ceur kwh,c eur kwh,cent eur kwh,eur cent kwh,eurcent kwh"),
    ],
    "hourly capacity price": [("EUR/MW/h", 1, "")],
    "capacity price": [("EUR/MW", 1, ""), ("EUR/kW", 1e3, "")],
    "rent": [("EUR/MWh/h", 1, ""), ("EUR/kWh/h", 1e3, "")],
    "irradiance": [("W/m2", 1, "wm2,w m 2"), ("kW/m2", 1e3, "kw m 2")],
    "irradiation": [
        ("Wh/m2", 1, ""),
        ("kWh/m2", 1e3, ""),
        ("J/m2", 1 / 3600, ""),
        ("kJ/m2", 1 / 3.6, ""),
        ("MJ/m2", 1e3 / 3.6, ""),
        ("J/cm2", 1e4 / 3600, ""),
    ],
    "temperature": [
        ("°C", 1, "oc,degc,deg c,celsius,celcius,deg celsius,centigrados,deg centigrados")
    ],
    "speed": [
        ("m/s", 1, "m s 1,ms 1,mps"),
        ("km/h", 1 / 3.6, "kmh,kph,kmph,km h 1"),
        ("mph", 0.44704, "mp h,mi h,millas h,milhas h,miles h"),
        ("kn", 1852 / 3600, "kt,kts,knots,nudos,nos"),
    ],
    "share": [
        ("pu", 1, "p u,kw kwp,w wp,mw mwp"),
        ("%", 0.01, "pct,percent,percentage,porcentaje,percentagem"),
        ("W/kWp", 1e-3, ""),
    ],
    "yield": [("kWh/kWp", 1, "")],
    "mass flow": [
        ("kg/h", 1, ""),
        ("t/h", 1e3, ""),
        ("kg/s", 3600, ""),
        ("kg/d", 1 / 24, "kg day,kg dia"),
    ],
    "mass": [("kg", 1, "")],
    "mass price": [("EUR/kg", 1, ""), ("EUR/t", 1e-3, "")],
}
# No key uses these units. They are listed so that such a column never counts as having no unit.
_OTHER_UNITS = (
    "EUR kVA MVA kvar kvarh varh Mvar Mvarh V kV A Hz Ohm Pa hPa mm cm m m3 Nm3 deg kJ MJ GJ min"
)
_RATES = {"energy": "power", "irradiation": "irradiance", "mass": "mass flow", "yield": "share"}
_PER_PERIOD = {("capacity price", "hourly capacity price"), ("price", "rent")}
# Multiples and rates that contain a known unit but differ from it, such as "thousands of kWh".
_SCALED_UNIT = re.compile(
    r"(\b(miles|milhares|millones|thousands?|millions?)( de| of)?|x ?1[0.,]{2,}|'000) ?[kmg]?wh?\b"
    r"|[kmg]?wh ?(/|per|por) ?(d|dia|day|mes|month|ano|year|a)\b"
)
# A unit within a name in camel case, such as "energyWh" or "TotWhOut".
_JOINED_UNIT = re.compile(r"(?<=[a-z]{2})([kKMG]W[hH]?|[kKM]wh?|Wh?)(?![a-z])")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_MULTIPLE = re.compile(
    r"\b(decimas?|decimos?|centesimas?|cientos|centenas|mil|tenths?|hundreds?)\b"
    r"|[x*×/] ?10+\b(?! ?m)|\b10 ?\^|\b1e\d|^(0[.,]0*1|1[.,]?000|103) ?[a-z°]|\b10+ ?[x*×]"
)
# Signs of a unit in brackets, and of a rate anywhere, once every known unit has been ruled out.
_UNIT_LIKE = re.compile(
    r"[°¢]|\b((kilo|quilo|mega|giga|tera|mili|milli)\w+|[kmgt]?w[a-z]?|[kmgt]?whe|[kmg]?(cal|j)"
    r"|\w*btu|te?ep|toe|therms?|termias?|julios?|joules?|hp|cv|km|ms|ft|fps|feet|pies|millas|milhas"
    r"|beaufort|bft|deg|cent|eur|chf|brl|dolar(es)?|dollars?|reais|libras|lbs?|t|tons?|tonnes?"
    r"|toneladas?|litros?|n?m3|m2|amp\w{0,6}|volt\w{0,3}|m?bar|langleys?|lux)\b"
)
_RATE_LIKE = re.compile(r"\b(?!dia|day)[a-z]{1,3}\d? ?/ ?(h|hr|hora|hour|s|seg|sec|min|c?m2)\b")
_PER_TIME = re.compile(r"(/ ?|\bp[oe]r )(h|hr|hora|hour|s|seg\w*|sec\w*|min\w*)\b")
_QUANTITY = re.compile(r"\b\d+([.,]\d+)? ?°? ?[a-z]*\d?")  # as in "(100 kWp)"
# Units written out, in Spanish, Portuguese and English.
_WRITTEN_OUT = [
    (re.compile(pattern), short)
    for pattern, short in (
        (r"\b(?:k|qu)ilo(?=vatio|watt|metr|meter|gram)", "k"),
        (r"\bmega(?=vatio|watt)", "m"),
        (r"\bgiga(?=vatio|watt)", "g"),
        (r"\b([kmg]?)(?:vatio|watt)s?[ -]?(?:hora|hour)s?\b", r"\1wh"),
        (r"\b([kmg]?)(?:vatio|watt)s?\b", r"\1w"),
        (r"\b(?:metros?|m) (?:cuadrado|quadrado)s?\b", "m2"),
        (r"\b(k?)(?:metro|meter|metre)s?\b(?= ?/| por | per |$)", r"\1m"),
        (r"\b(?:kgram(?:o|a|me)?s?|kilos|quilos)\b", "kg"),
        (r"\b([kmg]wh?)el?\b", r"\1"),  # MWhe is a megawatt-hour of electricity.
        (r"\btoneladas?\b", "t"),
        (r"\b(?:grados?|graus?|degrees?)\b", "deg"),
        (r"(/ ?|\bp[oe]r |^[kmg]?w[ .·-])(?:horas?|hours?|hrs?)\b", r"\1h"),
        (r"(/ ?|\bp[oe]r )(?:segundos?|seconds?|seg|sec|sg)\b", r"\1s"),
    )
]


@functools.lru_cache(maxsize=4096)
def _words(text: str) -> tuple[str, ...]:
    """Split text into normalised words, with units that are written out shortened to symbols."""
    text = normalise_text(text).replace("€", " eur ").replace("%", " % ").replace("^", "")
    for pattern, short in _WRITTEN_OUT:
        text = pattern.sub(short, text)
    text = re.sub(r"\beuros?\b", "eur", text)
    text = re.sub(r"\b(cents?|cts?|centimos?)\b", "cent", text)
    text = re.sub(r"\b([kmg]) (wh?)\b", r"\1\2", text)
    return tuple(w for w in re.findall(r"[a-z0-9%]+", text) if w not in ("per", "por", "de"))


def _spellings() -> dict[tuple[str, ...], PhysicalUnit]:
    """Return every known unit by the words of each of its spellings."""
    units = {_words(symbol): PhysicalUnit(symbol, symbol) for symbol in _OTHER_UNITS.split()}
    for kind, members in _KINDS.items():
        for symbol, factor, others in members:
            for spelling in filter(None, [symbol, *others.split(",")]):
                units[_words(spelling)] = PhysicalUnit(symbol, kind, factor)
    for spelling in ("k", "kelvin"):
        units[spelling,] = PhysicalUnit("K", "temperature", 1.0, -273.15)
    for spelling in ("f", "of", "degf", "fahrenheit", "deg f", "deg fahrenheit"):
        units[_words(spelling)] = PhysicalUnit("°F", "temperature", 5 / 9, -160 / 9)
    return units


_UNITS = _spellings()
# Units of keys that are not time series, for the reference pages.
_KEY_ONLY = {
    "eur_mw_quarter": "EUR/MW",  # as Red Eléctrica heads its prices for each quarter-hour
    "eur_mw_year": "EUR/MW/year",
    "bar": "bar",
    "eur_year": "EUR/year",
    "eur_per_hour": "EUR/h",
    "per_hour": "1/h",
    "per_year": "1/year",
    "per_c": "1/°C",
    "minutes": "min",
    "years": "years",
    "hours": "h",
}


def is_convertible(text: str) -> bool:
    """Return whether the text is a unit of a quantity that scenario keys use."""
    return bool((unit := parse(text)) and unit.kind != unit.symbol)


def _phase_written_out(header: str) -> str:
    """Spell out the phase in "Power (A)" or "P (kW) (T)", so it is not an ampere or a tonne."""
    about_power = re.search(r"power|potencia|energ|ac?tiv|\b[kmg]?wh?\b|\b(f|ph)ase", header)
    phase = r"[(\[](?:(?:f|ph)ase )?([abcrst])[)\]]"
    return re.sub(phase, r"phase\1", header) if about_power else header


def parse(text: str) -> PhysicalUnit | None:
    """Return the unit that the whole text spells, or None."""
    return _UNITS.get(_words(text))


@functools.cache
def unit_of(key: str) -> str:
    """Return the unit that the name of a key ends in, or ""."""
    if cost := re.search(r"_eur_per_(kwh?|mwh|kg)(_year)?$", f"_{key}"):
        return f"EUR/{_UNITS[cost[1],].symbol}{'/year' if cost[2] else ''}"
    for suffix, symbol in _KEY_ONLY.items():
        if f"_{key}".endswith(f"_{suffix}"):
            return symbol
    words = tuple(key.lower().split("_"))
    for first in range(1, len(words)):
        if unit := _UNITS.get(words[first:]):
            # In `cost_usd_kwh` or `flow_per_kw` the last word is only part of the unit.
            return "" if words[first - 1] in ("per", "usd", "gbp", "eur", "kg") else unit.symbol
    return "h" if key.endswith("_h") and words[-2] not in ("m3", "l") else ""


@functools.lru_cache(maxsize=1024)
def in_header(header: str) -> str:
    """Return the unit in a column name such as "Precio (€/kWh)" or "consumo_kWh", or "".

    Text that looks like a unit but is not known is returned as it is, so that it is not ignored.
    """
    header = _phase_written_out(normalise_text(_JOINED_UNIT.sub(r" \1 ", header)))
    if odd := _SCALED_UNIT.search(header):
        return odd[0]
    for inside in reversed(_BRACKETS.findall(header)):
        if (unit := parse(inside)) and unit.symbol != "EUR":
            return unit.symbol
        if re.search(r"\w/\w|[$£]", inside) and re.search(r"wh?\b|[$£]|/[hs]\b|m2", inside):
            return str(inside)  # a unit, but none that can be converted
        if _MULTIPLE.search(inside) and _has_unit(inside):
            return str(inside)
    if re.search(r"[$£]|\b(usd|gbp)\b", header):
        return "another currency"
    words = _words(header)
    for size in (3, 2, 1):
        for first in range(len(words) - size, -1, -1):
            unit = _UNITS.get(words[first : first + size])
            if unit and _is_meant(unit, words, first, size):
                return unit.symbol
    for inside in reversed(_BRACKETS.findall(header)):
        rated = _PER_TIME.search(inside) and not re.match(r"fecha|dat[ae]|dia|day|p[oe]r ", inside)
        if rated or _has_unit(_QUANTITY.sub("", inside)):
            return str(inside)
    return rate[0] if (rate := _RATE_LIKE.search(header)) else ""


def _has_unit(text: str) -> bool:
    """Return whether the text seems to contain a unit, known or not."""
    words = " ".join(_words(text))
    return bool(_UNIT_LIKE.search(f"{text} {words}") or re.search(r"wh\b|\bm s\b", words))


def _is_meant(unit: PhysicalUnit, words: tuple[str, ...], first: int, size: int) -> bool:
    """Return whether words that spell a unit are the column's unit, and not part of its name."""
    if first and words[first - 1].isdigit() and first + size < len(words):
        return False  # a rating, as in "Roof 100 kW output"
    if size > 1 or words[first] in ("wh", "%") or (len(words[first]) > 1 and unit.kind in _KINDS):
        return words[first] not in ("of", "nos")  # also common words
    if unit.kind == "temperature":
        return first == len(words) - 1 and any(word.startswith("temp") for word in words)
    return (unit.symbol in ("W", "EUR") and first == len(words) - 1) or "va" in words[first]


def without_unit(header: str) -> str:
    """Return the normalised words of a column name, without a unit in brackets or at the end."""
    header = _phase_written_out(normalise_text(header))
    words = _words(_BRACKETS.sub(lambda m: "" if parse(m[1]) else m[0], header))
    for first in range(1, len(words)):
        if words[first:] in _UNITS and _is_meant(_UNITS[words[first:]], words, first, 1):
            return " ".join(words[:first])
    return " ".join(words)


def conversion(given: str, wanted: str, *, hourly: bool = True) -> UnitConversion | None:
    """Return the conversion between two units, or None if there is none.

    `hourly` says whether all intervals last one hour.
    """
    source, target = parse(given), parse(wanted)
    if source is None or target is None:
        return None
    factor = source.factor / target.factor
    kinds = (source.kind, target.kind)
    if source.kind == target.kind or kinds == ("price", "hourly capacity price"):
        return UnitConversion(factor, (source.offset - target.offset) / target.factor)
    if _RATES.get(source.kind) == target.kind:
        return UnitConversion(factor, per_hour=True)
    # On quarter-hours EUR/MW may be per hour or per quarter: publishers differ.
    return UnitConversion(factor) if hourly and kinds in _PER_PERIOD else None


def require(given: str, wanted: str, *, hourly: bool = True) -> UnitConversion:
    """Return the conversion between two units, or raise `InputError` with the accepted units."""
    if found := conversion(given, wanted, hourly=hourly):
        return found
    symbols = dict.fromkeys(unit.symbol for unit in _UNITS.values())
    accepted = [symbol for symbol in symbols if conversion(symbol, wanted, hourly=False)]
    if (given, wanted) == ("EUR/MW", "EUR/MW/h"):
        raise InputError(
            "the unit is EUR/MW, which on these intervals may be per hour or not; for prices per "
            'quarter-hour use the key that ends in _eur_mw_quarter, or else set unit = "EUR/MW/h"'
        )
    unknown = "" if parse(given) or "not stated" in given else "is not understood, so "
    raise UnitNeeded(
        f"the unit is {given}, which {unknown}does not convert to {wanted}; choose another column, "
        f"or set unit to what the values really are: {', '.join(accepted)}"
    )
