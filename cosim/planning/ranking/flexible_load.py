"""Schedule each job of a flexible load, such as the stay of a car, in its cheapest steps."""

import itertools
from typing import NamedTuple

import numpy as np

from cosim.base.clock import Array
from cosim.model.outlook import Jobs
from cosim.planning.bus_supply import SupplyCurve


class _Lot(NamedTuple):
    """An amount of power that one job can get in one step, at one price."""

    eur_mwh: float
    entry: int  # the index of that job and step in the arrays of `Jobs`
    size_kw: float


def jobs_kw(jobs: Jobs, supply: SupplyCurve, direct_kw: Array, hours: float) -> Array:
    """Return the power for each job and step.

    A feasible schedule is made first, in which the job that leaves first is served first. Each job
    then moves to the cheapest power that the others leave.

    Args:
        jobs: The jobs of one flexible load.
        supply: All the power that the load can get in each step, with its prices.
        direct_kw: The part of that supply which needs no storage.
        hours: The length of a time step.
    """
    # Python indexes lists faster than arrays.
    job_of, step_of, limit_kw = jobs.job.tolist(), jobs.step.tolist(), jobs.limit_kw.tolist()
    tops_kw, prices_eur_mwh = np.cumsum(supply.size_kw, axis=1).tolist(), supply.eur_mwh.tolist()
    owed_kw = (jobs.least_kwh / hours).tolist()
    drawn_kw, power_kw = [0.0] * len(direct_kw), [0.0] * len(job_of)

    def give(entry: int, change_kw: float) -> None:
        power_kw[entry] += change_kw
        owed_kw[job_of[entry]] -= change_kw
        drawn_kw[step_of[entry]] += change_kw

    def lots_of(entry: int) -> list[_Lot]:
        """Return the amounts of power, with their prices, that one job can get in one step.

        Lots can only be taken in order, so a cheap lot is merged with a more expensive one before
        it, at their mean price.
        """
        step, lots = step_of[entry], list[_Lot]()
        from_kw, most_kw = drawn_kw[step], drawn_kw[step] + limit_kw[entry]
        for top_kw, eur_mwh in zip(tops_kw[step], prices_eur_mwh[step], strict=True):
            if (size_kw := min(top_kw, most_kw) - from_kw) <= 0.0:
                continue
            from_kw += size_kw
            while lots and lots[-1].eur_mwh > eur_mwh:
                previous = lots.pop()
                cost = eur_mwh * size_kw + previous.eur_mwh * previous.size_kw
                size_kw += previous.size_kw
                eur_mwh = cost / size_kw
            lots.append(_Lot(eur_mwh, entry, size_kw))
        return lots

    leaves = np.zeros(len(owed_kw), np.int64)
    np.maximum.at(leaves, jobs.job, jobs.step)
    for entry in np.lexsort((leaves[jobs.job], jobs.step)).tolist():
        free_kw = direct_kw.item(step_of[entry]) - drawn_kw[step_of[entry]]
        give(entry, min(limit_kw[entry], owed_kw[job_of[entry]], free_kw))
    by_job = np.argsort(jobs.job, kind="stable").tolist()
    for job, group in itertools.groupby(by_job, job_of.__getitem__):
        entries = list(group)
        for entry in entries:
            give(entry, -power_kw[entry])
        for lot in sorted(lot for entry in entries for lot in lots_of(entry)):
            if owed_kw[job] <= 0.0:
                break
            give(lot.entry, min(lot.size_kw, owed_kw[job]))
    return np.array(power_kw)
