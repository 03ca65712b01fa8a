"""`gridflock broker`."""

import sys
from typing import Annotated

import typer


def broker(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 1883,
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
) -> None:
    """Run the embedded broker alone, for trials. It has no access control."""
    from ipaddress import ip_address

    from gridflock.broker.servers import EmbeddedBroker
    from gridflock.config.errors import InputError

    try:
        address = ip_address("127.0.0.1" if host == "localhost" else host)
    except ValueError:
        raise InputError(f"--host is {host!r}, but it must be an IP address.") from None
    if not address.is_loopback:
        print("Anyone who reaches this address can read and forge every message.", file=sys.stderr)
    server = EmbeddedBroker(str(address), port)
    print(f"Starting on {server.endpoint}. Ctrl-C stops it.", file=sys.stderr)
    server.serve()
