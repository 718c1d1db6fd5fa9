"""Checks a description, and cuts it to the steps that are being planned."""

import functools
import math
from numbers import Real
from typing import Any, TypeVar

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import RunError
from cosim.model.descriptions import Conversion, Curve, Dispatchable, Flexible, Reservoir

D = TypeVar("D")
_ROUNDING = 1e-6  # by which a level that was stepped may lie below zero
_PRICES = ("_eur_mwh", "_eur_kwh", "_eur_h")
_NUMBERS = ("number", "optional")
_LIMITS = ("limit_kw", "charge_kw")


def cut(description: D, span: range, steps: int) -> D:
    """A copy in which every series has one value for each step of `span`, out of `steps`.

    A field annotated `float` takes a number, and `Any` or `Array` a series. None is negative,
    unless it is a price, and none infinite, unless it is a limit.
    """
    kind: Any = type(description)
    if isinstance(description, Flexible):
        _check_jobs(description, steps)
        return description
    values: dict[str, Any] = {}
    for name, form, where in _forms(kind):
        value = values[name] = getattr(description, name)
        if form in _NUMBERS and type(value) is float and 0.0 <= value < math.inf:
            continue
        if form == "series":
            values[name] = series(value, where, span, steps)
        elif form == "points":
            if not isinstance(value, tuple | list | np.ndarray):
                raise RunError(f"{where} must be a tuple with one entry per point")
            values[name] = tuple(series(point, where, span, steps) for point in value)
        elif form == "curve" and (value is not None or name == "forward"):
            if not isinstance(value, Curve):
                raise RunError(f"{where} must be a Curve, not {_shown(value)}")
            values[name] = cut(value, span, steps)
        elif form == "number" or (form == "optional" and value is not None):
            _check_number(value, where)
        elif form == "flag" and not isinstance(value, bool | np.bool_ | int):
            raise RunError(f"{where} must be True or False, not {_shown(value)}")
    result: D = kind(**values)
    if fault := _mismatch(result):
        raise RunError(f"{kind.__name__}.{fault}")
    return result


def series(value: Any, where: str, span: range, steps: int) -> Array:
    """A number or an array with a value for each step of the run, as one for each of `span`."""
    if type(value) is float:
        _check_number(value, where)
        return np.full(len(span), value)
    values = np.asarray(value)
    if values.dtype.kind not in "fiub" or values.ndim > 1:
        raise RunError(f"{where} must be a number or an array of numbers, not {_shown(value)}")
    if values.ndim == 0:
        return series(float(values), where, span, steps)
    if len(values) != steps:
        raise RunError(f"{where} is an array of {len(values)} values, for {steps} steps")
    values = values[span.start : span.stop].astype(np.float64, copy=False)
    for place in (values.argmin(), values.argmax()):
        _check_number(float(values[place]), where, span[place])
    return values


@functools.cache
def _forms(kind: type) -> list[tuple[str, str | None, str]]:
    """Each field's name, its form, and what messages call it."""
    forms: dict[Any, str] = {
        float: "number",
        float | None: "optional",
        bool: "flag",
        Any: "series",
        Array: "series",
        tuple[Any, ...]: "points",
        Curve: "curve",
        Curve | None: "curve",
    }
    fields = [field for field in attrs.fields(kind) if field.init]
    return [(f.name, forms.get(f.type), f"{kind.__name__}.{f.name}") for f in fields]


def _check_number(value: Any, where: str, step: int | None = None) -> None:
    if type(value) is float and 0.0 <= value < math.inf:
        return
    if not isinstance(value, Real) and not (isinstance(value, np.ndarray) and value.ndim == 0):
        raise RunError(f"{where} must be one number, not {_shown(value)}")
    number, when = float(value), "" if step is None else f" in step {step}"
    if math.isnan(number) or (math.isinf(number) and not where.endswith(_LIMITS)):
        raise RunError(f"{where} is {number}{when}; it must be finite")
    if number < -_ROUNDING and not where.endswith(_PRICES):
        raise RunError(f"{where} is {number:g}{when}; it must not be negative")


def _mismatch(description: Any) -> str | None:
    """What is wrong between fields, or beyond a sign."""
    if isinstance(description, Reservoir):
        for name in ("charge_efficiency", "discharge_efficiency"):
            if getattr(description, name) <= 0:
                return f"{name} must be above 0"
        if description.self_discharge_per_hour >= 1:
            return "self_discharge_per_hour is a share, and must be below 1"
        if description.min_kwh > description.max_kwh * (1 + _ROUNDING):
            return f"min_kwh is {description.min_kwh:g}, above max_kwh"
        if description.backup_soc > 1:
            return "backup_soc is a share, and must be at most 1"
    elif isinstance(description, Curve):
        points = len(description.drawn_kw)
        if not points or len(description.delivered_kw) != points:
            return "delivered_kw must have as many points as drawn_kw, and at least one"
        if len(description.by_product_kw) not in (0, points):
            return "by_product_kw must have as many points as drawn_kw, or none"
        for name in ("drawn_kw", "delivered_kw"):
            if (np.diff(getattr(description, name), axis=0) < -_ROUNDING).any():
                return f"{name} must not fall from one point to the next"
    elif isinstance(description, Dispatchable):
        if (description.least_kw > description.most_kw + _ROUNDING).any():
            return "least_kw is above most_kw"
    elif isinstance(description, Conversion) and description.backward is None:
        return "runs_backwards needs a backward curve" if description.runs_backwards else None
    return None


def _check_jobs(load: Flexible, steps: int) -> None:
    for name in ("owed_kwh", "job", "step", "limit_kw", "plan_kw"):
        values, whole = getattr(load, name), name in ("job", "step")
        kinds, what = ("iu", "whole numbers") if whole else ("fiu", "numbers")
        if not isinstance(values, np.ndarray) or values.ndim != 1 or values.dtype.kind not in kinds:
            raise RunError(f"Flexible.{name} must be an array of {what}, not {_shown(values)}")
        if name != "owed_kwh" and len(values) != len(load.job):
            raise RunError(f"Flexible.{name} has {len(values)} entries, and job {len(load.job)}")
        if name != "plan_kw" and values.size:
            _check_number(float(values.min()), f"Flexible.{name}")
            _check_number(float(values.max()), f"Flexible.{name}")
    if load.job.max(initial=-1) >= len(load.owed_kwh):
        raise RunError(f"Flexible.job must count from 0 within the {len(load.owed_kwh)} owed_kwh")
    if (load.step[1:] < load.step[:-1]).any() or load.step.max(initial=0) >= steps:
        raise RunError(f"Flexible.step must be sorted, and lie within the run's {steps} steps")
    if load.plan_kw.dtype.kind != "f" or not load.plan_kw.flags.writeable:
        raise RunError("Flexible.plan_kw must be an array of floats in the component's state")


def _shown(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"an array of {value.dtype} in the shape {value.shape}"
    return "None" if value is None else f"a {type(value).__name__}"
