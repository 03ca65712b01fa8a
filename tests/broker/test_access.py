"""Who can connect to a deployment's Mosquitto, and which topics they can read and write."""

import asyncio
import shutil
import subprocess
from dataclasses import replace

import aiomqtt
import pytest

from gridflock.protocol.messages import MAX_DOWN_BYTES
from gridflock.protocol.settings import BrokerSettings
from gridflock.protocol.topics import Topics
from tests.broker.deployed import (
    can_connect,
    coordinator_settings,
    gridflock,
    home_endpoint,
    init,
    mosquitto,
)

TOPICS = Topics("street")


@pytest.fixture(scope="module")
def street(program, tmp_path_factory):
    folder = init(tmp_path_factory.mktemp("street"))
    with mosquitto(program, folder):
        yield folder


async def received_until(client, last):
    """The messages before an end marker. The broker keeps their order, so no wait is needed."""
    received = []
    async with asyncio.timeout(30):
        async for message in client.messages:
            if message.payload == last:
                break
            received.append((message.topic.value, message.payload))
    return received


def clients(folder):
    homes = (home_endpoint(folder / "homes" / home) for home in ("ash", "beech"))
    endpoints = coordinator_settings(folder).broker.endpoint(), *homes
    return [endpoint.client(f"client{n}") for n, endpoint in enumerate(endpoints)]


def test_an_enrolled_home_gets_in_and_one_without_a_certificate_does_not(street):
    ash = home_endpoint(street / "homes/ash")
    assert can_connect(ash)
    assert not can_connect(replace(ash, cert_file=None, key_file=None))


def test_a_certificate_from_another_authority_is_refused(street, tmp_path):
    other_ash = home_endpoint(init(tmp_path / "other") / "homes/ash")
    ash = home_endpoint(street / "homes/ash")
    assert not can_connect(replace(ash, cert_file=other_ash.cert_file, key_file=other_ash.key_file))


def test_the_brokers_own_certificate_is_refused_for_a_client(street):
    files = {"cert_file": street / "broker/broker.crt", "key_file": street / "broker/broker.key"}
    assert not can_connect(replace(home_endpoint(street / "homes/ash"), **files))


def test_a_home_enrolled_while_the_broker_runs_gets_in(street):
    gridflock("enrol", street, "--homes", "cedar")
    assert can_connect(home_endpoint(street / "homes/cedar"))


def test_revoking_ends_every_certificate_of_a_home_and_no_other(program, tmp_path):
    street = init(tmp_path / "street")
    first = home_endpoint(shutil.copytree(street / "homes/ash", tmp_path / "first"))
    gridflock("renew", street)
    renewed = home_endpoint(shutil.copytree(street / "homes/ash", tmp_path / "renewed"))
    with mosquitto(program, street):
        assert can_connect(first)
        assert can_connect(renewed)
    gridflock("revoke", street, "--homes", "ash")
    gridflock("enrol", street, "--homes", "ash")
    with mosquitto(program, street):
        assert not can_connect(first)
        assert not can_connect(renewed)
        assert can_connect(home_endpoint(street / "homes/ash"))
        assert can_connect(home_endpoint(street / "homes/beech"))


async def check_reading(coordinator, ash, beech):
    async with coordinator, ash, beech:
        await ash.subscribe([("#", 0), ("$SYS/#", 0)])
        await beech.publish(TOPICS.up("beech"), b"beech's offer", qos=1)
        await coordinator.publish(TOPICS.inbox("beech"), b"for beech")
        await coordinator.publish(TOPICS.inbox("ash"), b"for ash")
        await coordinator.publish(TOPICS.broadcast, b"for all")
        await coordinator.publish(TOPICS.broadcast, b"end")
        assert await received_until(ash, b"end") == [
            ("gridflock/street/inbox/ash", b"for ash"),
            ("gridflock/street/broadcast", b"for all"),
        ]


async def check_writing(coordinator, ash, beech):
    async with coordinator, ash, beech:
        await coordinator.subscribe("#")
        await beech.subscribe("#")
        for topic in (TOPICS.up("beech"), TOPICS.inbox("beech"), TOPICS.broadcast):
            await ash.publish(topic, b"not ash's to say")
        await ash.publish(TOPICS.up("ash"), b"ash's offer")
        await ash.publish(TOPICS.up("ash"), b"end")
        assert await received_until(coordinator, b"end") == [
            ("gridflock/street/up/ash", b"ash's offer")
        ]
        await coordinator.publish(TOPICS.broadcast, b"end")
        assert await received_until(beech, b"end") == []


def test_a_home_reads_only_the_broadcast_and_its_inbox(street):
    async def main():
        await check_reading(*clients(street))

    asyncio.run(main())


def test_a_home_writes_only_its_own_topic(street):
    async def main():
        await check_writing(*clients(street))

    asyncio.run(main())


@pytest.mark.parametrize("taken", ["coordinator", TOPICS.client_id("coordinator")])
def test_a_home_cannot_take_the_coordinators_client_id_or_name(street, taken):
    own = coordinator_settings(street).broker.endpoint()
    misnamed = replace(home_endpoint(street / "homes/ash"), username="coordinator")

    async def main():
        async with own.client(TOPICS.client_id("coordinator")) as coordinator:
            await coordinator.subscribe(TOPICS.every_up)
            async with misnamed.client(taken) as ash:
                await ash.publish(TOPICS.up("ash"), b"still there")
                await ash.publish(TOPICS.up("ash"), b"end")
                return await received_until(coordinator, b"end")

    assert asyncio.run(main()) == [("gridflock/street/up/ash", b"still there")]


def test_the_largest_message_and_a_burst_from_a_large_community_pass(street):
    async def main():
        coordinator, ash, _ = clients(street)
        async with coordinator, ash:
            await ash.subscribe("#")
            await coordinator.publish(TOPICS.broadcast, bytes(MAX_DOWN_BYTES))
            for _ in range(1500):
                await coordinator.publish(TOPICS.broadcast, b"one of many")
            await coordinator.publish(TOPICS.broadcast, b"end")
            return await received_until(ash, b"end")

    received = asyncio.run(main())
    assert (len(received), len(received[0][1])) == (1501, MAX_DOWN_BYTES)


def test_passwords_over_tls_work_with_the_same_acl(program, tmp_path, monkeypatch):
    street = init(tmp_path / "street")
    config, passwords = street / "broker/mosquitto.conf", street / "broker/passwords"
    config.write_text(
        config.read_text()
        .replace("require_certificate true", "password_file passwords")
        .replace("use_identity_as_username true", "")
    )
    passwords.write_text("coordinator:one\nash:twö\nbeech:three\n")
    subprocess.run([program("mosquitto_passwd"), "-U", passwords], check=True)
    (tmp_path / "secret").write_text("twö\r\n")
    monkeypatch.setenv("BEECH_PASSWORD", "three")
    shared = {"url": coordinator_settings(street).broker.url, "ca_file": street / "broker/ca.crt"}

    def client(username, **secret):
        return BrokerSettings(**shared, username=username, **secret).endpoint().client(username)

    async def main():
        for check in (check_reading, check_writing):
            await check(
                client("coordinator", password="one"),
                client("ash", password_file=tmp_path / "secret"),
                client("beech", password_env="BEECH_PASSWORD"),
            )
        with pytest.raises(aiomqtt.MqttError, match="Not authorized"):
            async with client("ash", password="a slip"):
                pass

    with mosquitto(program, street):
        asyncio.run(main())
