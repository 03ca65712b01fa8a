"""The actions that each kind of setpoint calls, and when."""

import asyncio
import re
import tomllib

import pytest

from gridflock.config.errors import InputError
from gridflock.gateway.homeassistant.device_writer import DeviceWriter
from gridflock.gateway.homeassistant.entities import EntityState, EntityStates
from gridflock.gateway.homeassistant_settings import ActionSetpointSettings, HomeAssistantSettings
from gridflock.gateway.setpoints import SetpointWriter
from gridflock.gateway.settings import GatewaySettings
from tests.gateway.homeassistant.scripted import TOKEN, ScriptedCore
from tests.gateway.rig import write_config

RELEASE = 'release = { "select.mode" = "Auto" }\n'
SIGNED = RELEASE + 'write = { "select.mode" = "Manual", "number.power" = "{power}" }\n'
SPLIT = (
    RELEASE
    + """
charge = { "number.power" = "{power}", "select.mode" = "Charge" }
discharge = { "number.power" = "{power}", "select.mode" = "Discharge" }
"""
)


class Inverter:
    """Stands in for the API. Its entities show what was written, unless they are unavailable."""

    def __init__(self, table):
        setpoint = ActionSetpointSettings.model_validate(tomllib.loads(table))
        self.device = DeviceWriter(SetpointWriter(setpoint), setpoint, print)
        number = {"min": -3000, "max": 3000, "step": 50, "unit_of_measurement": "W"}
        self.states = EntityStates(
            {"select.mode": EntityState("Auto", {}), "number.power": EntityState("0", number)}
        )
        self.now, self.calls = 0, []

    async def call(self, action, data):
        entity, value = data.get("entity_id"), data.get("option", data.get("value"))
        self.calls.append(value if entity in self.states else (action, data))
        if self.states.is_available(entity):
            self.show(entity, value)

    def show(self, entity, value):
        self.states[entity] = self.states[entity]._replace(state=str(value))

    def hold(self, kw, seconds=1):
        """The values that are written meanwhile. None releases."""
        writer, self.calls = self.device.writer, []
        writer.power_kw, writer.payload = kw, None if kw is None else writer.setpoint.payload(kw)
        for _ in range(seconds):
            self.now += 1
            asyncio.run(self.device.write(self, self.states, self.now))
        return self.calls


def test_a_number_gets_its_range_and_step_and_nothing_is_written_in_vain():
    inverter = Inverter(SIGNED + "invert = true")
    assert inverter.hold(None, 60) == []
    assert inverter.hold(1.23, 60) == ["Manual", -1250]
    assert inverter.hold(1.24, 60) == []
    assert inverter.hold(-4, 1) == [3000]
    inverter.show("select.mode", "Auto")
    assert inverter.hold(-4, 21) == ["Manual"]
    assert inverter.hold(None, 60) == ["Auto"] and inverter.device.is_released


def test_with_repeat_a_device_with_a_timeout_gets_its_values_again():
    assert Inverter(SIGNED + "repeat = true").hold(1, 41) == ["Manual", 1000] * 3


def test_two_modes_get_the_size_of_the_power_and_do_not_switch_for_a_trifle():
    inverter = Inverter(SPLIT)
    assert inverter.hold(2) == [2000, "Charge"]
    assert inverter.hold(-0.03) == [0]
    assert inverter.hold(-1) == [1000, "Discharge"]


def test_an_action_gets_the_power_in_its_unit_and_is_repeated():
    inverter = Inverter(
        'unit = "kW"\nrelease.action = "inverter.stop"\n'
        'write = { action = "inverter.force", data = { kw = "{power}", text = "P={power}" } }'
    )
    assert inverter.hold(-1.5, 21) == [("inverter.force", {"kw": -1.5, "text": "P=-1.5"})] * 2
    assert inverter.hold(None, 60) == [("inverter.stop", {})]


def test_a_release_is_tried_until_its_entity_is_back_but_does_not_fight_a_person():
    inverter = Inverter(SIGNED)
    inverter.hold(1)
    inverter.show("select.mode", "unavailable")
    assert len(inverter.hold(None, 200)) == 10 and not inverter.device.is_released
    inverter.show("select.mode", "Manual")
    assert inverter.hold(None, 21) == ["Auto"] and inverter.device.is_released
    inverter.show("select.mode", "Backup")
    assert inverter.hold(None, 200) == []


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (('"{power}"', "5"), 'needs one of these beside its release: write, with "{power}"'),
        (('"{power}"', '"power"'), 'takes a number or "{power}"'),
        (('select.mode = "Manual"', "sensor.mode = 1"), "names sensor.mode, but only these"),
        (('"Auto"', '"{{ states }}"'), "holds a template, which is not run"),
        (("setpoints.battery.release", "#"), "has no release, which hands the device back"),
        (('"Auto"', '"Manual"'), "has a release that sets only what control sets too"),
        ((TOKEN, "token.txt"), "Put that under token_file"),
        (('"http://', '"'), "url must be written like http://"),
        (('"http://', f'"http://me:{TOKEN}@'), "url must be written like http://"),
        (("token =", "tokn ="), "Did you mean token?"),
        (("token =", 'token_env = "X", token ='), "needs exactly one of token"),
        ((f'token = "{TOKEN}"', f'token_env = "eyJ{TOKEN}"'), "holds a token, and not a name"),
        ((f'"{TOKEN}"', f'["{TOKEN}"]'), "token must be text in quotes"),
        (("homeassistant = ", "#"), "device.homeassistant is missing"),
    ],
)
def test_a_mistake_in_the_config_is_named_without_the_token(tmp_path, change, complaint):
    device = ScriptedCore().device().replace(*change)
    with pytest.raises(InputError, match=re.escape(complaint)) as raised:
        GatewaySettings.read(write_config(tmp_path, device, local=None))
    assert TOKEN not in str(raised.value)


@pytest.mark.parametrize(("mode", "calls"), [("Backup", []), ("Manual", ["Auto"])])
def test_a_start_during_an_opt_out_releases_only_the_agent_s_own_mode(mode, calls):
    inverter = Inverter(SIGNED)
    inverter.show("select.mode", mode)
    inverter.device.leave_alone_unless_forced(inverter.states)
    assert inverter.hold(None, 60) == calls


@pytest.mark.parametrize(
    ("url", "base"),
    [
        ("http://127.0.0.1:8123/lovelace/0?edit=1", "http://127.0.0.1:8123"),
        ("wss://127.0.0.1/api/websocket", "https://127.0.0.1"),
        ("ws://supervisor/core/websocket", "http://supervisor/core"),
    ],
)
def test_an_address_may_be_copied_from_the_browser(url, base):
    assert HomeAssistantSettings(url=url, token="t").url == base
