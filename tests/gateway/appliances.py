"""Scripted chargers and heat pumps, and a house that has them. None uses gridflock's models."""

import json
from dataclasses import dataclass, field
from math import cos, pi

import numpy as np

from tests.gateway.systems import ScriptedSystem


@dataclass
class House(ScriptedSystem):
    """A meter, and appliances that each have `watts`, `readings`, `on_message` and `advance`."""

    load: float = 400
    pv: float = 0
    appliances: list = field(default_factory=list)
    now: float = 0
    grid_log: list = field(default_factory=list)

    @property
    def device(self):
        tables = "\n".join(each.table for each in self.appliances)
        return f'preset = "custom"\nreadings = {{ grid = "meter", pv = "roof" }}\n{tables}'

    @property
    def grid(self):
        return self.load - self.pv + sum(each.watts for each in self.appliances)

    def readings(self, now):
        self.now, values = now, {"meter": self.grid, "roof": self.pv}
        for each in self.appliances:
            values |= each.readings(now)
        return [(topic, str(value), False) for topic, value in values.items()]

    def on_message(self, now, topic, payload):
        for each in self.appliances:
            each.on_message(topic, payload)

    def advance(self, seconds):
        self.grid_log.append((self.now, self.grid))
        for each in self.appliances:
            each.advance(self.now, seconds)


@dataclass
class Wallbox:
    """It takes a limit in W. The car wants `wants_kwh`, and is away while that is None."""

    wants_kwh: float | None = None
    keys: str = ""
    departure: object = ""
    limit: float = 11040
    log: list = field(default_factory=list)
    setpoint = 'setpoint = { topic = "box/set", release = "11040" }'

    @property
    def table(self):
        readings = 'power = "box/power"\nplugged = "box/plugged"'
        return f"[[device.evs]]\n{readings}\n{self.setpoint}\n{self.keys}"

    @property
    def watts(self):
        return self.limit if self.wants_kwh else 0

    def readings(self, now):
        return {
            "box/power": self.watts,
            "box/plugged": "OFF" if self.wants_kwh is None else "ON",
            "box/needed": round(self.wants_kwh or 0, 1),
            "box/departure": self.departure,
        }

    def on_message(self, topic, payload):
        if topic == "box/set":
            self.limit = float(payload)

    def advance(self, now, seconds):
        self.log.append((now, self.watts / 1000 * seconds / 3600, self.watts))
        if self.wants_kwh:
            self.wants_kwh = max(self.wants_kwh - self.log[-1][1], 0)

    def charged_kwh(self, start=0, end=2e9):
        return sum(kwh for at, kwh, _ in self.log if start <= at < end)


class RelayWallbox(Wallbox):
    setpoint = 'setpoint = { topic = "box/set", modes = { on = "1", off = "0" }, release = "1" }'

    def on_message(self, topic, payload):
        if topic == "box/set":
            self.limit = 11040 * int(payload)


class EvccLoadpoint(Wallbox):
    """As evcc has it: settings that never expire, energy in Wh, and a least current of 6 A."""

    table = "[[device.evs]]\nloadpoint = 1\nphases = 3\nmax_amps = 16"
    mode, amps, knows_car = "pv", 16, True

    @property
    def watts(self):
        return 3 * 230 * self.amps if self.wants_kwh and self.mode == "now" else 0

    def readings(self, now):
        values = {
            "chargePower": self.watts,
            "connected": json.dumps(self.wants_kwh is not None),
            "chargeRemainingEnergy": round(1000 * (self.wants_kwh or 0)) * self.knows_car,
            "effectivePlanTime": self.departure and int(self.departure),
        }
        return {f"evcc/loadpoints/1/{leaf}": value for leaf, value in values.items()}

    def on_message(self, topic, payload):
        if topic == "evcc/loadpoints/1/mode/set":
            assert payload in ("off", "now", "minpv", "pv")
            self.mode = payload
        if topic == "evcc/loadpoints/1/maxCurrent/set":
            assert 6 <= float(payload) <= 16
            self.amps = float(payload)


@dataclass
class Pump:
    """A 3 kW pump with a COP of 3, in a house of 4 K/kW and 10 kWh/K. Its thermostat has a
    hysteresis of 0.4 K. `takes` is "°C", "W" or "relay"."""

    takes: str = "°C"
    indoor: float = 21.0
    noise_k: float = 0.0
    target: float = 21.0
    command: str = "auto"
    is_calling: bool = False
    log: list = field(default_factory=list)
    rng: object = field(default_factory=lambda: np.random.default_rng(1))

    @property
    def table(self):
        setpoint = {
            "°C": 'unit = "°C", release = "21"',
            "W": 'release = "auto"',
            "relay": 'modes = { on = "auto", off = "0" }, release = "auto"',
        }[self.takes]
        return (
            '[device.heat_pump]\npower = "pump/power"\nindoor = "hall"\noutdoor = "garden"\n'
            f'setpoint = {{ topic = "pump/set", {setpoint} }}'
        )

    @property
    def watts(self):
        return 3000 * self.is_calling if self.command == "auto" else float(self.command)

    @staticmethod
    def outdoor(now):
        return 2 - 3 * cos(2 * pi * (now / 3600 - 4) / 24)

    def readings(self, now):
        indoor = round(self.indoor + self.rng.normal(0, self.noise_k), 1 if self.noise_k else 3)
        return {"pump/power": self.watts, "hall": indoor, "garden": round(self.outdoor(now), 1)}

    def on_message(self, topic, payload):
        if topic == "pump/set" and self.takes == "°C":
            self.target = float(payload)
        elif topic == "pump/set":
            self.command = payload

    def advance(self, now, seconds):
        self.log.append((now, self.watts / 1000 * seconds / 3600, self.indoor))
        heat_kw = 3 * self.watts / 1000 - (self.indoor - self.outdoor(now)) / 4
        self.indoor += heat_kw * seconds / 3600 / 10
        self.is_calling = self.indoor < self.target + (0.2 if self.is_calling else -0.2)


@dataclass
class Inverter:
    """A 10 kWh battery that takes a power, and idles without one."""

    name: str
    soc: float = 50
    watts: float = 0
    is_first: bool = True

    @property
    def table(self):
        power, soc = f'"{self.name}/power"', f'"{self.name}/soc"'
        setpoint = f'{{ topic = "{self.name}/set", release = "idle" }}'
        if self.is_first:
            return f"[device.setpoints]\nbattery = {setpoint}"
        return f"[[device.further_batteries]]\npower = {power}\nsoc = {soc}\nsetpoint = {setpoint}"

    def readings(self, now):
        return {f"{self.name}/power": self.watts, f"{self.name}/soc": self.soc}

    def on_message(self, topic, payload):
        if topic == f"{self.name}/set":
            self.watts = 0 if payload == "idle" else float(payload)

    def advance(self, now, seconds):
        self.soc += self.watts * (0.95 if self.watts > 0 else 1 / 0.95) * seconds / 3600 / 100


class BatteryHouse(House):
    """Its first appliance is the `Inverter` "a"."""

    @property
    def device(self):
        return super().device.replace('"roof"', '"roof", battery = "a/power", soc = "a/soc"')
