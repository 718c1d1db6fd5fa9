"""Linear sizing: the sizes of components become variables of the linear program (LP).

The ordinary dispatch model is built for a few designs. If a size enters the bounds b linearly, the
differences between those models give its coefficients (slope). So any component that describes
itself can be sized. With x the dispatch variables and A their constraint matrix::

    minimise    operating cost(x) + sum over k of cost[k] size[k]
    subject to  A x <= b(middle design) + sum over k of slope[k] (size[k] - middle[k])
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import InputError
from cosim.engine.planning_charges import add_bill
from cosim.engine.planning_inputs import OutlookBuilder
from cosim.engine.run import Run
from cosim.engine.series_forecast import Knowledge
from cosim.model.descriptions import Reservoir
from cosim.model.expression import Expression
from cosim.model.outlook import Outlook
from cosim.money.bill.planned import PlannedBill
from cosim.planning.extension import ExtensibleModel, build_model
from cosim.planning.optimiser import end_targets_kwh
from cosim.planning.problem import DispatchProblem
from cosim.planning.program import GapTarget, LpMatrix, Term, negated
from cosim.scenario.plant import Plant
from cosim.scenario.scenario import Scenario
from cosim.scenario.topology import ELECTRICITY

TOTALS = (
    "market_eur",
    "offtake_eur",
    "opex_eur",
    "paid_eur",
    "bought_eur",
    "regulated_eur",
    "curtailed_eur",
    "delivered_kwh",
    "unserved_kwh",
)
_WEAR_ROUNDS = 4


@attrs.frozen
class LinearSizingResult:
    """The best sizes, the cost of that design, and the totals of its optimal dispatch."""

    sizes: dict[str, float]
    design_eur: float
    totals: dict[str, float]  # over the simulation period, with the names in TOTALS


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
        unserved_kwh    unserved load, which is always penalised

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
    keys = list(bounds)
    low, high = (np.array([bounds[key][side] for key in keys], float) for side in (0, 1))
    scale = max(abs(weight) for weight in (*worth.values(), 1e-9))
    weights = {name: weight / scale for name, weight in worth.items()}

    def design_at(shares: Array) -> Scenario:
        sizes = (low + shares * (high - low)).tolist()
        return scenario.replace(dict(zip(keys, sizes, strict=True)))

    def probe(shares: Array) -> _DesignModel:
        design = design_at(shares)
        return _DesignModel(design, design_eur(design), weights, wear_eur_kwh, premium_eur_mwh)

    # The cost of wear depends on the sizes, so it is found by fixed-point iteration.
    wear_eur_kwh = _wear_eur_kwh(design_at(np.full(len(keys), 0.5)))
    for _ in range(_WEAR_ROUNDS):
        shares, cost_eur, totals = _best_shares(probe, keys, 1000 / scenario.time.hours / scale)
        if not wear_eur_kwh:
            break
        earlier = wear_eur_kwh
        wear_eur_kwh = earlier | _wear_eur_kwh(design_at(shares))
        if all(math.isclose(wear_eur_kwh[k], eur, rel_tol=0.01) for k, eur in earlier.items()):
            break
    sizes = np.clip(low + shares * (high - low), low, high).tolist()
    return LinearSizingResult(dict(zip(keys, sizes, strict=True)), cost_eur, totals)


def first_descriptions(design: Scenario) -> list[Any]:
    """Return each component's description before the first step, by component number."""
    plant, run = _started(design)
    return [part.model.describe(run.states[k]) for k, part in enumerate(plant.members)]


def _started(design: Scenario) -> tuple[Plant, Run]:
    """Return the plant and a new run, with every signal held at its first value."""
    run = Run.start(design.plant)
    run.hold_signals(design.time.steps)
    return run.bind(design.plant), run


def _outlook(design: Scenario, price_eur_mwh: Array) -> tuple[Outlook, PlannedBill | None]:
    """Return the outlook of the whole period at the true prices, without market contracts."""
    plant, run = _started(design)
    plant = attrs.evolve(plant, realistic=False)
    truth = Knowledge(steps=0, error_share=0.0)
    outlook = OutlookBuilder(plant, run).outlook(range(plant.clock.steps), truth, hourly_opex=False)
    if plant.bill is None:
        return outlook, None
    return outlook, add_bill(outlook, plant, run, price_eur_mwh, sizing=True)


def _wear_eur_kwh(design: Scenario) -> dict[int, float]:
    described = enumerate(first_descriptions(design))
    stores = {k: store for k, store in described if isinstance(store, Reservoir)}
    return {k: store.wear_eur_kwh for k, store in stores.items() if store.wear_eur_kwh}


def _best_shares(
    probe: Callable[[Array], "_DesignModel"], keys: list[str], cost_per_eur: float
) -> tuple[Array, float, dict[str, float]]:
    """Return each best size as a share of its range, the design's cost, and its `TOTALS`."""
    from cosim.planning.minimise import minimise

    # Stay inside the range, because a size of zero removes parts of the model.
    middle = np.full(len(keys), 0.5)
    base = probe(middle)
    slopes = []
    for key, step in zip(keys, np.eye(len(keys)), strict=True):
        slopes.append(base.difference(probe(middle + 0.499 * step), key) / 0.499)
    _check_linear(base, probe, np.reshape(slopes, (len(keys), len(base.numbers))), keys)
    unit = base.model.unit_kw
    matrix, own_rows = base.with_sizes(slopes, unit, cost_per_eur)
    solution, _ = minimise(matrix, None, unit, GapTarget(), np.inf, base.extension, own_rows)
    shares = solution[len(base.matrix.cost) :] / unit + 0.5
    moved = base.numbers + sum(s * (x - 0.5) for s, x in zip(slopes, shares, strict=True))
    totals = {name: base.total(name, solution) for name in TOTALS}
    totals["paid_eur"] += float(moved[-3])
    totals["delivered_kwh"] += float(moved[-2])
    return shares.clip(0.0, 1.0), float(moved[-1]), totals


def _check_linear(
    base: "_DesignModel", probe: Callable[[Array], "_DesignModel"], slopes: Array, keys: list[str]
) -> None:
    trials = [(key, -0.499 * step) for key, step in zip(keys, np.eye(len(keys)), strict=True)]
    trials += [(" with ".join(keys), np.linspace(0.4, 0.2, len(keys)))] * (len(keys) > 1)
    for name, move in trials:
        found, expected = base.difference(probe(0.5 + move), name), move @ slopes
        if not np.allclose(found, expected, rtol=1e-6, atol=1e-9 * base.model.unit_kw):
            raise _not_linear(name)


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
        plant = design.plant
        span, hours = range(plant.clock.steps), plant.clock.hours
        price = plant.terms.day_ahead.price_eur_mwh if plant.terms else np.zeros(len(span))
        outlook, billed = _outlook(design, price)
        outlook.export_fee_eur_mwh = outlook.export_fee_eur_mwh - premium_eur_mwh
        for stores in (bus.reservoirs for bus in outlook.buses.values()):
            for number in stores.keys() & wear_eur_kwh.keys():
                stores[number] = attrs.evolve(stores[number], wear_eur_kwh=wear_eur_kwh[number])
        end_soc = getattr(design.controller, "end_soc", None)
        end_kwh = end_targets_kwh(outlook, end_soc)
        problem = DispatchProblem(
            outlook=outlook, price_eur_mwh=price, end_kwh=end_kwh, sizing=True
        )
        self.model = model = build_model(problem)
        self.extension = extension = ExtensibleModel(model)
        main, meter, earnings = model.main, model.meter, model.earnings
        electric = [bus for name, bus in model.buses.items() if design.buses[name] == ELECTRICITY]
        shed: list[Term] = [(bus.demand.cut, 1000.0) for bus in electric]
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
            "delivered_kwh": [(meter.exports, 1000.0), *negated(*shed), *jobs],
            "unserved_kwh": shed,
        }
        if billed is not None:
            self._count_as_bought(billed)
        for name, weight in worth.items():
            model.program.charge(self._terms[name], -weight)
        # Otherwise energy that is imported and exported again would count as delivered, earn a
        # premium, or turn a weight on purchases into a gain at negative prices.
        paid_to_import = worth.get("bought_eur") and (price + outlook.import_fee_eur_mwh).min() < 0
        if worth.get("delivered_kwh", 0.0) > 0 or np.any(premium_eur_mwh) or paid_to_import:
            meter.export_only_own_power(model.program, main)
        self.matrix = model.program.matrix().above(extension.rows())
        fixed_eur = -extension.cash_eur(np.zeros(len(self.matrix.cost))).sum()
        demand_kwh = sum(bus.demand.total_kw.sum() for bus in electric) * hours
        others = [fixed_eur, demand_kwh, design_eur]
        self.numbers = np.nan_to_num(
            np.concatenate([*self.matrix[1:5], others]), posinf=0, neginf=0
        )

    def _count_as_bought(self, billed: PlannedBill) -> None:
        """Count the whole bill, minus its credit, as a market purchase, as the economics do."""

        def term(eur: Expression | None) -> Term:
            assert eur is not None
            return eur.columns, eur.factors / self._per_step

        self._terms["regulated_eur"] = [term(billed.regulated_eur)]
        self._terms["bought_eur"] = [term(billed.total_eur)]
        for name in ("paid_eur", "market_eur"):
            self._terms[name] = [*self._terms[name], *negated(term(billed.cost_eur))]

    def total(self, name: str, solution: Array) -> float:
        amounts = (float((solution[columns] * value).sum()) for columns, value in self._terms[name])
        return sum(amounts) * self._per_step

    def difference(self, other: "_DesignModel", key: str) -> Array:
        for name in ("cost", "rows", "columns", "values"):
            ours, theirs = getattr(self.matrix, name), getattr(other.matrix, name)
            if ours.shape != theirs.shape or not np.allclose(ours, theirs, rtol=1e-9, atol=0):
                raise _not_linear(key)
        return np.asarray(other.numbers - self.numbers)

    def with_sizes(
        self, slopes: list[Array], unit: float, cost_per_eur: float
    ) -> tuple[LpMatrix, int]:
        """Return the LP with one variable per size, and the number of rows not added by plug-ins.

        Each size variable runs from -unit / 2 at its lowest value to +unit / 2 at its highest.
        """
        matrix, count = self.matrix, len(slopes)
        width, height = len(matrix.cost), len(matrix.row_lower)
        moves = np.reshape(slopes, (count, len(self.numbers))) / unit
        lower, upper, row_lower, row_upper, others = np.split(
            moves, np.cumsum([width, width, height, height]), axis=1
        )
        entries = [(matrix.rows, matrix.columns, matrix.values)]
        bounds = [(matrix.row_lower, matrix.row_upper)]

        def enter(first_row: int, change: Array) -> None:
            size, row = np.nonzero(change)
            entries.append((first_row + row, width + size, -change[size, row]))

        enter(0, np.where(np.isfinite(matrix.row_upper), row_upper, row_lower))
        # A bound that depends on a size becomes a row.
        free = [matrix.lower.copy(), matrix.upper.copy()]
        for side, change in enumerate((lower, upper)):
            moving = np.flatnonzero(change.any(axis=0))
            limits = [np.full(len(moving), -np.inf), np.full(len(moving), np.inf)]
            limits[side] = free[side][moving]
            widest = np.abs(change[:, moving]).sum(axis=0) * unit / 2
            free[side][moving] += widest if side else -widest
            entries.append((height + np.arange(len(moving)), moving, np.ones(len(moving))))
            enter(height, change[:, moving])
            bounds.append((limits[0], limits[1]))
            height += len(moving)
        paid_eur, demand_kwh, design_eur = others.T
        earned = paid_eur * self._worth.get("paid_eur", 0.0)
        earned += demand_kwh * self._worth.get("delivered_kwh", 0.0)
        sized = LpMatrix(
            np.concatenate([matrix.cost, design_eur * cost_per_eur - earned / self._per_step]),
            np.concatenate([free[0], np.full(count, -unit / 2)]),
            np.concatenate([free[1], np.full(count, unit / 2)]),
            *map(np.concatenate, zip(*bounds, strict=True)),
            *map(np.concatenate, zip(*entries, strict=True)),
        )
        # The new rows go first, so that the rows of plug-ins remain the last ones.
        added = height - len(matrix.row_lower)
        sized = sized._replace(
            row_lower=np.roll(sized.row_lower, added),
            row_upper=np.roll(sized.row_upper, added),
            rows=(sized.rows + added) % height,
        )
        return sized, self.model.program.shape[0] + added
