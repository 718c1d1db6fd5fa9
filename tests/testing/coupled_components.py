"""Converters, exchanges, portless models and those that report their power: sound, and broken."""

import math

import attrs
import numpy as np
from testing.components_to_check import Turbine

import cosim
from cosim import Component, Conversion, Curve, Offer, Role, Series, Trade, derived, key


@attrs.frozen(kw_only=True)
class Chp(cosim.Link):
    rated_kw: float = key("of fuel", ge=0, size=True)
    heat_bus: str = key("where its heat goes")

    def ports(self):
        return cosim.Ports(self.from_bus, self.to_bus, self.heat_bus, False, (self.rated_kw / 2,))

    def offer(self, state, tick):
        return Offer(-self.rated_kw, 0.0, min_absorb_kw=0.2 * self.rated_kw)

    def convert(self, state, input_kw, tick):
        return 0.3 * input_kw + 0.1 * max(input_kw - self.rated_kw / 2, 0.0)

    def by_product_kw(self, state, input_kw, tick):
        return 0.5 * input_kw

    def describe(self, state):
        drawn_kw = self.rated_kw * np.array([0.2, 0.5, 1.0])
        made_kw = self.rated_kw * np.array([0.06, 0.15, 0.35])
        return Conversion(forward=Curve(tuple(drawn_kw), tuple(made_kw), tuple(drawn_kw / 2)))


class Bends(Chp):
    def convert(self, state, input_kw, tick):
        return 0.3 * input_kw**2 / self.rated_kw


class GivesAnEfficiency(Chp):
    def convert(self, state, input_kw, tick):
        return 0.4 - 0.1 * input_kw / self.rated_kw


class Negates(Chp):
    def convert(self, state, input_kw, tick):
        return -0.3 * input_kw


class OffersItsOutput(Chp):
    def offer(self, state, tick):
        return Offer(0.0, self.rated_kw)


class HidesItsHeat(Chp):
    def ports(self):
        return attrs.evolve(Chp.ports(self), by_product_bus=None)


class MetersInConvert(Chp):
    @attrs.define
    class State:
        burnt_kwh: float = 0.0

    def convert(self, state, input_kw, tick):
        state.burnt_kwh += input_kw * tick.hours
        return 0.3 * input_kw

    def step(self, state, power_kw, tick):
        pass


class GivesEnergy(Chp):
    def convert(self, state, input_kw, tick):
        return 0.3 * input_kw * tick.hours


@attrs.frozen(kw_only=True)
class Pipeline(cosim.Trader):
    limit_kw: float = key("either way", ge=0, size=True)
    price_eur_mwh: float = key("to buy; it sells at half", ge=0)

    def offer(self, state, tick):
        return Offer(-self.limit_kw, self.limit_kw)

    def prices_eur_mwh(self, state, tick):
        return self.price_eur_mwh, self.price_eur_mwh / 2

    def describe(self, state):
        limits = {"buy_limit_kw": self.limit_kw, "sell_limit_kw": self.limit_kw}
        return Trade(buy_eur_mwh=self.price_eur_mwh, sell_eur_mwh=self.price_eur_mwh / 2, **limits)

    def cash(self, record):
        price = np.where(record.power_kw > 0, self.price_eur_mwh, self.price_eur_mwh / 2)
        standing_eur = np.full(len(price), -0.01 * record.clock.hours)
        return {"gas": -record.power_kw * record.clock.hours / 1000 * price, "fee": standing_eur}


class PaysToBuy(Pipeline):
    def cash(self, record):
        return {"gas": -Pipeline.cash(self, record)["gas"]}


class NeverPays(Pipeline):
    cash = Component.cash


class SwapsItsPrices(Pipeline):
    def prices_eur_mwh(self, state, tick):
        return Pipeline.prices_eur_mwh(self, state, tick)[::-1]


@attrs.frozen(kw_only=True)
class Room(Component):
    role = Role.PORTLESS
    heating_kw: Series = key("into it", ge=0)
    tau_h: float = key("time constant", default=20.0, gt=0)

    @attrs.define
    class State:
        air_c: float = 15.0

    @classmethod
    def examples(cls):
        return [{"heating_kw": {"signal": "pump.output_kw"}}]

    def step(self, state, power_kw, tick):
        final_c = 5.0 + 2.0 * self._heating_kw(tick) + (tick.hour > 11)
        state.air_c = final_c + (state.air_c - final_c) * math.exp(-tick.hours / self.tau_h)

    def _heating_kw(self, tick):
        return self.heating_kw[tick.index]


class RoomPerStep(Room):
    def step(self, state, power_kw, tick):
        state.air_c += (5.0 + 2.0 * self.heating_kw[tick.index] - state.air_c) / 20


class ReadsAhead(Room):
    def _heating_kw(self, tick):
        return self.heating_kw[min(tick.index + 1, len(self.heating_kw) - 1)]


@attrs.frozen(kw_only=True)
class UsesItUp(Room):
    mean_kw: float = derived()

    def prepare(self, context):
        return {"mean_kw": float(np.mean(self.heating_kw))}


@attrs.frozen(kw_only=True)
class Sluggish(Component):
    """Reaches its set-point with a lag, and says so."""

    role = Role.GENERATOR
    reports_power = True
    rated_kw: float = key("limit", ge=0, size=True)

    @attrs.define
    class State:
        now_kw: float = 0.0

    def offer(self, state, tick):
        return Offer(0.0, self.rated_kw, self.rated_kw)

    def step(self, state, power_kw, tick):
        closed = 1.0 - math.exp(-tick.hours / 0.5)
        missing_kw = power_kw - state.now_kw
        state.now_kw += closed * missing_kw
        return power_kw - missing_kw * closed * 0.5 / tick.hours


class ReportsNothing(Sluggish):
    def step(self, state, power_kw, tick):
        return power_kw if power_kw else None


class ReportsItsOwnSign(Sluggish):
    def step(self, state, power_kw, tick):
        return -power_kw


class ReportsWatts(Sluggish):
    def step(self, state, power_kw, tick):
        return 1000 * power_kw


class IsNotHeard(Sluggish):
    reports_power = False


class OnAnotherBus(Turbine):
    @classmethod
    def examples(cls):
        return [{"available_kw": 5, "bus": "heat"}]


SOUND = [Chp, Pipeline, Room, Sluggish, OnAnotherBus]
BROKEN = [
    (Bends, "conversion", "where the line between its corners gives"),
    (GivesAnEfficiency, "conversion", "its output falls from"),
    (Negates, "conversion", "gives an output of -0.06 kW"),
    (OffersItsOutput, "conversion", "would run it backwards"),
    (HidesItsHeat, "conversion", "goes nowhere"),
    (MetersInConvert, "conversion", "changes state.burnt_kwh"),
    (MetersInConvert, "describe", "its output at .* by its description"),
    (GivesEnergy, "step_length", "the kWh of its output"),
    (PaysToBuy, "cash", "but its cash is"),
    (NeverPays, "cash", "but its cash is 0 EUR"),
    (SwapsItsPrices, "describe", "the price to buy"),
    (RoomPerStep, "step_length", "state.air_c"),
    (ReadsAhead, "signals", "with a series and with the same values as a signal"),
    (UsesItUp, "signals", "the signal is refused"),
    (ReportsNothing, "offers", "step returns None"),
    (ReportsItsOwnSign, "offers", "asked for 1 kW, it reports -1 kW"),
    (ReportsWatts, "energy", "it offers or gives 1000 kW"),
    (IsNotHeard, "offers", "which the plant ignores"),
]
