"""Read a run's time series as the report needs them: power flows, states and calendar periods."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cosim.base.clock import Array
from cosim.model.metrics import MetricTable
from cosim.model.summary import metric_value
from cosim.results import topology
from cosim.results.recording import Recording, ledger_chunks, timeseries_view
from cosim.results.report import formatting, style

StepIndices = NDArray[np.int64]

HOURS = [f"{hour:02}:00" for hour in range(24)]
_MAX_DAILY_BARS = 62
# The labels of injecting and absorbing, unless a component's `Appearance` gives others. Charts
# stack the roles in this order, starting at the zero line.
_DIRECTIONS = {
    "generator": ("", "own use"),
    "load": ("feed-in", ""),
    "converter": ("reverse output", "input"),  # at its input bus
    "storage": ("discharge", "charge"),
    "exchange": ("bought", "sold"),
    "grid": ("import", "export"),
}


class TimeCurve(NamedTuple):
    """A time series as the charts draw it.

    A "stack" or a "line" is constant during each time step. A "state" is the value at a step's end.
    A stack is a power flow in kW, of one component in one direction on one bus. It is never
    negative.
    """

    label: str
    values: Array
    colour: str
    kind: Literal["stack", "line", "state"] = "line"
    sign: int = 1  # -1 if it is drawn below zero
    missed: bool = False  # whether this power did not flow, because it was curtailed or unserved
    owner: str = ""
    bus: str = ""


class RunSeries:
    """The time series of one run, arranged for charts."""

    def __init__(self, recording: Recording) -> None:
        self.recording, self.summary, self.clock = recording, recording.summary, recording.clock
        self.parts = self.summary["components"]
        self.metrics = MetricTable.of(self.summary)
        self.colours = style.colours(self.summary)
        self.carriers = topology.carriers(self.summary)
        self.day_starts = np.array([day.start for day in self.clock.days])  # as time steps
        self.month_starts = np.array([month.start for month in self.clock.months])
        # The period for which a chart has one bar. A short run has too few months to compare.
        self.period = "day" if len(self.clock.days) <= _MAX_DAILY_BARS else "month"

    def named(self, role: str) -> list[str]:
        """Return the names of the components that have this role."""
        return topology.with_role(self.summary, role)

    @cached_property
    def columns(self) -> dict[str, dict[str, Array]]:
        """The columns by component or controller, and then by the rest of the column's name."""
        found: dict[str, dict[str, Array]] = {name: {} for name in (*self.parts, "controller")}
        for column, values in timeseries_view(self.recording).items():
            if split := topology.split_column(str(column), found):  # The user may add columns.
                owner, name = split
                found[owner][name] = np.asarray(values, float)
        return found

    @cached_property
    def market(self) -> Mapping[str, Array]:
        """The columns of the market, or none if the plant has no market."""
        return next((self.columns[name] for name in self.named("market")), {})

    @cached_property
    def flows(self) -> list[TimeCurve]:
        """The power flows that are not always zero, by bus and then in the order of stacking."""
        names = [name for role in _DIRECTIONS for name in self.named(role)]
        flows = [f for n in names for f in self._flows_of(n) if f.values.max() > self.noise_kw]
        return sorted(flows, key=lambda flow: (list(self.carriers).index(flow.bus), flow.missed))

    def flows_on(self, bus: str | None) -> list[TimeCurve]:
        """Return the power flows on one bus, which by default is the main bus."""
        bus = style.chosen("bus", bus, self.carriers)
        return [flow for flow in self.flows if flow.bus == bus]

    def _flows_of(self, name: str) -> Iterator[TimeCurve]:
        part, columns = self.parts[name], self.columns[name]
        own_bus = topology.bus_of(self.summary, name)
        role, declared = part["role"], self.summary.get("appearance", {}).get(name, {})

        def flow(
            word: str, power_kw: Array, sign: int, bus: str, missed: bool = False
        ) -> TimeCurve:
            colour = style.ALERT if missed and role == "load" else self.colours[name]
            if sign < 0 and role != "load":
                colour = style.tint(colour, 0.45)
            label, power_kw = f"{name} {word}".rstrip(), np.maximum(power_kw, 0.0)
            return TimeCurve(label, power_kw, colour, "stack", sign, missed, name, bus)

        injecting, absorbing = _DIRECTIONS[role]
        yield flow(declared.get("injecting") or injecting, columns["power_kw"], 1, own_bus)
        yield flow(declared.get("absorbing") or absorbing, -columns["power_kw"], -1, own_bus)
        if role == "generator":
            yield flow("curtailed", columns["curtailed_kw"], 1, own_bus, missed=True)
        elif role == "load":
            yield flow("unserved", columns["unserved_kw"], -1, own_bus, missed=True)
        elif role == "converter":
            yield flow("output", columns["output_kw"], 1, part["to_bus"])
            yield flow("reverse input", -columns["output_kw"], -1, part["to_bus"])
            if (bus := part["by_product_bus"]) is not None:
                yield flow("by-product", columns["by_product_kw"] - columns["vented_kw"], 1, bus)
                yield flow("vented", columns["vented_kw"], 1, bus, missed=True)

    @cached_property
    def noise_kw(self) -> float:
        """The power below which a flow is only a solver's rounding error."""
        return 1e-9 * formatting.peak(*(self.columns[name]["power_kw"] for name in self.parts))

    def charge(self, name: str) -> tuple[str, Array] | None:
        """Return the name of a storage's state and its state of charge, or None if it has none."""
        columns = self.columns[name]
        capacities = {"soc": 1, "energy_kwh": self.parts[name]["size_kwh"]}
        if stored := self.summary.get("appearance", {}).get(name, {}).get("stored"):
            state, key = stored
            capacities = {state: metric_value(self.summary["assumptions"]["components"][name], key)}
        for state, capacity in capacities.items():
            if state in columns and isinstance(capacity, int | float) and capacity > 0:
                share = columns[state] / capacity
                # A plug-in may use these names for something else.
                if ((share >= -0.001) & (share <= 1.001)).all():
                    return state, share
        return None

    @cached_property
    def local(self) -> NDArray[np.datetime64]:
        """The local time at the start of each time step."""
        return self.clock.times.tz_localize(None).to_numpy().astype("datetime64[s]")

    def average_week(self) -> tuple[int, int]:
        """Return the first and the stop step of the most typical week of the first year.

        For a run of up to ten days, they are those of the whole run.
        """
        days = np.append(self.day_starts, self.clock.steps)[:367]
        if len(days) <= 11 or not self.flows:
            return 0, self.clock.steps
        sums = [np.append(0.0, np.cumsum(flow.values[: days[-1]]))[days] for flow in self.flows]
        weeks = np.array([total[7:] - total[:-7] for total in sums])
        first = int(np.abs(weeks - weeks.mean(axis=1, keepdims=True)).sum(axis=0).argmin())
        return int(days[first]), int(days[first + 7])

    def period_chart(self, unit: str) -> tuple[style.Chart, StepIndices]:
        """Start a chart by month, or by day in a short run. Also return each bar's first step."""
        if len(self.clock.days) < 2:
            raise style.NoChart("a chart by day or month needs a run of two days or more")
        by_day = self.period == "day"
        starts = self.day_starts if by_day else self.month_starts
        labels = [f"{t.day} {t:%b}" if by_day else f"{t:%b %Y}" for t in self.clock.times[starts]]
        for index, edge in ((0, 0), (-1, self.clock.steps)):
            time = self.clock.time(edge)
            if time.hour or time.minute or (not by_day and time.day > 1):
                labels[index] += " (part)"
        return style.Chart(unit, labels, style.axis(type="category", nticks=13)), starts

    def hourly_means(self, values: NDArray[Any], groups: NDArray[Any]) -> Array:
        """Return the mean in each group (rows) and local hour (columns), or NaN if there is none.

        `groups` holds the row number of each value. The values begin at the first time step.
        """
        hours = self.local[: len(values)].astype("datetime64[h]").astype(np.int64) % 24
        cells, count = 24 * groups + hours, 24 * (groups.max() + 1)
        with np.errstate(invalid="ignore"):
            means = np.bincount(cells, values, count) / np.bincount(cells, minlength=count)
        return means.reshape(-1, 24)

    def energy_kwh(self, flow: TimeCurve, starts: StepIndices) -> Array:
        """Return the energy of a flow in each period that begins at one of `starts`."""
        return np.asarray(np.add.reduceat(flow.values, starts) * self.clock.hours)

    @cached_property
    def daily_cash_eur(self) -> dict[str, Array]:
        """The cash of each source that has any, by day. Row 0 is income, and row 1 expenses."""
        days = self.clock.times[self.day_starts]
        found = {product: np.zeros((2, len(days))) for product in self.summary["cash_eur"]}
        for ledger in ledger_chunks(self.recording):
            for product, rows in ledger[["time", "cash_eur"]].groupby(ledger["product"]):
                day = days.searchsorted(pd.DatetimeIndex(rows["time"]), "right") - 1
                eur = rows["cash_eur"].to_numpy()
                if product in found:  # The user may have added rows to the ledger.
                    np.add.at(found[str(product)], (np.where(eur < 0, 1, 0), day), eur)
        return {product: eur for product, eur in found.items() if eur.any()}

    def cash_eur(self, starts: StepIndices) -> dict[str, Array]:
        """Return the net cash of each source, in the days or months that begin at `starts`."""
        days = self.day_starts.searchsorted(starts)
        return {n: np.add.reduceat(eur.sum(axis=0), days) for n, eur in self.daily_cash_eur.items()}

    def monthly_totals(self) -> pd.DataFrame:
        """Return the hours, the energy of each flow and the cash of each source, by month."""
        starts = self.month_starts
        columns = [("hours", np.diff(starts, append=self.clock.steps) * self.clock.hours)]
        columns += [(f"{flow.label}, kWh", self.energy_kwh(flow, starts)) for flow in self.flows]
        cash_eur = self.cash_eur(starts)
        cash_eur["total"] = sum(cash_eur.values(), np.zeros(len(starts)))
        columns += [(f"cash_eur.{source}", eur) for source, eur in cash_eur.items()]
        names, totals = zip(*columns, strict=True)
        months = pd.DatetimeIndex(self.local[starts], name="month").to_period("M")
        return pd.DataFrame(np.transpose(totals), months, list(names))
