"""Linear sizing: the sizes of components become variables of the linear program (LP).

The ordinary dispatch model is built for a few designs. If a size enters the bounds b linearly, the
differences between those models give its coefficients (slope). So any component that describes
itself can be sized. With x the dispatch variables and A their constraint matrix::

    minimise    operating cost(x) + sum over k of cost[k] size[k]
    subject to  A x <= b(middle design) + sum over k of slope[k] (size[k] - middle[k])
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import InputError
from cosim.engine.planning_charges import add_bill
from cosim.engine.planning_inputs import OutlookBuilder
from cosim.engine.run import Run
from cosim.engine.series_forecast import Knowledge
from cosim.model.descriptions import Reservoir
from cosim.planning.extension import ExtensibleModel, build_model
from cosim.planning.optimiser import end_targets_kwh
from cosim.planning.problem import DispatchProblem
from cosim.planning.program import GapTarget, Index, LpMatrix, Program, Term, negated
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.scenario.topology import ELECTRICITY

_WEAR_ROUNDS = 4
# Each probed design stays inside the range, because a size of zero removes parts of the model.
_PROBE_SHARE = 0.499


class LinearSizingResult(NamedTuple):
    """The best sizes, the cost of that design, and the totals of its optimal dispatch."""

    sizes: dict[str, float]
    design_eur: float
    totals: dict[str, float]  # over the simulation period, by the names that `best_sizes` lists


def best_sizes(
    scenario: Scenario,
    bounds: Mapping[str, tuple[float, float]],
    design_eur: Callable[[Scenario], float],
    worth: Mapping[str, float],
    premium_eur_mwh: Array | float = 0.0,
) -> LinearSizingResult:
    """Return the sizes that maximise `sum(worth[name] * totals[name]) - design_eur(design)`.

    The plant runs with perfect foresight over the whole simulation period. Starts, minimum loads
    and the ban on charging and discharging at once are relaxed. The objective is therefore an upper
    bound for any controller that trades only day-ahead. The totals are::

        market_eur      day-ahead cash minus fees
        offtake_eur     sales from a storage, or to an exchange
        opex_eur        fuel, purchases from exchanges, and O&M per MWh
        paid_eur        the payments and penalties that plug-ins add
        bought_eur      the cost of imports, as in the market's summary
        regulated_eur   the part of bought_eur that a tariff sets
        curtailed_eur   the value of curtailed energy, as in the market's summary
        delivered_kwh   electric load served, plus exports


    Args:
        scenario: The plant to size.
        bounds: The lowest and highest value of each scenario key to size.
        design_eur: A function that returns the cost of a design. It must be linear in the sizes.
        worth: The weight of each total. For NPV, the weight of money is the present value of 1 EUR
            in every simulation period.
        premium_eur_mwh: An addition to the export price. Contracts count only through this.

    Raises:
        InputError: If the model or the cost is not linear in one of the keys.
    """
    from cosim.planning.minimise import minimise

    keys, middle = list(bounds), np.full(len(bounds), 0.5)
    low, high = np.array(list(bounds.values()), float).T
    scale = max(abs(weight) for weight in (*worth.values(), 1e-9))
    weights = {name: weight / scale for name, weight in worth.items()}

    def sizes_at(shares: Array) -> dict[str, float]:
        sizes = np.clip(low + shares * (high - low), low, high).tolist()
        return dict(zip(keys, sizes, strict=True))

    def probe(move: Array) -> _DesignModel:
        design = scenario.replace(sizes_at(middle + move))
        return _DesignModel(design, design_eur(design), weights, wear_eur_kwh, premium_eur_mwh)

    # The cost of wear depends on the sizes, so it is found by fixed-point iteration.
    wear_eur_kwh = _wear_eur_kwh(scenario.replace(sizes_at(middle)))
    for _ in range(_WEAR_ROUNDS):
        base = probe(np.zeros(len(keys)))
        slopes, unit = _slopes(base, probe, keys), base.model.unit_kw
        matrix, own_rows = base.with_sizes(slopes, 1000 / scenario.time.hours / scale)
        solution, _ = minimise(matrix, None, unit, GapTarget(), np.inf, base.extension, own_rows)
        move = solution[-len(keys) :] / unit
        sizes, earlier = sizes_at(middle + move), wear_eur_kwh
        if earlier:
            wear_eur_kwh = earlier | _wear_eur_kwh(scenario.replace(sizes))
        if all(math.isclose(wear_eur_kwh[k], eur, rel_tol=0.01) for k, eur in earlier.items()):
            break
    paid_eur, demand_kwh, cost_eur = (base.numbers + move @ slopes)[-3:].tolist()
    totals = base.totals(solution)
    totals["paid_eur"] += paid_eur
    totals["delivered_kwh"] += demand_kwh
    return LinearSizingResult(sizes, cost_eur, totals)


def first_descriptions(design: Scenario) -> list[Any]:
    """Return each component's description before the first step, by component number."""
    plant, run = _started(design)
    return [part.model.describe(run.states[k]) for k, part in enumerate(plant.members)]


def _started(design: Scenario) -> tuple[Plant, Run]:
    """Return the plant and a new run, with every signal held at its first value."""
    run = Run.start(design.plant)
    run.hold_signals(design.time.steps)
    return run.bind(design.plant), run


def _wear_eur_kwh(design: Scenario) -> dict[int, float]:
    described = enumerate(first_descriptions(design))
    stores = {k: store for k, store in described if isinstance(store, Reservoir)}
    return {k: store.wear_eur_kwh for k, store in stores.items() if store.wear_eur_kwh}


def _slopes(
    base: "_DesignModel", probe: Callable[[Array], "_DesignModel"], keys: list[str]
) -> Array:
    """Return how the model's numbers change over each size's range, and check that it is linear."""
    moves = dict(zip(keys, _PROBE_SHARE * np.eye(len(keys)), strict=True))
    slopes = np.array([base.difference(probe(move), key) for key, move in moves.items()])
    slopes /= _PROBE_SHARE
    checks = {key: -move for key, move in moves.items()}
    checks.setdefault(" with ".join(keys), np.linspace(0.4, 0.2, len(keys)))
    for name, move in checks.items():
        found = base.difference(probe(move), name)
        if not np.allclose(found, move @ slopes, rtol=1e-6, atol=1e-9 * base.model.unit_kw):
            raise _not_linear(name)
    return slopes


def _not_linear(key: str) -> InputError:
    return InputError(
        f"{key}: the plant or its cost does not change linearly with it; "
        "give it a list of choices, or use another sizing method"
    )


class _DesignModel:
    """The dispatch model of one design. `numbers` holds all values that a size may change."""

    def __init__(
        self,
        design: Scenario,
        design_eur: float,
        worth: Mapping[str, float],
        wear_eur_kwh: Mapping[int, float],
        premium_eur_mwh: Array | float,
    ) -> None:
        plant, run = _started(design)
        plant = attrs.evolve(plant, realistic=False)
        span, hours = range(plant.clock.steps), plant.clock.hours
        price = plant.terms.day_ahead.price_eur_mwh if plant.terms else np.zeros(len(span))
        # The outlook has the true values of the whole period, and no market contracts.
        truth = Knowledge(steps=0, error_share=0.0)
        outlook = OutlookBuilder(plant, run).outlook(span, truth, hourly_opex=False)
        billed = add_bill(outlook, plant, run, price, sizing=True) if plant.bill else None
        outlook.export_fee_eur_mwh = outlook.export_fee_eur_mwh - premium_eur_mwh
        for stores in (bus.reservoirs for bus in outlook.buses.values()):
            for number in stores.keys() & wear_eur_kwh.keys():
                stores[number] = attrs.evolve(stores[number], wear_eur_kwh=wear_eur_kwh[number])
        ends = end_targets_kwh(outlook, getattr(design.controller, "end_soc", None))
        problem = DispatchProblem(outlook=outlook, price_eur_mwh=price, end_kwh=ends, sizing=True)
        self.model = model = build_model(problem)
        self.extension = extension = ExtensibleModel(model)
        meter, earnings = model.meter, model.earnings
        electric = [bus for name, bus in model.buses.items() if design.buses[name] == ELECTRICITY]
        shed = [(bus.demand.cut, -1000.0) for bus in electric]
        jobs = [(columns, 1000.0) for bus in electric for columns in bus.jobs.values()]
        self._per_step, self._worth = hours / 1000, worth
        self._terms: dict[str, list[Term]] = {
            "market_eur": earnings["market"],
            "offtake_eur": earnings["sales"] + earnings["worth"],
            "opex_eur": negated(*earnings["costs"]),
            "paid_eur": [*extension.paid, *extension.penalised],
            "bought_eur": [(meter.imports, price + outlook.import_fee_eur_mwh)],
            "regulated_eur": [],
            "curtailed_eur": [(bus.generation.cut, np.maximum(price, 0.0)) for bus in electric],
            "delivered_kwh": [(meter.exports, 1000.0), *shed, *jobs],
        }
        if billed is not None:
            # Count the whole bill, minus its credit, as a market purchase, as the economics do.
            amounts = (billed.regulated_eur, billed.total_eur, billed.cost_eur)
            regulated, total, beyond_fees = (
                extension.as_cost(eur) for eur in amounts if eur is not None
            )
            self._terms |= {"regulated_eur": [regulated], "bought_eur": [total]}
            for name in ("paid_eur", "market_eur"):
                self._terms[name] = self._terms[name] + negated(beyond_fees)
        for name, weight in worth.items():
            model.program.charge(self._terms[name], -weight)
        # Otherwise energy that is imported and exported again would count as delivered, earn a
        # premium, or turn a weight on purchases into a gain at negative prices.
        paid_to_import = worth.get("bought_eur") and (price + outlook.import_fee_eur_mwh).min() < 0
        if worth.get("delivered_kwh", 0.0) > 0 or np.any(premium_eur_mwh) or paid_to_import:
            meter.export_only_own_power(model.program, model.main)
        self.matrix = model.program.matrix().above(extension.rows())
        fixed_eur = -extension.cash_eur(np.zeros(len(self.matrix.cost))).sum()
        demand_kwh = sum(bus.demand.total_kw.sum() for bus in electric) * hours
        numbers = np.concatenate([*self.matrix[1:5], [fixed_eur, demand_kwh, design_eur]])
        self.numbers = np.nan_to_num(numbers, posinf=0, neginf=0)

    def totals(self, solution: Array) -> dict[str, float]:
        """Return the part of each total that the variables of the dispatch make up."""
        return {
            name: self._per_step * sum(float((solution[c] * value).sum()) for c, value in terms)
            for name, terms in self._terms.items()
        }

    def difference(self, other: "_DesignModel", key: str) -> Array:
        for name in ("cost", "rows", "columns", "values"):
            ours, theirs = getattr(self.matrix, name), getattr(other.matrix, name)
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-9, atol=0):
                raise _not_linear(key)
        return np.asarray(other.numbers - self.numbers)

    def with_sizes(self, slopes: Array, cost_per_eur: float) -> tuple[LpMatrix, int]:
        """Return the LP with one variable per size, and the number of rows not added by plug-ins.

        Each size variable runs from -unit / 2 at its lowest value to +unit / 2 at its highest.
        """
        matrix, unit, sized = self.matrix, self.model.unit_kw, Program()
        width, height = len(matrix.cost), len(matrix.row_lower)
        edges = np.cumsum([width, width, height, height])
        lower, upper, row_lower, row_upper, others = np.split(slopes / unit, edges, axis=1)
        paid_eur, demand_kwh, design_eur = others.T
        earned = paid_eur * self._worth.get("paid_eur", 0.0)
        earned += demand_kwh * self._worth.get("delivered_kwh", 0.0)
        lowest = matrix.lower - np.abs(lower).sum(axis=0) * unit / 2
        highest = matrix.upper + np.abs(upper).sum(axis=0) * unit / 2
        sized.variables(width, highest, lowest, matrix.cost)
        cost = design_eur * cost_per_eur - earned / self._per_step
        sizes = sized.variables(len(slopes), unit / 2, -unit / 2, cost)

        def add_rows(low: Array | float, high: Array | float, change: Array) -> Index:
            """Add rows whose bounds move with the sizes, by `change` as [size, row]."""
            rows, (size, row) = sized.rows(change.shape[1], [], low, high), np.nonzero(change)
            sized.enter(rows[row], sizes[size], -change[size, row])
            return rows

        # A bound that depends on a size becomes a row. The rows of plug-ins remain the last ones.
        moving = np.flatnonzero(lower.any(axis=0))
        sized.enter(add_rows(matrix.lower[moving], np.inf, lower[:, moving]), moving, 1)
        moving = np.flatnonzero(upper.any(axis=0))
        sized.enter(add_rows(-np.inf, matrix.upper[moving], upper[:, moving]), moving, 1)
        own_rows = sized.shape[0] + self.model.program.shape[0]
        change = np.where(np.isfinite(matrix.row_upper), row_upper, row_lower)
        rows = add_rows(matrix.row_lower, matrix.row_upper, change)
        sized.enter(rows[matrix.rows], matrix.columns, matrix.values)
        return sized.matrix(), own_rows
