"""A home's plan for a local day or a re-plan's horizon, as its devices would really run it."""

from dataclasses import replace
from typing import Self

import numpy as np

from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.series.time_grid import Array, TimeGrid


class Plan(FrozenModel):
    """A day's powers, levels and cost.

    The devices' paths are those of the median scenario. The costs are means over all scenarios.
    """

    grid: TimeGrid
    scenarios_kw: tuple[Floats, ...]
    """The grid power in each scenario. This is all that the coordinator learns."""
    given_kw: dict[str, Floats]
    powers_kw: dict[str, Floats]
    levels: dict[str, Floats]
    """Each of the devices' states at each edge of the time grid."""
    cost: float
    """The bill plus wear, counted by rainflow."""
    wear_cost: float
    warnings: tuple[str, ...] = ()

    @property
    def grid_kw(self) -> Array:
        """The grid power in the median scenario."""
        return self.scenarios_kw[len(self.scenarios_kw) // 2]

    @property
    def battery_kw(self) -> Array:
        """The power of all batteries together."""
        powers = (kw for name, kw in self.powers_kw.items() if name.partition("[")[0] == "battery")
        return sum(powers, np.zeros(self.grid.steps))

    def between(self, start: int, end: int) -> Self:
        """The steps from `start` until `end`. The costs remain those of the whole plan."""
        rest = self.grid.since(start)
        grid = replace(rest, steps=min(rest.steps, rest.index(end - 1) + 1))
        first = self.grid.steps - rest.steps
        steps, edges = slice(first, first + grid.steps), slice(first, first + grid.steps + 1)
        return self.model_copy(
            update={
                "grid": grid,
                "scenarios_kw": (self.grid_kw[steps],),
                "given_kw": {name: kw[steps] for name, kw in self.given_kw.items()},
                "powers_kw": {name: kw[steps] for name, kw in self.powers_kw.items()},
                "levels": {name: path[edges] for name, path in self.levels.items()},
            }
        )

    def powers_before(self, instant: float) -> dict[str, float]:
        """Each device's planned power just before an instant; empty if that is not planned."""
        return self.powers_at(self.grid.index(instant - 1)) if self.grid.covers(instant - 1) else {}

    def powers_at(self, step: int) -> dict[str, float]:
        return {name: power.item(step) for name, power in self.powers_kw.items()}

    def levels_at(self, instant: float) -> dict[str, float]:
        return {name: self.level_at(name, instant) for name in self.levels}

    def level_at(self, name: str, instant: float) -> float:
        """A device's planned level, interpolated linearly within each step."""
        grid, path = self.grid, self.levels[name]
        position = (instant - grid.start) / grid.step_seconds
        if not 0 < position < grid.steps:
            return path.item(-1 if position > 0 else 0)
        step = int(position)
        share = position - step
        return path.item(step) * (1 - share) + path.item(step + 1) * share
