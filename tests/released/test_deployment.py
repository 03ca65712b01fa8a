"""A deployment folder that 0cfbfc5 wrote still runs, and can be maintained."""

import shutil
import tomllib

import pytest

from gridflock.broker.servers import free_port
from tests.broker.deployed import (
    can_connect,
    coordinator_settings,
    gridflock,
    home_endpoint,
    mosquitto,
)


@pytest.fixture
def folder(deployment):
    port = str(free_port())
    for path in [*deployment.rglob("*.toml"), deployment / "broker/mosquitto.conf"]:
        path.write_text(path.read_text().replace("8883", port))
    return deployment


def enrolled(folder):
    return tomllib.loads((folder / "coordinator/roster.toml").read_text())["homes"]


def test_its_broker_admits_its_parties_and_not_the_revoked_home(program, folder):
    with mosquitto(program, folder):
        assert can_connect(coordinator_settings(folder).broker.endpoint())
        assert can_connect(home_endpoint(folder / "homes/ash"))
        assert can_connect(home_endpoint(folder / "homes/beech"))
        assert not can_connect(home_endpoint(folder / "revoked/cedar.1"))


def test_homes_can_be_enrolled_renewed_and_revoked(program, folder, tmp_path):
    before_renewal = home_endpoint(shutil.copytree(folder / "homes/ash", tmp_path / "ash"))
    gridflock("enrol", folder, "--homes", "damson")
    gridflock("renew", folder)
    gridflock("revoke", folder, "--homes", "beech")
    assert enrolled(folder) == ["ash", "damson"]
    with mosquitto(program, folder):
        assert can_connect(before_renewal)
        assert can_connect(home_endpoint(folder / "homes/ash"))
        assert can_connect(home_endpoint(folder / "homes/damson"))
        assert not can_connect(home_endpoint(folder / "revoked/beech.1"))
        assert not can_connect(home_endpoint(folder / "revoked/cedar.1"))


def test_maintenance_changes_no_config_key_or_store(folder):
    def contents():
        kept = "agent.toml", "coordinator.toml", "*.conf", "*.key", "*.sqlite"
        return {path: path.read_bytes() for name in kept for path in folder.rglob(name)}

    before = contents()
    gridflock("enrol", folder, "--homes", "damson")
    gridflock("renew", folder)
    assert len(before) == 15 and before.items() < contents().items()
