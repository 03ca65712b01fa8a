"""`gridflock coordinator`."""

from pathlib import Path
from typing import Annotated

import typer


def coordinator(
    config: Annotated[Path, typer.Argument(metavar="CONFIG", help="Its coordinator.toml.")],
    listen: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS:PORT", help="Where the page listens; else page.listen."),
    ] = None,
) -> None:
    """Run the coordinator and its page, until it is stopped."""
    from gridflock.config.errors import InputError
    from gridflock.config.toml import load
    from gridflock.coordinator.service.run import run
    from gridflock.coordinator.service.settings import ServiceSettings, address

    settings = load(ServiceSettings, config)
    try:
        host_and_port = address(listen or settings.page.listen)
    except ValueError as error:
        raise InputError(f"--listen {error}") from None
    run(settings, host_and_port, config)
