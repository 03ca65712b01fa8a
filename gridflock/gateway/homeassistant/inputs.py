"""Passes entities' states to the gateway's sensors and price feeds."""

import json

from gridflock.gateway.home_broker_client import MessageHandler
from gridflock.gateway.homeassistant.entities import UNAVAILABLE, EntityState, EntityStates
from gridflock.gateway.homeassistant.prices import feed_prices
from gridflock.gateway.presets import unit_source
from gridflock.gateway.prices_and_forecasts import PricesAndForecasts
from gridflock.gateway.settings import GatewaySettings


class EntityInputs:
    """A sensor gets an entity's state and unit as it would get messages on two topics."""

    def __init__(
        self, settings: GatewaySettings, prices: PricesAndForecasts, on_message: MessageHandler
    ) -> None:
        self._timezone, self._feeds = settings.timezone, prices.entity_feeds
        self._on_message = on_message
        sensors = settings.device.sensors
        self.readings = {sensor.entity for sensor in sensors if sensor.entity}
        self._attributes = {(s.entity, s.attribute) for s in sensors if s.attribute}
        self.entities = self.readings | {source.entity for source in self._feeds.values()}
        self._heard: set[str] = set()

    def pass_all(self, now: float, states: EntityStates) -> None:
        for entity in self.entities:
            self.on_change(now, states, entity, None)

    def on_change(
        self, now: float, states: EntityStates, entity: str, before: EntityState | None
    ) -> None:
        state = states.get(entity)
        if entity in self.readings and (state or entity in self._heard):
            self._heard.add(entity)
            state = state or EntityState(UNAVAILABLE, {})
            self._on_message(now, unit_source(entity), state.unit.encode(), False)
            if before is None or before.state != state.state:
                self._on_message(now, entity, state.state.encode(), False)
            for name in (name for each, name in self._attributes if each == entity):
                value = state.attributes.get(name)
                if before is None or before.attributes.get(name) != value:
                    self._on_message(now, f"{entity}.{name}", json.dumps(value).encode(), False)
        self.pass_prices(now, states, entity)

    def pass_prices(self, now: float, states: EntityStates, only: str | None = None) -> None:
        """Call it every few minutes too, because a price that rests sends no event."""
        for feed, source in self._feeds.items():
            if only in (None, source.entity):
                feed_prices(feed, source, states.get(source.entity), self._timezone, now)
