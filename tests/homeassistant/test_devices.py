"""A thermostat and a charger in real Home Assistant Core, whose agent is killed."""

import os
import subprocess
import time

import pytest

from tests.broker.deployed import until
from tests.gateway.real_broker import started
from tests.homeassistant.agent import GRIDFLOCK, Agent
from tests.homeassistant.core import Core

pytestmark = [pytest.mark.homeassistant, pytest.mark.timeout(900)]

HELPERS = """
input_boolean: { heating: {}, charge: { initial: true }, plugged: { initial: true } }
input_datetime: { leave: { has_time: true, has_date: false, initial: "05:00" } }
input_number:
  amps: { min: 6, max: 16, initial: 16, unit_of_measurement: A }
  hall: { min: 0, max: 40, step: 0.1, initial: 21.8, unit_of_measurement: "°C" }
climate:
  - platform: generic_thermostat
    name: hall
    heater: input_boolean.heating
    target_sensor: input_number.hall
    target_temp: 21
    initial_hvac_mode: heat
"""
SENSORS = {"grid": (500, "W"), "charger": (0, "kW"), "pump": (0, "W")}
SENSORS |= {"needed": (10, "kWh"), "garden": (41, "°F")}
CONFIG = """
timezone = "{zone}"
[home]
tariff.buy = {{ "20:00" = 0.5, "23:00" = 0.1 }}
evs = [{{ power_kw = 11 }}]
heat_pump = {{ power_kw = 3, comfort_c = [19, 23] }}
[device]
preset = "homeassistant"
homeassistant = {{ url = "{url}", token = "{token}" }}
control = true
readings.grid = "sensor.grid"
[[device.evs]]
power = "sensor.charger"
plugged = "input_boolean.plugged"
needed = "sensor.needed"
departure = "input_datetime.leave"
phases = 3
max_amps = 16
setpoint = {{ write.input_number.amps = "{{current}}", release.input_number.amps = 16 }}
switch.on.input_boolean.charge = "on"
switch.off.input_boolean.charge = "off"
switch.release.input_boolean.charge = "on"
[device.heat_pump]
power = "sensor.pump"
indoor = "climate.hall"
outdoor = "sensor.garden"
setpoint = {{ write.climate.hall = "{{temperature}}", release.climate.hall = 21 }}
"""


def test_the_watchdog_resumes_the_charging_and_resets_the_thermostat(program, tmp_path):
    behind = (time.gmtime().tm_hour - 21 + 11) % 24 - 11
    zone, hass = f"Etc/GMT{behind:+d}", program(os.environ.get("GRIDFLOCK_HASS", "hass"))
    core = Core(hass, tmp_path / "homeassistant", zone, -15 * behind)
    configuration = core.folder / "configuration.yaml"
    lines = [line for line in configuration.read_text().splitlines() if "mqtt" not in line]
    configuration.write_text("\n".join(lines) + HELPERS, encoding="utf-8")

    def devices():
        target = core.entity("climate.hall")["attributes"]["temperature"]
        return core.state("input_boolean.charge"), target

    with started(core):
        for name, (state, unit) in SENSORS.items():
            body = {"state": state, "attributes": {"unit_of_measurement": unit}}
            core.rest(f"states/sensor.{name}", body)
        config = tmp_path / "agent.toml"
        config.write_text(CONFIG.format(zone=zone, url=core.url, token=core.token))
        check = subprocess.run([*GRIDFLOCK, "agent", config, "--check"], capture_output=True)
        shown = check.stdout.decode()
        assert "(indoor 21.8 °C, outdoor 5.0 °C)" in shown and "All is in order" in shown, shown

        with started(Agent(tmp_path, "agent", config)) as agent:
            until(lambda: devices() == ("off", 19), "it pauses both", 120)
            until(lambda: core.state("sensor.gridflock_ev_0_setpoint") == "0", "it shows that", 30)
            agent.stop(crash=True)
            until(lambda: devices() == ("on", 21), "the watchdog releases both", 150)
        assert "Traceback" not in agent.log
