"""A feeder's buses, branches and connections, whichever format they were read from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from gridflock.series.time_grid import Array

PHASES = "ABC"
LOW_VOLTAGE = 1000.0
"""The highest rated voltage, between phases, that counts as low voltage."""

BranchKind = Literal["line", "asym_line", "link", "transformer"]
Parameters = Mapping[str, float]
"""A component's attributes, with power-grid-model's names and SI units."""


@dataclass(frozen=True)
class Branch:
    """A line, a closed switch or a transformer. Its ends are indices into `Feeder.buses`."""

    name: str
    from_bus: int
    to_bus: int
    kind: BranchKind
    parameters: Parameters = field(default_factory=dict)
    length_m: float | None = None
    rating_amps: float | None = None
    """For each phase. A transformer's is on its low-voltage side."""
    code: str | None = None
    """The line code or standard type."""
    phases: str = PHASES

    @property
    def is_transformer(self) -> bool:
        return self.kind == "transformer"

    @property
    def label(self) -> str:
        """Its name for a message, such as "line LINE7"."""
        return f"{'line' if self.kind == 'asym_line' else self.kind} {self.name}"


class FeederConnection(NamedTuple):
    """A load of the feeder's file, where a home can be connected."""

    name: str
    bus: int
    phases: str


class Shunt(NamedTuple):
    """An admittance from a bus to earth, in siemens, in the positive and the zero sequence."""

    bus: int
    y1: complex
    y0: complex


@dataclass(frozen=True, eq=False)
class Feeder:
    """A connected three-phase network with one source."""

    buses: tuple[str, ...]
    rated_volts: Array
    """Of each bus, between phases."""
    coordinates: Array | None
    """Buses × 2, with NaN for a bus that has none."""
    branches: tuple[Branch, ...]
    source_bus: int
    source: Parameters
    connections: tuple[FeederConnection, ...]
    shunts: tuple[Shunt, ...] = ()
    frequency_hz: float = 50.0
    warnings: tuple[str, ...] = ()


def hops(buses: int, branches: Iterable[Branch], start: int) -> Array:
    """How many branches lie between `start` and each bus; infinite where there is no path."""
    ends = np.array([(b.from_bus, b.to_bus) for b in branches], dtype=np.int32).reshape(-1, 2)
    graph = coo_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(buses, buses))
    return np.ravel(shortest_path(graph.tocsr(), directed=False, unweighted=True, indices=[start]))
