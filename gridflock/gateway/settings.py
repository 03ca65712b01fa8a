"""The config of `gridflock agent`. docs/gateway.md is the reference."""

from collections.abc import Iterator
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.agents.settings import HomeSettings, TariffSettings
from gridflock.config.errors import InputError
from gridflock.config.settings import Number, Positive, Settings
from gridflock.config.toml import load
from gridflock.gateway import presets
from gridflock.gateway.device_topics import HeaterTopics, ReadingTopics, SetpointTopics
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.settings import BrokerSettings, HomeId, PartySettings
from gridflock.readers.live_profile import LiveQuantity
from gridflock.readers.payloads import Topic
from gridflock.series.solar import Site


class LiveTariff(TariffSettings):
    """A tariff whose prices may also come from a topic."""

    buy: LiveQuantity = 0.0  # type: ignore[assignment]
    sell: LiveQuantity = 0.0  # type: ignore[assignment]


class LiveHome(HomeSettings):
    """A scenario's home, whose prices may also come from a topic."""

    tariff: LiveTariff = LiveTariff()


class LiveForecast(ForecastSettings):
    """Forecast settings whose default method is the home's own history."""

    method: Literal["perfect", "perturbed", "history"] = "history"


class DeviceSettings(Settings):
    """The `[device]` table: how the gateway reads and commands the home's system."""

    preset: Literal["simulated", "homeassistant", "evcc", "victron", "shelly", "tasmota", "custom"]
    name: str | None = None
    """The system's name in its MQTT topics."""
    control: bool = False
    broker: BrokerSettings | None = None
    stale_seconds: Annotated[Positive, Field(le=3600)] = 180.0
    max_kw: Positive = 100.0
    """A reading above this is taken to have the wrong unit."""
    discovery: bool = True
    discovery_prefix: Topic = "homeassistant"
    status_topic: Topic | None = None
    keepalive_topic: Topic | None = None
    readings: ReadingTopics = ReadingTopics()
    setpoints: SetpointTopics = SetpointTopics()
    water_heaters: tuple[HeaterTopics, ...] = ()

    @property
    def simulated(self) -> bool:
        return self.preset == "simulated"


class GatewaySettings(PartySettings):
    """The whole config file of one home's agent."""

    id: HomeId
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    home: LiveHome = LiveHome()
    forecast: LiveForecast = LiveForecast()
    device: DeviceSettings

    @classmethod
    def read(cls, path: Path) -> Self:
        """Load a config file. Raises InputError if it is invalid or its tables conflict."""
        settings = load(cls, path)
        if problems := list(settings._mismatches()):
            raise InputError(*(f"{path.name}: {problem}" for problem in problems))
        return settings

    @model_validator(mode="before")
    @classmethod
    def _apply_preset(cls, tables: Any) -> Any:
        if not isinstance(tables, dict) or not isinstance(tables.get("device"), dict):
            return tables
        home = tables["home"] if isinstance(tables.get("home"), dict) else {}
        # Sanitise the id, so that a bad one is reported once and not again for every topic.
        name = "".join(c for c in str(tables.get("id")) if c.isalnum() or c in "-_")[:64]
        return tables | {"device": presets.expand(tables["device"], name, home)}

    @property
    def site(self) -> Site:
        if self.latitude is None or self.longitude is None:
            return Site.of_timezone(self.timezone)
        return Site(self.latitude, self.longitude)

    @property
    def planned_home(self) -> HomeSettings:
        """The home that the agent plans for.

        A battery that takes only modes cannot follow a reference, so by default it offers no range.
        """
        setpoint = self.device.setpoints.battery
        if setpoint and setpoint.modes and "realtime_willingness" not in self.home.model_fields_set:
            return self.home.model_copy(update={"realtime_willingness": 0.0})
        return self.home

    def _mismatches(self) -> Iterator[str]:
        """The conflicts between tables that are each valid alone."""
        device = self.device
        if (self.latitude is None) != (self.longitude is None):
            yield "latitude and longitude go together. Give both or neither."
        if device.broker and _host_and_port(device.broker) == _host_and_port(self.broker):
            yield (
                "device.broker is the community's broker, where nothing from behind the meter "
                "may go. Give the home's own."
            )
        on_topics = [key for key, price in self.home.tariff if hasattr(price, "topic")]
        if device.broker is None and (on_topics or not device.simulated):
            yield "device.broker is missing. Add the url of the home's own MQTT broker."
        if device.simulated:
            unused = {"readings", "setpoints", "water_heaters"} & device.model_fields_set
            for key in sorted(unused):
                yield f'device.{key} has no use with preset "simulated". Remove one or the other.'
            return
        if self.forecast.method != "history":
            yield (
                f'forecast.method is "{self.forecast.method}", which needs to know the future. '
                'On a real device it must be "history".'
            )
        yield from self._missing_readings()
        if device.control:
            yield from self._missing_setpoints()

    def _missing_readings(self) -> Iterator[str]:
        home, device, readings = self.home, self.device, self.device.readings
        source = "entity" if device.preset == "homeassistant" else "topic"
        for key in ("grid", "battery", "soc") if home.battery else ("grid",):
            if not getattr(readings, key):
                yield f"device.readings.{key} is missing. Give its {source}."
        if readings.grid and all(part.on_change or part.optional for part in readings.grid):
            yield (
                "device.readings.grid shows whether the system is alive, so it cannot be "
                "on_change or optional. Raise stale_seconds if it is slow."
            )
        if not home.battery and (readings.battery or readings.soc):
            yield "device.readings has a battery, but home.battery is missing. Add it."
        if len(device.water_heaters) != len(home.water_heaters):
            yield (
                f"home has {len(home.water_heaters)} water_heaters and device has "
                f"{len(device.water_heaters)}. Give each a table in both, in the same order."
            )
        if home.devices:
            yield 'home.devices can only be simulated. Remove them, or use preset "simulated".'

    def _missing_setpoints(self) -> Iterator[str]:
        home, setpoints = self.home, self.device.setpoints
        remedy = "Add it, or set control = false."
        if home.battery and not (setpoints.battery or setpoints.grid):
            yield f"device.setpoints.battery is missing. {remedy}"
        if home.curtail and not setpoints.pv_limit:
            yield "device.setpoints.pv_limit is missing. Add it, or set home.curtail = false."
        pairs = zip(home.water_heaters, self.device.water_heaters, strict=False)
        for index, (heater, topics) in enumerate(pairs):
            if heater.flexible and not topics.setpoint:
                yield f"device.water_heaters[{index}].setpoint is missing. {remedy}"


def _host_and_port(broker: BrokerSettings) -> tuple[str, int]:
    endpoint = BrokerEndpoint.parse(broker.url)
    host = endpoint.host.lower().rstrip(".")
    try:
        return "localhost" if ip_address(host).is_loopback else host, endpoint.port
    except ValueError:
        return host, endpoint.port
