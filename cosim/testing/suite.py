"""Assemble the conformance checks that apply to a component or controller class."""

import warnings
from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any

import attrs
import hypothesis
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import initialize

from cosim.base.errors import InputError, InputWarning, Problems, suggest
from cosim.base.schema import keys_of
from cosim.data.forecast import Forecaster
from cosim.model.component import Component
from cosim.model.controller import Controller
from cosim.model.step import Role
from cosim.scenario.parts import _check_class
from cosim.testing import cases, check_runs, controller_checks, driver
from cosim.testing.cases import FULL_SWING, ComponentCase, ControllerCase, Folder
from cosim.testing.check_cash import check_cash
from cosim.testing.check_description import check_conversion, check_description
from cosim.testing.check_storage import check_direction, check_retention
from cosim.testing.check_time import check_time_of_day, check_time_step
from cosim.testing.counterexamples import (
    CRASH_REMEDY,
    CheckFailed,
    UnusableCase,
    failing_with_example,
    find_counterexample,
)
from cosim.testing.forecaster_checks import forecaster_tests
from cosim.testing.random_plants import KeyTable, plant_tables
from cosim.testing.strategies import (
    HOURS,
    Examples,
    examples_of,
    given_examples,
    key_tables,
    signals_in,
)

Tests = dict[str, Callable[[], None]]
Waivers = Mapping[str, str] | None

_NETWORK_HOURS = 24
_MIN_MAJORITY_CASES = 10  # Among this many drawn cases, at least one has sensible keys.
# One error in a model's equations fails many checks. These checks have causes of their own ...
_SEPARATE_CHECKS = ("zero_size", "engines", "no_foresight")
# ... unless the model crashes, or fails one of these, after which no result can be trusted.
_BASIC_CHECKS = ("offers", "parameters_unchanged", "deterministic", "pickle")


@attrs.frozen
class Check:
    """One named check of one class. Call it in a test, and it passes, fails or is skipped.

    The check is skipped if it is waived (switched off with a reason). It is also skipped if it
    fails after another check from the same call of `checks` has failed, probably for the same
    cause.

    Attributes:
        cls: The class that is checked.
        name: The name of the check, such as "energy".
        waiver: The reason why the check is waived, or None.

    >>> check = cosim.testing.checks(cosim.components.Load)[0]
    >>> check.cls.__name__, check.waiver
    ('Load', None)
    """

    cls: type
    name: str
    waiver: str | None
    _test: Callable[[], None] = attrs.field(repr=False)
    # Shared by the checks of one class: whether each reported failure makes all results unreliable.
    _failures: dict[str, bool] = attrs.field(factory=dict, repr=False, eq=False)

    def __str__(self) -> str:
        return self.name

    def __call__(self) -> None:
        """Run the check.

        Raises:
            AssertionError: If the check fails. The message has the smallest example found.
        """
        __tracebackhide__ = True
        who = self.cls.__name__
        if self.waiver is not None:
            pytest.skip(f"{who} waives '{self.name}': {self.waiver}")
        try:
            self._test()
        except CheckFailed as error:
            failure = error
        else:
            return
        for earlier, is_basic in self._failures.items():
            if self.name not in self._failures and (is_basic or self.name not in _SEPARATE_CHECKS):
                pytest.skip(
                    f"{who} also fails '{self.name}', probably for the same cause, so correct "
                    f"'{earlier}' first: {failure.finding[:200]}"
                )
        self._failures[self.name] = self.name in _BASIC_CHECKS or failure.remedy == CRASH_REMEDY
        raise AssertionError(f"{who} fails '{self.name}': {failure}") from failure.__cause__


def checks(
    cls: type,
    *,
    examples: Examples = None,
    fixed: Collection[str] = (),
    waivers: Waivers = None,
    components: Mapping[str, Any] | None = None,
    draws: int = 25,
    folder: Folder = ".",
) -> list[Check]:
    """Return the checks for a component, controller or forecaster class, to parametrise a test.

    Args:
        cls: The class to check.
        examples: Valid tables of keys to vary, in place of `cls.examples()`.
        fixed: Keys that keep the value that they have in the examples.
        waivers: The reason for each check to skip, by its name. They add to `cls.waivers`.
        components: For a controller: components that join every test plant, by name.
        draws: The number of random cases that each check draws.
        folder: The folder to which file paths in the keys are relative.

    Returns:
        The checks that apply to the class, in the order in which they should run.

    Raises:
        InputError: If `cls` is not a model class, or if an argument is invalid.

    >>> import pytest
    >>> @pytest.mark.parametrize("check", cosim.testing.checks(cosim.components.Load), ids=str)
    ... def test_it_conforms(check):
    ...     check()
    """
    if draws < 1:
        raise InputError(f"draws: must be at least 1, not {draws}")
    subject = _Subject(cls, examples, fixed, folder, draws)
    if isinstance(cls, type) and issubclass(cls, Forecaster):
        tests = forecaster_tests(lambda: [cls(**k) for k in given_examples(cls, examples) or [{}]])
    elif isinstance(cls, type) and issubclass(cls, Controller):
        _check_class(cls, Controller, "checks")
        tests = _controller_tests(subject, components or {})
    else:
        _check_class(cls, Component, "checks")
        if components:
            raise InputError("components: a component is tested alone; remove this argument")
        tests = _component_tests(subject, waivers)
    reasons = _waived(cls, waivers, list(tests))
    if getattr(cls, "perfect_foresight", False) is True:
        reasons.setdefault("no_foresight", "its perfect_foresight is true")
    failures: dict[str, bool] = {}
    return [Check(cls, name, reasons.get(name), test, failures) for name, test in tests.items()]


def state_machine(
    cls: type[Component],
    *,
    examples: Examples = None,
    fixed: Collection[str] = (),
    waivers: Waivers = None,
    folder: Folder = ".",
) -> type[driver.Machine]:
    """Return a hypothesis state machine that makes arbitrary requests of a component.

    It applies the checks `offers`, `bounds` and, for loads and storages, `energy` to each time
    step. A subclass can add invariants on `self.model` and `self.state`.

    Args:
        cls: The component class.
        examples: Valid tables of keys to vary, in place of `cls.examples()`.
        fixed: Keys that keep the value that they have in the examples.
        waivers: The reason for each check to leave out, by its name.
        folder: The folder to which file paths in the keys are relative.

    Returns:
        A subclass of hypothesis's `RuleBasedStateMachine`. pytest collects its `TestCase`.

    Raises:
        InputError: If `cls` is not a component class, or if an argument is invalid.

    >>> TestStorage = cosim.testing.state_machine(cosim.components.Storage).TestCase
    """
    _check_class(cls, Component, "state_machine")
    listed = checks(cls, examples=examples, waivers=waivers)
    step_checks = _step_checks(cls, [check.name for check in listed if check.waiver])

    class Machine(driver.Machine):
        @initialize(keys=key_tables(cls, examples, fixed), step=cases.steps)
        def start(self, keys: KeyTable, step: str) -> None:
            try:
                with warnings.catch_warnings(action="ignore", category=InputWarning):
                    self.begin(ComponentCase(cls, folder, keys, FULL_SWING, step), step_checks)
            except UnusableCase:
                hypothesis.reject()

    return Machine


def _waived(cls: type, waivers: Waivers, names: list[str]) -> dict[str, str]:
    """Return the reason for each waived check, after validating the waivers."""
    reasons: dict[str, str] = {}
    problems, who = Problems(), cls.__name__
    for given in (getattr(cls, "waivers", {}), waivers or {}):
        if not isinstance(given, Mapping):
            raise InputError(
                f"{who}: waivers must be a dict of a reason by each check's name; in a class, "
                "annotate it as ClassVar[dict[str, str]]"
            )
        reasons |= dict(given)
    for name, reason in reasons.items():
        if name not in names:
            problems.append(f"waivers: {who} has no check '{name}'; {suggest(str(name), names)}")
        elif not isinstance(reason, str) or not reason.strip():
            problems.append(f"waivers: say why {who} need not pass '{name}'")
    problems.raise_any()
    return reasons


def _step_checks(cls: type[Component], waived: Collection[str]) -> list[driver.StepCheck]:
    """Return the checks that the state machine applies to each time step."""
    step_checks = {"offers": driver.check_offer, "bounds": driver.check_bounds}
    if cls.role in (Role.LOAD, Role.STORAGE):
        step_checks["energy"] = driver.check_energy
    return [check for name, check in step_checks.items() if name not in waived]


@attrs.frozen
class _Subject:
    """A class and the settings of its checks. No case is drawn until a check runs."""

    cls: Any
    examples: Examples
    fixed: Collection[str]
    folder: Folder
    draws: int

    def search(self, test: Callable[[ComponentCase], None]) -> None:
        """Run a test of a component on drawn cases, and on its examples, which must be valid."""
        case_of = partial(ComponentCase, self.cls, self.folder)
        examples = examples_of(self.cls, self.examples)
        given = [case_of(keys, FULL_SWING, "15min") for keys in examples]
        for case in given:
            try:
                with failing_with_example(case):
                    case.scenario()
            except UnusableCase as error:
                example = cases.constructor_text(self.cls, case.keys)
                raise CheckFailed(
                    f"the example {example} is refused: {error}",
                    "make it valid from 2024-06-03 to 2024-06-05 in Europe/Madrid, at any step",
                ) from None
        tables = key_tables(self.cls, self.examples, self.fixed)
        drawn = st.builds(case_of, tables, cases.requests, cases.steps)
        find_counterexample(drawn, given, test, self.draws)


def _repeatability_tests(cls: type) -> dict[str, Callable[[Any], None]]:
    return {
        "parameters_unchanged": check_runs.parameters_unchanged,
        "deterministic": check_runs.RunsAreIndependent(cls),
        "pickle": check_runs.pickles,
    }


def _component_tests(subject: _Subject, waivers: Waivers) -> Tests:
    """Return a component's checks. The checks that name a cause most exactly come first."""
    cls, examples = subject.cls, given_examples(subject.cls, subject.examples)
    many = attrs.evolve(subject, draws=max(subject.draws, _MIN_MAJORITY_CASES))

    def on_cases(test: Callable[[ComponentCase], None]) -> Callable[[], None]:
        return partial(subject.search, test)

    def on_steps(check: driver.StepCheck) -> Callable[[], None]:
        return on_cases(partial(driver.check_steps, check))

    def energy() -> None:
        on_steps(driver.check_energy)()
        if cls.role is Role.STORAGE:
            check_retention(many.search)

    def signals() -> None:
        for table in filter(signals_in, examples):
            test = partial(check_runs.check_signals, signals_in(table))
            attrs.evolve(subject, examples=[table]).search(test)

    def machine() -> None:
        waived = {**getattr(cls, "waivers", {}), **(waivers or {})}
        subject.search(partial(driver.check_copies, _step_checks(cls, waived)))

    def engines() -> None:
        # The first case that is drawn sets the plant shape, and it is the first example.
        attrs.evolve(subject, examples=examples[::-1]).search(partial(check_runs.engines_agree, []))

    role = cls.role
    has_port = role.steps and role is not Role.PORTLESS
    has_energy = role in (Role.GENERATOR, Role.LOAD, Role.STORAGE)
    describes = role.steps and cls.describe is not Component.describe
    has_cash = role is Role.EXCHANGE or (role.steps and cls.cash is not Component.cash)
    may_state_cash = describes and role in (Role.GENERATOR, Role.STORAGE, Role.CONVERTER)
    tests: list[tuple[str, bool, Callable[[], None]]] = [  # with whether each one applies
        ("offers", has_port, on_steps(driver.check_offer)),
        ("conversion", role is Role.CONVERTER, on_steps(check_conversion)),
        ("summary", True, on_cases(check_runs.check_summary)),
        *((name, True, on_cases(test)) for name, test in _repeatability_tests(cls).items()),
        ("direction", role is Role.STORAGE, partial(check_direction, many.search)),
        ("time_of_day", role.steps, on_cases(check_time_of_day)),
        ("step_length", True, on_cases(check_time_step)),
        ("bounds", role.steps, on_steps(driver.check_bounds)),
        ("energy", has_energy, energy),
        ("describe", describes, on_steps(check_description)),
        ("cash", has_cash or may_state_cash, on_cases(check_cash)),
        ("signals", any(map(signals_in, examples)), signals),
        ("state_machine", role.steps, machine),
        ("zero_size", has_port, on_cases(driver.check_zero_size)),
        ("engines", True, engines),
    ]
    return {name: test for name, applies, test in tests if applies}


def _plants(*always: str, **arguments: Any) -> st.SearchStrategy[KeyTable]:
    """Return a strategy for one-bus plants that all have the features `always`."""
    hourly = plant_tables(HOURS, "1h", always=always, **arguments)
    # Self-discharge below the minimum costs a solver one binary variable per time step.
    return hourly | plant_tables(HOURS, "15min", without=["leaks"], always=always, **arguments)


def _controller_tests(subject: _Subject, components: Mapping[str, Any]) -> Tests:
    """Return a controller's checks. `components` join every plant."""
    cls = subject.cls

    def case_of(keys: KeyTable, plant: KeyTable, hour: int) -> ControllerCase:
        plant = plant | {"components": {**plant["components"], **components}}
        return ControllerCase(cls, subject.folder, keys, plant, hour)

    def in_plants(
        test: Callable[[ControllerCase], None],
        plants: st.SearchStrategy[KeyTable],
        hours: tuple[int, ...] = (0,),
        **keys: Any,
    ) -> None:
        tables = key_tables(cls, subject.examples, subject.fixed).map(lambda table: table | keys)
        drawn = st.builds(case_of, tables, plants, st.sampled_from(hours))
        find_counterexample(drawn, (), test, subject.draws)

    def no_foresight() -> None:
        plants = _plants("intraday", "reserve", grid=True, market=True)
        keys = {"perfect_foresight": False} if "perfect_foresight" in keys_of(cls) else {}
        # These are the last hours before the day-ahead gate closure and each intraday auction.
        in_plants(controller_checks.no_foresight, plants, (11, 11, 11, 9, 14, 21, 33), **keys)
        if keys and keys_of(cls)["perfect_foresight"].default is True:
            with warnings.catch_warnings(action="always"):  # also where warnings are errors
                warnings.warn(
                    f"{cls.__name__} sees unpublished prices by default, because its "
                    "perfect_foresight is true, so its results are upper bounds. 'no_foresight' "
                    'passed with that key set to false. Run it with forecasts = "realistic" for a '
                    "result that a real plant could reach.",
                    stacklevel=2,
                )

    def engines() -> None:
        plants = _plants("backup", grid=True, market=True, storages=1)
        if cls.decide_buses is not Controller.decide_buses and cls.decide is Controller.decide:
            plants = plant_tables(HOURS, "1h", grid=True, market=True, storages=1, buses=1)
        in_plants(partial(check_runs.engines_agree, []), plants)

    bids = cls.bid is not Controller.bid
    market = True if bids else None  # With None, some plants have a market.
    usual = _plants(market=market)
    tests = {"limits": controller_checks.limits, **_repeatability_tests(cls)}
    found: Tests = {name: partial(in_plants, t, usual) for name, t in tests.items()}
    networks = plant_tables(_NETWORK_HOURS, "1h", market=market, buses=None)
    found["buses"] = partial(in_plants, controller_checks.limits, networks)
    if cls.plan is Controller.plan and not bids:  # Plans in steps of a minute would take too long.
        hourly = plant_tables(HOURS, "1h", grid=True, market=True)
        found["time_of_day"] = partial(in_plants, controller_checks.time_of_day, hourly)
        if attrs.fields(cls.State):
            found["step_length"] = partial(in_plants, controller_checks.step_length, hourly)
    return found | {"no_foresight": no_foresight, "engines": engines}
