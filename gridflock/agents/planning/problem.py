"""Everything that a home's plan depends on."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gridflock.agents.settings import HomeSettings
from gridflock.series.grid import Array, TimeGrid

if TYPE_CHECKING:
    from gridflock.agents.planning.plan import Plan

Conditions = Mapping[str, Array]
"""kW in each step that the home cannot choose: "load", "pv", and each device's demand by name."""


@dataclass(frozen=True, eq=False)
class Tariff:
    """Money per kWh in each step."""

    buy: Array
    sell: Array

    def bill(self, grid_kw: Array, hours: float) -> float:
        return float(np.where(grid_kw > 0, self.buy, self.sell) @ grid_kw) * hours


@dataclass(frozen=True, eq=False)
class Problem:
    home: HomeSettings
    grid: TimeGrid
    scenarios: tuple[Conditions, ...]
    """Equally likely; the middle one is the median."""
    tariff: Tariff
    levels: Mapping[str, float]
    """How full each device is at the start, as a share, by its name in `home.equipment`."""
    powers: Mapping[str, float]
    """What each device draws just before the start, in kW, where that is known."""
    past: "Plan | None" = None
    """If `grid` is only the rest of a day: what the home has followed until then."""
    past_bill: float = 0.0
