"""Compare the reserve capacity and rentals that were sold with what the storages could deliver."""

import copy
import operator
from collections.abc import Iterator

import numpy as np

from cosim.base.clock import Array
from cosim.model.descriptions import Reservoir
from cosim.model.orders import ReserveOffer
from cosim.model.step import Role
from cosim.money.account import RESERVE, LedgerEntry, OperatedComponent, Operation
from cosim.money.market.book import TradeBook
from cosim.money.market.terms import Terms

_DELIVERY_TOLERANCE = 1e-6  # as a share of the largest commitment


def find_non_delivery(
    terms: Terms, book: TradeBook, operation: Operation
) -> Iterator[tuple[str, Array, list[LedgerEntry], str]]:
    """Find the shortfall of rentals and of reserve capacity, where the market has them.

    Yields:
        For each of the two products: the name of its column, the shortfall in each step, the ledger
        entries that take back its pay, and the text of its warning.
    """
    offer, steps = terms.reserve, operation.steps
    if not (offer or terms.rentals):
        return
    rented_kwh, called_kw = book.rented_kwh[:steps], book.called_kw[:steps]
    storages = operation.of(Role.STORAGE)
    stores = [_StorageHeadroom(operation, m, seen) for m in storages if (seen := _described(m))]
    if terms.rentals:
        missing_kwh = _shortfall(rented_kwh, sum(store.rentable_kwh for store in stores))
        text = f"rented capacity (kWh) was not free (up to {missing_kwh.max():,.0f}); "
        text += "the rent is still paid, with no penalty"
        yield "unavailable_rental_kwh", missing_kwh, [], text
    if offer is None:
        return
    # Power that was delivered on activation counts as part of the reserve capacity.
    moved_kw = sum(store.unplanned_kw for store in stores)
    given_kw = np.clip(moved_kw, np.minimum(called_kw, 0.0), np.maximum(called_kw, 0.0))
    entries, both_kw = [], np.zeros(steps)
    for name, sign, reserve_kw, price in (
        ("reserve_up_undelivered", 1, book.reserve_up_kw, offer.up_eur_mw_h),
        ("reserve_down_undelivered", -1, book.reserve_down_kw, offer.down_eur_mw_h),
    ):
        most_kw = _deliverable_kw(stores, sign, offer, rented_kwh) + np.maximum(sign * given_kw, 0)
        headroom_kw = _connection_headroom_kw(operation, sign) + sign * given_kw
        missing_kw = _shortfall(reserve_kw[:steps], np.minimum(most_kw, headroom_kw))
        lost_eur_mw_h = price[:steps] * (1 + offer.penalty_factor)
        entries.append(LedgerEntry(RESERVE, name, 0, -missing_kw, lost_eur_mw_h, "MW h"))
        both_kw += missing_kw
    text = (
        f"reserve (kW) was sold that could not have been delivered (up to {both_kw.max():,.0f}); "
    )
    text += "that reserve is not paid"
    if offer.penalty_factor:
        text += f", and costs {offer.penalty_factor:g} times its price"
    yield "undeliverable_reserve_kw", both_kw, entries, text


def _shortfall(promised: Array, possible: Array | float) -> Array:
    missing = promised - np.maximum(possible, 0.0)
    return np.where(missing > _DELIVERY_TOLERANCE * promised.max(initial=1.0), missing, 0.0)


def _connection_headroom_kw(operation: Operation, sign: int) -> Array:
    if not (grids := operation.of(Role.GRID)):
        return np.zeros(operation.steps)
    record = grids[0].record
    limits = grids[0].model.describe(record.state)
    limit_kw = (limits.export_limit_kw if sign > 0 else limits.import_limit_kw)[record.span]
    return np.where(record.online, limit_kw + sign * record.power_kw, 0.0)


def _deliverable_kw(
    stores: list["_StorageHeadroom"], sign: int, offer: ReserveOffer, rented_kwh: Array
) -> Array:
    """Return the largest deliverable reserve, placing rented capacity where it costs least."""
    reserve_kw, sizes, losses = np.zeros(len(rented_kwh)), [], []
    for store in stores:
        edges_kwh, widths_kw = store.reserve_curve(sign, offer)
        reserve_kw += widths_kw[0]
        sizes += list(size_kwh := np.diff(edges_kwh, axis=0))
        losses += list(-np.diff(widths_kw, axis=0) / np.maximum(size_kwh, 1e-300))
    if stores:
        order = np.argsort(losses, axis=0)
        size_kwh, loss = (np.take_along_axis(np.array(a), order, 0) for a in (sizes, losses))
        taken_kwh = np.clip(rented_kwh - (np.cumsum(size_kwh, axis=0) - size_kwh), 0.0, size_kwh)
        reserve_kw -= (taken_kwh * loss).sum(axis=0)
    return reserve_kw


def _described(storage: OperatedComponent) -> list[Reservoir] | None:
    """Return the storage's description at the start of each step, and at the end of the last."""
    model = storage.model
    seen = [model.describe(model.start() if storage.first is None else storage.first)]
    if not isinstance(seen[0], Reservoir):
        return None
    state, names = copy.deepcopy(storage.record.state), list(storage.states)
    kinds = [type(getattr(state, name)) for name in names]
    rows = [values.tolist() for values in storage.states.values()]
    for index in range(len(storage.record.power_kw)):
        for name, kind, row in zip(names, kinds, rows, strict=True):
            setattr(state, name, kind(row[index]) if row[index] % 1 == 0 else row[index])
        seen.append(model.describe(state))
    return seen


class _StorageHeadroom:
    """The spare power and energy of one storage in each step."""

    def __init__(
        self, operation: Operation, storage: OperatedComponent, seen: list[Reservoir]
    ) -> None:
        online, power_kw = storage.record.online, storage.record.power_kw

        def per_step(name: str) -> Array:
            values = enumerate(map(operator.attrgetter(name), seen[:-1]))
            taken = [v if type(v) is float or not np.ndim(v) else v[i] for i, v in values]
            return np.array(taken, float)

        self._store, level_kwh = seen[0], np.array([store.level_kwh for store in seen])
        low_kwh, high_kwh = per_step("min_kwh"), per_step("max_kwh")
        self._usable_kwh = np.maximum(high_kwh - low_kwh, 1e-300)
        held_kwh = np.maximum(per_step("floor_soc"), per_step("backup_soc")) * per_step("full_kwh")
        least_kwh = np.minimum(level_kwh[:-1], level_kwh[1:])
        self._stored_kwh = np.maximum(least_kwh - np.maximum(low_kwh, held_kwh), 0.0)

        if self._store.daily_draw_kwh is not None:
            quota_kwh = per_step("daily_draw_kwh") - per_step("drawn_today_kwh")
            self._stored_kwh = np.clip(quota_kwh, 0.0, self._stored_kwh)
        self._room_kwh = np.maximum(high_kwh - np.maximum(level_kwh[:-1], level_kwh[1:]), 0.0)
        self._limit_kw = {1: per_step("discharge_kw") * online, -1: per_step("charge_kw") * online}
        self._used_kw = {sign: np.maximum(sign * power_kw, 0.0) for sign in (1, -1)}
        self._generated_kw = operation.total(Role.GENERATOR)
        busy = sum(self._used_kw[s] / np.maximum(self._limit_kw[s], 1e-300) for s in (1, -1))
        free_kwh = np.clip((1 - busy) * self._usable_kwh, 0.0, self._room_kwh)
        self.rentable_kwh = free_kwh * (online & self._store.rentable)
        self.unplanned_kw = power_kw - np.nan_to_num(storage.planned_kw)

    def reserve_curve(self, sign: int, offer: ReserveOffer) -> tuple[Array, Array]:
        """Return rented capacities, and the deliverable reserve, which is linear between them."""
        store, most_kwh = self._store, self.rentable_kwh
        # Measured from the schedule, the power that stopping a charge or discharge frees counts.
        used_kw = self._used_kw[sign] - offer.from_schedule * self._used_kw[-sign]
        spare_kw = self._limit_kw[sign] - used_kw
        if sign < 0 and not store.grid_charging:
            spare_kw = self._generated_kw - self._used_kw[-1]

        def bounds_kw(rented_kwh: Array) -> Array:
            """Return the reserve that the power, the energy and the plant's generation allow."""
            power_kw = (1 - rented_kwh / self._usable_kwh) * self._limit_kw[sign] - used_kw
            energy_kwh = self._stored_kwh * store.discharge_efficiency
            if sign < 0:
                energy_kwh = (self._room_kwh - rented_kwh) / store.charge_efficiency
            return np.array([power_kw, energy_kwh / offer.duration_h, spare_kw])

        # The corners lie where two of the three bounds cross.
        ends = (0.0 * most_kwh, most_kwh)
        first, last = (kw - np.roll(kw, 1, axis=0) for kw in map(bounds_kw, ends))
        crossing = np.divide(first, first - last, np.zeros_like(first), where=first * last < 0)
        edges_kwh = np.sort([*ends, *(crossing * most_kwh)], axis=0)
        reserve_kw = np.array([bounds_kw(kwh).min(axis=0) for kwh in edges_kwh])
        return edges_kwh, np.maximum(reserve_kw, 0.0) * (not store.has_minimum)
