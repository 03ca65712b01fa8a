"""`gridflock coordinator` as a process, on the wall clock and a real Mosquitto."""

import asyncio
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest

from gridflock.broker.servers import MosquittoBroker
from gridflock.config.errors import InputError
from gridflock.coordinator.service.run import CoordinatorService
from gridflock.protocol.community_broker_client import CommunityBrokerClient
from gridflock.protocol.daemon import cancel_and_wait
from gridflock.protocol.messages import Dispatch, decode_down, encode
from gridflock.protocol.store import InMemoryStore
from gridflock.protocol.topics import Topics
from tests.broker.deployed import (
    coordinator_settings,
    gridflock,
    home_endpoint,
    init,
    mosquitto,
    until,
)
from tests.coordinator.service.scripted_community import ScriptedHome, at, samples, write_feeder


@pytest.fixture
def deployment(tmp_path):
    # A zone where it is about noon, so that no day ends or is planned meanwhile.
    zone = f"Etc/GMT{time.gmtime().tm_hour - 12:+d}"
    return init(tmp_path / "street", "ash", "--trial", "--timezone", zone)


@contextmanager
def coordinator(deployment):
    config = deployment / "coordinator/coordinator.toml"
    command = [sys.executable, "-m", "gridflock", "coordinator", config, "--listen", "127.0.0.1:0"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, re.search(r"http://\S+", process.stderr.readline())[0]
        finally:
            process.kill()


def stop(process, number):
    process.send_signal(number)
    stderr = process.communicate(timeout=30)[1]
    assert (process.returncode, stderr.split()[-1]) == (0, "stopped.")
    assert "Traceback" not in stderr
    return stderr


def get(url):
    try:
        with urlopen(url) as answer:
            return answer.status, answer.read().decode()
    except HTTPError as error:
        return error.code, error.read().decode()


async def negotiate(endpoint, home):
    incoming = asyncio.Queue()
    client = CommunityBrokerClient(
        endpoint, Topics("street"), "ash", lambda _, payload: incoming.put_nowait(payload)
    )
    connection = asyncio.create_task(client.run())
    async with asyncio.timeout(60):
        while not home.plans:
            if offer := home.answer(decode_down(await incoming.get())):
                await client.send(encode(offer))
    await cancel_and_wait(connection)


def test_it_plans_the_rest_of_today_stops_cleanly_and_resumes(program, deployment):
    home = ScriptedHome(2.5)
    with mosquitto(program, deployment):
        with coordinator(deployment) as (process, url):
            asyncio.run(negotiate(home_endpoint(deployment / "homes/ash"), home))
            assert get(url + "healthz") == (200, "ok\n")
            assert "committed a plan" in stop(process, signal.SIGTERM)
        ((end, plan_kw),) = home.plans.items()
        assert len(plan_kw) == pytest.approx((end - time.time()) / 1800, abs=1.1)
        with coordinator(deployment) as (process, url):
            assert samples(get(url + "metrics")[1])["gridflock_plan_homes", "today"] == 1
            assert "committed a plan" not in stop(process, signal.SIGINT)


def test_it_is_healthy_only_while_it_reaches_the_broker(program, deployment):
    with coordinator(deployment) as (process, url):
        code, reason = get(url + "healthz")
        assert code == 503
        assert reason.startswith("There is no connection to mqtts://127.0.0.1")
        with mosquitto(program, deployment):
            until(lambda: get(url + "healthz")[0] == 200, "it is healthy")
        until(lambda: get(url + "healthz")[0] == 503, "it misses the broker")
        assert "There is no connection" in get(url)[1]
        stop(process, signal.SIGTERM)


def test_a_coordinator_that_is_overdue_is_not_healthy(program, deployment):
    late_seconds, settings = [0], coordinator_settings(deployment)
    service = CoordinatorService(
        settings, InMemoryStore(), clock=lambda: time.time() + late_seconds[0]
    )

    async def exercise():
        work = asyncio.create_task(service.work())
        async with asyncio.timeout(30):
            while service.trouble():
                await asyncio.sleep(0.02)
        late_seconds[0] = 120
        assert "has done no work" in service.trouble()
        await cancel_and_wait(work)

    with mosquitto(program, deployment):
        asyncio.run(exercise())


class ConnectedHome:
    """A scripted home on the deployment's broker."""

    def __init__(self, deployment, name, script):
        self.script, self.incoming = script, asyncio.Queue()
        endpoint = home_endpoint(deployment / "homes" / name)
        self.client = CommunityBrokerClient(
            endpoint, Topics("street"), name, lambda _, payload: self.incoming.put_nowait(payload)
        )

    async def plan(self):
        while not self.script.plans:
            if offer := self.script.answer(decode_down(await self.incoming.get())):
                await self.client.send(encode(offer))

    async def step(self, at):
        """Send a range, and return the grid power that the dispatch asks for."""
        await self.client.send(encode(self.script.declare(at, 60)))
        while True:
            self.script.answer(message := decode_down(await self.incoming.get()))
            if isinstance(message, Dispatch) and message.at == at:
                return self.script.followed_kw[at]


def test_each_way_to_set_a_limit_moves_the_next_dispatch(program, tmp_path):
    """On a feeder, so that the calls and the dispatches pass the ACL to each home's inbox."""
    deployment = init(tmp_path / "street", "ash,beech", "--trial")
    config, orders = deployment / "coordinator/coordinator.toml", tmp_path / "orders.csv"
    write_feeder(deployment / "coordinator")
    operator, now = MosquittoBroker(), [at("12:00:10")]
    # The template's own commented lines, switched on.
    text = re.sub(r"# (\[feeder|file =|connections)", r"\1", config.read_text())
    text = text.replace('"flatten"', '"limits"').replace("replan_minutes", "# replan_minutes")

    def set_limit(value):
        lines = f'import_limit_kw = {value}\nbroker.url = "{operator.endpoint}"'
        config.write_text(text.replace("# import_limit_kw = 150", lines))

    async def exercise(tasks):
        scripts = {"ash": ScriptedHome(6, 1, room_kw=4), "beech": ScriptedHome(-12, 1, room_kw=4)}
        homes = [ConnectedHome(deployment, *each) for each in scripts.items()]
        service = CoordinatorService(
            coordinator_settings(deployment), InMemoryStore(), config, lambda: now[0]
        )
        for home in homes:
            tasks.append(asyncio.create_task(home.client.run()))
            await home.client.connected.wait()
        tasks.append(asyncio.create_task(service.work()))
        await asyncio.gather(*(home.plan() for home in homes))
        assert service.status().today.result.voltage.max_volts == pytest.approx(253, abs=0.5)

        async def next_total_kw():
            now[0] = now[0] // 60 * 60 + 60
            return sum(await asyncio.gather(*(home.step(int(now[0])) for home in homes)))

        async def publish(payload, in_force):
            async with operator.endpoint.client(None) as client:
                await client.publish("dso", payload, qos=1, retain=True)
            while service.status().limits_now_kw != in_force:
                await asyncio.sleep(0.02)

        scripts["ash"].off_kw = 4
        free_kw = await next_total_kw()
        assert free_kw > 7.5
        set_limit(7)
        assert await next_total_kw() == pytest.approx(7, abs=0.05)
        orders.write_text("time,kw\n2026-06-10 00:00,6")
        set_limit(f'{{ file = "{orders}" }}')
        assert await next_total_kw() == pytest.approx(6, abs=0.05)
        orders.write_text("time,kw\n2026-06-10 00:00,6.5")
        assert await next_total_kw() == pytest.approx(6.5, abs=0.05)
        set_limit('{ topic = "dso" }')
        assert await next_total_kw() == pytest.approx(free_kw, abs=0.05)
        await publish("5.5", {"import_limit_kw": 5.5})
        assert await next_total_kw() == pytest.approx(5.5, abs=0.05)
        await publish("inf", {})
        assert await next_total_kw() == pytest.approx(free_kw, abs=0.05)

    async def main():
        tasks = []
        try:
            await asyncio.wait_for(exercise(tasks), 120)
        finally:
            for task in tasks:
                await cancel_and_wait(task)

    with mosquitto(program, deployment):
        operator.start()
        try:
            set_limit("inf")
            asyncio.run(main())
        finally:
            operator.stop()


def test_a_bad_or_busy_address_for_the_page_is_named(deployment):
    config = deployment / "coordinator/coordinator.toml"
    with pytest.raises(InputError, match="--listen is '8088'"):
        gridflock("coordinator", config, "--listen", "8088")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot listen on {address}"):
            gridflock("coordinator", config, "--listen", address)
