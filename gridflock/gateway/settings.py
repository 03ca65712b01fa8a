"""The config of `gridflock agent`. docs/gateway.md is the reference."""

import re
from collections.abc import Iterator, Mapping
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from gridflock.agents.forecasting.methods import ForecastSettings
from gridflock.agents.settings import HomeSettings, TariffSettings
from gridflock.config.errors import InputError
from gridflock.config.settings import LocalPath, Number
from gridflock.config.toml import read_tables, validate
from gridflock.gateway import presets
from gridflock.gateway.community_file import SHARED_KEYS, community_tables
from gridflock.gateway.device_mismatches import missing_readings, missing_setpoints, table_problems
from gridflock.gateway.device_presets import TABLE_KEYS
from gridflock.gateway.device_settings import DeviceSettings
from gridflock.gateway.device_tables import (
    ChargerTable,
)
from gridflock.gateway.device_topics import (
    AnySetpoint,
    SetpointSettings,
)
from gridflock.gateway.homeassistant_settings import EntityPrices
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.settings import BrokerSettings, HomeId, PartySettings
from gridflock.readers.live_profile import LiveQuantity
from gridflock.series.solar import Site

ALONE = {"id": "home", "community": "alone", "replan_minutes": 30}
"""The defaults of a home that has no community."""
SWITCH = ".switch"
"""A charger's second setpoint has its name with this ending."""


def _entity_shorthand(value: Any) -> Any:
    is_entity = isinstance(value, str) and re.fullmatch(r"[a-z_]+\.\w+", value)
    return {"entity": value} if is_entity else value


def _price_tag(value: Any) -> str:
    is_entity = isinstance(value, EntityPrices) or (isinstance(value, dict) and "entity" in value)
    return "<entity>" if is_entity else "<other>"


LivePrice = Annotated[
    Annotated[EntityPrices, Tag("<entity>")] | Annotated[LiveQuantity, Tag("<other>")],
    Discriminator(_price_tag),
    BeforeValidator(_entity_shorthand),
]


class LiveTariff(TariffSettings):
    """A tariff whose prices may also come from a topic or an entity."""

    buy: LivePrice = 0.0  # type: ignore[assignment]
    sell: LivePrice = 0.0  # type: ignore[assignment]


class LiveHome(HomeSettings):
    """A scenario's home, whose prices may also come from a topic."""

    tariff: LiveTariff = LiveTariff()


class LiveForecast(ForecastSettings):
    """Forecast settings whose default method is the home's own history."""

    method: Literal["perfect", "perturbed", "history"] = "history"


class GatewaySettings(PartySettings):
    """The whole config file of one home's agent."""

    id: HomeId
    broker: BrokerSettings | None = None  # type: ignore[assignment]
    """None for a home that runs alone."""
    community_file: LocalPath | None = None
    latitude: Annotated[Number, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[Number, Field(ge=-180, le=180)] | None = None
    home: LiveHome = LiveHome()
    forecast: LiveForecast = LiveForecast()
    device: DeviceSettings

    @classmethod
    def read(cls, path: Path) -> Self:
        """Load a config file. Raises InputError if it is invalid or its tables conflict."""
        return cls.from_tables(read_tables(path), path)

    @classmethod
    def from_tables(cls, tables: Mapping[str, Any], path: Path) -> Self:
        """Like `read`, for tables that stand for the file at `path`."""
        settings = validate(cls, _with_community(dict(tables), path), path)
        if problems := list(settings._mismatches()):
            raise InputError(*(f"{path.name}: {problem}" for problem in problems))
        return settings._with_chargers_limits()

    def _with_chargers_limits(self) -> Self:
        """Raise each car's `min_kw` to the least that its charger can be told."""
        if not self.device.evs:
            return self
        evs = tuple(
            car.model_copy(update={"min_kw": max(car.min_kw, table.least_kw(car.power_kw))})
            for car, table in zip(self.home.evs, self.device.evs, strict=True)
        )
        return self.model_copy(update={"home": self.home.model_copy(update={"evs": evs})})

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
        if self.broker is None:
            return self.home.model_copy(update={"coordinated": False})
        setpoint = self.device.setpoints.battery
        if setpoint and setpoint.modes and "realtime_willingness" not in self.home.model_fields_set:
            return self.home.model_copy(update={"realtime_willingness": 0.0})
        return self.home

    @property
    def setpoints(self) -> dict[str, AnySetpoint]:
        """The setpoint of each device that the home may control, by the device's name."""
        home, device = self.home, self.device
        setpoints = {
            "battery": (device.setpoints.battery or device.setpoints.grid)
            if home.battery
            else None,
            "pv": device.setpoints.pv_limit if home.curtail else None,
        }
        for name, table in device.flexible_tables(home).items():
            setpoints[name] = table.setpoint
            if isinstance(table, ChargerTable):
                setpoints[name + SWITCH] = table.switch
        return {name: setpoint for name, setpoint in setpoints.items() if setpoint}

    def _mismatches(self) -> Iterator[str]:
        """A message for each conflict between tables that are each valid alone."""
        device = self.device
        if (self.latitude is None) != (self.longitude is None):
            yield "latitude and longitude go together. Give both or neither."
        brokers = [_host_and_port(each) for each in (device.broker, self.broker) if each]
        if len(set(brokers)) < len(brokers):
            yield (
                "device.broker is the community's broker, where nothing from behind the meter "
                "may go. Give the home's own."
            )
        yield from self._missing_connections()
        for problem in self.home.tariff.period_problems(self.control_minutes):
            yield f"home.tariff.{problem}"
        for index, car in enumerate(self.home.evs):
            if car.sessions:
                yield (
                    f"home.evs[{index}].sessions is for a scenario. A gateway records the sessions "
                    "itself, so remove it, or give arrive, depart and energy_kwh."
                )
        if device.simulated:
            unused = {"readings", "setpoints", *TABLE_KEYS} & device.model_fields_set
            for key in sorted(unused):
                yield f'device.{key} has no use with preset "simulated". Remove one or the other.'
            return
        if self.forecast.method != "history":
            yield (
                f'forecast.method is "{self.forecast.method}", which needs to know the future. '
                'On a real device it must be "history".'
            )
        yield from missing_readings(self.home, device)
        yield from table_problems(self.home, device)
        if device.control:
            yield from missing_setpoints(self.home, device)

    def _missing_connections(self) -> Iterator[str]:
        device, prices = self.device, [self.home.tariff.buy, self.home.tariff.sell]
        on_topic = [isinstance(each, SetpointSettings) for each in self.setpoints.values()]
        on_topic += [not sensor.entity for sensor in device.sensors]
        on_topic += [True for price in prices if hasattr(price, "topic")]
        on_topic += [False for price in prices if isinstance(price, EntityPrices)]
        if not device.broker and (any(on_topic) or not (device.simulated or device.homeassistant)):
            remedy = ", or a [device.homeassistant] table" * (device.preset == "homeassistant")
            yield f"device.broker is missing. Add the url of the home's own MQTT broker{remedy}."
        if not device.homeassistant and not all(on_topic):
            yield "device.homeassistant is missing, which entities need. Add its url and token."


def _with_community(tables: dict[str, Any], path: Path) -> dict[str, Any]:
    """The tables with the keys of their `community_file`, or with those of a home alone."""
    file, state = tables.get("community_file"), tables.get("state", "state.sqlite")
    if isinstance(file, str) and isinstance(state, str):
        given = community_tables(*(path.parent / Path(each).expanduser() for each in (file, state)))
        if isinstance(tables.get("broker"), dict):
            given["broker"] |= tables["broker"]
        return {key: value for key, value in tables.items() if key not in SHARED_KEYS} | given
    if "broker" in tables:
        return tables
    if "community" in tables:
        raise InputError(f"{path.name}: broker is missing. Add it, or remove `community`.")
    return ALONE | tables


def _host_and_port(broker: BrokerSettings) -> tuple[str, int]:
    endpoint = BrokerEndpoint.parse(broker.url)
    host = endpoint.host.lower().rstrip(".")
    try:
        return "localhost" if ip_address(host).is_loopback else host, endpoint.port
    except ValueError:
        return host, endpoint.port
