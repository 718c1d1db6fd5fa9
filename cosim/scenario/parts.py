"""Check one component or controller, read its time series and compute its derived values."""

import copy
import datetime as dt
import difflib
import functools
import inspect
import json
import math
import traceback
from collections.abc import Mapping
from typing import Any, Generic, TypeVar, cast

import attrs
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.base.errors import CosimError, InputError, Problems, RunError, errors_in
from cosim.base.plugins import PluginKind, Registry
from cosim.base.schema import key_values, keys_of
from cosim.data.forecast import Forecaster, SyntheticForecast
from cosim.data.series import PandasSeries, PendingSignal, read_only
from cosim.data.structure import format_input_value, locate_errors, structure
from cosim.model.buses import Link, Trader
from cosim.model.component import ROLES_WITH_RUNNING_HOURS, BaseModel, Component
from cosim.model.context import Context, Provenance
from cosim.model.controller import Controller
from cosim.model.costs import Costs
from cosim.model.step import Role

_NEVER_INJECTS = (Role.LOAD, Role.PORTLESS, Role.MARKET, Role.TARIFF)
_NEED_CAPEX = ("grant_share", "price_path", "life_hours", "replacement_share")
_REQUIRED_BASE_BY_ROLE = {
    Role.CONVERTER: (Link, "convert"),
    Role.EXCHANGE: (Trader, "prices_eur_mwh"),
}
# The keys of every component that only some roles take.
ROLES_BY_KEY = {"forecast_kw": (Role.GENERATOR, Role.LOAD), "shed_order": (Role.LOAD,)}
_JSON_SCALAR_TYPES = frozenset({str, int, bool, type(None)})
_MAX_LISTED_VALUES = 50
M = TypeVar("M", bound=BaseModel)


@attrs.frozen(eq=False, slots=False)
class Part(Generic[M]):
    """A component or the controller of a scenario, ready to run.

    Attributes:
        name: The name in the scenario; "controller" for the controller.
        type: The registered name of its class, such as "storage".
        spec: The parameters as the user gave them.
        model: A copy of `spec` with every series as an array, and the derived values set.
        provenance: Its input files, warnings and the signals that it reads.
        outages: The time steps of each outage.
        unplanned_outages: The outages that planners do not know of in advance.
    """

    name: str
    type: str
    spec: M
    model: M
    provenance: Provenance
    outages: tuple[range, ...]
    unplanned_outages: tuple[range, ...]

    @functools.cached_property
    def assumptions_json(self) -> str:
        """The parameters as JSON text, so that each result can parse its own copy."""
        return json.dumps({"type": self.type, **to_json_value(self.spec)})

    @property
    def signals(self) -> list[PendingSignal]:
        """The signals that this part reads from other parts during the run."""
        return self.provenance.signals

    @property
    def owner(self) -> str:
        """The name for messages, such as "component 'roof' (pv)"."""
        kind = "controller" if isinstance(self.model, Controller) else f"component '{self.name}'"
        return f"{kind} ({self.type})"

    def with_fields(self, fields: Mapping[str, Any]) -> "Part[M]":
        """Return a part whose model is a copy with these prepared fields changed."""
        return attrs.evolve(self, model=_set_fields(copy.copy(self.model), fields))

    def online(self, steps: int) -> NDArray[np.bool_]:
        """Return, for each of the first `steps` time steps, whether the part has no outage."""
        online = np.ones(steps, bool)
        for outage in self.outages:
            online[outage.start : outage.stop] = False
        return online


def _set_fields(model: M, fields: Mapping[str, Any]) -> M:
    """Set fields of a frozen model that is still being prepared. Arrays become read-only."""
    for name, value in fields.items():
        object.__setattr__(model, name, read_only(value) if type(value) is np.ndarray else value)
    return model


def build_part(
    name: str, given: Any, base: type[M], registry: Registry, context: Context, earlier: Any = None
) -> Part[M]:
    """Check a component or controller, and prepare it for the context's clock.

    Args:
        name: The name in the scenario.
        given: A table with a `type` key, or an instance.
        base: `Component` or `Controller`.
        registry: The installed types.
        context: The clock, files and cache that `prepare` may use.
        earlier: The checked parameters before a change. Unchanged values are not checked again.
    """
    where = f"components.{name}" if issubclass(base, Component) else name
    type_name, spec = check_part(where, given, base, registry, context, earlier)
    problems = Problems()
    is_planned = _outage_steps(getattr(spec, "outages", ()), context, where, problems)
    outages = tuple(is_planned)
    unplanned_outages = tuple(steps for steps in outages if not is_planned[steps])
    try:
        model = prepared(spec, context)
        if isinstance(model, Component):
            model.investments({})  # This checks the costs against the component's size.
            for warning in _ignored_cost_warnings(model, where):
                context.warn(warning)
        _warn_of_ignored_methods(model, where, context)
        model.start()
    except InputError as error:
        problems.extend(locate_errors(error, where, keys_of(cast(type, type(spec)))))
    except Exception as error:
        raise RunError(f"{where} failed while preparing: {describe_exception(error)}") from error
    problems.raise_any()
    return Part(name, type_name, spec, model, context.provenance, outages, unplanned_outages)


def prepared(spec: M, context: Context) -> M:
    """Return a copy of checked parameters, with series as arrays and the derived values set."""
    model: M = _with_arrays(spec, context)
    return _set_fields(model, model.prepare(context))


def _warn_of_ignored_methods(model: BaseModel, where: str, context: Context) -> None:
    """Warn of a plug-in that is valid, but probably does not do what its author meant."""
    if isinstance(model, Component):
        if model.role is Role.LOAD and type(model).offer is Component.offer:
            context.warn(
                f"{where}: has no `offer`, so it draws nothing; if that is meant, set its role to "
                "Role.PORTLESS"
            )
        return
    methods = [name for name in ("cash", "investments") if callable(getattr(model, name, None))]
    if methods:
        context.warn(
            f"controller: its `{methods[0]}` method is never called, so none of that money is "
            "counted; move the method to a component, such as one with Role.PORTLESS"
        )


def check_part(
    where: str,
    given: Any,
    base: type[M],
    registry: Registry,
    context: Context | None,
    earlier: Any = None,
) -> tuple[str, M]:
    """Check a component's or controller's class and keys. Return its type name and parameters."""
    kind: PluginKind = "components" if issubclass(base, Component) else "controllers"
    known = registry.all(kind)
    cls: Any = type(given)
    if isinstance(given, Mapping):
        if "type" not in given:
            raise InputError(f"{where}.type: missing; choose from {', '.join(known)}")
        given = dict(given)
        cls = given.pop("type")
        if not isinstance(cls, type):
            with errors_in(f"{where}.type"):
                cls = registry.find(kind, cls)
    elif not isinstance(given, base):
        raise InputError(
            f"{where}: must be a table or a {base.__name__}, not {format_input_value(given)}"
        )
    _check_class(cls, base, where)
    spec: M = structure(cls, given, where, context, earlier if type(earlier) is cls else None)
    if isinstance(spec, Component):
        for name, roles in ROLES_BY_KEY.items():
            if getattr(spec, name) is not None and spec.role not in roles:
                kinds = " and ".join(f"{role.value}s" for role in roles)
                raise InputError(f"{where}.{name}: only {kinds} take this key; remove it")
    return next((name for name in known if known[name] is cls), cls.__name__), spec


def _check_class(cls: Any, base: type, where: str) -> None:
    """Check that a plug-in's class has the decorators, role and methods that it needs."""
    error: str | None = f"must be a subclass of cosim.{base.__name__}"
    if isinstance(cls, type) and issubclass(cls, base):
        error = _find_class_error(cast(Any, cls), base)
    if error:
        raise InputError(f"{where}: {getattr(cls, '__name__', cls)} {error}")


@functools.lru_cache(maxsize=256)
def _find_class_error(cls: Any, base: Any) -> str | None:
    """Return a message if a decorator, the role or a method is missing or misspelt, else None.

    A misspelt method would leave the inherited method in use, which does nothing.
    """
    if "__attrs_attrs__" not in vars(cls) and cls.__annotations__:
        return "needs the decorator @attrs.frozen"
    if base is Component and not isinstance(getattr(cls, "role", None), Role):
        return "needs a role, such as `role = Role.STORAGE`"
    if "__attrs_attrs__" not in vars(cls.State):
        return "needs the decorator @attrs.define on its State"
    interface = [*_public_methods(base), *_public_methods(BaseModel)]
    inherited = [name for name in interface if getattr(cls, name) is getattr(base, name)]
    for name in _public_methods(cls):
        similar = difflib.get_close_matches(name, inherited, n=1, cutoff=0.8)
        if similar and name not in interface:
            return f"has `{name}`; did you mean `{similar[0]}`? If not, name it `_{name}`"
    if base is Component:
        return _find_missing_component_method(cls, inherited)
    if cls is not base and {"decide", "decide_buses", "plan", "bid"} <= set(inherited):
        return "needs a method `decide`, `plan` or `bid`"
    return None


def _public_methods(cls: type) -> list[str]:
    """Return the names of the public methods that the class itself defines."""
    functions = [name for name, value in vars(cls).items() if inspect.isfunction(value)]
    return [name for name in functions if not name.startswith("_")]


def _find_missing_component_method(cls: Any, inherited: list[str]) -> str | None:
    """Return a message if the component's methods are wrong for its role, else None."""
    portless = cls.role is Role.PORTLESS
    if portless and "offer" not in inherited:
        return "is portless, so it has no `offer`; remove that method, or give it another role"
    draws_nothing = portless or (cls.role is Role.LOAD and "step" not in inherited)
    if "offer" in inherited and cls.role.steps and not draws_nothing:
        return (
            "needs a method `offer`. To write only a description, subclass DescribedStorage, "
            "DescribedGenerator or DescribedConverter of cosim.components"
        )
    if cls.role in _REQUIRED_BASE_BY_ROLE:
        parent, method = _REQUIRED_BASE_BY_ROLE[cls.role]
        if not issubclass(cls, parent):
            return f"must be a subclass of cosim.{parent.__name__}, for its role"
        if getattr(cls, method) is getattr(parent, method):
            return f"needs a method `{method}`"
    if "step" in inherited and attrs.fields(cls.State):
        return "has a State, but no `step` method to change it; add that method"
    return None


def _outage_steps(
    outages: Any, context: Context, where: str, problems: Problems
) -> dict[range, bool]:
    """Map the time steps of each outage within the run to whether the outage is planned."""
    is_planned, clock = {}, context.clock
    for number, outage in enumerate(outages):
        with problems.at(f"{where}.outages[{number}]"):
            start, end = clock.position(outage.start), clock.position(outage.end)
            if end <= start:
                raise InputError(f"end ({outage.end}, excluded) must come after start")
            if start % 1 or end % 1:
                raise InputError(f"start and end must fall on the {clock.step} steps; round them")
            steps = range(max(int(start), 0), min(int(end), clock.steps))
            if steps:
                is_planned[steps] = outage.planned
            else:
                context.warn(
                    f"{where}: the outage from {outage.start} lies outside the run, "
                    "so it has no effect; check its dates"
                )
    return is_planned


def _with_arrays(spec: Any, context: Context) -> Any:
    """Return a copy of `spec` in which every time series, also in nested tables, is an array."""
    model = copy.copy(spec)
    for key in keys_of(spec.__class__).values():
        value = getattr(spec, key.field.name)
        if value is None or isinstance(value, str):
            continue
        if type(value) is float and (not key.series or key.field.metadata.get("keeps_number")):
            continue
        if isinstance(value, Forecaster):
            value = _prepared_forecaster(value, key.name, context)
        elif key.series:
            value = context.series(value, key)
        elif attrs.has(type(value)):
            value = _with_arrays(value, context)
        elif isinstance(value, tuple) and value and attrs.has(type(value[0])):
            value = tuple(_with_arrays(item, context) for item in value)
        elif type(value) is int and float in key.options and int not in key.options:
            # A default written as 0 must become 0.0, because the type decides what is compiled.
            value = float(value)
        else:
            continue
        object.__setattr__(model, key.field.name, value)
    return model


def _prepared_forecaster(forecaster: Forecaster, where: str, context: Context) -> Forecaster:
    """Return the forecaster with each of its series keys as a pandas Series over the run."""
    cls = forecaster.__class__
    if isinstance(forecaster, SyntheticForecast):
        context.synthetic(forecaster.synthetic_label)
    elif cls.predict is Forecaster.predict:
        raise InputError(f"{where}: {cls.__name__} needs a method `predict(history, times)`")
    keys = keys_of(cls).values() if attrs.has(cls) else ()
    given = [key.name for key in keys if key.series and getattr(forecaster, key.name) is not None]
    if not given:
        return forecaster
    arrays = _with_arrays(structure(cls, forecaster, where, context), context)
    for name in given:
        object.__setattr__(arrays, name, pd.Series(getattr(arrays, name), context.clock.times))
    return cast(Forecaster, arrays)


def to_json_value(value: Any) -> Any:
    """Convert a parameter to a JSON value. A long time series is replaced by its length."""
    kind = type(value)
    if (kind is float and math.isfinite(value)) or kind in _JSON_SCALAR_TYPES:
        return value
    if isinstance(value, PandasSeries):
        return f"pandas series of {len(value.series)} values"
    if attrs.has(type(value)):
        fields = key_values(value)
        if isinstance(value, Forecaster):
            fields = {"forecaster": type(value).__name__, **fields}
        return {name: to_json_value(item) for name, item in fields.items() if _is_given(item)}
    if isinstance(value, Mapping):
        return {str(name): to_json_value(item) for name, item in value.items()}
    if isinstance(value, tuple | list | np.ndarray):
        if len(value) > _MAX_LISTED_VALUES:
            return f"{len(value)} values"
        return [to_json_value(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return "unlimited" if value == math.inf else None
    if isinstance(value, dt.date):
        return value.isoformat()
    return value if isinstance(value, str | int | float | None) else type(value).__name__


def _is_given(value: Any) -> bool:
    is_empty_list = type(value) is tuple and not value
    return value is not None and not is_empty_list


def describe_exception(error: BaseException) -> str:
    """Return the message of an exception from a plug-in's code, with the line that raised it."""
    if isinstance(error, CosimError):
        return str(error)
    frame = traceback.extract_tb(error.__traceback__)[-1]
    where = "" if frame.filename.startswith("<cosim") else f" ({frame.filename}:{frame.lineno})"
    return f"{type(error).__name__}: {error}{where}"


def _ignored_cost_warnings(model: Component, where: str) -> list[str]:
    """Return one warning for each cost key of a prepared component that would be ignored."""
    if model.costs is None:
        return []
    reasons, items = {}, model.investments({})
    for item in items:
        table = f"costs.{item.part}" if item.part else "costs"
        if item.opex_eur_per_mwh and model.role in _NEVER_INJECTS:
            reasons[f"{table}.opex_eur_per_mwh"] = (
                "it is paid per MWh injected, and this component injects nothing"
            )
        for name in ("opex_eur_per_hour", "life_hours"):
            if getattr(item, name) and model.role not in ROLES_WITH_RUNNING_HOURS:
                reasons[f"{table}.{name}"] = "only generators and converters count running hours"
    costs = model.costs
    if type(costs) is Costs and not (_has_capex(costs) or any(item.capex_eur for item in items)):
        for name in _NEED_CAPEX:
            if getattr(costs, name) != getattr(Costs(), name):
                reasons.setdefault(f"costs.{name}", "the table has no capital cost to apply it to")
    return [f"{where}.{name}: is ignored, because {why}" for name, why in reasons.items()]


def _has_capex(costs: Costs) -> bool:
    prices = (costs.capex_eur, costs.capex_eur_per_kw, costs.capex_eur_per_kwh)
    return any(price is not None for price in prices)
