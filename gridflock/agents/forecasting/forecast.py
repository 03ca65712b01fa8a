"""The forecast of one quantity, and the two forecasters that need no model."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from gridflock.series.profile import Profile
from gridflock.series.time_grid import Array, TimeGrid


class Forecast(NamedTuple):
    """A forecast of one power, as three quantiles with a value for each step.

    The quantiles never cross: `low <= median <= high` in every step.

    Attributes
    ----------
    low : numpy.ndarray
        The 10 % quantile, in kW.
    median : numpy.ndarray
        The 50 % quantile, in kW.
    high : numpy.ndarray
        The 90 % quantile, in kW.
    """

    low: Array
    median: Array
    high: Array


class Forecaster(Protocol):
    """Forecasts one quantity. A forecaster must be picklable and deterministic."""

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        """Forecast a local day, or the rest of one, from what happened before `now`."""


@dataclass(frozen=True)
class PerfectForecaster:
    """Perfect foresight: every quantile is the actual mean of the step."""

    actual: Profile

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        means = self.actual.over(grid)
        return Forecast(means, means, means)


@dataclass(frozen=True)
class ExternalForecaster:
    """Quantiles from an external forecast. One that crosses the median is clipped to it."""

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
