"""What the devices do inside a control step, as the load and PV really come.

A simulated home, a gateway and the ledger's shadows all run this one rule.
"""

from collections.abc import Mapping
from typing import NamedTuple

from gridflock.agents.devices.device import clip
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

    def reference_kw(self, given_kw: Mapping[str, float]) -> float:
        """The grid power to hold at these given powers."""
        if self.planned_net_kw is None:
            return self.grid_kw
        kw = self.grid_kw + given_kw["load"] - given_kw["pv"] - self.planned_net_kw
        return max(kw, 0.0) if self.grid_kw > 0 else min(kw, 0.0)


class FastLoop:
    """Turns a target and the given powers into each device's power."""

    def __init__(self, home: HomeSettings, control_seconds: int) -> None:
        self._home, self._hours = home, control_seconds / 3600
        self._devices = home.equipment
        self._loads = {n: d for n, d in self._devices.items() if n not in ("battery", "pv")}

    def powers(
        self, target: GridTarget | None, given_kw: Mapping[str, float], levels: Mapping[str, float]
    ) -> dict[str, float]:
        """Each device's power. Without a target the devices are in self-use."""
        hours, powers = self._hours, {}
        net_kw = given_kw["load"] - given_kw["pv"]
        for name, device in self._loads.items():
            state = levels[name], given_kw.get(name, 0.0), hours
            if target is None:
                powers[name] = device.uncontrolled(*state)
            else:
                wanted_kw = max(target.powers_kw[name], device.needs(*state))
                powers[name] = clip(wanted_kw, *device.limits(*state))
            net_kw += powers[name]
        clipped_kw, available_kw = self._devices["pv"].limits(0.0, given_kw["pv"], hours)
        net_kw += clipped_kw
        if self._home.battery:
            powers["battery"] = self._battery_kw(target, net_kw, given_kw, levels["battery"])
            net_kw += powers["battery"]
        spill_kw = 0.0
        if target and not target.holds_grid:
            spill_kw = target.powers_kw["pv"] - clipped_kw
        elif target:
            spill_kw = min(target.spill_up_to_kw - net_kw, target.max_spill_kw)
        if target and target.holds_grid:
            net_kw += self._keep_contract(powers, net_kw, given_kw, levels)
        # An inverter keeps its export limit by itself, whoever sets its target.
        spill_kw = max(spill_kw, -self._home.export_limit_kw - net_kw)
        powers["pv"] = clip(clipped_kw + spill_kw, clipped_kw, available_kw)
        return powers

    def advance(
        self,
        powers: Mapping[str, float],
        given_kw: Mapping[str, float],
        levels: Mapping[str, float],
    ) -> dict[str, float]:
        """The levels after one control step."""
        return {
            name: device.advance(levels[name], powers[name], given_kw.get(name, 0.0), self._hours)
            for name, device in self._devices.items()
        }

    def battery_limits(self, soc: float, pv_kw: float) -> tuple[float, float]:
        """The battery's physical range. PV has priority at the inverter."""
        battery, inverter_kw = self._home.battery, self._home.inverter_kw
        assert battery is not None
        min_kw, max_kw = battery.limits(soc, 0.0, self._hours)
        return max(min_kw, min(pv_kw - inverter_kw, 0.0)), max_kw

    def min_battery_kw(self, soc: float, min_soc: float) -> float:
        """The battery power that would end the step at `min_soc`, or zero if it is below that."""
        assert self._home.battery is not None
        return min((min_soc - soc) * self._home.battery.storage_kwh / self._hours, 0.0)

    def _battery_kw(
        self, target: GridTarget | None, net_kw: float, given_kw: Mapping[str, float], soc: float
    ) -> float:
        if target is None:
            wanted_kw = -net_kw
        elif target.holds_grid:
            lowest = -max(net_kw, 0.0) - target.max_grid_discharge_kw
            highest = max(-net_kw, 0.0) + target.max_grid_charge_kw
            if target.self_use_kw > 0:
                lowest = clip(-net_kw, lowest, target.self_use_kw)
            elif target.self_use_kw < 0:
                highest = clip(-net_kw, target.self_use_kw, highest)
            lowest = max(lowest, self.min_battery_kw(soc, target.min_soc))
            wanted_kw = max(min(target.reference_kw(given_kw) - net_kw, highest), lowest)
        else:
            wanted_kw = target.powers_kw["battery"]
        return clip(wanted_kw, *self.battery_limits(soc, given_kw["pv"]))

    def _keep_contract(
        self,
        powers: dict[str, float],
        grid_kw: float,
        given_kw: Mapping[str, float],
        levels: Mapping[str, float],
    ) -> float:
        """Move the devices in `powers` to keep the connection limits, and return the change.

        The battery moves first. Hot water goes unserved only as a last resort.
        """
        wanted_kw = clip(grid_kw, -self._home.export_limit_kw, self._home.import_limit_kw) - grid_kw
        if not wanted_kw:
            return 0.0
        ranges, last_resort = [], []
        if self._home.battery:
            ranges.append(("battery", *self.battery_limits(levels["battery"], given_kw["pv"])))
        for name, device in self._loads.items():
            state = levels[name], given_kw.get(name, 0.0), self._hours
            min_kw, max_kw = device.limits(*state)
            ranges.append((name, clip(device.needs(*state), min_kw, max_kw), max_kw))
            last_resort.append((name, min_kw, max_kw))
        moved_kw = 0.0
        for name, min_kw, max_kw in ranges + last_resort:
            power_kw = clip(powers[name] + wanted_kw - moved_kw, min_kw, max_kw)
            moved_kw, powers[name] = moved_kw + power_kw - powers[name], power_kw
        return moved_kw


def grid_power(given_kw: Mapping[str, float], powers_kw: Mapping[str, float]) -> float:
    return sum(powers_kw.values(), given_kw["load"] - given_kw["pv"])
