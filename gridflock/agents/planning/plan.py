"""A home's plan for a whole local day, as its devices would really run it."""

from gridflock.protocol.codec import Floats, Frozen
from gridflock.series.grid import Array, TimeGrid


class Plan(Frozen):
    """The devices' paths are those of the median scenario; the costs are means over all."""

    grid: TimeGrid
    scenarios_kw: tuple[Floats, ...]
    """The grid power in each scenario: all that the coordinator learns."""
    given_kw: dict[str, Floats]
    powers_kw: dict[str, Floats]
    levels: dict[str, Floats]
    """At each edge of the grid."""
    cost: float
    """The bill plus wear, counted by rainflow."""
    wear_cost: float
    warnings: tuple[str, ...] = ()

    @property
    def grid_kw(self) -> Array:
        return self.scenarios_kw[len(self.scenarios_kw) // 2]

    def levels_at(self, instant: float) -> dict[str, float]:
        """The planned levels, on a straight line within each step."""
        grid = self.grid
        position = min(max((instant - grid.start) / grid.step_seconds, 0), grid.steps)
        step = min(int(position), grid.steps - 1)
        share = position - step
        return {
            name: path.item(step) * (1 - share) + path.item(step + 1) * share
            for name, path in self.levels.items()
        }
