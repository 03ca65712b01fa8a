"""A config that cannot work is refused, with a message that says what to do."""

import re
from pathlib import Path

import pytest

import tests.outside_devices.two_zone_store  # noqa: F401
from gridflock.config.errors import InputError
from gridflock.gateway.service import home_endpoint
from gridflock.gateway.settings import GatewaySettings
from tests.gateway.rig import BATTERY, write_config

EVCC, HA = 'preset = "evcc"\n', 'preset = "homeassistant"\n'
HEATER = "water_heaters = [{ power_kw = 2, capacity_kwh = 8, demand = 0.3 }]"
CAR, PUMP = "evs = [{ power_kw = 11 }]", "heat_pump.power_kw = 3"
ADDED = 'devices = [{ kind = "two_zone_store", power_kw = 3, capacity_kwh = 10, draw = 1 }]'
LOADPOINT = EVCC + "[[device.evs]]\nloadpoint = 1\nphases = 3\nmax_amps = 16\n"
ROOMS = EVCC + '[device.heat_pump]\npower = "p"\nindoor = "i"\n'
STORE = EVCC + '[[device.devices]]\npower = "p"\n'


@pytest.mark.parametrize(
    ("device", "config", "complaint"),
    [
        ('preset = "victon"', {}, 'device.preset is "victon", but it must be'),
        ('preset = "victron"', {}, "device.name must be the VRM portal id"),
        ('preset = "shelly"\nname = "a/#"', {}, "device.name must be the meter's MQTT prefix"),
        ('preset = "shelly"\nname = "m"', {}, "device.readings.soc is missing"),
        ('preset = "shelly"\nname = "m"', {}, "device.setpoints.battery is missing"),
        (HA, {}, "device.readings.grid is missing. Give its entity"),
        (HA + 'readings.grid = "grid power"', {}, 'an entity is like "sensor.grid_power"'),
        (EVCC + 'readings.grid = "meters/+"', {}, "one whole topic, without + or #"),
        (EVCC + "readings.grid = { invrt = true }", {}, "Did you mean invert?"),
        (EVCC + "readings.grid = { optional = true }", {}, "cannot be optional"),
        (EVCC + "readings.grid = 5", {}, "device.readings.grid[0] is 5, but it must be a table"),
        (EVCC + "readings = 5", {}, "device.readings is 5, but it must be a table"),
        (EVCC + 'setpoints.battery = { topic = "t" }', {}, "battery.release is missing"),
        (EVCC + 'setpoints.battery.modes = { up = "1" }', {}, "other modes than charge, hold"),
        (EVCC, {"local": None}, "device.broker is missing"),
        (EVCC, {"local": "mqtts://localhost"}, "device.broker is the community's broker"),
        (EVCC, {"top": 'forecast.method = "perfect"'}, 'it must be "history"'),
        (EVCC, {"top": "forecast.error = 0.2"}, 'it must be "history"'),
        (EVCC, {"top": "latitude = 52"}, "Give both or neither"),
        (EVCC, {"home": f"{BATTERY}\ncurtail = true"}, "pv_limit is missing"),
        (EVCC, {"home": HEATER}, "home has 1 water_heaters and device has 0"),
        (EVCC, {"home": "battery = { capacity_kwh = 0, power_kw = 5 }"}, "must be above 0"),
        (EVCC, {"home": 'tariff.buy = { topic = "p", scael = 2 }'}, "Did you mean scale?"),
        ('preset = "simulated"\nreadings.grid.topic = "t"', {}, "device.readings has no use"),
        (
            EVCC,
            {"home": "tariff.netting_minutes = 1", "control_minutes": 5},
            "home.tariff.netting_minutes is 1",
        ),
        (EVCC, {"home": CAR}, "home has 1 evs and device has 0"),
        (EVCC, {"home": PUMP}, "home has 1 heat_pump and device has 0"),
        (EVCC, {"home": f"battery = [{BATTERY[10:]}, {BATTERY[10:]}]"}, "further_batteries has 0"),
        (EVCC, {"home": 'evs = [{ power_kw = 7, sessions.file = "a.csv" }]'}, "is for a scenario"),
        (
            EVCC + "evs = [{ loadpoint = 1 }]",
            {"home": CAR},
            "evs[0] has a loadpoint, so it needs max_amps",
        ),
        (EVCC + "evs = [{ loadpoint = 1, max_amps = 16 }]", {"home": CAR}, "needs phases"),
        (LOADPOINT.replace("3", "1"), {"home": CAR}, "give 3.7 kW, but home.evs[0].power_kw is 11"),
        (
            LOADPOINT + 'switch.release = "pv"',
            {"home": CAR},
            "evs[0].switch.release stops the charging",
        ),
        (
            LOADPOINT + 'setpoint = { topic = "t", release = "0" }',
            {"home": CAR},
            "stops the charging",
        ),
        (
            LOADPOINT + 'setpoint.unit = "°C"',
            {"home": CAR},
            "evs[0].setpoint is in °C, but this device takes W, kW, A",
        ),
        (LOADPOINT + 'neded = "t"', {"home": CAR}, "Did you mean needed?"),
        (ROOMS, {"home": PUMP}, "device.heat_pump.outdoor is missing"),
        (ROOMS, {"home": PUMP}, "device.heat_pump.setpoint is missing"),
        (
            ROOMS + 'setpoint = { topic = "t", unit = "°C", release = "16" }',
            {"home": PUMP},
            "leave the house cold",
        ),
        (
            ROOMS + 'setpoint = { write.climate.a = "{temperature}", release.climate.a = 5 }',
            {"home": PUMP},
            "leave the house cold",
        ),
        (
            STORE + 'uper = "t"',
            {"home": ADDED},
            "devices[0].uper is not a reading of a two_zone_store. Did you mean upper?",
        ),
        (
            STORE + 'upper = { topic = "t", unit = "W" }',
            {"home": ADDED},
            'upper.unit is "W", but it must be kWh or Wh',
        ),
        (
            STORE + 'upper = { topic = "t", pth = "a" }',
            {"home": ADDED},
            "device.devices[0].upper.pth",
        ),
    ],
)
def test_a_mistake_is_named(tmp_path, device, config, complaint):
    with pytest.raises(InputError, match=re.escape(complaint)):
        GatewaySettings.read(write_config(tmp_path, device, **config))


def test_the_community_s_broker_is_refused_under_another_name(tmp_path):
    # 127.1 is short for 127.0.0.1, which only a resolver knows.
    settings = GatewaySettings.read(write_config(tmp_path, EVCC, local="mqtt://127.1:8883"))
    with pytest.raises(InputError, match="is the community's broker"):
        home_endpoint(settings)


def test_an_entry_without_a_topic_changes_the_preset_s_and_one_with_replaces_it(tmp_path):
    device = 'preset = "victron"\nname = "p"\nreadings = { grid.invert = true, pv = "roof" }'
    readings = GatewaySettings.read(write_config(tmp_path, device)).device.readings
    assert [(part.invert, part.path) for part in readings.grid] == [(True, "value")] * 3
    assert [(part.topic, part.path) for part in readings.pv] == [(("roof",), "")]


@pytest.mark.parametrize("page", ["gateway.md", "gateway-devices.md"])
def test_every_whole_config_in_the_manual_is_valid(tmp_path, page):
    manual = (Path(__file__).parents[2] / "docs" / page).read_text()
    examples = re.findall(r"```toml\n(\[home.*?\[device\].*?)```", manual, re.DOTALL)
    assert len(examples) >= 3
    head = 'id = "a"\ncommunity = "c"\ntimezone = "UTC"\nbroker.url = "mqtt://127.0.0.1:8883"\n'
    for example in examples:
        (tmp_path / "a.toml").write_text(head + example)
        GatewaySettings.read(tmp_path / "a.toml")
