"""When days, control steps and plans begin. Each party works this out from its own clock."""

from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from math import gcd, inf
from zoneinfo import ZoneInfo

from gridflock.protocol.messages import MAX_STEPS
from gridflock.series.time_grid import TimeGrid, local

MAX_LEAD_SECONDS = 300
MAX_AGE_SECONDS = 6 * 3600
"""A re-plan stays in force this long if no other replaces it, or for two intervals if longer."""


@dataclass(frozen=True)
class Timetable:
    """The timing that all parties of a community share. Instants are Unix seconds."""

    timezone: str
    plan_minutes: int = 30
    control_minutes: int = 5
    plan_at: time | None = None
    """When tomorrow is planned, by the local clock; an hour before midnight if None."""
    start: float = -inf
    end: float = inf
    """A simulation has days only from `start` to `end`."""
    realtime: bool = True
    """Whether there are control steps at all."""
    replan_minutes: int | None = None
    """The time between re-plans in the closed loop. With None, there is one plan a day."""
    horizon_hours: float = 24

    @property
    def control_seconds(self) -> int:
        return 60 * self.control_minutes

    def day_of(self, instant: float) -> TimeGrid:
        """The local day that holds an instant, in plan steps."""
        # Every day begins on a quarter hour.
        return _day_of(int(instant // 900), self.timezone, self.plan_minutes)

    def step_of(self, instant: float) -> int:
        """The start of the control step that holds an instant."""
        start = self.day_of(instant).start
        return start + int((instant - start) // self.control_seconds) * self.control_seconds

    def has(self, day: TimeGrid) -> bool:
        """Whether a day lies between `start` and `end`."""
        return self.start < day.end <= self.end

    def planning_opens_at(self, day: TimeGrid) -> float:
        """When the planning of a day begins."""
        if self.plan_at is None:
            return day.start - 3600
        eve = datetime.combine(day.day - timedelta(days=1), self.plan_at, ZoneInfo(self.timezone))
        return eve.timestamp()

    def open_days(self, now: float) -> list[TimeGrid]:
        """The days whose planning has opened: today, and after `plan_at` also tomorrow."""
        today = self.day_of(now)
        days = today, self.day_of(today.end)
        return [day for day in days if self.has(day) and self.planning_opens_at(day) <= now]

    def next_opening(self, now: float) -> float:
        """When the planning of another day next opens; infinite if there is no such day."""
        tomorrow = self.day_of(self.day_of(now).end)
        day = tomorrow if self.planning_opens_at(tomorrow) > now else self.day_of(tomorrow.end)
        return self.planning_opens_at(day) if day.end <= self.end else inf

    @property
    def replanning(self) -> bool:
        """Whether there are re-plans. They need control steps, whose readings they start from."""
        return self.replan_minutes is not None and self.realtime

    @property
    def replan_seconds(self) -> int:
        assert self.replan_minutes is not None
        return 60 * self.replan_minutes

    @property
    def lead_seconds(self) -> int:
        """How long before its start a re-plan opens, so that its rounds end in time."""
        return min(self.control_seconds, MAX_LEAD_SECONDS)

    @property
    def max_age_seconds(self) -> int:
        """How long after its start a re-plan can still be in force."""
        return min(max(MAX_AGE_SECONDS, 2 * self.replan_seconds), round(3600 * self.horizon_hours))

    def next_replan(self, after: float) -> int:
        """The start of the first re-plan after an instant. Each midnight starts one."""
        day, seconds = self.day_of(max(after, self.start - 1)), self.replan_seconds
        elapsed = int(max(after, self.start - 1) - day.start) // seconds
        return min(day.start + (elapsed + 1) * seconds, day.end)

    def replan_opens_at(self, start: int) -> float:
        """When the re-plan from `start` opens; infinite if the days have ended by then."""
        return start - self.lead_seconds if start < self.end else inf

    def horizon(self, start: int) -> TimeGrid:
        """The plan steps of the re-plan from `start`."""
        step = self.day_of(start).step_seconds
        steps = min(round(3600 * self.horizon_hours) // step, MAX_STEPS)
        return TimeGrid(start, step, steps, self.timezone)


@lru_cache(maxsize=256)
def _day_of(quarter_hour: int, timezone: str, plan_minutes: int) -> TimeGrid:
    minutes = TimeGrid.for_day(local(900 * quarter_hour, timezone).date(), timezone, 1)
    # A running party cannot refuse a day of 23.5 hours, so it takes shorter steps then.
    return minutes.with_step(60 * gcd(plan_minutes, minutes.steps))
