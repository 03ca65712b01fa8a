"""Joins the gateway to its main connection to the home's broker."""

from gridflock.gateway.discovery import DiscoveryPublisher
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.home_broker_client import Publication


class HomeBrokerBridge:
    """Passes readings and prices in, and publishes the keepalives and the agent's state.

    Setpoints do not pass here. Each has a connection of its own, for its last will.
    """

    def __init__(self, gateway: Gateway) -> None:
        self._gateway, self._discovery = gateway, DiscoveryPublisher(gateway)
        self.topics = list(dict.fromkeys([*gateway.topics, *self._discovery.topics]))
        self.will = self._discovery.will
        self.connected = False

    def on_message(self, now: float, topic: str, payload: bytes, retained: bool) -> None:
        self._discovery.on_message(now, topic, payload, retained)
        self._gateway.on_message(now, topic, payload, retained)

    def due(self, now: float, *, new_connection: bool) -> list[Publication]:
        plant = self._gateway.real_plant
        keepalives = plant.keepalive(now, new_connection=new_connection) if plant else []
        return keepalives + self._discovery.due(now, new_connection=new_connection)
