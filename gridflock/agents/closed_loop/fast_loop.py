"""What the devices do inside a control step, as the load and PV really come.

A simulated home, a gateway and the ledger's shadows all run this one rule.
"""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from gridflock.agents.battery_bank import BatteryBank
from gridflock.agents.devices.device import Values, clip
from gridflock.agents.devices.installed import InstalledDevice, advance_all
from gridflock.agents.fuse_margin import due_kw, limited_by_fuse
from gridflock.agents.settings import HomeSettings


class GridTarget(NamedTuple):
    """A grid power to hold for one control step, and what the devices may do to hold it."""

    grid_kw: float
    powers_kw: Mapping[str, float]
    """Each device's setpoint, if the load and PV stay as they were last read."""
    holds_grid: bool = True
    """False if the battery and PV keep their setpoints for the whole step, as the others do."""
    max_grid_charge_kw: float = 0.0
    """The most that the battery may take beyond the home's surplus."""
    max_grid_discharge_kw: float = 0.0
    """The most that the battery may give beyond the home's load."""
    min_soc: float = 0.0
    """Below this, the battery discharges only to keep `import_limit_kw`."""
    max_spill_kw: float = 0.0
    spill_up_to_kw: float = 0.0
    """PV is curtailed only while the grid power is below this."""
    self_use_kw: float = 0.0
    """The battery stores the surplus (if positive) or covers the load, at least up to this."""
    planned_net_kw: float | None = None
    """If set, the grid takes up how far load less PV is from this, though never across zero."""
    peak_kw: float = inf
    """The devices keep the import below this, as far as the household stays served."""
    export_limit_kw: float = inf
    """The feeder's limit for this step. It is kept as the home's own export limit is."""

    def reference_kw(self, given_kw: Mapping[str, float]) -> float:
        """The grid power to hold at these given powers."""
        if self.planned_net_kw is None:
            return self.grid_kw
        kw = self.grid_kw + given_kw["load"] - given_kw["pv"] - self.planned_net_kw
        return clip(kw, 0.0, self.peak_kw) if self.grid_kw > 0 else min(kw, 0.0)


class FastLoop:
    """Turns a target and the given powers into each device's power."""

    def __init__(self, home: HomeSettings, control_seconds: int) -> None:
        self._home, self._hours, self._devices = home, control_seconds / 3600, home.installed
        self.bank = BatteryBank(home, self._hours)
        self.loads = {n: d for n, d in self._devices.items() if not d.balancing and n != "pv"}
        self._cars = {name: each for name, each in self.loads.items() if each.sessions}

    def powers(
        self, target: GridTarget | None, given_kw: Mapping[str, float], levels: Mapping[str, float]
    ) -> dict[str, float]:
        """Each device's power. Without a target the devices are in self-use."""
        home, powers, pv_kw = self._home, {}, given_kw["pv"]
        net_kw = given_kw["load"] - pv_kw
        for name, each in self.loads.items():
            device, state = each.device, each.at(levels, given_kw, self._hours)
            if target is None:
                powers[name] = device.uncontrolled(*state)
            else:
                min_kw, max_kw = device.limits(*state)
                min_kw = clip(device.needs(*state), min_kw, max_kw)
                powers[name] = clip(target.powers_kw[name], min_kw, max_kw)
                if each.rounds:
                    powers[name] = device.nearest_power(*state, powers[name], (min_kw, max_kw))
            net_kw += powers[name]
        clipped_kw = max(pv_kw - home.inverter_kw, 0.0)
        net_kw += clipped_kw
        if self.bank.devices:
            batteries = self._battery_powers(target, net_kw, given_kw, levels)
            powers.update(batteries)
            battery_kw = sum(batteries.values())
            # The PV that the batteries take above the inverter's cap never reaches the meter.
            unclipped_kw = clip(battery_kw, 0.0, clipped_kw)
            net_kw, clipped_kw = net_kw + (battery_kw - unclipped_kw), clipped_kw - unclipped_kw
        spill_kw, export_limit_kw = 0.0, home.export_limit_kw
        if target:
            export_limit_kw = min(export_limit_kw, target.export_limit_kw)
            spill_kw = self._spill_kw(target, powers, net_kw, clipped_kw)
            if net_kw > min(home.import_limit_kw, target.peak_kw) or -net_kw > export_limit_kw:
                net_kw = self._keep_limits(target, powers, net_kw, given_kw, levels)
        # An inverter keeps its export limit by itself, whoever sets its target.
        spill_kw = max(spill_kw, -export_limit_kw - net_kw)
        available_kw = max(pv_kw, 0.0) if home.curtail else clipped_kw
        powers["pv"] = clip(clipped_kw + spill_kw, clipped_kw, available_kw)
        return powers

    def advance(
        self,
        powers: Mapping[str, float],
        given_kw: Mapping[str, float],
        levels: Mapping[str, float],
    ) -> dict[str, float]:
        """The levels after one control step."""
        return advance_all(self._devices, powers, given_kw, levels, self._hours)

    def _battery_powers(
        self,
        target: GridTarget | None,
        net_kw: float,
        given_kw: Mapping[str, float],
        levels: Mapping[str, float],
    ) -> dict[str, float]:
        bank, setpoints = self.bank, target.powers_kw if target else {}
        ranges = bank.ranges(levels, net_kw, given_kw["pv"], setpoints)
        if target and not target.holds_grid:
            total_kw = sum(clip(setpoints[name], *each) for name, each in ranges.items())
            return bank.share(total_kw, setpoints, ranges, levels, (-inf, inf))
        lowest, highest, wanted_kw = -max(net_kw, 0.0), max(-net_kw, 0.0), -net_kw
        if target:
            lowest -= target.max_grid_discharge_kw
            highest += target.max_grid_charge_kw
            if target.self_use_kw > 0:
                lowest = clip(-net_kw, lowest, target.self_use_kw)
            elif target.self_use_kw < 0:
                highest = clip(-net_kw, target.self_use_kw, highest)
            wanted_kw = max(min(target.reference_kw(given_kw) - net_kw, highest), lowest)
            ranges = bank.keeping(ranges, levels, target.min_soc)
            for name in bank.fixed if bank.holds_grid else ():
                ranges[name] = (clip(setpoints[name], *ranges[name]),) * 2
        if (above_cap_kw := given_kw["pv"] - self._home.inverter_kw) > 0:
            wanted_kw, highest = max(wanted_kw, 0.0) + above_cap_kw, highest + above_cap_kw
        return bank.share(wanted_kw, setpoints, ranges, levels, (lowest, highest))

    def _spill_kw(
        self, target: GridTarget, powers: Mapping[str, float], net_kw: float, clipped_kw: float
    ) -> float:
        spill_kw = target.powers_kw["pv"] - clipped_kw
        if target.holds_grid:
            spill_kw = min(target.spill_up_to_kw - net_kw, target.max_spill_kw)
        if spill_kw > 0 and any(powers[name] > 0 for name in self.bank.no_import):
            return min(spill_kw, -net_kw)
        return spill_kw

    def _keep_limits(
        self,
        target: GridTarget,
        powers: dict[str, float],
        grid_kw: float,
        given_kw: Mapping[str, float],
        levels: Mapping[str, float],
    ) -> float:
        """Move the devices in `powers` to keep the connection limits, and return the grid power.

        The batteries move first. A household's demand goes unserved only as a last resort, and
        never for the peak charge. A car keeps the fuse even where the others keep their setpoints.
        """
        lowest = -min(self._home.export_limit_kw, target.export_limit_kw)
        highest = self._home.import_limit_kw
        if target.holds_grid and self.bank.devices and not lowest <= grid_kw <= highest:
            change_kw = clip(grid_kw, lowest, highest) - grid_kw
            grid_kw += self._move_batteries(powers, grid_kw, change_kw, given_kw["pv"], levels)
        loads = self.loads if target.holds_grid else self._cars
        stages = [(loads, highest, True), (loads, highest, False)]
        if target.peak_kw < highest:
            cars = limited_by_fuse(self._home)
            due = [
                car for car in cars if due_kw(self._home, car, levels, given_kw, self._hours) > 0
            ]
            can_wait = {name: each for name, each in loads.items() if each not in due}
            stages.insert(0, (can_wait, target.peak_kw, True))
        for movable, limit_kw, serves in stages:
            for name, each in movable.items():
                if change_kw := clip(grid_kw, lowest, limit_kw) - grid_kw:
                    state = each.at(levels, given_kw, self._hours)
                    power_kw = _moved(each, state, powers[name], change_kw, serves=serves)
                    grid_kw, powers[name] = grid_kw + power_kw - powers[name], power_kw
        # A charger that stops at its least power may free room for a load that was cut before it.
        for name, each in loads.items() if self._cars else ():
            state = each.at(levels, given_kw, self._hours)
            wanted_kw = min(each.device.needs(*state), powers[name] + highest - grid_kw)
            if wanted_kw > powers[name] + 1e-9:
                power_kw = each.device.nearest_power(*state, wanted_kw, (powers[name], wanted_kw))
                grid_kw, powers[name] = grid_kw + power_kw - powers[name], power_kw
        return grid_kw

    def _move_batteries(
        self,
        powers: dict[str, float],
        grid_kw: float,
        change_kw: float,
        pv_kw: float,
        levels: Mapping[str, float],
    ) -> float:
        """Change the batteries' power by up to `change_kw`, and return the change."""
        before_kw = sum(powers[name] for name in self.bank.devices)
        unclipped_kw = clip(before_kw, 0.0, max(pv_kw - self._home.inverter_kw, 0.0))
        ranges = self.bank.ranges(levels, grid_kw - before_kw + unclipped_kw, pv_kw, powers)
        total_kw = max(before_kw + change_kw, unclipped_kw or -inf)
        within = (total_kw, inf) if change_kw > 0 else (-inf, total_kw)
        moved = self.bank.share(total_kw, powers, ranges, levels, within)
        powers.update(moved)
        return sum(moved.values()) - before_kw


def _moved(
    each: InstalledDevice,
    state: tuple[Values, Values, float],
    power_kw: float,
    change_kw: float,
    *,
    serves: bool,
) -> float:
    """A load's power after a change. If it `serves`, it keeps what the household needs."""
    device = each.device
    min_kw, max_kw = device.limits(*state)
    min_kw = clip(device.needs(*state), min_kw, max_kw) if serves else min_kw
    wanted_kw = clip(power_kw + change_kw, min_kw, max_kw)
    if not each.rounds:
        return wanted_kw
    within = (wanted_kw, max_kw) if change_kw > 0 else (min_kw, wanted_kw)
    rounded_kw = device.nearest_power(*state, wanted_kw, within)
    return rounded_kw if rounded_kw >= min_kw else power_kw


def grid_power(given_kw: Mapping[str, float], powers_kw: Mapping[str, float]) -> float:
    return sum(powers_kw.values(), given_kw["load"] - given_kw["pv"])
