"""Starts what a transport needs: the broker, the worker processes and the party runners."""

import secrets
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from gridflock.agents.forecasting.methods import modules_to_preload
from gridflock.broker.servers import BrokerServer, EmbeddedBroker, MosquittoBroker
from gridflock.config.errors import InputError
from gridflock.protocol.endpoint import BrokerEndpoint
from gridflock.protocol.timetable import Timetable
from gridflock.protocol.topics import COORDINATOR, Topics
from gridflock.simulation.engine.blocking_client import BrokerAccess
from gridflock.simulation.engine.host_router import HostRouter
from gridflock.simulation.engine.party_runners import CoordinatorRunner, HomeRunner, PartyRunner
from gridflock.simulation.engine.process_tuning import cores, rare_garbage_collection
from gridflock.simulation.engine.worker_pool import Shards, WorkerPool
from gridflock.simulation.generated.street import StreetGenerator
from gridflock.simulation.neighbourhood import Neighbourhood
from gridflock.simulation.simulated_home import SimulatedHome

MAX_PROCESSES = 250
"""With more homes than this, they share processes. Each keeps its own connection."""
MAX_CONNECTIONS = 10_000
_MIN_HOME_DAYS = 50
"""From this many home-days on, workers save more than the second that they take to start."""


@dataclass(frozen=True)
class Transport:
    """How the parties are run and connected: over MQTT or in memory, in how many processes."""

    kind: str = "mqtt"
    broker: str | None = None
    processes: int | None = None
    shards: Shards | None = None

    def __post_init__(self) -> None:
        if self.kind not in ("mqtt", "memory"):
            raise InputError(f"The transport is {self.kind!r}, but it must be mqtt or memory.")
        if self.kind == "memory" and (self.broker or self.shards):
            raise InputError("The memory transport has no broker or shards. Use --transport mqtt.")
        if self.shards and self.broker in (None, "mosquitto"):
            raise InputError("Shards need a broker that they can all reach. Give --broker.")
        if self.processes is not None and self.processes < 1:
            raise InputError(f"processes is {self.processes}, but it must be at least 1.")
        if self.broker not in (None, "mosquitto"):
            BrokerEndpoint.parse(str(self.broker))

    @property
    def owns_broker(self) -> bool:
        return self.broker in (None, "mosquitto")

    @contextmanager
    def start(
        self,
        neighbourhood: Neighbourhood,
        timetable: Timetable,
        tracing: bool,
        advance: Callable[[int], None],
    ) -> Iterator[HostRouter]:
        processes = self.processes or self._default_processes(neighbourhood)
        with rare_garbage_collection(), ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="gridflock-")))
            pool = access = server = None
            if self.kind == "mqtt" or processes > 1:
                modules = [
                    *_modules_of(neighbourhood),
                    *modules_to_preload(neighbourhood.scenario.forecast),
                ]
                pool = stack.enter_context(WorkerPool(folder, modules, self.shards))
            if self.kind == "mqtt":
                access, server = self._start_broker(neighbourhood, stack)
            router = HostRouter(pool, access, server)
            stack.callback(router.close)
            router.assign(
                _make_runners(neighbourhood, timetable, folder, tracing),
                neighbourhood.fault_plan.crashing,
                processes,
                advance,
            )
            yield router

    def _default_processes(self, neighbourhood: Neighbourhood) -> int:
        homes = len(neighbourhood.homes)
        if self.kind == "mqtt":
            return homes if homes <= MAX_PROCESSES else 4 * cores()
        # A worker cannot load a kind of device that the user's script defines.
        devices = (device for block in neighbourhood.scenario.homes for device in block.devices)
        in_script = any(type(device).__module__ == "__main__" for device in devices)
        return (
            1
            if in_script or homes * len(neighbourhood.days) < _MIN_HOME_DAYS or homes < 20
            else cores()
        )

    def _start_broker(
        self, neighbourhood: Neighbourhood, stack: ExitStack
    ) -> tuple[BrokerAccess, BrokerServer | None]:
        if len(neighbourhood.homes) > MAX_CONNECTIONS:
            raise InputError(
                f"MQTT is simulated for at most {MAX_CONNECTIONS:,} homes. Use --transport memory."
            )
        server: BrokerServer | None = None
        if self.owns_broker:
            server = MosquittoBroker() if self.broker else EmbeddedBroker()
            stack.callback(server.stop)
            server.start()
        endpoint = server.endpoint if server else BrokerEndpoint.parse(str(self.broker))
        plan = neighbourhood.fault_plan
        max_delay = plan.faults.delay_seconds[1] + max(plan.slow_seconds.values(), default=0) + 1
        # A random community name separates this run's topics from others on the same broker.
        return BrokerAccess(endpoint, Topics(f"sim-{secrets.token_hex(4)}"), max_delay), server


def _modules_of(neighbourhood: Neighbourhood) -> list[str]:
    """The modules that a worker needs to unpickle the homes' profiles and forecasters."""
    homes = neighbourhood.homes.values()
    parts = (part for home in homes for part in (*home.actual.values(), *home.forecasters.values()))
    return sorted({StreetGenerator.__module__, *(type(part).__module__ for part in parts)})


def _make_runners(
    neighbourhood: Neighbourhood, timetable: Timetable, folder: Path, tracing: bool
) -> list[PartyRunner]:
    runners: list[PartyRunner] = [
        CoordinatorRunner(
            name=COORDINATOR,
            timetable=timetable,
            settings=neighbourhood.scenario.coordinator,
            homes=list(neighbourhood.homes),
            market=neighbourhood.market,
            prices=neighbourhood.prices,
            limits=neighbourhood.limits,
        )
    ]
    skews, crashing = neighbourhood.fault_plan.skew_seconds, neighbourhood.fault_plan.crashing
    for name, home_data in neighbourhood.homes.items():
        home = SimulatedHome(home_data, timetable, skews.get(name, 0.0))
        runners.append(HomeRunner(name=name, timetable=timetable, simulated_home=home))
    for number, runner in enumerate(runners):
        runner.skew_seconds, runner.tracing = skews.get(runner.name, 0.0), tracing
        runner.store_path = folder / f"{number}.sqlite" if runner.name in crashing else None
    return runners
