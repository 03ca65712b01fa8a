"""Estimates for the homes that are known but send no offer, so that a bid covers their energy.

A home without the coordinator follows its own plan, not the market. So every estimate is made of
own plans, which are the offers of round 0.
"""

import numpy as np

from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.series.time_grid import Array, TimeGrid

MAX_DAYS_FOR_MEMBER = 7
"""A home that was a member is estimated for this many days in a row. Then it has likely left."""
MAX_DAYS_FOR_UNSEEN = 2
"""The same for an enrolled home that has never offered. Its gateway may not be installed yet."""


class Absence(FrozenModel):
    """What the coordinator knows of a home that has sent no offer for a day."""

    days: int = 1
    """The days in a row without an offer, this one included."""
    own_kw: Floats | None = None
    """Its last own plan in this day's steps, with NaN where unknown. None if it never offered."""

    @property
    def estimated(self) -> bool:
        """Whether the bid still covers the home."""
        return self.days <= (MAX_DAYS_FOR_UNSEEN if self.own_kw is None else MAX_DAYS_FOR_MEMBER)

    def estimate_kw(self, mean_kw: Array) -> Array:
        """The home's power in each scenario, given the mean own plan of the homes present."""
        if self.own_kw is None:
            return mean_kw
        # Only the median is kept of a home, so its scenarios spread as the others' do.
        return np.asarray(mean_kw + np.nan_to_num(self.own_kw - mean_kw[len(mean_kw) // 2]))


def at_same_times(kw: Array, earlier: TimeGrid, grid: TimeGrid) -> Array:
    """Move a profile that ends with `earlier` to the same times of `grid`; NaN where it has none.

    The days are aligned at their ends, because clocks change early in the day.
    """
    index = len(kw) + ((grid.edges[:-1] - grid.end) // earlier.step_seconds).astype(int)
    return np.where(index >= 0, kw[index.clip(0)], np.nan)
