"""Where messages go. The sender is the topic, never a field."""

from dataclasses import dataclass
from urllib.parse import quote, unquote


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

    def client_id(self, party: str) -> str:
        # The embedded broker refuses ids with `/`, `+`, `#` or `$`.
        return f"{quote(self.community, safe='')}.{quote(party, safe='')}"

    def sender(self, topic: str) -> str | None:
        """The home that a topic belongs to, if it is exactly that home's way up."""
        home = unquote(topic.rpartition("/")[2])
        return home if home and topic == self.up(home) else None

    @property
    def _root(self) -> str:
        return f"gridflock/{quote(self.community, safe='')}"
