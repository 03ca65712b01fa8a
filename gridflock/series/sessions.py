"""A car's charging sessions: how settings give them, and what they ask for in each step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.config.settings import LocalPath, Settings, Timezone
from gridflock.series.time_grid import Array, TimeGrid, local


class Session(NamedTuple):
    """One stay at the charger: two instants, and the energy that the driver wants at the plug."""

    arrive: float
    depart: float
    energy_kwh: float


class SessionFile(Settings):
    """A data file with the columns arrive, depart, energy_kwh, and optionally home."""

    file: LocalPath
    home: str = "{id}"
    """The value of the column `home` in this car's rows."""
    timezone: Timezone | None = None
    dates: Literal["dmy", "mdy", "ymd"] | None = None
    decimal: Literal[".", ","] | None = None


@dataclass(frozen=True)
class DailyHabit:
    """The same session every day, between two minutes of the local clock."""

    arrive_minute: int
    depart_minute: int
    energy_kwh: float

    def sessions(self, start: float, end: float, timezone: str) -> list[Session]:
        """Those that arrive from `start` until `end`."""
        first = datetime.combine(local(start, timezone).date(), time(), ZoneInfo(timezone))
        stay = timedelta(minutes=(self.depart_minute - self.arrive_minute) % 1440)
        days = range(int(end - start) // 86400 + 3)
        arrivals = (first + timedelta(days=day, minutes=self.arrive_minute) for day in days)
        found = (
            Session(at.timestamp(), (at + stay).timestamp(), self.energy_kwh) for at in arrivals
        )
        # A change of the clocks can swallow a short stay.
        return [each for each in found if start <= each.arrive < min(end, each.depart)]


@dataclass(frozen=True)
class SessionSource:
    """A charger's power, and where its sessions come from. With None they are generated."""

    power_kw: float
    given: SessionFile | DailyHabit | None


class SessionSteps(NamedTuple):
    """Sessions as a value for each step. Every field adds up over sessions.

    So a weighted sum of past sessions gives the steps of an expected one.
    """

    plugged: Array
    """The share of the step for which the car is plugged in."""
    arriving_kwh: Array
    """The energy that is asked for in the step, as far as the session's time allows."""
    later_kwh: Array
    """The most that can be left at the end of the step, and still be charged in time."""
    hours_left: Array
    """From the end of the step until the departure."""
    departures: Array
    excess_kwh: Array
    """In the step of a departure: what the session asked for beyond what its time allows."""


def session_steps(
    sessions: Array, power_kw: float, grid: TimeGrid, weights: Array | None = None
) -> SessionSteps:
    """`sessions` has a row for each, with the fields of `Session`."""
    overlaps = (sessions[:, 0] < grid.end) & (sessions[:, 1] > grid.start)
    arrive, depart, asked_kwh = sessions[overlaps].T[:, :, None]
    edges = grid.edges
    starts, ends = edges[:-1], edges[1:]
    possible_kwh = np.minimum(asked_kwh, power_kw * (depart - arrive) / 3600)
    hours_left = np.where(arrive < ends, np.maximum(depart - ends, 0), 0) / 3600
    departs = (starts < depart) & (depart <= ends)
    by_session = (
        np.maximum(np.minimum(depart, ends) - np.maximum(arrive, starts), 0) / grid.step_seconds,
        possible_kwh * ((starts <= arrive) & (arrive < ends)),
        np.minimum(possible_kwh, power_kw * hours_left),
        hours_left,
        departs,
        (asked_kwh - possible_kwh) * departs,
    )
    shares = np.ones(len(arrive)) if weights is None else weights[overlaps]
    return SessionSteps(*(shares @ each for each in by_session))


def step_after(step: Mapping[str, float], power_kw: float, hours: float) -> dict[str, float]:
    """The fields of `SessionSteps` in the step that follows, if no car arrives in it."""
    hours_left = max(step["hours_left"] - hours, 0.0)
    return {
        "plugged": min(step["hours_left"] / hours, 1.0),
        "arriving_kwh": 0.0,
        "later_kwh": min(step["later_kwh"], power_kw * hours_left),
        "hours_left": hours_left,
        "departures": float(0 < step["hours_left"] <= hours),
        "excess_kwh": 0.0,
    }


def as_rows(sessions: Sequence[Session]) -> Array:
    return np.array(sessions, dtype=float).reshape(-1, 3)


@dataclass(frozen=True, eq=False)
class SessionProfile:
    """One field of `SessionSteps`, on any steps."""

    sessions: Array
    power_kw: float
    field: str

    def over(self, grid: TimeGrid) -> Array:
        values: Array = getattr(session_steps(self.sessions, self.power_kw, grid), self.field)
        return values
