"""`gridflock agent`."""

from pathlib import Path
from typing import Annotated

import typer


def agent(config: Annotated[Path, typer.Argument(help="The home's TOML file.")]) -> None:
    """Run one home, on a gateway or in a container, until it is stopped."""
    from gridflock.agents.gateway.service import serve
    from gridflock.agents.gateway.settings import GatewaySettings

    serve(GatewaySettings.read(config))
