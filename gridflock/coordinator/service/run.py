"""Runs the coordinator until SIGTERM or SIGINT."""

import asyncio
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from gridflock.coordinator.service.live_limits import LiveLimits
from gridflock.coordinator.service.live_prices import LivePrices
from gridflock.coordinator.service.roster_file import RosterFile
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.status import CommunityStatus
from gridflock.coordinator.service.web import serving
from gridflock.coordinator.service.with_status import CoordinatorWithStatus
from gridflock.protocol.daemon import log, run_until_stopped, start_logging
from gridflock.protocol.live_runner import LiveRunner
from gridflock.protocol.store import KEEP_SECONDS, Store

STUCK_SECONDS = 60


class CoordinatorService:
    """The live coordinator, with its MQTT connection and its feeds of prices and limits."""

    def __init__(
        self,
        settings: ServiceSettings,
        store: Store,
        config: Path | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        """`config` is the file of `settings`, in which the limits may be edited."""
        now, market, self._clock = clock(), settings.market, clock
        stored = store.read(since=now - KEEP_SECONDS)
        self.endpoint = settings.broker.endpoint()
        self._prices = LivePrices(market, settings.timezone, stored, clock) if market else None
        self._limits = LiveLimits(settings, stored, config)
        self._coordinator = CoordinatorWithStatus(
            settings, RosterFile(settings.roster), stored, now, self._prices, self._limits
        )
        self._runner = LiveRunner(
            [self._coordinator], store, self.endpoint, settings.topics, None, clock
        )

    async def work(self) -> None:
        """Run until cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._runner.run())
                tasks.create_task(self._limits.listen())
                if self._prices:
                    tasks.create_task(self._prices.listen())
        finally:
            # A limit may just have arrived. This is also a last try, if the disk was full.
            self._runner.store.write(self._limits.apply().records)

    def status(self) -> CommunityStatus:
        return self._coordinator.status(self._clock(), self.trouble())

    def trouble(self) -> str | None:
        """Why the coordinator is not healthy, or None if it is."""
        client = self._runner.client
        assert client is not None
        if not client.connected.is_set():
            return f"There is no connection to {self.endpoint} ({client.failure or 'connecting'})."
        if self._clock() > self._coordinator.wake_at + STUCK_SECONDS:
            return f"The coordinator has done no work for over {STUCK_SECONDS} s."
        if failure := self._runner.store.failure:
            return f"Coordinator: {failure}"
        return None


def run(settings: ServiceSettings, listen: tuple[str, int], config: Path | None = None) -> None:
    start_logging()
    with closing(settings.open_store()) as store:
        service = CoordinatorService(settings, store, config)
        run_until_stopped(_serve(service, settings.community, listen))


async def _serve(service: CoordinatorService, community: str, listen: tuple[str, int]) -> None:
    with serving(listen, service.status, service.trouble) as url:
        log.info("coordinating %s on %s. The page is at %s", community, service.endpoint, url)
        await service.work()
