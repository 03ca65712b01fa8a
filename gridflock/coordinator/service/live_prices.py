"""The market's prices for a coordinator that runs day after day."""

import time
from collections import deque
from collections.abc import Callable

import aiomqtt
import numpy as np

from gridflock.coordinator.prices import PriceProfiles, Prices
from gridflock.coordinator.service.settings import LiveMarket
from gridflock.protocol.codec import Floats, FrozenModel
from gridflock.protocol.mqtt_client import Backoff, MqttClient
from gridflock.protocol.party import StoreWrite, TurnOutput
from gridflock.protocol.store import StoredRecords
from gridflock.readers.live_profile import LiveProfile
from gridflock.series.profile import Profile, week_before
from gridflock.series.time_grid import Array, TimeGrid


class _StoredPrices(FrozenModel):
    values: Floats


class LivePrices:
    """Stores the prices across restarts, so that last week's can replace missing ones."""

    def __init__(
        self,
        market: LiveMarket,
        timezone: str,
        stored: StoredRecords,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._market, self._clock = market, clock
        self._endpoint = market.broker.endpoint("market.broker") if market.broker else None
        self._backoff = Backoff()
        self._warnings: deque[str] = deque(maxlen=100)
        self._feeds = {
            name: LiveProfile(name, source, "price", timezone, self._warnings.append)
            for name, source in market.sources.items()
        }
        for (end, key), record in stored.items():
            if key in self._feeds:
                self._feeds[key].history.restore(end, _StoredPrices.model_validate(record).values)

    def forecast(self, grid: TimeGrid) -> Prices:
        def values(feed: Profile) -> Array:
            assert isinstance(feed, LiveProfile)
            if self._market.price_forecast == "last_week":
                feed.refresh(self._clock())
                if not np.isnan(earlier := week_before(feed, grid)).any():
                    return earlier
            return feed.prices(grid, self._clock())

        feeds = self._feeds
        imbalance = feeds.get("market.shortfall_price"), feeds.get("market.surplus_price")
        profiles = PriceProfiles(self._market, feeds["market.price"], *imbalance)
        return profiles.prices(values).without_arbitrage()

    def refresh(self, now: float) -> TurnOutput:
        """Reread the files that changed, and return the new records and warnings."""
        out = TurnOutput()
        for name, feed in self._feeds.items():
            feed.refresh(now)
            days = feed.history.unsaved().items()
            out.records += [StoreWrite(end, name, _StoredPrices(values=day)) for end, day in days]
        while self._warnings:
            out.warnings.append(self._warnings.popleft())
        return out

    async def listen(self) -> None:
        """Receive prices from their own broker, until cancelled."""
        topics = {topic for feed in self._feeds.values() for topic in feed.topics}
        if self._endpoint and topics:
            handlers = self._on_message, self._warn_disconnected
            await MqttClient(self._endpoint, None, topics, *handlers, backoff=self._backoff).run()

    def _warn_disconnected(self, cause: str) -> None:
        self._warnings.append(f"it has no connection to {self._endpoint} ({cause}).")

    def _on_message(self, message: aiomqtt.Message) -> None:
        self._backoff.failures = 0
        for feed in self._feeds.values():
            if message.topic.value in feed.topics:
                feed.on_message(self._clock(), message.payload, retained=message.retain)
