"""A broker with a self-signed certificate for another name, as a Victron GX has."""

import asyncio
import subprocess
import time
from dataclasses import replace

import aiomqtt
import pytest

from gridflock.broker.servers import free_port
from gridflock.gateway.check.sensors import SensorCheck
from gridflock.gateway.settings import GatewaySettings
from tests.broker.deployed import mosquitto
from tests.gateway.rig import write_config
from tests.gateway.systems import Victron


@pytest.fixture(scope="module")
def device(program, tmp_path_factory):
    """Its URL, and its fingerprint as OpenSSL prints it."""
    root, port = tmp_path_factory.mktemp("venus"), free_port()
    (root / "deployment.toml").write_text(f"port = {port}")
    (folder := root / "broker").mkdir()
    (folder / "mosquitto.conf").write_text(
        f"user root\nlistener {port} 127.0.0.1\nallow_anonymous true\ncertfile crt\nkeyfile key\n"
    )

    def openssl(words):
        command = program("openssl"), *words.split()
        return subprocess.run(
            command, cwd=folder, check=True, capture_output=True, text=True
        ).stdout

    openssl("req -x509 -nodes -newkey rsa:2048 -keyout key -out crt -subj /CN=venus.local")
    with mosquitto(program, root):
        yield (
            f"mqtts://127.0.0.1:{port}",
            openssl("x509 -in crt -noout -fingerprint -sha256").strip(),
        )


def settings(folder, url, keys=""):
    return GatewaySettings.read(write_config(folder, f"{Victron.device}\n{keys}", local=url))


def test_g17_the_pinned_certificate_is_trusted_by_address_and_no_other(device, tmp_path):
    url, fingerprint = device
    endpoint = settings(
        tmp_path, url, f'broker.fingerprint = "{fingerprint}"'
    ).device.broker.endpoint()

    async def publish(endpoint):
        async with endpoint.client("test") as client:
            await client.publish("topic", qos=1)

    asyncio.run(publish(endpoint))
    with pytest.raises(
        aiomqtt.MqttError, match=f"fingerprint {endpoint.fingerprint}, which is not"
    ):
        asyncio.run(publish(replace(endpoint, fingerprint="0" * 64)))


def test_g17_the_check_offers_the_fingerprint(device, tmp_path):
    url, fingerprint = device
    (result,) = SensorCheck(settings(tmp_path, url), time.time).check(1)
    digits = fingerprint.partition("=")[2].replace(":", "").lower()
    assert result.grade == "FAIL" and f'device.broker.fingerprint = "{digits}"' in result.text
