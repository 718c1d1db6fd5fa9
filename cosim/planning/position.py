"""A bidder at a gate closure: what it can trade, and its position from earlier auctions."""

from typing import Any

import numpy as np

from cosim.base.arrays import has_nan
from cosim.base.clock import Array
from cosim.model.controller import GRID_ROW
from cosim.model.descriptions import Curve
from cosim.model.orders import Gate, has_block_products
from cosim.model.outlook import Outlook
from cosim.model.step import MAIN
from cosim.model.view import View


def auction_terms(view: View, outlook: Outlook, gate: Gate) -> dict[str, Any]:
    """Return the fields of the dispatch problem that an auction sets.

    The plan does not try to remove an expected imbalance that this auction cannot trade. In a step
    with no price, that imbalance is added to the position. Within a block product, which trades one
    power for several steps, the imbalance that varies between the steps is `ripple_kw`.
    """
    block = gate.block
    terms: dict[str, Any] = {"block": block, "duration_h": outlook.reserve_duration_h}
    if gate.product == "day_ahead":
        if (gate.reserve or gate.rentals) and len(outlook.all_reservoirs) > len(outlook.reservoirs):
            view.note("only the storages on the main bus were offered as reserve or for rent")
        terms["day_ahead_eur_mwh"] = gate.price_eur_mwh
        return terms | {"reserve": gate.reserve, "rentals": gate.rentals}
    if outlook.authors:  # Only plan extensions need this price in addition to the gate's own.
        terms["day_ahead_eur_mwh"] = view.day_ahead_eur_mwh(gate.span)
    held = view.commitments(gate.span)
    if has_block_products(block) or has_nan(gate.price_eur_mwh):
        priced = ~np.isnan(np.bincount(block, gate.price_eur_mwh))[block]
        long_kw = _scheduled_export_kw(view, outlook) - held.position_kw
        ripple_kw = long_kw - (np.bincount(block, long_kw) / np.bincount(block))[block]
        terms["ripple_kw"] = np.where(priced, ripple_kw, 0.0)
        held = held._replace(position_kw=held.position_kw + np.where(priced, 0.0, long_kw))
    return terms | {"held": held}


def _scheduled_export_kw(view: View, outlook: Outlook) -> Array:
    """Return the export that the current schedule would give under this outlook's forecasts."""
    rows = view.schedule_kw[:, outlook.span.start : outlook.span.stop]
    steered = [*outlook.reservoirs, *outlook.jobs, *outlook.dispatchables, *outlook.trades]
    fixed_kw = np.nansum(rows[steered], axis=0) + _converted_kw(outlook, np.nan_to_num(rows))
    natural_kw = outlook.natural_kw.copy()
    # Equations in `extend_plan` may set the power of these components.
    for k in natural_kw.keys() & outlook.offer_ranges.keys():
        natural_kw[k] = np.where(np.isnan(rows[k]), natural_kw[k], rows[k])
    fixed_kw += outlook.total_kw(natural_kw) - outlook.total_kw(outlook.demand_kw)
    free = {k: np.where(np.isnan(rows[k]), kw, 0.0) for k, kw in outlook.generation_kw.items()}
    least_kw, most_kw = (fixed_kw + outlook.total_kw(kw) for kw in (free, outlook.generation_kw))
    export_kw = np.clip(-rows[GRID_ROW], least_kw, most_kw)
    return np.asarray(np.clip(export_kw, -outlook.import_limit_kw, outlook.export_limit_kw))


def _converted_kw(outlook: Outlook, schedule_kw: Array) -> Array:
    """Return the power that the converters inject into the main bus if they follow the schedule."""
    given_kw = np.zeros(len(outlook.span))
    for number, wired in outlook.converters.items():
        power_kw, conversion = schedule_kw[number], wired.conversion
        if wired.from_bus == MAIN:
            given_kw += power_kw
        elif wired.to_bus == MAIN:
            given_kw += conversion.forward.delivers_kw(np.maximum(-power_kw, 0.0))
            if (back := conversion.backward) is not None:
                inverse = Curve(back.delivered_kw, back.drawn_kw)
                given_kw -= inverse.delivers_kw(np.maximum(power_kw, 0.0))
    return given_kw
