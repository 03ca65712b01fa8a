"""The market's prices for a coordinator that runs day after day."""

import asyncio
import time
from collections import deque
from collections.abc import Callable

import aiomqtt
import numpy as np

from gridflock.coordinator.prices import PriceBook, Prices
from gridflock.coordinator.service.settings import LiveMarket
from gridflock.protocol.codec import Floats, Frozen
from gridflock.protocol.community_client import Backoff
from gridflock.protocol.party import Output, Record
from gridflock.protocol.store import Memory
from gridflock.readers.feed import Feed
from gridflock.series.profile import Profile, week_before
from gridflock.series.time_grid import Array, TimeGrid


class _Page(Frozen):
    values: Floats


class LivePrices:
    """Remembers prices across restarts, so that last week's can stand in for missing ones."""

    def __init__(
        self,
        market: LiveMarket,
        timezone: str,
        memory: Memory,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._market, self._clock = market, clock
        self._endpoint = market.broker.endpoint("market.broker") if market.broker else None
        self._warnings: deque[str] = deque(maxlen=100)
        self._feeds = {
            name: Feed(name, source, "price", timezone, self._warnings.append)
            for name, source in market.sources.items()
        }
        for (end, key), page in memory.items():
            if key in self._feeds:
                self._feeds[key].logbook.restore(end, _Page.model_validate(page).values)

    def forecast(self, grid: TimeGrid) -> Prices:
        def values(feed: Profile) -> Array:
            assert isinstance(feed, Feed)
            if self._market.price_forecast == "last_week":
                feed.refresh(self._clock())
                if not np.isnan(earlier := week_before(feed, grid)).any():
                    return earlier
            return feed.prices(grid, self._clock())

        feeds = self._feeds
        imbalance = feeds.get("market.shortfall_price"), feeds.get("market.surplus_price")
        book = PriceBook(self._market, feeds["market.price"], *imbalance)
        return book.prices(values).without_arbitrage()

    def review(self, now: float) -> Output:
        """Read the files that changed, and hand over what there is to store and to warn of."""
        out = Output()
        for name, feed in self._feeds.items():
            feed.refresh(now)
            pages = feed.logbook.unsaved().items()
            out.records += [Record(end, name, _Page(values=page)) for end, page in pages]
        while self._warnings:
            out.notes.append(self._warnings.popleft())
        return out

    async def listen(self) -> None:
        """To the prices' own broker, until cancelled."""
        topics = {topic for feed in self._feeds.values() for topic in feed.topics}
        backoff = Backoff()
        while self._endpoint and topics:
            try:
                async with self._endpoint.client(None) as client:
                    await client.subscribe([(topic, 0) for topic in topics])
                    async for message in client.messages:
                        backoff.failures = 0
                        self._hear(message)
            except (aiomqtt.MqttError, OSError) as error:
                cause = error.__cause__ or error
                self._warnings.append(f"it has no connection to {self._endpoint} ({cause}).")
            await asyncio.sleep(backoff.next())

    def _hear(self, message: aiomqtt.Message) -> None:
        for feed in self._feeds.values():
            if message.topic.value in feed.topics:
                feed.hear(self._clock(), message.payload, retained=message.retain)
