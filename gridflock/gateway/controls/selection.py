"""Chooses the rule for each device that has a setpoint."""

from collections.abc import Mapping
from math import inf

from gridflock.agents.devices.electric_vehicle import ElectricVehicle
from gridflock.agents.devices.heat_pump import HeatPump
from gridflock.agents.devices.water_heater import WaterHeater
from gridflock.agents.settings import HomeSettings
from gridflock.gateway.controls.battery import BatteryControl, PvLimitControl
from gridflock.gateway.controls.charger import ChargerControl
from gridflock.gateway.controls.heat_pump import ColdGuard, ThermostatControl
from gridflock.gateway.controls.loads import DutyCycleControl, HeaterRelayControl, PowerControl
from gridflock.gateway.controls.orders import DeviceControl, Order
from gridflock.gateway.device_tables import ChargerTable
from gridflock.gateway.device_topics import KW_PER_UNIT, AnySetpoint
from gridflock.gateway.plant import PlantCommand, PlantSample
from gridflock.gateway.setpoints import SetpointWriter
from gridflock.gateway.settings import GatewaySettings

_MIN_SWITCH_MINUTES = 5.0


def device_controls(settings: GatewaySettings) -> dict[str, DeviceControl]:
    setpoints = settings.setpoints
    names = [name for name in settings.home.installed if name in setpoints]
    return {name: _control(settings, name, setpoints[name]) for name in names}


def _control(settings: GatewaySettings, name: str, setpoint: AnySetpoint) -> DeviceControl:
    home, table = settings.home, settings.device.tables.get(name)
    installed, device = home.installed[name], home.equipment[name]
    if isinstance(device, ElectricVehicle) and isinstance(table, ChargerTable):
        return ChargerControl(name, table, device)
    holds_grid = setpoint is settings.device.setpoints.grid
    control = _plain_control(home, name, setpoint, settings.control_minutes / 60, holds_grid)
    seconds = 60 * getattr(table, "min_switch_minutes", _MIN_SWITCH_MINUTES)
    if setpoint.modes and isinstance(control, PowerControl):
        control = DutyCycleControl(name, setpoint, seconds)
    if not isinstance(device, HeatPump):
        return control
    if setpoint.unit not in KW_PER_UNIT:
        control = ThermostatControl(installed, device, setpoint, seconds)
    return ColdGuard(control, installed.key("indoor_c"), device.comfort_c[0])


def _plain_control(
    home: HomeSettings, name: str, setpoint: AnySetpoint, hours: float, holds_grid: bool
) -> DeviceControl:
    """The rules that need no memory."""
    device = home.equipment[name]
    if name == "pv":
        return PvLimitControl(setpoint, home.inverter_kw)
    if name in home.batteries:
        return BatteryControl(name, setpoint, home, hours, holds_grid and name == "battery")
    if isinstance(device, WaterHeater) and setpoint.modes:
        return HeaterRelayControl(name, setpoint, device.power_kw)
    return PowerControl(name, setpoint)


def payloads_for(
    publishers: Mapping[str, SetpointWriter],
    command: PlantCommand,
    sample: PlantSample,
    home: HomeSettings,
    hours: float,
    *,
    holds_grid: bool,
) -> tuple[dict[str, str], float]:
    """The payloads of batteries, heaters and PV, and the PV limit in kW. It is a released name."""
    orders: dict[str, Order] = {}
    for name, each in publishers.items():
        control = _plain_control(home, name, each.setpoint, hours, holds_grid)
        orders |= control.orders(command.step, command, sample)
    limit_kw = orders["pv"].power_kw or 0.0 if "pv" in orders else inf
    return {name: order.payload for name, order in orders.items()}, limit_kw
