"""The conflicts between the tables of a gateway's config."""

from __future__ import annotations

from collections.abc import Iterator
from ipaddress import ip_address
from typing import TYPE_CHECKING

from gridflock.gateway.device_mismatches import reading_problems, setpoint_problems, table_key
from gridflock.gateway.device_presets import TABLE_KEYS, listed
from gridflock.gateway.device_topics import SetpointSettings
from gridflock.gateway.homeassistant_settings import EntityPrices
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.settings import BrokerSettings

if TYPE_CHECKING:
    from gridflock.gateway.settings import GatewaySettings


def mismatches(settings: GatewaySettings) -> Iterator[str]:
    """A message for each conflict between tables that are each valid alone."""
    device = settings.device
    if (settings.latitude is None) != (settings.longitude is None):
        yield "latitude and longitude go together. Give both or neither."
    brokers = [_host_and_port(each) for each in (device.broker, settings.broker) if each]
    if len(set(brokers)) < len(brokers):
        yield (
            "device.broker is the community's broker, where nothing from behind the meter "
            "may go. Give the home's own."
        )
    yield from _missing_connections(settings)
    for problem in settings.home.tariff.period_problems(settings.control_minutes):
        yield f"home.tariff.{problem}"
    for index, car in enumerate(settings.home.evs):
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
    if settings.forecast.method != "history":
        yield (
            f'forecast.method is "{settings.forecast.method}", which needs to know the future. '
            'On a real device it must be "history".'
        )
    yield from _missing_readings(settings)
    yield from _table_problems(settings)
    if device.control:
        yield from _missing_setpoints(settings)


def _missing_connections(settings: GatewaySettings) -> Iterator[str]:
    device, prices = settings.device, [settings.home.tariff.buy, settings.home.tariff.sell]
    on_topic = [isinstance(each, SetpointSettings) for each in settings.setpoints.values()]
    on_topic += [not sensor.entity for sensor in device.sensors]
    on_topic += [True for price in prices if hasattr(price, "topic")]
    on_topic += [False for price in prices if isinstance(price, EntityPrices)]
    if not device.broker and (any(on_topic) or not (device.simulated or device.homeassistant)):
        remedy = ", or a [device.homeassistant] table" * (device.preset == "homeassistant")
        yield f"device.broker is missing. Add the url of the home's own MQTT broker{remedy}."
    if not device.homeassistant and not all(on_topic):
        yield "device.homeassistant is missing, which entities need. Add its url and token."


def _missing_readings(settings: GatewaySettings) -> Iterator[str]:
    home, device, readings = settings.home, settings.device, settings.device.readings
    source = "entity" if device.preset == "homeassistant" else "topic"
    for key in ("grid", "battery", "soc") if home.battery else ("grid",):
        if not getattr(readings, key):
            yield f"device.readings.{key} is missing. Give its {source}."
    if readings.grid and all(part.optional for part in readings.grid):
        yield (
            "device.readings.grid shows whether the system is alive, so it cannot be "
            "optional. Raise stale_seconds if it is slow."
        )
    if not home.battery and (readings.battery or readings.soc):
        yield "device.readings has a battery, but home.battery is missing. Add it."


def _table_problems(settings: GatewaySettings) -> Iterator[str]:
    home, tables = settings.home, settings.device.tables
    for key in TABLE_KEYS:
        count = len(listed(getattr(settings.device, key)))
        if key == "further_batteries":
            if count != (further := len(list(home.batteries)[1:])):
                yield (
                    f"home.battery has {further} after the first, and device.{key} has "
                    f"{count}. Give each of those a table there, in the same order."
                )
        elif count != (at_home := len(listed(getattr(home, key)))):
            yield (
                f"home has {at_home} {key} and device has {count}. "
                "Give each a table in both, in the same order."
            )
    for name, each in home.installed.items():
        if name in tables:
            yield from reading_problems(each, tables[name])
            yield from setpoint_problems(each, tables[name])


def _missing_setpoints(settings: GatewaySettings) -> Iterator[str]:
    home, setpoints = settings.home, settings.device.setpoints
    remedy = "Add it, or set control = false."
    if home.battery and not (setpoints.battery or setpoints.grid):
        yield f"device.setpoints.battery is missing. {remedy}"
    if home.curtail and not setpoints.pv_limit:
        yield "device.setpoints.pv_limit is missing. Add it, or set home.curtail = false."
    for name, table in settings.flexible_tables.items():
        if name != "battery" and not table.setpoint:
            yield f"{table_key(name)}.setpoint is missing. {remedy}"


def _host_and_port(broker: BrokerSettings) -> tuple[str, int]:
    endpoint = BrokerEndpoint.parse(broker.url)
    host = endpoint.host.lower().rstrip(".")
    try:
        return "localhost" if ip_address(host).is_loopback else host, endpoint.port
    except ValueError:
        return host, endpoint.port
