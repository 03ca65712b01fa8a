"""Runs a gateway on the wall clock, between the community's broker and the home's devices."""

import asyncio
import socket
import time
from collections.abc import Callable, Sequence
from contextlib import closing, suppress
from math import inf

from gridflock.agents.planning.piqp_solver import keep_one_workspace
from gridflock.config.errors import InputError
from gridflock.gateway.coordinator_liveness import CoordinatorLiveness
from gridflock.gateway.gateway import Gateway
from gridflock.gateway.heartbeat import HEARTBEAT_SECONDS, Heartbeat, save_request
from gridflock.gateway.home_broker_bridge import HomeBrokerBridge
from gridflock.gateway.home_broker_client import HomeBrokerClient, MessageHandler, Publisher
from gridflock.gateway.settings import GatewaySettings
from gridflock.gateway.store_lock import lock_store
from gridflock.protocol.daemon import log, run_until_stopped, start_logging
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.live_runner import LiveRunner
from gridflock.protocol.party import Party
from gridflock.protocol.store import Store

TICK_SECONDS = 0.5
FIRST_READING_SECONDS = 35
"""How long to wait for readings to plan from, before joining the community. evcc needs 30 s."""


def serve(settings: GatewaySettings) -> None:
    """Run the agent until SIGTERM or Ctrl-C."""
    start_logging()
    keep_one_workspace()
    with lock_store(settings.state), closing(settings.open_store()) as store:
        service = GatewayService(settings, store)
        run_until_stopped(service.run(), service.runner.send_goodbye)


def home_endpoint(settings: GatewaySettings) -> BrokerEndpoint | None:
    """The home's own broker. Raises InputError if it resolves to the community's broker."""
    if settings.device.broker is None:
        return None
    home = settings.device.broker.endpoint("device.broker")
    if settings.broker is None:
        return home
    community = BrokerEndpoint.parse(settings.broker.url)
    if home.port == community.port and _addresses(home) & _addresses(community):
        raise InputError(
            f"device.broker {home} is the community's broker {community}, where nothing from "
            "behind the meter may go. Give the home's own."
        )
    return home


def _addresses(endpoint: BrokerEndpoint) -> set[object]:
    try:
        return {info[4][0] for info in socket.getaddrinfo(endpoint.host, endpoint.port)}
    except (OSError, UnicodeError):
        return set()


class GatewayService:
    """Runs a `Gateway`, its agent and their clients on one event loop."""

    def __init__(
        self,
        settings: GatewaySettings,
        store: Store,
        clock: Callable[[], float] = time.time,
        tick_seconds: float = TICK_SECONDS,
    ) -> None:
        self._settings, self._clock, self._tick_seconds = settings, clock, tick_seconds
        self._home_broker = home_endpoint(settings)
        self._community = settings.broker.endpoint() if settings.broker else None
        self.gateway = gateway = Gateway(settings, store, clock())
        self._liveness = CoordinatorLiveness(gateway.timetable.control_seconds, gateway.warn)
        parties: list[Party] = [*gateway.agent.split()]
        parties += [self._liveness] if self._community else []
        self.runner = LiveRunner(
            parties, gateway.store, self._community, settings.topics, settings.id, clock
        )
        self._home_assistant = None
        if settings.device.homeassistant:
            # Its HTTP client takes memory that other homes need not spend.
            from gridflock.gateway.homeassistant.link import HomeAssistantLink

            self._home_assistant = HomeAssistantLink(gateway, clock, tick_seconds)

    async def run(self) -> None:
        """Run until cancelled. However it ends, each setpoint's client releases its device."""
        settings, gateway = self._settings, self.gateway
        log.info(
            "%s: starting with the %s device, %s. Control is %s.",
            settings.id,
            settings.device.preset,
            f"on {self._community}" if self._community else "with no community",
            "on" if settings.device.control else "off, so it only watches",
        )
        try:
            async with asyncio.TaskGroup() as tasks:
                if self._home_broker:
                    bridge = HomeBrokerBridge(gateway)
                    client = self._home_client("panel", bridge, bridge.topics, bridge.on_message)
                    tasks.create_task(client.run())
                if self._home_assistant:
                    tasks.create_task(self._home_assistant.run())
                publishers = gateway.real_plant.publishers if gateway.real_plant else {}
                for index, publisher in enumerate(publishers.values()):
                    tasks.create_task(self._home_client(str(index), publisher).run())
                tasks.create_task(self._tick())
                await self._wait_for_readings()
                tasks.create_task(self.runner.run())
        finally:
            gateway.save(self._clock())

    def _home_client(
        self,
        role: str,
        publisher: Publisher,
        topics: Sequence[str] = (),
        on_message: MessageHandler | None = None,
    ) -> HomeBrokerClient:
        assert self._home_broker is not None
        name = f"gridflock-{self._settings.id}-{role}"
        return HomeBrokerClient(
            self._home_broker,
            name,
            publisher,
            self._clock,
            self._tick_seconds,
            self.gateway.warn,
            topics,
            on_message,
        )

    async def _wait_for_readings(self) -> None:
        for _ in range(int(FIRST_READING_SECONDS / TICK_SECONDS)):
            await asyncio.sleep(self._tick_seconds)
            if self.gateway.status not in ("no readings", "no connection"):
                return
        if self.gateway.faults:
            self.gateway.warn(f"it has no readings yet. {' '.join(self.gateway.faults)}")

    async def _tick(self) -> None:
        gateway, state = self.gateway, self._settings.state
        written_at, written, has_planned = -inf, None, False
        while True:
            now = self._clock()
            gateway.tick(now)
            if not has_planned and (has_planned := gateway.plan_in_force(now) is not None):
                log.info("%s: it has a plan.", self._settings.id)
            with suppress(OSError):
                if save_request(state).exists():
                    gateway.save(now)
                    save_request(state).unlink()
            beat = self._heartbeat(now)
            news = beat.linked, beat.failure, beat.committed, not beat.heard_at
            if news != written or abs(now - written_at) >= HEARTBEAT_SECONDS:
                written, written_at = news, now
                beat.write(state)
            await asyncio.sleep(self._tick_seconds)

    def _heartbeat(self, now: float) -> Heartbeat:
        gateway, client = self.gateway, self.runner.client
        day = gateway.agent.plan_store[gateway.timetable.day_of(now).end]
        return Heartbeat(
            at=now,
            linked=client is not None and client.connected.is_set(),
            failure=client.failure if client else None,
            committed=day.commitment is not None,
            heard_at=self._liveness.last_message_at,
            ahead_seconds=self._liveness.ahead_seconds,
        )
