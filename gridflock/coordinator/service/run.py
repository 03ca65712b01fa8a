"""Runs the coordinator until it is told to stop."""

import time
from contextlib import closing

from gridflock.coordinator.service.enrolment import Enrolment
from gridflock.coordinator.service.settings import ServiceSettings
from gridflock.coordinator.service.watch import Watch
from gridflock.coordinator.service.web import serving
from gridflock.protocol.daemon import log, run_until_stopped, start_logging
from gridflock.protocol.live import Live

STUCK_SECONDS = 60


def run(settings: ServiceSettings, listen: tuple[str, int]) -> None:
    start_logging()
    endpoint, enrolment = settings.broker.endpoint(), Enrolment(settings.roster)
    with closing(settings.open_store()) as store:
        now = time.time()
        # Yesterday's members are waited for in today's rounds.
        memory = store.read(since=settings.timetable().day_of(now).start)
        watch = Watch(settings, enrolment, memory, now)
        live = Live([watch], store, endpoint, settings.topics, None)

        def trouble() -> str | None:
            if not live.link.up.is_set():
                return (
                    f"There is no connection to {endpoint} ({live.link.failure or 'connecting'})."
                )
            if time.time() > watch.wake_at + STUCK_SECONDS:
                return f"The coordinator has done no work for over {STUCK_SECONDS} s."
            return None

        with serving(listen, lambda: watch.status(time.time(), trouble()), trouble) as url:
            log.info("coordinating %s on %s. The page is at %s", settings.community, endpoint, url)
            run_until_stopped(live.run())
