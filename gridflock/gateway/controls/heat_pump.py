"""The rules of a heat pump."""

from math import inf

import numpy as np

from gridflock.agents.devices.device import clip
from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.devices.installed import InstalledDevice
from gridflock.gateway.controls.orders import DeviceControl, Order, Orders
from gridflock.gateway.device_topics import AnySetpoint
from gridflock.gateway.plant import PlantCommand, PlantSample

TOO_COLD_K = 0.5
_THERMOSTAT_STEP_K = 0.5
_MAX_TICK_SECONDS = 60


class ThermostatControl:
    """Sets a temperature in the comfort band, which the thermostat then keeps by itself.

    No power gives the band's lower end, and full power its upper end. The power that would hold
    the rooms as they are gives their present temperature.
    """

    follows_samples = True

    def __init__(
        self, installed: InstalledDevice, pump: HeatPump, setpoint: AnySetpoint, min_seconds: float
    ) -> None:
        self._installed, self._pump, self._setpoint = installed, pump, setpoint
        self._min_seconds, self._celsius = min_seconds, pump.middle_c
        self._changed_at = self._at = -inf

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        celsius = self._target_c(command.powers_kw[self._installed.name], sample)
        was_released, self._at = abs(now - self._at) > _MAX_TICK_SECONDS, now
        may_change = was_released or abs(now - self._changed_at) >= self._min_seconds
        if celsius != self._celsius and may_change:
            self._celsius, self._changed_at = celsius, now
        number = (
            self._celsius if self._setpoint.unit == "°C" else round(1.8 * self._celsius + 32, 1)
        )
        return {self._installed.name: Order(self._setpoint.number_payload(number))}

    def _target_c(self, power_kw: float, sample: PlantSample) -> float:
        pump, (low, high) = self._pump, self._pump.comfort_c
        level, given, _ = self._installed.at(sample.levels, sample.inputs, 1.0)
        indoor_c, outdoor_c = level["indoor_c"], given["outdoor_c"]
        holding_kw = (indoor_c - outdoor_c) / given["resistance_k_per_kw"] / pump.cop_at(outdoor_c)
        powers_kw = 0.0, clip(holding_kw, 0.1 * pump.power_kw, 0.9 * pump.power_kw), pump.power_kw
        celsius = float(np.interp(power_kw, powers_kw, (low, clip(indoor_c, low, high), high)))
        return clip(round(celsius / _THERMOSTAT_STEP_K) * _THERMOSTAT_STEP_K, low, high)


class ColdGuard:
    """Releases a heat pump from `TOO_COLD_K` below the band, until the rooms are back in it.

    So a wrong model of the house, or a setpoint that does not do what it should, costs no comfort.
    """

    follows_samples = True

    def __init__(self, control: DeviceControl, state_key: str, lowest_c: float) -> None:
        self._control, self._key, self._lowest_c = control, state_key, lowest_c
        self._is_cold = False

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        margin_k = 0.0 if self._is_cold else TOO_COLD_K
        self._is_cold = sample.levels[self._key] < self._lowest_c - margin_k
        return {} if self._is_cold else self._control.orders(now, command, sample)
