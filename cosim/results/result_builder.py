"""Build the `Result` of a finished or unfinished run: its summary, columns and ledger."""

import functools
import json
import platform
from collections.abc import Mapping
from importlib import metadata

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.version import VERSION
from cosim.model.appearance import Appearance
from cosim.model.metrics import plugin_metrics
from cosim.model.summary import Assumptions, BusSummary, Parameters, RunSummary
from cosim.money.account import LedgerEntry
from cosim.results.component_accounts import ports_kw
from cosim.results.recording import FORMAT
from cosim.results.result import Result
from cosim.results.survival import SURVIVED_COLUMN
from cosim.results.totals import RunTotals
from cosim.scenario.parts import to_json_value
from cosim.scenario.scenario import Scenario


def build_result(scenario: Scenario, totals: RunTotals, engine: str, reason: str) -> Result:
    """Return the result of a run from its totals. `reason` says why that engine was chosen."""
    plant, steps = totals.plant, totals.run.index
    clock = plant.clock
    if steps < clock.steps:
        clock = attrs.evolve(clock, end=clock.time(steps))
    columns: dict[str, Array] = {}
    entries: list[LedgerEntry] = []
    for name, account in totals.accounts.items():
        own_columns, own_entries = account.by_step()
        columns |= {f"{name}.{column}": values for column, values in own_columns.items()}
        entries += own_entries
    columns |= {f"controller.{name}": values for name, values in totals.decided.items()}
    if totals.survived_h is not None:
        columns[SURVIVED_COLUMN] = totals.survived_h
    buses = _bus_balances(totals)
    summary: RunSummary = {
        "format": FORMAT,
        "name": scenario.name,
        "engine": engine,
        "engine_reason": reason,
        "balance_error_kwh": max(bus["balance_error_kwh"] for bus in buses.values()),
        **totals.summary,
        "buses": buses,
        "synthetic": list(scenario.provenance.synthetic),
        "inputs": dict(scenario.provenance.hashes),
        "input_conventions": [record.copy() for record in scenario.provenance.conventions],
        "versions": dict(versions()),
        "assumptions": assumptions_of(scenario),
        "metrics": plugin_metrics(scenario.registry),
        "appearance": _appearances(scenario),
    }
    return Result(summary, clock, columns, entries)


def _bus_balances(totals: RunTotals) -> dict[str, BusSummary]:
    """Return each bus's carrier, and the rounding error that is left in its energy balance."""
    plant, wiring = totals.plant, totals.plant.wiring
    net_kw = {bus: np.zeros(totals.run.index) for bus in wiring.names}
    for number, member in enumerate(totals.members):
        for bus, power_kw in ports_kw(plant, number, member.record).items():
            net_kw[bus] += power_kw
    return {
        bus: {"carrier": carrier, "balance_error_kwh": float(np.abs(kw).sum()) * plant.clock.hours}
        for (bus, kw), carrier in zip(net_kw.items(), wiring.carriers, strict=True)
    }


def _appearances(scenario: Scenario) -> dict[str, Parameters]:
    """Return the declared appearances, so that a saved result can be drawn without its plug-ins."""
    appearances = {}
    for name, part in scenario.parts.items():
        if isinstance(appearance := part.model.appearance, Appearance):
            appearances[name] = to_json_value(attrs.asdict(appearance))
    return appearances


def assumptions_of(scenario: Scenario) -> Assumptions:
    """Return the parameters of every component and of the controller."""
    return {
        "components": {n: json.loads(p.assumptions_json) for n, p in scenario.parts.items()},
        "controller": json.loads(scenario.controller_part.assumptions_json),
    }


@functools.cache
def versions() -> Mapping[str, str]:
    """Return the versions of cosim, Python and the libraries that can affect a result."""
    found = {"cosim": VERSION, "python": platform.python_version()}
    for name in ("numpy", "numba", "highspy", "pvlib"):
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            found[name] = "not installed"
    return found
