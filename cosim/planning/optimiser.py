"""The public optimiser, which plans one window for a controller."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import ArrayLike

from cosim.base.clock import Array
from cosim.base.errors import RunError, suggest
from cosim.engine.view import RunView
from cosim.model.orders import Gate, Orders
from cosim.model.outlook import Outlook, PlanExtension
from cosim.model.plan_model import PlanModel
from cosim.model.view import View
from cosim.planning.position import auction_terms
from cosim.planning.problem import DispatchProblem, DispatchSolution
from cosim.planning.solve import solve_dispatch

EndSoc = Literal["free", "initial"] | float
_END_SOC_TOLERANCE = 1e-6  # as a share of the capacity


class DispatchPlan:
    """The optimal dispatch of one planning window. Arrays hold one value per step of `span`.

    `cosim.optimise` returns it. It changes nothing until `follow` is called.

    Attributes:
        span: The time steps of the window.
        export_kw: The planned net export, in kW. An import is negative.
        gap_eur: The most cash that a better plan for this window could add, in EUR.

    >>> plan = cosim.optimise(cosim.Simulation(scenario).view, range(4))
    >>> round(plan.end_kwh["battery"], 6)
    0.0
    """

    span: range
    export_kw: Array
    gap_eur: float

    def __init__(self, view: View, problem: DispatchProblem, solution: DispatchSolution) -> None:
        """Keep the solver's objects. Only `optimise` creates a plan."""
        self._view, self._problem, self._solution = view, problem, solution
        self._outlook = problem.outlook
        self.span = problem.outlook.span
        self.export_kw, self.gap_eur = solution.export_kw, solution.gap_eur

    @functools.cached_property
    def power_kw(self) -> dict[str, Array]:
        """The planned power of each generator and steered component, by name. Positive injects."""
        powers_kw = self._solution.generated_kw(self._outlook) | self._solution.power_kw
        return {self._outlook.names[number]: kw for number, kw in sorted(powers_kw.items())}

    @property
    def start_kwh(self) -> dict[str, float]:
        """The stored energy of each storage at the start of the window, by name."""
        storages = self._outlook.all_reservoirs.items()
        return {self._outlook.names[number]: store.level_kwh for number, store in storages}

    @property
    def end_kwh(self) -> dict[str, float]:
        """The planned stored energy of each storage at the end of the window, by name."""
        return {self._outlook.names[k]: float(kwh) for k, kwh in self._solution.end_kwh.items()}

    @property
    def reserve_kw(self) -> dict[str, Array]:
        """The reserve capacity of each storage by name, in kW, as [up or down, step].

        It is given only where several storages share the reserve capacity.
        """
        reserves_kw = self._solution.reserve_by_storage_kw
        return {self._outlook.names[number]: kw for number, kw in reserves_kw.items()}

    @functools.cached_property
    def cash_eur(self) -> Array:
        """The cash of each step if the forecasts come true, without reserve and rentals."""
        outlook, export_kw = self._outlook, self.export_kw
        price_eur_mwh = self._problem.expected_eur_mwh
        fees = np.where(export_kw > 0, outlook.export_fee_eur_mwh, -outlook.import_fee_eur_mwh)
        market_eur = export_kw * (price_eur_mwh - fees) * outlook.hours / 1000
        if outlook.bill is not None:
            market_eur += outlook.bill.cash_eur(export_kw, price_eur_mwh)
        if outlook.guaranteed_eur is not None:
            market_eur += outlook.guaranteed_eur(export_kw)
        return market_eur * outlook.has_market + self._solution.side_eur + outlook.fixed_eur

    @property
    def orders(self) -> Orders:
        """The orders that trade this plan at the gate that was given to `optimise`."""
        solution = self._solution
        return Orders(
            sell_kw=solution.sell_kw,
            reserve_up_kw=solution.reserve_up_kw,
            reserve_down_kw=solution.reserve_down_kw,
            rental_shares=solution.rental_shares,
        )

    def follow(self) -> None:
        """Write the plan into the schedule, which the inherited `Controller.decide` carries out."""
        view, problem = self._view, self._problem
        self._solution.schedule(view, problem)
        if self._outlook.import_ceiling_kw is not None:
            ceiling_kw = self._outlook.import_ceiling_kw(-self.export_kw)
            view.import_ceiling_kw[self.span.start : self.span.stop] = ceiling_kw
        # A plan that is replaced before its end never reaches its end target.
        if problem.held is None and (problem.block is not None or view.next_wake >= self.span.stop):
            self._warn_of_missed_ends()

    def _warn_of_missed_ends(self) -> None:
        outlook, view = self._outlook, self._view
        for number, end_kwh in self._problem.end_kwh.items():
            reached_kwh = self._solution.end_kwh[number]
            range_kwh = self._problem.end_range_kwh(number)
            assert range_kwh is not None and isinstance(view, RunView)
            missed_kwh = max(range_kwh[0] - reached_kwh, reached_kwh - range_kwh[1])
            if missed_kwh > _END_SOC_TOLERANCE * max(outlook.all_reservoirs[number].max_kwh, 1.0):
                is_last = self.span.stop == outlook.clock.steps
                later = "" if is_last else ", and later plans may miss the target too"
                view.warn_once(
                    f"{outlook.names[number]}: cannot end at ",
                    f"{end_kwh:.6g} kWh, as the controller asks: the plan up to "
                    f"{outlook.clock.label(self.span.stop)} leaves it at "
                    f"{reached_kwh + 0.0:.6g} kWh{later}",
                )


def optimise(
    view: View,
    window: range | Outlook,
    *,
    price_eur_mwh: ArrayLike | None = None,
    forecast_kw: Mapping[str, ArrayLike] | None = None,
    end_soc: EndSoc | Mapping[str, EndSoc] = "free",
    end_kwh: Mapping[str, float] | None = None,
    end_value_eur_mwh: float | Mapping[str, float] | None = None,
    gate: Gate | None = None,
    extend: Callable[[PlanModel], None] | None = None,
    gap: float | None = None,
    time_limit_s: float = 300.0,
) -> DispatchPlan:
    """Return the dispatch that maximises cash, minus fees and wear, over one planning window.

    Call it in a controller's `plan` or `bid`. It knows only what the view shows.

    Args:
        view: The view that the controller received.
        window: The time steps to plan, or an outlook of them that the caller may have changed.
        price_eur_mwh: The price of each step, in EUR/MWh. By default, the gate's prices, or else
            `view.expected_eur_mwh`. At a gate, NaN marks a step that is not to be traded.
        forecast_kw: The expected power of generators and loads in each step, in kW, by name.
            It replaces the view's forecast.
        end_soc: The state of charge at the end of the window, for all storages or by name: 0 to 1,
            "initial" for that at the start of the window, or "free".
        end_kwh: The stored energy at the end of the window, in kWh, by name. It replaces `end_soc`.
        end_value_eur_mwh: The value of the energy that a storage with a free end could still
            deliver, in EUR/MWh, for all storages or by name.
        gate: The auction to bid in. The plan then keeps to its products and to earlier trades, and
            also bids for its reserve and rentals.
        extend: A function that adds constraints and costs to this plan, as `extend_plan` does.
        gap: The relative optimality gap at which a mixed-integer solve may stop.
        time_limit_s: The time limit of the whole solve, in seconds. At the limit, the best plan
            found is returned with its gap, and the run gets a warning.

    Returns:
        The plan. Call its `follow` method to carry it out.

    Raises:
        RunError: An argument does not match the window or the plant, or the solver fails.

    >>> class Daily(cosim.Controller):
    ...     def plan(self, state, view):
    ...         cosim.optimise(view, range(view.index, view.next_wake), end_soc="initial").follow()
    """
    span = window if isinstance(window, range) else window.span
    if gate is not None and span != gate.span:
        raise RunError(f"optimise: at a gate the window must be gate.span, not {span}")
    prices = None
    if price_eur_mwh is not None:
        prices = _per_step("price_eur_mwh", price_eur_mwh, span, gaps=gate is not None)
    outlook = window
    if isinstance(outlook, range):
        _choose_contract_on_whole_period(view, span, gap, time_limit_s)
        outlook = view.outlook(span, None if gate else prices)
    _apply_forecasts(outlook, forecast_kw or {})
    if extend is not None:
        outlook = attrs.evolve(outlook, authors=(*outlook.authors, PlanExtension("extend", extend)))
    if prices is None:
        prices = gate.price_eur_mwh if gate else view.expected_eur_mwh(span)
    problem = DispatchProblem(
        outlook=outlook,
        price_eur_mwh=prices,
        end_kwh=end_targets_kwh(outlook, end_soc) | _by_storage(outlook, "end_kwh", end_kwh),
        end_eur_mwh=_by_storage(outlook, "end_value_eur_mwh", end_value_eur_mwh),
        gap=gap,
        time_limit_s=time_limit_s,
        **(auction_terms(view, outlook, gate) if gate else {}),
    )
    solution = solve_dispatch(problem)
    if problem.time_left_s < 0 and isinstance(view, RunView):
        view.warn_once(
            f"the solver reached time_limit_s = {time_limit_s:g} s",
            f", first for the plan from {view.clock.label(span.start)}. The run goes on with the "
            f"best plan found, which may earn up to {solution.gap_eur:,.2f} EUR less than the "
            "optimum. Results then depend on the computer's speed; raise time_limit_s to avoid "
            "that",
        )
    return DispatchPlan(view, problem, solution)


def _choose_contract_on_whole_period(
    view: View, span: range, gap: float | None, time_limit_s: float
) -> None:
    """Choose the power for `contracted_kw = "best"` once, since it holds for every window."""
    whole = range(view.clock.steps)
    if view.index or span == whole:
        return
    bill = view.outlook(span).bill
    if bill is not None and bill.undecided:
        optimise(view, whole, gap=gap, time_limit_s=time_limit_s)
        view.note(
            "the plans kept to a contract chosen at the start, on the forecasts of the whole "
            "simulation period; the bill uses the contract that is best for the metered import"
        )


def _per_step(name: str, given: ArrayLike, span: range, *, gaps: bool = False) -> Array:
    values = np.array(given, np.float64)
    if values.shape not in ((), (len(span),)):
        raise RunError(f"{name} has {values.size} values, but the window has {len(span)} steps")
    if not (np.isfinite(values) | (np.isnan(values) & gaps)).all():
        raise RunError(f"{name} holds a NaN or an infinite value; give a number for every step")
    return values if values.ndim else np.full(len(span), values)


def _apply_forecasts(outlook: Outlook, forecast_kw: Mapping[str, ArrayLike]) -> None:
    if not forecast_kw:
        return
    tables = [t for bus in outlook.buses.values() for t in (bus.generation_kw, bus.demand_kw)]
    places = {outlook.names[number]: (table, number) for table in tables for number in table}
    for name, given in forecast_kw.items():
        if name not in places:
            raise RunError(
                f"forecast_kw: '{name}' is not a generator or load with a power profile; "
                + suggest(name, places)
            )
        table, number = places[name]
        table[number] = _per_step(f"forecast_kw['{name}']", given, outlook.span)
        if table[number].min() < 0:
            raise RunError(f"forecast_kw['{name}'] is negative; give demand as a positive power")


def _by_storage(outlook: Outlook, name: str, setting: Any) -> dict[int, Any]:
    """Return a setting by component number, from one value for all storages or a table by name."""
    if setting is None:
        return {}
    if not isinstance(setting, Mapping):
        return dict.fromkeys(outlook.all_reservoirs, setting)
    numbers = {outlook.names[number]: number for number in outlook.all_reservoirs}
    for unknown in sorted(setting.keys() - set(outlook.names)):
        raise RunError(f"{name}: '{unknown}' is not a storage; {suggest(unknown, numbers)}")
    return {number: setting[storage] for storage, number in numbers.items() if storage in setting}


def end_targets_kwh(
    outlook: Outlook, end_soc: EndSoc | Mapping[str, EndSoc] | None
) -> dict[int, float]:
    """Return the stored energy that `end_soc` requires, by component number."""
    targets_kwh = {}
    for number, end in _by_storage(outlook, "end_soc", end_soc).items():
        store = outlook.all_reservoirs[number]
        if end == "initial":
            targets_kwh[number] = store.level_kwh
        elif not isinstance(end, str) and 0 <= end <= 1:
            targets_kwh[number] = end * store.full_kwh
        elif end != "free":
            raise RunError(f'end_soc must be 0 to 1, "initial" or "free", not {end!r}')
    return targets_kwh
