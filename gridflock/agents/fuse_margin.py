"""What a car must charge now, so that it is served although a fuse may hold it back later.

A car can put off only what it can still take later. Behind a small fuse that depends on the later
load, which is a forecast. So the agent counts on only a share of the room that it expects.
"""

from collections.abc import Mapping
from math import inf

import numpy as np

from gridflock.agents.devices.installed import InstalledDevice
from gridflock.agents.planning.plan import Plan
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array

_TRUSTED_SHARE = 0.7
_NOISE_KW = 1e-3


def limited_by_fuse(home: HomeSettings) -> list[InstalledDevice]:
    """The home's cars, if it has an `import_limit_kw`."""
    cars = home.installed.values() if home.import_limit_kw < inf else ()
    return [each for each in cars if each.sessions]


def _trusted_room_kw(home: HomeSettings, given: Mapping[str, Array | float]) -> Array:
    """What each plugged-in car can count on below the fuse, in one step or in each."""
    sharing = np.maximum(sum(given[car.key("plugged")] for car in limited_by_fuse(home)), 1)
    return np.asarray(
        _TRUSTED_SHARE * np.maximum(home.import_limit_kw - given["load"], 0) / sharing
    )


def later_kwh(
    home: HomeSettings, given: Mapping[str, Array], hours: float, *, is_certain: bool
) -> dict[str, Array]:
    """Each car's input `later_kwh`, lowered for the session that is under way.

    A load that `is_certain` needs no margin, unless cars must take turns at their least power.
    """
    cars = limited_by_fuse(home)
    if not cars or (is_certain and not (len(cars) > 1 and any(car.rounds for car in cars))):
        return {}
    lowered, room_kw = {}, _trusted_room_kw(home, given)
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
    levels: Mapping[str, float],
    given: Mapping[str, float],
    hours: float,
) -> float:
    """The least power that keeps a car ahead of the fuse, if the load stays as it is."""
    room_kw = float(_trusted_room_kw(home, given))
    return (levels[car.key("needed_kwh")] - room_kw * given[car.key("hours_left")]) / hours


def planned_floor_kw(
    home: HomeSettings,
    car: InstalledDevice,
    levels: Mapping[str, float],
    given: Mapping[str, float],
    plan: Plan,
    at: int,
    hours: float,
) -> float:
    """The least power that real time gives a car under a plan. The fuse may let less pass."""
    grid, step, is_fused = plan.grid, plan.grid.index(at), home.import_limit_kw < inf
    if plan.given_kw[car.key("plugged")].item(step) < 1:
        return due_kw(home, car, levels, given, hours) if is_fused else 0.0
    floor_kw, needed_key = 0.0, car.key("needed_kwh")
    # A plan's last step may have a mean below min_kw, and rounding may leave a little after it.
    if car.rounds and plan.levels[needed_key].item(step + 1) < _NOISE_KW:
        assert car.sessions
        is_little = _NOISE_KW < levels[needed_key] <= car.sessions.power_kw * grid.hours
        state = car.at(levels, given, hours)
        if is_little and (max_kw := car.device.limits(*state)[1]) > _NOISE_KW:
            floor_kw = car.device.nearest_power(*state, _NOISE_KW, (_NOISE_KW, max_kw))
    if not is_fused:
        return floor_kw
    due_kwh = levels[needed_key] - plan.given_kw[car.key("later_kwh")].item(step)
    return max(floor_kw, due_kwh * 3600 / (grid.start + (step + 1) * grid.step_seconds - at))
