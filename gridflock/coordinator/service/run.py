"""Runs the coordinator until it is told to stop."""

import asyncio
import time
from contextlib import closing

from gridflock.coordinator.service.live_prices import LivePrices
from gridflock.coordinator.service.monitor import Watch
from gridflock.coordinator.service.roster_file import Enrolment
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.status import Status
from gridflock.coordinator.service.web import serving
from gridflock.protocol.daemon import log, run_until_stopped, start_logging
from gridflock.protocol.live_runner import Live
from gridflock.protocol.store import KEEP_SECONDS, Store

STUCK_SECONDS = 60


class Service:
    def __init__(self, settings: ServiceSettings, store: Store) -> None:
        now, market = time.time(), settings.market
        memory = store.read(since=now - KEEP_SECONDS)
        self.endpoint = settings.broker.endpoint()
        self._prices = LivePrices(market, settings.timezone, memory) if market else None
        self._watch = Watch(settings, Enrolment(settings.roster), memory, now, self._prices)
        self._live = Live([self._watch], store, self.endpoint, settings.topics, None)

    async def work(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._live.run())
            if self._prices:
                tasks.create_task(self._prices.listen())

    def status(self) -> Status:
        return self._watch.status(time.time(), self.trouble())

    def trouble(self) -> str | None:
        link = self._live.link
        if not link.up.is_set():
            return f"There is no connection to {self.endpoint} ({link.failure or 'connecting'})."
        if time.time() > self._watch.wake_at + STUCK_SECONDS:
            return f"The coordinator has done no work for over {STUCK_SECONDS} s."
        return None


def run(settings: ServiceSettings, listen: tuple[str, int]) -> None:
    start_logging()
    with closing(settings.open_store()) as store:
        run_until_stopped(_serve(Service(settings, store), settings.community, listen))


async def _serve(service: Service, community: str, listen: tuple[str, int]) -> None:
    with serving(listen, service.status, service.trouble) as url:
        log.info("coordinating %s on %s. The page is at %s", community, service.endpoint, url)
        await service.work()
