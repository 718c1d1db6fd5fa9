"""Format numbers, parameters and periods for readers, in a unit that suits their size."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from cosim.model.metrics import Metric

HALF_A_CENT = 0.005  # A smaller amount counts as zero.

_LARGER = {"kW": ("MW", "GW"), "kWh": ("MWh", "GWh", "TWh"), "€": ("k€", "M€"), "kg": ("t",)}


def symbol_of(unit: str) -> str:
    """Return a unit as the report prints it."""
    return unit.replace("EUR", "€")


def with_unit(label: str, unit: str) -> str:
    """Return a heading that ends in its unit, if it has one."""
    return ", ".join(filter(None, [label, symbol_of(unit)]))


def is_scaled(unit: str) -> bool:
    """Return whether large values are shown in a multiple of this unit, such as MWh for kWh."""
    return symbol_of(unit) in _LARGER


def peak(*series: Any) -> float:
    """Return the largest absolute value in some numbers or arrays. NaN and None are ignored."""
    sizes = (np.abs(np.asarray(values, dtype=float)) for values in series)
    return max((float(s.max(initial=0.0, where=np.isfinite(s))) for s in sizes), default=0.0)


def scale(unit: str, *series: Any) -> tuple[float, str]:
    """Return a divisor and the resulting unit, in which all these values are easy to read."""
    if unit == "%":
        return 0.01, unit
    divisor, symbol, largest = 1.0, symbol_of(unit), peak(*series)
    for larger in _LARGER.get(symbol, ()):
        if largest / divisor < (1000 if symbol == "k€" else 10_000):
            break
        divisor, symbol = divisor * 1000, larger
    return divisor, symbol


def decimals_for(value: float, digits: int = 3) -> int:
    """Return the decimals that show `digits` significant digits, but at most four."""
    if not 5e-5 <= abs(value) < math.inf:
        return 0
    return min(max(digits - 1 - math.floor(math.log10(abs(value))), 0), 4)


def fixed(value: float, decimals: int) -> str:
    """Return a number with this many decimals, thousands separators and a true minus sign."""
    if math.isnan(value):
        return "–"
    return f"{round(float(value), decimals) + 0.0:,.{decimals}f}".replace("-", "−")


def quantity(value: float | None, unit: str) -> str:
    """Return a value with its unit, rounded to three significant digits or more."""
    if value is None or not math.isfinite(value):
        return "–"
    divisor, symbol = scale(unit, value)
    text = fixed(value / divisor, decimals_for(value / divisor))
    if symbol == "€" and 0 < abs(value) < 100:
        text = fixed(value, 2)
    elif "." in text and symbol[-1:] != "€":
        text = text.rstrip("0").rstrip(".")
    return f"{text}\N{NO-BREAK SPACE}{symbol}".strip()


def metric_text(metric: Metric, value: float | None) -> str:
    """Return the value of a metric with its unit, rounded for the page."""
    if metric.decimals is None or is_scaled(metric.unit):
        return quantity(value, metric.unit)
    return exact_text(metric, value)


def below_whole(metric: Metric, value: float) -> float:
    """Return a share, lowered if it would round up to 100 %, which a reader takes as "always"."""
    if metric.unit == "%" and metric.decimals is not None and value < 1 - 1e-9:
        return min(value, 1 - 10.0 ** -(metric.decimals + 2))
    return value


def exact_text(metric: Metric, value: float | None) -> str:
    """Return the value of a metric in its own unit, with its own number of decimals."""
    if value is None or not math.isfinite(value):
        return "–"
    value = below_whole(metric, value)
    shown = 100 * value if metric.unit == "%" else value
    text = fixed(shown, decimals_for(shown) if metric.decimals is None else metric.decimals)
    return f"{text}\N{NO-BREAK SPACE}{symbol_of(metric.unit)}".strip()


def setting(value: Any, between: str = ", ") -> str:
    """Return a parameter as it was given, unrounded. `between` separates a table's entries."""

    def inner(item: Any) -> str:
        return f"({setting(item)})" if isinstance(item, Mapping) else setting(item)

    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:.10g}"
    if isinstance(value, list | tuple):
        of_tables = value and isinstance(value[0], Mapping)
        return (between if of_tables else ", ").join(map(inner, value))
    if isinstance(value, Mapping):
        return between.join(f"{name} = {inner(v)}" for name, v in value.items() if v is not None)
    return "–" if value is None else str(value)


def choice(value: Any) -> str:
    """Return a value that a study picked, with enough digits to tell it from others."""
    if isinstance(value, np.generic):
        value = value.item()
    if not isinstance(value, float):
        return setting(value)
    if math.isnan(value):
        return "–"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.5g}"


def counted(count: float, thing: str) -> str:
    """Return a count with its noun, as in "1 day" or "2 days"."""
    return f"{count:,.10g} {thing}{'' if count == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    """Return items as in a sentence: "a", "a and b", or "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def duration_text(hours: float) -> str:
    """Return a duration in days, or in hours if it is shorter than two days."""
    return counted(round(hours / 24), "day") if hours >= 47 else counted(round(hours, 2), "hour")
