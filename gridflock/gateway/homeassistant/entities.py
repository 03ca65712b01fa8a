"""The present state of some entities, kept up to date from Home Assistant's events."""

import asyncio
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from gridflock.gateway.homeassistant.api import HomeAssistantApi

UNAVAILABLE = "unavailable"


class EntityState(NamedTuple):
    """An entity's state and attributes."""

    state: str
    attributes: dict[str, Any]
    by_user: bool = False
    """Whether a person set it, since Home Assistant last started."""

    @property
    def unit(self) -> str:
        return str(self.attributes.get("unit_of_measurement") or "")


class EntityStates(dict[str, EntityState]):
    """By entity id. One that does not exist is absent."""

    async def follow(
        self,
        api: HomeAssistantApi,
        entities: Collection[str],
        on_change: Callable[[str, EntityState | None], None],
    ) -> None:
        """Returns once the states are known. `on_change` then gets an id, and its state before."""
        first = asyncio.Event()

        def on_event(event: dict[str, Any]) -> None:
            for entity, before in self._apply(event).items():
                if first.is_set():
                    on_change(entity, before)
            first.set()

        await api.subscribe(on_event, "subscribe_entities", entity_ids=sorted(entities))
        await api.guarded(first.wait())

    def is_available(self, entity: str) -> bool:
        return entity in self and self[entity].state != UNAVAILABLE

    def _apply(self, event: dict[str, Any]) -> dict[str, EntityState | None]:
        """An event lists the entities that were added, changed and removed."""
        before = {entity: self.get(entity) for key in "acr" for entity in event.get(key, ())}
        for entity, added in event.get("a", {}).items():
            self[entity] = EntityState(added["s"], added.get("a", {}), _is_by_user(added))
        for entity, change in event.get("c", {}).items():
            old, added = self.get(entity, EntityState(UNAVAILABLE, {})), change.get("+", {})
            gone = change.get("-", {}).get("a", ())
            kept = {key: value for key, value in old.attributes.items() if key not in gone}
            self[entity] = EntityState(added.get("s", old.state), kept | added.get("a", {}))
        for entity in event.get("r", ()):
            self.pop(entity, None)
        return before


def _is_by_user(state: dict[str, Any]) -> bool:
    return isinstance(context := state.get("c"), dict) and bool(context.get("user_id"))
