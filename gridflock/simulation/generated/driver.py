"""A synthetic driver: when a car is plugged in at home, and how much energy it needs.

The statistics are those of 43 private chargers in Trondheim over 12 weeks, from Sørensen et al.,
"Residential electric vehicle charging datasets from apartment buildings", doi:10.17632/jbks2rcwyj.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from itertools import pairwise
from math import inf, sqrt
from statistics import NormalDist
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from gridflock.series.rng import keyed_rng
from gridflock.series.sessions import Session
from gridflock.series.time_grid import local

# Hours of the local clock at these quantiles: on a weekday, and at the weekend.
_QUANTILES = 0, 0.1, 0.25, 0.5, 0.75, 0.9, 1
_ARRIVAL_HOURS = (9, 13.3, 15.7, 17.2, 20, 21.8, 24), (9, 12, 14.1, 16.7, 19.1, 21.2, 24)
_DEPARTURE_HOURS = (6, 6.8, 7.4, 7.9, 10.2, 14.1, 18), (6, 8.6, 10.2, 11.8, 14.2, 16.8, 19)
# Hours of arrival, and the share of the cars that then leave again after a short stay.
_SHORT_STAYS = (11, 14.5, 17, 19, 22), (0.8, 0.5, 0.4, 0.2, 0.05)

_HABIT_CORRELATION = 0.55
_MAX_NIGHTS = 2
_MAX_KWH = 75
_MIN_STAY_HOURS = 1
_MIN_TRIP_HOURS = 0.5
_MAX_CHARGING_SHARE = 0.9
"""The most of a stay that the charger must run at full power."""


@dataclass(frozen=True)
class Driver:
    """The fixed habits of one car's driver. `draw` derives them from the seed, home and car."""

    key: tuple[int, str, int]
    timezone: str
    charging_days: float
    """The share of weekdays on which the car is plugged in."""
    daily_kwh: float
    arrival_score: float
    """How late the driver usually arrives, in standard deviations among drivers."""
    departure_score: float

    @classmethod
    def draw(cls, seed: int, home: str, car: int, timezone: str) -> Self:
        rng = keyed_rng(seed, "driver", home, car)
        return cls(
            (seed, home, car),
            timezone,
            charging_days=rng.uniform(0.15, 0.95),
            daily_kwh=rng.lognormal(np.log(6.8), 0.5),
            arrival_score=rng.normal(),
            departure_score=rng.normal(),
        )

    def sessions(self, start: float, end: float, power_kw: float) -> tuple[Session, ...]:
        """The whole sessions that overlap a span, each within what `power_kw` can deliver."""
        # A stay outside the span can reach into it, or end one that does.
        margin = timedelta(_MAX_NIGHTS + 1)
        first = local(start, self.timezone).date() - margin
        last = local(end, self.timezone).date() + margin
        days = (first + timedelta(n) for n in range((last - first).days + 1))
        stays = [stay for day in days for stay in self._stays(day)]
        sessions = []
        for stay, following in pairwise([*stays, Session(inf, inf, 0)]):
            depart = min(stay.depart, following.arrive - 3600 * _MIN_TRIP_HOURS)
            hours = (depart - stay.arrive) / 3600
            if hours >= _MIN_STAY_HOURS and stay.arrive < end and depart > start:
                kwh = min(stay.energy_kwh, _MAX_CHARGING_SHARE * power_kw * hours)
                sessions.append(Session(stay.arrive, depart, kwh))
        return tuple(sessions)

    def _stays(self, day: date) -> Iterator[Session]:
        """The stays that begin on a day: a short one, one overnight, both or neither.

        The next day's arrival may cut the last one short.
        """
        rng = keyed_rng("stays", *self.key, day)
        if rng.random() >= self.charging_days * (0.85 if _is_weekend(day) else 1):
            return
        usual_kwh = self.daily_kwh / self.charging_days
        short_kwh, night_kwh = np.minimum(usual_kwh * rng.lognormal([-0.8, -0.2], 0.6), _MAX_KWH)
        hour = _draw_hour(_ARRIVAL_HOURS[_is_weekend(day)], self.arrival_score, rng)
        if rng.random() < np.interp(hour, *_SHORT_STAYS):
            leaves = hour + min(_MIN_STAY_HOURS + rng.exponential(1.5), 8)
            yield Session(self._instant(day, hour), self._instant(day, leaves), float(short_kwh))
            hour = leaves + rng.uniform(1, 3.5)
            if hour >= 24 or rng.random() < 0.3:
                return
        morning = day + timedelta(_MAX_NIGHTS if rng.random() < 0.1 else 1)
        leaves = _draw_hour(_DEPARTURE_HOURS[_is_weekend(morning)], self.departure_score, rng)
        yield Session(self._instant(day, hour), self._instant(morning, leaves), float(night_kwh))

    def _instant(self, day: date, hour: float) -> float:
        """An hour of a day's local clock, to the minute."""
        midnight = datetime.combine(day, time(), ZoneInfo(self.timezone))
        return (midnight + timedelta(minutes=int(60 * hour))).timestamp()


def _is_weekend(day: date) -> bool:
    return day.weekday() >= 5


def _draw_hour(hours: tuple[float, ...], habit_score: float, rng: np.random.Generator) -> float:
    """An hour near a driver's habit. Over all drivers, its `_QUANTILES` are `hours`."""
    score = _HABIT_CORRELATION * habit_score + sqrt(1 - _HABIT_CORRELATION**2) * rng.normal()
    return float(np.interp(NormalDist().cdf(score), _QUANTILES, hours))
