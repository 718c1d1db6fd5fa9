"""The keys and planning windows that the optimising controllers share."""

import bisect

import attrs

from cosim import DAY_S, Clock, Context, Controller, InputError, Problems, duration_s, key


@attrs.frozen(kw_only=True)
class OptimisingController(Controller):
    """A controller that calls `cosim.optimise`, with the solver's settings as its keys."""

    gap: float | None = key(
        "Relative optimality gap at which a mixed-integer solve stops, 0 to 0.1. The default "
        "depends on the length of the window and of the run.",
        default=None,
        ge=0,
        le=0.1,
    )
    time_limit_s: float = key(
        "Time limit for solving one window, in seconds. At the limit, the run goes on with the "
        "best plan found, and warns.",
        default=300.0,
        gt=0,
    )


def planning_windows(context: Context, horizon: str, replan: str) -> dict[int, range]:
    """Check the keys `horizon` and `replan`, and return each window by its first step."""
    problems, lengths_s = Problems(), []
    for name, text in (("horizon", horizon), ("replan", replan)):
        with problems.at(name):
            lengths_s.append(None if text == "all" else duration_s(text))
            if (lengths_s[-1] or 0) % context.clock.step_s:
                raise InputError(f'"{text}" is not a whole number of steps')
        problems.raise_any()
    horizon_s, replan_s = lengths_s
    if horizon_s is not None and (replan_s is None or replan_s > horizon_s):
        raise InputError(f'replan: must not be longer than the horizon, "{horizon}"')
    if replan_s is None and context.realistic:
        raise InputError(
            'horizon: "all" makes one plan of the whole period, before realistic forecasts have '
            'any history; set a rolling horizon such as horizon = "2d" and replan = "12h", or use '
            "the controller mpc"
        )
    return context.cached(_windows, horizon_s, replan_s)


def _windows(context: Context, horizon_s: int | None, replan_s: int | None) -> dict[int, range]:
    clock, windows, start = context.clock, {}, 0
    midnights = [day.start for day in clock.days] + [clock.steps]
    while start < clock.steps:
        following = _step_after(clock, midnights, start, replan_s)
        stop = max(_step_after(clock, midnights, start, horizon_s), following)
        windows[start] = range(start, stop)
        start = following
    return windows


def _step_after(clock: Clock, midnights: list[int], start: int, length_s: int | None) -> int:
    """Return the step that lies `length_s` after `start`. Whole days end at a local midnight."""
    if length_s is None:
        return clock.steps
    if length_s % DAY_S:
        return min(start + length_s // clock.step_s, clock.steps)
    day = bisect.bisect_right(midnights, start) - 1
    return midnights[min(day + length_s // DAY_S, len(midnights) - 1)]
