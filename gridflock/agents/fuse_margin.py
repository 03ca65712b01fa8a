"""Keeps a car's charge ahead of a fuse that may leave it less than its charger's power.

A car can put off only what it can still take later. Behind a small fuse that depends on the later
load, which is a forecast. So the agent counts on only a share of the room that it expects.
"""

from collections.abc import Mapping
from math import inf

import numpy as np

from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.home_io import HomeReading
from gridflock.agents.planning.plan import Plan
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array

_TRUSTED_SHARE = 0.7


def limited_by_fuse(home: HomeSettings) -> list[InstalledDevice]:
    """The home's cars, if it has an `import_limit_kw`."""
    cars = home.installed.values() if home.import_limit_kw < inf else ()
    return [each for each in cars if each.sessions]


def later_kwh(home: HomeSettings, given: Mapping[str, Array], hours: float) -> dict[str, Array]:
    """Each car's input `later_kwh`, lowered for the session that is under way."""
    cars, lowered = limited_by_fuse(home), {}
    sharing = np.maximum(sum(given[car.key("plugged")] for car in cars), 1)
    room_kw = _TRUSTED_SHARE * np.maximum(home.import_limit_kw - given["load"], 0) / sharing
    for car in cars:
        assert car.sessions
        plugged, later = given[car.key("plugged")], given[car.key("later_kwh")].copy()
        end = int(np.argmax(np.append(given[car.key("departures")], 1) > 0))
        if plugged[0]:
            step_kwh = np.minimum(room_kw, car.sessions.power_kw * plugged) * hours
            rest_kwh = step_kwh[1 : end + 1][::-1].cumsum()[::-1]
            rest_kwh += later[-1] if end == len(later) else 0.0
            later[: len(rest_kwh)] = np.minimum(later[: len(rest_kwh)], rest_kwh)
        lowered[car.key("later_kwh")] = later
    return lowered


def due_kw(
    home: HomeSettings,
    car: InstalledDevice,
    reading: HomeReading,
    plan: Plan,
    at: int,
    hours: float,
) -> float:
    """The least power that keeps a car ahead of the fuse. The fuse may let less pass."""
    given, needed_kwh = reading.given_kw, reading.levels[car.key("needed_kwh")]
    grid, step = plan.grid, plan.grid.index(at)
    if plan.given_kw[car.key("plugged")].item(step) >= 1:
        due_kwh = needed_kwh - plan.given_kw[car.key("later_kwh")].item(step)
        return due_kwh * 3600 / (grid.start + (step + 1) * grid.step_seconds - at)
    # The plan has not seen this session, so the load is taken to stay as it is.
    sharing = max(sum(given[each.key("plugged")] for each in limited_by_fuse(home)), 1)
    room_kw = _TRUSTED_SHARE * max(home.import_limit_kw - given["load"], 0) / sharing
    return (needed_kwh - room_kw * given[car.key("hours_left")]) / hours
