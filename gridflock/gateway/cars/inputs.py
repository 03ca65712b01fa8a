"""A tracked car as the agent sees it: the fields of `SessionSteps`, measured and expected."""

from collections import defaultdict

import numpy as np

from gridflock.agents.forecasting.sessions import SessionExpectation, SessionHistory
from gridflock.gateway.cars.tracker import CarTracker
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.sessions import Session, SessionSteps, as_rows, session_steps
from gridflock.series.time_grid import Array, TimeGrid

_LONG_AGO_SECONDS = 30 * DAY_SECONDS


def open_rows(tracker: CarTracker, now: float) -> Array:
    """The open session, as if it had begun long ago: its need is in the car's state already."""
    if tracker.open is None:
        return as_rows([])
    energy_kwh = tracker.needed_kwh + tracker.open.charged_kwh
    return as_rows([Session(now - _LONG_AGO_SECONDS, tracker.ready_at, energy_kwh)])


class CarSteps:
    """The inputs of single steps, for control and for the shadows of the home."""

    def __init__(self, tracker: CarTracker) -> None:
        self._tracker = tracker
        self._changes_kwh: defaultdict[int, float] = defaultdict(float)
        """By minute: how the need changed, other than by charging."""

    def add_change(self, now: float, change_kwh: float) -> None:
        if abs(change_kwh) > 1e-9:
            self._changes_kwh[int(now // 60)] += change_kwh
            if len(self._changes_kwh) > 240:
                del self._changes_kwh[next(iter(self._changes_kwh))]

    def coming(self, now: float, seconds: int) -> dict[str, float]:
        rows, step = open_rows(self._tracker, now), TimeGrid(int(now), seconds, 1)
        steps = session_steps(rows, self._tracker.car.power_kw, step)
        return {field: values.item() for field, values in steps._asdict().items()}

    def measured(self, start: int, seconds: int) -> dict[str, float]:
        """In a step that has just ended. An estimate that was lowered arrives as less than zero."""
        minutes = range(start // 60, (start + seconds) // 60)
        fields = self.coming(start, seconds)
        if self._tracker.open:
            # A shadow may be behind the car, and can go on charging for as long as that stays.
            fields |= {"plugged": 1.0, "departures": 0.0}
        return fields | {"arriving_kwh": sum(self._changes_kwh.get(each, 0.0) for each in minutes)}


class TrackedExpectation(SessionExpectation):
    """The open session, and then those of the daily habit, or else what the past ones suggest."""

    def __init__(self, tracker: CarTracker) -> None:
        self._tracker, self._open = tracker, as_rows([])
        super().__init__(SessionHistory(as_rows([]), 0.0), tracker.car.power_kw)

    def refresh(self, now: float) -> None:
        """Take the tracker's state, which then holds for all the fields of a forecast."""
        tracker, self._open = self._tracker, open_rows(self._tracker, now)
        rows = as_rows([]) if tracker.car.habit else tracker.past - [0, tracker.margin_seconds, 0]
        rows = rows[rows[:, 1] > rows[:, 0]]
        self._free_from = now
        if session := tracker.open:
            self._free_from = max(session.depart, tracker.ready_at)
            if not tracker.car.habit:
                stay = Session(session.arrive, self._free_from, session.wanted_kwh)
                rows = np.vstack([rows, stay])
        self._history = SessionHistory(rows, tracker.recorded_since)

    def known(self, grid: TimeGrid, now: float) -> SessionSteps:
        rows, tracker = self._open, self._tracker
        if habit := tracker.car.habit:
            # A car that comes during a plan's first step waits for the next plan.
            first = grid.start + grid.step_seconds
            coming = as_rows(habit.sessions(self._free_from + 1, grid.end, grid.timezone))
            coming[:, 0] = np.maximum(coming[:, 0], first)
            coming[:, 1] -= tracker.margin_seconds
            rows = np.vstack([rows, coming[coming[:, 1] > coming[:, 0]]])
        return session_steps(rows, self._power_kw, grid)
