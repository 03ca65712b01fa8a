"""A forecast of one quantity, and the two forecasters that need no method."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid


class Forecast(NamedTuple):
    """The 10, 50 and 90 % quantiles in each step, in kW. They never cross."""

    low: Array
    median: Array
    high: Array


class Forecaster(Protocol):
    """Forecasters are picklable, and give the same answer each time they are asked."""

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        """Forecast a local day, or what is left of one, knowing what happened before `now`."""


@dataclass(frozen=True)
class PerfectForecaster:
    """The step means of what will happen."""

    actual: Profile

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        means = self.actual.over(grid)
        return Forecast(means, means, means)


@dataclass(frozen=True)
class GivenForecaster:
    """Quantiles made elsewhere."""

    low: Profile
    median: Profile
    high: Profile

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        median = self.median.over(grid)
        return Forecast(
            np.minimum(self.low.over(grid), median),
            median,
            np.maximum(self.high.over(grid), median),
        )
