"""The rules of a battery and of the PV limit."""

from dataclasses import dataclass

from gridflock.agents.devices.battery import Battery
from gridflock.agents.devices.device import clip
from gridflock.agents.settings import HomeSettings
from gridflock.gateway.controls.orders import RUNNING_KW, Orders, mode_order, power_order
from gridflock.gateway.device_topics import AnySetpoint
from gridflock.gateway.plant import PlantCommand, PlantSample


@dataclass
class BatteryControl:
    """A battery that takes its power, the grid's if it `holds_grid`, or a mode."""

    name: str
    setpoint: AnySetpoint
    home: HomeSettings
    hours: float
    holds_grid: bool
    follows_samples: bool = False

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        if self.setpoint.modes:
            mode = self._nearest_mode(self.home.batteries[self.name], command, sample)
            return {self.name: mode_order(self.setpoint, mode)}
        kw = command.grid_kw if self.holds_grid else command.powers_kw[self.name]
        return {self.name: power_order(self.setpoint, kw)}

    def _nearest_mode(self, battery: Battery, command: PlantCommand, sample: PlantSample) -> str:
        """The mode whose power is nearest to the command. The next step corrects the difference."""
        wanted_kw, full_kw = command.powers_kw[self.name], battery.max_charge_kw
        other_kw = command.grid_kw - wanted_kw
        min_kw, max_kw = battery.limits(sample.levels[self.name], 0.0, self.hours)
        normal_kw = clip(-other_kw, -battery.max_discharge_kw, full_kw)
        # On a tie the first mode wins, which is the one that adapts if the load changes sign.
        powers_kw = {"normal": normal_kw} if normal_kw >= min_kw else {}
        powers_kw["hold"] = 0.0  # On some inverters it stops the charging too.
        fits = max_kw >= full_kw and other_kw + full_kw <= self.home.import_limit_kw
        if fits and battery.charge_from_grid:
            powers_kw["charge"] = full_kw
        return min(powers_kw, key=lambda mode: abs(powers_kw[mode] - wanted_kw))


@dataclass
class PvLimitControl:
    """Limits PV only where the command curtails more than the inverter clips."""

    setpoint: AnySetpoint
    inverter_kw: float
    follows_samples: bool = False

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        curtail_kw = command.powers_kw["pv"]
        if curtail_kw <= max(sample.pv_kw - self.inverter_kw, 0.0) + RUNNING_KW:
            return {}
        return {"pv": power_order(self.setpoint, max(sample.pv_kw - curtail_kw, 0.0))}
