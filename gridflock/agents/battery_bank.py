"""A home's batteries in real time: their joint range, and how they share one power."""

from collections.abc import Iterable, Mapping
from math import inf

import numpy as np

from gridflock.agents.devices.device import PowerRange, clip
from gridflock.agents.settings import HomeSettings
from gridflock.series.time_grid import Array

Ranges = dict[str, PowerRange]
Powers = Mapping[str, float]


class BatteryBank:
    """The devices that take up what the rest of the home leaves. They share the PV's inverter."""

    def __init__(self, home: HomeSettings, hours: float) -> None:
        roles = home.balancing
        self.devices = {name: home.installed[name].device for name in roles}
        self.fixed = [name for name, role in roles.items() if not role.holds_grid]
        """Those that keep their setpoint for a whole control step."""
        self.holds_grid = not roles or len(self.fixed) < len(roles)
        self.no_import = [name for name, role in roles.items() if not role.charge_from_grid]
        self.no_export = [name for name, role in roles.items() if not role.discharge_to_grid]
        self._rounding = [name for name in roles if home.installed[name].rounds]
        self._hours, self._inverter_kw = hours, home.inverter_kw
        self._is_limited = bool(self.no_import or self.no_export or home.inverter_kw < inf)

    def ranges(self, levels: Powers, rest_kw: float, pv_kw: float, wanted_kw: Powers) -> Ranges:
        """Each battery's range. Any powers within them keep the bans and `inverter_kw`.

        `rest_kw` is the grid power with the batteries idle. PV has priority at the inverter. A
        limit that several batteries share goes first to their `wanted_kw`.
        """
        hours, cap_kw = self._hours, self._inverter_kw
        ranges = {
            name: each.limits(levels[name], 0.0, hours) for name, each in self.devices.items()
        }
        if self._is_limited:
            surplus_kw = max(-rest_kw, 0.0) + max(pv_kw - cap_kw, 0.0)
            _narrow(ranges, self.no_import, (-inf, surplus_kw), wanted_kw)
            _narrow(ranges, self.no_export, (-max(rest_kw, 0.0), inf), wanted_kw)
            inverter = min(pv_kw - cap_kw, 0.0), max(pv_kw + cap_kw, 0.0)
            _narrow(ranges, self.devices, inverter, wanted_kw)
        return ranges

    def keeping(self, ranges: Ranges, levels: Powers, min_soc: float) -> Ranges:
        """The ranges that keep the first battery at `min_soc`, and the others as far from empty."""
        if not min_soc:
            return ranges
        kept, first_empty = {}, next(iter(self.devices.values())).level_range[0]
        for name, (low, high) in ranges.items():
            device = self.devices[name]
            lowest = min_soc + (device.level_range[0] - first_empty)
            min_kw = min((lowest - levels[name]) * device.storage_kwh / self._hours, 0.0)
            kept[name] = max(low, min_kw), high
        return kept

    def share(
        self, total_kw: float, wanted_kw: Powers, ranges: Ranges, levels: Powers, within: PowerRange
    ) -> dict[str, float]:
        """Powers that add up to `total_kw` if they can. Rounding keeps their sum `within`."""
        powers = shared(total_kw, wanted_kw, ranges)
        ranges = dict(ranges) if self._rounding else ranges
        for name in self._rounding:
            power_kw, (low, high), sum_kw = powers[name], ranges[name], sum(powers.values())
            low = min(max(low, power_kw + within[0] - sum_kw), power_kw)
            high = max(min(high, power_kw + within[1] - sum_kw), power_kw)
            state = levels[name], 0.0, self._hours
            ranges[name] = (self.devices[name].nearest_power(*state, power_kw, (low, high)),) * 2
            powers = shared(total_kw, powers, ranges)
        return powers

    def self_use(self, levels: Powers, rest_kw: Array, pv_kw: Array) -> dict[str, Array]:
        """Each battery's powers, as they store the surplus and cover the load over some steps."""
        above_cap_kw, hours = pv_kw - self._inverter_kw, self._hours
        total_kw = np.maximum(-rest_kw, np.minimum(above_cap_kw, 0)) + np.maximum(above_cap_kw, 0)
        if len(self.devices) == 1:
            [(name, device)] = self.devices.items()
            return {name: device.run(levels[name], total_kw, np.zeros(len(pv_kw)), hours)[0]}
        steps = []
        for total, rest, pv in zip(
            total_kw.tolist(), rest_kw.tolist(), pv_kw.tolist(), strict=True
        ):
            ranges = self.ranges(levels, rest, pv, {})
            steps.append(self.share(total, {}, ranges, levels, (min(total, 0), max(total, 0))))
            levels = {
                name: self.devices[name].advance(levels[name], power_kw, 0.0, hours)
                for name, power_kw in steps[-1].items()
            }
        return {name: np.array([step[name] for step in steps]) for name in self.devices}


def shared(total_kw: float, wanted_kw: Powers, ranges: Ranges) -> dict[str, float]:
    """Move from the wanted powers to a total, each in proportion to its room.

    A battery that runs against the move stops first, so that one does not charge another.
    """
    if len(ranges) == 1:
        [(name, (low, high))] = ranges.items()
        return {name: clip(total_kw, low, high)}
    powers = {name: clip(wanted_kw.get(name, 0.0), *each) for name, each in ranges.items()}
    for stops_at_zero in True, False:
        remaining_kw, rooms = total_kw - sum(powers.values()), {}
        for name, power_kw in powers.items():
            edge_kw = ranges[name][1 if remaining_kw > 0 else 0]
            edge_kw = clip(0.0, *sorted((power_kw, edge_kw))) if stops_at_zero else edge_kw
            rooms[name] = edge_kw - power_kw
        if room_kw := sum(rooms.values()):
            part = min(remaining_kw / room_kw, 1.0)
            powers = {name: power_kw + part * rooms[name] for name, power_kw in powers.items()}
    return powers


def _narrow(ranges: Ranges, names: Iterable[str], limits: PowerRange, wanted_kw: Powers) -> None:
    """Narrow some batteries' ranges, so that the sum of their ends lies within the limits."""
    charging = {name: (0.0, ranges[name][1]) for name in names}
    discharging = {name: (ranges[name][0], 0.0) for name in names}
    lows, highs = shared(limits[0], wanted_kw, discharging), shared(limits[1], wanted_kw, charging)
    ranges.update({name: (lows[name], highs[name]) for name in lows})
