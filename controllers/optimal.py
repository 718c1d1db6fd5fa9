"""Optimal dispatch, over the whole simulation period or on a rolling horizon."""

from collections.abc import Iterable, Mapping
from typing import Any, Literal

import attrs
import numpy as np

from cosim import Array, Bus, Context, InputError, Role, Tick, View, derived, key, optimise

from .optimising import OptimisingController, planning_windows

End = Literal["free", "initial"] | float


@attrs.frozen(kw_only=True)
class Optimal(OptimisingController):
    """A planner that maximises cash, minus fees and wear, in each window. Curtailment is free."""

    horizon: str = key(
        'Length of each planning window, such as "2d" or "36h", or "all" for the whole period.',
        default="all",
    )
    replan: str | None = key("Time between two plans. By default, the horizon.", default=None)
    end_soc: End | Mapping[str, End] = key(
        "State of charge at the end of each window, 0 to 1, for all storages or by name. "
        '"initial" is that at the start of the run.',
        default="free",
        ge=0,
        le=1,
    )
    end_value_eur_mwh: float | Mapping[str, float] | None = key(
        "Value of the energy that a storage with a free end could still deliver, in EUR/MWh.",
        default=None,
        ge=0,
    )
    perfect_foresight: bool = key(
        "Whether the controller sees prices before they are published. If not, and with no price "
        "forecast, the prices are assumed to repeat the last published day.",
        default=True,
    )
    windows: Mapping[int, range] = derived()  # by first step
    steps: int = derived()
    members: int = derived()

    @attrs.define
    class State:
        """The state of the planner."""

        initial_kwh: Array  # the stored energy at the start of the run, by component number
        step_eur: Array  # the planned cash of each step
        planned_eur: float = 0.0  # the planned cash up to now
        gap_eur: float = 0.0  # the most that better plans for the same windows could have added

    def prepare(self, context: Context) -> Mapping[str, Any]:
        windows = planning_windows(context, self.horizon, self.replan or self.horizon)
        self._check_ends(context)
        return {"windows": windows, "steps": context.clock.steps, "members": len(context.roles)}

    def _check_ends(self, context: Context) -> None:
        storages = [name for name, role in context.roles.items() if role is Role.STORAGE]
        ends, values = (_by_name(s, storages) for s in (self.end_soc, self.end_value_eur_mwh))
        for name, table in (("end_soc", ends), ("end_value_eur_mwh", values)):
            for unknown in sorted(table.keys() - set(storages)):
                raise InputError(f"{name}.{unknown}: is not a storage; choose from {storages}")
        bound = [name for name in values if ends.get(name, "free") != "free"]
        if bound and (len(bound) == len(values) or isinstance(self.end_value_eur_mwh, Mapping)):
            raise InputError(
                f"end_value_eur_mwh: end_soc already sets where '{bound[0]}' ends; remove one of "
                "the two keys"
            )

    def start(self) -> State:
        return self.State(np.full(self.members, np.nan), np.zeros(self.steps))

    def wakes(self, view: View) -> Iterable[int]:
        return self.windows

    def plan(self, state: State, view: View) -> None:
        span = self.windows[view.index]
        # In later windows, "initial" still means the start of the run.
        initial_kwh = {
            name: state.initial_kwh.item(view.names.index(name))
            for name, end in _by_name(self.end_soc, view.names).items()
            if end == "initial"
        }
        plan = optimise(
            view,
            span,
            end_soc=self.end_soc,
            end_kwh={name: kwh for name, kwh in initial_kwh.items() if not np.isnan(kwh)},
            end_value_eur_mwh=self.end_value_eur_mwh,
            gap=self.gap,
            time_limit_s=self.time_limit_s,
        )
        plan.follow()
        if view.index == 0:
            for name, stored_kwh in plan.start_kwh.items():
                state.initial_kwh[view.names.index(name)] = stored_kwh
        state.gap_eur += plan.gap_eur
        state.step_eur[span.start : span.stop] = plan.cash_eur
        if span.stop == self.steps and state.gap_eur > 0.01 * np.abs(state.step_eur).sum() + 0.01:
            view.note(
                "the dispatch is not proved to be within 1 % of the optimum; controller.gap_eur "
                "is the most that better plans could gain, and the real gain is usually smaller; "
                "set controller.gap to search longer"
            )

    def decide(self, state: State, bus: Bus, tick: Tick) -> None:
        super().decide(state, bus, tick)
        state.planned_eur += state.step_eur[tick.index]


def _by_name(setting: Any, names: Iterable[str]) -> Mapping[str, Any]:
    """Return a setting as a table by name, from one value for all or from such a table."""
    if setting is None:
        return {}
    return setting if isinstance(setting, Mapping) else dict.fromkeys(names, setting)
