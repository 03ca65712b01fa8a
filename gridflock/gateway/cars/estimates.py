"""When a car will leave and how much it wants, if no reading tells. Both err on the safe side."""

from math import inf

import numpy as np

from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.gateway.value_sensors import clock_seconds, next_at_clock
from gridflock.series.rolling_history import DAY_SECONDS
from gridflock.series.time_grid import Array

_NEAR_SECONDS = 3 * 3600
"""Sessions that begin this near to each other's time of day are alike."""
_MIN_SESSIONS = 3
_RISK = 0.1
"""The share of the past sessions that may have left earlier, or taken more."""
_MIN_KWH = 0.5


def likely_departure(car: ElectricVehicle, past: Array, arrive: float, timezone: str) -> float:
    """By the habit if the arrival fits it, else by the `past` sessions. -inf if neither tells."""
    clock = clock_seconds(arrive, timezone)
    if habit := car.habit:
        stay_seconds = 60 * ((habit.depart_minute - habit.arrive_minute) % 1440)
        since_earliest = (clock - 60 * habit.arrive_minute + _NEAR_SECONDS) % DAY_SECONDS
        if since_earliest < stay_seconds + _NEAR_SECONDS:
            return next_at_clock(arrive, 60 * habit.depart_minute, timezone)
    clocks = np.array([clock_seconds(at, timezone) for at in past[:, 0]])
    later_seconds = (clocks - clock + DAY_SECONDS / 2) % DAY_SECONDS - DAY_SECONDS / 2
    stays = (later_seconds + past[:, 1] - past[:, 0])[np.abs(later_seconds) <= _NEAR_SECONDS]
    if len(stays) < _MIN_SESSIONS:
        return -inf
    return arrive + float(np.quantile(stays, _RISK, method="lower"))


def likely_energy_kwh(car: ElectricVehicle, past: Array) -> float:
    """By the habit, else by the `past` sessions. Zero if neither tells."""
    if car.habit:
        return car.habit.energy_kwh
    taken_kwh = past[past[:, 2] > _MIN_KWH, 2]
    if len(taken_kwh) < _MIN_SESSIONS:
        return 0.0
    return float(np.quantile(taken_kwh, 1 - _RISK, method="higher"))
