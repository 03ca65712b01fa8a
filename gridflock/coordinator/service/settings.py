"""The coordinator's config file."""

from contextlib import suppress
from ipaddress import ip_address
from math import inf
from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Discriminator, Field, Tag, model_validator

from gridflock.config.settings import Limit, LocalPath, Settings
from gridflock.coordinator.settings import CoordinatorSettings, MarketSettings, VaryingLimit
from gridflock.feeder.settings import FeederSettings
from gridflock.protocol.settings import BrokerSettings, PartySettings
from gridflock.readers.live_profile import LiveQuantity, TopicSource, source_tag


def address(listen: str) -> tuple[str, int]:
    """Split `HOST:PORT` into an IP address and a port. Raises ValueError if it is not one."""
    with suppress(ValueError):
        parts = urlsplit(f"//{listen}")
        host = "127.0.0.1" if parts.hostname == "localhost" else parts.hostname
        if parts.port is not None and parts.netloc == listen:
            return str(ip_address(host or "")), parts.port
    raise ValueError(f"is {listen!r}, but it must be an IP address and port, like 127.0.0.1:8088.")


def _listenable(listen: str) -> str:
    address(listen)
    return listen


class PageSettings(Settings):
    """The `[page]` table: where the status page is served."""

    listen: Annotated[str, AfterValidator(_listenable)] = "127.0.0.1:8088"


class LiveMarket(MarketSettings):
    """A scenario's `[market]` table, whose prices may also come from topics on `broker`."""

    price: LiveQuantity  # type: ignore[assignment]
    shortfall_price: LiveQuantity | None = None  # type: ignore[assignment]
    surplus_price: LiveQuantity | None = None  # type: ignore[assignment]
    broker: BrokerSettings | None = None

    @model_validator(mode="after")
    def _topics_have_a_broker(self) -> Self:
        if not self.broker and any(isinstance(s, TopicSource) for s in self.sources.values()):
            raise ValueError(
                "has a price on a topic, but no [market.broker]. Add it, with its url."
            )
        return self

    @property
    def sources(self) -> dict[str, LiveQuantity]:
        given = ((key, getattr(self, key)) for key in ("price", "shortfall_price", "surplus_price"))
        return {f"market.{key}": source for key, source in given if source is not None}


class LimitTopic(TopicSource):
    """A transformer limit on an MQTT topic."""

    max_kw: Limit = inf
    """The limit while there is no order. No order can raise it."""


LiveLimit = Annotated[
    Annotated[LimitTopic, Tag("<topic>")] | Annotated[VaryingLimit, Tag("<quantity>")],
    Discriminator(source_tag),
]


class LiveCoordinatorSettings(CoordinatorSettings):
    """A scenario's `[coordinator]` table, whose limits may also come from topics on `broker`."""

    import_limit_kw: LiveLimit = inf  # type: ignore[assignment]
    export_limit_kw: LiveLimit = inf  # type: ignore[assignment]
    broker: BrokerSettings | None = None

    @model_validator(mode="after")
    def _topics_have_a_broker(self) -> Self:
        limits = self.import_limit_kw, self.export_limit_kw
        if not self.broker and any(isinstance(limit, LimitTopic) for limit in limits):
            raise ValueError(
                "has a limit on a topic, but no [coordinator.broker]. Add it, with its url."
            )
        return self


def _not_empty(connections: dict[str, str]) -> dict[str, str]:
    if not connections:
        raise ValueError('names no home. Give each its connection, like { ash = "LOAD7" }.')
    return connections


class LiveFeederSettings(FeederSettings):
    """A scenario's `[feeder]` table, with the name of each home's load in the feeder's file."""

    connections: Annotated[dict[str, str], AfterValidator(_not_empty)] = Field(
        default_factory=dict, validate_default=True
    )


class ServiceSettings(PartySettings):
    """The whole config file of a live coordinator."""

    roster: LocalPath | None = None
    page: PageSettings = PageSettings()
    coordinator: LiveCoordinatorSettings = LiveCoordinatorSettings()
    market: LiveMarket | None = None
    feeder: LiveFeederSettings | None = None

    @model_validator(mode="after")
    def _market_has_prices(self) -> Self:
        if self.coordinator.objective == "market" and self.market is None:
            raise ValueError('coordinator.objective is "market", but there is no [market]. Add it.')
        return self
