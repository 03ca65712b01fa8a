"""The rules that tie a home's batteries to its PV and its meter, as a part of its program."""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from gridflock.agents.devices.battery import BatteryPower
from gridflock.agents.devices.device import DevicePower
from gridflock.agents.planning.expression import Expression, Numbers
from gridflock.agents.planning.program import Program
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array


def add_battery_rules(
    program: Program,
    home: HomeSettings,
    powers: Mapping[str, DevicePower],
    given_kw: Mapping[str, Array],
) -> None:
    roles = home.balancing
    batteries = [power for power in powers.values() if isinstance(power, BatteryPower)]
    if len(batteries) > 1:
        _add_one_direction(program, batteries)
    if roles and home.inverter_kw < inf:
        batteries_kw = _total([powers[name] for name in roles], program).power_kw
        _add_inverter(program, home, given_kw["pv"], powers["pv"].power_kw, batteries_kw)
    no_import = [powers[name] for name, role in roles.items() if not role.charge_from_grid]
    no_export = [powers[name] for name, role in roles.items() if not role.discharge_to_grid]
    if no_import or no_export:
        net_kw = given_kw["load"] - given_kw["pv"]
        others = [power for name, power in powers.items() if name not in roles]
        rest = _total([DevicePower(Expression.of(net_kw), net_kw, net_kw), *others], program)
        above_cap_kw = np.maximum(given_kw["pv"] - home.inverter_kw, 0)
        _add_ban(program, no_import, _reversed(rest), above_cap_kw)
        _add_ban(program, [_reversed(power) for power in no_export], rest, 0.0)


def _add_one_direction(program: Program, batteries: Sequence[BatteryPower]) -> None:
    """One battery that charged another would only waste energy, which can flatten a feeder."""
    total = _total(batteries, program)
    charge, discharge = program.variable(0, total.most_kw), program.variable(0, -total.least_kw)
    program.equal(charge - discharge, total.power_kw)
    program.equal(sum((each.charge_kw for each in batteries), -charge), 0)
    program.never_both(charge, discharge)


def _add_inverter(
    program: Program, home: HomeSettings, pv_kw: Array, curtail: Expression, batteries: Expression
) -> None:
    """PV and the batteries are on the DC side, so only their sum passes the inverter."""
    cap_kw, output = home.inverter_kw, pv_kw - curtail - batteries
    program.within(output, -cap_kw, cap_kw)
    if not home.curtail and (above := pv_kw > cap_kw).any():
        # A home that may not curtail loses PV only while the inverter is at its limit.
        headroom = program.positive_part(cap_kw - output[above], 2 * cap_kw)
        program.never_both(headroom, curtail[above])


def _add_ban(
    program: Program, batteries: Sequence[DevicePower], room: DevicePower, free_kw: Numbers
) -> None:
    """The positive parts of the batteries' powers add up to at most `room`, or else `free_kw`."""
    if not batteries:
        return
    total = batteries[0].power_kw
    if len(batteries) > 1:
        parts = [program.positive_part(each.power_kw, each.most_kw) for each in batteries]
        total = sum(parts[1:], parts[0])
    room_kw, min_room_kw = room.power_kw - free_kw, np.asarray(room.least_kw - free_kw)
    max_room_kw = np.maximum(room.most_kw - free_kw, 0)
    taken = program.positive_part(total - free_kw, max_room_kw)
    certain = min_room_kw >= 0
    program.at_most(taken[certain], room_kw[certain])
    # Where other devices decide whether there is any room, the batteries either fit or rest.
    if (unsure := ~certain & (max_room_kw > 0)).any():
        lack = program.positive_part((taken - room_kw)[unsure], (max_room_kw - min_room_kw)[unsure])
        program.never_both(taken[unsure], lack)


def _total(powers: Sequence[DevicePower], program: Program) -> DevicePower:
    zeros = np.zeros(program.grid.steps)
    return DevicePower(
        sum((each.power_kw for each in powers), Expression.of(zeros)),
        sum((each.least_kw for each in powers), zeros),
        sum((each.most_kw for each in powers), zeros),
    )


def _reversed(power: DevicePower) -> DevicePower:
    return DevicePower(-power.power_kw, -power.most_kw, -power.least_kw)
