"""What an agent expects of a car: the session that it knows, and then what history suggests."""

from dataclasses import dataclass

import numpy as np

from gridflock.agents.forecasting.cached_profile import Memo
from gridflock.agents.forecasting.day_table import DAYS
from gridflock.agents.forecasting.forecast import Forecast
from gridflock.agents.forecasting.mean_forecast import MeanForecast
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.sessions import SessionSteps, session_steps
from gridflock.series.time_grid import Array, TimeGrid

_SHIFTS = np.arange(1, DAYS + 1)
_SHIFT_WEIGHTS = np.where(_SHIFTS % 7, 1.0, 3.0)
"""The same day of the week counts more."""


@dataclass
class SessionHistory:
    """A car's sessions, as rows with the fields of `Session`. A gateway replaces `rows`."""

    rows: Array
    recorded_since: float
    """From here on, a day without a session is a day on which the car did not charge."""
    served_since: float = -np.inf
    """A session that began earlier is only history."""


class SessionExpectation:
    """Forecasts the fields of `SessionSteps` for one car."""

    def __init__(
        self,
        history: SessionHistory,
        power_kw: float,
        *,
        foresight: bool = False,
        control_seconds: int = 1,
        ideal_sensing: bool = False,
    ) -> None:
        """The agent learns of a session at the next control step, or with `foresight` at once."""
        self._history, self._power_kw, self._foresight = history, power_kw, foresight
        self._seconds, self._ahead = control_seconds, (control_seconds - 1e-3) * ideal_sensing
        self._last: Memo[tuple[TimeGrid, float, bytes], SessionSteps] = Memo(1)

    def known(self, grid: TimeGrid, now: float) -> SessionSteps:
        """The steps of the sessions that are known at `now`."""
        rows = self._known_rows(now)
        return session_steps(rows[rows[:, 0] >= self._history.served_since], self._power_kw, grid)

    def expected(self, grid: TimeGrid, now: float) -> SessionSteps:
        """`known`, plus the mean of the last four weeks' sessions for the time after them."""
        key = grid, now, self._history.rows[-1:].tobytes()
        return self._last.get(key, lambda: self._expected(grid, now))

    def _known_rows(self, now: float) -> Array:
        rows, until = self._history.rows, now // self._seconds * self._seconds + self._ahead
        return rows if self._foresight else rows[rows[:, 0] <= until]

    def _expected(self, grid: TimeGrid, now: float) -> SessionSteps:
        known, rows = self.known(grid, now), self._known_rows(now)
        if self._foresight or not len(rows):
            return known
        free_from = max(now, rows[:, 1].max())
        rows = rows[rows[:, 0] > now - (DAYS + 1) * DAY_SECONDS]
        moved = (rows + np.outer(_SHIFTS * DAY_SECONDS, [1, 1, 0])[:, None]).reshape(-1, 3)
        weights = _SHIFT_WEIGHTS.repeat(len(rows))
        coming = (moved[:, 0] > free_from) & (moved[:, 0] < grid.end)
        moved, weights = moved[coming], weights[coming]
        # Each is one of the days on which a session at its time of day would have been seen.
        then = moved[:, :1] - _SHIFTS * DAY_SECONDS
        seen = ((then >= self._history.recorded_since) & (then <= now)) @ _SHIFT_WEIGHTS
        weights = weights / np.maximum(seen, weights)
        # A car that comes during a plan's first step waits for the next plan.
        moved[:, 0] = np.maximum(moved[:, 0], grid.start + grid.step_seconds)
        stays = moved[:, 1] > moved[:, 0]
        others = session_steps(moved[stays], self._power_kw, grid, weights[stays])
        others = others._replace(excess_kwh=np.zeros(grid.steps))
        return SessionSteps(*np.add(known, others))


@dataclass(frozen=True)
class SessionForecaster:
    """One field of a `SessionExpectation`, as a `Forecaster` and a `MeanForecaster`."""

    expectation: SessionExpectation
    field: str

    def forecast(self, grid: TimeGrid, now: float) -> Forecast:
        values = getattr(self.expectation.expected(grid, now), self.field)
        return Forecast(values, values, values)

    def expect(self, grid: TimeGrid, now: float) -> MeanForecast:
        return MeanForecast(*self.forecast(grid, now)[1:])
