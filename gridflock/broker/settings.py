"""`deployment.toml`: where the gateways find the broker, and whether this is a trial."""

import re
from ipaddress import ip_address
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gridflock.config.settings import Count, Settings

CONTAINER_HOST = "broker"
"""The broker's name on the network of a compose file."""
_LABEL = r"[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?"


def host_name(host: str) -> str:
    """A host name or IP address in normal form. Raises ValueError if it is neither."""
    try:
        address = ip_address(host)
    except ValueError:
        name = host.lower()
        if re.fullmatch(rf"({_LABEL}\.)*(?!\d+$){_LABEL}", name) and len(name) < 254:
            return name
    else:
        if not address.is_unspecified and "%" not in host:
            return str(address)
    raise ValueError(
        f"is {host!r}, but it must be the name or address by which the gateways reach this "
        "machine, like flock.example.org, without a port."
    )


class DeploymentSettings(Settings):
    """The contents of `deployment.toml`."""

    format: Literal[1] = 1
    hosts: tuple[Annotated[str, AfterValidator(host_name)], ...] = ()
    port: Annotated[Count, Field(le=65535)] = 8883
    trial: bool = False

    @property
    def public(self) -> bool:
        """Whether the broker must be reached from other machines."""
        return not all(map(_is_loopback, self.hosts))

    @property
    def url(self) -> str:
        host = self.hosts[0] if self.hosts else "127.0.0.1"
        return f"mqtts://{f'[{host}]' if ':' in host else host}:{self.port}"

    @property
    def certified_hosts(self) -> list[str]:
        """The names and addresses in the broker's certificate."""
        return list(dict.fromkeys([*self.hosts, "localhost", "127.0.0.1", CONTAINER_HOST]))


def _is_loopback(host: str) -> bool:
    return host in ("localhost", "127.0.0.1")
