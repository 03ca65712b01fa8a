"""`gridflock simulate`, `gridflock example` and `gridflock shard`."""

import os
import signal
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from gridflock.config.errors import InputError
from gridflock.simulation import overrides

SHARD_KEY = "GRIDFLOCK_SHARD_KEY"

Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Override a value, like forecast.error=0.3."),
]


class TransportKind(StrEnum):
    mqtt = "mqtt"
    memory = "memory"


def simulate(
    scenario: Annotated[
        str, typer.Argument(help="A TOML file, or the name of a packaged example.")
    ] = "street",
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where results go.")] = Path("results"),
    transport: Annotated[
        TransportKind,
        typer.Option(help="A process for each home on a real broker, or a virtual network."),
    ] = TransportKind.mqtt,
    broker: Annotated[
        str | None,
        typer.Option(metavar="URL", help="Use mqtt://HOST:PORT, or start a `mosquitto`."),
    ] = None,
    plan_only: Annotated[bool, typer.Option("--plan-only", help="Stop after planning.")] = False,
    changes: Changes = None,
    optimum: Annotated[
        bool, typer.Option("--optimum", help="Also solve each day centrally, to compare.")
    ] = False,
    trace: Annotated[
        bool, typer.Option("--trace", help="Write every message and its fate to trace.jsonl.")
    ] = False,
    processes: Annotated[
        int | None, typer.Option(min=1, help="How many processes the homes share.")
    ] = None,
    shards: Annotated[
        int, typer.Option(min=0, help="Run the homes on this many `gridflock shard` machines.")
    ] = 0,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where the shards call.")
    ] = "127.0.0.1:18830",
) -> None:
    """Run a neighbourhood: by default, 100 generated homes for one day."""
    from gridflock.simulation.scenario import Scenario

    loaded = Scenario.load(scenario, dict(map(overrides.parse, changes or ())))

    from gridflock.cli import terminal
    from gridflock.simulation.engine.transport import Transport
    from gridflock.simulation.engine.worker_pool import Shards
    from gridflock.simulation.simulate import SimulationJob

    remote = Shards(shards, _address(listen), _shard_key()) if shards else None
    chosen = Transport(transport.value, broker, processes, remote)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, lambda number, frame: sys.exit(128 + number))
    with terminal.progress_bars() as progress:
        summary = SimulationJob(chosen, plan_only, optimum, trace, progress=progress).write(
            loaded, out
        )
    terminal.print_summary(summary, out)


def example(
    name: Annotated[str | None, typer.Argument(help="The example to copy.")] = None,
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to put it.")] = Path(),
) -> None:
    """List the packaged scenarios, or copy one out to edit."""
    from gridflock.simulation import examples

    if name is None:
        for known, about in examples.descriptions().items():
            print(f"{known:20}{about}")
    else:
        print(examples.copy(name, folder))


def shard(
    address: Annotated[str, typer.Argument(metavar="HOST:PORT", help="The simulation's --listen.")],
) -> None:
    """Run some of the homes of a simulation that another machine conducts."""
    from gridflock.simulation.engine.shard import join

    join(_address(address), _shard_key())


def _address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not host or not port.isdecimal() or not 0 < int(port) < 65536:
        raise InputError(f"The address is {text!r}, but it is written like 127.0.0.1:18830.")
    return host, int(port)


def _shard_key() -> bytes:
    key = os.environ.get(SHARD_KEY, "")
    if len(key) < 16:
        raise InputError(
            f"Set {SHARD_KEY} to one secret of 16 or more characters on every machine."
        )
    return key.encode()
