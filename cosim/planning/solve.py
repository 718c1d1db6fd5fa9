"""Solve a dispatch problem with the fastest method that applies; see docs/optimisation.md."""

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.planning import lagrangian, storage_dp
from cosim.planning.demand_charges import solve_with_power_charges
from cosim.planning.extension import ExtensibleModel, build_model
from cosim.planning.lazy_jit import LazyKernel
from cosim.planning.model import DispatchModel
from cosim.planning.problem import DispatchProblem, DispatchSolution
from cosim.planning.program import GapTarget
from cosim.planning.storage_dp import is_simple, solve_exactly

_ANY_GAP = 1e9
_FEW_STEPS = 48  # Up to this length, branch and bound needs no help from the DP.
_LONG_WINDOW_H = 8 * 24
_LONG_RUN_H = 90 * 24  # From this length on, the time saved by a DP kernel pays for compiling it.
_COMPILING_S = 30.0  # Under a shorter time limit, no kernel is compiled that HiGHS can replace.


def solve_dispatch(problem: DispatchProblem) -> DispatchSolution:
    """Return the best plan for a window, or the best one found within the time limit."""
    if not problem.outlook.authors:
        return solve_exactly(problem) or solve_program(problem)
    if (plan := _solve_bill_by_dp(problem)) is not None:
        return plan
    model = build_model(problem)
    shape, extension = model.program.shape, ExtensibleModel(model)
    only_costs = model.program.shape == shape and not (extension.requirements or extension.looks)
    plan = _exactly_with_fees(model, extension) if only_costs else None
    return plan or _solve(model, extension)


def solve_program(problem: DispatchProblem) -> DispatchSolution:
    """Return the best plan of the general optimisation model, using the HiGHS solver."""
    model = build_model(problem)
    return _solve(model, ExtensibleModel(model))


def _solve(model: DispatchModel, extension: ExtensibleModel) -> DispatchSolution:
    from cosim.planning.minimise import Methods, minimise

    problem, program, outlook = model.problem, model.program, model.problem.outlook
    for terms in model.earnings.values():
        program.charge(terms, -1.0)
    program.charge([*extension.paid, *extension.penalised])
    matrix, choices = program.matrix().above(extension.rows()), program.choices()
    is_long = _is_long(problem)
    guided = _may_use(lagrangian.kernel, problem) and not (problem.reserve or problem.serve_most)
    methods = Methods(
        timing=program.timing(len(outlook.span), outlook.hours) if is_long or guided else None,
        decompose=is_long,
        structure=model.structure() if guided else None,
        is_slack=None if problem.serve_most else program.is_slack(),
    )
    gap, own_rows = _gap_target(problem, guided=guided), program.shape[0]
    solution, missed = minimise(
        matrix, choices, model.unit_kw, gap, problem.time_left_s, extension, own_rows, methods
    )
    plan = model.plan(solution)
    plan.side_eur += extension.cash_eur(solution)
    plan.payments_eur = extension.cash_by_payer_eur(solution)
    plan.gap_eur = missed * outlook.hours / 1000
    if outlook.bill is not None:
        plan.gap_eur += outlook.bill.understated_eur
    return plan


def _solve_bill_by_dp(problem: DispatchProblem) -> DispatchSolution | None:
    """Plan a plant with a tariff and at most one storage by dynamic programming (DP).

    Return None if a linear program (LP) would give a smaller optimality gap.
    """
    outlook, bill = problem.outlook, problem.outlook.bill
    if bill is None or [author.extend for author in outlook.authors] != [bill.extend]:
        return None
    if problem.gap is not None or not (outlook.reservoirs and is_simple(problem)):
        return None
    if not _may_use(storage_dp.kernel, problem) or (separable := bill.separable()) is None:
        return None
    original, turnover_eur = problem, _rough_turnover_eur(problem)
    problem = _with_fees(problem, separable.import_fee_eur_mwh, separable.export_fee_eur_mwh)
    # With an export premium, the LP's own gap would be far larger than the DP's.
    spread_eur_mwh = problem.outlook.import_fee_eur_mwh + problem.outlook.export_fee_eur_mwh
    has_premium = spread_eur_mwh.min() < 0
    # The DP's plan does not seek the savings of netting, which are about 0.2 % of the turnover.
    enough_eur = turnover_eur * (1e-3 if separable.netting is None else 2.5e-3)
    if separable.charges is None and separable.netting is None:
        plan = solve_exactly(problem)
    else:
        aim_eur = turnover_eur * (1e-5 if _is_long(problem) else 1e-3)
        plan = solve_with_power_charges(problem, separable, aim_eur, enough_eur)
    if plan is None:
        return None
    omitted_eur = separable.omitted_eur(plan.export_kw)
    plan.gap_eur += omitted_eur
    if has_premium and omitted_eur > 10 * enough_eur and problem.time_left_s > 0:
        # The cap on the credit removes much of the premium, and only the LP sees that cap.
        return min(plan, solve_program(original), key=lambda found: found.gap_eur)
    return plan if plan.gap_eur <= enough_eur or has_premium or problem.time_left_s < 0 else None


def _rough_turnover_eur(problem: DispatchProblem) -> float:
    """Return the value of the main bus's generation and demand at the import price."""
    outlook = problem.outlook
    power_kw = outlook.total_kw(outlook.generation_kw) + outlook.total_kw(outlook.demand_kw)
    eur_mwh = np.abs(problem.expected_eur_mwh + outlook.import_fee_eur_mwh)
    return float(power_kw @ eur_mwh) * outlook.hours / 1000


def _with_fees(
    problem: DispatchProblem, import_eur_mwh: Array | float, export_eur_mwh: Array | float
) -> DispatchProblem:
    """Return the problem with these additions to its fees."""
    if not (np.count_nonzero(import_eur_mwh) or np.count_nonzero(export_eur_mwh)):
        return problem
    outlook = attrs.evolve(
        problem.outlook,
        import_fee_eur_mwh=problem.outlook.import_fee_eur_mwh + import_eur_mwh,
        export_fee_eur_mwh=problem.outlook.export_fee_eur_mwh + export_eur_mwh,
    )
    return attrs.evolve(problem, outlook=outlook)


def _exactly_with_fees(model: DispatchModel, extension: ExtensibleModel) -> DispatchSolution | None:
    """Return the optimum by dynamic programming, if plug-ins add only import or export prices."""
    problem, meter = model.problem, model.meter
    costs: Array = np.zeros(model.program.shape[1])
    for columns, eur_mwh in (*extension.paid, *extension.penalised):
        np.add.at(costs, columns, eur_mwh)
    on_imports, on_exports = costs[meter.imports], costs[meter.exports]
    if np.count_nonzero(costs) > np.count_nonzero([on_imports, on_exports]):
        return None
    if (plan := solve_exactly(_with_fees(problem, on_imports, on_exports))) is None:
        return None
    solution = np.zeros(len(costs))
    solution[meter.exports] = np.maximum(plan.export_kw, 0.0)
    solution[meter.imports] = np.maximum(-plan.export_kw, 0.0)
    plan.side_eur += extension.cash_eur(solution)
    plan.payments_eur = extension.cash_by_payer_eur(solution)
    return plan


def _is_long(problem: DispatchProblem) -> bool:
    return len(problem.outlook.span) * problem.outlook.hours > _LONG_WINDOW_H


def _is_long_run(problem: DispatchProblem) -> bool:
    return problem.outlook.clock.steps * problem.outlook.hours >= _LONG_RUN_H


def _may_use(kernel: LazyKernel, problem: DispatchProblem) -> bool:
    """Return whether compiling a solver saves time, and can finish within the time limit."""
    if not (
        _is_long_run(problem)
        or (kernel is lagrangian.kernel and len(problem.outlook.span) > _FEW_STEPS)
    ):
        return False
    return problem.time_limit_s >= _COMPILING_S or kernel.is_compiled


def _gap_target(problem: DispatchProblem, *, guided: bool) -> GapTarget:
    if problem.gap is not None:
        return GapTarget(problem.gap)
    if problem.serve_most:  # Only the load served counts, and a local search is enough for that.
        return GapTarget(of_turnover=1e-7, after_local_search=_ANY_GAP, after_few_nodes=np.inf)
    if problem.has_many_directions:  # Branching takes twenty times as long, for about 0.1 % more.
        return GapTarget(1e-5, after_local_search=0.1, after_few_nodes=0.02)
    if not _is_long(problem):
        if guided and _is_long_run(problem):
            return GapTarget(1e-3, 1e-3, without_branching=_ANY_GAP, after_few_nodes=np.inf)
        return GapTarget(1e-5, after_few_nodes=0.02)
    # With hundreds of violated disjunctions, no solver proves a fine gap.
    aim = GapTarget(1e-3, without_branching=0.02)
    if _is_long_run(problem):
        aim = GapTarget(7e-3, 1e-4, without_branching=_ANY_GAP)
    return aim._replace(dp_rounds=16, after_few_nodes=0.02, branches=False)
