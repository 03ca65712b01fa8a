"""A house with a battery, which Home Assistant finds over MQTT as it would a real inverter.

It runs outside Home Assistant, so a setpoint stays in place while that is down. Its meter lags by
ten seconds, and its battery ramps.
"""

import json
import threading
import time
from collections import deque
from datetime import UTC, datetime

import paho.mqtt.client as mqtt

LAG_SECONDS, RAMP_W_PER_SECOND = 10, 500
_POWER = {"device_class": "power", "state_class": "measurement", "unit_of_measurement": "W"}
ENTITIES = {
    "sensor.grid_power": _POWER,
    "sensor.solar_power": _POWER,
    "sensor.battery_discharge": _POWER | {"unit_of_measurement": "kW"},
    "sensor.battery_level": {"state_class": "measurement", "unit_of_measurement": "%"},
    "sensor.spot_price": {"unit_of_measurement": "ct/kWh", "json_attributes_topic": "house/prices"},
    "select.battery_mode": {"options": ["Self-use", "Manual"]},
    "number.battery_power": {"min": -5000, "max": 5000, "step": 10, "unit_of_measurement": "W"},
}


class House:
    """Powers are in W, and the battery's is positive on charge. It is dark, so the PV sleeps."""

    def __init__(self, endpoint):
        self.load, self.battery, self.soc = 500.0, 0.0, 90.0
        self.mode, self.setpoint = "Self-use", 0.0
        self._grids, self._stopped = deque(maxlen=LAG_SECONDS + 1), threading.Event()
        self._client = client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        client.on_connect, client.on_message = self._announce, self._obey
        client.reconnect_delay_set(1, 2)
        client.connect(endpoint.host, endpoint.port)
        client.loop_start()
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def grid(self):
        return self.load + self.battery

    @property
    def is_forced(self):
        return self.mode == "Manual"

    def stop(self):
        self._stopped.set()
        self._client.loop_stop()

    def _announce(self, client, *_):
        client.subscribe("house/+/set")
        for entity, config in ENTITIES.items():
            domain, name = entity.split(".")
            topics = {"state_topic": f"house/{name}", "availability_topic": f"house/{name}/up"}
            topics |= {} if domain == "sensor" else {"command_topic": f"house/{name}/set"}
            config = config | topics | {"name": name.replace("_", " "), "unique_id": name}
            client.publish(f"homeassistant/{domain}/{name}/config", json.dumps(config), retain=True)
            up = "offline" if name == "solar_power" else "online"
            client.publish(f"house/{name}/up", up, retain=True)
        # These two hours are dear, and all others cheap.
        hour = int(time.time()) // 3600
        prices = [
            {
                "start": datetime.fromtimestamp(3600 * (hour + ahead), UTC).isoformat(),
                "value": 70 if ahead in (0, 1) else 10,
            }
            for ahead in range(-24, 30)
        ]
        lists = {"raw_today": prices[:27], "raw_tomorrow": prices[27:], "today": [10, 70]}
        client.publish("house/prices", json.dumps(lists), retain=True)
        client.publish("house/spot_price", 70, retain=True)

    def _obey(self, client, _, message):
        if "mode" in message.topic:
            self.mode = message.payload.decode()
        else:
            self.setpoint = float(message.payload)

    def _run(self):
        while not self._stopped.wait(1):
            wanted = self.setpoint if self.is_forced else -self.load
            self.battery += max(min(wanted - self.battery, RAMP_W_PER_SECOND), -RAMP_W_PER_SECOND)
            self.soc += self.battery * (0.95 if self.battery > 0 else 1 / 0.95) / 3600 / 100
            self._grids.append(self.grid)
            states = {
                "grid_power": round(self._grids[0]),
                "battery_discharge": round(-self.battery / 1000, 3),
                "battery_level": round(self.soc, 1),
                "battery_mode": self.mode,
                "battery_power": self.setpoint,
            }
            for name, state in states.items():
                self._client.publish(f"house/{name}", state, retain=True)
