"""The `[sizing]`, `[sweep]` and `[resilience]` tables of a scenario."""

from collections.abc import Mapping
from typing import Any, ClassVar, Literal

import attrs
import numpy as np

from cosim.base.errors import InputError, Problems
from cosim.base.schema import key, key_values, keys_of
from cosim.data.structure import structure


@attrs.frozen(kw_only=True)
class StudyVariable:
    """The values that a study gives to one key: a range, a list of `choices`, or `cases`."""

    min: float | None = key("Lowest value, in the unit of the key that is varied.", default=None)
    max: float | None = key("Highest value, in the unit of the key that is varied.", default=None)
    step: float | None = key(
        "Distance between the values, starting from `min`.", default=None, gt=0
    )
    choices: tuple[Any, ...] | None = key(
        "List of the values to try, in place of a range.", default=None
    )
    cases: Mapping[str, Mapping[str, Any]] | None = key(
        "Named cases, each a table of keys that change together.", default=None
    )

    def __attrs_post_init__(self) -> None:
        self._check(("min", "max"), ("step",))

    def _check(self, needed: tuple[str, ...], allowed: tuple[str, ...]) -> None:
        """Check that all `needed` keys are given, and otherwise only `allowed` ones."""
        given = [name for name, value in key_values(self).items() if value is not None]
        given = [name for name in given if name not in ("relative", "each")]
        listed = [name for name in ("choices", "cases") if name in given]
        if listed:
            needed, allowed = (listed[0],), ()
            if not getattr(self, listed[0]):
                raise InputError(f"{listed[0]}: is empty; list at least one")
        if missing := [name for name in needed if name not in given]:
            others = "" if given else ", or choices"
            raise InputError(f"lacks {' and '.join(missing)}; add that{others}")
        if extra := [name for name in given if name not in (*needed, *allowed)]:
            raise InputError(f"{extra[0]}: does not go with {' and '.join(needed)}; remove it")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min: {self.min:g} is above max, {self.max:g}; swap them")


@attrs.frozen(kw_only=True)
class SizingVariable(StudyVariable):
    """A design variable of a sizing search.

    With `each = true` the variable is an assumption and is not optimised: the search is repeated
    for each value.
    """

    each: bool = key(
        "Whether to repeat the search for each value. The first value gives the reported design.",
        default=False,
    )


@attrs.frozen(kw_only=True)
class SweepVariable(StudyVariable):
    """A parameter that a sweep varies, over a range, a list or a probability distribution."""

    distribution: Literal["normal", "lognormal", "triangular", "seed"] | None = key(
        "Probability distribution of the draws. Default: uniform over the range or the list.",
        default=None,
    )
    mean: float | None = key("Mean of a normal or lognormal distribution.", default=None)
    sd: float | None = key(
        "Standard deviation of a normal or lognormal distribution.", default=None, gt=0
    )
    mode: float | None = key("Most likely value of a triangular distribution.", default=None)
    relative: bool = key(
        "Whether the values are factors that multiply the scenario's own value.", default=False
    )

    def __attrs_post_init__(self) -> None:
        needed, allowed = {
            None: (("min", "max"), ("step",)),
            "triangular": (("distribution", "min", "max", "mode"), ()),
            "seed": (("distribution",), ()),
        }.get(self.distribution, (("distribution", "mean", "sd"), ("min", "max")))
        self._check(needed, allowed)
        if self.mode is not None and not (self.min or 0) <= self.mode <= (self.max or 0):
            raise InputError(f"mode: {self.mode:g} must lie between min and max")
        if self.distribution == "lognormal" and (self.mean or 0) <= 0:
            raise InputError("mean: must be above 0 for a lognormal distribution")
        if self.relative and (self.cases or self.distribution == "seed"):
            raise InputError("relative: does not go with cases or seeds; remove it")


@attrs.frozen(kw_only=True)
class MetricLimit:
    """A sizing constraint: the range within which a metric must stay."""

    min: float | None = key("Lowest allowed value, in the metric's unit.", default=None)
    max: float | None = key("Highest allowed value, in the metric's unit.", default=None)

    def __attrs_post_init__(self) -> None:
        if self.min is None and self.max is None:
            raise InputError("lacks min and max; add at least one of them")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise InputError(f"min: {self.min:g} is above max, {self.max:g}; swap them")


def _tables_by_path_field(cls: type, where: str, default: Any = attrs.NOTHING) -> Any:
    """Return an attrs field that maps dotted paths to tables of class `cls`.

    TOML turns a path without quotes into nested tables. The field accepts that form too.
    """

    def gather(node: Any, path: str, tables: dict[str, Any]) -> None:
        if isinstance(node, StudyVariable | MetricLimit):
            node = {name: value for name, value in key_values(node).items() if value is not None}
        elif (
            path and cls is not MetricLimit and isinstance(node, list | tuple | range | np.ndarray)
        ):
            node = {"choices": list(node)}
        if not isinstance(node, Mapping):
            raise InputError(f"{where}{path}: must be a table such as {{ min = 0, max = 500 }}")
        own = [
            name for name, value in node.items() if not isinstance(value, Mapping | StudyVariable)
        ]
        leaf = "cases" in node or any(
            name in keys_of(cls) or np.isscalar(node[name]) for name in own
        )
        if path and (leaf or not node):
            tables.setdefault(path[1:].replace('"', ""), {}).update(node)
            return
        for name, value in node.items():
            gather(value, f"{path}.{name}", tables)

    def convert(given: Any) -> dict[str, Any]:
        tables: dict[str, Any] = {}
        gather(given, "", tables)
        problems = Problems()
        for path, table in tables.items():
            with problems.at():
                tables[path] = structure(cls, table, f'{where}."{path}"')
        if not tables and default is attrs.NOTHING:
            problems.append(
                f'{where}: is empty; add a key such as "pv.peak_kw" = {{ min = 0, max = 500 }}'
            )
        problems.raise_any()
        return tables

    doc = 'Values to try for each scenario key, such as "pv.peak_kw" = { min = 0, max = 500 }.'
    if cls is MetricLimit:
        doc = "Allowed range of each metric, such as capex_eur = { max = 50000 }."
    return attrs.field(default=default, converter=convert, metadata={"doc": doc})


@attrs.frozen(kw_only=True)
class Sizing:
    """The `[sizing]` table: the design variables, objective and constraints of a search."""

    TABLE: ClassVar[str] = "sizing"

    method: str = key("Search method: grid, mapso, genetic, linear, or one from a plug-in.")
    objective: str = key("Metric to optimise, such as npv_eur or lcoe_eur_mwh.")
    direction: Literal["min", "max"] | None = key(
        "Whether to minimise or maximise. Default: the better direction of the objective.",
        default=None,
    )
    seed: int = key("Seed of the search's random numbers.", default=0, ge=0)
    variables: Mapping[str, SizingVariable] = _tables_by_path_field(SizingVariable, "variables")
    constraints: Mapping[str, MetricLimit] = _tables_by_path_field(
        MetricLimit, "constraints", attrs.Factory(dict)
    )
    options: Mapping[str, Any] = key(
        "Parameters of the search method.", default=attrs.Factory(dict)
    )
    finalists: int | None = key(
        "Search with one repeated year, then simulate the whole lifetime of at least this many of "
        "the best designs.",
        default=None,
        ge=2,
    )

    @property
    def metrics(self) -> dict[str, str]:
        """The metrics that the search needs, each with the key that names it."""
        return {self.objective: "objective"} | dict.fromkeys(self.constraints, "constraints")


@attrs.frozen(kw_only=True)
class Sweep:
    """The `[sweep]` table: the parameters of a sensitivity or Monte Carlo analysis."""

    TABLE: ClassVar[str] = "sweep"

    method: Literal["grid", "one_at_a_time", "monte_carlo"] = key(
        "How the values of the variables are combined into runs.", default="grid"
    )
    draws: int | None = key("Number of runs of a Monte Carlo analysis.", default=None, ge=1)
    seed: int = key("Seed of the random draws.", default=0, ge=0)
    figures: tuple[str, ...] = key("Metrics to show and to summarise.", default=())
    variables: Mapping[str, SweepVariable] = _tables_by_path_field(SweepVariable, "variables")

    def __attrs_post_init__(self) -> None:
        if self.method == "monte_carlo" and self.draws is None:
            raise InputError("draws: missing; add the number of runs, such as 200")
        if self.method != "monte_carlo" and self.draws is not None:
            raise InputError(
                f"draws: the method {self.method} makes no random draws; "
                'remove this key, or set method = "monte_carlo"'
            )

    @property
    def metrics(self) -> dict[str, str]:
        """The metrics that the sweep needs, each with the key that names it."""
        return dict.fromkeys(self.figures, "figures")


@attrs.frozen(kw_only=True)
class Resilience:
    """The `[resilience]` table, which asks for the probability of surviving grid outages."""

    hours: tuple[float, ...] = key("Durations of the outages to try, in hours.", gt=0)

    def __attrs_post_init__(self) -> None:
        if not self.hours:
            raise InputError("hours: is empty; list at least one duration, such as [4, 8]")
