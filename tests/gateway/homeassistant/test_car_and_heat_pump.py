"""A charger and a thermostat on a scripted Home Assistant, over a real WebSocket."""

import asyncio
import time

import pytest

from gridflock.gateway.check.sensors import SensorCheck
from gridflock.gateway.controls import charger
from tests.gateway.homeassistant.scripted import TOKEN, ScriptedCore
from tests.gateway.homeassistant.test_link import agent, settings_for
from tests.gateway.real_broker import until

HOME = """
    tariff.buy = { "02:00" = 0.5, "02:30" = 0.1 }
    import_limit_kw = 9
    evs = [{ power_kw = 11 }]
    heat_pump = { power_kw = 3, cop = 3 }
"""
TABLES = """
    readings.grid = "sensor.grid"
    [[device.evs]]
    power = "sensor.charger"
    plugged = { entity = "sensor.status", unplugged = ["Available", "Faulted"] }
    needed = "sensor.needed"
    departure = "input_datetime.leave"
    phases = 3
    max_amps = 16
    setpoint = { write.number.amps = "{current}", release.number.amps = 16 }
    switch = { on.switch.charge = "on", off.switch.charge = "off", release.switch.charge = "on" }
    [device.heat_pump]
    power = "sensor.pump"
    indoor = "climate.hall"
    outdoor = "weather.home"
    setpoint = { write.climate.hall = "{temperature}", release.climate.hall = 21 }
"""


def core_and_device():
    core, watts = ScriptedCore(), {"unit_of_measurement": "W"}
    thermostat = {"current_temperature": 21.4, "temperature": 21, "min_temp": 7, "max_temp": 35}
    core.states = {
        "sensor.grid": {"s": "1000", "a": watts},
        "sensor.charger": {"s": "0", "a": watts},
        "sensor.pump": {"s": "0", "a": watts},
        "sensor.status": {"s": "SuspendedEVSE", "a": {}},
        "sensor.needed": {"s": "8000", "a": {"unit_of_measurement": "Wh"}},
        "input_datetime.leave": {"s": "07:00:00", "a": {}},
        "number.amps": {"s": "16", "a": {"min": 6, "max": 16, "unit_of_measurement": "A"}},
        "switch.charge": {"s": "on", "a": {}},
        "climate.hall": {"s": "heat", "a": thermostat},
        "weather.home": {"s": "cloudy", "a": {"temperature": 3.5}},
    }
    connection = f'{{ url = "http://127.0.0.1:{core.port}", token = "{TOKEN}" }}'
    return core, f'preset = "homeassistant"\nhomeassistant = {connection}\n{TABLES}'


def test_both_are_commanded_and_are_released_by_the_agent_and_the_watchdog(tmp_path, monkeypatch):
    monkeypatch.setattr(charger, "RAISE_SECONDS", 5)
    core, device = core_and_device()

    def target():
        return core.states["climate.hall"]["a"]["temperature"]

    async def main():
        async with core.running():
            async with agent(tmp_path, device, home=HOME) as gateway:
                await until(lambda: (core.state("switch.charge"), target()) == ("off", 20))
                await core.set("climate.hall", "heat", current_temperature=21.2)
                await until(lambda: gateway.sample.levels["heat_pump.indoor_c"] == 21.2)
                assert gateway.sample.inputs["heat_pump.outdoor_c"] == 3.5

                # The car must now leave at once, and gets what the fuse leaves: 8 kW.
                await core.set("input_datetime.leave", "02:20:00")
                await until(lambda: core.state("switch.charge") == "on")
                await until(lambda: float(core.state("number.amps")) == 11)
                assert core.state("sensor.gridflock_heat_pump_setpoint") == "0"
            assert (float(core.state("number.amps")), target()) == (16, 21)

    asyncio.run(main())
    steps = [step for step in core.automation["actions"] if "continue_on_error" in step]
    assert [(step["action"], *step["data"].values()) for step in steps] == [
        ("number.set_value", "number.amps", 16),
        ("switch.turn_on", "switch.charge"),
        ("climate.set_temperature", "climate.hall", 21),
    ]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (("", ""), "evs[0] takes 0.00 kW (plugged in, wants 8.0 kWh, leaves "),
        (("", ""), "heat_pump takes 0.00 kW (indoor 21.4 °C, outdoor 3.5 °C)"),
        (("{current}", "{power}"), "number.amps is in 'A', but a power is in W or kW"),
        (("hall = 21", "hall = 70"), "climate.hall takes 7 to 35, and not 70"),
        (('"sensor.needed"', '"sensor.neded"'), "Found in kWh or Wh: sensor.needed = 8000 Wh"),
        ((', unplugged = ["Available", "Faulted"]', ""), "List those that mean no car"),
    ],
)
def test_the_check_shows_the_readings_and_names_a_mistake(tmp_path, change, finding):
    core, device = core_and_device()

    async def main():
        async with core.running():
            settings = settings_for(tmp_path, device.replace(*change), home=HOME)
            return await asyncio.to_thread(list, SensorCheck(settings, time.time).check(1))

    results = asyncio.run(main())
    assert any(finding in result.text for result in results)
    assert any(result.grade == "FAIL" for result in results) == (change != ("", ""))
    assert not core.calls
