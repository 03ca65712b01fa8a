"""The three-phase, unbalanced power flow of a feeder with homes on its connections."""

from collections import Counter
from collections.abc import Mapping
from functools import cached_property
from math import acos, tan
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gridflock.feeder.network import LOW_VOLTAGE, PHASES, Feeder, energised_phases, hops
from gridflock.feeder.reduction import reduced
from gridflock.series.time_grid import Array

if TYPE_CHECKING:
    from gridflock.feeder.solver import BatchSolver


class FlowResult(NamedTuple):
    """One row for each case. A case that did not converge has NaN in `volts` and `loading`."""

    volts: Array
    """Cases × terminals, from phase to neutral."""
    loading: Array
    """Cases × `PowerFlow.rated`: current over rating, negative where power flows to the source."""
    converged: NDArray[np.bool_]


class _RatedPhase(NamedTuple):
    name: str
    kind: str
    element: int
    """The branch's place among those of its kind."""
    phase: int
    side: str
    """The end at which the current is taken: "from" or "to"."""
    amps: float
    """The rating, negative if power that enters at `side` flows towards the source."""


class PowerFlow:
    """The voltages and currents that the homes' grid power causes.

    A terminal is one phase of one home's connection. Connections without a home draw nothing.

    Parameters
    ----------
    feeder : Feeder
    connections : mapping
        From home id to the name of its connection.
    power_factor : float
        A home absorbs the reactive power |p|·tan φ, on import and on export.

    Attributes
    ----------
    homes : tuple of str
        In the order of `connections`.
    terminal_homes : array of int
        Each terminal's index into `homes`.
    rated : tuple of str
        A name for each column of `FlowResult.loading`, such as "line LINE7, phase B". Of lines
        in series only the one with the lowest rating is listed, and none that leads to no home.
    """

    def __init__(
        self, feeder: Feeder, connections: Mapping[str, str], power_factor: float = 1.0
    ) -> None:
        self.feeder = feeder
        self.connections = dict(connections)
        self.homes = tuple(connections)
        self._var_per_watt = tan(acos(power_factor))

        self._reduced = reduced(feeder, self._home_buses(feeder))
        phases_of = {connection.name: connection.phases for connection in feeder.connections}
        used = [[phase in phases_of[name] for phase in PHASES] for name in connections.values()]
        self._on_phase = np.array(used, dtype=bool).reshape(-1, 3)
        self._watts_per_kw = 1000 * self._on_phase / self._on_phase.sum(axis=1, keepdims=True)
        self.terminal_homes: NDArray[np.intp] = np.nonzero(self._on_phase)[0]
        self._reduced_buses = np.array(self._home_buses(self._reduced), dtype=int)

        rated = _rated_phases(self._reduced)
        self.rated = tuple(column.name for column in rated)
        self._amps = np.array([column.amps for column in rated])
        self._rated_by_output: dict[tuple[str, str], NDArray[np.intp]] = {}
        self._wanted = {"node": ["u"]}
        for kind, side in dict.fromkeys((column.kind, column.side) for column in rated):
            self._wanted.setdefault(kind, []).extend((f"i_{side}", f"p_{side}"))
            self._rated_by_output[kind, side] = np.transpose(
                [
                    (index, column.element, column.phase)
                    for index, column in enumerate(rated)
                    if (column.kind, column.side) == (kind, side)
                ]
            )

    def solve(self, kw: Array) -> FlowResult:
        """The power flow for `kw`, which is cases × homes and positive on import.

        A home's power is split equally over its phases. A case that has no solution never raises.
        """
        outputs, converged = self._reduced_solver.solve(*self._powers(kw), self._wanted)
        volts = outputs["node"]["u"][:, self._reduced_buses][:, self._on_phase]
        amps = np.empty((len(converged), len(self.rated)))
        for (kind, side), (columns, elements, phases) in self._rated_by_output.items():
            current, power = (outputs[kind][f"{q}_{side}"][:, elements, phases] for q in "ip")
            amps[:, columns] = np.copysign(current, power)
        return FlowResult(volts, amps / self._amps, converged)

    def home_volts(self, volts: Array, middle: float) -> Array:
        """Cases × homes from cases × terminals: of a home's phases, the farthest from `middle`."""
        by_phase = np.full((*volts.shape[:-1], *self._on_phase.shape), middle, dtype=float)
        by_phase[..., self._on_phase] = volts
        farthest = np.abs(by_phase - middle).argmax(axis=-1, keepdims=True)
        return np.take_along_axis(by_phase, farthest, axis=-1)[..., 0]

    def bus_volts(self, kw: Array) -> Array:
        """Cases × `feeder.buses` × phases. NaN above low voltage, and for an absent phase."""
        outputs, _ = self._full_solver.solve(*self._powers(kw), {"node": ["u"]})
        volts = outputs["node"]["u"]
        volts[:, self.feeder.rated_volts > LOW_VOLTAGE] = np.nan
        volts[:, ~self._energised] = np.nan
        return volts

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.endswith("_solver")}

    @cached_property
    def _energised(self) -> NDArray[np.bool_]:
        return energised_phases(self.feeder)

    @cached_property
    def _reduced_solver(self) -> "BatchSolver":
        return self._build_solver(self._reduced)

    @cached_property
    def _full_solver(self) -> "BatchSolver":
        return self._build_solver(self.feeder)

    def _build_solver(self, feeder: Feeder) -> "BatchSolver":
        from gridflock.feeder.solver import BatchSolver

        return BatchSolver(feeder, self._home_buses(feeder))

    def _home_buses(self, feeder: Feeder) -> list[int]:
        bus_of = {connection.name: connection.bus for connection in feeder.connections}
        return [bus_of[name] for name in self.connections.values()]

    def _powers(self, kw: Array) -> tuple[Array, Array]:
        """Active and reactive power, as cases × homes × phases."""
        with np.errstate(all="ignore"):
            by_home = np.asarray(kw, dtype=float).reshape(len(kw), len(self.homes), 1)
            watts = np.ascontiguousarray(by_home * self._watts_per_kw)
            return watts, np.abs(watts) * self._var_per_watt


def _rated_phases(feeder: Feeder) -> list[_RatedPhase]:
    depth = hops(len(feeder.buses), feeder.branches, feeder.source_bus)
    seen: Counter[str] = Counter()
    rated = []
    for branch in feeder.branches:
        element = seen[branch.kind]
        seen[branch.kind] += 1
        if branch.rating_amps is None:
            continue
        steps_down = feeder.rated_volts[branch.to_bus] < feeder.rated_volts[branch.from_bus]
        points_outward = depth[branch.from_bus] <= depth[branch.to_bus]
        side = "to" if steps_down else "from"
        amps = branch.rating_amps if points_outward != steps_down else -branch.rating_amps
        for phase in branch.phases:
            name = f"{branch.label}, phase {phase}"
            rated.append(_RatedPhase(name, branch.kind, element, PHASES.index(phase), side, amps))
    return rated
