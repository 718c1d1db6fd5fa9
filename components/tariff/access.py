"""The charges of a Spanish access tariff, at regulated prices or under a supplier's offer."""

import calendar
import math
from typing import Any, Literal

import attrs
import numpy as np

from cosim import Array, Context, ContractedPower, InputError, Problems, key

from ..key_checks import reject_keys
from . import spain
from .periods import warn_if_not_per_kwh

PerPeriod = float | tuple[float, ...]
_EXCESS_KEYS = ("excess_eur_kw", "excess_eur_kw_day")
# The toll of the cheapest period is about 3 EUR/MWh, and no all-in price is this low.
_MAX_OFF_PEAK_TOLL_EUR_MWH = 40.0
_MAX_POWER_EUR_KW_DAY = 1.0


@attrs.frozen(kw_only=True)
class FixedOffer:
    """A supplier's fixed prices as the bill prints them: with tolls and charges, before tax."""

    energy_eur_kwh: PerPeriod = key(
        "Price of imported energy in EUR/kWh: one number, or one for each period.", ge=0
    )
    power_eur_kw_day: PerPeriod | None = key(
        "Price of contracted power in EUR/kW per day: one number for every period, or one for "
        "each. Default: the regulated tolls and charges.",
        default=None,
        ge=0,
    )
    surplus_eur_kwh: PerPeriod | None = key(
        "Credit for exported energy in EUR/kWh, capped each month at the cost of imported energy. "
        "Default: exports are valued on the market, if there is one.",
        default=None,
        ge=0,
    )
    virtual_battery: bool = key(
        "Whether credit above the monthly cap is kept in EUR, and pays later bills after tax.",
        default=False,
    )


@attrs.frozen(kw_only=True)
class AccessKeys:
    """The keys of `Tariff` that describe a Spanish access tariff. `Tariff` documents them."""

    access: spain.Name
    region: spain.Region | None
    offer: FixedOffer | None
    contracted_kw: Literal["best"] | PerPeriod | None
    baseline_contracted_kw: Literal["best"] | PerPeriod | None
    price_year: int | None
    energy_eur_mwh: PerPeriod | None
    power_eur_kw_year: PerPeriod | None
    excess_eur_kw: PerPeriod | None
    excess_eur_kw_day: PerPeriod | None
    margin_eur_kw_year: float | None


def access_charges(context: Context, keys: AccessKeys) -> dict[str, Any]:
    """Return the arguments of `Bill` for an access tariff."""
    access, clock = spain.ACCESS[keys.access], context.clock
    energy_period, power_period = context.cached(spain.periods, access, keys.region or "peninsula")
    charges: dict[str, Any] = {
        "tax_rate": spain.ELECTRICITY_TAX_RATE,
        # Any supply at high voltage counts as an industrial use, which has a lower minimum tax.
        "least_tax_eur_mwh": 1.0 if access.low_voltage else 0.5,
        "netted_hourly": True,  # RD 244/2019, art. 17
        "time_of_use": {f"P{n + 1}": energy_period == n for n in range(access.energy_periods)},
    }
    problems = Problems()
    with problems.at():
        charges["contracted"] = _contracted_power(context, keys, power_period)
    with problems.at():
        if keys.offer is not None:
            charges |= _offer_charges(context, keys, keys.offer, energy_period)
        else:
            tolls_eur_mwh = _regulated_prices(context, keys, "energy_eur_mwh")
            by_step_eur_mwh = tolls_eur_mwh[clock.month_numbers, energy_period]
            charges["energy_eur_mwh"] = {"energy": by_step_eur_mwh}
            if tolls_eur_mwh.min() > _MAX_OFF_PEAK_TOLL_EUR_MWH:
                charges["warning_with_market"] = (
                    "energy_eur_mwh looks like all-in prices, and the market's price is added to "
                    "it, so the imported energy would be paid twice; give all-in prices as "
                    "offer.energy_eur_kwh"
                )
    problems.raise_any()
    if keys.region is None and clock.timezone == "Atlantic/Canary":
        context.warn(
            "the time zone is that of the Canary Islands, but the tariff has the peninsula's "
            'periods; add region = "canary_islands", or region = "peninsula" if that is meant'
        )
    return charges


def _offer_charges(
    context: Context, keys: AccessKeys, offer: FixedOffer, period: np.ndarray
) -> dict[str, Any]:
    """Return the arguments of `Bill` for an offer's energy prices."""
    reject_keys(keys, ["energy_eur_mwh"], "offer, whose prices already include the tolls")
    count = spain.ACCESS[keys.access].energy_periods

    def eur_mwh(name: str) -> Array:
        eur_kwh = _per_period(getattr(offer, name), count, keys.access, f"offer.{name}")
        warn_if_not_per_kwh(context, f"offer.{name}", max(eur_kwh))
        return np.asarray(1000 * np.array(eur_kwh)[period])

    charges: dict[str, Any] = {"agreed_import_eur_mwh": eur_mwh("energy_eur_kwh")}
    charges["virtual_battery"] = offer.virtual_battery
    if offer.surplus_eur_kwh is not None:
        charges |= {"agreed_export_eur_mwh": eur_mwh("surplus_eur_kwh"), "compensated": True}
        charges["warning_with_market"] = (
            "the offer prices both imports and exports, so the market's price is not charged on "
            "them, which would pay for the energy twice; remove the market unless the plant bids"
        )
    return charges


def _contracted_power(context: Context, keys: AccessKeys, period: np.ndarray) -> ContractedPower:
    access, problems = spain.ACCESS[keys.access], Problems()
    values: dict[str, Any] = {}
    for argument, name in (("kw", "contracted_kw"), ("baseline_kw", "baseline_contracted_kw")):
        with problems.at():
            values[argument] = _contracted_kw(context, keys, name)
    with problems.at():
        values["eur_kw_day"] = _power_eur_kw_day(context, keys)
    with problems.at():
        if access.excess_as is None:
            reject_keys(keys, _EXCESS_KEYS, f"{keys.access}, whose contracted power is a limit")
        else:
            values |= {name: _regulated_prices(context, keys, name) for name in _EXCESS_KEYS}
    problems.raise_any()
    start = context.clock.time(0)
    first_month = (keys.price_year, 12) if keys.price_year else (start.year, start.month)
    if access.excess_as and first_month < spain.EXCESS_RULE_SINCE:
        context.warn(
            "excess power before April 2025 is billed by the rule in force since then, at "
            "2025's prices unless you give others; the bills of that time differed"
        )
    return ContractedPower(
        period=period,
        small_meter_kw=spain.SMALL_METER_KW,
        most_kw=math.inf if access.excess_as else spain.HOUSEHOLD_KW,
        rising=access.power_periods == 6,
        **values,
    )


def _contracted_kw(context: Context, keys: AccessKeys, name: str) -> tuple[float, ...] | str | None:
    """Return the checked value of `contracted_kw` or `baseline_contracted_kw`."""
    given, access = getattr(keys, name), spain.ACCESS[keys.access]
    if given is None and name == "contracted_kw":
        raise InputError(
            f"{name}: missing; give the contracted power in kW as one number, as one number for "
            f'each of the {access.power_periods} periods, or as "best" for the cheapest contract'
        )
    if given is None or isinstance(given, str):
        return given
    kw = _per_period(given, access.power_periods, keys.access, name)
    if access.excess_as is None:
        if max(kw) > spain.HOUSEHOLD_KW:
            raise InputError(
                f'{name}: 2.0TD ends at 15 kW, and this is {max(kw):g}; use access = "3.0TD"'
            )
        return kw
    for later in range(1, len(kw)):
        if kw[later] < kw[later - 1]:
            raise InputError(
                f"{name}: P{later + 1} ({kw[later]:g} kW) is below P{later} "
                f"({kw[later - 1]:g} kW); the powers may not fall from P1 to P6"
            )
    if access.low_voltage and max(kw) <= spain.HOUSEHOLD_KW:
        context.warn(
            f"{name}: {keys.access} needs more than 15 kW in some period; for less, use 2.0TD"
        )
    return kw


def _power_eur_kw_day(context: Context, keys: AccessKeys) -> Array:
    """Return the price of contracted power, as a table of [month, period] or for each period."""
    if keys.offer is None or keys.offer.power_eur_kw_day is None:
        eur_kw_year = _regulated_prices(context, keys, "power_eur_kw_year")
        eur_kw_year[:, 0] += keys.margin_eur_kw_year or 0.0
        year_days = [[365 + calendar.isleap(year)] for year in _year_of_each_month(context)]
        return np.asarray(eur_kw_year / year_days)
    where, count = "offer.power_eur_kw_day", spain.ACCESS[keys.access].power_periods
    reject_keys(keys, ["power_eur_kw_year", "margin_eur_kw_year"], f"{where}, which is all-in")
    eur_kw_day = _per_period(keys.offer.power_eur_kw_day, count, keys.access, where)
    if max(eur_kw_day) > _MAX_POWER_EUR_KW_DAY:
        context.warn(
            f"{where}: {max(eur_kw_day):g} EUR/kW per day looks like the price of a month or a "
            "year; divide it by the days"
        )
    return np.array(eur_kw_day)


def _regulated_prices(context: Context, keys: AccessKeys, name: str) -> Array:
    """Return the prices of one key as a table of [month, period]: as given, or else bundled."""
    given, access = getattr(keys, name), spain.ACCESS[keys.access]
    years = _year_of_each_month(context)
    if given is None:
        if keys.price_year is not None:
            years = [keys.price_year] * len(years)
        return np.array([spain.prices(keys.access, year, name) for year in years], float)
    count = access.energy_periods if name == "energy_eur_mwh" else access.power_periods
    prices = _per_period(given, count, keys.access, name)
    if name == "energy_eur_mwh" and 0 < max(prices) < 1:
        context.warn(
            f"{name} is never above 1, which looks like EUR/kWh; multiply the network tolls by "
            "1000 to get EUR/MWh, or give the full prices of a bill as offer.energy_eur_kwh"
        )
    if name == "power_eur_kw_year" and 0 < max(prices) < 0.5:
        context.warn(f"{name} is never above 0.5, which looks like a day's price; multiply by 365")
    return np.tile(prices, (len(years), 1))


def _year_of_each_month(context: Context) -> list[int]:
    return [context.clock.time(month.start).year for month in context.clock.months]


def _per_period(given: PerPeriod, count: int, access: str, where: str) -> tuple[float, ...]:
    values = given if isinstance(given, tuple) else (given,) * count
    if len(values) != count:
        raise InputError(
            f"{where}: {access} has {count} periods here; give one number or a list of {count} "
            f"values, not of {len(values)}"
        )
    return values
