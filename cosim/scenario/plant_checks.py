"""Check that the components of a plant fit together, and warn of likely mistakes."""

from collections.abc import Iterable, Iterator, Mapping

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.base.errors import Problems
from cosim.base.schema import key_values
from cosim.data.readers.conventions import ASSUMED, FileConventions
from cosim.data.readers.units import unit_of
from cosim.data.series import SixPeriods
from cosim.model.bill import Bill
from cosim.model.component import Component
from cosim.model.step import Role
from cosim.money.market.terms import Terms
from cosim.scenario.parts import Part
from cosim.scenario.plant import Plant
from cosim.scenario.study_settings import Resilience

# A wrong prefix is a factor of 1000. Real plants seldom come near these ratios.
_MAX_RATIO_TO_LARGEST = 100
_MAX_RATIO_WITH_GRID_LIMIT = 10  # to the sum of all sizes, if the grid cannot take the difference
_MIN_RATIO_TO_SMALLEST = 1 / 300
_FEE = "import_fee_eur_mwh"
_MAX_MARGIN_EUR_MWH = 30.0  # A supplier's margin and system costs are usually below this.
_MIN_RETAIL_EUR_MWH = 110.0  # A fixed price with tolls included is usually above this.


def check_plant(plant: Plant, resilience: Resilience | None) -> None:
    """Check the plant's tariff, rentals and `[resilience]` table against its other components."""
    problems = Problems(_tariff_errors(plant))
    has_storage = any(part.model.role is Role.STORAGE for part in plant.members)
    if plant.market and plant.terms and plant.terms.rentals and not has_storage:
        problems.append(
            f"components.{plant.market.name}.rentals: the plant has no storage to rent out; "
            "add one, or remove the rentals"
        )
    if resilience is not None:
        problems += _resilience_errors(plant, resilience)
    problems.raise_any()


def _resilience_errors(plant: Plant, resilience: Resilience) -> Iterator[str]:
    """Check that the plant has a grid and a critical load, and that the durations are valid."""
    clock = plant.clock
    if plant.grid == len(plant.members):
        yield (
            "resilience: the plant has no grid connection that could fail; add a component of type "
            '"grid", or remove [resilience] and read the unserved load'
        )
    if not plant.critical_loads:
        yield "resilience: the plant has no critical load; add a load that has no shed_order"
    for hours in resilience.hours:
        steps = hours / clock.hours
        if steps > clock.steps + 1e-6:
            yield (
                f"resilience.hours: {hours:g} is longer than the simulation period of "
                f"{clock.steps * clock.hours:g} hours; shorten the outage, or simulate for longer"
            )
        elif abs(steps - round(steps)) > 1e-6 * steps:
            yield (
                f"resilience.hours: {hours:g} is not a multiple of the time step, {clock.step}; "
                "round the duration, or use a shorter step"
            )


def _tariff_errors(plant: Plant) -> Iterator[str]:
    """Yield an error message for each conflict between the tariff, the grid and the market."""
    tariff, bill, market, terms = plant.tariff, plant.bill, plant.market, plant.terms
    if bill is None or tariff is None:
        return
    where = f"components.{tariff.name}"
    if tariff.spec.outages:
        yield f"{where}.outages: a tariff has no outages; put them on the grid connection"
    if type(tariff.model).cash is not Component.cash:
        yield f"{where}: a tariff has no `cash`; state each charge in its cosim.Bill"
    if plant.grid == len(plant.members):
        yield f'{where}: a tariff bills the grid connection; add a component of type "grid"'
    if market is None and bill.virtual_battery and bill.agreed_export_eur_mwh is None:
        yield f"{where}: a virtual battery needs a price for the surplus, or a market"
    if market and terms and bill.tolls_eur_mwh.any() and _fee_follows_periods(market, bill, terms):
        yield (
            f"components.{market.name}.{_FEE}: varies by time-of-use period, and '{tariff.name}' "
            "bills the tolls too, so the tolls would be paid twice; remove the fee, or keep only "
            "the supplier's margin here and give your own prices by period to the tariff"
        )


def _fee_follows_periods(market: Part[Component], bill: Bill, terms: Terms) -> bool:
    """Return whether the import fee is given by period, or changes exactly when the tolls do."""
    if isinstance(key_values(market.spec).get(_FEE), SixPeriods):
        return bool(terms.import_fee_eur_mwh.any())
    changes = np.diff(terms.import_fee_eur_mwh) != 0
    return bool(changes.any()) and np.array_equal(changes, np.diff(bill.tolls_eur_mwh) != 0)


def tariff_warnings(plant: Plant) -> Iterator[str]:
    """Warn where the market and the tariff together seem to charge for the same thing twice."""
    tariff, bill, market, terms = plant.tariff, plant.bill, plant.market, plant.terms
    if bill is None or terms is None or market is None or tariff is None:
        return
    where, price_eur_mwh = f"components.{market.name}", terms.day_ahead.price_eur_mwh
    if bill.warning_with_market and price_eur_mwh.any():
        yield f"components.{tariff.name}: {bill.warning_with_market}"
    fee_eur_mwh, tolls_eur_mwh = terms.import_fee_eur_mwh.mean(), bill.tolls_eur_mwh.mean()
    is_all_in = bill.agreed_import_eur_mwh is not None
    if is_all_in and fee_eur_mwh:
        yield (
            f"{where}.{_FEE}: is not charged, because '{tariff.name}' has all-in prices and "
            "the fee would be paid twice; remove the fee"
        )
    if is_all_in or tolls_eur_mwh <= 0:
        return
    if fee_eur_mwh >= max(_MAX_MARGIN_EUR_MWH, tolls_eur_mwh / 2):
        yield (
            f"{where}.{_FEE}: {fee_eur_mwh:.3g} EUR/MWh is more than a supplier's usual margin, "
            f"and comes on top of the tariff's tolls, which average {tolls_eur_mwh:.3g}; "
            "if the fee includes tolls, they are paid twice, so subtract them from the fee"
        )
    if _looks_like_retail_price(price_eur_mwh, bill):
        yield (
            f"{where}.day_ahead_eur_mwh: looks like a supplier's fixed prices, and "
            f"'{tariff.name}' adds its tolls to them; if the prices include tolls, those are paid "
            "twice, so give the prices to the tariff as an offer or as periods"
        )


def _looks_like_retail_price(price_eur_mwh: Array, bill: Bill) -> bool:
    """Return whether a price is high, and changes only when the tolls do, for a day or more."""
    is_high = price_eur_mwh.mean() >= _MIN_RETAIL_EUR_MWH
    if not is_high or bill.clock.steps * bill.clock.hours < 24:
        return False
    return not np.diff(price_eur_mwh)[np.diff(bill.tolls_eur_mwh) == 0].any()


def baseline_warnings(plant: Plant, variables: Iterable[str]) -> list[str]:
    """Warn if a sizing search could inflate the savings by raising the bill with nothing built."""
    tariff, contract = plant.tariff, plant.bill.contracted if plant.bill else None
    if tariff is None or contract is None or contract.baseline_kw is not None:
        return []
    return [
        f"sizing.variables: {path} also changes the bill with nothing built, so a bad value can "
        "show large savings that are not real; give the site's present contract as "
        "baseline_contracted_kw"
        for path in variables
        if path.removeprefix("components.").startswith(f"{tariff.name}.")
    ]


def assumed_unit_warnings(parts: Mapping[str, Part[Component]]) -> Iterator[str]:
    """Yield a warning for each power of assumed unit that is far from the plant's other sizes."""
    assumed = {name: _assumed_powers(part) for name, part in parts.items()}
    if not any(assumed.values()):
        return
    sizes_kw, grid_is_limited = [], True
    for name, part in parts.items():
        # A series of assumed unit, and what is derived from it, cannot be used to check the others.
        kinds = (float,) if assumed[name] else (float, np.ndarray)
        fields = [field.name for field in attrs.fields(type(part.model))]
        values = [getattr(part.model, field, None) for field in fields if unit_of(field) == "kW"]
        peaks_kw = [float(np.max(value)) for value in values if isinstance(value, kinds)]
        grid_is_limited &= part.model.role is not Role.GRID or np.inf not in peaks_kw
        if finite_kw := [peak_kw for peak_kw in peaks_kw if 0 < peak_kw < np.inf]:
            sizes_kw.append(max(finite_kw))
    if not sizes_kw:
        return
    highest_kw = _MAX_RATIO_TO_LARGEST * max(sizes_kw)
    if grid_is_limited:
        highest_kw = _MAX_RATIO_WITH_GRID_LIMIT * sum(sizes_kw)
    for name, records in assumed.items():
        for record in records:
            peak_kw = float(np.max(getattr(parts[name].model, record["key"])))
            if peak_kw > highest_kw:
                others = f"the largest other power in the plant is {max(sizes_kw):,g} kW"
                likely = '"W" or "Wh"'
            elif 0 < peak_kw < _MIN_RATIO_TO_SMALLEST * min(sizes_kw):
                others = f"the smallest other component has {min(sizes_kw):,g} kW"
                likely = '"MW" or "MWh"'
            else:
                continue
            yield (
                f"{record['file']}: the file states no unit, so kW is assumed, but then "
                f"{name}.{record['key']} peaks at {peak_kw:,g} kW and {others}; set unit to "
                f'{likely} if that is the unit, or to "kW" to confirm it'
            )


def _assumed_powers(part: Part[Component]) -> list[FileConventions]:
    """Return the records of a component's time series whose unit was assumed to be kW."""
    return [
        record
        for record in part.provenance.conventions
        if (record["unit"], record["unit_basis"]) == ("kW", ASSUMED)
        and isinstance(getattr(part.model, record["key"], None), np.ndarray)
    ]
