"""Validate a component's description, and slice its time series to a planning window."""

import functools
import math
from collections.abc import Callable
from numbers import Real
from typing import Any, TypeVar, cast, get_args, get_origin

import attrs
import numpy as np

from cosim.base.arrays import min_and_max
from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.data.series import Signal
from cosim.model.descriptions import Conversion, Curve, Dispatchable, Flexible, Reservoir

_NEGATIVE_TOLERANCE = 1e-6  # Rounding in a step can leave the stored energy this far below zero.
_PRICES = ("_eur_mwh", "_eur_kwh", "_eur_h")  # Fields with these suffixes may be negative.

_LIMITS = ("limit_kw", "charge_kw")  # Fields with these suffixes may be infinite.
# By a field's annotation: the types that it accepts, and their name in errors.
_ACCEPTED: dict[Any, tuple[Any, str]] = {
    bool: ((bool, np.bool_, int), "True or False"),
    tuple: ((tuple, list, np.ndarray), "a tuple with one entry per point"),
    Curve: (Curve, "a Curve"),
}
_ADVICE_FOR_SERIES = {
    "Reservoir.min_kwh": "; for a lower bound that varies in time, use floor_soc",
    "Reservoir.max_kwh": "; for an upper bound that varies in time, use ceiling_soc",
}


def validated_for_window(description: Any, span: range, steps: int) -> Any:
    """Return a validated copy of a description, with a new array for the window in each series.

    A field annotated `float` takes a number, and a series field takes a number or an array. Only a
    price may be negative, and only a limit may be infinite. Before a run, a series field may hold
    a signal, which is kept as it is.

    Args:
        description: The result of a component's `describe`.
        span: The time steps of the planning window.
        steps: The number of time steps in the simulation period.

    Raises:
        RunError: If a field has a wrong type, length or value.
    """
    kind: Any = type(description)
    if isinstance(description, Flexible):
        _check_jobs(description, steps)
        return description
    values = {}
    for name, annotation, is_optional, where in _fields_of(kind):
        values[name] = value = getattr(description, name)
        # Most fields are plain numbers, and a year of rolling plans checks them many times.
        if annotation is float and type(value) is float and 0.0 <= value < math.inf:
            continue
        if value is not None or not is_optional:
            values[name] = _validated_field(value, annotation, where, span, steps)
    result = kind(**values)
    if problem := _inconsistency(result):
        raise RunError(f"{kind.__name__}.{problem}")
    if isinstance(result, Reservoir) and (result.charge_curve or result.discharge_curve):
        return _with_limits_of_curves(result)
    return result


def with_each_array(value: Any, change: Callable[[Array], Any]) -> Any:
    """Return a copy of a description in which `change` is applied to the array of each series."""
    if isinstance(value, np.ndarray):
        return change(value)
    if isinstance(value, tuple):  # the points of a curve
        return tuple(with_each_array(point, change) for point in value)
    if attrs.has(type(value)) and not isinstance(value, Signal | Flexible):
        fields = attrs.asdict(value, recurse=False).items()
        return attrs.evolve(value, **{name: with_each_array(item, change) for name, item in fields})
    return value


def _with_limits_of_curves(store: Reservoir[Array]) -> Reservoir[Array]:
    """Set the limits, minimum loads and efficiencies of a storage from its part-load curves.

    Code that needs a single efficiency, such as for the energy that reserve capacity requires, gets
    the lowest efficiency of the curve.
    """
    changes: dict[str, Any] = {}
    for way, curve in (("charge", store.charge_curve), ("discharge", store.discharge_curve)):
        if curve is None:
            continue
        points_kw = np.array([curve.drawn_kw, curve.delivered_kw])
        drawn_kw, delivered_kw = points_kw[..., 0]
        if np.ptp(points_kw, axis=2).any() or curve.by_product_kw:
            raise RunError(f"Reservoir.{way}_curve must be constant in time, with no by-product")
        if ((drawn_kw > 0) != (delivered_kw > 0)).any():
            raise RunError(
                f"Reservoir.{way}_curve has a point with only one power at zero; input and output "
                "must be both zero or both above zero"
            )
        at_bus_kw = drawn_kw if way == "charge" else delivered_kw
        efficiencies = delivered_kw[drawn_kw > 0] / drawn_kw[drawn_kw > 0]
        changes[f"{way}_efficiency"] = float(min(efficiencies, default=1.0))
        changes[f"min_{way}_kw"] = float(at_bus_kw[0])
        limit_kw = getattr(store, f"{way}_kw")
        if not isinstance(limit_kw, Signal):
            changes[f"{way}_kw"] = np.minimum(limit_kw, at_bus_kw[-1])
    return attrs.evolve(store, **changes)


def validated_series(value: Any, where: str, span: range, steps: int) -> Array:
    """Return a new array with one validated value for each time step of the window `span`.

    `value` is a number, or an array that covers all `steps` of the simulation period. `where` names
    the field in errors.
    """
    if type(value) is float:
        values = np.empty(len(span))
        values.fill(value if 0.0 <= value < math.inf else _number(value, where))
        return values
    if isinstance(value, Signal):
        return cast(Array, value)
    values = np.asarray(value)
    if values.dtype.kind not in "fiub" or values.ndim > 1:
        raise RunError(f"{where} must be a number or an array of numbers, not {_shown(value)}")
    if values.ndim == 0:
        return validated_series(float(values), where, span, steps)
    if len(values) != steps:
        raise RunError(
            f"{where} is an array of {len(values)} values, for {steps} steps; "
            "give one value for each time step of the simulation period, or a single number"
        )
    values = values[span.start : span.stop].astype(np.float64)
    lowest, highest = min_and_max(values)
    if not 0.0 <= lowest <= highest < math.inf:
        _number(lowest, where, step=span[values.argmin()])
        _number(highest, where, step=span[values.argmax()])
    return values


@functools.cache
def _fields_of(kind: type) -> list[tuple[str, Any, bool, str]]:
    """Return each field's name, its type, whether it may be None, and its label in errors."""
    fields = []
    for field in attrs.fields(kind):
        is_optional = type(None) in get_args(field.type)
        annotation = get_args(field.type)[0] if is_optional else field.type
        is_series = isinstance(annotation, TypeVar) or annotation in (Any, Array)
        annotation = Array if is_series else get_origin(annotation) or annotation
        if field.init:
            fields.append((field.name, annotation, is_optional, f"{kind.__name__}.{field.name}"))
    return fields


def _validated_field(value: Any, annotation: Any, where: str, span: range, steps: int) -> Any:
    """Return the validated value of one field. A subclass's own types pass unchecked."""
    if annotation is Array:
        return validated_series(value, where, span, steps)
    if annotation is float:
        return _number(value, where)
    accepted, wanted = _ACCEPTED.get(annotation, (object, ""))
    if not isinstance(value, accepted):
        raise RunError(f"{where} must be {wanted}, not {_shown(value)}")
    if annotation is tuple:
        return tuple(validated_series(point, where, span, steps) for point in value)
    return validated_for_window(value, span, steps) if annotation is Curve else value


def _number(value: Any, where: str, step: int | None = None) -> float:
    """Return a validated number as a float, since an array filled from an int would round."""
    if not isinstance(value, float | Real) and getattr(value, "shape", None) != ():
        advice = _ADVICE_FOR_SERIES.get(where, "")
        raise RunError(f"{where} must be one number, not {_shown(value)}{advice}")
    number = float(value)

    when = "" if step is None else f" in step {step}"
    if math.isnan(number) or (math.isinf(number) and not where.endswith(_LIMITS)):
        raise RunError(f"{where} is {number}{when}; it must be finite")
    if number < -_NEGATIVE_TOLERANCE and not where.endswith(_PRICES):
        raise RunError(f"{where} is {number:g}{when}; it must not be negative")
    return number


def _inconsistency(description: Any) -> str | None:
    """Return the first value that is out of range or contradicts another field, or None."""
    if isinstance(description, Reservoir):
        return _storage_inconsistency(description)
    if isinstance(description, Curve):
        points = len(description.drawn_kw)
        if not points or len(description.delivered_kw) != points:
            return "delivered_kw must have as many points as drawn_kw, and at least one"
        if len(description.by_product_kw) not in (0, points):
            return "by_product_kw must have as many points as drawn_kw, or none"
        for name in ("drawn_kw", "delivered_kw"):
            if _falls(*getattr(description, name)):
                return f"{name} must not fall from one point to the next"
    elif isinstance(description, Dispatchable):
        if _falls(description.least_kw, description.most_kw):
            return "least_kw is above most_kw"
    elif isinstance(description, Conversion) and description.backward is None:
        return "runs_backwards needs a backward curve" if description.runs_backwards else None
    return None


def _storage_inconsistency(store: Reservoir[Array]) -> str | None:
    for name in ("charge_efficiency", "discharge_efficiency"):
        if getattr(store, name) <= 0:
            return f"{name} must be above 0"
    if store.self_discharge_per_hour >= 1:
        return "self_discharge_per_hour is a share of the stored energy, and must be below 1"
    if store.min_kwh > store.max_kwh * (1 + _NEGATIVE_TOLERANCE):
        return f"min_kwh is {store.min_kwh:g}, above max_kwh"
    if store.backup_soc > 1:
        return "backup_soc is a share of the capacity, and must be at most 1"
    if store.ceiling_soc is not None and _falls(store.floor_soc, store.ceiling_soc):
        return "floor_soc is above ceiling_soc in some time steps"
    return None


def _falls(*series: Array) -> bool:
    """Return whether any series is below the one before it. Signals have no values to compare."""
    known = [values for values in series if not isinstance(values, Signal)]
    return len(known) > 1 and bool((np.diff(known, axis=0) < -_NEGATIVE_TOLERANCE).any())


def _check_jobs(load: Flexible, steps: int) -> None:
    """Check the arrays of a flexible load for their types, lengths and order."""
    for name in ("owed_kwh", "job", "step", "limit_kw", "plan_kw"):
        values, whole = getattr(load, name), name in ("job", "step")
        kinds, what = ("iu", "whole numbers") if whole else ("fiu", "numbers")
        if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind not in kinds:
            raise RunError(f"Flexible.{name} must be an array of {what}, not {_shown(values)}")
        if name != "owed_kwh" and len(values) != len(load.job):
            raise RunError(f"Flexible.{name} has {len(values)} entries, and job {len(load.job)}")
        if name != "plan_kw" and values.size:
            _number(float(values.min()), f"Flexible.{name}")
            _number(float(values.max()), f"Flexible.{name}")
    if load.job.max(initial=-1) >= len(load.owed_kwh):
        raise RunError(f"Flexible.job must count from 0 within the {len(load.owed_kwh)} owed_kwh")
    if (load.step[1:] < load.step[:-1]).any() or load.step.max(initial=0) >= steps:
        raise RunError(f"Flexible.step must be sorted, and lie within the run's {steps} steps")
    if load.plan_kw.dtype.kind != "f" or not load.plan_kw.flags.writeable:
        raise RunError("Flexible.plan_kw must be an array of floats in the component's state")


def _shown(value: Any) -> str:
    """Return a value's type in words, for an error message."""
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} in the shape {value.shape}"
    return "None" if value is None else f"a {type(value).__name__}"
