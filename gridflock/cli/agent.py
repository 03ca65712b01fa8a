"""`gridflock agent`."""

from pathlib import Path
from typing import Annotated

import typer


def agent(
    config: Annotated[Path, typer.Argument(help="The home's TOML file.")],
    check: Annotated[
        bool,
        typer.Option(
            "--check",
            help="Try the connection, certificate, permissions, clock and sensors, and stop. "
            "An agent that runs from this config is left alone. One that runs elsewhere with the "
            "same certificate loses its connection for a moment.",
        ),
    ] = False,
    wait: Annotated[
        float,
        typer.Option(
            min=0.1, max=3600, metavar="SECONDS", help="How long --check waits for sensors."
        ),
    ] = 40,
) -> None:
    """Run one home, on a gateway or in a container, until it is stopped."""
    from gridflock.gateway.settings import GatewaySettings

    settings = GatewaySettings.read(config)
    if not check:
        from gridflock.gateway.service import serve

        serve(settings)
        return
    from gridflock.gateway.check.run import check as run_checks

    failures = 0
    for result in run_checks(settings, wait):
        print(result, flush=True)
        failures += result.grade == "FAIL"
    print(f"{failures} to mend." if failures else "All is in order.")
    raise typer.Exit(1 if failures else 0)
