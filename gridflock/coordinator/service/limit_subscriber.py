"""The MQTT client for the topics on which a network operator sends limits."""

from collections.abc import Callable

import aiomqtt

from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.mqtt_client import Backoff, MqttClient


class LimitSubscriber(MqttClient):
    """Tells `on_link` why it has no connection, and an empty text once it has one."""

    def __init__(
        self,
        endpoint: BrokerEndpoint,
        topics: set[str],
        on_message: Callable[[str, bytes], None],
        on_link: Callable[[str], None],
    ) -> None:
        super().__init__(
            endpoint,
            None,
            topics,
            lambda message: on_message(message.topic.value, message.payload),
            lambda cause: on_link(
                f"it has no connection to {endpoint} ({cause}), so it keeps the last limits "
                "that came from there."
            ),
            backoff=Backoff(max_seconds=5),
            stable_seconds=5,
        )
        self._on_link = on_link

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        await super()._subscribe(client)
        self._on_link("")
