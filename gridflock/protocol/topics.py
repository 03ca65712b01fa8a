"""Where messages go. The sender is the topic, never a field."""

from dataclasses import dataclass
from functools import cached_property
from urllib.parse import quote, unquote

COORDINATOR = "coordinator"
"""The coordinator's client id and user name. No home may have this id."""


@dataclass(frozen=True)
class Topics:
    """Names are percent-encoded, so that a `/`, `+` or `#` in one stays text."""

    community: str

    @property
    def broadcast(self) -> str:
        return f"{self._root}/broadcast"

    @property
    def every_up(self) -> str:
        return f"{self._root}/up/+"

    def up(self, home: str) -> str:
        return f"{self._root}/up/{quote(home, safe='')}"

    def inbox(self, home: str) -> str:
        return f"{self._root}/inbox/{quote(home, safe='')}"

    def publish_topic(self, home: str | None, to: str | None) -> str:
        """Where a home writes; or the coordinator (None), to one home or to all."""
        if home is not None:
            return self.up(home)
        return self.broadcast if to is None else self.inbox(to)

    def subscriptions(self, home: str | None) -> list[str]:
        return [self.every_up] if home is None else [self.broadcast, self.inbox(home)]

    def client_id(self, party: str) -> str:
        # The embedded broker refuses ids with `/`, `+`, `#` or `$`.
        return f"{quote(self.community, safe='')}.{quote(party, safe='')}"

    def sender(self, topic: str) -> str | None:
        """The home that a topic belongs to, if it is exactly that home's way up."""
        home = unquote(topic.rpartition("/")[2])
        return home if home and topic == self.up(home) else None

    @cached_property
    def _root(self) -> str:
        return f"gridflock/{quote(self.community, safe='')}"
