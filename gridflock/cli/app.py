"""The list of commands."""

from typing import Annotated

import typer

from gridflock.cli import addon, agent, broker, coordinator, init, inspect, report, simulate, study

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(requested: bool) -> None:
    if requested:
        from importlib.metadata import PackageNotFoundError, version

        try:
            print(f"gridflock {version('gridflock')}")
        except PackageNotFoundError:
            print(f"gridflock {version('gridflock-agent')}, the agent alone")
        raise typer.Exit


@app.callback()
def _gridflock(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Gets a neighbourhood's home batteries to work together."""


app.command()(simulate.simulate)
app.command()(simulate.example)
app.command()(inspect.inspect)
app.command()(study.study)
app.command()(study.sweep)
app.command()(init.init)
app.command()(init.enrol)
app.command()(init.revoke)
app.command()(init.renew)
app.command()(agent.agent)
app.command()(coordinator.coordinator)
app.command()(report.report)
app.command(hidden=True)(addon.addon)
app.command()(broker.broker)
app.command()(simulate.shard)
