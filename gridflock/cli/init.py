"""`gridflock init`, and `enrol`, `revoke` and `renew`, which maintain the deployment."""

import os
import re
import shlex
from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from gridflock.config.errors import InputError

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The deployment's folder.")]
Homes = Annotated[
    list[str],
    typer.Option(metavar="IDS", help="Home ids, between commas: plain letters, digits, - and _."),
]
_RESTART = (
    "  sudo systemctl restart gridflock-broker\n  docker compose restart broker    (under Docker)"
)


def init(
    folder: Folder,
    homes: Homes,
    host: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A name or address by which the gateways reach this machine; it can be repeated. "
            "Without it, the broker listens on loopback only.",
        ),
    ] = None,
    port: Annotated[int, typer.Option(min=1024, max=65535, help="The broker's port.")] = 8883,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="Like Europe/Berlin; else this machine's.")
    ] = None,
    community: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its name in topics; else the folder's.")
    ] = None,
    trial: Annotated[
        bool,
        typer.Option("--trial", help="One-minute steps, and simulated homes with control on."),
    ] = False,
) -> None:
    """Write a deployment: certificates and a config for each party."""
    _require_unix()
    from gridflock.broker.create import create_deployment
    from gridflock.broker.disk import service_account
    from gridflock.broker.settings import DeploymentSettings, host_name
    from gridflock.protocol.settings import plain_name

    ids = _split_ids(homes)
    hosts = tuple(_checked("--host", host_name, name) for name in host or ())
    settings = DeploymentSettings(hosts=hosts, port=port, trial=trial)
    community = _checked("--community", plain_name, community or _name_from_folder(folder))
    timezone = _timezone(timezone)
    create_deployment(folder, ids, settings, community, timezone)
    local_note = "" if settings.public else ", on this machine only (--host opens it to gateways)"
    print(
        f"Wrote the community {community} to {folder}, with the time zone {timezone}.\n"
        f"Its broker is {settings.url}{local_note}.\n\n"
        "Start these, each in its own terminal, or use the compose file or the systemd units:\n"
        f"  cd {_quoted(folder / 'broker')} && mosquitto -c mosquitto.conf\n"
        f"  gridflock coordinator {_quoted(folder / 'coordinator/coordinator.toml')}\n"
        f"  gridflock agent {_quoted(folder / 'homes' / ids[0] / 'agent.toml')}\n\n"
        f"Hand each folder in {folder / 'homes'} to its home, privately: it holds the home's key.\n"
        f"Back up {folder / 'authority'}, and keep it secret."
    )
    if os.geteuid() == 0:
        print(f"No party runs as root, so their folders belong to {service_account().pw_name!r}.")


def enrol(folder: Folder, homes: Homes) -> None:
    """Add homes to a deployment, while it runs."""
    _require_unix()
    from gridflock.broker.deployment import Deployment

    with Deployment.open(folder) as deployment:
        deployment.enrol(ids := _split_ids(homes))
    for home in ids:
        print(f"Enrolled {home}. Hand it {deployment.folder_of(home)}, privately.")


def revoke(folder: Folder, homes: Homes) -> None:
    """Shut homes out of a deployment."""
    _require_unix()
    from gridflock.broker.deployment import Deployment

    with Deployment.open(folder) as deployment:
        deployment.revoke(ids := _split_ids(homes))
    print(f"Revoked {', '.join(ids)}. This takes effect when the broker restarts:\n{_RESTART}")


def renew(folder: Folder) -> None:
    """Renew a deployment's certificates. The keys stay the same."""
    _require_unix()
    from gridflock.broker.deployment import Deployment

    with Deployment.open(folder) as deployment:
        until = deployment.renew()
    print(
        f"Renewed every certificate until {until}. The old ones work until they expire.\n"
        f"Send each home its home.crt from {folder / 'homes'}, which is no secret. "
        f"Then restart the broker:\n{_RESTART}"
    )


def _require_unix() -> None:
    if os.name != "posix":
        raise InputError("Set-up guards its keys with Unix permissions. On Windows, use WSL.")


def _split_ids(lists: list[str]) -> list[str]:
    ids = [home.strip() for text in lists for home in text.split(",") if home.strip()]
    if not ids:
        raise InputError("--homes is empty. Give ids like --homes ash,beech.")
    return ids


def _checked(option: str, check: Callable[[str], str], value: str) -> str:
    try:
        return check(value)
    except ValueError as error:
        raise InputError(f"{option} {error}") from None


def _name_from_folder(folder: Path) -> str:
    return "-".join(re.findall(r"[A-Za-z0-9_]+", folder.resolve().name))[:64] or "community"


def _timezone(requested: str | None) -> str:
    from zoneinfo import available_timezones

    from gridflock.config.explain import suggestion

    known = available_timezones() - {"localtime"}
    linked = re.sub(r".*/zoneinfo[^/]*/", "", str(Path("/etc/localtime").resolve()))
    for name in [requested] if requested else [os.environ.get("TZ", "").lstrip(":"), linked]:
        if name in known:
            return name
    if requested:
        hint = suggestion(requested, known) or " Write it like Europe/Berlin."
        raise InputError(f"--timezone is {requested!r}, which is not a time zone.{hint}")
    raise InputError("This machine names no time zone. Give one, like --timezone Europe/Berlin.")


def _quoted(path: Path) -> str:
    return shlex.quote(str(path))
