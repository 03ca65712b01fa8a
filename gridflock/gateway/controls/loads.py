"""The rules of a load that takes a power, or on and off."""

from dataclasses import dataclass
from math import inf

from gridflock.agents.devices.device import clip
from gridflock.gateway.controls.orders import RUNNING_KW, Orders, mode_order, power_order
from gridflock.gateway.device_topics import AnySetpoint
from gridflock.gateway.plant import PlantCommand, PlantSample

_NEARLY_COLD_LEVEL = 0.1
_MAX_TICK_SECONDS = 60


@dataclass
class PowerControl:
    """A device that takes its power."""

    name: str
    setpoint: AnySetpoint
    follows_samples: bool = False

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        return {self.name: power_order(self.setpoint, command.powers_kw[self.name])}


@dataclass
class HeaterRelayControl:
    """A water heater's relay takes the nearer of on and off. The next step makes up the rest."""

    name: str
    setpoint: AnySetpoint
    power_kw: float
    follows_samples: bool = False

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        kw, is_cold = command.powers_kw[self.name], sample.levels[self.name] < _NEARLY_COLD_LEVEL
        is_on = kw > self.power_kw / 2 or (kw > RUNNING_KW and is_cold)
        return {self.name: mode_order(self.setpoint, "on" if is_on else "off")}


class DutyCycleControl:
    """Switches a device on while it has taken less energy than it was commanded."""

    follows_samples = True

    def __init__(self, name: str, setpoint: AnySetpoint, min_switch_seconds: float) -> None:
        self._name, self._setpoint, self._min_seconds = name, setpoint, min_switch_seconds
        self._is_on, self._owed_kws, self._most_kw = False, 0.0, 0.0
        self._switched_at = self._at = -inf

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        kw, measured_kw = command.powers_kw[self._name], sample.powers_kw[self._name]
        seconds, self._at = now - self._at, now
        if not 0 <= seconds <= _MAX_TICK_SECONDS:  # It has been released.
            seconds, self._owed_kws, self._switched_at = 0.0, 0.0, -inf
        # The device's own thermostat may refuse the energy, so the debt is bounded.
        self._most_kw = max(self._most_kw, kw, measured_kw)
        most_kws = self._most_kw * max(self._min_seconds, _MAX_TICK_SECONDS)
        self._owed_kws = clip(self._owed_kws + (kw - measured_kw) * seconds, -most_kws, most_kws)
        is_wanted = kw > RUNNING_KW and (self._owed_kws >= 0 or kw > 0.9 * self._most_kw)
        if is_wanted != self._is_on and now - self._switched_at >= self._min_seconds:
            self._is_on, self._switched_at = is_wanted, now
        return {self._name: mode_order(self._setpoint, "on" if self._is_on else "off")}
