"""The columns that say where a feeder's buses, branches and homes are."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from gridflock.feeder.network import LOW_VOLTAGE, Branch, Feeder
from gridflock.results.format import as_text
from gridflock.series.time_grid import Array
from gridflock.simulation.recording.tables import Columns


def buses(feeder: Feeder) -> Columns:
    unknown = np.full((len(feeder.buses), 2), np.nan)
    x, y = (unknown if feeder.coordinates is None else feeder.coordinates).T
    return {"bus": _texts(feeder.buses), "x": x, "y": y}


def branches(feeder: Feeder) -> Columns:
    each = feeder.branches
    return {
        "branch": _texts(branch.name for branch in each),
        "kind": [branch.kind.removeprefix("asym_") for branch in each],
        "from_bus": _texts(feeder.buses[branch.from_bus] for branch in each),
        "to_bus": _texts(feeder.buses[branch.to_bus] for branch in each),
        "length_m": np.array([branch.length_m for branch in each], float),
    }


def homes(feeder: Feeder, connections: Mapping[str, str]) -> Columns:
    """`connections` has the name of each home's connection."""
    by_name = {connection.name: connection for connection in feeder.connections}
    used = [by_name[name] for name in connections.values()]
    at = [connection.bus for connection in used]
    metres = _distances(feeder, lambda line: np.inf if line.length_m is None else line.length_m)
    return {
        "home": list(connections),
        "connection": _texts(connections.values()),
        "bus": _texts(feeder.buses[bus] for bus in at),
        "phases": [connection.phases for connection in used],
        "distance_m": metres[at],
        "distance_lines": _distances(feeder, lambda line: 1.0)[at],
    }


def _distances(feeder: Feeder, length: Callable[[Branch], float]) -> Array:
    """The shortest way from the source to each bus, in which only low-voltage lines count.

    It is NaN where there is no way of finite length.
    """
    shortest: dict[tuple[int, int], float] = {}
    for branch in feeder.branches:
        counts = branch.kind.endswith("line") and feeder.rated_volts[branch.to_bus] <= LOW_VOLTAGE
        ends = branch.from_bus, branch.to_bus
        shortest[ends] = min(shortest.get(ends, np.inf), length(branch) if counts else 0.0)
    rows, columns = np.array(list(shortest), np.int32).reshape(-1, 2).T
    graph = csr_array((list(shortest.values()), (rows, columns)), (len(feeder.buses),) * 2, float)
    found = dijkstra(graph, directed=False, indices=[feeder.source_bus])[0]
    return np.where(np.isfinite(found), found, np.nan)


def _texts(names: Iterable[str]) -> list[str]:
    return [as_text(name) for name in names]
