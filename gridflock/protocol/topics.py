"""The MQTT topics. A message's sender is known from its topic, never from a field."""

from dataclasses import dataclass
from functools import cached_property
from urllib.parse import quote, unquote

COORDINATOR = "coordinator"
"""The coordinator's client id and user name. No home may have this id."""


@dataclass(frozen=True)
class Topics:
    """One community's topics. Names are percent-encoded, so a `/`, `+` or `#` in one is safe."""

    community: str

    @property
    def broadcast(self) -> str:
        return f"{self._root}/broadcast"

    @property
    def every_up(self) -> str:
        """The filter that matches every home's `up` topic."""
        return f"{self._root}/up/+"

    def up(self, home: str) -> str:
        """The topic on which a home publishes to the coordinator."""
        return f"{self._root}/up/{quote(home, safe='')}"

    def inbox(self, home: str) -> str:
        return f"{self._root}/inbox/{quote(home, safe='')}"

    def publish_topic(self, home: str | None, to: str | None) -> str:
        """Where `home` publishes; or the coordinator, if None, to the home `to` or to all."""
        if home is not None:
            return self.up(home)
        return self.broadcast if to is None else self.inbox(to)

    def subscriptions(self, home: str | None) -> list[str]:
        return [self.every_up] if home is None else [self.broadcast, self.inbox(home)]

    def client_id(self, party: str) -> str:
        # The embedded broker refuses ids with `/`, `+`, `#` or `$`.
        return f"{quote(self.community, safe='')}.{quote(party, safe='')}"

    def sender(self, topic: str) -> str | None:
        """The home whose `up` topic this is exactly, or None."""
        home = unquote(topic.rpartition("/")[2])
        return home if home and topic == self.up(home) else None

    @cached_property
    def _root(self) -> str:
        return f"gridflock/{quote(self.community, safe='')}"
