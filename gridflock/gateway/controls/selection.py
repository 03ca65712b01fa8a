"""Chooses the rule for each device that has a setpoint."""

from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.devices.water_heater import WaterHeater
from gridflock.gateway.controls.battery import BatteryControl, PvLimitControl
from gridflock.gateway.controls.charger import ChargerControl
from gridflock.gateway.controls.heat_pump import ColdGuard, ThermostatControl
from gridflock.gateway.controls.loads import DutyCycleControl, HeaterRelayControl, PowerControl
from gridflock.gateway.controls.orders import DeviceControl
from gridflock.gateway.device_tables import ChargerTable
from gridflock.gateway.device_topics import KW_PER_UNIT, AnySetpoint
from gridflock.gateway.settings import GatewaySettings

_MIN_SWITCH_MINUTES = 5.0


def device_controls(settings: GatewaySettings) -> dict[str, DeviceControl]:
    setpoints = settings.setpoints
    names = [name for name in settings.home.installed if name in setpoints]
    return {name: _control(settings, name, setpoints[name]) for name in names}


def _control(settings: GatewaySettings, name: str, setpoint: AnySetpoint) -> DeviceControl:
    home, table = settings.home, settings.device.tables.get(name)
    installed, device = home.installed[name], home.equipment[name]
    if name == "pv":
        return PvLimitControl(setpoint, home.inverter_kw)
    if name in home.batteries:
        holds_grid = setpoint is settings.device.setpoints.grid
        return BatteryControl(name, setpoint, home, settings.control_minutes / 60, holds_grid)
    if isinstance(device, ElectricVehicle) and isinstance(table, ChargerTable):
        return ChargerControl(name, table, device)
    if isinstance(device, WaterHeater) and setpoint.modes:
        return HeaterRelayControl(name, setpoint, device.power_kw)
    seconds = 60 * getattr(table, "min_switch_minutes", _MIN_SWITCH_MINUTES)
    control: DeviceControl = PowerControl(name, setpoint)
    if setpoint.modes:
        control = DutyCycleControl(name, setpoint, seconds)
    if not isinstance(device, HeatPump):
        return control
    if setpoint.unit not in KW_PER_UNIT:
        control = ThermostatControl(installed, device, setpoint, seconds)
    return ColdGuard(control, installed.key("indoor_c"), device.comfort_c[0])
