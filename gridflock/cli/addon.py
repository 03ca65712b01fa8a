"""`gridflock addon`, which the Home Assistant add-on's container runs."""

from pathlib import Path
from typing import Annotated

import typer


def addon(
    data: Annotated[Path, typer.Option(help="Holds options.json and the store.")] = Path("/data"),
    config: Annotated[Path, typer.Option(help="Holds the user's files.")] = Path("/config"),
    url: Annotated[str, typer.Option(help="Home Assistant's address.")] = "http://supervisor/core",
    host: Annotated[str, typer.Option(help="Where the report is served.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=1, max=65535)] = 8099,
) -> None:
    """Run one home from the add-on's options, with the token in SUPERVISOR_TOKEN."""
    from gridflock.gateway.addon.run import run_addon

    run_addon(data, config, url, (host, port))
