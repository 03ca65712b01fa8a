"""Equal steps of time. Instants are seconds since 1970 UTC throughout gridflock."""

from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from gridflock.config.errors import InputError

Array = NDArray[np.float64]


def midnight(day: date, timezone: str) -> int:
    """The instant at which a local day begins."""
    return int(datetime.combine(day, time(), ZoneInfo(timezone)).timestamp())


def local(instant: float, timezone: str) -> datetime:
    return datetime.fromtimestamp(instant, ZoneInfo(timezone))


def clock_seconds(instants: NDArray[np.int_], timezone: str) -> NDArray[np.int_]:
    """Ascending instants as the local clock shows them, in seconds since 1970."""
    first, last = int(instants[0]) // 86400, int(instants[-1]) // 86400
    offsets = np.concatenate([_offsets(day, timezone) for day in range(first, last + 1)])
    return np.asarray(instants + offsets[instants // 900 - 96 * first])


@lru_cache(maxsize=64)
def _offsets(day: int, timezone: str) -> NDArray[np.int_]:
    """The clock's offset in each quarter hour of a UTC day. Clocks change on a quarter hour."""

    def offset(quarter: int) -> int:
        ahead = local(86400 * day + 900 * quarter, timezone).utcoffset()
        return int(ahead.total_seconds()) if ahead else 0

    if offset(0) == offset(95):
        return np.full(96, offset(0))
    return np.array([offset(quarter) for quarter in range(96)])


@dataclass(frozen=True)
class TimeGrid:
    """`steps` equal time steps from the instant `start`. `timezone` gives their local times."""

    start: int
    step_seconds: int
    steps: int
    timezone: str = "UTC"

    @classmethod
    def for_day(cls, day: date, timezone: str, step_minutes: int) -> Self:
        """A local day, which a clock change makes shorter or longer than 24 hours."""
        start, end = midnight(day, timezone), midnight(day + timedelta(days=1), timezone)
        steps, remainder = divmod(end - start, step_minutes * 60)
        if remainder or not steps:
            raise InputError(
                f"{day} has {(end - start) / 3600:g} hours in {timezone}, which steps of "
                f"{step_minutes} minutes do not divide. Choose a shorter step."
            )
        return cls(start, step_minutes * 60, steps, timezone)

    @property
    def end(self) -> int:
        return self.start + self.steps * self.step_seconds

    @property
    def hours(self) -> float:
        """The length of one step in hours: dt in the equations."""
        return self.step_seconds / 3600

    @property
    def edges(self) -> Array:
        """The start of each step, and the end of the last."""
        return self.start + self.step_seconds * np.arange(self.steps + 1.0)

    @property
    def day(self) -> date:
        """The local date of the start."""
        return local(self.start, self.timezone).date()

    def index(self, instant: float) -> int:
        """The step that holds `instant`, counted from the start even outside the grid."""
        return int((instant - self.start) // self.step_seconds)

    def covers(self, instant: float) -> bool:
        return self.start <= instant < self.end

    def since(self, instant: float) -> Self:
        """What is left of the grid, beginning with the step that holds `instant`."""
        elapsed = max(self.index(instant), 0)
        return replace(
            self, start=self.start + elapsed * self.step_seconds, steps=self.steps - elapsed
        )

    def with_step(self, seconds: int) -> Self:
        """The same span, in steps of another length."""
        return replace(self, step_seconds=seconds, steps=(self.end - self.start) // seconds)

    def repeated_on(self, values: Array, other: "TimeGrid") -> Array:
        """This grid's `values` in the steps of another grid.

        A step outside this grid takes the value a whole number of days away, or the nearest value
        if this grid has none at that time of day.
        """
        seconds = other.start - self.start + other.step_seconds * np.arange(other.steps)
        span = self.end - self.start
        days_away = np.where(seconds < 0, seconds // 86400, (seconds - span).clip(-1) // 86400 + 1)
        moved = seconds - 86400 * days_away
        seconds = np.where((moved >= 0) & (moved < span), moved, seconds.clip(0, span - 1))
        return values[seconds // self.step_seconds]

    @property
    def on_first_day(self) -> NDArray[np.bool_]:
        """Which steps begin before the next local midnight. A re-plan's steps run past it."""
        return self.edges[:-1] < midnight(self.day + timedelta(days=1), self.timezone)

    def describe(self, chosen: NDArray[np.bool_]) -> str:
        """The chosen steps in words: "on 2026-06-21 from 10:00 to 12:30 and 14:00 to 15:00"."""
        changes = np.flatnonzero(np.diff(chosen, prepend=False, append=False))
        times = [f"{local(at, self.timezone):%H:%M}" for at in self.edges[changes]]
        times[1::2] = ["24:00" if time == "00:00" else time for time in times[1::2]]
        spans = [f"{begin} to {end}" for begin, end in zip(times[::2], times[1::2], strict=True)]
        day = local(self.edges[changes[0]], self.timezone).date() if spans else self.day
        return f"on {day} from {' and '.join(spans)}"
