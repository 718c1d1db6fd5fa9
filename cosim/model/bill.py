"""The `Bill`: a tariff's charges, stated once for both settlement and planning."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, Literal

import attrs
import numpy as np
from numpy.typing import NDArray

from cosim.base.clock import Array, Clock
from cosim.base.errors import InputError

# The lines and metrics that settlement adds itself.
_RESERVED_LINE_NAMES = (
    *("commodity", "losses", "netting", "power", "excess", "credit", "lost_credit", "tax"),
    *("fixed", "vat", "total", "baseline", "savings", "cash", "surplus"),
    *("virtual_battery", "credit_balance", "export_revenue", "regulated", "served"),
)
_WHOLE_RUN = slice(None)
Price = float | Array  # one number, or one for each time step


@attrs.frozen(kw_only=True, eq=False)
class ContractedPower:
    """The contracted power in each time-of-use period, its price, and the charge for exceeding it.

    A price has one value per period, or one row of such values for each of `clock.months`. Without
    excess prices, the contracted power limits the import. With them, a period's import above its
    contracted power (`over`, in kW) costs, for each month::

        excess_eur_kw * sqrt(sum(over^2 * step / 15 min))    highest power above small_meter_kw
        excess_eur_kw_day * max(over) * days                 otherwise

    Args:
        period: The period of each time step, counted from 0.
        kw: The contracted power of each period in kW, or "best" for the powers that cost least.
        eur_kw_day: The price of contracted power in EUR/kW per day. Every period pays it every day.
        excess_eur_kw: The excess price for a large meter, in EUR/kW.
        excess_eur_kw_day: The excess price for a small meter, in EUR/kW per day.
        small_meter_kw: The highest contracted power that a small meter serves, in kW.
        most_kw: The highest power that "best" may choose, in kW.
        rising: Whether "best" must give each period at least the power of the one before it.
        baseline_kw: The contracted power with nothing built, in kW, if it differs from `kw`.

    >>> night_and_day = cosim.ContractedPower(period=[0, 1, 1], kw=[5, 3], eur_kw_day=[0.01, 0.08])
    >>> night_and_day.limit_kw().tolist()
    [5.0, 3.0, 3.0]
    """

    period: NDArray[np.int64] = attrs.field(converter=np.asarray)
    kw: Sequence[float] | Literal["best"]
    eur_kw_day: Array = attrs.field(converter=np.atleast_2d)
    excess_eur_kw: Any = None
    excess_eur_kw_day: Any = None
    small_meter_kw: float = 0.0
    most_kw: float = np.inf
    rising: bool = False
    baseline_kw: Sequence[float] | Literal["best"] | None = None

    @property
    def periods(self) -> int:
        """The number of time-of-use periods."""
        return int(self.eur_kw_day.shape[1])

    @property
    def is_best(self) -> bool:
        """Whether cosim chooses the contracted powers."""
        return isinstance(self.kw, str)

    @property
    def is_limit(self) -> bool:
        """Whether the contracted power limits the import, because there is no excess price."""
        return self.excess_eur_kw is None and self.excess_eur_kw_day is None

    def limit_kw(self) -> Array:
        """Return the import limit in each time step, in kW. It is infinite if excess is billed."""
        if not self.is_limit:
            return np.full(len(self.period), np.inf)
        if self.is_best:
            return np.full(len(self.period), self.most_kw)
        return np.array(self.kw, float)[self.period]


@attrs.frozen(kw_only=True, eq=False, slots=False)
class Bill:
    """The charges of an electricity supplier, which are settled for each calendar month.

    A price is one number, or one for each time step. The keys of the three tables of lines are
    names of your choice, and appear in the result. One month costs::

        commodity = sum(import * (day-ahead price * (1 + loss_share) + import fee))
        credit    = min(sum(export * export price), commodity)            if compensated
        base      = commodity + all lines + contracted power + excess - credit
        tax       = max(tax_rate * base, least_tax_eur_mwh * sum(import))
        total     = (base + tax + fixed_eur_day * days) * (1 + vat_rate)

    Args:
        clock: The simulation's clock.
        energy_eur_mwh: Lines that are paid on imported energy, such as network charges, in EUR/MWh.
        peak_eur_kw: Demand charges in EUR/kW. Each charge is the month's highest product of price
            and import, so a price of 0 excludes a time step.
        contracted: The contracted power and its charges.
        loss_share: Network losses, as a share that is added to the day-ahead price of imports.
        compensated: Whether exports are credited on the bill (net billing), in place of being sold.
            Each clock hour is then billed on its mean power.
        most_compensated_kw: The generation capacity in kW above which compensation gives a warning.
        tax_rate: The electricity tax, as a share of the base. At 0 there is no minimum tax either.
        least_tax_eur_mwh: The minimum electricity tax, in EUR per MWh imported.
        fixed_eur_day: Fixed charges in EUR per day, which bear VAT but no electricity tax.
        vat_rate: VAT, as a share.
        agreed_import_eur_mwh: The price of the commodity in EUR/MWh, in place of the market's
            price, losses and fee.
        agreed_export_eur_mwh: The price of exports in EUR/MWh, in place of the market's.
        daily_eur: Lines that are paid per day and bear the electricity tax, in EUR.
        ratchet_share: For a line of `peak_eur_kw`, the minimum charge as a share of its highest
            value in the previous eleven months.
        netted_hourly: Whether imports and exports within one clock hour cancel, also when exports
            are sold.
        virtual_battery: Whether credit above the monthly cap is kept, and pays later totals.
        time_of_use: For each named period, the share of each time step that lies in it. The result
            gives the imported energy of each.
        warning_with_market: A warning to give if the plant also has a market with prices.

    Raises:
        InputError: If a line's name is taken, or a price is neither one number nor one per time
            step.

    >>> clock = cosim.Clock("2026-01-01", "2026-01-01T02:00", "1h", "Europe/Lisbon")
    >>> bill = cosim.Bill(clock=clock, energy_eur_mwh={"network": [10, 30]}, vat_rate=0.25)
    >>> bill.import_eur_mwh(slice(0, 2), day_ahead_eur_mwh=50, fee_eur_mwh=0).tolist()
    [75.0, 100.0]
    """

    clock: Clock
    energy_eur_mwh: Mapping[str, Any] = attrs.Factory(dict)
    peak_eur_kw: Mapping[str, Any] = attrs.Factory(dict)
    contracted: ContractedPower | None = None
    loss_share: float = 0.0
    compensated: bool = False
    most_compensated_kw: float = np.inf
    tax_rate: float = 0.0
    least_tax_eur_mwh: float = 0.0
    fixed_eur_day: float = 0.0
    vat_rate: float = 0.0
    agreed_import_eur_mwh: Array | None = None
    agreed_export_eur_mwh: Array | None = None
    daily_eur: Mapping[str, float] = attrs.Factory(dict)
    ratchet_share: Mapping[str, float] = attrs.Factory(dict)
    netted_hourly: bool = False
    virtual_battery: bool = False
    time_of_use: Mapping[str, Array] = attrs.Factory(dict)
    warning_with_market: str = ""

    def __attrs_post_init__(self) -> None:
        names = [*self.energy_eur_mwh, *self.peak_eur_kw, *self.daily_eur]
        for name in names:
            if name in _RESERVED_LINE_NAMES or names.count(name) > 1:
                raise InputError(f"the bill's line '{name}' is taken; choose another name")
        for table in ("energy_eur_mwh", "peak_eur_kw", "time_of_use"):
            lines = {name: self._per_step(name, v) for name, v in getattr(self, table).items()}
            object.__setattr__(self, table, lines)
        for name in ("agreed_import_eur_mwh", "agreed_export_eur_mwh"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, self._per_step(name, getattr(self, name)))
        if any(prices.min() < 0 for prices in self.peak_eur_kw.values()):
            raise InputError("the bill's peak_eur_kw must not be negative")
        for name, share in self.ratchet_share.items():
            if name not in self.peak_eur_kw or not 0 <= share <= 1:
                raise InputError(f"the ratchet '{name}' must be 0 to 1, on a line of peak_eur_kw")
        if self.virtual_battery and not self.compensated:
            raise InputError("the bill's virtual_battery needs compensated=True")
        if self.contracted is not None:
            object.__setattr__(self, "contracted", self._by_month(self.contracted))

    @property
    def gross(self) -> float:
        """The factor by which the electricity tax and VAT raise a charge."""
        return (1 + self.tax_rate) * (1 + self.vat_rate)

    @cached_property
    def tolls_eur_mwh(self) -> Array:
        """The sum of all lines of `energy_eur_mwh`, for each time step."""
        return sum(self.energy_eur_mwh.values(), np.zeros(self.clock.steps))

    def commodity_eur_mwh(
        self, day_ahead_eur_mwh: Price, fee_eur_mwh: Price, span: slice = _WHOLE_RUN
    ) -> Price:
        """Return the price of the imported energy itself, before other lines and taxes.

        Args:
            day_ahead_eur_mwh: The day-ahead price in EUR/MWh, as a number or for each step.
            fee_eur_mwh: The market's import fee in EUR/MWh, as a number or for each step.
            span: The time steps; by default, all.

        Returns:
            The price in EUR/MWh. It is the agreed price, if the bill has one.
        """
        if self.agreed_import_eur_mwh is not None:
            return self.agreed_import_eur_mwh[span]
        return day_ahead_eur_mwh * (1 + self.loss_share) + fee_eur_mwh

    def import_eur_mwh(self, span: slice, day_ahead_eur_mwh: Price, fee_eur_mwh: Price) -> Array:
        """Return the marginal cost of imports, with taxes but without any charge on power.

        Args:
            span: The time steps.
            day_ahead_eur_mwh: The day-ahead price in EUR/MWh, as a number or for each step.
            fee_eur_mwh: The market's import fee in EUR/MWh, as a number or for each step.

        Returns:
            The cost in EUR/MWh, for each of the time steps.
        """
        commodity_eur_mwh = self.commodity_eur_mwh(day_ahead_eur_mwh, fee_eur_mwh, span)
        return np.asarray((commodity_eur_mwh + self.tolls_eur_mwh[span]) * self.gross)

    def export_eur_mwh(
        self, day_ahead_eur_mwh: Price, fee_eur_mwh: Price, span: slice = _WHOLE_RUN
    ) -> Array:
        """Return the marginal value of exports, below any cap. A credit also lowers the taxes.

        Args:
            day_ahead_eur_mwh: The day-ahead price in EUR/MWh, as a number or for each step.
            fee_eur_mwh: The market's export fee in EUR/MWh, as a number or for each step.
            span: The time steps; by default, all.

        Returns:
            The value in EUR/MWh.
        """
        eur_mwh = day_ahead_eur_mwh - fee_eur_mwh
        if self.agreed_export_eur_mwh is not None:
            eur_mwh = self.agreed_export_eur_mwh[span]
        return np.asarray(eur_mwh * (self.gross if self.compensated else 1))

    def _per_step(self, name: str, given: Any) -> Array:
        prices, steps = np.asarray(given, np.float64), self.clock.steps
        if prices.shape not in ((), (steps,)) or not np.isfinite(prices).all():
            raise InputError(f"the bill's line '{name}' needs a finite price, or {steps} of them")
        return prices if prices.ndim else np.full(steps, prices)

    def _by_month(self, contract: ContractedPower) -> ContractedPower:
        """Return the contract with every price as [month, period]. Missing prices are 0."""
        shape, period = (len(self.clock.months), contract.periods), contract.period
        if period.shape != (self.clock.steps,) or not 0 <= period.min() <= period.max() < shape[1]:
            raise InputError(f"ContractedPower needs a period, 0 to {shape[1] - 1}, for every step")
        for kw in (contract.kw, contract.baseline_kw):
            if kw is None:
                continue
            fits = kw == "best" if isinstance(kw, str) else len(kw) == shape[1]
            if not fits:
                raise InputError(f'ContractedPower needs {shape[1]} powers, or "best"')
        names = ["eur_kw_day"]
        if not contract.is_limit:
            names += ["excess_eur_kw", "excess_eur_kw_day"]
        tables: dict[str, Any] = {}
        for name in names:
            given = getattr(contract, name)
            prices = np.asarray(0.0 if given is None else given, np.float64)
            if prices.shape not in ((), shape[1:], (1, shape[1]), shape) or not (prices >= 0).all():
                raise InputError(f"ContractedPower.{name} needs {shape[1]} prices, none negative")
            tables[name] = np.broadcast_to(prices, shape)
        return attrs.evolve(contract, **tables)
