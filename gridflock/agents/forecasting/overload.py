"""The part of load less PV that passes a contract's import limit for minutes at a time.

The mean of a plan step hides such peaks, and a battery must keep energy for them.
"""

from dataclasses import dataclass
from math import gcd

import numpy as np

from gridflock.agents.forecasting.cached_profile import CachedProfile, Memo, filled
from gridflock.agents.forecasting.mean_forecast import (
    MeanForecast,
    MeanForecaster,
    history_end,
    local_seconds,
    read,
    step_means,
)
from gridflock.series.profile import Profile
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import Array, TimeGrid

_DAYS = 14
_NEAR_SECONDS = 1800


def _control_steps(grid: TimeGrid, control_seconds: int) -> TimeGrid:
    return grid.with_step(gcd(control_seconds, grid.step_seconds))


@dataclass(frozen=True)
class GivenOverload:
    """The overload of a load that is known in control steps."""

    load: Profile
    pv: Profile | MeanForecaster
    limit_kw: float
    control_seconds: int

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        fine = _control_steps(grid, self.control_seconds)
        pv = self.pv.expect(fine, now).mean if hasattr(self.pv, "expect") else filled(self.pv, fine)
        kw = step_means(np.maximum(filled(self.load, fine) - pv - self.limit_kw, 0), fine, grid)
        return MeanForecast(kw, kw.copy())


@dataclass(frozen=True)
class _MeasuredOverload:
    load: Profile
    pv: Profile
    limit_kw: float
    control_seconds: int

    def over(self, grid: TimeGrid) -> Array:
        fine = _control_steps(grid, self.control_seconds)
        net = read(self.load, fine) - np.nan_to_num(read(self.pv, fine))
        return np.asarray(np.maximum(net - self.limit_kw, 0).reshape(grid.steps, -1).mean(axis=1))


class HistoryOverload:
    """The worst overload of the last two weeks, within half an hour of each time of day."""

    def __init__(self, load: Profile, pv: Profile, limit_kw: float, control_seconds: int) -> None:
        self._past = CachedProfile(
            _MeasuredOverload(load, pv, limit_kw, control_seconds), _DAYS + 2
        )
        self._fits: Memo[TimeGrid, Array] = Memo(2)

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        step, steps = grid.step_seconds, _DAYS * DAY_SECONDS // grid.step_seconds
        past = TimeGrid(history_end(now, grid.timezone) - steps * step, step, steps, grid.timezone)
        worst = self._fits.get(past, lambda: self._fit(past))
        kw = worst[local_seconds(grid) % DAY_SECONDS // step]
        return MeanForecast(kw, kw.copy())

    def _fit(self, past: TimeGrid) -> Array:
        step = past.step_seconds
        worst = np.zeros(-(-DAY_SECONDS // step))
        np.fmax.at(worst, local_seconds(past) % DAY_SECONDS // step, self._past.over(past))
        near = _NEAR_SECONDS // step
        return np.asarray(np.max([np.roll(worst, by) for by in range(-near, near + 1)], axis=0))
