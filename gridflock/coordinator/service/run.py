"""Runs the coordinator until SIGTERM or SIGINT."""

import asyncio
import time
from contextlib import closing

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
    """The live coordinator, with its MQTT connection and its price feeds."""

    def __init__(self, settings: ServiceSettings, store: Store) -> None:
        now, market = time.time(), settings.market
        stored = store.read(since=now - KEEP_SECONDS)
        self.endpoint = settings.broker.endpoint()
        self._prices = LivePrices(market, settings.timezone, stored) if market else None
        self._coordinator = CoordinatorWithStatus(
            settings, RosterFile(settings.roster), stored, now, self._prices
        )
        self._runner = LiveRunner([self._coordinator], store, self.endpoint, settings.topics, None)

    async def work(self) -> None:
        """Run until cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._runner.run())
                if self._prices:
                    tasks.create_task(self._prices.listen())
        finally:
            self._runner.store.write(())  # A last try, if the disk was full.

    def status(self) -> CommunityStatus:
        return self._coordinator.status(time.time(), self.trouble())

    def trouble(self) -> str | None:
        """Why the coordinator is not healthy, or None if it is."""
        client = self._runner.client
        assert client is not None
        if not client.connected.is_set():
            return f"There is no connection to {self.endpoint} ({client.failure or 'connecting'})."
        if time.time() > self._coordinator.wake_at + STUCK_SECONDS:
            return f"The coordinator has done no work for over {STUCK_SECONDS} s."
        if failure := self._runner.store.failure:
            return f"Coordinator: {failure}"
        return None


def run(settings: ServiceSettings, listen: tuple[str, int]) -> None:
    start_logging()
    with closing(settings.open_store()) as store:
        run_until_stopped(_serve(CoordinatorService(settings, store), settings.community, listen))


async def _serve(service: CoordinatorService, community: str, listen: tuple[str, int]) -> None:
    with serving(listen, service.status, service.trouble) as url:
        log.info("coordinating %s on %s. The page is at %s", community, service.endpoint, url)
        await service.work()
