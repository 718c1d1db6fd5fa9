"""Models that are easy to judge wrongly: sound ones with odd habits, and quiet bugs."""

import math

import attrs
import numpy as np
from testing.components_to_check import Fridge, Tank, Turbine

from cosim import Component, Offer, Role, Series, derived, key


class Gauged(Tank):
    def offer(self, state, tick):
        soc = state.energy_kwh / self.capacity_kwh if self.capacity_kwh else 0.0
        return Tank.offer(self, state, tick)._replace(soc=min(max(soc, 0.0), 1.0))


@attrs.frozen(kw_only=True)
class Heater(Component):
    """Gives nothing back, and has no soc."""

    role = Role.STORAGE
    power_kw: float = key("limit", ge=0, size=True)
    capacity_kwh: float = key("content", ge=0, size=True)
    draw_kw: Series = key("used", ge=0)

    @attrs.define
    class State:
        heat_kwh: float = 0.0

    def offer(self, state, tick):
        room_kw = max(self.capacity_kwh - state.heat_kwh, 0.0) / tick.hours
        return Offer(-min(self.power_kw, room_kw + self.draw_kw[tick.index]), 0.0)

    def step(self, state, power_kw, tick):
        gain_kwh = (-power_kw - self.draw_kw[tick.index]) * tick.hours
        state.heat_kwh = max(state.heat_kwh + gain_kwh, 0.0)


@attrs.frozen(kw_only=True)
class Resistor(Component):
    role = Role.STORAGE
    power_kw: float = key("limit", ge=0, size=True)

    def offer(self, state, tick):
        return Offer(-self.power_kw, 0.0)


@attrs.frozen(kw_only=True)
class Deficit(Tank):
    """Starts full, and keeps count of what it lacks."""

    @attrs.define
    class State:
        lacking_kwh: float = 0.0

    def offer(self, state, tick):
        return Tank.offer(self, Tank.State(self.capacity_kwh - state.lacking_kwh), tick)

    def step(self, state, power_kw, tick):
        state.lacking_kwh += power_kw * tick.hours / (self.efficiency if power_kw > 0 else 1)


@attrs.frozen(kw_only=True)
class Leaky(Gauged):
    leak_per_hour: float = key("share lost", ge=0, lt=1)

    def step(self, state, power_kw, tick):
        Tank.step(self, state, power_kw, tick)
        state.energy_kwh *= (1 - self.leak_per_hour) ** tick.hours


class Cautious(Gauged):
    """Reckons its room without the loss, so it fills by a share in each step."""

    def step(self, state, power_kw, tick):
        factor = self.efficiency if power_kw < 0 else 1 / self.efficiency
        state.energy_kwh -= power_kw * tick.hours * factor


@attrs.frozen(kw_only=True)
class Seasonal(Gauged):
    @classmethod
    def examples(cls):
        return [{"power_kw": 10, "capacity_kwh": 50_000, "efficiency": 0.3}]

    def start(self):
        return self.State(self.capacity_kwh / 2)


@attrs.frozen(kw_only=True)
class Monitored(Gauged):
    """Keeps all kinds of records, each by the hour or named for the step."""

    tau_h: float = key("of its temperature", default=0.5, gt=0)

    @attrs.define
    class State:
        energy_kwh: float = 0.0
        temperature: float = 293.0
        age: float = 0.0
        fade: float = 0.0
        cycles: float = 0.0
        steps_seen: int = 0
        last_kwh: float = 0.0
        last: float = 0.0
        before_last: float = 0.0
        switches: int = 0
        steepest: float = 0.0
        current: float = 0.0

    def step(self, state, power_kw, tick):
        Tank.step(self, state, power_kw, tick)
        final = 293.0 + 20 * abs(power_kw) / max(self.power_kw, 1e-9)
        state.temperature += (final - state.temperature) * -math.expm1(-tick.hours / self.tau_h)
        state.age += tick.hours
        state.fade = 0.001 * math.sqrt(state.age)
        state.cycles += abs(power_kw) * tick.hours / max(self.capacity_kwh, 1e-9)
        state.steps_seen += 1
        state.last_kwh = power_kw * tick.hours
        state.switches += (power_kw == 0) != (state.last == 0)
        state.steepest = max(state.steepest, abs(power_kw - state.last) / tick.hours)
        state.before_last, state.last = state.last, power_kw
        state.current = power_kw / (1 + 0.05 * math.tanh(state.current))


@attrs.frozen(kw_only=True)
class Engine(Component):
    """Ramps, rests after a stop, and burns fuel whose price may be negative."""

    role = Role.GENERATOR
    rated_kw: float = key("limit", ge=0, size=True)
    fuel_eur_kwh: Series = key("price")
    rest_h: float = key("after a stop", default=2.0, ge=0)

    @attrs.define
    class State:
        output_kw: float = 0.0
        waiting: float = 0.0
        running_h: float = 0.0

    def offer(self, state, tick):
        most_kw = min(self.rated_kw, state.output_kw + self._ramp(tick) * self.rated_kw)
        return Offer(0.0, 0.0 if state.waiting > 1e-9 else most_kw)

    def step(self, state, power_kw, tick):
        state.waiting = max(state.waiting - self._passed(tick), 0.0)
        if state.output_kw > 0 and power_kw == 0:
            state.waiting = self.rest_h
        state.output_kw = power_kw
        state.running_h += tick.hours * (power_kw > 0)

    def cash(self, record):
        return {"fuel": -self._fuel_eur(record)}

    def _fuel_eur(self, record):
        return record.power_kw * record.clock.hours * self.fuel_eur_kwh[record.span]

    def _ramp(self, tick):
        return 2 * tick.hours

    def _passed(self, tick):
        return tick.hours


@attrs.frozen(kw_only=True)
class CountsDown(Component):
    """Its rest is counted in steps, whose number follows from a time."""

    role = Role.GENERATOR
    rated_kw: float = key("limit", ge=0, size=True)
    rest_h: float = key("after a stop", default=0.5, ge=0)

    @attrs.define
    class State:
        on: bool = False
        rest_steps: int = 0

    def offer(self, state, tick):
        return Offer(0.0, 0.0 if state.rest_steps else self.rated_kw)

    def step(self, state, power_kw, tick):
        state.rest_steps = max(state.rest_steps - 1, 0)
        if state.on and power_kw == 0:
            state.rest_steps = self._rest_steps(tick)
        state.on = power_kw > 0

    def _rest_steps(self, tick):
        return math.ceil(self.rest_h / tick.hours)


class Subsidised(Engine):
    def cash(self, record):
        premium_eur = 5 * record.power_kw * record.clock.hours
        return {"fuel": -self._fuel_eur(record), "premium": premium_eur}


class SolarBoiler(Engine):
    def cash(self, record):
        return {"fuel_saved": self._fuel_eur(record)}


class Chatters(Fridge):
    @attrs.define
    class State(Fridge.State):
        switches: int = 0

    def step(self, state, power_kw, tick):
        was_on = state.on
        Fridge.step(self, state, power_kw, tick)
        state.on = bool(state.inside_c > 5)
        state.switches += state.on != was_on


@attrs.frozen(kw_only=True)
class Gusty(Turbine):
    noise: Series = derived()

    @attrs.define
    class State:
        gust: float = 0.0

    def prepare(self, context):
        return {"noise": np.random.default_rng(3).random(context.clock.steps)}

    def step(self, state, power_kw, tick):
        state.gust = self.noise[tick.index]


class SignWrong(Tank):
    def step(self, state, power_kw, tick):
        state.energy_kwh += power_kw * tick.hours


class SignWrongAndClamped(Gauged):
    def step(self, state, power_kw, tick):
        state.energy_kwh = min(max(state.energy_kwh + power_kw * tick.hours, 0), self.capacity_kwh)


class Mirrored(SignWrong):
    def offer(self, state, tick):
        offer = Tank.offer(self, state, tick)
        return Offer(-offer.highest_kw, -offer.lowest_kw)


class SocUpsideDown(Gauged):
    def offer(self, state, tick):
        offer = Gauged.offer(self, state, tick)
        return offer._replace(soc=1 - offer.soc)


class NeverCharges(Gauged):
    def start(self):
        return self.State(self.capacity_kwh / 2)

    def step(self, state, power_kw, tick):
        Tank.step(self, state, max(power_kw, 0.0), tick)


class ChargesInMegawatts(Gauged):
    def step(self, state, power_kw, tick):
        Tank.step(self, state, power_kw / 1000 if power_kw < 0 else power_kw, tick)


class EmptiesAtRest(Gauged):
    def step(self, state, power_kw, tick):
        Tank.step(self, state, power_kw, tick)
        state.energy_kwh *= power_kw != 0


class Spills(Tank):
    def offer(self, state, tick):
        return Tank.offer(self, state, tick)._replace(lowest_kw=-self.power_kw)

    def step(self, state, power_kw, tick):
        Tank.step(self, state, power_kw, tick)
        state.energy_kwh = min(state.energy_kwh, self.capacity_kwh)


class ColdHeater(Heater):
    def step(self, state, power_kw, tick):
        Heater.step(self, state, -power_kw, tick)


def slip(field, change):
    """`Monitored`, with one field that moves by the step."""

    def step(self, state, power_kw, tick):
        before = getattr(state, field)
        Monitored.step(self, state, power_kw, tick)
        setattr(state, field, change(before, power_kw, tick.hours))

    return type(f"Slips_{field}", (Monitored,), {"step": step})


@attrs.frozen(kw_only=True)
class Layered(Turbine):
    @attrs.define
    class State:
        layers: np.ndarray = attrs.Factory(lambda: np.full(3, 20.0))

    def step(self, state, power_kw, tick):
        state.layers += (60 - state.layers) * self._share(tick)

    def _share(self, tick):
        return 0.1 * tick.hours


class LayeredPerStep(Layered):
    def _share(self, tick):
        return 0.1


class Washer(Turbine):
    """Wants a day's energy as soon as it can be had."""

    role = Role.LOAD
    describe = Component.describe

    @attrs.define
    class State:
        owed_kwh: float = 0.0

    def start(self):
        return self.State(3 * self.available_kw[0])

    def offer(self, state, tick):
        wanted_kw = min(self.available_kw[0], max(state.owed_kwh, 0.0) / tick.hours)
        return Offer(-wanted_kw, 0.0, -wanted_kw)

    def step(self, state, power_kw, tick):
        state.owed_kwh += power_kw * tick.hours


class FlowsPerStep(Monitored):
    """Its fade follows its level with a lag, which is soon over at any step."""

    def step(self, state, power_kw, tick):
        Tank.step(self, state, power_kw, tick)
        state.fade += 0.2 * (state.energy_kwh - state.fade)


class RampsPerStep(Engine):
    def _ramp(self, tick):
        return 0.2


class RestsInSteps(Engine):
    def _passed(self, tick):
        return 1.0


class RestsFourSteps(CountsDown):
    def _rest_steps(self, tick):
        return 4


class WarmsUpInSteps(CountsDown):
    def offer(self, state, tick):
        return Offer(0.0, self.rated_kw * (1.0 if state.rest_steps >= 3 else 0.5))

    def step(self, state, power_kw, tick):
        state.rest_steps = (state.rest_steps + 1) * (power_kw > 0)


class CoolsPerStep(Fridge):
    def step(self, state, power_kw, tick):
        state.inside_c += 0.1 * (25 - state.inside_c)


class CountsStepsAsHours(Engine):
    def summary(self, record):
        return {"running_hours": float((record.power_kw > 0).sum())}


class FuelEarns(Engine):
    def cash(self, record):
        return {"fuel": self._fuel_eur(record)}


class FuelEarnsUnnamed(Engine):
    def cash(self, record):
        return {"running": self._fuel_eur(record) - 1e6 * record.clock.hours}


class StartsEarn(Engine):
    def cash(self, record):
        return {"starts": 3.0 * (np.diff(record.power_kw > 0, prepend=False) > 0)}


STORES = [Tank, Heater, Resistor, Deficit, Leaky, Cautious, Seasonal, Monitored]
SOUND = [
    *((cls, name) for cls in STORES for name in ("energy", "direction")),
    *((cls, "step_length") for cls in (Heater, Cautious, Monitored, Engine, CountsDown)),
    *((cls, "step_length") for cls in (Fridge, Chatters, Gusty, Layered, Washer)),
    *((cls, "cash") for cls in (Engine, Subsidised, SolarBoiler)),
]
BROKEN = [
    (SignWrong, "direction", "state.energy_kwh moves the wrong way: it is -2 after absorbing"),
    (SignWrong, "energy", "loses what it absorbs"),
    (SignWrongAndClamped, "energy", "is no fuller for it"),
    (Mirrored, "direction", "moves the wrong way"),
    (SocUpsideDown, "direction", "its soc moves the wrong way"),
    (NeverCharges, "energy", "loses what it absorbs"),
    (ChargesInMegawatts, "energy", "loses what it absorbs"),
    (EmptiesAtRest, "energy", "loses what it absorbs"),
    (Spills, "energy", "it ends the same after 24 kWh as after 12"),
    (ColdHeater, "energy", "is no fuller for it"),
    (slip("age", lambda age, kw, h: age + 1), "step_length", "state.(age|fade)"),
    (slip("fade", lambda fade, kw, h: fade + 1e-9), "step_length", "state.fade"),
    (slip("cycles", lambda n, kw, h: n + abs(kw) / 50), "step_length", "state.cycles"),
    (slip("age", lambda age, kw, h: age + h + abs(kw) / 50), "step_length", "state.(age|fade)"),
    (slip("temperature", lambda t, kw, h: t + (300 - t) / 2), "step_length", "state.temperature"),
    (LayeredPerStep, "step_length", r"state.layers\[0\] depends on the step"),
    (FlowsPerStep, "step_length", "state.fade depends on the step.* settles by 20.0%"),
    (RampsPerStep, "step_length", "depends on the step"),
    (RestsInSteps, "step_length", "depends on the step"),
    (RestsFourSteps, "step_length", "state.rest_steps depends on the step"),
    (WarmsUpInSteps, "step_length", "state.rest_steps depends on the step"),
    (CoolsPerStep, "step_length", "state.inside_c"),
    (CountsStepsAsHours, "step_length", "running_hours depends on the step"),
    (FuelEarns, "cash", "'fuel' earns money"),
    (FuelEarnsUnnamed, "cash", "'running' earns money from fuel_eur_kwh"),
    (StartsEarn, "cash", "'starts' earns money"),
]
