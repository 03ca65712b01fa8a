"""The agent on a scripted Home Assistant, over a real WebSocket."""

import asyncio
import logging
import time
from contextlib import asynccontextmanager, closing

import pytest

from gridflock.gateway.check.sensors import SensorCheck
from gridflock.gateway.service import GatewayService
from gridflock.gateway.settings import GatewaySettings
from tests.gateway.homeassistant.scripted import TOKEN, ScriptedCore
from tests.gateway.real_broker import until
from tests.gateway.rig import NIGHT, write_config
from tests.gateway.test_check import failures, in_background

STATUS, OPT_OUT = "sensor.gridflock_status", "input_boolean.gridflock_opt_out"


def settings_for(folder, device, **config):
    return GatewaySettings.read(write_config(folder, device, local=None, community=None, **config))


@asynccontextmanager
async def agent(folder, device, **config):
    settings, began = settings_for(folder, device, **config), time.monotonic()
    with closing(settings.open_store()) as store:
        service = GatewayService(
            settings, store, lambda: NIGHT + 5 * (time.monotonic() - began), 0.02
        )
        async with in_background(service.run()):
            yield service.gateway


def test_it_controls_obeys_the_opt_out_and_releases_when_it_ends(tmp_path, caplog):
    caplog.set_level(logging.DEBUG)

    async def main():
        async with ScriptedCore().running() as core:
            async with agent(tmp_path, core.device()):
                await until(lambda: len(core.calls) >= 2)
                assert core.calls[:2] == [
                    ("select.mode", "Manual"),
                    ("number.power", pytest.approx(4.9, abs=0.1)),
                ]
                assert core.states[STATUS]["a"]["holds_setpoints"] and "Auto" in str(
                    core.automation
                )

                await core.set(OPT_OUT, "on")
                await until(
                    lambda: (core.state(STATUS), core.state("select.mode")) == ("opted out", "Auto")
                )
                await core.set(OPT_OUT, "off")
                await until(lambda: core.state("select.mode") == "Manual")
            assert (core.state(STATUS), core.state("select.mode")) == ("unavailable", "Auto")
            assert not core.states[STATUS]["a"]["holds_setpoints"]

    asyncio.run(main())
    assert "connected to Home Assistant" in caplog.text and TOKEN not in caplog.text


def test_it_connects_again_and_an_opt_out_outlasts_a_helper_that_forgot_it(tmp_path):
    async def main():
        core = ScriptedCore()
        async with agent(tmp_path, core.device()) as gateway:
            async with core.running():
                await until(lambda: core.state("select.mode") == "Manual")
                await core.set(OPT_OUT, "on")
                await until(lambda: gateway.opted_out)
            await until(lambda: "no connection to Home Assistant" in str(gateway.faults))
            await core.set(OPT_OUT, "off")
            async with core.running():
                await until(lambda: core.state(OPT_OUT) == "on" and gateway.status == "opted out")

    asyncio.run(main())


@pytest.mark.parametrize(
    ("entity", "state"), [("automation.watchdog", "off"), ("number.power", "unavailable")]
)
def test_it_releases_once_control_could_not_be_kept_safe(tmp_path, entity, state):
    async def main():
        async with ScriptedCore().running() as core, agent(tmp_path, core.device()):
            await until(lambda: core.state("select.mode") == "Manual")
            await core.set(entity, state)
            await until(
                lambda: (core.state(STATUS), core.state("select.mode")) == ("no connection", "Auto")
            )

    asyncio.run(main())


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        (
            ("sensor.grid", "sensor.grit"),
            "sensor.grit does not exist. Found in W or kW: sensor.grid = 0 W",
        ),
        (("sensor.grid", "sensor.battery"), "sensor.battery is named for two readings"),
        (("sensor.battery", "number.power"), "number.power is a setpoint"),
        (("http:", "https:"), "it does not use TLS"),
        ((TOKEN, f"{TOKEN}-old"), "refuses the token"),
        (('"Auto"', '"auto"'), "has no option 'auto'. Did you mean Auto?"),
        (
            ('"sensor.battery"', '{ entity = "sensor.battery", invert = true }'),
            "on battery, which gives 0.80",
        ),
    ],
)
def test_the_check_names_a_mistake_and_calls_no_action(tmp_path, change, complaint):
    async def main():
        async with ScriptedCore().running() as core:
            check = SensorCheck(settings_for(tmp_path, core.device().replace(*change)), time.time)
            return await asyncio.to_thread(lambda: str(list(check.check(1)))), core

    text, core = asyncio.run(main())
    assert complaint in text and TOKEN not in text
    assert not core.calls and not core.automation


def test_the_check_of_an_address_where_nothing_listens(tmp_path):
    (failure,) = failures(
        SensorCheck(settings_for(tmp_path, ScriptedCore().device()), time.time).check(1)
    )
    assert "(nothing listens on that port). Check device.homeassistant.url" in failure
