"""A hypothesis strategy for whole plants."""

import datetime as dt
from collections.abc import Collection, Mapping
from typing import Any

import attrs
from hypothesis import strategies as st

from cosim.base.errors import InputError, suggest
from cosim.base.schema import key
from cosim.model.component import Component
from cosim.model.controller import Controller
from cosim.model.step import Offer, Role, Tick
from cosim.scenario.scenario import Scenario

KeyTable = dict[str, Any]

START = dt.datetime(2024, 6, 3)
STEPS_PER_HOUR = {"1h": 1, "15min": 4, "5min": 12, "1min": 60}
FEATURES = (
    "leaks",
    "own_charging",
    "outages",
    "forecasts",
    "backup",
    "negative_prices",
    "fees",
    "intraday",
    "reserve",
    "rentals",
    "min_loads",
)
CARRIERS = {"dc": "electricity", "heat": "heat", "h2": "hydrogen"}
_BUSES = list(CARRIERS)
_SOME_BUSES = st.lists(st.sampled_from(_BUSES), min_size=1, unique=True)


@attrs.frozen(kw_only=True)
class Backup(Component):
    """A standby generator with a minimum load of a quarter of its rating."""

    role = Role.GENERATOR
    rated_kw: float = key("Rated power, in kW.", ge=0, size=True)

    def offer(self, state: Any, tick: Tick) -> Offer:
        """Return the offer, which is the same in every time step."""
        return Offer(0.0, self.rated_kw, min_inject_kw=self.rated_kw / 4)


def time_table(hours: int, step: str, start_hour: int = 0) -> KeyTable:
    """Return the `time` table of a test that starts at this local hour of `START`."""
    start = START + dt.timedelta(hours=start_hour)
    end = start + dt.timedelta(hours=hours)
    return {"start": str(start), "end": str(end), "step": step, "timezone": "Europe/Madrid"}


def plants(
    controller: str | Mapping[str, Any] | Controller = "self_consumption",
    *,
    hours: int = 48,
    step: str | None = None,
    grid: bool | None = None,
    market: bool | None = None,
    storages: int | None = None,
    without: Collection[str] = (),
    components: Mapping[str, Any] | None = None,
    buses: int | None = 0,
) -> st.SearchStrategy[Scenario]:
    """Return a hypothesis strategy for random scenarios, which start on 2024-06-03 in Madrid.

    The components are "sun" and "load", and possibly "backup", "store0", "store1", "grid" and
    "market". An argument that is None is drawn at random too.

    Args:
        controller: The controller of every scenario: its type name, its table or an instance.
        hours: The length of the simulation period, in hours.
        step: The length of a time step: "1h", "15min", "5min" or "1min".
        grid: Whether the plant has a grid connection.
        market: Whether the plant has a market.
        storages: The number of storages on the main bus.
        without: Features to leave out, from: leaks (self-discharge), own_charging, outages,
            forecasts, backup, negative_prices, fees, intraday, reserve, rentals, min_loads.
        components: Further components for every plant, by name.
        buses: How many of the buses "dc", "heat" and "h2" join "main", each with its own
            components. None draws 1 to 3.

    Returns:
        The strategy, for use in hypothesis's `given`.

    Raises:
        InputError: If `step`, `without` or `buses` has an unknown value.

    >>> from hypothesis import given
    >>> @given(cosim.testing.plants("export_first", hours=24))
    ... def test_it_runs(plant):
    ...     assert cosim.run(plant).summary["hours"] == 24
    """
    if buses not in (None, 0, 1, 2, 3):
        raise InputError(f"buses: must be 0 to 3, or None, not {buses!r}")
    for name in without:
        if name not in FEATURES:
            raise InputError(f"without: '{name}' is unknown; {suggest(name, FEATURES)}")
    if step not in (None, *STEPS_PER_HOUR):
        raise InputError(f"step: {step!r} is not drawn; choose from {', '.join(STEPS_PER_HOUR)}")
    given = {"type": controller} if isinstance(controller, str) else controller

    def scenario(tables: KeyTable) -> st.SearchStrategy[Scenario]:
        # Built by hypothesis, so that a failing example is printed as a call that can be pasted.
        tables["components"] |= components or {}
        arguments = {name: st.just(table) for name, table in tables.items()}
        return st.builds(Scenario, **arguments, controller=st.just(given))

    return plant_tables(hours, step, grid, market, storages, without, buses=buses).flatmap(scenario)


@st.composite
def plant_tables(
    draw: st.DrawFn,
    hours: int,
    step: str | None,
    grid: bool | None = None,
    market: bool | None = None,
    storages: int | None = None,
    without: Collection[str] = (),
    always: Collection[str] = (),
    buses: int | None = 0,
) -> KeyTable:
    """Draw the `time`, `components` and any `buses` of a scenario, with the features `always`."""
    step = step or draw(st.sampled_from(["1h", "1h", "15min"]))
    drawer = _PlantDrawer(draw, hours, STEPS_PER_HOUR[step], without, always)
    parts = {"sun": drawer.profile("generator", "available_kw", 200)}
    parts["load"] = drawer.profile("load", "demand_kw", 100)
    if drawer.has("backup"):
        parts["backup"] = {"type": Backup, "rated_kw": drawer.whole(0, 150)}
    for number in range(draw(st.sampled_from([1, 2, 0])) if storages is None else storages):
        parts[f"store{number}"] = drawer.storage()
    if (bool(market) or drawer.mostly()) if grid is None else grid:
        limits = [name for name in ("import_limit_kw", "export_limit_kw") if draw(st.booleans())]
        parts["grid"] = {"type": "grid", **{name: drawer.series(0, 150) for name in limits}}
    others = _BUSES[:buses] if buses is not None else draw(_SOME_BUSES)
    for bus in others:
        parts |= drawer.bus(bus, "heat" in others)
    if drawer.has("outages"):
        parts[draw(st.sampled_from(list(parts)))]["outages"] = [drawer.outage()]
    if ("grid" in parts and drawer.mostly()) if market is None else market:
        parts["market"] = drawer.market("store0" in parts)
    tables = {"time": time_table(hours, step), "components": parts}
    return tables | {"buses": {bus: CARRIERS[bus] for bus in others}} if others else tables


@attrs.frozen
class _PlantDrawer:
    """A source of random components for one plant."""

    draw: st.DrawFn
    hours: int
    per_hour: int
    without: Collection[str]
    always: Collection[str]

    def has(self, feature: str) -> bool:
        if feature in self.without:
            return False
        return feature in self.always or self.draw(st.sampled_from([False, False, True]))

    def mostly(self) -> bool:
        return self.draw(st.sampled_from([True, True, True, False]))

    def whole(self, least: int, most: int) -> int:
        return self.draw(st.integers(least, most))

    def share(self, least: int, most: int) -> float:
        return self.whole(least, most) / 100

    def series(self, least: int, most: int) -> Any:
        """Draw a time series as a short repeating pattern, which hypothesis can simplify easily."""
        pattern = self.draw(st.lists(st.integers(least, most), min_size=1, max_size=9))
        if len(set(pattern)) == 1:
            return pattern[0]
        held = self.whole(1, 6) * self.per_hour
        return [pattern[i // held % len(pattern)] for i in range(self.hours * self.per_hour)]

    def profile(self, kind: str, name: str, most_kw: int) -> KeyTable:
        table = {"type": kind, name: self.series(0, most_kw)}
        if self.has("forecasts"):
            table["forecast_kw"] = self.series(0, most_kw) if self.mostly() else "persistence"
        return table

    def storage(self) -> KeyTable:
        min_soc, max_soc = self.share(0, 30), (100 - self.whole(0, 30)) / 100
        table = {
            "type": "storage",
            "capacity_kwh": self.draw(st.sampled_from([100, 400, 30, 1000, 0])),
            "charge_kw": self.draw(st.sampled_from([50, 150, 10, 0])),
            "discharge_kw": self.draw(st.sampled_from([50, 150, 10, 0])),
            "charge_efficiency": (100 - self.whole(0, 40)) / 100,
            "discharge_efficiency": (100 - self.whole(0, 40)) / 100,
            "min_soc": min_soc,
            "max_soc": max_soc,
            "initial_soc": min(max(self.share(0, 100), min_soc), max_soc),
        }
        if self.has("leaks"):
            table |= {"self_discharge_per_hour": self.share(1, 5), "initial_soc": self.share(0, 70)}
        if self.has("own_charging"):
            table["grid_charging"] = False
        return table

    def bus(self, bus: str, with_heat: bool) -> KeyTable:
        """Draw a typical bus: its converter from the main bus, its storage and other components."""
        link: KeyTable = {"type": "converter", "from_bus": "main", "to_bus": bus}
        link["input_kw"] = self.draw(st.sampled_from([60, 150, 15, 0]))
        parts = {"link": link, "store": self.storage()}
        if bus == "dc":
            link |= {"efficiency": self.share(85, 100), "reversible": True}
            parts["sun"] = self.profile("generator", "available_kw", 200)
        else:
            parts["load"] = self.profile("load", "demand_kw", 60)
            link["efficiency"] = self.series(2, 4) if bus == "heat" else self.share(50, 80)
        if bus != "dc" and self.mostly():
            prices = {"buy_eur_mwh": self.whole(40, 200), "sell_eur_mwh": self.whole(0, 40)}
            parts["exchange"] = {"type": "exchange", **prices, "sell_limit_kw": self.whole(0, 50)}
        if bus == "h2" and self.has("min_loads"):
            link["min_load"] = 0.25
        if bus == "h2" and with_heat:
            link["by_product"] = {"bus": "heat", "efficiency": 0.15}
        return {f"{bus}_{n}": t if t is link else t | {"bus": bus} for n, t in parts.items()}

    def outage(self) -> KeyTable:
        first = self.whole(0, self.hours - 1)
        start, end = (START + dt.timedelta(hours=h) for h in (first, first + self.whole(1, 12)))
        return {"start": str(start), "end": str(end), "planned": self.mostly()}

    def prices(self) -> Any:
        prices = self.series(0, 200)
        if not self.has("negative_prices"):
            return prices
        # Prices are negative only briefly, since days of them make a mixed-integer program that
        # takes minutes to solve.
        steps = self.hours * self.per_hour
        first = self.whole(0, self.hours - 1) * self.per_hour
        spell, price = range(first, first + self.whole(1, 6)), -self.whole(1, 50)
        usual = prices if isinstance(prices, list) else [prices] * steps
        return [price if index in spell else usual[index] for index in range(steps)]

    def market(self, has_storage: bool) -> KeyTable:
        table = {"type": "market", "day_ahead_eur_mwh": self.prices()}
        if self.has("fees"):
            table["import_fee_eur_mwh"] = self.series(0, 40)
            table["export_fee_eur_mwh"] = self.whole(0, 10)
        if self.has("intraday"):
            names = self.draw(st.sampled_from([["IDA1"], ["IDA3"], ["IDA1", "IDA2", "IDA3"]]))
            names = names if self.hours > 12 else ["IDA1"]
            table["intraday"] = [{"name": name, "price_eur_mwh": self.prices()} for name in names]
        if self.has("reserve"):
            table["reserve"] = {
                "up_eur_mw_h": self.series(0, 40),
                "down_eur_mw_h": self.series(0, 40),
                "duration_h": self.draw(st.sampled_from([1.0, 0.25, 2.0])),
            }
        if has_storage and self.has("rentals"):
            offer = {"capacity_kwh": self.series(0, 200), "price_eur_mwh_h": self.whole(0, 20)}
            table["rentals"] = [{"name": "tenant", **offer}]
        return table
