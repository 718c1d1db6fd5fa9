"""Add a tariff's bill and the market's contracts to an `Outlook`, the optimiser's input."""

import functools

import attrs
import numpy as np

from cosim.base.clock import Array
from cosim.engine.run import Run
from cosim.model.bill import ContractedPower
from cosim.model.component import extends_plans
from cosim.model.outlook import Outlook, PlanExtension
from cosim.money.bill.accounts import meter_readings
from cosim.money.bill.ceiling import estimate_best_contract_kw, import_ceiling_kw
from cosim.money.bill.meter import MeterReadings
from cosim.money.bill.planned import PlannedBill
from cosim.money.bill.settlement import market_eur
from cosim.money.market.contracts import (
    FLOOR,
    ContractSchedule,
    contract_planning_terms,
    project_year_steps,
)
from cosim.money.market.terms import Terms
from cosim.scenario.plant import Plant
from cosim.scenario.topology import ELECTRICITY


def add_bill(
    outlook: Outlook, plant: Plant, run: Run, price_eur_mwh: Array, *, sizing: bool = False
) -> PlannedBill:
    """Add the bill to the outlook's fees and plan extensions, and return it.

    Args:
        outlook: The outlook to change.
        plant: A plant with a tariff.
        run: The run so far.
        price_eur_mwh: The expected day-ahead price in each step of the window, in EUR/MWh.
        sizing: Whether the model must have the same shape for all component sizes.
    """
    assert plant.bill is not None and plant.tariff is not None
    span, terms = outlook.span, plant.terms
    if terms is None:  # The bill prices the imports, so they need no nominal fee.
        outlook.has_market, outlook.import_fee_eur_mwh = True, np.zeros(len(span))
    fees_eur_mwh = outlook.import_fee_eur_mwh, outlook.export_fee_eur_mwh
    buses = zip(plant.wiring.names, plant.wiring.carriers, strict=True)
    electric_buses = [name for name, carrier in buses if carrier == ELECTRICITY]
    unsteered_kw = _unsteered_kw(outlook, generating_buses=[] if sizing else electric_buses)
    past = meter_readings(plant.clock, terms, outlook.past_kw(plant.grid))
    ahead = MeterReadings(plant.clock, span.start, unsteered_kw, price_eur_mwh, *fees_eur_mwh)
    bill, contract, chosen_kw = plant.bill, plant.bill.contracted, run.contracted_kw
    has_forecasters = plant.realistic or plant.earlier_kw
    if contract is not None and contract.is_best and has_forecasters and not sizing:
        chosen_kw = _estimated_contract_kw(
            outlook, run, contract, past.followed_by(ahead), electric_buses
        )
    planned = PlannedBill(
        bill=bill,
        past=past,
        ahead=ahead,
        import_limit_kw=outlook.import_limit_kw + (np.inf if sizing else 0.0),
        # Forecasts are too coarse to time imports and exports so that they cancel within an hour.
        can_export=sizing or (bool(outlook.export_limit_kw.any()) and not plant.realistic),
        chosen_kw=chosen_kw,
    )
    if bill.peak_eur_kw or (contract is not None and (contract.is_best or not contract.is_limit)):
        outlook.import_ceiling_kw = functools.partial(
            import_ceiling_kw, bill, past, ahead, chosen_kw
        )

    outlook.bill = planned
    outlook.import_fee_eur_mwh = outlook.import_fee_eur_mwh + planned.fees_eur_mwh[0]
    outlook.export_fee_eur_mwh = outlook.export_fee_eur_mwh + planned.fees_eur_mwh[1]
    tariff, owner = plant.tariff.model, plant.tariff.owner
    if sizing or not planned.is_linear:
        outlook.authors += (PlanExtension(owner, planned.extend),)
    if extends_plans(tariff):
        extend = functools.partial(tariff.extend_plan, tariff.start())
        outlook.authors += (PlanExtension(owner, extend, plant.tariff.name),)
    return planned


def _estimated_contract_kw(
    outlook: Outlook, run: Run, contract: ContractedPower, meter: MeterReadings, buses: list[str]
) -> Array:
    """Estimate the contracted powers for `contracted_kw = "best"` from the import so far."""
    if run.estimated_contract is None or run.index >= run.estimated_contract[1]:
        import_kw, usable_kwh, discharge_kw = meter.net_kw.copy(), 0.0, 0.0
        for number, store in outlook.batteries(buses).items():
            import_kw[: outlook.span.start] += outlook.past_kw(number)
            usable_kwh += (store.max_kwh - store.min_kwh) * store.discharge_efficiency
            discharge_kw += store.discharge_kw.max()
        unsteered = attrs.evolve(meter, net_kw=import_kw)
        contract_kw = estimate_best_contract_kw(contract, unsteered, usable_kwh, discharge_kw)
        # The estimate changes more slowly as the history grows.
        run.estimated_contract = contract_kw, run.index + max(run.index // 10, 1)
    return run.estimated_contract[0]


def add_contracts(outlook: Outlook, terms: Terms, price_eur_mwh: Array, *, bids: bool) -> None:
    """Add the PPA premiums, fixed payments and revenue floor to the outlook.

    If the controller `bids`, the market cash cannot be computed from the metered flow. The revenue
    floor is then left out.
    """
    steps = slice(outlook.span.start, outlook.span.stop)
    premium_eur_mwh, other_eur = contract_planning_terms(
        terms.contracts, steps, outlook.hours, price_eur_mwh
    )
    outlook.export_fee_eur_mwh = outlook.export_fee_eur_mwh - premium_eur_mwh
    outlook.fixed_eur = outlook.fixed_eur + other_eur
    for schedule in terms.contracts:
        if schedule.contract.kind == FLOOR and not bids:
            _add_floor(outlook, schedule, terms, price_eur_mwh)


def _add_floor(
    outlook: Outlook, floor: ContractSchedule, terms: Terms, price_eur_mwh: Array
) -> None:
    """Assume that the year's revenue exceeds the floor, so that the upside share acts as a fee."""
    clock, steps = terms.clock, slice(outlook.span.start, outlook.span.stop)
    import_fee, export_fee = terms.import_fee_eur_mwh[steps], terms.export_fee_eur_mwh[steps]
    given_up = (floor.contract.upside_share or 0.0) * floor.lasts[steps]
    on_imports, on_exports = price_eur_mwh + import_fee, price_eur_mwh - export_fee
    outlook.import_fee_eur_mwh = outlook.import_fee_eur_mwh - given_up * on_imports
    outlook.export_fee_eur_mwh = outlook.export_fee_eur_mwh + given_up * on_exports
    past = meter_readings(clock, terms, outlook.past_kw(outlook.grid))

    def guaranteed_eur(export_kw: Array) -> Array:
        ahead = MeterReadings(clock, steps.start, -export_kw, price_eur_mwh, import_fee, export_fee)
        meter = past.followed_by(ahead)
        earned_eur = -market_eur(meter, meter.net_kw)
        added_eur = []
        for year in project_year_steps(clock):
            so_far_eur = floor.cumulative_floor_eur(year, earned_eur[year.start : year.stop])
            added_eur.append(np.diff(so_far_eur, prepend=0.0))
        return np.asarray(np.concatenate(added_eur)[steps] + given_up * earned_eur[steps])

    outlook.guaranteed_eur = guaranteed_eur


def _unsteered_kw(outlook: Outlook, generating_buses: list[str]) -> Array:
    """Return the import in kW if storages are idle and flexible loads draw their full power.

    Other buses count without conversion losses. Only `generating_buses` count their generation.
    """
    import_kw = np.zeros(len(outlook.span))
    for bus in outlook.buses.values():
        import_kw += bus.total_kw(bus.demand_kw) - bus.total_kw(bus.natural_kw)
        for jobs in bus.jobs.values():
            import_kw += jobs.per_step_kw(jobs.limit_kw, len(import_kw))
    for name in generating_buses:
        import_kw -= outlook.total_kw(outlook.buses[name].generation_kw)
    return np.minimum(import_kw, outlook.import_limit_kw)
