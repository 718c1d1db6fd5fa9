"""The check of a component's cash: every cost is negative, and the description agrees with it."""

import math
import re
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.schema import key_values
from cosim.engine.engine_selection import PlantRunner, Workload
from cosim.model.buses import Trader
from cosim.model.component import Component, Record, extends_plans
from cosim.model.step import Role
from cosim.results.diagnostics import cash_mismatch, states_cash
from cosim.results.totals import compute_totals
from cosim.scenario.scenario import Scenario
from cosim.testing.cases import NAME, ComponentCase, leaves
from cosim.testing.counterexamples import CheckFailed, UnusableCase
from cosim.testing.driver import ComponentDriver, exceeds
from cosim.testing.random_plants import KeyTable

# For a name that is not in the class's `cash_kinds`, these words tell a cost from an income.
_COSTS = set("cost costs maintenance opex wear degradation start starts startup penalty".split())  # noqa: SIM905
_FUELS = set("fuel diesel gas coal oil petrol biomass biogas pellets".split())  # noqa: SIM905
_INCOMES = set(
    "avoided displaced saved saving savings credit credits sold sale sales sell revenue income "  # noqa: SIM905
    "refund rebate subsidy premium bonus certificates gate".split()
)


def check_cash(case: ComponentCase) -> None:
    """Check the signs of a component's cash, and compare that cash with its description."""
    scenario = case.scenario()
    model = scenario.parts[NAME].model
    record, cash_eur = _simulate(scenario)
    # A negative price or rate correctly turns a cost into an income.
    if not _has_negative_keys(case.keys):
        if model.role is Role.EXCHANGE:
            _check_trade_prices(scenario, record, cash_eur)
        for name, earned_eur in cash_eur.items():
            if _is_a_cost(name, model) and exceeds(earned_eur.max(), 0.0):
                where = f"{earned_eur.max():g} EUR in step {earned_eur.argmax()}"
                raise CheckFailed(f"'{name}' earns money: {where}", _sign_remedy(name))
        for name, price in key_values(model).items():
            is_price = "eur" in _words(name) and isinstance(price, float | int | np.ndarray)
            if is_price and _is_a_cost(name, model) and np.min(price) >= 0:
                _check_price_effect(case, name, price, record, cash_eur)
    if extends_plans(model) or not states_cash(model.describe(record.state)):
        return
    if mismatch := cash_mismatch(model, None, record):
        raise CheckFailed(
            f"its cash differs from its description: {mismatch}",
            "make cash agree with describe, since planners rely on the description. Check the "
            "units, or return cosim.described_cash from cash",
        )


def _sign_remedy(name: str) -> str:
    return (
        "return a cost as a negative number, since cash is what the plant earns. If it is an "
        f"income, declare that in the class: cash_kinds = {{{name!r}: 'income'}}"
    )


def _simulate(scenario: Scenario) -> tuple[Record, dict[str, Array]]:
    """Run the test plant, and return the component's record and its cash by name."""
    plant, run = PlantRunner("python", Workload()).run(scenario.plant)
    record = compute_totals(scenario, plant, run).record(NAME)
    cash = scenario.parts[NAME].model.cash(record)
    return record, {name: np.asarray(eur, float) for name, eur in cash.items()}


def _check_trade_prices(scenario: Scenario, record: Record, cash_eur: dict[str, Array]) -> None:
    """Check that an exchange earns no more than its own buying and selling prices allow."""
    driver = ComponentDriver(scenario)
    assert isinstance(driver.model, Trader)
    earned_eur = sum(cash_eur.values(), np.zeros(driver.clock.steps))
    for power_kw, found_eur in zip(record.power_kw.tolist(), earned_eur.tolist(), strict=True):
        prices = driver.model.prices_eur_mwh(driver.state, driver.tick_at(driver.index))
        price_eur_mwh = prices[0] if power_kw > 0 else prices[1]
        worth_eur = -power_kw * driver.clock.hours / 1000 * price_eur_mwh
        unpaid = found_eur == 0.0 and exceeds(worth_eur, 0.0)
        if unpaid or exceeds(found_eur, worth_eur):
            raise CheckFailed(
                f"in step {driver.index}, {power_kw:g} kW at {price_eur_mwh:g} EUR/MWh comes to "
                f"{worth_eur:g} EUR, but its cash is {found_eur:g} EUR",
                "return -power_kw * hours / 1000 * the price from cash; buying is a positive power",
            )
        driver.move(math.nan, power_kw)


def _has_negative_keys(keys: KeyTable) -> bool:
    """Return whether any key other than a temperature is negative."""
    numbers = ((name, value) for name, value in leaves(keys) if isinstance(value, float | int))
    return any(value < 0 and not name.split(".")[0].endswith("_c") for name, value in numbers)


def _check_price_effect(
    case: ComponentCase, name: str, price: Any, record: Record, cash_eur: dict[str, Array]
) -> None:
    """Check that halving the price key `name` lowers no cash, unless that cash is an income."""
    try:
        scenario = attrs.evolve(case, keys=case.keys | {name: price / 2}).scenario()
    except UnusableCase:
        return
    cheaper_record, cheaper_eur = _simulate(scenario)
    if not np.array_equal(record.power_kw, cheaper_record.power_kw):
        return  # The component runs differently at that price, so the cash cannot be compared.
    for item, earned_eur in cash_eur.items():
        before_eur, after_eur = earned_eur.sum(), cheaper_eur.get(item, earned_eur).sum()
        if not _is_an_income(item, case.cls) and exceeds(before_eur, after_eur):
            raise CheckFailed(
                f"'{item}' earns money from {name}: it is {before_eur:g} EUR, and "
                f"{after_eur:g} EUR at half that price",
                _sign_remedy(item),
            )


def _words(name: str) -> set[str]:
    """Return the words of a name, even if it runs them together, as "fuelcost" does."""
    return set(re.findall("fuel|costs?|(?:(?!costs?)[a-z0-9])+", name.lower()))


def _is_an_income(name: str, model: Component) -> bool:
    if name in model.cash_kinds:
        return model.cash_kinds[name] == "income"
    return bool(_words(name) & _INCOMES)


def _is_a_cost(name: str, model: Component) -> bool:
    """Return whether a cash item or a price key is a cost: as declared, or else by its name.

    The name of a fuel is a cost only for a generator, since the other roles may make and sell it.
    """
    if name in model.cash_kinds:
        return model.cash_kinds[name] != "income"
    words, role = _words(name), model.role
    if words & _INCOMES or role is Role.EXCHANGE:
        return False
    if role is Role.GENERATOR:
        return bool(words & (_COSTS | _FUELS))
    return bool(words & _COSTS) or ("fuel" in words and role is not Role.LOAD)
