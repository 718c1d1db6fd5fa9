"""The best plan for a task: exactly where that is possible, with HiGHS elsewhere."""

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.planning.exact import solve_exactly
from cosim.planning.extension import Extension
from cosim.planning.model import Model
from cosim.planning.program import Gap
from cosim.planning.task import Plan, Task


def best_plan(task: Task) -> Plan:
    if not task.outlook.authors:
        return solve_exactly(task) or solve_program(task)
    model = Model(task)
    shape, extension = model.program.shape, Extension(model)
    only_costs = model.program.shape == shape and not (extension.requirements or extension.looks)
    plan = _exactly_with_fees(model, extension) if only_costs else None
    return plan or _solve(model, extension)


def solve_program(task: Task) -> Plan:
    model = Model(task)
    return _solve(model, Extension(model))


def _solve(model: Model, extension: Extension) -> Plan:
    from cosim.planning.minimise import minimise

    task, program = model.task, model.program
    for terms in model.earnings.values():
        program.charge(terms, -1.0)
    program.charge([*extension.paid, *extension.penalised])
    matrix, choices = program.matrix().above(extension.rows()), program.choices()
    timing = program.timing(len(task.outlook.span), task.outlook.hours) if _is_long(task) else None
    limits = (_gap(task), task.time_limit_s)
    solution, gap = minimise(
        matrix, choices, model.unit_kw, *limits, extension, program.shape[0], timing
    )
    plan = model.plan(solution)
    plan.side_eur += extension.cash_eur(solution)
    plan.gap_eur = gap * task.outlook.hours / 1000
    if task.outlook.bill is not None:
        plan.gap_eur += task.outlook.bill.overlooked_eur
    return plan


def _exactly_with_fees(model: Model, extension: Extension) -> Plan | None:
    """Where all that the authors add is a price on imports or exports."""
    task, meter = model.task, model.meter
    costs: Array = np.zeros(model.program.shape[1])
    for columns, eur_mwh in (*extension.paid, *extension.penalised):
        np.add.at(costs, columns, eur_mwh)
    on_imports, on_exports = costs[meter.imports], costs[meter.exports]
    if np.count_nonzero(costs) > np.count_nonzero([on_imports, on_exports]):
        return None
    outlook = attrs.evolve(
        task.outlook,
        import_fee_eur_mwh=task.outlook.import_fee_eur_mwh + on_imports,
        export_fee_eur_mwh=task.outlook.export_fee_eur_mwh + on_exports,
    )
    if (plan := solve_exactly(attrs.evolve(task, outlook=outlook))) is None:
        return None
    solution = np.zeros(len(costs))
    solution[meter.exports] = np.maximum(plan.export_kw, 0.0)
    solution[meter.imports] = np.maximum(-plan.export_kw, 0.0)
    plan.side_eur += extension.cash_eur(solution)
    return plan


def _is_long(task: Task) -> bool:
    return len(task.outlook.span) * task.outlook.hours > 8 * 24


def _gap(task: Task) -> Gap:
    if task.gap is not None:
        return Gap(task.gap)
    if task.serve_most:  # Only what it serves counts, for which a local search is enough.
        return Gap(of_turnover=1e-7, settle=np.inf, unproved=1e9)
    if task.has_many_directions:  # Branching takes twenty times as long, for about 0.1 % more.
        return Gap(1e-5, settle=0.02, unproved=0.1)
    # Over weeks, conditions bind in hundreds of steps, and no solver proves a fine gap.
    return Gap(1e-3, settle=0.02, proved=False) if _is_long(task) else Gap(1e-5, settle=0.02)
