"""The law that a component does what it tells planners."""

import numpy as np

from cosim.model.descriptions import DESCRIBED_AS, Connection, Flexible, Profile, Reservoir
from cosim.model.step import Role
from cosim.testing.drive import Drive, above, at
from cosim.testing.search import Broken, Unusable

_REMEDY = "make describe agree with offer and step: planners believe it"


def described(drive: Drive) -> None:
    role, description = drive.model.role, drive.described
    if description is None:
        raise Unusable("describe returns None")
    if not isinstance(description, DESCRIBED_AS[role]):
        kinds = " or ".join(kind.__name__ for kind in DESCRIBED_AS[role])
        raise Broken(
            f"describe returns a {type(description).__name__}",
            f"describe a {role.value} as a {kinds}, or return None",
        )
    offer, index = drive.offer, drive.index
    if isinstance(description, Profile):
        natural_kw = offer.natural_kw if role is Role.GENERATOR else -offer.natural_kw
        _agree("the natural power", natural_kw, at(description.power_kw, index))
    elif isinstance(description, Connection):
        _agree("the import limit", offer.highest_kw, at(description.import_limit_kw, index))
        _agree("the export limit", -offer.lowest_kw, at(description.export_limit_kw, index))
    elif isinstance(description, Reservoir):
        _reservoir(drive, description)
    elif isinstance(description, Flexible):
        _flexible(drive, description)


def _agree(what: str, found: float, *ends: float, unit: str = "kW") -> None:
    """`found` lies between the ends, of which there may be one."""
    if above(found, max(ends)) or above(min(ends), found) or np.isnan(ends).any():
        expected = " to ".join(dict.fromkeys(f"{end + 0.0:.9g}" for end in sorted(ends)))
        raise Broken(
            f"{what} is {found + 0.0:.9g} {unit}, but by its description {expected} {unit}", _REMEDY
        )


def _reservoir(drive: Drive, store: Reservoir) -> None:
    offer, index, hours = drive.offer, drive.index, drive.tick.hours
    left_kwh = store.level_kwh * store.retained(hours)
    offtake_kwh = at(store.offtake_kw, index) * hours
    # An offer may reckon with the level before this step's offtake or after it.
    levels_kwh = (left_kwh, left_kwh - offtake_kwh)
    charges_kw = [(store.max_kwh - e) / store.charge_efficiency / hours for e in levels_kwh]
    discharges_kw = [(e - store.min_kwh) * store.discharge_efficiency / hours for e in levels_kwh]
    for verb, (offered_kw, least_kw), (limit_kw, described_least_kw), ends_kw in zip(
        ("absorb", "inject"),
        ((-offer.lowest_kw, offer.min_absorb_kw), (offer.highest_kw, offer.min_inject_kw)),
        ((store.charge_kw, store.min_charge_kw), (store.discharge_kw, store.min_discharge_kw)),
        (charges_kw, discharges_kw),
        strict=True,
    ):
        ends_kw = [min(max(end_kw, 0.0), at(limit_kw, index)) for end_kw in ends_kw]
        if min(ends_kw) < described_least_kw:  # Too little to run on may be offered as nothing.
            ends_kw.append(0.0)
        _agree(f"the most that it can {verb}", offered_kw, *ends_kw)
        if offered_kw > 0:
            _agree(f"the least that it can {verb}", least_kw, described_least_kw)
    if bool(offer.grid_charging) != bool(store.grid_charging):
        raise Broken("the offer and the description differ in grid_charging", _REMEDY)
    power_kw, after = drive.power_kw, drive.model.describe(drive.state)
    factor = store.charge_efficiency if power_kw < 0 else 1 / store.discharge_efficiency
    level_kwh = max(left_kwh - power_kw * factor * hours - offtake_kwh, 0.0)
    # A capacity that fades may take the top off the level.
    ends_kwh = (level_kwh, min(level_kwh, after.max_kwh))
    _agree(f"its level after {power_kw:g} kW", after.level_kwh, *ends_kwh, unit="kWh")


def _flexible(drive: Drive, load: Flexible) -> None:
    hours, now = drive.tick.hours, load.step == drive.index
    jobs = load.job[now]
    wanted_kw = np.minimum(load.limit_kw[now], np.maximum(load.owed_kwh[jobs], 0.0) / hours)
    _agree("the most that it can absorb", -drive.offer.lowest_kw, float(wanted_kw.sum()))
    settled_kwh = (load.owed_kwh - drive.model.describe(drive.state).owed_kwh)[jobs]
    # What a job is still owed when it leaves may be written off.
    leaving = ~np.isin(jobs, load.job[load.step > drive.index])
    served_kwh = -drive.power_kw * hours
    most_kwh = served_kwh + float(load.owed_kwh[jobs][leaving].sum())
    _agree("the fall in owed_kwh", float(settled_kwh.sum()), served_kwh, most_kwh, unit="kWh")
