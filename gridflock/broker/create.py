"""Creates a deployment: a certificate authority, a broker, a coordinator and the first homes."""

import shutil
import sys
from collections.abc import Sequence
from pathlib import Path

from gridflock.broker import disk, render
from gridflock.broker.authority import BROKER, CertificateAuthority
from gridflock.broker.deployment import Deployment, check_ids
from gridflock.broker.servers import MAX_CLIENTS
from gridflock.broker.settings import CONTAINER_HOST, DeploymentSettings
from gridflock.config.errors import InputError
from gridflock.protocol.messages import MAX_DOWN_BYTES
from gridflock.protocol.topics import COORDINATOR, Topics


def create_deployment(
    folder: Path, homes: Sequence[str], settings: DeploymentSettings, community: str, timezone: str
) -> None:
    """Write a new deployment into `folder`. If that fails, nothing is left behind."""
    check_ids(homes)
    if not str(folder.absolute()).isprintable():
        raise InputError(f"{str(folder)!r} has a control character. Choose another folder.")
    with disk.created(folder), disk.locked(folder):
        _refuse_unless_empty(folder)
        with disk.staged(folder) as staging:
            _write_configs(staging, folder.resolve(), homes, settings, community, timezone)
            CertificateAuthority.create(staging / "authority", community)
            deployment = Deployment(staging)
            for name in (BROKER, COORDINATOR):
                deployment.certify(name)
            deployment.enrol(homes)


def _refuse_unless_empty(folder: Path) -> None:
    if (folder / "deployment.toml").exists():
        raise InputError(
            f"{folder} holds a deployment, which is never overwritten. "
            "Add a home to it with gridflock enrol, or choose another folder."
        )
    if entry := next(folder.iterdir(), None):
        raise InputError(f"{folder} is not empty: it holds {entry.name}. Choose a new folder.")


def _write_configs(
    staging: Path,
    folder: Path,
    homes: Sequence[str],
    settings: DeploymentSettings,
    community: str,
    timezone: str,
) -> None:
    account = disk.service_account()
    for name in ("broker", "coordinator", "homes"):
        disk.make_folder(staging / name, account)
    values = {
        "account": account,
        "community": community,
        "container_host": CONTAINER_HOST,
        "coordinator": COORDINATOR,
        "folder": folder,
        "homes": homes,
        "max_packet_bytes": MAX_DOWN_BYTES + 1024,
        "max_queued": 4 * MAX_CLIENTS,
        "mosquitto": shutil.which("mosquitto") or "/usr/sbin/mosquitto",
        "python": sys.executable,
        "site": settings,
        "timezone": timezone,
        "topics": Topics(community),
    }
    for path in (
        "deployment.toml",
        "docker-compose.yml",
        "broker/acl",
        "broker/gridflock-broker.service",
        "coordinator/coordinator.toml",
        "coordinator/gridflock-coordinator.service",
    ):
        render.write(staging / path, **values)
    for name, in_container in (("mosquitto.conf", False), ("container.conf", True)):
        render.write(staging / "broker" / name, "mosquitto.conf", contained=in_container, **values)
