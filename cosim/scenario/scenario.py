"""The `Scenario` class: a checked plant, its controller and its simulation period."""

import copy
import os
import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any, Literal, TypeVar

import attrs
import pandas as pd

from cosim.base.clock import Clock, clock_of
from cosim.base.errors import InputError, InputWarning, Problems, errors_in, suggest
from cosim.base.plugins import Registry, registry
from cosim.base.schema import key_values
from cosim.data.readers.file_loader import FileLoader
from cosim.data.structure import format_input_value, structure
from cosim.model.component import Component
from cosim.model.context import Context, Provenance
from cosim.model.controller import Controller, overrides
from cosim.model.step import Role
from cosim.money.economics.settings import BaseCase, Economics
from cosim.scenario import plant_checks, topology
from cosim.scenario.forecast_history import with_history
from cosim.scenario.overrides import SETTINGS, TABLES, base_case_changes, override
from cosim.scenario.parts import Part, build_part, check_part
from cosim.scenario.plant import Plant, in_engine_order, terms_and_bill
from cosim.scenario.signals import check_signals
from cosim.scenario.study_settings import Resilience, Sizing, Sweep

Table = Mapping[str, Any]
S = TypeVar("S", Sizing, Sweep)

MAX_COMPONENT_STEPS = 60_000_000  # A run and its report need about 60 bytes per component and step.


class Scenario:
    """A checked description of a plant, its controller and its simulation period.

    Every table can be given as a dict with the keys of the TOML file, or as an instance of its
    class. Data files are read when the scenario is built. A scenario is immutable, so it can be run
    many times; `replace` returns a changed copy.

    Args:
        time: The simulation period, time step and time zone. A pandas index gives the start of
            each time step, and must have a time zone.
        components: The plant's components, by name.
        controller: The strategy that dispatches the plant. A name such as "optimal" stands for
            that controller with its default parameters.
        buses: The carrier of each bus other than "main", by the bus's name.
        economics: The project's lifetime, rates, taxes and financing.
        sizing: The design variables and the objective for `cosim.size`.
        sweep: The parameters that `cosim.sweep` varies.
        resilience: The durations of the grid outages whose survival each run reports.
        name: The title of the report.
        plugins: Python files that define further types. They are run as code.
        folder: The folder that relative file paths start from.
        forecasts: With "realistic", no controller can see the future: each uncertain series that
            has no forecast of its own gets the default forecaster. With "perfect", planners see
            the true values of those series.

    Raises:
        InputError: If any table is wrong. The error lists all the problems that were found.

    >>> scenario.replace({"pv.peak_kw": 20}).components["pv"].peak_kw
    20.0
    """

    registry: Registry
    folder: Path
    origin: dict[str, str]  # SHA-256 of the scenario file and of each local plug-in, by file name
    name: str
    forecasts: Literal["perfect", "realistic"]
    time: Clock
    buses: Mapping[str, str]  # the carrier of each bus
    economics: Economics | None
    sizing: Sizing | None
    sweep: Sweep | None
    resilience: Resilience | None
    parts: Mapping[str, Part[Component]]  # in file order
    controller_part: Part[Controller]
    plant: Plant
    provenance: Provenance
    _context: Context

    def __init__(
        self,
        *,
        time: Clock | Table | pd.DatetimeIndex,
        components: Mapping[str, Component | Table],
        controller: Controller | Table | str,
        buses: Mapping[str, str] | None = None,
        economics: Economics | Table | None = None,
        sizing: Sizing | Table | None = None,
        sweep: Sweep | Table | None = None,
        name: str = "",
        plugins: Iterable[str | os.PathLike[str]] = (),
        folder: str | os.PathLike[str] = ".",
        resilience: Resilience | Table | None = None,
        forecasts: Literal["perfect", "realistic"] = "perfect",
    ) -> None:
        folder = Path(folder).absolute()
        files = [folder / os.fspath(file).replace("\\", "/") for file in plugins]
        plugin_registry = registry(files)
        # The registry is set first: unpickling it imports the local files that the rest needs.
        self._set(registry=plugin_registry, folder=folder, origin=dict(plugin_registry.hashes))
        tables = {
            "name": name,
            "forecasts": forecasts,
            "time": time,
            "buses": buses,
            "components": components,
            "controller": controller,
            "economics": economics,
            "sizing": sizing,
            "sweep": sweep,
            "resilience": resilience,
        }
        self._build(tables, parent=None)

    @property
    def components(self) -> Mapping[str, Component]:
        """The components by name, with their parameters as they were given."""
        return MappingProxyType({name: part.spec for name, part in self.parts.items()})

    @property
    def controller(self) -> Controller:
        """The controller, with its parameters as they were given."""
        return self.controller_part.spec

    def replace(self, changes: Mapping[str, Any]) -> "Scenario":
        """Return a copy of the scenario with some parameters changed.

        Files that were already read are not read again.

        Args:
            changes: New values by dotted path, such as `{"pv.peak_kw": 400}`. A value of None
                removes the key or the component.

        Returns:
            The new scenario, checked like any other.

        Raises:
            InputError: If a path does not exist, or the changed scenario is not valid.
        """
        if changes.get("controller.type") == self.controller_part.type:
            changes = {path: value for path, value in changes.items() if path != "controller.type"}
        tables, other = {name: getattr(self, name) for name in TABLES}, copy.copy(self)
        other._build(override(tables, changes), parent=self)
        return other

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a scenario never changes; use scenario.replace({'key': value})")

    def __repr__(self) -> str:
        parts = ", ".join(f"{name}: {part.type}" for name, part in self.parts.items())
        period = f"{self.time.steps} steps of {self.time.step} from {self.time.label(0)}"
        return f"<Scenario {parts}; {self.controller_part.type}; {period}>"

    def _set(self, **attributes: Any) -> None:
        """Set attributes while the scenario is being built. Ordinary assignment raises an error."""
        vars(self).update(attributes)

    def _build(self, tables: Table, parent: "Scenario | None") -> None:
        """Check the tables and prepare the plant. Unchanged parts of `parent` are reused."""
        problems = Problems()
        settings = _read_settings(tables, parent, problems)
        clock, buses = settings["time"], settings["buses"]
        given = tables.get("components")
        given = given if isinstance(given, Mapping) else {}
        context, reusable = self._preparation_context(clock, buses, len(given), parent)

        earlier_problems = len(problems)
        parts = self._build_components(given, reusable, context, problems)
        problems += topology.check_bus_names(buses, parts)
        controller_context = None
        if context is not None and len(problems) == earlier_problems:
            controller_context = context.branch(realistic=settings["forecasts"] == "realistic")
        if context is not None and len(buses) > 1:
            problems += topology.check_energy_gaining_loops(parts, context.clock)
            if len(parts) == len(given):
                problems += topology.check_loads_supplied(buses, parts, context.clock)
        controller = None
        with problems.at():
            controller = self._build_controller(tables.get("controller"), parts, controller_context)
        problems += check_signals({**dict.fromkeys(given), **parts, "controller": controller})
        problems.raise_any()

        assert context is not None and controller is not None
        # Reuse the parent's clock if it is equal, because it has a cached calendar.
        settings["time"] = context.clock
        plant = Plant.of(context.clock, buses, parts, controller)
        plant_checks.check_plant(plant, settings["resilience"])
        if settings["forecasts"] == "realistic" or controller.model.realistic_forecasts:
            plant = attrs.evolve(plant, realistic=True)
        plant = with_history(plant, context.branch())
        self._set(**settings, parts=parts, controller_part=controller, plant=plant)
        self._set(provenance=self._collect_provenance(), _context=context)
        for line in self.provenance.warnings:
            if parent is None or line not in parent.provenance.warnings:
                warnings.warn(line, InputWarning, stacklevel=3)
        base_case = base_case_settings(self)
        if base_case is not None and base_case is not base_case_settings(parent):
            base_case_of(self)  # This checks that it can be built.

    def _preparation_context(
        self, clock: Clock | None, buses: Mapping[str, str], count: int, parent: "Scenario | None"
    ) -> tuple[Context | None, Mapping[str, Part[Component]]]:
        """Set up the preparation of the components.

        Returns:
            The context, or None without a valid clock; and the parts of `parent` to reuse.

        Raises:
            InputError: If a run of `count` components would not fit in memory.
        """
        if clock is None:
            return None, {}
        if clock.steps * count > MAX_COMPONENT_STEPS:
            raise InputError(
                f"time: {clock.steps:,} steps times {count:,} components is more than the limit of "
                f"{MAX_COMPONENT_STEPS:,}; shorten the simulation period, take a longer time step, "
                "or merge components"
            )
        if parent is None or clock != parent.time:
            return Context(clock, FileLoader(self.folder, clock, self.registry), buses=buses), {}
        if buses != parent.buses:
            return parent._context.branch(buses=buses), {}
        return parent._context, parent.parts

    def _collect_provenance(self) -> Provenance:
        """Gather the input hashes and warnings of all parts, and those about their combination."""
        provenance = Provenance(hashes=dict(self.origin))
        parts: list[Part[Any]] = [*self.parts.values(), self.controller_part]
        for part in parts:
            provenance.add(part.provenance)
        provenance.warnings += plant_checks.assumed_unit_warnings(self.parts)
        provenance.warnings += plant_checks.tariff_warnings(self.plant)
        economics = self.economics
        if self.sizing and economics and economics.count_savings and not economics.base_case:
            provenance.warnings += plant_checks.baseline_warnings(self.plant, self.sizing.variables)
        return provenance

    def _build_components(
        self,
        given: Table,
        reusable: Mapping[str, Part[Component]],
        context: Context | None,
        problems: Problems,
    ) -> dict[str, Part[Component]]:
        """Return the valid components, prepared. Without a context they are only checked."""
        if not given:
            problems.append("components: missing; add a table such as [components.pv]")
        parts = {}
        for name, table in given.items():
            with problems.at():
                if not isinstance(name, str) or name in ("", "controller"):
                    shown = format_input_value(name)
                    raise InputError(f"components: {shown} cannot be a name; rename it")
                earlier = reusable[name].spec if name in reusable else None
                if earlier is not None and table is earlier:
                    parts[name] = reusable[name]
                elif context is None:
                    check_part(f"components.{name}", table, Component, self.registry, None)
                else:
                    own = context.branch()
                    parts[name] = build_part(name, table, Component, self.registry, own, earlier)
        for role in (Role.GRID, Role.MARKET, Role.TARIFF):
            names = [name for name, part in parts.items() if part.model.role is role]
            if len(names) > 1:
                problems.append(
                    f"components: {' and '.join(names)} are each a {role.value}, "
                    "but a plant can have only one; remove the others"
                )
        return parts

    def _build_controller(
        self, given: Any, parts: Mapping[str, Part[Component]], context: Context | None
    ) -> Part[Controller] | None:
        """Return the prepared controller.

        Returns:
            The controller, or None if there is no context because the components have errors.
            The controller's own keys are checked in either case.

        Raises:
            InputError: If the controller is missing or invalid.
        """
        if given is None:
            names = ", ".join(self.registry.all("controllers"))
            raise InputError(f"controller: missing; add [controller] with a type from {names}")
        if isinstance(given, str):
            given = {"type": given}
        if context is None:
            check_part("controller", given, Controller, self.registry, None)
            return None
        roles = {part.name: part.model.role for part in in_engine_order(context.buses, parts)}
        terms, bill = terms_and_bill(parts)
        context = context.branch(roles=roles, products=terms.products if terms else (), bill=bill)
        part = build_part("controller", given, Controller, self.registry, context)
        if overrides(part.model, "bid") and terms is None:
            raise InputError(
                f"controller.type: {part.type} bids, but the plant has no market; "
                'add a component of type "market"'
            )
        return part


def _read_settings(tables: Table, parent: Scenario | None, problems: Problems) -> dict[str, Any]:
    """Return all checked tables but the components and the controller; None for an invalid one."""
    name = tables.get("name", "")
    if not isinstance(name, str):
        problems.append(f"name: must be text in quotes, not {format_input_value(name)}")
    if tables.get("time") is None:
        problems.append("time: missing; add [time] with start, end, step and timezone")
    forecasts = tables.get("forecasts", "perfect")
    if not isinstance(forecasts, str) or forecasts not in ("perfect", "realistic"):
        given_text = format_input_value(forecasts)
        problems.append(f'forecasts: must be "perfect" or "realistic", not {given_text}')
    settings: dict[str, Any] = {"name": name, "forecasts": forecasts}
    for table, cls in {"time": Clock, **SETTINGS}.items():
        given, earlier = tables.get(table), getattr(parent, table, None)
        settings[table] = earlier if given is earlier else None
        if cls is Clock and isinstance(given, pd.DatetimeIndex):
            with problems.at(table):
                settings[table] = clock_of(given)
        elif given is not None and given is not earlier:
            with problems.at():
                settings[table] = structure(cls, given, table, None, earlier)
    settings["buses"] = topology.read_buses(tables.get("buses"), problems)
    return settings


def variant_of(scenario: Scenario, changes: Mapping[str, Any]) -> Scenario:
    """Return a changed scenario without showing its warnings. They appear in its run's summary."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return scenario.replace(changes)


def base_case_of(scenario: Scenario) -> Scenario:
    """Return the scenario of the base case, which `[economics]` must have."""
    base_case = base_case_settings(scenario)
    assert base_case is not None
    problems = Problems(
        f"economics.base_case.without: there is no component '{name}'; "
        f"{suggest(name, scenario.parts)}"
        for name in base_case.without
        if name not in scenario.parts
    )
    problems.raise_any()
    with errors_in("economics.base_case"):
        return variant_of(scenario, base_case_changes(base_case))


def base_case_settings(scenario: Scenario | None) -> BaseCase | None:
    """Return the `[economics.base_case]` table, if there is one."""
    return scenario.economics.base_case if scenario and scenario.economics else None


def study_settings(scenario: Scenario, cls: type[S], keys: Table) -> S:
    """Return the scenario's `[sizing]` or `[sweep]` table, with these keys in place of its own."""
    check_is_scenario(scenario)
    own = getattr(scenario, cls.TABLE)
    if own is None and not keys:
        raise InputError(
            f"{cls.TABLE}: missing; add [{cls.TABLE}.variables] with a line such as "
            '"pv.peak_kw" = { min = 0, max = 500, step = 10 }'
        )
    table = key_values(own) if own else {}
    # A key that belongs to the scenario's own method or objective does not hold for another one.
    for name, dependent in (("method", "options"), ("method", "draws"), ("objective", "direction")):
        if name in keys and keys[name] != table.get(name):
            table.pop(dependent, None)
    return structure(cls, table | dict(keys), cls.TABLE)


def check_is_scenario(scenario: object) -> None:
    """Raise `InputError` if a function that needs a `Scenario` was given something else."""
    if not isinstance(scenario, Scenario):
        raise InputError(f"a Scenario is needed, not {scenario!r}; read one with cosim.load")
