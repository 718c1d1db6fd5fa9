"""Scenario keys. The attrs fields of a class define its keys, their bounds and descriptions."""

import functools
import operator
import types
import typing
from collections.abc import Callable, Mapping
from typing import Annotated, Any, TypeAlias

import attrs

from cosim.base.errors import InputError

Series: TypeAlias = Annotated[Any, "series"]
"""A value that varies in time. Inside a component's methods it is an array, one value per step."""

NUMBER = (float, int)  # For `isinstance`. `float | int` is slower: each call builds the union.
COMPARISONS: Mapping[str, tuple[Callable[[Any, Any], Any], str]] = {
    ">=": (operator.ge, "at least"),
    ">": (operator.gt, "above"),
    "<=": (operator.le, "at most"),
    "<": (operator.lt, "below"),
}


def key(
    doc: str,
    *,
    default: Any = attrs.NOTHING,
    ge: float | None = None,
    gt: float | None = None,
    le: float | None = None,
    lt: float | None = None,
    size: bool = False,
    gaps: bool = False,
    keeps_number: bool = False,
    rating: typing.Literal["kw", "kwh"] | None = None,
) -> Any:
    """Declare a parameter of a model, which a scenario sets by the key of the same name.

    End the name with its unit, such as `_kw`. The bounds also apply to each value of a time series.

    Args:
        doc: The description that `cosim list` and the manual show.
        default: The default value. Without a default, the key is required.
        ge: The value must be greater than or equal to this.
        gt: The value must be greater than this.
        le: The value must be less than or equal to this.
        lt: The value must be less than this.
        size: Whether the key is a size, such as a rated power. A component whose sizes are all zero
            must do nothing.
        gaps: Whether a time series may have missing values. They become NaN.
        keeps_number: Whether a time series that is given as one number stays a float. By default it
            becomes an array.
        rating: Whether the key is the component's rated power ("kw") or energy capacity ("kwh"), to
            which its costs per kW or per kWh apply.

    Returns:
        An attrs field.

    Raises:
        InputError: If `rating` has an unknown value.

    >>> @attrs.frozen
    ... class Pump:
    ...     rated_kw: float = cosim.key("Rated power of the motor.", default=5.0, gt=0)
    >>> Pump().rated_kw
    5.0
    """
    if rating not in (None, "kw", "kwh"):
        raise InputError(f'rating: must be "kw" or "kwh", not {rating!r}')
    given = {">=": ge, ">": gt, "<=": le, "<": lt}
    bounds = {sign: bound for sign, bound in given.items() if bound is not None}

    def check(_: object, field: "attrs.Attribute[Any]", value: object) -> None:
        if isinstance(value, NUMBER) and (problem := out_of_bounds(value, bounds)):
            raise InputError(f"{field.name}: {problem}")

    metadata = {"doc": doc, "bounds": bounds, "size": size, "gaps": gaps}
    metadata |= {"keeps_number": keeps_number, "rating": rating}
    return attrs.field(default=default, validator=check, metadata=metadata)


def derived() -> Any:
    """Declare a field whose value the model's `prepare` method computes. A scenario cannot set it.

    Returns:
        An attrs field.

    >>> @attrs.frozen(kw_only=True)
    ... class Clocked(cosim.Controller):
    ...     steps: int = cosim.derived()
    ...
    ...     def prepare(self, context):
    ...         return {"steps": context.clock.steps}
    """
    return attrs.field(init=False, default=None, repr=False, eq=False)


def out_of_bounds(value: float, bounds: Mapping[str, float]) -> str | None:
    """Return the error message for a value outside its bounds, or None if the value is allowed."""
    if all(COMPARISONS[sign][0](value, bound) for sign, bound in bounds.items()):
        return None
    rule = " and ".join(f"{COMPARISONS[sign][1]} {bound:g}" for sign, bound in bounds.items())
    percent = bounds.get("<=", bounds.get("<")) == 1 and 1 < value <= 100
    remedy = f"; it is a fraction, so write {value / 100:g} for {value:g} %" if percent else ""
    return f"must be {rule}, not {value:g}{remedy}"


@attrs.frozen
class KeySpec:
    """The definition of one scenario key. `options` lists the types that the key accepts."""

    name: str
    options: tuple[Any, ...]
    default: Any
    doc: str
    bounds: Mapping[str, float]
    size: bool
    series: bool
    gaps: bool
    validators: tuple[Any, ...]  # The field's validators, except those that check bounds.
    field: "attrs.Attribute[Any]"

    @property
    def required(self) -> bool:
        """Whether a scenario must give this key."""
        return self.default is attrs.NOTHING


def options_of(hint: Any) -> tuple[Any, ...]:
    """Return the types in a union annotation. For any other annotation, return that one type."""
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        return typing.get_args(hint)
    return (Any if hint is None else hint,)


@functools.cache
def hints_of(cls: type) -> Mapping[str, Any]:
    """Return the type annotations of a class, by field name."""
    try:
        return typing.get_type_hints(cls, include_extras=True)
    except NameError as error:
        raise InputError(f"cannot read the annotations of {cls.__qualname__}: {error}") from None


@functools.cache
def keys_of(cls: type) -> Mapping[str, KeySpec]:
    """Return the scenario keys of an attrs class. Its own keys come before the inherited keys."""
    keys = {}
    for field in sorted(attrs.fields(cls), key=lambda field: field.inherited):
        if not field.init:
            continue
        bounds = dict(field.metadata.get("bounds", {}))
        validators = []
        for validator in _flatten(field.validator):
            if getattr(validator, "compare_op", None) in COMPARISONS:  # attrs' ge, gt, le and lt
                bounds[validator.compare_op] = validator.bound
            elif getattr(validator, "__module__", None) != __name__:
                validators.append(validator)
        options = options_of(hints_of(cls).get(field.name))
        keys[field.alias] = KeySpec(
            name=field.alias,
            options=options,
            series=Series in options,
            default=field.default,
            doc=field.metadata.get("doc", ""),
            bounds=bounds,
            size=field.metadata.get("size", False),
            gaps=field.metadata.get("gaps", False),
            validators=tuple(validators),
            field=field,
        )
    return keys


def _flatten(validator: Any) -> list[Any]:
    if validator is None:
        return []
    if inner := getattr(validator, "_validators", None):  # attrs' and_
        return [leaf for part in inner for leaf in _flatten(part)]
    return [validator]


def key_values(instance: Any) -> dict[str, Any]:
    """Return the values of an instance's scenario keys. Nested objects are not converted."""
    keys = keys_of(instance.__class__)
    return {name: getattr(instance, key.field.name) for name, key in keys.items()}
