"""The rule of a car's charger."""

from math import inf

from gridflock.agents.devices.device import clip
from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.gateway.controls.orders import RUNNING_KW, Order, Orders, mode_order, power_order
from gridflock.gateway.device_tables import ChargerTable
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.settings import SWITCH

RAISE_SECONDS = 60
"""A charger's power falls at once, for the fuse. It rises only this long after the last change."""


class ChargerControl:
    """A charger that takes a power, whole amperes, or on and off."""

    follows_samples = True

    def __init__(self, name: str, table: ChargerTable, car: ElectricVehicle) -> None:
        self._name, self._table, self._car = name, table, car
        self._kw, self._changed_at, self._at = 0.0, -inf, -inf

    def orders(self, now: float, command: PlantCommand, sample: PlantSample) -> Orders:
        kw = self._possible_kw(command.powers_kw[self._name])
        was_released, self._at = abs(now - self._at) > RAISE_SECONDS, now
        may_rise = abs(now - self._changed_at) >= RAISE_SECONDS
        if was_released or kw < self._kw or (kw > self._kw and may_rise):
            self._kw, self._changed_at = kw, now
        return self._orders(self._kw)

    def _possible_kw(self, kw: float) -> float:
        """A current is rounded down, except just below a whole ampere and below the least."""
        table = self._table
        if kw <= RUNNING_KW:
            return 0.0
        if not (table.takes_current and table.max_amps):
            return max(kw, self._car.min_kw)
        amps = table.max_amps if kw > 0.99 * self._car.power_kw else kw / table.kw_per_amp + 0.05
        return clip(int(amps), table.min_amps, table.max_amps) * table.kw_per_amp

    def _orders(self, kw: float) -> Orders:
        name, table, setpoint = self._name, self._table, self._table.setpoint
        assert setpoint is not None
        mode = "on" if kw else "off"
        if setpoint.modes:
            return {name: mode_order(setpoint, mode)}
        orders = {name + SWITCH: mode_order(table.switch, mode)} if table.switch else {}
        if table.switch and not kw:
            # The limit is released in a pause, so that whatever ends the pause gets full power.
            return orders
        if not table.takes_current:
            return orders | {name: power_order(setpoint, kw)}
        amps = round(kw / table.kw_per_amp, 1)
        return orders | {
            name: Order(setpoint.number_payload(int(amps) if amps % 1 == 0 else amps), kw)
        }
