"""The agent between two real brokers, on a clock that the test sets."""

import asyncio
import signal
import sys
import time
from contextlib import asynccontextmanager, closing, suppress
from threading import Event

import pytest

from gridflock.agents.planning.planner import Planner
from gridflock.broker.servers import EmbeddedBroker, MosquittoBroker
from gridflock.gateway.service import GatewayService
from gridflock.gateway.settings import GatewaySettings
from gridflock.protocol.messages import Call, PlanTerms, decode_up, encode
from tests.gateway.real_broker import connected, started, until
from tests.gateway.rig import CHARGING, NIGHT, write_config
from tests.gateway.systems import SYSTEMS, Evcc, Victron

AVAILABILITY = "gridflock-home/ash/availability"


@pytest.fixture(scope="module")
def community():
    with started(EmbeddedBroker()) as server:
        yield server.endpoint


@pytest.fixture
def local():
    with started(EmbeddedBroker()) as server:
        yield server


class RunningAgent:
    def __init__(self):
        self.now = NIGHT

    async def steps_until(self, condition):
        """Advance the clock by one control step at a time, until the condition holds."""
        for _ in range(30):
            self.now += 60
            with suppress(TimeoutError):
                return await until(condition, 1.5)
        raise TimeoutError


@asynccontextmanager
async def running(folder, system, local, community):
    run = RunningAgent()
    path = write_config(folder, system.device, local=local.endpoint, community=community)
    settings = GatewaySettings.read(path)
    with closing(settings.open_store()) as store:
        service = GatewayService(settings, store, lambda: run.now, tick_seconds=0.05)
        run.gateway, run.community = service.gateway, service.runner.client
        run.task = asyncio.create_task(service.run())
        try:
            yield run
        finally:
            while run.task.cancel():
                await asyncio.wait([run.task], timeout=3)


@asynccontextmanager
async def controlled(folder, system, local, community):
    async with (
        running(folder, system, local, community) as run,
        connected(local.endpoint, system, lambda: run.now) as (run.client, run.seen),
    ):
        # The agent started first, so the device may have missed its first keep-alive.
        await run.steps_until(lambda: run.gateway.plan(run.now))
        await run.steps_until(lambda: system.setpoint)
        yield run


@pytest.mark.parametrize("system_type", SYSTEMS)
def test_a_preset_reads_commands_and_releases_its_system(tmp_path, local, community, system_type):
    system = system_type()

    async def main():
        async with (
            connected(community) as (_, public),
            running(tmp_path, system, local, community) as run,
            connected(local.endpoint, system, lambda: run.now) as (_, private),
        ):
            await run.steps_until(lambda: run.gateway.sample)
            sample = run.gateway.sample
            assert sample[:3] == pytest.approx((0, 1.2, 0.4), abs=0.002)
            assert (sample.powers_kw["battery"], sample.levels["battery"]) == (-0.8, 0.2)

            await run.steps_until(lambda: system.setpoint)
            assert system.setpoint == (5000 if isinstance(system, Evcc) else CHARGING)

            run.task.cancel()
            await until(lambda: system.setpoint is None and (AVAILABILITY, b"offline") in private)
            assert {topic for topic, _ in public} <= {"gridflock/street/up/ash"}
            assert {decode_up(payload).type for _, payload in public} <= {"ask", "goodbye"}

    asyncio.run(main())


def test_g4_control_and_keepalives_go_on_during_a_long_solve(
    tmp_path, local, community, monkeypatch
):
    system, solving, done = Victron(), Event(), Event()

    def endless(*_, **__):
        solving.set()
        done.wait(60)
        raise ArithmeticError

    async def main():
        async with (
            controlled(tmp_path, system, local, community) as run,
            connected(community) as (coordinator, _),
        ):
            monkeypatch.setattr(Planner, "__init__", endless)
            call = Call.first(int(run.now), run.gateway.timetable.day_of(run.now), PlanTerms())
            await coordinator.publish("gridflock/street/broadcast", encode(call))
            await until(solving.is_set)
            for _ in range(3):
                run.seen.clear()
                run.now += 60
                await until(
                    lambda: (
                        run.gateway.active_command and run.gateway.active_command.step == run.now
                    )
                )
                await until(lambda: {"R", "W"} <= {topic[0] for topic, _ in run.seen})
            assert system.setpoint == CHARGING
            assert run.community.connected.is_set()

    try:
        asyncio.run(main())
    finally:
        done.set()


def test_a_crash_hands_the_battery_back(tmp_path, local, community, monkeypatch):
    system = Victron()

    async def main():
        async with controlled(tmp_path, system, local, community) as run:
            monkeypatch.setattr(run.gateway, "command", lambda *_: 1 / 0)
            await run.steps_until(run.task.done)
            assert run.task.exception().subgroup(ZeroDivisionError)
            await until(lambda: system.setpoint is None)

    asyncio.run(main())


def test_control_resumes_after_the_home_s_broker_restarts(tmp_path, program, community):
    program("mosquitto")
    system = Evcc()

    async def main(local):
        async with running(tmp_path, system, local, community) as run:
            async with connected(local.endpoint, system, lambda: run.now):
                await run.steps_until(lambda: system.setpoint)
            local.stop()
            await until(lambda: run.gateway.status == "no connection")
            system.setpoint = None
            local.start()
            async with connected(local.endpoint, system, lambda: run.now):
                await run.steps_until(lambda: system.setpoint)

    with started(MosquittoBroker()) as local:
        asyncio.run(main(local))


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize(("number", "status"), [("SIGTERM", 0), ("SIGKILL", -9)])
def test_a_process_that_is_stopped_or_killed_hands_the_battery_back(
    tmp_path, program, community, number, status
):
    program("mosquitto")
    system = Victron()
    release = "W/c0619ab12345/hub4/0/Overrides/Setpoint", b'{"value": null}'

    async def main(local):
        path = write_config(tmp_path, system.device, local=local, community=community)
        command = sys.executable, "-m", "gridflock", "agent", path
        async with connected(local, system, time.time) as (_, seen):
            process = await asyncio.create_subprocess_exec(*command)
            try:
                await until(lambda: release in seen and (AVAILABILITY, b"online") in seen, 60)
                seen.clear()
                system.setpoint = 3000
            finally:
                process.send_signal(getattr(signal, number))
            assert await process.wait() == status
            await until(lambda: system.setpoint is None and (AVAILABILITY, b"offline") in seen)

    with started(MosquittoBroker()) as local:
        asyncio.run(main(local.endpoint))
