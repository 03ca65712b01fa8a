"""A home's plan for a whole local day, as its devices would really run it."""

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
    """Each device's level at each edge of the time grid."""
    cost: float
    """The bill plus wear, counted by rainflow."""
    wear_cost: float
    warnings: tuple[str, ...] = ()

    @property
    def grid_kw(self) -> Array:
        """The grid power in the median scenario."""
        return self.scenarios_kw[len(self.scenarios_kw) // 2]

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
