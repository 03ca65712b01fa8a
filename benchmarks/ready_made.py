"""Writes a scenario's generated homes to files, so that timings exclude generating the data."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

import gridflock
from gridflock.simulation.neighbourhood import Neighbourhood

Changes = dict[str, object]


@contextmanager
def ready_made(name: str | os.PathLike[str], changes: Changes) -> Iterator[Changes]:
    """Yields `changes`, plus those that read the homes' first day of load and PV from files."""
    neighbourhood = Neighbourhood(gridflock.Scenario.load(name, changes))
    day = neighbourhood.days[0]
    times = pd.to_datetime(day.edges[:-1], unit="s", utc=True).rename("time")
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("load", "pv"):
            path = Path(folder, f"{kind}.csv")
            kw = {home: data.actual[kind].over(day) for home, data in neighbourhood.homes.items()}
            pd.DataFrame(kw, times).to_csv(path)
            changes = changes | {f"homes.{kind}": {"file": str(path), "unit": "kW"}}
        yield changes | {"homes.pv_kwp": None}
