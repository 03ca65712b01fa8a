"""`gridflock report`."""

from pathlib import Path
from typing import Annotated

import typer


def report(
    config: Annotated[Path, typer.Argument(help="An agent's or a coordinator's TOML file.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")] = Path("report"),
) -> None:
    """Write a live party's stored history as CSV files and a report.html, even while it runs."""
    from gridflock.config.errors import InputError
    from gridflock.config.toml import read_tables, validate
    from gridflock.report.history.write import write_history_report

    tables = read_tables(config)
    if "device" in tables:
        from gridflock.gateway.history_export import agent_history
        from gridflock.gateway.settings import GatewaySettings

        history = agent_history(GatewaySettings.from_tables(tables, config))
    elif "broker" in tables:
        from gridflock.coordinator.service.history_export import coordinator_history
        from gridflock.coordinator.service.settings import ServiceSettings

        history = coordinator_history(validate(ServiceSettings, tables, config))
    else:
        raise InputError(
            f"{config} has neither [device] nor [broker], so it is no agent's or coordinator's "
            "config. A scenario's report comes from gridflock simulate."
        )
    write_history_report(history, out)
    print(f"Wrote {out / 'report.html'}, and {', '.join(f'{t}.csv' for t in history.tables)}.")
