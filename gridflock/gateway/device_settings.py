"""The `[device]` table of a gateway's config."""

from typing import Annotated, Literal

from pydantic import Field

from gridflock.agents.settings import HomeSettings
from gridflock.config.settings import Positive, Settings
from gridflock.gateway.device_presets import TABLE_KEYS, device_name, listed
from gridflock.gateway.device_tables import (
    AddedDeviceTable,
    BatteryTable,
    ChargerTable,
    DeviceTable,
    HeaterTable,
    HeatPumpTable,
)
from gridflock.gateway.device_topics import (
    ReadingTopics,
    SensorSettings,
    SetpointTopics,
)
from gridflock.gateway.homeassistant_settings import HomeAssistantSettings
from gridflock.protocol.settings import BrokerSettings
from gridflock.readers.payloads import Topic


class DeviceSettings(Settings):
    """The `[device]` table: how the gateway reads and commands the home's system."""

    preset: Literal["simulated", "homeassistant", "evcc", "victron", "shelly", "tasmota", "custom"]
    name: str | None = None
    """The system's name in its MQTT topics."""
    control: bool = False
    broker: BrokerSettings | None = None
    homeassistant: HomeAssistantSettings | None = None
    stale_seconds: Annotated[Positive, Field(le=3600)] = 180.0
    lag_seconds: Annotated[Positive, Field(le=300)] = 15.0
    """The most that the meter's reading lags when it arrives."""
    max_kw: Positive = 100.0
    """A reading above this is taken to have the wrong unit."""
    discovery: bool = True
    discovery_prefix: Topic = "homeassistant"
    status_topic: Topic | None = None
    keepalive_topic: Topic | None = None
    readings: ReadingTopics = ReadingTopics()
    setpoints: SetpointTopics = SetpointTopics()
    further_batteries: tuple[BatteryTable, ...] = ()
    water_heaters: tuple[HeaterTable, ...] = ()
    evs: tuple[ChargerTable, ...] = ()
    heat_pump: HeatPumpTable | None = None
    devices: tuple[AddedDeviceTable, ...] = ()

    @property
    def simulated(self) -> bool:
        return self.preset == "simulated"

    @property
    def tables(self) -> dict[str, DeviceTable]:
        """Each device's table by its name, with the first battery's as `readings` gives it."""
        readings, tables = self.readings, dict[str, DeviceTable]()
        if readings.battery and readings.soc:
            setpoint = self.setpoints.battery or self.setpoints.grid
            tables["battery"] = BatteryTable.model_construct(
                power=readings.battery, soc=readings.soc, setpoint=setpoint
            )
        for key in TABLE_KEYS:
            for index, table in enumerate(listed(getattr(self, key))):
                tables[device_name(key, index)] = table
        return tables

    @property
    def sensors(self) -> list[SensorSettings]:
        of_devices = [s for t in self.tables.values() for s in (*t.power, *t.readings.values())]
        return [*self.readings.grid, *self.readings.pv, *of_devices]

    def flexible_tables(self, home: HomeSettings) -> dict[str, DeviceTable]:
        """The tables of the devices that the agent may command."""
        devices = home.equipment
        return {
            name: table
            for name, table in self.tables.items()
            if name in devices and getattr(devices[name], "flexible", True)
        }
