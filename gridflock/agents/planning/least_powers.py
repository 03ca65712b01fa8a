"""Keeps the fuse and the bans in a plan whose loads are rounded to their least power.

A binary for each step of a charger would make the program far slower. So a car's powers are
gathered after the solve, and the program only learns where the fuse leaves too little room.
"""

from collections.abc import Mapping
from math import inf

import numpy as np

from gridflock.agents.devices.device import DevicePower
from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.agents.planning.program import Program
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array

Paths = dict[str, Array]


def _chargers(home: HomeSettings) -> dict[str, ElectricVehicle]:
    """The cars with a least power, if the home has a fuse."""
    devices = home.equipment.items() if home.import_limit_kw < inf else ()
    return {name: car for name, car in devices if isinstance(car, ElectricVehicle) and car.min_kw}


def add_charger_rules(
    program: Program, home: HomeSettings, powers: Mapping[str, DevicePower], net_kw: Array
) -> None:
    for name, car in _chargers(home).items():
        power = powers[name]
        least_kw = [np.broadcast_to(each.least_kw, net_kw.shape) for each in powers.values()]
        room_kw = home.import_limit_kw - net_kw - np.maximum(least_kw, 0).sum(axis=0)
        is_tight = (room_kw < car.min_kw) & (power.most_kw >= car.min_kw)
        has_help = room_kw - np.minimum(least_kw, 0).sum(axis=0) >= car.min_kw
        program.at_most(power.power_kw[is_tight & ~has_help], 0.0)
        if (is_tight & has_help).any():
            program.zero_or_at_least(power.power_kw[is_tight & has_help], car.min_kw)


def round_within_limits(
    home: HomeSettings,
    first_levels: Mapping[str, float],
    given: Mapping[str, Array],
    wanted_kw: Mapping[str, Array],
    run: tuple[Paths, Paths],
    hours: float,
) -> None:
    """Correct the powers and the states of a `run` in which each device was rounded by itself."""
    (powers, levels), chargers = run, _chargers(home)
    net_kw = given["load"] - given["pv"]
    room_kw = home.import_limit_kw - net_kw - sum(powers[n] for n in powers if n not in chargers)
    # The cars take turns where the fuse has room for only one.
    if chargers and (sum(powers[name] for name in chargers) > room_kw + 1e-6).any():
        for name, car in chargers.items():
            each = home.installed[name]
            state = each.level(first_levels), wanted_kw[name], each.given(given), hours
            powers[name], paths = car.run_within(*state, room_kw.clip(0))
            levels.update({each.key(state): path for state, path in paths.items()})
            room_kw = room_kw - powers[name]

    roles = home.balancing
    rest_kw = net_kw + sum(kw for name, kw in powers.items() if name not in roles)
    surplus_kw = np.maximum(-rest_kw, given["pv"] - home.inverter_kw).clip(0)
    use_kw = rest_kw.clip(0)
    for name, role in roles.items():
        if not (role.discharge_to_grid and role.charge_from_grid):
            lowest = -inf if role.discharge_to_grid else -use_kw
            allowed_kw = powers[name].clip(lowest, inf if role.charge_from_grid else surplus_kw)
            powers[name], paths = home.installed[name].run(first_levels, allowed_kw, given, hours)
            levels.update(paths)
            use_kw = use_kw + powers[name].clip(max=0) * (not role.discharge_to_grid)
            surplus_kw = surplus_kw - powers[name].clip(0) * (not role.charge_from_grid)
