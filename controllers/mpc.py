"""Model predictive control (MPC) on realistic forecasts."""

import functools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from cosim import (
    DAY_S,
    HOUR_S,
    Array,
    Bus,
    Context,
    Outlook,
    PlanModel,
    Tick,
    View,
    derived,
    follow_schedule,
    keep_to_connection,
    key,
    net_kw,
    optimise,
    shift,
)

from .optimising import OptimisingController, planning_windows

_ZERO_FLOW_KW = 1e-6
# Each kWh and hour below the peak margin is penalised by the window's price spread, so that the
# margin outweighs arbitrage. The penalty is at least this share of the mean import price.
_MIN_MARGIN_PENALTY_SHARE = 0.3


@attrs.frozen(kw_only=True)
class MPC(OptimisingController):
    """Model predictive control: a rolling horizon on realistic forecasts, corrected in each step.

    Under a demand charge or a contracted power, each plan keeps enough stored energy to have held
    the import limit on recent similar days. In each step, storage keeps the import within that
    limit, whatever was forecast.
    """

    realistic_forecasts = True
    grid_setpoint_is_limit = True
    horizon: str = key('Length of each planning window, such as "36h".', default="24h")
    replan: str | None = key(
        'Time between two plans. By default "3h", or "1h" if the plant has a flexible load.',
        default=None,
    )
    margin_days: int = key(
        "Number of past days whose peaks the stored energy must be able to cover. With 0, no "
        "margin is kept.",
        default=28,
        ge=0,
        le=365,
    )
    windows: Mapping[int, range] = derived()  # by first step
    steps: int = derived()
    electric_buses: tuple[str, ...] = derived()
    is_weekend: Array = derived()

    @attrs.define
    class State:
        """The state of the controller."""

        avoids_export: Array  # 1 in the steps in which storage takes an unplanned surplus

    def prepare(self, context: Context) -> Mapping[str, Any]:
        context = attrs.evolve(context, realistic=True)
        return {
            "windows": planning_windows(context, self.horizon, self.replan or "1h"),
            "steps": context.clock.steps,
            "electric_buses": tuple(n for n in context.buses if context.buses[n] == "electricity"),
            "is_weekend": context.clock.times.day_of_week.to_numpy() >= 5,
        }

    def start(self) -> State:
        return self.State(np.zeros(self.steps))

    def wakes(self, view: View) -> Iterable[int]:
        starts = list(self.windows)
        has_jobs = any(bus.jobs for bus in view.outlook(range(1)).buses.values())
        is_short = len(self.windows[0]) < 3 * HOUR_S // view.clock.step_s
        return starts if self.replan or has_jobs or is_short else starts[::3]

    def plan(self, state: State, view: View) -> None:
        span = self.windows[view.index]
        # A horizon of whole days ends at midnight, which could come before the next plan.
        span = range(span.start, max(span.stop, view.next_wake))
        steps = slice(span.start, span.stop)
        price_eur_mwh = view.expected_eur_mwh(span)
        outlook = view.outlook(span, price_eur_mwh)
        import_eur_mwh = price_eur_mwh + outlook.import_fee_eur_mwh
        export_eur_mwh = price_eur_mwh - outlook.export_fee_eur_mwh
        margin_kwh = self._peak_margin_kwh(view, outlook)
        keep_margin = functools.partial(self._keep_margin, outlook, margin_kwh, import_eur_mwh)
        plan = optimise(
            view,
            outlook,
            price_eur_mwh=price_eur_mwh,
            # Without a value on the energy left, every window would plan to empty a long-duration
            # storage.
            end_value_eur_mwh=None if span.stop == self.steps else max(export_eur_mwh.mean(), 0.0),
            extend=keep_margin if margin_kwh.any() else None,
            gap=self.gap,
            time_limit_s=self.time_limit_s,
        )
        view.import_ceiling_kw[steps] = np.inf
        plan.follow()
        # Where imports cost more than exports earn, an error must not reverse the planned flow.
        has_spread = import_eur_mwh > export_eur_mwh
        state.avoids_export[steps] = has_spread & (plan.export_kw < _ZERO_FLOW_KW)
        avoids_import = has_spread & (plan.export_kw > -_ZERO_FLOW_KW)
        if margin_kwh.any():  # Energy that a peak may need is not spent on other errors.
            names = (outlook.names[k] for k in outlook.batteries(self.electric_buses))
            avoids_import &= sum(plan.power_kw[name] for name in names) < -_ZERO_FLOW_KW
        view.import_ceiling_kw[steps][avoids_import] = 0.0

    def _peak_margin_kwh(self, view: View, outlook: Outlook) -> Array:
        """Return the energy to hold at the end of each step, to cover the worst recent similar day.

        For each past day, `import` is the import without storage and `ceiling` the import limit,
        both in kW. The stored energy needed, in kWh, is::

            need(t) = max(0, need(t + 1) + (import(t + 1) - ceiling(t + 1)) * step_hours)
        """
        span, per_day = outlook.span, DAY_S // view.clock.step_s
        days = np.arange(1, min(view.index // per_day, self.margin_days) + 1)
        batteries, no_margin = outlook.batteries(self.electric_buses), np.zeros(len(span))
        if outlook.import_ceiling_kw is None or not len(days) or not batteries:
            return no_margin
        # Under a demand charge, the peak that the last plan accepted is the one to hold.
        accepted_kw = np.nan_to_num(view.import_ceiling_kw[span.start : span.stop], posinf=0.0)
        ceiling_kw = np.maximum(outlook.import_ceiling_kw(no_margin), accepted_kw)
        import_kw = sum(map(outlook.past_kw, batteries), outlook.past_kw(outlook.grid))
        past = view.index - per_day * days[:, None] + np.arange(len(span)) % per_day
        is_similar = self.is_weekend[past] == self.is_weekend[span.start : span.stop]
        over_kw = np.where(is_similar, import_kw[past] - ceiling_kw, -np.inf)
        charge_kw = sum(store.charge_kw for store in batteries.values())
        total_kwh = np.cumsum(np.maximum(over_kw, -charge_kw), axis=1) * outlook.hours
        need_kwh = np.maximum.accumulate(total_kwh[:, ::-1], axis=1)[:, ::-1] - total_kwh
        return np.asarray(need_kwh.max(axis=0))

    def _keep_margin(
        self, outlook: Outlook, margin_kwh: Array, import_eur_mwh: Array, model: PlanModel
    ) -> None:
        missing_kwh = model.variables(len(margin_kwh))
        covered_kwh = missing_kwh
        for number, store in outlook.batteries(self.electric_buses).items():
            usable_kwh = model.level_kwh(outlook.names[number]) - store.min_kwh
            covered_kwh = covered_kwh + usable_kwh * store.discharge_efficiency
        model.require("the margin for peaks", covered_kwh >= margin_kwh)
        least_eur_mwh = _MIN_MARGIN_PENALTY_SHARE * np.abs(import_eur_mwh).mean()
        penalty_eur_mwh_h = max(np.ptp(import_eur_mwh), least_eur_mwh)
        model.penalise(missing_kwh * (penalty_eur_mwh_h / 1000 * model.hours))

    def decide(self, state: State, bus: Bus, tick: Tick) -> None:
        follow_schedule(bus, tick)
        import_kw = -net_kw(bus)
        if import_kw > bus.import_ceiling_kw + _ZERO_FLOW_KW:
            shift(bus, bus.storages, import_kw - bus.import_ceiling_kw)
        elif import_kw < -_ZERO_FLOW_KW and state.avoids_export[tick.index] > 0.0:
            shift(bus, bus.storages, import_kw)
        keep_to_connection(bus, tick)
