"""The discovery configs and states that are published for Home Assistant."""

import json
import re

import pytest

from tests.gateway.systems import Evcc, HomeAssistant


def entities(home):
    configs = {p.topic: p for p in home.publications if p.topic.endswith("/config")}
    assert all(sent.retain for sent in configs.values())
    return {topic: json.loads(sent.payload) for topic, sent in configs.items() if sent.payload}


def test_every_discovered_entity_has_a_state_and_belongs_to_one_device(rig):
    home = rig(HomeAssistant()).run(120)
    found = entities(home)
    for topic, config in found.items():
        assert re.fullmatch(r"homeassistant/(sensor|switch)/[\w-]+/[\w-]+/config", topic)
        assert config["device"]["identifiers"] == ["gridflock_ash"]
        assert home.last(config["availability_topic"]) == "online"
    assert len({config["unique_id"] for config in found.values()}) == len(found)
    states = {c["name"]: home.last(c["state_topic"]) for c in found.values()}
    assert float(states.pop("Grid setpoint")) == pytest.approx(5500, abs=2)
    assert float(states.pop("Battery setpoint")) == pytest.approx(4700, abs=2)
    assert states == {
        "Status": "controlling",
        "Planned grid power": "5500",
        "Planned state of charge": "44",
        "Saving today": "0.00",
        "Saving this month": "0.00",
        "Ledger debt": "None",
        "Opt out": "OFF",
    }


def test_the_discovered_switch_opts_out(rig):
    home = rig(HomeAssistant()).run(120)
    switch = entities(home)["homeassistant/switch/gridflock_ash/opt_out/config"]
    home.deliver(switch["command_topic"], "ON")
    assert home.run(10).last(switch["state_topic"]) == "ON"
    assert home.last("gridflock-home/ash/battery_setpoint") == "None"


def test_the_plan_is_an_attribute_and_its_charge_follows_from_its_power(rig):
    home = rig(HomeAssistant()).run(60)
    today = json.loads(home.last("gridflock-home/ash/plan/attributes"))["today"]
    assert (today["start"], today["step_minutes"]) == ("2026-01-14T00:00:00+01:00", 30)
    assert today["battery_w"][4:6] == [5000, 5000]
    assert today["soc_percent"][5] == pytest.approx(20 + 47.5, abs=1)


def test_discovery_is_repeated_when_home_assistant_starts_and_not_otherwise(rig):
    home = rig(HomeAssistant()).run(20)
    home.publications.clear()
    assert not entities(home.run(120))
    home.deliver("homeassistant/status", "online")
    assert len(entities(home.run(10))) == 9


def test_a_home_without_a_battery_shows_none(rig):
    assert not any("battery" in t or "soc" in t for t in entities(rig(Evcc(), home="").run(10)))


def test_discovery_can_be_turned_off(rig):
    system = Evcc()
    system.device += "\ndiscovery = false"
    assert not any(p.topic.startswith("homeassistant") for p in rig(system).run(10).publications)
