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

from gridflock.config.errors import InputError
from gridflock.coordinator.service.run import CoordinatorService
from gridflock.protocol.community_broker_client import CommunityBrokerClient
from gridflock.protocol.daemon import cancel_and_wait
from gridflock.protocol.messages import decode_down, encode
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
from tests.coordinator.service.scripted_community import ScriptedHome, samples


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


def test_a_coordinator_that_is_overdue_is_not_healthy(program, deployment, monkeypatch):
    service = CoordinatorService(coordinator_settings(deployment), InMemoryStore())

    async def exercise():
        work = asyncio.create_task(service.work())
        async with asyncio.timeout(30):
            while service.trouble():
                await asyncio.sleep(0.02)
        later = time.time() + 120
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda: later)
            assert "has done no work" in service.trouble()
        await cancel_and_wait(work)

    with mosquitto(program, deployment):
        asyncio.run(exercise())


def test_a_bad_or_busy_address_for_the_page_is_named(deployment):
    config = deployment / "coordinator/coordinator.toml"
    with pytest.raises(InputError, match="--listen is '8088'"):
        gridflock("coordinator", config, "--listen", "8088")
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        with pytest.raises(InputError, match=f"cannot listen on {address}"):
            gridflock("coordinator", config, "--listen", address)
