"""The `tariff` component, which turns scenario keys into a `Bill`."""

import datetime as dt
from collections.abc import Mapping
from typing import Any, Literal

import attrs

from cosim import Bill, Component, Context, InputError, Problems, Role, derived, key

from ..key_checks import reject_keys
from . import portugal, spain
from .access import AccessKeys, FixedOffer, PerPeriod, access_charges
from .periods import TimeOfUsePeriod, check_periods, period_charges, rule_shares

_ACCESS_KEYS = tuple(attrs.fields_dict(AccessKeys))
_PERIOD_KEYS = ("holidays", "cycle", "indexed")


@attrs.frozen(kw_only=True)
class Tariff(Component):
    """A supplier's monthly bill for the power that passes the grid connection.

    It is a Spanish access tariff (`access`), at indexed prices or with a fixed `offer`, or a list
    of time-of-use `periods` for any country. `cosim.Bill` gives the formula.
    """

    role = Role.TARIFF
    access: spain.Name | None = key("Spanish access tariff (peaje de acceso).", default=None)
    contracted_kw: Literal["best"] | PerPeriod | None = key(
        'Contracted power in kW, with `access`: one number, one for each period, or "best".',
        default=None,
        ge=0,
    )
    baseline_contracted_kw: Literal["best"] | PerPeriod | None = key(
        "Contracted power with nothing built in kW, for the savings. Default: `contracted_kw`.",
        default=None,
        ge=0,
    )
    region: spain.Region | None = key(
        "Region whose time-of-use calendar applies to `access`. Default: the peninsula.",
        default=None,
    )
    # The key is `offer`. attrs drops the underscore, which keeps the method `offer` visible.
    _offer: FixedOffer | None = key(
        "Fixed prices with tolls included, with `access`. They need no market.", default=None
    )
    price_year: int | None = key(
        "Year of the bundled tolls and charges. Default: the year of each month.", default=None
    )
    energy_eur_mwh: PerPeriod | None = key(
        "Tolls and charges on energy by period in EUR/MWh, in place of the bundled ones. The "
        "market's price is added to them.",
        default=None,
        ge=0,
    )
    power_eur_kw_year: PerPeriod | None = key(
        "Tolls and charges on contracted power by period in EUR/kW per year, in place of the "
        "bundled ones.",
        default=None,
        ge=0,
    )
    margin_eur_kw_year: float | None = key(
        "Supplier's fixed margin on the contracted power of P1 in EUR/kW per year, as in PVPC.",
        default=None,
        ge=0,
    )
    excess_eur_kw: PerPeriod | None = key(
        "Excess power price by period above 50 kW in EUR/kW, in place of the bundled one.",
        default=None,
        ge=0,
    )
    excess_eur_kw_day: PerPeriod | None = key(
        "Excess power price by period up to 50 kW in EUR/kW per day, in place of the bundled one.",
        default=None,
        ge=0,
    )
    periods: tuple[TimeOfUsePeriod, ...] | None = key(
        "Time-of-use periods and their prices, in place of `access`. The first period that "
        "matches applies.",
        default=None,
    )
    holidays: tuple[dt.date | str, ...] | None = key(
        'Dates that match only the day "holiday" of `periods`.', default=None
    )
    cycle: portugal.Cycle | None = key(
        "Portuguese time-of-use cycle that sets the hours of `periods`.", default=None
    )
    indexed: bool | None = key(
        "Whether the market's price is added to the energy prices of `periods`. Default: false, "
        "with a warning if there is a market.",
        default=None,
    )
    peak_eur_kw_month: float = key(
        "Demand charge on each month's highest import, in EUR/kW.", default=0.0, ge=0
    )
    ratchet_share: float = key(
        "Demand ratchet of `peak_eur_kw_month`, 0 to 1: each month bills at least this share of "
        "the highest peak in the previous eleven months.",
        default=0.0,
        ge=0,
        le=1,
    )
    loss_share: float = key(
        "Network losses, as a share that is added to the day-ahead price of imports.",
        default=0.0,
        ge=0,
        le=1,
    )
    surplus: Literal["sold", "compensated"] = key(
        "Whether exports are sold outside the bill, or credited on it up to the month's cost of "
        "energy (net billing). An offer's `surplus_eur_kwh` is always credited.",
        default="sold",
    )
    social_bonus_eur_day: float = key(
        "Levy that finances the social bonus (bono social) in EUR per day. The electricity tax "
        "applies to it.",
        default=0.0,
        ge=0,
    )
    electricity_tax_rate: float | None = key(
        "Electricity tax, 0 to 1. Default: 0.0511269632 with `access`, else 0.",
        default=None,
        ge=0,
        le=1,
    )
    least_tax_eur_mwh: float | None = key(
        "Minimum electricity tax in EUR/MWh. Default: 0.5 at high voltage, 0 with `periods`, "
        "else 1.",
        default=None,
        ge=0,
    )
    fixed_eur_day: float = key(
        "Fixed charges to which only VAT applies, such as the meter's rent, in EUR per day.",
        default=0.0,
        ge=0,
    )
    vat_rate: float = key(
        "VAT, 0 to 1. Use 0 for a business that recovers it.", default=0.0, ge=0, le=1
    )
    bill: Bill = derived()

    @classmethod
    def examples(cls) -> list[dict[str, Any]]:
        offer = {"energy_eur_kwh": 0.15, "surplus_eur_kwh": 0.06, "virtual_battery": True}
        peak = {"name": "peak", "hours": ["09:30-12:00"], "energy_eur_kwh": 0.2}
        periods = [peak | {"demand_eur_kw_month": 8}, {"name": "rest", "energy_eur_kwh": 0.1}]
        access = {"access": "3.0TD", "contracted_kw": 100, "price_year": 2026}
        return [{}, {**access, "offer": offer}, {"periods": periods, "indexed": False}]

    def prepare(self, context: Context) -> Mapping[str, Any]:
        self._check_keys()
        charges: dict[str, Any] = {"compensated": self.surplus == "compensated", "peak_eur_kw": {}}
        if self.periods is not None:
            charges |= self._period_charges(context, self.periods)
        else:
            charges |= {"least_tax_eur_mwh": 1.0, "most_compensated_kw": spain.MOST_COMPENSATED_KW}
        if self.access is not None:
            charges |= access_charges(context, self._access_keys())
        if self.peak_eur_kw_month:
            charges["peak_eur_kw"]["peak"] = self.peak_eur_kw_month
        if self.ratchet_share:
            charges.setdefault("ratchet_share", {})["peak"] = self.ratchet_share
        if self.social_bonus_eur_day:
            charges["daily_eur"] = {"social_bonus": self.social_bonus_eur_day}
        if self.electricity_tax_rate is not None:
            charges["tax_rate"] = self.electricity_tax_rate
        if self.least_tax_eur_mwh is not None:
            charges["least_tax_eur_mwh"] = self.least_tax_eur_mwh
        bill = Bill(
            clock=context.clock,
            loss_share=self.loss_share,
            fixed_eur_day=self.fixed_eur_day,
            vat_rate=self.vat_rate,
            **charges,
        )
        return {"bill": bill}

    def describe(self, state: Any) -> Bill:
        return self.bill

    def _access_keys(self) -> AccessKeys:
        values = {name: getattr(self, name) for name in _ACCESS_KEYS}
        values["offer"] = self._offer
        return AccessKeys(**values)

    def _check_keys(self) -> None:
        """Reject every key that would have no effect, or that contradicts another."""
        keys, offer = self._access_keys(), self._offer
        if self.periods is not None:
            reject_keys(keys, _ACCESS_KEYS, "periods")
        problems = Problems()
        if self.access is None:
            given = [name for name in _ACCESS_KEYS if getattr(keys, name) is not None]
            problems += [f'{name}: needs access, such as access = "3.0TD"' for name in given]
        if self.periods is None:
            given = [name for name in _PERIOD_KEYS if getattr(self, name) is not None]
            problems += [f"{name}: needs periods; add periods, or remove {name}" for name in given]
        elif not self.periods:
            problems.append("periods: is empty; list at least one")
        if self.loss_share and (offer or (self.periods and not self.indexed)):
            problems.append("loss_share: applies only to a market's price; remove it")
        if self.ratchet_share and not self.peak_eur_kw_month:
            problems.append(
                "ratchet_share: needs peak_eur_kw_month; add that key, or remove ratchet_share"
            )
        has_credit = self.surplus == "compensated" or (offer and offer.surplus_eur_kwh is not None)
        if offer and offer.virtual_battery and not has_credit:
            problems.append("offer.virtual_battery: needs a credit; add offer.surplus_eur_kwh")
        problems.raise_any()

    def _period_charges(
        self, context: Context, periods: tuple[TimeOfUsePeriod, ...]
    ) -> dict[str, Any]:
        """Return the arguments of `Bill` for time-of-use periods."""
        try:
            holidays = tuple(dt.date.fromisoformat(str(date)) for date in self.holidays or ())
        except ValueError:
            raise InputError("holidays: must be dates without a time, such as 2026-12-25") from None
        check_periods(context, periods)
        if self.cycle is not None:
            shares = portugal.cycle_shares(context, self.cycle, periods, holidays)
        else:
            shares = context.cached(rule_shares, periods, holidays, context.clock.timezone)
        charges = period_charges(context.clock, periods, shares, indexed=bool(self.indexed))
        if self.indexed is None:
            charges["warning_with_market"] = (
                "the periods' prices are taken as all-in, so the market's price is not added to "
                "imports, which would pay for the energy twice; set indexed = false if that is "
                "right, or indexed = true if the periods hold only network charges"
            )
        return charges
