"""Scripted systems. Each uses the real system's topics and signs, independently of the presets."""

import json
from dataclasses import dataclass
from typing import ClassVar


@dataclass
class ScriptedSystem:
    """Powers in W. The battery is positive on charge, and covers the load without a setpoint."""

    load: float = 1200
    pv: float = 400
    soc: float = 20
    setpoint: float | None = None
    renewed_at: float = 0

    device: ClassVar[str]

    @property
    def battery(self):
        return self.pv - self.load if self.setpoint is None else self.setpoint

    @property
    def grid(self):
        return self.load - self.pv + self.battery

    def advance(self, seconds):
        stored = self.battery * 0.95 if self.battery > 0 else self.battery / 0.95
        self.soc += stored * seconds / 3600 / 100

    def on_message(self, now, topic, payload):
        """Apply the message, if it is this system's setpoint."""


class HomeAssistant(ScriptedSystem):
    """Statestream: retained, and only on change. Its battery is in kW, positive on discharge."""

    device = """
        preset = "homeassistant"
        name = "ha"
        readings.grid = "sensor.meter"
        readings.pv = "sensor.roof"
        readings.battery = { entity = "sensor.storage_power", invert = true }
        readings.soc = "sensor.storage_level"
    """
    sent: dict | None = None
    jitter = 1

    def readings(self, now):
        self.jitter = -self.jitter
        states = {
            "ha/sensor/storage_power/unit_of_measurement": '"kW"',
            "ha/sensor/meter/unit_of_measurement": '"W"',
            "ha/sensor/meter/state": f"{self.grid + self.jitter:.1f}",
            "ha/sensor/roof/state": f"{self.pv:.1f}",
            "ha/sensor/storage_power/state": f"{-self.battery / 1000:.3f}",
            "ha/sensor/storage_level/state": f"{self.soc:.0f}",
        }
        sent, self.sent = self.sent or {}, states
        return [(topic, text, True) for topic, text in states.items() if sent.get(topic) != text]

    def on_message(self, now, topic, payload):
        if topic == "gridflock-home/ash/battery/setpoint":
            self.setpoint = None if payload == "auto" else float(payload)


class Evcc(ScriptedSystem):
    """With evcc's external mode, its timeout, and its cycle of 30 s."""

    device = 'preset = "evcc"'
    leaves = "grid/power", "pvPower", "battery/power", "battery/soc"
    external, timer, is_watched, cycle = "unknown", None, False, None

    def readings(self, now):
        if self.is_watched and self.timer and now > self.timer + 60:
            self.external, self.is_watched, self.setpoint = "unknown", False, None
        if self.cycle != now // 30 and self.external == "unknown":
            self.timer = None
        self.cycle = now // 30
        values = self.grid, self.pv, -self.battery, self.soc
        pairs = zip(self.leaves, values, strict=True)
        return [(f"evcc/site/{leaf}", f"{value:g}", True) for leaf, value in pairs]

    def on_message(self, now, topic, payload):
        if topic == "evcc/site/batteryMode/set":
            self.setpoint = {"unknown": None, "normal": None, "hold": 0, "charge": 5000}[payload]
            if payload != "unknown":
                self.is_watched |= self.timer is None
                self.timer = now
            self.external = payload


class OlderEvcc(Evcc):
    leaves = "gridPower", "pvPower", "batteryPower", "batterySoc"


class Victron(ScriptedSystem):
    """Two phases, and PV on both sides of the inverter. It publishes only after a keep-alive."""

    device = 'preset = "victron"\nname = "c0619ab12345"'

    def readings(self, now):
        values = {
            "Ac/Grid/L1/Power": self.grid - 300,
            "Ac/Grid/L2/Power": 300,
            "Ac/Grid/L3/Power": None,
            "Dc/Pv/Power": self.pv / 4,
            "Ac/PvOnGrid/L1/Power": 3 * self.pv / 4,
            "Ac/PvOnOutput/L1/Power": None,
            "Dc/Battery/Power": self.battery,
            "Dc/Battery/Soc": self.soc,
        }
        return [
            (f"N/c0619ab12345/system/0/{path}", json.dumps({"value": value}), False)
            for path, value in values.items()
            if now < self.renewed_at + 60
        ]

    def on_message(self, now, topic, payload):
        assert "AcPowerSetPoint" not in topic, "that one is stored in flash"
        if topic == "R/c0619ab12345/keepalive":
            self.renewed_at = now
        if topic == "W/c0619ab12345/hub4/0/Overrides/Setpoint":
            grid = json.loads(payload)["value"]
            self.setpoint = None if grid is None else grid - self.load + self.pv


class Metered(ScriptedSystem):
    """A meter that reads only the grid power, beside an inverter with its own JSON format."""

    inverter = """
        readings.pv = { topic = "inverter/state", path = "solar.kw", unit = "kW" }
        readings.battery = { topic = "inverter/state", path = "out", invert = true }
        readings.soc = { topic = "inverter/state", path = "level", unit = "share" }
        [device.setpoints.battery]
        topic = "inverter/set"
        path = "battery.out_kw"
        unit = "kW"
        invert = true
        release = '{"mode": "self"}'
    """

    def readings(self, now):
        state = {"solar": {"kw": self.pv / 1000}, "out": -self.battery, "level": self.soc / 100}
        return [(*self.meter(), False), ("inverter/state", json.dumps(state), False)]

    def on_message(self, now, topic, payload):
        if topic == "inverter/set":
            command = json.loads(payload)
            self.setpoint = None if "mode" in command else -1000 * command["battery"]["out_kw"]


class Shelly(Metered):
    device = 'preset = "shelly"\nname = "shellypro3em-34987a"' + Metered.inverter

    def meter(self):
        status = {"id": 0, "a_act_power": 17.0, "total_act_power": self.grid, "n_current": None}
        return "shellypro3em-34987a/status/em:0", json.dumps(status)


class Tasmota(Metered):
    device = 'preset = "tasmota"\nname = "meter"' + Metered.inverter

    def meter(self):
        energy = {"Total": 812.4, "Power": [self.grid - 250, 100, 150], "Voltage": 231}
        return "tele/meter/SENSOR", json.dumps({"Time": "2026-01-14T02:00:00", "ENERGY": energy})


class SimulatedOnly(ScriptedSystem):
    device = 'preset = "simulated"'

    def readings(self, now):
        return []


SYSTEMS = HomeAssistant, Evcc, OlderEvcc, Victron, Shelly, Tasmota
