"""The `tariff` component: scenario keys to a `Bill`."""

import calendar
import math
from collections.abc import Mapping
from typing import Any, Literal

import attrs
import numpy as np

from cosim import (
    Array,
    Bill,
    Component,
    Context,
    ContractedPower,
    InputError,
    Problems,
    Role,
    derived,
    key,
)

from . import spain

PerPeriod = float | tuple[float, ...]
_EXCESS = ("excess_eur_kw", "excess_eur_kw_day")
_PRICES = ("energy_eur_mwh", "power_eur_kw_year", *_EXCESS)
_CONTRACTS = ("contracted_kw", "baseline_contracted_kw")


@attrs.frozen(kw_only=True)
class Tariff(Component):
    """Bills what the grid point meters, month by month, as a supplier does."""

    role = Role.TARIFF
    access: spain.Name | None = key("Spain's access tariff", default=None)
    contracted_kw: Literal["best"] | PerPeriod | None = key(
        'with access: one power, one for each period, or "best"', default=None, ge=0
    )
    baseline_contracted_kw: Literal["best"] | PerPeriod | None = key(
        "the contract with nothing built, for the savings; default: the same", default=None, ge=0
    )
    price_year: int | None = key("whose tolls and charges; default: each step's", default=None)
    energy_eur_mwh: PerPeriod | None = key(
        "toll plus charge by period, in place of the year's", default=None, ge=0
    )
    power_eur_kw_year: PerPeriod | None = key(
        "toll plus charge by period, in place of the year's", default=None, ge=0
    )
    excess_eur_kw: PerPeriod | None = key(
        "excess price by period above 50 kW, in place of the year's", default=None, ge=0
    )
    excess_eur_kw_day: PerPeriod | None = key(
        "excess price by period up to 50 kW, in place of the year's", default=None, ge=0
    )
    peak_eur_kw_month: float = key("on each month's highest import", default=0.0, ge=0)
    loss_share: float = key("network losses, on the day-ahead price", default=0.0, ge=0, le=1)
    surplus: Literal["sold", "compensated"] = key(
        "sold outside the bill, or credited on it up to the month's cost of energy", default="sold"
    )
    electricity_tax_rate: float | None = key(
        "default: 0.0511269632 with access, else 0", default=None, ge=0, le=1
    )
    least_tax_eur_mwh: float | None = key(
        "the least electricity tax; default: 1, or 0.5 on 6.1TD", default=None, ge=0
    )
    fixed_eur_day: float = key("such as the meter's rent; bears VAT only", default=0.0, ge=0)
    vat_rate: float = key("0 for a firm that recovers it", default=0.0, ge=0, le=1)
    bill: Bill = derived()

    def prepare(self, context: Context) -> Mapping[str, Any]:
        tax_rate, least_tax_eur_mwh = 0.0, 1.0
        energy_eur_mwh, contracted = {}, None
        if self.access is None:
            given = [
                n for n in (*_CONTRACTS, "price_year", *_PRICES) if getattr(self, n) is not None
            ]
            Problems(f'{n}: needs access, such as access = "3.0TD"' for n in given).raise_any()
        else:
            tax_rate = spain.ELECTRICITY_TAX_RATE
            least_tax_eur_mwh = spain.ACCESS[self.access].least_tax_eur_mwh
            energy_eur_mwh["energy"], contracted = self._access_terms(context, self.access)
        if self.electricity_tax_rate is not None:
            tax_rate = self.electricity_tax_rate
        if self.least_tax_eur_mwh is not None:
            least_tax_eur_mwh = self.least_tax_eur_mwh
        bill = Bill(
            clock=context.clock,
            energy_eur_mwh=energy_eur_mwh,
            peak_eur_kw={"peak": self.peak_eur_kw_month} if self.peak_eur_kw_month else {},
            contracted=contracted,
            loss_share=self.loss_share,
            compensated=self.surplus == "compensated",
            most_compensated_kw=spain.MOST_COMPENSATED_KW,
            tax_rate=tax_rate,
            least_tax_eur_mwh=least_tax_eur_mwh,
            fixed_eur_day=self.fixed_eur_day,
            vat_rate=self.vat_rate,
        )
        return {"bill": bill}

    def describe(self, state: Any) -> Bill:
        return self.bill

    def _access_terms(self, context: Context, name: spain.Name) -> tuple[Array, ContractedPower]:
        """The toll on energy in each step, and the contract."""
        access, clock = spain.ACCESS[name], context.clock
        years = [clock.time(month.start).year for month in clock.months]
        problems = Problems()
        powers: dict[str, Any] = {}
        tables = {}
        for field in _CONTRACTS:
            with problems.at(field):
                powers[field] = self._powers(context, name, field)
        for field in _PRICES:
            with problems.at():
                tables[field] = self._prices(context, name, field, years)
        problems.raise_any()
        first = clock.time(0)
        early = (self.price_year, 12) if self.price_year else (first.year, first.month)
        if access.excess_as and early < spain.EXCESS_RULE_SINCE:
            context.warn(
                "excess power before April 2025 is billed by the rule in force since then, at "
                "2025's prices unless you give others; the bills of that time differed"
            )
        energy_period, power_period = context.cached(_periods, access)
        year_days = np.array([[365 + calendar.isleap(year)] for year in years])
        contracted = ContractedPower(
            period=power_period,
            kw=powers["contracted_kw"],
            baseline_kw=powers["baseline_contracted_kw"],
            eur_kw_day=tables["power_eur_kw_year"] / year_days,
            excess_eur_kw=tables["excess_eur_kw"],
            excess_eur_kw_day=tables["excess_eur_kw_day"],
            small_meter_kw=spain.SMALL_METER_KW,
            most_kw=math.inf if access.excess_as else spain.HOUSEHOLD_KW,
            rising=access.power_periods == 6,
        )
        return tables["energy_eur_mwh"][clock.month_numbers, energy_period], contracted

    def _powers(self, context: Context, name: spain.Name, field: str) -> Any:
        given, access = getattr(self, field), spain.ACCESS[name]
        if given is None and field == "contracted_kw":
            raise InputError(f'missing; give one power, {access.power_periods} of them, or "best"')
        if given is None or given == "best":
            return given
        kw = _per_period(given, access.power_periods, name)
        if access.excess_as is None:
            if max(kw) > spain.HOUSEHOLD_KW:
                raise InputError(
                    f'2.0TD ends at 15 kW, and this is {max(kw):g}; use access = "3.0TD"'
                )
            return kw
        for later in range(1, len(kw)):
            if kw[later] < kw[later - 1]:
                raise InputError(
                    f"P{later + 1} ({kw[later]:g} kW) is below P{later} ({kw[later - 1]:g} kW); "
                    "the powers may not fall from P1 to P6"
                )
        if access.low_voltage and max(kw) <= spain.HOUSEHOLD_KW:
            context.warn(f"{field}: {name} needs more than 15 kW in some period; 2.0TD has less")
        return kw

    def _prices(self, context: Context, name: spain.Name, field: str, years: list[int]) -> Any:
        """[month, period], or None where the tariff has no such price."""
        given, access = getattr(self, field), spain.ACCESS[name]
        if field in _EXCESS and access.excess_as is None:
            if given is not None:
                raise InputError(
                    f"{field}: {name} bills no excess; its contracted power is a limit"
                )
            return None
        if given is None:
            years = years if self.price_year is None else [self.price_year] * len(years)
            self._check_years(name, years)
            return np.array([spain.prices(name, year, field) for year in years], float)
        count = access.energy_periods if field == "energy_eur_mwh" else access.power_periods
        try:
            prices = _per_period(given, count, name)
        except InputError as error:
            raise InputError(f"{field}: {error}") from None
        if field == "energy_eur_mwh" and 0 < max(prices) < 1:
            context.warn(f"{field} is never above 1, which looks like EUR/kWh; multiply by 1000")
        if field == "power_eur_kw_year" and 0 < max(prices) < 0.5:
            context.warn(f"{field} is never above 0.5, which looks like a day's; multiply by 365")
        return np.tile(prices, (len(years), 1))

    def _check_years(self, name: spain.Name, years: list[int]) -> None:
        known = spain.years(name)
        if unknown := [year for year in years if year not in known]:
            raise InputError(
                f"price_year: there are no prices for {unknown[0]}; set price_year to a year from "
                f"{known[0]} to {known[-1]}, and override the prices that you know"
            )


def _per_period(given: PerPeriod, count: int, name: str) -> tuple[float, ...]:
    values = given if isinstance(given, tuple) else (given,) * count
    if len(values) != count:
        raise InputError(
            f"{name} has {count} periods here; give one number or a list of {count} values, "
            f"not of {len(values)}"
        )
    return values


def _periods(context: Context, access: spain.Access) -> Any:
    return spain.periods(access, context.clock)
