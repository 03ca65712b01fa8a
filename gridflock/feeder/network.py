"""A feeder's buses, branches and connections, whichever format they were read from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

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
    parallel: float = 1.0
    """How many equal lines or transformers it stands for. Its rating is their sum."""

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

    def restricted(self, buses: Iterable[int]) -> "Feeder":
        """The part of the feeder that lies on `buses`, which are numbered anew."""
        new = {bus: index for index, bus in enumerate(buses)}
        return replace(
            self,
            buses=tuple(self.buses[bus] for bus in new),
            rated_volts=self.rated_volts[list(new)],
            coordinates=None if self.coordinates is None else self.coordinates[list(new)],
            branches=tuple(
                replace(branch, from_bus=new[branch.from_bus], to_bus=new[branch.to_bus])
                for branch in self.branches
                if branch.from_bus in new and branch.to_bus in new
            ),
            source_bus=new[self.source_bus],
            connections=tuple(c._replace(bus=new[c.bus]) for c in self.connections if c.bus in new),
            shunts=tuple(s._replace(bus=new[s.bus]) for s in self.shunts if s.bus in new),
        )


def hops(buses: int, branches: Iterable[Branch], start: int) -> Array:
    """How many branches lie between `start` and each bus; infinite where there is no path."""
    graph = _graph(buses, branches)
    return np.ravel(shortest_path(graph, directed=False, unweighted=True, indices=[start]))


def components(buses: int, branches: Iterable[Branch]) -> NDArray[np.int32]:
    """A label for each bus, which it shares with those that `branches` join it to."""
    return connected_components(_graph(buses, branches), directed=False)[1]


def energised_phases(feeder: Feeder) -> NDArray[np.bool_]:
    """Buses × phases: whether that phase's conductor reaches the bus."""
    reached = []
    for phase in PHASES:
        label = components(len(feeder.buses), (b for b in feeder.branches if phase in b.phases))
        reached.append(label == label[feeder.source_bus])
    return np.transpose(reached)


def _graph(buses: int, branches: Iterable[Branch]) -> "csr_array[np.float64]":
    ends = np.array([(b.from_bus, b.to_bus) for b in branches], dtype=np.int32).reshape(-1, 2)
    return csr_array((np.ones(len(ends)), (ends[:, 0], ends[:, 1])), shape=(buses, buses))
