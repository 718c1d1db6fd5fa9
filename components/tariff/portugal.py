"""The time-of-use cycles of mainland Portugal, as presets for a tariff's `periods`."""

import datetime as dt
import functools
import tomllib
from collections.abc import Sequence
from importlib import resources
from typing import Literal

import numpy as np

from cosim import Array, Context, InputError

from .periods import PeriodRule, TimeOfUsePeriod, rule_shares

Cycle = Literal["portugal_daily", "portugal_weekly", "portugal_weekly_optional"]
_BASIC_PERIODS = ("ponta", "cheias", "vazio_normal", "super_vazio")
# The options with two or three prices join the four basic periods.
_PERIODS = {name: (name,) for name in _BASIC_PERIODS} | {
    "vazio": ("vazio_normal", "super_vazio"),
    "fora_de_vazio": ("ponta", "cheias"),
}
_NEW_CYCLES_FROM = dt.date(2027, 4, 1)


def cycle_shares(
    context: Context, cycle: Cycle, periods: Sequence[TimeOfUsePeriod], holidays: Sequence[dt.date]
) -> Array:
    """Return the share of each time step in each named period of a cycle, as [period, step]."""
    for number, period in enumerate(periods):
        if (period.months, period.days, period.hours, period.summer_time) != (None,) * 4:
            raise InputError(
                f"periods[{number}]: the cycle already sets the times; keep only name and prices"
            )
    covered = [basic for period in periods for basic in _PERIODS.get(period.name, ("",))]
    if sorted(covered) != sorted(_BASIC_PERIODS):
        raise InputError(
            f"periods: with a cycle, name them {', '.join(_BASIC_PERIODS)}, each once; vazio can "
            "replace the last two, and fora_de_vazio the first two"
        )
    if holidays and cycle == "portugal_daily":
        raise InputError("holidays: the daily cycle is the same on every day; remove this key")
    if context.clock.time(context.clock.steps - 1).date() >= _NEW_CYCLES_FROM:
        context.warn(
            "cycle: the bundled hours are those of 2026, and Portugal changes them from April "
            "2027; to use the new ones, remove the cycle and give each period its hours"
        )
    rules = _rules(cycle)
    shares = context.cached(rule_shares, rules, holidays, "Europe/Lisbon")
    belongs = [[rule.name in _PERIODS[period.name] for rule in rules] for period in periods]
    return np.asarray(np.array(belongs, float) @ shares)


@functools.cache
def _rules(cycle: Cycle) -> tuple[PeriodRule, ...]:
    text = (resources.files(__package__) / "portugal.toml").read_text("utf-8")
    rules = []
    for table in tomllib.loads(text)[cycle]:
        lists = {name: tuple(table[name]) for name in ("days", "hours") if name in table}
        rules.append(PeriodRule(**table | lists))
    return tuple(rules)
